"""Has the C library give large arrays back to the system. Only the command may, since it owns its process."""

import ctypes
import platform

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
#: Arrays over all steps of a large feeder are above this, and those that a descent makes anew are below.
_LARGE_BYTES = 4 << 20


def return_large_arrays() -> None:
    """glibc would come to keep arrays of up to 32 MB in its heap, where they leave holes."""
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, _LARGE_BYTES)
        mallopt(_M_TRIM_THRESHOLD, 16 * _LARGE_BYTES)
