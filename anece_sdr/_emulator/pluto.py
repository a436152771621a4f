"""One emulated Pluto: its chip, its two streams, its status registers and its faults."""

from collections.abc import Sequence

import numpy as np

from .._radios.pluto import limits
from .._types import ComplexArray
from .chip import Chip
from .faults import Injection
from .streams import RxStream, TxStream

_LOST_SAMPLES = 1000
_TX_BYTES_PER_S, _RX_BYTES_PER_S = 17e6, 26 << 20
_UNLOCKED_ERROR = 60e-6


class EmulatedPluto:
    """
    Attributes:
        played: the index up to which its TX stream has gone into the air.
        status: for each side, the sticky bits of the FPGA's register for lost samples.
        bursts: how many rounds it has transmitted in on the scenario's carrier.
        drops: how often it has dropped all its connections.
        is_gone: whether it accepts no new ones.
        contexts: how many libiio contexts are open on it.
        flag_is_held: whether the RX overflow flag outlasts the next read, as it seldom does.
        computer: a number that its client chose for its computer, or 0.
        read_time, read_index: where the last buffer ends that was read in this round.
        signal_until: the index at which the last buffer ends that was not silent.
    """

    def __init__(self, name: str, station: int, channels: int, faults: Sequence[Injection]) -> None:
        self.name, self.station = name, station
        self._faults = [fault for fault in faults if fault.user == name]
        self.chip = Chip(channels, {fault.kind for fault in self._faults})
        self.rx: RxStream | None = None
        self.tx: TxStream | None = None
        self.played = self.computer = self.read_index = self.signal_until = 0
        self.read_time = 0.0
        self.status = {"rx": 0, "tx": 0}
        self.kernel_buffers = dict.fromkeys(("rx", "tx"), limits.USUAL_BUFFERS)
        self.bursts = 0
        self.drops = self.contexts = 0
        self.flag_is_held = False
        self.is_gone = self.hangs = False
        self.pll_locked = True
        self._sent_on: set[int] = set()

    @property
    def streams(self) -> list[RxStream | TxStream]:
        return [stream for stream in (self.rx, self.tx) if stream is not None]

    @property
    def is_about_to_light(self) -> bool:
        return self.chip.powered_down["tx"] and self.signal_until > self.read_index

    @property
    def is_muted(self) -> bool:
        return max(self.chip.tx_gain_db) == limits.LOWEST_TX_GAIN_DB

    @property
    def outruns_link(self) -> bool:
        """Whether writing and reading a second of samples takes longer than a second."""
        if self.rx is None or self.tx is None or self.tx.cyclic or not self.has_fault("slow-link"):
            return False
        sample_s = self.tx.sample_bytes / _TX_BYTES_PER_S + self.rx.sample_bytes / _RX_BYTES_PER_S
        return sample_s * self.chip.stream_rate_hz("tx") > 1

    @property
    def added_clock_error(self) -> float:
        return (0.0 if self.pll_locked else _UNLOCKED_ERROR) - self.chip.trim

    def has_fault(self, kind: str) -> bool:
        return any(fault.kind == kind for fault in self._faults)

    def begin_round(self, lead_in: int) -> None:
        """Tones and cyclic buffers have been playing for `lead_in` samples; a stream starts now."""
        self.read_time, self.read_index, self.signal_until = 0.0, 0, 0
        self._sent_on.clear()
        self.played = 0 if self.tx is not None and not self.tx.cyclic else -lead_in
        if self.rx is not None:
            self.rx.position = 0

    def note_transmission(self, is_burst: bool) -> None:
        """Call before queueing samples that are not all zero. Faults strike here."""
        lo_hz = self.chip.lo_hz["tx"]
        if lo_hz in self._sent_on:
            return
        due: list[int | None] = [] if self._sent_on else [None]
        self._sent_on.add(lo_hz)
        if is_burst:
            self.bursts += 1
            due.append(self.bursts)
        for fault in self._faults:
            if fault.burst in due:
                self._strike(fault.kind)

    def _strike(self, kind: str) -> None:
        assert self.tx is not None
        if kind in ("gone", "disconnect"):
            self.drops += 1
            self.is_gone = kind == "gone"
        elif kind == "hang":
            self.hangs = True
        elif kind == "unlocked-reference":
            self.pll_locked = False
        elif kind == "underflow" and not self.tx.cyclic:
            self.run_dry()
        elif kind in ("overflow", "unseen-overflow") and self.rx is not None:
            self.flag_is_held = kind == "overflow"
            self.rx.loss = (self.played + self.tx.queued, _LOST_SAMPLES)

    def run_dry(self) -> None:
        assert self.tx is not None
        self.tx.push(np.zeros((self.chip.channels, _LOST_SAMPLES), np.complex64))
        self.status["tx"] |= limits.UNDERFLOW_BIT

    def play(self, count: int) -> ComplexArray | None:
        """The next (channels, count) samples at the DAC, or None for silence."""
        first = self.played
        self.played += count
        if self.tx is None:
            return self._tones(first, count)
        if self.tx.supply < count:
            self.status["tx"] |= limits.UNDERFLOW_BIT
        return self.tx.take(count)

    def _tones(self, first: int, count: int) -> ComplexArray | None:
        """The FPGA's own generators, which drive the DAC whenever no buffer does."""
        chip = self.chip
        if not chip.tones_enabled or not any(tone.scale for tone in chip.tones):
            return None
        times_s = (first + np.arange(count)) / chip.stream_rate_hz("tx")
        waves = [
            tone.scale * np.sin(2 * np.pi * (tone.frequency * times_s + tone.phase / 360e3))
            for tone in chip.tones
        ]
        parts = np.reshape(waves, (chip.channels, 2, 2, count)).sum(axis=2)
        return parts[:, 0] + 1j * parts[:, 1]
