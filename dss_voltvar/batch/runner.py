"""A whole batch: finds what is left to do, does it, and writes the table and the index."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from dss_voltvar.basics.errors import InputError
from dss_voltvar.storage.folder import check_folder, write_files
from dss_voltvar.workflow.progress import stage

from .index import index_files
from .jobs import Job, Outcome
from .ranking import Row, ranked
from .records import ModelFiles, earlier_outcome, fingerprint
from .study_file import read_study

Notify = Callable[[str], None]
#: Gives each job as it ends.
Runner = Callable[[Sequence[Job]], Iterator[tuple[Job, Outcome]]]


@dataclass(frozen=True)
class Batch:
    rows: tuple[Row, ...]
    #: What stopped it early, if anything did.
    stopped_by: KeyboardInterrupt | InputError | None


def _check_dask() -> None:
    if not find_spec("distributed"):
        raise InputError('A batch needs the `batch` extra. Install it with: pip install "dask[distributed]"')


def run_batch(study: Path, out: Path, scheduler: str | None, workers: int | None, notify: Notify) -> Batch:
    jobs, out = read_study(study), out.resolve()
    _check_dask()
    outcomes = _known_outcomes(jobs, out)
    left = [job for job in jobs if job.folder not in outcomes]
    stopped_by = None
    if left:
        with cluster_for(len(left), out, scheduler, workers, notify) as run:
            advance = stage(f"Running {len(left)} of {len(jobs)} jobs", len(left))
            try:
                for job, outcome in run(left):
                    outcomes[job.folder] = outcome
                    advance(1)
            except (KeyboardInterrupt, InputError) as error:
                stopped_by = error
    not_run = Outcome("not_run", "The batch stopped first. Run it again to go on.")
    rows = ranked([(job, outcomes.get(job.folder, not_run)) for job in jobs])
    write_files(out, {"batch": index_files(study.name, rows)})
    return Batch(rows, stopped_by)


def _known_outcomes(jobs: Sequence[Job], out: Path) -> dict[str, Outcome]:
    """Of the jobs that need no worker, by folder: those that are finished, and those that cannot be read."""
    sources = {job.master for job in jobs}
    check_folder(out, sources)
    read_model, advance, outcomes = functools.cache(ModelFiles.read), stage("Reading models", len(jobs)), {}
    for job in jobs:
        try:
            model = read_model(job.master)
            sources.update(model.sources)
            if earlier := earlier_outcome(out / job.folder, fingerprint(job, model)):
                outcomes[job.folder] = earlier
        except Exception as error:
            outcomes[job.folder] = Outcome.of_error(error)
        advance(1)
    check_folder(out, sources)
    return outcomes


@contextlib.contextmanager
def cluster_for(
    most_jobs: int, out: Path, scheduler: str | None, workers: int | None, notify: Notify
) -> Iterator[Runner]:
    _check_dask()
    from .cluster import default_workers, local_client, remote_client, run_jobs

    count = min(workers or default_workers(), most_jobs)
    with local_client(count) if scheduler is None else remote_client(scheduler) as client:
        write_files(out, {})  # makes the folder, by which workers tell that they share our disk
        yield lambda jobs: run_jobs(client, jobs, out, count if scheduler is None else workers, notify)
