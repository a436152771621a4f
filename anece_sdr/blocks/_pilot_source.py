"""One user's bursts as a stream."""

from collections import deque
from dataclasses import astuple, replace
from typing import Any

import numpy as np
import pmt

from .._errors import InputError, blaming
from .._radios.gnuradio.block import WORK_DONE, Block, Buffers, pour
from .._types import ComplexArray, StrPath
from .._waveform import COMB_EDGE, EXPORT_PEAK, PASSBAND, Frame, Placement, ProbeShape
from ._messages import BURST_TAG, PROBE_TAG, time_tag
from ._parameters import check_ports, check_rate, number, open_pilots, whole

_CORRECTIONS = {
    "clock_ppm": (-200, 200),
    "offset_samples": (-(2**53), 2**53),
    "shift_hz": (-1e9, 1e9),
    "start_sample": (0, 2**53),
}
_MAX_PROBE_SAMPLES = 1 << 22
_PROBE_AMPLITUDE = 0.22  # keeps Gaussian peaks under full scale


class pilot_source(Block):
    """Sends one user's pilots, one output for each antenna.

    The `corrections` port takes a dict of the lock's results, which hold from the next burst that
    has not left this block: `clock_ppm` (how fast this radio's crystal runs), `offset_samples`
    (the common clock's reading at this stream's sample 0) and `shift_hz` (common to all users).
    With `start_sample`, on the common clock, it also orders one burst. Any message on `probe`
    orders a new probe, and the periodic bursts wait for it.

    Args:
        pilots: the folder that `anece design` wrote, or a scenario file.
        antennas, sample_rate_hz: checked against the pilots, if given.
        period_samples: a burst is sent in the middle of each period; with 0, only when ordered.
        bursts: the stream ends after this many; 0 is never.
        level: multiplies the exported samples, which peak at 0.9.
        probe_samples: secret noise to send before the first period, for training a canceller.
            Its RMS is 0.22 at any `level`; bursts far above that are cancelled less well.
        start_time_s: if given, the silences are left out, and each burst carries UHD's `tx_sob`,
            `tx_time` and `tx_eob` tags, with the stream's sample 0 at this time of the radio.
        seed: repeats the probe, which by default comes from the operating system.
    """

    def __init__(
        self,
        pilots: StrPath,
        user: str,
        *,
        antennas: int | None = None,
        sample_rate_hz: float | None = None,
        period_samples: int = 1 << 16,
        bursts: int = 0,
        level: float = 1.0,
        probe_samples: int = 0,
        start_time_s: float | None = None,
        seed: int | None = None,
    ) -> None:
        with blaming("ANECE Pilot Source"):
            self._pilots = loaded = open_pilots(pilots)
            self._user = loaded.user_index(user)
            self._ports = check_ports(
                "antennas", antennas, loaded.network.antennas[self._user], user
            )
            check_rate(sample_rate_hz, loaded)
            self._period = period_samples and whole(
                "period_samples", period_samples, loaded.burst_samples
            )
            self._bursts = whole("bursts", bursts, 0)
            self._level = number("level", level, 0, 1 / EXPORT_PEAK)
            self._probe_samples = probe_samples and whole(
                "probe_samples", probe_samples, 4096, _MAX_PROBE_SAMPLES
            )
            if start_time_s is not None:
                number("start_time_s", start_time_s, 0)
            rng = np.random.default_rng(None if seed is None else whole("seed", seed, 0))
        super().__init__("anece_pilot_source", outputs=self._ports)
        self._start_time_s = start_time_s
        self._lock = {"clock_ppm": 0.0, "offset_samples": 0.0, "shift_hz": 0.0}
        self._orders: list[float] = []
        self._next_period = self._sent = 0
        self._position = 0  # in the radio's stream, of the next sample that is not pending
        self._pending: deque[ComplexArray] = deque()
        self._rng, self._probe_is_due, self._probes = rng, bool(self._probe_samples), 0
        self._listen("corrections", self._correct)
        self._listen("probe", self._order_probe)

    def _order_probe(self, _: Any) -> None:
        if not self._probe_samples:
            raise InputError("stopped sending, since a probe was ordered. Set probe_samples.")
        self._probe_is_due = True

    def _make_probe(self) -> ComplexArray:
        edge = COMB_EDGE if self._pilots.subbands > 1 else PASSBAND
        probe = ProbeShape.of(0, self._probe_samples, 0.0, 2 * edge).draw(self._rng, self._ports)
        return probe * np.float32(_PROBE_AMPLITUDE)

    def _correct(self, message: Any) -> None:
        try:
            given = pmt.to_python(message)
            if not isinstance(given, dict) or not given.keys() <= _CORRECTIONS.keys():
                raise InputError(f"it must be a dict with any of {', '.join(_CORRECTIONS)}.")
            values = {key: number(key, value, *_CORRECTIONS[key]) for key, value in given.items()}
        except (ValueError, TypeError) as error:
            raise InputError(f"stopped sending, since a correction is faulty: {error}") from None
        if "start_sample" in values:
            self._orders = sorted([*self._orders, values.pop("start_sample")])
        self._lock |= values

    def _work(self, inputs: Buffers, outputs: Buffers) -> int:
        if self._pending:
            return pour(self._pending, outputs)
        if self._probe_is_due:
            self._probe_is_due = False
            self._probes += 1
            self._queue(self._position, self._make_probe())
            self._tag(0, PROBE_TAG, pmt.PMT_T)
            return pour(self._pending, outputs)
        if self._bursts and self._sent == self._bursts:
            end = self._probes * self._probe_samples + self._next_period * self._period
            timed = self._start_time_s is not None
            return WORK_DONE if timed or self._position >= end else self._silence(outputs, end)
        placement = self._next_placement()
        if placement is None:
            return 0 if self._start_time_s is not None else self._silence(outputs, None)
        first, stop = placement.span(self._pilots.burst_samples)
        if self._start_time_s is None and first > self._position:
            return self._silence(outputs, first)
        self._advance()
        self._sent += 1
        burst = self._level * self._pilots.render(self._user, placement, first, stop - first)
        self._queue(first, burst)
        where = replace(placement, start=placement.start - first)
        self._tag(0, BURST_TAG, pmt.to_pmt((*astuple(where), self._level)))
        return pour(self._pending, outputs)

    def _scheduled(self) -> float:
        """The next periodic burst's start on the common clock."""
        lead = self._probes * self._probe_samples + (self._period - self._pilots.burst_samples) // 2
        return lead + self._next_period * self._period if self._period else np.inf

    def _advance(self) -> None:
        if self._orders and self._orders[0] <= self._scheduled():
            self._orders.pop(0)
        else:
            self._next_period += 1

    def _next_placement(self) -> Placement | None:
        """The next burst that can still go out whole. A late one would be exposed."""
        pilots, lock = self._pilots, self._lock
        frame = Frame(lock["offset_samples"], 1 / (1 + 1e-6 * lock["clock_ppm"]))
        while (start := min([self._scheduled(), *self._orders[:1]])) < np.inf:
            common = Placement(start, lock["shift_hz"] / pilots.sample_rate_hz)
            placement = frame.from_common(common, pilots.carrier)
            if np.abs(pilots.basis.edges + placement.frequency).max() > 0.5:
                raise InputError(
                    "stopped sending, since the corrections put the tones beyond half the sample "
                    "rate. Check clock_ppm and shift_hz, or design for a higher rate."
                )
            late = self._position - placement.span(pilots.burst_samples)[0]
            if late <= 0:
                return placement
            self.logger.warn(f"left out the burst for sample {start:.0f}: {late} samples too late.")
            if start == self._scheduled():
                self._next_period += max(0, late // self._period - 1)
            self._advance()
        return None

    def _silence(self, outputs: Buffers, until: int | None) -> int:
        count = len(outputs[0]) if until is None else min(len(outputs[0]), until - self._position)
        for port in outputs:
            port[:count] = 0
        self._position += count
        return count

    def _queue(self, first: int, samples: ComplexArray) -> None:
        self._pending.append(samples)
        self._position = first + samples.shape[1]
        if self._start_time_s is not None:
            self._tag(0, "tx_sob", pmt.PMT_T)
            self._tag(
                0, "tx_time", time_tag(self._start_time_s, first, self._pilots.sample_rate_hz)
            )
            self._tag(samples.shape[1] - 1, "tx_eob", pmt.PMT_T)

    def _tag(self, ahead: int, key: str, value: Any) -> None:
        for port in range(self._ports):
            self.add_item_tag(port, self.nitems_written(port) + ahead, pmt.intern(key), value)
