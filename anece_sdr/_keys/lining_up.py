"""From two logs as people have them to two arrays of the same bursts and entries.

This is the one step that looks at both ends' readings. What it finds out about the loggers, such as
the order of their entries or the offset of their clocks, is no secret. Which bursts it leaves out
may depend on the channel, so that is charged to the key as if it had been said in public.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from .._errors import InputError
from .._types import BoolArray, ComplexArray, FloatArray, IntArray
from .comparing import (
    Slip,
    best_order,
    entry_orders,
    find_slip,
    misfits,
    some_entries,
    standard_sizes,
)
from .inputs import NUMBER, TIME, Log
from .messages import Message, runs
from .planning import FEWEST_ROWS
from .screening import MOST_SPIKED, is_heard
from .stamp_columns import counts_rows
from .stamps import interval_of, match_stamps

_MOST_LOST_BY_BOTH = 4  # in a row; a longer silence is a pause
_OTHER_UNIT = 100  # logs whose intervals differ by this factor do not count time alike


@dataclass
class LinedUp:
    """
    Attributes:
        first, second: (bursts, entries).
        told_bits: what it takes to say which bursts were left out.
        places: each burst's number among all that were sent, if any were left out.
        obstacle: why there can be no key, or "".
        notes: what was done to the logs.
    """

    first: ComplexArray
    second: ComplexArray
    told_bits: int = 0
    places: IntArray | None = None
    obstacle: str = ""
    slip: Slip | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def bursts(self) -> int:
        return min(len(self.first), len(self.second))


def out_of_step(slip: Slip) -> str:
    return (
        f"{slip}. More bursts do not help. Give `anece key` logs with each packet's sequence "
        "number or time stamp, or put a row of NaN in place of each lost packet."
    )


def line_up(first: Log, second: Log) -> LinedUp:
    ends = LinedUp(first.values, second.values)
    if first.values.shape[1] != second.values.shape[1] or ends.bursts < FEWEST_ROWS:
        return ends  # the parties will say so
    orders = entry_orders(first.burst_shape, second.burst_shape)
    if not orders:
        raise InputError(
            f"each burst of {first.name} has shape {first.burst_shape}, and each of {second.name} "
            f"{second.burst_shape}. Give both ends' entries in the same order."
        )
    if kind := _common_stamps(first, second):
        _pair_packets(ends, first, second, kind, orders[0])
    elif first.stamps or second.stamps:
        ends.notes.append("The logs have no kind of stamp in common, so they are paired by row.")
    order = orders[best_order(ends.first[: ends.bursts], ends.second[: ends.bursts], orders)]
    if (np.diff(order) < 0).any():
        ends.second = ends.second[:, order]
        ends.notes.append("The second end's matrices were transposed, to match the first's.")
    # Such as the empty subcarriers of Wi-Fi, in decibels.
    live = np.isfinite(ends.first).any(axis=0) | np.isfinite(ends.second).any(axis=0)
    if live.any():
        ends.first, ends.second = ends.first[:, live], ends.second[:, live]
    _cut_at_slip(ends)
    _leave_out_bad_bursts(ends)
    return ends


def _common_stamps(first: Log, second: Log) -> str:
    kinds = [kind for kind in (NUMBER, TIME) if kind in first.stamps and kind in second.stamps]
    if len(kinds) == 2 and all(counts_rows(log.stamps[NUMBER]) for log in (first, second)):
        return TIME
    return kinds[0] if kinds else ""


def _in_order(log: Log, kind: str) -> tuple[FloatArray, ComplexArray]:
    """Of a packet that was logged twice, the first row counts."""
    stamps, rows = np.unique(log.stamps[kind], return_index=True)
    return stamps[np.isfinite(stamps)], log.values[rows[np.isfinite(stamps)]]


def _pair_packets(ends: LinedUp, first: Log, second: Log, kind: str, order: IntArray) -> None:
    """A packet that one end lacks becomes a bad burst, so that its loss is charged too."""
    (own_stamps, own), (other_stamps, other) = _in_order(first, kind), _in_order(second, kind)
    intervals = interval_of(own_stamps), interval_of(other_stamps)
    if max(intervals) > _OTHER_UNIT * min(intervals):
        raise InputError(
            f"the {kind}s of {first.name} are {intervals[0]:.3g} apart, and those of "
            f"{second.name} {intervals[1]:.3g}. Give both in the same unit."
        )
    sizes = standard_sizes(some_entries(own)), standard_sizes(some_entries(other[:, order]))
    rows, partners = match_stamps((own_stamps, other_stamps), sizes)
    # Only a regular beat shows the packets that both ends lost.
    steps, beats = np.diff(rows) + np.diff(partners) - 1, np.diff(own_stamps[rows]) / max(intervals)
    if np.sum(np.abs(beats - np.rint(beats)) < 0.25) > 0.9 * len(beats):
        steps = np.minimum(np.maximum(np.rint(beats), 1), steps + _MOST_LOST_BY_BOTH).astype(int)
    places = np.cumsum(np.r_[0, steps])[: len(rows)]
    ends.first, ends.second = np.full((2, places.max(initial=0) + 1, own.shape[1]), np.nan + 0j)
    ends.first[places], ends.second[places] = own[rows], other[partners]
    ends.notes.append(
        f"Paired {len(rows)} packets by {kind}, of {len(first.values)} in {first.name} and "
        f"{len(second.values)} in {second.name}."
    )


def _cut_at_slip(ends: LinedUp) -> None:
    """A slip near the end costs little. Any other is worth mending, so it gives no key."""
    ends.slip = slip = find_slip(ends.first, ends.second)
    if slip is None:
        return
    if slip.burst < (1 - MOST_SPIKED) * ends.bursts:
        ends.obstacle = out_of_step(slip)
        return
    ends.first, ends.second = ends.first[: slip.burst], ends.second[: slip.burst]
    ends.told_bits += slip.burst.bit_length()
    ends.notes.append(f"Only the first {slip.burst} bursts are used, because {slip}.")


def _leave_out_bad_bursts(ends: LinedUp) -> None:
    first, second = ends.first[: ends.bursts], ends.second[: ends.bursts]
    good = is_heard(first) & is_heard(second)
    if ends.obstacle or good.sum() < FEWEST_ROWS:
        return
    spiked = misfits(first[good], second[good])
    if spiked.any():
        ends.notes.append(
            f"Left out {spiked.sum()} of {len(spiked)} bursts in which one end has a spike or a "
            "dip that the other lacks."
        )
    good[good] = ~spiked
    if not good.all():
        ends.first, ends.second = first[good], second[good]
        ends.places = np.flatnonzero(good)
        ends.told_bits += _naming_bits(good)


def _naming_bits(good: BoolArray) -> int:
    """The shorter of two codes: the lengths of the runs, or how many are bad and which choice."""
    count, bad = len(good), int(np.sum(~good))
    choices = math.lgamma(count + 1) - math.lgamma(bad + 1) - math.lgamma(count - bad + 1)
    by_choice = Message("offer", [bad]).size_bits + math.ceil(choices / math.log(2))
    return min(by_choice, Message("offer", runs(good)).size_bits)
