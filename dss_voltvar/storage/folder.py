"""Writes a set of results into the output folder: all of them, or none."""

import contextlib
import json
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from dss_voltvar.basics.errors import InputError

#: Lists the files that each kind of result last wrote, so that we remove our stale files and no others.
_MANIFEST = ".dss-voltvar.json"


def check_folder(out: Path, sources: Iterable[Path] = ()) -> None:
    """Refuse, before any long work, a folder that cannot be written or that holds the user's model."""
    out = out.resolve()
    ours = {out / name for names in _manifest(out).values() for name in names}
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
        with _aside(nearest) as scratch:
            (scratch / "trial").write_bytes(b"dss_voltvar")
    except OSError as error:
        raise InputError(
            f"Cannot write to {out}: {nearest} is not a writable folder ({error.strerror}). "
            "Choose another output folder."
        ) from error


@contextlib.contextmanager
def _aside(folder: Path) -> Iterator[Path]:
    """A scratch folder that inherits who may read it. On Windows, files from `mkdtemp` stay their owner's."""
    scratch = folder / f".writing-{uuid.uuid4().hex[:8]}"
    scratch.mkdir()
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _manifest(out: Path) -> dict[str, list[str]]:
    try:
        listed = json.loads((out / _MANIFEST).read_bytes())["files"]
        return {
            kind: [n for n in names if out in (out / n).resolve().parents] for kind, names in listed.items()
        }
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}


def write_files(out: Path, results: Mapping[str, Mapping[str, bytes]]) -> tuple[Path, ...]:
    """Write each kind of result (relative path to content), replacing the earlier files of that kind."""
    folder = out.resolve()
    listed = _manifest(folder)
    files = {name: content for kind in results.values() for name, content in kind.items()}
    ours = {name for names in listed.values() for name in names}
    for path in (folder / name for name in files if name.endswith(".dss") and name not in ours):
        if path.is_file() and b"dss_voltvar" not in path.read_bytes()[:200]:
            raise InputError(f"{path} is not one of our files, so it is kept. Choose another output folder.")
    written = tuple(out / name for name in files)
    stale = [name for kind in results for name in listed.get(kind, ()) if name not in files]
    listed |= {kind: list(names) for kind, names in results.items()}
    files[_MANIFEST] = json.dumps({"format": 1, "files": listed}, indent=1).encode()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _aside(folder) as scratch:
            _swap(folder, scratch, files, stale)
    except OSError as error:
        raise InputError(
            f"Cannot write {error.filename or out}: {error.strerror}. Close any program that has it open, "
            "free some space or choose another output folder. Earlier results are unchanged."
        ) from error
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
