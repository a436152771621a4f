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
    arrivals = [arrival] * users if isinstance(arrival, Placement) else list(arrival)
    senders = [sender for sender in range(users) if sender != user]
    first, stop = pilots.span([arrivals[sender] for sender in senders], preamble_samples)
    first, stop = max(first, 0), min(stop, samples.shape[1])
    received = samples[:, first:stop].astype(complex)
    count = stop - first
    waveforms = np.concatenate(
        [pilots.render(j, arrivals[j], first, count, preamble_samples) for j in senders]
    )

    # Taking the mean from both sides fits the receiver's DC offset along with the channel.
    # Tones that lie on DC would go with it, so there the offset is left in.
    means = waveforms.sum(axis=1, keepdims=True) / count
    energy = np.vdot(waveforms, waveforms).real / len(waveforms)
    if count * np.vdot(means, means).real < _DC_OVERLAP * energy:
        waveforms -= means
        received -= received.sum(axis=1, keepdims=True) / count

    adjoint = waveforms.conj().T
    correlation, gram = received @ adjoint, waveforms @ adjoint
    energies, directions = np.linalg.eigh(gram)
    used = energies > 1e-13 * energies[-1]
    directions = directions[:, used]
    fitted = (correlation @ directions / energies[used]) @ directions.conj().T
    residual = received - fitted.dot(waveforms)
    noise = _noise_beside_tones(residual, pilots, arrivals[senders[0]], first, is_cancelled)
    rounding = 1e-15 * np.vdot(received, received).real / received.size
    return Observation(correlation, gram, max(noise, rounding, 1e-60))


def _noise_beside_tones(
    residual: ComplexArray, pilots: PilotSet, arrival: Placement, first: int, may_peak: bool
) -> float:
    """The noise density near the tones: signals elsewhere in the band do not harm the estimate."""
    basis = pilots.basis
    kept, window, window_energy = _window(
        basis, first - arrival.start, arrival.rate, residual.shape[1]
    )
    size = scipy.fft.next_fast_len(len(window))
    spectrum = scipy.fft.fft(residual[:, kept].astype(np.complex64) * window, size)

    lowest, highest = (
        (tone / basis.period * arrival.rate + arrival.frequency) * size
        for tone in (basis.first_tone, basis.first_tone + basis.count - 1)
    )
    below, above = math.floor(lowest) - _GUARD_BINS, math.ceil(highest) + _GUARD_BINS
    steps = np.arange(max(1, min(_NOISE_BINS, size - (above - below)) // 2))
    bins = np.concatenate([below - steps, above + steps]) % size
    power = np.abs(spectrum[:, bins].astype(complex)) ** 2
    half = power.size // 2
    ordered = np.sort(power, axis=None)
    is_noise = power <= _SPUR_OVER_MEDIAN * (ordered[half - 1] + ordered[half]) / 2
    noise = power[is_noise].sum() / np.count_nonzero(is_noise)
    if may_peak and noise > _SKIRT_OVER_FLOOR * np.median(np.abs(spectrum)) ** 2 / np.log(2):
        # Phase noise is highest under the tones, so the mean of all those bins understates it.
        nearest = is_noise & np.tile(steps < _NEAREST_BINS // 2, 2)
        noise = power[nearest].mean() if nearest.any() else noise
    return float(noise / window_energy)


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
