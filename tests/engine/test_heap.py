"""The engine's read past the end of an InvControl's list, which lands 688 bytes further for each control."""

import platform
import subprocess
import sys

import pytest

READ_PAST_THE_HEAP = """
import ctypes, sys
from dss_voltvar.opendss import heap

sbrk = ctypes.CDLL(None).sbrk
sbrk.restype = ctypes.c_void_p
end = sbrk(ctypes.c_ssize_t(0))
heap.pad_heap(int(sys.argv[1]))
ctypes.string_at(end + 688 * 10_000, 8)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc's heap is padded")
def test_the_read_of_the_last_of_many_controls_kills_only_an_unpadded_process(tmp_path):
    def status(controls):
        words = [sys.executable, "-c", READ_PAST_THE_HEAP, str(controls)]
        return subprocess.run(words, cwd=tmp_path).returncode

    assert status(10_000) == 0
    assert status(0) < 0
