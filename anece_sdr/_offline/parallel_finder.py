"""The burst finder on a file, whose sections other cores can search ahead."""

from collections.abc import Callable, Iterator
from copy import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._parallel.forking import map_in_order
from .._recordings import Recording, Segment
from .._search.energy_detector import MEMORY_FRAMES, Gate
from .._search.finder import BurstFinder, Examination, FoundBurst
from .._types import ComplexArray

# Handing over a job has a cost, but with few of them one process ends long after the other.
_JOB_VALUES, _ENOUGH_JOBS = 1 << 22, 24

# By the arguments of `BurstFinder._look`.
_Examinations = dict[tuple[int, int, int], Examination]


class RecordingFinder(BurstFinder):
    """Finds the same bursts as pushing the samples would.

    Each section is searched as if nothing came before it. The finder then goes through all hits in
    order, and takes over each examination that it would have made itself.
    """

    def find_in(
        self,
        recording: Recording,
        stretch: Segment,
        clock: int,
        antenna: int | None = None,
        reduce: Callable[[FoundBurst], Any] = lambda burst: burst,
    ) -> Iterator[tuple[list[Any], int]]:
        """Bursts in order, each lot with the number of the stretch's samples done.

        Args:
            antenna: for a finder of one channel, the one to look at.
            reduce: makes what is wanted of a burst, in whichever process finds it.
        """
        self.restart(clock)
        self._rows = slice(None) if antenna is None else slice(antenna, antenna + 1)
        self._recording, self._offset_samples, self._end = recording, stretch.start, stretch.samples
        self._reduce, self._is_scout = reduce, False
        self._made: _Examinations = {}
        last = stretch.samples + self._after
        frames = self._whole_frames(last)
        job_frames = max(_JOB_VALUES // recording.channels // self._gate.hop, 16 * MEMORY_FRAMES)
        job_frames = min(max(job_frames, -(-frames // _ENOUGH_JOBS)), 4 * job_frames)
        unused = copy(self)

        def search(first: int) -> tuple[NDArray[np.void], int, _Examinations]:
            gate, stop = copy(self._gate), min(first + job_frames, frames)
            gate.reset(max(first - MEMORY_FRAMES, 0))  # so that it remembers what one gate would
            hits = self._scan(gate, stop)
            hits = hits[hits["frame"] >= first]
            scanned = last if stop == frames else self._frame_start(stop - 1) + gate.span
            scout = copy(unused)
            scout._is_scout, scout._made, scout._examined = True, {}, []
            scout._judge = copy(self._judge)
            scout._examine_hits(hits, scanned)
            return hits, scanned, scout._made

        for hits, scanned, self._made in map_in_order(search, range(0, frames, job_frames)):
            yield self._examine_hits(hits, scanned), min(scanned, stretch.samples)

    def _look(self, time: int, band: int, free_from: int) -> Examination:
        seen = self._made.pop((time, band, free_from), None)
        if seen is None:
            seen = super()._look(time, band, free_from)
            seen = seen._replace(bursts=[self._reduce(burst) for burst in seen.bursts])
        if self._is_scout and not seen.needed_memory:
            self._made[time, band, free_from] = seen
        return seen

    def _scan(self, gate: Gate, stop: int) -> NDArray[np.void]:
        """The gate compares powers only with each other, so integers need not be scaled for it."""
        streams = self._recording.streams
        scaled = len({stream.datatype for stream in streams}) > 1

        def read(first: int, count: int) -> NDArray[Any]:
            first -= gate.hop
            if len(streams) == 1 and 0 <= first <= self._end - count:
                values = streams[0].in_place(self._offset_samples + first, count)
                if values is not None:
                    return values[np.newaxis]
            return self._samples(first, count, scaled)

        return gate.scan(read, stop)

    def _samples(self, first: int, count: int, scaled: bool = True) -> ComplexArray:
        """With silence before and after the stretch."""
        low, high = max(first, 0), int(min(first + count, self._end))
        make = np.empty if high - low == count else np.zeros
        samples, row = make((self._recording.channels, count), np.complex64), 0
        for stream in self._recording.streams if low < high else ():
            inside = samples[row : row + stream.channels, low - first : high - first]
            stream.read_into(self._offset_samples + low, inside, scaled)
            row += stream.channels
        return samples[self._rows]
