"""A linear model at another scale of PV than it was extracted at, with no engine.

The change in kW enters through R, as curtailment does, and taps and capacitors answer it step by step.
"""

from dataclasses import dataclass, replace

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.grid.curves import Curves, flat_curves, with_others
from dss_voltvar.grid.model import GridModel, Operation
from dss_voltvar.simulation.linear import Linear
from dss_voltvar.simulation.simulator import LinearSimulator
from dss_voltvar.stability.certificates import Loop

from .scaling import is_pv, scaled_inverters


def resting_pu(run: Operation) -> Array:
    """(S, M): a linear run's service voltages, with their means at the steps at which a device never rests.

    Those steps end anywhere on their circle, and would pass for the hardest of the year at any size.
    """
    if run.hunting is None:
        return run.v_service_pu
    return np.where(run.hunting.any(axis=1, keepdims=True), run.v_service_pu.mean(axis=0), run.v_service_pu)


@dataclass(frozen=True, eq=False)
class ScalableModel:
    model: GridModel
    #: That of its extraction.
    scale: float

    def _rated(self, scale: float) -> GridModel:
        """With the ratings and the available kW of a scale, and all else as it was."""
        model, factor = self.model, scale / self.scale
        p_kw = model.scenarios.p_kw * np.where([*map(is_pv, model.inverters)], factor, 1)
        inverters = scaled_inverters(model.inverters, factor)
        return replace(model, inverters=inverters, scenarios=replace(model.scenarios, p_kw=p_kw))

    def loop(self, scale: float) -> Loop:
        return Loop.of(self._rated(scale))

    def of_all(self, curves: Curves) -> Curves:
        return with_others(curves, self.model.inverters)

    def simulate(self, scale: float, curves: Curves | None = None) -> Operation:
        """With no curves, there is no volt-watt either."""
        model = self._rated(scale)
        if curves is None:
            model = replace(
                model,
                inverters=tuple(replace(i, watt_curve=None) if i.studied else i for i in model.inverters),
            )
            curves = flat_curves(sum(i.studied for i in model.inverters))
        simulator = LinearSimulator(Linear(model, curtails=True), self.model.scenarios)
        return simulator.simulate(curves, Loop.of(model).plain_gain(self.of_all(curves)))

    def at(self, scale: float) -> GridModel:
        """What an extraction at that scale would about give. The losses that more PV brings are left out."""
        model = self._rated(scale)
        return replace(model, scenarios=replace(self.simulate(scale), p_kw=model.scenarios.p_kw))
