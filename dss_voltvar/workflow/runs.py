"""AC runs in the background, each in slices side by side."""

from concurrent.futures import Future
from dataclasses import dataclass
from functools import cached_property

from dss_voltvar.basics.errors import EngineError, PowerFlowError, VoltVarError
from dss_voltvar.opendss.process import Jobs
from dss_voltvar.validation.metrics import Outcome, gather
from dss_voltvar.validation.tally import Slice
from dss_voltvar.validation.timeseries import Task, simulate

from .progress import stage


@dataclass(frozen=True)
class Broken:
    """A run that the engine could not finish."""

    error: VoltVarError


class Running:
    """Starts a run at once. With `adapt_damping`, its damping factor is lowered until it settles.

    A `spare` run takes only the cores that training leaves, until it is hurried or waited for.
    """

    def __init__(
        self, jobs: Jobs, task: Task, title: str, adapt_damping: bool = False, spare: bool = False
    ) -> None:
        self.task, self._jobs, self._is_spare = task, jobs, spare
        self._adapt_damping, self._advance = adapt_damping, stage(f"AC run: {title}", task.timeline.steps)
        self._futures = [self._submitted(days) for days in task.slices()]

    def _submitted(self, days: range) -> Future[Slice]:
        submit = self._jobs.submit_spare if self._is_spare else self._jobs.submit
        return submit(simulate, self.task, days, self._adapt_damping, advance=self._advance)

    def hurry(self) -> None:
        if self._is_spare:
            self._is_spare, pairs = False, zip(self.task.slices(), self._futures, strict=True)
            self._futures = [self._submitted(days) if future.cancel() else future for days, future in pairs]

    @cached_property
    def result(self) -> Outcome | Broken:
        """Waits for it."""
        self.hurry()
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
