"""The two-tone signal with which a transmitter's leakage, image and distortion are measured."""

from functools import lru_cache

import numpy as np

from .._kernels import rotation
from .._types import ComplexArray, FloatArray

TONE_AMPLITUDE = 0.25
# In units of their spacing. No product below the ninth order then falls on the oscillator.
TONES = (4, 5)
# Receivers listen this far above the transmitter, so that their own DC and images lie elsewhere.
LISTENING_OFFSET = -0.0533


def tone_spacings(antennas: int) -> FloatArray:
    """In cycles per sample. A user's antennas send at once, each on frequencies of its own."""
    return 0.02 * (1 + 0.0371 * np.arange(antennas))


@lru_cache(maxsize=2)
def two_tones(antennas: int, samples: int) -> ComplexArray:
    cycles = np.outer(tone_spacings(antennas), np.arange(samples))
    tones = TONE_AMPLITUDE * (rotation(TONES[0] * cycles) + rotation(TONES[1] * cycles))
    tones.flags.writeable = False
    return tones
