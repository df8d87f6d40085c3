"""What the formats with one file per inverter share: folders, an index and the check of each file."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from dss_voltvar.values.curves import Curves
from dss_voltvar.values.devices import Inverter
from dss_voltvar.values.rules import Rules

from .checks import Points, check_encoded
from .naming import file_stems, period_label
from .spreadsheet import csv_bytes, number_cell, text_cell


@dataclass(frozen=True)
class Setting:
    """All that one inverter is told for one period. The points are already on the format's grid."""

    feeder: str
    inverter: Inverter
    period: str
    v_pu: Sequence[float]
    q_pu: Sequence[float]
    vref_pu: float
    response_time_s: float


def settings_of(rules: Rules, period: str, curves: Curves) -> list[Setting]:
    columns = curves.v_pu.tolist(), curves.q_pu.tolist(), curves.vref_pu.tolist()
    return [
        Setting(rules.feeder, inverter, period, v_pu, q_pu, vref_pu, rules.settings.response_time_s)
        for inverter, v_pu, q_pu, vref_pu in zip(rules.inverters, *columns, strict=True)
    ]


@dataclass(frozen=True)
class DeviceFormat:
    """A format, as the way to round curves for it, to write one file and to read that file back."""

    name: str
    suffix: str
    rounded: Callable[[Curves, Sequence[Inverter]], Curves]
    encode: Callable[[Setting], bytes]
    decode: Callable[[bytes, Inverter], Points]
    #: Further columns of the index: what the device must have for the file to mean the design.
    bases: Mapping[str, Callable[[Inverter], float]] = field(default_factory=dict)

    def files(self, rules: Rules) -> dict[str, bytes]:
        files = {}
        index = [["inverter", "period", "file", "kva", *self.bases]]
        stems = file_stems(inverter.name for inverter in rules.inverters)
        for period in rules.windows:
            folder = f"{period_label(period.window)}/" if len(rules.windows) > 1 else ""
            settings = settings_of(rules, str(period.window), self.rounded(period.curves, rules.inverters))
            contents = [self.encode(setting) for setting in settings]
            check_encoded(rules, period, map(self.decode, contents, rules.inverters), self.name)
            for inverter, stem, content in zip(rules.inverters, stems, contents, strict=True):
                path = f"{folder}{stem}{self.suffix}"
                files[f"{self.name}/{path}"] = content
                numbers = [inverter.kva, *(base(inverter) for base in self.bases.values())]
                index.append([text_cell(inverter.name), str(period.window), path, *map(number_cell, numbers)])
        return {f"{self.name}/index.csv": csv_bytes(index), **files}
