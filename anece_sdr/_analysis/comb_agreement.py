"""What the two ends of a link share over many sub-bands, when each hop has a timing of its own.

Separate radios differ by a phase and a delay in each hop. So they lose two real dimensions for each
hop, not one for each sub-band. Estimates here are (bursts, hops, sub-bands of a hop, entries).
"""

import math

import numpy as np
from scipy.special import digamma

from .._types import ComplexArray, FloatArray

_TRIED_DELAYS = 16  # for each sub-band
_CIRCLE = 2 * math.pi / math.e  # a Gaussian of this variance has the entropy of a uniform phase


def fitted_dimensions(estimates: ComplexArray) -> int:
    """How many real numbers `retimed` fits to each burst."""
    return estimates.shape[1] * min(estimates.shape[2], 2)


def retimed(first: ComplexArray, second: ComplexArray) -> ComplexArray:
    """`second`, with the phase and the delay in each hop that bring it nearest to `first`."""
    match, size = np.sum(first * second.conj(), axis=3), first.shape[2]
    steps, tried = np.arange(size), _TRIED_DELAYS * size
    slope = 2 * np.pi / tried * np.abs(np.fft.fft(match, tried)).argmax(axis=2, keepdims=True)
    for _ in range(3):  # Newton's method on the magnitude of the sum
        turned = match * np.exp(-1j * slope * steps)
        total, once, twice = (np.sum(turned * steps**k, axis=2, keepdims=True) for k in range(3))
        bend = (twice * total.conj()).real - np.abs(once) ** 2
        slope += np.divide((once * total.conj()).imag, bend, out=0 * bend, where=bend > 0)
    ramp = np.exp(1j * slope * steps)
    phase = np.angle(np.sum(match * ramp.conj(), axis=2, keepdims=True))
    return second * (ramp * np.exp(1j * phase))[..., np.newaxis]


def on_profile(estimates: ComplexArray, covariance: ComplexArray, mismatch: float) -> ComplexArray:
    """With each hop at its likeliest delay, for channels of this covariance between sub-bands.

    A delay that scatters from burst to burst would pass for more echoes, and so for more bits.
    """
    size = len(covariance)
    steps, tried = np.arange(size), 4 * _TRIED_DELAYS * size
    precision = np.linalg.inv(covariance + max(mismatch / 2, 1e-10) * np.eye(size))
    by_lag = [
        np.sum(estimates[:, :, lag:].conj() * estimates[:, :, : size - lag], axis=3)
        @ precision.diagonal(-lag)
        for lag in steps
    ]
    delays = np.fft.hfft(np.stack(by_lag, axis=2), tried).argmin(axis=2, keepdims=True)
    return estimates * np.exp(2j * np.pi / tried * delays * steps)[..., np.newaxis]


def timing_bits(estimates: ComplexArray, mismatch: float) -> float:
    """The bits in each hop's phase and mean delay, which ends with a common timing would share too.

    Args:
        mismatch: the mean squared difference of the two ends' entries.
    """
    power, steps = np.sum(np.abs(estimates) ** 2, axis=3), np.arange(estimates.shape[2])
    energy = power.sum(axis=2)
    moment = power @ steps**2 - (power @ steps) ** 2 / energy
    slopes = np.angle(np.sum(estimates[:, :, 1:] * estimates[:, :, :-1].conj(), axis=(2, 3)))
    likeness = np.maximum(np.abs(np.exp(1j * slopes).mean(axis=0)), math.exp(-_CIRCLE / 2))
    snrs = 2 / mismatch * np.array([_CIRCLE * energy, -2 * np.log(likeness) * moment])
    return float(np.log2(1 + np.maximum(snrs, 0)).sum() / 2 / len(estimates))


def repeated_bits(estimates: ComplexArray) -> float:
    """What the hops' magnitudes have in common. Their random phases hide it from a covariance."""
    bursts, hops = estimates.shape[:2]
    sizes = np.abs(estimates).reshape(bursts, hops, -1)
    sizes = sizes - sizes.mean(axis=0)

    def log_determinant(samples: FloatArray) -> float:
        strengths = np.maximum(np.linalg.svd(samples, compute_uv=False), 1e-150)
        wishart_mean = digamma((bursts - 1 - np.arange(samples.shape[1])) / 2).sum()
        return float(2 * np.log(strengths).sum() - wishart_mean)

    apart = sum(log_determinant(sizes[:, hop]) for hop in range(hops))
    return max(apart - log_determinant(sizes.reshape(bursts, -1)), 0.0) / 2 / math.log(2)
