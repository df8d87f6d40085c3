"""What lets a rerun skip a job: digests of what it read and of what it wrote."""

import hashlib
import json
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.text import read_bytes
from dss_voltvar.basics.version import __version__
from dss_voltvar.opendss.script import read_script, with_what_if
from dss_voltvar.storage import map_files
from dss_voltvar.storage.capacity_file import CAPACITY, read_capacity
from dss_voltvar.storage.folder import write_files
from dss_voltvar.storage.summary import read_summary
from dss_voltvar.storage.versions import FORMAT, json_bytes
from dss_voltvar.workflow.saving import RULES_FILE

from .jobs import Job, Outcome
from .options import FILE_OPTIONS

RECORD = ".batch-job.json"


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


@dataclass(frozen=True)
class ModelFiles:
    sources: tuple[Path, ...]
    digests: tuple[str, ...]

    @classmethod
    def read(cls, master: Path) -> "ModelFiles":
        sources = read_script(master).sources
        return cls(sources, tuple(_digest(read_bytes(source)) for source in sources))


def _files_read(job: Job, key: str) -> Iterator[Path]:
    """Those that an option names, and all that a what-if reads in its turn."""
    named = job.options[key]
    for path in map(Path, [named] if isinstance(named, str) else named):
        if key == "what-if":
            script = replace(read_script(job.master), sources=())
            yield from with_what_if(script, path, {}).sources
        else:
            yield path / RULES_FILE if key == "start" and path.is_dir() else path


def _digests(job: Job, key: str) -> object:
    try:
        return [(file.name, _digest(read_bytes(file))) for file in _files_read(job, key)]
    except InputError:
        if key != "what-if":
            raise
        # It may name what only loading adds to the model. The job will tell, and is never skipped.
        return uuid.uuid4().hex


def fingerprint(job: Job, model: ModelFiles) -> str:
    """Of contents, so that copying or touching files redoes nothing. Options may go by a profile's name."""
    options = {**job.options, **{key: _digests(job, key) for key in job.options.keys() & FILE_OPTIONS}}
    return _digest(json.dumps([__version__, model.digests, options], sort_keys=True).encode())


def write_record(folder: Path, inputs: str, files: Iterable[Path]) -> None:
    digests = {file.relative_to(folder).as_posix(): _digest(file.read_bytes()) for file in files}
    write_files(folder, {"job": {RECORD: json_bytes({"format": FORMAT, "inputs": inputs, "files": digests})}})


def earlier_outcome(folder: Path, inputs: str) -> Outcome | None:
    """The result in a folder, if it is whole and came from these inputs."""
    try:
        record = json.loads((folder / RECORD).read_bytes())
        if record["inputs"] == inputs and all(
            _digest((folder / name).read_bytes()) == digest for name, digest in record["files"].items()
        ):
            if map_files.SUMMARY in record["files"]:
                return Outcome.finished(map_files.read_map(folder / map_files.SUMMARY), reused=True)
            if CAPACITY in record["files"]:
                return Outcome.finished(read_capacity(folder / CAPACITY), reused=True)
            return Outcome.finished(read_summary(folder / "summary.json"), reused=True)
    except (OSError, ValueError, LookupError, TypeError, AttributeError, InputError):
        pass  # whatever is wrong with it, doing the job again mends it
    return None
