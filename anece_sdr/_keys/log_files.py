"""One end's readings from a file of arrays or a table, with its packets' numbers or times."""

import re
import zipfile
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import StoredArray, TextTable, complex_columns, describe_arrays, pair_by_name
from .._channels.channel_files import ChannelFile, Choice
from .._config.arrays import open_numbers
from .._errors import InputError
from .._types import FloatArray, IntArray
from .inputs import MOST_NUMBERS, NUMBER, TIME, Log
from .stamp_columns import clock_seconds, find_stamps, named_kind, plain_name, rises
from .units import Unit, guess_unit

# Any other column, such as a packet's length, may be public, and must not pass for a secret.
_READING = (
    r"(\w+_)?(rssi?|csi|cfr|cir|h|amp|amplitude|mag|magnitude|abs|power|rsrp|signal|level|sc"
    r"|subcarrier|tone|value|db|dbm)(?![a-z])\w*"
)
_ENTRY = r"(subcarrier|sc|tone|rx|tx|ant|antenna|stream)_?(ant|antenna|index|idx|id|no)?"
_BURST_AXES = ("burst", "packet", "time")


def is_estimates(path: Path) -> bool:
    """Whether it is a user's estimates as an .npz export, and no plain log."""
    with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return {"format_version.npy", "ml_channel.npy"} <= set(archive.namelist())
    return False


def read_log(choice: Choice) -> Log:
    found = open_numbers(choice.path)
    names = found.names or [] if isinstance(found, TextTable) else list(found)
    if "format_version" in names and {"ml_channel", "ml_real"} & set(names):
        raise InputError(
            f"{choice.path}: these are a user's estimates. Give the run's folder, or both users' "
            ".npz exports."
        )
    log = (
        _from_table(found, choice) if isinstance(found, TextTable) else _from_arrays(found, choice)
    )
    bursts, entries = log.values.shape
    account = f"{log.name}: {bursts} bursts of {entries} entries, from {log.account:.200}."
    return replace(log, account=account)


def _from_arrays(arrays: dict[str, StoredArray], choice: Choice) -> Log:
    columns = {
        name: array.load(choice.path).ravel()
        for name, array in arrays.items()
        if named_kind(name) and 1 < array.size == max(array.shape) <= MOST_NUMBERS
    }
    rest = [name for name, array in arrays.items() if name not in columns and array.size > 1]
    readings = [name for name in rest if re.fullmatch(_READING, plain_name(name))] or rest
    if choice.array is None and len(readings) == 1 and not pair_by_name(rest):
        choice = choice._replace(array=readings[0])
    found = ChannelFile(choice).sole()
    values, axes = found.values, [word.lower() for word in choice.axes or ()]
    if axes and (len(axes) != values.ndim or not set(axes) & set(_BURST_AXES)):
        raise InputError(
            f"{found.where}: shape {values.shape} needs {values.ndim} names, one of them burst, as "
            f"in {choice.path}:{found.name}:{','.join(['other'] * (values.ndim - 1) + ['burst'])}."
        )
    columns.pop(found.name, None)
    lengths = set(map(len, columns.values()))
    places = [k for k, word in enumerate(axes) if word in _BURST_AXES]
    places += [k for k, length in enumerate(values.shape) if length in lengths]
    if columns and not places:
        raise InputError(
            f"{choice.path}: no axis of {found.name} has a place for each stamp. It has "
            f"{describe_arrays(arrays)}. Save one stamp for each packet."
        )
    places += [k for k, length in enumerate(values.shape) if length > 1]
    values = np.moveaxis(values, places[0], 0) if places else values.ravel()
    columns = {name: column for name, column in columns.items() if len(column) == len(values)}
    return _with_stamps(values, columns, choice, found.name)


def _with_stamps(
    values: NDArray[Any], columns: dict[str, NDArray[Any]], choice: Choice, source: str
) -> Log:
    """Of an array without headings, the first or last columns may be stamps too."""
    if values.ndim == 2 and values.shape[1] > 1:
        ends = {0, 1, values.shape[1] - 1}
        counters = {f"column {k + 1}": k for k in sorted(ends) if rises(values[:, k])}
        if len(counters) < values.shape[1]:
            columns = {name: values[:, k] for name, k in counters.items()} | columns
            values = np.delete(values, list(counters.values()), axis=1)
    is_signed = not values.imag.any() and 0.2 < np.mean(values.real < 0) < 0.8
    if values.ndim > 1 and values.shape[-1] == 2 and is_signed and _is_linear(values):
        values, source = values @ np.array([1, 1j]), f"{source}, as real and imaginary parts"
    stamps = find_stamps(columns, np.zeros(len(values), int))
    return replace(Log.of(values, str(choice.path)), stamps=stamps, account=source)


def _is_linear(values: NDArray[Any]) -> bool:
    """Decibels about 0 have both signs too, but lean downwards."""
    return guess_unit(values.reshape(-1, 1)[np.isfinite(values).ravel()]) != Unit.DECIBELS


def _from_table(table: TextTable, choice: Choice) -> Log:
    path, rows = choice.path, table.read()
    if table.names is None and choice.array is None:
        return _with_stamps(rows, {}, choice, "its columns")
    names = _numbered(table.headings)
    numbers = {name: rows[:, k] for k, name in enumerate(names) if k not in table.labels}
    entry, places = _entries(numbers, len(rows))
    columns = {
        name: column
        for name, column in numbers.items()
        if name not in places and (named_kind(name) or rises(column))
    }
    for k, words in table.labels.items():
        if np.isfinite(seconds := clock_seconds(list(words))).any():
            columns[f"time in {plain_name(names[k])}"] = seconds[rows[:, k].real.astype(int)]
    used = _readings([name for name in numbers if name not in (*columns, *places)], numbers, choice)
    if (pairs := pair_by_name(used)) and not np.iscomplexobj(rows):
        values = complex_columns(rows, names, pairs, path)
        used = [name for pair in pairs for name in (pair.first, pair.second)]
    else:
        values = np.stack([numbers[name] for name in used], axis=1)
    stamps = find_stamps({k: column for k, column in columns.items() if k not in used}, entry)
    if entry.any():
        values, stamps = _by_packet(values, stamps, entry, choice)
    source = ", ".join(used if len(used) < 5 else [*used[:2], "...", used[-1]])
    return replace(Log.of(values, str(path)), stamps=stamps, account=source)


def _numbered(names: list[str]) -> list[str]:
    """Headings that repeat, such as re, im, re, im, get their numbers."""
    totals, numbering = Counter(names), {name: count(1) for name in names}
    return [f"{name}_{next(numbering[name])}" if totals[name] > 1 else name for name in names]


def _entries(numbers: dict[str, NDArray[Any]], rows: int) -> tuple[IntArray, list[str]]:
    """Where each subcarrier or antenna has a row of its own: whose each is, and the headings."""
    names = sorted(name for name in numbers if re.fullmatch(_ENTRY, plain_name(name)))
    places = np.nan_to_num([np.zeros(rows), *(numbers[name].real for name in names)])
    return np.unique(places, axis=1, return_inverse=True)[1].ravel(), names


def _readings(others: list[str], numbers: dict[str, NDArray[Any]], choice: Choice) -> list[str]:
    if choice.array is not None:
        chosen = [name.strip() for name in choice.array.split(",")]
        if missing := [name for name in chosen if name not in numbers]:
            raise InputError(
                f"{choice.path}: no column {missing[0]!r} of numbers. It has "
                f"{', '.join(numbers):.400}."
            )
        return chosen
    if not others:
        raise InputError(
            f"{choice.path}: no column of plain numbers is left beside the stamps "
            f"({', '.join(numbers):.200}). Write the readings as numbers such as -61.5."
        )
    if pair_by_name(others):
        return others
    if complex_ones := [name for name in others if numbers[name].imag.any()]:
        return complex_ones
    families: dict[str, list[str]] = {}
    for name in others:
        families.setdefault(re.sub(r"-?\d+", "0", name), []).append(name)
    if len(largest := max(families.values(), key=len, default=[])) > 1:
        return largest
    named = [name for name in others if re.fullmatch(_READING, plain_name(name))]
    if named or len(others) == 1:
        return named or others
    raise InputError(
        f"{choice.path}: its headings ({', '.join(numbers):.200}) do not say which columns are the "
        f"channel. Name them, as in '{choice.path}:{','.join(others[-2:])}'."
    )


def _by_packet(
    values: NDArray[Any], stamps: dict[str, FloatArray], entry: IntArray, choice: Choice
) -> tuple[NDArray[Any], dict[str, FloatArray]]:
    """From a row for each entry to a row for each packet, with NaN for a row that is missing."""
    key = stamps.get(NUMBER, stamps.get(TIME, np.arange(len(entry))))
    _, first_rows, packet = np.unique(key, return_index=True, return_inverse=True)
    if len(first_rows) * (entry.max() + 1) > 1.5 * len(entry):
        raise InputError(
            f"{choice.path}: it has a row for each subcarrier or antenna, and no column says which "
            "rows are one packet. Add a column called packet."
        )
    gathered = np.full((len(first_rows), entry.max() + 1, values.shape[1]), np.nan + 0j)
    gathered[packet, entry] = values
    return gathered, {kind: each[first_rows] for kind, each in stamps.items()}
