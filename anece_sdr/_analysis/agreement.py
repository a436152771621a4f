"""How well the two ends of a link agree. This needs no truth, so it works on real radios too."""

import math

import numpy as np
from scipy.special import digamma, gammaln, i0e, i1e

from .._types import ComplexArray, FloatArray

_SPARE_BURSTS = 8


def align(
    first: ComplexArray, second: ComplexArray, turn: bool
) -> tuple[ComplexArray, ComplexArray]:
    """Two (bursts, entries) estimates at unit power; if `turn`, each burst at one carrier phase."""
    first, second = (each / np.sqrt(np.mean(np.abs(each) ** 2)) for each in (first, second))
    if turn:
        second = second * np.exp(
            1j * np.angle(np.sum(first * second.conj(), axis=1, keepdims=True))
        )
    return first, second


def _share_left(entries: float, turned: int) -> float:
    """Each fitted phase removes one of the 2·entries real dimensions in which the ends differ."""
    return 1 - turned / (2 * entries)


def mismatch(first: ComplexArray, second: ComplexArray, turned: int) -> float:
    """The mean squared difference of aligned estimates; NaN if aligning left nothing to compare."""
    if first.size < 2:
        return math.nan
    return float(np.mean(np.abs(first - second) ** 2)) / _share_left(first.shape[1], turned)


def bursts_for_mi(entries: int) -> int:
    return 2 * entries + _SPARE_BURSTS


def mutual_information_bits(first: ComplexArray, second: ComplexArray, turned: int) -> float:
    """Of aligned estimates taken as jointly Gaussian, without the bias of a finite sample.

    Where `turned` phases or delays were fitted, this is the figure for ends that know them.
    """
    bursts, entries = first.shape
    if bursts < bursts_for_mi(entries):
        return math.nan
    if not turned:  # a line of sight is no secret
        first, second, bursts = first - first.mean(axis=0), second - second.mean(axis=0), bursts - 1

    def log_determinant(samples: ComplexArray) -> float:
        strengths = np.linalg.svd(samples, compute_uv=False)
        wishart_mean = digamma(bursts - np.arange(samples.shape[1])).sum()
        return float(2 * np.log(np.maximum(strengths, 1e-150)).sum() - wishart_mean)

    joint = log_determinant(np.hstack([first, second]))
    nats = log_determinant(first) + log_determinant(second) - joint
    bits = (nats + entries * math.log(_share_left(entries, turned))) / math.log(2)
    added = turned * _added_by_turning(bits / turned, entries / turned) if turned else 0.0
    return max(0.0, bits - added)


def _powers(entries: float) -> tuple[FloatArray, FloatArray]:
    """Nodes and weights for a mean over |x|², which is Gamma(entries)."""
    logs = math.log(entries) + np.linspace(-14, 5, 200) / math.sqrt(entries)
    weights = np.exp(entries * logs - np.exp(logs) - gammaln(entries))
    return np.exp(logs), weights / weights.sum()


def _added_by_turning(measured_bits: float, entries: float) -> float:
    """Turning makes even unrelated estimates alike: their correlation is the mean of |xᴴy|.

    Given |x|, that has a Rice distribution. The excess vanishes as the true correlation nears 1.
    """
    true_bits = np.linspace(0, 10, 101)  # for each entry
    unshared, (power, weights) = 2 ** -true_bits[:, None], _powers(entries)
    half = power * (1 - unshared) / unshared / 2
    rice = np.sqrt(np.pi * power * unshared) * ((0.5 + half) * i0e(half) + half * i1e(half))
    correlation = rice @ weights / (power @ weights)
    seen_bits = np.log2(_share_left(entries, True) / (1 - correlation**2))
    return entries * float(np.interp(measured_bits / entries, seen_bits, seen_bits - true_bits))


def without_phase_bits(shared_phase_bits: float, entries: int) -> float:
    """What is left of a Rayleigh link's mutual information when the ends share no carrier phase.

    They lose what their estimates tell of that phase, whose posterior is von Mises with a
    concentration of 2ρ|xᴴy| / (1 − ρ²). The entries are taken to have one correlation ρ.
    """
    if not shared_phase_bits > 0:
        return shared_phase_bits
    unshared = 2 ** (-min(shared_phase_bits / entries, 200))
    rho = math.sqrt(1 - unshared)
    # xᴴy = ρ|x|² + |x| √(1 − ρ²) w for a unit complex Gaussian w.
    powers, weights = _powers(entries)
    power = powers[:, None, None]
    nodes, node_weights = np.polynomial.hermite.hermgauss(16)
    inner = np.abs(rho * power + np.sqrt(power * unshared) * np.add.outer(nodes, 1j * nodes))
    kappa = 2 * rho * inner / unshared
    # Above 10⁶ the exact form cancels, and the posterior is Gaussian.
    low = np.minimum(kappa, 1e6)
    nats = (
        low * (i1e(low) / i0e(low) - 1) - np.log(i0e(low)) + np.log(np.maximum(kappa / 1e6, 1)) / 2
    )
    lost = weights @ (nats @ node_weights @ node_weights) / math.pi
    return max(shared_phase_bits - float(lost) / math.log(2), 0.0)


def usable_bits(first: ComplexArray, second: ComplexArray, turned: bool) -> float:
    """`mutual_information_bits` for the ends as they are: if `turned`, without a shared phase."""
    bits, entries = mutual_information_bits(first, second, turned), first.shape[1]
    if not turned or math.isnan(bits):
        return bits
    return max(without_phase_bits(bits, entries) - steady_bits(first), 0.0)


def steady_bits(first: ComplexArray) -> float:
    """A line of sight has a random phase but hardly fades. Rayleigh power has a variance of 1."""
    powers = np.abs(first) ** 2
    fading = np.maximum(powers.var(axis=0) / np.maximum(powers.mean(axis=0) ** 2, 1e-300), 1e-30)
    doubt = 1 - 5 / math.sqrt(len(first))
    steady = np.log2(np.minimum(fading / doubt, 1)).sum() if doubt > 0 else 0.0
    return -float(steady) * _share_left(first.shape[1], 1)
