"""Sparing the page faults of large temporaries."""

import numpy as np

_LARGEST_TEMPORARY_BYTES = 30 << 20


def keep_freed_memory() -> None:
    """Let glibc reuse large blocks, where it would return each to the system to be zeroed again.

    It keeps blocks up to the largest size that was ever freed: see M_MMAP_THRESHOLD in mallopt(3).
    """
    np.empty(_LARGEST_TEMPORARY_BYTES, np.uint8)
