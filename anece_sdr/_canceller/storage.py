"""A canceller's .npz file."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, reporting_damage
from .._files import atomic_path, refuse_foreign, require_format
from .._npz import DAMAGE, Layout, holds_just, read_fields
from .branches import FORMULAS, Branch
from .echoes import MAX_DELAY_SAMPLES
from .response import Response
from .samples import MAX_ANTENNAS

FORMAT_VERSION = 1
_FORMAT = "anece-canceller"
_LIMIT_BYTES = 256 << 20
_MAX_TAPS = 1024

_HEADER: Layout = {"format": ("U", ()), "format_version": ("i", ())}
_RESPONSE_ARRAYS = {
    "tx_scale": ("f", ("tx",)),
    "tx_tail": ("c", ("tx", "tail")),
    "dc": ("c", ("rx",)),
    "dc_spread": ("c", ("rx", "errors")),
    "term_rx": ("i", ("terms",)),
    "term_branch": ("i", ("terms",)),
    "term_gain": ("c", ("terms",)),
    "term_taps": ("c", ("terms", "taps")),
    "term_spread": ("c", ("terms", "errors")),
}
_FIELDS = {
    "delay_samples": ("f", ()),
    "cancellation_db": ("f", ()),
    "first_lag": ("i", ()),
    "branch_antenna": ("i", ("branches",)),
    "branch_kind": ("U", ("branches",)),
    **_RESPONSE_ARRAYS,
}


def write_canceller(
    path: Path, response: Response, delay_samples: float, cancellation_db: float
) -> None:
    fields: dict[str, Any] = {
        "format": _FORMAT,
        "format_version": FORMAT_VERSION,
        "delay_samples": delay_samples,
        "cancellation_db": cancellation_db,
        "first_lag": response.first_lag,
        "branch_antenna": np.array([branch.antenna for branch in response.branches], int),
        "branch_kind": np.array([branch.kind for branch in response.branches], str),
        **{name: getattr(response, name) for name in _RESPONSE_ARRAYS},
    }
    if path.is_dir():
        raise InputError(f"{path}: is a folder. Name a file in it, such as canceller.npz.")
    try:
        refuse_foreign(path, "a canceller", lambda file: holds_just(file, fields))
        with atomic_path(path) as temporary, temporary.open("wb") as file:
            np.savez_compressed(file, **fields)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Save it somewhere else.") from None


def read_canceller(path: Path) -> tuple[Response, float, float]:
    """The response, its delay in samples and its cancellation in dB."""
    what, remedy = "not a saved canceller, or a damaged one", "Fit and save it again."
    try:
        with reporting_damage(path, remedy, what, DAMAGE), zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _LIMIT_BYTES:
                raise ValueError(f"it unpacks to more than {_LIMIT_BYTES >> 20} MB")
            header, _ = read_fields(archive, _HEADER, _LIMIT_BYTES)
            if header["format"] != _FORMAT:
                raise ValueError("it is of another format")
            require_format(int(header["format_version"]), FORMAT_VERSION, path)
            fields, sizes = read_fields(archive, _FIELDS, _LIMIT_BYTES)
            _check_ranges(fields, sizes)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}. Check the path.") from None
    branches = zip(fields["branch_antenna"].tolist(), fields["branch_kind"].tolist(), strict=True)
    response = Response(
        branches=tuple(Branch(*branch) for branch in branches),
        first_lag=int(fields["first_lag"]),
        **{name: fields[name] for name in _RESPONSE_ARRAYS},
    )
    return response, float(fields["delay_samples"]), float(fields["cancellation_db"])


def _check_ranges(fields: dict[str, np.ndarray], sizes: dict[str, int]) -> None:
    def within(name: str, low: int, high: int) -> bool:
        return bool(np.all((low <= fields[name]) & (fields[name] < high)))

    farthest = MAX_DELAY_SAMPLES + _MAX_TAPS
    valid = {
        "tx_scale": 1 <= sizes["tx"] <= MAX_ANTENNAS and np.all(fields["tx_scale"] > 0),
        "dc": 1 <= sizes["rx"] <= MAX_ANTENNAS,
        "first_lag": within("first_lag", -farthest, farthest),
        "branch_antenna": within("branch_antenna", 0, sizes["tx"]),
        "branch_kind": sizes["branches"] <= sizes["tx"] * len(FORMULAS)
        and set(fields["branch_kind"].tolist()) <= FORMULAS.keys(),
        "term_rx": within("term_rx", 0, sizes["rx"]),
        "term_branch": within("term_branch", 0, sizes["branches"]),
        "term_taps": 1 <= sizes["taps"] <= _MAX_TAPS,
    }
    for name, is_valid in valid.items():
        if not is_valid:
            raise ValueError(f'"{name}" is out of range')
