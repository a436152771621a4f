"""SigMF's sample formats, and their conversion to floats with full scale 1."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError, warn

_PATTERN = re.compile(r"([cr])(f64|f32|i32|i16|i8|u32|u16|u8)(?:_(le|be))?")

# What UHD, SoapySDR and numpy call the same layouts.
_OTHER_NAMES = {
    "sc8": "ci8",
    "cs8": "ci8",
    "sc16": "ci16_le",
    "cs16": "ci16_le",
    "cs32": "ci32_le",
    "fc32": "cf32_le",
    "fc64": "cf64_le",
    "complex64": "cf32_le",
    "complex128": "cf64_le",
}
# Those of GNU Radio, Universal Radio Hacker and the PortaPack. URH counts I and Q together.
_ENDINGS = {
    "cfile": "cf32",
    "complex": "cf32",
    "complex16s": "ci8",
    "complex16u": "cu8",
    "complex32s": "ci16",
    "complex32u": "cu16",
    "c16": "ci16",
}


@dataclass(frozen=True)
class Datatype:
    """`name` is SigMF's spelling; `component` is one I, Q or real value on disk."""

    name: str
    component: np.dtype[Any]
    is_complex: bool

    @property
    def sample_bytes(self) -> int:
        return self.component.itemsize * (2 if self.is_complex else 1)

    @property
    def step(self) -> float:
        """The distance between neighbouring integer values at full scale 1; 0 for floats."""
        return 0.0 if self.component.kind == "f" else 2.0 ** (1 - 8 * self.component.itemsize)

    def convert(self, raw: NDArray[Any], out: NDArray[np.float32], scaled: bool = True) -> None:
        """Fill `out` with the values of `raw`, in the `sigmf` package's scaling or in counts."""
        with np.errstate(over="ignore"):  # a double may be too large
            out[...] = raw
        if self.step and scaled:
            out *= np.float32(self.step)
        if self.component.kind == "u":
            out -= np.float32(1 if scaled else 1 / self.step)


def datatype_of_ending(ending: str) -> str | None:
    """The datatype that a file's ending, such as ".cf32", names."""
    spelling = ending[1:].lower()
    match = _PATTERN.fullmatch((_OTHER_NAMES | _ENDINGS).get(spelling, spelling))
    return _name(match) if match else None


def _name(match: re.Match[str]) -> str:
    kind, number, order = match.groups()
    return f"{kind}{number}" if number[1:] == "8" else f"{kind}{number}_{order or 'le'}"


def parse_datatype(text: object, source: object) -> Datatype:
    """The format that `text` names. `source` says where it was written, for messages."""
    spelling = text.strip().lower() if isinstance(text, str) else ""
    match = _PATTERN.fullmatch(_OTHER_NAMES.get(spelling, spelling))
    if match is None:
        raise InputError(
            f"{source}: {text!r:.60} is not a SigMF datatype. Use c (complex) or r (real), then "
            "f32, f64, i8, i16, i32, u8, u16 or u32, then _le or _be: for example ci16_le or cu8."
        )
    kind, number, order = match.groups()
    size = int(number[1:]) // 8
    name = _name(match)
    if name != text:
        warn(f"{source}: read {text!r} as {name}.")
    component = np.dtype(f"{'>' if order == 'be' else '<'}{number[0]}{size}")
    return Datatype(name, component, kind == "c")
