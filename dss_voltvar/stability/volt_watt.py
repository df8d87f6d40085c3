"""The loop that volt-watt closes through R, beside that of Volt/VAR through X."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.grid.devices import VoltWatt
from dss_voltvar.grid.sensitivity import MAX_DENSE, Sensitivity

from .frequency import Channel, response_bound

#: Arcs and slack for `response_bound`, and multiples of a first guess at the watts' weight to choose from.
_FINE, _COARSE = (4, 0.004, (1.0, 1.5, 2.25)), (3, 0.015, (1.25,))


@dataclass(frozen=True, eq=False)
class WattLoop:
    #: (N,): the steepest change of each inverter's power, in kW per pu.
    beta: Array
    response_time_s: Array
    #: Whether no inverter gives more as its voltage rises, which the circle criterion needs.
    falls: bool

    @classmethod
    def of(cls, curves: Sequence[VoltWatt | None], most_kw: Array, is_on: np.ndarray) -> "WattLoop | None":
        """None if no inverter that gives power has a volt-watt function."""
        beta, times_s, falls = np.zeros(len(most_kw)), np.zeros(len(most_kw)), True
        for n, curve in enumerate(curves):
            if curve is None or not is_on[n]:
                continue
            slopes = _slopes(curve.v_pu, curve.p_pu)
            if curve.charging:
                slopes = np.append(slopes, -_slopes(*curve.charging))
            beta[n] = np.abs(slopes).max(initial=0) * (most_kw[n] if curve.base_kw is None else curve.base_kw)
            times_s[n], falls = curve.response_time_s, falls and bool((slopes <= 0).all())
        # The others' times do not matter, and each distinct one costs work.
        return cls(beta, np.where(beta > 0, times_s, times_s[beta.argmax()]), falls) if beta.any() else None

    def _channel(self, r: Sensitivity, period_s: float, weight: float = 1.0) -> Channel:
        return Channel(r, self.beta, 1 - 0.1 ** (period_s / np.maximum(self.response_time_s, 1e-9)), weight)

    def _lead(self, period_s: float) -> float:
        """Any from 0 to 1 keeps the proof. This undoes most of the lag that the phases' coupling acts on."""
        return float(0.1 ** (2 * period_s / max(self.response_time_s.max(), 1e-9)))

    @property
    def _effort(self) -> tuple[int, float, tuple[float, ...]]:
        return _FINE if len(self.beta) <= MAX_DENSE else _COARSE

    def alone_gain(self, r: Sensitivity, period_s: float) -> float:
        (arcs, slack, _), lead = self._effort, self._lead(period_s)
        return response_bound([self._channel(r, period_s)], 2 * arcs, slack, lead) if self.falls else np.inf

    def response_gain(
        self, alpha: Array, xs: Sequence[Sensitivity], r: Sensitivity, gamma: float, period_s: float
    ) -> float:
        """The circle criterion for both functions, at the worst of several X."""
        if not self.falls:
            return np.inf
        arcs, slack, factors = self._effort

        def gain(x: Sensitivity, weight: float) -> float:
            vars_ = Channel(x, alpha, np.full(len(alpha), gamma))
            return response_bound(
                [vars_, self._channel(r, period_s, weight)], arcs, slack, self._lead(period_s)
            )

        # If R were X times this weight squared, M would be symmetric.
        rise, reactive_rise = (abs(self.beta @ each.apply(self.beta)) + 1e-30 for each in (r, xs[0]))
        guess = float(np.clip(np.sqrt(rise / reactive_rise), 0.05, 20))
        first, weight = min((gain(xs[0], guess * factor), guess * factor) for factor in factors)
        return max([first, *(gain(x, weight) for x in xs[1:])])


def _slopes(v_pu: Sequence[float], p_pu: Sequence[float]) -> Array:
    return np.diff(p_pu) / np.maximum(np.diff(v_pu), 1e-9)
