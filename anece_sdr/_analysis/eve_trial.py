"""A simulated Eve's attack on a whole run, scored against the truth."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from .._attacker.attack_score import PhaseScore, hidden_part, phases_found, score_estimates
from .._attacker.evidence import Briefing
from .._attacker.likelihood import likely_channels
from .._attacker.listening import Overheard
from .._audit import AttackScore, Doubt, contradictions
from .._audit.room_checks import alike_subbands, directions, kinship
from .._schedule import Plan
from .._simulator import BurstTruth
from .._types import ComplexArray, FloatArray
from .._waveform import PilotSet
from .scoring import eve_squared_errors, timing_turns, true_channel, true_eve_gains

_MOST_VALUES = 1 << 24  # in the probes' covariances; later rounds are not attacked
_MOST_PROBED = 2048  # sub-bands of all rounds, where several are sent at once


@dataclass(frozen=True)
class EveScore:
    """`errors` are (rounds, users): her squared error for each whitened entry."""

    antennas: int
    errors: FloatArray
    attacks: list[AttackScore]


class EveTrial:
    """The attacker gets her capture and the radios' offsets. The channels only score her."""

    def __init__(self, pilots: PilotSet, plan: Plan) -> None:
        self._pilots, self._plan = pilots, plan
        self._heard: list[Overheard] = []
        self._briefings: list[Briefing] = []
        self._channels: list[ComplexArray] = []
        self._phases = PhaseScore()
        self._from_firsts: dict[int, ComplexArray] = {}  # each user's first antenna, by round
        self._unit, self._gains = 1.0, pilots.network.eve_gain

    def add(self, number: int, overheard: Overheard | None, truth: BurstTruth) -> None:
        pilots, network = self._pilots, self._pilots.network
        firsts = np.cumsum([0, *network.antennas[:-1]])
        unturned = np.exp(-2j * np.pi * truth.phase)  # without the users' oscillators
        from_firsts = truth.channel[..., network.total_antennas :, firsts] * unturned
        self._from_firsts[number] = from_firsts.reshape(-1, *from_firsts.shape[-2:])
        if overheard is None:
            return
        channel = true_channel(truth, pilots, network.users, overheard.arrivals)
        probed = len(self._heard) * pilots.basis.subbands * bool(overheard.probe)
        is_full = probed * channel.shape[-2] ** 2 >= _MOST_VALUES
        is_full |= channel.ndim > 2 and probed >= _MOST_PROBED
        if is_full or channel.shape != overheard.observation.correlation.shape:
            return
        self._heard.append(overheard)
        self._briefings.append(self._briefing(number, overheard, truth))
        self._channels.append(channel)
        self._unit = truth.unit[-1]
        self._gains = true_eve_gains(truth, network)
        if overheard.guess:
            self._phases.add(phases_found(pilots, overheard.guess, channel))

    def conclude(self) -> EveScore | None:
        """None if she heard no burst."""
        if not self._heard:
            return None
        pilots, channels = self._pilots, np.array(self._channels)

        def scored(guessed: ComplexArray) -> tuple[ComplexArray, FloatArray]:
            missed = (guessed - channels).reshape(len(channels), -1, channels.shape[-1])
            return guessed, eve_squared_errors(pilots.network, missed, self._gains)

        # Where nothing shows which user is the later one, she is scored after trying each order.
        guesses = likely_channels(pilots, self._plan, self._heard, self._briefings)
        guessed, errors = min((scored(e / self._unit) for e in guesses), key=lambda e: e[1].mean())
        parts = [hidden_part(pilots, each, self._gains) for each in (guessed, channels)]
        attacks = [score_estimates(*parts), *self._phases.conclude()] if parts[0].size else []
        return EveScore(channels.shape[-2], errors, attacks)

    def doubts(self, expected: FloatArray | None) -> list[Doubt]:
        """Measured channels, or those of [simulator], need not be those of the assumed room.

        Args:
            expected: as in `alike_subbands`, or None not to test that.
        """
        known, hops = self._from_firsts, self._pilots.hops
        whole = [range(first, first + hops) for first in known if first % hops == 0]
        combs = [
            np.concatenate([known[n] for n in each]) for each in whole if known.keys() >= {*each}
        ]
        if not combs:
            return []
        by_user = zip(self._pilots.network.names, np.moveaxis(np.array(combs), -1, 0), strict=True)
        doubts, channels = [], dict(by_user)
        for name, comb in channels.items():
            link, own = f"Eve's simulated channel from {name}", comb[:, 0]
            doubts += contradictions(link, np.abs(own[:, 0]) ** 2, None) or directions(link, own)
            doubts += alike_subbands(link, np.abs(comb) ** 2, expected)
        for one, other in () if doubts else combinations(channels, 2):
            links = f"Eve's simulated channels from {one} and {other}"
            doubts += kinship(links, channels[one][:, 0], channels[other][:, 0])
        return doubts

    def _briefing(self, number: int, overheard: Overheard, truth: BurstTruth) -> Briefing:
        users = self._pilots.network.users
        turns, of_subbands = (
            timing_turns(truth, each, users, overheard.arrivals)
            for each in (self._pilots.one_subband, self._pilots)
        )
        of_subbands = of_subbands / turns
        turns *= np.exp(2j * np.pi * (truth.phase - truth.eve_phase))
        beacon_turns = np.zeros(users, complex)
        if (beacons := overheard.beacons) is not None:
            centres, phases = truth.beacons.T
            cycles = phases + beacons.frequencies * (beacons.centres - centres)
            beacon_turns = np.exp(2j * np.pi * cycles) * (centres > 0)
        leakage = truth.faults.idle[:, 0] + truth.rx_leakage
        return Briefing(number, turns, beacon_turns, leakage, of_subbands)
