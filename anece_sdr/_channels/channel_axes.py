"""Which axes of measured channels are the antennas, and which the two parts of a number."""

from itertools import permutations

import numpy as np

from .._errors import InputError
from .._types import ComplexArray
from .channel_files import Measurements

_MOST_ANTENNAS = 64
_FEW_ANTENNAS = 8
_MANY_ANTENNAS = 16  # more than this are likelier to be subcarriers
_SIDE_WORDS = (("rx", "rows"), ("tx", "columns"))
_PARTS_WORDS = ("reim", "iq", "complex")


def antennas_last(
    found: Measurements, shape: tuple[int, int] | None, users: tuple[str, str] = ("", "")
) -> ComplexArray:
    """(measurement axes ..., rows, columns). `shape` is the antennas that a scenario expects."""
    stored = found.values.shape
    if np.iscomplexobj(found.values) and not found.values.imag.any():
        found.values = found.values.real
    if found.choice.axes is not None:
        values = _as_named(found, found.choice.axes, shape, users)
    else:
        _join_parts(found, shape)
        values = _as_likely(found) if shape is None else _as_expected(found, shape)
    if not found.is_table:
        found.account.insert(0, f"shape {stored}")
    return values


def _example(found: Measurements, sides: tuple[int, ...] = (), parts: int | None = None) -> str:
    """The text that would name the axes so."""
    rank = found.values.ndim
    words = ["reim" if axis == parts else "other" for axis in range(rank)]
    for axis, word in zip(sides or range(max(rank - 2, 0), rank), ("rx", "tx"), strict=False):
        words[axis] = word
    path, array = found.choice[:2]
    name = found.name if found.name != path.stem and " " not in found.name else ""
    text = f"{path}:{name if found.name else array or ''}:{','.join(words)}"
    return f"'{text}'" if " " in text else text


def _as_named(
    found: Measurements,
    axes: tuple[str, ...],
    shape: tuple[int, int] | None,
    users: tuple[str, str],
) -> ComplexArray:
    values, words = found.values, [word.lower() for word in axes]
    if len(words) != values.ndim:
        raise InputError(
            f"{found.where}: {len(words)} axes are named, but shape {values.shape} has "
            f"{values.ndim}. Name each, as in {_example(found)}."
        )

    def axis_of(choices: tuple[str, ...]) -> int | None:
        places = [k for k, word in enumerate(words) if word and word in choices]
        if len(places) > 1:
            raise InputError(f"{found.where}: two axes are named as {choices[0]}. Name one.")
        return places[0] if places else None

    if (parts := axis_of(_PARTS_WORDS)) is not None:
        if values.shape[parts] != 2 or np.iscomplexobj(values):
            raise InputError(f"{found.where}: axis {parts} is not a real and an imaginary part.")
        values = values.take(0, parts) + 1j * values.take(1, parts)
        del words[parts]
    sides = []
    for choices, user in zip(_SIDE_WORDS, users, strict=True):
        if (axis := axis_of((user.lower(),))) is None:
            axis = axis_of(tuple(w for w in choices if w not in map(str.lower, users)))
        if axis is None:  # a single antenna needs no axis
            values, axis = values[..., None], values.ndim
        sides.append(axis)
    values = np.moveaxis(values, sides, (-2, -1))
    # "rx" and "tx" do not say which user is which, so unequal counts may.
    is_by_user = any(user.lower() in words for user in users if user)
    if shape not in (None, values.shape[-2:]) and not is_by_user:
        values = values.swapaxes(-1, -2)
    if shape not in (None, values.shape[-2:]) or max(values.shape[-2:]) > _MOST_ANTENNAS:
        raise InputError(
            f"{found.where}: axes {','.join(axes)} of shape {found.values.shape} do not give the "
            f"users' antenna counts {shape or f'(up to {_MOST_ANTENNAS} each)'}. Call the "
            "antennas' axes rx and tx, or by their users' names."
        )
    found.account.append(f"axes {', '.join(axes)}")
    return values


def _join_parts(found: Measurements, shape: tuple[int, int] | None) -> None:
    """Real numbers with one axis of two to spare are real and imaginary parts."""
    values = found.values
    if np.iscomplexobj(values) or values.ndim < 2:
        return
    if found.is_table and shape and values.shape[1] == 2 * shape[0] * shape[1]:
        values = values.reshape(len(values), -1, 2)
    elif found.is_table and shape == (1, 1) and values.shape[1] > 1:
        raise InputError(
            f"{found.where}: these are real numbers in {values.shape[1]} columns, and a channel is "
            "complex. Head its columns re and im, or write numbers such as 0.1-0.9j."
        )
    before = values.shape[-3:-1]
    if shape is None:
        is_spare = values.ndim >= 4 and max(before) <= _FEW_ANTENNAS
    else:
        is_spare = shape == (1, 1) or (values.ndim > 3 and before in (shape, shape[::-1]))
    is_signed = (values < 0).any() and (values > 0).any()
    if values.shape[-1] != 2 or not (values is not found.values or (is_spare and is_signed)):
        return
    first, second = values[..., 0], values[..., 1]
    sizes = [np.nanmean(np.abs(part)) for part in (first, second)]
    is_one_sided = any((part >= 0).all() or (part <= 0).all() for part in (first, second))
    is_polar = is_one_sided and (second < 0).any() != (first < 0).any() and np.abs(second).max() > 3
    if len(values) >= 16 and (is_polar or not 0.02 * sizes[1] <= sizes[0] <= 50 * sizes[1]):
        raise InputError(
            f"{found.where}: these are real numbers in pairs, but look like a magnitude and a "
            "phase, or a time and a value, and not like real and imaginary parts. Give a table a "
            "heading such as magnitude,phase_deg, or save complex numbers."
        )
    what = "took each pair of real numbers as the real and imaginary part of one channel"
    if not found.is_table and 2 in values.shape[:-2]:
        other = _example(found, parts=values.shape.index(2))
        what += f". If those lie on another axis, name it, as in {other}"
    found.values = first + 1j * second
    found.guess(what)


def _as_expected(found: Measurements, shape: tuple[int, int]) -> ComplexArray:
    values = found.values
    if values.shape[-2:] == shape:
        _doubt_square(found, shape)
        return values
    if values.shape[-2:] == shape[::-1]:
        return values.swapaxes(-1, -2)
    if shape == (1, 1) and values.ndim < 3:
        return values[..., None, None]
    if found.is_table and values.ndim == 2 and values.shape[1] == shape[0] * shape[1]:
        if min(shape) > 1:
            found.guess(f"took each line as a {shape[0]} × {shape[1]} matrix, row by row")
        return values.reshape(-1, *shape)
    if 1 in shape:  # a single antenna may have no axis
        values = values[..., None]
    fits = [
        sides
        for sides in permutations(range(values.ndim), 2)
        if tuple(values.shape[k] for k in sides) == shape
        and (shape[0] != shape[1] or sides[0] < sides[1])
        and (1 not in shape or values.ndim - 1 in sides)
    ]
    if len(fits) != 1 or shape == (1, 1):
        raise InputError(
            f"{found.where}: shape {found.values.shape} does not end in the users' antenna counts "
            f"{shape}. Change the scenario's antennas, or name the axes, as in {_example(found)}."
        )
    sides = fits[0]
    real = [axis for axis in sides if axis < found.values.ndim]
    if real != [found.values.ndim - 1]:
        found.guess(f"took the antennas to be on axes {' and '.join(map(str, real))}, from 0")
    return np.moveaxis(values, sides, (-2, -1))


def _doubt_square(found: Measurements, shape: tuple[int, int]) -> None:
    if found.values.ndim > 3 and shape[0] > 1 and found.values.shape[:2] == shape:
        found.guess(
            f"took the last two axes as the antennas; {_example(found, (0, 1))} is the other way"
        )


def _as_likely(found: Measurements) -> ComplexArray:
    """With no scenario to go by: the last two axes, unless one is long and two others are short."""
    values = found.values
    short = tuple(k for k, size in enumerate(values.shape) if size <= _FEW_ANTENNAS)
    if len(short) > 2:
        short = tuple(k for k in short if values.shape[k] > 1)
    longest = max(values.shape[-2:], default=0)
    if values.ndim >= 3 and longest > _MANY_ANTENNAS and len(short) == 2:
        found.guess(
            f"{longest} is more likely subcarriers or packets than antennas, so took "
            f"{values.shape[short[0]]} and {values.shape[short[1]]} as those. If not, name the "
            f"axes, as in {_example(found)}"
        )
        return np.moveaxis(values, short, (-2, -1))
    if found.is_table and not np.iscomplexobj(values) and len(values) > _MANY_ANTENNAS:
        raise InputError(
            f"{found.where}: shape {values.shape} is of real numbers, and a correlation needs the "
            "complex channels of several antennas. Give a row for each measurement, under "
            "headings such as h11_re, h11_im, h12_re, or h11_magnitude, h11_phase_rad."
        )
    if found.is_table and values.shape[1] == 1:
        return values[..., None]
    if values.ndim == 2 and len(values) > _MANY_ANTENNAS:
        raise InputError(
            f"{found.where}: shape {values.shape} does not say which antennas its columns are. "
            "Give a row for each measurement, under headings such as h11, h12, h21 (or h11_re, "
            f"h11_im). If the columns are all one user's antennas, write {_example(found, (1,))}."
        )
    if values.ndim < 3 or longest > _MOST_ANTENNAS:
        raise InputError(
            f"{found.where}: shape {values.shape} is not that of many channel matrices. Give "
            f"(..., one user's antennas, the other's), up to {_MOST_ANTENNAS} each, or name the "
            f"axes, as in {_example(found, short[:2])}."
        )
    if longest > _MANY_ANTENNAS:
        found.guess(
            f"took {longest} as antennas, though it is more likely subcarriers. If so, name the "
            f"axes, as in {_example(found, short[:2] or (0,))}"
        )
    return values
