"""Which columns of a table, or arrays of a file, are the two parts of complex numbers."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError, blaming
from .stored import joined

_POWERS = ("power", "pow", "pwr")
# Where two columns could be the same part, the earlier word here counts.
_WORDS = {
    "real": ("re", "real", "inphase", "i"),
    "imaginary": ("im", "imaginary", "quadrature", "quad", "q"),
    "magnitude": ("magnitude", "amplitude", "absolute", "modulus", "gain", "level", *_POWERS),
    "phase": ("phase", "phs", "ph", "angle", "argument", "phi", "theta"),
}
_RANKS = {word: (part, rank) for part, words in _WORDS.items() for rank, word in enumerate(words)}
# These count also in the plural, and cut short to three letters or more, as in "Mag" and "Pha".
_LONG = ("imaginary", "magnitude", "amplitude", "absolute", "phase", "angle", "argument")
_PARTS = _RANKS | {f"{word}s"[:k]: _RANKS[word] for word in _LONG for k in range(3, len(word) + 2)}
_DECIBELS = {"db", "dbm", "dbfs"}
_ANGLES = {"deg", "degree", "degrees", "rad", "radian", "radians"}
_UNITS = _DECIBELS | _ANGLES | {"lin", "linear"}


class Pair(NamedTuple):
    """Two names, of a real and an imaginary part or of a magnitude and a phase."""

    stem: str
    first: str
    second: str
    is_polar: bool

    def join(self, first: NDArray[Any], second: NDArray[Any]) -> NDArray[Any]:
        if not self.is_polar:
            return joined(first, second)
        if _DECIBELS & set(_words(self.first)):
            first = 10 ** (first / 20)
        elif (first < 0).any():
            raise InputError(
                f"{self.first!r} is negative in places, so it is no magnitude. If it is in "
                f"decibels, call it {self.first}_db."
            )
        elif set(_POWERS) & set(_words(self.first)):
            first = np.sqrt(first)
        if re.search("deg|°", self.second.lower()):
            second = np.radians(second)
        elif "rad" not in self.second.lower() and (np.abs(second) > 6.3).any():
            raise InputError(
                f"{self.second!r} goes beyond 2π, and its unit is not stated. Call it "
                f"{self.second}_deg or {self.second}_rad."
            )
        return first * np.exp(1j * second)


def _words(name: str) -> list[str]:
    name = re.sub(r"(?i)in[-_ ]phase", "inphase", name).replace("dBFS", "dbfs")
    name = re.sub(r"(?<=[a-z])(?=[A-Z])(?!(?<=d)B)|(?<=^[A-Z])(?=(re|im)(al|ag)?$)", " ", name)
    return re.findall(r"[a-z]+|\d+", name.lower())


def _stem_and_part(name: str) -> tuple[str, str, float]:
    """And the part's rank. Where no word names the part, a unit may, as in S21(dB)."""
    spelt = _words(name)
    words, rank = [word for word in spelt if word not in _UNITS], math.inf
    part = "magnitude" if _DECIBELS & set(spelt) else "phase" if _ANGLES & set(spelt) else ""
    if places := [k for k, word in enumerate(words) if word in _PARTS]:
        part, rank = _PARTS[words.pop(places[-1])]
    return "_".join(words), part, rank


def part_named(name: str) -> str:
    """ "real", "imaginary", "magnitude", "phase", or "" if a heading says none of them."""
    return _stem_and_part(name)[1]


def is_polar_part(name: str) -> bool:
    """Whether a heading says decibels or a phase, which neither I nor Q can be."""
    return part_named(name) == "phase" or bool(_DECIBELS & set(_words(name)))


def pair_by_name(names: Iterable[str]) -> list[Pair]:
    """Such as I and Q, h11_re and h11_im, or magnitude and phase; polar ones only if no other."""
    found: dict[str, dict[str, str]] = {}
    ranks: dict[tuple[str, str], float] = {}
    for name in names:
        stem, part, rank = _stem_and_part(name)
        if part and rank <= ranks.get((stem, part), math.inf):
            found.setdefault(stem, {})[part], ranks[stem, part] = name, rank

    def pairs(first: str, second: str) -> list[Pair]:
        return [
            Pair(stem, parts[first], parts[second], second == "phase")
            for stem, parts in found.items()
            if first in parts and second in parts
        ]

    return pairs("real", "imaginary") or pairs("magnitude", "phase")


def complex_columns(
    values: NDArray[Any], names: Sequence[str], pairs: Sequence[Pair], source: object
) -> NDArray[Any]:
    """(rows, pairs), from a table whose columns have these names."""
    if len(set(names)) < len(names):
        raise InputError(f"{source}: two columns have the same heading. Number them.")
    columns = dict(zip(names, values.real.T, strict=True))
    with blaming(source):
        return np.stack([p.join(columns[p.first], columns[p.second]) for p in pairs], axis=1)


def counts_up(column: NDArray[Any]) -> bool:
    """Whether it is a time, an index or a frequency rather than a measurement."""
    if len(column) < 8 or np.iscomplex(column).any():
        return False
    steps = np.diff(column.real.astype(float))
    return bool((steps >= 0).all() and (steps > 0).mean() > 0.5)
