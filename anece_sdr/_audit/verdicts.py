"""The verdicts, and an audit's result in words."""

import math
from typing import Any

from .burst_leak import MOST_LEARNED

EXPOSED_SHARE = 0.5  # of the hidden part
VERDICTS = {
    "protected": "Of each burst's hidden part, she can expect to learn 10 % at most.",
    "unverified": "Nothing seen gives her over 10 % of the hidden part, but not all was seen.",
    "weakened": "In the worst burst she may learn 10 to 50 % of the hidden part of her channel.",
    "exposed": "In the worst burst she may learn over half of the hidden part, or none is hidden.",
}
# What a burst is called, and the verdict of a run in which it is the worst.
STATES = dict(zip(("protected", "unchecked", "weakened", "exposed"), VERDICTS, strict=True))


def burst_state(learned: float, is_checked: bool) -> str:
    if learned > MOST_LEARNED:
        return "exposed" if learned > EXPOSED_SHARE else "weakened"
    return "protected" if is_checked else "unchecked"


def antennas_text(count: int) -> str:
    return f"{count:,} antenna" + "s" * (count != 1)


def largest_array_text(audit: dict[str, Any]) -> str:
    """`max_eve_antennas` in words."""
    most = audit["max_eve_antennas"]
    return "any" if most is None else antennas_text(most) if most else "none"


def counts_text(audit: dict[str, Any]) -> str:
    """As in "59 of 60 protected, 1 unchecked"; "" for a single burst."""
    counts = dict(audit.get("burst_counts") or {})
    if (total := sum(counts.values())) < 2:
        return ""
    first = f"{counts.pop('protected'):,} of {total:,} protected"
    return ", ".join([first, *(f"{count:,} {state}" for state, count in counts.items() if count)])


def verdict_meaning(audit: dict[str, Any]) -> str:
    if audit["verdict"] != "weakened" or not MOST_LEARNED < audit["learned"] <= EXPOSED_SHARE:
        return VERDICTS[audit["verdict"]]
    return (
        f"In the worst burst she may learn {math.ceil(1000 * audit['learned']) / 10:g} % of the "
        "hidden part of her channel; the limit is 10 %."
    )


def verdict_line(audit: dict[str, Any]) -> str:
    counts = counts_text(audit)
    return (
        f"{audit['verdict'].upper()} for an Eve with {antennas_text(audit['eve_antennas'])}. "
        f"{f'Bursts: {counts}. ' * bool(counts)}"
        f"Largest array held off: {largest_array_text(audit)}."
    )
