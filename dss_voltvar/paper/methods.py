"""Sets the paper's two methods up on a model. Both give its symmetric curves, in one pass."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dss_voltvar.basics.errors import InputError
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.curves import MIN_RAMP_PU, Curves, symmetric_curves
from dss_voltvar.grid.model import GridModel
from dss_voltvar.simulation.linear import Linear
from dss_voltvar.stability.certificates import Loop
from dss_voltvar.stability.gains import loop_gain
from dss_voltvar.training.designer import Draft, as_given
from dss_voltvar.training.problem import Problem
from dss_voltvar.training.twin import Twin


def adam_curves(
    model: GridModel, settings: Settings, loop: Loop, on_epoch: Callable[[float, Curves], None] | None = None
) -> Curves:
    """Projected Adam. It needs a convex set, so the wider certificates get fixed weights w = kVA."""
    from .adam import train_paper

    kva, bound, budget = model.ratings.kva, loop.bound() + 1e-15, 1 - settings.margin
    weights = np.ones_like(kva) if settings.stability == "paper" else kva
    alpha = budget * weights / (bound @ weights)
    rating_pu = np.minimum(loop.usable.inject_pu, loop.usable.absorb_pu)
    if settings.stability in ("response", "fleet"):
        # Curves that reach as far as they may, so that curtailment counts.
        ones, ramp_pu = np.ones_like(kva), rating_pu * kva / alpha
        alpha *= loop.budget(symmetric_curves(ones, 0 * ones, ramp_pu, rating_pu), settings) / budget
    # On a stiff bus the standard's narrowest ramp binds long before stability does.
    alpha = np.minimum(alpha, rating_pu * kva / MIN_RAMP_PU)
    columns = alpha[:, None] * bound / budget if settings.stability == "paper" else None
    ours = slice(sum(inverter.studied for inverter in model.inverters))
    return train_paper(
        Twin(Linear(model, curtails=False), model.scenarios, loop_gain(alpha, bound)),
        settings.target_pu,
        (alpha / kva)[ours],
        rating_pu[ours],
        None if columns is None else columns[ours],
        settings.epochs,
        on_epoch,
    )


def minlp_curves(model: GridModel, settings: Settings, loop: Loop) -> tuple[Curves, float]:
    """The MINLP under the same var ratings and |X| as the trainers, and its gap."""
    from .minlp import solve_minlp

    if not all(inverter.studied for inverter in model.inverters):
        raise InputError(
            "The method 'minlp' cannot hold inverters that are not studied to their own curves. Study them "
            "all, or use the method 'fast' or 'paper'."
        )
    usable = zip(model.inverters, loop.usable.inject_pu, loop.usable.absorb_pu, strict=True)
    inverters = tuple(replace(i, inject_kvar=up * i.kva, absorb_kvar=down * i.kva) for i, up, down in usable)
    return solve_minlp(replace(model, inverters=inverters), settings)


def by_the_paper(problem: Problem, advance: Callable[[int], None]) -> Draft:
    """The curves of the method that the settings name, for each period of the feeder as it is."""
    site, settings, curves, gaps = (
        next(iter(problem.sites.values())),
        replace(problem.settings, form="symmetric"),
        [],
        [],
    )
    for window in problem.periods:
        model = site.model.period(window) if len(problem.periods) > 1 else site.model
        if settings.method == "paper":
            curves.append(adam_curves(model, settings, site.loop, lambda *_: advance(1)))
        else:
            found, gap = minlp_curves(model, settings, site.loop)
            curves.append(found)
            gaps.append(min(gap, 1.0))
            advance(1)
    if settings.method == "minlp":
        settings = replace(settings, stability="paper")  # the only polytope that it knows
    problem = replace(problem, settings=settings)
    return replace(as_given(problem, problem.proposal(curves)), gap=max(gaps, default=None))
