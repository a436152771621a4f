"""Which columns of a log number or time its packets, and their values as plain rising numbers."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._types import FloatArray, IntArray
from .inputs import NUMBER, TIME

_NAMES = {
    TIME: r"\w*(time|stamp|tsf|epoch|clock)\w*|(ts?|sec|seconds?|millis|micros|[mun]s)(_\w+)?",
    NUMBER: r"\w*seq\w*|sn|n|no|id|index|idx|counter"
    r"|(packet|pkt|frame|burst|snapshot|measurement|sample)s?_?(n|no|nr|num|number|id|idx|index)?",
}
_CLOCK = re.compile(r"(\d{1,2}):(\d\d):(\d\d(?:[.,]\d+)?) ?([ap]m)?", re.IGNORECASE)
_DAY_S = 86_400
_MOSTLY = 0.8
_FEWEST_STEPS = 16


def plain_name(name: str) -> str:
    return re.sub(r"\W+", "_", re.sub(r"^(\w+\.)+(?=[A-Za-z])", "", name)).strip("_").lower()


def named_kind(name: str) -> str:
    """NUMBER, TIME or "", by a column's heading."""
    return next((k for k, names in _NAMES.items() if re.fullmatch(names, plain_name(name))), "")


def clock_seconds(words: list[str]) -> FloatArray:
    """The time of day in each, or NaN. The date is not read, since its order is ambiguous."""

    def seconds(word: str) -> float:
        if not (found := _CLOCK.search(word)):
            return np.nan
        hours = int(found[1]) % 12 + 12 * (found[4].lower() == "pm") if found[4] else int(found[1])
        return 3600 * hours + 60 * int(found[2]) + float(found[3].replace(",", "."))

    return np.array([seconds(word) for word in words])


def _unwrapped(column: FloatArray) -> FloatArray:
    """A counter starts again at a power of two or ten, and a clock at midnight."""
    known, column = np.isfinite(column), column.copy()
    steps = np.diff(column[known])
    if steps.size and np.mean(steps >= 0) > _MOSTLY and np.nanmin(column) >= 0:
        periods = np.r_[2.0 ** np.arange(6, 65), 10.0 ** np.arange(2, 10), _DAY_S]
        period = periods[periods > np.nanmax(column)].min(initial=np.inf)
        if steps.min() < -period / 2:
            column[known] = np.unwrap(column[known], period=period)
    return column


def rises(column: NDArray[Any]) -> bool:
    """Whether it counts, as no channel does. A few packets may be repeated or out of order."""
    if len(column) < _FEWEST_STEPS or column.imag.any():
        return False
    steps = np.diff(_unwrapped(column.real.astype(float)))
    return bool(np.mean(steps > 0) > _MOSTLY and np.mean(steps < 0) < 0.05)


def counts_rows(stamps: FloatArray) -> bool:
    """Without a gap, they may be the rows' own numbers and know nothing of lost packets."""
    return bool((np.diff(np.unique(stamps)) == 1).all())


def find_stamps(columns: Mapping[str, NDArray[Any]], entry: IntArray) -> dict[str, FloatArray]:
    """The best of these columns for each kind. `entry` says whose reading each row holds."""
    found: dict[str, FloatArray] = {}
    for name in sorted(columns, key=lambda name: not named_kind(name)):
        if not named_kind(name) and not all(map(counts_rows, found.values())):
            break
        stamps = columns[name].real.astype(float)
        for each in np.unique(entry):
            stamps[entry == each] = _unwrapped(stamps[entry == each])
        steps = np.diff(np.unique(stamps[np.isfinite(stamps)]))
        packets = 0 if named_kind(name) == NUMBER else np.sum(entry == entry[0])
        if len(steps) < max(packets / 2, _FEWEST_STEPS):
            continue  # too coarse to tell packets apart
        kind = named_kind(name) or (NUMBER if np.median(steps) == 1 else TIME)
        if kind not in found or counts_rows(found[kind]):
            found[kind] = stamps
    return found
