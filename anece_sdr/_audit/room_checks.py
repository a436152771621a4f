"""Whether a run's own channels contradict the room that its audit assumes.

Only their powers are used, since separate radios share no phase. They can refute a room and never
prove it: the users' link looks fresh even where one user's channel to Eve has not changed.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc

from .._types import ComplexArray, FloatArray

FALSE_ALARM = 3e-5  # for each test, in the room that was stated
_DEVIATIONS = 4.0  # of a normal variable, for the same
_LAGS = (1, 2, 3)
_HARMLESS = 0.03  # a correlation of powers that the lock carrier or a wait may leave
STATIC = 0.97
_EARLIER = "With an earlier Eve: "


@dataclass(frozen=True)
class Doubt:
    """A reason not to call a run protected, and the share of a channel that it gives away."""

    text: str
    share: float = 0.0

    def of_earlier_eve(self) -> "Doubt":
        return Doubt(_EARLIER + self.text.removeprefix(_EARLIER), self.share)


def distinct(doubts: Iterable[Doubt]) -> list[Doubt]:
    """Each once, at its largest share. What is found again is no longer only an earlier Eve's."""
    kept: dict[str, Doubt] = {}
    for each in doubts:
        seen = kept.get(finding := each.text.removeprefix(_EARLIER), each)
        kept[finding] = Doubt(min(seen.text, each.text, key=len), max(seen.share, each.share))
    return list(kept.values())


def contradictions(link: str, powers: FloatArray, lock_powers: FloatArray | None) -> list[Doubt]:
    """What is unlike independent Rayleigh fading in (bursts,) powers of one channel entry.

    Args:
        lock_powers: the same link's in each round, on the lock carrier.
    """
    if len(powers) < 3 or not (powers > 0).all():
        return []
    if share := steady_share(powers):
        found = (
            'hardly changes between rounds. Move the radios, or state motion = "still"'
            if share > STATIC
            else f"has {share:.0%} of its power in a steady part, such as a line of sight. Block "
            f"it, or state line_of_sight_db = {10 * math.log10(share / (1 - share)):.0f}"
        )
        return [Doubt(f"Unlike the assumed room, {link} {found} under [room].", share)]
    doubts = []
    if share := max(_likeness(powers[lag:], powers[:-lag]) for lag in _LAGS):
        found = f"is correlated between rounds, by {share:.2f} in power"
        advice = "Move the radios further, or wait longer"
        doubts.append(Doubt(f"Unlike the assumed room, {link} {found}. {advice}.", share))
    if lock_powers is not None and (share := _likeness(powers, lock_powers)):
        found = f"is correlated with that on the lock carrier, by {share:.2f} in power"
        advice = "State a shorter delay_spread_s under [room], and move the lock carrier away"
        doubts.append(Doubt(f"Unlike the assumed room, {link} {found}. {advice}.", share))
    return doubts


def alike_subbands(link: str, powers: FloatArray, expected: FloatArray | None) -> list[Doubt]:
    """Whether (bursts, sub-bands, ...) powers are more alike across the comb than the room says.

    Args:
        expected: (sub-bands,), the room's squared correlation between the first and each.
    """
    if expected is None or len(powers) < 3:
        return []
    powers = powers / np.maximum(powers.mean(axis=0), 1e-300)  # each radio's passband droops
    for apart in range(1, len(expected)):
        lower, higher = powers[:, :-apart], powers[:, apart:]
        share, doubt = likeness(lower, higher)[0], _DEVIATIONS / math.sqrt(lower.size)
        if share > expected[apart] + _HARMLESS + doubt:
            found = f"is correlated by {share:.2f} in power between sub-bands {apart} apart"
            advice = "State a shorter delay_spread_s under [room], or use another spacing"
            return [Doubt(f"Unlike the assumed room, {link} {found}. {advice}.", share)]
    return []


def steady_share(powers: FloatArray) -> float:
    """Of the power, where (bursts, ...) powers are more alike than Rayleigh fading's; else 0."""
    count, entries = len(powers), powers[0].size
    if count < 3 or not (powers > 0).all():
        return 0.0
    # Bartlett's test.
    spread = np.sum(np.log(powers.mean(axis=0)) - np.log(powers).mean(axis=0))
    statistic = 2 * count * max(spread, 0) / (1 + (count + 1) / (6 * count))
    if gammainc(entries * (count - 1) / 2, statistic / 2) >= FALSE_ALARM:
        return 0.0
    # With a steady share L, the mean of the squared power is 2 − L².
    return math.sqrt(np.clip(2 - np.mean((powers / powers.mean(axis=0)) ** 2), 0.01, 1 - 1e-6))


def one_sided_share(channels: ComplexArray) -> float:
    """Of the power, where (bursts, antennas) channels favour a direction beyond chance; else 0."""
    bursts, antennas = channels.shape
    if antennas < 2:
        return 0.0
    unit = channels / np.maximum(np.linalg.norm(channels, axis=0), 1e-150)
    correlation = unit.conj().T @ unit
    top, pairs = np.linalg.eigvalsh(correlation)[-1], antennas * (antennas - 1) / 2
    # A Gaussian matrix's norm exceeds √rows + √columns by t with a chance under exp(−t²).
    edge = math.sqrt(bursts) + math.sqrt(antennas) + math.sqrt(-math.log(FALSE_ALARM))
    # That is blind with few antennas, where the likest two show more.
    likest = min(np.abs(np.triu(correlation, 1)).max() ** 2, 1.0)
    is_real = top * bursts > edge**2 or pairs * (1 - likest) ** (bursts - 1) < FALSE_ALARM
    return min(float(top - 1) / (antennas - 1), 1 - 1e-6) if is_real else 0.0


def directions(link: str, channels: ComplexArray) -> list[Doubt]:
    found = "comes from one side. An array can then steer at each user, and no verdict holds"
    return [Doubt(f"Unlike the assumed room, {link} {found}.")] if one_sided_share(channels) else []


def kinship(links: str, first: ComplexArray, second: ComplexArray) -> list[Doubt]:
    """Whether two users' channels to Eve, of one shape, predict each other."""
    energy = np.vdot(first, first).real * np.vdot(second, second).real
    share = min(abs(np.vdot(first, second)) ** 2 / (energy or 1.0), 1 - 1e-6)
    # Of independent Gaussian vectors, that share exceeds x with a chance of (1 − x)^(size − 1).
    if first.size < 3 or share <= _HARMLESS or (1 - share) ** (first.size - 1) >= FALSE_ALARM:
        return []
    found = f"are correlated, by {share:.2f} in power. Move the users apart"
    return [Doubt(f"Unlike the assumed room, {links} {found}.", share)]


def likeness(first: FloatArray, second: FloatArray) -> tuple[float, bool]:
    """The correlation of two sets of powers by their ranks, and whether it is beyond chance.

    For Rayleigh channels it is about the share of one that the other predicts.
    """
    if first.size < 3:
        return math.nan, False
    ranks = [each.argsort(axis=None).argsort() for each in (first, second)]
    correlation = min(float(np.corrcoef(ranks[0], ranks[1])[0, 1]), 1 - 1e-6)
    return correlation, correlation > _HARMLESS + _DEVIATIONS / math.sqrt(first.size)


def _likeness(first: FloatArray, second: FloatArray) -> float:
    correlation, is_sure = likeness(first, second)
    return correlation if is_sure else 0.0
