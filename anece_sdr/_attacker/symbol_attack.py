"""A semi-blind Eve, who learns her channel from the data as well as from the pilots.

She searches the sequences of all users' symbols. Given one, the symbols are further pilots, so its
likelihood is that of a linear Gaussian model, and her unknown channel is integrated out exactly.
Only the search is approximate: after each symbol she keeps the likeliest sequences.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._bound.known_signals import whitening
from .._receiver.symbols import Decoder, joint_symbols
from .._types import ComplexArray
from .._waveform import PilotSet
from .._waveform.pulses import alphabet
from .listening import Overheard

_LEAST_KEPT = 64  # sequences
_MOST_TRIED = 1 << 20  # continuations of them, for each symbol
_AT_ONCE = 1 << 21  # numbers in one array


@dataclass(frozen=True)
class SymbolGuess:
    """Each is (all antennas, symbols).

    Attributes:
        symbols: her decisions. Gaussian symbols have no alphabet, and get her linear estimate.
        points, linear_points: her constellation after the search, and from the pilots alone.
        cost: the negative log-likelihood of any symbols. It shows whether her search missed.
    """

    symbols: ComplexArray
    points: ComplexArray
    linear_points: ComplexArray
    cost: Callable[[ComplexArray], float]


def guess_symbols(
    pilots: PilotSet, heard: Sequence[Overheard], modulation: str
) -> list[SymbolGuess]:
    """For each round. All must hold data."""
    data = [each.data for each in heard if each.data]
    noise = float(np.mean([each.noise for each in data]))
    values = np.array([each.values for each in data]) / math.sqrt(noise)
    mean, covariance = after_the_pilots(pilots, heard, noise)
    # From here on, a channel is that of a unit symbol.
    gains = np.array([each.gains for each in data])[:, np.newaxis]
    mean, covariance = mean * gains, gains.conj().swapaxes(1, 2) * covariance * gains
    costs = [partial(_cost, *each) for each in zip(mean, covariance, values, strict=True)]
    before, decided = _decoders(mean, covariance, modulation), None
    if len(alphabet(modulation)):
        joint = joint_symbols(modulation, mean.shape[2])
        kept = min(max(joint.shape[1], _LEAST_KEPT), _MOST_TRIED // joint.shape[1])
        widest = kept * max(joint.shape[1], mean[0].size)
        parts = np.array_split(range(len(mean)), min(len(mean) * widest // _AT_ONCE + 1, len(mean)))
        found = [_search(mean[k], covariance[k], values[k], joint, kept) for k in parts]
        decided, mean, covariance = map(np.concatenate, zip(*found, strict=True))
    guesses = []
    for k, after in enumerate(_decoders(mean, covariance, modulation)):
        linear = before[k].linear(values[k])
        symbols = linear if decided is None else decided[k]
        guesses.append(SymbolGuess(symbols, after.points(values[k], symbols), linear, costs[k]))
    return guesses


def _cost(
    mean: ComplexArray, covariance: ComplexArray, values: ComplexArray, symbols: ComplexArray
) -> float:
    missed, spread = (
        values - mean @ symbols,
        np.eye(len(symbols)) + covariance @ symbols @ symbols.conj().T,
    )
    matched = missed @ symbols.conj().T
    explained = np.vdot(matched, matched @ np.linalg.solve(spread, covariance))
    return float(
        len(mean) * np.linalg.slogdet(spread)[1] + (np.vdot(missed, missed) - explained).real
    )


def _decoders(mean: ComplexArray, covariance: ComplexArray, modulation: str) -> list[Decoder]:
    variances = np.einsum("rii->ri", covariance).real[:, np.newaxis] * np.ones(mean.shape)
    return [Decoder(*pair, 1.0, modulation) for pair in zip(mean, variances, strict=True)]


def after_the_pilots(
    pilots: PilotSet, heard: Sequence[Overheard], noise: float
) -> tuple[ComplexArray, ComplexArray]:
    """Her channels' mean, (rounds, her antennas, all antennas), and the covariance of a row.

    How loudly she hears each user she takes from the beacons, and the sum from the bursts.
    """
    network, shaping = pilots.network, whitening(pilots)
    if beacons := [each.beacons.channels for each in heard if each.beacons]:
        ratios = np.mean(np.abs(beacons) ** 2, axis=(0, 1)) / network.eve_gain
        ratios = np.maximum(ratios / ratios.max(), 1e-9)
        shaping = shaping * np.repeat(np.sqrt(ratios), network.antennas)[:, np.newaxis]
    matched = np.array([each.observation.correlation for each in heard]) / math.sqrt(noise)
    grams = np.array([each.observation.gram for each in heard])
    excited = shaping @ grams @ shaping.conj().T
    excess = np.sum(np.abs(matched @ shaping.conj().T) ** 2) / matched.shape[1]
    strength = np.einsum("rii->", excited).real
    gain = max(excess - strength, 1e-3 * strength) / np.sum(np.abs(excited) ** 2)
    covariance = np.linalg.inv(np.linalg.inv(gain * shaping.conj().T @ shaping) + grams)
    return matched @ covariance, covariance


def _search(
    mean: ComplexArray,
    covariance: ComplexArray,
    values: ComplexArray,
    joint: ComplexArray,
    kept: int,
) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
    """For each round the best sequence, and her channel's mean and covariance given it."""
    rounds, antennas = np.arange(len(mean))[:, np.newaxis], mean.shape[1]
    pairs = (joint.conj()[:, np.newaxis] * joint).reshape(-1, joint.shape[1])

    def forms(matrices: ComplexArray) -> np.ndarray:
        """xᴴ M x for every joint symbol x."""
        return (matrices.reshape(-1, len(pairs)) @ pairs).real.reshape(*matrices.shape[:2], -1)

    # The second axis is that of the kept sequences.
    mean, covariance = mean[:, np.newaxis], covariance[:, np.newaxis]
    costs, choices = np.zeros((len(mean), 1)), []
    for value in values.transpose(2, 0, 1)[:, :, np.newaxis, :, np.newaxis]:
        adjoint = mean.conj().swapaxes(2, 3)
        missed = forms(adjoint @ mean) - 2 * ((adjoint @ value)[..., 0].conj() @ joint).real
        spread = 1 + forms(covariance)
        missed += np.sum(np.abs(value) ** 2, axis=2)
        costs = (costs[..., None] + missed / spread + antennas * np.log(spread)).reshape(
            len(mean), -1
        )
        best = np.argpartition(costs, min(kept, costs.shape[1] - 1), axis=1)[:, :kept]
        parent, symbol = np.divmod(best, joint.shape[1])
        choices.append((parent, symbol))
        costs, mean, covariance = (
            costs[rounds, best],
            mean[rounds, parent],
            covariance[rounds, parent],
        )
        sent = joint.T[symbol][..., np.newaxis]
        shown = covariance @ sent
        step = shown.conj().swapaxes(2, 3) / spread[rounds, parent, symbol][..., None, None]
        mean, covariance = mean + (value - mean @ sent) * step, covariance - shown * step
    at = last = costs.argmin(axis=1)[:, np.newaxis]
    sequence = []
    for parent, symbol in reversed(choices):
        sequence.append(symbol[rounds, at])
        at = parent[rounds, at]
    symbols = joint[:, np.hstack(sequence[::-1])].swapaxes(0, 1)
    return symbols, mean[rounds, last][:, 0], covariance[rounds, last][:, 0]
