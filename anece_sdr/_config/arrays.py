"""One matrix, such as an antenna correlation, from the files that people keep it in."""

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

_MOST_TEXT_BYTES = 64 << 20
_MOST_MATRIX_VALUES = 1 << 24


def open_numbers(path: Path) -> dict[str, StoredArray] | TextTable:
    """Whatever its name says, the arrays of a binary file or the table of a text."""
    if not path.is_file():
        raise InputError(f"{path}: no such file. Check the path.")
    data = map_file(path)
    head = data[:4096].tobytes()
    if kind := array_format(path, head):
        return open_arrays(path, kind)
    if not data.size:
        raise InputError(f"{path}: the file is empty. Save the numbers again.")
    if not is_text(head) and (b"\0" in head or not head.isascii()):
        raise InputError(
            f"{path}: unknown kind of file. Save it as .npy, .npz, .mat, HDF5, or text such as CSV."
        )
    if data.size > _MOST_TEXT_BYTES:
        raise InputError(f"{path}: text above {_MOST_TEXT_BYTES >> 20} MB is not read. Use .npy.")
    return TextTable(path)


def read_arrays(path: Path) -> dict[str, StoredArray]:
    """The numeric arrays of a file, by name. A table's row and column labels are left out."""
    found = open_numbers(path)
    if not isinstance(found, TextTable):
        return found
    values = np.delete(found.read(), list(found.labels), axis=1)
    is_numbered = np.array_equal(values[:, 0] - values[:1, 0], np.arange(len(values)))
    if is_numbered and len(values) > 1 and values.shape[1] == len(values) + 1:
        values = values[:, 1:]
    array = StoredArray.of(values.astype(complex))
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
