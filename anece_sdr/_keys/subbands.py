"""The phases between sub-bands, which two ends share once each has removed its own timing.

Each end turns every hop so that its strongest echo has no delay and no phase. What is left is not
Gaussian, so a Gaussian count would make too much of it. `unearned_nats` is that excess.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.linalg import toeplitz
from scipy.special import digamma, softmax

from .._types import ComplexArray, FloatArray
from .polar import Bits

MOST_SUBBANDS = 128  # a denser comb is thinned
_PEAK_GRID, _SHIFT_GRID, _PROFILE_GRID = 16, 64, 4  # points for each delay that a hop resolves
_NEWTON_STEPS = 4
_SEARCHED_VALUES = 1 << 15  # at a time
_FITS = 60
_FITTED_VALUES = 1 << 12
FAINTEST = 10**-4.5  # no value is credited with a higher SNR
_DRAWS = 2048
_DELAY_BINS = 32


@dataclass(frozen=True)
class Comb:
    """A burst's entries are (antenna pairs, hops, sub-bands in a hop), evenly spaced."""

    hops: int
    at_once: int

    def split(self, values: ComplexArray) -> ComplexArray:
        return values.reshape(len(values), -1, self.hops, self.at_once)

    @property
    def places(self) -> FloatArray:
        """Of a hop's sub-bands, in spacings from its centre."""
        return np.arange(self.at_once) - (self.at_once - 1) / 2

    def has_phases(self, entries: int) -> bool:
        """Whether any is left, after one for each hop's oscillators and one for its timing."""
        return entries > self.hops * min(self.at_once, 2)


def without_timing(values: ComplexArray, comb: Comb, sides: Bits | None = None) -> ComplexArray:
    """(bursts, entries). The first antenna pair sets the turns for all.

    Args:
        sides: the other end's `echo_sides`, so that both take the same of two equal echoes.
    """
    split = comb.split(values)
    step = _SEARCHED_VALUES // (comb.hops * comb.at_once)
    parts = [slice(first, first + step) for first in range(0, len(split), step)]
    turns = np.concatenate(
        [_turns(split[e, 0], comb.places, None if sides is None else sides[e])[0] for e in parts]
    )
    return (split * turns[:, np.newaxis]).reshape(values.shape)


def echo_sides(values: ComplexArray, comb: Comb) -> Bits:
    """(bursts, hops): 1 where the echoes' centre of power comes before the strongest."""
    return (_lean(comb.split(without_timing(values, comb))[:, 0]) > 0).astype(np.uint8)


def _lean(turned: ComplexArray) -> FloatArray:
    return np.sum(turned[..., 1:] * turned[..., :-1].conj(), axis=-1).imag


def modes(turned: ComplexArray, comb: Comb) -> ComplexArray:
    """Each hop's mean, slope and cosines, in which taking out the timing leaves two zeros."""
    basis = fft.dct(np.eye(comb.at_once), norm="ortho")
    basis[:, 1:2] = comb.places[:, np.newaxis]
    basis, triangle = np.linalg.qr(basis)
    found = comb.split(turned) @ (basis * np.sign(triangle.diagonal()))
    found.imag[:, 0, :, :2] = 0
    return found.reshape(turned.shape)


def _echoes(hops: ComplexArray, places: FloatArray) -> FloatArray:
    """(..., 3): the slopes of the strongest echoes, in radians a sub-band. Some may be the same."""
    size = _PEAK_GRID * len(places)
    heights = np.abs(fft.fft(hops, size))
    heights *= (heights >= np.roll(heights, 1, -1)) & (heights > np.roll(heights, -1, -1))
    nearest = np.argsort(-heights, kind="stable")[..., :3]
    nearest = np.where(np.take_along_axis(heights, nearest, -1) > 0, nearest, nearest[..., :1])
    slopes = 2 * np.pi / size * nearest
    for _ in range(_NEWTON_STEPS):
        turned = hops[..., np.newaxis, :] * np.exp(-1j * slopes[..., np.newaxis] * places)
        peak, first, second = (turned @ places**order for order in range(3))
        curvature = (peak.conj() * second).real - np.abs(first) ** 2
        step = (peak.conj() * first).imag / np.maximum(curvature, 1e-100)
        slopes += np.clip(step, -np.pi / size, np.pi / size)
    return slopes


def _turns(
    hops: ComplexArray, places: FloatArray, sides: Bits | None = None
) -> tuple[ComplexArray, FloatArray]:
    """What to multiply (..., sub-bands) by, and the slope that this takes out."""
    slopes = _echoes(hops, places)
    turned = hops[..., np.newaxis, :] * np.exp(-1j * slopes[..., np.newaxis] * places)
    heights = np.abs(turned.sum(axis=-1)) / math.sqrt(len(places))
    # Each echo's misfit is the noise that would make it the strongest, and lean to the told side.
    misfits = heights.max(axis=-1, keepdims=True) - heights
    if sides is not None:
        lean = _lean(turned) / (np.linalg.norm(turned, axis=-1) + 1e-100)
        misfits = np.hypot(misfits, lean * ((lean > 0) != sides[..., np.newaxis]))
    slope = np.take_along_axis(slopes, misfits.argmin(axis=-1)[..., np.newaxis], -1)
    turns = np.exp(-1j * slope * places)
    return turns * np.exp(-1j * np.angle(np.sum(hops * turns, -1, keepdims=True))), slope[..., 0]


def unearned_nats(shared: ComplexArray, comb: Comb, is_turned: bool) -> float:
    """For each burst, by how much a Gaussian count of `shared` exceeds its entropy.

    The channel is taken to be Gaussian, with the delay profile that fits best when each hop may
    have any timing. Timing that jumps about is no secret, but it makes a profile look longer.

    Args:
        is_turned: whether `shared` is `without_timing`.
    """
    split = comb.split(shared)
    pairs, count = split.shape[1], comb.hops * comb.at_once
    seen = split.swapaxes(1, 2).reshape(-1, pairs, comb.at_once)
    seen = seen[:: math.ceil(seen.size / _FITTED_VALUES), : _FITTED_VALUES // comb.at_once]
    covariance = _extended(_fit_profile(seen, _SHIFT_GRID * comb.at_once), count)
    if not is_turned:
        blurred = _extended(_fit_profile(seen, None), count)
        return pairs * max(_log_volume(blurred) - _log_volume(covariance), 0.0)
    white = np.random.default_rng(0).standard_normal((_DRAWS, count, 2)) @ [1, 1j] / math.sqrt(2)
    drawn = comb.split(white @ np.linalg.cholesky(covariance).T)[:, 0]
    turns, slopes = _turns(drawn, comb.places)
    entropy = count * math.log(math.pi * math.e) + _log_volume(covariance)
    entropy -= comb.hops * _turned_away(drawn * turns, slopes, comb.places)
    turned, turns = (each.reshape(_DRAWS, count) for each in (drawn * turns, turns))
    first = _gaussian_nats(turned.view(float), 2 * count - comb.hops * min(comb.at_once, 2))
    # The first pair's turns only blur the profile of each other pair.
    blurred = covariance * (turns.T @ turns.conj()) / _DRAWS
    return max(first - entropy + (pairs - 1) * (_log_volume(blurred) - _log_volume(covariance)), 0)


def _log_volume(covariance: ComplexArray) -> float:
    return float(np.linalg.slogdet(covariance)[1])


def _gaussian_nats(values: FloatArray, dimensions: int) -> float:
    """Of (draws, columns) that fill only so many dimensions, without the bias of the sample."""
    values = values - values.mean(axis=0)
    energies = np.linalg.eigvalsh(values.T @ values)[-dimensions:]
    by_chance = digamma((len(values) - 1 - np.arange(dimensions)) / 2)
    return float(np.sum(np.log(math.pi * math.e * energies) - by_chance) / 2)


def _turned_away(turned: ComplexArray, slopes: FloatArray, places: FloatArray) -> float:
    """The most entropy that a hop's phase and delay held: theirs, and the mean ln Jacobian's."""
    peak, first, second = ((turned @ places**order).real for order in range(3))
    if len(places) == 1:
        return float(np.log(2 * np.pi * peak).mean())
    jacobian = np.abs(peak * second - first**2) / math.sqrt(len(places) * (places @ places))
    density = np.histogram(slopes % (2 * np.pi), _DELAY_BINS, (0, 2 * np.pi), density=True)[0]
    density = density[density > 0]
    return float(np.log(2 * np.pi * jacobian).mean() - np.average(np.log(density), weights=density))


def _fit_profile(seen: ComplexArray, shifts: int | None) -> ComplexArray:
    """The correlation of sub-bands 0, 1 ... apart, from (hops, antenna pairs, sub-bands).

    This is expectation maximisation, over so many timings for each hop or at the one that it has.
    """
    count = seen.shape[-1]
    delays = np.arange(_PROFILE_GRID * count) / (_PROFILE_GRID * count)
    steering = np.exp(2j * np.pi * np.outer(np.arange(count), delays))
    outer = seen.swapaxes(1, 2) @ seen.conj() / np.mean(np.abs(seen) ** 2) / seen.shape[1]
    apart = np.subtract.outer(np.arange(count), np.arange(count))

    def along(matrix: ComplexArray) -> FloatArray:
        return np.sum(steering.conj() * (matrix @ steering), axis=0).real.clip(1e-300)

    def correlation() -> ComplexArray:
        return steering @ powers + FAINTEST * (np.arange(count) == 0)

    scatter = outer.mean(axis=0)
    powers = along(scatter) / count / len(delays)
    for step in range(_FITS):
        inverse = np.linalg.inv(toeplitz(correlation()))
        if shifts and step >= _FITS // 6:
            weighed = outer * inverse.T
            sums = np.array([weighed.trace(-lag, 1, 2) for lag in range(count)]).T
            chances = softmax(-seen.shape[1] * fft.hfft(sums, shifts), axis=1)
            scatter = np.mean(outer * fft.fft(chances)[:, apart], axis=0)
        powers *= np.sqrt(along(inverse @ scatter @ inverse) / along(inverse))
    return correlation()


def _extended(correlation: ComplexArray, count: int) -> ComplexArray:
    """(count, count): one hop's correlations, continued over all hops by linear prediction."""
    order, column = len(correlation) - 1, list(correlation)
    weights = np.linalg.solve(toeplitz(correlation)[1:, 1:], correlation[1:])
    while len(column) < count:
        column.append(weights @ column[: -order - 1 : -1])
    return toeplitz(column)
