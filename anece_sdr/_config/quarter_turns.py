"""Jumps by quarter turns in the phase between a card's antennas, as an Intel 5300 has at 2.4 GHz.

The phase between two antennas changes little from one packet to the next, whatever the packet's
own phase and timing. A room moves it by any angle; a receiver's dividers, by multiples of 90°.
"""

from collections.abc import Iterator

import numpy as np

from .._types import ComplexArray, IntArray
from .channel_files import REMOVE_TURNS, Measurements

_JUDGED_VALUES = 1 << 18
_MOST_SUBCARRIERS = 512
_LEAST_FIT = 0.6
# n jumps by random angles have a fit above √(_SURPRISE / n) with a chance below e^−_SURPRISE.
_SURPRISE = 10
_MEMORY = 0.7  # of the earlier packets, so that one bad packet does not turn all that follow
_QUARTERS = np.array([1, 1j, -1, -1j])


def with_turns_judged(found: Measurements, values: ComplexArray) -> ComplexArray:
    """Warn of such jumps in (measurement axes ..., rows, columns), or remove them if asked to."""
    link, said = values.reshape(-1, *values.shape[-2:]), len(found.account)
    for side, axis in (("rows", 1), ("columns", 2)):
        if link.shape[axis] < 2 or not link.size:
            continue
        antennas = np.moveaxis(link, axis, 0)
        strongest = antennas[np.argmax([_finite(abs(each)).sum() for each in antennas])]
        jumping = []
        for number, antenna in enumerate(antennas):
            between = _finite(antenna * strongest.conj())
            fits = ((_fit(between, each), each) for each in _layouts(values.shape[:-2]))
            fit, packets = max(fits, key=lambda each: each[0], default=(0, np.empty(0, int)))
            if fit:
                jumping.append(number)
            if fit and found.removes_turns:
                turns = _turns(between[packets].reshape(len(packets), -1))
                antenna[packets] *= _QUARTERS[-turns][:, None, None]
        if jumping and found.removes_turns:
            found.account.append(f"removed quarter turns between the antennas of its {side}")
        elif jumping:
            found.guess(
                f"the phase between the antennas of its {side} jumps by quarter turns from packet "
                "to packet. A card such as the Intel 5300 does that, and no room, so the antennas "
                f"seem less correlated than they are. To remove the turns, add :{REMOVE_TURNS} to "
                "the file's name"
            )
    if found.removes_turns and len(found.account) == said:
        found.guess("found no quarter turns between its antennas, so removed none")
    return link.reshape(values.shape)


def _finite(values: ComplexArray) -> ComplexArray:
    return np.where(np.isfinite(values), values, 0)


def _layouts(shape: tuple[int, ...]) -> Iterator[IntArray]:
    """Each way to sort the measurements into (packets, subcarriers)."""
    index = np.arange(np.prod(shape, dtype=int)).reshape(shape)
    for axis, size in enumerate(shape):
        yield np.moveaxis(index, axis, 0).reshape(size, -1)
    if len(shape) == 1:  # as in a table with a row for each packet and subcarrier
        widths = range(2, min(_MOST_SUBCARRIERS, index.size // _SURPRISE) + 1)
        yield from (index.reshape(-1, width) for width in widths if index.size % width == 0)


def _fit(between: ComplexArray, packets: IntArray) -> float:
    """Up to 1 if each jump is a multiple of 90° and changes nothing else; 0 if it may be chance."""
    packets = packets[: max(_JUDGED_VALUES // (packets.shape[1] * between.shape[1]), 8 * _SURPRISE)]
    rows = between[packets].reshape(len(packets), -1)
    sizes = np.linalg.norm(rows, axis=1)
    rows = rows[sizes > 0] / sizes[sizes > 0, None]
    steps = np.einsum("pk,pk->p", rows[1:], rows[:-1].conj())
    places = np.flatnonzero(np.abs(np.angle(steps)) > np.pi / 4)
    # The same jump at even intervals is the edge between two sweeps of a steady channel.
    if len(places) < _SURPRISE or (np.ptp(np.diff(places)) == 0 and places[1] - places[0] > 1):
        return 0
    jumps = steps[places]
    fit = float(np.mean(np.abs(jumps) * np.cos(4 * np.angle(jumps))))
    is_one_way = abs(np.mean(jumps / np.abs(jumps)).imag) > 0.8
    return fit if fit > max(_LEAST_FIT, np.sqrt(_SURPRISE / len(jumps))) and not is_one_way else 0


def _turns(between: ComplexArray) -> IntArray:
    """Each packet's quarter turns, counted from the commonest."""
    turns, expected = np.zeros(len(between), int), np.zeros_like(between[0])
    for packet, row in enumerate(between):
        if size := np.linalg.norm(row):
            turns[packet] = round(np.angle(np.vdot(expected, row)) / (np.pi / 2)) % 4
            expected = _MEMORY * expected + row * (_QUARTERS[-turns[packet]] / size)
    return (turns - np.bincount(turns).argmax()) % 4
