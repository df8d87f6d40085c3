"""Loads a model, mends what has one right reading, and describes it."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from dss_voltvar.basics.errors import ControlError, EngineError, PowerFlowError
from dss_voltvar.basics.scratch import scratch_folder
from dss_voltvar.grid.feeder import Feeder, Script

from .engine import Engine
from .engine_choice import engine_for
from .loading import controls, inverters, slow_controls, solution, start
from .loading.added_pv import AddedPv, add_pv
from .loading.build import Trail, build
from .loading.bypasses import warn_of_bypasses
from .loading.draft import Draft
from .loading.generators import keep_constant, replace_generators
from .loading.measured import ProfileReader, use_profiles
from .loading.network import Network
from .loading.own_controls import with_own_controls
from .loading.ratings import RatedVoltages
from .loading.shape_facts import in_use
from .loading.shapes import Shapes
from .loading.storage_control import keep_cycling
from .loading.sun_follower import add_sun_follower
from .loading.unrated import find_unrated
from .loading.wiring import find_floating, find_terminals, service_points
from .process import run_job
from .script import Findings
from .witness import Evidence, find_gap, gather

_MAX_CRASHES = 8
_PLAIN_MASTER = re.compile(r"master|main|run|study|circuit|model|feeder", re.IGNORECASE)
_PLAIN_FOLDER = re.compile(r"(open)?dss(_?files)?|models?|data", re.IGNORECASE)


@dataclass(frozen=True)
class Request:
    """A model's text, and what the user asks of it."""

    script: Script
    name: str
    source: str = ""
    profiles: ProfileReader | None = None
    add_pv_percent: float | None = None
    seed: int = 0
    patterns: tuple[str, ...] = ()
    #: For a what-if, the feeder whose script this one goes on from.
    base: Feeder | None = None
    #: For the study of a new plant it needs no PV, and none of its own inverters gets a curve.
    for_new_plant: bool = False


@dataclass(frozen=True)
class Survey:
    """A model that builds. With problems, its feeder is only fit to be shown."""

    feeder: Feeder
    problems: tuple[str, ...]
    diverges: bool = False
    #: For the witness, unless there are problems or the model is a live circuit.
    evidence: Evidence | None = None


def feeder_name(master: Path) -> str:
    """The master's name, or its folder's where that says nothing."""
    if not _PLAIN_MASTER.fullmatch(master.stem):
        return master.stem
    folders = (folder.name for folder in master.resolve().parents)
    return next((name for name in folders if name and not _PLAIN_FOLDER.fullmatch(name)), master.stem)


def survey(request: Request, engine: str) -> Survey:
    """Raises InputError with every command that the engine refuses or dies on."""
    if not request.patterns:
        inverters.check_count_early(request.script)
    script, engine = engine_for(request.script, engine)
    found = _survey_past_crashes(replace(request, script=script), engine)
    return replace(found, feeder=_witnessed(found.feeder, found.evidence), evidence=None)


def _witnessed(feeder: Feeder, evidence: Evidence | None) -> Feeder:
    """The feeder, with what the engine says of our rewrite. That is a job apart, since it may crash."""
    if evidence is None:
        return feeder
    try:
        gap = run_job(feeder.engine, find_gap, feeder, evidence)
    except (EngineError, ControlError):
        note = (
            "The master does not solve in this engine as it is written, so it was not held against the study."
        )
        return replace(feeder, repairs=(*feeder.repairs, note))
    return replace(feeder, warnings=(gap, *feeder.warnings)) if gap else feeder


def _survey_past_crashes(request: Request, engine: str) -> Survey:
    with scratch_folder() as folder:
        trail = Trail(folder / "command")
        while True:
            try:
                return run_job(engine, _survey, request, trail)
            except EngineError as error:
                culprit = trail.last()
                if culprit is None or "crashed" not in str(error) or len(trail.fatal) >= _MAX_CRASHES:
                    raise
                trail = replace(trail, fatal=[*trail.fatal, culprit])


def _survey(engine: Engine, request: Request, trail: Trail) -> Survey:
    findings = Findings()
    built = build(engine, request.script, findings, trail)
    draft = Draft(engine, replace(built, rehearsal=(), original=()), findings)
    start.keep_rehearsed_taps(draft, built)
    held = start.hold_controls(draft)
    if request.base:
        start.check_switching(draft, request.base.script)
    solution.mend_options(draft)
    with draft.asked():
        stand_ins = replace_generators(draft, request.patterns)
        if request.for_new_plant:
            add_sun_follower(draft)
    volts = solution.snapshot_volts(engine)
    network = Network(engine, request.script)
    warn_of_bypasses(draft, network)
    rated = RatedVoltages(draft, network)
    terminals = find_terminals(draft, network, rated, volts)

    shapes, added = Shapes(draft, terminals), AddedPv()
    with draft.asked():
        keep_constant(draft, shapes, stand_ins)
        if request.add_pv_percent is not None:
            added = add_pv(draft, terminals, shapes, request.add_pv_percent, request.seed)
            terminals |= added.terminals
        profiles, sources = use_profiles(draft, shapes, request.profiles) if request.profiles else (None, {})
    if request.base:
        shapes.carry_on(request.base)
    else:
        shapes.fill_gaps()
    keep_cycling(draft, shapes.tables)
    added.announce(draft, shapes)

    chosen = []
    if not request.for_new_plant:
        chosen = inverters.choose(draft, terminals, request.patterns, stand_ins, required=not request.base)
    ours = {terminal.name: terminal for terminal in chosen}
    described = tuple(inverters.describe(draft, t, stand_ins.get(name)) for name, t in ours.items())
    for name, terminal in terminals.items():
        if terminal.kind != "Load":
            inverters.check_voltage_rating(draft, terminal, gets_curve=name in ours)
        if terminal.kind == "PVSystem":
            inverters.check_pv(draft, name, shapes.peak(name))
    found = [controls.with_remote(engine, each, ours) for each in controls.find_controls(engine, draft.given)]
    described, others = with_own_controls(draft, found, described, terminals, rated)
    controls.warn_of_changes(findings, found, ours)
    has_own_settings = controls.has_own_settings(engine, found, ours)

    floating = find_floating(draft, rated, terminals.values())
    served = [terminal for terminal in terminals.values() if terminal.kind == "Load"]
    if ours and not served:
        findings.warn("There are no loads, so voltages are judged at the inverters", f"{len(ours)} inverters")
    followed, tolerance_pu = in_use(draft, shapes, sources), 0.0
    divergence: tuple[str, ...] = ()
    try:
        tolerance_pu = solution.find_tolerance(draft, "yearly" if shapes.needs_yearly else "daily")
    except PowerFlowError as error:
        divergence = added.blame(draft, shapes) or error.args

    script = draft.script
    feeder = Feeder(
        name=request.name,
        source=request.source,
        engine=engine.name,
        script=script,
        inverters=described,
        services=service_points(served or ours.values(), network),
        regulators=slow_controls.find_regulators(engine),
        capacitors=slow_controls.find_capacitors(engine),
        controllers=(*held, *controls.release(engine, found, ours), *controls.retired(engine, held)),
        shapes=followed,
        layout=network.layout(),
        has_own_settings=has_own_settings,
        needs_yearly=shapes.needs_yearly,
        tolerance_pu=tolerance_pu,
        frequency_hz=float(engine.command("Get Frequency")),
        repairs=script.repairs + (profiles.repairs if profiles else ()),
        warnings=script.warnings + (profiles.warnings if profiles else ()),
        found_controls=tuple(found),
        covered_min=profiles.covered_min if profiles else None,
        first_date=profiles.first_date if profiles else None,
        typical_year=bool(profiles and profiles.typical_year),
        others=others,
        floating=floating,
        energised=frozenset(terminals),
        patterns=request.patterns,
        unrated=find_unrated(engine, script),
    )
    problems = findings.problems + divergence
    if problems or not built.original:
        return Survey(feeder, problems, diverges=bool(divergence))
    return Survey(feeder, (), evidence=gather(engine, feeder, [*built.original, *draft.explained()]))
