"""The regulators' and capacitors' settings as a sheet for a technician, and what a control can take."""

import math
from collections.abc import Iterator, Sequence

from dss_voltvar.designs.rules import Rules
from dss_voltvar.designs.set_points import SETTING_TITLES, SetPoint, Setting
from dss_voltvar.grid.devices import RELAY_BASE_V, relay_scale

from .choice import Choice
from .spreadsheet import number_cell, table_bytes, text_cell

SHEET = "set-points.csv"
# What common controls take, on the 120 V base.
_LEVEL_RANGE_V, _LEVEL_STEP_V = (100, 135), 0.1
_DROP_RANGE_V, _DROP_STEP_V = (-24, 24), 1.0
_LINE_DROP = ("R", "X", "revR", "revX")
#: A design may leave that range from a setting near its end, but never by so much on the 120 V base.
_REACH_V = {"level": 12.0, "threshold": 24.0, "drop": 6.0}
#: Nor does it move thresholds in kvar or A by so many times the gap between them.
_REACH_GAPS = 10
_OPENS: dict[Setting, Setting] = {"ONsetting": "OFFsetting", "Vmin": "Vmax"}
_CLOSES = {opens: closes for closes, opens in _OPENS.items()}


class _Controls:
    """Set points that can be asked about the rest of their control."""

    def __init__(self, points: Sequence[SetPoint]) -> None:
        self._points = {(point.device.lower(), point.setting): point for point in points}

    def _other(self, point: SetPoint, setting: Setting | None) -> SetPoint | None:
        return self._points.get((point.device.lower(), setting)) if setting else None

    def partner(self, point: SetPoint) -> SetPoint | None:
        """The threshold at which its bank switches the other way."""
        return self._other(point, (_OPENS | _CLOSES).get(point.setting))

    def scale(self, point: SetPoint) -> float:
        """Rules that do not hold the relay's nominal volts still hold the old set point."""
        level = self._other(point, "Vreg") if point.setting in _LINE_DROP else point
        nominal_v = point.nominal_v or (level.old if level else 0)
        return relay_scale(nominal_v if nominal_v > 0 else RELAY_BASE_V)

    def beyond_range_v(self, point: SetPoint, value: float) -> float:
        low, high = _DROP_RANGE_V if point.setting in _LINE_DROP else _LEVEL_RANGE_V
        volts = round(value / self.scale(point), 3)
        return max(low - volts, volts - high, 0)

    def is_wild(self, point: SetPoint) -> bool:
        change, partner = abs(point.new - point.old), self.partner(point)
        if point.unit != "V":
            return partner is not None and change > _REACH_GAPS * max(abs(point.old - partner.old), 1)
        beyond_v = self.beyond_range_v(point, point.new)
        if point.setting in _LINE_DROP:
            return beyond_v > max(_REACH_V["drop"], self.beyond_range_v(point, point.old))
        kind = "level" if point.setting.endswith("Vreg") else "threshold"
        return beyond_v > 0 and change / self.scale(point) > _REACH_V[kind]

    def notes(self, point: SetPoint) -> Iterator[str]:
        if not point.changed:
            return
        is_drop = point.setting in _LINE_DROP
        if point.unit == "V" and self.beyond_range_v(point, point.new):
            low, high = _DROP_RANGE_V if is_drop else _LEVEL_RANGE_V
            yield f"Common controls take only {low} to {high} V for this setting, on a 120 V base"
        step_v = _DROP_STEP_V if is_drop else _LEVEL_STEP_V
        if point.unit == "V" and abs(math.remainder(point.new / self.scale(point), step_v)) > 0.01:
            yield f"Common controls take this setting in steps of {step_v:g} V, on a 120 V base"
        other = self.partner(point)
        if other and abs(point.new - other.new) < (1 - 1e-4) * abs(point.old - other.old):
            yield "The band is narrower than it was, so the bank may hunt"

    def band(self, point: SetPoint) -> float | None:
        """A capacitor's is the gap between its thresholds."""
        other = self.partner(point)
        return abs(point.new - other.new) if other else point.band_v


def set_point_problems(points: Sequence[SetPoint]) -> Iterator[str]:
    """Values that no design gives, and that no control should be given."""
    controls = _Controls(points)
    for point in points:
        other = controls.partner(point)
        if point.changed and (not math.isfinite(point.new) or controls.is_wild(point)):
            yield (
                f"{point.setting} of {point.device} would go from {point.old:g} to {point.new:g} "
                f"{point.unit}, far beyond what a control takes. Correct it, or design again."
            )
        elif other and point.setting in _OPENS and _swapped(point, other):
            yield (
                f"{point.device} would close at {point.new:g} and open at {other.new:g} {point.unit}, "
                f"so it would hunt. Keep {point.setting} and {other.setting} in their order."
            )


def _swapped(closes: SetPoint, opens: SetPoint) -> bool:
    """A bank closes on low volts, but on high kvar or amperes. What the model itself has is let pass."""
    sign = 1 if closes.unit == "V" else -1
    return sign * (opens.new - closes.new) <= 0 < sign * (opens.old - closes.old)


def set_point_notes(points: Sequence[SetPoint]) -> Iterator[tuple[str, str]]:
    """Each note, and the setting that it concerns."""
    controls = _Controls(points)
    return ((note, f"{p.setting} of {p.device}") for p in points for note in controls.notes(p))


def _row(point: SetPoint, controls: _Controls, choice: Choice) -> dict[str, str]:
    facts = {
        "new_on_120_v": round(point.new / controls.scale(point), 2) if point.unit == "V" else None,
        "pt_ratio": point.pt_ratio,
        "ct_primary_a": point.ct_primary_a,
        "ct_ratio": point.ct_ratio,
        "band": controls.band(point),
        "delay_s": point.delay_s,
    }
    return {
        "device": text_cell(point.device),
        "setting": point.setting,
        "meaning": SETTING_TITLES[point.setting],
        "old": number_cell(point.old),
        "new": number_cell(point.new),
        "unit": text_cell(point.unit),
        "changed": "yes" if point.changed else "no",
        **choice.id_cells(point.device),
        "bus": f"Bus.{point.bus}" if point.bus else "",
        **{column: "" if value is None else number_cell(value) for column, value in facts.items()},
        "note": " ".join(f"{note}." for note in controls.notes(point)),
    }


def files(rules: Rules, choice: Choice) -> dict[str, bytes]:
    """The curves rely on these settings, so the sheet goes with them in every format."""
    controls = _Controls(rules.set_points)
    rows = [_row(p, controls, choice) for p in rules.set_points if p.changed or not choice.changed_only]
    return {SHEET: table_bytes(rows)} if rows else {}
