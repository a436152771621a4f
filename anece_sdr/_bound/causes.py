"""Splitting a leak among its causes."""

import math
from collections.abc import Iterator
from dataclasses import replace

from .._types import ComplexArray
from .._waveform import Faults, PilotSet, Placement
from .emission import Cause, Emission
from .known_signals import (
    emitted_gram,
    fault_grams,
    hidden_directions,
    ideal_gram,
    strayed,
)
from .one_subband import on_worst_subband
from .secret_noise import secret_noise

_FAULTS = {
    Cause.DISTORTION: "distortion",
    Cause.IMAGE: "image",
    Cause.LEAKAGE: "leakage",
}


def leak_by_cause(pilots: PilotSet, emission: Emission, antennas: int) -> dict[Cause, float]:
    """The nats that each cause would give away alone."""
    ideal, hidden = ideal_gram(pilots), hidden_directions(pilots)
    if not hidden.size:
        return {}
    leaks = {cause: antennas * nats for cause, nats in secret_noise(pilots, emission).items()}
    pilots, emission = on_worst_subband(pilots, emission)
    grams: list[tuple[Cause, ComplexArray, ComplexArray]]
    grams = [(cause, ideal + gram, hidden) for cause, gram in fault_grams(pilots, emission).items()]
    for cause, alone in _each_alone(emission, pilots.burst_samples):
        grams.append((cause, *emitted_gram(pilots, alone)))
    for cause, *known in grams:
        leaks[cause] = leaks.get(cause, 0.0) + math.log1p(strayed(*known))
    return leaks


def _each_alone(emission: Emission, length: int) -> Iterator[tuple[Cause, Emission]]:
    placements, leader = emission.placements, emission.placements[0]
    clean = Emission([leader] * len(placements), emission.level)

    def centred(placement: Placement, centre: float) -> Placement:
        return replace(placement, start=placement.start + centre - placement.centre(length))

    late = [centred(leader, each.centre(length)) for each in placements]
    off_tune = [centred(each, leader.centre(length)) for each in placements]
    if any(each != leader for each in placements):
        yield Cause.SKEW, replace(clean, placements=late)
        yield Cause.CARRIER_OFFSET, replace(clean, placements=off_tune)
    if emission.preamble_samples:
        yield Cause.PREAMBLE, replace(clean, preamble_samples=emission.preamble_samples)
    if emission.start_variance is not None:
        yield (
            Cause.LOCK_DOUBT,
            replace(
                clean,
                start_variance=emission.start_variance,
                frequency_variance=emission.frequency_variance,
            ),
        )
    if not emission.is_distorted:
        return
    on_air = replace(clean, oscillators=emission.oscillators, dwell_samples=emission.dwell_samples)
    faults = emission.faults
    clear = Faults(0 * faults.image, 0 * faults.leakage, 0 * faults.distortion)
    for cause, name in _FAULTS.items():
        if (fault := getattr(faults, name)).any():
            yield cause, replace(on_air, faults=replace(clear, **{name: fault}))
