"""The burst finder on a file, whose sections other cores can scan ahead."""

from collections.abc import Iterator
from copy import copy

import numpy as np
from numpy.typing import NDArray

from .._parallel.forking import map_in_order
from .._recordings import Recording, Segment
from .._search.energy_detector import MEMORY_FRAMES
from .._search.finder import BurstFinder, FoundBurst
from .._types import ComplexArray

_JOB_VALUES = 1 << 22


class RecordingFinder(BurstFinder):
    """Finds the same bursts as pushing the samples would."""

    def find_in(
        self, recording: Recording, stretch: Segment, clock: int, antenna: int | None = None
    ) -> Iterator[tuple[list[FoundBurst], int]]:
        """Bursts in order, each lot with the number of the stretch's samples done.

        With `antenna`, a finder of one channel looks at that one alone.
        """
        self.restart(clock)
        self._rows = slice(None) if antenna is None else slice(antenna, antenna + 1)
        self._recording, self._offset_samples, self._end = recording, stretch.start, stretch.samples
        last = stretch.samples + self._after
        frames = self._whole_frames(last)
        job_frames = max(_JOB_VALUES // recording.channels // self._gate.hop, 16 * MEMORY_FRAMES)

        def scan(first: int) -> tuple[NDArray[np.void], int]:
            gate, stop = copy(self._gate), min(first + job_frames, frames)
            gate.reset(max(first - MEMORY_FRAMES, 0))  # so that it remembers what one gate would
            hits = self._scan(gate, stop)
            scanned = last if stop == frames else self._frame_start(stop - 1) + gate.span
            return hits[hits["frame"] >= first], scanned

        for hits, scanned in map_in_order(scan, range(0, frames, job_frames)):
            yield self._examine_hits(hits, scanned), min(scanned, stretch.samples)

    def _samples(self, first: int, count: int) -> ComplexArray:
        """With silence before and after the stretch."""
        low, high = max(first, 0), int(min(first + count, self._end))
        if high - low == count:
            return self._recording.read(self._offset_samples + first, count)[self._rows]
        samples = np.zeros((self._recording.channels, count), np.complex64)
        if low < high:
            inside = samples[:, low - first :]
            self._recording.read(self._offset_samples + low, high - low, out=inside)
        return samples[self._rows]
