"""A first step that leaves the regulators' relays as they were.

On few steps, one tap can outweigh all that curves gain. If the baseline's relay only just takes that tap,
every step that pushes it back is refused, however short. But a relay reads one place and often one phase, so
vars that cancel there can still flatten the voltage elsewhere, whatever the taps do.
"""

from collections.abc import Mapping

import numpy as np
from torch import Tensor

from .search import Design, LinearSearch
from .twin import UnsettledError
from .variables import descend, tensor

#: Relays are held at this share of the refused push the other way, which is room for the model's error.
_BACK_OFF = 0.25
#: The merit that the refused push itself would cost, and the gain at which the descent stops.
_HOLD, _TOLERANCE = 5.0, 0.001


def sparing_the_taps(search: LinearSearch, start: Design) -> Design:
    """From a baseline that no step has bettered. The baseline again if this one does not either."""
    slow, q_kvar = search.problem.slow, start.evaluation.runs[0].q_kvar
    v_per_kvar = slow.signal_per_kvar[: len(slow.regulators)].T
    push_v = (search.scouted(start).evaluation.runs[0].q_kvar - q_kvar) @ v_per_kvar
    if not (size_v2 := float(np.mean((push_v**2).sum(axis=1)))):
        return start
    space, held_v = start.space, q_kvar @ v_per_kvar - _BACK_OFF * push_v

    def cost(variables: Mapping[str, Tensor]) -> Tensor:
        outlook = twin(space.weights(variables), space.set_points(variables))
        steps = outlook.steps[0]
        off_v = steps.state.q_kvar.double() @ tensor(v_per_kvar) - tensor(held_v[steps.frame.steps])
        held = _HOLD / size_v2 * steps.mean((off_v * off_v).sum(1))
        return outlook.cost + search.lagrangian.penalty(outlook.levels) + held

    try:
        twin = search.twin(start.evaluation)
    except UnsettledError:
        return start
    assert space.curves
    found = search.evaluated((space, descend(cost, start.variables, space.curves.box, _TOLERANCE)[0]))
    return min(start, found or start, key=search.rank)
