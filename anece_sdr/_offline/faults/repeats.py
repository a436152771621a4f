"""Samples that were delivered twice. Noise never recurs, so an exact repeat of it is a fault.

A hash of the samples themselves picks about one in 32 as a landmark. Both copies get the same
landmarks, wherever they lie, and only those are compared.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._recordings import Recording
from ..._types import ComplexArray, IntArray, Progress
from .fault import Fault, holds_noise

_PIECE_VALUES = 1 << 16
_LOT_SAMPLES = 1 << 21  # a repeat is found if it follows within this many
_HEAD_VALUES = 1 << 18  # searched in full by an analysis, beside its bursts
_KEY_SAMPLES = 16
_LEAST_SAMPLES = 128
_MOST_REPEATS = 2000
_MOST_REJECTED = 12
_BURST_LANDMARKS = 16
_MIX = np.random.default_rng(0).integers(1 << 63, size=_KEY_SAMPLES, dtype=np.uint64) | np.uint64(1)

Landmarks = tuple[IntArray, NDArray[np.uint64]]


class Repeat(NamedTuple):
    """The samples from `start` to `stop` are those `lag` before them."""

    start: int
    stop: int
    lag: int
    antenna: int


def repeat_faults(
    recording: Recording, spans: list[range] | None, progress: Progress
) -> list[Fault]:
    firsts = np.cumsum([0, *(stream.channels for stream in recording.streams)])[:-1]
    repeats: list[Repeat] = []
    for antenna, stream in zip(firsts.tolist(), recording.streams, strict=True):
        single = Recording([stream], False)
        for places, keys in _lots(single, spans, progress):
            repeats += _confirmed(single, places, keys, repeats, antenna)
    if not repeats:
        return []
    first = min(repeats)
    message = (
        f"samples {first.start} to {first.stop} are exactly those {first.lag} before them, noise "
        f"and all{f', and so are {len(repeats) - 1} later run(s)' if repeats[1:] else ''}: the "
        "driver delivered a buffer twice, or files were joined or looped. Later starts are late "
        "by as much."
    )
    starts, stops = np.array(repeats).T[:2]

    def spoils(burst: range) -> bool:
        # One that begins in the copy and runs on is whole: the seam cut its first appearance.
        is_cut = (burst.start < starts) & (starts < burst.stop)
        is_copy = (starts <= burst.start) & (burst.stop - len(burst) // 16 <= stops)
        return bool((is_cut | is_copy).any())

    return [Fault("repeat", message, "holds samples that were delivered twice", spoils)]


def _lots(
    recording: Recording, spans: list[range] | None, progress: Progress
) -> Iterator[Landmarks]:
    total = recording.samples
    if spans is not None:
        head = min(total, _HEAD_VALUES // recording.channels)
        later = [range(s.start, min(s.stop, total)) for s in spans if s.stop > head]
        yield _joined([_landmarks(recording, range(head)), *(_sparse(recording, s) for s in later)])
        return
    before = _joined([])
    for first in range(0, total, _LOT_SAMPLES):
        stop = min(first + _LOT_SAMPLES, total)
        lot = _landmarks(recording, range(first, stop))
        yield _joined([before, lot])
        before = lot
        progress("looking for repeats", stop, total)


def _joined(lots: list[Landmarks]) -> Landmarks:
    places, keys = zip((np.empty(0, np.int64), np.empty(0, np.uint64)), *lots, strict=True)
    return np.concatenate(places), np.concatenate(keys)


def _sparse(recording: Recording, span: range) -> Landmarks:
    """The landmarks with the lowest keys, which copies share too."""
    places, keys = _landmarks(recording, span)
    kept = np.argsort(keys)[:_BURST_LANDMARKS]
    return places[kept], keys[kept]


def _landmarks(recording: Recording, span: range) -> Landmarks:
    lots: list[Landmarks] = []
    step = max(_PIECE_VALUES // recording.channels, 1024)
    for first in range(span.start, span.stop - _KEY_SAMPLES, step):
        words = _words(recording.read(first, min(step + _KEY_SAMPLES, span.stop - first)))
        words = (words ^ words >> np.uint64(29)) * _MIX[0]
        # Unlike the first sample alone, a difference is spread out even where samples are coarse.
        picks = (words[:-_KEY_SAMPLES] - words[1 : 1 - _KEY_SAMPLES]) * _MIX[1]
        places = np.flatnonzero(picks >= np.uint64(31 << 59))
        keys = words[places[:, None] + np.arange(_KEY_SAMPLES)] @ _MIX
        lots.append((first + places, keys))
    return _joined(lots)


def _words(samples: ComplexArray) -> NDArray[np.uint64]:
    return samples[0].view(np.uint64)


def _confirmed(
    recording: Recording,
    places: IntArray,
    keys: NDArray[np.uint64],
    known: list[Repeat],
    antenna: int,
) -> list[Repeat]:
    ordered = np.sort(keys)
    if not (ordered[1:] == ordered[:-1]).any():
        return []
    order = np.lexsort((places, keys))
    places, is_same = places[order], ordered[1:] == ordered[:-1]
    later, lags = places[1:][is_same], np.diff(places)[is_same]
    order = np.argsort(later)
    later, lags = later[order], lags[order]
    found: list[Repeat] = []
    done = max((each.stop for each in known if each.antenna == antenna), default=0)
    rejected = 0
    while (k := np.searchsorted(later, done)) < len(later):
        if rejected == _MOST_REJECTED or len(known) + len(found) >= _MOST_REPEATS:
            break
        place, lag = int(later[k]), int(lags[k])
        done = place + 1
        if lag < _LEAST_SAMPLES:
            rejected += lag > 0
            continue
        start = place - _equal_run(recording, place, lag, -1, min(place - lag, _LOT_SAMPLES))
        stop = place + _equal_run(recording, place, lag, 1, min(recording.samples - place, 1024))
        near = max(start, place - 1024)
        if stop - start >= _LEAST_SAMPLES and holds_noise(recording.read(near, stop - near)[0]):
            stop += _equal_run(recording, stop, lag, 1, recording.samples - stop)
            found.append(Repeat(start, stop, lag, antenna))
        else:
            rejected += 1
        done = max(stop, done)
    return found


def _equal_run(recording: Recording, place: int, lag: int, direction: int, most: int) -> int:
    """For how many samples from `place`, on or back, they equal those `lag` before."""
    done, size = 0, 1024
    while done < most:
        count = min(size, most - done)
        first = place + done if direction > 0 else place - done - count
        differs = _words(recording.read(first, count)) != _words(recording.read(first - lag, count))
        if differs.any():
            return done + int(differs[::direction].argmax())
        done, size = done + count, min(2 * size, max(_PIECE_VALUES // recording.channels, 1024))
    return done
