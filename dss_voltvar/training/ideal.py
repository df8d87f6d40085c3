"""The ideal dispatch: each step's kvar chosen freely within ratings, on the same linear model."""

import torch
from torch import Tensor

from dss_voltvar.values.devices import Ratings

from .twin import Objective, Twin, tensor

_MAX_ITERATIONS = 1000
_CHECK_EVERY = 25
_TOLERANCE = 2e-4


def ideal_dispatch(twin: Twin, objective: Objective, ratings: Ratings) -> Tensor:
    """The q of least objective, by accelerated projected gradient descent from the twin's present q."""
    low, high = -tensor(ratings.absorb_pu, twin.dtype), tensor(ratings.inject_pu, twin.dtype)
    if twin.limit is not None:
        low, high = low.maximum(-twin.limit), high.minimum(twin.limit)
    # A step in pu of kVA moves voltages in proportion to kVA, so small inverters take longer ones.
    metric = tensor((ratings.kva / ratings.kva.mean()) ** -1.0, twin.dtype)

    def value_of(q: Tensor) -> Tensor:
        return objective(q, twin.taps(q))

    q = ahead = twin.q.clamp(low, high)
    value = checked = value_of(q).item()
    rate, run = float(len(q)) / max(value, 1e-12), 0
    for iteration in range(1, _MAX_ITERATIONS + 1):
        at = ahead.detach().requires_grad_()
        start = value_of(at)
        (gradient,) = torch.autograd.grad(start, at)
        for _ in range(50):
            after = (ahead - rate * metric * gradient).clamp(low, high)
            move, reached = after - ahead, value_of(after).item()
            if (
                reached
                <= start.item() + (move * (gradient + move / (2 * rate * metric))).sum().item() + 1e-7 * value
            ):
                break
            rate /= 2
        run = 0 if reached > value else run + 1  # momentum starts afresh when it overshoots
        q, ahead, value, rate = after, after + run / (run + 3) * (after - q), reached, 1.05 * rate
        if iteration % _CHECK_EVERY == 0:
            if twin.find_stops(q):
                ahead, value, run = q, value_of(q).item(), 0
            if abs(checked - value) <= _TOLERANCE * value:
                break
            checked = value
    return q
