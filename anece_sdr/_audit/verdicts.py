"""The verdicts, and an audit's result in words."""

import math
from collections.abc import Iterable

from .._bound.burst_leak import MOST_LEARNED
from .audit import Audit, BurstState, Verdict

EXPOSED_SHARE = 0.5  # of the hidden part
NO_SECRET = "This run keeps no secret: its reference gives Eve her channels."
VERDICTS = {
    Verdict.PROTECTED: "Of each burst's hidden part, she can expect to learn 10 % at most.",
    Verdict.UNVERIFIED: (
        "Nothing seen gives her over 10 % of the hidden part, but not all was seen."
    ),
    Verdict.WEAKENED: (
        "In the worst burst she may learn 10 to 50 % of the hidden part of her channel."
    ),
    Verdict.EXPOSED: (
        "In the worst burst she may learn over half of the hidden part, or none is hidden."
    ),
}


def burst_state(learned: float, is_checked: bool) -> BurstState:
    if learned > MOST_LEARNED:
        return BurstState.EXPOSED if learned > EXPOSED_SHARE else BurstState.WEAKENED
    return BurstState.PROTECTED if is_checked else BurstState.UNCHECKED


def verdict_of(states: Iterable[BurstState]) -> Verdict:
    """A run is as good as its worst burst."""
    ranks = [list(BurstState).index(each) for each in states]
    return list(Verdict)[max(ranks)] if ranks else Verdict.UNVERIFIED


def antennas_text(count: int) -> str:
    return f"{count:,} antenna" + "s" * (count != 1)


def counts_text(audit: Audit) -> str:
    """As in "59 of 60 protected, 1 unchecked"; "" for a single burst."""
    counts = dict(audit.burst_counts)
    if (total := sum(counts.values())) < 2:
        return ""
    first = f"{counts.pop(BurstState.PROTECTED):,} of {total:,} protected"
    return ", ".join([first, *(f"{count:,} {state}" for state, count in counts.items() if count)])


def verdict_meaning(audit: Audit) -> str:
    if audit.verdict != Verdict.WEAKENED or not MOST_LEARNED < audit.learned <= EXPOSED_SHARE:
        return VERDICTS[audit.verdict]
    return (
        f"In the worst burst she may learn {math.ceil(1000 * audit.learned) / 10:g} % of the "
        "hidden part of her channel; the limit is 10 %."
    )


def verdict_line(audit: Audit) -> str:
    antennas = audit.eve_antennas, audit.max_eve_antennas
    return verdict_text(audit.verdict, *antennas, counts_text(audit), audit.keeps_secret)


def verdict_text(
    verdict: str, eve_antennas: int, most: int | None, counts: str = "", keeps_secret: bool = True
) -> str:
    largest = "any" if most is None else antennas_text(most) if most else "none"
    line = (
        f"{verdict.upper()} for an Eve with {antennas_text(eve_antennas)}. "
        f"{f'Bursts: {counts}. ' * bool(counts)}Largest array held off: {largest}."
    )
    return line if keeps_secret else f"{line} That is before the reference. {NO_SECRET}"
