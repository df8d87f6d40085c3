"""What the inverters' vars cost by switching capacitors that are under kvar control.

Such a bank closes when the inverters behind it absorb, and may then give more vars than they take. The twin
holds banks still, so it cannot see that. A time series can: shifting a bank's thresholds by the inverters'
mean push on its relay hides them from it. What that gains, per kvar of the push, is a price on the vars that
push it:

    price = (cost − cost with the bank blind) / push · ∂relay/∂q.
"""

import logging
from dataclasses import replace

import numpy as np

from dss_voltvar.basics.arrays import Array, Indices
from dss_voltvar.grid.model import SlowControls

from .search import Design, LinearSearch
from .trust_region import POOR

_LOG = logging.getLogger(__name__)

#: A smaller gain than this is the luck of the taps.
_WORTH_STEERING = 0.01
#: An inverter is behind a bank if the relay reads this share of its vars.
_BEHIND = 0.3


def tiers(slow: SlowControls) -> list[Indices]:
    """The banks by how many they feed, from the far end. So the phases of one site go together."""
    banks = np.flatnonzero([bank.kind == "kvar" for bank in slow.capacitors])
    behind = np.abs(slow.signal_per_kvar[len(slow.regulators) + banks]) > _BEHIND
    banks, behind = banks[behind.any(axis=1)], behind[behind.any(axis=1)]
    feeds = (behind[:, None] >= behind).all(axis=2).sum(axis=1)
    return [banks[feeds == count] for count in np.unique(feeds)]


def _var_prices(search: LinearSearch, found: Design, banks: Indices) -> tuple[float, Array]:
    """What it would gain if these banks did not see the inverters; and (N,) that per mean kvar of each."""
    problem, proposal = search.problem, found.evaluation.proposal
    per_kvar, shifts = (
        problem.slow.signal_per_kvar[len(problem.slow.regulators) + banks],
        proposal.tuning.capacitors.copy(),
    )
    push_kvar = per_kvar @ (problem.cases[0].frame.weights @ found.evaluation.runs[0].q_kvar)
    shifts[banks, 0] += push_kvar
    blind = problem.tried(
        replace(proposal, tuning=replace(proposal.tuning, capacitors=shifts)),
        [None, *found.evaluation.runs[1:]],
    )
    gain = search.plain_merit(found.evaluation) - search.plain_merit(blind)
    return gain, gain / max(np.abs(push_kvar).sum(), 1e-9) * np.sign(push_kvar) @ per_kvar


def steered(search: LinearSearch, start: Design) -> Design:
    """A first design. It prices one tier after another, for as long as that keeps its promise.

    Each try begins at the start, since an inverter that has been driven to its limit has no way back.
    """
    found = search.scouted(start)
    for banks in tiers(search.problem.slow):
        promised, prices = _var_prices(search, found, banks)
        if promised < _WORTH_STEERING:
            continue
        before, search.var_prices = search.var_prices, search.var_prices + prices
        tried = search.scouted(start)
        gain = search.plain_merit(found.evaluation) - search.plain_merit(tried.evaluation)
        _LOG.debug("A price on banks gains %.4f of %.4f", gain, promised)
        if gain < max(POOR * promised, _WORTH_STEERING):
            search.var_prices = before
            break
        found = tried
    return min(start, found, key=lambda design: search.plain_merit(design.evaluation))
