"""Writes a set of results into the output folder: all of them, or none."""

import contextlib
import json
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from dss_voltvar.basics.errors import InputError

#: Lists the files that each kind of result last wrote, so that we remove our stale files and no others.
_MANIFEST = ".dss-voltvar.json"

#: Digests of what a result was made from, by what they stand for.
Origin = Mapping[str, str]
Listing = dict[str, tuple[list[str], Origin]]


@dataclass(frozen=True)
class Result:
    #: Relative path to content.
    files: Mapping[str, bytes]
    origin: Origin = field(default_factory=dict)


def check_folder(out: Path, sources: Iterable[Path] = ()) -> None:
    """Refuse, before any long work, a folder that cannot be written or that holds the user's model."""
    out = out.resolve()
    ours = {out / name for names, _ in listed_results(out).values() for name in names}
    for source in map(Path.resolve, sources):
        if source.parent == out and source not in ours:
            raise InputError(
                f"The output folder {out} holds the model's own file {source.name}, and a model's folder is "
                "never written to. Choose another output folder."
            )
    # Only a real write tells: `os.access` knows nothing of Windows's access lists, or of a full disk.
    nearest = out
    try:
        nearest = next((folder for folder in (out, *out.parents) if folder.exists()), out)
        with aside(nearest) as scratch:
            (scratch / "trial").write_bytes(b"dss_voltvar")
    except OSError as error:
        raise InputError(
            f"Cannot write to {out}: {nearest} is not a writable folder ({error.strerror}). "
            "Choose another output folder."
        ) from error


@contextlib.contextmanager
def aside(folder: Path, doing: str = "writing") -> Iterator[Path]:
    """A scratch folder that inherits who may read it. On Windows, files from `mkdtemp` stay their owner's."""
    scratch = folder / f".{doing}-{uuid.uuid4().hex[:8]}"
    scratch.mkdir()
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def listed_results(out: Path) -> Listing:
    """The files and the origin of each kind of result that we wrote into a folder."""
    out = out.resolve()
    try:
        content = json.loads((out / _MANIFEST).read_bytes())
        origins = content.get("origins", {})
        return {
            kind: ([n for n in names if out in (out / n).resolve().parents], dict(origins.get(kind, {})))
            for kind, names in content["files"].items()
        }
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}


def _listing(results: Mapping[str, Result]) -> Listing:
    return {kind: (list(result.files), result.origin) for kind, result in results.items()}


def _manifest_bytes(listed: Listing) -> bytes:
    files = {kind: names for kind, (names, _) in listed.items()}
    origins = {kind: dict(origin) for kind, (names, origin) in listed.items() if names and origin}
    return json.dumps({"format": 1, "files": files, "origins": origins}, indent=1).encode()


def as_subfolder(name: str, results: Mapping[str, Result]) -> dict[str, bytes]:
    """The files of an output folder within another. They replace all that we have written there since."""
    files = {path: content for result in results.values() for path, content in result.files.items()}
    files[_MANIFEST] = _manifest_bytes(_listing(results))
    return {f"{name}/{path}": content for path, content in files.items()}


def _with_subfolders(folder: Path, names: Iterable[str]) -> Iterator[str]:
    for name in names:
        yield name
        if name.endswith(f"/{_MANIFEST}"):
            inner = name.removesuffix(_MANIFEST)
            yield from (inner + n for names, _ in listed_results(folder / inner).values() for n in names)


def write_files(out: Path, results: Mapping[str, Mapping[str, bytes]]) -> tuple[Path, ...]:
    """`write_results`, for files that go with no others."""
    return write_results(out, {kind: Result(files) for kind, files in results.items()})


def write_results(out: Path, results: Mapping[str, Result]) -> tuple[Path, ...]:
    """Write each kind of result, replacing the earlier files of that kind."""
    folder = out.resolve()
    listed = listed_results(folder)
    files = {name: content for result in results.values() for name, content in result.files.items()}
    ours = {name for names, _ in listed.values() for name in names}
    for path in (folder / name for name in files if name.endswith(".dss") and name not in ours):
        if path.is_file() and b"dss_voltvar" not in path.read_bytes()[:200]:
            raise InputError(f"{path} is not one of our files, so it is kept. Choose another output folder.")
    written = tuple(out / name for name in files)
    replaced = [name for kind in results.keys() & listed.keys() for name in listed[kind][0]]
    stale = sorted(set(_with_subfolders(folder, [*replaced, *files])) - files.keys())
    files[_MANIFEST] = _manifest_bytes(listed | _listing(results))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with aside(folder) as scratch:
            _swap(folder, scratch, files, stale)
    except OSError as error:
        raise InputError(
            f"Cannot write {error.filename or out}: {error.strerror}. Close any program that has it open, "
            "free some space or choose another output folder. Earlier results are unchanged."
        ) from error
    for emptied in sorted({parent for name in stale for parent in Path(name).parents[:-1]}, reverse=True):
        with contextlib.suppress(OSError):  # it holds other files
            (folder / emptied).rmdir()
    return written


def _swap(folder: Path, scratch: Path, files: Mapping[str, bytes], stale: list[str]) -> None:
    """Write everything aside first, so that only renames touch the folder, and undo those on failure."""
    moves = [(folder / name, scratch / f"old{i}") for i, name in enumerate([*files, *stale])]
    moves = [(old, aside) for old, aside in moves if old.is_file()]
    for i, (name, content) in enumerate(files.items()):
        (scratch / f"new{i}").write_bytes(content)
        moves.append((scratch / f"new{i}", folder / name))
    begun = 0
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            begun += 1
            source.replace(target)
    except BaseException:
        for source, target in reversed(moves[:begun]):
            if not source.exists():
                with contextlib.suppress(OSError):
                    target.replace(source)
        raise
