"""One data file: where its samples lie, and how they fall into segments."""

import hashlib
from bisect import bisect_right
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Bytes
from .._errors import InputError
from .clock import CaptureClock
from .containers import Dataset
from .datatypes import Datatype
from .metadata import Capture, forgive

_HASH_BYTES = 8 << 20


@dataclass(frozen=True)
class Segment:
    """Samples recorded with one setting of the radio.

    Attributes:
        start: its first sample, counted in the recording.
        global_index: the same sample counted in the radio's stream, lost samples included.
        lost_samples: how many are missing just before it, by global index or else by time.
        fields: its SigMF capture object.
    """

    start: int
    samples: int
    centre_hz: float | None
    global_index: int
    lost_samples: int
    sample_rate_hz: float | None
    time: datetime | None = field(compare=False)
    fields: dict[str, Any] = field(compare=False, repr=False)


class Stream:
    def __init__(
        self,
        dataset: Dataset,
        datatype: Datatype,
        channels: int,
        sample_rate_hz: float | None,
        centre_hz: float | None,
        swap_iq: bool = False,
    ) -> None:
        self.dataset, self.datatype, self.channels = dataset, datatype, channels
        self.sample_rate_hz, self.swap_iq = sample_rate_hz, swap_iq
        self._clock = CaptureClock(dataset.metadata.captures, sample_rate_hz)
        self.segments: list[Segment] = []
        self._starts: list[int] = []
        self._pieces: list[NDArray[Any]] = []
        self._lay_out(centre_hz)
        self.samples = sum(segment.samples for segment in self.segments)
        if self.samples == 0:
            raise InputError(
                f"{dataset.data_name}: it holds no samples ({dataset.data.size} bytes). "
                "Did the recorder run?"
            )

    def _lay_out(self, centre_hz: float | None) -> None:
        metadata, data = self.dataset.metadata, self.dataset.data
        frame_bytes = self.datatype.sample_bytes * self.channels
        captures = metadata.captures
        end, position = data.size - metadata.trailing_bytes, 0
        previous: Capture | None = None
        for capture, following in zip(captures, [*captures[1:], None], strict=True):
            position += capture.header_bytes
            samples, spare = divmod(max(end - position, 0), frame_bytes)
            is_last = following is None or following.start - capture.start > samples
            if following is not None and not is_last:
                samples = following.start - capture.start
            if samples:
                raw = data[position : position + samples * frame_bytes]
                self._starts.append(capture.start)
                self._pieces.append(
                    raw.view(self.datatype.component).reshape(samples, self.channels, -1)
                )
                self.segments.append(self._segment(capture, previous, samples, centre_hz))
                previous = capture
            position += samples * frame_bytes
            if is_last:
                if spare and self.segments:
                    forgive(
                        self.dataset.data_name,
                        f"dropped a last sample cut short ({spare} of {frame_bytes} bytes). "
                        "If the recorder ended normally, check the datatype and channels, and that "
                        "no header comes first: it would shift I and Q, or the antennas.",
                    )
                if following is not None and self.segments:
                    forgive(
                        self.dataset.data_name,
                        f"the data ends before the capture at sample {following.start}; "
                        "read what there is.",
                    )
                return

    def _segment(
        self, capture: Capture, previous: Capture | None, samples: int, centre_hz: float | None
    ) -> Segment:
        index, lost, rate_hz = capture.global_index, 0, self.sample_rate_hz
        if previous is not None:
            before = self.segments[-1]
            expected, rate_hz = before.global_index + before.samples, before.sample_rate_hz
            if index is None:
                index = expected + self._clock.lost_samples(previous, capture, rate_hz)
            # Samples before the first capture have no counter to compare with.
            lost = index - expected if previous.fields else 0
        if capture.sample_rate_hz is not None:
            # A flag overrules the first rate only.
            is_first_rate = capture.sample_rate_hz == self.dataset.metadata.first_rate_hz
            rate_hz = self.sample_rate_hz if is_first_rate else capture.sample_rate_hz
        if centre_hz is None:
            centre_hz = capture.centre_hz
        if centre_hz is None and self.segments:
            centre_hz = self.segments[-1].centre_hz
        index = capture.start if index is None else index
        return Segment(
            capture.start, samples, centre_hz, index, lost, rate_hz, capture.time, capture.fields
        )

    def swapped(self) -> "Stream":
        """The same file with I and Q exchanged."""
        other = copy(self)
        other.swap_iq = not self.swap_iq
        return other

    def as_one_channel(self) -> "Stream":
        """The same file read in its own order, as if it held one antenna."""
        other, count = copy(self), self.channels
        other.channels, other.samples = 1, self.samples * count
        other._starts = [start * count for start in self._starts]
        other._pieces = [piece.reshape(-1, 1, piece.shape[2]) for piece in self._pieces]
        other.segments = [
            replace(part, start=part.start * count, samples=part.samples * count)
            for part in self.segments
        ]
        return other

    def bytes_at(self, start: int) -> Bytes:
        """The bytes from a sample to the end of its segment."""
        number = bisect_right(self._starts, start) - 1
        return self._pieces[number][start - self._starts[number] :].reshape(-1).view(np.uint8)

    def read_into(self, start: int, out: NDArray[np.complex64], scaled: bool = True) -> None:
        """Fill `out`, (channels, count) with contiguous rows, from sample `start` on.

        With `scaled` false, integers keep their size and are only centred.
        """
        done, count = 0, out.shape[1]
        number = bisect_right(self._starts, start) - 1
        while done < count:
            first = start + done - self._starts[number]
            raw = self._pieces[number][first : first + count - done]
            raw = raw[..., ::-1] if self.swap_iq else raw
            self._convert(raw, out[:, done : done + len(raw)], scaled)
            done += len(raw)
            number += 1

    def in_place(self, start: int, count: int) -> NDArray[Any] | None:
        """I and Q in turn, unscaled and without a copy, if that is how the file has them."""
        number = bisect_right(self._starts, start) - 1
        raw = self._pieces[number][start - self._starts[number] :][:count]
        is_plain = isinstance(raw, np.ndarray) and raw.flags.c_contiguous and not self.swap_iq
        if is_plain and raw.shape == (count, 1, 2) and raw.dtype in (np.int16, np.float32):
            return raw.reshape(-1)
        return None

    def _convert(self, raw: NDArray[Any], out: NDArray[np.complex64], scaled: bool) -> None:
        if self.channels == 1 and self.datatype.is_complex:
            self.datatype.convert(raw.reshape(-1), out[0].view(np.float32), scaled)
            return
        # Converting in file order and transposing afterwards is several times faster.
        values = np.empty(raw.shape, np.float32)
        self.datatype.convert(raw, values, scaled)
        out[...] = (values.view(np.complex64) if self.datatype.is_complex else values)[..., 0].T

    def hash_in_steps(self) -> Iterator[int]:
        """Yields the bytes hashed at each step, and raises at the end if the checksum is wrong."""
        expected, data = self.dataset.metadata.sha512, self.dataset.data
        digest = hashlib.sha512()
        for start in range(0, data.size, _HASH_BYTES):
            piece = data[start : start + _HASH_BYTES]
            digest.update(piece.data)
            yield piece.size
        if digest.hexdigest() != expected:
            raise InputError(
                f"{self.dataset.data_name}: wrong checksum: the data is not what core:sha512 "
                "describes, so it was cut, changed or swapped. Copy it again, or pass "
                "--skip-checksum to use it as it is."
            )
