"""The feeder's half of the `fleet` certificate: step 3 of its proof in docs/stability.md.

Scaled by √α, vars w and curtailed watts p move the voltages by y = M·w + S·p. The gain is at most G if

    (r² − c²)·‖y‖² − 2·c·G·wᵀy  ≤  G²·Σ (w² + η·d²/κ)/(1 + η·κ)

for every w and p, at every operating point. Any disc (c, r) of `disc.py` and any η > 0 keep the proof.
So a search picks them, by trying all on the directions that have done most harm so far, and a separate step
proves the inequality for the ones picked.
"""

import logging
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from threadpoolctl import threadpool_limits

from dss_voltvar.basics.arrays import Array, Indices
from dss_voltvar.designs.rules import FleetProof
from dss_voltvar.grid.sensitivity import MAX_DENSE, Sensitivity

from .disc import CENTRES, ladder
from .lanczos import allowance, top_bound, top_vector

_LOG = logging.getLogger(__name__)

#: Choices of η. The best is near R/X.
_SPLITS = np.geomspace(0.01, 300, 37).round(4)
#: Up to this size, all eigenvalues cost less than iterating for one.
_SMALL = 100
#: The search ends when no direction needs this share more gain. The proof is tried that much higher.
_TOLERANCE = 5e-4
_MAX_TRIES_PER_POINT = 30
_STEPS, _RESIDUAL = 40, 0.01
#: For `top_bound`. The gain of a large feeder comes out one or two per cent too high.
_LARGE_SLACK, _LEAST_ROOM = 0.02, 0.1


@dataclass(frozen=True, eq=False)
class Fleet:
    """Inverters with slopes `alpha` (N,) in kvar per pu, which give up at most `kappa` (N,) kW per kvar."""

    alpha: Array
    xs: Sequence[Sensitivity]
    r: Sensitivity
    kappa: Array

    @cached_property
    def _curtailing(self) -> Indices:
        return np.flatnonzero(self.kappa * self.alpha)

    @property
    def _size(self) -> int:
        return len(self.alpha) + len(self._curtailing)

    @property
    def _is_large(self) -> bool:
        return len(self.alpha) > MAX_DENSE

    def _outputs(self, split: float, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """w, and p for those that curtail, from coordinates in which the right-hand side is G²·‖u‖²."""
        count, stretch = len(self.alpha), np.sqrt(1 + split * self.kappa)
        per_watt = (stretch * np.sqrt(self.kappa / split))[self._curtailing]
        return u[..., :count] * stretch.astype(u.dtype), u[..., count:] * per_watt.astype(u.dtype)

    def _volts(self, x: Sensitivity, w: np.ndarray, p: np.ndarray) -> np.ndarray:
        root = np.sqrt(self.alpha).astype(w.dtype)
        if not p.size:
            return root * x.apply(root * w)
        watts = np.zeros_like(w)
        watts[..., self._curtailing] = p
        return root * (x.apply(root * w) + self.r.apply(root * watts))

    def _form(self, x: Sensitivity, proof: FleetProof, u: np.ndarray) -> np.ndarray:
        """The left-hand side over G², as a symmetric operator on rows. No eigenvalue may be above 1."""
        w, p = self._outputs(proof.split, u)
        y, root = self._volts(x, w, p) / proof.gain, np.sqrt(self.alpha).astype(u.dtype)
        back = root * ((proof.radius**2 - proof.centre**2) * y - proof.centre * w) / proof.gain
        parts = [root * x.pull(back) - proof.centre * y]
        if p.size:
            parts.append((root * self.r.pull(back))[..., self._curtailing])
        return np.concatenate(self._outputs(proof.split, np.concatenate(parts, axis=-1)), axis=-1)

    def _worst_direction(self, x: Sensitivity, proof: FleetProof) -> tuple[Array, Array]:
        form = partial(self._form, x, proof)
        if self._size <= _SMALL:
            return self._outputs(proof.split, np.linalg.eigh(form(np.eye(self._size)))[1][:, -1])
        start = np.random.default_rng(0).standard_normal(self._size).astype("f" if self._is_large else "d")
        return self._outputs(proof.split, top_vector(form, start, _STEPS, _RESIDUAL).astype(float))

    def _top(self, x: Sensitivity, proof: FleetProof) -> float:
        """A bound on the form's eigenvalues, or 1 if that is more."""
        if self._is_large:
            return max(1.0, top_bound(partial(self._form, x, proof), (1, self._size), _LARGE_SLACK))
        matrix = self._form(x, proof, identity := np.eye(self._size))
        try:
            np.linalg.cholesky((1 - 1e-9) * identity - matrix)
        except np.linalg.LinAlgError:
            return max(1.0, float(np.linalg.eigvalsh(matrix)[-1]) + 1e-9)
        return 1.0

    def _searched(self, radii: Array) -> FleetProof:
        splits = _SPLITS if len(self._curtailing) else np.ones(1)
        centre, spread = CENTRES[:, None], (radii**2 - CENTRES**2)[:, None]
        kappa = self.kappa[self._curtailing]
        weights = splits[:, None] / (1 + splits[:, None] * kappa)
        # A large feeder's proof adds a share of the spectrum's width, so the search leaves room for that.
        width = 1 + centre**2 / spread * (1 + splits * kappa.max(initial=0))
        room = np.maximum(1 - self._is_large * allowance(_LARGE_SLACK) * width, _LEAST_ROOM)

        def needs(x: Sensitivity, w: Array, p: Array) -> Array:
            """(centres, splits): the least G with which the inequality holds in this direction."""
            y, short = self._volts(x, w, p), w[self._curtailing]
            length = w @ w + weights @ (p**2 / kappa - kappa * short**2)
            along = centre * (w @ y)
            return (np.sqrt(along**2 + room * length * spread * (y @ y)) - along) / (room * length)

        rng = np.random.default_rng(0)
        w = rng.uniform(1, 2, len(self.alpha)) * np.sqrt(self.alpha / self.alpha.max())
        p = rng.uniform(0.5, 1, len(kappa)) * kappa * w[self._curtailing]
        first = [np.where(room > _LEAST_ROOM, needs(x, w, p), np.inf) for x in self.xs]
        waiting = sorted(range(len(first)), key=lambda point: -first[point].min())
        gains, cleared = np.max(first, axis=0), 0
        for _ in range(_MAX_TRIES_PER_POINT * len(waiting)):
            c, s = best = np.unravel_index(gains.argmin(), gains.shape)
            proof = FleetProof(float(gains[best]), float(CENTRES[c]), float(radii[c]), float(splits[s]))
            if not proof.gain:  # a random direction moves no voltage, so none does
                break
            x = self.xs[waiting[0]]
            found = needs(x, *self._worst_direction(x, proof))
            if found[best] > proof.gain * (1 + _TOLERANCE):
                gains, cleared = np.maximum(gains, found), 0
            else:
                waiting, cleared = [*waiting[1:], waiting[0]], cleared + 1
            if cleared == len(waiting):
                break
        else:
            _LOG.warning(
                "The search for the fleet certificate ran out, so its gain may be higher than need be."
            )
        return replace(proof, gain=proof.gain * (1 + 2 * _TOLERANCE))

    def estimate(self, gamma: float, delay: int) -> FleetProof:
        """What `proof` will almost surely give, in less time. It proves nothing."""
        radii = ladder(gamma, delay)
        if not self.alpha.any():
            return FleetProof(0.0, 0.0, float(radii[0]), 1.0)
        with self._threads():
            return self._searched(radii)

    def proof(self, gamma: float, delay: int) -> FleetProof:
        """For inverters that cover up to the share `gamma` of their way, up to `delay` updates late."""
        found = self.estimate(gamma, delay)
        if not found.gain:
            return found
        # The left-hand side is convex in M and S, and 0 at 0. So t times the gain covers an eigenvalue of t.
        with self._threads():
            return replace(found, gain=found.gain * max(self._top(x, found) for x in self.xs))

    def _threads(self) -> AbstractContextManager[object]:
        # Thin products gain nothing from threads, and lose much while the engines have the cores.
        return threadpool_limits(1, user_api="blas") if self._size > _SMALL else nullcontext()
