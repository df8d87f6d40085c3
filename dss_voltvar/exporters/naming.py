"""File names that are safe and distinct on every system."""

import re
from collections import Counter
from collections.abc import Iterable

from dss_voltvar.grid.clock import Window

_MAX_STEM = 60
# Windows's devices, our own index, and what a command line would take for an option.
_RESERVED = re.compile(r"con|prn|aux|nul|(com|lpt)\d|index|-.*|")


def period_label(window: Window) -> str:
    """`1100-1300`."""
    return str(window).replace(":", "")


def file_stems(names: Iterable[str]) -> list[str]:
    """A stem for each name, in lower case because Windows and macOS ignore case. Repeats end in `+2`..."""
    seen: Counter[str] = Counter()
    stems = []
    for name in names:
        stem = re.sub(r"[^a-z0-9_-]", "_", name.lower())[:_MAX_STEM]
        if _RESERVED.fullmatch(stem):
            stem = f"inverter_{stem}"
        seen[stem] += 1
        stems.append(stem if seen[stem] == 1 else f"{stem}+{seen[stem]}")
    return stems
