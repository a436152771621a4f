"""What users bring, as one end's (bursts, entries)."""

import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._files import require_format
from .._receiver import Estimates
from .._recordings.exports import EXPORT_FORMAT_VERSION
from .._types import ComplexArray
from .parties import MOST_BURSTS

MOST_NUMBERS = 1 << 22
_MOST_FILE_BYTES = 2 << 30


def as_bursts(values: ArrayLike, name: str) -> ComplexArray:
    """Axes after the first are flattened. A masked value is NaN."""
    try:
        array: Any = np.ma.asarray(values)
    except ValueError:
        array = np.ma.asarray(None)
    if array.dtype.kind not in "iufc" or not array.ndim or 0 in array.shape[1:]:
        raise InputError(f"{name} is not an array of numbers. Give (bursts, entries).")
    if len(array) > MOST_BURSTS or array.size > MOST_NUMBERS:
        raise InputError(
            f"{name} has shape {array.shape}, above the limit of {MOST_BURSTS} bursts and "
            f"{MOST_NUMBERS} numbers. Make a key from a part of it."
        )
    entries = int(np.prod(array.shape[1:]))
    return np.asarray(array.astype(complex).filled(np.nan)).reshape(len(array), entries)


@dataclass(frozen=True)
class End:
    """One user's ML estimates, (bursts, own antennas, `columns`), with NaN for a bad burst.

    MMSE estimates are shrunk by a factor that differs between the ends and drifts over a run.
    """

    user: str
    columns: tuple[str, ...]
    channel: ComplexArray

    @classmethod
    def of(cls, estimates: Estimates) -> "End":
        channel = np.where(estimates.good[:, None, None], estimates.ml_channel, np.nan)
        return cls(estimates.user, estimates.columns, channel)

    @classmethod
    def load(cls, path: Path) -> "End":
        """From an `.npz` export, such as a run's `estimates/<user>.npz`."""
        try:
            with zipfile.ZipFile(path) as archive:
                if sum(each.file_size for each in archive.infolist()) > _MOST_FILE_BYTES:
                    raise ValueError("over 2 GB unpacked")
            with np.load(path) as stored:
                version = stored["format_version"].item()
                user, columns = str(stored["user"]), tuple(map(str, stored["columns"]))
                channel, good = stored["ml_channel"].astype(complex), stored["good"].astype(bool)
            if channel.ndim != 3 or (*good.shape, len(columns)) != channel.shape[::2]:
                raise ValueError("its arrays do not fit together")
        except (
            KeyError,
            TypeError,
            ValueError,
            EOFError,
            MemoryError,
            zipfile.BadZipFile,
        ) as error:
            raise InputError(
                f"{path}: damaged, or not a user's estimates ({error}). Give a run's "
                "estimates/<user>.npz, or write one with `anece analyze --export`."
            ) from None
        require_format(version, EXPORT_FORMAT_VERSION, path)
        return cls(user, columns, np.where(good[:, None, None], channel, np.nan))

    @property
    def peers(self) -> list[str]:
        return [column.rpartition("-")[0] for column in self.columns]

    def link(self, peer: str) -> ComplexArray:
        """(bursts, entries), with the entries in the same order at both ends."""
        if peer not in self.peers:
            known = ", ".join(dict.fromkeys(self.peers))
            raise InputError(
                f'"{self.user}" has no estimates of "{peer}", only of {known}. Give two ends.'
            )
        channel = self.channel[:, :, np.array(self.peers) == peer]
        return as_bursts(channel if self.user < peer else channel.swapaxes(1, 2), self.user)
