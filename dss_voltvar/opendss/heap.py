"""The heap of a worker process. Only glibc's is touched, since only that is known to put up with it."""

import ctypes
import mmap
import platform
from functools import cache

#: A record has 688 bytes in DSS C-API 0.14.
_RECORD_BYTES = 1024


@cache
def _glibc() -> ctypes.CDLL | None:
    return ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def pad_heap(controls: int) -> None:
    """Put readable pages behind all that is allocated. Nothing writes to them, so they cost no memory.

    After each time step, OpenDSS's n-th InvControl reads the n-th record of its own list of inverters, which
    has only one. Volt/VAR makes no use of the value, but among thousands of controls the read can pass the
    end of the heap, and the engine dies.
    """
    if controls > 1 and (libc := _glibc()):
        libc.sbrk(ctypes.c_ssize_t((controls * _RECORD_BYTES // mmap.PAGESIZE + 1) * mmap.PAGESIZE))


def trim_heap() -> None:
    """Give free pages back to the system."""
    if libc := _glibc():
        libc.malloc_trim(ctypes.c_size_t(0))
