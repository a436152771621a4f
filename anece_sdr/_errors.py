"""The errors and the warning that users meet."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

# What a reader meets in a file whose contents are not as it expects.
MALFORMED: tuple[type[Exception], ...] = (
    ArithmeticError,
    AttributeError,
    LookupError,
    RecursionError,
    TypeError,
    ValueError,
)
_OUR_FRAMES = ("anece_sdr.", "contextlib", "functools")


class AneceError(Exception):
    """A failure whose message names the thing, the cause and the remedy.

    Example:
        >>> try:
        ...     load_pilots("no-such-folder")
        ... except AneceError as error:
        ...     print(error)
        no-such-folder...
    """


class InputError(AneceError, ValueError):
    """A mistake in an argument, a file or the installation. The command exits 2.

    Example:
        >>> Network([2], 100)
        Traceback (most recent call last):
        anece_sdr._errors.InputError: a network needs at least two users...
    """


class BenchError(AneceError):
    """A radio or the host failed while working. The command exits 1.

    Example:
        >>> isinstance(BenchError("bob's radio does not answer. Check its cable."), AneceError)
        True
    """


class AneceWarning(UserWarning):
    """The work went on, but the user should know.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings(action="error", category=AneceWarning):
        ...     evaluate_pilots(Network([1, 1], 100), 10 * np.eye(2))
        Traceback (most recent call last):
        anece_sdr._errors.AneceWarning: ...Eve...
    """


def warn(message: str) -> None:
    """An `AneceWarning` that points at the user's own line, however deep its cause lies."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_OUR_FRAMES):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, AneceWarning, stacklevel=level)


@contextmanager
def blaming(source: object) -> Iterator[None]:
    """Name the file in errors from code that knows nothing of files."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


@contextmanager
def reporting_damage(
    source: object,
    remedy: str = "Restore it from a copy.",
    what: str = "damaged",
    signs: tuple[type[Exception], ...] = MALFORMED,
) -> Iterator[None]:
    """Around code that takes a file apart. Its own `InputError`s pass as they are."""
    try:
        yield
    except InputError:
        raise
    except signs as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{source}: {what} ({cause}). {remedy}") from None
