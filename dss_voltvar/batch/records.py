"""What lets a rerun skip a job: digests of what it read and of what it wrote."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.text import read_bytes
from dss_voltvar.basics.version import __version__
from dss_voltvar.opendss.script import read_script
from dss_voltvar.storage import map_files
from dss_voltvar.storage.capacity_file import CAPACITY, read_capacity
from dss_voltvar.storage.folder import write_files
from dss_voltvar.storage.summary import read_summary
from dss_voltvar.storage.versions import FORMAT, json_bytes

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


def fingerprint(job: Job, model: ModelFiles) -> str:
    """Of contents, so that copying or touching files redoes nothing. Options may go by a profile's name."""
    options = dict(job.options)
    for key in options.keys() & FILE_OPTIONS:
        files = [options[key]] if isinstance(options[key], str) else options[key]
        options[key] = [(file.name, _digest(read_bytes(file))) for file in map(Path, files)]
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
