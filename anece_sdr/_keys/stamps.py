"""Pairing two logs' packets by their sequence numbers or time stamps."""

import numpy as np
import scipy  # which loads its slow parts on first use

from .._types import FloatArray, IntArray
from .comparing import changes, is_clearly_less, likeliest_lag, mismatch

_PART = 2048  # packets over which two clocks drift by much less than an interval
_CELLS = 4  # of the grid on which the clocks' offset is sought, in each interval
_MOST_CELLS = 1 << 21
_NEARBY_INTERVALS = 3

Pairs = tuple[IntArray, IntArray]


def interval_of(stamps: FloatArray) -> float:
    return float(np.median(np.diff(stamps)))


def _nearest(stamps: FloatArray, among: FloatArray) -> IntArray:
    return np.searchsorted((among[1:] + among[:-1]) / 2, stamps)


def _pairs(first: FloatArray, second: FloatArray, interval: float) -> Pairs:
    """Those that are each other's nearest, and at most half an interval apart."""
    partner = _nearest(first, second)
    is_mutual = _nearest(second, first)[partner] == np.arange(len(first))
    rows = np.flatnonzero(is_mutual & (np.abs(second[partner] - first) <= interval / 2))
    return rows, partner[rows]


def _follow_clock(first: FloatArray, second: FloatArray, offset: float, interval: float) -> Pairs:
    """From the offset in the middle of the first log, outwards, as the second's clock drifts."""
    moved, distance = first + offset, np.abs(np.arange(len(first)) - len(first) // 2)
    for doublings in range(max(len(first) // _PART, 1).bit_length() + 2):
        rows, partners = _pairs(moved, second, interval)
        near = distance[rows] <= _PART << doublings >> 2
        if near.sum() >= 8:
            times, lead = first[rows[near]], second[partners[near]] - moved[rows[near]]
            # A line through the medians of the two halves, which a wrong pair does not move.
            halves = np.array_split(np.c_[times, lead], 2)
            early, late = (np.median(half, axis=0) for half in halves)
            moved = moved + early[1] + (first - early[0]) * (late - early)[1] / (late - early)[0]
    return _pairs(moved, second, interval)


def _likeliest_offset(
    stamps: tuple[FloatArray, FloatArray], sizes: tuple[FloatArray, FloatArray], interval: float
) -> float | None:
    start = max(len(stamps[0]) - _PART, 0) // 2
    part = slice(start, start + _PART)
    x, y = changes(sizes[0][part], sizes[1])
    step, grids = interval / _CELLS, []
    for times, values in ((stamps[0][part], x), (stamps[1], y)):
        if np.ptp(times) > _MOST_CELLS * step:
            return None
        cells = np.rint((times - times[0]) / step).astype(int)
        grids.append(np.zeros((cells[-1] + 1, values.shape[1]), np.float32))
        grids[-1][cells] = values
    lag = likeliest_lag(scipy.ndimage.convolve1d(grids[0], [1, 2, 3, 2, 1], axis=0), grids[1])
    return float(stamps[1][0] - stamps[0][start] + lag * step)


def match_stamps(
    stamps: tuple[FloatArray, FloatArray], sizes: tuple[FloatArray, FloatArray]
) -> Pairs:
    """Each end's rows of the packets that both have.

    The ends' clocks or counters may differ by any offset. That is no secret, and is found from
    where the readings agree.

    Args:
        stamps: each end's, rising, in one unit.
        sizes: each end's `standard_sizes`.
    """
    first, second = stamps
    if np.ptp(first) > np.ptp(second):  # the middle of the shorter log is likelier to be in both
        return match_stamps(stamps[::-1], sizes[::-1])[::-1]
    interval = min(map(interval_of, stamps))

    def misfit(pairs: Pairs) -> float:
        rows, partners = (each[:: len(each) // _PART + 1] for each in pairs)
        return mismatch(sizes[0][rows], sizes[1][partners]) if len(rows) else np.inf

    overlap = first[0] <= second[-1] and second[0] <= first[-1]
    plain = _follow_clock(first, second, 0 if overlap else second[0] - first[0], interval)
    if (offset := _likeliest_offset(stamps, sizes, interval)) is None:
        return plain
    # In slow fading the likeliest offset can be a few packets out.
    shifts = interval * np.arange(-_NEARBY_INTERVALS, _NEARBY_INTERVALS + 1)
    tried = [_follow_clock(first, second, offset + shift, interval) for shift in shifts]
    fewest = min(map(len, stamps)) // 4
    best = min((pairs for pairs in tried if len(pairs[0]) > fewest), key=misfit, default=plain)
    is_fuller = is_clearly_less(len(plain[0]), len(best[0])) and misfit(best) < 2 * misfit(plain)
    return best if is_fuller or is_clearly_less(misfit(best), misfit(plain)) else plain
