"""Shares the perturbations out among engines, and builds the linear model from their answers."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from dss_voltvar.opendss.digest import shapes_digest
from dss_voltvar.opendss.process import Advance, Jobs
from dss_voltvar.stability.certificates import Loop
from dss_voltvar.values.arrays import Array
from dss_voltvar.values.clock import Timeline
from dss_voltvar.values.devices import Ratings
from dss_voltvar.values.feeder import Feeder
from dss_voltvar.values.model import GridModel, Linearity, OperatingPoint, Recording, SlowControls
from dss_voltvar.values.sensitivity import Dense

from .perturbation import Response, nudge_inverters, nudge_sizes, nudge_slow_devices, random_trials

#: Each share reloads the feeder, so small ones do not pay.
_COLUMNS_PER_SHARE = 600


def column_count(feeder: Feeder, recording: Recording) -> int:
    """How many perturbations an extraction makes."""
    return (len(recording.points) + 1) * len(feeder.inverters)


def _start(
    jobs: Jobs, feeder: Feeder, timeline: Timeline, recording: Recording, advance: Advance | None
) -> Callable[[], tuple[list[Response], Response]]:
    """Start on X at every operating point and R at the typical one. The result waits for them."""
    count = len(feeder.inverters)
    size = math.ceil(count / math.ceil(count / _COLUMNS_PER_SHARE))
    shares = [range(first, min(first + size, count)) for first in range(0, count, size)]
    inputs = [*((point, 1j) for point in recording.points), (recording.points[0], 1)]
    futures = [
        [jobs.submit(nudge_inverters, feeder, timeline, point, unit, s, advance=advance) for s in shares]
        for point, unit in inputs
    ]

    def wait() -> tuple[list[Response], Response]:
        *to_kvar, to_kw = (Response.side_by_side([future.result() for future in row]) for row in futures)
        return to_kvar, to_kw

    return wait


def measure_loop(
    jobs: Jobs, feeder: Feeder, timeline: Timeline, recording: Recording, advance: Advance | None = None
) -> Loop:
    """Only what a certificate needs."""
    to_kvar, to_kw = _start(jobs, feeder, timeline, recording, advance)()
    x = tuple(Dense(response.sensed_pu.astype(float)) for response in to_kvar)
    return Loop(x, Dense(to_kw.sensed_pu), Ratings.of(feeder.inverters), recording.peak_kw)


def build_model(
    jobs: Jobs, feeder: Feeder, timeline: Timeline, recording: Recording, advance: Advance | None = None
) -> GridModel:
    """The linear model around a recorded run with no control."""
    assert recording.operation is not None and recording.source_kva is not None
    wait = _start(jobs, feeder, timeline, recording, advance)
    trials = jobs.submit(random_trials, feeder, timeline, recording.spare_points)
    has_slow = feeder.regulators or feeder.capacitors
    slow_job = jobs.submit(nudge_slow_devices, feeder, timeline, recording.points[0]) if has_slow else None
    to_kvar, to_kw = wait()

    def mean(part: str) -> Array:
        return np.mean([getattr(response, part) for response in to_kvar], axis=0, dtype=float)

    x, r, slow = mean("service_pu"), to_kw.service_pu.astype(float), None
    if slow_job:
        step = slow_job.result()
        slow = SlowControls(
            regulators=feeder.regulators,
            capacitors=feeder.capacitors,
            start=recording.start,
            service_pu_per_step=step.service_pu.astype(float),
            sensed_pu_per_step=step.sensed_pu.astype(float),
            signal_per_step=step.signal.astype(float),
            signal_per_kvar=mean("signal"),
            loss_kw_per_step=step.loss_kw.astype(float),
        )
    hessian = _loss_hessian(mean("sensed_rad"))
    # A one-sided difference holds half of the curvature.
    gradients = np.array([q.loss_kw - 0.5 * np.diag(hessian) * nudge_sizes(feeder) for q in to_kvar])
    changes, answers = trials.result()
    errors = changes.imag @ x.T + changes.real @ r.T - answers
    return GridModel(
        feeder=feeder.name,
        inverters=feeder.inverters,
        service_names=tuple(point.name for point in feeder.services),
        timeline=timeline,
        x_pu_per_kvar=x,
        r_pu_per_kw=r,
        x_sensed_pu_per_kvar=np.array([response.sensed_pu for response in to_kvar], dtype=float),
        r_sensed_pu_per_kw=to_kw.sensed_pu.astype(float),
        scenarios=recording.operation,
        slow=slow or SlowControls.none(*x.shape),
        loss_kw_per_kvar=_blend(recording.points, recording.source_kva) @ gradients,
        loss_kw_per_kvar2=hessian,
        linearity=Linearity(
            len(errors),
            float(abs(errors).max()),
            float(np.sqrt((errors**2).mean())),
            float(abs(answers).max()),
        ),
        controllers=feeder.controllers,
        tolerance_pu=feeder.tolerance_pu,
        single_phase=_is_single_phase(feeder),
        shapes_digest=shapes_digest(feeder.script),
    )


def _loss_hessian(rad_per_kvar: Array) -> Array:
    """The curvature of losses in the inverters' vars, at no extra power flow.

    Changing q adds the loss Re(ΔV·ΔI*) to second order. With ΔI* = jΔq/V that is −Δθ·Δq.
    """
    values, vectors = np.linalg.eigh(-(rad_per_kvar + rad_per_kvar.T))
    return (vectors * np.maximum(values, 0)) @ vectors.T


def _blend(points: Sequence[OperatingPoint], source_kva: np.ndarray) -> Array:
    """(S, P): weights that make each step's kW and kvar from those of the operating points."""
    known = np.array([point.source_kva for point in points])
    centre = known.mean()
    at_points, at_steps = ((values - centre).view(float).reshape(-1, 2) for values in (known, source_kva))
    spread = at_points.T @ at_points
    # The ridge keeps points that lie almost on a line from giving wild weights.
    ridge = (0.25 * np.diag(np.mean(at_steps**2, axis=0))) + 1e-9 * np.eye(2)
    return 1 / len(points) + at_steps @ np.linalg.solve(spread + ridge, at_points.T)


def _is_single_phase(feeder: Feeder) -> bool:
    legs = [*(point.leg for point in feeder.services), *(leg for i in feeder.inverters for leg in i.legs)]
    return len({leg.nodes for leg in legs}) == 1
