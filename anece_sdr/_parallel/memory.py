"""Sparing the page faults of large temporaries."""

import ctypes
import platform
from functools import cache

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_LARGEST_TEMPORARY_BYTES = 32 << 20  # the most that glibc allows
_MOST_KEPT_BYTES = 256 << 20


@cache
def keep_freed_memory() -> None:
    """Let glibc reuse large blocks, where it would return each to the system to be zeroed again.

    See mallopt(3).
    """
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        if mallopt(_M_MMAP_THRESHOLD, _LARGEST_TEMPORARY_BYTES):
            mallopt(_M_TRIM_THRESHOLD, _MOST_KEPT_BYTES)
