"""What sub-bands that are sent at once add to the flaws of each."""

import math
from dataclasses import replace

import numpy as np

from .._waveform import PilotSet
from .emission import Emission
from .known_signals import cubed_energy


def on_worst_subband(pilots: PilotSet, emission: Emission) -> tuple[PilotSet, Emission]:
    """One sub-band, sent so that it strays at least as much as any of these does.

    The flaws of all fall between and beside them, where Eve's place turns each user's phase. So
    they count in full, as if they fell on this one at the worst phases.
    """
    basis, one, faults = pilots.basis, pilots.one_subband, emission.faults
    if basis.subbands == 1:
        return one, emission
    # A comb's distortion reaches into the next hop on each side.
    spill = cubed_energy(pilots) * min(pilots.hops, 2)
    distortion = np.abs(faults.distortion) * np.sqrt(spill / np.maximum(cubed_energy(one), 1e-300))
    leakage = np.abs(faults.idle[:, 0] if faults.has_phases else faults.leakage)
    image = np.abs(faults.image) * math.sqrt(basis.subbands)
    # A clock that runs fast moves the outermost sub-bands furthest.
    rate = emission.placements[0].rate
    edges = [
        [
            replace(each, frequency=each.frequency + offset * (each.rate - rate))
            for each in emission.placements
        ]
        for offset in basis.subband_offsets[[0, -1]].tolist()
    ]
    higher = (1 + basis.subband_offsets[-1] / pilots.carrier) ** 2
    doubt = emission.frequency_variance
    return one, replace(
        emission,
        placements=max(edges, key=lambda edge: float(np.var([each.frequency for each in edge]))),
        faults=replace(faults, image=image, leakage=leakage, distortion=distortion),
        frequency_variance=None if doubt is None else higher * doubt,
    )
