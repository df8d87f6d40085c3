"""The AC runs of one feeder over one timeline. Each is made once, in the background."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from dss_voltvar.basics.arrays import Array, Indices
from dss_voltvar.cases.case import Case
from dss_voltvar.designs.rules import Rules, damping_for
from dss_voltvar.designs.set_points import SetPoint
from dss_voltvar.designs.settings import Settings
from dss_voltvar.extraction.build import build_model, column_count, measure_loop
from dss_voltvar.grid.clock import Timeline, Window
from dss_voltvar.grid.curves import (
    DEFAULT_PRESET,
    Curves,
    Points,
    flat_curves,
    own_curves,
    preset_curves,
    with_others,
)
from dss_voltvar.grid.devices import Ratings
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.grid.model import GridModel, OperatingPoint
from dss_voltvar.opendss.process import Jobs
from dss_voltvar.results.runs import RUN_TITLES, Run
from dss_voltvar.results.stability import Settling, StabilityCheck
from dss_voltvar.results.step_tables import StepTables
from dss_voltvar.results.study import Further, Validation
from dss_voltvar.stability.certificates import Loop
from dss_voltvar.validation.controls import Controls, Schedule
from dss_voltvar.validation.metrics import Outcome, with_curtailment
from dss_voltvar.validation.notes import broken_notes, design_notes, run_notes
from dss_voltvar.validation.timeseries import Task
from dss_voltvar.validation.verdict import faults_of, judged

from .progress import stage
from .runs import Broken, Running

#: A design that asks for less than this share of its vars at night is not run without them.
_NIGHT_SHARE = 1e-3
OWN_DAYS, _IN_OTHER_HOURS = "on the design's own days", "in the other hours"
_OF_THE_RULES = ("form", "stability", "margin", "response_time_s", "update_period_s", "max_delay_s")


def controls_of(rules: Rules) -> Controls:
    """The rules exactly as they are exported."""
    return Controls(schedule=rules.schedule, damping=rules.damping, set_points=rules.set_points)


def _errors(runs: Mapping[str, Running]) -> dict[str, str]:
    return {name: str(run.result.error) for name, run in runs.items() if isinstance(run.result, Broken)}


class Trial:
    """Starts the run with no control at once; with `record`, a model can be built from it.

    Given a feeder `with_others`, its records and its model hold the inverters that are not studied too.
    Its `loop`, and every gain of its verdict, count those either way.
    """

    def __init__(
        self,
        jobs: Jobs,
        feeder: Feeder,
        timeline: Timeline,
        settings: Settings,
        record: bool,
        loop: Loop | None = None,
        series: bool = False,
        spare: bool = False,
    ) -> None:
        """With `series`, the runs of its verdict keep every step. They are `spare` until it has rules."""
        self._series, self._spare = series, spare
        self._jobs, self.timeline, self.settings, self._loop = jobs, timeline, settings, loop
        self.feeder, self._measured, self._whole = feeder.with_others_apart(), feeder, feeder.with_others()
        #: The conductors whose currents a model watches, once there is one.
        self._conductors: Indices | None = None if record else np.zeros(0, dtype=int)
        self._runs: dict[str, Running] = {}
        self._presets: dict[str, Points] = {}
        self._retuned: dict[tuple[SetPoint, ...], Running] = {}
        #: The runs with no vars at night that have been started, and those that the verdict needs.
        self._started_asleep: dict[str, Running] = {}
        self._asleep: dict[str, Running] = {}
        #: The curves in the field, if they were given.
        self._found: Controls | None = None
        # Training and each inverter's loss need the power that was there before the model's own volt-watt.
        unclipped = (replace(i, volt_watt=(), watt_curve=None) if i.studied else i for i in feeder.inverters)
        clips = any(i.volt_watt or (i.watt_curve and not i.watt_curve.added) for i in feeder.studied)
        task = Task(
            replace(feeder, inverters=tuple(unclipped)),
            timeline,
            settings,
            Controls(unity=True),
            record or series,
            self._conductors,
        )
        self._available = Running(jobs, task, "No volt-watt" if clips else RUN_TITLES["none"], spare=spare)
        self._runs["none"] = (
            self.start(RUN_TITLES["none"], Controls(unity=True)) if clips else self._available
        )

    def start(
        self, title: str, controls: Controls, record: bool = False, adapt_damping: bool = False
    ) -> Running:
        task = Task(
            self._measured, self.timeline, self.settings, controls, record or self._series, self._conductors
        )
        return Running(self._jobs, task, title, adapt_damping, self._spare)

    def extract(self, also: Collection[str] = ()) -> GridModel:
        """It may be called again, for a model that watches the elements in `also` too."""
        task, outcome = self._available.task, self._available.outcome
        if (recording := outcome.recording).operation is None or self._conductors is not None:
            recording = Running(self._jobs, task, RUN_TITLES["none"]).outcome.recording
        advance = stage("Sensitivities", column_count(task.feeder, recording))
        model = build_model(self._jobs, task.feeder, self.timeline, recording, advance, also)
        model = replace(model, inverters=self._measured.inverters)
        if not self._measured.others:
            self._loop = Loop.of(model)
        self._conductors = model.equipment.columns if model.equipment else np.zeros(0, dtype=int)
        if (default := self._runs.get("ieee_default")) and default.task.record:
            del self._runs["ieee_default"]  # it has the currents of the earlier watch
            self.start_default(record=True)
        # The currents of every conductor are large, and the model has those that matter.
        kept = model.scenarios if self._series else None
        self._available.result = replace(outcome, recording=replace(recording, operation=kept))
        return model

    def _peak_kw(self, count: int) -> Array:
        """Of so many inverters. Those whose output was not measured are taken to reach their rating."""
        measured_kw = self._available.outcome.recording.peak_kw
        return np.append(
            measured_kw, [min(i.kw, i.kva) for i in self._whole.inverters[len(measured_kw) : count]]
        )

    def _loop_of(self, count: int, points: Sequence[OperatingPoint], like: Loop | None = None) -> Loop:
        """That of the first so many inverters. Those whose vars a point does not hold give none there."""

        def padded(values: Array | None) -> Array | None:
            return None if values is None else np.pad(values, (0, count - len(values)))

        feeder = self._available.task.feeder.with_others()
        feeder = replace(feeder, inverters=feeder.inverters[:count])
        recording = replace(
            self._available.outcome.recording,
            points=tuple(
                replace(p, q_kvar=padded(p.q_kvar), curtailed_kw=padded(p.curtailed_kw)) for p in points
            ),
            peak_kw=self._peak_kw(count),
        )
        advance = stage("Sensitivities", column_count(feeder, recording))
        loop = measure_loop(self._jobs, feeder, self.timeline, recording, advance, like)
        return replace(loop, watt_curves=tuple(i.watt_curve for i in self._whole.inverters[:count]))

    @property
    def loop(self) -> Loop:
        """Of every inverter that answers to voltage, with no control."""
        if self._loop is None:
            self._loop = self._loop_of(len(self._whole.inverters), self._available.outcome.recording.points)
        return self._loop

    def loop_at(self, points: Sequence[OperatingPoint], loop: Loop) -> Loop:
        """A loop, joined by X at some points where a design settles."""
        return loop.joined(self._loop_of(len(loop.peak_kw), points, loop))

    def _of_all(self, curves: Curves) -> Curves:
        return with_others(curves, self._whole.inverters)

    def _following(self, schedule: Schedule) -> Controls:
        """Its damping needs X, so this waits for that."""
        gain = max(self.loop.plain_gain(self._of_all(curves)) for _, curves in schedule)
        return Controls(schedule=schedule, damping=damping_for(gain))

    def _preset(self, preset: str | Points) -> Controls:
        ratings = Ratings.of(self.feeder.inverters)
        return self._following(((Window(), preset_curves(preset, ratings.inject_pu, ratings.absorb_pu)),))

    def start_default(self, record: bool = False) -> Running:
        if "ieee_default" not in self._runs:
            title = RUN_TITLES["ieee_default"]
            self._runs["ieee_default"] = self.start(
                title, self._preset(DEFAULT_PRESET), record, adapt_damping=True
            )
        return self._runs["ieee_default"]

    def start_comparisons(self, presets: Mapping[str, Points] | None = None, found: Schedule = ()) -> None:
        """`found` are the curves in the field, if those are not the model's."""
        if found:
            self._found = self._following(found)
            self._runs["as_found"] = self.start(RUN_TITLES["as_found"], self._found, adapt_damping=True)
        elif self.feeder.has_own_settings:
            self._runs["as_found"] = self.start(RUN_TITLES["as_found"], Controls())
        self.start_default()
        self._presets = {name: points for name, points in (presets or {}).items() if name != DEFAULT_PRESET}
        for name, points in self._presets.items():
            self._runs[name] = self.start(name, self._preset(points), adapt_damping=True)

    def start_retuned(self, set_points: tuple[SetPoint, ...]) -> Running:
        """The curves as they are, under new set points."""
        if set_points not in self._retuned:
            controls = replace(self._found or self._preset(DEFAULT_PRESET), set_points=set_points)
            self._retuned[set_points] = self.start(
                RUN_TITLES["default_retuned"], controls, adapt_damping=True
            )
        return self._retuned[set_points]

    def start_rules(self, rules: Rules, made: Running | None = None) -> None:
        """The design's runs, but for one that has been `made` on these steps already."""
        self._spare = False
        self._runs["designed"] = made or self.start(RUN_TITLES["designed"], controls_of(rules))
        if any(point.changed for point in (*rules.default_set_points, *rules.set_points)):
            self._runs["default_retuned"] = self.start_retuned(rules.default_set_points)
        for running in (self._available, *self._runs.values(), *self._started_asleep.values()):
            running.hurry()

    def run(self, running: Running) -> Run:
        run = with_curtailment(running.outcome.run, self._runs["none"].outcome.run)
        steps = running.outcome.recording.operation
        return (
            replace(run, tables=StepTables.of(self._measured, self.timeline, self.settings, steps))
            if self._series and steps
            else run
        )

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

    def start_asleep(self, name: str) -> Running:
        """A run that has been started, once more with no vars at night."""
        if name not in self._started_asleep:
            controls, title = replace(self._runs[name].task.controls, asleep=True), RUN_TITLES[name]
            self._started_asleep[name] = self.start(
                f"{title}, no vars at night", controls, adapt_damping=True
            )
        return self._started_asleep[name]

    def _without_night_vars(self, designed: Run) -> None:
        """The default curves run so too only if the design then leaves any excess to compare."""
        relies = designed.metrics.night_kvarh > _NIGHT_SHARE * designed.metrics.inverter_kvarh + 1e-3
        if relies:
            self._asleep["designed"] = asleep = self.start_asleep("designed")
            if isinstance(asleep.result, Outcome) and asleep.result.run.metrics.excess_pu_minutes:
                self._asleep["ieee_default"] = self.start_asleep("ieee_default")

    def _check(self, loop: Loop, schedule: Schedule) -> StabilityCheck:
        check = loop.check_all([self._of_all(curves) for _, curves in schedule], self.settings)
        if not self.feeder.others:
            return check
        flat = self._of_all(flat_curves(len(self.feeder.inverters)))
        return replace(check, others_gain=loop.gain(flat, self.settings))

    def adopt(self, designed: Settings) -> None:
        """A design is judged by its own certificate, which may be a wider one than was asked for."""
        self.settings = replace(self.settings, **{name: getattr(designed, name) for name in _OF_THE_RULES})

    def check_default(self) -> StabilityCheck:
        return self._check(self.loop, self._preset(DEFAULT_PRESET).schedule)

    def check_as_found(self) -> StabilityCheck:
        return self._check(self.loop, ((Window(), own_curves(self.feeder.inverters)),))

    def check_design(self, designed: Running) -> StabilityCheck:
        """Also where its run puts the inverters' loop under most strain."""
        return self._check(
            self.loop_at(designed.outcome.strained, self.loop), designed.task.controls.schedule
        )

    def start_default_with(self, faults: Case) -> Running:
        controls = replace(self._preset(DEFAULT_PRESET), faults=faults)
        return self.start(f"{RUN_TITLES['ieee_default']}, {faults.title}", controls, adapt_damping=True)

    def beside(self, designed: Running, title: str = "", default: Running | None = None) -> Further:
        """A design's run on these steps beside the baselines', for a verdict that is reached on others."""
        if isinstance(self._runs["none"].result, Broken):
            return Further(self.timeline, {}, _errors({"none": self._runs["none"]}), title)
        runs = {
            "none": self._runs["none"],
            "ieee_default": default or self.start_default(),
            "designed": designed,
        }
        return Further(self.timeline, self.finished(runs), _errors(runs), title)

    def start_on(self, timeline: Timeline, rules: Rules) -> Running:
        """The design's run on further steps."""
        task = Task(self.feeder, timeline, self.settings, controls_of(rules))
        return Running(self._jobs, task, f"{RUN_TITLES['designed']}, {timeline.window}")

    def further(self, designed: Running) -> Further:
        """What came of `start_on`. The baselines run there only if the design leaves anything to compare."""
        timeline, outcome = designed.task.timeline, designed.result
        if isinstance(outcome, Outcome):
            run, metrics = outcome.run, outcome.run.metrics
            broken_limit = metrics.excess_pu_minutes or metrics.max_loading_percent > 100
            if not (broken_limit or run.events or faults_of(run, run)):
                return Further(timeline, {"designed": run}, title=_IN_OTHER_HOURS)
        return Trial(self._jobs, self.feeder, timeline, self.settings, False, self.loop).beside(
            designed, _IN_OTHER_HOURS
        )

    def conclude(
        self, rules: Rules | None, dynamics: bool = False, further: Mapping[str, Further] | None = None
    ) -> Validation:
        if rules:
            self.adopt(rules.settings)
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
            stability["designed"] = self.check_design(self._runs["designed"])
            self._without_night_vars(outcome.run)
        runs = self.finished()
        stability = {name: stability[name] for name in runs if name in stability}
        validation = Validation(
            self.timeline,
            self.settings,
            runs,
            stability,
            failures=(),
            warnings=(),
            in_sample=0.0,
            dynamics=self._dynamics({name: schedules[name] for name in stability}) if dynamics else (),
            asleep=self.finished(self._asleep),
            presets=self._presets,
            available_kwh=self._available.outcome.run.inverter_kwh,
            further=further or {},
            calendar=self.feeder.calendar,
            has_start=self._found is not None,
        ).with_notes(broken_notes(_errors(self._runs), rules is not None))
        if rules and "designed" in runs:
            validation = judged(validation, self.feeder, rules)
            validation = validation.with_notes(design_notes(validation, self.feeder, rules))
        return validation.with_notes(run_notes(validation))

    def _dynamics(self, schedules: dict[str, Schedule]) -> tuple[Settling, ...]:
        from dss_voltvar.validation.dynamics import cosimulate

        advance, futures = stage("Fast dynamics", len(schedules)), []
        for name in schedules:
            point, controls = self._runs[name].outcome.recording.worst_point, self._runs[name].task.controls
            curves = self._of_all(controls.curves_at(point.hour))
            arguments = self._whole, self.timeline, self.settings, point, name, curves
            futures.append(self._jobs.submit(cosimulate, *arguments, advance=advance))
        return tuple(entry for future in futures for entry in future.result())
