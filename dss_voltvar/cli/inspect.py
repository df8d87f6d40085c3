"""The command that shows what is in a model and what is wrong with it."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from typing import Any

from typer import Exit

from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.clock import DAY_MIN, date_text
from dss_voltvar.grid.devices import Inverter
from dss_voltvar.grid.feeder import Feeder, Shape
from dss_voltvar.workflow.inspection import Inspection, inspect_feeder

from . import display
from .groups import with_groups
from .options import FeederFlags, Json

_ROWS_SHOWN = 15


@with_groups
def inspect(source: FeederFlags, as_json: Json = False) -> None:
    """Show what is in a model and what is wrong with it. Writes nothing."""
    with display.progress_bars():
        found = inspect_feeder(source.master, source.options())
    if as_json:
        display.show_json(_facts(found))
    else:
        _show(found)
    if found.problems:
        raise Exit(display.BAD_INPUT)


def _facts(found: Inspection) -> dict[str, Any]:
    feeder = found.feeder
    facts: dict[str, Any] = {
        "feeder": feeder.name if feeder else None,
        "problems": found.problems,
        "warnings": feeder.warnings if feeder else (),
        "repairs": feeder.repairs if feeder else (),
        "loop_gain": found.loop_gains,
        "default_curves": found.default_check and found.default_check.words(Settings()),
    }
    if feeder:
        facts |= {"engine": feeder.engine, "service_points": len(feeder.services)}
        facts["first_date"] = feeder.first_date and feeder.first_date.isoformat()
        facts["typical_year"] = feeder.typical_year
        for part in ("inverters", "others", "regulators", "capacitors", "shapes"):
            facts[part] = [asdict(item) for item in getattr(feeder, part)]
        facts["controls"] = [asdict(control) for control in feeder.found_controls]
    return facts


def _inverter_row(inverter: Inverter) -> list[str]:
    nodes = " ".join("-".join(str(node) for node in leg.nodes if node) for leg in inverter.legs)
    sizes = inverter.legs[0].base_v, inverter.kw, inverter.kva, inverter.inject_kvar, inverter.absorb_kvar
    return [inverter.name, inverter.bus, nodes, *(f"{size:.5g}" for size in sizes)]


def _moment(minutes: float, feeder: Feeder) -> str:
    day, clock = divmod(round(minutes) - 1, DAY_MIN)
    time = f"{(clock + 1) // 60:02}:{(clock + 1) % 60:02}"
    if feeder.first_date is None:
        return f"day {day + 1} {time}"
    return f"{date_text(day + 1, feeder.first_date, feeder.typical_year)} {time}"


def _shape_row(shape: Shape, feeder: Feeder) -> list[str]:
    measured = shape.origin == "profiles"
    kw, kwh = (
        "" if shape.kind == "other" else f"{size:,.{0 if abs(size) >= 100 else 2}f}"
        for size in (shape.peak_kw, shape.kwh_per_day)
    )
    return [
        shape.kind if measured else shape.name,
        shape.source,
        str(shape.users),
        f"{shape.points * shape.interval_min / DAY_MIN:.4g}",
        f"{shape.interval_min:.4g}",
        f"{shape.peak:.3g}",
        kw,
        _moment(shape.peak_min, feeder if measured else replace(feeder, first_date=None)),
        kwh,
    ]


def _tables(feeder: Feeder) -> Iterator[tuple[Sequence[str], int, list[list[str]]]]:
    """Each table's header, how many of its columns are text, and its rows."""
    header = ["Inverter", "Bus", "Nodes", "Nominal V", "kW", "kVA", "Injects kvar", "Absorbs kvar"]
    yield header, 3, [_inverter_row(inverter) for inverter in feeder.inverters]
    rows = [[r.name, f"{r.set_point_v:g}", f"{r.band_v:g}", f"{r.max_change}"] for r in feeder.regulators]
    yield ["Regulator", "Set point V", "Band V", "Taps at once"], 1, rows
    rows = [[c.name, c.kind, f"{c.on:g}", f"{c.off:g}", str(c.steps)] for c in feeder.capacitors]
    yield ["Switched capacitor", "Reads", "On", "Off", "Steps"], 2, rows
    header = ["Shape", "From", "Followed by", "Days", "Step min", "Peak", "Peak kW", "At", "kWh a day"]
    yield header, 2, [_shape_row(shape, feeder) for shape in feeder.shapes]
    keeps = {controller.name: len(controller.keeps) for controller in feeder.controllers}
    rows = [
        [c.name, c.function or "none", str(len(c.devices)), str(keeps.get(c.name, len(c.devices)))]
        for c in feeder.found_controls
    ]
    yield ["Control", "Function", "Inverters", "It keeps"], 2, rows


def _show(found: Inspection) -> None:
    screen = display.console()
    if feeder := found.feeder:
        screen.print(
            f"{feeder.name}: {len(feeder.inverters)} inverters, {len(feeder.services)} service points, "
            f"{len(feeder.regulators)} regulators, {len(feeder.capacitors)} switched capacitors.",
            style="bold",
        )
        for header, text_columns, rows in _tables(feeder):
            if rows:
                more = [[f"and {len(rows) - _ROWS_SHOWN} more (see --json)"]] if rows[_ROWS_SHOWN:] else []
                display.show_table(header, rows[:_ROWS_SHOWN] + more, text_columns)
        display.show_notes("Repaired", feeder.repairs)
        display.show_notes("Warning", feeder.warnings, "yellow")
        if (gain := found.loop_gains.get("as_found")) is not None:
            verdict = (
                "below 1, where curves settle" if gain < 1 else "too high to certify them for every update"
            )
            screen.print(f"The model's own curves have a loop gain of {gain:.2f}: {verdict}.")
        if check := found.default_check:
            gain, verdict = check.loop_gain, check.words(Settings())
            screen.print(f"The IEEE 1547 default curves have a loop gain of {gain:.2f}: {verdict}.")
        if "as_found" in found.loop_gains and any(control.remote for control in feeder.found_controls):
            screen.print("That of the model's own curves takes a remote MonBus for the inverter's terminals.")
    display.show_notes("Problem", found.problems, "bold red")
