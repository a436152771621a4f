"""Keeping a second process out of a run that is still going.

The system drops such a lock when its process dies, and forked workers do not inherit it.
"""

import errno
import os
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

from .._errors import InputError

_FILE = ".running"
# Closing any handle of a file drops the process's lock on it, so our own are never looked at.
_held: set[Path] = set()


class RunLock:
    def __init__(self, folder: Path) -> None:
        self._folder, self._release = folder, ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._release.close()

    def take(self) -> None:
        """The folder must exist."""
        path = self._folder.resolve() / _FILE
        if path in _held or not _lock(self._release.enter_context(path.open("ab")).fileno()):
            raise still_going(self._folder)
        _held.add(path)
        self._release.callback(_held.discard, path)
        self._release.callback(path.unlink, missing_ok=True)


def still_going(folder: Path) -> InputError:
    return InputError(
        f"{folder}: this run is still going. Wait for it to end, or stop the `anece` that makes it."
    )


def is_going_elsewhere(folder: Path) -> bool:
    path = folder.resolve() / _FILE
    if path not in _held:
        with suppress(OSError), path.open("r+b") as file:
            return not _lock(file.fileno(), only_test=True)
    return False


def _lock(descriptor: int, only_test: bool = False) -> bool:
    """False if another process has it. Where a system or a disk has no locks, nobody does."""
    try:
        if hasattr(os, "lockf"):
            os.lockf(descriptor, os.F_TEST if only_test else os.F_TLOCK, 0)
    except OSError as error:
        return error.errno not in (errno.EACCES, errno.EAGAIN)
    return True
