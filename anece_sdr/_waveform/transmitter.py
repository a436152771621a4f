"""What an imperfect transmitter makes of its samples."""

import math
from dataclasses import dataclass, field

import numpy as np

from .._types import ComplexArray, FloatArray

NOMINAL_POWER = 10 ** (-15 / 10)  # of full scale: the simulator's level for a burst
DITHER_POWER_STEPS = (
    0.5  # in squared steps of the converter: leaves 1 % of the rounding predictable
)


def converter_step(bits: int | None) -> float:
    """Between two values of I or Q, with full scale 1; 0 for a converter that does not round."""
    return 0.0 if bits is None else 2.0 ** (1 - bits)


@dataclass(frozen=True, eq=False)
class FaultLevels:
    """How large transmitters' faults are, with full scale 1. Arrays are for each antenna.

    Attributes:
        image: the amplitude of the conjugate that I/Q imbalance adds, over the signal's.
        leakage: the oscillator's amplitude at the antenna.
        cubic: the change of the amplifier's gain for each unit of power.
        expansion: how much more it amplifies a faint signal than one at the usual level.
        tilt: the change of gain for each cycle per sample, against the mean of all antennas.
        phase_variance: of each oscillator, in radians squared.
        phase_corner: the width of its Lorentzian spectrum, in cycles per sample.
        step: of the converter.
        rx_leakage: the amplitude of the receiver's oscillator at the antenna.
    """

    image: FloatArray | float = 0.0
    leakage: FloatArray | float = 0.0
    cubic: FloatArray | float = 0.0
    expansion: FloatArray | float = field(default=0.0, kw_only=True)
    tilt: FloatArray | float = 0.0
    phase_variance: float = 0.0
    phase_corner: float = 1.0
    step: float = 0.0
    rx_leakage: FloatArray | float = 0.0

    @property
    def rounding_power(self) -> float:
        return self.step**2 / 6


@dataclass(frozen=True, eq=False)
class Transmitter:
    """Memoryless faults, each (antennas,), all relative to a signal of `reference_power`.

    Attributes:
        image: the share of the conjugate that I/Q imbalance adds.
        leakage: the oscillator's amplitude at the antenna.
        distortion: the amplifier's cubic coefficient.
    """

    image: ComplexArray
    leakage: ComplexArray
    distortion: ComplexArray
    reference_power: float = NOMINAL_POWER

    @classmethod
    def draw(
        cls,
        rng: np.random.Generator,
        antennas: int,
        image_dbc: float | None,
        leakage_dbc: float | None,
        distortion_dbc: float | None,
        reference_power: float = NOMINAL_POWER,
    ) -> "Transmitter":
        """Faults of exactly these levels, at random phases. None is no fault."""

        def fault(level_dbc: float | None, phase_range: float) -> ComplexArray:
            phase = rng.uniform(-phase_range, phase_range, antennas)
            return (0 if level_dbc is None else 10 ** (level_dbc / 20)) * np.exp(1j * phase)

        # On Gaussian noise, x·(|x|² − 2) has twice the power of x and is uncorrelated with it.
        compression = -fault(distortion_dbc, 0.5) / math.sqrt(2)
        return cls(fault(image_dbc, np.pi), fault(leakage_dbc, np.pi), compression, reference_power)

    def select(self, antennas: slice) -> "Transmitter":
        parts = (self.image, self.leakage, self.distortion)
        image, leakage, distortion = (part[antennas] for part in parts)
        return Transmitter(image, leakage, distortion, self.reference_power)

    @property
    def idle(self) -> ComplexArray:
        """(antennas, 1): what leaves while the samples are zero."""
        return self.radiate(np.zeros((len(self.image), 1), complex))

    def radiate(self, samples: ComplexArray) -> ComplexArray:
        """(antennas, samples) at the antennas, in the frame of the radio's own oscillator."""

        def column(values: ComplexArray) -> ComplexArray:
            return values[:, np.newaxis].astype(samples.dtype)

        if self.image.any():
            samples = samples + column(self.image) * samples.conj()
        if self.leakage.any():
            samples = samples + column(self.leakage * math.sqrt(self.reference_power))
        if self.distortion.any():
            excess = np.abs(samples) ** 2
            excess *= 1 / self.reference_power
            excess -= 2
            # A cubic turns back on itself where an amplifier would only saturate.
            np.minimum(excess, 0.3 / np.abs(self.distortion).max(), out=excess)
            added = samples * excess
            added *= column(self.distortion)
            samples = np.add(samples, added, out=added)
        return samples
