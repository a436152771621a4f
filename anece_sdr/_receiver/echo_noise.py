"""The error that long echoes cause, by giving each tone of a burst another channel.

The estimators take one channel H for all tones. To first order the burst arrives as H S + H' S',
with S' the waveforms' slope in time. The part of S' that is like S goes into the estimate unseen.
The rest, which the window's ramps leave, shows how large H' is. So does the room's delay spread.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammainccinv

from .._types import ComplexArray
from .._waveform import PilotSet, Placement

_FALSE_ALARM = 1e-3
_RANK = 1e-6  # of the largest singular value


def echo_noise(
    samples: ComplexArray,
    pilots: PilotSet,
    user: int,
    arrivals: list[Placement],
    noise: float,
    spread_samples: float,
) -> float:
    """The white noise that would blur the estimate as much: by the room, or more if it shows."""
    if pilots.basis.count == 1:
        return 0.0
    slopes = _slopes(pilots.one_subband, user, tuple(arrivals), samples.shape[1])
    carriers = pilots.carriers(arrivals[0 if user else 1], 0, samples.shape[1])

    def project(columns: ComplexArray) -> ComplexArray:
        """(sub-bands × antennas, columns)."""
        if pilots.basis.subbands == 1:
            return samples @ columns
        return np.array([carriers.unmix(samples * each).ravel() for each in columns.T]).T

    # An exponential profile's mean squared delay is twice its squared spread.
    power = 2 * spread_samples**2 * np.mean(np.abs(project(slopes.inverse)) ** 2)
    seen = project(slopes.basis)
    if (energy := np.vdot(seen, seen).real) > noise * gammainccinv(seen.size, _FALSE_ALARM):
        power = max(power, (energy - noise * seen.size) / len(seen) / slopes.shown)
    return float(power * slopes.harm)


class _Slopes(NamedTuple):
    """
    Attributes:
        inverse: (samples, sending antennas), which gives H.
        basis: (samples, rank), orthonormal, in which only H' shows.
        shown, harm: for H' of unit power, its energy there and the noise that it is worth.
    """

    inverse: ComplexArray
    basis: ComplexArray
    shown: float
    harm: float


@lru_cache(maxsize=16)
def _slopes(pilots: PilotSet, user: int, arrivals: tuple[Placement, ...], count: int) -> _Slopes:
    def delayed(samples: float) -> ComplexArray:
        rows = []
        for sender, each in enumerate(arrivals):
            if sender != user:
                cycles = samples * (each.frequency + pilots.basis.centre_frequency)
                late = pilots.render(sender, replace(each, start=each.start + samples), 0, count)
                rows.append(late * np.exp(2j * np.pi * cycles))
        waveforms = np.vstack(rows)
        return waveforms - waveforms.mean(axis=1, keepdims=True)  # as the observation does

    early, late = delayed(-0.05), delayed(0.05)
    waveforms, slopes = (early + late) / 2, (late - early) / 0.1
    inverse = np.linalg.pinv(waveforms, _RANK)
    unseen = slopes @ inverse
    _, sizes, rows = np.linalg.svd(slopes - unseen @ waveforms, full_matrices=False)
    harm = np.sum(np.abs(unseen) ** 2) / np.sum(np.abs(inverse) ** 2)
    basis = rows[sizes > _RANK * sizes[0]].conj().T
    return _Slopes(inverse, basis, float(sizes @ sizes), float(harm))
