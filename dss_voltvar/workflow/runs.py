"""AC runs in the background, each in slices side by side."""

from dataclasses import dataclass
from functools import cached_property

from dss_voltvar.basics.errors import EngineError, PowerFlowError, VoltVarError
from dss_voltvar.opendss.process import Jobs
from dss_voltvar.validation.metrics import Outcome, gather
from dss_voltvar.validation.timeseries import Task, simulate

from .progress import stage


@dataclass(frozen=True)
class Broken:
    """A run that the engine could not finish."""

    error: VoltVarError


class Running:
    """Starts a run at once. With `adapt_damping`, its damping factor is lowered until it settles."""

    def __init__(self, jobs: Jobs, task: Task, title: str, adapt_damping: bool = False) -> None:
        self.task, advance = task, stage(f"AC run: {title}", task.timeline.steps)
        self._futures = [
            jobs.submit(simulate, task, days, adapt_damping, advance=advance) for days in task.slices()
        ]

    @cached_property
    def result(self) -> Outcome | Broken:
        """Waits for it."""
        futures, self._futures = self._futures, []
        try:
            return gather(
                self.task.feeder, self.task.timeline.step_min, [future.result() for future in futures]
            )
        except (PowerFlowError, EngineError) as error:
            for future in futures:
                future.cancel()
            return Broken(error)

    @property
    def outcome(self) -> Outcome:
        """For a run without which the study cannot go on."""
        if isinstance(self.result, Broken):
            raise self.result.error
        return self.result
