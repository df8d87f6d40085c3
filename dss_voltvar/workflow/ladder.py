"""Designs and runs the steps between the settings as they are and a design."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

from dss_voltvar.cases.case import AS_IT_IS
from dss_voltvar.criteria.objectives import OBJECTIVES
from dss_voltvar.designs.rules import Rules
from dss_voltvar.grid.sensitivity import MAX_DENSE
from dss_voltvar.report.page import counted
from dss_voltvar.results.ladder import Ladder, Rung
from dss_voltvar.results.runs import Run
from dss_voltvar.results.study import Validation
from dss_voltvar.training.certifying import rules_on
from dss_voltvar.training.designer import Draft, one_thread
from dss_voltvar.training.problem import Problem
from dss_voltvar.training.proposal import Proposal
from dss_voltvar.training.solver import briefly_trained
from dss_voltvar.training.visits import best_few, only
from dss_voltvar.validation.harms import Totals, baselines_of, harm_words, harms_of
from dss_voltvar.validation.verdict import faults_of

from .ladder_advice import advised, leaves_more_excess
from .runs import Broken, Running
from .start import Start, has_plain_curves, modelled_curves
from .trial import Trial, controls_of

#: The few inverters are one in so many.
_ONE_IN = 5


@dataclass(frozen=True)
class _Step:
    proposal: Proposal
    rules: Rules
    #: None if the verdict's run `default_retuned` has these very settings.
    running: Running | None


def _highest_gain(problem: Problem, proposal: Proposal) -> float:
    return max(
        site.loop.gain(site.curves(curves), problem.settings)
        for site in problem.sites.values()
        for curves in proposal.curves
    )


def _from_the_field(problem: Problem, start: Start) -> Problem:
    """A design that replaces every curve chose its certificate without them, so those may need `fleet`."""
    if start.schedule:
        return problem
    problem = problem.starting_from([modelled_curves(problem.devices)])
    settings = problem.settings
    if settings.stability == "response" or _highest_gain(problem, problem.held) < 1 - settings.margin:
        return problem
    return replace(problem, settings=replace(settings, stability="fleet"))


def _visits(rules: Rules) -> tuple[int, int]:
    """To inverters, and to the controls of regulators and capacitors."""
    return len(rules.inverters) - len(rules.unchanged), len({p.device for p in rules.set_points if p.changed})


def _gain(validation: Validation, before: Run, run: Run) -> float:
    objective = validation.settings.objective
    old, new = (float(OBJECTIVES[objective].value(Totals.of(each))) for each in (before, run))
    # The sources may give no energy at all, so a saving is a share of what the feeder uses.
    size = before.metrics.load_kwh + before.metrics.loss_kwh if objective == "energy" else old
    return (old - new) / max(abs(size), 1e-30)


class Climb:
    """Designs the rungs and starts their runs, while the engines work on the verdict."""

    def __init__(self, judge: Trial, draft: Draft, rules: Rules, start: Start) -> None:
        self._judge, self._draft, self._rules, self._start = judge, draft, rules, start
        self._steps: dict[str, _Step] = {}
        #: The design's problem, starting from the curves in the field. None if those are not known.
        self._problem: Problem | None = None
        if rules.settings.method != "fast" or not (start.schedule or has_plain_curves(judge.feeder)):
            return
        with one_thread():
            self._problem = problem = _from_the_field(draft.problem, start)
            has_default_curves = not judge.feeder.has_own_settings
            # Set points were trained for the default curves, unless changes had a price.
            if draft.default_tuning and (start.schedule or has_default_curves):
                alone = replace(problem.held, tuning=draft.default_tuning)
                self._add("set_points", problem, alone, is_run=bool(start.given or has_default_curves))
            if few := self._few(problem):
                self._add("few", problem, few)

    def _few(self, problem: Problem) -> Proposal | None:
        """Unless the linear model expects them to fail."""
        design, count = self._draft.design, _visits(self._rules)[0] // _ONE_IN
        has_single_curves = design.is_trained and design.space.curves and not problem.settings.groups
        if not (count and has_single_curves and len(problem.devices) <= MAX_DENSE):
            return None
        solution = replace(self._draft.solution, problem=problem)
        few = briefly_trained(only(solution, best_few(solution, count)))
        return few.evaluation.proposal if few and not any(few.evaluation.failures) else None

    def _add(self, name: str, problem: Problem, proposal: Proposal, is_run: bool = False) -> None:
        """Only if it needs some visits, and fewer than the design."""
        field = replace(self._start, schedule=tuple(zip(problem.periods, problem.held.curves, strict=True)))
        rules = field.marked(rules_on(problem, proposal, AS_IT_IS))
        if 0 < sum(_visits(rules)) < sum(_visits(self._rules)):
            title, controls = self._title(name, rules), controls_of(rules)
            running = None if is_run else self._judge.start(title, controls, adapt_damping=True)
            self._steps[name] = _Step(proposal, rules, running)

    def _title(self, name: str, rules: Rules) -> str:
        if name == "set_points":
            return "Set points alone"
        title = f"The {counted(_visits(rules)[0], 'inverter that matters', 'inverters that matter')} most"
        stability = rules.settings.stability
        return (
            title if stability == self._rules.settings.stability else f"{title}, certified as a {stability}"
        )

    def _between(self, validation: Validation) -> Iterator[tuple[str, Run, Rules]]:
        """The steps whose runs did not break off."""
        for name, step in self._steps.items():
            if step.running is None:
                if run := validation.runs.get("default_retuned"):
                    yield name, run, step.rules
            elif not isinstance(step.running.result, Broken):
                yield name, self._judge.run(step.running), step.rules.damped(step.running.outcome.damping)

    def _harms(self, validation: Validation, run: Run) -> dict[str, tuple[str, bool]]:
        """For each constraint that a run breaks: words to follow "it", and whether a design fails by that."""
        feeder = self._judge.feeder
        baselines = baselines_of(feeder, validation.timeline, validation.settings, validation.runs)
        places = {
            "overload": run.peaks.elements if run.peaks else (),
            "vars": [inverter.name for inverter in feeder.inverters],
        }
        return {
            (name := harm.constraint.name): (harm_words(harm, places.get(name, ())), harm.constraint.fails)
            for harm in harms_of(run, baselines)
        }

    def _faults(self, validation: Validation, run: Run, rules: Rules) -> Iterator[str]:
        """Why a step would fail as a design."""
        yield from (words for words, fails in self._harms(validation, run).values() if fails)
        if faults_of(run, validation.runs["none"]):
            yield "could not be trusted in AC"
        if any(each.certificate.gain >= 1 for each in rules.windows):
            yield "is not certified"

    def _drawbacks(self, validation: Validation, runs: dict[str, Run], name: str) -> Iterator[str]:
        """What a step does worse than the design, beside its gain and its excess on the validated steps."""
        shared = self._harms(validation, runs["all"])
        yield from (words for k, (words, _) in self._harms(validation, runs[name]).items() if k not in shared)
        if not (problem := self._problem):
            untried = (each.title for each in validation.further.values() if each.is_what_if)
            yield from (f"was not tried {title}" for title in untried)
            return
        proposal = self._steps[name].proposal if name in self._steps else problem.held
        if name not in self._steps and _highest_gain(problem, proposal) >= 1:
            yield f"is not certified under --stability {problem.settings.stability}"
        for case in problem.cases[1:]:
            if case.case.binding:
                proposals = problem.held, proposal, self._draft.design.evaluation.proposal
                steps = (problem.steps(case, problem.simulate(case, each), each) for each in proposals)
                if leaves_more_excess(*(float(each.excess_pu_minutes) for each in steps)):
                    yield f"is expected to leave more excess {case.case.title}"

    def ladder(self, validation: Validation) -> Ladder | None:
        """None unless the design has passed, and has a run to be held against."""
        if not (validation.passed and {"designed", "ieee_default"} <= validation.runs.keys()):
            return None
        found, designed = validation.runs.get("as_found"), validation.runs["designed"]
        first = found or validation.runs["ieee_default"]
        title = "As it is" if found else "As it is, on the default curves"
        runs = {"as_it_is": first, "all": designed}
        rungs = [Rung("as_it_is", title, 0, 0, first.metrics, 0.0)]
        for name, run, rules in self._between(validation):
            runs[name], gain = run, _gain(validation, first, run)
            fault = next(self._faults(validation, run, rules), "")
            rungs.append(
                Rung(name, self._title(name, rules), *_visits(rules), run.metrics, gain, fault, rules)
            )
        visits = _visits(self._rules)
        gain = _gain(validation, first, designed) if any(visits) else 0.0
        rungs.append(Rung("all", "The whole design", *visits, designed.metrics, gain))
        with one_thread():
            return advised(rungs, validation.settings.objective, partial(self._drawbacks, validation, runs))
