"""Reading our own .npz files, whose headers are checked before anything is allocated."""

import math
import tokenize
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import TypeAlias

import numpy as np

from ._errors import MALFORMED

# For each array, its kind of dtype and the names of its axes.
Layout: TypeAlias = dict[str, tuple[str, tuple[str, ...]]]
# numpy reads a header as Python source, and lets the parser's own errors through.
_BAD_HEADER = (SyntaxError, tokenize.TokenError)
DAMAGE: tuple[type[Exception], ...]
DAMAGE = (*MALFORMED, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, *_BAD_HEADER)


def holds_just(path: Path, names: Iterable[str]) -> bool:
    """Whether a file is an archive of these arrays and no others."""
    try:
        with zipfile.ZipFile(path) as archive:
            return set(archive.namelist()) == {f"{name}.npy" for name in names}
    except DAMAGE:
        return False


def read_fields(
    archive: zipfile.ZipFile,
    layout: Layout,
    limit_bytes: int,
    known_sizes: dict[str, int] | None = None,
    *,
    finite: bool = True,
) -> tuple[dict[str, np.ndarray], dict[str, int]]:
    """The arrays, and the size of each named axis. Raises one of `DAMAGE`."""
    fields, sizes = {}, dict(known_sizes or {})
    for name, (kind, axes) in layout.items():
        if f"{name}.npy" not in archive.namelist():
            raise ValueError(f'"{name}" is missing')
        with archive.open(f"{name}.npy") as member:
            np.lib.format.read_magic(member)
            shape, _, dtype = np.lib.format.read_array_header_1_0(member)
            if dtype.kind != kind or len(shape) != len(axes):
                raise ValueError(f'"{name}" has the wrong type or shape')
            stored = archive.getinfo(f"{name}.npy").file_size
            if math.prod(shape) * dtype.itemsize > min(limit_bytes, stored):
                raise ValueError(f'"{name}" is too large')
            if any(sizes.setdefault(axis, n) != n for axis, n in zip(axes, shape, strict=True)):
                raise ValueError(f'the shape of "{name}" does not match the other fields')
            member.seek(0)
            fields[name] = np.lib.format.read_array(member, allow_pickle=False)
        if finite and kind in "fc" and not np.isfinite(fields[name]).all():
            raise ValueError(f'"{name}" holds NaN or infinity')
    return fields, sizes
