"""The room as Eve's reference channels show it, beside the room that the audit assumed."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import gammaincc

from .._config import Room
from .._schedule import Plan
from .._types import ComplexArray, FloatArray
from .._waveform import PilotSet
from .room_checks import FALSE_ALARM, STATIC, Doubt, likeness, one_sided_share, steady_share

_MARGIN = 0.1  # by which a share must exceed the assumed one, beyond being real


@dataclass(frozen=True)
class SeenLink:
    """Eve's channel from one user. Shares are of its power, and NaN where they cannot be measured.

    Attributes:
        gain_db: over her noise, against a link between users of unit gain.
        line_of_sight: the share that stays; 0 where none stands out from chance.
        round_correlation, lock_correlation: of its powers, with those in the next round and on the
            lock carrier. That is about the share that those predict.
        correlation_error: the standard error of those two.
    """

    name: str
    gain_db: float
    gain_error_db: float
    assumed_gain_db: float
    line_of_sight: float
    assumed_line_of_sight: float
    round_correlation: float
    assumed_round_correlation: float
    lock_correlation: float
    assumed_lock_correlation: float
    correlation_error: float


@dataclass(frozen=True)
class SeenRoom:
    """`table` is the assumed [room], corrected by the `differences`, as the text of a config."""

    links: list[SeenLink]
    differences: list[Doubt]
    table: str


def see_room(
    pilots: PilotSet,
    plan: Plan,
    rounds: list[int],
    channels: ComplexArray,
    on_lock: ComplexArray | None,
) -> SeenRoom:
    """
    Args:
        channels: (rounds, her antennas, all antennas), whitened.
        on_lock: (rounds, her antennas, users), from each user's first antenna, if she heard it.
    """
    network, room = pilots.network, plan.room
    lock_hz = plan.lock.carrier_hz - pilots.carrier_hz if plan.lock else math.nan
    share = room.steady_share

    def in_power(echoes: complex) -> float:
        return (abs(share + (1 - share) * echoes) ** 2 - share**2) / (1 - share**2)

    assumed_lock = in_power(complex(room.over_frequency(np.array(lock_hz), np.zeros(()))))
    follows = np.flatnonzero(np.diff(rounds) == 1)
    firsts = (channels @ network.root.T)[..., np.cumsum([0, *network.antennas[:-1]])]
    links, found = [], _Findings(room)
    for user, name in enumerate(network.names):
        own = channels[..., network.rows(user)].reshape(len(rounds), -1)
        powers = _relative(own)
        steady = steady_share(powers) or one_sided_share(firsts[..., user])
        in_time = likeness(powers[follows], powers[follows + 1])
        across = (math.nan, False)
        if on_lock is not None and steady <= STATIC:
            across = likeness(_relative(firsts[..., user]), _relative(on_lock[..., user]))
        if steady > STATIC:  # one draw shows neither a line of sight nor other frequencies
            steady, in_time = math.nan, (1.0, True)
        draws = own.shape[1] * (1 if in_time[1] or room.is_still(name) else len(rounds))
        gain, stated = float(np.mean(np.abs(own) ** 2)), float(network.eve_gain[user])
        assumed = in_power(room.over_rounds(name, np.arange(2.0), plan.round_gap_s)[0, 1])
        links.append(
            seen := SeenLink(
                name,
                10 * math.log10(gain),
                10 * math.log10(1 + draws**-0.5),
                10 * math.log10(stated),
                steady,
                share,
                in_time[0],
                assumed,
                across[0],
                assumed_lock,
                (len(rounds) * channels.shape[1]) ** -0.5,
            )
        )
        if gammaincc(draws, draws * gain / stated) < FALSE_ALARM:
            found.louder(seen)
        if steady > share + _MARGIN:
            found.line_of_sight(seen)
        if in_time[1] and in_time[0] > assumed + _MARGIN:
            found.still(seen)
        if across[1] and across[0] > assumed_lock + _MARGIN:
            found.short_echoes(seen, lock_hz)
    for one, other in () if found.doubts else combinations(range(network.users), 2):
        shared, is_real = likeness(_relative(firsts[..., one]), _relative(firsts[..., other]))
        if is_real:
            text = f"from {network.names[one]} and {network.names[other]} are correlated"
            found.add(f"Eve's channels {text}, by {shared:.2f} in power. Move them apart", shared)
    return SeenRoom(links, found.doubts, found.table(len(rounds), len(network.names)))


def _relative(channels: ComplexArray) -> FloatArray:
    """Her antennas need not have the same gain."""
    powers = np.abs(channels) ** 2
    return powers / np.maximum(powers.mean(axis=0), 1e-300)


class _Findings:
    """Each difference in words, and what it changes in the table. The worst user decides."""

    def __init__(self, room: Room) -> None:
        self._room, self.doubts = room, list[Doubt]()
        self._steady, self._spread_s = room.steady_share, room.delay_spread_s
        self._still, self._advice = list(room.still_users), list[str]()

    def add(self, text: str, share: float = 0.0) -> None:
        self.doubts.append(Doubt(f"Unlike the assumed room, {text}.", min(share, 1 - 1e-6)))

    def louder(self, link: SeenLink) -> None:
        excess_db = link.gain_db - link.assumed_gain_db
        advice = f"Raise {link.name}'s eve_gain_db in the scenario by {math.ceil(excess_db)}"
        self.add(f"Eve hears {link.name} {excess_db:.1f} dB better than assumed. {advice}")
        self._advice.append(advice)

    def line_of_sight(self, link: SeenLink) -> None:
        share = link.line_of_sight
        found = f"has {share:.0%} of its power in a steady part, such as a line of sight"
        self.add(f"Eve's channel from {link.name} {found}", share)
        self._steady = max(self._steady, share)

    def still(self, link: SeenLink) -> None:
        share = link.round_correlation
        found = f"is correlated between rounds, by {share:.2f} in power"
        found = "hardly changes between rounds" if share > STATIC else found
        self.add(f"Eve's channel from {link.name} {found}", share)
        self._still.append(link.name)

    def short_echoes(self, link: SeenLink, lock_hz: float) -> None:
        share = link.lock_correlation
        found = f"is correlated with that on the lock carrier, by {share:.2f} in power"
        self.add(f"Eve's channel from {link.name} {found}", share)
        spread_s = math.sqrt(1 / share - 1) / (2 * math.pi * abs(lock_hz))
        self._spread_s = min(self._spread_s or math.inf, max(spread_s, 1e-10))

    def table(self, rounds: int, users: int) -> str:
        room, is_still = self._room, len(self._still) >= users
        lines = [
            f"# As assumed, except where Eve's channels in {rounds} rounds said otherwise.",
            *(f"# {each}." for each in self._advice),
            "[room]",
        ]
        if self._spread_s is not None:
            lines.append(f"delay_spread_s = {self._spread_s:.3g}")
        if room.profile != "exponential" and self._spread_s == room.delay_spread_s:
            lines.append(f'profile = "{room.profile}"')
        if self._steady:
            lines.append(
                f"line_of_sight_db = {10 * math.log10(self._steady / (1 - self._steady)):.1f}"
            )
        lines.append(f'motion = "{"still" if is_still else room.motion}"')
        if self._still and not is_still:
            lines.append("still_users = [" + ", ".join(f'"{each}"' for each in self._still) + "]")
        return "\n".join([*lines, *[f"size_m = {room.size_m:g}"] * bool(room.size_m)]) + "\n"
