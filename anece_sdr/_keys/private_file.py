"""A file for its owner alone, whose room on the disk is taken before its text is known."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from .._errors import InputError


@dataclass
class Reserved:
    path: Path
    temporary: Path
    is_kept: bool = False

    def write(self, text: str, may_replace: bool = True) -> None:
        """Text that can never be made again stays under the temporary name, if its own is taken."""
        with self.temporary.open("r+b") as file:
            file.truncate(file.write(text.encode()))
            file.flush()
            os.fsync(file.fileno())
        if not may_replace and os.path.lexists(self.path):
            self.is_kept = True
            raise InputError(
                f"{self.path}: this file appeared meanwhile, and was left as it is. The new one is "
                f"{self.temporary}: rename it."
            )
        self.temporary.replace(self.path)


@contextmanager
def reserved(path: Path, size_bytes: int) -> Iterator[Reserved]:
    """`path` is untouched unless the block writes it."""
    room = None
    try:
        try:
            handle, name = tempfile.mkstemp(prefix=".anece-private-", dir=path.parent)
            room = Reserved(path, Path(name))
            with os.fdopen(handle, "wb") as file:
                file.write(os.urandom(size_bytes))  # which no disk can compress
                file.flush()
                os.fsync(handle)
        except OSError as error:
            raise InputError(
                f"{path}: cannot be written ({error.strerror}). Make room, or name another folder."
            ) from None
        yield room
    finally:
        if room is not None and not room.is_kept:
            room.temporary.unlink(missing_ok=True)
