"""Counts a model's commands before it is read, so that one past the limit costs little time and memory."""

import re
from collections.abc import Iterator
from pathlib import Path

from dss_voltvar.basics import limits
from dss_voltvar.basics.errors import InputError

from .findings import Findings
from .paths import Locator
from .tokens import tokenize

_BLOCK_BYTES = 2**22
_COMMENT = re.compile(rb"\n[ \t]*/(?=\*)(?s:.*?)(\*/.*|\Z)")
_COMMAND = re.compile(rb"\n[ \t]*[A-Za-z~]")
_INCLUDE = re.compile(rb"\n[ \t]*((?:redirect|compile)[ \t].*)", re.IGNORECASE)


def too_many_commands(origin: str) -> InputError:
    return InputError(
        f"{origin}: the model runs more than the limit of {limits.MAX_COMMANDS:,} commands. "
        "Cut it down, and look for files that are redirected to many times over."
    )


def check_command_count(master: Path) -> None:
    """Follows only plain Redirects, so it may count too few. Reading the model counts again."""
    locator = Locator(master.parent, Findings())
    counts: dict[Path, int] = {}

    def count(path: Path, depth: int) -> int:
        if path not in counts and depth < limits.MAX_REDIRECT_DEPTH:
            counts[path] = total = 0  # ends a cycle
            for code in _code(path):
                total += len(_COMMAND.findall(code))
                for found in _INCLUDE.finditer(code) if total <= limits.MAX_COMMANDS else ():
                    if inner := _included(found[1], path.parent, locator):
                        total += count(inner, depth + 1)
                if total > limits.MAX_COMMANDS:
                    raise too_many_commands(path.name)
            counts[path] = total
        return counts.get(path, 0)

    count(master, 0)


def _included(line: bytes, folder: Path, locator: Locator) -> Path | None:
    names = [param.value for param in tokenize(line.decode(errors="replace"))[1:2]]
    try:
        return locator.file([*names, *(f"{name}.dss" for name in names)], folder, "")
    except InputError:
        return None


def _code(path: Path) -> Iterator[bytes]:
    """The file in blocks of lines, without its /* */ comments. Reading it reports what is wrong with it."""
    try:
        if not path.is_file() or path.stat().st_size > limits.MAX_FILE_BYTES:
            return
        with path.open("rb") as file:
            start = b"\n"
            while block := file.read(_BLOCK_BYTES) + file.readline(_BLOCK_BYTES):
                # Without its NULs, UTF-16 is near enough to ASCII.
                block = start + block.replace(b"\0", b"").replace(b"\r", b"\n")
                ends = _COMMENT.findall(block) if b"/*" in block else []
                start = b"\n/*\n" if ends and not ends[-1] else b"\n"
                yield _COMMENT.sub(b"", block) if ends else block
    except OSError:
        return
