"""Finding bursts in a stream of samples, whatever their channel."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from .._types import ComplexArray, FloatArray
from .._waveform import PilotSet, Placement, rotation
from .classifier import Judge, Kind, Verdict
from .energy_detector import HIT, Gate, join_hits
from .fine_sync import Excerpt, Limits
from .matched_filter import BurstShape
from .spurs import SpurRemover

MAX_BURST_VALUES = 1 << 23  # antennas × a burst's samples in the recording

_ROOM_VALUES = 1 << 19
_LEAST_BATCH = 1 << 15
_MOST_BANDS = 8  # examined in one frame
_MOST_PEAKS = 6  # judged in one excerpt
_TRAIN_FRAMES = 128


@dataclass(frozen=True)
class FoundBurst:
    """A burst, ready for `observe(samples, pilots, user, placement)`.

    Attributes:
        start_sample: counted from the first sample pushed since `restart`.
        frequency_offset_hz: the carrier offset that the search found; 0 without a search.
        snr_db: the energy in the tones over the noise for each sample, for an average antenna
            and sub-band.
        problem: why no estimate should be made from it, or "".
        added_noise: the noise power for each sample that would explain its misfit; 0 if it fits.
        samples: (antennas, a burst's length) from `start_sample` on, less DC and near spurs.
        fits_loosely: whether that misfit is more than a start between two samples leaves.
        known_frequency: the known carrier offset in cycles per sample, whose phase at the burst's
            centre has been taken out of `samples`.
        noise: the power for each sample, measured beside the tones.
        antenna_noise: (antennas,), the same for each.
        other_power: that of all but the burst, in the whole band, during it and either side.
        interference: (sub-bands,), a noise that stands for a steady signal on each; mostly 0.
    """

    start_sample: int
    frequency_offset_hz: float
    snr_db: float
    problem: str
    added_noise: float
    samples: ComplexArray
    placement: Placement
    fits_loosely: bool = False
    known_frequency: float = 0.0
    noise: float = 0.0
    other_power: float = 0.0
    antenna_noise: FloatArray | None = None
    interference: FloatArray = field(default_factory=lambda: np.zeros(1))

    @cached_property
    def centred(self) -> ComplexArray:
        """`samples` without their carrier offset."""
        return self.samples * rotation(-self.placement.frequency * np.arange(self.samples.shape[1]))

    def project(self, pilots: PilotSet, templates: ComplexArray) -> ComplexArray:
        """(rows, functions): `centred` on one sub-band's (functions, samples), in each sub-band."""
        if pilots.basis.subbands == 1:
            return (self.centred.conj() @ templates.T).conj()
        carriers = pilots.carriers(self.placement, 0, self.samples.shape[1])
        each = [carriers.unmix(self.centred * template.conj()) for template in templates]
        return np.array(each).T.reshape(-1, len(templates))


class Examination(NamedTuple):
    """What one place in the stream holds.

    Attributes:
        free_from: where the next burst may start, if there are `bursts`.
        clear_frequency: that of the last one without a problem.
        other: the kind and start of the strongest signal, if that is no burst.
        needed_memory: whether an earlier burst's frequency could have changed the outcome.
    """

    bursts: list[Any]
    free_from: int
    clear_frequency: float | None
    other: tuple[Kind, int] | None
    needed_memory: bool


class BurstFinder:
    """Takes samples in chunks of any size, and returns the same bursts, in order, for all sizes.

    A cheap gate looks for energy in the tones' band. Around each hit, the burst's shape is fitted
    to the samples, and a fit that noise does not explain is no burst. Memory is bounded.

    Attributes:
        burst_samples: a burst's length in this stream.
        latency_samples: a burst is returned at most this long after its start.
        tones_hz: the lowest and highest tone, from the stream's DC, with no carrier offset.
        misshapen: how many signals stood alone in the tones' band with another shape.
        first_misshapen_sample: where the first of them lay.
        other_signals: how often something longer than a burst was examined there.
    """

    def __init__(
        self,
        pilots: PilotSet,
        *,
        channels: int = 1,
        sample_rate_hz: float | None = None,
        carrier_offset_hz: float = 0.0,
        search_hz: float = 0.0,
    ) -> None:
        """
        Args:
            sample_rate_hz: the stream's; by default the pilots'.
            carrier_offset_hz: how far above the stream's DC the pilots' carrier is known to be.
            search_hz: how far from there, either way, it may really be.
        """
        self._rate_hz = rate_hz = sample_rate_hz or pilots.sample_rate_hz
        self._rate = pilots.sample_rate_hz / rate_hz
        self._pilot_samples = pilots.burst_samples
        if not 0 <= search_hz < math.inf:
            raise InputError(f"The carrier search must be 0 Hz or more, not {search_hz}.")
        if channels * pilots.burst_samples / self._rate > MAX_BURST_VALUES:
            raise InputError(
                f"At {rate_hz:g} Hz, a burst on {channels} antennas is beyond the limit of "
                f"{MAX_BURST_VALUES} samples in all. Check the sample rate, or decimate first."
            )
        self._shape = shape = BurstShape(pilots.basis, self._rate, search_hz > 0)
        self._offset = carrier_offset_hz / rate_hz
        self._centre = centre = shape.centre + self._offset
        half = shape.width / 2 + float(shape.offsets[-1])
        self.tones_hz = (centre - half) * rate_hz, (centre + half) * rate_hz
        edge, reach = 0.5 - half, search_hz / rate_hz
        self._allowed = max(centre - reach, -edge), min(centre + reach, edge)
        if not self._allowed[0] <= self._allowed[1]:
            raise TonesOutOfBand(
                f"the tones {'reach' if shape.apart else 'lie'} {max(self.tones_hz, key=abs):,.0f} "
                f"Hz from the centre, outside the ±{rate_hz / 2:,.0f} Hz that was recorded"
            )
        self._gate = Gate(shape, self._allowed, channels)
        searched = 1 + 2 * (self._allowed[1] - self._allowed[0]) / shape.spacing
        self._limits = Limits(shape, channels, searched)
        self._judge = Judge(shape, self._limits, self._allowed)
        self._remover = SpurRemover(shape)

        self.burst_samples = shape.samples
        self._slack = shape.samples // 16  # by which noise may make neighbours seem to overlap
        self._reach = max(shape.samples, self._gate.span) + 2 * self._slack
        self._before = 2 * self._reach + 2 * shape.samples
        self._after = 2 * self._reach + 2 * shape.samples + 2 * shape.lead
        self._batch = max(_LEAST_BATCH // channels, self._gate.hop)
        self.latency_samples = self._reach + self._after + self._batch
        self._room = max(_ROOM_VALUES // channels, 2 * shape.samples)
        kept = self._before + self._after + self._gate.hop + self._batch
        self._buffer = np.zeros((channels, kept + self._room), np.complex64)
        self.restart()

    def restart(self, clock: int = 0) -> None:
        """Forget the stream, and begin another whose first sample the radio took at `clock`."""
        self._clock = clock
        self.misshapen = self.other_signals = self.first_misshapen_sample = 0
        self._gate.reset()
        self._hits = np.empty(0, HIT)
        # Silence is put before the stream, so that a burst at its start is like any other.
        self._first = self._frame_start(0) - self._before
        self._filled = -self._first
        self._buffer[:, : self._filled] = 0
        self._scanned, self._end = 0, math.inf
        self._next_frame = 0
        self._free_from = self._last_misshapen = -2 * self._reach
        self._train = (0, 0)
        self._examined: list[tuple[int, int]] = []

    def push(self, samples: ComplexArray) -> list[FoundBurst]:
        """Add (channels, count) samples, or (count,) for one antenna."""
        samples = np.atleast_2d(samples)
        if samples.ndim != 2 or len(samples) != len(self._buffer):
            raise InputError(f"Expected ({len(self._buffer)}, count) samples, not {samples.shape}.")
        found = []
        for first in range(0, samples.shape[1], self._room):
            piece = samples[:, first : first + self._room]
            self.reserve(piece.shape[1])[:] = piece
            found += self.commit(piece.shape[1])
        return found

    def reserve(self, count: int) -> NDArray[np.complex64]:
        """Room for up to `count` samples. Filling it and calling `commit` saves `push`'s copy."""
        count = min(count, self._room)
        if self._filled + count > self._buffer.shape[1]:
            done = self._frame_start(self._next_frame) - self._before - self._first
            self._buffer[:, : self._filled - done] = self._buffer[:, done : self._filled]
            self._first, self._filled = self._first + done, self._filled - done
        return self._buffer[:, self._filled : self._filled + count]

    def commit(self, count: int) -> list[FoundBurst]:
        self._filled += count
        return self._work() if self._first + self._filled - self._scanned >= self._batch else []

    def flush(self) -> list[FoundBurst]:
        """End the stream and return its last bursts. Call `restart` before pushing more."""
        self._end = self._first + self._filled
        return self.push(np.zeros((len(self._buffer), self._after), np.complex64)) + self._work()

    def _frame_start(self, frame: int) -> int:
        return (frame - 1) * self._gate.hop

    def _work(self) -> list[FoundBurst]:
        self._scanned = self._first + self._filled
        hits = self._scan(self._gate, self._whole_frames(self._scanned))
        return self._examine_hits(hits, self._scanned)

    def _whole_frames(self, samples: int) -> int:
        return (samples - self._gate.span) // self._gate.hop + 2

    def _scan(self, gate: Gate, stop: int) -> NDArray[np.void]:
        return gate.scan(lambda first, count: self._samples(first - gate.hop, count), stop)

    def _examine_hits(self, hits: NDArray[np.void], scanned: int) -> list[FoundBurst]:
        """Take the gate's next hits, and examine all frames whose samples end before `scanned`."""
        ready = max(0, (scanned - self._after) // self._gate.hop + 2)
        found: list[FoundBurst] = []
        # Samples of the wrong datatype can be anything, and overflow.
        with np.errstate(all="ignore"):
            self._hits = join_hits([self._hits, hits])
            while len(wanted := self._wanted_hits()) and wanted["frame"][0] < ready:
                found += self._examine_frame(wanted)
        self._next_frame = max(self._next_frame, ready)
        return found

    def _samples(self, first: int, count: int) -> ComplexArray:
        return self._buffer[:, first - self._first :][:, :count]

    def _wanted_hits(self) -> NDArray[np.void]:
        if not len(self._hits):
            return self._hits
        first_free = -(-self._free_from // self._gate.hop) + 1
        done = self._hits["frame"].searchsorted(max(self._next_frame, first_free))
        self._hits = hits = self._hits[done:]
        # A close train of bursts looks steady to the gate, so its band stays of interest.
        until, band = self._train
        return hits[hits["is_new"] | ((hits["frame"] < until) & (np.abs(hits["band"] - band) <= 1))]

    def _examine_frame(self, hits: NDArray[np.void]) -> list[FoundBurst]:
        """Examine the first frame of `hits` in its strongest bands, until one holds a burst."""
        frame = int(hits["frame"][0])
        self._next_frame = frame + 1
        # A burst's first frame holds only its ramp: the next two show its frequency better.
        soon = hits[hits["frame"] <= frame + 2]
        soon = soon[np.argsort(-soon["level"], kind="stable")]
        now = soon["band"][soon["frame"] == frame]
        radius = self._gate.band_bins + 6
        # An examination covers the next frame too.
        self._examined = [(f, band) for f, band in self._examined if f == frame - 1]
        for _, band in self._examined:
            soon = soon[np.abs(soon["band"] - band) > 2]
            now = now[np.abs(now - band) > radius]
        for _ in range(_MOST_BANDS):
            if not len(now):
                break
            band = int(soon["band"][np.abs(soon["band"] - now[0]) <= radius][0])
            now = now[np.abs(now - band) > radius]
            self._examined.append((frame, band))
            if found := self._examine(self._frame_start(frame), band):
                self._train = frame + _TRAIN_FRAMES, band
                self._examined = []
                return found
        return []

    def _examine(self, time: int, band: int) -> list[FoundBurst]:
        """The bursts that start within a burst's length of `time`."""
        seen = self._look(time, band, max(self._free_from, time - self._before))
        if seen.bursts:
            self._free_from = seen.free_from
        if seen.clear_frequency is not None:
            self._judge.last_clear_frequency = seen.clear_frequency
        if seen.other:
            self._count(*seen.other)
        return seen.bursts

    def _look(self, time: int, band: int, free_from: int) -> Examination:
        """It changes nothing of the finder, so another process can do it ahead of time."""
        origin, length, doubts = time - self._before, self._before + self._after, self._judge.doubts
        raw = self._samples(origin, length)
        valid = slice(max(-origin, 0), int(min(self._end - origin, length)))
        frequency = min(max(self._gate.centre(band), self._allowed[0]), self._allowed[1])
        excerpt = Excerpt(raw, valid, frequency, self._shape, self._limits, self._remover)
        first = max(time - self._reach, free_from - self._slack) - origin
        last = self._before + self._reach

        # Peaks beyond `last` are judged only to rule out their own slopes.
        bursts: list[Verdict] = []
        others: list[Verdict] = []
        all_peaks = excerpt.peaks(first, last + self._reach, self._allowed)
        peaks = list(all_peaks)
        while any(peak.start <= last for peak in peaks) and len(bursts + others) < _MOST_PEAKS:
            verdict = self._judge.judge(excerpt, raw, peaks.pop(0), all_peaks)
            start = verdict.fit.start
            is_free = start + origin >= free_from and not self._overlaps(start, bursts)
            if verdict.kind is Kind.BURST and is_free:
                bursts.append(verdict)
                peaks = [peak for peak in peaks if not self._overlaps(peak.start, bursts)]
            else:
                others.append(verdict)
            # The noise is now known, and most peaks are no more than that.
            least = self._limits.worth_a_fit * excerpt.antenna_noise(verdict.fit).min()
            peaks = [peak for peak in peaks if peak.energy > least]
            if verdict.kind is Kind.NOISE and not bursts and len(others) > 1:
                break
        other = None
        if others and not self._overlaps(others[0].fit.start, bursts):
            other = others[0].kind, origin + others[0].fit.start
        bursts = sorted((b for b in bursts if b.fit.start <= last), key=lambda b: b.fit.start)
        return Examination(
            [self._found(each, excerpt, origin) for each in bursts],
            origin + bursts[-1].fit.start + self.burst_samples - self._slack if bursts else 0,
            next((each.fit.frequency for each in reversed(bursts) if not each.problem), None),
            other,
            self._judge.doubts > doubts,
        )

    def _overlaps(self, start: int, bursts: list[Verdict]) -> bool:
        return any(abs(start - b.fit.start) < self.burst_samples - self._slack for b in bursts)

    def _count(self, kind: Kind, start: int) -> None:
        self.other_signals += kind is Kind.OTHER_SIGNAL
        if kind is Kind.MISSHAPEN and start > self._last_misshapen + self.burst_samples / 2:
            self.misshapen += 1
            self._last_misshapen = start
            if self.misshapen == 1:
                self.first_misshapen_sample = max(start, 0)

    def _found(self, verdict: Verdict, excerpt: Excerpt, origin: int) -> FoundBurst:
        fit, length = verdict.fit, self.burst_samples
        start = origin + fit.start
        found_offset = fit.frequency - self._centre
        # With the known offset's phase taken from sample 0, the channel's phase runs on from
        # burst to burst as it would at a recorder tuned to the carrier.
        placement = Placement(0.0, self._offset + found_offset, self._rate * (1 + fit.stretch))
        middle = self._clock + start + placement.centre(self._pilot_samples)
        turn = np.complex64(np.exp(-2j * np.pi * (self._offset * middle % 1)))
        noises = excerpt.antenna_noise(fit)
        noise = float(noises.sum()) / len(noises)
        around = excerpt.samples[:, max(fit.start - length // 2, 0) : fit.start + 3 * length // 2]
        return FoundBurst(
            max(start, 0),
            found_offset * self._rate_hz,
            10 * math.log10(fit.energy / len(fit.noise)),
            verdict.problem,
            fit.added_noise,
            excerpt.samples[:, fit.start : fit.start + length] * turn,
            placement,
            self._judge.fits_loosely(fit),
            self._offset,
            noise,
            (float(np.vdot(around, around).real) - 1.1 * fit.energy * noise) / around.size,
            noises,
            excerpt.interference(fit.frequency).reshape(-1, len(noises)).max(axis=1),
        )


class TonesOutOfBand(InputError):
    """The recorder was tuned so far away that the tones cannot be in its samples."""
