"""Where a waveform lies in a stream of samples, and how one radio's stream maps to another's."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from .._types import ComplexArray


@dataclass(frozen=True)
class Placement:
    """A waveform x placed as x((n − start)·rate) · exp(2πj·frequency·(n − its centre)).

    Attributes:
        start: the stream's sample, possibly fractional, where the waveform's first one falls.
        frequency: in cycles per sample of the stream.
        rate: the waveform's samples for each of the stream's.
    """

    start: float = 0.0
    frequency: float = 0.0
    rate: float = 1.0

    def centre(self, waveform_samples: int) -> float:
        return self.start + (waveform_samples - 1) / 2 / self.rate

    def span(self, waveform_samples: int) -> tuple[int, int]:
        """The first sample of the stream that the waveform touches, and one past the last."""
        return (
            math.floor(self.start - 0.5 / self.rate) + 1,
            math.ceil(self.start + (waveform_samples - 0.5) / self.rate),
        )

    def blend(self, other: "Placement", weight: float) -> "Placement":
        """The point `weight` of the way to `other`."""
        return Placement(
            self.start + weight * (other.start - self.start),
            self.frequency + weight * (other.frequency - self.frequency),
            self.rate + weight * (other.rate - self.rate),
        )


@dataclass(frozen=True)
class Frame:
    """A stream's clock against a common one: its sample n falls at `offset` + n·`tick`.

    One crystal drives a radio's sample clock and its carrier, so `tick` fixes both. `carrier`
    is always in cycles per sample: the carrier frequency over the sample rate.
    """

    offset: float = 0.0
    tick: float = 1.0

    def oscillator(self, carrier: float) -> float:
        """Where the stream's DC lies in the common frame, in cycles per sample."""
        return carrier / self.tick - carrier

    def to_common(self, placement: Placement, carrier: float) -> Placement:
        return Placement(
            self.offset + placement.start * self.tick,
            placement.frequency / self.tick + self.oscillator(carrier),
            placement.rate / self.tick,
        )

    def from_common(self, placement: Placement, carrier: float) -> Placement:
        return Placement(
            (placement.start - self.offset) / self.tick,
            (placement.frequency - self.oscillator(carrier)) * self.tick,
            placement.rate * self.tick,
        )


def tone(
    frequency: float, first: float, count: int, dtype: DTypeLike = np.complex64
) -> ComplexArray:
    """exp(2πj·frequency·(first + n)) for `count` samples n, as the product of two short tables."""
    width = math.isqrt(count) + 1
    coarse, fine = (
        np.exp(2j * np.pi * (frequency * times % 1)).astype(dtype)
        for times in (first + np.arange(0, count, width), np.arange(width))
    )
    return np.outer(coarse, fine).ravel()[:count]
