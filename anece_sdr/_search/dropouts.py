"""Samples that a recorder lost, and replaced by zeros or by the last that it had."""

import math

import numpy as np

from .._types import BoolArray, ComplexArray

_SHORTEST = 8
_LEAST_SIDE, _MOST_SIDE = 32, 1024
_MOST_REPEATS = 0.2  # with more, the noise is below a step of the converter, and runs are natural
_LOG_ODDS = 60.0  # far more than white noise needs: filtered noise lingers where it turns


def has_dropout(samples: ComplexArray, burst: slice) -> bool:
    """Whether one antenna's samples, (count,), stand still in the burst as its noise never would.

    The noise is seen beside the burst, on either side, since a dropout may cover the other.
    """
    if not _repeats(samples[burst][:: _SHORTEST // 2]).any():
        return False
    sides = samples[: burst.start][-_MOST_SIDE:], samples[burst.stop :][:_MOST_SIDE]
    shares = [
        (np.count_nonzero(_repeats(side)) + 1) / len(side)
        for side in sides
        if len(side) >= _LEAST_SIDE
    ]
    if (share := min(shares, default=1.0)) > _MOST_REPEATS:
        return False
    changes = np.flatnonzero(np.r_[True, ~_repeats(samples[burst]), True])
    return bool(np.diff(changes).max() > max(_LOG_ODDS / -math.log(share), _SHORTEST))


def _repeats(samples: ComplexArray) -> BoolArray:
    return samples[1:] == samples[:-1]
