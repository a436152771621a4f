"""Scoring the users and Eve by the reference, where no simulator knows the truth."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._attacker.attack_score import PhaseScore, hidden_part, phases_found, score_estimates
from .._attacker.listening import Overheard
from .._attacker.unaided import from_beacons, unaided_channels
from .._audit import AttackScore
from .._audit.seen_room import SeenRoom, see_room
from .._receiver import Estimate
from .._schedule import Plan
from .._types import ComplexArray, FloatArray
from .._waveform import PilotSet
from .figures import ReferenceFigures, ReferenceScore
from .scoring import mean_and_error
from .sounding import Sounded

_MOST_VALUES = 1 << 24  # in the probes' covariances; later rounds are not attacked


@dataclass(frozen=True)
class MeasuredEve:
    """`channels` is (rounds, her antennas, all antennas): what she estimated in those `rounds`."""

    rounds: list[int]
    channels: ComplexArray
    attacks: list[AttackScore]
    room: SeenRoom


class ReferenceTrial:
    """Errors are relative to each link's mean gain, as the reference measured it over the run."""

    def __init__(self, pilots: PilotSet, plan: Plan) -> None:
        self._pilots, self._plan = pilots, plan
        self._users: list[list[tuple[ComplexArray, Sounded]]] = [[] for _ in pilots.network.names]
        self._eve: dict[int, tuple[Overheard, Sounded]] = {}

    def add_user(self, user: int, estimate: Estimate, sounded: Sounded) -> None:
        self._users[user].append((estimate.channel, sounded))

    def add_eve(self, number: int, heard: Overheard, sounded: Sounded) -> None:
        if len(self._eve) * len(sounded.channel) ** 2 < _MOST_VALUES:
            self._eve[number] = heard, sounded

    def conclude(self) -> tuple[ReferenceFigures, MeasuredEve | None]:
        network, eve = self._pilots.network, self._attack() if self._eve else None
        guesses, antennas = (eve.channels, eve.channels.shape[1]) if eve else ([], 0)
        inverse, scores = np.linalg.inv(network.root), []
        for user, name in enumerate(network.names):
            own, others = network.rows(user), network.other_rows(user)
            owners = np.repeat(np.arange(network.users), network.antennas)
            sides = inverse[own, own], inverse[np.ix_(others, others)]
            hers = [
                (guess[..., own], Sounded(each.channel[..., own], each.variance[..., own], 0.0))
                for guess, (_, each) in zip(guesses, self._eve.values(), strict=True)
            ]
            scores.append(
                ReferenceScore(
                    name,
                    len(self._users[user]),
                    *_score(self._users[user], *sides, owners[others]),
                    *_score(hers, np.eye(antennas) + 0j, inverse[own, own], owners[own]),
                )
            )
        return ReferenceFigures(scores, len(self._eve), antennas, eve.room if eve else None), eve

    def _attack(self) -> MeasuredEve:
        pilots, network = self._pilots, self._pilots.network
        heard, sounded = zip(*self._eve.values(), strict=True)
        true, noise = np.array([e.channel for e in sounded]), np.mean([e.noise for e in sounded])
        # Whitened, and in the units in which the scenario gives her gains.
        unit = math.sqrt(noise * self._plan.full_scale_snr) * self._plan.level
        white = true @ np.linalg.inv(network.root).T / unit
        beacons = [each.beacons.channels for each in heard if each.beacons]
        on_lock = np.array(beacons) if len(beacons) == len(heard) else None
        room = see_room(pilots, self._plan, list(self._eve), white, on_lock)
        gains = 10 ** (np.array([each.gain_db for each in room.links]) / 10)
        guessed, attacks, phases = unaided_channels(pilots, self._plan, heard), [], PhaseScore()
        if (hidden := hidden_part(pilots, true, gains)).size:
            attacks.append(score_estimates(hidden_part(pilots, guessed, gains), hidden))
            if (scaled := from_beacons(pilots, heard)) is not None:
                score = score_estimates(hidden_part(pilots, scaled, gains), hidden)
                attacks.append(replace(score, attack="beacons"))
        for each, channel in zip(heard, true, strict=True):
            if each.guess:
                phases.add(phases_found(pilots, each.guess, channel))
        return MeasuredEve(list(self._eve), guessed, attacks + phases.conclude(), room)


def _score(
    rounds: list[tuple[ComplexArray, Sounded]],
    left: ComplexArray,
    right: ComplexArray,
    links: np.ndarray,
) -> tuple[float, float, float]:
    """The whitened MSE, its standard error, and the reference's own error, which is taken off it.

    Args:
        left, right: whiten a channel's rows and its columns.
        links: which link each column belongs to.
    """
    if not rounds:
        return math.nan, math.nan, math.nan
    guessed, true = np.array([each for each, _ in rounds]), np.array([e.channel for _, e in rounds])
    doubt = np.abs(left) ** 2 @ np.array([e.variance for _, e in rounds]) @ np.abs(right.T) ** 2
    powers, errors = (np.abs(left @ each @ right.T) ** 2 for each in (true, guessed - true))
    gains: FloatArray = np.array([powers[..., links == link].mean() for link in links])
    errors, doubt, powers = ((each / gains).mean(axis=(1, 2)) for each in (errors, doubt, powers))
    # A reference that is no better than the estimate cannot show it to be any better.
    mse = max(errors.mean() - doubt.mean(), errors.mean() / 2)
    return float(mse), mean_and_error(errors - mse * powers)[1], float(doubt.mean())
