"""The largest plant under each limit, for many sites and settings at once.

Taps rest by chance, so a size may fail below one that holds. The answer is the size below the first that
fails, on a ladder that is made finer as it nears that.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dss_voltvar.basics.arrays import Array, Indices
from dss_voltvar.designs.screens import SIZES_KW
from dss_voltvar.grid.sites import Plant
from dss_voltvar.results.sites import MAP_LIMITS, MAX_KW, NO_SOLUTION, Bound

from .allowance import LOADING, SUDDEN, TAP_PU, VOLTAGE, VOLTAGE_SPAN_PU
from .couplings import Couplings
from .flow import Candidates
from .forecast import forecast

#: The first sizes, as multiples of the linear model's answers: of the lower, and of the higher.
_FIRST, _FIRST_ABOVE = (0.4, 0.62, 0.95), (1.1,)
#: A pass with few plants costs little more for more sizes, so they get many at once, this far around.
_FEW_PLANTS, _DENSE_REACH = 24, 6.0
#: The least and most step beyond all sizes that hold, and the steps beneath all that fail.
_UP, _DOWN = (1.5, 4.0), (0.65, 0.4, 0.1)
#: A size that is meant to break a limit aims at this share of it.
_OVERSHOOT = 1.06
#: The widest step of the ladder: at the limit that binds, at the others, and down to a share of the answer.
_FINE, _COARSE, _BENEATH, _BENEATH_SHARE = 1.06, 1.3, 1.25, 0.6
#: Where the voltage is within a tap of its limit, the steps are fine down to this share of the answer.
_JUST_BENEATH_SHARE = 0.85
#: What an answer is multiplied by, for the reduced model's error.
_CAUTION = 0.98
_MOST_PASSES = 40


def rounded_down(kw: float) -> float:
    """To three digits."""
    unit = 10 ** max(math.floor(math.log10(max(kw, 1))) - 2, 0)
    return float(math.floor(kw / unit + 1e-9) * unit)


class _Tried(NamedTuple):
    kw: float
    #: Of each limit, and last of the screens that a user has added.
    shares: Array
    step: Indices
    place: Indices


def _steps(low: float, high: float, widest: float) -> int:
    return math.ceil(math.log(high / low) / math.log(widest) - 1e-6)


def _between(low: float, high: float, widest: float, most: int) -> Iterator[float]:
    count = min(_steps(low, high, widest), most + 1)
    return (low * (high / low) ** (k / count) for k in range(1, count))


def _filling(held: Sequence[float], least_kw: float, widest: float) -> Iterator[float]:
    """The sizes that leave no wider step among those that held, down to below the least."""
    for low, high in zip([0.0, *held], held, strict=False):
        while high > least_kw and (high := high / widest) > low * (1 + 1e-6):
            yield high


class _Ladder:
    """The sizes that were tried for one plant."""

    def __init__(self, linear_kw: Sequence[float], max_kw: float, dense: bool) -> None:
        self.tried: list[_Tried] = []
        self._dense = dense
        self._linear_kw, self._max_kw = sorted(min(kw, max_kw / _FIRST[-1]) for kw in linear_kw), max_kw

    def _first_failure(self, limit: int) -> int:
        return next((k for k, each in enumerate(self.tried) if each.shares[limit] > 1), len(self.tried))

    def _wanted(self) -> Iterator[float]:
        sizes = [each.kw for each in self.tried]
        if not sizes and self._dense:
            yield from _between(
                self._linear_kw[0] / _DENSE_REACH, self._linear_kw[1] * _DENSE_REACH, _BENEATH, 24
            )
            return
        if not sizes:
            yield from (self._linear_kw[0] * share for share in _FIRST)
            yield from (self._linear_kw[1] * share for share in _FIRST_ABOVE)
            return
        failures = [self._first_failure(limit) for limit in range(len(MAP_LIMITS) + 1)]
        binding = min(failures)
        if not binding:
            yield from (sizes[0] * share for share in _DOWN)
        elif binding < len(sizes):
            yield from _between(sizes[binding - 1], sizes[binding], _FINE, 8 if self._dense else 2)
        if unbroken := [limit for limit in range(len(MAP_LIMITS)) if failures[limit] == len(sizes)]:
            # Sudden change and loading grow about as the plant does.
            share = max(self.tried[-1].shares[limit] if limit != VOLTAGE else 0 for limit in unbroken)
            yield sizes[-1] * float(np.clip(_OVERSHOOT / max(share, 0.01), *_UP) if share else _UP[0])
        for limit, k in enumerate(failures[: len(MAP_LIMITS)]):
            if binding < k < len(sizes) and sizes[k] > _COARSE * sizes[k - 1]:
                if limit == VOLTAGE or np.isinf(share := self.tried[k].shares[limit]):
                    yield math.sqrt(sizes[k - 1] * sizes[k])
                elif share > _OVERSHOOT**2:
                    yield min(_OVERSHOOT * self._crossing_kw(limit, k), sizes[k] / _OVERSHOOT)
        if 0 < binding < len(sizes):
            yield from _filling(sizes[:binding], _BENEATH_SHARE * sizes[binding], _BENEATH)
            if self._may_hide_a_failure(binding):
                yield from _filling(sizes[:binding], _JUST_BENEATH_SHARE * sizes[binding], _FINE)

    def _may_hide_a_failure(self, binding: int) -> bool:
        """Whether the edge is found, and a tap that rests otherwise would fail a size just beneath it."""
        held, failed = self.tried[binding - 1 : binding + 1]
        nearest = max(each.shares[VOLTAGE] for each in self.tried[max(binding - 2, 0) : binding])
        return _steps(held.kw, failed.kw, _FINE) <= 1 and nearest > 1 - TAP_PU / VOLTAGE_SPAN_PU

    def next_sizes(self) -> list[float]:
        sizes = {min(max(kw, SIZES_KW[0]), self._max_kw) for kw in self._wanted()}
        return sorted(sizes - {each.kw for each in self.tried})

    def bound(self, limit: int) -> tuple[float, _Tried | None]:
        """The size, and the trial that fails above it."""
        if (k := self._first_failure(limit)) == len(self.tried):
            return self.tried[-1].kw, None
        if not k:
            return 0.0, self.tried[0]
        low, high = self.tried[k - 1 : k + 1]
        # Voltage jumps with the taps, so where it matters only a size that was tried will do.
        jumps = limit not in (SUDDEN, LOADING) and high.kw < _FINE**2 * low.kw
        return rounded_down(_CAUTION * (low.kw if jumps else self._crossing_kw(limit, k))), high

    def _crossing_kw(self, limit: int, k: int) -> float:
        low, high = self.tried[k - 1 : k + 1]
        return low.kw + (high.kw - low.kw) * (1 - low.shares[limit]) / (
            high.shares[limit] - low.shares[limit]
        )


def largest_plants(
    couplings: Couplings, wanted: Sequence[tuple[int, Plant]], hours: Array, alive: Callable[[], None]
) -> list[list[Bound]]:
    """For each site among the couplings' and a plant of the largest size to try there.

    Each gets a bound for every limit of a map, and a last for backfeed and tap moves.
    """
    model, change_pu = couplings.model, couplings.model.screens.max_change_percent / 100
    jumping_kw = change_pu / (couplings.impedance.real * couplings.output.max()).clip(1e-12)
    ladders = [
        _Ladder((jumping_kw[site], couplings.filling_kw[site]), plant.kw, len(wanted) <= _FEW_PLANTS)
        for site, plant in wanted
    ]
    for _ in range(_MOST_PASSES):
        if not (asked := [(n, float(kw)) for n, ladder in enumerate(ladders) for kw in ladder.next_sizes()]):
            break
        plants = [replace(wanted[n][1], kw=kw) for n, kw in asked]
        seen = forecast(couplings, Candidates(np.array([wanted[n][0] for n, _ in asked]), plants), alive)
        shares = np.column_stack([seen.shares, seen.other_shares(model)])
        for row, (n, kw) in enumerate(asked):
            ladders[n].tried.append(_Tried(kw, shares[row], seen.step[row], seen.place[row]))
        for ladder in ladders:
            ladder.tried.sort(key=lambda each: each.kw)

    def bound(site: int, ladder: _Ladder, limit: int) -> Bound:
        kw, failing = ladder.bound(limit)
        if failing is None or limit == len(MAP_LIMITS):
            return Bound(kw, MAX_KW)
        hour = float(hours[failing.step[limit]])
        if np.isinf(failing.shares[limit]):
            return Bound(kw, NO_SOLUTION, hour=hour)
        return Bound(
            kw, MAP_LIMITS[limit], model.place_name(couplings.sites[site], limit, failing.place[limit]), hour
        )

    return [
        [bound(site, ladder, limit) for limit in range(len(MAP_LIMITS) + 1)]
        for (site, _), ladder in zip(wanted, ladders, strict=True)
    ]
