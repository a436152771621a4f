"""Telling a clipped signal from one that merely has a largest value."""

import numpy as np

from .._types import ComplexArray, FloatArray

_LEAST_PILE = 5


def count_clipped(samples: ComplexArray) -> int:
    """How many of these samples, (count,), have their I or Q on a rail.

    A rail is an extreme value on which samples pile up. That also finds the limit of a 12-bit
    converter in a 16-bit file, or of one whose samples were scaled to floats.
    """
    values = np.ascontiguousarray(samples).view(samples.real.dtype)
    ends = values.max(initial=0), values.min(initial=0)
    if all(np.count_nonzero(values == end) < _LEAST_PILE for end in ends):
        return 0
    clipped = np.zeros(values.size, np.bool_)
    for signed in (values, -values):
        peak = signed.max(initial=0)
        if peak > 0 and _is_pile(signed, peak):
            clipped |= signed == peak
    return int(np.count_nonzero(clipped.view(np.uint16)))


def _is_pile(values: FloatArray, peak: float) -> bool:
    pile = np.count_nonzero(values == peak)
    if pile < _LEAST_PILE:
        return False
    below = values[values < peak]
    if below.size == 0:
        return False
    # A clean sine also dwells at its crest, but then the values just below are as common.
    runners_up = np.count_nonzero(below == below.max())
    return bool(pile > 3 * runners_up + 2 and pile > np.count_nonzero(below > 0.95 * peak) / 2)
