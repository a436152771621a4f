"""What Eve makes of her capture when nobody tells her the radios' oscillator phases.

That is so on real radios, where nobody knows them.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._config import Room
from .._schedule import Plan
from .._types import ComplexArray
from .._waveform import PilotSet
from .likelihood import Briefing, likeliest_channels
from .listening import Overheard

_UNRELATED = Room(motion="placed", coherence_bandwidth_hz=0.0)
_MISFIT = 0.1  # of the burst's power, which she expects the beacons not to explain


def unaided_channels(pilots: PilotSet, plan: Plan, heard: Sequence[Overheard]) -> ComplexArray:
    """As `likeliest_channels`, from each round alone. The beacons only show who is the louder."""
    turns, leakage = np.ones(pilots.network.users, complex), np.zeros(len(pilots.amplitudes))
    briefings = [Briefing(number, turns, turns, leakage + 0j) for number in range(len(heard))]
    return likeliest_channels(pilots, replace(plan, room=_UNRELATED), heard, briefings)


def from_beacons(pilots: PilotSet, heard: Sequence[Overheard]) -> ComplexArray | None:
    """The same shape: each user's channel on the lock carrier, scaled to explain the burst.

    An array so finds the phases for itself, and wins wherever the two carriers are alike. None
    where it cannot be tried: a beacon leaves by one antenna only.
    """
    network, found = pilots.network, [each.beacons.channels for each in heard if each.beacons]
    if len(found) < len(heard) or max(network.antennas) > 1 or len(found[0]) < 2:
        return None
    beacons = np.array(found)
    grams = np.array([each.observation.gram for each in heard]).conj()
    matched = np.array([each.observation.correlation for each in heard])
    normal = beacons.conj().swapaxes(1, 2) @ beacons * grams
    normal += _MISFIT * np.einsum("rii->ri", normal).mean() * np.eye(network.users)
    scales = np.linalg.solve(normal, np.sum(beacons.conj() * matched, axis=1)[..., np.newaxis])
    return beacons * scales.swapaxes(1, 2)
