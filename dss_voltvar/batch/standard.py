"""`standard` for a study file, with the work on each feeder shared out on Dask."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from dss_voltvar.basics.errors import InputError
from dss_voltvar.storage.folder import aside
from dss_voltvar.workflow.loading import load_feeder
from dss_voltvar.workflow.progress import stage
from dss_voltvar.workflow.standard.api import Request, Standard, find_standard
from dss_voltvar.workflow.standard.entries import Entry, check_entries, folder_names

from .jobs import Job
from .options import FEEDER_OPTIONS, RUN_OPTIONS, STANDARD_OPTIONS, arguments
from .runner import Notify, Runner, cluster_for
from .study_file import read_study

#: Each feeder may have hours and days of its own.
_TIME_OPTIONS = {key: RUN_OPTIONS[key] for key in ("window", "step", "day", "validate-day")}
_SHARED_OPTIONS = STANDARD_OPTIONS | {
    key: option for key, option in RUN_OPTIONS.items() if key not in (*_TIME_OPTIONS, "what-if", "start")
}


def _request(study: Path, jobs: Sequence[Job]) -> Request:
    if len({job.setting for job in jobs}) > 1:
        raise InputError(f"{study.name} has several [settings], and a standard is one study. Keep one.")
    problems = []
    for key in sorted({key for job in jobs for key in job.options} - {*FEEDER_OPTIONS, *_TIME_OPTIONS}):
        if key not in _SHARED_OPTIONS:
            problems.append(f"{study.name}: `standard` takes no {key}. Leave it out.")
        elif len({job.options.get(key) for job in jobs}) > 1:
            problems.append(f"{study.name}: {key} must be the same for all feeders. Put it under [defaults].")
    if problems:
        raise InputError(*problems)
    return Request.of(**arguments(jobs[0].options, _SHARED_OPTIONS))


def _entries(jobs: Sequence[Job]) -> list[Entry]:
    names = folder_names(
        [job.master if Path(job.feeder).name == job.master.name else job.feeder for job in jobs]
    )
    return [
        Entry(
            name,
            job.master,
            partial(load_feeder, job.master, **arguments(job.options, FEEDER_OPTIONS)),
            arguments(job.options, _TIME_OPTIONS),
        )
        for name, job in zip(names, jobs, strict=True)
    ]


def _on_workers(
    run: Runner, masters: Mapping[str, Path], title: str, calls: Mapping[str, Callable[[], Any]]
) -> dict[str, Any]:
    """A curve must hold on every feeder, so one that cannot be studied stops all. All such are named."""
    advance, outcomes = stage(title, len(calls)), {}
    for job, outcome in run([Job(name, title, masters[name], {}, call) for name, call in calls.items()]):
        outcomes[job.feeder] = outcome
        advance(1)
    failed = {name: outcomes[name] for name in calls if outcomes[name].status != "passed"}
    problems = [f"{name}: {outcome.message}" for name, outcome in failed.items()]
    if any(outcome.status == "bug" for outcome in failed.values()):
        raise RuntimeError("\n".join(problems))
    if problems:
        raise InputError(*problems)
    return {name: outcomes[name].returned for name in calls}


def standard_of_study(
    study: Path, out: Path, scheduler: str | None, workers: int | None, notify: Notify, command: str = ""
) -> Standard:
    jobs, out = read_study(study), out.resolve()
    request, entries = replace(_request(study, jobs), command=command), _entries(jobs)
    check_entries(entries, out)
    masters = {entry.name: job.master for entry, job in zip(entries, jobs, strict=True)}
    # The output folder is the one place that every worker can write to.
    with cluster_for(len(jobs), out, scheduler, workers, notify) as run, aside(out, "working") as scratch:
        return find_standard(entries, request, out, scratch, partial(_on_workers, run, masters))
