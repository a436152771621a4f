"""What users bring, as one end's (bursts, entries)."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._receiver import Estimates
from .._types import BoolArray, ComplexArray, FloatArray
from .parties import MOST_BURSTS, Party
from .subbands import MOST_SUBBANDS, Comb

MOST_NUMBERS = 1 << 22
NUMBER, TIME = "sequence number", "time stamp"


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
class Log:
    """One end's plain readings.

    Attributes:
        values: (bursts, entries).
        burst_shape: that of a burst's entries before they were flattened.
        stamps: each burst's NUMBER or TIME, where the log has them.
        account: how its file was understood.
    """

    name: str
    values: ComplexArray
    burst_shape: tuple[int, ...]
    stamps: dict[str, FloatArray] = field(default_factory=dict)
    account: str = ""

    @classmethod
    def of(cls, values: ArrayLike, name: str) -> "Log":
        return cls(name, as_bursts(values, name), np.shape(values)[1:])


@dataclass(frozen=True)
class End:
    """One user's ML estimates, (bursts, own antennas, `columns`), with NaN for a bad burst.

    MMSE estimates are shrunk by a factor that differs between the ends and drifts over a run.
    With a `comb`, the channel has a last axis of sub-bands.
    """

    user: str
    columns: tuple[str, ...]
    channel: ComplexArray
    good: BoolArray
    comb: Comb | None = None

    @classmethod
    def of(cls, estimates: Estimates) -> "End":
        channel, comb = np.where(estimates.good, estimates.ml_channel.T, np.nan).T, None
        if estimates.subband_hop is not None:
            hops, count = int(estimates.subband_hop.max()) + 1, len(estimates.subband_hop)
            kept = np.arange(count).reshape(hops, -1)[:, :: math.ceil(count / MOST_SUBBANDS)]
            channel, comb = np.moveaxis(channel[:, kept.ravel()], 1, -1), Comb(*kept.shape)
        return cls(estimates.user, estimates.columns, channel, estimates.good, comb)

    @property
    def peers(self) -> list[str]:
        return [column.rpartition("-")[0] for column in self.columns]

    def obstacle(self, peer: str) -> str:
        """Why no number of bursts like these can give a key with `peer`, or ""."""
        missing = np.isnan(self.channel[self.good]).all(axis=(0, 1)) & self.good.any()
        unknown = missing.reshape(len(self.columns), -1).any(axis=1)
        names = np.array(self.columns)[unknown & (np.array(self.peers) == peer)]
        if not len(names):
            return ""
        return (
            f"{self.user} cannot tell the channel of {', '.join(names)} from that of the other "
            "antennas, because the pilots' rank is too low. More bursts do not help. Use pilots "
            "of a higher rank, such as those of `anece design`."
        )

    def party(
        self, peer: str, cap: float | None = None, told_bits: int = 0, context: bytes = b""
    ) -> Party:
        return Party(self.link(peer), self.obstacle(peer), cap, told_bits, None, self.comb, context)

    def link(self, peer: str) -> ComplexArray:
        """(bursts, entries), with the entries in the same order at both ends."""
        if peer not in self.peers:
            known = ", ".join(dict.fromkeys(self.peers))
            raise InputError(
                f'"{self.user}" has no estimates of "{peer}", only of {known}. Give two ends.'
            )
        channel = self.channel[:, :, np.array(self.peers) == peer]
        return as_bursts(channel if self.user < peer else channel.swapaxes(1, 2), self.user)
