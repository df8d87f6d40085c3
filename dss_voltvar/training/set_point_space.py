"""The settings of regulators and capacitors as design variables.

| Block        | Shape      | Meaning                                                                    |
| set_point    | (gangs, 2) | the change of Vreg in volts, forwards and in reverse                       |
| compensation | (gangs, 4) | the changes of R and X in volts, forwards and in reverse                   |
| thresholds   | (banks, 2) | notches by which both thresholds move, and by which an override widens     |

Both edges of a band always move together, so none gets narrower. Thresholds in volts first follow the voltage
that the regulators' changes bring to their bank, which keeps it switching as the twin assumes. Their block
adds to that, and is searched notch by notch, since it has no gradient.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import torch
from scipy.sparse.csgraph import connected_components
from torch import Tensor

from dss_voltvar.basics.arrays import Array, Indices
from dss_voltvar.designs.set_points import SetPoint, Setting, kept_devices
from dss_voltvar.grid.devices import Capacitor, Regulator
from dss_voltvar.grid.model import GridModel, SlowControls

from .devices import Tuning, can_regulate, in_reverse, relay_terms, volts_per_tap
from .taps import undoing
from .variables import Box, Range, Variables, as_tensors

_REGULATOR_SETTINGS: tuple[Setting, ...] = ("Vreg", "R", "X", "revVreg", "revR", "revX")
#: Set points move by at most this share, and controls take compensation of up to 24 V in 120.
_MAX_SHIFT, _MAX_COMPENSATION = 0.08, 0.2
#: Two regulators are ganged if each moves the other's relay by this share of its own.
_GANGED = 0.5
#: Settings for a direction of power that is rarer than this cannot be judged.
_RARE = 0.02
#: A notch is this share of a threshold in volts (0.5 V in 120), or of the gap between those in kvar or A.
_VOLT_NOTCH, _GAP_NOTCH = 0.5 / 120, 0.1
_MAX_NOTCHES = 16


def _own_settings(regulator: Regulator) -> tuple[float, ...]:
    r = regulator
    return r.set_point_v, r.r_v, r.x_v, r.reverse_set_point_v, r.reverse_r_v, r.reverse_x_v


def _gangs(slow: SlowControls) -> Indices:
    """Regulators in parallel, or on one mechanism, would pull against each other if set apart."""
    per_tap = np.abs(volts_per_tap(slow))
    felt = per_tap >= _GANGED * np.maximum(np.diag(per_tap)[:, None], 1e-9)
    return connected_components(felt & felt.T, directed=False)[1] if len(felt) else np.zeros(0, dtype=int)


def _alike(capacitors: tuple[Capacitor, ...]) -> Indices:
    """Controls that are set alike, such as the three phases of a bank, stay so."""
    kinds = [(bank.kind, bank.on, bank.off, bank.override_v) for bank in capacitors]
    return np.array([list(dict.fromkeys(kinds)).index(kind) for kind in kinds], dtype=int)


def _notches(bank: Capacitor) -> tuple[float, float]:
    def plain(size: float) -> float:
        return max(float(f"{size:.1g}"), 0.1)

    gap = _VOLT_NOTCH * bank.on if bank.kind == "voltage" else _GAP_NOTCH * abs(bank.on - bank.off)
    return plain(gap) * (bank.kind != "other"), plain(
        _VOLT_NOTCH * bank.override_v[0]
    ) if bank.override_v else 0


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
    per_push = slow.signal_per_step[count : count + 2 * banks, :count] @ undoing(
        volts_per_tap(slow), can_regulate(slow)
    )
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
        own = np.reshape([_own_settings(regulator) for regulator in slow.regulators], (-1, 6))
        level, is_level = own[:, :1], np.arange(6) % 3 == 0
        down = np.where(is_level, _MAX_SHIFT * level, np.maximum(own, 0))
        up = np.where(is_level, _MAX_SHIFT * level, np.maximum(_MAX_COMPENSATION * level - own, 0))
        free = _acting(model) & ~kept[:count, None]
        down, up = (_least(room * free, gang) for room in (down, up))
        notches = np.reshape([_notches(capacitor) for capacitor in slow.capacitors], (-1, 2))
        reach = _least(_MAX_NOTCHES * ((notches > 0) & ~kept[count:, None]), bank)
        unit_v = 2 / np.sqrt(len(model.inverters))
        box = {
            "set_point": Range(-down[:, is_level], up[:, is_level], unit_v),
            "compensation": Range(-down[:, ~is_level], up[:, ~is_level], 4 * unit_v),
            "thresholds": Range(-reach, reach),
        }
        return cls(slow, gang, bank, box, _drift(model))

    def unchanged(self) -> dict[str, Array]:
        return {name: np.zeros(limits.lower.shape) for name, limits in self.box.items()}

    def is_free(self, name: str) -> bool:
        return bool((self.box[name].upper > self.box[name].lower).any())

    def __call__(self, variables: Mapping[str, Tensor]) -> Tensor:
        """`Tuning.regulators`, before it is rounded."""
        level, drop = variables["set_point"], variables["compensation"]
        return torch.cat([level[:, :1], drop[:, :2], level[:, 1:], drop[:, 2:]], dim=1)[
            torch.tensor(self.gang)
        ]

    def tuning(self, variables: Variables) -> Tuning:
        """In steps of 0.1 V, as a technician enters them."""
        own = np.reshape([_own_settings(regulator) for regulator in self.slow.regulators], (-1, 6))
        change = self(as_tensors(variables)).numpy().round(1)
        notches = np.reshape([_notches(capacitor) for capacitor in self.slow.capacitors], (-1, 2))
        following = np.einsum("cjrs,rs->cj", self.drift, change) / np.maximum(notches, 1e-9)
        alike = self.bank[:, None] == self.bank
        moved = (alike @ following / alike.sum(axis=1)[:, None]).round() + variables["thresholds"][self.bank]
        free = self.box["thresholds"].upper[self.bank] > 0
        return Tuning(np.where(change, (own + change).round(1) - own, 0), free * moved * notches)


def _least(values: Array, row: Indices) -> Array:
    return (
        np.reshape([values[row == each].min(axis=0) for each in np.unique(row)], (-1, values.shape[1])) * 1.0
    )


def set_points_of(slow: SlowControls, tuning: Tuning) -> tuple[SetPoint, ...]:
    """Old beside new for every device: its main settings, and any other that is set or changes."""

    def listed() -> Iterator[tuple[str, Setting, float, float, str]]:
        for regulator, changes in zip(slow.regulators, tuning.regulators.tolist(), strict=True):
            for k, (setting, old) in enumerate(
                zip(_REGULATOR_SETTINGS, _own_settings(regulator), strict=True)
            ):
                if k == 0 or changes[k] or (old and (k < 3 or regulator.on_reverse)):
                    yield regulator.name, setting, old, changes[k], "V"
        shifts = np.column_stack([tuning.capacitors[:, 0], tuning.override_shifts_v]).tolist()
        for bank, (shift, low_shift, high_shift) in zip(slow.capacitors, shifts, strict=True):
            if unit := {"voltage": "V", "kvar": "kvar", "current": "A"}.get(bank.kind):
                yield bank.control, "ONsetting", bank.on, shift, unit
                yield bank.control, "OFFsetting", bank.off, shift, unit
            if bank.override_v:
                yield bank.control, "Vmin", bank.override_v[0], low_shift, "V"
                yield bank.control, "Vmax", bank.override_v[1], high_shift, "V"

    return tuple(
        SetPoint(device, setting, old, round(old + change, 6) + 0.0 if change else old, unit)
        for device, setting, old, change, unit in listed()
    )
