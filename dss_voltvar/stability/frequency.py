"""The circle criterion for loops with several response times, or too many inverters to factorise.

A channel is one kind of output, vars or watts, of all inverters. With each channel's filter g(z), the gain
is the largest eigenvalue of −Herm(M(z)) over |z| = 1, where block (c, d) of M is

    M_cd = w_c·√slope_c · A_d · g_d(z)·√slope_d / w_d.

A multiplier Z = 1 − lead/z, with 0 ≤ lead < 1, puts g·Z/Re(Z) in the place of g: see docs/stability.md.
That eigenvalue is convex in the filters' values, so it is bounded at corners that enclose them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise

import numpy as np
from threadpoolctl import threadpool_limits

from dss_voltvar.basics.arrays import Array
from dss_voltvar.grid.sensitivity import Sensitivity

from .lanczos import top_bound

#: Up to this many outputs, all eigenvalues are computed.
_SMALL = 128


@dataclass(frozen=True, eq=False)
class Channel:
    #: The voltages' answer to this output.
    sensitivity: Sensitivity
    slope: Array  # (N,)
    gamma: Array  # (N,)
    #: Any positive number keeps the proof; a good one makes the bound tight.
    weight: float = 1.0


def corners(gammas: Array, arcs: int, lead: float) -> np.ndarray:
    """(corners, gammas): with their conjugates, they enclose all the filters' values at once, at every z.

    With z = (a + ib)/(a − ib), and (a, b) moving straight along each arc, the filters are one rational
    curve, which lies in the hull of its Bézier points. The arcs' ends lie between those, and are left out.
    """
    typical = np.exp(np.log(gammas / (2 - gammas)).mean())
    angles, found = np.linspace(0, np.pi / 2, arcs + 1), []
    for ends in pairwise(angles):
        a, b = np.cos(ends), typical * np.sin(ends)
        poles = [gamma * a + 1j * (2 - gamma) * b for gamma in gammas]
        below = [np.convolve(pole, pole.conj()).real for pole in poles]
        above = [
            reduce(np.convolve, [gamma * (a - 1j * b), poles[k].conj(), *below[:k], *below[k + 1 :]])
            for k, gamma in enumerate(gammas)
        ]
        if lead:
            real = (1 - lead) * np.convolve(a, a) + (1 + lead) * np.convolve(b, b)
            above = [np.convolve(each, real + 2j * lead * np.convolve(a, b)) for each in above]
            below.append(real)
        found.append((np.array(above) / reduce(np.convolve, below)).T[1:-1])
    return np.concatenate(found)


def response_bound(channels: Sequence[Channel], arcs: int, slack: float, lead: float = 0.0) -> float:
    """The gain, from above. `slack` is the share of the spectrum's width that a large loop may add."""
    gammas, which = np.unique([channel.gamma for channel in channels], return_inverse=True)
    filters = corners(gammas, arcs, lead)[:, which.reshape(len(channels), -1)]  # (corners, channels, N)
    left = np.array([channel.weight * np.sqrt(channel.slope) for channel in channels])
    right = filters * np.array([np.sqrt(channel.slope) / channel.weight for channel in channels])
    if left.size <= _SMALL:
        answers = np.hstack([channel.sensitivity.dense() for channel in channels])
        loops = left.reshape(-1, 1) * np.tile(answers, (len(channels), 1)) * right.reshape(len(right), 1, -1)
        return max(float(np.linalg.eigvalsh(-(loops + loops.conj().swapaxes(1, 2)) / 2).max()), 0.0)

    left, right = left.astype(np.float32), right.astype(np.complex64)

    def hermitian(u: np.ndarray) -> np.ndarray:
        u = u.view(np.complex64).reshape(right.shape)
        sent, heard = right * u, (left * u).sum(axis=1)
        volts = sum(_on_complex(c.sensitivity.apply, sent[:, k]) for k, c in enumerate(channels))
        back = np.stack([_on_complex(channel.sensitivity.pull, heard) for channel in channels], axis=1)
        image = -0.5 * (left * np.expand_dims(volts, 1) + right.conj() * back)
        return image.reshape(len(u), -1).view(np.float32)

    # Thin products gain nothing from threads, and lose much while the engines have the cores.
    with threadpool_limits(1, user_api="blas"):
        return max(top_bound(hermitian, (len(right), 2 * left.size), slack), 0.0)


def _on_complex(product: Callable[[np.ndarray], np.ndarray], rows: np.ndarray) -> np.ndarray:
    real, imaginary = np.split(product(np.concatenate([rows.real, rows.imag])), 2)
    return real + 1j * imaginary
