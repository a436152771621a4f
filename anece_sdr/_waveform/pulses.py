"""Pulses of one tone, one after another: what carries data symbols and the reference.

They have the pilots' frequency and go on with the burst's carrier phase, so they meet its channel.
"""

import hashlib
import math

import numpy as np

from .._types import ComplexArray, FloatArray
from .pilot_set import PilotSet
from .placement import Placement, tone
from .tones import ToneBasis

LEVELS = {"qpsk": 2, "16qam": 4, "gaussian": 0}  # on each axis


def pulse_basis(samples: int) -> ToneBasis:
    """One pulse at DC, under the burst's kind of window."""
    return ToneBasis(samples - samples // 4, samples // 4, 0, 1)


class Pulses:
    """`count` orthonormal pulses of `samples` each, from `delay` samples after a burst's start.

    Attributes:
        first, stop: the samples of the stream that they touch.
        centres: (count,), in the waveform's samples after the burst's centre.
    """

    def __init__(
        self, pilots: PilotSet, burst: Placement, delay: int, samples: int, count: int
    ) -> None:
        basis, length = pulse_basis(samples), pilots.burst_samples
        bounds = burst.start + (delay - 0.5 + samples * np.arange(count + 1)) / burst.rate
        edges = np.floor(bounds).astype(int) + 1
        self.first, self.stop = int(edges[0]), int(edges[-1])
        self.centres = delay + samples * (np.arange(count) + 0.5) - length / 2
        self._starts, self._lengths = edges[:-1] - self.first, np.diff(edges)
        times = (np.arange(self.first, self.stop) - burst.start) * burst.rate - delay
        self._within = times - np.repeat(samples * np.arange(count), self._lengths)
        self._period = basis.period
        frequency = burst.frequency + burst.rate * pilots.basis.centre_frequency
        self._shape = tone(frequency, self.first - burst.centre(length), len(times))
        self._shape *= (basis.window(self._within) / math.sqrt(basis.period)).astype(np.float32)

    def send(self, values: ComplexArray) -> ComplexArray:
        """(antennas, stop − first) samples, from (antennas, count) amplitudes."""
        return np.repeat(values.astype(np.complex64), self._lengths, axis=1) * self._shape

    def hear(self, samples: ComplexArray) -> ComplexArray:
        """The reverse of `send`, by least squares with the receiver's DC offset."""
        values, of_dc = self._sums(samples), self._sums(np.ones(1, np.float32))
        unexplained = samples.sum(axis=1, dtype=complex) - values @ of_dc.conj()
        dc = unexplained / (samples.shape[1] - np.vdot(of_dc, of_dc).real)
        return values - np.outer(dc, of_dc)

    def noise(self, samples: ComplexArray) -> FloatArray:
        """(antennas, count): the power on four tones beside each pulse's, which hold none of it."""
        rest = samples - samples.mean(axis=1, keepdims=True) - self.send(self.hear(samples))
        step = np.exp(2j * np.pi / self._period * self._within).astype(np.complex64)
        tones = (step, step.conj(), step**2, step.conj() ** 2)
        return np.mean([np.abs(self._sums(rest * each)) ** 2 for each in tones], axis=0)

    def overlap(self, other: "Pulses") -> ComplexArray:
        """(count,): what `hear` gives for each of another sender's unit pulses."""
        padded = np.pad(other._shape, (max(other.first - self.first, 0), self.stop - self.first))
        return self._sums(padded[max(self.first - other.first, 0) :][: len(self._shape)])

    def _sums(self, samples: np.ndarray) -> ComplexArray:
        return np.add.reduceat(samples * self._shape.conj(), self._starts, axis=-1).astype(complex)


def alphabet(modulation: str) -> ComplexArray:
    """Its points, of unit mean power. Gaussian symbols have none."""
    levels = np.arange(LEVELS[modulation]) - (LEVELS[modulation] - 1) / 2
    points = np.add.outer(levels, 1j * levels).ravel()
    return points / np.sqrt(np.mean(np.abs(points) ** 2)) if len(points) else points


def uniforms(tag: str, purpose: str, *shape: int) -> FloatArray:
    """Between 0 and 1. A run stores only each round's tag, so this must never change."""
    stream = hashlib.shake_256(f"{purpose} {tag}".encode()).digest(4 * math.prod(shape))
    return (np.frombuffer(stream, "<u4").reshape(shape) + 0.5) / 2**32


def symbols_of(tag: str, modulation: str, antennas: int, count: int) -> ComplexArray:
    """(all antennas, count): a round's data symbols."""
    size, angle = uniforms(tag, "data", 2, antennas, count)
    if len(points := alphabet(modulation)):
        return points[(size * len(points)).astype(int)]
    return np.sqrt(-np.log(size)) * np.exp(2j * np.pi * angle)


def alphabet_turns(pilots: PilotSet) -> ComplexArray:
    """(all antennas,): each sends its symbols turned by its pilot's phase.

    Two antennas whose pilots differ only by a phase then look alike to Eve in the data too.
    """
    sizes = np.abs(pilots.amplitudes)
    first = np.argmax(sizes >= 0.7 * sizes.max(axis=1, keepdims=True), axis=1)
    return np.exp(1j * np.angle(pilots.amplitudes[np.arange(len(first)), first]))
