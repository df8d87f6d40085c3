"""The heap of a process that holds an engine. Only glibc's is touched, since only that is understood."""

import ctypes
import platform
import threading
from functools import cache
from types import SimpleNamespace

from .invcontrol import OVERREAD_BYTES

#: Under the size from which glibc maps a block apart from its heap.
_BLOCK_BYTES = 120_000
_held = SimpleNamespace(block=None, controls=0)


@cache
def _glibc() -> ctypes.CDLL | None:
    if platform.libc_ver()[0] != "glibc":
        return None
    libc = ctypes.CDLL(None)
    libc.sbrk.restype = libc.malloc.restype = ctypes.c_void_p
    libc.sbrk.argtypes = libc.malloc.argtypes = [ctypes.c_ssize_t]
    libc.free.argtypes = [ctypes.c_void_p]
    return libc


def pad_heap(controls: int) -> None:
    """Keep readable pages behind all that is allocated, by holding one block far enough beyond it.

    A script's `room_commands` cannot do that for a model's own controls, nor in a process that has freed
    so much that the room fits into a hole. Other threads have heaps of their own, which are left alone.
    """
    if controls < 2 or threading.current_thread() is not threading.main_thread() or not (libc := _glibc()):
        return
    libc.free(_held.block)
    _held.controls = max(_held.controls, controls)  # an earlier circuit may live on in another context
    far_enough, passed = libc.sbrk(0) + _held.controls * OVERREAD_BYTES, []
    while (block := libc.malloc(_BLOCK_BYTES)) and block < far_enough:
        passed.append(block)
    _held.block = block
    for block in passed:
        libc.free(block)


def trim_heap() -> None:
    """Give free pages back to the system."""
    if libc := _glibc():
        libc.malloc_trim(ctypes.c_size_t(0))
