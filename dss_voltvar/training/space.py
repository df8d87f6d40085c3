"""What a design's variables mean."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from dss_voltvar.basics.arrays import Array, Indices
from dss_voltvar.grid.curves import Curves
from dss_voltvar.simulation.inverters import curves_of, weights_of

from .curve_space import CurveSpace
from .problem import Problem
from .proposal import Evaluation, Proposal
from .set_point_space import SetPointSpace
from .variables import Box, Variables, as_tensors, tensor

#: A budget that is off by less than this share is left as it is. Rounding makes up for it.
_NEAR = 0.01


@dataclass(frozen=True, eq=False)
class Space:
    #: None where only set points are trained.
    curves: CurveSpace | None
    #: The curves of the devices that are not trained.
    held: Proposal
    set_points: SetPointSpace

    @property
    def box(self) -> Box:
        """The blocks that have a gradient, and some room."""
        tuned = (name for name in ("set_point", "compensation") if self.set_points.is_free(name))
        return {
            **(self.curves.box if self.curves else {}),
            **{name: self.set_points.box[name] for name in tuned},
        }

    @property
    def group(self) -> Indices:
        """The trained curve of each device, or −1."""
        group = np.full(len(self.held.curves[0]), -1)
        if self.curves:
            group[self.curves.trained] = self.curves.group
        return group

    @cached_property
    def _held_weights(self) -> Tensor:
        return tensor(np.stack([weights_of(curves) for curves in self.held.curves], axis=1))

    def weights(self, variables: Mapping[str, Tensor]) -> Tensor:
        """(8, periods·devices)."""
        weights = self._held_weights
        if self.curves:
            trained, places = self.curves(variables), torch.from_numpy(self.curves.trained)
            weights = trained if trained.shape == weights.shape else weights.index_copy(2, places, trained)
        return weights.flatten(1)

    def proposal(self, variables: Variables) -> Proposal:
        tuning = self.set_points.tuning(variables)
        if not self.curves:
            return replace(self.held, tuning=tuning)
        weights = np.split(self.weights(as_tensors(variables)).numpy(), len(self.held.curves), axis=1)
        curves = (
            curves_of(each).where(self.group >= 0, held)
            for each, held in zip(weights, self.held.curves, strict=True)
        )
        gain = max(*self.curves.budgets.values(), self.held.loop_gain * (self.group < 0).any())
        return Proposal(tuple(curves), tuning, gain)

    def with_curves(
        self, problem: Problem, group: Indices | None, budgets: Mapping[str, float] | None = None
    ) -> "Space":
        """For another choice of trained curves, or under another problem's ratings and bounds on |X|."""
        budgets = budgets or (self.curves.budgets if self.curves else None)
        steepest = max(self.held.curves, key=lambda curves: float(curves.slope_pu.sum()))
        return replace(self, curves=CurveSpace.of(problem, group, steepest, budgets))

    def calibrated(self, problem: Problem, variables: Variables) -> "Space":
        """With the budgets that bring these curves to the margin of a certificate wider than the polytope."""
        if not self.curves or problem.settings.stability not in ("response", "fleet"):
            return self
        sets: list[Curves] = [curves for curves in self.proposal(variables).curves if curves.slope_pu.any()]
        budgets = {
            name: min((site.loop.budget(site.curves(each), problem.settings) for each in sets), default=old)
            for (name, site), old in zip(problem.sites.items(), self.curves.budgets.values(), strict=True)
        }
        if all(abs(budgets[name] / old - 1) < _NEAR for name, old in self.curves.budgets.items()):
            return self
        return self.with_curves(problem, self.group, budgets)

    def guess(self, problem: Problem, evaluation: Evaluation) -> Variables:
        """Curves start on a ramp, centred between the target and where a design has their voltages."""
        assert self.curves
        v_pu = (operating_points(problem, evaluation)[0] + problem.settings.target_pu) / 2
        return self.curves.through(v_pu, np.zeros_like(v_pu))


def operating_points(problem: Problem, evaluation: Evaluation) -> tuple[Array, Array]:
    """(periods, devices) each: the mean voltage and vars in pu, in the first case that has each device."""
    count = len(problem.periods) * len(problem.devices)
    means = np.outer([1.0, 0.0], np.ones(count))
    for case, run in reversed(list(zip(problem.cases, evaluation.runs, strict=True))):
        if case.case.is_plain:
            curve = np.broadcast_to(case.inverters.curve, run.q_kvar.shape)
            steps = np.bincount(curve[curve >= 0], minlength=count)
            for mean, values in zip(
                means, (run.v_sensed_pu, run.q_kvar / case.model.ratings.kva), strict=True
            ):
                np.divide(
                    np.bincount(curve[curve >= 0], values[curve >= 0], count),
                    steps,
                    out=mean,
                    where=steps > 0,
                )
    v_pu, q_pu = means.reshape(2, len(problem.periods), -1)
    return v_pu, q_pu
