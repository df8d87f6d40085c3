"""The capacity with settings that are designed for it.

It is the baselines' search with other tests. The quick one trains settings on the linear model, and runs
them in AC on the hardest days. The slow one takes those settings through all that `run` does. Training anew
could end in other settings, of which the search has shown nothing.
"""

import logging
from dataclasses import replace
from math import log

import numpy as np

from dss_voltvar.basics.errors import EngineError, PowerFlowError, SolverError
from dss_voltvar.basics.text import first_sentence
from dss_voltvar.cases.case import AS_IT_IS
from dss_voltvar.criteria.margins import unseen_margin_pu
from dss_voltvar.designs.rules import damping_for
from dss_voltvar.results.capacity import Hosted, Size, Stop
from dss_voltvar.results.runs import RUN_TITLES
from dss_voltvar.results.study import Study
from dss_voltvar.training import designer
from dss_voltvar.training.certifying import rules_on
from dss_voltvar.training.designer import Draft
from dss_voltvar.training.problem import Problem
from dss_voltvar.validation.controls import Controls

from ..advice import advice
from ..progress import stage
from ..trial import controls_of
from .attempt import Attempt, attempted, hosting_problem
from .baselines import Models, hardest_days, hosted, thermal_edge
from .criteria import Assessment
from .edge import SMALLER, above, largest, shares_of
from .scalable_model import resting_pu
from .scaled_runs import DAYS_LEARNT, HARD_DAYS, ControlRuns, Edge, ScaledRuns, charted

_LOG = logging.getLogger(__name__)

#: The search ends when a design fails so many sizes above one that holds, which is 6 %.
_CLOSE = 2
#: Its first stride from what a baseline hosts, which is 26 %. Halving it ends on `_CLOSE`, so that no
#: training is spent on an odd remainder.
_STRIDE = 4 * _CLOSE
#: Further than this ratio from its own scale, a linear model is extracted again.
_MODEL_REACH = 1.6
#: Another period as long has even odds of going further out than the worst day that was seen.
_MARGIN_SHARE = 0.5
#: Where taps rest moves the deviation of other days by about this share.
_LEAST_GAIN = 0.03


def flatness_is_in_the_way(draft: Draft, stop: Stop | None) -> bool:
    """Whether it costs curtailment, or the room costs so much of its gain that the design may fail."""
    if draft.problem.settings.objective != "deviation":
        return False
    case, found = draft.problem.cases[0], draft.design.evaluation
    designed, none = case.steps(found.runs[0], found.proposal.tuning), case.baselines.none
    gains = designed.deviation_from_target < (1 - _LEAST_GAIN) * none.deviation_from_target
    return not gains or (stop is not None and stop.kind == "curtailment")


class DesignSearch:
    """The two tests of a size, and all that they have found."""

    def __init__(self, runs: ScaledRuns, models: Models, baseline_scale: float, dynamics: bool) -> None:
        self._runs, self._baseline_scale, self._dynamics = runs, baseline_scale, dynamics
        self._settings, self._models = runs.settings, [models]
        #: By scale: the settings that were trained for it, and those that have passed the quick test there.
        self._trained: dict[float, Draft] = {}
        self._promising: dict[float, Draft] = {}
        self._learnt_days: set[int] = set()
        self.stops: dict[float, Stop] = {}
        self.sizes: dict[float, Size] = {}
        self.held: dict[float, Attempt] = {}
        #: The sizes that failed only on days that were held out.
        self.failed_unseen: list[Stop] = []

    def _problem(self, scale: float) -> Problem:
        def distance(models: Models) -> float:
            return abs(log(scale / models[AS_IT_IS].scale))

        if distance(models := min(self._models, key=distance)) > log(_MODEL_REACH):
            self._models.append(models := self._runs.models(scale))
        scaled = {state: each.at(scale) for state, each in models.items()}
        return hosting_problem(self._runs, scaled, self._settings)

    def _on_hard_days(self, draft: Draft, scale: float) -> Stop | None:
        """With a margin for unseen days, unless a baseline hosts as much, since those keep none."""
        runs, problem, found = self._runs, draft.problem, draft.design.evaluation
        plain = {
            c.case.site: run for c, run in zip(problem.cases, found.runs, strict=True) if c.case.is_plain
        }
        model, run = problem.cases[0].model, found.runs[0]
        margin_pu = _MARGIN_SHARE * unseen_margin_pu(model, run, runs.settings.limits_pu)
        control = ControlRuns(
            runs,
            RUN_TITLES["designed"],
            lambda _, state: controls_of(rules_on(problem, found.proposal, state)),
            margin_pu * (scale > self._baseline_scale),
        )
        days = hardest_days(runs, {state: resting_pu(each) for state, each in plain.items()})
        if (model.scenarios.p_kw - run.p_kw > 0.01 * model.ratings.kva).any():
            days = list(runs.split.design.days)  # a share of the energy cannot be told from a few
        assessed = control.briefly(scale, {*days, *self._learnt_days})
        _LOG.debug("Trained for %g: %s", scale, assessed.within_margin)
        if assessed.size:
            self.sizes[scale] = assessed.size
        return assessed.within_margin

    def _quick_stop(self, scale: float) -> Stop | None:
        """Settings for a larger size do all that they can, so they are tried before any are trained."""
        problem = self._problem(scale)
        if larger := min((each for each in self._trained if each > scale), default=None):
            draft = designer.carried_over(self._trained[larger], problem)
            is_sound = not (any(draft.design.evaluation.failures) or flatness_is_in_the_way(draft, None))
            if is_sound and not self._on_hard_days(draft, scale):
                self._promising[scale] = draft
                return None
        draft = designer.designed(problem, stage(f"Training for {scale:g} times the PV", 2))
        stop = self._on_hard_days(draft, scale)
        if self._gave_up_flatness(flatness_is_in_the_way(draft, stop)):
            return self._quick_stop(scale)
        self._trained[scale] = draft
        if not stop:
            self._promising[scale] = draft
        return stop

    def _gave_up_flatness(self, is_in_the_way: bool) -> bool:
        if not (
            is_in_the_way and self._settings.objective == "deviation" and self._settings.method == "fast"
        ):
            return False
        self._settings, self._trained, self._promising = replace(self._settings, objective="losses"), {}, {}
        return True

    def promises(self, scale: float) -> bool:
        if not (scale in self.stops or scale in self._promising or scale in self.held):
            try:
                stop = self._quick_stop(scale)
            except (PowerFlowError, EngineError, SolverError) as error:
                stop = Stop(kind="power_flow", scale=scale, text=first_sentence(error))
            self.stops |= {scale: stop} if stop else {}
        return scale not in self.stops

    def holds(self, scale: float) -> bool:
        if scale in self.held or not self.promises(scale):
            return scale in self.held
        try:
            attempt = attempted(self._runs, scale, self._settings, self._promising[scale], self._dynamics)
        except (PowerFlowError, EngineError, SolverError) as error:
            self.stops[scale] = Stop(kind="power_flow", scale=scale, text=first_sentence(error))
            return False
        stop, found = attempt.stop, attempt.assessment
        _LOG.debug("Designed for %g: %s", scale, stop)
        self._models.append(attempt.models)
        self.sizes |= {scale: found.size} if found.size else {}
        if not stop:
            self.held[scale] = attempt
            return True
        if self._gave_up_flatness(stop.kind == "curtailment" or "objective" in attempt.failures):
            return self.holds(scale)
        self.stops[scale] = stop
        self.failed_unseen += [stop] * attempt.failed_unseen
        self._learnt_days.update(found.hardest_days("voltage", DAYS_LEARNT) if found.stops["voltage"] else ())
        return False


def _at_any_size(runs: ScaledRuns, attempt: Attempt) -> ControlRuns:
    """The same settings: on larger inverters, as much gentler as the certificate needs."""

    def controls(scale: float, state: str) -> Controls:
        own, model = attempt.controls[state], attempt.models[state]
        if scale <= model.scale:
            return own
        loop, count = model.loop(scale), len(own.schedule[0][1])
        free, settings = np.arange(len(model.model.inverters)) < count, attempt.design.rules.settings
        sets = {window: loop.certify(model.of_all(each), settings, free)[0] for window, each in own.schedule}
        schedule = tuple((window, curves.at(slice(count))) for window, curves in sets.items())
        damping = damping_for(max(map(loop.loop_gain, sets.values())))
        return replace(own, schedule=schedule, damping=min(damping, own.damping))

    control = ControlRuns(runs, RUN_TITLES["designed"], controls)
    control.know(attempt.models[AS_IT_IS].scale, runs.solved, attempt.assessment)
    return control


def _notes(failed_unseen: list[Stop], swapped: bool, below: list[Assessment]) -> list[str]:
    objective = (
        "Flat voltage would cost curtailment or room inside the limits here, so the design has the objective "
        "'losses'."
    )
    unseen = [
        f"A design at {stop.scale:g} times the PV failed on the held-out days: {stop.text}. Those days have "
        "thus had a say in the size."
        for stop in failed_unseen
    ]
    dips = [
        f"The design is for its own size: with {dip.scale:g} times the PV, {dip.text}. Design with `run` for "
        "the PV that is there on the way."
        for found in below
        if (dip := found.stops["voltage"])
    ]
    return [objective] * swapped + unseen[-1:] + dips[-1:]


def designed(
    runs: ScaledRuns, models: Models, baseline_scale: float, thermal: Edge | None, dynamics: bool
) -> tuple[Hosted, Study | None]:
    """`baseline_scale` is the most that a baseline hosts, and `thermal` a baseline's thermal edge."""
    search, most = DesignSearch(runs, models, baseline_scale, dynamics), runs.bounds.max_scale
    guess = above(baseline_scale, _STRIDE) if baseline_scale else models[AS_IT_IS].scale
    with designer.one_thread():
        scale, failed, _ = largest(search.promises, guess, most, search.holds, (), _STRIDE, _CLOSE, misses=1)
    stop = None if failed is None else search.stops[failed]
    voltage = Edge(scale, stop, sizes=charted(search.sizes, most, failed))
    unseen = search.failed_unseen if stop else []
    if not scale:
        return hosted(runs, "designed", voltage, Edge(0.0, stop), None, _notes(unseen, False, [])), None
    attempt = search.held[scale]
    assert attempt.study
    control, own = _at_any_size(runs, attempt), attempt.assessment
    thermal, days = thermal_edge(runs, control, own, thermal), own.hardest_days("voltage", HARD_DAYS)
    below = [control.briefly(each, days) for each in shares_of(scale, SMALLER)]
    if 0 < thermal.scale < scale:
        below.append(control.assess(thermal.scale, runs.solved))
    settings = attempt.design.rules.settings
    notes = _notes(unseen, settings.objective != runs.settings.objective, below)
    validation = attempt.study.validation.with_notes(advice(attempt.design, settings))
    return hosted(runs, "designed", voltage, thermal, own, notes), replace(
        attempt.study, validation=validation
    )
