"""Type names shared by all layers."""

from collections.abc import Callable
from os import PathLike
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

ComplexArray: TypeAlias = NDArray[np.complexfloating[Any, Any]]
FloatArray: TypeAlias = NDArray[np.floating[Any]]
IntArray: TypeAlias = NDArray[np.integer[Any]]
BoolArray: TypeAlias = NDArray[np.bool_]
StrPath: TypeAlias = str | PathLike[str]

# Called with (what is being done, units done, units in all).
Progress: TypeAlias = Callable[[str, int, int], None]


class Samples(Protocol):
    """(antennas, count): an array, or simulated samples that are computed only where they are read.

    So read no more than you need, as samples[:, first:stop].
    """

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __len__(self) -> int: ...

    def __getitem__(self, where: tuple[slice, slice], /) -> ComplexArray: ...


def no_progress(task: str, done: int, total: int) -> None:
    """The `Progress` of a caller who wants none."""
