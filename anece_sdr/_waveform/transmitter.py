"""What an imperfect transmitter makes of its samples."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._kernels import digitise
from .._types import ComplexArray, FloatArray

NOMINAL_POWER = 10 ** (-15 / 10)  # of full scale: the simulator's level for a burst
DITHER_POWER_STEPS = (
    0.5  # in squared steps of the converter: leaves 1 % of the rounding predictable
)


def converter_step(bits: int | None) -> float:
    """Between two values of I or Q, with full scale 1; 0 for a converter that does not round."""
    return 0.0 if bits is None else 2.0 ** (1 - bits)


def round_to_int16(samples: ComplexArray) -> ComplexArray:
    """The values that a `ci16_le` recording of these samples would hold."""
    return digitise(np.atleast_2d(samples), 16).reshape(samples.shape)


def _none() -> Any:
    return np.zeros(1)


@dataclass(frozen=True, eq=False)
class Faults:
    """Transmitters' faults, with full scale 1. An array is for each antenna, or for all.

    An antenna that is given x radiates

        y = x + image·x* + leakage,   and then   y·(1 + distortion·(|y|²/reference_power − 2)).

    Attributes:
        image, leakage, distortion: complex where their phases are known, and otherwise their sizes.
        tilt: the change of gain for each cycle per sample, against the mean of all antennas.
        phase_variance: of each oscillator, in radians squared.
        phase_corner: the width of its Lorentzian spectrum, in cycles per sample.
        step: of the converter.
        rx_leakage: the amplitude of the receiver's oscillator at the antenna.
    """

    image: NDArray[Any] = field(default_factory=_none)
    leakage: NDArray[Any] = field(default_factory=_none)
    distortion: NDArray[Any] = field(default_factory=_none)
    reference_power: float = NOMINAL_POWER
    tilt: FloatArray | float = 0.0
    phase_variance: float = 0.0
    phase_corner: float = 1.0
    step: float = 0.0
    rx_leakage: FloatArray | float = 0.0

    @classmethod
    def draw(
        cls,
        rng: np.random.Generator,
        antennas: int,
        image_dbc: float | None,
        leakage_dbfs: float | None,
        distortion_dbc: float | None,
    ) -> "Faults":
        """Faults of exactly these levels, at random phases. None is no fault."""

        def fault(level_db: float | None, phase_range: float) -> ComplexArray:
            phase = rng.uniform(-phase_range, phase_range, antennas)
            return (0 if level_db is None else 10 ** (level_db / 20)) * np.exp(1j * phase)

        # On Gaussian noise, x·(|x|² − 2) has twice the power of x and is uncorrelated with it.
        compression = -fault(distortion_dbc, 0.5) / math.sqrt(2)
        return cls(fault(image_dbc, np.pi), fault(leakage_dbfs, np.pi), compression)

    @property
    def has_phases(self) -> bool:
        return np.iscomplexobj(self.image)

    @property
    def cubic(self) -> FloatArray:
        """The change of the amplifier's gain for each unit of power."""
        return np.abs(self.distortion) / self.reference_power

    @property
    def expansion(self) -> FloatArray:
        """How much more the amplifier gains on a faint signal than on one at the usual level."""
        return 2 * np.abs(self.distortion)

    @property
    def rounding_power(self) -> float:
        return self.step**2 / 6

    @property
    def idle(self) -> ComplexArray:
        """(antennas, 1): what leaves while the samples are zero."""
        return self.radiate(np.zeros((len(self.image), 1), complex))

    def select(self, antennas: slice) -> "Faults":
        parts = (self.image, self.leakage, self.distortion)
        image, leakage, distortion = (each[antennas] if len(each) > 1 else each for each in parts)
        return Faults(image, leakage, distortion, self.reference_power)

    def radiate(self, samples: ComplexArray) -> ComplexArray:
        """(antennas, samples) at the antennas, in the frame of the radio's own oscillator."""
        if self.image.any():
            samples = samples + _column(self.image, samples) * samples.conj()
        if self.leakage.any():
            samples = samples + _column(self.leakage, samples)
        if self.distortion.any():
            excess = np.abs(samples) ** 2
            excess *= 1 / self.reference_power
            excess -= 2
            # A cubic turns back on itself where an amplifier would only saturate.
            np.minimum(excess, 0.3 / np.abs(self.distortion).max(), out=excess)
            added = samples * excess
            added *= _column(self.distortion, samples)
            samples = np.add(samples, added, out=added)
        return samples

    def null(self, samples: ComplexArray) -> ComplexArray:
        """What to send in place of `samples`, so that leakage and image cancel."""
        samples = samples - _column(self.leakage, samples)
        return samples - _column(self.image, samples) * samples.conj()


def _column(values: NDArray[Any], samples: ComplexArray) -> ComplexArray:
    return values[:, np.newaxis].astype(samples.dtype)
