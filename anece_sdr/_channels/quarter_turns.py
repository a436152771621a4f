"""Jumps by quarter turns in the phase between a card's antennas, as an Intel 5300 has at 2.4 GHz.

The phase between two antennas changes little from one packet to the next, whatever the packet's
own phase and timing. A room moves it by any angle; a receiver's dividers, by multiples of 90°.
"""

import numpy as np

from .._types import ComplexArray, IntArray
from .channel_files import REMOVE_TURNS, Measurements

_JUDGED_VALUES = 1 << 18
_MOST_SUBCARRIERS = 512
_LEAST_FIT, _ALIKE = 0.6, 0.8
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
        is_jumping = False
        for antenna in antennas:
            between = _finite(antenna * strongest.conj())
            if (packets := _turning_packets(between, values.shape[:-2])) is None:
                continue
            is_jumping = True
            if found.choice.removes_turns:
                turns = _turns(between[packets].reshape(len(packets), -1))
                antenna[packets] *= _QUARTERS[-turns][:, None, None]
        if is_jumping and found.choice.removes_turns:
            found.account.append(f"removed quarter turns between the antennas of its {side}")
        elif is_jumping:
            found.guess(
                f"the phase between the antennas of its {side} jumps by quarter turns from packet "
                "to packet. A card such as the Intel 5300 does that, and no room, so the antennas "
                f"seem less correlated than they are. To remove the turns, add :{REMOVE_TURNS} to "
                "the file's name"
            )
    if found.choice.removes_turns and len(found.account) == said:
        found.guess("found no quarter turns between its antennas, so removed none")
    return link.reshape(values.shape)


def _finite(values: ComplexArray) -> ComplexArray:
    return np.where(np.isfinite(values), values, 0)


def _turning_packets(between: ComplexArray, shape: tuple[int, ...]) -> IntArray | None:
    """The measurements as (packets, subcarriers), if so sorted they show quarter turns."""
    index = np.arange(len(between)).reshape(shape)
    layouts = [np.moveaxis(index, axis, 0).reshape(size, -1) for axis, size in enumerate(shape)]
    if len(shape) == 1:  # as in a table with a row for each packet and subcarrier
        widths = range(2, min(_MOST_SUBCARRIERS, index.size // 3) + 1)
        layouts += [index.reshape(-1, width) for width in widths if index.size % width == 0]
    steps = [_steps(between, packets) for packets in layouts]
    # Sweeps that repeat have no turns, however the phase jumps within each.
    if any(len(each) and (each.real > _ALIKE).all() for each in steps[len(shape) :]):
        return None
    fits = list(map(_fit, steps))
    return layouts[np.argmax(fits)] if any(fits) else None


def _steps(between: ComplexArray, packets: IntArray) -> ComplexArray:
    """Each packet's correlation with the one before."""
    packets = packets[: max(_JUDGED_VALUES // (packets.shape[1] * between.shape[1]), 8 * _SURPRISE)]
    rows = between[packets].reshape(len(packets), -1)
    sizes = np.linalg.norm(rows, axis=1)
    rows = rows[sizes > 0] / sizes[sizes > 0, None]
    return np.einsum("pk,pk->p", rows[1:], rows[:-1].conj())


def _fit(steps: ComplexArray) -> float:
    """Up to 1 if each jump is a multiple of 90° and changes nothing else; 0 if it may be chance."""
    jumps = steps[np.abs(np.angle(steps)) > np.pi / 4]
    if len(jumps) < _SURPRISE or abs(np.mean(np.sin(np.angle(jumps)))) > _ALIKE:  # all one way
        return 0
    fit = float(np.mean(np.abs(jumps) * np.cos(4 * np.angle(jumps))))
    return fit if fit > max(_LEAST_FIT, np.sqrt(_SURPRISE / len(jumps))) else 0


def _turns(between: ComplexArray) -> IntArray:
    """Each packet's quarter turns, counted from the commonest."""
    turns, expected = np.zeros(len(between), int), np.zeros_like(between[0])
    for packet, row in enumerate(between):
        if size := np.linalg.norm(row):
            turns[packet] = round(np.angle(np.vdot(expected, row)) / (np.pi / 2)) % 4
            expected = _MEMORY * expected + row * (_QUARTERS[-turns[packet]] / size)
    return (turns - np.bincount(turns).argmax()) % 4
