"""Tells whether two scripts have the same load and solar data."""

import hashlib
import re

from dss_voltvar.grid.feeder import STUDY_DATA, Script


def shapes_digest(script: Script) -> str:
    """The same for a model and its study.dss, whose data files may be named differently."""
    digest = hashlib.sha256()
    for command in script.commands:
        if re.match(r'(?i)(new|edit) "?loadshape\.', command.text):
            # Text and file names take turns.
            for index, part in enumerate(re.split(rf"{STUDY_DATA}/([\w.-]+)", command.text)):
                digest.update(script.files.get(part, b"") if index % 2 else part.lower().encode())
    return digest.hexdigest()[:16]
