"""Measuring when, and at what frequency, one beacon arrived.

A beacon passes each frequency twice, as long before its centre as after it. So whatever echoes do
to it is the same at −t and at t, while a carrier offset turns its phase in opposite ways. The
echoes are fitted, and cost the frequency nothing.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import scipy.fft

from .._canceller.samples import power
from .._schedule import Beacons, Exchange
from .._types import ComplexArray, FloatArray, Samples
from .._waveform import BEACON_AMPLITUDE, BEACON_BANDWIDTH, Placement, beacon, rotation
from .._waveform.beacon import EDGE_SAMPLES, beacon_cycles, beacon_frequency
from .._waveform.long_fft import long_fft, long_ifft

UNSEEN_SAMPLES = 0.05  # by so much, filters and echoes too weak to show may move an arrival

# Noise alone, or one chirp paired with a noise peak, stays well below this.
_LEAST_SNR = 100
_STRONG_SNR = 1000
_REFINEMENTS = 3
_SETTLED_CYCLES = 1e-4  # over a beacon; so much hides less than 1e-7 of it from the fit
_BLOCKS = 512
_DELAYS = 2 * _BLOCKS  # of a delay profile: four for each that a beacon can tell apart
_ECHO_REACH_SAMPLES = 64  # on either side of the strongest path
_ECHO_OVER_MEDIAN = 16  # noise alone exceeds this at one delay in 65,000
_TAP_SAMPLES = 0.5 / BEACON_BANDWIDTH


@dataclass(frozen=True)
class BeaconFix:
    """
    Attributes:
        arrival: the beacon's place in the RX stream, at the mean delay of its echoes.
        start_variance: in samples squared, from noise.
        frequency_variance: in (cycles per sample) squared.
        sample_snr: the beacon's power over the noise's, for each sample and antenna.
        echo_variance: in samples squared, how far echoes may have moved the start from the first
            path's. They move it alike in both directions of a link.
    """

    arrival: Placement
    start_variance: float
    frequency_variance: float
    sample_snr: float
    echo_variance: float

    def shifted(self, samples: float) -> "BeaconFix":
        return replace(self, arrival=replace(self.arrival, start=self.arrival.start + samples))


def hear_beacons(
    exchange: Exchange,
    station: int,
    users: int,
    plan: Beacons,
    sample_rate_hz: float,
    expected: Sequence[Placement | None] = (),
) -> list[BeaconFix | None]:
    """Each user's beacon as one station heard it; None where it did not.

    Args:
        expected: where in the stream to look first for each. Only if it is not there is all of its
            slot read.
    """
    samples, carrier, fixes = exchange.received[station], plan.carrier_hz / sample_rate_hz, []
    for user in range(users):
        fix, first = None, user * plan.slot_samples
        if expected and (guess := expected[user]):
            guess = replace(guess, start=guess.start - exchange.start)
            fix = measure_near(guess, samples, plan.samples, carrier)
        if not is_strong(fix, plan.samples * len(samples)):
            slot = samples[:, first : first + plan.slot_samples]
            fix = (found := measure_beacon(slot, plan.samples, carrier)) and found.shifted(first)
        fixes.append(fix and fix.shifted(exchange.start))
    return fixes


def is_strong(fix: BeaconFix | None, samples: int) -> bool:
    return fix is not None and fix.sample_snr * samples > _STRONG_SNR


def measure_beacon(samples: ComplexArray, length: int, carrier: float) -> BeaconFix | None:
    """Find a beacon of `length` samples in (antennas, count), on `carrier` cycles per sample."""
    # A strong beacon is found in every second sample of the loudest stretch. All then measure it.
    loudest = _loudest(samples, length)
    guess = _match_chirps(samples[:, loudest][:, ::2], length, carrier, 2)
    fix = measure_near(replace(guess, start=guess.start + loudest.start), samples, length, carrier)
    if is_strong(fix, length * len(samples)):
        return fix
    return measure_near(_match_chirps(samples, length, carrier, 1), samples, length, carrier)


def _loudest(samples: ComplexArray, length: int) -> slice:
    """The `length` samples with the most energy, to within a 32nd of them."""
    step = max(1, length // 32)
    whole = np.ascontiguousarray(samples[:, : samples.shape[1] // step * step], np.complex64)
    if whole.shape[1] <= length:
        return slice(0, None)
    energies = np.convolve(_energies(whole, step), np.ones(length // step), "valid")
    first = min(step * int(energies.argmax()), samples.shape[1] - length)
    return slice(first, first + length)


def _energies(samples: ComplexArray, step: int) -> FloatArray:
    """Of each `step` samples, which are contiguous and in single precision."""
    parts = samples.view(np.float32).reshape(len(samples), -1, 2 * step)
    return np.einsum("abn,abn->b", parts, parts).astype(float)


def measure_near(
    arrival: Placement, samples: Samples, length: int, carrier: float
) -> BeaconFix | None:
    """A beacon that lies within some 250 samples of `arrival`."""
    for _ in range(_REFINEMENTS):
        origin = round(arrival.centre(length) - (length - 1) / 2)
        if not -EDGE_SAMPLES <= origin <= samples.shape[1] - length + EDGE_SAMPLES:
            return None
        blocks = _Dechirped(samples, origin, arrival.frequency, length, carrier)
        if not blocks.energy:
            return None
        if blocks.suits(arrival := blocks.strongest_path(arrival)):
            break
    return blocks.fit(arrival)


class _Dechirped:
    """The samples times the conjugate of a beacon from `origin` on, summed in short blocks.

    What is left of each path is one slow tone in each half, which the sums hold whole. They have
    the noise of one sample.

    Attributes:
        energy: of the samples, without their mean.
    """

    def __init__(
        self, samples: Samples, origin: int, frequency: float, length: int, carrier: float
    ) -> None:
        self._origin, self._frequency = origin, frequency
        self._length, self._carrier = length, carrier
        first, conjugate = _reference(length)
        blocks, self._step = conjugate.shape
        self._times = first + self._step * (np.arange(blocks) + 0.5) - 0.5
        self._own_cycles = beacon_cycles(self._times, length)
        heard = samples[:, origin + first : origin + first + conjugate.size]
        heard = np.subtract(heard, heard.mean(axis=1, keepdims=True), dtype=np.complex64)
        self.energy, self._count = float(_energies(heard, self._step).sum()), heard.size
        heard *= conjugate.ravel()
        fine = rotation(-frequency * (np.arange(self._step) - (self._step - 1) / 2))
        self._sums = (heard.reshape(-1, self._step) @ fine).reshape(-1, blocks).astype(complex)
        self._constant = conjugate @ fine  # the sums of DC

    def suits(self, arrival: Placement) -> bool:
        """Whether a beacon there hardly turns within a block."""
        shift = arrival.centre(self._length) - (self._length - 1) / 2 - self._origin
        return abs(shift) < 1 and abs(arrival.frequency - self._frequency) * self._step < 1e-3

    def _cycles(self, arrival: Placement, delays: FloatArray | float = 0.0) -> FloatArray:
        """(..., blocks): the phases of the sums of a path that lags `arrival` by each delay."""
        times = np.add.outer(-np.asarray(delays), self._times + self._origin - arrival.start)
        chirps = beacon_cycles(times * arrival.rate, self._length)
        return chirps - self._own_cycles + arrival.frequency * (self._times - self._length / 2)

    def _along(self, arrival: Placement) -> ComplexArray:
        """(antennas, blocks): the sums, in which a path at `arrival` is constant."""
        return self._sums * rotation(-self._cycles(arrival))

    def _moved(self, arrival: Placement, samples: float, frequency: float) -> Placement:
        centre = arrival.centre(self._length) + samples
        return _arrival(centre, arrival.frequency + frequency, self._length, self._carrier)

    def _delay(self, index: np.ndarray | float) -> FloatArray:
        """In samples, of an index of a half's spectrum."""
        return _signed(index) / self._step * self._length / (2 * BEACON_BANDWIDTH)

    def strongest_path(self, near: Placement) -> Placement:
        """Each half may show another path as the strongest, so their whole profiles are aligned."""
        spectra = scipy.fft.fft(_halves(self._along(near)), _DELAYS)
        profiles = power(spectra).sum(axis=1, keepdims=True)
        early, late = scipy.fft.ifft(spectra * (profiles > profiles.max(axis=2, keepdims=True) / 5))
        apart = _peak(scipy.fft.fft((late * early.conj()).sum(axis=0, keepdims=True)))
        turn = _DELAYS * _signed(apart) / 2
        delay = self._delay(_peak(spectra[1]) - turn)
        return self._moved(near, float(delay), float(turn / _DELAYS / self._step))

    def _echo_basis(self, arrival: Placement) -> ComplexArray:
        """(blocks, rank), orthonormal: what `_along` can be, at the delays that show echoes."""
        folded = _halves(self._along(arrival)).sum(axis=0)
        profile = power(scipy.fft.fft(folded * np.hanning(folded.shape[1]), _DELAYS)).sum(axis=0)
        delays = self._delay(np.flatnonzero(profile > _ECHO_OVER_MEDIAN * np.median(profile)))
        taps = delays[np.abs(delays) < _ECHO_REACH_SAMPLES] / _TAP_SAMPLES
        taps = np.arange(math.floor(taps.min(initial=-1)), math.ceil(taps.max(initial=1)) + 1)
        cycles = self._cycles(arrival, _TAP_SAMPLES * taps)
        paths = rotation(cycles - cycles[taps == 0]).T.astype(complex)
        energies, directions = np.linalg.eigh(paths.conj().T @ paths)
        kept = energies > 1e-7 * energies[-1]
        return paths @ (directions[:, kept] / np.sqrt(energies[kept]))

    def fit(self, arrival: Placement) -> BeaconFix | None:
        """Gauss-Newton steps on the frequency, with the echoes fitted anew in each."""
        basis, slope = self._echo_basis(arrival), 2 * np.pi * (self._times - self._times.mean())
        adjoint = basis.conj()
        for _ in range(_REFINEMENTS):
            sums = self._along(arrival)
            fitted = sums @ adjoint @ basis.T
            weights, phases = power(fitted).sum(axis=0), (fitted.conj() * sums).imag.sum(axis=0)
            fitted_at, information = arrival, slope**2 @ weights
            change = slope @ phases / (information or 1.0)
            arrival = self._moved(arrival, 0.0, change)
            if abs(change) * self._length < _SETTLED_CYCLES:
                break

        # The mean that was taken from the samples held a little of the beacon.
        mean = fitted @ (rotation(self._cycles(fitted_at)) * self._constant.conj())
        left = self.energy - weights.sum() - power(mean).sum() * len(sums) / self._count
        terms = len(sums) * basis.shape[1]
        noise = max(left, 1e-7 * self.energy) / (self._count - terms)
        energy = weights.sum() - terms * noise
        if not energy > _LEAST_SNR * noise:
            return None
        phases -= slope * weights * (slope @ phases / information)
        wander = max(noise / 2, _slow_phase_variance(phases, weights))
        delay, delay_variance, echo_variance = self._mean_delay(fitted, basis, noise)
        return BeaconFix(
            self._moved(arrival, delay, 0.0),
            delay_variance,
            float(wander / information * (weights.sum() / energy) ** 2),
            float(energy / self._count / noise),
            echo_variance,
        )

    def _mean_delay(
        self, fitted: ComplexArray, basis: ComplexArray, noise: float
    ) -> tuple[float, float, float]:
        """The group delay, weighted by power over the band, and its variances as in `BeaconFix`.

        Unlike the strongest path it changes smoothly with the channel, so both ends find the same.
        Under a parabolic taper it is the best estimate of a lone path's delay too.
        """
        frequencies = beacon_frequency(self._times, self._length)
        taper = 1 - (2 * frequencies / BEACON_BANDWIDTH) ** 2
        rates = np.sign(self._times - self._times.mean()) * 4 * np.pi * BEACON_BANDWIDTH
        per_block = self._length / (2j * rates * self._step)

        def delayed(rows: ComplexArray) -> ComplexArray:
            """Each path times its delay."""
            slopes = np.zeros_like(rows)  # at the ends the taper is zero
            slopes[:, 1:-1] = rows[:, 2:] - rows[:, :-2]
            return slopes * per_block

        def centre(rows: ComplexArray) -> tuple[float, float]:
            energy = float(power(rows).sum(axis=0) @ taper)
            return np.vdot(taper * rows, delayed(rows)).real / energy, energy

        delay, energy = centre(fitted)
        total, echo_variance = power(fitted).sum(), 0.0
        lone = power(fitted @ rotation(delay * frequencies)).sum() / len(frequencies)
        if total - lone > 3 * noise * len(fitted) * basis.shape[1]:
            spread = power(delayed(fitted) - delay * fitted).sum(axis=0) @ taper / energy
            # Echoes too close to tell apart also move it, by under a sample at their full power.
            echo_variance = (1 - lone / total) * (spread + 1)
            fitted = fitted[:1]  # the antenna that also sends, so that the link is reciprocal
            delay, energy = centre(fitted)
        gradient = taper * (delayed(fitted) - 2 * delay * fitted) + delayed(taper * fitted)
        delay_variance = noise / 2 * power(gradient @ basis.conj()).sum() / energy**2
        return float(delay), float(delay_variance), float(echo_variance)


@lru_cache(maxsize=4)
def _reference(length: int) -> tuple[int, ComplexArray]:
    """A first sample, and from there a beacon's conjugate as (blocks, samples) of unit energy."""
    step = max(1, length // _BLOCKS)
    blocks = (length - 2 * EDGE_SAMPLES) // (2 * step) * 2
    first = (length - blocks * step) // 2
    chirps = beacon(first + np.arange(float(blocks * step)), length).conj()
    return first, chirps.reshape(blocks, step) / np.float32(BEACON_AMPLITUDE * math.sqrt(step))


def _halves(sums: np.ndarray) -> np.ndarray:
    """(2, ..., blocks / 2): the early and the late half, each from the centre outwards."""
    half = sums.shape[-1] // 2
    return np.array([sums[..., half - 1 :: -1], sums[..., half:]])


def _signed(index: np.ndarray | float) -> FloatArray:
    """In cycles for each block, within ±1/2."""
    return (np.divide(index, _DELAYS) + 0.5) % 1 - 0.5


def _slow_phase_variance(phases: FloatArray, weights: FloatArray) -> float:
    """The density of the phase's slow wander, from the part of it that no echo can cause."""
    parts = 12
    (early, late), weights = _halves(phases), _halves(weights).sum(axis=0)
    edges = np.arange(parts) * len(late) // parts
    sums, weights = np.add.reduceat(late - early, edges), np.add.reduceat(weights, edges)
    return float(np.sum(sums**2 / weights) / (parts - 1))


def _arrival(centre: float, frequency: float, length: int, carrier: float) -> Placement:
    """One crystal drives carrier and sample clock, so the frequency also fixes the rate."""
    rate = 1 + frequency / carrier
    return Placement(float(centre - (length - 1) / 2 / rate), float(frequency), float(rate))


def _match_chirps(samples: ComplexArray, length: int, carrier: float, step: int) -> Placement:
    """Correlate samples that lie `step` apart with each half of a beacon."""
    early = length // 4  # the most that a carrier offset moves a peak
    size = scipy.fft.next_fast_len(samples.shape[1] + early // step, real=True)
    spectrum = long_fft(samples - samples.mean(axis=1, keepdims=True), size)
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
