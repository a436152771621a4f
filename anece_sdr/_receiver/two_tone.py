"""A transmitter's faults, from the lines that its two tones cause at a receiver."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft

from .._types import ComplexArray, FloatArray
from .._waveform.long_fft import long_fft
from .._waveform.placement import tone
from .._waveform.two_tone import LISTENING_OFFSET, TONE_AMPLITUDE, TONES, tone_spacings

_LEAST_SNR = 1e3  # of a tone
_NOISE_BINS = np.concatenate([np.arange(-80, -8), np.arange(8, 80)])
_ROW = 256
_EDGE = 0.1  # the share of the record over which the window rises


@dataclass(frozen=True)
class Reading:
    """For each sending antenna: a complex value, and the standard deviation of its error."""

    value: ComplexArray
    error: FloatArray


@dataclass(frozen=True)
class FaultReadings:
    """In the units of `Faults`. Only the size of `cubic` means anything.

    Attributes:
        from_dc: how near to the receiver's DC any of the lines lay, in cycles per sample.
    """

    leakage: Reading
    image: Reading
    cubic: Reading
    from_dc: float


def read_faults(samples: ComplexArray, antennas: int, tolerance: float) -> FaultReadings | None:
    """From one receiver's (antennas, count); None if it cannot tell the senders' lines apart.

    The two tones give the link's gain and delay, so no lock is needed.

    Args:
        tolerance: how far the two radios' carriers may be apart, in cycles per sample.
    """
    if len(samples) < antennas:
        return None
    lines = _Lines(samples)
    low, high = TONES
    spacings = tone_spacings(antennas)
    offset = lines.find_pair(low * spacings[0] - LISTENING_OFFSET, spacings[0], tolerance)
    gains: list[ComplexArray] = []
    images: list[tuple[complex, float]] = []
    cubics: list[tuple[complex, float]] = []
    used: list[float] = []
    for nominal in spacings:
        first, second = (lines.refine(k * nominal - LISTENING_OFFSET + offset) for k in TONES)
        spacing, origin = second - first, first - low * (second - first)
        (lower, noise), (upper, _) = lines.at(first), lines.at(second)
        if _power(lower) < _LEAST_SNR * noise:
            return None
        # From one line to the next, the delay turns the phase by this much.
        step = np.exp(1j * np.angle(np.vdot(lower, upper)))
        gain = lower / step**low / TONE_AMPLITUDE
        gains.append(gain)
        mirrored = [(-k, TONE_AMPLITUDE) for k in TONES]
        products = [(k, TONE_AMPLITUDE**3) for k in (low - 1, high + 1)]
        used += [origin, first, second, *(origin + k * spacing for k, _ in mirrored + products)]
        for found, places in ((images, mirrored), (cubics, products)):
            heard = [(*lines.at(origin + k * spacing), gain * step**k * size) for k, size in places]
            value = np.mean([np.vdot(unit, line) / _power(unit) for line, _, unit in heard])
            found.append((value, math.sqrt(sum(n / _power(unit) for _, n, unit in heard)) / 2))
    # All of a user's antennas leak on one frequency, so only their directions tell them apart.
    separating = np.linalg.pinv(np.array(gains).T, 1e-12)
    line, noise = lines.at(origin)
    leakage = Reading(separating @ line, math.sqrt(noise) * np.linalg.norm(separating, axis=1))
    image, cubic = (
        Reading(np.array(each)[:, 0], np.array(each)[:, 1].real) for each in (images, cubics)
    )
    return FaultReadings(leakage, image, cubic, min(map(abs, used)))


def _power(values: ComplexArray) -> float:
    return float(np.vdot(values, values).real)


@lru_cache(maxsize=2)
def _window(count: int) -> FloatArray:
    depth = np.clip(
        (count / 2 - np.abs(np.arange(count) - (count - 1) / 2)) / (_EDGE * count), 0, 1
    )
    window = np.sin(np.pi / 2 * depth) ** 2
    return (window / window.sum()).astype(np.float32)


class _Lines:
    """Amplitudes of steady lines at the middle of a record."""

    def __init__(self, samples: ComplexArray) -> None:
        count = samples.shape[1]
        windowed = samples * _window(count)
        self._count, self._size = count, scipy.fft.next_fast_len(count)
        self._power = np.mean(np.abs(long_fft(windowed, self._size)) ** 2, axis=0)
        # In rows, so that a line is the product of two short tables.
        half = _ROW * math.ceil(count / 2 / _ROW)
        self._before = half - count // 2
        padded = np.pad(windowed, ((0, 0), (self._before, 2 * half - count - self._before)))
        self._rows = padded.reshape(len(samples), 2, -1, _ROW)

    def find_pair(self, frequency: float, spacing: float, tolerance: float) -> float:
        """How far from `frequency` two lines are that lie `spacing` apart."""
        reach = math.ceil((tolerance + 1e-4) * self._size)
        bins = round(frequency * self._size) + np.arange(-reach, reach + 1)
        partners = bins + round(spacing * self._size) + np.arange(-3, 4)[:, np.newaxis]
        both = np.minimum(
            self._power[bins % self._size], self._power[partners % self._size].max(axis=0)
        )
        return bins[both.argmax()] / self._size - frequency

    def refine(self, frequency: float) -> float:
        """The frequency of a strong line within a few bins."""
        bins = round(frequency * self._size) + np.arange(-8, 9)
        frequency = bins[self._power[bins % self._size].argmax()] / self._size
        for _ in range(3):  # the phase that it gains from one half of the record to the other
            early, late = self._halves(frequency)
            frequency += np.angle(np.vdot(early, late)) / (np.pi * self._count * (1 - _EDGE))
        return float(frequency)

    def at(self, frequency: float) -> tuple[ComplexArray, float]:
        """The amplitude at each antenna, and the variance of each, from the bins around it."""
        line = self._halves(frequency).sum(axis=0)
        around = self._power[(round(frequency * self._size) + _NOISE_BINS) % self._size]
        return line, max(float(np.median(around)) / math.log(2), 1e-30)

    def _halves(self, frequency: float) -> ComplexArray:
        """(2, antennas): what each half of the record adds to the line at a frequency."""
        first = (1 - self._count) / 2 - self._before
        coarse = tone(-frequency * _ROW, first / _ROW, 2 * self._rows.shape[2], complex)
        sums = self._rows @ tone(-frequency, 0, _ROW) * coarse.reshape(2, -1)
        return sums.sum(axis=2).T
