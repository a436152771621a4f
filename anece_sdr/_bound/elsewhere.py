"""What Eve's channels at other frequencies and in other rounds tell her about this burst's.

Outside the sub-band that is judged, she is granted each antenna's channel apart, with its phase, as
if every signal there had been sent alone and were known to her. That makes the result hold for any
gains below the stated ones, any delays and timing errors, and her echoes in any order.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from .._config import Room
from .._schedule import Plan
from .._types import FloatArray, IntArray
from .._waveform import PilotSet
from .emission import Cause
from .soundings import Sounding, of_locks, of_repeats, of_subbands, of_survey, subband_offsets_hz

_MOST_ROUNDS = 256  # beyond these, further ones add under a tenth to what the others predict
_MOST_NODES = 48
_MOST_IN_ALL = 768  # nodes; beyond them she is given everything
_LEAST_LEFT = 1e-12
# No real room keeps a null of a correlation, so the worst is taken over nearby spreads and gaps.
_STRETCHES = np.linspace(1, 1.3, 7)
_DELAYS_IN_DOPPLER_PERIODS = np.arange(4) / 8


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
    def of(cls, pilots: PilotSet, plan: Plan | None, rounds: int) -> "Elsewhere":
        """For the worst sub-band of the worst burst, in a run of so many.

        Without a plan, only the burst is sent, in the paper's room.
        """
        room = plan.room if plan else Room()
        now, others, count = of_subbands(pilots, room, plan), tuple[Sounding, ...](), 0
        if plan:
            locks = of_locks(pilots, plan)
            others = locks + of_survey(pilots, plan)
            others += (now + of_repeats(pilots, plan)) * (rounds > 1)
            # The survey before the first round counts as one more.
            now, count = now + locks, rounds - 1 + (plan.lock is not None)
        names = {room.is_still(name): name for name in pilots.network.names}.values()
        judged_hz, gap_s = subband_offsets_hz(pilots, room), plan.round_gap_s if plan else 0.0

        def nats(now: tuple[Sounding, ...], count: int = 0) -> float:
            return max(
                _echo_nats(room, name, now, others, count, gap_s, judged_hz)
                if count and (room.is_still(name) or room.motion != "placed")
                else _echo_nats(room, name, now, (), 0, gap_s, judged_hz)
                for name in names
            )

        causes = {
            cause: nats(tuple(each for each in now if each.cause == cause))
            for cause in (Cause.BEACONS, Cause.OFFSET, Cause.SUBBANDS)
        }
        total = nats(now, count)
        rest = Cause.REPEATS if rounds > 1 else Cause.BEACONS
        if causes[Cause.SUBBANDS] and total == nats(now):
            rest = Cause.SUBBANDS
        causes[rest] = causes.get(rest, 0.0) + max(0.0, total - sum(causes.values()))
        causes[Cause.STEADY] = -math.log1p(-room.steady_share)
        return cls(math.expm1(total + causes[Cause.STEADY]), causes)


@lru_cache(maxsize=256)
def _echo_nats(
    room: Room,
    user: str,
    now: tuple[Sounding, ...],
    others: tuple[Sounding, ...],
    count: int,
    gap_s: float,
    judged_hz: tuple[float, ...],
) -> float:
    """About a user's echoes in a sub-band, from soundings in this round and in `count` others."""
    stretches = _STRETCHES if room.taps() is not None else [1.0]
    rooms = [
        replace(room, delay_spread_s=room.delay_spread_s and room.delay_spread_s * each)
        for each in stretches
    ]
    gaps_s = [gap_s]
    if room.doppler_hz and count:
        gaps_s = list(gap_s + _DELAYS_IN_DOPPLER_PERIODS / room.doppler_hz)
    return max(
        -math.log(unpredicted(each, now, others, *modes, judged_hz))
        for each in rooms
        for modes in [_modes_in_time(room, user, count, float(gap)) for gap in gaps_s]
    )


def unpredicted(
    room: Room,
    now: tuple[Sounding, ...],
    others: tuple[Sounding, ...],
    strengths: FloatArray,
    overlaps: FloatArray,
    judged_hz: tuple[float, ...] = (0.0,),
) -> float:
    """The least variance of a judged sub-band's channel, given soundings now and in other rounds.

    The room's covariance is one over time times one over frequency. So each of the other rounds'
    modes in time, of these `strengths` and squared `overlaps` with this round, is conditioned on
    alone.
    """
    now_hz, now_energy, sounding = _nodes(room, now)
    other_hz, other_energy, _ = _nodes(room, others)
    if max(len(now_hz), len(other_hz)) > _MOST_IN_ALL:
        return _LEAST_LEFT
    offsets_hz, amplitudes = np.append(judged_hz, now_hz), np.sqrt(other_energy)
    covariance = room.over_frequency(offsets_hz[:, None], offsets_hz)
    among = room.over_frequency(other_hz[:, None], other_hz) * np.outer(amplitudes, amplitudes)
    energies, directions = np.linalg.eigh(among)
    seen = room.over_frequency(offsets_hz[:, None], other_hz) * amplitudes @ directions
    weights = overlaps @ (1 / (1 + np.outer(strengths, np.maximum(energies, 0))))
    covariance = covariance - seen * weights @ seen.conj().T
    amplitudes, judged = np.sqrt(now_energy), len(judged_hz)
    heard = np.eye(len(now_hz)) + covariance[judged:, judged:] * np.outer(amplitudes, amplitudes)
    cross = covariance[judged:, :judged] * amplitudes[:, None]
    solved, inverse = np.hsplit(np.linalg.solve(heard, np.c_[cross, np.eye(len(heard))]), [judged])
    left = (covariance.diagonal()[:judged] - np.sum(cross.conj() * solved, axis=0)).real
    for k in range(judged):  # give back what the sub-band's own soundings told
        own = np.flatnonzero(np.isin(sounding, [n for n, each in enumerate(now) if k in each.own]))
        told = solved[own, k]
        left[k] += (told.conj() @ np.linalg.solve(inverse[np.ix_(own, own)], told)).real
    return float(np.clip(left.min(), _LEAST_LEFT, 1))


def _nodes(room: Room, soundings: tuple[Sounding, ...]) -> tuple[FloatArray, FloatArray, IntArray]:
    """Frequencies and energies that stand for flat spectra, and which sounding each is of.

    A loud one shows its slope too.
    """
    offsets_hz, energies = [np.zeros(0)], [np.zeros(0)]
    for each in soundings:
        count = 4 + math.ceil(16 * each.width_hz * (room.delay_spread_s or 0.0))
        count = min(count, _MOST_NODES) if each.width_hz else 1
        places, weights = np.polynomial.legendre.leggauss(count)
        offsets_hz.append(each.offset_hz + each.width_hz / 2 * places)
        energies.append(min(each.energy, 1e10) / 2 * weights)
    sounding = np.repeat(np.arange(len(soundings)), [len(each) for each in energies[1:]] or 0)
    return np.concatenate(offsets_hz), np.concatenate(energies), sounding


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
