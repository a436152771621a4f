"""The lock beacon: a rising chirp, then a falling one.

A carrier offset moves the two chirps' correlation peaks in opposite directions and a delay moves
them together, so two correlations find both without a search.
"""

import numpy as np

from .._kernels import rotation
from .._types import ComplexArray, FloatArray

BEACON_BANDWIDTH = 0.4  # cycles per sample; leaves room in the passband for a carrier offset
BEACON_AMPLITUDE = 0.7
EDGE_SAMPLES = 32


def beacon_frequency(times: FloatArray, length: int) -> FloatArray:
    """The instantaneous frequency, in cycles per sample."""
    return BEACON_BANDWIDTH * (0.5 - 2 * np.abs(times - (length - 1) / 2) / length)


def beacon_cycles(times: FloatArray, length: int) -> FloatArray:
    """The phase, which is 0 at the centre."""
    from_centre = times - (length - 1) / 2
    return from_centre * (length / 2 - np.abs(from_centre)) * (BEACON_BANDWIDTH / length)


def beacon(times: FloatArray, length: int, frequency: float = 0.0) -> ComplexArray:
    """A beacon of `length` samples at any times from its first sample, shifted by `frequency`."""
    from_centre = times - (length - 1) / 2
    inside = length / 2 - np.abs(from_centre)
    chirps = rotation(beacon_cycles(times, length) + frequency * from_centre)
    chirps *= np.float32(BEACON_AMPLITUDE)
    edges = np.nonzero(inside < EDGE_SAMPLES)
    chirps[edges] *= np.maximum(inside[edges], 0) / EDGE_SAMPLES
    return chirps
