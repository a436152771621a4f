"""Calling kernels.c where it was compiled and the arrays suit it, and numpy otherwise."""

import ctypes
import zlib
from collections.abc import Sequence
from functools import cache, cached_property
from itertools import combinations_with_replacement
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import sgemm

from .._types import ComplexArray, FloatArray, IntArray

_LANES, _WIDTH = 8, 16
_MOST_CONVERTED = 4096
# OpenBLAS skips packing, and is far faster, below a million multiplications.
_SMALL_PRODUCT = 900_000
# Each letter is an array or a number.
_ARGUMENTS = {
    "slide_floats": "ananann",
    "slide_shorts": "ananann",
    "slide_distorted": "anananna",
    "dot_floats": "ananan",
    "dot_shorts": "ananan",
    "add_hann_power": "annanan",
    "find_hashes": "ananna",
    "add_products": "aanan",
    "shape_noise": "aaan",
    "draw_noise": "aaan",
    "rotate_cycles": "aan",
    "glide_filter": "anaanna",
    "add_turned": "aanaaannn",
    "digitise_row": "aaan",
}


@cache
def _library() -> ctypes.CDLL | None:
    """It is named after its source, so that one from before an edit is never loaded."""
    source = Path(__file__).with_name("kernels.c")
    types = {"a": ctypes.c_void_p, "n": ctypes.c_ssize_t}
    try:
        built = source.with_name(f"kernels-{zlib.crc32(source.read_bytes()):08x}.so")
        library = ctypes.CDLL(str(built))
        for name, arguments in _ARGUMENTS.items():
            # Some versions of Clang export a cloned function only under the second name.
            function = getattr(library, name, None) or getattr(library, f"{name}.ifunc")
            function.argtypes = [types[each] for each in arguments]
            setattr(library, name, function)
    except (OSError, AttributeError):
        return None
    return library


def is_compiled() -> bool:
    return _library() is not None


def _is_plain(array: NDArray[Any], dtype: type) -> bool:
    return array.dtype == dtype and array.flags.c_contiguous and array.flags.aligned


def slide(
    values: NDArray[Any],
    hop: int,
    matrix: FloatArray,
    out: FloatArray,
    add: bool = False,
    distortion: tuple[float, Sequence[float]] | None = None,
) -> None:
    """Set out[m] to values[m·hop:][:len(matrix)] @ matrix, or add that.

    Args:
        values: 1-D.
        matrix: with a multiple of `hop` rows. It and `out` are float32.
        distortion: a scale and a cubic, the constant first. The values are then pairs of I and Q,
            and each is scaled and then multiplied by that cubic in its power.
    """
    (depth, width), rows = matrix.shape, len(out)
    if not rows:
        return
    is_sound = _is_plain(matrix, np.float32) and _is_plain(out, np.float32) and depth % hop == 0
    is_sound &= out.shape == (rows, width) and len(values) >= (rows - 1) * hop + depth
    if not is_sound or (distortion and (hop % 2 or len(distortion[1]) != 4)):
        raise ValueError("the arrays do not fit each other")
    library = _library() if width == _WIDTH and depth <= _MOST_CONVERTED else None
    if not (library and _is_plain(values, np.int16)) or distortion:
        values = np.require(values, np.float32, ["C", "A"])
    if library:
        source, factors, target = (each.ctypes.data for each in (values, matrix, out))
        arguments = source, hop, factors, depth, target, rows, add
        if distortion:
            library.slide_distorted(*arguments, (ctypes.c_float * 5)(distortion[0], *distortion[1]))
        else:
            (library.slide_shorts if values.dtype == np.int16 else library.slide_floats)(*arguments)
        return
    if distortion:
        pairs = distortion[0] * values.view(np.complex64).astype(complex)
        pairs *= np.polynomial.polynomial.polyval(np.abs(pairs) ** 2, distortion[1])
        values = pairs.astype(np.complex64).view(np.float32)
    step = max(1, _SMALL_PRODUCT // (hop * width))
    for first in range(0, rows, step):
        into = out[first : first + step]
        for later, part in enumerate(matrix.reshape(-1, hop, width)):
            piece = values[(first + later) * hop :][: len(into) * hop].reshape(-1, hop)
            # SciPy's OpenBLAS, since numpy 1.26's runs without AVX on processors newer than itself.
            sgemm(1.0, part.T, piece.T, beta=add or later > 0, c=into.T, overwrite_c=True)


def _real_matrix(matrix: ComplexArray) -> FloatArray:
    """A complex matrix as `slide` takes it, for I and Q in turn."""
    both = np.stack([matrix, 1j * matrix], axis=1).reshape(2 * len(matrix), -1)
    return np.ascontiguousarray(both, np.complex64).view(np.float32)


def fir_matrix(taps: ComplexArray, hop: int, factor: int = 1) -> FloatArray:
    """With this, each `hop` samples give the products of `taps` with every `factor`-th window."""
    depth = hop * -((factor - hop - len(taps)) // hop)
    shifted = np.zeros((depth, -(-hop // factor)), taps.dtype)
    for column, first in enumerate(range(0, hop, factor)):
        shifted[first : first + len(taps), column] = taps
    return _real_matrix(shifted)


def real_rows(samples: NDArray[Any]) -> NDArray[Any]:
    """I and Q in turn, whether they come so or as complex64."""
    return samples.view(np.float32) if samples.dtype == np.complex64 else samples


class Decimator:
    """Output m is the product of `taps` with samples[m·factor:], wherever they fit whole.

    The taps must span `factor` times a power of two. For int16 samples, each may be rounded by
    2⁻¹² of the largest.
    """

    def __init__(self, taps: ComplexArray, factor: int) -> None:
        self._taps, self._hop, self._phases = taps, 2 * factor, len(taps) // factor
        self._parts = np.multiply.outer([1, 1j], taps.conj()).astype(np.complex64).view(np.float32)

    def __call__(self, samples: NDArray[Any]) -> ComplexArray:
        """`samples` is (channels, count) complex64, or twice as wide with I and Q in turn."""
        rows = real_rows(samples)
        library, depth = _library(), self._parts.shape[1]
        if not library or depth % _LANES:
            return self._by_phases(rows)
        is_short = rows.dtype == np.int16
        dot = library.dot_shorts if is_short else library.dot_floats
        count = max((rows.shape[1] - depth) // self._hop + 1, 0)
        out = np.empty((len(rows), count), np.complex64)
        taps, target = self._parts.ctypes.data, out.ctypes.data
        for k in range(len(rows)):
            row = np.ascontiguousarray(rows[k], np.int16 if is_short else np.float32)
            dot(row.ctypes.data, self._hop, taps, depth, target + k * count * out.itemsize, count)
        return out

    def _by_phases(self, rows: NDArray[Any]) -> ComplexArray:
        phases = self._phases
        parts = np.empty((len(rows), rows.shape[1] // self._hop, 2 * phases), np.float32)
        for row, into in zip(rows, parts, strict=True):
            slide(row, self._hop, self._matrix, into)
        # Output m is the sum of part p of row m + p. Sums of whole shifted arrays are the fastest.
        terms, apart = parts.view(np.complex64).reshape(len(rows), -1), 1
        while apart < phases:
            shift = apart * (phases + 1)
            terms, apart = terms[:, :-shift] + terms[:, shift:], 2 * apart
        return terms[:, ::phases].copy()

    @cached_property
    def _matrix(self) -> FloatArray:
        return _real_matrix(self._taps.reshape(self._phases, -1).T)


def hann_power(spectra: ComplexArray, first: int, gains: FloatArray) -> FloatArray:
    """(frames, bins): the power under a Hann window, times `gains` and summed over the antennas.

    Args:
        spectra: (antennas, frames, size), complex64, of frames without a window.
        first: the bin of the first gain. Bins count around the circle.
    """
    _, frames, size = spectra.shape
    below, bins = (first - 1) % size, len(gains)
    is_plain = _is_plain(spectra, np.complex64) and _is_plain(gains, np.float32) and size > 2
    if is_plain and (library := _library()):
        power = np.zeros((frames, bins), np.float32)
        for each in spectra:
            source, factors, target = (array.ctypes.data for array in (each, gains, power))
            library.add_hann_power(source, size, below, factors, bins, target, frames)
        return power
    stop = below + bins + 2
    laps = [spectra[..., max(below - lap, 0) : stop - lap] for lap in range(0, stop, size)]
    wanted = np.concatenate(laps, axis=-1)
    # A Hann window is the second difference of the bins.
    flat = wanted.reshape(-1)
    steps = flat[1:] - flat[:-1]
    np.subtract(steps[1:], steps[:-1], out=flat[:-2])
    squares = np.square(flat.view(np.float32))
    power = (squares[0::2] + squares[1::2]).reshape(wanted.shape)[..., :-2]
    return (power[0] if len(power) == 1 else power.sum(axis=0)) * gains


def cross_sums(spectra: ComplexArray) -> ComplexArray:
    """(signals, signals, size): the sum over blocks of conj(spectra[k])·spectra[m].

    Args:
        spectra: (signals, blocks, size).
    """
    count, blocks, size = spectra.shape
    library = _library() if _is_plain(spectra, np.complex64) else None
    cross = np.zeros((count, count, size), spectra.dtype)
    for k, m in combinations_with_replacement(range(count), 2):
        if library:
            sources = spectra[k].ctypes.data, spectra[m].ctypes.data
            library.add_products(*sources, blocks, cross[k, m].ctypes.data, size)
        else:
            cross[k, m] = (spectra[k].conj() * spectra[m]).sum(axis=0)
        cross[m, k] = cross[k, m].conj()
    return cross


def picked_hashes(
    words: NDArray[np.uint64], mix: NDArray[np.uint64], one_in: int
) -> tuple[IntArray, NDArray[np.uint64]]:
    """About one place in `one_in`, a power of two, picked by the words there; and their hashes.

    Each hash covers as many words as `mix` has. Both arrays are contiguous.
    """
    size = len(mix)
    count = len(words) - size
    if count < 1 or size < 1 or not (_is_plain(words, np.uint64) and _is_plain(mix, np.uint64)):
        raise ValueError("the arrays do not fit each other")
    if library := _library():
        found = np.empty((2, count), np.uint64)
        source, factors, target = words.ctypes.data, mix.ctypes.data, found.ctypes.data
        found = found[:, : library.find_hashes(source, count, factors, size, one_in, target)].copy()
        return found[0].view(np.int64), found[1]
    # Unlike the first word alone, a difference is spread out even where samples are coarse.
    picks = (words[:count] - words[1 : count + 1]) * mix[0]
    (places,) = (picks >= np.uint64(2**64 - 2**64 // one_in)).nonzero()
    windows = np.ndarray((count, size), np.uint64, words, strides=(8, 8))
    # A product carries bits only upwards, and those that vary most are a float's highest.
    return places, windows[places].byteswap(inplace=True) @ mix
