"""Samples that were delivered twice. Noise never recurs, so an exact repeat of it is a fault."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._recordings import Recording, Stream
from ..._types import IntArray, Progress
from ..landmarks import PIECE_VALUES, Landmarks, all_landmarks, joined, sample_words
from .fault import RecordingFault, holds_noise

_LOT_SAMPLES = 1 << 21  # a repeat is found if it follows within this many
_HEAD_VALUES = 1 << 18  # searched in full by an analysis, beside its bursts
_LEAST_SAMPLES = 128
_MOST_REPEATS = 2000
_MOST_REJECTED = 12


class Repeat(NamedTuple):
    """The samples from `start` to `stop` are those `lag` before them."""

    start: int
    stop: int
    lag: int
    antenna: int


def repeat_faults(
    recording: Recording, bursts: list[list[Landmarks]] | None, progress: Progress
) -> list[RecordingFault]:
    """Given each burst's landmarks, only those and the recording's head are searched."""
    total, antenna = recording.samples, 0
    repeats: list[Repeat] = []
    for k, stream in enumerate(recording.streams):
        if bursts is None:
            lots: Iterable[Landmarks] = _lots(stream, total, progress)
        else:
            lots = [_head_and_bursts(stream, total, [each[k] for each in bursts])]
        for places, keys in lots:
            repeats += _confirmed(Recording([stream], False), places, keys, repeats, antenna)
        antenna += stream.channels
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

    return [RecordingFault("repeat", message, "holds samples that were delivered twice", spoils)]


def _lots(stream: Stream, total: int, progress: Progress) -> Iterator[Landmarks]:
    before = joined([])
    for first in range(0, total, _LOT_SAMPLES):
        stop = min(first + _LOT_SAMPLES, total)
        lot = all_landmarks(stream, range(first, stop))
        yield joined([before, lot])
        before = lot
        progress("looking for repeats", stop, total)


def _head_and_bursts(stream: Stream, total: int, bursts: list[Landmarks]) -> Landmarks:
    head = min(total, _HEAD_VALUES // stream.channels)
    places, keys = joined(bursts)
    return joined(
        [all_landmarks(stream, range(head)), (places[places >= head], keys[places >= head])]
    )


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
    done, size, stream = 0, 1024, recording.streams[0]
    while done < most:
        count = min(size, most - done)
        first = place + done if direction > 0 else place - done - count
        differs = sample_words(stream, first, count) != sample_words(stream, first - lag, count)
        if differs.any():
            return done + int(differs[::direction].argmax())
        done, size = done + count, min(2 * size, max(PIECE_VALUES // recording.channels, 1024))
    return done
