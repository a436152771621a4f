"""What Eve's channels at other frequencies and in other rounds tell her about this burst's.

Outside the burst, she is granted each antenna's channel apart, with its phase, as if every signal
there had been sent alone and were known to her. That makes the result hold for any gains below the
stated ones, and for her echoes in any order.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from .._config import Room
from .._schedule import Plan, Role, Schedule
from .._types import FloatArray
from .._waveform import BEACON_BANDWIDTH, PilotSet
from .emission import Cause
from .known_signals import ideal_gram, whitening
from .stated_faults import beside_the_band

_MOST_ROUNDS = 256  # beyond these, further ones add under a tenth to what the others predict
_MOST_NODES = 48
# No real room keeps a null of a correlation, so the worst is taken over nearby spreads and gaps.
_STRETCHES = np.linspace(1, 1.3, 7)
_DELAYS_IN_DOPPLER_PERIODS = np.arange(4) / 8


@dataclass(frozen=True)
class Sounding:
    """A known signal beside the carrier. Its energy is over Eve's noise, at her stated gain."""

    cause: Cause
    offset_hz: float
    width_hz: float
    energy: float


@dataclass(frozen=True)
class Elsewhere:
    """
    Attributes:
        snr: what she can predict of a channel, over what she cannot.
        causes: the nats that each would give alone.
    """

    snr: float
    causes: dict[Cause, float]

    @property
    def learned(self) -> float:
        return self.snr / (1 + self.snr)

    @classmethod
    def of(cls, pilots: PilotSet, plan: Plan, rounds: int) -> "Elsewhere":
        """For the worst burst of a run of so many."""
        room, each_round = plan.room, _soundings(pilots, plan)
        others = each_round + _survey(pilots, plan)
        if rounds > 1:
            probe = plan.probe_energy
            others += (Sounding(Cause.REPEATS, 0.0, 0.0, ideal_gram(pilots).trace().real + probe),)
        # The survey before the first round counts as one more.
        count = rounds - 1 + (plan.lock is not None)
        names = {room.is_still(name): name for name in pilots.network.names}.values()

        def nats(now: tuple[Sounding, ...], count: int = 0) -> float:
            gap_s = plan.round_gap_s
            return max(_echo_nats(room, name, now, others, count, gap_s) for name in names)

        causes = {
            cause: nats(tuple(each for each in each_round if each.cause == cause))
            for cause in (Cause.BEACONS, Cause.OFFSET)
        }
        total = nats(each_round, count)
        rest = Cause.REPEATS if rounds > 1 else Cause.BEACONS
        causes[rest] = causes.get(rest, 0.0) + max(0.0, total - sum(causes.values()))
        causes[Cause.STEADY] = -math.log1p(-room.steady_share)
        return cls(math.expm1(total + causes[Cause.STEADY]), causes)


def _eve_snr(pilots: PilotSet, plan: Plan, carrier_hz: float) -> float:
    """Of a full-scale sample. A lower carrier has less path loss."""
    gain = np.linalg.norm(whitening(pilots), 2) ** 2 * max(1, pilots.carrier_hz / carrier_hz) ** 2
    return float(plan.full_scale_snr * gain)


def _soundings(pilots: PilotSet, plan: Plan) -> tuple[Sounding, ...]:
    """What one round sends away from the carrier."""
    if (lock := plan.lock) is None:
        return ()
    rate_hz, lock_hz = pilots.sample_rate_hz, lock.carrier_hz - pilots.carrier_hz
    schedule = Schedule.of(pilots, plan)
    beside = [each for step, each in schedule.segments() if step.role is not Role.BURST]
    energy = sum(each.samples * each.power for each in beside)
    energy *= _eve_snr(pilots, plan, lock.carrier_hz)
    soundings = [Sounding(Cause.BEACONS, lock_hz, BEACON_BANDWIDTH * rate_hz, energy)]
    if plan.oscillators.offset_hz:
        # Each carrier's oscillators lie on the far side from the other, and the image twice as far.
        offset_hz = -math.copysign(plan.oscillators.offset_hz, lock_hz)
        dwell = schedule[Role.BURST].samples + 2 * plan.bench.lead_time_s * rate_hz
        leakage, image = beside_the_band(plan)
        leaked = leakage**2 * dwell * _eve_snr(pilots, plan, pilots.carrier_hz)
        soundings += [
            Sounding(Cause.OFFSET, offset_hz, 0.0, leaked),
            Sounding(Cause.OFFSET, 2 * offset_hz, 0.0, image**2 * ideal_gram(pilots).trace().real),
            Sounding(Cause.BEACONS, lock_hz - offset_hz, 0.0, leaked),
        ]
    return tuple(soundings) + _calibration(pilots, plan) * plan.oscillators.recalibrate


def _calibration(pilots: PilotSet, plan: Plan) -> tuple[Sounding, ...]:
    """A transceiver's tone, which no attenuation is known to weaken."""
    tone = Sounding(
        Cause.BEACONS, plan.oscillators.calibration_hz - pilots.carrier_hz, 0.0, math.inf
    )
    return (tone,) * bool(plan.oscillators.calibration_hz)


def _survey(pilots: PilotSet, plan: Plan) -> tuple[Sounding, ...]:
    """The tones with which the radios measured their faults, taken as a second at full scale."""
    rate_hz = pilots.sample_rate_hz
    return _calibration(pilots, plan) + tuple(
        Sounding(
            Cause.BEACONS, hz - pilots.carrier_hz, rate_hz / 4, rate_hz * _eve_snr(pilots, plan, hz)
        )
        for hz in (plan.survey.measured.carriers_hz if plan.survey.measured else ())
    )


@lru_cache(maxsize=256)
def _echo_nats(
    room: Room,
    user: str,
    now: tuple[Sounding, ...],
    others: tuple[Sounding, ...],
    count: int,
    gap_s: float,
) -> float:
    """About a user's echoes on the carrier, from soundings in this round and in `count` others."""
    stretches = _STRETCHES if room.taps() is not None else [1.0]
    spreads = [room.delay_spread_s and room.delay_spread_s * each for each in stretches]
    gaps_s = gap_s + _DELAYS_IN_DOPPLER_PERIODS / room.doppler_hz if room.doppler_hz else [gap_s]
    return max(
        -math.log(unpredicted(replace(room, delay_spread_s=spread), now, others, *modes))
        for spread in spreads
        for modes in [_modes_in_time(room, user, count, float(each)) for each in gaps_s]
    )


def unpredicted(
    room: Room,
    now: tuple[Sounding, ...],
    others: tuple[Sounding, ...],
    strengths: FloatArray,
    overlaps: FloatArray,
) -> float:
    """The variance of a channel on the carrier, given soundings now and in other rounds.

    The room's covariance is one over time times one over frequency. So each of the other rounds'
    modes in time, of these `strengths` and squared `overlaps` with this round, is conditioned on
    alone.
    """
    (now_hz, now_energy), (other_hz, other_energy) = _nodes(room, now), _nodes(room, others)
    offsets_hz, amplitudes = np.append(0.0, now_hz), np.sqrt(other_energy)
    covariance = room.over_frequency(offsets_hz[:, None], offsets_hz)
    among = room.over_frequency(other_hz[:, None], other_hz) * np.outer(amplitudes, amplitudes)
    energies, directions = np.linalg.eigh(among)
    seen = room.over_frequency(offsets_hz[:, None], other_hz) * amplitudes @ directions
    weights = overlaps @ (1 / (1 + np.outer(strengths, np.maximum(energies, 0))))
    covariance = covariance - seen * weights @ seen.conj().T
    amplitudes = np.sqrt(now_energy)
    heard = np.eye(len(now_hz)) + covariance[1:, 1:] * np.outer(amplitudes, amplitudes)
    cross = covariance[1:, 0] * amplitudes
    left = (covariance[0, 0] - cross.conj() @ np.linalg.solve(heard, cross)).real
    return float(np.clip(left, 1e-12, 1))


def _nodes(room: Room, soundings: tuple[Sounding, ...]) -> tuple[FloatArray, FloatArray]:
    """Frequencies and energies that stand for flat spectra. A loud one shows its slope too."""
    offsets_hz, energies = [np.zeros(0)], [np.zeros(0)]
    for each in soundings:
        count = 4 + math.ceil(16 * each.width_hz * (room.delay_spread_s or 0.0))
        count = min(count, _MOST_NODES) if each.width_hz else 1
        places, weights = np.polynomial.legendre.leggauss(count)
        offsets_hz.append(each.offset_hz + each.width_hz / 2 * places)
        energies.append(min(each.energy, 1e10) / 2 * weights)
    return np.concatenate(offsets_hz), np.concatenate(energies)


@lru_cache(maxsize=32)
def _modes_in_time(
    room: Room, user: str, count: int, gap_s: float
) -> tuple[FloatArray, FloatArray]:
    """Of `count` rounds around one: see `unpredicted`."""
    if room.is_still(user) or room.motion == "placed":
        rounds = np.array([float(count * room.is_still(user))])
        return rounds, rounds
    count = min(count, _MOST_ROUNDS)
    numbers = np.arange(count + 1.0)
    covariance = room.over_rounds(user, np.roll(numbers, -(count // 2)), gap_s)
    strengths, modes = np.linalg.eigh(covariance[1:, 1:])
    return np.maximum(strengths, 0), (covariance[0, 1:] @ modes) ** 2
