"""What trains a canceller: a secret probe on the carrier, and a public test away from it."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft

from .._kernels import drawn_noise
from .._types import ComplexArray, FloatArray
from .long_fft import long_ifft
from .placement import Placement

TEST_BANDWIDTH = 0.3  # cycles per sample: its third-order products stay in the passband
_RAMP_SAMPLES = 1024
_TEST_PEAK = 0.9
_TEST_RAMP_SAMPLES = 128


@dataclass(frozen=True)
class ProbeShape:
    """Where Gaussian noise lies in a stream. Times are in samples, frequencies in cycles for each.

    Attributes:
        ramp: how long its amplitude takes to rise, and to fall.
        skirt: the same at each edge of its band, inside `bandwidth`.
    """

    start: float
    samples: float
    ramp: float
    centre: float
    bandwidth: float
    skirt: float

    @classmethod
    def of(
        cls, start: float, samples: int, centre: float, bandwidth: float, skirt: float = 0.0
    ) -> "ProbeShape":
        return cls(start, samples, min(_RAMP_SAMPLES, samples // 4), centre, bandwidth, skirt)

    @property
    def mean_bandwidth(self) -> float:
        """The width of a flat band of the same power and density."""
        return self.bandwidth - 1.25 * self.skirt

    @property
    def full_dimensions(self) -> float:
        """How many dimensions at the full density have the same sum of squared densities."""
        edge = 2 * (1 - 35 / 128)  # the mean of sin⁸ is 35/128
        return (self.samples - edge * self.ramp) * (self.bandwidth - edge * self.skirt)

    @property
    def times(self) -> FloatArray:
        """Where the ramps begin and end."""
        return self.start - 0.5 + np.array([0, self.ramp, self.samples - self.ramp, self.samples])

    @property
    def frequencies(self) -> FloatArray:
        """Where the skirts begin and end."""
        reach = np.array([self.bandwidth / 2, self.bandwidth / 2 - self.skirt])
        return self.centre + np.concatenate([-reach, reach[::-1]])

    def envelope(self, times: FloatArray) -> FloatArray:
        first, *_, last = self.times
        return _rise(np.minimum(times - first, last - times), self.ramp)

    def mask(self, frequencies: FloatArray) -> FloatArray:
        return _rise(self.bandwidth / 2 - np.abs(frequencies - self.centre), self.skirt)

    def gains(self, first: int, count: int, size: int) -> np.ndarray:
        """`mask` in single precision, at `count` bins of a DFT of `size`, from bin `first` on."""
        corners = np.clip(np.floor(self.frequencies * size) - first + [0, 2, -1, 2], 0, count)
        low, risen, falling, high = corners.astype(int)
        gains = np.zeros(count, np.float32)
        gains[risen:falling] = 1
        for start, stop in ((low, risen), (falling, high)):
            gains[start:stop] = self.mask(np.arange(first + start, first + stop) / size)
        return gains

    def seen(self, sent: Placement, arrival: Placement) -> "ProbeShape":
        """The same probe in another stream, given where one burst lies in both."""
        rate = arrival.rate / sent.rate
        return ProbeShape(
            arrival.start + (self.start - sent.start) / rate,
            self.samples / rate,
            self.ramp / rate,
            arrival.frequency + (self.centre - sent.frequency) * rate,
            self.bandwidth * rate,
            self.skirt * rate,
        )

    def draw(self, rng: np.random.Generator, antennas: int) -> ComplexArray:
        """(antennas, count) of unit power, from sample floor(`start`) on.

        Gaussian noise is fixed by its envelope and spectrum, so evaluating both on a radio's own
        clock corrects start, carrier and rate exactly, without resampling.
        """
        first = math.floor(self.start)
        count = math.ceil(self.start + self.samples) - first
        size = scipy.fft.next_fast_len(count)
        low, *_, high = self.frequencies * size
        bins = range(math.ceil(low), math.floor(high) + 1)
        gains = self.gains(bins.start, len(bins), size) / math.sqrt(self.mean_bandwidth * size)
        draws = drawn_noise(rng, antennas, len(bins), 1.0)
        draws *= gains
        spectrum, at = np.zeros((antennas, size), np.complex64), bins.start % size
        spectrum[:, at : at + len(bins)], wrapped = np.split(draws, [size - at], axis=1)
        spectrum[:, : wrapped.shape[1]] = wrapped
        noise = long_ifft(spectrum)[:, :count]
        edge = math.ceil(self.ramp) + 2
        for end in (slice(0, edge), slice(count - edge, count)):
            noise[:, end] *= self.envelope(first + np.arange(float(end.start), end.stop))
        return noise


def _rise(depth: FloatArray, width: float) -> FloatArray:
    """From 0 at a depth of 0, smoothly to 1 at `width`."""
    gain = (depth > 0).astype(float)
    rising = (depth > 0) & (depth < width)
    gain[rising] = np.sin(np.pi / 2 * depth[rising] / (width or 1)) ** 2
    return gain


@lru_cache(maxsize=4)
def amplifier_test_noise(antennas: int, samples: int, power: float) -> ComplexArray:
    """(antennas, samples) of public noise, which takes an amplifier through all its levels.

    Stored runs do not hold it, so it must never change: numpy keeps `RandomState` fixed.
    """
    draws = np.random.RandomState(0).standard_normal((antennas, samples, 2)) @ [1, 1j]
    inside = np.abs(scipy.fft.fftfreq(samples)) < TEST_BANDWIDTH / 2
    noise = scipy.fft.ifft(draws * inside, norm="forward") * math.sqrt(power / 2 / inside.sum())
    noise /= (1 + np.abs(noise / _TEST_PEAK) ** 6) ** (1 / 6)
    times = np.arange(samples) + 0.5
    noise *= _rise(np.minimum(times, samples - times), _TEST_RAMP_SAMPLES)
    test = noise.astype(np.complex64)
    test.flags.writeable = False
    return test
