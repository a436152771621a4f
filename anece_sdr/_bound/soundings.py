"""The known signals of a run that lie beside the sub-band under judgement, as Eve hears them.

Offsets are from the middle of the comb. One sub-band is a comb of one.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._config import Room
from .._schedule import Plan, Role, Schedule
from .._waveform import BEACON_BANDWIDTH, PilotSet
from .emission import Cause
from .known_signals import ideal_gram, whitening
from .stated_faults import beside_the_band


@dataclass(frozen=True)
class Sounding:
    """Its energy is over Eve's noise, at her stated gain.

    Attributes:
        own: the sub-bands whose own `Emission` counts it. She is granted it for all the others.
    """

    cause: Cause
    offset_hz: float
    width_hz: float
    energy: float
    own: range = range(0)


def subband_offsets_hz(pilots: PilotSet, room: Room) -> tuple[float, ...]:
    """In the paper's room, all that one tuning sends meets one channel."""
    at_once_hz = pilots.basis.subband_offsets * pilots.sample_rate_hz
    at_once_hz = at_once_hz * (room.delay_spread_s is not None)
    return tuple(np.add.outer(_hop_offsets_hz(pilots), at_once_hz).ravel().tolist())


def _hop_offsets_hz(pilots: PilotSet) -> list[float]:
    return [pilots.hop(number).carrier_hz - pilots.carrier_hz for number in range(pilots.hops)]


def _burst_energy(pilots: PilotSet) -> float:
    """Of all antennas together, in one sub-band."""
    return float(ideal_gram(pilots).trace().real)


def _eve_snr(pilots: PilotSet, plan: Plan, carrier_hz: float) -> float:
    """Of a full-scale sample. A lower carrier has less path loss."""
    gain = np.linalg.norm(whitening(pilots), 2) ** 2 * max(1, pilots.carrier_hz / carrier_hz) ** 2
    return float(plan.full_scale_snr * gain)


def of_subbands(pilots: PilotSet, room: Room, plan: Plan | None) -> tuple[Sounding, ...]:
    """Each sub-band's burst, and each hop's probe and oscillators."""
    if pilots.subbands == 1:
        return ()
    basis, rate_hz, energy = pilots.basis, pilots.sample_rate_hz, _burst_energy(pilots)
    width_hz = (basis.count + 2) / basis.period * rate_hz
    soundings = [
        Sounding(Cause.SUBBANDS, offset_hz, width_hz, energy, range(k, k + 1))
        for k, offset_hz in enumerate(subband_offsets_hz(pilots, room))
    ]
    for hop, offset_hz in enumerate(_hop_offsets_hz(pilots) if plan and pilots.hops > 1 else ()):
        assert plan is not None
        own = range(hop * basis.subbands, (hop + 1) * basis.subbands)
        if plan.probe:
            width_hz = plan.probe.shape(pilots).bandwidth * rate_hz
            soundings.append(Sounding(Cause.SUBBANDS, offset_hz, width_hz, plan.probe_energy, own))
        if not plan.oscillators.offset_hz:
            line_hz = offset_hz - basis.centre_frequency * rate_hz
            soundings.append(Sounding(Cause.SUBBANDS, line_hz, 0.0, math.inf, own))
    return tuple(soundings)


def of_repeats(pilots: PilotSet, plan: Plan) -> tuple[Sounding, ...]:
    """The bursts and probes of another round."""
    energy = _burst_energy(pilots) + plan.probe_energy
    offsets_hz = subband_offsets_hz(pilots, plan.room)
    return tuple(Sounding(Cause.REPEATS, each, 0.0, energy) for each in offsets_hz)


def of_locks(pilots: PilotSet, plan: Plan) -> tuple[Sounding, ...]:
    """What one round sends away from the carriers. Each hop has a lock of its own."""
    if (lock := plan.lock) is None:
        return ()
    rate_hz, lock_hz = pilots.sample_rate_hz, lock.carrier_hz - pilots.carrier_hz
    schedule = Schedule.of(pilots, plan)
    beside = [each for step, each in schedule.segments() if step.role is not Role.BURST]
    energy = pilots.hops * sum(each.samples * each.power for each in beside)
    energy *= _eve_snr(pilots, plan, lock.carrier_hz)
    soundings = [Sounding(Cause.BEACONS, lock_hz, BEACON_BANDWIDTH * rate_hz, energy)]
    dwell = schedule[Role.BURST].samples + 2 * plan.bench.lead_time_s * rate_hz
    for hop_hz in _hop_offsets_hz(pilots) if plan.oscillators.offset_hz else ():
        # Each carrier's oscillators lie on the far side from the other, and the image twice as far.
        offset_hz = -math.copysign(plan.oscillators.offset_hz, lock_hz - hop_hz)
        leakage, image = beside_the_band(plan)
        leaked = leakage**2 * dwell * _eve_snr(pilots, plan, pilots.carrier_hz)
        mirror = Sounding(Cause.OFFSET, 0.0, 0.0, image**2 * _burst_energy(pilots))
        soundings += [
            Sounding(Cause.OFFSET, hop_hz + offset_hz, 0.0, leaked),
            *(
                replace(mirror, offset_hz=hop_hz + 2 * offset_hz - each * rate_hz)
                for each in pilots.basis.subband_offsets.tolist()
            ),
            Sounding(Cause.BEACONS, lock_hz - offset_hz, 0.0, leaked),
        ]
    return tuple(soundings) + _calibration(pilots, plan) * plan.oscillators.recalibrate


def _calibration(pilots: PilotSet, plan: Plan) -> tuple[Sounding, ...]:
    """A transceiver's tone, which no attenuation is known to weaken."""
    tone = Sounding(
        Cause.BEACONS, plan.oscillators.calibration_hz - pilots.carrier_hz, 0.0, math.inf
    )
    return (tone,) * bool(plan.oscillators.calibration_hz)


def of_survey(pilots: PilotSet, plan: Plan) -> tuple[Sounding, ...]:
    """The tones with which the radios measured their faults, taken as a second at full scale."""
    rate_hz = pilots.sample_rate_hz
    return _calibration(pilots, plan) + tuple(
        Sounding(
            Cause.BEACONS, hz - pilots.carrier_hz, rate_hz / 4, rate_hz * _eve_snr(pilots, plan, hz)
        )
        for hz in (plan.survey.measured.carriers_hz if plan.survey.measured else ())
    )
