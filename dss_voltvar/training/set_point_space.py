"""The settings of regulators and capacitors as design variables.

| Block        | Shape      | Meaning                                                                    |
| set_point    | (gangs, 2) | the change of Vreg, forwards and in reverse, in volts on the 120 V base    |
| compensation | (gangs, 4) | the changes of R and X, likewise                                           |
| thresholds   | (banks, 2) | notches by which both thresholds move, and by which an override widens     |

Both edges of a band always move together, so none gets narrower. Thresholds in volts first follow the voltage
that the regulators' changes bring to their bank, which keeps it switching as the twin assumes. Their block
adds to that, and is searched notch by notch, since it has no gradient.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.sparse.csgraph import connected_components
from torch import Tensor

from dss_voltvar.basics.arrays import Array, Indices
from dss_voltvar.designs.set_points import kept_devices
from dss_voltvar.grid.devices import RELAY_BASE_V, Capacitor, relay_scale
from dss_voltvar.grid.model import GridModel, SlowControls
from dss_voltvar.simulation.devices import (
    Tuning,
    can_regulate,
    in_reverse,
    own_settings,
    relay_scales,
    relay_terms,
    undoing,
    volts_per_tap,
)

from .variables import Box, Range, Variables, as_tensors, tensor

#: On the 120 V base: how far set points may move, the most compensation that controls take, and the steps in
#: which they take Vreg, R and X.
_MAX_SHIFT_V, _MAX_COMPENSATION_V, _STEPS_V = 0.08 * RELAY_BASE_V, 24.0, np.array([0.1, 1, 1] * 2)
#: Two regulators are ganged if each moves the other's relay by this share of its own.
_GANGED = 0.5
#: Settings for a direction of power that is rarer than this cannot be judged.
_RARE = 0.02
#: A notch is so many volts on the 120 V base, or this share of the gap between thresholds in kvar or A.
_NOTCH_V, _GAP_NOTCH = 0.5, 0.1
_MAX_NOTCHES = 16


def _gangs(slow: SlowControls) -> Indices:
    """Regulators in parallel, or on one mechanism, would pull against each other if set apart."""
    per_tap = np.abs(volts_per_tap(slow))
    felt = per_tap >= _GANGED * np.maximum(np.diag(per_tap)[:, None], 1e-9)
    return (
        connected_components(felt & felt.T, directed=False)[1].astype(int)
        if len(felt)
        else np.zeros(0, dtype=int)
    )


def _alike(capacitors: tuple[Capacitor, ...]) -> Indices:
    """Controls that are set alike, such as the three phases of a bank, stay so."""
    kinds = [(bank.kind, bank.on, bank.off, bank.override_v) for bank in capacitors]
    return np.array([list(dict.fromkeys(kinds)).index(kind) for kind in kinds], dtype=int)


def _notches(bank: Capacitor) -> tuple[float, float]:
    notch_v = _NOTCH_V * relay_scale(bank.nominal_v)
    gap = max(float(f"{_GAP_NOTCH * abs(bank.on - bank.off):.1g}"), 0.1)
    return {"voltage": notch_v, "other": 0.0}.get(bank.kind, gap), notch_v * bool(bank.override_v)


def _acting(model: GridModel) -> np.ndarray:
    """(Kr, 6): the settings that a regulator acts on, often enough to be judged."""
    slow, acting = model.slow, []
    per_r, _, mode = relay_terms(slow, model.scenarios.signal)
    for k, r in enumerate(slow.regulators):
        forwards = (mode[:, k] > 0.5).mean() > _RARE
        backwards = (mode[:, k] < -0.5).mean() > _RARE and r.on_reverse == "cogen"
        # The engines use reverse compensation only while a forward one is set, so that must not flip.
        compensates = per_r[:, k].any() and not (r.z_v or r.reverse_z_v)
        forward_drop = compensates and forwards and not (r.reverse_r_v or r.reverse_x_v or backwards)
        reverse_drop = compensates and backwards and bool(r.r_v or r.x_v)
        acting.append([forwards, forward_drop, forward_drop, backwards, reverse_drop, reverse_drop])
    return np.array(acting, dtype=bool).reshape(-1, 6) & can_regulate(slow)[:, None]


def _drift(model: GridModel) -> Array:
    """(C, 2, Kr, 6): the mean change of the volts that a bank's control and override read, per setting."""
    slow, signal = model.slow, model.scenarios.signal
    count, banks, reverse = len(slow.regulators), len(slow.capacitors), in_reverse(slow, signal)
    per_r, per_x, _ = relay_terms(slow, signal)
    terms = np.dstack([-np.ones_like(per_r), per_r, per_x])
    push_v = np.dstack([terms * ~reverse[..., None], terms * reverse[..., None]]).mean(axis=0)
    per_push = slow.signal_per_step[count : count + 2 * banks, :count] @ undoing(slow, can_regulate(slow))
    in_volts = np.reshape([(bank.kind == "voltage", True) for bank in slow.capacitors], (-1, 2, 1))
    return (in_volts * per_push.reshape(2, banks, count).transpose(1, 0, 2))[..., None] * push_v


@dataclass(frozen=True, eq=False)
class SetPointSpace:
    slow: SlowControls
    #: The row of each regulator, and of each capacitor, in the blocks.
    gang: Indices
    bank: Indices
    box: Box
    drift: Array

    @classmethod
    def of(cls, model: GridModel, keep: tuple[str, ...] = ()) -> "SetPointSpace":
        slow, count = model.slow, len(model.slow.regulators)
        gang, bank, kept = (
            _gangs(slow),
            _alike(slow.capacitors),
            kept_devices(slow.regulators, slow.capacitors, keep),
        )
        # A bank that must stay does not hold back others that happen to be set like it.
        bank = np.unique(2 * bank + kept[count:], return_inverse=True)[1]
        own, is_level = own_settings(slow) / relay_scales(slow)[:, None], np.arange(6) % 3 == 0
        down = np.where(is_level, _MAX_SHIFT_V, np.maximum(own, 0))
        up = np.where(is_level, _MAX_SHIFT_V, np.maximum(_MAX_COMPENSATION_V - own, 0))
        free = _acting(model) & ~kept[:count, None]
        down, up = (_least(room * free, gang) for room in (down, up))
        notches = np.reshape([_notches(capacitor) for capacitor in slow.capacitors], (-1, 2))
        reach = _least(_MAX_NOTCHES * ((notches > 0) & ~kept[count:, None]), bank)
        unit_v = 2 / np.sqrt(len(model.inverters))
        box = {
            "set_point": Range(-down[:, is_level], up[:, is_level], unit_v),
            "compensation": Range(-down[:, ~is_level], up[:, ~is_level], 4 * unit_v, is_coarse=True),
            "thresholds": Range(-reach, reach),
        }
        return cls(slow, gang, bank, box, _drift(model))

    def unchanged(self) -> dict[str, Array]:
        return {name: np.zeros(limits.lower.shape) for name, limits in self.box.items()}

    def is_free(self, name: str) -> bool:
        return bool((self.box[name].upper > self.box[name].lower).any())

    def holding(self, name: str, values: Array | float, held: np.ndarray | bool = True) -> "SetPointSpace":
        """With some numbers of a block kept at these values."""
        old = self.box[name]
        new = replace(old, lower=np.where(held, values, old.lower), upper=np.where(held, values, old.upper))
        return replace(self, box={**self.box, name: new})

    def __call__(self, variables: Mapping[str, Tensor]) -> Tensor:
        """`Tuning.regulators`, before it is rounded."""
        level, drop = variables["set_point"], variables["compensation"]
        changes_v = torch.cat([level[:, :1], drop[:, :2], level[:, 1:], drop[:, 2:]], dim=1)
        return changes_v[torch.from_numpy(self.gang)] * tensor(relay_scales(self.slow)[:, None])

    def entered(self, variables: Variables) -> Variables:
        """At the values that `tuning` rounds them to."""
        first = np.unique(self.gang, return_index=True)[1]
        changes_v = (self.tuning(variables).regulators / relay_scales(self.slow)[:, None])[first]
        return {**variables, "set_point": changes_v[:, ::3], "compensation": changes_v[:, [1, 2, 4, 5]]}

    def tuning(self, variables: Variables) -> Tuning:
        """In the steps in which a technician enters them."""
        own, step = own_settings(self.slow), relay_scales(self.slow)[:, None] * _STEPS_V
        change = self(as_tensors(variables)).numpy()
        change = np.where(
            np.abs(change) < step / 2, 0, (np.rint((own + change) / step) * step - own).round(9)
        )
        notches = np.reshape([_notches(capacitor) for capacitor in self.slow.capacitors], (-1, 2))
        following = np.einsum("cjrs,rs->cj", self.drift, change) / np.maximum(notches, 1e-9)
        alike = self.bank[:, None] == self.bank
        moved = (alike @ following / alike.sum(axis=1)[:, None]).round() + variables["thresholds"][self.bank]
        free = self.box["thresholds"].upper[self.bank] > 0
        return Tuning(change, free * moved * notches)


def _least(values: Array, row: Indices) -> Array:
    return (
        np.reshape([values[row == each].min(axis=0) for each in np.unique(row)], (-1, values.shape[1])) * 1.0
    )
