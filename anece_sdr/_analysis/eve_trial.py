"""A simulated Eve's attack on a whole run, scored against the truth."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from .._attacker.attack_score import PhaseScore, hidden_part, phases_found, score_estimates
from .._attacker.likelihood import Briefing, likeliest_channels
from .._attacker.listening import Overheard
from .._audit import AttackScore, Doubt, contradictions
from .._audit.room_checks import directions, kinship
from .._schedule import Plan
from .._simulator import BurstTruth
from .._types import ComplexArray, FloatArray
from .._waveform import PilotSet
from .scoring import eve_squared_errors, timing_turns, true_channel, true_eve_gains

_MOST_VALUES = 1 << 24  # in the probes' covariances; later rounds are not attacked


@dataclass(frozen=True)
class EveScore:
    """`errors` are (bursts, users): her squared error for each whitened entry."""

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
        self._from_firsts: list[ComplexArray] = []  # each user's first antenna, in every round
        self._unit, self._gains = 1.0, pilots.network.eve_gain

    def add(self, number: int, overheard: Overheard | None, truth: BurstTruth) -> None:
        pilots, network = self._pilots, self._pilots.network
        firsts = np.cumsum([0, *network.antennas[:-1]])
        unturned = np.exp(-2j * np.pi * truth.phase)  # without the users' oscillators
        self._from_firsts.append(truth.channel[network.total_antennas :, firsts] * unturned)
        if overheard is None:
            return
        channel = true_channel(truth, pilots, network.users, overheard.arrivals)
        is_full = bool(overheard.probe) and len(self._heard) * len(channel) ** 2 >= _MOST_VALUES
        if is_full or len(channel) != len(overheard.observation.correlation):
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
        guessed = likeliest_channels(pilots, self._plan, self._heard, self._briefings) / self._unit
        errors = eve_squared_errors(pilots.network, guessed - channels, self._gains)
        parts = [hidden_part(pilots, each, self._gains) for each in (guessed, channels)]
        attacks = [score_estimates(*parts), *self._phases.conclude()] if parts[0].size else []
        return EveScore(channels.shape[1], errors, attacks)

    def doubts(self) -> list[Doubt]:
        """Measured channels, or those of [simulator], need not be those of the assumed room."""
        if not self._from_firsts:
            return []
        by_user = zip(
            self._pilots.network.names, np.array(self._from_firsts).T.swapaxes(1, 2), strict=True
        )
        doubts, channels = [], dict(by_user)
        for name, own in channels.items():
            link = f"Eve's simulated channel from {name}"
            doubts += contradictions(link, np.abs(own[:, 0]) ** 2, None) or directions(link, own)
        for one, other in () if doubts else combinations(channels, 2):
            links = f"Eve's simulated channels from {one} and {other}"
            doubts += kinship(links, channels[one], channels[other])
        return doubts

    def _briefing(self, number: int, overheard: Overheard, truth: BurstTruth) -> Briefing:
        users = self._pilots.network.users
        turns = timing_turns(truth, self._pilots, users, overheard.arrivals)
        turns *= np.exp(2j * np.pi * (truth.phase - truth.eve_phase))
        beacon_turns = np.zeros(users, complex)
        if (beacons := overheard.beacons) is not None:
            centres, phases = truth.beacons.T
            cycles = phases + beacons.frequencies * (beacons.centres - centres)
            beacon_turns = np.exp(2j * np.pi * cycles) * (centres > 0)
        leakage = truth.faults.idle[:, 0] + truth.rx_leakage
        return Briefing(number, turns, beacon_turns, leakage)
