"""A recording of one or more antennas, mapped from disk and read in pieces."""

import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from .._types import Progress, no_progress
from .stream import Segment, Stream


class Recording:
    """Made by `open_recording`.

    Attributes:
        name: the first file, for messages.
        samples: per channel.
        stated_rate_hz: the sample rate, or None where nothing gives it.
        metadata: the first file's SigMF `global` object.

    Example:
        >>> np.ones(1000, np.complex64).tofile("ones.cf32")
        >>> recording = open_recording("ones.cf32", datatype="cf32_le", sample_rate_hz=1e6)
        >>> recording.read(100, 50).shape
        (1, 50)
    """

    def __init__(self, streams: Sequence[Stream], checksum: bool) -> None:
        first = streams[0]
        self._unverified = [s for s in streams if checksum and s.dataset.metadata.sha512]
        self.streams = tuple(streams)
        self.name = first.dataset.metadata.source
        self.metadata: dict[str, Any] = first.dataset.metadata.fields
        self.stated_rate_hz = first.sample_rate_hz
        self.channels = sum(stream.channels for stream in streams)
        self.samples = min(stream.samples for stream in streams)
        self.is_complex = all(stream.datatype.is_complex for stream in streams)
        self.segments = tuple(
            replace(segment, samples=min(segment.samples, self.samples - segment.start))
            for segment in first.segments
            if segment.start < self.samples
        )
        for stream in streams[1:]:
            self._check_alike(stream)

    @property
    def sample_rate_hz(self) -> float:
        if self.stated_rate_hz is None:
            form = self.streams[0].dataset.form
            cause = (
                "there is no core:sample_rate"
                if form == "SigMF"
                else f"no rate is stated in this {form}"
            )
            raise InputError(f"{self.name}: {cause}. Give --sample-rate-hz.")
        return self.stated_rate_hz

    @property
    def stretches(self) -> list[Segment]:
        """The segments, joined wherever no sample was lost and the tuning and rate stayed."""
        return _join(self.segments)

    def read(
        self, start: int = 0, count: int | None = None, *, out: NDArray[np.complex64] | None = None
    ) -> NDArray[np.complex64]:
        """(channels, count) samples with full scale 1, to the end by default, in `out` if given."""
        count = self.samples - start if count is None else count
        if start < 0 or count < 0 or start + count > self.samples:
            raise InputError(
                f"{self.name}: samples {start} to {start + count} are not among its {self.samples}."
            )
        out = np.empty((self.channels, count), np.complex64) if out is None else out[:, :count]
        row = 0
        for stream in self.streams:
            stream.read_into(start, out[row : row + stream.channels])
            row += stream.channels
        return out

    @contextmanager
    def verifying(self, progress: Progress = no_progress) -> Iterator[None]:
        """Hash the data on another thread while the block runs; a wrong checksum raises after."""
        total, done = sum(stream.dataset.data.size for stream in self._unverified), 0
        if not self._unverified:
            yield
            return
        abandoned = threading.Event()

        def verify() -> None:
            nonlocal done
            for stream in self._unverified:
                for size in stream.hash_in_steps():
                    done += size
                    if abandoned.is_set():
                        return

        with ThreadPoolExecutor(1) as pool:
            verdict = pool.submit(verify)
            try:
                yield
                while wait([verdict], timeout=0.1).not_done:
                    progress("verifying the checksum", done, total)
                verdict.result()
                self._unverified = []
            finally:
                abandoned.set()

    def _check_alike(self, other: Stream) -> None:
        name = other.dataset.metadata.source
        remedy = "Recordings given together must be the antennas of one capture."
        if other.sample_rate_hz != self.stated_rate_hz:
            raise InputError(
                f"{name}: its sample rate is {other.sample_rate_hz} Hz, but that of {self.name} "
                f"is {self.stated_rate_hz} Hz. {remedy}"
            )
        ours = self.stretches
        theirs = [part for part in _join(other.segments) if part.start < self.samples]
        if [(s.start, s.lost_samples) for s in ours] != [(s.start, s.lost_samples) for s in theirs]:
            raise InputError(f"{name}: its gaps or retunings differ from {self.name}'s. {remedy}")
        for mine, its in zip(ours, theirs, strict=True):
            if len({mine.centre_hz, its.centre_hz} - {None}) > 1:
                raise InputError(
                    f"{name}: it is tuned to {its.centre_hz} Hz, but {self.name} to "
                    f"{mine.centre_hz} Hz. {remedy}"
                )


def _join(segments: Sequence[Segment]) -> list[Segment]:
    joined = [segments[0]]
    for segment in segments[1:]:
        last = joined[-1]
        settings = [(each.centre_hz, each.sample_rate_hz) for each in (last, segment)]
        if segment.lost_samples == 0 and settings[0] == settings[1]:
            joined[-1] = replace(last, samples=last.samples + segment.samples)
        else:
            joined.append(segment)
    return joined
