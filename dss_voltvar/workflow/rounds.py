"""Designs rules, with or without an engine to try them on."""

from dataclasses import dataclass, replace

import numpy as np

from dss_voltvar.paper.methods import paper_curves
from dss_voltvar.training.designer import Designer, Proposal, one_thread
from dss_voltvar.validation.timeseries import Outcome
from dss_voltvar.validation.verdict import beats, faults_of, with_curtailment
from dss_voltvar.values.model import GridModel, Operation
from dss_voltvar.values.results import Agreement
from dss_voltvar.values.rules import Rules
from dss_voltvar.values.settings import Settings

from .progress import Stopwatch, stage
from .trial import Trial

_MAX_ROUNDS = 3
#: From this many inverters on, the third round costs more time than it is worth.
_TWO_ROUNDS_FROM = 100


@dataclass(frozen=True)
class _Round:
    proposal: Proposal
    outcome: Outcome
    run: Operation
    damping: float


@dataclass(frozen=True)
class Design:
    rules: Rules
    #: The AC run of the exported script.
    outcome: Outcome
    rounds: tuple[Agreement, ...]
    kept_round: int | None


def _designer(model: GridModel, settings: Settings) -> Designer:
    units = len(model.timeline.periods(settings.every_min)) * (
        1 + settings.epochs * (settings.method == "paper")
    )
    return Designer(model, settings, stage("Training", units), paper_curves)


def design_on_model(model: GridModel, settings: Settings) -> Rules:
    with one_thread():
        designer = _designer(model, settings)
        proposal = designer.first(final=True)
        if designer.value(proposal.expected) > designer.value(model.scenarios):
            proposal = designer.no_control()
        return replace(proposal.rules, forecast=designer.forecast(proposal, proposal.expected))


def _try(trial: Trial, proposal: Proposal, title: str, watch: Stopwatch) -> _Round:
    watch.lap("train")
    rules = proposal.rules
    outcome, damping = trial.start_curves(
        title, rules.schedule, rules.windows[0].damping, record=True
    ).result()
    watch.lap("validate")
    outcome = replace(outcome, run=with_curtailment(outcome.run, trial.none.run))
    assert outcome.recording.operation is not None
    return _Round(proposal, outcome, outcome.recording.operation, damping)


def _better(one: _Round, other: _Round, settings: Settings) -> bool:
    mine, theirs = one.outcome.run.metrics, other.outcome.run.metrics
    if bool(faults_of(mine)) != bool(faults_of(theirs)):
        return not faults_of(mine)
    return beats(mine, theirs, settings, noise=0)


def _agreement(tried: _Round, target_pu: float) -> Agreement:
    error = tried.proposal.expected.v_service_pu - tried.run.v_service_pu
    deviations = tried.proposal.expected.deviation(target_pu), tried.run.deviation(target_pu)
    return Agreement(*deviations, float(np.abs(error).max()), float(np.sqrt((error**2).mean())))


def design_in_ac(trial: Trial, model: GridModel, watch: Stopwatch) -> Design:
    """Train, run in AC, re-anchor on that run, and keep the round that is best in AC.

    Each round runs the script that would be exported, so the kept one needs no further validation.
    """
    settings = trial.settings
    with one_thread():
        designer = _designer(model, settings)
        rounds = [kept := _try(trial, designer.first(final=False), "Design, round 1", watch)]
        most = _MAX_ROUNDS if len(model.inverters) < _TWO_ROUNDS_FROM else 2
        while len(rounds) < most and (proposal := designer.again(rounds[-1].proposal, rounds[-1].run)):
            rounds.append(_try(trial, proposal, f"Design, round {len(rounds) + 1}", watch))
            kept = rounds[-1] if _better(rounds[-1], kept, settings) else kept
        number = next(i for i, tried in enumerate(rounds) if tried is kept)
        useful = beats(kept.outcome.run.metrics, trial.none.run.metrics, settings)
        if not useful:
            kept = _try(trial, designer.no_control(), "Design without vars", watch)
        rules = replace(
            kept.proposal.rules,
            windows=tuple(replace(s, damping=kept.damping) for s in kept.proposal.rules.windows),
            forecast=designer.forecast(kept.proposal, kept.run),
        )
        watch.lap("train")
        agreements = tuple(_agreement(tried, settings.target_pu) for tried in rounds)
        return Design(rules, kept.outcome, agreements, number if useful else None)
