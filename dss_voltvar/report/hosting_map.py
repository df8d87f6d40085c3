"""A map of hosting capacity, in words and as a page."""

from collections.abc import Iterator
from statistics import median
from typing import Any

import numpy as np

from dss_voltvar.grid.geography import on_earth, placed, schematic
from dss_voltvar.results.sites import DEAD, MAP_CONTROLS, MAP_LIMITS, BusCapacity, Check, HostingMap

from .page import counted, environment
from .scales import Scales
from .site_words import LIMIT_COLOURS, LIMIT_TITLES, NOT_SCREENED, basis_text, limits_text

CONTROL_TITLES = dict(zip(MAP_CONTROLS, ("Unity power factor", "IEEE default curve"), strict=True))
#: With coordinates for less than this share of its buses, a feeder is drawn as a tree.
_ENOUGH_PLACED = 0.5
#: Places are drawn on a grid of so many units.
_GRID = 100_000


def _live(found: HostingMap, control: str) -> list[BusCapacity]:
    return [row for row in found.rows if row.control == control and row.binding.limit != DEAD]


def summary_rows(found: HostingMap) -> Iterator[list[str]]:
    """With a column for each control."""
    each = [_live(found, control) for control in MAP_CONTROLS]
    for label, figure in (("Least", min), ("Median", median), ("Most", max)):
        yield [f"{label} (kW)", *(f"{figure(row.binding.kw for row in rows):,.0f}" for rows in each)]
    for limit, words in LIMIT_TITLES.items():
        if any(counts := [sum(row.binding.limit == limit for row in rows) for rows in each]):
            yield [f"Buses stopped by: {words.lower()}", *(f"{count:,}" for count in counts)]


def _check_span(check: Check) -> str:
    held = f"holds at {check.holds_kw:,.0f} kW" if check.holds_kw else ""
    return ", and ".join(
        filter(None, (held, (check.fails_kw and f"fails at {check.fails_kw:,.0f} kW") or ""))
    )


def checks_text(found: HostingMap) -> str:
    checks = found.checks
    high = [1 - check.share for check in checks if check.share < 1]
    text = f"Of {counted(len(checks), 'figure')} tried in full AC runs, "
    if high:
        text += f"{len(high)} had to be lowered, by up to {100 * max(high):.0f} %."
    else:
        text += "each held."
    if low := [c.fails_kw / c.model_kw - 1 for c in checks if c.share == 1 and c.fails_kw and c.model_kw]:
        count = "Each" if len(low) == len(checks) else len(low)
        text += f" {count} failed at a size up to {100 * max(low):.0f} % larger."
    if more := [c for c in checks if not c.fails_kw and c.model_kw < c.holds_kw]:
        text += f" {len(more)} held at every larger size that was tried."
    if found.lowered_to < 1:
        text += f" All other figures are lowered by {100 * (1 - found.lowered_to):.0f} %."
    return text


def _places(found: HostingMap, buses: list[str]) -> tuple[dict[str, tuple[float, float]], bool]:
    """Whether they are the model's own comes second."""
    xy = found.basis.feeder.layout.xy
    if degrees := on_earth(xy):
        narrowing = float(np.cos(np.radians(np.mean([latitude for _, latitude in degrees.values()]))))
        xy = {bus: (narrowing * x, y) for bus, (x, y) in degrees.items()}
    else:
        xy = placed(xy)
    if len({xy[bus] for bus in buses if bus in xy}) >= _ENOUGH_PLACED * len(buses):
        return dict(xy), True
    return schematic(found.parents, set(buses)), False


def _drawing(found: HostingMap) -> dict[str, Any]:
    """The mapped buses come first, and then the others that have a place. Names and times are listed once."""
    scales, mapped = Scales.of(found.basis.feeder), list(dict.fromkeys(row.bus for row in found.rows))
    xy, is_to_scale = _places(found, mapped)
    number = {bus: n for n, bus in enumerate(dict.fromkeys([*mapped, *xy]))}
    corner, span = np.min(list(xy.values()), axis=0), np.ptp(list(xy.values()), axis=0)
    span = np.maximum(span.max() if is_to_scale else span * (1, 2), 1e-12)
    # A line runs from each bus to the nearest that has a place, on its way to the source.
    upstream: dict[str, str] = {}
    for bus, parent in found.parents.items():
        upstream[bus] = parent if parent in xy else upstream.get(parent, "")
    words: dict[str, int] = {}

    def cells(row: BusCapacity) -> list[list[float]]:
        return [
            [
                b.kw,
                *(
                    words.setdefault(w, len(words))
                    for w in (b.limit, b.element, scales.moment(b.hour) if b.hour else "")
                ),
            ]
            for b in (row.binding, *row.by_limit)
        ]

    by_control = [[cells(row) for row in found.rows if row.control == control] for control in MAP_CONTROLS]
    return {
        "names": mapped,
        "xy": [
            np.rint(_GRID * (xy[bus] - corner) / span).astype(int).tolist() if bus in xy else None
            for bus in number
        ],
        "from": [number.get(upstream.get(bus, ""), -1) for bus in number],
        "sources": [number[bus] for bus in found.parents if bus in xy and not upstream[bus]],
        "toScale": is_to_scale,
        "bounds": by_control,
        "words": list(words),
        "limits": {limit: [words, LIMIT_COLOURS[limit]] for limit, words in LIMIT_TITLES.items()},
        "columns": MAP_LIMITS,
    }


def map_page(found: HostingMap) -> str:
    basis = found.basis
    return (
        environment()
        .get_template("map.html")
        .render(
            found=found,
            feeder=basis.feeder,
            basis=basis_text(basis),
            limits=limits_text(basis),
            not_screened=NOT_SCREENED,
            controls=CONTROL_TITLES,
            columns=[LIMIT_TITLES[limit] for limit in MAP_LIMITS],
            rows=list(summary_rows(found)),
            checked=checks_text(found),
            check_span=_check_span,
            drawing=_drawing(found),
        )
    )
