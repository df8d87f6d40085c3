"""How near many plants come to each limit, on the reduced model."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dss_voltvar.basics.arrays import Array, Indices

from .allowance import BACKFEED, LIMITS, LOADING, SUDDEN, VOLTAGE, backfeed_shares, enforced, sudden_shares
from .couplings import Couplings
from .flow import Candidates, Flow
from .reduction import Gauge, Reduced


@dataclass(frozen=True, eq=False)
class Forecast:
    #: (B, S, limits), at the places that are watched; infinite where there is no solution.
    by_step: Array
    #: (B, 3) each, for voltage, sudden change and loading: the worst share, its step, and its place.
    shares: Array
    step: Indices
    place: Indices
    #: (B,): of all regulators.
    tap_moves: Array

    def other_shares(self, model: Reduced) -> Array:
        """(B,): the worst of backfeed and tap moves, where the screens set a limit to them."""
        backfeed = self.by_step[..., enforced(model.screens)][..., BACKFEED:].max(axis=(1, 2), initial=0)
        return np.maximum(backfeed, self.tap_moves / max(model.allowed.tap_moves, 0.5))


def _or_none(shares: Array) -> Array:
    """A feeder may have no rated conductor."""
    return shares if shares.shape[1] else np.zeros((len(shares), 1))


class _Worst:
    """Keeps each plant's states at its worst step under each limit, where every place is then looked at."""

    def __init__(self, couplings: Couplings, site: Indices) -> None:
        self._couplings, self._site = couplings, site
        self._ports, legs = couplings.ports.shape[2], couplings.own.shape[1]
        self.shares, self.step = np.full((len(site), BACKFEED), -np.inf), np.zeros((len(site), BACKFEED), int)
        #: With the plant and without: what the ports and the legs inject, and the legs' voltages.
        self._states = np.zeros((len(site), BACKFEED, 2, self._ports + 2 * legs), np.complex64)

    def note(self, step: int, rows: Indices, shares: Array, states: np.ndarray) -> None:
        worse, limit = np.nonzero(shares[:, :BACKFEED] > self.shares[rows])
        places = rows[worse], limit
        self.shares[places], self.step[places], self._states[places] = (
            shares[worse, limit],
            step,
            states[worse],
        )

    def _sizes(
        self, gauge: Gauge, per_leg: np.ndarray, site: int, limit: int, lost: int = 0
    ) -> tuple[Array, Array]:
        """Of all a gauge's readings, and of the site's own voltages."""
        rows = self._site == site
        ports, own = np.split(self._states[rows, limit, lost], [self._ports], axis=1)
        current, volts = np.split(own, 2, axis=1)
        readings = gauge.without[self.step[rows, limit]] + ports @ gauge.per_port + current @ per_leg[site]
        return np.abs(readings), np.abs(volts)

    def everywhere(self) -> tuple[Array, Indices]:
        couplings, model = self._couplings, self._couplings.model
        shares, place = self.shares.copy(), np.zeros_like(self.step)
        for site in np.unique(self._site).tolist():
            points, legs = self._sizes(model.points, couplings.points, site, VOLTAGE)
            before, after = (
                np.hstack(self._sizes(model.points, couplings.points, site, SUDDEN, lost)) for lost in (0, 1)
            )
            loading_pu, _ = self._sizes(model.conductors, couplings.conductors, site, LOADING)
            found = {
                VOLTAGE: np.hstack([model.allowed.points.shares(points), couplings.band[site].shares(legs)]),
                SUDDEN: sudden_shares(before, after, model.screens),
                LOADING: _or_none(loading_pu / model.allowed.loading_pu),
            }
            for limit, each in found.items():
                shares[self._site == site, limit], place[self._site == site, limit] = (
                    each.max(axis=1),
                    each.argmax(axis=1),
                )
        return np.where(np.isfinite(self.shares), shares, np.inf), place


def forecast(
    couplings: Couplings, candidates: Candidates, alive: Callable[[], None], persist: bool = False
) -> Forecast:
    """A plant is given up at its first step with no solution, unless we `persist`."""
    model, flow, site = couplings.model, Flow(couplings, candidates), candidates.site
    allowed, rows, worst = model.allowed, np.arange(len(site)), _Worst(couplings, site)
    by_step = np.full((len(site), len(model.settled), len(LIMITS)), np.inf, np.float32)
    tap_moves, regulators = np.zeros(len(site)), slice(model.controls.regulators)
    with np.errstate(all="ignore"):  # a power flow that diverges overflows
        for step, points in enumerate(model.watched_points):
            before = flow.position[:, regulators].copy()
            solved = flow.settle(step, rows)
            tap_moves += np.abs(flow.position[:, regulators] - before).sum(axis=1) * bool(step)
            states = flow.state[rows], flow.tripped(rows)
            v_pu, after_pu = (
                np.abs(
                    np.hstack([flow.read(model.points, couplings.points, rows, state, points), state.volts])
                )
                for state in states
            )
            conductors = np.append(model.watched_conductors[step], couplings.carriers)
            current_pu = flow.read(model.conductors, couplings.conductors, rows, states[0], conductors)
            forward_kw = model.controls.forward(flow.relays(rows, states[0])).real
            at_points, at_site = np.split(v_pu, [len(points)], axis=1)
            each_limit = (
                np.hstack(
                    [allowed.points[points].shares(at_points), couplings.band[site[rows]].shares(at_site)]
                ),
                sudden_shares(v_pu, after_pu, model.screens),
                _or_none(np.abs(current_pu) / allowed.loading_pu[conductors]),
                backfeed_shares(forward_kw, allowed.backfeed_kw),
            )
            shares = np.column_stack([each.max(axis=1) for each in each_limit])
            solved &= np.isfinite(shares).all(axis=1)
            by_step[rows, step] = shares = np.where(solved[:, None], shares, np.inf)
            kept = [np.hstack([flow.change(state), state.current, state.volts]) for state in states]
            worst.note(step, rows, shares, np.stack(kept, axis=1))
            flow.restart(rows[~solved])
            if not len(rows := rows if persist else rows[solved]):
                break
            alive()
        shares, place = worst.everywhere()
    return Forecast(by_step, shares, worst.step, place, tap_moves)
