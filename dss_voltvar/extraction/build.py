"""Builds the linear model of a feeder, or only its loop, from the answers of the jobs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, vstack

from dss_voltvar.opendss.digest import shapes_digest
from dss_voltvar.opendss.process import Advance, Jobs
from dss_voltvar.stability.certificates import Loop
from dss_voltvar.values.arrays import Array
from dss_voltvar.values.clock import Timeline
from dss_voltvar.values.devices import Ratings
from dss_voltvar.values.feeder import Feeder
from dss_voltvar.values.model import (
    Equipment,
    GridModel,
    Linearity,
    OperatingPoint,
    Operation,
    Recording,
    SlowControls,
)
from dss_voltvar.values.sensitivity import Dense, Grouped, Sensitivity, Symmetric

from .blend import blend, features, further_steps
from .columns import all_columns, is_large
from .grouping import members
from .linearised import LOSS_KW, SOURCE_KVAR, SOURCE_KW, on_parts
from .perturbation import Steps, Trials, move_devices_and_try
from .survey import Survey, survey
from .sweep import Plan
from .watch import watched

#: Each move of a slow device makes the engine factorise its matrix, so they are made at fewer points.
_DEVICE_POINTS = 10


def column_count(feeder: Feeder, recording: Recording) -> int:
    """How many columns of sensitivities an extraction works out."""
    return (len(recording.points) + 1) * len(feeder.inverters)


def measure_loop(
    jobs: Jobs,
    feeder: Feeder,
    timeline: Timeline,
    recording: Recording,
    advance: Advance | None = None,
    like: Loop | None = None,
) -> Loop:
    """Only what a certificate needs, at the recording's points. Pass as `like` a loop that it will join."""
    points = recording.points
    found = jobs.submit(survey, feeder, timeline, points, None).result()
    sensed, few = [each.sensed_pu for each in found.outputs], [each.totals for each in found.outputs]
    groups = members(like.r.group) if like and isinstance(like.r, Grouped) else None
    plan = Plan(sensed, {}, {}, few, is_large(feeder))
    columns = all_columns(jobs, feeder, timeline, points, found, plan, advance, groups)
    x = tuple(columns[f"x{p}"] for p in range(len(points)))
    watt_curves = tuple(inverter.watt_curve for inverter in feeder.inverters)
    bounds = columns.get("x_bound"), columns.get("r_bound")
    return Loop(x, columns["r"], Ratings.of(feeder.inverters), recording.peak_kw, *bounds, watt_curves)


def build_model(
    jobs: Jobs, feeder: Feeder, timeline: Timeline, recording: Recording, advance: Advance | None = None
) -> GridModel:
    """The linear model around a recorded run with no control."""
    run, points = recording.operation, recording.points
    assert run is not None
    if run.source_kva is None:
        run = replace(run, source_kva=recording.source_kva)
    assert run.source_kva is not None
    hours, place = timeline.hours, features(run)
    known = np.array([np.abs(hours - point.hour).argmin() for point in points])
    further = further_steps(place, known)
    others = [OperatingPoint(float(hours[s]), run.position[s], run.source_kva[s]) for s in further]

    surveyed = jobs.submit(survey, feeder, timeline, points, others)
    device_points = [*points, *others][:_DEVICE_POINTS]
    moved = jobs.submit(move_devices_and_try, feeder, timeline, device_points, recording.spare_points)
    found, (steps, trials) = surveyed.result(), moved.result()

    is_bank = np.arange(run.position.shape[1]) >= len(feeder.regulators)
    # A bank is one more source of vars: changes dV and dV′ together add the loss 2·Re(dVᴴ·G·dV′).
    bank_volts = steps[0].volts * is_bank if steps else np.zeros((found.conductance.shape[0], 0))
    bank_rows = 2 * (found.conductance @ bank_volts).conj().T
    conductors = _conductors(feeder, run, found, steps)
    plan = _plan(found, conductors, on_parts(csr_array(bank_rows)).real, is_large(feeder))
    columns = all_columns(jobs, feeder, timeline, points, found, plan, advance)
    few = columns["few"].dense().reshape(len(points) + 1, -1, len(feeder.inverters))
    totals, signal, cross = np.split(few, [3, few.shape[1] - len(is_bank)], axis=1)

    known = np.append(known, further)
    totals = np.concatenate([totals[:-1], found.totals])
    weights = blend(place, known[: len(totals)])
    # What the banks' positions explain is known, and is kept out of the blend.
    by_banks = run.position @ cross[0]
    slow = SlowControls.none(len(feeder.services), len(feeder.inverters))
    if steps:
        slow = _slow_controls(feeder, recording.start, run, steps, known, (bank_rows @ bank_volts).real)
        slow = replace(
            slow,
            signal_per_kvar=signal[:-1].mean(axis=0),
            signal_per_kw=signal[-1],
            loss_kw_per_step_kvar=cross[0],
        )
    equipment = None
    if run.current_pu is not None:
        per_step = (
            steps[0].current_pu[conductors].astype(complex)
            if steps
            else np.zeros((len(conductors), 0), complex)
        )
        names = tuple(found.elements[c] for c in conductors)
        equipment = Equipment(
            names, conductors, columns["current_per_kvar"], columns["current_per_kw"], per_step
        )
        run = replace(run, current_pu=run.current_pu[:, conductors])
    return GridModel(
        feeder=feeder.name,
        inverters=feeder.inverters,
        service_names=tuple(point.name for point in feeder.services),
        timeline=timeline,
        service_per_kvar=columns["service_per_kvar"],
        service_per_kw=columns["service_per_kw"],
        sensed_at_points=tuple(columns[f"x{p}"] for p in range(len(points))),
        sensed_per_kw=columns["r"],
        scenarios=run,
        slow=slow,
        loss_kw_per_kvar=weights @ (totals[:, LOSS_KW] - by_banks[known[: len(totals)]]) + by_banks,
        loss_hessian=_loss_hessian(columns["lag_per_kvar"]),
        linearity=_linearity(trials, columns["service_per_kvar"], columns["service_per_kw"]),
        controllers=feeder.controllers,
        tolerance_pu=feeder.tolerance_pu,
        single_phase=_is_single_phase(feeder),
        shapes_digest=shapes_digest(feeder.script),
        equipment=equipment,
        load_kw_per_kvar=weights @ (totals[:, SOURCE_KW] - totals[:, LOSS_KW]),
        source_kvar_per_kvar=totals[: len(points), SOURCE_KVAR].mean(axis=0),
        x_bound=columns.get("x_bound"),
        r_bound=columns.get("r_bound"),
        agreement=found.agreement,
    )


def _conductors(feeder: Feeder, run: Operation, found: Survey, steps: Sequence[Steps]) -> np.ndarray:
    if run.current_pu is None:
        return np.zeros(0, dtype=int)
    sizes = np.array([0] * len(feeder.regulators) + [bank.steps for bank in feeder.capacitors])
    per_bank_pu = steps[0].current_pu * sizes if steps else np.zeros((len(found.elements), 0))
    return watched(run.current_pu, found.outputs[0].current_pu @ found.reach, per_bank_pu)


def _plan(found: Survey, conductors: np.ndarray, bank_rows: csr_array, grouped: bool) -> Plan:
    outputs = found.outputs
    service, current = [o.service_pu for o in outputs], [o.current_pu[conductors] for o in outputs]
    # The banks' rows hold only at the first point's taps.
    few = [csr_array(vstack([o.totals, o.signal, bank_rows * (o is outputs[0])])) for o in outputs]
    return Plan(
        sensed=[o.sensed_pu for o in outputs],
        per_kvar={
            "service_per_kvar": service,
            "current_per_kvar": current,
            "lag_per_kvar": [-o.sensed_rad for o in outputs],
        },
        per_kw={"service_per_kw": service[0], "current_per_kw": current[0]},
        few=few,
        grouped=grouped,
    )


def _slow_controls(
    feeder: Feeder, start: Array, run: Operation, steps: Sequence[Steps], known: np.ndarray, curvature: Array
) -> SlowControls:
    """What the devices do. The inverters' part in the signals is left empty."""
    typical, known, by_banks = steps[0], known[: len(steps)], run.position @ curvature
    # A whole step holds half of its curvature.
    gradients = np.array([step.loss_kw - 0.5 * np.diag(curvature) * step.moves for step in steps])
    assert run.load_kw is not None
    load_kw = max(float(np.abs(run.load_kw[known]).sum()), 1e-9)
    return SlowControls(
        regulators=feeder.regulators,
        capacitors=feeder.capacitors,
        start=start,
        service_pu_per_step=typical.service_pu,
        sensed_pu_per_step=typical.sensed_pu,
        signal_per_step=typical.signal,
        signal_per_kvar=np.zeros((len(typical.signal), len(feeder.inverters))),
        loss_kw_per_step=typical.loss_kw,
        loss_gradient=blend(features(run), known) @ (gradients - by_banks[known]) + by_banks,
        loss_kw_per_step2=curvature,
        load_share_per_step=np.sum([step.load_kw for step in steps], axis=0) / load_kw,
        source_kvar_per_step=typical.source_kva.imag,
    )


def _loss_hessian(lag_per_kvar: Sensitivity) -> Sensitivity:
    """The curvature of losses in the inverters' vars, from how far their voltages' angles fall back.

    Changing q adds the loss Re(ΔV·ΔI*) to second order. With ΔI* = jΔq/V that is −Δθ·Δq.
    """
    if isinstance(lag_per_kvar, Grouped):
        return Symmetric(lag_per_kvar)
    # Convex solvers need it semidefinite, and at this size that is cheap.
    values, vectors = np.linalg.eigh(lag_per_kvar.dense() + lag_per_kvar.dense().T)
    return Dense((vectors * np.maximum(values, 0)) @ vectors.T)


def _linearity(trials: Trials, x: Sensitivity, r: Sensitivity) -> Linearity:
    errors = x.apply(trials.kva.imag) + r.apply(trials.kva.real) - trials.service_pu
    rms = float(np.sqrt((errors**2).mean()))
    return Linearity(len(errors), float(abs(errors).max()), rms, float(abs(trials.service_pu).max()))


def _is_single_phase(feeder: Feeder) -> bool:
    legs = [*(point.leg for point in feeder.services), *(leg for i in feeder.inverters for leg in i.legs)]
    return len({leg.nodes for leg in legs}) == 1
