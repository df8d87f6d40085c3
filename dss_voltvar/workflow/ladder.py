"""Designs and runs the steps between the settings as they are and a design, and says where to stop."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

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
from dss_voltvar.training.solver import Solution, briefly_trained
from dss_voltvar.training.visits import best_few, only
from dss_voltvar.validation.harms import Totals, baselines_of, harm_words, harms_of
from dss_voltvar.validation.verdict import faults_of

from .runs import Broken
from .start import Start, has_plain_curves, modelled_curves
from .trial import Trial, controls_of

#: The few inverters are one in so many.
_ONE_IN = 5
#: A rung is enough if it has this share of the design's gain, and leaves no more of its gain in excess
#: undone.
_ENOUGH = 0.8
#: A smaller gain than this is not worth any visit.
_TRIFLE = 0.05


def _from_the_field(problem: Problem, start: Start) -> Problem:
    """Under the fleet certificate, if the curves that stay leave no room inside the polytope."""
    problem = problem.starting_from(start.curves or [modelled_curves(problem.devices)])
    gains = (
        site.loop.gain(site.curves(c), problem.settings)
        for site in problem.sites.values()
        for c in problem.held.curves
    )
    if max(gains) < 1 - problem.settings.margin or problem.settings.stability == "response":
        return problem
    return replace(problem, settings=replace(problem.settings, stability="fleet"))


def _visits(rules: Rules | None) -> tuple[int, int]:
    if not rules:
        return 0, 0
    return len(rules.inverters) - len(rules.unchanged), len({p.device for p in rules.set_points if p.changed})


class Climb:
    """Designs the rungs and starts their runs, while the engines work on the verdict."""

    def __init__(self, judge: Trial, draft: Draft, rules: Rules, start: Start) -> None:
        self._judge, self._rules, self._between = judge, rules, dict[str, Rules]()
        if rules.settings.method != "fast" or not (start.schedule or has_plain_curves(judge.feeder)):
            return
        with one_thread():
            problem, design = _from_the_field(draft.problem, start), draft.design
            here = replace(start, schedule=tuple(zip(problem.periods, problem.held.curves, strict=True)))
            # Set points were trained for the default curves, unless there was a start.
            if draft.default_tuning and (start.schedule or not judge.feeder.has_own_settings):
                alone = replace(problem.held, tuning=draft.default_tuning)
                self._between["set_points"] = here.marked(rules_on(problem, alone, AS_IT_IS))
            count = _visits(rules)[0] // _ONE_IN
            if (
                count
                and design.is_trained
                and design.space.curves
                and not rules.settings.groups
                and len(problem.devices) <= MAX_DENSE
            ):
                self._start_few(replace(draft.solution, problem=problem), count, here)

    def _start_few(self, solution: Solution, count: int, here: Start) -> None:
        """Unless the linear model expects them to fail."""
        if (few := briefly_trained(only(solution, best_few(solution, count)))) and not any(
            few.evaluation.failures
        ):
            self._between["few"] = rules = here.marked(
                rules_on(solution.problem, few.evaluation.proposal, AS_IT_IS)
            )
            self._few = self._judge.start("The few inverters", controls_of(rules), adapt_damping=True)

    def _runs(self, validation: Validation) -> Iterator[tuple[str, Run, Rules | None]]:
        runs = validation.runs
        yield "as_it_is", runs.get("as_found") or runs["ieee_default"], None
        if "set_points" in self._between and "default_retuned" in runs:
            yield "set_points", runs["default_retuned"], self._between["set_points"]
        if "few" in self._between and not isinstance(self._few.result, Broken):
            yield "few", self._judge.run(self._few), self._between["few"].damped(self._few.outcome.damping)

    def _fault(self, validation: Validation, run: Run, rules: Rules | None) -> str:
        if not rules:
            return ""
        baselines = baselines_of(
            self._judge.feeder, validation.timeline, validation.settings, validation.runs
        )
        elements = run.peaks.elements if run.peaks else ()
        faults = [harm_words(harm, elements) for harm in harms_of(run, baselines) if harm.constraint.fails]
        faults += ["could not be trusted in AC"] * bool(faults_of(run, validation.runs["none"]))
        is_new = _visits(rules)[0] and any(each.certificate.gain >= 1 for each in rules.windows)
        return next(iter([*faults, *["is not certified"] * bool(is_new)]), "")

    def ladder(self, validation: Validation) -> Ladder | None:
        """None unless the design has passed, and has a run to be held against."""
        if not (validation.passed and {"designed", "ieee_default"} <= validation.runs.keys()):
            return None
        value, rungs = OBJECTIVES[validation.settings.objective].value, list[Rung]()
        steps = [*self._runs(validation), ("all", validation.runs["designed"], self._rules)]
        first = steps[0][1].metrics
        # Voltage moves little of the energy, of which the sources may even give none.
        size = first.load_kwh + first.loss_kwh if validation.settings.objective == "energy" else None
        before = float(value(Totals.of(steps[0][1])))
        for name, run, rules in steps:
            inverters, controls = _visits(rules)
            gain = (before - float(value(Totals.of(run)))) / max(abs(size or before), 1e-30)
            title = _title(
                name,
                inverters,
                "as_found" in validation.runs,
                rules.settings.stability
                if rules and rules.settings.stability != self._rules.settings.stability and inverters
                else "",
            )
            fault = "" if name == "all" else self._fault(validation, run, rules)
            rungs.append(
                Rung(
                    name,
                    title,
                    inverters,
                    controls,
                    run.metrics,
                    gain,
                    fault,
                    None if name == "all" else rules,
                )
            )
        return _advised(rungs, _TRIFLE if size is None else _TRIFLE / 10)


def _title(name: str, inverters: int, has_own: bool, stability: str) -> str:
    title = {
        "as_it_is": "As it is" if has_own else "As it is, on the default curves",
        "set_points": "Set points alone",
        "few": f"The {counted(inverters, 'inverter that matters', 'inverters that matter')} most",
        "all": "The whole design",
    }[name]
    return f"{title}, certified as a {stability}" if stability else title


def _advised(rungs: Sequence[Rung], trifle: float) -> Ladder:
    first, last = rungs[0], rungs[-1]
    spared = max(first.metrics.excess_pu_minutes - last.metrics.excess_pu_minutes, 0)

    def is_enough(rung: Rung) -> bool:
        keeps_limits = (
            rung.metrics.excess_pu_minutes <= last.metrics.excess_pu_minutes + (1 - _ENOUGH) * spared
        )
        return keeps_limits and not rung.fault and rung.gain >= min(_ENOUGH * last.gain, last.gain - trifle)

    stop = next((rung for rung in rungs if is_enough(rung)), last)
    if stop is first:
        why = f"would gain only {last.gain:.1%}" if last.gain > 0 else "would gain nothing"
        advice = f"Leave the settings as they are: on these steps the design {why}, and spares no excess."
    elif stop is last:
        why = (
            f"it gains {last.gain:.0%}" if last.gain >= trifle else "it leaves less excess outside the limits"
        )
        advice = f"Make all the changes: {why}{', and no smaller step comes near that' * (len(rungs) > 2)}."
    else:
        advice = (
            f"Stop at “{stop.title}”: that gains {stop.gain:.0%} with "
            f"{counted(stop.inverters + stop.controls, 'visit')}, against {last.gain:.0%} with "
            f"{last.inverters + last.controls:,} for the whole design."
        )
    return Ladder(tuple(rungs), stop.name, advice)
