"""What the formats with files for each inverter share: folders, an index and the check of each file."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

from dss_voltvar.designs.rules import Rules
from dss_voltvar.grid.devices import Inverter

from .checks import Decoded, check_decoded
from .choice import Choice
from .grids import Grid
from .naming import file_stems, period_label
from .settings import Setting, settings_of
from .spreadsheet import number_cell, table_bytes, text_cell
from .volt_watt import WattSetting

#: One inverter's files, by the endings of their names. The first has the Volt/VAR curve.
Contents = Mapping[str, bytes]


@dataclass(frozen=True)
class DeviceFormat:
    """A format, as its grid and the ways to write one inverter's files and to read them back."""

    name: str
    grid: Grid
    encode: Callable[[Setting], Contents]
    decode: Callable[[Contents, Inverter], Decoded]
    #: Further columns of the index: what the device must have for the file to mean the design.
    bases: Mapping[str, Callable[[Inverter], float]] = field(default_factory=dict)
    #: Why it cannot hold a volt-watt function, if it cannot.
    watt_obstacle: Callable[[WattSetting], str] = lambda _: ""
    #: What devices may make of a reference voltage, if that is in doubt.
    reference_note: Callable[[float], str] = lambda _: ""

    def settings(self, rules: Rules) -> Iterator[list[Setting]]:
        return settings_of(rules, self.grid, self.watt_obstacle, self.reference_note)

    def files(self, rules: Rules, choice: Choice) -> dict[str, bytes]:
        files: dict[str, bytes] = {}
        index, left_out = [], choice.left_out(rules)
        stems = file_stems([inverter.name for inverter in rules.inverters], choice.ids)
        for period, settings in zip(rules.windows, self.settings(rules), strict=True):
            folder = f"{period_label(period.window)}/" if len(rules.windows) > 1 else ""
            encoded = [self.encode(setting) for setting in settings]
            scales = [setting.scale for setting in settings]
            decoded = list(map(self.decode, encoded, rules.inverters))
            check_decoded(rules, period, decoded, scales, self.name, left_out)
            for setting, stem, contents in zip(settings, stems, encoded, strict=True):
                paths = [f"{folder}{stem}{ending}" for ending in contents]
                if setting.inverter.name not in left_out:
                    files |= {f"{self.name}/{p}": c for p, c in zip(paths, contents.values(), strict=True)}
                index.append(self._row(setting, paths) | choice.id_cells(setting.inverter.name))
        return {f"{self.name}/index.csv": table_bytes(index, left_out), **files}

    def _row(self, setting: Setting, paths: list[str]) -> dict[str, str]:
        inverter = setting.inverter
        return {
            "inverter": text_cell(inverter.name),
            "period": setting.period,
            "file": paths[0],
            "kva": number_cell(inverter.kva),
            **{column: number_cell(base(inverter)) for column, base in self.bases.items()},
            "volt_watt_file": paths[-1] if setting.watt else "",
            **setting.device_cells(),
            "response_time_s": number_cell(setting.response_time_s),
        }
