"""The capacity with settings that are designed for it.

1. Settings are trained on the twin at a few sizes, and each set is stretched or shrunk in AC to the largest
   size at which it holds with a margin.
2. At the largest of those sizes the feeder is extracted, and those settings are certified and refined in AC
   as `run` does it. Training anew could end in other settings, of which the search has shown nothing.
3. That design must hold in AC on its own days, and then on the held-out ones. If not, the size comes down.
"""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np

from dss_voltvar.basics.errors import PowerFlowError, SolverError
from dss_voltvar.cases.case import AS_IT_IS, cases_of
from dss_voltvar.criteria.constraints import Goal
from dss_voltvar.criteria.margins import unseen_margin_pu
from dss_voltvar.designs.rules import Rules, damping_for
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.model import GridModel
from dss_voltvar.results.capacity import LEAST_SCALE, Hosted, Stop
from dss_voltvar.results.runs import RUN_TITLES
from dss_voltvar.results.study import Study
from dss_voltvar.training import designer
from dss_voltvar.training.certifying import rules_on
from dss_voltvar.training.designer import Draft
from dss_voltvar.training.problem import Problem
from dss_voltvar.validation.controls import Controls

from ..advice import advice
from ..design import AcDesign, Site, design_in_ac
from ..progress import Stopwatch, stage
from ..runs import Running
from ..trial import Trial, controls_of
from .baselines import HARD_DAYS, hardest_days, hosted, thermal_edge
from .bench import Bench, Edge, Probe
from .edge import CLOSE, SMALLER, rounded
from .gauge import Reading
from .twin import Twin, resting_pu

_LOG = logging.getLogger(__name__)

#: Settings that hold at their size say little of how much more could, so the next size is this much larger.
_BOLD = 1.4
#: The size is settled once a design fails within this ratio above it, or after so many trainings.
_SETTLED, _MOST_TRAININGS = 1.08, 5
#: After each design that fails, the next is this much smaller than where that one would have held. Where a
#: regulator keeps a point near its limit, small steps would only draw the luck of the taps again and again.
_RETREATS = (CLOSE, CLOSE**3, 1.4, 2.0, 2.0)
#: Further than this ratio from its own scale, a twin is extracted again.
_TWIN_REACH = 1.6
#: Another period as long has even odds of going further out than the worst day that was seen.
_MARGIN_SHARE = 0.5
#: Where taps rest moves the deviation of other days by about this share.
_LEAST_GAIN = 0.03
#: Room inside the limits is what is asked for here, so it may cost much of the objective.
_ROOM_WORTH = 0.3


def extracted(bench: Bench, scale: float, settings: Settings) -> tuple[Trial, Twin]:
    trial = Trial(bench.jobs, bench.sized(scale).with_others(), bench.split.design, settings, record=True)
    return trial, Twin(replace(trial.extract(), weights=bench.split.weights), scale)


def solvable_twin(bench: Bench, scale: float, settings: Settings) -> tuple[Trial, Twin]:
    """At that scale, or at a smaller one if the power flow fails there with no control."""
    while True:
        try:
            return extracted(bench, scale, settings)
        except PowerFlowError:
            if (scale := rounded(scale / _BOLD)) < LEAST_SCALE:
                raise


def _probe(bench: Bench, twin: Twin, rules: Rules, own_scale: float, margin_pu: float = 0.0) -> Probe:
    """The same settings at any scale: on larger inverters, as much gentler as the certificate needs."""

    def controls(scale: float) -> Controls:
        if scale <= own_scale:
            return controls_of(rules)
        loop, count = twin.loop(scale), len(rules.inverters)
        free = np.arange(len(twin.model.inverters)) < count
        sets = [loop.certify(twin.of_all(curves), rules.settings, free)[0] for _, curves in rules.schedule]
        schedule = tuple(
            (own.window, each.at(slice(count))) for own, each in zip(rules.windows, sets, strict=True)
        )
        damping = damping_for(max(map(loop.loop_gain, sets)))
        return replace(controls_of(rules), schedule=schedule, damping=min(damping, rules.damping))

    return Probe(bench, RUN_TITLES["designed"], controls, margin_pu)


def _problem(model: GridModel, settings: Settings) -> Problem:
    """The limits come first, whatever the objective."""
    goal = Goal(replace(Goal.named(settings.objective).objective, limits_first=True, room_worth=_ROOM_WORTH))
    return Problem.of(settings, list(cases_of(settings, model, {})), {AS_IT_IS: model}, goal)


def _reach(bench: Bench, twin: Twin, scale: float, settings: Settings) -> tuple[Draft, Edge]:
    """Settings that are trained on the twin at a scale, and how far they hold in AC on the design's days."""
    with designer.one_thread():
        model, settings = twin.at(scale), replace(settings, method="fast")
        proposal = designer.designed(_problem(model, settings))
        found = proposal.design.evaluation
        rules, run = rules_on(proposal.problem, found.proposal, AS_IT_IS), found.runs[0]
    margin_pu = _MARGIN_SHARE * unseen_margin_pu(model, run, settings.limits_pu)
    # Neither a share of the energy nor where taps come to rest can be told from the hardest days.
    curtails = (model.scenarios.p_kw - run.p_kw > 0.01 * model.ratings.kva).any()
    confirm_on = [bench.split.design] * bool(curtails or run.position.size)
    days = hardest_days(bench, resting_pu(run))
    edge = _probe(bench, twin, rules, scale, margin_pu).edge("voltage", scale, days, confirm_on, stride=1.06)
    _LOG.debug(
        "Trained at %g, it reaches %g with a margin of %.4f: %s", scale, edge.scale, margin_pu, edge.stop
    )
    return proposal, edge


def _flatness_is_in_the_way(proposal: Draft, stop: Stop | None) -> bool:
    """Whether it costs curtailment, or the room costs so much of its gain that the design may fail."""
    if proposal.problem.settings.objective != "deviation":
        return False
    case, found = proposal.problem.cases[0], proposal.design.evaluation
    designed, none = case.steps(found.runs[0], found.proposal.tuning), case.baselines.none
    gains = designed.deviation_from_target < (1 - _LEAST_GAIN) * none.deviation_from_target
    return not gains or (stop is not None and stop.kind == "curtailment")


def _size(bench: Bench, twin: Twin, least: float) -> tuple[float, Settings, Draft | None]:
    """The size to design at, the options, and the design that reached furthest.

    `least` is what a baseline hosts.
    """
    settings, most, furthest = bench.settings, bench.bounds.max_scale, None
    advance, best, too_large = stage("Sizing the design", _MOST_TRAININGS), 0.0, math.inf
    scale = min(rounded(_BOLD * least if least else twin.scale), most)
    for done in range(_MOST_TRAININGS):
        try:
            if not 1 / _TWIN_REACH < scale / twin.scale < _TWIN_REACH:
                twin = extracted(bench, scale, settings)[1]
            proposal, edge = _reach(bench, twin, scale, settings)
        except (PowerFlowError, SolverError):
            proposal, edge = None, Edge(0.0, None, (), ())
        advance(1)
        furthest = proposal if proposal and edge.scale >= best else furthest
        best = max(best, edge.scale)
        if proposal and settings.method == "fast" and _flatness_is_in_the_way(proposal, edge.stop):
            settings, best, furthest = replace(settings, objective="losses"), 0.0, None
            continue
        too_large = scale if edge.scale < scale else too_large
        if best >= most or too_large <= max(_SETTLED * max(best, least), LEAST_SCALE):
            advance(_MOST_TRAININGS - done - 1)
            break
        low = max(best, least) or too_large / _BOLD**4
        scale = max(
            min(rounded(_BOLD * low if math.isinf(too_large) else math.sqrt(low * too_large)), most),
            LEAST_SCALE,
        )
    return max(best, least) or scale, settings, furthest if settings.method == "fast" else None


@dataclass(frozen=True, eq=False)
class _Attempt:
    twin: Twin
    rules: Rules
    reading: Reading
    #: None if the design failed on its own days, so that the held-out ones have not seen it.
    study: Study | None


def _study(
    bench: Bench, trial: Trial, design: AcDesign, watch: Stopwatch, dynamics: bool
) -> tuple[Study, list[Running]]:
    """As `run` judges a design; and its runs on all solved days."""
    judge, runs, rules = trial, [design.running], design.rules
    if len(bench.solved) > 1:
        judge = Trial(bench.jobs, trial.feeder, bench.solved[1], trial.settings, False, trial.loop)
        runs.append(bench.start(trial.feeder, judge.timeline, controls_of(rules), RUN_TITLES["designed"]))
    judge.start_comparisons()
    judge.start_rules(rules, runs[-1])
    validation = judge.conclude(rules, dynamics)
    watch.lap("validate")
    validation = validation.with_notes(advice(design, trial.settings))
    parts = design.model, design.rounds, design.kept_round, watch.seconds
    return Study(trial.feeder, validation, rules, *parts, days=bench.split.plan), runs


def _attempt(bench: Bench, scale: float, settings: Settings, sized: Draft | None, dynamics: bool) -> _Attempt:
    watch = Stopwatch("extract", "train", "validate")
    trial, twin = solvable_twin(bench, scale, settings)
    scale = twin.scale
    trial.start_default(record=True)
    watch.lap("extract")
    with designer.one_thread():
        start = sized and designer.carried_over(sized, _problem(twin.model, settings))
    design = design_in_ac(
        {AS_IT_IS: Site(trial, twin.model)}, watch, goal=start.problem.goal if start else None, start=start
    )
    twin, reading = Twin(design.model, scale), bench.read([design.running], scale)
    _LOG.debug("Designed at %g: %s, %s", scale, reading.size, reading.stops["voltage"])
    if reading.stops["voltage"]:
        return _Attempt(twin, design.rules, reading, None)
    study, runs = _study(bench, trial, design, watch, dynamics)
    return _Attempt(twin, design.rules, bench.read(runs, scale), study)


def _hard_days(reading: Reading) -> list[int]:
    return list(dict.fromkeys(reading.hardest["voltage"]))[: 2 * HARD_DAYS]


def _held_size(bench: Bench, failed: _Attempt) -> float:
    """Where the settings that failed would hold."""
    scale, stop = failed.twin.scale, failed.reading.stops["voltage"]
    probe, days = _probe(bench, failed.twin, failed.rules, scale), _hard_days(failed.reading)
    confirm_on = [bench.split.design] * bool(stop and stop.kind == "curtailment")
    reach = probe.edge("voltage", scale / CLOSE, days, confirm_on).scale if days else 0.0
    return min(reach or scale / 2, scale)


def _around(bench: Bench, probe: Probe, scale: float, failed: Stop | None) -> tuple[Edge, list[str]]:
    """The design's own size with what stops the same settings above it, and a note if they fail below."""
    own = probe.read(scale, bench.solved)
    days, beyond = _hard_days(own), Edge(scale, None, (), ())
    if scale < bench.bounds.max_scale:
        confirm_on = bench.solved if own.curtailed_kwh else ()
        beyond = probe.edge("voltage", 1.03 * scale, days, confirm_on, known=scale)
    below = [probe.briefly(rounded(share * scale), days) for share in SMALLER]
    notes = [
        f"The design is for its own size: with {dip.scale:g} times the PV, {dip.text}. Design with `run` for "
        "the PV that is there on the way."
        for reading in below
        if (dip := reading.stops["voltage"])
    ]
    sizes = (*(reading.size for reading in (*below, own) if reading.size), *beyond.sizes)
    return Edge(scale, beyond.stop or failed, beyond.days, sizes), notes[-1:]


def designed(
    bench: Bench, twin: Twin, least: float, thermal: Edge | None, dynamics: bool
) -> tuple[Hosted, Study | None]:
    """`least` is what a baseline hosts, and `thermal` a baseline's thermal edge."""
    (scale, settings, sized), notes, failed = _size(bench, twin, least), list[str](), None
    if settings != bench.settings:
        notes.append(
            "Flat voltage would cost curtailment or room inside the limits here, so the design has the "
            "objective 'losses'."
        )
    for retreat in _RETREATS:
        attempt = _attempt(bench, scale, settings, sized, dynamics)
        if not (stop := attempt.reading.stops["voltage"]):
            break
        if attempt.study:
            notes.append(
                f"A design at {scale:g} times the PV failed on the held-out days: {stop.text}. Those days "
                "have thus had a say in the size, though not in the settings."
            )
        failed = stop
        if (scale := rounded(_held_size(bench, attempt) / retreat)) < LEAST_SCALE:
            break
    scale, reading = attempt.twin.scale, attempt.reading
    probe, voltage, below = (
        _probe(bench, attempt.twin, attempt.rules, scale),
        Edge(0.0, stop, (), ()),
        list[str](),
    )
    if attempt.study:
        probe.know(scale, bench.solved, reading)
    if not stop:
        voltage, below = _around(bench, probe, scale, failed)
    thermal = thermal_edge(bench, probe, scale, reading, thermal)
    return hosted(
        bench, "designed", voltage, thermal, reading, notes + below
    ), None if stop else attempt.study
