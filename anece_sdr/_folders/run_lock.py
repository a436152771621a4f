"""Keeping a second writer out of a folder.

The system drops such a lock when its process dies, and forked workers do not inherit it.
"""

import errno
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import takewhile
from pathlib import Path

from .._errors import InputError
from .._files import uninterrupted

LOCK = ".running"
_TRIES = 10
# Closing any handle of a file drops the process's lock on it, so our own are never looked at.
_held: dict[Path, object] = {}


@contextmanager
def locked(folder: Path, mode: int = 0o777) -> Iterator[None]:
    """A folder that is missing is made with `mode`, and removed again if it stays empty."""
    path, token = folder.resolve() / LOCK, object()
    missing = list(takewhile(lambda each: not each.exists(), path.parents))
    with ExitStack() as release:
        with uninterrupted():
            if _held.setdefault(path, token) is not token:
                raise still_going(folder)
            release.callback(_held.pop, path)
            release.callback(_remove_if_empty, missing)
            descriptor = _open_locked(path, folder, mode)
            release.callback(os.close, descriptor)
            release.callback(path.unlink, missing_ok=True)
        yield


def _open_locked(path: Path, folder: Path, mode: int) -> int:
    """The last holder removes the file, and perhaps the folder, so what we lock may be gone."""
    for _ in range(_TRIES):
        with ExitStack() as closing, suppress(FileNotFoundError):
            path.parent.mkdir(mode, parents=True, exist_ok=True)
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            closing.callback(os.close, descriptor)
            if not _lock(descriptor):
                raise still_going(folder)
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                closing.pop_all()
                return descriptor
    raise InputError(f"{folder}: cannot be made, or keeps vanishing. Choose another folder.")


def _remove_if_empty(folders: list[Path]) -> None:
    with suppress(OSError):
        for folder in folders:
            folder.rmdir()


def still_going(folder: Path) -> InputError:
    return InputError(
        f"{folder}: the work in it is still going. Wait for it to end, or stop the `anece` that "
        "does it."
    )


def is_going_elsewhere(folder: Path) -> bool:
    path = folder.resolve() / LOCK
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
