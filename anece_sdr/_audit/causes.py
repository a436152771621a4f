"""Splitting a leak among its causes, and what to do about each on this bench."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._rounds import Plan
from .._types import ComplexArray
from .._waveform import Placement
from .burst_leak import Leak, Tally
from .emission import Emission
from .known_signals import emitted_gram, fault_grams, ideal_gram

REPEATS, UNMEASURED = "repeated bursts", "unmeasured bursts"
_FAINTER = "Lower energy_db, or leave probe_samples to the planner."
_REMEDIES = {
    "start skew": "Lengthen the burst, or share a PPS.",
    "carrier offset": "Shorten the burst, lengthen beacon_samples, or share a reference.",
    "preamble": "Set preamble_samples = 0: no user may ever send a known signal alone.",
    "amplifier distortion": (
        "Lower energy_db. On real radios, more TX gain also helps: the same energy then needs "
        "weaker samples."
    ),
    "I/Q image": "Lower energy_db, or use radios with a weaker image.",
    "oscillator leakage": "Lower energy_db or the TX gain, or shorten the time on the carrier.",
    "passband tilt": _FAINTER,
    "phase noise": "Lower energy_db, or lengthen the burst.",
    "converter rounding": "Lower the TX gain, so that the burst uses more of the converter.",
    "probe's start and stop": _FAINTER,
    "probe's band edges": _FAINTER,
    "lock uncertainty": "Lengthen beacon_samples, or shorten the burst.",
    REPEATS: "Send one burst for each coherence time, or treat the run as sounding only.",
    UNMEASURED: "The finished bursts keep their own verdict if the channel changes between bursts.",
}
_NEED_A_LOCK = (
    "start skew",
    "carrier offset",
    "lock uncertainty",
    "probe's start and stop",
    "probe's band edges",
)
_FAULTS = {
    "amplifier distortion": "distortion",
    "I/Q image": "image",
    "oscillator leakage": "leakage",
}


def remedy(cause: str, plan: Plan | None, from_probe: bool = False) -> str:
    """`plan` is None for pilots that were not sent by a run."""
    if cause in _NEED_A_LOCK and plan is None:
        return "Synchronise the radios better, as the lock of `anece run` does."
    if cause in _NEED_A_LOCK and plan is not None and not plan.correct:
        return "Turn the lock on: set lock = true under [procedure]."
    if from_probe and plan is not None and plan.probe_samples and plan.probe_bandwidth is None:
        return "Run it again: this run's probe was far louder than today's."
    if cause in ("I/Q image", "oscillator leakage") and plan is not None and plan.can_be_nulled:
        return "Remove the transmitters' faults from [bench], so that they are measured and nulled."
    return _REMEDIES[cause]


def leak_by_cause(leak: Leak, emission: Emission, antennas: int) -> Tally:
    """What each cause would give away alone."""
    pilots, ideal = leak.pilots, ideal_gram(leak.pilots)
    grams: list[tuple[str, ComplexArray]] = [
        (cause, ideal + gram) for cause, gram in fault_grams(pilots, emission).items()
    ]
    for cause, alone in _each_alone(emission, pilots.burst_samples):
        grams.append((cause, emitted_gram(pilots, alone)))
    leaks = leak.from_secret_noise(antennas)
    for cause, gram in grams:
        leaks[cause] += leak.from_known_signals(antennas, Leak.of_gram(pilots, gram).strays)
    return leaks


def _each_alone(emission: Emission, length: int) -> Iterator[tuple[str, Emission]]:
    placements, leader = emission.placements, emission.placements[0]
    clean = Emission([leader] * len(placements), emission.level)

    def centred(placement: Placement, centre: float) -> Placement:
        return replace(placement, start=placement.start + centre - placement.centre(length))

    late = [centred(leader, each.centre(length)) for each in placements]
    off_tune = [centred(each, leader.centre(length)) for each in placements]
    if any(each != leader for each in placements):
        yield "start skew", replace(clean, placements=late)
        yield "carrier offset", replace(clean, placements=off_tune)
    if emission.preamble_samples:
        yield "preamble", replace(clean, preamble_samples=emission.preamble_samples)
    if emission.start_variance is not None:
        yield (
            "lock uncertainty",
            replace(
                clean,
                start_variance=emission.start_variance,
                frequency_variance=emission.frequency_variance,
            ),
        )
    if (transmitter := emission.transmitter) is None:
        return
    on_air = replace(clean, oscillators=emission.oscillators, dwell_samples=emission.dwell_samples)
    for cause, fault in _FAULTS.items():
        if getattr(transmitter, fault).any():
            absent = np.zeros_like(transmitter.image)
            others: dict[str, Any] = {each: absent for each in _FAULTS.values() if each != fault}
            yield cause, replace(on_air, transmitter=replace(transmitter, **others))
