"""Measuring when, and at what frequency, one beacon arrived."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from .._rounds import Exchange, LockPlan
from .._types import ComplexArray, FloatArray
from .._waveform import BEACON_BANDWIDTH, Placement, beacon, beacon_frequency, rotation

# Noise alone, or one chirp paired with a noise peak, stays well below this.
_LEAST_SNR = 100
_REFINEMENTS = 3
_MARGIN = 64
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
    exchange: Exchange, station: int, users: int, plan: LockPlan, sample_rate_hz: float
) -> list[BeaconFix | None]:
    """Each user's beacon as one station heard it; None where it did not."""
    fixes = []
    for user in range(users):
        first = user * plan.slot_samples
        slot = exchange.received[station][:, first : first + plan.slot_samples]
        fix = measure_beacon(slot, plan.beacon_samples, plan.carrier_hz / sample_rate_hz)
        if fix is not None:
            start = fix.arrival.start + first + exchange.start
            fix = replace(fix, arrival=replace(fix.arrival, start=start))
        fixes.append(fix)
    return fixes


def measure_beacon(samples: ComplexArray, length: int, carrier: float) -> BeaconFix | None:
    """Find a beacon of `length` samples in (antennas, count), on `carrier` cycles per sample."""
    samples = samples - samples.mean(axis=1, keepdims=True)
    arrival = _match_chirps(samples, Placement(), length, carrier)
    first = max(0, round(arrival.start) - _MARGIN)
    samples = samples[:, first : first + length + 2 * _MARGIN]
    if samples.shape[1] < length or not samples.any():
        return None
    # The first match was with chirps of the wrong clock rate, which biases long ones.
    arrival = _match_chirps(samples, arrival, length, carrier)

    stream = np.arange(samples.shape[1])
    for _ in range(_REFINEMENTS):
        times, expected = _placed(arrival, stream, length)
        weight = (expected.real**2 + expected.imag**2).astype(float)
        energy = weight.sum()
        despread = samples * expected.conj()
        gains = despread.sum(axis=1, dtype=complex) / max(energy, 1.0)
        power = np.vdot(gains, gains).real
        noise = np.mean(np.abs(samples - np.outer(gains.astype(np.complex64), expected)) ** 2)
        if not power * energy > _LEAST_SNR / 2 * noise:
            return None
        # One Gauss-Newton step on the phase left over; the two slopes are orthogonal.
        phase = (gains.conj() @ despread).imag / power
        by_start = -2 * np.pi * beacon_frequency(times, length)
        by_frequency = 2 * np.pi * (stream - arrival.centre(length))
        start_weight, frequency_weight = weight @ by_start**2, weight @ by_frequency**2
        arrival = _moved(
            arrival.centre(length) + phase @ by_start / start_weight,
            arrival.frequency + phase @ by_frequency / frequency_weight,
            length,
            carrier,
        )
    if power * energy < _LEAST_SNR * noise:
        return None
    phase_variance = _slow_phase_variance(phase, weight, noise / (2 * power))
    return BeaconFix(
        replace(arrival, start=arrival.start + first),
        noise / (2 * power) / start_weight + _MULTIPATH_SAMPLES**2,
        phase_variance / frequency_weight,
        float(power * energy / length / len(gains) / max(noise, 1e-30)),
    )


def _slow_phase_variance(phase: FloatArray, weight: FloatArray, thermal: float) -> float:
    """The density of the phase's slow wander: thermal noise, or phase noise where that is more."""
    parts = 16
    edges = np.arange(parts) * len(phase) // parts
    sums, weights = np.add.reduceat(phase, edges), np.add.reduceat(weight, edges)
    return max(thermal, float(np.sum(sums**2 / np.maximum(weights, 1)) / (parts - 2)))


def _moved(centre: float, frequency: float, length: int, carrier: float) -> Placement:
    """One crystal drives carrier and sample clock, so the frequency also fixes the rate."""
    rate = 1 + frequency / carrier
    return Placement(float(centre - (length - 1) / 2 / rate), float(frequency), float(rate))


def _placed(arrival: Placement, stream: np.ndarray, length: int) -> tuple[FloatArray, ComplexArray]:
    times = (stream - arrival.start) * arrival.rate
    turn = rotation(arrival.frequency * (stream - arrival.centre(length)))
    return times, beacon(times, length) * turn


def _match_chirps(
    samples: ComplexArray, guess: Placement, length: int, carrier: float
) -> Placement:
    """Correlate with each half of a beacon that has the frequency and rate of `guess`."""
    guess = replace(guess, start=0.0)
    _, expected = _placed(guess, np.arange(length), length)
    halves = np.zeros((2, length), np.complex64)
    halves[0, : length // 2], halves[1, length // 2 :] = np.split(expected, [length // 2])
    early = length // 4  # the most that a carrier offset moves a peak
    size = scipy.fft.next_fast_len(samples.shape[1] + early)
    spectrum = scipy.fft.fft(samples, size)
    peaks = []
    for half in scipy.fft.fft(halves, size):
        power = (np.abs(scipy.fft.ifft(spectrum * half.conj())) ** 2).sum(axis=0)
        best = int(power.argmax())
        before, at, after = np.sqrt(power.take([best - 1, best, best + 1], mode="wrap"))
        curvature = before - 2 * at + after
        peak = best + (0.5 * (before - after) / curvature if curvature < 0 else 0.0)
        peaks.append((peak + early) % size - early)
    rising, falling = peaks
    frequency = (falling - rising) * BEACON_BANDWIDTH / length
    centre = (rising + falling) / 2 + guess.centre(length)
    return _moved(centre, guess.frequency + frequency, length, carrier)
