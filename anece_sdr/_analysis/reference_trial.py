"""Scoring the users and Eve by the reference, where no simulator knows the truth."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._attacker.attack_score import PhaseScore, hidden_part, phases_found, score_estimates
from .._attacker.listening import Overheard
from .._attacker.unaided import from_beacons, unaided_channels
from .._audit import AttackScore
from .._audit.seen_room import SeenRoom, see_room
from .._pilots import Network
from .._receiver import Estimate
from .._schedule import Plan
from .._types import ComplexArray, FloatArray
from .._waveform import PilotSet
from .figures import ReferenceFigures, ReferenceScore
from .scoring import mean_and_error
from .sounding import Sounded

_BY_CHANCE = 4.0  # two standard deviations, squared
_MOST_VALUES = 1 << 24  # in the probes' covariances; later rounds are not attacked

Scored = list[tuple[ComplexArray, Sounded]]  # for each round, an estimate and the reference


@dataclass(frozen=True)
class MeasuredEve:
    """`channels` is (rounds, her antennas, all antennas): what she estimated."""

    channels: ComplexArray
    attacks: list[AttackScore]
    room: SeenRoom


class ReferenceTrial:
    """Errors are relative to each link's mean gain, as the reference measured it over the run."""

    def __init__(self, pilots: PilotSet, plan: Plan) -> None:
        self._pilots, self._plan = pilots, plan
        self._users: list[Scored] = [[] for _ in pilots.network.names]
        self._eve: dict[int, tuple[Overheard, Sounded]] = {}

    def add_user(self, user: int, estimate: Estimate, sounded: Sounded) -> None:
        self._users[user].append((estimate.channel, sounded))

    def add_eve(self, number: int, heard: Overheard, sounded: Sounded) -> None:
        if len(self._eve) * len(sounded.channel) ** 2 < _MOST_VALUES:
            self._eve[number] = heard, sounded

    def conclude(self) -> tuple[ReferenceFigures, MeasuredEve | None]:
        network, eve = self._pilots.network, self._attack() if self._eve else None
        hers = (
            list(zip(eve.channels, (each for _, each in self._eve.values()), strict=True))
            if eve
            else []
        )
        scores = [
            ReferenceScore(
                name, len(own), *user_error(network, k, own), *eve_error(network, k, hers)
            )
            for k, (name, own) in enumerate(zip(network.names, self._users, strict=True))
        ]
        antennas = eve.channels.shape[1] if eve else 0
        return ReferenceFigures(scores, len(hers), antennas, eve.room if eve else None), eve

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
        return MeasuredEve(guessed, attacks + phases.conclude(), room)


def user_error(network: Network, user: int, rounds: Scored) -> tuple[float, float, float]:
    """The whitened MSE, its standard error, and the reference's own error, which is taken off."""
    inverse, own, others = np.linalg.inv(network.root), network.rows(user), network.other_rows(user)
    links = np.repeat(np.arange(network.users), network.antennas)[others]
    return _error(rounds, inverse[own, own], inverse[np.ix_(others, others)], links)


def eve_error(network: Network, user: int, rounds: Scored) -> tuple[float, float, float]:
    """The same for her channel from one user, given her whole channels."""
    if not rounds:
        return math.nan, math.nan, math.nan
    inverse, true = np.linalg.inv(network.root), np.array([each.channel for _, each in rounds])
    # Where her gains from the users differ from the stated ratio only as chance would have it,
    # all of her channels together give a better mean than one user's do.
    owners = np.repeat(np.arange(network.users), network.antennas)
    powers = np.mean(np.abs(true @ inverse.T) ** 2, axis=(0, 1)) / network.eve_gain[owners]
    own, draws = powers[owners == user].mean(), true[..., owners == user].size
    surprise = math.log(own / powers.mean()) ** 2 * draws / (1 - np.mean(owners == user))
    pooled = (own / powers.mean()) ** min(_BY_CHANCE / (surprise or 1.0), 1.0)
    rows = inverse[network.rows(user)]
    mse, spread, doubt = _error(rounds, np.eye(true.shape[1]) + 0j, rows, np.zeros(len(rows)))
    return mse * pooled, spread * pooled, doubt * pooled


def _error(
    rounds: Scored, left: ComplexArray, right: ComplexArray, links: np.ndarray
) -> tuple[float, float, float]:
    """`left` and `right` whiten a channel, and `links` says whose each column then is."""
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
