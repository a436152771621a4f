"""Reducing one received burst to what the estimators need."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft
from scipy.special import gammainccinv

from .._types import ComplexArray, FloatArray, Samples
from .._waveform import PilotSet, Placement, ToneBasis
from .awaited import Awaited

CLIP_LEVEL = 2047 / 2048  # a 12-bit converter's largest value

_NOISE_BINS = 128
_NEAREST_BINS = 24
_SKIRT_OVER_FLOOR = 1.25  # white noise exceeds this in about one burst of 50
_GUARD_BINS = 3
_SPUR_OVER_MEDIAN = 15  # noise alone exceeds this once in 30,000 bins
_FALSE_INTERFERENCE = 1e-4  # for each sub-band
_INDEPENDENT_BINS = 0.75  # of them, under the burst's window
_DC_OVERLAP = 0.1
_MOST_KEPT_VALUES = 1 << 18


@dataclass(frozen=True)
class Observation:
    """The sufficient statistics of Y = C S + N, where S is the waveforms that were listened for.

    Attributes:
        correlation: (own antennas, sending antennas), Y Sᴴ. With sub-bands, one for each along a
            first axis.
        gram: (sending antennas, sending antennas), S Sᴴ, which all sub-bands share.
        noise: the variance of N for each sample, measured beside the tones.
        subband_noise: (sub-bands,), the same for each, with any part that they have in common.
        shared_errors: (errors, sub-bands). How a canceller's error, which the estimator is told of
            as added noise, lies over the sub-bands: each row times an independent unit error.
    """

    correlation: ComplexArray
    gram: ComplexArray
    noise: float
    subband_noise: FloatArray | None = None
    shared_errors: ComplexArray | None = None


def observe(
    samples: Samples,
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
        self._awaited = awaited = Awaited(pilots, senders, arrivals, first, count, preamble_samples)

        # Taking the mean from both sides fits the receiver's DC offset along with the channel.
        # Tones that lie on DC would go with it, so there the offset is left in.
        self._gram = awaited.rows @ awaited.rows.conj().T
        on_dc = awaited.correlate(np.full((1, count), count**-0.5, complex)).reshape(
            pilots.basis.subbands, -1
        )
        energy = self._gram.diagonal().real.mean()
        self._fits_dc = np.vdot(on_dc, on_dc).real < _DC_OVERLAP * energy
        if self._fits_dc:
            self._gram -= on_dc.conj().T @ on_dc / len(on_dc)
        self._gram.flags.writeable = False
        energies, directions = np.linalg.eigh(self._gram)
        used = energies > 1e-13 * energies[-1]
        self._energies, self._directions = energies[used], directions[:, used]
        self._meter = _NoiseMeter(pilots.basis, arrivals[senders[0]], first, count)

    def observe(self, samples: Samples, is_cancelled: bool) -> Observation:
        received = samples[:, self._span].astype(complex)
        if self._fits_dc:
            received -= received.sum(axis=1, keepdims=True) / received.shape[1]
        correlation = self._awaited.correlate(received)
        fitted = (correlation @ self._directions / self._energies) @ self._directions.conj().T
        residual = received - self._awaited.through(fitted)
        if self._fits_dc:
            residual -= residual.sum(axis=1, keepdims=True) / residual.shape[1]
        noise, of_each = self._meter.density(residual, is_cancelled)
        noise = max(noise, 1e-15 * np.vdot(received, received).real / received.size, 1e-60)
        of_each = None if of_each is None else np.maximum(of_each, noise)
        return Observation(correlation, self._gram, noise, of_each)


_last_listener = lru_cache(maxsize=1)(_Listener)


class _NoiseMeter:
    """The noise density near the tones: signals elsewhere in the band do not harm the estimate."""

    def __init__(self, basis: ToneBasis, arrival: Placement, first: int, count: int) -> None:
        self._kept, self._window, self._energy = _window(
            basis, first - arrival.start, arrival.rate, count
        )
        self._size = size = scipy.fft.next_fast_len(len(self._window))
        edges = np.add.outer(basis.frequencies[[0, -1]], basis.subband_offsets)
        lowest, highest = (edges[..., np.newaxis] * arrival.rate + arrival.frequency) * size
        below, above = np.floor(lowest) - _GUARD_BINS, np.ceil(highest) + _GUARD_BINS
        apart = size * basis.stride // basis.period or size
        steps = np.arange(max(1, min(_NOISE_BINS, apart - int(np.max(above - below))) // 2))
        self._bins = np.hstack([below - steps, above + steps]).astype(int) % size  # by sub-band
        self._is_nearest = np.concatenate([steps, steps]) < _NEAREST_BINS // 2

    def density(self, residual: ComplexArray, may_peak: bool) -> tuple[float, FloatArray | None]:
        """As `Observation.noise` and `subband_noise`."""
        windowed = residual[:, self._kept].astype(np.complex64) * self._window
        spectrum = scipy.fft.fft(windowed, self._size)
        power = np.abs(spectrum[:, self._bins].astype(complex)) ** 2
        ordered, half = np.sort(power, axis=None), power.size // 2
        is_noise = power <= _SPUR_OVER_MEDIAN * (ordered[half - 1] + ordered[half]) / 2
        white = noise = power[is_noise].sum() / np.count_nonzero(is_noise)
        floor = np.median(np.abs(spectrum)) ** 2 / np.log(2) if may_peak else math.inf
        if noise > _SKIRT_OVER_FLOOR * floor:
            # Phase noise is highest under the tones, so the mean of all those bins understates it.
            nearest = is_noise & self._is_nearest
            noise = power[nearest].mean() if nearest.any() else noise
            white = floor
        if len(self._bins) == 1:
            return float(noise / self._energy), None
        # One sub-band's few bins count only where they show an interferer there.
        spur = _SPUR_OVER_MEDIAN * np.median(power, axis=(0, 2), keepdims=True)
        own = np.mean(power, axis=(0, 2), where=power <= spur)
        draws = _INDEPENDENT_BINS * power[:, 0].size
        is_loud = own > noise * gammainccinv(draws, _FALSE_INTERFERENCE) / draws
        return float(white / self._energy), np.where(is_loud, own, noise) / self._energy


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
