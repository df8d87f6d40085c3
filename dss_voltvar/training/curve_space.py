"""Maps a box of free numbers onto the curves that IEEE 1547, the voltage limits and the slope limits allow.

        q ▲ ─────╮
          │       ╲  rise
          │        ╰─────┬─────╮ ······· middle
          │              │      ╲  rise
          │              │       ╰─────
          └──────┬─┬─────┴─────┬─┬─────► u
                u1 u2  centre u3 u4
                width  deadband  width

Each block is (periods, curves). Those of the two sides have one such for low and for high voltage.

| Block    | Range   | Meaning                                                     |
| centre   | −1 to 1 | VRef, from 0.95 to 1.05 pu                                  |
| slope    |         | how the stability margin is shared out: see `slopes`        |
| middle   | −1 to 1 | the q in the deadband, as a share of the most that is legal |
| deadband | 0 to 1  | each side's, as a share of 0.03 pu                          |
| height   | 0 to 1  | each side's rise, from the least to the most that is legal  |
| ramp     | 0 to 1  | each side's width, likewise                                 |
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from dss_voltvar.basics.arrays import Array, Indices
from dss_voltvar.designs.settings import Form
from dss_voltvar.grid.curves import MAX_DEADBAND_PU, MAX_REACH_PU, MIN_RAMP_PU, VREF_RANGE_PU, Curves
from dss_voltvar.grid.sensitivity import Dense

from .problem import Problem
from .slopes import PaperSlopes, SiteLoop, Slopes, weighted_slopes
from .variables import Box, Range, clipped, tensor

_CENTRE_UNIT_PU = (VREF_RANGE_PU[1] - VREF_RANGE_PU[0]) / 2
#: Curves cross zero this far inside the limits, so that rounding cannot carry them over.
_INSIDE_PU = 1e-4
#: In logarithms. A share's gradient vanishes with the share, so one that a descent starves never recovers.
_SHARE_REACH = 2.0


def _extreme(reduce: np.ufunc, values: Array, group: Indices, initial: float) -> Array:
    result = np.full(group.max() + 1, initial, dtype=float)
    reduce.at(result, group, values)
    return result


def _slopes(problem: Problem, group: Indices, held: Curves, budgets: Mapping[str, float]) -> Slopes:
    loops, in_kvar = [], problem.settings.stability == "paper"
    for name, site in problem.sites.items():
        curve, kva = np.where(site.device >= 0, group[site.device], -1), site.loop.ratings.kva
        bound = Dense(kva[:, None] * site.loop.bound()) if in_kvar else site.loop.bound_operator().scaled(kva)
        loops.append(SiteLoop(bound, curve, site.curves(held).slope_pu * (curve < 0), budgets[name]))
    return PaperSlopes.of(loops, group.max() + 1) if in_kvar else weighted_slopes(loops)


@dataclass(frozen=True, eq=False)
class CurveSpace:
    """Every point of the box is a legal and stable design, so the optimiser needs only bounds."""

    form: Form
    #: The devices whose curves are trained; and for each of those its curve, its kVA and whether it has vars.
    trained: Indices
    group: Indices
    kva: Array
    able: Tensor
    #: (2, 1, curves): the most that each curve may inject and absorb.
    rating: Tensor
    #: (curves,): the standard's ranges, narrowed where a device's nominal voltage is not its bus's.
    min_ramp: Tensor
    max_reach: Tensor
    limits_u: tuple[float, float]
    slopes: Slopes
    #: The loop gain that the slopes may use on each site.
    budgets: Mapping[str, float]
    box: Box

    @classmethod
    def of(
        cls,
        problem: Problem,
        group: Indices | None = None,
        held: Curves | None = None,
        budgets: Mapping[str, float] | None = None,
    ) -> "CurveSpace":
        """`group` has the curve of each device, or −1 for one that keeps its curve in `held`."""
        settings, (low, high) = problem.settings, problem.settings.limits_pu
        group = np.arange(len(problem.devices)) if group is None else group
        budgets = budgets or dict.fromkeys(problem.sites, 1 - settings.margin)
        slopes = _slopes(problem, group, problem.default.curves[0] if held is None else held, budgets)
        trained = np.flatnonzero(group >= 0)
        group, kva, sides = group[trained], problem.ratings.kva[trained], problem.usable_pu[:, trained]
        # A group is held to its least rating, but an inverter with no vars at all just sits out.
        able = sides.any(axis=0)
        rating = np.array([_extreme(np.minimum, np.where(able, s, sides.max()), group, 1) for s in sides])
        scale = np.array([problem.devices[d].device_pu_per_pu for d in trained])
        least, most = _extreme(np.minimum, scale, group, 1), _extreme(np.maximum, scale, group, 1)
        lowest = VREF_RANGE_PU[0] / least
        highest = np.maximum(VREF_RANGE_PU[1] / most, lowest)
        ones = np.ones((len(problem.periods), len(least)))
        vrefs = (ones * np.clip(edge, lowest, highest) for edge in (low + _INSIDE_PU, high - _INSIDE_PU))
        low_centre, high_centre = ((vref - 1) / _CENTRE_UNIT_PU for vref in vrefs)
        offset = (settings.form == "offset") * ones
        pair = np.ones((1 if settings.form == "symmetric" else 2, *ones.shape))
        # A large inverter moves the cost more, so it takes shorter steps.
        size = np.bincount(group, kva)
        unit = (size / np.median(size)).clip(min=1) ** -0.5
        box = {
            "centre": Range(low_centre, high_centre, unit),
            "slope": Range(slopes.lower * ones, slopes.upper * ones, unit, _SHARE_REACH),
            "middle": Range(-offset, offset, unit),
            "deadband": Range(0 * pair, pair / most, unit),
            "height": Range(0 * pair, pair, unit),
            "ramp": Range(0 * pair, pair, unit),
        }
        return cls(
            settings.form,
            trained,
            group,
            kva,
            tensor(able),
            tensor(rating.min(axis=0) * np.ones((2, 1)) if settings.form == "symmetric" else rating)[:, None],
            tensor(MIN_RAMP_PU / least),
            tensor(MAX_REACH_PU / most),
            (low + _INSIDE_PU - 1, high - _INSIDE_PU - 1),
            slopes,
            budgets,
            box,
        )

    def holding(self, vref_pu: float, deadband_pu: float) -> "CurveSpace":
        """The same space with the paper's v̄ and δ fixed."""
        held = {"centre": (vref_pu - 1) / _CENTRE_UNIT_PU, "deadband": deadband_pu / MAX_DEADBAND_PU}
        fixed = {name: np.full_like(self.box[name].lower, value) for name, value in held.items()}
        return replace(self, box={**self.box, **{name: Range(value, value) for name, value in fixed.items()}})

    def per_curve(self, values: Array) -> Array:
        """From (periods, devices) to the kVA-weighted mean of each group."""
        totals = [np.bincount(self.group, row[self.trained] * self.kva) for row in values]
        return np.array(totals) / np.bincount(self.group, self.kva)

    def through(self, v_pu: Array, q_pu: Array) -> dict[str, Array]:
        """Steep, tall curves with no deadband, so that each device is on a ramp near its (v, q)."""
        variables = {name: np.zeros_like(limits.lower) for name, limits in self.box.items()}
        variables["middle"] = self.per_curve(q_pu) / np.maximum(self.rating.numpy().max(axis=0), 1e-9)
        # A symmetric curve has no offset, so it slides until that q is on its ramp.
        slide_pu = variables["middle"] * self.min_ramp.numpy() if self.form == "symmetric" else 0
        variables["centre"] = (self.per_curve(v_pu) + slide_pu - 1) / _CENTRE_UNIT_PU
        variables["height"] += 1
        return clipped(variables, self.box)

    def __call__(self, variables: Mapping[str, Tensor]) -> Tensor:
        """(8, periods, trained devices): their weights."""
        steepest = self.slopes(variables["slope"]) * variables.get("steepness", 1.0)
        deadband = MAX_DEADBAND_PU * variables["deadband"].expand(2, -1, -1)
        centre, widest = _CENTRE_UNIT_PU * variables["centre"], self.max_reach - deadband
        u2, u3 = centre - deadband[0], centre + deadband[1]
        # No curve may absorb at the lower limit or inject at the upper, so an offset must end in this room.
        room = torch.stack([u2 - self.limits_u[0], self.limits_u[1] - u3]).clamp(min=1e-9)
        # A ramp that is wider than its room ends past zero, by this share of the offset.
        overshoot = (self.min_ramp / room - 1).clamp(min=1e-9)
        middle = self._middle(variables["middle"], room, overshoot, steepest)
        signed = torch.stack([middle, -middle])
        offset = torch.relu(-signed)  # how far each side's ramp must go before it reaches zero
        rise = _between(
            variables["height"],
            offset * (1 + overshoot),
            torch.minimum(self.rating - signed, steepest * widest),
        )
        narrowest = (rise / steepest).clamp(min=self.min_ramp)
        widest = torch.minimum(widest, room * (rise + 1e-12) / (offset + 1e-24)).maximum(narrowest)
        width = torch.lerp(narrowest, widest, variables["ramp"])
        (low_width, high_width), (low_slope, high_slope) = width, rise / width
        knees = torch.stack([u2 - low_width, u2, u3, u3 + high_width])
        heights = torch.stack([low_slope, torch.zeros_like(middle), high_slope, middle])
        if not np.array_equal(self.group, np.arange(middle.shape[1])):
            knees, heights = (part[..., torch.from_numpy(self.group)] for part in (knees, heights))
        return torch.cat([knees, self.able * heights])

    def _middle(self, share: Tensor, room: Tensor, overshoot: Tensor, steepest: Tensor) -> Tensor:
        """|middle| ≤ min(rating, steepest·room), and its overshoot must fit the other rating."""
        undone = torch.minimum(steepest * room, self.rating / overshoot)
        inject, absorb = torch.minimum(self.rating, undone.flip(0))
        return share * torch.where(share > 0, inject, absorb)


def _between(share: Tensor, least: Tensor, most: Tensor) -> Tensor:
    return torch.lerp(torch.minimum(least, most), most, share)
