"""SigMF recordings to and from GNU Radio streams, with their gaps and retunings."""

import time
from collections import deque
from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import count as numbers_from
from pathlib import Path
from typing import Any

import numpy as np
import pmt

from .._errors import BenchError, InputError, blaming
from .._radios.gnuradio.block import WORK_DONE, Block, Buffers
from .._recordings import DATA, META, open_recording
from .._recordings.exports import check_output_path
from .._recordings.writer import RecordingWriter
from .._types import StrPath
from ._messages import SIMULATED_TAG, Stretch, StretchReader, time_tag
from ._parameters import MAX_PORTS, number, whole

_DATATYPES = ("cf32_le", "ci16_le")
_CHECKPOINT_S = 2.0


class capture_sink(Block):
    """Records one input for each antenna as a SigMF pair, and never overwrites one.

    A jump in `rx_time`, or a new `rx_freq`, starts a capture segment whose `core:global_index`
    counts the lost samples. So does a `node_canceller`'s new carrier or gain, and the stretches
    that it blanks are annotated. The files stay readable if the process is killed.

    Args:
        path: the recording's name, with or without its suffix.
        centre_hz: until an `rx_freq` tag says otherwise; 0 if unknown.
        datatype: "cf32_le" or "ci16_le".
        numbered: if the name is taken, add -2, -3 ... rather than refuse.
        simulated: label the recording so. Samples from a simulated channel always are.
    """

    def __init__(
        self,
        path: StrPath,
        sample_rate_hz: float,
        *,
        antennas: int = 1,
        centre_hz: float = 0.0,
        datatype: str = "cf32_le",
        numbered: bool = False,
        simulated: bool = False,
    ) -> None:
        with blaming("ANECE Capture Sink"):
            self._antennas = whole("antennas", antennas, 1, MAX_PORTS)
            self._rate_hz = number("sample_rate_hz", sample_rate_hz, 1)
            centre = number("centre_hz", centre_hz, 0) or None
            if datatype not in _DATATYPES:
                raise InputError(f"datatype = {datatype!r}. Use {' or '.join(_DATATYPES)}.")
            self._stem = Path(str(path).removesuffix(META).removesuffix(DATA))
            if not self._stem.name:
                raise InputError("path is empty. Name the recording.")
            check_output_path(Path(f"{self._stem}{DATA}"))
            if _is_taken(self._stem) and not numbered:
                raise InputError(
                    f"{self._stem}: this recording exists. Choose another path, or set numbered."
                )
        super().__init__("anece_capture_sink", self._antennas, buffer_samples=1 << 19)
        self._datatype, self._simulated = datatype, simulated
        self._stretches = StretchReader(self._rate_hz, centre)
        self._writer: RecordingWriter | None = None
        self._stretch: Stretch | None = None
        self._checkpoint_at = 0.0
        self._blank_from = 0

    def _work(self, inputs: Buffers, outputs: Buffers) -> int:
        count = min(map(len, inputs))
        try:
            for piece in self._stretches.split(self, count):
                writer = self._writer or self._open()
                if self._stretch is not self._stretches.current:
                    self._start_segment(writer, self.nitems_read(0) + piece.start)
                writer.append(np.array([port[piece] for port in inputs]))
                writer.commit()
                if time.monotonic() > self._checkpoint_at:
                    writer.checkpoint()
                    self._checkpoint_at = time.monotonic() + _CHECKPOINT_S
        except OSError as error:
            raise BenchError(f"{self._stem}: {error.strerror}. The recording ends here.") from None
        self.consume_each(count)
        return 0

    def _open(self) -> RecordingWriter:
        """At the first sample, whose tags say whether it is simulated."""
        stems = (Path(f"{self._stem}-{k}") if k > 1 else self._stem for k in numbers_from(1))
        stem = next(each for each in stems if not _is_taken(each))
        simulated = self._simulated or self._stretches.simulated
        label = "SIMULATED, not over the air: " if simulated else ""
        about = {
            "core:description": f"{label}recorded in GNU Radio",
            "anece:role": "received",
            "anece:simulated": simulated,
        }
        self._writer = RecordingWriter(stem, self._rate_hz, self._antennas, self._datatype, about)
        self._stretch, self._checkpoint_at = None, 0.0
        return self._writer

    def _start_segment(self, writer: RecordingWriter, position: int) -> None:
        earlier, stretch = self._stretch, self._stretches.current
        clock = stretch.clock + position - stretch.start
        self._end_blank(writer)
        self._stretch = stretch
        fields: dict[str, Any] = {"core:global_index": max(clock, 0)}
        if stretch.centre_hz:
            fields["core:frequency"] = stretch.centre_hz
        if stretch.gains_db is not None:
            fields["anece:rx_gain_db"], fields["anece:tx_gain_db"] = stretch.gains_db
        if earlier is None:
            fields["core:datetime"] = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        elif lost := clock - (earlier.clock + position - earlier.start):
            label = f"gap: {lost} samples lost" if lost > 0 else "the radio's time went back"
            writer.annotate(writer.samples, 1, label)
            self.logger.warn(f"{label} before sample {writer.samples}.")
        elif (stretch.centre_hz, stretch.gains_db) == (earlier.centre_hz, earlier.gains_db):
            return
        writer.start_segment(fields)

    def _end_blank(self, writer: RecordingWriter) -> None:
        if self._stretch is not None and self._stretch.why_blank:
            count = writer.samples - self._blank_from
            writer.annotate(self._blank_from, count, f"blank: {self._stretch.why_blank}")
        self._blank_from = writer.samples

    def _close(self) -> None:
        writer, self._writer = self._writer, None
        if writer is not None:
            if self.error is None:  # or the last samples may not be whole
                self._end_blank(writer)
                writer.commit()
            writer.close()
            self.logger.info(f"wrote {writer.meta_path}.")


def _is_taken(stem: Path) -> bool:
    return any(Path(f"{stem}{suffix}").exists() for suffix in (META, DATA))


class capture_source(Block):
    """Plays any recording that `anece analyze` reads, one output for each antenna.

    Each unbroken stretch starts with the `rx_time`, `rx_rate` and `rx_freq` tags of a USRP.

    Args:
        recordings: a SigMF pair, archive or collection; or one for each antenna.
        antennas, sample_rate_hz: checked against the recording, if given.
    """

    def __init__(
        self,
        recordings: StrPath | Sequence[StrPath],
        *,
        antennas: int | None = None,
        sample_rate_hz: float | None = None,
    ) -> None:
        with blaming("ANECE Capture Source"):
            if not str(recordings).strip():
                raise InputError("recordings is empty. Name a SigMF file.")
            self._recording = recording = open_recording(recordings)
            if not recording.is_complex:
                raise InputError(f"{recording.name}: its samples are real-valued. Record I and Q.")
            for name, given, found in (
                ("antennas", antennas, recording.channels),
                ("sample_rate_hz", sample_rate_hz, recording.sample_rate_hz),
            ):
                if given is not None and given != found:
                    raise InputError(
                        f"{name} = {given!r}, but {recording.name} has {found:.10g}. Use that."
                    )
        super().__init__("anece_capture_source", outputs=recording.channels)
        self._widen_outputs()
        self._stretches = deque(recording.stretches)

    def _work(self, inputs: Buffers, outputs: Buffers) -> int:
        if not self._stretches:
            return WORK_DONE
        stretch, position = self._stretches[0], self.nitems_written(0)
        if position == stretch.start:
            self._tag_stretch(position)
        left = stretch.start + stretch.samples - position
        count = min(left, len(outputs[0]))
        if count == left:
            self._stretches.popleft()
        for port, row in zip(outputs, self._recording.read(position, count), strict=True):
            port[:count] = row
        return count

    def _tag_stretch(self, position: int) -> None:
        recording, stretch = self._recording, self._stretches[0]
        rate_hz = recording.sample_rate_hz
        tags = {
            "rx_time": time_tag(0.0, stretch.global_index, rate_hz),
            "rx_rate": pmt.from_double(rate_hz),
        }
        if stretch.centre_hz:
            tags["rx_freq"] = pmt.from_double(stretch.centre_hz)
        if recording.metadata.get("anece:simulated"):
            tags[SIMULATED_TAG] = pmt.PMT_T
        for port in range(recording.channels):
            for key, value in tags.items():
                self.add_item_tag(port, position, pmt.intern(key), value)
