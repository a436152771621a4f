"""Splitting a leak among its causes, and what to do about each on this bench."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._schedule import Plan
from .._types import ComplexArray
from .._waveform import PilotSet, Placement
from .elsewhere import BEACONS, OFFSET, REPEATS, STEADY
from .emission import Emission
from .known_signals import (
    RX_LEAKAGE,
    emitted_gram,
    fault_grams,
    hidden_directions,
    ideal_gram,
    strayed,
)
from .secret_noise import PROBE, secret_noise

UNMEASURED, DOUBTED = "unmeasured bursts", "a doubt that the run itself raised"
_REMEDIES = {
    "start skew": "Lengthen the burst, or share a PPS.",
    "carrier offset": "Shorten the burst, lengthen beacon_samples, or share a reference.",
    "preamble": "Set preamble_samples = 0: no user may ever send a known signal alone.",
    "amplifier distortion": (
        "Lower energy_db. On real radios, more TX gain also helps: the same energy then needs "
        "weaker samples."
    ),
    "I/Q image": "Lower energy_db, or use radios with a weaker image.",
    "oscillator leakage": (
        "Put a pad on the TX port, and raise the TX gain to some 15 dB below its highest: the "
        "leakage has a floor. Then weaken the link, or keep Eve further away."
    ),
    RX_LEAKAGE: "Put an isolator or an amplifier before each RX port, or keep Eve further away.",
    "passband tilt": "Lower energy_db, or lengthen the burst.",
    "phase noise": "Lower energy_db, or lengthen the burst.",
    "converter rounding": "Use a larger pad, so that the burst uses more of the converter.",
    "lock uncertainty": "Lengthen beacon_samples, or shorten the burst.",
    "Eve's distance from each user": "Lengthen the burst, or lower energy_db.",
    "Doppler shifts": "Shorten the burst, or lower energy_db.",
    PROBE: "Lower energy_db, or reuse a calibration that Eve did not hear.",
    BEACONS: "Move the lock carrier further away, with lock_carrier_hz or more room in bands_hz.",
    OFFSET: "Use radios that can move their oscillators further from the signal.",
    STEADY: "Put something between the users and wherever Eve may stand.",
    REPEATS: "Move every radio between bursts, or send one burst alone.",
    DOUBTED: "See the notes.",
    UNMEASURED: "The finished bursts keep their own verdict if the channel changes between bursts.",
}
_NEED_A_LOCK = ("start skew", "carrier offset", "lock uncertainty")
_FAULTS = {
    "amplifier distortion": "distortion",
    "I/Q image": "image",
    "oscillator leakage": "leakage",
}


def remedy(cause: str, plan: Plan | None) -> str:
    """`plan` is None for pilots that were not sent by a run."""
    if cause in _NEED_A_LOCK and plan is None:
        return "Synchronise the radios better, as the lock of `anece run` does."
    if cause in _NEED_A_LOCK and plan is not None and not plan.correct:
        return "Turn the lock on: set lock = true under [procedure]."
    if cause == REPEATS and plan is not None and plan.room.doppler_hz and not plan.room.still_users:
        return "Wait longer between rounds: leave round_gap_s to the planner."
    can_be_nulled = plan and plan.oscillators.lit_margin_samples and not plan.survey.measured
    if cause in ("I/Q image", "oscillator leakage") and can_be_nulled:
        return "Remove the transmitters' faults from [bench], so that they are measured and nulled."
    return _REMEDIES[cause]


def leak_by_cause(pilots: PilotSet, emission: Emission, antennas: int) -> dict[str, float]:
    """The nats that each cause would give away alone."""
    ideal, hidden = ideal_gram(pilots), hidden_directions(pilots)
    if not hidden.size:
        return {}
    grams: list[tuple[str, ComplexArray, ComplexArray]]
    grams = [(cause, ideal + gram, hidden) for cause, gram in fault_grams(pilots, emission).items()]
    for cause, alone in _each_alone(emission, pilots.burst_samples):
        grams.append((cause, *emitted_gram(pilots, alone)))
    leaks = {cause: antennas * nats for cause, nats in secret_noise(pilots, emission).items()}
    for cause, *known in grams:
        leaks[cause] = leaks.get(cause, 0.0) + math.log1p(strayed(*known))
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
