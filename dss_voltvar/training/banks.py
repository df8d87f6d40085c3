"""What the inverters' vars cost by switching capacitors that are under kvar control.

Such a bank closes when the inverters behind it absorb, and may then give more vars than they take. The twin
holds banks still, so it cannot see that. A play can: shifting a bank's thresholds by the inverters' mean
push on its relay hides them from it. What that gains, per kvar of the push, is a price on the vars that
push it:

    price = (cost − cost with the bank blind) / push · ∂relay/∂q.
"""

from dataclasses import replace

import numpy as np

from dss_voltvar.basics.arrays import Array, Indices
from dss_voltvar.grid.model import SlowControls

from .costs import plain_cost
from .problem import Problem
from .search import Candidate, scouted
from .variables import Box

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


def _var_prices(problem: Problem, found: Candidate, banks: Indices) -> Array | None:
    """(N,): per mean kvar of each inverter. None unless these banks had better not see the inverters."""
    slow, played, shifts = problem.model.slow, found.played, found.played.tuning.capacitors.copy()
    per_kvar = slow.signal_per_kvar[len(slow.regulators) + banks]
    push_kvar = per_kvar @ np.average(played.run.q_kvar, axis=0, weights=problem.weights)
    shifts[banks, 0] += push_kvar
    blind = replace(played.tuning, capacitors=shifts)
    run = problem.stage.play(played.curves, played.loop_gain, blind)
    measures = problem.measures(replace(played, tuning=blind, run=run, asleep=None))
    gain = plain_cost(problem, found.measures) - plain_cost(problem, measures)
    return gain / np.abs(push_kvar).sum() * np.sign(push_kvar) @ per_kvar if gain > _WORTH_STEERING else None


def steered(problem: Problem, start: Candidate, box: Box) -> tuple[Problem, Candidate]:
    """A first design. It prices one tier after another, for as long as that makes it clearly better.

    Each try begins at the start, since an inverter that has been driven to its limit has no way back.
    """
    found = scouted(problem, start, box)
    for banks in tiers(problem.model.slow):
        if (prices := _var_prices(problem, found, banks)) is None:
            continue
        priced = replace(problem, var_prices=problem.var_prices + prices)
        tried = scouted(priced, start, box)
        if plain_cost(problem, tried.measures) > plain_cost(problem, found.measures) - _WORTH_STEERING:
            break
        problem, found = priced, tried
    return problem, found
