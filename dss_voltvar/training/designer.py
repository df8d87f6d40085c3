"""Designs certified rules for every period of a model, and improves them as measurements come in."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from dss_voltvar.basics.arrays import Indices
from dss_voltvar.criteria.harm import Figures
from dss_voltvar.designs.rules import CurveSet, Forecast, Rules, damping_for
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.clock import Window
from dss_voltvar.grid.curves import Curves, flat_curves
from dss_voltvar.grid.model import GridModel, Operation
from dss_voltvar.stability.certificates import Loop

from .banks import steered
from .caution import Caution
from .costs import merit, priced_by_gain
from .curve_space import CurveSpace
from .devices import Tuning, untuned
from .groups import grouped
from .ideal import ideal_deviation
from .problem import Played, Problem, figures_of
from .retuning import first_set_points, free_blocks, retuned
from .scenarios import step_weights
from .search import Candidate, Space, candidate, first_guess, trained
from .set_point_space import SetPointSpace, set_points_of
from .variables import Box, Variables

#: Excess cannot be avoided if a pass that puts limits first leaves more than this share of it.
_HOPELESS = 0.5
#: Designs whose merits differ by less lie in one valley.
_CLEARLY = 0.01


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Sums in a fixed order give the same curves on any number of cores, which the engines need anyway."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1), torch.enable_grad():
            yield
    finally:
        torch.set_num_threads(before)


@dataclass(frozen=True, eq=False)
class Period:
    window: Window
    steps: Indices
    problem: Problem
    played: Played
    #: Where the fast trainer can take up again.
    found: Candidate | None = None
    #: With groups: the run of one curve per inverter.
    ungrouped: Operation | None = None


@dataclass(frozen=True, eq=False)
class Proposal:
    model: GridModel
    settings: Settings
    loop: Loop
    periods: tuple[Period, ...]
    #: With set points: those that were trained for the default curves.
    default_tuning: Tuning | None = None
    gap: float | None = None

    @property
    def tuning(self) -> Tuning:
        return self.periods[0].played.tuning

    @property
    def caution(self) -> Caution:
        return self.periods[0].problem.caution

    @property
    def can_be_refined(self) -> bool:
        return any(period.found for period in self.periods)

    @property
    def expected(self) -> Operation:
        """What the linear model expects at every step."""
        return self._in_order([period.played.run for period in self.periods])

    def _in_order(self, runs: Sequence[Operation]) -> Operation:
        if len(runs) == 1:
            return runs[0]
        return Operation.joined(runs).at(
            np.argsort(np.concatenate([period.steps for period in self.periods]))
        )

    def figures(self, run: Operation) -> Figures:
        """Of a run over all periods."""
        return figures_of(self.model, self.settings, run, step_weights(self.model))

    def merit(self) -> float:
        merits = [merit(p.problem, p.played, p.problem.measures(p.played)) for p in self.periods]
        return float(np.average(merits, weights=[len(period.steps) for period in self.periods]))

    def runs_as(self, other: "Proposal") -> bool:
        """Whether both have the same settings."""
        return np.array_equal(self.tuning.regulators, other.tuning.regulators) and all(
            np.allclose(mine.played.curves.v_pu, theirs.played.curves.v_pu, rtol=0)
            and np.allclose(mine.played.curves.q_pu, theirs.played.curves.q_pu, rtol=0)
            for mine, theirs in zip(self.periods, other.periods, strict=True)
        )

    def rules(self) -> Rules:
        """Rounded and certified."""
        model, settings = self.model, self.settings
        certified = [self.loop.certify(period.played.curves, settings) for period in self.periods]
        damping = damping_for(max(certificate.loop_gain for _, certificate in certified))
        return Rules(
            model.feeder,
            model.inverters,
            tuple(
                CurveSet(p.window, *pair, damping) for p, pair in zip(self.periods, certified, strict=True)
            ),
            model.controllers,
            model.timeline,
            settings,
            model.tolerance_pu,
            shapes_digest=model.shapes_digest,
            set_points=set_points_of(model.slow, self.tuning) if settings.set_points else (),
            default_set_points=set_points_of(model.slow, self.default_tuning) if self.default_tuning else (),
        )

    def forecast(self, run: Operation) -> Forecast:
        """Set a run of these rules, real or expected, beside no control."""
        model, settings, weights = self.model, self.settings, step_weights(self.model)

        def objective(run: Operation) -> float:
            return self.figures(run).objective(settings)

        ungrouped = [period.ungrouped for period in self.periods if period.ungrouped]
        ideal = None
        if settings.objective == "deviation" and not (
            run.position.size or self.periods[0].problem.stage.linear.curtails
        ):
            scenarios = self.periods[0].problem.scenarios if len(self.periods) == 1 else None
            steps = scenarios.steps if scenarios else np.arange(len(weights))
            shares = scenarios.weights[steps] if scenarios else weights
            ideal = ideal_deviation(model, run, steps, shares, self.loop.usable, settings.target_pu)
        return Forecast(
            deviation=self.figures(self.expected).deviation_from_target,
            objective_none=objective(model.scenarios),
            objective=objective(run),
            objective_ideal=None if ideal is None else min(ideal, objective(run)),
            objective_ungrouped=objective(self._in_order(ungrouped)) if ungrouped else None,
            gap=self.gap,
        )

    def with_curves(self, curves: Sequence[Curves]) -> "Proposal":
        """Other curves for each period, under the model's own set points."""
        periods = []
        for period, each in zip(self.periods, curves, strict=True):
            played = period.problem.play(each, self.loop.loop_gain(each), Tuning.none(self.model.slow))
            periods.append(replace(period, played=played, found=None, ungrouped=None))
        return replace(self, periods=tuple(periods))

    def without_vars(self) -> "Proposal":
        return self.with_curves([flat_curves(len(self.model.inverters))] * len(self.periods))

    def with_default(self) -> "Proposal":
        """The IEEE default curves, as gentle as the certificate needs them."""
        curves = self.loop.certify(self.periods[0].problem.default.curves, self.settings)[0]
        return self.with_curves([curves] * len(self.periods))

    def with_share_of_set_points(self, share: float) -> "Proposal":
        """The same curves, with regulators and capacitors moved only part of the way."""
        periods = []
        for period in self.periods:
            assert period.found
            space, variables = period.found.space, period.found.variables
            part = {name: share * variables[name] for name in space.set_points.box}
            found = candidate(
                period.problem, space, {**variables, **part, "thresholds": part["thresholds"].round()}
            )
            periods.append(replace(period, played=found.played, found=found))
        return replace(self, periods=tuple(periods))

    def danger(self) -> tuple[float, float]:
        dangers = [p.problem.limits.danger(p.problem.figures(p.played.run)) for p in self.periods]
        return sum(danger[0] for danger in dangers), sum(danger[1] for danger in dangers)


def baseline(model: GridModel, settings: Settings, loop: Loop, caution: Caution | None = None) -> Proposal:
    """The problem of each period, with the default curves as they are."""
    periods, windows = [], model.timeline.periods(settings.every_min)
    for window in windows:
        problem = Problem.of(model.period(window) if len(windows) > 1 else model, settings, loop, caution)
        periods.append(Period(window, model.timeline.steps_in(window), problem, problem.default))
    return Proposal(model, settings, loop, tuple(periods))


def _with_set_points(problem: Problem, advance: Callable[[int], None]) -> tuple[Candidate, Candidate]:
    """Set points for the default curves, and from there a design of both."""
    start = first_set_points(problem, SetPointSpace.of(problem.model, problem.settings.keep))
    default, space = retuned(problem, start), start.space.set_points
    advance(1)
    problem = problem.margins_for(default.played.run)
    both = Space(CurveSpace.of(problem.model, problem.settings, problem.loop), space)
    return default, retuned(problem, first_guess(problem, both, default.variables, default.played.run))


def _with_curves(
    problem: Problem, set_points: SetPointSpace, variables: Variables, run: Operation
) -> tuple[Problem, Candidate]:
    """Curves from scratch, under set points that stay as they are in `variables` and in `run`."""
    curves = CurveSpace.of(problem.model, problem.settings, problem.loop)
    guess = first_guess(problem, Space(curves, set_points), variables, run)
    problem, found = steered(problem, guess, curves.box)
    problem = priced_by_gain(problem, found.measures).margins_for(found.played.run)
    start = candidate(problem, found.space, found.variables)
    return problem, _from_inside(problem, trained(problem, start, curves.box, from_afar=True), curves.box)


def _from_inside(problem: Problem, found: Candidate, box: Box) -> Candidate:
    """The better of a design that leaves excess, and of one that is first driven inside the limits.

    Excess is priced against what is left of it, so a descent can come to rest with much that is avoidable.
    """

    def excess_pu_minutes(each: Candidate) -> float:
        return problem.figures(each.played.run).excess_pu_minutes

    if problem.caution.limits_first or not excess_pu_minutes(found):
        return found
    urgent = replace(problem, caution=Caution.of(problem.settings, limits_first=True))
    inside = trained(urgent, found, box, from_afar=True, passes=0)
    if excess_pu_minutes(inside) > _HOPELESS * excess_pu_minutes(found):
        return found
    tried = trained(problem, inside, box)
    return tried if tried.merit < found.merit - _CLEARLY else found


def _sharing_losses(periods: Sequence[Period], whole: Operation) -> Iterator[Problem]:
    """The periods' problems, with the allowance for losses spent where one set of curves spends it."""
    default_kwh = np.array([max(period.problem.limits.default.loss_kwh, 1e-9) for period in periods])
    spent_kwh = np.array([period.problem.figures(whole.at(period.steps)).loss_kwh for period in periods])
    added, allowed = (
        (spent_kwh / default_kwh - 1).clip(0),
        periods[0].problem.settings.max_added_losses_percent,
    )
    spare = allowed - 100 * np.average(added, weights=default_kwh)
    percents = 100 * added + spare if spare >= 0 else allowed * added / np.average(added, weights=default_kwh)
    for period, percent in zip(periods, percents, strict=True):
        settings = replace(period.problem.settings, max_added_losses_percent=float(percent))
        yield replace(period.problem, settings=settings)


def _finished(period: Period, problem: Problem, found: Candidate) -> Period:
    ungrouped, groups = None, problem.settings.groups
    if groups and groups < len(problem.model.inverters):
        ungrouped, found = found.played.run, grouped(problem, found, groups)
    return replace(period, problem=problem, played=found.played, found=found, ungrouped=ungrouped)


def propose(start: Proposal, advance: Callable[[int], None]) -> Proposal:
    """The fast trainer's design on the linear model alone: for the whole window, then for each period."""
    model, settings, alone = start.model, start.settings, len(start.periods) == 1
    problem, default = start.periods[0].problem, None
    problem = problem if alone else Problem.of(model, settings, start.loop, problem.caution)
    if settings.set_points:
        default, whole = _with_set_points(problem, advance)
    else:
        set_points = SetPointSpace.of(model)
        problem, whole = _with_curves(problem, set_points, set_points.unchanged(), model.scenarios)
    periods = []
    for period, own in zip(start.periods, _sharing_losses(start.periods, whole.played.run), strict=True):
        run = whole.played.run.at(period.steps)
        found = (problem, whole) if alone else _with_curves(own, whole.space.set_points, whole.variables, run)
        periods.append(_finished(period, *found))
        advance(1)
    return replace(start, periods=tuple(periods), default_tuning=default.played.tuning if default else None)


def curves_holding(model: GridModel, settings: Settings, vref_pu: float, deadband_pu: float) -> Curves:
    """Certified curves of which only the slopes and heights are trained."""
    with one_thread():
        problem, set_points = Problem.of(model, settings, Loop.of(model)), SetPointSpace.of(model)
        curves = CurveSpace.of(model, settings, problem.loop).holding(vref_pu, deadband_pu)
        # Wide ramps reach the voltages wherever the centre is held.
        variables = {
            **curves.through(model.scenarios.v_sensed_pu[0], 0 * curves.kva),
            **set_points.unchanged(),
        }
        start = candidate(problem, Space(curves, set_points), {**variables, "ramp": curves.box["ramp"].upper})
        return problem.loop.certify(trained(problem, start, curves.box).played.curves, settings)[0]


def anchored(last: Proposal, run: Operation, default: Operation | None) -> Proposal:
    """The same design, with its AC run and that of the default curves in place of the forecasts."""
    model, periods = last.model, []
    run = untuned(model.slow, model.watching(run), last.tuning)
    for period in last.periods:
        own, old = run.at(period.steps), period.played
        problem = period.problem.anchored(
            own,
            old.tuning,
            model.watching(default).at(period.steps) if default else period.problem.default.run,
        )
        asleep = old.asleep and problem.stage.play(old.curves, old.loop_gain, old.tuning, asleep=True)
        periods.append(replace(period, problem=problem, played=replace(old, run=own, asleep=asleep)))
    return replace(last, periods=tuple(periods))


def _space_in(problem: Problem, old: Space) -> Space:
    """Under the problem's ratings and its bound on |X|, with the old groups and budget."""
    assert old.curves
    fresh = CurveSpace.of(problem.model, problem.settings, problem.loop, old.curves.group)
    return replace(old, curves=replace(fresh, budget=old.curves.budget))


def refined(last: Proposal, loop: Loop) -> Proposal:
    """Trained further, and under the bound on |X| of another loop."""
    periods = []
    for period in last.periods:
        problem, found = replace(period.problem, loop=loop), period.found
        if found and found.space.curves:
            space = _space_in(problem, found.space)
            assert space.curves
            # Set points serve all periods, so one period alone may not move them.
            alone = last.settings.set_points and len(last.periods) == 1
            box = free_blocks(space) if alone else space.curves.box
            found = trained(problem, candidate(problem, space, found.variables), box, passes=3)
        periods.append(
            replace(period, problem=problem, played=found.played if found else period.played, found=found)
        )
    return replace(last, loop=loop, periods=tuple(periods))


def carried_over(last: Proposal, model: GridModel) -> Proposal:
    """The fast trainer's design on a model of the same feeder and steps, with other ratings.

    Slopes are shares of what the certificate allows, so they follow the ratings by themselves.
    """
    start, periods = baseline(model, last.settings, Loop.of(model)), []
    for old, new in zip(last.periods, start.periods, strict=True):
        assert old.found
        kept = {name: getattr(old.problem, name) for name in ("settings", "caution", "var_prices")}
        problem = replace(new.problem, **kept).margins_for(old.played.run)
        found = candidate(problem, _space_in(problem, old.found.space), old.found.variables)
        periods.append(replace(new, problem=problem, played=found.played, found=found))
    return replace(start, periods=tuple(periods), default_tuning=last.default_tuning)
