"""The simulator's inner loops: noise, rotation, interpolation, mixing and conversion."""

import ctypes
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._types import ComplexArray, FloatArray, IntArray
from . import loops

SPAN = 7  # taps of `glide` on each phase
_GOLDEN = 0x9E3779B97F4A7C15


def white_noise(key: int, first: int, rows: int, count: int, power: float) -> ComplexArray:
    """(rows, count), from column `first` on of the endless noise that has this key.

    Each sample is made from one draw of SplitMix64.
    """
    first, rows = int(first), int(rows)
    steps = [(key + _GOLDEN * (first * rows + row), _GOLDEN * rows) for row in range(rows)]
    counters = np.array([[each % (1 << 64) for each in pair] for pair in steps], np.uint64)
    if library := loops._library():
        noise, scale = np.empty((rows, count), np.complex64), np.array(power, np.float32)
        for counter, row in zip(counters, noise, strict=True):
            library.draw_noise(counter.ctypes.data, scale.ctypes.data, row.ctypes.data, count)
        return noise
    draws: np.ndarray = counters[:, :1] + counters[:, 1:] * np.arange(count, dtype=np.uint64)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1):
        draws = (draws ^ draws >> np.uint64(shift)) * np.uint64(factor)
    return _box_muller(draws, power)


def drawn_noise(rng: np.random.Generator, rows: int, count: int, power: float) -> ComplexArray:
    """(rows, count), each sample from one of the generator's draws, so it is as secret as they."""
    draws = rng.integers(0, 1 << 64, (rows, count), np.uint64)
    if library := loops._library():
        noise, scale = np.empty((rows, count), np.complex64), np.array(power, np.float32)
        library.shape_noise(draws.ctypes.data, scale.ctypes.data, noise.ctypes.data, draws.size)
        return noise
    return _box_muller(draws, power)


def _box_muller(draws: np.ndarray, power: float) -> ComplexArray:
    """The strongest sample has 22 times the mean power, which true noise exceeds once in 4·10⁹."""
    radius = (draws >> np.uint64(32)).astype(np.int32).astype(np.float32)
    radius = np.log(np.abs(radius + np.float32(0.5)) * np.float32(2.0**-31)) * np.float32(-power)
    return rotation(draws.astype(np.int32) * 2.0**-32) * np.sqrt(radius)


def rotation(cycles: FloatArray) -> ComplexArray:
    """exp(2πj·cycles) as complex64, several times faster than in double precision."""
    turned = np.empty(np.shape(cycles), np.complex64)
    if library := loops._library():
        cycles = np.ascontiguousarray(cycles, float)
        library.rotate_cycles(cycles.ctypes.data, turned.ctypes.data, turned.size)
        return turned
    angle = (cycles - np.rint(cycles)).astype(np.float32)
    angle *= np.float32(2 * np.pi)
    turned.real, turned.imag = np.cos(angle), np.sin(angle)
    return turned


def glide(phases: ComplexArray, starts: IntArray, taps: FloatArray, size: int) -> ComplexArray:
    """(antennas, blocks × size): a filter whose taps move along a line within each block.

    Sample n of block b is the sum over p and k of
    (taps[b, 0, p, k] + n·taps[b, 1, p, k]) · phases[:, p, starts[b] + n + k].

    Args:
        phases: (antennas, 2, length).
        taps: (blocks, 2, 2, SPAN), real.
    """
    (antennas, _, length), blocks, reach = phases.shape, len(starts), size + SPAN - 1
    is_sound = phases.shape[1] == 2 and taps.shape == (blocks, 2, 2, SPAN)
    if not is_sound or starts.min() < 0 or starts.max() + reach > length:
        raise ValueError("the arrays do not fit each other")
    phases, taps = (
        np.ascontiguousarray(phases, np.complex64),
        np.ascontiguousarray(taps, np.float32),
    )
    if library := loops._library():
        out, starts = np.empty((antennas, blocks * size), np.complex64), starts.astype(np.int64)
        shared = length, starts.ctypes.data, taps.ctypes.data, blocks, size
        for source, into in zip(phases, out, strict=True):
            library.glide_filter(source.ctypes.data, *shared, into.ctypes.data)
        return out
    pieces = sliding_window_view(phases, reach, axis=2)[:, :, starts].view(np.float32)
    windows = sliding_window_view(pieces, 2 * size, axis=3)[:, :, :, ::2].swapaxes(1, 2)
    both = taps.reshape(blocks, 2, -1) @ windows.reshape(antennas, blocks, 2 * SPAN, -1)
    moved = both[:, :, 0] + np.arange(size, dtype=np.float32).repeat(2) * both[:, :, 1]
    return moved.reshape(antennas, -1).view(np.complex64)


def add_turned(
    out: ComplexArray,
    matrix: ComplexArray,
    copies: Sequence[ComplexArray],
    cycles: tuple[float, float, float],
    wander: ComplexArray | None = None,
) -> None:
    """Add (matrix[:, :-1] @ copies + matrix[:, -1:]) · exp(2πj·cycles) · wander to `out`.

    Args:
        out: (rows, count), complex64, with each row contiguous.
        copies: rows of `count` samples, which may overlap.
        cycles: a quadratic in the sample's index, the constant first.
        wander: (count,).
    """
    rows, count = out.shape
    matrix, *copies = (np.ascontiguousarray(array, np.complex64) for array in (matrix, *copies))
    wander = None if wander is None else np.ascontiguousarray(wander, np.complex64)
    is_sound = matrix.shape == (rows, len(copies) + 1) and all(c.shape == (count,) for c in copies)
    is_sound &= loops._is_plain(out[0], np.complex64) and (wander is None or len(wander) == count)
    if not is_sound:
        raise ValueError("the arrays do not fit each other")
    if library := loops._library():
        places = (ctypes.c_void_p * len(copies))(*(each.ctypes.data for each in copies))
        turns = (ctypes.c_double * 3)(*cycles), None if wander is None else wander.ctypes.data
        target = out.ctypes.data, out.strides[0] // 8, rows, count
        library.add_turned(matrix.ctypes.data, places, len(copies), *turns, *target)
        return
    turned = rotation(np.polynomial.polynomial.polyval(np.arange(float(count)), cycles))
    mixed = matrix[:, :-1] @ np.array(copies) + matrix[:, -1:] if copies else matrix
    out += mixed * (turned if wander is None else turned * wander)


def digitise(
    samples: ComplexArray,
    bits: int | None,
    gain: float = 1.0,
    image: ComplexArray | float = 0.0,
    dc: ComplexArray | float = 0.0,
    out: ComplexArray | None = None,
) -> ComplexArray:
    """x + image·x* + dc for x = gain·samples, clipped to full scale 1 and rounded to `bits`.

    Args:
        samples: (rows, count).
        image, dc: for each row.
        out: complex64, with each row contiguous, and apart from `samples`.
    """
    samples, steps = np.ascontiguousarray(samples, np.complex64), 1 << bits - 1 if bits else 0
    out = np.empty_like(samples) if out is None else out
    if out.shape != samples.shape or not all(loops._is_plain(row, np.complex64) for row in out):
        raise ValueError("the arrays do not fit each other")
    chains = np.empty((len(samples), 3), np.complex64)
    chains[:, 0], chains[:, 1], chains[:, 2] = complex(gain, steps), image, dc
    library = loops._library()
    for row, chain, into in zip(samples, chains, out, strict=True):
        if library:
            library.digitise_row(row.ctypes.data, chain.ctypes.data, into.ctypes.data, len(row))
            continue
        np.multiply(row, np.float32(gain), out=into)
        if chain[1:].any():
            into += chain[1] * into.conj() + chain[2]
        parts = into.view(np.float32)
        np.clip(parts, -1, 1 - 1 / steps if steps else 1, out=parts)
        if steps:
            parts *= np.float32(steps)
            np.rint(parts, out=parts)
            parts *= np.float32(1 / steps)
            parts += 0  # an integer has no negative zero
    return out
