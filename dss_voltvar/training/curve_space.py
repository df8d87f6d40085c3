"""Maps a box of free numbers onto the curves that IEEE 1547, the voltage limits and the slope limits allow.

        q ▲ ─────╮
          │       ╲  rise
          │        ╰─────┬─────╮ ······· middle
          │              │      ╲  rise
          │              │       ╰─────
          └──────┬─┬─────┴─────┬─┬─────► u
                u1 u2  centre u3 u4
                width  deadband  width

Each block has a column for each curve. Those of the two sides have a row for low and for high voltage.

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
from dss_voltvar.designs.settings import Form, Settings
from dss_voltvar.grid.curves import MAX_DEADBAND_PU, MAX_REACH_PU, MIN_RAMP_PU, VREF_RANGE_PU, Curves
from dss_voltvar.grid.model import GridModel
from dss_voltvar.stability.certificates import Loop

from .inverters import Weights
from .linear import tensor
from .slopes import Slopes, slopes_for
from .variables import Box, Range, Variables, as_tensors, clipped

_CENTRE_UNIT_PU = (VREF_RANGE_PU[1] - VREF_RANGE_PU[0]) / 2
#: Curves cross zero this far inside the limits, so that rounding cannot carry them over.
_INSIDE_PU = 1e-4


def _extreme(reduce: np.ufunc, values: Array, group: Indices, initial: float) -> Array:
    result = np.full(group.max() + 1, initial, dtype=float)
    reduce.at(result, group, values)
    return result


@dataclass(frozen=True, eq=False)
class CurveSpace:
    """Every point of the box is a legal and stable design, so the optimiser needs only bounds."""

    form: Form
    #: (N,): the curve of each inverter, its kVA, and whether it has any vars.
    group: Indices
    kva: Array
    able: Tensor
    #: (2, curves): the most that each curve may inject and absorb.
    rating: Tensor
    #: (curves,): the standard's ranges, narrowed where a device's nominal voltage is not its bus's.
    min_ramp: Tensor
    max_reach: Tensor
    limits_u: tuple[float, float]
    slopes: Slopes
    #: The gain that the slopes may use.
    budget: float
    box: Box

    @classmethod
    def of(
        cls, model: GridModel, settings: Settings, loop: Loop, group: Indices | None = None
    ) -> "CurveSpace":
        usable, (low, high) = loop.usable, settings.limits_pu
        group = np.arange(len(usable.kva)) if group is None else group
        # A group is held to its least rating, but an inverter with no vars at all just sits out.
        sides = np.array([usable.inject_pu, usable.absorb_pu])
        able = sides.any(axis=0)
        rating = np.array([_extreme(np.minimum, np.where(able, s, sides.max()), group, 1) for s in sides])
        scale = np.array([inverter.device_pu_per_pu for inverter in model.inverters])
        least, most = _extreme(np.minimum, scale, group, 1), _extreme(np.maximum, scale, group, 1)
        lowest = VREF_RANGE_PU[0] / least
        highest = np.maximum(VREF_RANGE_PU[1] / most, lowest)
        vrefs = (np.clip(edge, lowest, highest) for edge in (low + _INSIDE_PU, high - _INSIDE_PU))
        slopes, ones = slopes_for(settings, loop, group), np.ones(len(least))
        pair = np.ones((1 if settings.form == "symmetric" else 2, len(least)))
        # A large inverter moves the cost more, so it takes shorter steps.
        size = np.bincount(group, usable.kva)
        unit = (size / np.median(size)).clip(min=1) ** -0.5
        box = {
            "centre": Range(*((vref - 1) / _CENTRE_UNIT_PU for vref in vrefs), unit),  # type: ignore[call-arg]
            "slope": Range(slopes.lower * ones, slopes.upper * ones, unit),
            "middle": Range(*(edge * (settings.form == "offset") * ones for edge in (-1, 1)), unit),  # type: ignore[call-arg]
            "deadband": Range(0 * pair, pair / most, unit),
            "height": Range(0 * pair, pair, unit),
            "ramp": Range(0 * pair, pair, unit),
        }
        return cls(
            settings.form,
            group,
            usable.kva,
            tensor(able),
            tensor(rating.min(axis=0) * np.ones((2, 1)) if settings.form == "symmetric" else rating),
            tensor(MIN_RAMP_PU / least),
            tensor(MAX_REACH_PU / most),
            (low + _INSIDE_PU - 1, high - _INSIDE_PU - 1),
            slopes,
            1 - settings.margin,
            box,
        )

    def holding(self, vref_pu: float, deadband_pu: float) -> "CurveSpace":
        """The same space with the paper's v̄ and δ fixed."""
        held = {"centre": (vref_pu - 1) / _CENTRE_UNIT_PU, "deadband": deadband_pu / MAX_DEADBAND_PU}
        fixed = {name: np.full_like(self.box[name].lower, value) for name, value in held.items()}
        return replace(self, box={**self.box, **{name: Range(value, value) for name, value in fixed.items()}})

    def per_curve(self, values: Array) -> Array:
        """The kVA-weighted mean of each group."""
        return np.bincount(self.group, values * self.kva) / np.bincount(self.group, self.kva)

    def through(self, v_pu: Array, q_pu: Array) -> dict[str, Array]:
        """Steep, tall curves with no deadband, so that each inverter is on a ramp near (v, q)."""
        variables = {name: np.zeros_like(limits.lower) for name, limits in self.box.items()}
        variables["middle"] = self.per_curve(q_pu) / np.maximum(self.rating.numpy().max(axis=0), 1e-9)
        # A symmetric curve has no offset, so it slides until that q is on its ramp.
        slide_pu = variables["middle"] * self.min_ramp.numpy() if self.form == "symmetric" else 0
        variables["centre"] = (self.per_curve(v_pu) + slide_pu - 1) / _CENTRE_UNIT_PU
        variables["height"] += 1
        return clipped(variables, self.box)

    def curves(self, variables: Variables) -> Curves:
        return self(as_tensors(variables))[0].curves()

    def __call__(self, variables: Mapping[str, Tensor]) -> tuple[Weights, Tensor | float]:
        """Each inverter's weights, and a penalty that the slope limits may carry."""
        share, penalty = self.slopes(variables["slope"])
        steepest, deadband = self.budget * share, MAX_DEADBAND_PU * variables["deadband"].expand(2, -1)
        centre = _CENTRE_UNIT_PU * variables["centre"]
        u2, u3 = centre - deadband[0], centre + deadband[1]
        # No curve may absorb at the lower limit or inject at the upper, so an offset must end in this room.
        room = torch.stack([u2 - self.limits_u[0], self.limits_u[1] - u3]).clamp(min=1e-9)
        middle = self._middle(variables["middle"], room, steepest)
        rise = self._rise(variables["height"], middle, room, steepest * (self.max_reach - deadband))
        width = self._width(variables["ramp"], middle, room, rise, steepest, self.max_reach - deadband)
        parts = torch.stack([u2 - width[0], u2, u3, u3 + width[1], *(rise / width), middle])
        each = parts[:, torch.tensor(self.group)]
        return Weights(*each[:4], *(self.able * each[4:])), penalty

    def _overshoot(self, room: Tensor) -> Tensor:
        """A ramp that is wider than its room ends past zero, by this share of the offset."""
        return (self.min_ramp / room - 1).clamp(min=1e-9)

    def _middle(self, share: Tensor, room: Tensor, steepest: Tensor) -> Tensor:
        """|middle| ≤ min(rating, steepest·room), and its overshoot must fit the other rating."""
        undone = torch.minimum(steepest * room, self.rating / self._overshoot(room))
        inject, absorb = torch.minimum(self.rating, undone.flip(0))
        return share * torch.where(share > 0, inject, absorb)

    def _rise(self, share: Tensor, middle: Tensor, room: Tensor, tallest: Tensor) -> Tensor:
        """offset·(1 + overshoot) ≤ rise ≤ min(what the rating leaves, steepest·widest)."""
        most = torch.minimum(self.rating - torch.stack([middle, -middle]), tallest)
        least = torch.minimum(_offset(middle) * (1 + self._overshoot(room)), most)
        return least + share * (most - least)

    def _width(
        self, share: Tensor, middle: Tensor, room: Tensor, rise: Tensor, steepest: Tensor, widest: Tensor
    ) -> Tensor:
        """max(0.02 pu, rise/steepest) ≤ width ≤ min(the standard's reach, room·rise/offset)."""
        least = (rise / steepest).clamp(min=self.min_ramp)
        most = torch.minimum(widest, room * (rise + 1e-12) / (_offset(middle) + 1e-24)).maximum(least)
        return least + share * (most - least)


def _offset(middle: Tensor) -> Tensor:
    """(2, curves): how far each side's ramp must go before it reaches zero."""
    return torch.relu(torch.stack([-middle, middle]))
