"""Keeps OpenDSS from reading past the end of its heap.

After each time step, the n-th InvControl reads the n-th record of its own list of inverters, which has only
one. Volt/VAR makes no use of the value, but among thousands of controls the read can pass the end of the
heap, and the engine dies.
"""

import ctypes
import mmap
import platform
from functools import cache
from typing import Any

#: A record has 688 bytes in DSS C-API 0.14.
_RECORD_BYTES = 1024


@cache
def _sbrk() -> Any:
    """Only glibc is known to put up with a break that it has not moved itself."""
    if platform.libc_ver()[0] != "glibc":
        return None
    sbrk = ctypes.CDLL(None).sbrk
    sbrk.argtypes, sbrk.restype = [ctypes.c_ssize_t], ctypes.c_void_p
    return sbrk


def pad_heap(controls: int) -> None:
    """Put readable pages behind all that is allocated. Nothing writes to them, so they cost no memory."""
    if controls > 1 and (sbrk := _sbrk()):
        sbrk((controls * _RECORD_BYTES // mmap.PAGESIZE + 1) * mmap.PAGESIZE)
