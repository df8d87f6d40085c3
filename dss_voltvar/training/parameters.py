"""Maps a box of free numbers onto exactly the curves that IEEE 1547 and the slope limits allow."""

import numpy as np
import torch
from torch import Tensor

from dss_voltvar.values.arrays import Array, Indices
from dss_voltvar.values.curves import MAX_DEADBAND_PU, MAX_REACH_PU, MIN_RAMP_PU, VREF_RANGE_PU
from dss_voltvar.values.devices import Ratings
from dss_voltvar.values.settings import RANGE_B_PU, Form

from .slopes import Slopes
from .twin import Weights, tensor

# The rows of the variables; each has one column per curve. Pairs are the low- and high-voltage side.
VREF, MIDDLE, SLOPE = 0, 1, 2
DEADBAND, HEIGHT, RAMP = slice(3, 5), slice(5, 7), slice(7, 9)
_ROWS = 9
_VREF_HALF_RANGE_PU = (VREF_RANGE_PU[1] - VREF_RANGE_PU[0]) / 2


class CurveSpace:
    """Every point of the box is a feasible design, so the optimiser needs only bounds."""

    def __init__(self, form: Form, ratings: Ratings, group: Indices, slopes: Slopes) -> None:
        self.form, self.group, self.slopes = form, group, slopes
        count = group.max() + 1
        # A group is held to its least rating, but an inverter with no vars at all just sits out.
        able = (ratings.inject_pu > 0) | (ratings.absorb_pu > 0)
        rating = np.full((2, count), max(ratings.inject_pu.max(), ratings.absorb_pu.max()))
        for side, values in enumerate((ratings.inject_pu, ratings.absorb_pu)):
            np.minimum.at(rating[side], group[able], values[able])
        self._able = tensor(able)
        self._rating = tensor(rating.min(axis=0) * np.ones((2, 1)) if form == "symmetric" else rating)
        self.lower, self.upper = np.zeros((_ROWS, count)), np.ones((_ROWS, count))
        self.lower[VREF], self.lower[SLOPE], self.upper[SLOPE] = -1, slopes.lower, slopes.upper
        self.lower[MIDDLE], self.upper[MIDDLE] = (-1, 1) if form == "offset" else (0, 0)
        self._kva = ratings.kva

    def per_curve(self, values: Array) -> Array:
        """The kVA-weighted mean of each group."""
        return np.bincount(self.group, values * self._kva) / np.bincount(self.group, self._kva)

    def through(self, v_pu: Array, q_pu: Array) -> Array:
        """Steep, tall curves with no deadband, so that each inverter is on a ramp near (v, q)."""
        variables = np.zeros_like(self.lower)
        variables[VREF] = (self.per_curve(v_pu) - 1) / _VREF_HALF_RANGE_PU
        variables[MIDDLE] = self.per_curve(q_pu) / np.maximum(self._rating.numpy().max(axis=0), 1e-9)
        variables[HEIGHT] = 1
        return variables.clip(self.lower, self.upper)

    def __call__(self, variables: Tensor) -> tuple[Weights, Tensor | float]:
        """Each inverter's weights, and a penalty that the slope limits may carry."""
        deadband, height, ramp = (
            variables[rows][:1].expand(2, -1) if self.form == "symmetric" else variables[rows]
            for rows in (DEADBAND, HEIGHT, RAMP)
        )
        steepest, penalty = self.slopes(variables[SLOPE])
        deadband = MAX_DEADBAND_PU * deadband
        widest = MAX_REACH_PU - deadband
        tallest = steepest * widest
        centre = _VREF_HALF_RANGE_PU * variables[VREF]
        u2, u3 = centre - deadband[0], centre + deadband[1]
        # An offset must be gone by the edge of Range B, so that no curve pushes a bad voltage further out.
        room = torch.stack([u2 + 1 - RANGE_B_PU[0], RANGE_B_PU[1] - 1 - u3]).clamp(min=1e-9)
        # Where that is nearer than the narrowest ramp, the ramp must overshoot zero.
        overshoot = (MIN_RAMP_PU / room - 1).clamp(min=1e-9)
        undone = torch.minimum(steepest * room, self._rating / overshoot)
        inject, absorb = torch.minimum(self._rating, undone.flip(0))
        middle = variables[MIDDLE] * torch.where(variables[MIDDLE] > 0, inject, absorb)
        head_start = torch.stack([middle, -middle])
        offset, most = torch.relu(-head_start), torch.minimum(self._rating - head_start, tallest)
        least = torch.minimum(offset * (1 + overshoot), most)
        rise = least + height * (most - least)
        narrowest = (rise / steepest).clamp(min=MIN_RAMP_PU)
        widest = torch.minimum(widest, room * (rise + 1e-12) / (offset + 1e-24)).maximum(narrowest)
        width = narrowest + ramp * (widest - narrowest)
        slope = rise / width
        parts = torch.stack([u2 - width[0], u2, u3, u3 + width[1], slope[0], slope[1], middle])
        each = parts[:, torch.tensor(self.group)]
        return Weights(*each[:4], *(self._able * each[4:])), penalty
