"""Which channels any pilots show to each user and to Eve, whatever their rank."""

from typing import NamedTuple

import numpy as np

from .._types import BoolArray, ComplexArray, FloatArray
from .network import Network

# A hundred times the rounding of the float32 samples that the pilots become.
LOST_MARGIN = 1e-5
_LIKE_ROUNDING = 1e-3


class View(NamedTuple):
    """Some rows of the pilots, with each user scaled to unit power per antenna.

    Attributes:
        strengths: (rows,), the singular values in descending order, padded with zeros.
        directions: (rows, rows), the combination of channels that each strength excites.
        units: (rows,), what each row was divided by.
    """

    strengths: FloatArray
    directions: ComplexArray
    units: FloatArray

    @property
    def rank(self) -> int:
        return int(np.sum(self.strengths > LOST_MARGIN))

    @property
    def separable(self) -> BoolArray:
        """(rows,): whether that antenna's channel can be told from all the others'."""
        return np.linalg.norm(self.directions[:, self.rank :], axis=1) < LOST_MARGIN


def user_energy(network: Network, pilots: ComplexArray) -> FloatArray:
    """(users,): what each spends."""
    first_rows = np.cumsum(network.antennas) - network.antennas
    return np.add.reduceat((pilots.real**2 + pilots.imag**2).sum(axis=1), first_rows)


def view(network: Network, pilots: ComplexArray, user: int | None = None) -> View:
    """What `user` hears of the pilots, or by default Eve, who hears every row."""
    units = np.repeat(np.sqrt(user_energy(network, pilots) / network.antennas), network.antennas)
    units[units == 0] = 1
    rows = np.arange(len(pilots)) if user is None else network.other_rows(user)
    directions, strengths, _ = np.linalg.svd(compact(pilots[rows] / units[rows, None]))
    return View(np.pad(strengths, (0, len(rows) - len(strengths))), directions, units[rows])


def compact(signals: ComplexArray) -> ComplexArray:
    """Signals with the same A Aᴴ and no more columns than rows."""
    rows, columns = signals.shape
    return np.transpose(np.linalg.qr(signals.T, mode="r")) if columns > rows else signals


def fewest_columns(network: Network, pilots: ComplexArray) -> ComplexArray:
    """(N_T, rank): pilots with the same P Pᴴ, on which alone every error depends."""
    whole = view(network, pilots)
    if whole.rank == pilots.shape[1]:
        return pilots
    return (whole.units[:, None] * whole.directions * whole.strengths)[:, : whole.rank]


def blind_spots(network: Network, pilots: ComplexArray) -> list[str]:
    """In words: which users cannot see all their channels, and whether Eve can see all of hers."""
    pilots, notes = compact(pilots), []
    views = [view(network, pilots, user) for user in range(network.users)]
    short = [
        f'"{name}" hears rank {heard.rank} from {len(heard.units)} antennas'
        for name, heard in zip(network.names, views, strict=True)
        if heard.rank < len(heard.units)
    ]
    if short:
        more = f", and so on for {len(short) - 4} more" if len(short) > 4 else ""
        notes.append(
            f"A user cannot see all its channels: {', '.join(short[:4])}{more}. Its error has a "
            "floor at any energy, and the channels that it cannot tell apart have no ML estimate."
        )
    whole = view(network, pilots)
    separable = whole.separable
    bare = [f'"{n}"' for i, n in enumerate(network.names) if separable[network.rows(i)].all()]
    if whole.rank == len(pilots):
        notes.append(
            f"Eve can see all her channels: the pilots have full rank, {len(pilots)}, so only "
            "her noise hides anything."
        )
        if whole.strengths[-1] < _LIKE_ROUNDING:
            notes[-1] += (
                f" Their weakest direction is at {20 * np.log10(whole.strengths[-1]):.0f} dB: if "
                "that is only rounding, save them with more digits."
            )
    elif bare:
        notes.append(
            f"Eve can see all her channels from {', '.join(bare)}: no other user's pilot overlaps "
            "theirs, so only her noise hides them."
        )
    return notes
