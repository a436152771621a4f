"""Measured channels, to replay in the simulator or to design for."""

from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from .._config.names import EVE
from .._errors import InputError
from .._pilots import Network
from .._types import ComplexArray, FloatArray, StrPath
from .channel_axes import antennas_last
from .channel_cleaning import cleaned
from .channel_files import ChannelFile, Choice, Measurements
from .quarter_turns import with_turns_judged

CHANNELS_HELP = (
    "a .npz, .npy, .mat, HDF5 or text file, or a run's estimates. FILE:ARRAY names the array, and "
    "FILE:ARRAY:packet,rx,tx,subcarrier its axes"
)


_TONES = "offset_hz"
_LEFT_OUT = 3e-5  # of a response's power, before its first delay and after its last
_MOST_PROFILED = 256  # realisations


@dataclass(frozen=True, eq=False)
class MeasuredChannels:
    """
    Attributes:
        links: for pairs of stations i < j, (realisations, antennas of i, antennas of j) at unit
            mean power. Eve is the last station. A frequency response has a last axis of tones.
        source: the file's name.
        understood: how the file was read, in a line for each link.
        offsets_hz: (tones,), rising, from the carrier.
        is_in_order: whether burst k has realisation k, and not one from anywhere in the file.
        reach_hz: how far from its nearest tone a response holds; None for between any two.
    """

    links: dict[tuple[int, int], ComplexArray]
    source: str
    understood: str = ""
    offsets_hz: FloatArray = field(default_factory=lambda: np.zeros(0))
    is_in_order: bool = False
    reach_hz: float | None = None

    def covers(self, offsets_hz: FloatArray) -> bool:
        """Whether the responses hold at all these distances from the carrier."""
        tones_hz = self.offsets_hz
        gap_hz = np.abs(np.subtract.outer(offsets_hz, tones_hz)).min(axis=1).max()
        is_inside = tones_hz[0] <= offsets_hz.min() and offsets_hz.max() <= tones_hz[-1]
        return bool(is_inside and gap_hz <= (self.reach_hz or np.inf))

    def delays_s(self, reach_hz: float) -> tuple[float, float] | None:
        """The first and the last delay of the responses near the carrier; None if it has none."""
        near = np.abs(self.offsets_hz) <= reach_hz
        responses = [
            link[:_MOST_PROFILED, ..., near] for link in self.links.values() if link.ndim == 4
        ]
        if not responses or near.sum() < 4:
            return None
        tones_hz = self.offsets_hz[near]
        widths_hz, span_hz = np.gradient(tones_hz), np.ptp(tones_hz)
        # Tones this far apart cannot tell delays that differ by more than this period.
        delays_s = np.linspace(-0.25, 0.75, 2 * len(tones_hz)) / np.median(widths_hz)
        taper = widths_hz * np.sin(np.pi * (tones_hz - tones_hz[0]) / span_hz) ** 4
        transform = taper[:, np.newaxis] * np.exp(2j * np.pi * np.outer(tones_hz, delays_s))
        power = np.sum([np.mean(np.abs(each @ transform) ** 2, (0, 1, 2)) for each in responses], 0)
        first, last = np.interp(
            [_LEFT_OUT, 1 - _LEFT_OUT], np.cumsum(power) / power.sum(), delays_s
        )
        return min(first, 0.0), max(last, 0.0)

    def realisations(self, station: int) -> int | None:
        """After how many rounds one of a station's links comes again; None if it has none."""
        return min(
            (len(link) for pair, link in self.links.items() if station in pair), default=None
        )


def load_channels(path: StrPath, network: Network, eve_antennas: int = 2) -> MeasuredChannels:
    """Read an array `H_<station>_<station>` for any links; for two users, any likely array will do.

    `path` may go on to name the array and its axes: see `Choice`.
    """
    file = ChannelFile(Choice.parse(path))
    names, antennas = (*network.names, EVE), (*network.antennas, eve_antennas)
    named, offsets_hz = file.links(), _tones(file)
    chosen: dict[tuple[int, int], Measurements] = {}
    for pair in combinations(range(len(names)), 2):
        for i, j in (pair, pair[::-1]):
            if (name := named.pop(f"H_{names[i]}_{names[j]}", None)) and pair not in chosen:
                chosen[i, j] = file.named(name)
    if strays := [name for name in named if EVE in name.lower().split("_")]:
        raise InputError(
            f"{file.path}: {strays[0]} names no link of this scenario. Call a link to Eve "
            f"H_<user>_{EVE}, for one of: {', '.join(network.names)}."
        )
    if not chosen and network.users > 2:
        raise InputError(
            f"{file.path}: no array H_{names[0]}_{names[1]}. With three or more users, give one "
            "for each pair, shaped (..., first user's antennas, second user's antennas), or a "
            "run's folder."
        )
    links, lines = {}, []
    for (i, j), found in (chosen or {(0, 1): file.sole()}).items():
        shape, ends = (antennas[i], antennas[j]), (names[i], names[j])
        link = _response(found, shape, offsets_hz)
        if link is None:
            link = cleaned(found, antennas_last(found, shape, ends))
        links[min(i, j), max(i, j)] = link if i < j else link.swapaxes(1, 2)
        lines.append(_account(found, link, ends))
    pairs = combinations(range(network.users), 2)
    unused = f" Not used: {', '.join(named)}." if named else ""
    if drawn := [f"{names[i]} and {names[j]}" for i, j in pairs if (i, j) not in links]:
        lines.append(f"The simulated room gives the link of {', and of '.join(drawn)}.{unused}")
    return MeasuredChannels(links, file.path.name, "\n".join(lines), np.sort(offsets_hz))


def _tones(file: ChannelFile) -> FloatArray:
    """The frequencies of a file of responses, or none."""
    if (tones := file.plain(_TONES)) is None or tones.size < 2:
        return np.zeros(0)
    tones = tones.ravel()
    is_sound = np.isrealobj(tones) and np.isfinite(tones).all() and len(set(tones)) == len(tones)
    if not is_sound or not tones.min() <= 0 <= tones.max():
        raise InputError(
            f"{file.path}: {_TONES} must give each tone's distance from the carrier, in hertz, "
            "once each and on both sides of 0. Subtract the centre frequency."
        )
    return tones.astype(float)


def _response(
    found: Measurements, shape: tuple[int, int], offsets_hz: FloatArray
) -> ComplexArray | None:
    """(realisations, rows, columns, rising tones) at unit power; None if it is no response."""
    values, tones = found.values, len(offsets_hz)
    if found.choice.axes is not None or not tones or values.shape[-1:] != (tones,):
        return None
    if values.shape[-3:-1] == shape[::-1] != shape:
        values = values.swapaxes(-2, -3)
    if shape not in (values.shape[-3:-1], (1, 1)):
        raise InputError(
            f"{found.where}: shape {values.shape} does not end in {(*shape, tones)}, the two "
            f"ends' antennas and the tones of {_TONES}. Reshape it, or change the antennas."
        )
    if not (np.iscomplexobj(values) and np.isfinite(values).all() and values.any()):
        raise InputError(f"{found.where}: a response must be complex and finite, and not all 0.")
    values = values.reshape(-1, *shape, tones)[..., np.argsort(offsets_hz)].astype(complex)
    values = np.moveaxis(with_turns_judged(found, np.moveaxis(values, 3, 1)), 1, 3)
    low, high = offsets_hz.min() / 1e6, offsets_hz.max() / 1e6
    found.account.append(f"responses from {low:g} to {high:g} MHz, and the simulated room beyond")
    values /= np.abs(values).max()
    return values / np.sqrt(np.mean(np.abs(values) ** 2))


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
    count, rows, columns = link.shape[:3]
    what = (
        f"{found.name} in {found.choice.path.name}"
        if found.name
        else f"the table in {found.choice.path.name}"
    )
    return (
        f"Read {what} as {count} channel(s) of {rows} × {columns} antennas ({users[0]} × "
        f"{users[1]}){': ' * bool(found.account)}{'; '.join(found.account)}."
    )
