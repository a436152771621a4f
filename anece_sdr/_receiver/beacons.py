"""Measuring when, and at what frequency, one beacon arrived."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import scipy.fft

from .._schedule import Beacons, Exchange
from .._types import ComplexArray, FloatArray
from .._waveform import BEACON_BANDWIDTH, Placement, beacon, beacon_frequency, rotation
from .._waveform.long_fft import long_fft, long_ifft

# Noise alone, or one chirp paired with a noise peak, stays well below this.
_LEAST_SNR = 100
_STRONG_SNR = 1000
_REFINEMENTS = 3
_MARGIN = 64
_BLOCKS = 512
_SETTLED_SAMPLES = 1.0  # a shorter move changes the phase as its slopes say
_MULTIPATH_SAMPLES = 0.05  # echoes move the peak by an amount that noise does not account for


@dataclass(frozen=True)
class BeaconFix:
    """
    Attributes:
        arrival: the beacon's place in the RX stream.
        start_variance: in samples squared.
        frequency_variance: in (cycles per sample) squared.
        sample_snr: the beacon's power over the noise's, for each sample and antenna.
    """

    arrival: Placement
    start_variance: float
    frequency_variance: float
    sample_snr: float


def hear_beacons(
    exchange: Exchange, station: int, users: int, plan: Beacons, sample_rate_hz: float
) -> list[BeaconFix | None]:
    """Each user's beacon as one station heard it; None where it did not."""
    fixes = []
    for user in range(users):
        first = user * plan.slot_samples
        slot = exchange.received[station][:, first : first + plan.slot_samples]
        fix = measure_beacon(slot, plan.samples, plan.carrier_hz / sample_rate_hz)
        if fix is not None:
            start = fix.arrival.start + first + exchange.start
            fix = replace(fix, arrival=replace(fix.arrival, start=start))
        fixes.append(fix)
    return fixes


def measure_beacon(samples: ComplexArray, length: int, carrier: float) -> BeaconFix | None:
    """Find a beacon of `length` samples in (antennas, count), on `carrier` cycles per sample."""
    samples = samples - samples.mean(axis=1, keepdims=True)
    # A strong beacon is found in every second sample of the loudest stretch. All then measure it.
    loudest = _loudest(samples, length)
    guess = _match_chirps(samples[:, loudest], length, carrier, 2)
    fix = _measure_near(replace(guess, start=guess.start + loudest.start), samples, length, carrier)
    if fix and fix.sample_snr * length * len(samples) > _STRONG_SNR:
        return fix
    return _measure_near(_match_chirps(samples, length, carrier, 1), samples, length, carrier)


def _loudest(samples: ComplexArray, length: int) -> slice:
    """The `length` samples with the most energy, to within a 32nd of them."""
    step = max(1, length // 32)
    whole = np.ascontiguousarray(samples[:, : samples.shape[1] // step * step], np.complex64)
    if whole.shape[1] <= length:
        return slice(0, None)
    parts = whole.view(np.float32).reshape(len(whole), -1, 2 * step)
    energies = np.convolve(np.einsum("abn,abn->b", parts, parts), np.ones(length // step), "valid")
    first = min(step * int(energies.argmax()), samples.shape[1] - length)
    return slice(first, first + length)


def _measure_near(
    arrival: Placement, samples: ComplexArray, length: int, carrier: float
) -> BeaconFix | None:
    first = max(0, round(arrival.start) - _MARGIN)
    samples = samples[:, first : first + length + 2 * _MARGIN]
    if samples.shape[1] < length or not samples.any():
        return None
    # The match was with chirps of the wrong clock rate, which biases long ones.
    blocks = _Dechirped(samples, replace(arrival, start=arrival.start - first), length, carrier)
    arrival = blocks.strongest_tones()
    for _ in range(_REFINEMENTS):
        if not blocks.energy:
            return None
        arrival = blocks.refine(arrival, 2)
        blocks, moved = _Dechirped(samples, arrival, length, carrier), blocks.distance(arrival)
        if moved < _SETTLED_SAMPLES:
            break

    gains = blocks.sums.sum(axis=1) / max(blocks.energy, 1.0)
    power = np.vdot(gains, gains).real
    residual = samples - gains.astype(np.complex64)[:, np.newaxis] * blocks.expected
    noise = float(np.vdot(residual, residual).real) / residual.size
    if not power * blocks.energy > _LEAST_SNR * noise:
        return None
    phase = (gains.conj() @ blocks.sums).imag / power
    phase_variance = _slow_phase_variance(phase, blocks.weights, noise / (2 * power))
    start_weight, frequency_weight = blocks.slopes**2 @ blocks.weights
    arrival = blocks.refine(arrival, 1)
    return BeaconFix(
        replace(arrival, start=arrival.start + first),
        noise / (2 * power) / start_weight + _MULTIPATH_SAMPLES**2,
        phase_variance / frequency_weight,
        float(power * blocks.energy / length / len(gains) / max(noise, 1e-30)),
    )


class _Dechirped:
    """The samples times the conjugate of a beacon at `guess`, summed in short blocks.

    What is left of the true beacon is one slow tone in each half, which the sums hold whole.

    Attributes:
        sums: (antennas, blocks).
        weights: (blocks,), the beacon's energy in each.
        slopes: (2, blocks), how the phase turns with the beacon's centre and with its frequency.
    """

    def __init__(
        self, samples: ComplexArray, guess: Placement, length: int, carrier: float
    ) -> None:
        self._guess, self._length, self._carrier = guess, length, carrier
        count, centre = samples.shape[1], guess.centre(length)
        stream = np.arange(float(count))
        self.expected = beacon(
            (stream - guess.start) * guess.rate, length, guess.frequency / guess.rate
        )
        self._step = max(1, length // _BLOCKS)
        edges = np.arange(0, count, self._step)
        self.sums = np.add.reduceat(samples * self.expected.conj(), edges, axis=1).astype(complex)
        self.weights = np.add.reduceat(self.expected.view(np.float32) ** 2, 2 * edges).astype(float)
        self.energy = float(self.weights.sum())
        middles = edges + (self._step - 1) / 2
        chirp = beacon_frequency((middles - guess.start) * guess.rate, length)
        self.slopes = 2 * np.pi * np.array([-chirp, middles - centre])

    def distance(self, arrival: Placement) -> float:
        """The most by which any sample of a beacon at `arrival` lies off the guess."""
        shift = arrival.centre(self._length) - self._guess.centre(self._length)
        return abs(shift) + abs(arrival.rate - self._guess.rate) * self._length / 2

    def strongest_tones(self) -> Placement:
        """The arrival that the tones of the two halves point to."""
        is_late, size = self.slopes[1] > 0, 4 * _BLOCKS
        spectra = scipy.fft.fft(
            np.array([self.sums * ~is_late, self.sums * is_late], np.complex64), size
        )
        rising, falling = (((_peak(half) / size + 0.5) % 1 - 0.5) / self._step for half in spectra)
        shift = (falling - rising) * self._length / (4 * BEACON_BANDWIDTH)
        return self._moved(np.array([shift, (rising + falling) / 2]))

    def refine(self, arrival: Placement, steps: int) -> Placement:
        """Gauss-Newton steps on the phase left over; the two slopes are orthogonal."""
        guess, length = self._guess, self._length
        offsets = np.array(
            [arrival.centre(length) - guess.centre(length), arrival.frequency - guess.frequency]
        )
        for _ in range(steps):
            sums = self.sums * rotation(offsets @ self.slopes / (-2 * np.pi))
            gains = sums.sum(axis=1) / self.energy
            phase = (gains.conj() @ sums).imag / (np.vdot(gains, gains).real or 1.0)
            offsets += self.slopes @ phase / (self.slopes**2 @ self.weights)
        return self._moved(offsets)

    def _moved(self, offsets: FloatArray) -> Placement:
        guess, length = self._guess, self._length
        centre, frequency = guess.centre(length) + offsets[0], guess.frequency + offsets[1]
        return _arrival(centre, frequency, length, self._carrier)


def _slow_phase_variance(phase: FloatArray, weight: FloatArray, thermal: float) -> float:
    """The density of the phase's slow wander: thermal noise, or phase noise where that is more."""
    parts = 16
    edges = np.arange(parts) * len(phase) // parts
    sums, weights = np.add.reduceat(phase, edges), np.add.reduceat(weight, edges)
    return max(thermal, float(np.sum(sums**2 / np.maximum(weights, 1)) / (parts - 2)))


def _arrival(centre: float, frequency: float, length: int, carrier: float) -> Placement:
    """One crystal drives carrier and sample clock, so the frequency also fixes the rate."""
    rate = 1 + frequency / carrier
    return Placement(float(centre - (length - 1) / 2 / rate), float(frequency), float(rate))


def _match_chirps(samples: ComplexArray, length: int, carrier: float, step: int) -> Placement:
    """Correlate every `step`th sample with each half of a beacon."""
    early = length // 4  # the most that a carrier offset moves a peak
    size = scipy.fft.next_fast_len((samples.shape[1] + early) // step, real=True)
    spectrum = long_fft(samples[:, ::step], size)
    rising, falling = (
        (step * _peak(long_ifft(spectrum * half)) + early) % (step * size) - early
        for half in _matched_filters(length, size, step)
    )
    frequency = (falling - rising) * BEACON_BANDWIDTH / length
    return _arrival((rising + falling + length - 1) / 2, frequency, length, carrier)


@lru_cache(maxsize=4)
def _matched_filters(length: int, size: int, step: int) -> ComplexArray:
    """(2, size): the conjugate spectra of the rising and the falling half."""
    times = np.arange(0.0, length, step)
    halves = beacon(times, length) * np.array([times < length // 2, times >= length // 2])
    return long_fft(halves, size).conj() / np.float32(size)


def _peak(rows: ComplexArray) -> float:
    """The index, between samples, at which the rows are strongest together."""
    strength = np.abs(rows[0]) if len(rows) == 1 else np.sqrt((np.abs(rows) ** 2).sum(axis=0))
    best = int(strength.argmax())
    before, at, after = strength.take([best - 1, best, best + 1], mode="wrap").tolist()
    curvature = before - 2 * at + after
    return best + (0.5 * (before - after) / curvature if curvature < 0 else 0.0)
