"""Which devices an export is for, and what the user calls them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from dss_voltvar.basics.text import with_places
from dss_voltvar.designs.rules import Rules
from dss_voltvar.grid.curves import DEFAULT_RESPONSE_TIME_S

from .spreadsheet import text_cell


def _taken_for_granted(rules: Rules) -> Iterator[str]:
    """What the design assumes of the inverters that get no visit, beyond the standard's defaults."""
    settings = rules.settings
    needs = ["volt-watt"] if settings.volt_watt else []
    if settings.response_time_s != DEFAULT_RESPONSE_TIME_S:
        needs.append(f"a response time of {settings.response_time_s:g} s")
    if needs:
        yield f"Those are taken to have {' and '.join(needs)} already. Any that has not needs a visit too."


@dataclass(frozen=True)
class Choice:
    changed_only: bool = False
    #: The user's own ID of each device that has one, by its name in the rules.
    ids: Mapping[str, str] = field(default_factory=dict)

    def left_out(self, rules: Rules) -> frozenset[str]:
        return frozenset(rules.unchanged if self.changed_only else ())

    def id_cells(self, name: str) -> dict[str, str]:
        if not self.ids:
            return {}
        return {"device_id": text_cell(self.ids[name]) if name in self.ids else ""}

    def notes(self, rules: Rules) -> Iterator[str]:
        left_out = self.left_out(rules)
        if left_out:
            yield with_places("Inverters that already have their settings are left out", [*rules.unchanged])
            yield from _taken_for_granted(rules)
        unnamed = [i.name for i in rules.inverters if i.name not in self.ids and i.name not in left_out]
        if self.ids and unnamed:
            yield with_places("Inverters that the table of IDs lacks go by their names in the model", unnamed)


ALL = Choice()
