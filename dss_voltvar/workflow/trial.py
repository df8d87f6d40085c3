"""The AC runs of one feeder over one timeline. Each is made once, in the background."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from dss_voltvar.basics.arrays import Indices
from dss_voltvar.designs.rules import Rules, damping_for
from dss_voltvar.designs.settings import Settings
from dss_voltvar.extraction.build import build_model, column_count, measure_loop
from dss_voltvar.grid.clock import Timeline, Window, with_dates
from dss_voltvar.grid.curves import DEFAULT_PRESET, Points, preset_curves
from dss_voltvar.grid.devices import Ratings
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.grid.model import GridModel, OperatingPoint, Recording
from dss_voltvar.opendss.process import Jobs
from dss_voltvar.results.runs import RUN_TITLES, Run
from dss_voltvar.results.stability import Settling, StabilityCheck
from dss_voltvar.results.study import Validation
from dss_voltvar.stability.certificates import Loop
from dss_voltvar.validation.controls import Controls, Schedule
from dss_voltvar.validation.metrics import Outcome, with_curtailment
from dss_voltvar.validation.notes import design_notes, run_notes
from dss_voltvar.validation.timeseries import Task
from dss_voltvar.validation.verdict import judged

from .progress import Advance, stage
from .runs import Broken, Running

#: A design that asks for less than this share of its vars at night is not run without them.
_NIGHT_SHARE = 1e-3


def controls_of(rules: Rules) -> Controls:
    """The rules exactly as they are exported."""
    return Controls(schedule=rules.schedule, damping=rules.damping, set_points=rules.set_points)


class Trial:
    """Starts the run with no control at once; with `record`, a model can be built from it."""

    def __init__(
        self,
        jobs: Jobs,
        feeder: Feeder,
        timeline: Timeline,
        settings: Settings,
        record: bool,
        loop: Loop | None = None,
    ) -> None:
        self._jobs, self.feeder, self.timeline, self.settings, self._loop = (
            jobs,
            feeder,
            timeline,
            settings,
            loop,
        )
        #: The conductors whose currents a model watches, once there is one.
        self._conductors: Indices | None = None
        self._runs: dict[str, Running] = {}
        self._presets: dict[str, Points] = {}
        self._asleep: dict[str, Running] = {}
        # Training and each inverter's loss need the power that was there before the model's own volt-watt.
        unclipped = tuple(replace(i, volt_watt=(), watt_curve=None) for i in feeder.inverters)
        clips = any(i.volt_watt or (i.watt_curve and not i.watt_curve.added) for i in feeder.inverters)
        task = Task(replace(feeder, inverters=unclipped), timeline, settings, Controls(unity=True), record)
        self._available = Running(jobs, task, "No volt-watt" if clips else RUN_TITLES["none"])
        self._runs["none"] = (
            self.start(RUN_TITLES["none"], Controls(unity=True)) if clips else self._available
        )

    def start(
        self, title: str, controls: Controls, record: bool = False, adapt_damping: bool = False
    ) -> Running:
        task = Task(self.feeder, self.timeline, self.settings, controls, record, self._conductors)
        return Running(self._jobs, task, title, adapt_damping)

    def _perturbation(self, recording: Recording) -> tuple[Jobs, Feeder, Timeline, Recording, Advance]:
        advance = stage("Sensitivities", column_count(self.feeder, recording))
        return self._jobs, self._available.task.feeder, self.timeline, recording, advance

    def extract(self) -> GridModel:
        outcome = self._available.outcome
        model = replace(build_model(*self._perturbation(outcome.recording)), inverters=self.feeder.inverters)
        self._loop = Loop.of(model)
        self._conductors = model.equipment.columns if model.equipment else np.zeros(0, dtype=int)
        # The currents of every conductor are large, and the model has those that matter.
        self._available.result = replace(outcome, recording=replace(outcome.recording, operation=None))
        return model

    @property
    def loop(self) -> Loop:
        """With no control."""
        if self._loop is None:
            measured = measure_loop(*self._perturbation(self._available.outcome.recording))
            self._loop = replace(measured, watt_curves=tuple(i.watt_curve for i in self.feeder.inverters))
        return self._loop

    def loop_at(self, points: Sequence[OperatingPoint], loop: Loop) -> Loop:
        """A loop, joined by X at some points where a design settles."""
        recording = replace(self._available.outcome.recording, points=tuple(points))
        return loop.joined(measure_loop(*self._perturbation(recording), like=loop))

    def _preset(self, preset: str | Points) -> Controls:
        """Its damping needs X, so this waits for that."""
        ratings = Ratings.of(self.feeder.inverters)
        curves = preset_curves(preset, ratings.inject_pu, ratings.absorb_pu)
        return Controls(schedule=((Window(), curves),), damping=damping_for(self.loop.plain_gain(curves)))

    def start_default(self, record: bool = False) -> Running:
        if "ieee_default" not in self._runs:
            title = RUN_TITLES["ieee_default"]
            self._runs["ieee_default"] = self.start(
                title, self._preset(DEFAULT_PRESET), record, adapt_damping=True
            )
        return self._runs["ieee_default"]

    def start_comparisons(self, presets: Mapping[str, Points] | None = None) -> None:
        if self.feeder.has_own_settings:
            self._runs["as_found"] = self.start(RUN_TITLES["as_found"], Controls())
        self.start_default()
        self._presets = {name: points for name, points in (presets or {}).items() if name != DEFAULT_PRESET}
        for name, points in self._presets.items():
            self._runs[name] = self.start(name, self._preset(points), adapt_damping=True)

    def start_rules(self, rules: Rules, made: Running | None = None) -> None:
        """The design's runs, but for one that has been `made` on these steps already."""
        self._runs["designed"] = made or self.start(RUN_TITLES["designed"], controls_of(rules))
        if any(point.changed for point in (*rules.default_set_points, *rules.set_points)):
            controls = replace(self._preset(DEFAULT_PRESET), set_points=rules.default_set_points)
            self._runs["default_retuned"] = self.start(
                RUN_TITLES["default_retuned"], controls, adapt_damping=True
            )

    def run(self, running: Running) -> Run:
        return with_curtailment(running.outcome.run, self._runs["none"].outcome.run)

    def finished(self, runs: dict[str, Running] | None = None) -> dict[str, Run]:
        """Waits for the runs, and gives those that did not break off, in the order of the tables."""
        runs, first, last = (
            self._runs if runs is None else runs,
            ["none", "as_found", "ieee_default"],
            ["default_retuned", "designed"],
        )
        order = [*first, *(name for name in runs if name not in first + last), *last]
        return {
            name: self.run(runs[name])
            for name in order
            if name in runs and not isinstance(runs[name].result, Broken)
        }

    def _start_asleep(self, name: str) -> Running:
        controls = replace(self._runs[name].task.controls, asleep=True)
        self._asleep[name] = self.start(f"{RUN_TITLES[name]}, no vars at night", controls, adapt_damping=True)
        return self._asleep[name]

    def _without_night_vars(self, designed: Run) -> None:
        """The default curves run so too only if the design then leaves any excess to compare."""
        relies = designed.metrics.night_kvarh > _NIGHT_SHARE * designed.metrics.inverter_kvarh + 1e-3
        if (
            relies
            and isinstance(asleep := self._start_asleep("designed").result, Outcome)
            and asleep.run.metrics.excess_pu_minutes
        ):
            self._start_asleep("ieee_default")

    def _check(self, loop: Loop, schedule: Schedule) -> StabilityCheck:
        return loop.check_all([curves for _, curves in schedule], self.settings)

    def check_default(self) -> StabilityCheck:
        return self._check(self.loop, self._preset(DEFAULT_PRESET).schedule)

    def conclude(self, rules: Rules | None, dynamics: bool = False) -> Validation:
        schedules = {
            name: run.task.controls.schedule for name, run in self._runs.items() if run.task.controls.schedule
        }
        # These are worked out while the engines run.
        stability = {
            name: self._check(self.loop, each)
            for name, each in schedules.items()
            if name not in ("designed", "default_retuned")
        }
        if rules and isinstance(outcome := self._runs["designed"].result, Outcome):
            loop = replace(
                self.loop, peak_kw=np.maximum(self.loop.peak_kw, self._available.outcome.recording.peak_kw)
            )
            stability["designed"] = self._check(self.loop_at(outcome.strained, loop), rules.schedule)
            self._without_night_vars(outcome.run)
        runs = self.finished()
        stability = {name: stability[name] for name in runs if name in stability}
        settings = (
            replace(self.settings, form=rules.settings.form, stability=rules.settings.stability)
            if rules
            else self.settings
        )
        validation = Validation(
            self.timeline,
            settings,
            runs,
            stability,
            failures=(),
            warnings=(),
            in_sample=0.0,
            dynamics=self._dynamics({name: schedules[name] for name in stability}) if dynamics else (),
            asleep=self.finished(self._asleep),
            presets=self._presets,
            available_kwh=self._available.outcome.run.inverter_kwh,
        )
        broken = {
            name: f"The run '{RUN_TITLES.get(name, name)}' broke off. {running.result.error}"
            for name, running in self._runs.items()
            if isinstance(running.result, Broken)
        }
        notes = [*(text for name, text in broken.items() if name != "designed"), *run_notes(validation)]
        if "designed" in broken:
            validation = replace(validation, failures=(broken["designed"],))
        elif rules:
            validation, harms = judged(validation, self.feeder, rules)
            notes = [*design_notes(validation, self.feeder, rules, harms), *notes]
        calendar = self.feeder.first_date, self.feeder.typical_year
        return replace(
            validation,
            failures=tuple(with_dates(text, *calendar) for text in validation.failures),
            warnings=tuple(with_dates(text, *calendar) for text in notes),
        )

    def _dynamics(self, schedules: dict[str, Schedule]) -> tuple[Settling, ...]:
        from dss_voltvar.validation.dynamics import cosimulate

        advance, futures = stage("Fast dynamics", len(schedules)), []
        for name in schedules:
            point, controls = self._runs[name].outcome.recording.worst_point, self._runs[name].task.controls
            arguments = self.feeder, self.timeline, self.settings, point, name, controls.curves_at(point.hour)
            futures.append(self._jobs.submit(cosimulate, *arguments, advance=advance))
        return tuple(entry for future in futures for entry in future.result())
