"""Temporary folders."""

import contextlib
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def scratch_folder(prefix: str = "dss-voltvar-") -> Iterator[Path]:
    """A private folder that is removed afterwards, if it can be.

    Windows keeps a folder that some process works in, and `TemporaryDirectory` then recurses without end.
    """
    folder = Path(tempfile.mkdtemp(prefix=prefix))
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
