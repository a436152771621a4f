"""Whether bytes suit their datatype, and which type they do suit.

Read rightly, a recording is compressible: it is below full scale, or its spectrum is not flat.
Read wrongly it is nearer to random bytes. So each type is scored by the bits that would store a
block, from the mean logarithm of its spectrum over the type's own resolution.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from .._arrays import Bytes
from .._types import BoolArray, FloatArray
from .datatypes import Datatype, parse_datatype

BLOCK_BYTES = 2048

_SPOTS = 16
_CLEAR_BITS = 0.2  # for each byte; chance differences are a tenth of this
_RANDOM_BITS = 7.85
_NUMBERS = ["f32_le", "i16_le", "i8", "u8", "f64_le", "i32_le", "u16_le", "u32_le"]
_NUMBERS += [name.replace("_le", "_be") for name in _NUMBERS if "_" in name]


def spot_blocks(data: Bytes, starts: Sequence[int] | None = None) -> Bytes:
    """(blocks, bytes) from these places, or from all over. Digital silence is left out."""
    size = min(BLOCK_BYTES, data.size // 16 * 16)
    if size < BLOCK_BYTES // 2:
        return np.empty((0, BLOCK_BYTES), np.uint8)
    places = np.linspace(0, data.size, 4 * _SPOTS).astype(int) if starts is None else starts
    firsts = {min(int(place), data.size - size) // 16 * 16 for place in places}
    blocks = np.array([data[k : k + size] for k in sorted(firsts)], np.uint8).reshape(-1, size)
    blocks = blocks[(blocks[:, 16:] != blocks[:, :-16]).mean(axis=1) > 0.02]
    blocks = blocks[(blocks & 0x7F != 0).mean(axis=1) > 0.02]  # a float's zero has a sign
    return blocks[:: max(len(blocks) // _SPOTS, 1)]


def likeliest_datatype(blocks: Bytes) -> str | None:
    """The complex type that fits best; None if the bytes look random in all."""
    return _likeliest(_bits_by_type(blocks))


def better_datatype(lots: Sequence[Bytes], stated: Datatype) -> str | None:
    """The type that suits most blocks of some lot clearly better than `stated`, if there is one."""
    is_float = stated.component.kind == "f"
    lots = [blocks for blocks in lots if len(blocks)]
    if is_float:
        lots = [each for each in lots if _are_sane(each.view(stated.component)).mean() <= 0.5]
    if not lots:
        return None
    edges = np.cumsum([len(blocks) for blocks in lots])[:-1]
    tables = np.split(_bits_by_type(np.concatenate(lots)), edges, axis=1)
    for blocks, table in zip(lots, tables, strict=True):
        best = _likeliest(table)
        if best is None or _component(best[1:]) == stated.component:
            continue
        is_better = table[_NUMBERS.index(best[1:])] < _bits(blocks, stated.component) - _CLEAR_BITS
        if not is_float:
            is_better &= ~_are_clipped(blocks.view(stated.component))
        if is_better.mean() > 0.5:
            return stated.name[0] + best[1:]
    return None


def _bits_by_type(blocks: Bytes) -> FloatArray:
    return np.array([_bits(blocks, _component(name)) for name in _NUMBERS])


def _likeliest(bits_by_type: FloatArray) -> str | None:
    costs = np.median(bits_by_type, axis=1)
    # Of those that tie, the commoner is named.
    best = _NUMBERS[int(np.argmax(costs < costs.min() + 0.02))]
    return f"c{best}" if costs.min() < _RANDOM_BITS else None


def _component(number: str) -> np.dtype[Any]:
    return parse_datatype(f"c{number}", "").component


@lru_cache(maxsize=8)
def _window(size: int) -> FloatArray:
    window = np.hanning(size + 2)[1:-1]
    return window / np.linalg.norm(window)


def _bits(blocks: Bytes, component: np.dtype[Any]) -> FloatArray:
    """For each byte of each block, at most 8."""
    bits = np.full(len(blocks), 8.0)
    raw = blocks.view(component)
    plausible = _are_in_range(raw) if component.kind == "f" else slice(None)
    if not len(raw := raw[plausible]):
        return bits
    with np.errstate(all="ignore"):
        values, resolution = _floats(raw) if component.kind == "f" else _integers(raw)
        samples = values.view(complex)
        power = np.abs(fft.fft(samples * _window(samples.shape[1]))) ** 2
        # log2(πe·power)/2 for a Gaussian, and 0.42 by which a periodogram's logarithm falls short.
        level = np.log2(power + np.exp2(2 * resolution)[:, None] / 30).mean(axis=1) / 2 + 1.96
        bits[plausible] = np.maximum(level - resolution, 0) / component.itemsize
    return np.fmin(bits, 8)


def _integers(raw: NDArray[Any]) -> tuple[FloatArray, FloatArray]:
    """The values, and the logarithm of their step, which is coarse if they are left-justified."""
    whole = raw.astype(np.int64)
    used = np.bitwise_or.reduce(whole - whole[:, :1], axis=1)
    step = np.clip(used & -used, 1, 1 << 8 * (raw.itemsize - 1))
    middle = 1 << 8 * raw.itemsize - 1 if raw.dtype.kind == "u" else 0
    return (whole - middle).astype(float), np.log2(step)


def _floats(raw: NDArray[Any]) -> tuple[FloatArray, FloatArray]:
    """The values, and the mean logarithm of their step, which is coarse if they were integers."""
    values = np.nan_to_num(raw.astype(float), posinf=0, neginf=0)
    fraction, exponent = np.frexp(values)
    digits = (fraction * 2.0**53).astype(np.int64)
    is_used = digits != 0
    grid = np.where(is_used, exponent - 53 + np.log2(digits & -digits), np.inf).min(axis=1)
    step = np.maximum(exponent - np.finfo(raw.dtype).nmant - 1, grid[:, None])
    return values, np.where(is_used, step, 0).sum(axis=1) / is_used.sum(axis=1)


def _are_in_range(raw: NDArray[Any]) -> BoolArray:
    with np.errstate(invalid="ignore"):
        size = np.abs(raw)
        return ((size > 1e15) | ((size < 1e-30) & (size > 0))).mean(axis=1) < 0.02


def _are_sane(raw: NDArray[Any]) -> BoolArray:
    """Whether the floats have a usual size, and a spread that other types' bytes never give."""
    with np.errstate(invalid="ignore"):
        size = np.sort(np.abs(raw), axis=1)
        rows, used = np.arange(len(raw)), np.count_nonzero(size, axis=1)
        low, high = (size[rows, -1 - used * tenths // 10] for tenths in (9, 1))
        is_halved = ~raw[:, ::2].any(axis=1) | ~raw[:, 1::2].any(axis=1)  # as wider floats can be
        return _are_in_range(raw) & (high < 1e15) & (high / 256 < low) & ~is_halved


def _are_clipped(raw: NDArray[Any]) -> BoolArray:
    """Overdriven samples crowd the rails, as quiet ones of the other sign do, but also cross."""
    low, high = raw.min(axis=1, keepdims=True), raw.max(axis=1, keepdims=True)
    place = (raw - low.astype(float)) / np.maximum(high - low.astype(float), 1)
    on_rails = ((raw == low) | (raw == high)).mean(axis=1)
    is_full = high[:, 0] - low[:, 0].astype(float) > 0.99 * 256.0**raw.itemsize
    crossing = (np.abs(place - 0.5) < 0.25).mean(axis=1)
    # Halves of wider numbers crowd the rails too, but only in every other place.
    is_even = ((raw == low) | (raw == high)).reshape(len(raw), -1, 8).mean(axis=1).min(axis=1)
    return is_full & (on_rails > 0.1) & (crossing > 0.01) & (is_even > on_rails / 3)
