"""Checks, a public shuffle, and the universal hash that shortens the shared bits to a key."""

import hashlib

import numpy as np

from .._types import IntArray
from .polar import Bits


def unpack(data: bytes, count: int) -> Bits:
    return np.unpackbits(np.frombuffer(data, np.uint8))[:count]


def check_bits(bits: Bits, context: bytes, count: int) -> Bits:
    """`count` bits that other `bits` would give with a chance of 2^−count."""
    return unpack(hashlib.blake2b(np.packbits(bits).tobytes(), key=context).digest(), count)


def shuffle(seed: bytes, length: int) -> IntArray:
    """A permutation that, unlike numpy's, is the same in every release."""
    ranks = np.frombuffer(hashlib.shake_256(seed).digest(8 * length), "<u8")
    return np.argsort(ranks, kind="stable")


def seed_bytes(input_bits: int, key_bits: int) -> int:
    return (input_bits + key_bits + 6) // 8


def toeplitz_hash(bits: Bits, seed: bytes, key_bits: int) -> bytes:
    """The product over GF(2) with the Toeplitz matrix whose diagonals are `seed`."""
    diagonals = unpack(seed, len(bits) + key_bits - 1)
    size = 1 << len(diagonals).bit_length()
    sums = np.fft.irfft(np.fft.rfft(diagonals, size) * np.fft.rfft(bits, size), size)
    return np.packbits(np.rint(sums[len(bits) - 1 :][:key_bits]).astype(np.int64) & 1).tobytes()
