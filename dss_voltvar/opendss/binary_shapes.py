"""Gives long shapes to an engine in binary: parsing a year of text costs as much as solving months."""

import re
from dataclasses import replace
from functools import lru_cache

import numpy as np

from dss_voltvar.grid.feeder import STUDY_DATA, Command, Script

_SHAPE = re.compile(r"New \"?LoadShape\.\S+ (?:.* )?NPts=(\d+) ", re.IGNORECASE)
_TEXT_FILE = re.compile(rf"(?<=mult=\()file={STUDY_DATA}/([\w.-]+)(?=\))", re.IGNORECASE)
_SHORTEST = 200


@lru_cache(maxsize=256)
def _doubles(text: bytes, count: int) -> bytes | None:
    """Only if the text is exactly that many numbers, one on each line."""
    try:
        numbers = np.array([*map(float, text.splitlines())], dtype="<f8")
    except ValueError:
        return None
    return numbers.tobytes() if len(numbers) == count else None


def with_binary_shapes(script: Script) -> Script:
    """The same model. It is for our own runs; what users get stays text."""
    files = dict(script.files)

    def converted(command: Command) -> Command:
        if not (shape := _SHAPE.match(command.text)) or int(shape[1]) < _SHORTEST:
            return command

        def reference(found: re.Match[str]) -> str:
            text = script.files.get(found[1]) if found.start() >= shape.end() else None
            if text is None or (doubles := _doubles(text, int(shape[1]))) is None:
                return found[0]
            files[name := f"{found[1]}.f64"] = doubles
            return f"dblfile={STUDY_DATA}/{name}"

        return replace(command, text=_TEXT_FILE.sub(reference, command.text))

    return replace(script, commands=tuple(map(converted, script.commands)), files=files)
