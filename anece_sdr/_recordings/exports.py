"""Estimates as files for numpy, MATLAB and spreadsheets."""

import csv
import io
import zipfile
from collections.abc import Iterable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, reporting_damage
from .._files import atomic_path, refuse_foreign, refuse_inputs, require_format
from .._npz import DAMAGE, Layout, holds_just, read_fields
from .._receiver import Estimates
from .._types import StrPath

EXPORT_FORMAT_VERSION = 2  # adds sub-bands. Estimates without them are still written as 1

_MOST_ARRAY_BYTES = 1 << 30
_CHANNEL = ("bursts", "own", "others")
_LAYOUT: Layout = {
    "user": ("U", ()),
    "columns": ("U", ("others",)),
    "start_sample": ("i", ("bursts",)),
    "problem": ("U", ("bursts",)),
    **dict.fromkeys(("frequency_offset_hz", "noise", "mse"), ("f", ("bursts",))),
    **dict.fromkeys(("channel", "ml_channel"), ("c", _CHANNEL)),
    **dict.fromkeys(("variance", "ml_variance"), ("f", _CHANNEL)),
    "path_gain": ("f", ("bursts", "links")),
}
_WITH_SUBBANDS: Layout = {
    **{
        name: (kind, ("bursts", "subbands", "own", "others"))
        for name, (kind, axes) in _LAYOUT.items()
        if axes == _CHANNEL
    },
    "subband_hz": ("f", ("subbands",)),
    "subband_hop": ("i", ("subbands",)),
}
_CSV_SUBBANDS = ",subband_hz,subband_hop"
_CSV_HEADER = (
    "format_version,user,burst,start_sample,frequency_offset_hz,antenna,sender,real,imag,variance,"
    "ml_real,ml_imag,ml_variance,noise,mse,problem"
)


def check_export_path(path: Path, inputs: Iterable[Path] = ()) -> None:
    """So that a mistake shows before the work, not after it."""
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"{path}: an export's name must end in {', '.join(_WRITERS)}.")
    check_output_path(path)
    place = path.resolve()
    run = place.parents[1] if place.parent.name in ("calibration", "estimates") else None
    run = place.parent if place.name == "truth.npz" else run
    if run is not None and place.exists() and (run / "run.json").is_file():
        raise InputError(f"{path}: this is part of the run in {run}. Export to another name.")
    refuse_inputs([path], inputs)
    refuse_foreign(path, "an export", _is_export)


def _is_export(path: Path) -> bool:
    """Not if somebody has added an array or a column to it."""
    names = {"format_version", "good", *_LAYOUT}
    choices = [names, names | set(_WITH_SUBBANDS)]
    if path.suffix.lower() == ".npz":
        return any(holds_just(path, each) for each in choices)
    with path.open("rb") as file:
        if path.suffix.lower() == ".csv":
            return (
                file.readline(1024).rstrip().removesuffix(_CSV_SUBBANDS.encode())
                == _CSV_HEADER.encode()
            )
        from scipy.io import whosmat

        try:
            return {name for name, *_ in whosmat(file)} in choices
        except Exception:  # scipy has no one error for a file that it cannot read
            return False


def check_output_path(path: Path) -> None:
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist. Make it first.")
    if path.is_dir():
        raise InputError(f"{path}: this is a folder. Name a file.")


def export_estimates(estimates: Estimates, path: StrPath) -> None:
    """Write .npz or .mat with an array for each attribute, or .csv with a row for each entry.

    It replaces an earlier export, and no other file. Only its owner may read it, since a key can
    be made from it.

    Example:
        >>> result = run_experiment(Network([1, 1], 1000), "exported", bursts=3, report=False)
        >>> export_estimates(result.estimates["user0"], "user0.npz")
        >>> np.load("user0.npz")["channel"].shape
        (3, 1, 1)
    """
    if not isinstance(estimates, Estimates):
        raise InputError(
            f"estimates is a {type(estimates).__name__}. Give one user's Estimates, such as "
            'result.estimates["alice"].'
        )
    path = Path(path)
    check_export_path(path)
    write_estimates(estimates, path)


def write_estimates(estimates: Estimates, path: Path, private: bool = True) -> None:
    """To a name that is known to be ours."""
    with atomic_path(path, private) as temporary:
        _WRITERS[path.suffix.lower()](estimates, temporary)


def read_estimates(path: Path, sizes: dict[str, int] | None = None) -> Estimates:
    """From an .npz export. `sizes` are those of "bursts", "own" and "others" that are known."""
    what = "damaged, or not a user's estimates"
    remedy = "Restore it from a copy, or write one with `anece analyze --export`."
    with reporting_damage(path, remedy, what, DAMAGE), zipfile.ZipFile(path) as archive:
        header, _ = read_fields(archive, {"format_version": ("i", ())}, _MOST_ARRAY_BYTES)
        require_format(header["format_version"].item(), EXPORT_FORMAT_VERSION, path)
        layout = _LAYOUT | _WITH_SUBBANDS if header["format_version"] > 1 else _LAYOUT
        arrays, _ = read_fields(archive, layout, _MOST_ARRAY_BYTES, sizes, finite=False)
    values: dict[str, Any] = {**arrays, "user": str(arrays["user"])}
    values |= {key: tuple(arrays[key].tolist()) for key in ("columns", "problem")}
    return Estimates(**values)


def _version(estimates: Estimates) -> int:
    return 1 if estimates.subband_hz is None else EXPORT_FORMAT_VERSION


def _arrays(estimates: Estimates, text_type: type) -> dict[str, Any]:
    arrays = {field.name: getattr(estimates, field.name) for field in fields(estimates)}
    arrays = {name: value for name, value in arrays.items() if value is not None}
    return {
        "format_version": _version(estimates),
        **{k: np.array(v, text_type) if isinstance(v, tuple) else v for k, v in arrays.items()},
        "good": estimates.good,
    }


def _write_npz(estimates: Estimates, path: Path) -> None:
    # In memory first: on a full disk numpy 1 leaves its archive open, which prints a traceback.
    np.savez(archive := io.BytesIO(), **_arrays(estimates, str))
    path.write_bytes(archive.getbuffer())


def _write_mat(estimates: Estimates, path: Path) -> None:
    from scipy.io import savemat

    with path.open("wb") as file:
        savemat(file, _arrays(estimates, object), oned_as="column")  # objects become cell arrays


def _write_csv(estimates: Estimates, path: Path) -> None:
    subbands = [each for each in (estimates.subband_hz, estimates.subband_hop) if each is not None]

    def row(entry: tuple[int, ...]) -> list[object]:
        burst, *subband, antenna, sender = entry
        return [
            _version(estimates),
            estimates.user,
            burst,
            estimates.start_sample[burst],
            estimates.frequency_offset_hz[burst],
            antenna,
            estimates.columns[sender],
            estimates.channel[entry].real,
            estimates.channel[entry].imag,
            estimates.variance[entry],
            estimates.ml_channel[entry].real,
            estimates.ml_channel[entry].imag,
            estimates.ml_variance[entry],
            estimates.noise[burst],
            estimates.mse[burst],
            estimates.problem[burst],
            *(each[subband[0]] for each in subbands),
        ]

    header = _CSV_HEADER + _CSV_SUBBANDS * bool(subbands)
    write_csv(path, header.split(","), map(row, np.ndindex(estimates.channel.shape)))


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        writer.writerows([_cell(value) for value in row] for row in rows)


def _cell(value: object) -> object:
    if isinstance(value, str):
        # A spreadsheet would run such text as a formula.
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return "" if value is None or value != value else str(value)


_WRITERS = {".npz": _write_npz, ".mat": _write_mat, ".csv": _write_csv}
