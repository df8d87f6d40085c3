"""The page's tables of detail, as text: days, equipment, the feeder head, devices and settings."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from dss_voltvar.basics.text import capitalised
from dss_voltvar.designs.rules import Rules
from dss_voltvar.designs.set_points import SETTING_TITLES
from dss_voltvar.grid.clock import DAY_MIN
from dss_voltvar.grid.feeder import Feeder, Shape
from dss_voltvar.results.runs import Extremes, Run
from dss_voltvar.results.study import Study, Validation

from .comparison import all_measures, baseline_runs, featured_run, figure_text, percent_text, run_title
from .scales import Scales
from .steps import by_day, device_names, series_of, worst_days

_WORST, _MOST_ROWS = 5, 40
#: The power factor that the feeder head's table and chart hold the steps against.
HEAD_POWER_FACTOR = 0.95


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    #: How many columns, from the left, hold words rather than figures.
    text_columns: int = 1
    #: Rows that were left out for room.
    more: int = 0


def _cut(header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> Table:
    rows = list(rows)
    return Table(header, rows[:_MOST_ROWS], text_columns, len(rows[_MOST_ROWS:]))


def _whole(value: float) -> str:
    return f"{round(float(value)):,}"


def shapes(feeder: Feeder, validation: Validation) -> Table:
    """The shapes that the runs followed, by kind and source."""
    groups: dict[tuple[str, str], list[Shape]] = defaultdict(list)
    for shape in feeder.shapes:
        if validation.timeline.mode in shape.modes:
            groups[shape.kind, shape.source or shape.origin].append(shape)
    rows = [
        [
            {"load": "Load", "solar": "Sun", "other": "Other"}[kind],
            source,
            _whole(len(same)),
            _whole(sum(shape.users for shape in same)),
            f"{max(shape.points * shape.interval_min for shape in same) / 1440:.4g}",
            f"{min(shape.interval_min for shape in same):.4g}",
        ]
        for (kind, source), same in sorted(groups.items())
    ]
    return _cut(["Data", "Source", "Shapes", "Elements that follow", "Days", "Interval (min)"], rows, 2)


def days(validation: Validation, scales: Scales) -> Table:
    """The featured run's worst days, beside the same days under the last baseline."""
    timeline, names = validation.timeline, [featured_run(validation), *baseline_runs(validation)[-1:]]

    def cells(name: str, place: int) -> list[str]:
        series = series_of(validation.runs[name])
        low, high, outside = (
            by_day(timeline, values)[place]
            for values in (series.v_min_pu, series.v_max_pu, series.points_outside_limits)
        )
        hours = np.count_nonzero(outside) * timeline.step_min / 60
        extremes = (scales.outward(v_pu, validation.settings.limits_pu) for v_pu in (low.min(), high.max()))
        return [scales.span(*extremes), _whole(outside.max()), f"{hours:.3g}"]

    header = ["Day"]
    for name in names:
        header += [f"{run_title(name)}: voltages", "Most customers outside", "Hours outside"]
    rows = [
        [scales.day(timeline.days[place]), *(cell for name in names for cell in cells(name, place))]
        for place in worst_days(validation, names[0])[:_WORST]
    ]
    return Table(header, rows)


def further(validation: Validation, scales: Scales) -> Table:
    """The design's worst on each set of steps that it was solved on, if there are several."""
    sets = {"Validated": (validation.timeline, validation.runs)}
    sets |= {
        capitalised(f.title): (f.timeline, f.runs) for f in validation.further.values() if not f.is_what_if
    }

    def at(v_pu: float, hour: float) -> str:
        return f"{scales.volts(scales.outward(v_pu, validation.settings.limits_pu))} ({scales.moment(hour)})"

    rows = []
    for title, (timeline, runs) in sets.items():
        if run := runs.get("designed"):
            worst, outside = Extremes.of([run]), _whole(run.metrics.points_outside_limits)
            voltages = at(worst.v_min_pu, worst.v_min_hour), at(worst.v_max_pu, worst.v_max_hour)
            loading = f"{worst.loading_pu:.0%} ({worst.element})" if worst.element else "n/a"
            rows.append([title, scales.steps(timeline), *voltages, outside, loading])
    volts = [f"{end} ({scales.unit})" for end in ("Lowest", "Highest")]
    return Table(
        ["Designed", "Steps", *volts, "Customers outside", "Highest loading"], rows * (len(rows) > 1), 2
    )


def yearly(study: Study) -> Table:
    """Rows that are nothing in every run are left out."""
    window, totals = study.validation.timeline.window, study.yearly.values()
    figures = {
        "Losses (MWh)": [each.loss_kwh / 1e3 for each in totals],
        "Curtailed PV (MWh)": [each.curtailed_kwh / 1e3 for each in totals],
        "Energy from the sources (MWh)": [each.source_kwh / 1e3 for each in totals],
        "Inverter vars (Mvarh)": [each.inverter_kvarh / 1e3 for each in totals],
        "Hours with any customer outside": [each.hours_outside_limits for each in totals],
    }
    title = "In a year" + f", {window}" * (window.length_min < DAY_MIN)
    rows = []
    for label, values in figures.items():
        digits = 0 if (most := max(map(abs, values), default=0)) >= 100 else 1 if most >= 10 else 2
        if round(most, digits):
            rows.append([label, *(f"{round(value, digits) + 0:,.{digits}f}" for value in values)])
    return Table([title, *map(run_title, study.yearly)], rows)


def points(validation: Validation, scales: Scales) -> Table:
    """Hours are kept only against Range A, which means nothing off the 120 V base."""

    def volts(v_pu: float) -> str:
        return scales.volts(scales.outward(v_pu, validation.settings.limits_pu))

    worst = validation.runs[featured_run(validation)].metrics.worst_points[:_WORST]
    header = ["Bus and nodes", "Lowest (V)", "Highest (V)", "Hours outside Range A"]
    rows = [
        [p.name, volts(p.v_min_pu), volts(p.v_max_pu), f"{p.minutes_outside_range_a / 60:,.4g}"]
        for p in worst
    ]
    columns = 4 if scales.base_v == 120 else 3
    return Table(header[:columns], [row[:columns] for row in rows])


def equipment(validation: Validation, scales: Scales) -> Table:
    """The lines and transformers that the featured run loads most, in every run."""
    featured = featured_run(validation)
    peaks = {name: run.peaks for name, run in validation.runs.items() if run.peaks}
    ours = peaks.get(featured)
    rows = (
        [
            [
                ours.elements[k],
                scales.moment(ours.hours[k]),
                *(f"{p.loading_pu[k]:.0%}" for p in peaks.values()),
            ]
            for k in np.argsort(-ours.loading_pu, kind="stable")[:8]
        ]
        if ours
        else []
    )
    return Table(["Element", f"Peak: {run_title(featured)}", *map(run_title, peaks)], rows, 2)


def _power_factor(kva: complex) -> str:
    if not abs(kva):
        return "n/a"
    factor = f"{abs(kva.real) / abs(kva):.3f}"
    return factor if factor == "1.000" else f"{factor}, {'drawing' if kva.imag > 0 else 'returning'} vars"


def head(validation: Validation) -> Table:
    def column(kva: np.ndarray) -> list[str]:
        poor = np.abs(kva.real) < HEAD_POWER_FACTOR * np.abs(kva)
        return [
            _whole(kva.real.max()),
            _power_factor(kva[kva.real.argmax()]),
            _whole(kva.real.min()),
            _power_factor(kva[kva.real.argmin()]),
            f"{_whole(kva.imag.min())} to {_whole(kva.imag.max())}",
            percent_text(poor.mean()),
        ]

    labels = ["Highest kW", "Power factor then", "Lowest kW", "Power factor then", "kvar"]
    labels.append(f"Time below a power factor of {HEAD_POWER_FACTOR:g}")
    columns = [column(series_of(run).source_kva) for run in validation.runs.values()]
    return Table(
        ["From the sources", *map(run_title, validation.runs)], list(zip(labels, *columns, strict=True))
    )


def devices(feeder: Feeder, validation: Validation) -> Table:
    """Each regulator and capacitor's moves a day and its range, the busiest first."""
    timeline = validation.timeline
    names = device_names(feeder)
    positions = [series_of(run).position for run in validation.runs.values()]
    moves = np.array([np.abs(np.diff(p, axis=0)).sum(axis=0) for p in positions]) / len(timeline.days)

    def cell(k: int, position: np.ndarray, count: float) -> str:
        low, high, at_stop = position.min(), position.max(), ""
        if k < len(feeder.regulators) and (regulator := feeder.regulators[k]).max_change:
            share = np.isin(position, (regulator.min_tap, regulator.max_tap)).mean()
            at_stop = f"; {percent_text(share)} at an end stop" if share else ""
        return f"{count:.{int(len(timeline.days) > 1)}f} ({low} to {high}{at_stop})"

    rows = (
        [names[k], *(cell(k, p[:, k], count) for p, count in zip(positions, moves[:, k], strict=True))]
        for k in np.argsort(-moves.sum(axis=0), kind="stable").tolist()
    )
    return _cut(["Device", *map(run_title, validation.runs)], rows)


def night(validation: Validation, scales: Scales) -> Table:
    """The runs that were repeated with no vars at low output, beside themselves."""
    known, columns = all_measures(validation, scales), dict[str, Run]()
    for name, asleep in validation.asleep.items():
        if name in validation.runs:
            columns |= {run_title(name): validation.runs[name], f"{run_title(name)}, without them": asleep}
    shown = (known[key] for key in ("customers", "hours", "lowest", "highest", "rms", "losses"))
    return Table(["", *columns], [[m.label, *map(m.text, columns.values())] for m in shown if columns])


def curtailment(feeder: Feeder, validation: Validation) -> Table:
    """The inverters that lose the largest share of their energy in the featured run, if any loses 0.1 %."""
    featured, available_kwh = featured_run(validation), validation.available_kwh
    lost_kwh = {name: kwh for name in validation.runs if (kwh := validation.lost_kwh(name)) is not None}
    if available_kwh is None or featured not in lost_kwh:
        return Table([], [])
    shares = {
        name: np.maximum(kwh, 0) / np.maximum(np.abs(available_kwh), 1e-9) for name, kwh in lost_kwh.items()
    }
    most = np.max(list(shares.values()), axis=0)
    rows = [
        [
            feeder.inverters[n].name,
            _whole(available_kwh[n]),
            *(
                f"{figure_text(round(max(lost_kwh[run][n], 0), 1))} kWh, {shares[run][n]:.1%}"
                for run in shares
            ),
        ]
        for n in np.lexsort((-most, -shares[featured].round(4)))
        if most[n] >= 1e-3
    ][:_WORST]
    return Table(["Inverter", "Available (kWh)", *map(run_title, shares)], rows)


def set_points(rules: Rules) -> Table:
    """Old beside new, and beside what would suit the default curves."""
    theirs = {(point.device, point.setting): point.new for point in rules.default_set_points}
    rows = [
        [
            p.device,
            f"{SETTING_TITLES[p.setting]} ({p.unit})",
            f"{p.old:g}",
            f"{p.new:g}" if p.changed else "unchanged",
            f"{theirs.get((p.device, p.setting), p.old):g}",
        ]
        for p in rules.set_points
    ]
    return Table(["Device", "Setting", "Old", "New", "For the default curves"], rows, 2)


def curves(rules: Rules) -> Table:
    """A row for each distinct curve of each period, those with the most kVA first."""
    rows = []
    for period in rules.windows:
        sharing: dict[tuple[float, ...], list[int]] = defaultdict(list)
        for n, numbers in enumerate(np.hstack([period.curves.v_pu, period.curves.q_pu]).tolist()):
            sharing[tuple(numbers)].append(n)
        for points_pu, members in sharing.items():
            name, kva = rules.inverters[members[0]].name, sum(rules.inverters[n].kva for n in members)
            cells = [
                name + (f" and {len(members) - 1:,} more" if members[1:] else ""),
                *[str(period.window)] * (len(rules.windows) > 1),
                figure_text(kva),
                *(f"{v:.4f}" for v in points_pu[:4]),
                *(f"{round(100 * q, 1) + 0:.1f}" for q in points_pu[4:]),
            ]
            rows.append((-kva, members[0], cells))
    words = ["Inverters", *["Period"] * (len(rules.windows) > 1)]
    header = [*words, "kVA", *(f"{axis}{k}" for axis in "VQ" for k in range(1, 5))]
    return _cut(header, (cells for *_, cells in sorted(rows, key=lambda row: row[:2])), len(words))
