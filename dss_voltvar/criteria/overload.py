"""How near a design takes lines and transformers to overload, wherever in their bands the regulators rest."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dss_voltvar.basics.arrays import Values, like

from .margins import Margins

#: A current counts as near its allowance from this far under it.
LOADING_GIVE_PU = 0.004
#: Gives the inverters' z at any sensed voltages.
Law = Callable[[Values], Values]


def _answers(u: Values, resting_v: Values, law: Law, margins: Margins) -> tuple[Values, Values]:
    """How z would change if the sensed voltages were pushed to either end of their margin."""
    z, reach_pu = law(u), like(u, margins.sensed_pu)
    mid_band_u = u - resting_v @ like(u, margins.sensed_per_volt)
    high, low = law(mid_band_u + reach_pu) - z, law(mid_band_u - reach_pu) - z
    # The answer undoes part of the push, as in any loop with this gain.
    gain = (margins.linear.sensed(low - high) / (2 * reach_pu)).clip(0, None)
    if z.shape != u.shape:  # it holds p too
        gain = gain[:, np.arange(z.shape[1]) % u.shape[1]]
    return high / (1 + gain), low / (1 + gain)


def past_allowance_pu(state: Any, resting_v: Values, law: Law, margins: Margins) -> Values:
    """(S, E): how far each mid-band current is past its allowance, or with the curves' answer past its cap.

    Without the second, a curve could spare an element by a knee just beyond the voltage of its heaviest step.
    """
    linear = margins.linear
    assert linear.current
    current_pu = linear.current_after(state.current_pu, -resting_v @ like(resting_v, margins.moves_per_volt))
    past_pu = abs(current_pu) - like(current_pu, margins.allowed_loading_pu)
    for dz in _answers(state.sensed_u, resting_v, law, margins):
        past_pu = past_pu.clip(abs(current_pu + linear.current(dz)) - like(dz, margins.most_loading_pu), None)
    return past_pu
