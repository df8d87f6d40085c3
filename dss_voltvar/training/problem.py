"""One period's design problem, and how a candidate fares on all of its steps."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch

from dss_voltvar.basics.arrays import Array
from dss_voltvar.criteria.harm import Figures, Limits, excess_pu
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.curves import DEFAULT_PRESET, Curves, preset_curves
from dss_voltvar.grid.model import GridModel, Operation
from dss_voltvar.stability.certificates import Loop

from .caution import Caution
from .devices import Tuning
from .forecast import Stage
from .inverters import can_curtail, in_the_dark
from .linear import Linear
from .measures import Measures, Yardstick, element_loading_pu, unseen_margin_pu
from .scenarios import Scenarios, step_weights


def figures_of(model: GridModel, settings: Settings, run: Operation, weights: Array) -> Figures:
    """A run of the model's steps, scaled up to the study that they stand for."""
    step_min, v_pu = model.timeline.step_min, run.v_service_pu
    hours, moves = (
        weights * step_min / 60,
        np.abs(np.diff(run.position[:, : len(model.slow.regulators)], axis=0)),
    )
    return Figures(
        deviation_from_target=0.5
        * float(np.average(((v_pu - settings.target_pu) ** 2).sum(axis=1), weights=weights)),
        excess_pu_minutes=step_min * float(weights @ excess_pu(v_pu, settings.limits_pu).sum(axis=1)),
        loss_kwh=float(hours @ run.loss_kw),
        inverter_kvarh=float(hours @ np.abs(run.q_kvar).sum(axis=1)),
        inverter_kwh=float(hours @ run.p_kw.sum(axis=1)),
        source_kwh=0.0 if run.source_kva is None else float(hours @ run.source_kva.real),
        curtailed_kwh=float(hours @ (model.scenarios.p_kw - run.p_kw).sum(axis=1)),
        tap_operations=float(weights[1:] @ moves.sum(axis=1)),
        loading_pu=element_loading_pu(model, run)[weights > 0].max(axis=0),
    )


@dataclass(frozen=True, eq=False)
class Played:
    """Some settings, and how they fare with whole taps at every step."""

    curves: Curves
    loop_gain: float
    tuning: Tuning
    run: Operation
    #: The same while inverters give no vars in the dark; None if that changes nothing.
    asleep: Operation | None


@dataclass(frozen=True, eq=False)
class Problem:
    settings: Settings
    loop: Loop
    #: The linear model, about the run with no control or the latest in AC.
    stage: Stage
    #: The IEEE default curves, under the model's own set points.
    default: Played
    yardstick: Yardstick
    scenarios: Scenarios
    caution: Caution
    #: (N,): what a mean kvar from each inverter costs by switching capacitors: see `banks`.
    var_prices: Array

    @classmethod
    def of(
        cls, model: GridModel, settings: Settings, loop: Loop, caution: Caution | None = None
    ) -> "Problem":
        linear = Linear(model, can_curtail(model, loop.usable))
        stage, ratings = Stage(linear, model.scenarios), model.ratings
        curves = preset_curves(DEFAULT_PRESET, ratings.inject_pu, ratings.absorb_pu)
        default = _played(stage, curves, loop.plain_gain(curves), Tuning.none(model.slow))
        yardstick = Yardstick.of(linear, settings, [model.scenarios, default.run])
        scenarios = Scenarios.typical(model, step_weights(model))
        caution = caution or Caution.of(settings)
        return cls(settings, loop, stage, default, yardstick, scenarios, caution, 0 * ratings.kva)

    @property
    def model(self) -> GridModel:
        return self.stage.linear.model

    @property
    def weights(self) -> Array:
        return self.scenarios.own_weights

    @cached_property
    def dark(self) -> np.ndarray:
        """(S,): the steps at which some inverter may be asleep."""
        return np.asarray(in_the_dark(self.model).any(axis=1))

    @cached_property
    def limits(self) -> Limits:
        none, default = map(self.figures, (self.model.scenarios, self.default.run))
        return Limits(self.settings, none, default, any(i.watt_curve for i in self.model.inverters))

    @cached_property
    def default_measures(self) -> Measures:
        return self.measures(self.default)

    def figures(self, run: Operation) -> Figures:
        return figures_of(self.model, self.settings, run, self.weights)

    def play(self, curves: Curves, loop_gain: float, tuning: Tuning) -> Played:
        return _played(self.stage, curves, loop_gain, tuning)

    @torch.no_grad()
    def measures(self, played: Played) -> Measures:
        shares, linear = self.weights / self.weights.sum(), self.stage.linear

        def measured(run: Operation, steps: np.ndarray, asleep: bool) -> Measures:
            rows = self.yardstick.rows(run, played.tuning, steps, shares[steps], np.full(len(steps), asleep))
            return self.yardstick(linear.anchor(run, steps).state, rows)

        awake, dark = measured(played.run, np.arange(len(shares)), False), np.flatnonzero(self.dark)
        if played.asleep is None:
            return awake
        return awake._replace(asleep_pu=measured(played.asleep.at(dark), dark, True).asleep_pu)

    def on_days(self, chosen: np.ndarray) -> "Problem":
        """The same problem with only some of the model's days counted."""
        weights = step_weights(self.model) * np.repeat(chosen, len(self.weights) // len(chosen))
        return replace(self, scenarios=Scenarios.typical(self.model, weights))

    def margins_for(self, run: Operation) -> "Problem":
        """With the margin for unseen days that a design's own days suggest."""
        margin_pu = unseen_margin_pu(self.model, run, self.settings.limits_pu)
        return replace(self, yardstick=replace(self.yardstick, unseen_margin_pu=margin_pu))

    def anchored(self, run: Operation, tuning: Tuning, default: Operation) -> "Problem":
        """About a design's AC run, and with that of the default curves as the baseline."""
        linear, old = self.stage.linear, self.default
        asleep = old.asleep and Stage(linear, default).play(old.curves, old.loop_gain, asleep=True)
        return replace(
            self,
            stage=Stage(linear, run, tuning),
            default=replace(old, run=default, asleep=asleep),
            yardstick=Yardstick.of(linear, self.settings, [self.model.scenarios, default]),
        ).margins_for(run)


def _played(stage: Stage, curves: Curves, loop_gain: float, tuning: Tuning) -> Played:
    can_sleep = in_the_dark(stage.linear.model).any()
    asleep = stage.play(curves, loop_gain, tuning, asleep=True) if can_sleep else None
    return Played(curves, loop_gain, tuning, stage.play(curves, loop_gain, tuning), asleep)
