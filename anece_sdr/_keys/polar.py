"""A polar code for correcting one party's bits by the other's (Arıkan, "Source polarization").

The sender discloses the least predictable bits of a transform of its own. Any number of them
makes a code, so a receiver that fails can ask for a few more.
"""

import numpy as np
from numpy.typing import NDArray

from .._types import FloatArray, IntArray

Bits = NDArray[np.uint8]
_CERTAIN = 1e4


def _padded_length(length: int) -> int:
    return 1 << (length - 1).bit_length()


def transform(bits: Bits) -> Bits:
    """Its own inverse. It is triangular, so zeros at the end stay zeros and need not be sent."""
    result = np.zeros(_padded_length(len(bits)), np.uint8)
    result[: len(bits)] = bits
    for stage in range(len(result).bit_length() - 1):
        halves = result.reshape(-1, 2, 1 << stage)
        halves[:, 0] ^= halves[:, 1]
    return result[: len(bits)]


def disclosure_order(length: int, share: float) -> IntArray:
    """The transform's bits, least predictable first, for a code that discloses about `share`.

    Only sums and products are used, so that two computers find the same order.
    """
    erasure = np.zeros((1, _padded_length(length)))
    erasure[0, :length] = min(max(share, 0.01), 0.9)
    while erasure.shape[1] > 1:
        left, right = np.hsplit(erasure, 2)
        both = left * right
        erasure = np.stack([left + right - both, both], axis=1).reshape(-1, left.shape[1])
    return np.argsort(-erasure[:length, 0], kind="stable")


def decode(log_odds: FloatArray, positions: IntArray, disclosed: Bits) -> Bits:
    """The likeliest bits by successive cancellation.

    Args:
        log_odds: ln(P(0) / P(1)) for each of the sender's bits.
        positions, disclosed: the known bits of their transform.
    """
    length = len(log_odds)
    coset = np.zeros(length, np.uint8)
    coset[positions] = disclosed
    coset = transform(coset)
    known = np.zeros(_padded_length(length) + 1, int)
    known[positions + 1] = 1
    known_before = np.cumsum(known).tolist()

    def solve(odds: FloatArray, start: int) -> FloatArray:
        """Signs, +1 for a 0, of the codeword whose known bits are all zero."""
        size = len(odds)
        count = known_before[start + size] - known_before[start]
        if count == size:
            return np.ones(size)
        if count == 0:
            return np.copysign(1.0, odds)
        left, right = odds[: size // 2], odds[size // 2 :]
        parity = solve(np.logaddexp(0, left + right) - np.logaddexp(left, right), start)
        second = solve(right + parity * left, start + size // 2)
        return np.concatenate([parity * second, second])

    odds = np.full(_padded_length(length), _CERTAIN)
    odds[:length] = np.where(coset, -log_odds, log_odds)
    return (solve(odds, 0)[:length] < 0) ^ coset
