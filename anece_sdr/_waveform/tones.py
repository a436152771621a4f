"""The paper's semi-unitary V̄ as windowed tones, which a delay turns but does not separate."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._errors import InputError
from .._types import ComplexArray, FloatArray

MIN_BURST_SAMPLES = 32
MAX_BURST_SAMPLES = 1 << 20
MAX_SUBBANDS = 1024
MAX_HOPS = 64
PASSBAND = 0.4  # cycles per sample; radios roll off beyond it
COMB_EDGE = 0.41  # a comb may reach as far as the outermost sub-carriers of Wi-Fi do

# Far enough from DC that the window rejects an offset by 50 dB, and near enough that an error
# in timing barely turns the phase.
_DEFAULT_FIRST_TONE = 8
_NEAREST_TONE = 4  # for a comb that would otherwise not fit
_LEAST_GAP = 14  # tones between sub-bands, in which DC, the images and the noise meter find room


@dataclass(frozen=True)
class ToneBasis:
    """`count` tones at `first_tone`/T, (`first_tone` + 1)/T ... under one window of T + L samples.

    The first and last L samples are quarter-sine ramps. Their squares add to one when folded
    onto a period, so the sampled tones are exactly orthonormal.

    With several `subbands`, those tones are the comb's centre. Each sub-band has a copy of them,
    of the same energy, `stride` tones above the last one's.
    """

    period: int
    ramp: int
    first_tone: int
    count: int
    subbands: int = 1
    stride: int = 0

    @classmethod
    def fit(cls, burst_samples: int, count: int, offset: float | None = None) -> "ToneBasis":
        """The basis of a burst, with its lowest tone near `offset` cycles per sample."""
        ramp = burst_samples // 4
        period = burst_samples - ramp
        highest = math.floor(PASSBAND * period)
        if count + 1 > highest or burst_samples < MIN_BURST_SAMPLES:
            needed = max(MIN_BURST_SAMPLES, 4 * math.ceil((count + 1) / PASSBAND / 3))
            raise InputError(
                f"burst_samples = {burst_samples} is too short for {count} tones. "
                f"Use at least {needed}."
            )
        if offset is None:
            return cls(period, ramp, min(_DEFAULT_FIRST_TONE, highest - count + 1), count)
        first = round(offset * period)
        last = first + count - 1
        if first <= 1 and last >= -1:
            raise InputError("tone_offset_hz puts a tone at or beside DC. Move it away from 0.")
        if first < -highest or last > highest:
            raise InputError(
                f"tone_offset_hz puts a tone beyond {PASSBAND} of the sample rate. Move it inwards."
            )
        return cls(period, ramp, first, count)

    @classmethod
    def fit_comb(
        cls, burst_samples: int, count: int, offset: float | None, subbands: int, spacing: float
    ) -> "ToneBasis":
        """The same for sub-bands, whose `spacing` in cycles per sample is rounded to a tone's."""
        if subbands == 1:
            return cls.fit(burst_samples, count, offset)
        plain = cls.fit(burst_samples, count)
        period, stride = plain.period, round(spacing * plain.period)
        if burst_samples < (needed := 4 * math.ceil((2 * count + _LEAST_GAP) / spacing / 3)):
            raise InputError(
                f"burst_samples = {burst_samples} is too short to keep sub-bands apart at this "
                f"subband_spacing_hz. Use at least {needed}, or a wider spacing."
            )
        # A quarter of a stride from DC, each image falls midway between two sub-bands.
        spare = math.floor(COMB_EDGE * period - (subbands - 1) * stride / 2) - count + 1
        first = min(_DEFAULT_FIRST_TONE, (stride // 2 - count + 1) // 2, max(spare, _NEAREST_TONE))
        first = first if offset is None else round(offset * period)
        basis = cls(period, plain.ramp, first, count, subbands, stride)
        if max(map(abs, basis.edges)) > COMB_EDGE:
            raise InputError(
                f"at burst_samples = {burst_samples}, a sub-band lies beyond {COMB_EDGE} of the "
                "sample rate. Lengthen the burst, or move tone_offset_hz inwards."
            )
        if np.abs(np.add.outer(basis.subband_offsets, basis.frequencies)).min() * period < 1.25:
            raise InputError("tone_offset_hz puts a sub-band at or beside DC. Move it a little.")
        return basis

    @property
    def samples(self) -> int:
        return self.period + self.ramp

    @property
    def frequencies(self) -> FloatArray:
        """(count,), in cycles per sample."""
        return (self.first_tone + np.arange(self.count)) / self.period

    @property
    def centre_frequency(self) -> float:
        return (self.first_tone + (self.count - 1) / 2) / self.period

    @property
    def subband_offsets(self) -> FloatArray:
        """(subbands,), from the comb's centre, in cycles per sample."""
        return (np.arange(self.subbands) - (self.subbands - 1) / 2) * self.stride / self.period

    @property
    def subband_phases(self) -> FloatArray:
        """(subbands,), at the first sample. They make the comb a chirp, with a peak of 3 dB."""
        return np.pi * np.arange(self.subbands) ** 2 / max(self.subbands - 1, 1)

    @property
    def edges(self) -> FloatArray:
        """The lowest tone of all sub-bands and the highest, in cycles per sample."""
        return self.frequencies[[0, -1]] + self.subband_offsets[[0, -1]]

    @property
    def least_probe_bandwidth(self) -> float:
        """In cycles per sample, for the outermost sub-bands to lie high on the probe's skirts."""
        return float(np.ptp(self.subband_offsets)) / 0.92

    @cached_property
    def comb_peak(self) -> float:
        """The largest magnitude of `comb`, whose mean power is `subbands`."""
        return float(np.abs(np.fft.fft(np.exp(1j * self.subband_phases), 64 * self.subbands)).max())

    def comb(self, times: FloatArray) -> ComplexArray:
        """The sum of the sub-bands' carriers at any times."""
        step = np.exp(2j * np.pi * self.stride / self.period * times)
        lowest = np.exp(2j * np.pi * self.subband_offsets[0] * times)
        return lowest * np.polyval(np.exp(1j * self.subband_phases[::-1]), step)

    def window(self, times: FloatArray) -> FloatArray:
        """The window at any times, in samples from the burst's first; zero outside the burst."""
        from_edge = np.minimum(times + 0.5, self.samples - 0.5 - times)
        angle = np.pi / 2 / self.ramp * np.maximum(from_edge, 0)
        return np.sin(angle, out=np.ones_like(angle), where=from_edge < self.ramp)

    def relative_slope(self, times: FloatArray) -> FloatArray:
        """The window's slope over the window itself; zero where that is nearly zero."""
        window = self.window(times)
        slope = (self.window(times + 0.25) - self.window(times - 0.25)) * 2
        return np.where(window > 1e-4, slope / np.maximum(window, 1e-4), 0)

    def at(self, times: FloatArray) -> ComplexArray:
        """(count, len(times)): the tones at any times, summed over the sub-bands.

        At 0, 1 ... samples − 1 they are orthogonal, with unit energy in each sub-band.
        """
        tones = np.empty((self.count, len(times)), complex)
        tones[0] = np.exp(2j * np.pi * self.first_tone / self.period * times)
        tones[0] *= self.window(times) / math.sqrt(self.period)
        if self.subbands > 1:
            tones[0] *= self.comb(times)
        step = np.exp(2j * np.pi / self.period * times) if self.count > 1 else 1
        for k in range(1, self.count):
            np.multiply(tones[k - 1], step, out=tones[k])
        return tones
