"""MATLAB's files: through scipy up to version 7, and through h5py for 7.3, which is HDF5."""

import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from .mapping import Bytes, map_file, spool
from .stored import MAX_LOADED_BYTES, Index, StoredArray, joined, stacked, within

_LEAST_MAPPED_BYTES = 4 << 20
_MOST_DEPTH = 8
_MOST_NESTING = 100  # scipy recurses in C, and some thousands of levels overflow the stack
_MOST_MEMBERS, _MOST_ATTRIBUTES = 200_000, 64
# The codes of MathWorks' "MAT-File Format", tables 1-1 and 1-3.
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _OBJECT = 1, 2, 3
_CONTAINERS = (_CELL, _STRUCT, _OBJECT, 16, 17)  # the last are functions and opaque objects
_TYPES = dict(enumerate(["i1", "u1", "i2", "u2", "i4", "u4", "f4"], 1))
_TYPES |= {9: "f8", 12: "i8", 13: "u8"}
_CLASSES = dict(enumerate(["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], 6))
_COMPLEX_FLAG = 0x800


def mat_arrays(path: Path) -> dict[str, StoredArray]:
    """scipy can only load a variable whole, so large plain ones are mapped instead."""
    from scipy.io import loadmat, whosmat

    data = map_file(path)
    if data[0] == ord("M"):
        large = _large_variables(data, path)
    else:
        large = {}
        _check_loaded_size(data.size)
    classes = {name: kind for name, _, kind in whosmat(path) if name not in large}
    arrays: dict[str, StoredArray] = {}
    for name, value in loadmat(path, variable_names=list(classes)).items():
        if name in classes and not name.startswith("__") and classes[name] != "logical":
            arrays |= within(name, _members(value))
            if name in arrays and classes[name].startswith(("double", "single", "int", "uint")):
                # MATLAB stores whole numbers in the smallest type that holds them.
                arrays[name] = replace(arrays[name], number=np.dtype(classes[name]))
    return arrays | large


def _members(value: Any, depth: int = 0) -> dict[str, StoredArray]:
    if not isinstance(value, np.ndarray) or not value.size or depth > _MOST_DEPTH:
        return {}
    if value.dtype.names:
        return stacked([_fields(record, depth) for record in value.ravel("F")])
    if value.dtype.hasobject:
        return stacked([_members(cell, depth + 1) for cell in value.ravel("F")])
    array = StoredArray.of(value)
    return {"": array} if array else {}


def _fields(record: Any, depth: int) -> dict[str, StoredArray]:
    found: dict[str, StoredArray] = {}
    for name in record.dtype.names:
        found |= within(name, _members(record[name], depth + 1))
    return found


def _check_loaded_size(size: int) -> None:
    if size > MAX_LOADED_BYTES // 2:
        raise InputError(
            f"its structs and cells are above the limit of {MAX_LOADED_BYTES >> 31} GB. Save the "
            "array as a variable of its own, or use save(..., '-v7.3')."
        )


def _large_variables(data: Bytes, path: Path) -> dict[str, StoredArray]:
    """The large numeric variables. The others are checked to be safe for scipy to load."""
    order = ">" if bytes(data[126:128]) == b"MI" else "<"
    large, others, position = {}, [], 128
    while position + 8 <= data.size:
        kind, size = struct.unpack_from(f"{order}II", data.data, position)
        element = data[position : position + 8 + size]
        if element.size < 8 + size:
            raise ValueError("it is cut short")
        position += element.size
        is_packed = kind == _COMPRESSED
        head = next(_inflate(element[8:], 1024)) if is_packed else element[:1024].tobytes()
        size = struct.unpack_from(f"{order}I", head, 4)[0]
        if size >= _LEAST_MAPPED_BYTES and (found := _variable(head, element, order, path)):
            large[found[0]] = found[1]
        else:
            others.append((element, is_packed, size))
    _check_loaded_size(sum(size for *_, size in others))
    for element, is_packed, size in others:
        unpacked = bytearray()
        for piece in _inflate(element[8:]) if is_packed else ():
            unpacked += piece
            if len(unpacked) >= 8 + size:
                break
        _check_nesting(memoryview(unpacked) if is_packed else element.data, order)
    return large


def _check_nesting(variable: memoryview, order: str) -> None:
    tag, word = struct.Struct(f"{order}II"), struct.Struct(f"{order}I")
    position = 0
    ends: list[int] = []
    while position + 8 <= len(variable):
        kind, size = tag.unpack_from(variable, position)
        position += 8
        is_matrix = kind == _MATRIX and size >= 16
        form = word.unpack_from(variable, position + 8)[0] & 0xFF if is_matrix else None
        if form not in _CONTAINERS:
            position += 0 if kind >> 16 else -(-size // 8) * 8
            continue
        while ends and ends[-1] < position:
            ends.pop()
        ends.append(position + size)
        if len(ends) > _MOST_NESTING:
            raise InputError(
                f"its cells or structs are nested more than {_MOST_NESTING} deep. Save the array "
                "as a variable of its own."
            )
        if form in (_CELL, _STRUCT, _OBJECT):
            _, shape = islice(_parts(np.frombuffer(variable[position - 8 :], np.uint8), order), 2)
            # scipy makes room for every element before it reads one. A struct may have no fields.
            if math.prod(shape[:32].tolist()) > max(size // 8, (form != _CELL) << 16):
                raise ValueError("a cell or struct array states more elements than it holds")


def _inflate(packed: Bytes, piece_bytes: int = 1 << 20) -> Iterator[bytes]:
    stream = zlib.decompressobj()
    for first in range(0, packed.size, 1 << 18):
        waiting = packed[first : first + (1 << 18)].tobytes()
        while waiting and not stream.eof:
            yield stream.decompress(waiting, piece_bytes)
            waiting = stream.unconsumed_tail
    yield stream.flush()


def _parts(matrix: Bytes, order: str) -> Iterator[NDArray[Any]]:
    """Flags, shape, name, real parts and imaginary parts."""
    position = 8
    while True:
        kind, size = struct.unpack_from(f"{order}II", matrix.data, position)
        if kind >> 16:  # up to four bytes share a word with their tag
            kind, size, first = kind & 0xFFFF, kind >> 16, position + 4
        else:
            first = position + 8
        yield matrix[first : first + size].view(order + _TYPES.get(kind, "u1"))
        position = -(-(first + size) // 8) * 8


def _variable(
    head: bytes, element: Bytes, order: str, path: Path
) -> tuple[str, StoredArray] | None:
    described = _parts(np.frombuffer(head, np.uint8), order)
    flags = int(next(described)[0])
    if flags & 0xFF not in _CLASSES:
        return None
    shape, name = tuple(next(described).tolist()), next(described).tobytes().decode("latin-1")
    is_complex = bool(flags & _COMPLEX_FLAG)

    @cache
    def planes() -> list[NDArray[Any]]:
        matrix = element
        if element[:8].tobytes() != head[:8]:
            matrix = spool(_inflate(element[8:]), struct.unpack(f"{order}II", head[:8])[1], path)
        parts = _parts(matrix, order)
        values = [next(parts) for _ in range(4 + is_complex)][3:]
        return [plane[: math.prod(shape)].reshape(shape, order="F") for plane in values]

    def read(at: Index) -> NDArray[Any]:
        real, *imaginary = (plane[at].astype(_CLASSES[flags & 0xFF]) for plane in planes())
        return joined(real, *imaginary) if imaginary else real

    return name, StoredArray(shape, np.dtype(_CLASSES[flags & 0xFF]), is_complex, read)


def hdf5_arrays(path: Path) -> dict[str, StoredArray]:
    """Links to other files are not followed."""
    import h5py

    # A large cache, because a piece of a long array cuts across several compressed chunks.
    file = h5py.File(path, "r", locking=False, rdcc_nbytes=16 << 20)
    is_matlab = bytes(map_file(path)[:6]) == b"MATLAB"
    visits = iter(range(_MOST_MEMBERS))
    above: list[int] = []

    def members(node: Any, depth: int) -> dict[str, StoredArray]:
        if next(visits, None) is None:
            raise InputError(f"it has more than {_MOST_MEMBERS} members. Save one plain array.")
        if depth > _MOST_DEPTH or hash(node.id) in above[:depth]:  # a link may lead back up
            return {}
        above[depth:] = [hash(node.id)]
        if isinstance(node, h5py.Group):
            found = {} if is_matlab else _scalar_attributes(node)
            for name in node:
                is_here = isinstance(node.get(name, getlink=True), h5py.HardLink)
                if is_here and not name.startswith("#"):
                    found |= within(name, members(node[name], depth + 1))
            return found
        if not isinstance(node, h5py.Dataset) or node.external or node.is_virtual or not node.size:
            return {}
        if h5py.check_dtype(ref=node.dtype) and node.size < _MOST_MEMBERS:
            return stacked([members(file[each], depth + 1) for each in np.ravel(node[()]) if each])
        is_no_number = node.attrs.get("MATLAB_class") in (b"char", b"logical", "char", "logical")
        if is_no_number or {"MATLAB_empty", "MATLAB_object_decode"} & set(node.attrs):
            return {}
        array = StoredArray.of(node)
        if array is None:
            return {}
        return {"": array.transposed()} if is_matlab else {"": array} | _scalar_attributes(node)

    return members(file, 0)


def _scalar_attributes(node: Any) -> dict[str, StoredArray]:
    """Such as a sample rate."""
    found = {}
    for name in islice(node.attrs, _MOST_ATTRIBUTES):
        with suppress(TypeError, OSError):  # a type that numpy lacks
            held = node.attrs.get_id(name)
            is_scalar = held.shape in ((), (1,)) and held.dtype.kind in "iuf"
            if is_scalar and (scalar := StoredArray.of(np.asarray(node.attrs[name]))):
                found[name] = scalar
    return found
