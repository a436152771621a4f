"""Measured channels between users, to replay in the simulator or to design for."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from .._errors import InputError
from .._pilots import Network
from .._types import ComplexArray, StrPath
from .channel_axes import antennas_last
from .channel_cleaning import cleaned
from .channel_files import ChannelFile, Choice, Measurements

CHANNELS_HELP = (
    "a .npz, .npy, .mat, HDF5 or text file, or a run's estimates. FILE:ARRAY names the array, and "
    "FILE:ARRAY:packet,rx,tx,subcarrier its axes"
)


@dataclass(frozen=True, eq=False)
class MeasuredChannels:
    """
    Attributes:
        links: for each pair i < j, (realisations, antennas of i, antennas of j) at unit mean power.
        source: the file's name.
        understood: how the file was read, in a line for each link.
    """

    links: dict[tuple[int, int], ComplexArray]
    source: str
    understood: str = ""

    def __len__(self) -> int:
        return min(len(link) for link in self.links.values())


def load_channels(path: StrPath, network: Network) -> MeasuredChannels:
    """Read an array `H_<user>_<user>` for each pair; for two users, any likely array will do.

    `path` may go on to name the array and its axes: see `Choice`.
    """
    file = ChannelFile(Choice.parse(path))
    named, links, lines = file.links(), {}, []
    for pair in combinations(range(network.users), 2):
        for i, j in (pair, pair[::-1]):
            if name := named.get(f"H_{network.names[i]}_{network.names[j]}"):
                found = file.named(name)
                break
        else:
            i, j = pair
            if network.users > 2:
                raise InputError(
                    f"{file.path}: no array H_{network.names[i]}_{network.names[j]}. With three or "
                    "more users, give one for each pair, shaped (..., first user's antennas, "
                    "second user's antennas), or a run's folder."
                )
            found = file.sole()
        users = network.names[i], network.names[j]
        link = cleaned(
            found, antennas_last(found, (network.antennas[i], network.antennas[j]), users)
        )
        links[pair] = link if i < j else link.swapaxes(1, 2)
        lines.append(_account(found, link, users))
    return MeasuredChannels(links, file.path.name, "\n".join(lines))


def channel_correlations(path: StrPath) -> dict[str, ComplexArray]:
    return measure_correlations(path)[0]


def measure_correlations(path: StrPath) -> tuple[dict[str, ComplexArray], str]:
    """The antenna correlation at each end of each link in a file, and how the file was read.

    Each is scaled to a trace of N_i. The keys are "rows" and "columns", after the array's name if
    the file names its links.
    """
    file = ChannelFile(Choice.parse(path))
    named = {f"{short}-": file.named(name) for short, name in file.links().items()}
    correlations: dict[str, ComplexArray] = {}
    lines = []
    for prefix, found in (named or {"": file.sole()}).items():
        link = cleaned(found, antennas_last(found, None))
        lines.append(_account(found, link, ("rows", "columns")))
        for side, vectors in (("rows", link.swapaxes(1, 2)), ("columns", link)):
            flat = vectors.reshape(-1, vectors.shape[-1])
            correlations[prefix + side] = flat.T @ flat.conj() / len(flat)
    return correlations, "\n".join(lines)


def _account(found: Measurements, link: ComplexArray, users: tuple[str, str]) -> str:
    count, rows, columns = np.shape(link)
    what = f"{found.name} in {found.path.name}" if found.name else f"the table in {found.path.name}"
    return (
        f"Read {what} as {count} channel(s) of {rows} × {columns} antennas ({users[0]} × "
        f"{users[1]}){': ' * bool(found.account)}{'; '.join(found.account)}."
    )
