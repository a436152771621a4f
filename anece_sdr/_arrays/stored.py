"""An array that is read only when, and as far as, it is asked for."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from .mapping import Bytes

MAX_LOADED_BYTES = 2 << 30

Index = tuple[slice, ...]


@dataclass(frozen=True)
class StoredArray:
    """
    Attributes:
        number: the type of a real or imaginary part, as the file declares it.
        read: gives the values at one slice for each axis, or all of them at ().
        data: the values' bytes in C order, where the file has them so.
    """

    shape: tuple[int, ...]
    number: np.dtype[Any]
    is_complex: bool
    read: Callable[[Index], NDArray[Any]]
    data: Bytes | None = None

    @classmethod
    def of(cls, array: Any, data: Bytes | None = None) -> "StoredArray | None":
        """For anything with a shape, a dtype and slices; None unless it holds numbers."""
        dtype = array.dtype
        if dtype.kind in "iufc":
            number = np.empty(0, dtype).real.dtype
            return cls(array.shape, number, dtype.kind == "c", lambda at: array[at], data)
        fields = list(dtype.names or ())
        spelt = tuple(name.lower() for name in fields)
        if spelt not in (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q")):
            return None
        if any(dtype[name].kind not in "iuf" for name in fields):
            return None

        def read(at: Index) -> NDArray[Any]:
            values = array[at]
            return joined(values[fields[0]], values[fields[1]])

        return cls(array.shape, dtype[0], True, read)

    @classmethod
    def of_parts(cls, real: "StoredArray", imaginary: "StoredArray") -> "StoredArray":
        return cls(
            real.shape, real.number, True, lambda at: joined(real.read(at), imaginary.read(at))
        )

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def transposed(self) -> "StoredArray":
        return replace(self, shape=self.shape[::-1], read=lambda at: self.read(at[::-1]).T)

    def load(self, source: object) -> NDArray[Any]:
        # Whatever its type on disk, each value will be worked on as a complex double.
        if 16 * self.size > MAX_LOADED_BYTES:
            raise InputError(
                f"{source}: shape {self.shape} is above the limit of {MAX_LOADED_BYTES >> 30} GB "
                "as complex doubles. Save a part."
            )
        return np.asarray(self.read(()))


def joined(real: NDArray[Any], imaginary: NDArray[Any]) -> NDArray[Any]:
    values = np.empty(np.shape(real), np.result_type(real.dtype, np.complex64))
    values.real, values.imag = real, imaginary
    return values


def stacked(elements: Sequence[Mapping[str, StoredArray]]) -> dict[str, StoredArray]:
    """The arrays of a cell or struct array, each with one more axis in front for the elements.

    One whose shape differs between the elements is refused when it is read.
    """
    filled = [element for element in elements if element]
    if len(filled) <= 1:
        return dict(*filled)

    def stack(name: str, parts: list[StoredArray]) -> StoredArray:
        def read(at: Index) -> NDArray[Any]:
            if len(shapes := {part.shape for part in parts}) > 1:
                raise InputError(
                    f"the elements{name and ' ' + name} have several shapes, such as "
                    f"{' and '.join(map(str, sorted(shapes)[:2]))}. Keep those of one shape."
                )
            return np.stack([part.read(at[1:]) for part in parts[at[0] if at else slice(None)]])

        is_complex = any(part.is_complex for part in parts)
        return StoredArray((len(parts), *parts[0].shape), parts[0].number, is_complex, read)

    return {name: stack(name, [e[name] for e in filled if name in e]) for name in filled[0]}


def within(name: str, members: Mapping[str, StoredArray]) -> dict[str, StoredArray]:
    """The members under dotted names. The member "" is the thing itself."""
    return {f"{name}.{member}".rstrip("."): array for member, array in members.items()}


def describe_arrays(arrays: Mapping[str, StoredArray]) -> str:
    return f"{', '.join(f'{name} {array.shape}' for name, array in arrays.items()):.400}"


def likeliest(
    arrays: dict[str, StoredArray], *tests: Callable[[str, StoredArray], bool]
) -> dict[str, StoredArray]:
    """Those that pass each test of a name and its array. A test that none passes is skipped."""
    for test in tests:
        arrays = {name: array for name, array in arrays.items() if test(name, array)} or arrays
    return arrays
