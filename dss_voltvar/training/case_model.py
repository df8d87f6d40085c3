"""A case on its linear model, and the site that it shares with other cases."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dss_voltvar.basics.arrays import Array, Indices
from dss_voltvar.cases.case import Case
from dss_voltvar.criteria.baselines import Baselines
from dss_voltvar.criteria.margins import Margins
from dss_voltvar.criteria.steps import Frame, Steps
from dss_voltvar.grid.clock import Window
from dss_voltvar.grid.curves import Curves, own_curves
from dss_voltvar.grid.devices import Ratings
from dss_voltvar.grid.model import GridModel, Operation
from dss_voltvar.simulation.devices import Tuning
from dss_voltvar.simulation.inverters import Inverters, weights_of
from dss_voltvar.simulation.linear import Linear
from dss_voltvar.simulation.simulator import LinearSimulator
from dss_voltvar.stability.certificates import Loop

from .scenarios import Scenarios


@dataclass(frozen=True, eq=False)
class Site:
    """A feeder's model, on whose inverters' loop the curves must be certified."""

    model: GridModel
    loop: Loop
    #: (N,): the device that each inverter is; −1 for one that is not studied.
    device: Indices

    def curves(self, curves: Curves) -> Curves:
        """From those of the devices to those of its inverters."""
        return curves.at(self.device).where(self.device >= 0, self.own)

    @cached_property
    def own(self) -> Curves:
        return own_curves(self.model.inverters)


@dataclass(frozen=True, eq=False)
class CaseModel:
    case: Case
    #: About the run with no control, or the latest in AC.
    simulator: LinearSimulator
    inverters: Inverters
    scenarios: Scenarios
    frame: Frame
    #: Its run under the IEEE default curves and the model's own set points.
    default: Operation

    @property
    def model(self) -> GridModel:
        return self.frame.model

    def steps(self, run: Operation, tuning: Tuning, curves: Sequence[Curves] = ()) -> Steps:
        """Of a run under this tuning, and under these curves for each period."""
        assert self.frame.margins

        def law(u: Array) -> Array:
            return self.inverters(self.inverters.following(weights_of(Curves.joined(curves))), u)

        return Steps(run, self.frame, self.frame.margins.resting_v(run, tuning), law if curves else None)

    @cached_property
    def baselines(self) -> Baselines:
        model, frame = self.model, self.frame
        return Baselines(
            frame.settings,
            *(self.steps(run, Tuning.none(model.slow)) for run in (model.scenarios, self.default)),  # type: ignore[arg-type]
            step_min=model.timeline.step_min,  # type: ignore[misc]
            hours=frame.hours,
            kva=float(model.ratings.kva[: frame.studied].sum()),
            capacitors=len(model.slow.capacitors),
            has_volt_watt=any(i.watt_curve for i in model.inverters if i.studied),
        )

    def with_margins(self, run: Operation) -> "CaseModel":
        baselines = self.model.scenarios, self.default
        margins = Margins.of(self.simulator.linear, self.frame.settings, baselines, run)
        return replace(self, frame=replace(self.frame, margins=margins))


def inverters_in(
    case: Case, linear: Linear, device: Indices, periods: Sequence[Window], devices: int
) -> Inverters:
    model, curve = linear.model, device
    if len(periods) > 1:  # a set stays in force until the next one starts
        since_min = [(60 * model.timeline.hours - window.start_min - 1e-6) % 1440 for window in periods]
        curve = np.where(device >= 0, device + devices * np.argmin(since_min, axis=0)[:, None], -1)
    inverters = Inverters.of(linear, curve, Ratings.of(case.inverters(model.inverters)))
    if not case.has_faults:
        return inverters
    count, days = int((device >= 0).sum()), range(len(model.timeline.days))
    idle, misread_pu = (
        np.pad(np.repeat(each, model.timeline.steps_per_day, axis=0), ((0, 0), (0, len(device) - count)))
        for each in zip(*(case.faults(count, day) for day in days), strict=True)
    )
    return replace(
        inverters, low=inverters.low * ~idle, high=inverters.high * ~idle, misread=linear.array(misread_pu)
    )
