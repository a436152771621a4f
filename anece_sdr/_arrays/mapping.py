"""Bytes that stay on disk, so that memory does not grow with a file."""

import errno
import mmap
import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError

Bytes = NDArray[np.uint8]


def map_file(path: Path) -> Bytes:
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: not a regular file. Record to a file first.")
    try:
        with path.open("rb") as file:
            return _map(file)
    except OSError as error:
        remedy = "Allow more virtual memory." if error.errno == errno.ENOMEM else "Check the path."
        raise InputError(f"{path}: {error.strerror}. {remedy}") from None


def spool(pieces: Iterable[bytes | NDArray[Any]], size: int, source: object) -> Bytes:
    """The pieces, about `size` bytes in all, mapped from a nameless temporary file."""
    if size > 0.9 * shutil.disk_usage(tempfile.gettempdir()).free:
        raise InputError(
            f"{source}: {size / 1e9:.1f} GB will not fit in the temporary folder. Set TMPDIR to "
            "a larger disk, or save the samples as plain SigMF."
        )
    with tempfile.TemporaryFile() as file:
        for piece in pieces:
            file.write(piece if isinstance(piece, bytes) else piece.tobytes())
        file.flush()
        return _map(file)


def _map(file: IO[bytes]) -> Bytes:
    if file.seek(0, 2) == 0:
        return np.empty(0, np.uint8)
    return np.frombuffer(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), np.uint8)
