"""What the shapes of a study come to: who follows each, its peak and its energy."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Literal

import numpy as np

from dss_voltvar.grid.clock import DAY_MIN, Mode
from dss_voltvar.grid.feeder import Shape

from .draft import Draft
from .shapes import ORIGINS, Shapes

_SOURCES = {"synthetic": "synthetic", "profiles": "an earlier study's profiles", "model": "the model"}
_KINDS: dict[str, Literal["load", "solar"]] = {"Load": "load", "PVSystem": "solar"}
_MOST_POINTS = 600_000


def _kw_per_unit(draft: Draft, shapes: Shapes, element: str, shape: str) -> float:
    if element.startswith("PVSystem."):
        return draft.engine.number(element, "Pmpp") * draft.engine.number(element, "irradiance")
    if element.startswith("Load."):
        return 1.0 if shapes.tables[shape].actual else shapes.nominal_kw(element)
    return 0.0


def in_use(draft: Draft, shapes: Shapes, sources: Mapping[str, str]) -> tuple[Shape, ...]:
    users: dict[str, dict[str, None]] = defaultdict(dict)
    modes: dict[str, dict[Mode, None]] = defaultdict(dict)
    needs_yearly = shapes.needs_yearly
    for element, follows in shapes.follows.items():
        by_mode: dict[Mode, str | None] = {
            "daily": None if needs_yearly else follows.get("daily"),
            "yearly": follows.get("yearly", follows.get("daily")),
        }
        for mode, name in by_mode.items():
            if name:
                users[name][element] = modes[name][mode] = None
    return tuple(_describe(draft, shapes, name, list(users[name]), modes[name], sources) for name in users)


def _describe(
    draft: Draft,
    shapes: Shapes,
    name: str,
    users: list[str],
    modes: Iterable[Mode],
    sources: Mapping[str, str],
) -> Shape:
    table, values = shapes.tables[name], shapes.tables.values(name)
    if table.points > 1 and table.span_min < 0.99 * DAY_MIN:
        draft.findings.warn(
            "Shapes shorter than a day repeat within it; check their interval",
            f"{name} spans {table.span_min / 60:.3g} h",
        )
    origin = next((word for start, word in ORIGINS.items() if name.startswith(start)), "model")
    ((usual, _),) = Counter(element.partition(".")[0] for element in users).most_common(1)
    kw = sum(_kw_per_unit(draft, shapes, each, name) for each in users if each.startswith(f"{usual}."))
    at = int(np.argmax(values if values.max() > 0 else -values))
    return Shape(
        name,
        table.points,
        table.interval_min,
        len(users),
        origin,
        tuple(modes),
        source=sources.get(name, _SOURCES[origin]),
        kind=_KINDS.get(usual, "other"),
        peak=float(values[at]),
        peak_min=(at + 1) * table.interval_min,
        peak_kw=float(kw * values[at]),
        kwh_per_day=float(24 * kw * values.mean()),
    )


def peak_load_kw(draft: Draft, shapes: Shapes) -> float:
    """The most that the loads draw together, over all the days of their shapes."""
    steady_kw = sum(shapes.nominal_kw(load) for load in shapes.fixed if load.startswith("Load."))
    shaped_kw: dict[str, float] = defaultdict(float)
    for load in shapes.of_kind("Load"):
        follows = shapes.follows[load]
        if shapes.generates(load):
            continue
        if name := follows.get("yearly", follows.get("daily")):
            shaped_kw[name] += _kw_per_unit(draft, shapes, load, name)
        else:
            steady_kw += shapes.nominal_kw(load)
    if not shaped_kw:
        return steady_kw
    tables = {name: shapes.tables[name] for name in shaped_kw}
    span_min = max(table.span_min for table in tables.values())
    step_min = max(min(table.interval_min for table in tables.values()), span_min / _MOST_POINTS)
    minutes = step_min * np.arange(1, round(span_min / step_min) + 1)
    total_kw = np.full(len(minutes), float(steady_kw))
    for name, table in tables.items():
        nearest = np.rint(minutes / table.interval_min).astype(int) - 1
        total_kw += shaped_kw[name] * shapes.tables.values(name).take(nearest, mode="wrap")
    return float(total_kw.max())
