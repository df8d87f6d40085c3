"""Puts a feeder's linear model together from the answers of the jobs."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from dss_voltvar.basics.arrays import Array, Indices
from dss_voltvar.grid.clock import Timeline
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.grid.model import Equipment, GridModel, Linearity, OperatingPoint, Recording, SlowControls
from dss_voltvar.grid.sensitivity import Dense, Grouped, Sensitivity, Symmetric
from dss_voltvar.opendss.digest import shapes_digest
from dss_voltvar.opendss.process import Advance, Jobs

from .blend import blend, features, further_steps
from .columns import Columns
from .linearised import LOSS_KW, SOURCE_KVAR, SOURCE_KW
from .perturbation import move_devices_and_try
from .survey import survey
from .watch import watched

#: Each move of a slow device makes the engine factorise its matrix, so they are made at fewer points.
_DEVICE_POINTS = 10
_SPREAD_PU = 0.1


class Extraction:
    """Making one runs all the engine's work. The first operating point is the typical one."""

    def __init__(
        self,
        jobs: Jobs,
        feeder: Feeder,
        timeline: Timeline,
        recording: Recording,
        advance: Advance | None,
        also: Collection[str] = (),
    ) -> None:
        run, points, hours = recording.operation, recording.points, timeline.hours
        assert run is not None
        source_kva = recording.source_kva if run.source_kva is None else run.source_kva
        assert source_kva is not None
        self._feeder, self._timeline, self._recording = feeder, timeline, recording
        self._run = run = replace(run, source_kva=source_kva)

        self._place = features(run)
        main = np.array([np.abs(hours - point.hour).argmin() for point in points])
        further = further_steps(self._place, main)
        #: The steps at which gradients are taken.
        self._known = np.append(main, further)
        others = [OperatingPoint(float(hours[s]), run.position[s], source_kva[s]) for s in further]
        surveyed = jobs.submit(survey, feeder, timeline, points, others)
        device_points = [*points, *others][:_DEVICE_POINTS]
        moved = jobs.submit(move_devices_and_try, feeder, timeline, device_points, recording.spare_points)
        self._found, (self._steps, self._trials) = surveyed.result(), moved.result()

        # A bank is one more source of vars. Changes dV and dV′ together add the loss 2·Re(dVᴴ·G·dV′).
        self._bank_steps = np.array([0] * len(feeder.regulators) + [bank.steps for bank in feeder.capacitors])
        bank_volts = self._steps[0].volts * (self._bank_steps > 0)
        bank_rows = 2 * (self._found.conductance @ bank_volts).conj().T
        self._bank_curvature = (bank_rows @ bank_volts).real
        self._conductors = self._watched(also)
        work = Columns(jobs, feeder, timeline, points, advance)
        self._columns = work.of_model(self._found, self._conductors, bank_rows)
        # For kvar at each point, and then for kW.
        few = self._columns["few"].dense().reshape(len(points) + 1, -1, len(feeder.inverters))
        totals, self._signal, cross = np.split(few, [3, few.shape[1] - len(self._bank_steps)], axis=1)
        self._totals, self._cross = np.concatenate([totals[:-1], self._found.totals]), cross[0]

    def _watched(self, also: Collection[str]) -> Indices:
        if self._run.current_pu is None:
            return np.zeros(0, dtype=int)
        reach_pu = self._found.outputs[0].current_pu @ self._found.reach
        element = np.unique(np.array(self._found.elements, dtype=str), return_inverse=True)[1]
        found = watched(self._run.current_pu, reach_pu, self._steps[0].current_pu * self._bank_steps, element)
        return np.union1d(found, np.flatnonzero([name in also for name in self._found.elements]))

    def _everywhere(self, gradients: Array, per_position: Array | None = None) -> Array:
        """Gradients in every scenario from the first known ones. What the banks explain is not blended."""
        known = self._known[: len(gradients)]
        if per_position is None:
            return blend(self._place, known) @ gradients
        by_banks = self._run.position @ per_position
        return self._everywhere(gradients - by_banks[known]) + by_banks

    def _slow_controls(self) -> SlowControls:
        steps, typical, curvature, load_kw = (
            self._steps,
            self._steps[0],
            self._bank_curvature,
            self._run.load_kw,
        )
        assert load_kw is not None
        # A whole step holds half of its curvature.
        gradients = np.array([step.loss_kw - 0.5 * np.diag(curvature) * step.moves for step in steps])
        drawn_kw = max(float(np.abs(load_kw[self._known[: len(steps)]]).sum()), 1e-9)
        return SlowControls(
            regulators=self._feeder.regulators,
            capacitors=self._feeder.capacitors,
            start=self._recording.start,
            service_pu_per_step=typical.service_pu,
            sensed_pu_per_step=typical.sensed_pu,
            signal_per_step=typical.signal,
            signal_per_kvar=self._signal[0],
            loss_kw_per_step=typical.loss_kw,
            signal_per_kw=self._signal[-1],
            loss_gradient=self._everywhere(gradients, curvature),
            loss_kw_per_step_kvar=self._cross,
            loss_kw_per_step2=curvature,
            load_share_per_step=np.sum([step.load_kw for step in steps], axis=0) / drawn_kw,
            source_kvar_per_step=typical.source_kva.imag,
            typical_signal=self._run.signal[self._known[0]],
            typical_position=self._run.position[self._known[0]],
        )

    def _equipment(self) -> Equipment:
        assert self._run.current_pu is not None
        current_pu = self._run.current_pu[np.ix_(self._known[: len(self._steps)], self._conductors)]
        per_step = np.array([step.current_pu[self._conductors] for step in self._steps], dtype=complex)
        share = _slope(current_pu[..., None], per_step)
        return Equipment(
            names=tuple(self._found.elements[c] for c in self._conductors),
            columns=self._conductors,
            current_per_kvar=self._columns["current_per_kvar"],
            current_per_kw=self._columns["current_per_kw"],
            current_per_step=per_step[0] - share * current_pu[0, :, None],
            current_share_per_step=share,
        )

    def _linearity(self) -> Linearity:
        x, r, trials = self._columns["service_per_kvar"], self._columns["service_per_kw"], self._trials
        errors = x.apply(trials.kva.imag) + r.apply(trials.kva.real) - trials.service_pu
        rms = float(np.sqrt((errors**2).mean()))
        return Linearity(len(errors), float(abs(errors).max()), rms, float(abs(trials.service_pu).max()))

    def model(self) -> GridModel:
        feeder, columns, run, totals = self._feeder, self._columns, self._run, self._totals
        points, currents = len(self._recording.points), run.current_pu
        return GridModel(
            feeder=feeder.name,
            inverters=feeder.inverters,
            service_names=tuple(point.name for point in feeder.services),
            timeline=self._timeline,
            service_per_kvar=columns["service_per_kvar"],
            service_per_kw=columns["service_per_kw"],
            sensed_at_points=tuple(columns[f"x{p}"] for p in range(points)),
            sensed_per_kw=columns["r"],
            scenarios=run if currents is None else replace(run, current_pu=currents[:, self._conductors]),
            slow=self._slow_controls(),
            loss_kw_per_kvar=self._everywhere(totals[:, LOSS_KW], self._cross),
            loss_hessian=_doubled(columns["half_hessian"]),
            linearity=self._linearity(),
            controllers=feeder.controllers,
            tolerance_pu=feeder.tolerance_pu,
            single_phase=_is_single_phase(feeder),
            shapes_digest=shapes_digest(feeder.script),
            equipment=None if currents is None else self._equipment(),
            load_kw_per_kvar=self._everywhere(totals[:, SOURCE_KW] - totals[:, LOSS_KW]),
            source_kvar_per_kvar=totals[0, SOURCE_KVAR],
            x_bound=columns.get("x_bound"),
            r_bound=columns.get("r_bound"),
            agreement=self._found.agreement,
        )


def _slope(current_pu: np.ndarray, change_pu: np.ndarray) -> Array:
    """The real slope of a change against the current, over the first axis; near 0 if that hardly varies."""
    spread_pu = current_pu - current_pu.mean(axis=0)
    return (spread_pu.conj() * change_pu).real.sum(axis=0) / (
        (abs(spread_pu) ** 2).sum(axis=0) + _SPREAD_PU**2
    )


def _doubled(half: Sensitivity) -> Sensitivity:
    if isinstance(half, Grouped):
        return Symmetric(half)
    # Convex solvers need it semidefinite to the last digit, and at this size that is cheap.
    values, vectors = np.linalg.eigh(half.dense() + half.dense().T)
    return Dense((vectors * np.maximum(values, 0)) @ vectors.T)


def _is_single_phase(feeder: Feeder) -> bool:
    legs = [*(point.leg for point in feeder.services), *(leg for i in feeder.inverters for leg in i.legs)]
    return len({leg.nodes for leg in legs}) == 1
