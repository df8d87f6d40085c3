"""Temporary folders."""

import contextlib
import errno
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from .errors import VoltVarError

_NO_ROOM = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)
_TRIAL_BYTES = 2**16


def _unusable(place: object, error: OSError) -> VoltVarError:
    return VoltVarError(
        f"Cannot write to the temporary folder {place}: {error.strerror}. "
        "Free some space there, or set TMPDIR to a folder that has room."
    )


def check_room(folder: Path, failure: BaseException | None = None) -> None:
    """After a failure in a scratch folder, raise a plain error if the folder is to blame.

    An engine that cannot write says so in its own words, or cuts a file short, so a trial write decides.
    """
    if isinstance(failure, OSError) and failure.errno in _NO_ROOM:
        raise _unusable(folder.parent, failure) from failure
    try:
        with tempfile.TemporaryFile(dir=folder) as trial:
            trial.write(bytes(_TRIAL_BYTES))
    except OSError as error:
        raise _unusable(folder.parent, error) from failure


@contextlib.contextmanager
def scratch_folder(prefix: str = "dss-voltvar-") -> Iterator[Path]:
    """A private folder that is removed afterwards, if it can be.

    Windows keeps a folder that some process works in, and `TemporaryDirectory` then recurses without end.
    """
    try:
        folder = Path(tempfile.mkdtemp(prefix=prefix))
    except OSError as error:
        raise _unusable(tempfile.tempdir or "of this system", error) from error
    try:
        yield folder
    except Exception as failure:
        check_room(folder, failure)
        raise
    finally:
        shutil.rmtree(folder, ignore_errors=True)
