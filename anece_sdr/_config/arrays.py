"""One matrix, such as an antenna correlation, from the files that people keep it in."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._arrays import (
    StoredArray,
    TextTable,
    array_format,
    describe_arrays,
    is_text,
    map_file,
    open_arrays,
)
from .._errors import InputError
from .matrix_tables import matrix_in

_MOST_TEXT_BYTES = 64 << 20
_MOST_MATRIX_VALUES = 1 << 24


def open_numbers(path: Path) -> dict[str, StoredArray] | TextTable:
    """Whatever its name says, the arrays of a binary file or the table of a text."""
    if not path.is_file():
        raise InputError(f"{path}: no such file. Check the path.")
    data = map_file(path)
    head = data[:4096].tobytes()
    if kind := array_format(path, data[: 1 << 16].tobytes()):
        return open_arrays(path, kind)
    if not data.size:
        raise InputError(f"{path}: the file is empty. Save the numbers again.")
    if 0 < head.count(0) < len(head) / 20:  # as fixed-width exports leave after a word
        head = head.replace(b"\0", b" ")
    if not is_text(head) and (b"\0" in head or not head.isascii()):
        raise InputError(
            f"{path}: unknown kind of file. Save it as .npy, .npz, .mat, HDF5, or text such as CSV."
        )
    if data.size > _MOST_TEXT_BYTES:
        raise InputError(f"{path}: text above {_MOST_TEXT_BYTES >> 20} MB is not read. Use .npy.")
    return TextTable(path)


def read_arrays(path: Path, users: Sequence[str] = ()) -> dict[str, StoredArray]:
    """The numeric arrays of a file, by name. A table is one matrix: see `matrix_in`."""
    found = open_numbers(path)
    if not isinstance(found, TextTable):
        return found
    array = StoredArray.of(matrix_in(found, path, users))
    assert array is not None
    return {path.stem: array}


def choose_array(arrays: dict[str, StoredArray], name: str, path: Path) -> np.ndarray:
    """The array called `name`, also inside a struct, or else the only one that is no scalar."""
    likely = {key: array for key, array in arrays.items() if key.rpartition(".")[2] == name}
    likely = likely or {key: array for key, array in arrays.items() if array.size > 1} or arrays
    if len(likely) > 1 and name not in likely:
        raise InputError(
            f"{path}: holds several arrays: {describe_arrays(likely)}. Name the one to use {name}."
        )
    array = likely.get(name) or next(iter(likely.values()))
    if array.size > _MOST_MATRIX_VALUES:
        raise InputError(f"{path}: shape {array.shape} is too large for one matrix.")
    return array.load(path)
