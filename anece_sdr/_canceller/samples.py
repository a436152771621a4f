"""Checking the sample arrays that users pass, and cutting pieces from them."""

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._errors import InputError
from .._types import ComplexArray

MAX_ANTENNAS = 16


def as_rows(value: ArrayLike, name: str, *, antennas: int | None = None) -> ComplexArray:
    """Finite complex samples as (antennas, samples), without a copy where possible.

    Args:
        value: (samples,), (antennas, samples) or a column (samples, 1).
        name: what to call the array in a message.
        antennas: the number of rows that the caller needs, if it knows.
    """
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        raise InputError(f"{name}: its rows differ in length. Cut them to one length.") from None
    if array.dtype.kind not in "iufc":
        raise InputError(f"{name}: holds {array.dtype}, not numbers. Pass an array of samples.")
    if array.ndim not in (1, 2):
        raise InputError(
            f"{name}: has shape {array.shape}. Pass (samples,) or (antennas, samples)."
        )
    rows = np.atleast_2d(array)
    if rows.shape[1] == 1 and antennas in (None, 1):
        rows = rows.T
    if antennas is None and not 1 <= len(rows) <= MAX_ANTENNAS and rows.size:
        remedy = "Transpose it." if rows.shape[1] <= MAX_ANTENNAS else "Pass fewer."
        raise InputError(
            f"{name}: shape {array.shape} is read as (antennas, samples), "
            f"and the limit is {MAX_ANTENNAS} antennas. {remedy}"
        )
    if antennas is not None and len(rows) != antennas:
        remedy = "Transpose it." if rows.shape[1] == antennas else "Pass the same antennas."
        raise InputError(
            f"{name}: shape {array.shape} is read as (antennas, samples), "
            f"but the canceller was fitted to {antennas} {name} antenna(s). {remedy}"
        )
    single = rows.dtype in (np.float32, np.complex64)
    rows = rows.astype(np.complex64 if single else np.complex128, copy=False)
    for antenna, row in enumerate(rows):
        # A finite energy proves it, and is quicker to find.
        if not np.isfinite(np.vdot(row, row)) and not np.isfinite(row).all():
            first = np.argmin(np.isfinite(row))
            raise InputError(
                f"{name}: sample {first} of antenna {antenna} is NaN or infinite. "
                "Pass a stretch without such samples."
            )
    return rows


def require_same_length(tx: ComplexArray, rx: ComplexArray) -> None:
    if tx.shape[1] != rx.shape[1]:
        raise InputError(
            f"tx has {tx.shape[1]} samples and rx has {rx.shape[1]}. Cut or pad them to one length."
        )


def shaped_like(rows: ComplexArray, original: ArrayLike) -> ComplexArray:
    """Undoes `as_rows` for an array of the same size."""
    return rows.reshape(np.shape(original))


def excerpt(
    rows: ComplexArray, start: int, stop: int, dtype: DTypeLike = np.complex128
) -> ComplexArray:
    """A copy of rows[:, start:stop], with zeros wherever that reaches outside the array."""
    if 0 <= start <= stop <= rows.shape[1]:
        return rows[:, start:stop].astype(dtype, order="C")
    piece = np.zeros((len(rows), stop - start), dtype)
    low, high = max(start, 0), min(stop, rows.shape[1])
    if low < high:
        piece[:, low - start : high - start] = rows[:, low:high]
    return piece


def power(samples: ComplexArray) -> np.ndarray:
    return samples.real**2 + samples.imag**2
