"""The paper's semi-unitary V̄ as windowed tones, which a delay turns but does not separate."""

import math
from dataclasses import dataclass

import numpy as np

from .._errors import InputError
from .._types import ComplexArray, FloatArray

MIN_BURST_SAMPLES = 32
MAX_BURST_SAMPLES = 1 << 20
PASSBAND = 0.4  # cycles per sample; radios roll off beyond it

# Far enough from DC that the window rejects an offset by 50 dB, and near enough that an error
# in timing barely turns the phase.
_DEFAULT_FIRST_TONE = 8


@dataclass(frozen=True)
class ToneBasis:
    """`count` tones at `first_tone`/T, (`first_tone` + 1)/T ... under one window of T + L samples.

    The first and last L samples are quarter-sine ramps. Their squares add to one when folded
    onto a period, so the sampled tones are exactly orthonormal.
    """

    period: int
    ramp: int
    first_tone: int
    count: int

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
        """(count, len(times)): the tones at any times. Orthonormal at 0, 1 ... samples − 1."""
        tones = np.empty((self.count, len(times)), complex)
        tones[0] = np.exp(2j * np.pi * self.first_tone / self.period * times)
        tones[0] *= self.window(times) / math.sqrt(self.period)
        step = np.exp(2j * np.pi / self.period * times) if self.count > 1 else 1
        for k in range(1, self.count):
            np.multiply(tones[k - 1], step, out=tones[k])
        return tones
