"""Lets a few days of a feeder's model stand for all of them, so that many feeders fit in one design."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from dss_voltvar.basics.arrays import Array, Indices
from dss_voltvar.grid.model import GridModel, Operation

from .sampling import condensed, nearest, representatives

#: So many days are kept, of which at most so many for being hard.
FEW_DAYS, _HARD_DAYS = 12, 7


def _hardness(runs: Sequence[Operation], limits_pu: tuple[float, float], days: int) -> Iterator[Array]:
    """(days,) each: ways in which a day can be hard, the most telling first."""

    def daily(values: Array) -> Array:
        return values.reshape(days, values.size // days)

    outside = [daily(abs(r.v_service_pu - r.v_service_pu.clip(*limits_pu))).sum(axis=1) for r in runs]
    loading = [daily(run.loading_pu).max(axis=1, initial=0) for run in runs]
    voltage = daily(runs[-1].v_service_pu)
    yield from (voltage.max(axis=1), -voltage.min(axis=1), loading[-1], outside[-1])
    for earlier in reversed(range(len(runs) - 1)):
        yield (outside[-1] - outside[earlier]).clip(0)
        yield (loading[-1] - loading[earlier]).clip(0) * (loading[-1] > 1)
    voltage = daily(runs[0].v_service_pu)
    yield from (voltage.max(axis=1), -voltage.min(axis=1))


def few_days(
    model: GridModel, runs: Sequence[Operation], limits_pu: tuple[float, float]
) -> tuple[GridModel, Indices]:
    """The model on its hardest and some typical days, and the places of their steps in the whole.

    `runs` are on the model's steps, and the last has the curves that are most like those wanted. Each step
    that is dropped gives its weight to the one that is most like it.
    """
    days, weights, none = len(model.timeline.days), model.step_weights, model.scenarios
    if days <= FEW_DAYS:
        return model, np.arange(len(weights))
    figures = _hardness([none, *runs], limits_pu, days)
    hard = list(dict.fromkeys(int(figure.argmax()) for figure in figures if np.ptp(figure)))[:_HARD_DAYS]
    parts = none.v_service_pu, none.p_kw / model.ratings.kva, none.loss_kw[:, None]
    features = condensed(np.hstack([p / max(np.sqrt(p.var(axis=0).sum()), 1e-12) for p in parts]))
    others = np.setdiff1d(np.arange(days), hard)
    profiles, counts = features.reshape(days, -1)[others], weights.reshape(days, -1).sum(axis=1)[others]
    typical = others[representatives(condensed(profiles), counts, FEW_DAYS - len(hard))]
    places = np.union1d(hard, typical).astype(int)
    steps = model.timeline.steps_of(places)
    stand_in = nearest(features, features[steps])
    stand_in[steps] = np.arange(len(steps))
    return replace(model.on_days(places), weights=np.bincount(stand_in, weights).astype(float)), steps
