"""Moving a signal to and from the sub-bands of a comb."""

import math

import numpy as np

from .._types import ComplexArray, FloatArray


class Carriers:
    """exp(j·phases + 2πj·frequencies·n) for `count` samples n, one for each sub-band.

    Each is the product of two short tables, so that they are never held whole.
    """

    def __init__(self, frequencies: FloatArray, phases: FloatArray, count: int) -> None:
        self._count, self._width = count, math.isqrt(count) + 1
        turns = 2j * np.pi * frequencies
        self._coarse = np.exp(1j * phases + np.outer(np.arange(0, count, self._width), turns))
        self._fine = np.exp(np.outer(turns, np.arange(self._width)))

    def mix(self, weights: ComplexArray) -> ComplexArray:
        """(..., count): their sum, with (..., sub-bands) weights."""
        rows = (weights[..., np.newaxis, :] * self._coarse) @ self._fine
        return rows.reshape(*weights.shape[:-1], -1)[..., : self._count]

    def unmix(self, samples: ComplexArray) -> ComplexArray:
        """(..., sub-bands): the inner product of (..., count) samples with each."""
        rows = np.zeros((*samples.shape[:-1], len(self._coarse) * self._width), complex)
        rows[..., : self._count] = samples
        rows = rows.reshape(*samples.shape[:-1], -1, self._width)
        return np.sum(rows @ self._fine.conj().T * self._coarse.conj(), axis=-2)
