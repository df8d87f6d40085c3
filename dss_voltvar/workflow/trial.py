"""The AC runs of one feeder over one timeline. Each is made once, in the background."""

from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import replace

from dss_voltvar.extraction.build import build_model, column_count, measure_loop
from dss_voltvar.opendss.process import Jobs
from dss_voltvar.stability.certificates import Loop
from dss_voltvar.validation.timeseries import Controls, Outcome, Schedule, simulate, simulate_curves
from dss_voltvar.validation.verdict import judge
from dss_voltvar.values.clock import Timeline, Window
from dss_voltvar.values.curves import DEFAULT_PRESET, preset_curves
from dss_voltvar.values.devices import Ratings
from dss_voltvar.values.feeder import Feeder
from dss_voltvar.values.invcontrol import damping_for
from dss_voltvar.values.model import GridModel
from dss_voltvar.values.results import RUN_TITLES, Settling, StabilityCheck, Validation
from dss_voltvar.values.rules import Rules
from dss_voltvar.values.settings import Settings

from .progress import stage


class Trial:
    """Starts the run with no control at once; with `record`, a model can be built from it."""

    def __init__(
        self, jobs: Jobs, feeder: Feeder, timeline: Timeline, settings: Settings, record: bool
    ) -> None:
        self._jobs, self._feeder, self._timeline, self.settings = jobs, feeder, timeline, settings
        self._none = self._start("none", Controls.none(feeder), record)
        self._loop: Loop | None = None
        self._as_found: Future[Outcome] | None = None
        self._presets: dict[str, tuple[Schedule, Future[tuple[Outcome, float]]]] = {}

    @property
    def none(self) -> Outcome:
        return self._none.result()

    def _start(self, name: str, controls: Controls, record: bool = False) -> Future[Outcome]:
        advance = stage(f"AC run: {RUN_TITLES[name]}", self._timeline.steps)
        arguments = self._feeder, self._timeline, self.settings, controls, record
        return self._jobs.submit(simulate, *arguments, advance=advance)

    def start_curves(
        self, title: str, schedule: Schedule, damping: float, record: bool = False
    ) -> Future[tuple[Outcome, float]]:
        """A run of some curves, and the damping factor with which it settled."""
        advance = stage(f"AC run: {title}", self._timeline.steps)
        arguments = self._feeder, self._timeline, self.settings, schedule, damping, record
        return self._jobs.submit(simulate_curves, *arguments, advance=advance)

    def start_rules(self, rules: Rules) -> Future[Outcome]:
        """A run of the rules exactly as they are exported."""
        return self._start("designed", Controls.of_curves(self._feeder, rules.schedule, rules.damping))

    def _perturbation(self) -> tuple:
        recording = self.none.recording
        advance = stage("Perturbing inverters", column_count(self._feeder, recording))
        return self._jobs, self._feeder, self._timeline, recording, advance

    def extract(self) -> GridModel:
        model = build_model(*self._perturbation())
        self._loop = Loop.of(model)
        return model

    @property
    def loop(self) -> Loop:
        self._loop = self._loop or measure_loop(*self._perturbation())
        return self._loop

    def start_as_found(self) -> None:
        if self._feeder.has_own_settings:
            self._as_found = self._start("as_found", Controls())

    def start_presets(self, presets: Sequence[str] = ()) -> None:
        """The default curves and any others. Their damping needs X, so this waits for that."""
        ratings = Ratings.of(self._feeder.inverters)
        for preset in dict.fromkeys([DEFAULT_PRESET, *presets]):
            name = "ieee_default" if preset == DEFAULT_PRESET else preset
            curves = preset_curves(preset, ratings.inject_pu, ratings.absorb_pu)
            schedule, damping = ((Window(), curves),), damping_for(self.loop.plain_gain(curves))
            self._presets[name] = schedule, self.start_curves(RUN_TITLES.get(name, name), schedule, damping)

    def _check(self, schedule: Schedule) -> StabilityCheck:
        checks = [vars(self.loop.check(curves, self.settings.gamma)).values() for _, curves in schedule]
        return StabilityCheck(*map(max, zip(*checks, strict=True)))

    def conclude(self, designed: tuple[Rules, Outcome] | None, dynamics: bool = False) -> Validation:
        schedules = {name: schedule for name, (schedule, _) in self._presets.items()}
        if designed:
            schedules["designed"] = designed[0].schedule
        stability = {name: self._check(schedule) for name, schedule in schedules.items()}
        outcomes = {"none": self.none}
        if self._as_found:
            outcomes["as_found"] = self._as_found.result()
        outcomes |= {name: future.result()[0] for name, (_, future) in self._presets.items()}
        if designed:
            outcomes["designed"] = designed[1]
        runs = {name: outcome.run for name, outcome in outcomes.items()}
        rules = designed[0] if designed else None
        settings = (
            replace(self.settings, form=rules.settings.form, stability=rules.settings.stability)
            if rules
            else self.settings
        )
        validation = judge(runs, stability, self._timeline, settings, rules, self._feeder)
        return replace(validation, dynamics=self._dynamics(schedules, outcomes)) if dynamics else validation

    def _dynamics(self, schedules: dict[str, Schedule], outcomes: dict[str, Outcome]) -> tuple[Settling, ...]:
        from dss_voltvar.validation.dynamics import cosimulate

        advance, futures = stage("Fast dynamics", len(schedules)), []
        for name, schedule in schedules.items():
            point = outcomes[name].recording.worst_point
            curves = Controls(schedule=schedule).curves_at(point.hour)
            arguments = self._feeder, self._timeline, self.settings, point, name, curves
            futures.append(self._jobs.submit(cosimulate, *arguments, advance=advance))
        return tuple(entry for future in futures for entry in future.result())
