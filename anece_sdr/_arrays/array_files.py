"""The numeric arrays of a .npy, .npz, .mat or HDF5 file or a CSI log, known by its first bytes."""

import io
import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from .csi_logs import CSI_LOGS, csi_arrays, csi_log_format
from .mapping import Bytes, map_file, spool
from .matlab import hdf5_arrays, mat_arrays
from .stored import Index, StoredArray

_HDF5 = b"\x89HDF\r\n\x1a\n"
_MOST_HEADER_BYTES = 1 << 16


def array_format(path: Path, head: bytes) -> str | None:
    """ ".npy", ".npz", ".mat", "HDF5" or one of `CSI_LOGS`, from 1 kB or more of its start."""
    if head.startswith(b"\x93NUMPY"):
        return ".npy"
    if _HDF5 in (head[:8], head[512:520]):
        return "HDF5"
    # Version 4 has no mark: its first word is a small code for the type.
    is_version_4 = path.suffix.lower() == ".mat" and head[1:4] == bytes(3) and any(head[4:12])
    if head.startswith(b"MATLAB ") or is_version_4:
        return ".mat"
    if head.startswith(b"PK\x03\x04"):
        name = head[30 : 30 + int.from_bytes(head[26:28], "little")]
        return ".npz" if name.endswith(b".npy") else None
    return csi_log_format(head)


def open_arrays(path: Path, kind: str) -> dict[str, StoredArray]:
    """By name, with dots for the fields of structs. Empty arrays are left out."""
    readers = {".npy": _npy_arrays, ".npz": _npz_arrays, ".mat": mat_arrays, "HDF5": hdf5_arrays}
    with _reading(path, kind):
        arrays = csi_arrays(kind, path) if kind in CSI_LOGS else readers[kind](path)
    if not any(array.size for array in arrays.values()):
        raise InputError(
            f"{path}: holds no numeric array, or only empty ones. Save plain numbers, not "
            "objects, tables or text."
        )

    def read(array: StoredArray, at: Index) -> NDArray[Any]:
        with _reading(path, kind):
            return array.read(at)

    return {k: replace(each, read=partial(read, each)) for k, each in arrays.items() if each.size}


@contextmanager
def _reading(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise (error if str(path) in str(error) else InputError(f"{path}: {error}")) from None
    except Exception as error:  # each library has its own zoo of errors for a damaged file
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"{path}: cannot be read as {kind} ({reason}). Copy or save it again."
        ) from None


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    major, _ = np.lib.format.read_magic(file)
    if major == 1:
        return np.lib.format.read_array_header_1_0(file)
    return np.lib.format.read_array_header_2_0(file)


def _mapped_npy(data: Bytes) -> StoredArray | None:
    head = io.BytesIO(data[:_MOST_HEADER_BYTES].tobytes())
    shape, is_fortran, dtype = _header(head)
    if dtype.hasobject:
        raise InputError("it holds Python objects, which are not read. Save plain numeric arrays.")
    size = math.prod(shape) * dtype.itemsize
    values = data[head.tell() :][:size]
    if values.size < size:
        raise ValueError(f"shape {shape} needs {size} bytes, and it has {values.size}")
    array = values.view(dtype).reshape(shape, order="F" if is_fortran else "C")
    return StoredArray.of(array, values if array.flags.c_contiguous else None)


def _npy_arrays(path: Path) -> dict[str, StoredArray]:
    array = _mapped_npy(map_file(path))
    return {path.stem: array} if array else {}


def _npz_arrays(path: Path) -> dict[str, StoredArray]:
    @cache
    def unpacked(member: zipfile.ZipInfo) -> Any:
        with zipfile.ZipFile(path) as archive, archive.open(member) as file:
            return _mapped_npy(spool(iter(lambda: file.read(1 << 20), b""), member.file_size, path))

    def read(member: zipfile.ZipInfo, at: Index) -> NDArray[Any]:
        return unpacked(member).read(at)

    arrays = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if not member.filename.endswith(".npy"):
                continue
            with archive.open(member) as file:
                shape, _, dtype = _header(file)
            if like := StoredArray.of(np.empty(0, dtype)):
                arrays[member.filename[:-4]] = replace(
                    like, shape=shape, read=partial(read, member)
                )
    return arrays
