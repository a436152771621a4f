"""Whole filters that are likely to explain a branch with a single coefficient.

A flat channel is one gain at a fractional delay. Free taps would spend a dozen coefficients on it,
and each adds its estimation noise to whatever is cancelled later.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg

from .._types import ComplexArray, FloatArray
from .branches import DRIFT, IMAGE, LINEAR
from .moments import Moments
from .samples import power
from .training import Training

_FREQUENCIES = fft.fftfreq(512)
_SPECTRUM_SEGMENTS = 64
# Weights outside tx's band: distortion spreads there, while tx itself needs only tame taps.
_LINEAR_FLOOR, _DISTORTION_FLOOR = 1e-10, 1e-2
_RIDGE = 1e-4
# Distortion reaches the edges of the band, where a radio's filters roll off from about here.
_ROLL_OFF_STARTS = np.array([0.3, 0.36, 0.41, 0.45])
_LEAST_ENERGY = 1e-9


@dataclass(frozen=True)
class Shapes:
    """Candidate filters for one rx antenna.

    Attributes:
        branch: (shapes,), the branch that each one filters.
        taps: (shapes, taps).
        paths: (tx antennas, 3), the indices of each main path, and of its slope and bend in delay.
        delays_samples: (tx antennas,), of the main paths.
    """

    branch: np.ndarray
    taps: ComplexArray
    paths: np.ndarray
    delays_samples: FloatArray


class DelayFilters:
    """Fractional delays over given lags, with the least error for a given power spectrum."""

    def __init__(self, spectrum: FloatArray, floor: float, lags: range) -> None:
        weights = spectrum / spectrum.max() + floor
        self._first_lag, self._taps = lags[0], len(lags)
        self._weights = weights
        gram = linalg.toeplitz(fft.ifft(weights)[: len(lags)])
        self._factor = linalg.cho_factor(gram, check_finite=False)

    def at(self, delays_samples: FloatArray | float, derivative: int = 0) -> ComplexArray:
        """(..., taps): the filter for each delay, or a derivative with respect to the delay."""
        turn = -2j * np.pi * _FREQUENCIES
        response = np.exp(np.multiply.outer(delays_samples - self._first_lag, turn))
        return self._closest(response * turn**derivative)

    def rolled_off(self, delay_samples: float) -> ComplexArray:
        """(roll-offs, taps): one delay behind each of several low-pass filters."""
        starts = _ROLL_OFF_STARTS[:, np.newaxis]
        gains = np.cos(np.pi / 2 * np.maximum(abs(_FREQUENCIES) - starts, 0) / (0.5 - starts)) ** 2
        cycles = (delay_samples - self._first_lag) * _FREQUENCIES
        return self._closest(gains * np.exp(-2j * np.pi * cycles))

    def _closest(self, response: ComplexArray) -> ComplexArray:
        target = fft.ifft(response * self._weights)[..., : self._taps]
        return linalg.cho_solve(self._factor, target.T, check_finite=False).T


def tx_spectra(training: Training) -> FloatArray:
    """(tx antennas, frequencies): a rough power spectrum that keeps the band's edges steep."""
    width = min(len(_FREQUENCIES), training.samples)
    starts = np.arange(0, training.samples - width + 1, width // 2)
    active = starts[training.tx[:, starts + width // 2].any(axis=0)]
    starts = active if len(active) else starts
    starts = starts[:: -(-len(starts) // _SPECTRUM_SEGMENTS)]
    segments = training.tx.T[starts[:, None] + np.arange(width)] / training.tx_scale
    spectra = power(fft.fft(segments.swapaxes(1, 2) * np.blackman(width), len(_FREQUENCIES))).sum(
        axis=0
    )
    return spectra + np.finfo(float).tiny


def likely_shapes(moments: Moments, spectra: FloatArray) -> list[Shapes]:
    """The candidates of each rx antenna."""
    linear = [k for k, branch in enumerate(moments.branches) if branch.kind == LINEAR]
    exact = [DelayFilters(spectrum, _LINEAR_FLOOR, moments.lags) for spectrum in spectra]
    broad = [DelayFilters(spectrum, _DISTORTION_FLOOR, moments.lags) for spectrum in spectra]

    def for_receiver(crosses: ComplexArray, energy: float) -> Shapes:
        links = [
            _Link(*parts, moments, energy)
            for parts in zip(exact, broad, moments.own_blocks[linear], crosses, strict=True)
        ]
        shapes = [
            (k, taps / (linalg.norm(taps) or 1))
            for k, (antenna, kind) in enumerate(moments.branches)
            for taps in links[antenna].filters(kind)
        ]
        branch = np.array([k for k, _ in shapes])
        return Shapes(
            branch=branch,
            taps=np.array([taps for _, taps in shapes]),
            paths=np.array([np.flatnonzero(branch == k) for k in linear]),
            delays_samples=np.array([link.delay_samples for link in links]),
        )

    return list(map(for_receiver, _separate_senders(moments, linear), moments.energy))


class _Link:
    """A first look at the linear channel from one tx antenna to one rx antenna."""

    def __init__(
        self,
        exact: DelayFilters,
        broad: DelayFilters,
        gram: ComplexArray,
        cross: ComplexArray,
        moments: Moments,
        rx_energy: float,
    ) -> None:
        self.delay_samples = _best_delay(exact, gram, cross, moments.lags)
        self._path = exact.at(self.delay_samples)
        self._slope, self._bend = (exact.at(self.delay_samples, order) for order in (1, 2))
        self._broad_path = broad.at(self.delay_samples)
        self._filtered_paths = broad.rolled_off(self.delay_samples)
        # The fitted channel within tx's band, going over into the main path outside it.
        along = gram @ self._path
        energy = max(float(np.vdot(self._path, along).real), _LEAST_ENERGY)
        gain = np.vdot(self._path, cross) / energy
        echoes = _ridge_solve(gram, left := cross - gain * along)
        self._channel = gain * self._broad_path + echoes
        # A drift is much like its path, so through a filter of fitted noise it would explain that.
        fitted = max(float(np.vdot(echoes, left).real), _LEAST_ENERGY)
        noise = (rx_energy - abs(gain) ** 2 * energy - fitted) / moments.rows
        self._drifting = self._channel - min(len(echoes) * noise / fitted, 1) * echoes

    def filters(self, kind: str) -> list[ComplexArray]:
        if kind == LINEAR:
            # Never the fitted channel: it would pass for one coefficient, with the noise of many.
            return [self._path, self._slope, self._bend]
        if kind == IMAGE:  # made in the transmitter or in the receiver
            return [self._broad_path, self._path.conj(), self._channel, self._channel.conj()]
        if kind == DRIFT:
            return [self._path, self._drifting]
        return [self._broad_path, self._channel, *self._filtered_paths]


def _separate_senders(moments: Moments, linear: list[int]) -> ComplexArray:
    """(rx antennas, tx antennas, taps): Φᴴy of each linear branch, cleared of the other ones."""
    cross = moments.cross[:, linear]
    if len(linear) == 1:
        return cross
    gram = np.block([[moments.block(k, m) for m in linear] for k in linear])
    channels = _ridge_solve(gram, cross.reshape(len(cross), -1).T)
    others = gram - linalg.block_diag(*moments.own_blocks[linear])
    return cross - (others @ channels).T.reshape(cross.shape)


def _ridge_solve(gram: ComplexArray, cross: ComplexArray) -> ComplexArray:
    ridge = _RIDGE * max(gram.diagonal().real.mean(), 1.0)
    factor = linalg.cho_factor(gram + ridge * np.eye(len(gram)), check_finite=False)
    return linalg.cho_solve(factor, cross, check_finite=False)


def _best_delay(
    filters: DelayFilters, gram: ComplexArray, cross: ComplexArray, lags: range
) -> float:
    """The delay at which a single path explains the most."""

    def explained(delays: FloatArray) -> FloatArray:
        taps = filters.at(delays)
        energy = ((taps.conj() @ gram) * taps).sum(axis=1).real
        return power(taps.conj() @ cross) / np.maximum(energy, _LEAST_ENERGY)

    grid = lags[int(np.argmax(abs(cross)))] + np.linspace(-0.6, 0.6, 7)
    delay = grid[np.argmax(explained(grid))]
    for step in (0.1, 0.01):
        before, here, after = explained(delay + step * np.array([-1.0, 0.0, 1.0]))
        if (bend := 2 * here - before - after) > 0:
            delay += step * np.clip((after - before) / (2 * bend), -2, 2)
    return float(delay)
