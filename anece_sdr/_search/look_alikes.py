"""Telling bursts from look-alikes after a carrier search.

The harmonics of a hopping transmitter can have a burst's very shape, but they lie all over the
band, while true bursts share one carrier.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._recordings import Recording
from .finder import FoundBurst

_LEAST_AGREEING = 3
_CONVINCING_DB = 35.0  # from here on a close fit is no accident
_CROWD = 4.0  # other power, over the noise
_SPOT_CHECKS, _SPOT_SAMPLES = 64, 512


class Sighting(NamedTuple):
    start_sample: int
    offset_hz: float
    is_doubtful: bool


def quiet_power(recording: Recording) -> float:
    """The power for each sample while little is on the air, from spot checks."""
    starts = np.linspace(0, max(recording.samples - _SPOT_SAMPLES, 0), _SPOT_CHECKS, dtype=int)
    with np.errstate(all="ignore"):
        spots = (recording.read(int(start), _SPOT_SAMPLES) for start in starts)
        powers = np.array([spot.var(axis=1).mean() for spot in spots])
    return float(np.quantile(powers[powers > 0], 0.1)) if (powers > 0).any() else np.inf


def is_doubtful(burst: FoundBurst, quiet: float) -> bool:
    """Whether it is weak or fits loosely, while something stronger is on the air."""
    is_convincing = burst.snr_db > _CONVINCING_DB and not burst.fits_loosely
    return not is_convincing and burst.other_power > _CROWD * min(burst.noise, quiet)


def look_alikes(sightings: Sequence[Sighting], spacing_hz: float) -> set[int]:
    """The starts of the doubtful ones whose carrier no other burst confirms."""
    doubtful = [each for each in sightings if each.is_doubtful]
    if not doubtful:
        return set()
    carriers = np.sort([each.offset_hz for each in sightings if not each.is_doubtful])
    if not len(carriers):
        offsets = np.array([each.offset_hz for each in doubtful])
        agreeing = offsets[np.abs(offsets - np.median(offsets)) < spacing_hz / 4]
        if len(agreeing) >= max(_LEAST_AGREEING, len(offsets) // 2 + 1):
            carriers = np.sort(agreeing)
    reach = np.array([-1.25, 1.25]) * spacing_hz  # an offset can be ambiguous by one spacing
    return {
        each.start_sample
        for each in doubtful
        if not np.ptp(np.searchsorted(carriers, each.offset_hz + reach))
    }
