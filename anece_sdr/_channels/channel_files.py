"""Finding the measured channels in a file: which array, or which columns of a table."""

import re
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import (
    StoredArray,
    TextTable,
    complex_columns,
    counts_up,
    describe_arrays,
    is_polar_part,
    likeliest,
    pair_by_name,
)
from .._config.arrays import open_numbers
from .._config.names import composed
from .._errors import InputError, blaming, warn
from .._npz import DAMAGE
from .._types import IntArray, StrPath

_USUAL_NAMES = ("h", "csi", "channel", "channels", "cfr", "hest", "h_est")
_INDEX_COLUMNS = (
    r"rx(_?(ant|antenna|index|idx))?|antenna",
    r"tx(_?(ant|antenna|index|idx))?|sender",
)
_COUNTER = r"packet|pkt|frame|burst|snapshot|measurement|seq|subcarrier|tone"

REMOVE_TURNS = "remove-turns"


class Choice(NamedTuple):
    """FILE, FILE:ARRAY or FILE:ARRAY:AXES, where ARRAY may be empty; then perhaps :remove-turns."""

    path: Path
    array: str | None
    axes: tuple[str, ...] | None
    removes_turns: bool = False

    @classmethod
    def parse(cls, given: StrPath) -> "Choice":
        text = str(given)
        if text.endswith(f":{REMOVE_TURNS}") and not Path(text).exists():
            return cls.parse(text.rpartition(":")[0])._replace(removes_turns=True)
        for count in range(3):
            name, *rest = text.rsplit(":", count)
            if Path(name).exists():
                array, axes = [*rest, "", ""][:2]
                words = tuple(word.strip() for word in axes.split(",")) if axes else None
                return cls(Path(name), array or None, words)
        return cls(Path(text), None, None)


@dataclass
class Measurements:
    """One link's numbers, and an account of how they were understood.

    Attributes:
        choice: where they are from. Its `axes` are also those that the file itself names.
        is_table: the last axis is a table's columns, which may be a flattened matrix.
    """

    choice: Choice
    name: str
    values: NDArray[Any]
    is_table: bool = False
    account: list[str] = field(default_factory=list)

    @property
    def where(self) -> str:
        return f"{self.choice.path}: {self.name}".removesuffix(": ")

    def guess(self, what: str) -> None:
        """Note something that the user should check."""
        self.account.append(what.partition(". ")[0])
        warn(f"{self.where}: {what}.")


class ChannelFile:
    """A file of arrays, a table, or the estimates of a run: one user's, or a folder of them."""

    def __init__(self, choice: Choice) -> None:
        self.path, self._choice = choice.path, choice
        self._ready: dict[str, Measurements] = {}
        self._arrays: dict[str, StoredArray] = {}
        if self.path.is_dir():
            folder = self.path / "estimates" if (self.path / "estimates").is_dir() else self.path
            for file in sorted(folder.glob("*.npz")):
                self._add_estimates(file, open_numbers(file))
            if not self._ready:
                raise InputError(f"{self.path}: this folder holds no estimates. Name a file.")
            return
        found = open_numbers(self.path)
        if isinstance(found, TextTable):
            self._ready[""] = _from_table(found, choice)
        elif choice.array is not None or not self._add_estimates(self.path, found):
            self._arrays = found

    def links(self) -> dict[str, str]:
        """The full name of each array called H_<user>_<user>, by that name."""
        names = {composed(name.rpartition(".")[2]): name for name in [*self._arrays, *self._ready]}
        if self._choice.array is not None:
            return {}
        paired = {name for p in pair_by_name(names) for name in (p.first, p.second)}
        return {k: n for k, n in names.items() if re.match("H_.+_.", k) and k not in paired}

    def named(self, name: str) -> Measurements:
        if name in self._ready:
            return self._ready[name]
        return Measurements(self._choice, name, self._arrays[name].load(self.path))

    def plain(self, name: str) -> NDArray[Any] | None:
        """An array that is no channel, if the file has it."""
        return self._arrays[name].load(self.path) if name in self._arrays else None

    def sole(self) -> Measurements:
        """The array that the user chose, or else the only likely one."""
        if len(self._ready) == 1:
            return next(iter(self._ready.values()))
        if self._ready:
            raise InputError(
                f"{self.path}: its links are {', '.join(self._ready)}. Give the scenario's users "
                "the same names."
            )
        arrays, wanted = self._arrays, self._choice.array
        if wanted is not None:
            names = [k for k in arrays if wanted in (k, k.rpartition(".")[2])]
            if wanted not in arrays and len(names) != 1:
                raise InputError(
                    f"{self.path}: no one array {wanted!r}. It has {describe_arrays(arrays)}."
                )
            return self.named(wanted if wanted in arrays else names[0])
        likely = likeliest(
            arrays, lambda name, _: name == "H", lambda _, a: a.size > 1, lambda _, a: a.is_complex
        )
        if not any(each.is_complex for each in likely.values()) and (found := self._parts(likely)):
            return found
        usual = [name for name in likely if name.rpartition(".")[2].lower() in _USUAL_NAMES]
        name, *others = usual or likely
        if others or (arrays[name].size == 1 and not usual and not arrays[name].is_complex):
            raise InputError(
                f"{self.path}: {'several arrays could be' if others else 'a scalar is not'} the "
                f"channels: {describe_arrays(likely)}. Name one, as in {self.path}:{name}."
            )
        return self.named(name)

    def _parts(self, arrays: dict[str, StoredArray]) -> Measurements | None:
        pairs = [p for p in pair_by_name(arrays) if arrays[p.first].shape == arrays[p.second].shape]
        if len(pairs) != 1:
            return None
        (pair,) = pairs
        with blaming(self.path):
            values = pair.join(*(arrays[k].load(self.path) for k in (pair.first, pair.second)))
        return Measurements(self._choice, f"{pair.first} and {pair.second}", values)

    def _add_estimates(self, path: Path, arrays: dict[str, StoredArray] | TextTable) -> bool:
        """Our own export: one user's links to all the others. A link's first file counts."""
        if isinstance(arrays, TextTable) or not {"format_version", "ml_channel"} <= set(arrays):
            return False
        user, senders = _estimate_labels(path)
        values = arrays["channel"].load(path)
        if values.ndim not in (3, 4) or values.shape[-1] != len(senders):
            raise InputError(f"{path}: channel does not match columns. Export the estimates again.")
        what = "bursts" if values.ndim == 3 else "sub-bands"  # each is a channel of its own
        values = values.reshape(-1, *values.shape[-2:])
        for other in dict.fromkeys(senders):
            if f"H_{other}_{user}" not in self._ready:
                link = values[:, :, [sender == other for sender in senders]]
                is_good = np.isfinite(link).all(axis=(1, 2))
                choice = self._choice._replace(path=path, axes=("burst", "rx", "tx"))
                found = Measurements(choice, "channel", link[is_good])
                found.account.append(
                    f"{user}'s estimates of {other}, in {is_good.sum()} good {what} of {len(link)}"
                )
                self._ready[f"H_{user}_{other}"] = found
        return True


def _estimate_labels(path: Path) -> tuple[str, list[str]]:
    """Who received, and the user to whom each column belongs."""
    try:
        if zipfile.is_zipfile(path):
            with np.load(path, allow_pickle=False) as file:
                user, columns = file["user"], file["columns"]
        else:
            from scipy.io import loadmat

            fields = loadmat(path, variable_names=["user", "columns"], squeeze_me=True)
            user, columns = fields["user"], fields["columns"]
    except (MemoryError, *DAMAGE):  # type: ignore[misc]
        raise InputError(f"{path}: its user or columns are missing. Export it again.") from None
    return str(user), [str(column).rpartition("-")[0] for column in np.atleast_1d(columns)]


def _from_table(table: TextTable, choice: Choice) -> Measurements:
    path, values, names, kept = choice.path, table.read(), table.headings, table.number_columns
    found = Measurements(choice, "", values, is_table=True)
    place = {name: k for k, name in reversed(list(enumerate(names)))}
    if choice.array is not None:
        chosen = [name.strip() for name in choice.array.split(",")]
        if not set(chosen) <= set(names):
            raise InputError(f"{path}: no column {choice.array!r}. It has {', '.join(names):.400}.")
        kept = [place[name] for name in chosen]
    elif len(kept) > 1:
        kept = [k for k in kept if not counts_up(values[:, k])] or kept
    pairs = pair_by_name([names[k] for k in kept] if choice.array else names)
    if pairs and not np.iscomplexobj(values):
        pairs = [pair for pair in pairs if not pair.stem] or pairs
        found.values, stems = complex_columns(values, names, pairs, path), [p.stem for p in pairs]
        used = [name for pair in pairs for name in (pair.first, pair.second)]
        if pairs[0].is_polar:
            found.guess(
                f"these are real numbers in several columns; took {used[0]} and {used[1]} as the "
                "magnitude and phase of one complex channel"
                + f". If it is in decibels, call it {used[0]}_db"
                * (not is_polar_part(used[0]))
            )
    else:
        if np.iscomplexobj(values) and table.names and choice.array is None:
            kept = [k for k in kept if values[:, k].imag.any()] or kept
        found.values, stems = values[:, kept], [names[k] for k in kept]
        used = stems
        if table.names and len(kept) > 1 and not np.iscomplexobj(values) and not choice.array:
            is_signed = ((values[:, kept[-2:]] < 0).mean(axis=0) % 1 > 0).all()
            raise InputError(
                f"{path}: these are real numbers in several columns ({', '.join(used):.200}), and "
                "the heading does not say what they are. Call them re and im, or magnitude and "
                "phase_rad (or magnitude_db and phase_deg), after a name for each channel."
                + f" If two are a real and an imaginary part, name them as in "
                f"'{path}:{used[-2]},{used[-1]}'." * bool(is_signed)
            )
    if table.names or len(used) < len(names):
        found.account.append(f"from {', '.join(used):.120}")
    taken = set(used)
    if left := [name for name in names if name not in taken]:
        found.account.append(f"left out {', '.join(left):.120}")
    if choice.axes is None:
        _by_antenna_numbers(found, stems)
        _by_index_columns(found, {name: values[:, place[name]].real for name in left})
    return found


def _by_antenna_numbers(found: Measurements, stems: list[str]) -> None:
    """Headings such as h11, h12, h21, h22, or tx0_rx1, say where each column belongs."""
    places = []
    for stem in stems:
        digits = re.findall(r"\d+", stem)
        digits = list(digits[0]) if re.fullmatch(r"(?i)[a-z]_?\d\d", stem) else digits
        places.append(tuple(map(int, digits[:: -1 if re.search("(?i)tx.*rx", stem) else 1])))
    if len(stems) < 2 or any(len(place) != 2 for place in places):
        return
    shape = [len(set(each)) for each in zip(*places, strict=True)]
    if len(set(places)) == len(places) == shape[0] * shape[1]:
        order = sorted(range(len(places)), key=places.__getitem__)
        found.values, found.is_table = found.values[:, order].reshape(-1, *shape), False


def _by_index_columns(found: Measurements, columns: dict[str, NDArray[Any]]) -> None:
    """A row for each entry, with its antennas in columns of their own."""
    names = [
        next((name for name in columns if re.fullmatch(pattern, name.lower())), "")
        for pattern in _INDEX_COLUMNS
    ]
    if not any(names) or not found.is_table:
        return
    rx, tx = (
        np.unique(columns.pop(name, np.zeros(len(found.values))), return_inverse=True)[1]
        for name in names
    )
    shape = rx.max() + 1, tx.max() + 1
    entry = rx * shape[1] + tx
    if shape[0] * shape[1] > len(entry) or np.ptp(
        np.bincount(entry, minlength=shape[0] * shape[1])
    ):
        raise InputError(
            f"{found.choice.path}: its pairs of antennas have different numbers of rows. Keep "
            "only the measurements that have them all."
        )
    rows = np.argsort(entry, kind="stable").reshape(shape[0] * shape[1], -1)
    by_entry = found.values[_in_step(rows, columns, found.choice.path)]
    by_entry = by_entry.reshape(*shape, -1, found.values.shape[1])
    found.values, found.is_table = np.moveaxis(by_entry, (0, 1), (2, 3)), False


def _in_step(rows: IntArray, columns: dict[str, NDArray[Any]], path: Path) -> IntArray:
    """Each entry's rows, (entries, measurements), matched by columns such as a packet's number."""
    keys = {}
    for name, column in columns.items():
        values = np.nan_to_num(column)[rows]
        ordered = np.sort(values)
        is_counter = re.match(_COUNTER, name.lower()) or 2 * len(set(values[0])) > rows.shape[1]
        if (ordered == ordered[0]).all() or (
            is_counter and np.isin(values[1:], values[0]).mean() > 0.5
        ):
            keys[name] = values
    if all((values == values[0]).all() for values in keys.values()):
        return rows
    order = np.lexsort(list(keys.values())[::-1])
    for name, values in keys.items():
        if np.ptp(np.take_along_axis(values, order, 1), axis=0).any():
            raise InputError(
                f"{path}: some values of {name} lack a row for some pair of antennas. Keep only "
                "the measurements that have them all."
            )
    return np.take_along_axis(rows, order, 1)
