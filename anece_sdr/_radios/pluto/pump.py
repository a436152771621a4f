"""Gapless streams in both directions, with a thread for each Pluto.

A Pluto has no timestamps, so a sample's time is its index in a stream that never breaks. All
radios move in step, TX a fixed number of buffers ahead of RX, and only as far as they are told to.

The RX queue is twice as long as the TX queue, so a host that falls behind always starves a
transmitter first. The TX underflow flag therefore also stands in for the nearly blind RX flag.

A radio that only listens is read `settling` buffers later than the others. However late its stream
started, it then never holds up the users, by whose streams the oscillators are switched.
"""

import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from time import monotonic
from typing import Protocol

import numpy as np

from ..._config import BenchSettings, RadioSettings
from ..._errors import BenchError, InputError
from ..._types import ComplexArray
from . import limits

_BUFFER_S = 0.016
_SETTLING_S = 0.01  # of the synthesisers, after a retune
_MOST_AHEAD = 24  # twice this, and some, must fit in the kernel's buffers
_MOST_QUEUED_BYTES = 64 << 20  # in each direction; a Pluto has 512 MB in all


class Streams(Protocol):
    """A Pluto's two streams, a buffer at a time: its own methods, or a part of a flowgraph."""

    settings: RadioSettings
    transmits: bool

    def start_streams(self, size: int, kernel_buffers: int) -> None: ...
    def push(self, samples: ComplexArray) -> None: ...
    def pull(self) -> ComplexArray: ...
    def stop_streams(self, failed: bool) -> None: ...


@dataclass(frozen=True)
class Pacing:
    """All but `size` count buffers.

    Attributes:
        size: samples in a buffer.
        ahead: how far TX is written beyond what RX has read. It covers the skew between the
            radios and the host's stalls.
        lead: silence after an exchange, while the host prepares the next.
        settling: from the last moment for a retune to the first sample that is used.
    """

    size: int
    ahead: int
    lead: int
    settling: int

    @classmethod
    def choose(cls, bench: BenchSettings, rate_hz: float, channels: int, source: str) -> "Pacing":
        skew, lead = bench.start_skew_s * rate_hz, bench.lead_time_s * rate_hz
        cushion = skew + min(lead, rate_hz) / 2
        size = 1 << math.ceil(math.log2(max(_BUFFER_S * rate_hz, cushion / _MOST_AHEAD)))
        settling = math.ceil((skew + _SETTLING_S * rate_hz) / size)
        pacing = cls(size, math.ceil(cushion / size) + 2, math.ceil(lead / size), settling)
        if 4 * channels * size * pacing.kernel_buffers > _MOST_QUEUED_BYTES:
            raise InputError(
                f"{source}: [bench]: start_skew_s and lead_time_s need more buffer memory than a "
                f"Pluto has at {rate_hz:g} samples a second. Lower them, or the sample rate."
            )
        return pacing

    @property
    def kernel_buffers(self) -> int:
        return min(2 * self.ahead + 2, limits.MOST_BUFFERS)


class Pump:
    """One round's streams. TX is silent except while `carrying`.

    Attributes:
        limit: how many TX buffers may be written.
        starved: for each radio, whether by the host's clock a TX buffer came after its turn.
    """

    def __init__(self, radios: Sequence[Streams], pacing: Pacing, rate_hz: float) -> None:
        self._pacing, self._buffer_s = pacing, pacing.size / rate_hz
        self._trails = [0 if radio.transmits else pacing.settling for radio in radios]
        self._rx_began_s = {k: math.inf for k, radio in enumerate(radios) if radio.transmits}
        self.limit = 0
        self.starved, self._began_s = [False] * len(radios), [0.0] * len(radios)
        self._changed = threading.Condition()
        self._pushed, self._pulled = [0] * len(radios), [0] * len(radios)
        self._start = 0
        self._blocks: Sequence[ComplexArray] = ()
        self._received: Sequence[ComplexArray] = ()
        self._error: Exception | None = None
        self._stopped = False
        self._threads = [
            threading.Thread(target=self._stream, args=each, daemon=True)
            for each in enumerate(radios)
        ]

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def allow(self, limit: int) -> None:
        with self._changed:
            self.limit = limit
            self._changed.notify_all()

    def run_to(self, limit: int) -> None:
        """Returns when all radios stand still at `limit`, with their queued TX buffers to play."""
        self.allow(limit)
        with self._changed:
            self._changed.wait_for(
                lambda: self._stopped or min(self._pulled) >= limit - self._pacing.ahead
            )
        if self._stopped:
            raise self._error or BenchError("the radios were silenced in the middle of a round.")

    def read_to(self, index: int) -> None:
        """Returns as soon as every user's RX stream has been read up to `index`."""
        self.run_to(max(self.limit, math.ceil(index / self._pacing.size) + self._pacing.ahead))

    @property
    def samples_read(self) -> int:
        return min(self._pulled) * self._pacing.size

    def index_by_host(self) -> float:
        """Where the last of the users' RX streams is now, by the host's clock.

        A stream can have begun earlier than the host saw, by as long as a buffer takes to arrive.
        """
        buffers = (monotonic() - max(self._rx_began_s.values())) / self._buffer_s
        return buffers * self._pacing.size

    @contextmanager
    def carrying(
        self, start: int, blocks: Sequence[ComplexArray], received: Sequence[ComplexArray]
    ) -> Iterator[None]:
        """Send `blocks` and fill `received`, from index `start`. The streams must stand still.

        The body may `read_to` places on the way. The rest is carried after it.
        """
        self._start, self._blocks, self._received = start, blocks, received
        yield
        self.read_to(start + received[0].shape[1] + max(self._trails) * self._pacing.size)
        self._blocks = self._received = ()

    def stop(self) -> None:
        with self._changed:
            self._stopped = True
            self._changed.notify_all()

    def join(self) -> None:
        for thread in self._threads:
            if thread.is_alive():
                thread.join()

    def _stream(self, station: int, radio: Streams) -> None:
        pacing, failed = self._pacing, False
        try:
            radio.start_streams(pacing.size, pacing.kernel_buffers)
            self._saw(station, 0)
            while self._step(station, radio):
                pass
        except Exception as error:
            failed = True
            with self._changed:
                self._error = self._error or error
            self.stop()
        finally:
            radio.stop_streams(failed)

    def _step(self, station: int, radio: Streams) -> bool:
        """Write one buffer and read one; False once stopped."""
        number, ahead = self._pushed[station], self._pacing.ahead
        with self._changed:
            self._changed.wait_for(
                lambda: (
                    self._stopped or (number < self.limit and min(self._pulled) >= number - ahead)
                )
            )
        if self._stopped:
            return False
        if radio.transmits:
            samples = np.zeros((len(radio.settings.channels), self._pacing.size), np.complex64)
            if self._blocks:
                inside, of_block = self._overlap(number)
                samples[:, inside] = self._blocks[station][:, of_block]
            radio.push(samples)
            if not number:
                self._began_s[station] = monotonic()
            elif monotonic() > self._began_s[station] + number * self._buffer_s:
                self.starved[station] = True
        with self._changed:
            self._pushed[station] += 1
            self._changed.notify_all()
            if number < ahead:
                return True
            self._changed.wait_for(lambda: self._stopped or min(self._pushed) > number)
        if self._stopped:
            return False
        if (due := number - ahead - self._trails[station]) >= 0:
            samples = radio.pull()
            self._saw(station, due + 1)
            if self._received:
                inside, of_block = self._overlap(due)
                self._received[station][:, of_block] = samples[:, inside]
        with self._changed:
            self._pulled[station] += 1
            self._changed.notify_all()
        return True

    def _saw(self, station: int, buffers: int) -> None:
        """Note that an RX stream has filled at least this many."""
        if station in self._rx_began_s:
            began_s = monotonic() - buffers * self._buffer_s
            self._rx_began_s[station] = min(self._rx_began_s[station], began_s)

    def _overlap(self, number: int) -> tuple[slice, slice]:
        """What a buffer shares with the exchange: its place in each."""
        first, size = number * self._pacing.size, self._pacing.size
        low = max(first, self._start)
        high = max(low, min(first + size, self._start + self._received[0].shape[1]))
        return slice(low - first, high - first), slice(low - self._start, high - self._start)
