"""The error that a radio's own phase noise leaves in a short burst, where no noise meter sees it.

The cancelled signal is so loud that its phase's wander matters. At a high sample rate the burst is
short, and nearly all of that wander lies under the tones. Its tails beside them show its size.
"""

import math

import numpy as np
import scipy.fft

from .._types import ComplexArray
from .._waveform import ToneBasis

_NARROW_BINS = 20  # a wider spectrum is about level across the bins that the noise meter reads
_GUARD_BINS, _BINS = 2, 24
_INDEPENDENT_BINS = 0.75  # of them, under the burst's window
_DEVIATIONS = 3


def is_hidden(corner: float, basis: ToneBasis) -> bool:
    """`corner` is the width of the Lorentzian spectrum, in cycles per sample."""
    return corner * basis.samples < _NARROW_BINS


def _left_by_mean(cycles: float) -> float:
    """The share of a Lorentzian's variance in its mean over so many cycles of its corner."""
    decays = max(2 * math.pi * cycles, 1e-4)
    return 2 * (decays + math.expm1(-decays)) / decays**2


def phase_noise(
    left: ComplexArray, removed: ComplexArray, basis: ToneBasis, corner: float, probe_samples: int
) -> float:
    """As white noise on each tone, sub-band and antenna; 0 where none shows.

    Args:
        left: (antennas, samples), the burst without anybody's signal.
        removed: the same window's self-interference.
        probe_samples: over which the canceller took the phase's mean, with an error of its own.
    """
    envelope = np.sum(removed.real**2 + removed.imag**2, axis=0, dtype=float)
    if not (energy := envelope.sum()):
        return 0.0
    # Against the removed signal, a turn is imaginary. The real part holds only the other noise.
    against, size = np.sum(left * removed.conj(), axis=0), scipy.fft.next_fast_len(len(envelope))
    spacing = size / basis.period
    first = math.ceil(spacing * (basis.count - 1)) + 1 + _GUARD_BINS
    stop = min(first + _BINS, math.ceil(spacing * basis.stride / 2) or size // 2)
    plain, turned = np.abs(scipy.fft.rfft([against.real, against.imag], size)[:, first:stop]) ** 2
    overlap = scipy.fft.irfft(np.abs(scipy.fft.rfft(envelope, 2 * size)) ** 2)[: size + 1]
    shape = scipy.fft.hfft(overlap * np.exp(-2 * np.pi * corner * np.arange(size + 1)))
    tails, floor = shape[2 * first : 2 * stop : 2] / shape[0], plain.mean()

    excess = turned - floor
    rough = tails @ excess / (tails @ tails)
    if rough < _DEVIATIONS * floor / math.sqrt(_INDEPENDENT_BINS * tails @ tails):
        return 0.0
    weights = tails / (floor + rough * tails) ** 2
    peak = max(weights @ excess / (weights @ tails), 0.0)
    peak *= 1 + _left_by_mean(corner * probe_samples) / _left_by_mean(corner * basis.period)
    return float(peak / energy) / (basis.count * basis.subbands * len(left))
