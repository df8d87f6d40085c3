"""Designs rules, with or without an engine to try them on."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dss_voltvar.basics.errors import InputError
from dss_voltvar.designs.rules import Rules
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.model import GridModel, Operation
from dss_voltvar.grid.operation import strain
from dss_voltvar.paper.methods import propose_by_the_paper
from dss_voltvar.results.study import Agreement
from dss_voltvar.stability.certificates import Loop
from dss_voltvar.training import designer
from dss_voltvar.training.advice import advice
from dss_voltvar.training.designer import Proposal
from dss_voltvar.validation.verdict import faults_of, figures_of, limits_of

from .progress import Stopwatch, stage
from .runs import Broken, Running
from .trial import Trial, controls_of

_MAX_ROUNDS = 3
#: Unless the last round did harm or was misjudged, a further one must promise this share of the objective.
_WORTH_A_ROUND = 0.02
#: Curtailment is misjudged if the twin is off by this share of it, and by this share of all the PV's energy.
_MISJUDGED_SHARE, _MISJUDGED_OF_ALL = 0.1, 1e-4
#: X is measured again where a design settles, and the design trained again, at most so often in a row.
_MAX_REMEASURES = 3
_SHARES_OF_SET_POINTS = (0.8, 0.5)


@dataclass(frozen=True)
class Design:
    rules: Rules
    #: With X also where the design settles.
    model: GridModel
    #: The AC run of the exported script on the design's own days.
    running: Running
    rounds: tuple[Agreement, ...]
    kept_round: int | None
    notes: tuple[str, ...]


class _Rank(NamedTuple):
    """Lower is better."""

    #: Whether the run's figures cannot be trusted.
    faulty: bool
    #: The harms that fail a design; its excess, if limits come first; and the other harms.
    failing: float
    excess_pu_minutes: float
    harmful: float
    merit: float


@dataclass(frozen=True)
class _Round:
    proposal: Proposal
    rules: Rules
    running: Running
    #: The proposal with its AC run in place of the forecast; None if that run broke off.
    tried: Proposal | None
    rank: _Rank
    agreement: Agreement | None = None

    @property
    def is_safe(self) -> bool:
        return not (self.would_fail or self.rank.harmful)

    @property
    def was_misjudged(self) -> bool:
        """Volt-watt is steep, so a small error in voltage is a large one in the energy that it costs."""
        assert self.agreement and self.tried
        ac_kwh, foreseen_kwh = self.agreement.ac_curtailed_kwh, self.agreement.predicted_curtailed_kwh
        all_kwh = sum(abs(period.problem.limits.none.inverter_kwh) for period in self.tried.periods)
        return abs(ac_kwh - foreseen_kwh) > max(_MISJUDGED_SHARE * ac_kwh, _MISJUDGED_OF_ALL * all_kwh, 1)

    @property
    def would_fail(self) -> bool:
        return bool(self.rank.faulty or self.rank.failing)


def _first(model: GridModel, settings: Settings) -> Proposal:
    if settings.objective in ("losses", "energy") and not model.loss_hessian.diagonal().any():
        raise InputError("This model knows no losses. Extract it from a feeder, or choose another objective.")
    if settings.objective == "energy" and model.load_kw_per_kvar is None:
        raise InputError("This model does not know how loads answer to voltage. Extract it again.")
    periods = len(model.timeline.periods(settings.every_min))
    advance = stage(
        "Training", periods * (1 + settings.epochs * (settings.method == "paper")) + settings.set_points
    )
    start = designer.baseline(model, settings, Loop.of(model))
    if settings.objective == "band" and not any(
        p.problem.limits.none.excess_pu_minutes for p in start.periods
    ):
        return start.without_vars()
    return (designer.propose if settings.method == "fast" else propose_by_the_paper)(start, advance)


def design_on_model(model: GridModel, settings: Settings) -> Rules:
    with designer.one_thread():
        proposal = _first(model, settings)
        if settings.method == "fast" and proposal.danger()[0]:
            proposal = min(proposal, proposal.without_vars(), proposal.with_default(), key=Proposal.danger)
        return replace(proposal.rules(), forecast=proposal.forecast(proposal.expected))


def _certified_where_it_settles(trial: Trial, proposal: Proposal) -> Proposal:
    """Vars move the voltages and angles that X depends on, so X with no control is not enough."""
    model, allowed = proposal.model, 1 - proposal.settings.margin
    for _ in range(_MAX_REMEASURES):
        run, available_kw = proposal.expected, model.scenarios.p_kw
        steps = dict.fromkeys(int(figure.argmax()) for figure in strain(run, model.ratings.kva))
        points = [
            replace(run.point(s, model.timeline.hours), curtailed_kw=available_kw[s] - run.p_kw[s])
            for s in steps
        ]
        loop = trial.loop_at(points, proposal.loop)
        gain = max(loop.gain(period.played.curves, proposal.settings) for period in proposal.periods)
        # Rounding makes curves gentler as far as they need it, which costs little if that is not far.
        proposal = designer.refined(proposal, loop) if gain > 1.02 * allowed else replace(proposal, loop=loop)
        if gain < 1.1 * allowed:
            break
    return proposal


def _try(trial: Trial, proposal: Proposal, title: str, watch: Stopwatch) -> _Round:
    rules = proposal.rules()
    watch.lap("train")
    running = trial.start(title, controls_of(rules), record=True, adapt_damping=True)
    default, baselines = trial.start_default(record=True).result, trial.finished()
    if isinstance(outcome := running.result, Broken):
        return _Round(proposal, rules, running, None, _Rank(True, np.inf, np.inf, np.inf, np.inf))
    watch.lap("validate")
    recorded, run = outcome.recording.operation, trial.run(running)
    assert recorded
    tried = designer.anchored(
        proposal, recorded, None if isinstance(default, Broken) else default.recording.operation
    )
    failing, harmful = limits_of(trial.feeder, trial.settings, baselines, {}).danger(figures_of(run))
    rules = replace(rules, windows=tuple(replace(each, damping=outcome.damping) for each in rules.windows))
    excess_pu_minutes = run.metrics.excess_pu_minutes * proposal.caution.limits_first
    rank = _Rank(bool(faults_of(run, baselines["none"])), failing, excess_pu_minutes, harmful, tried.merit())
    return _Round(proposal, rules, running, tried, rank, _agreement(proposal.expected, tried))


def _safest(trial: Trial, kept: _Round, watch: Stopwatch) -> _Round:
    """If a round would fail: smaller changes of its set points, and then the two plain choices."""
    proposal = kept.proposal
    for share in _SHARES_OF_SET_POINTS if proposal.tuning.regulators.any() else ():
        if kept.would_fail:
            smaller = _try(trial, proposal.with_share_of_set_points(share), "Smaller changes", watch)
            kept = min(kept, smaller, key=lambda each: each.rank)
    if not kept.would_fail:
        return kept
    others = {"No vars": proposal.without_vars(), "Gentler default curves": proposal.with_default()}
    return min(
        kept, *(_try(trial, each, title, watch) for title, each in others.items()), key=lambda each: each.rank
    )


def _agreement(expected: Operation, tried: Proposal) -> Agreement:
    run = tried.expected
    error = expected.v_service_pu - run.v_service_pu
    predicted, ac = tried.figures(expected), tried.figures(run)
    return Agreement(
        predicted.deviation_from_target,
        ac.deviation_from_target,
        float(np.abs(error).max()),
        float(np.sqrt((error**2).mean())),
        predicted.curtailed_kwh,
        ac.curtailed_kwh,
    )


def _rounds(trial: Trial, proposal: Proposal, watch: Stopwatch) -> tuple[_Round, list[Agreement]]:
    """The best round, and how well the twin foresaw each. The others are let go, being large."""
    has_vars = any(period.played.curves.q_pu.any() for period in proposal.periods)
    proposal = _certified_where_it_settles(trial, proposal) if has_vars else proposal
    last = best = _try(trial, proposal, "Design, round 1", watch)
    agreements = [last.agreement]
    while len(agreements) < _MAX_ROUNDS and last.tried and last.tried.can_be_refined:
        proposal = designer.refined(last.tried, last.tried.loop)
        will_do = last.is_safe and not (last.rank.excess_pu_minutes or last.was_misjudged)
        if proposal.merit() > last.rank.merit - _WORTH_A_ROUND * will_do or proposal.runs_as(last.tried):
            break
        last = _try(trial, proposal, f"Design, round {len(agreements) + 1}", watch)
        agreements.append(last.agreement)
        best = min(best, last, key=lambda each: each.rank)
    return best, [agreement for agreement in agreements if agreement and has_vars]


def design_in_ac(trial: Trial, model: GridModel, watch: Stopwatch, start: Proposal | None = None) -> Design:
    """Train, run in AC, anchor the twin on that run and train again; keep the round that is best in AC.

    Each round runs the script that would be exported. The first runs `start`, if there is one.
    """
    with designer.one_thread():
        (kept, agreements), notes = _rounds(trial, start or _first(model, trial.settings), watch), []
        if isinstance(broken := kept.running.result, Broken):
            notes.append(f"The trained design was given up, since its AC run broke off. {broken.error}")
        if trial.settings.method == "fast":
            kept = _safest(trial, kept, watch)
        if kept.tried is None:
            raise kept.running.result.error  # type: ignore[union-attr]
        if not kept.is_safe and trial.settings.method == "fast":
            notes.append(
                "No certified settings were found that do no harm at all. These are the safest that were "
                "found."
            )
        design = Design(
            replace(kept.rules, forecast=kept.proposal.forecast(kept.tried.expected)),
            kept.proposal.loop.stored_in(model),
            kept.running,
            tuple(agreements),
            next((number for number, each in enumerate(agreements) if each is kept.agreement), None),
            (*notes, *advice(kept.tried)),
        )
        watch.lap("train")
        return design
