"""The public function `hosting_map`."""

import hashlib
from collections.abc import Callable, Sequence
from concurrent.futures import as_completed
from dataclasses import asdict, replace
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.version import __version__
from dss_voltvar.designs.screens import DEFAULT_CHECKS, DEFAULT_MAX_KW, Screens, check_map_options
from dss_voltvar.designs.settings import RANGE_A_PU
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.grid.sites import Plant, Site
from dss_voltvar.report.hosting_map import map_page
from dss_voltvar.results import sites as results
from dss_voltvar.results.sites import DEAD, MAP_CONTROLS, MAP_LIMITS, MAX_KW, Bound, BusCapacity, Check
from dss_voltvar.siting.mapping import CURVES, check_figure, map_sites
from dss_voltvar.siting.reduction import Reduced
from dss_voltvar.siting.search import rounded_down
from dss_voltvar.siting.trial import Bounds
from dss_voltvar.storage import map_files
from dss_voltvar.storage.folder import check_folder, write_files
from dss_voltvar.storage.versions import json_bytes

from ..answers import saved
from ..progress import stage
from ..results import Folder
from ..timeline import Days
from .basis import Ground, WhatIf, loaded, prepared, shared_notes

if TYPE_CHECKING:
    from pandas import DataFrame

_MOST_STEPS = 1152
#: A job searches at so many buses, whatever the machine, so that results do not depend on it.
_BUSES_A_JOB = 84
_KIND, _UNFINISHED_KIND = "map", "map-unfinished"


class HostingMap(results.HostingMap):
    """The hosting capacity at every bus, from `hosting_map`."""

    def table(self) -> "DataFrame":
        """What map.csv holds, by bus and control."""
        from pandas import DataFrame

        return DataFrame(map_files.table_rows(self)).set_index(["bus", "control"])

    def summary(self) -> dict[str, Any]:
        """What map.json holds."""
        return map_files.summarise_map(self)

    def save(self, out: Folder) -> tuple[Path, ...]:
        """Write map.csv, map.json, map.html and any map.geojson into a folder, all or none."""
        check_folder(Path(out), self.basis.feeder.script.sources)
        files = map_files.map_files(self) | {map_files.PAGE: map_page(self).encode()}
        return write_files(Path(out), {_KIND: files, _UNFINISHED_KIND: {}})

    def _repr_html_(self) -> str:
        return self.table().to_html(max_rows=20)


class _Search:
    """Keeps what is done in the output folder, so that an interrupted map goes on from there."""

    def __init__(self, ground: Ground, sites: Sequence[Site], max_kw: float) -> None:
        self._jobs, self._ground, self._max_kw, self._out = ground.jobs, ground, max_kw, ground.out
        basis, digest = ground.basis, hashlib.sha256()
        options = (
            __version__,
            basis.feeder.engine,
            asdict(basis.timeline),
            asdict(basis.screens),
            basis.shape,
            max_kw,
        )
        for content in (json_bytes(options), *basis.feeder.script.as_files().values()):
            digest.update(content)
        fresh = map_files.Unfinished(digest.hexdigest())
        self._done = map_files.read_unfinished(self._out, fresh) if self._out else fresh
        self.model: Reduced = ground.reduce(sites)

    def _keep(self) -> None:
        if self._out:
            write_files(self._out, {_UNFINISHED_KIND: map_files.unfinished_files(self._done)})

    def rows(self) -> list[BusCapacity]:
        sites, ground, known = self.model.sites, self._ground, {row.bus for row in self._done.rows}
        pairs = -(-len(sites) // (2 * _BUSES_A_JOB))  # pairs keep two cores busy
        parts = [part for part in np.array_split(np.arange(len(sites)), 2 * pairs) if len(part)]
        advance = stage(f"Searching at {len(sites):,} buses", len(sites))
        advance(len(known))
        futures = [
            self._jobs.submit(map_sites, self.model, part, ground.basis.timeline, ground.output, self._max_kw)
            for part in parts
            if sites[part[0]].bus not in known
        ]
        for future in as_completed(futures):
            self._done.rows.extend(rows := future.result())
            self._keep()
            advance(len(rows) // len(MAP_CONTROLS))
        order = {site.bus: place for place, site in enumerate(sites)}
        return sorted(self._done.rows, key=lambda row: order[row.bus])

    def checks(self, rows: Sequence[BusCapacity]) -> list[Check]:
        basis, places = self._ground.basis, {site.bus: place for place, site in enumerate(self.model.sites)}
        known = {(check.bus, check.control): check for check in self._done.checks}
        advance, futures = stage("Checking figures in AC", len(rows)), []
        for row in (row for row in rows if (row.bus, row.control) not in known):
            place = places[row.bus]
            plant = Plant(
                self.model.sites[place], row.binding.kw, self._ground.output, curve=CURVES[row.control]
            )
            asked = basis.feeder, basis.timeline, plant, Bounds.of(self.model, place), self._max_kw
            futures.append(self._jobs.submit(check_figure, *asked))
        advance(len(rows) - len(futures))
        for future in as_completed(futures):
            self._done.checks.append(check := future.result())
            known[check.bus, check.control] = check
            self._keep()
            advance(1)
        return [known[row.bus, row.control] for row in rows]


def _in_order_of_checking(rows: Sequence[BusCapacity]) -> list[BusCapacity]:
    """At random, but with each limit and control in turn. Those that nothing binds come last."""
    kinds: dict[tuple[str, str], list[BusCapacity]] = {}
    for place in np.random.default_rng(0).permutation(len(rows)):
        kinds.setdefault((rows[place].binding.limit, rows[place].control), []).append(rows[place])
    in_turn = (row for turn in zip_longest(*kinds.values()) for row in turn if row)
    return sorted(in_turn, key=lambda row: row.binding.limit == MAX_KW)


def _lowered(row: BusCapacity, share: float) -> BusCapacity:
    def lower(bound: Bound) -> Bound:
        return replace(bound, kw=rounded_down(share * bound.kw))

    return (
        row
        if share == 1
        else replace(row, binding=lower(row.binding), by_limit=tuple(map(lower, row.by_limit)))
    )


def _mapped(ground: Ground, max_kw: float, count: int) -> HostingMap:
    primary = [bus for bus in ground.buses.values() if bus.is_three_phase_primary]
    if not (sites := [bus.site() for bus in primary if bus.has_three_live_phases]):
        raise InputError(
            f"{ground.basis.feeder.name} has no live three-phase bus from 1 to 43 kV beyond its "
            "source, so there is nothing to map. Study a site of another kind with `plant`."
        )
    search = _Search(ground, sites, max_kw)
    rows = search.rows()
    sample = _in_order_of_checking(rows)
    checks = search.checks(sample[:count])
    if any(check.share < 1 for check in checks):
        checks = search.checks(sample[: 2 * count])
    # One figure may fail by the chance of the taps. If a quarter do, all are too high.
    lowered_to = sorted(check.share for check in checks)[len(checks) // 4]
    own = {(check.bus, check.control): check.share for check in checks}
    rows = [_lowered(row, own.get((row.bus, row.control), lowered_to)) for row in rows]
    dead = Bound(0.0, DEAD)
    rows += [
        BusCapacity(bus.name, control, dead, (dead,) * len(MAP_LIMITS))
        for bus in primary
        for control in MAP_CONTROLS
        if not bus.has_three_live_phases
    ]
    notes = shared_notes(ground.basis, search.model, [row.binding.element for row in rows])
    parents = {name: bus.parent for name, bus in ground.buses.items() if bus.parent or bus.is_source}
    return HostingMap(ground.basis, max_kw, tuple(rows), tuple(checks), lowered_to, parents, tuple(notes))


def find_map(
    load: Callable[[], Feeder],
    out: Folder | None,
    *,
    max_kw: float = DEFAULT_MAX_KW,
    checks: int = DEFAULT_CHECKS,
    **options: Any,
) -> HostingMap:
    """`hosting_map`, but it writes only what lets it go on."""
    check_map_options(max_kw, checks)
    with prepared(load, out, lambda _: _MOST_STEPS, **options) as ground:
        return _mapped(ground, float(max_kw), int(checks))


def hosting_map(
    feeder: object,
    out: Folder | None = None,
    *,
    shape: str = "sun",
    max_kw: float = DEFAULT_MAX_KW,
    what_if: WhatIf = None,
    window: str | None = None,
    step_min: float | None = None,
    days: Days = "all",
    limits_pu: tuple[float, float] | str = RANGE_A_PU,
    max_change_percent: float = Screens.max_change_percent,
    max_loading_percent: float = Screens.max_loading_percent,
    checks: int = DEFAULT_CHECKS,
    **loading: Any,
) -> HostingMap:
    """The largest new plant at every three-phase primary bus, at unity power factor and on the default curve.

    With `out`, the results go into that folder, and an interrupted map goes on from what it holds.

    Parameters
    ----------
    feeder
        A `Feeder`, or anything that `load_feeder` takes, with its options as `loading`. It needs no PV.
    shape
        `sun` follows the feeder's commonest solar shape, and `flat` gives the full kW at every hour.
    max_kw
        Where the search stops.
    what_if
        Scripts that change the feeder first, one after the other.
    window, step_min, days
        As for `extract`. Of many days, the hardest of each month are solved.
    limits_pu, max_change_percent, max_loading_percent
        The limits of voltage, of its change on losing the plant, and of loading.
    checks
        How many figures are tried in AC. If one is too high, twice as many are.
    """
    found = find_map(
        partial(loaded, feeder, loading),
        out,
        shape=shape,
        max_kw=max_kw,
        what_if=what_if,
        window=window,
        step_min=step_min,
        days=days,
        limits_pu=limits_pu,
        max_change_percent=max_change_percent,
        max_loading_percent=max_loading_percent,
        checks=checks,
    )
    return saved(found, out)
