"""Messages and stream tags, in GNU Radio's and gr-uhd's conventions."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np
import pmt

from .._errors import InputError
from .._types import ComplexArray

BURST_TAG = "anece_burst"  # on a sent burst's first sample: where exactly it lies
PROBE_TAG = "anece_probe"  # on a sent probe's first sample
SETTINGS_TAG = "anece_settings"  # a node's centre_hz, rx_gain_db and tx_gain_db from here on
BLANK_TAG = "anece_blank"  # why the samples from here on are zeros, or "" once they are not
SIMULATED_TAG = "anece_simulated"


def to_pdu(meta: dict[str, Any], values: ComplexArray) -> Any:
    """Arrays are flattened row by row."""
    flat = values.ravel().tolist()  # a list converts four times as fast as an array
    return pmt.cons(pmt.to_pmt(meta), pmt.init_c32vector(len(flat), flat))


def from_pdu(message: Any, needed: tuple[str, ...], sender: str) -> tuple[dict, ComplexArray]:
    if pmt.is_pair(message) and pmt.is_c32vector(pmt.cdr(message)):
        meta = pmt.to_python(pmt.car(message))
        if isinstance(meta, dict) and all(key in meta for key in needed):
            return meta, np.array(pmt.c32vector_elements(pmt.cdr(message)), np.complex64)
    raise InputError(f"this message is not from an ANECE {sender}. Connect one to this port.")


def time_tag(seconds: float, samples: int, rate_hz: float) -> Any:
    """The time `samples` after `seconds`, as whole seconds and a fraction, which keeps it exact."""
    whole, rest = divmod(samples, rate_hz)
    carry, fraction = divmod(seconds % 1 + rest / rate_hz, 1)
    whole += math.floor(seconds) + carry
    return pmt.make_tuple(pmt.from_uint64(int(whole)), pmt.from_double(fraction))


@dataclass(frozen=True)
class Stretch:
    """The start of samples that follow each other without a gap, at one tuning.

    Attributes:
        start: its first sample, counted in the stream.
        clock: the same counted in the radio, lost samples included.
        centre_hz: None until a tag states it.
        gains_db: a node's RX and TX gain. A node's pilots are on whatever carrier it is tuned to.
        why_blank: why its samples are zeros, or "".
    """

    start: int = 0
    clock: int = 0
    centre_hz: float | None = None
    gains_db: tuple[float, float] | None = None
    why_blank: str = ""


class StretchReader:
    """Follows a stream's `rx_time`, `rx_freq` and `rx_rate` tags, and a node's, on one port."""

    def __init__(self, rate_hz: float, centre_hz: float | None = None, port: int = 0) -> None:
        self._rate_hz, self._port = rate_hz, port
        self.current = Stretch(centre_hz=centre_hz)
        self.simulated = False
        self._origin: tuple[int, float, int] | None = None  # whole seconds, fraction, clock

    def split(self, block: Any, count: int) -> Iterator[slice]:
        """Cut the block's next `count` samples at each change. `current` is the piece's stretch."""
        first, done = block.nitems_read(self._port), 0
        tags = sorted(block.get_tags_in_window(self._port, 0, count), key=lambda tag: tag.offset)
        for offset, together in groupby(tags, lambda tag: tag.offset):
            stretch = self._read(offset, {str(tag.key): tag.value for tag in together})
            if stretch is not None:
                if offset - first > done:
                    yield slice(done, offset - first)
                self.current, done = stretch, offset - first
        if count > done:
            yield slice(done, count)

    def _read(self, offset: int, tags: dict[str, Any]) -> Stretch | None:
        self.simulated |= SIMULATED_TAG in tags
        if "rx_rate" in tags:
            stated_hz = pmt.to_double(tags["rx_rate"])
            if not math.isclose(stated_hz, self._rate_hz, rel_tol=1e-6):
                raise InputError(
                    f"the stream's sample rate is {stated_hz:.10g} Hz, but this block is set to "
                    f"{self._rate_hz:.10g} Hz. Set the two alike."
                )
        clock = expected = self.current.clock + offset - self.current.start
        if "rx_time" in tags:
            whole, fraction = pmt.to_python(tags["rx_time"])
            self._origin = self._origin or (whole, fraction, expected)
            elapsed_s = (whole - self._origin[0]) + (fraction - self._origin[1])
            clock = self._origin[2] + round(elapsed_s * self._rate_hz)
        unchanged = replace(self.current, start=offset, clock=expected)
        stretch = replace(unchanged, clock=clock)
        if SETTINGS_TAG in tags:
            stated = pmt.to_python(tags[SETTINGS_TAG])
            gains_db = stated["rx_gain_db"], stated["tx_gain_db"]
            centre_hz = stated["centre_hz"] or stretch.centre_hz
            stretch = replace(stretch, centre_hz=centre_hz, gains_db=gains_db)
        if "rx_freq" in tags:
            stretch = replace(stretch, centre_hz=pmt.to_double(tags["rx_freq"]))
        if BLANK_TAG in tags:
            stretch = replace(stretch, why_blank=pmt.to_python(tags[BLANK_TAG]))
        return None if stretch == unchanged else stretch
