"""File names that are safe and distinct on every system."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

from dss_voltvar.grid.clock import Window

_MAX_STEM = 60
# Windows's devices, our own index, and what a command line would take for an option.
_RESERVED = re.compile(r"con|prn|aux|nul|(com|lpt)\d|index|-.*|")


def period_label(window: Window) -> str:
    """`1100-1300`."""
    return str(window).replace(":", "")


def _stem(name: str, given: str | None) -> str:
    """An ID keeps its case and its inner dots, but for one that would end it like a volt-watt file."""
    if given is None:
        stem = re.sub(r"[^a-z0-9_-]", "_", name.lower())[:_MAX_STEM]
    else:
        stem = re.sub(r"[^A-Za-z0-9_.-]|^\.|\.$|\.(?=(?i:volt-watt)$)", "_", given[:_MAX_STEM])
    return f"inverter_{stem}" if _RESERVED.fullmatch(stem.lower().partition(".")[0]) else stem


def file_stems(names: Sequence[str], ids: Mapping[str, str]) -> list[str]:
    """A stem for each name. Repeats end in `+2`..., whatever their case, which Windows and macOS ignore."""
    seen: Counter[str] = Counter()
    stems = [_stem(name, ids.get(name)) for name in names]
    for n in sorted(range(len(names)), key=lambda n: stems[n] != ids.get(names[n])):  # intact IDs come first
        seen[key := stems[n].lower()] += 1
        if seen[key] > 1:
            stems[n] += f"+{seen[key]}"
    return stems


def renamed(names: Sequence[str], ids: Mapping[str, str]) -> list[str]:
    """The IDs that their files do not bear as they stand."""
    return [ids[n] for n, stem in zip(names, file_stems(names, ids), strict=True) if ids.get(n, stem) != stem]
