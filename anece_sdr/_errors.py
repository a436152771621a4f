"""The errors and the warning that users meet."""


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
