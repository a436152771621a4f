"""Reducing one received burst to what the estimators need."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft

from .._types import ComplexArray
from .._waveform import PilotSet, Placement, ToneBasis

CLIP_LEVEL = 2047 / 2048  # a 12-bit converter's largest value

_NOISE_BINS = 128
_NEAREST_BINS = 24
_SKIRT_OVER_FLOOR = 1.25  # white noise exceeds this in about one burst of 50
_GUARD_BINS = 3
_SPUR_OVER_MEDIAN = 15  # noise alone exceeds this once in 30,000 bins
_DC_OVERLAP = 0.1
_MOST_KEPT_VALUES = 1 << 18


@dataclass(frozen=True)
class Observation:
    """The sufficient statistics of Y = C S + N, where S is the waveforms that were listened for.

    Attributes:
        correlation: (own antennas, sending antennas), Y Sᴴ.
        gram: (sending antennas, sending antennas), S Sᴴ.
        noise: the variance of N for each sample, measured beside the tones.
    """

    correlation: ComplexArray
    gram: ComplexArray
    noise: float


def observe(
    samples: ComplexArray,
    pilots: PilotSet,
    user: int | None,
    arrival: Placement | Sequence[Placement],
    preamble_samples: int = 0,
    is_cancelled: bool = False,
) -> Observation:
    """Project a burst on the others' waveforms, and measure the noise next to them.

    Args:
        samples: (antennas, samples) around the burst, at any sample rate.
        user: who is listening; None for Eve, who listens for everybody.
        arrival: where the burst lies in `samples`, for all users or for each.
        is_cancelled: whether the user's own burst was subtracted, which leaves its phase noise.
    """
    users = pilots.network.users
    arrivals = (arrival,) * users if isinstance(arrival, Placement) else tuple(arrival)
    # In a recording at a known carrier, every burst is listened for in the same way.
    is_small = pilots.network.total_antennas * samples.shape[1] <= _MOST_KEPT_VALUES
    make = _last_listener if is_small else _Listener
    listener = make(pilots, user, arrivals, samples.shape[1], preamble_samples)
    return listener.observe(samples, is_cancelled)


class _Listener:
    """All of an observation that does not depend on the samples."""

    def __init__(
        self,
        pilots: PilotSet,
        user: int | None,
        arrivals: tuple[Placement, ...],
        length: int,
        preamble_samples: int,
    ) -> None:
        senders = [sender for sender in range(pilots.network.users) if sender != user]
        first, stop = pilots.span([arrivals[sender] for sender in senders], preamble_samples)
        first, stop = max(first, 0), min(stop, length)
        self._span, count = slice(first, stop), stop - first
        self._waveforms = waveforms = np.concatenate(
            [pilots.render(j, arrivals[j], first, count, preamble_samples) for j in senders]
        )

        # Taking the mean from both sides fits the receiver's DC offset along with the channel.
        # Tones that lie on DC would go with it, so there the offset is left in.
        means = waveforms.mean(axis=1, keepdims=True)
        energy = np.vdot(waveforms, waveforms).real / len(waveforms)
        self._fits_dc = count * np.vdot(means, means).real < _DC_OVERLAP * energy
        if self._fits_dc:
            waveforms -= means

        self._adjoint = waveforms.conj().T
        self._gram = waveforms @ self._adjoint
        self._gram.flags.writeable = False
        energies, directions = np.linalg.eigh(self._gram)
        used = energies > 1e-13 * energies[-1]
        self._energies, self._directions = energies[used], directions[:, used]
        self._meter = _NoiseMeter(pilots.basis, arrivals[senders[0]], first, count)

    def observe(self, samples: ComplexArray, is_cancelled: bool) -> Observation:
        received = samples[:, self._span].astype(complex)
        if self._fits_dc:
            received -= received.sum(axis=1, keepdims=True) / received.shape[1]
        correlation = received @ self._adjoint
        fitted = (correlation @ self._directions / self._energies) @ self._directions.conj().T
        noise = self._meter.density(received - fitted.dot(self._waveforms), is_cancelled)
        rounding = 1e-15 * np.vdot(received, received).real / received.size
        return Observation(correlation, self._gram, max(noise, rounding, 1e-60))


_last_listener = lru_cache(maxsize=1)(_Listener)


class _NoiseMeter:
    """The noise density near the tones: signals elsewhere in the band do not harm the estimate."""

    def __init__(self, basis: ToneBasis, arrival: Placement, first: int, count: int) -> None:
        self._kept, self._window, self._energy = _window(
            basis, first - arrival.start, arrival.rate, count
        )
        self._size = size = scipy.fft.next_fast_len(len(self._window))
        lowest, highest = (basis.frequencies[[0, -1]] * arrival.rate + arrival.frequency) * size
        below, above = math.floor(lowest) - _GUARD_BINS, math.ceil(highest) + _GUARD_BINS
        steps = np.arange(max(1, min(_NOISE_BINS, size - (above - below)) // 2))
        self._bins = np.concatenate([below - steps, above + steps]) % size
        self._is_nearest = np.concatenate([steps, steps]) < _NEAREST_BINS // 2

    def density(self, residual: ComplexArray, may_peak: bool) -> float:
        windowed = residual[:, self._kept].astype(np.complex64) * self._window
        spectrum = scipy.fft.fft(windowed, self._size)
        power = np.abs(spectrum[:, self._bins].astype(complex)) ** 2
        ordered, half = np.sort(power, axis=None), power.size // 2
        is_noise = power <= _SPUR_OVER_MEDIAN * (ordered[half - 1] + ordered[half]) / 2
        noise = power[is_noise].sum() / np.count_nonzero(is_noise)
        if may_peak and noise > _SKIRT_OVER_FLOOR * np.median(np.abs(spectrum)) ** 2 / np.log(2):
            # Phase noise is highest under the tones, so the mean of all those bins understates it.
            nearest = is_noise & self._is_nearest
            noise = power[nearest].mean() if nearest.any() else noise
        return float(noise / self._energy)


@lru_cache(maxsize=1)
def _window(
    basis: ToneBasis, first: float, rate: float, count: int
) -> tuple[slice, ComplexArray, float]:
    """Which of `count` samples lie in the burst, its window there, and that window's energy."""
    window = basis.window((first + np.arange(count)) * rate)
    inside = np.flatnonzero(window)
    kept = slice(inside[0], inside[-1] + 1)
    return kept, window[kept].astype(np.complex64), float(window @ window)


def is_clipped(samples: ComplexArray) -> bool:
    """Whether I or Q reaches a converter's full scale anywhere."""
    return bool(max(np.abs(samples.real).max(), np.abs(samples.imag).max()) >= CLIP_LEVEL)
