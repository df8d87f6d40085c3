"""The search in AC: the linear model proposes a design, and the script that would be exported tests it."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from dss_voltvar.basics.text import first_sentence
from dss_voltvar.cases.case import AS_IT_IS
from dss_voltvar.criteria.steps import Steps
from dss_voltvar.designs.rules import Rules
from dss_voltvar.grid.model import Operation
from dss_voltvar.grid.operation import OperatingPoint, strain
from dss_voltvar.results.study import Agreement
from dss_voltvar.training.approximation import distance
from dss_voltvar.training.case_model import CaseModel
from dss_voltvar.training.certifying import certified, rules_on
from dss_voltvar.training.designer import Draft
from dss_voltvar.training.proposal import Proposal
from dss_voltvar.training.search import Design
from dss_voltvar.training.solver import Solution, adapted
from dss_voltvar.training.trust_region import Step, improved
from dss_voltvar.validation.harms import baselines_of, harm_words, harms_of
from dss_voltvar.validation.verdict import faults_of

from .progress import Stopwatch
from .runs import Broken, Running
from .trial import Trial, controls_of

_LOG = logging.getLogger(__name__)

#: The most AC runs of trained designs.
_MOST_ROUNDS = 4
#: A further round must promise this share of the design's gain over the default curves, within these bounds.
_SHARE_OF_GAIN, _WORTH_A_ROUND = 0.2, (0.005, 0.05)
#: Each failure counts as this much merit.
_FAILURE = 1.0
#: X is measured again where a design settles, and the design trained again, at most so often in a row.
_MOST_REMEASURES = 3
#: Rounding makes curves gentler as far as they need it, which costs little up to this ratio.
_SLIGHTLY = 1.02


class UnwatchedError(Exception):
    """AC has found elements of a site overloaded, and its model holds the current of none of them."""

    def __init__(self, site: str, elements: frozenset[str]) -> None:
        self.site, self.elements = site, elements


@dataclass(frozen=True, eq=False)
class Round:
    #: With its AC runs in place of the linear model's, if it has any.
    design: Design
    #: What the linear model had expected of the feeder as it is.
    expected: Operation
    #: Runs that cannot be trusted; and harms that fail a design, in the objective's cases and in the others.
    failures: tuple[int, int, int]
    #: Of each site. Both are empty until it has been run.
    rules: Mapping[str, Rules] = field(default_factory=dict)
    runs: Mapping[str, Running] = field(default_factory=dict)
    agreement: Agreement | None = None

    @classmethod
    def expecting(cls, design: Design) -> "Round":
        return cls(design, design.evaluation.runs[0], (0, *design.evaluation.failures))


class _Failures(NamedTuple):
    """In words: why a site's run cannot be trusted, and what it does that fails a design."""

    faults: list[str]
    harms: list[str]


def _strained(case: CaseModel, run: Operation) -> list[OperatingPoint]:
    model = case.model
    return [
        replace(
            run.point(step, model.timeline.hours), curtailed_kw=model.scenarios.p_kw[step] - run.p_kw[step]
        )
        for step in dict.fromkeys(int(figure.argmax()) for figure in strain(run, model.ratings.kva))
    ]


def _agreement(case: CaseModel, expected: Operation, run: Operation) -> Agreement:
    error_pu, predicted, ac = (
        expected.v_service_pu - run.v_service_pu,
        Steps(expected, case.frame),
        Steps(run, case.frame),
    )
    return Agreement(
        float(predicted.deviation_from_target),
        float(ac.deviation_from_target),
        float(np.abs(error_pu).max()),
        float(np.sqrt((error_pu**2).mean())),
        float(predicted.curtailed_kwh),
        float(ac.curtailed_kwh),
    )


class AcSearch:
    """Its linear models are always about the last AC runs."""

    def __init__(
        self, trials: Mapping[str, Trial], draft: Draft, watch: Stopwatch, may_rewatch: bool
    ) -> None:
        self._trials, self._watch, self._may_rewatch = trials, watch, may_rewatch
        self.solution, self._search = draft.solution, draft.solution.search()
        self.agreements: list[Agreement] = []
        #: Why each trained design that failed did so.
        self.reasons: list[str] = []
        #: The first of those that the linear model could not have shown.
        self.fault = ""
        self._tested: list[Proposal] = []
        self._is_measured = False
        default = draft.problem.cost([case.baselines.default for case in draft.problem.cases])
        self._worth = float(
            np.clip(_SHARE_OF_GAIN * (default - draft.design.evaluation.cost), *_WORTH_A_ROUND)
        )
        self._best: Round | None = None
        self._latest: Round | None = None
        #: By how much merit the linear model was wrong about that.
        self._miss = np.inf

    @property
    def best(self) -> Round:
        """Of those that have been run."""
        assert self._best
        return self._best

    def _now(self, design: Design) -> Design:
        """As the latest baselines and margins judge it."""
        found = design.evaluation
        return replace(design, evaluation=self.solution.problem.tried(found.proposal, found.runs))

    def merit(self, point: Round) -> float:
        visits = self.solution.problem.price_of_visits(point.design.evaluation.proposal)
        return self._search.merit(self._now(point.design)) + visits + _FAILURE * sum(point.failures)

    def rank(self, point: Round) -> tuple[tuple[int, ...], float]:
        return point.failures, self.merit(point)

    def _is_done(self) -> bool:
        """Whether a design passes, and the last round has taught nothing that another could use.

        Either it did not better that design, so that what is left is the luck of the taps; or the linear
        model, on which it was the best, had foreseen it.
        """
        is_foreseen = self._latest is self.best and self.best.design.is_trained and self._miss < self._worth
        return not any(self.best.failures) and (is_foreseen or self._latest is not self.best)

    def _refuge(self, current: Round) -> Round:
        """What a shorter step stays near. A baseline that fails is no better than a design that is sound."""
        fails = any(current.failures) or any(self._now(current.design).evaluation.failures)
        return self.best if fails and not self.best.failures[0] else current

    def _mending_stiffness(self) -> float:
        """A trained design that does harm is mended by a short step, since a long one may find new harm.

        A step as long as that from no vars then costs what the model has just missed by.
        """
        (faults, harms, _), design, problem = self.best.failures, self.best.design, self.solution.problem
        if faults or not (harms and design.is_trained):
            return 0.0
        return self._miss / max(distance(problem, design.evaluation, problem.tried(problem.no_vars)), 1e-12)

    def propose(self, current: Round, stiffness: float) -> Step[Solution]:
        is_first, found = not self._tested, self.solution
        if not is_first and self._is_done():
            return Step(found, np.inf, 0.0, 0.0)
        if not is_first:
            anchors = (self._refuge(current), stiffness), (self.best, self._mending_stiffness())
            pulls = [(point.design.evaluation, pull) for point, pull in anchors if pull]
            found = adapted(found, self._worth / 2, pulls)
            self._search = found.search()
        evaluation = found.design.evaluation
        is_known = any(evaluation.proposal.runs_as(each) for each in self._tested)
        merit = np.inf if is_known else self.merit(Round.expecting(found.design))
        length = distance(found.problem, evaluation, current.design.evaluation)
        _LOG.debug("The linear model expects %.4f from %.4f", merit, self.merit(current))
        # Prices can make a design that fails look cheaper than one that passes, but it is no better for that.
        is_due = is_first or (not is_known and Round.expecting(found.design).failures < self.best.failures)
        return Step(found, merit, length, -np.inf if is_due else self._worth if current.runs else 0.0)

    def _certified_where_it_settles(self, solution: Solution) -> Solution:
        """Vars move the voltages and angles that X depends on, so X with no control is not enough."""
        for _ in range(_MOST_REMEASURES):
            problem, found, loops, gain = solution.problem, solution.design.evaluation, {}, 0.0
            for case, run in zip(problem.cases, found.runs, strict=True):
                if case.case.is_plain:
                    name, site = case.case.site, problem.sites[case.case.site]
                    loops[name] = loop = self._trials[name].loop_at(_strained(case, run), site.loop)
                    gain = max(
                        gain, *(loop.gain(site.curves(c), problem.settings) for c in found.proposal.curves)
                    )
            problem, ratio = problem.with_loops(loops), gain / (1 - problem.settings.margin)
            if ratio < _SLIGHTLY or not (solution.design.space.curves and solution.design.is_trained):
                proposal = replace(found.proposal, certificates=())
                return replace(solution, problem=problem).with_evaluation(replace(found, proposal=proposal))
            solution = adapted(solution.on(problem), self._worth / 2)
            if ratio < _SLIGHTLY**5:
                break
        return solution

    def _failures(self, case: CaseModel, running: Running) -> _Failures:
        trial, where = self._trials[case.case.site], f" {case.case.title}".rstrip()
        if isinstance(running.result, Broken):
            return _Failures([f"broke off in AC{where} ({first_sentence(running.result.error)})"], [])
        run, runs = trial.run(running), trial.finished()
        harms = harms_of(run, baselines_of(trial.feeder, trial.timeline, trial.settings, runs), case.case)
        elements, watched = run.peaks.elements if run.peaks else (), case.model.equipment
        overloaded = frozenset(
            elements[k] for harm in harms if harm.constraint.name == "overload" for k in harm.places
        )
        # One watched element stands for many in series with it, so mending that one comes first.
        if self._may_rewatch and watched and overloaded and overloaded.isdisjoint(watched.names):
            raise UnwatchedError(case.case.site, overloaded)
        # Controls that hunt under a baseline too are no fault of this design.
        faults = faults_of(replace(run, metrics=replace(run.metrics, unsettled_steps=0)), runs["none"])
        return _Failures(
            [f"failed in AC{where}, where {fault.partition(';')[0]}" for fault in faults],
            [harm_words(harm, elements) + where for harm in harms if harm.constraint.fails],
        )

    def _ran(self, plan: Solution) -> tuple[Proposal, dict[str, Rules], dict[str, Running]]:
        """Starts the plan's curves, as they would be exported, on every site."""
        proposal = certified(plan.problem, plan.design.evaluation.proposal)
        rules = {name: rules_on(plan.problem, proposal, name) for name in self._trials}
        title = f"Design, round {len(self._tested) + 1}"
        runs = {
            name: trial.start(title, controls_of(rules[name]), record=True, adapt_damping=True)
            for name, trial in self._trials.items()
        }
        return proposal, rules, runs

    def _corrected(self, plan: Solution, proposal: Proposal, runs: Mapping[str, Running]) -> Solution | None:
        """The plan on linear models about its own runs. None if one of those broke off."""
        if len(recorded := _recorded(runs)) < len(runs):
            return None
        defaults = {name: trial.start_default(record=True) for name, trial in self._trials.items()}
        problem, shown = plan.problem.about(
            proposal.tuning, recorded, {} if self.agreements else _recorded(defaults)
        )
        return replace(plan, problem=problem).with_evaluation(problem.tried(proposal, shown))

    def test(self, plan: Solution) -> tuple[Round, bool]:
        if plan.design.evaluation.proposal.has_vars and not self._is_measured:
            plan, self._is_measured = self._certified_where_it_settles(plan), True
        expected, (proposal, rules, runs) = plan.design.evaluation, self._ran(plan)
        self._watch.lap("train")
        found = [self._failures(c, runs[c.case.site]) for c in plan.problem.cases if c.case.is_plain]
        self._watch.lap("validate")
        self._tested.append(proposal)

        corrected, agreement = self._corrected(plan, proposal, runs), None
        self.solution = corrected or plan.with_evaluation(replace(expected, proposal=proposal))
        self._search, evaluation = self.solution.search(), self.solution.design.evaluation
        if corrected:
            agreement = _agreement(corrected.problem.cases[0], expected.runs[0], evaluation.runs[0])
            self.agreements.append(agreement)
            rules = {name: each.damped(runs[name].outcome.damping) for name, each in rules.items()}

        faults = [text for each in found for text in each.faults]
        harms = found[0].harms + ["is not certified beside the curves that stay"] * proposal.is_uncertified
        elsewhere = [text for each in found[1:] for text in each.harms]
        failures = len(faults), len(harms), max(len(elsewhere), evaluation.failures[1])
        self.reasons += [*faults, *harms, *elsewhere][:1] * plan.design.is_trained
        self.fault = self.fault or next(iter(faults), "")

        point = Round(self.solution.design, expected.runs[0], failures, rules, runs, agreement)
        self._best, self._latest = min(self._best or point, point, key=self.rank), point
        self._miss = abs(self.merit(point) - self.merit(Round.expecting(plan.design)))
        _LOG.debug(
            "AC finds %.4f, %.4f from the model, and failures %s", self.merit(point), self._miss, failures
        )
        # The first AC run takes out most of the model's error, unless it finds what the model cannot show.
        return point, len(self._tested) == 1 and not faults and sum(evaluation.failures) >= sum(failures)


def _recorded(runs: Mapping[str, Running]) -> dict[str, Operation]:
    """Of those that did not break off."""
    whole = {name: each.outcome for name, each in runs.items() if not isinstance(each.result, Broken)}
    return {name: run for name, outcome in whole.items() if (run := outcome.recording.operation)}


def best_round(search: AcSearch, draft: Draft) -> tuple[Round, Solution]:
    """From the best baseline, with the draft as the first step. What is handed back has been run in AC."""
    untried = [Round.expecting(design) for design in draft.baselines]
    if untried and draft.design.is_trained:
        status = improved(search, untried[0], _MOST_ROUNDS)[1]
    else:
        start, untried = search.test(draft.solution)[0], untried[1:]
        status = improved(search, start, _MOST_ROUNDS - 1)[1] if draft.baselines else "converged"
    untried.sort(key=search.rank)
    # The settings in the field are not given up on the linear model's word.
    while untried and (
        untried[0].design.origin == "as found" or search.rank(untried[0]) < search.rank(search.best)
    ):
        search.test(replace(search.solution, design=untried.pop(0).design))
    if isinstance(broken := search.best.runs[AS_IT_IS].result, Broken):
        raise broken.error
    status = "ran_out" if "ran_out" in (status, draft.solution.status) else status
    return search.best, replace(search.solution, design=search.best.design, status=status)
