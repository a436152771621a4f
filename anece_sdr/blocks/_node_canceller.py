"""The canceller of a node on a real radio, which notices when it no longer fits."""

import math
from queue import SimpleQueue
from typing import Any

import numpy as np
import pmt

from .._canceller.samples import MAX_ANTENNAS
from .._errors import BenchError, InputError, blaming
from .._radios.gnuradio.block import Buffers, Transform, pour
from .._types import ComplexArray
from ._canceller import MAX_TRAIN_SAMPLES, TRAINING_BUFFER_SAMPLES
from ._messages import BLANK_TAG, PROBE_TAG, SETTINGS_TAG, StretchReader
from ._parameters import number, whole
from ._watch import Watch

_NAME = "ANECE Node Canceller"
_PROBE = pmt.intern("probe")


class node_canceller(Transform):
    """A `canceller` for nodes that send in turn, which trains again whenever it stops fitting.

    It holds its output back until the node's next burst has been cancelled too. After lost samples
    or a change of the radio it puts out zeros, and asks on `probe` for a new probe: connect that
    to the pilot source, or the block stops instead. It does not suit users that send at the same
    instant, whose bursts it would take for a fault.

    Args:
        sample_rate_hz, centre_hz, rx_gain_db, tx_gain_db: the radio's, which a `capture_sink`
            records. Report each change with `set_radio`, as Companion does.
        train_samples: the length of the pilot source's probe.
    """

    def __init__(
        self,
        sample_rate_hz: float,
        centre_hz: float,
        rx_gain_db: float,
        tx_gain_db: float,
        *,
        antennas: int = 1,
        train_samples: int = 1 << 18,
    ) -> None:
        with blaming(_NAME):
            self._antennas = antennas = whole("antennas", antennas, 1, MAX_ANTENNAS)
            self._rate_hz = number("sample_rate_hz", sample_rate_hz, 1)
            self._settings = _checked(centre_hz, rx_gain_db, tx_gain_db)
            length = whole("train_samples", train_samples, 4096, MAX_TRAIN_SAMPLES)
        super().__init__("anece_node_canceller", 2 * antennas, antennas, TRAINING_BUFFER_SAMPLES)
        self.message_port_register_out(_PROBE)
        self._watch = Watch(antennas, length, self._put_out, self._ask_for_probe)
        self._stretches = StretchReader(self._rate_hz, port=antennas)
        self._changes: SimpleQueue[dict[str, float]] = SimpleQueue()
        self._changes.put(self._settings)
        self._untagged: dict[str, float] | None = None
        self._why_blank, self._passed = "", 0

    def set_radio(
        self, sample_rate_hz: float, centre_hz: float, rx_gain_db: float, tx_gain_db: float
    ) -> None:
        """From any thread. A new sample rate is refused, and stops the block."""
        try:
            with blaming(_NAME):
                if not math.isclose(number("sample_rate_hz", sample_rate_hz, 1), self._rate_hz):
                    raise InputError(
                        f"stopped, since the sample rate was set to {sample_rate_hz:.10g} Hz and "
                        f"the pilots are for {self._rate_hz:.10g}. Design for the new rate, and "
                        "start the node again."
                    )
                settings = _checked(centre_hz, rx_gain_db, tx_gain_db)
        except InputError as error:
            self.error = self.error or error  # the radio may have been changed already
            self.logger.error(str(error))
            raise
        if settings != self._settings:
            self._settings = settings
            self._changes.put(settings)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        needs = (0, 0) if self._pending else (1, 0) if self._watch.needs_tx else (0, 1)
        return [need for need in needs for _ in range(self._antennas)]

    def _work(self, inputs: Buffers, outputs: Buffers) -> int:
        """The two sides are read apart, since a loss on one moves them against each other."""
        watch, antennas = self._watch, self._antennas
        if not self._pending:
            sent, heard = min(map(len, inputs[:antennas])), min(map(len, inputs[antennas:]))
            if sent and (watch.needs_tx or not watch.tx.is_full):
                tags = self.get_tags_in_window(0, 0, sent, pmt.intern(PROBE_TAG))
                probe = max((tag.offset for tag in tags), default=None)
                watch.sent(self._read(inputs, 0, sent), probe)
            cause = self._take_settings()
            if heard and not (watch.needs_tx and watch.rx.is_full):
                cause = self._take_tags(heard) or cause
                watch.rx.append(self._read(inputs, antennas, heard))
            if cause:
                watch.start_again(cause)
            watch.advance()
        return pour(self._pending, outputs)

    def _read(self, inputs: Buffers, first: int, count: int) -> ComplexArray:
        ports = range(first, first + self._antennas)
        samples = np.array([inputs[port][:count] for port in ports])
        for port in ports:
            self.consume(port, count)
        return samples

    def _take_settings(self) -> str:
        cause = ""
        while not self._changes.empty():
            self._untagged = self._changes.get()
            cause = "the radio's gain or carrier was changed" if self._watch.rx.stop else ""
        return cause

    def _take_tags(self, count: int) -> str:
        for antenna in range(self._antennas):
            for tag in self.get_tags_in_window(self._antennas + antenna, 0, count):
                self.add_item_tag(antenna, tag)
        before = self._stretches.current
        for _ in self._stretches.split(self, count):
            pass
        has_changed = self._stretches.current is not before and self._stretches.current.start
        return "the radio reported lost samples or a retuning" if has_changed else ""

    def _put_out(self, samples: ComplexArray, why_blank: str) -> None:
        if self._untagged is not None:
            self._tag(SETTINGS_TAG, self._untagged)
            self._untagged = None
        if why_blank != self._why_blank:
            self._tag(BLANK_TAG, why_blank)
            self._why_blank = why_blank
        self._passed += 0 if why_blank else samples.shape[1]
        self._emit(samples)

    def _tag(self, key: str, value: Any) -> None:
        for port in range(self._antennas):
            self.add_item_tag(port, self._watch.done, pmt.intern(key), pmt.to_pmt(value))

    def _ask_for_probe(self, cause: str) -> None:
        what = f"after sample {self._watch.done}, {cause}"
        if pmt.is_null(self.message_subscribers(_PROBE)):
            raise BenchError(
                f"stopped {what}. To train again instead, connect probe to the pilot source."
            )
        self.logger.warn(f"{what}. Training again, with no estimates meanwhile.")
        self.message_port_pub(_PROBE, pmt.PMT_T)

    def _close(self) -> None:
        if not self._passed:
            self.logger.warn(
                "let no samples through. Check that the pilot source sends a probe of "
                "train_samples, and that the users have different periods."
            )


def _checked(centre_hz: float, rx_gain_db: float, tx_gain_db: float) -> dict[str, float]:
    return {
        "centre_hz": number("centre_hz", centre_hz, 0),
        "rx_gain_db": number("rx_gain_db", rx_gain_db, -200, 200),
        "tx_gain_db": number("tx_gain_db", tx_gain_db, -200, 200),
    }
