"""Another format's samples as a SigMF dataset."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._arrays import Bytes
from ..containers import Dataset
from ..metadata import check_metadata
from .file_names import facts_in_name


def described(
    path: Path,
    form: str,
    data: Bytes,
    datatype: str | None,
    *,
    channels: int | None = None,
    sample_rate_hz: float | None = None,
    centre_hz: float | None = None,
    captures: list[dict[str, Any]] | None = None,
    in_place: bool = False,
    is_typed: bool = True,
) -> Dataset:
    """What the format does not state is taken from the file's name, if that does.

    Args:
        in_place: whether `data` is the whole file at `path`, so that a link can stand for it.
        is_typed: whether the file itself states the datatype, so that no flag can overrule it.
    """
    named = facts_in_name(path)
    captures = captures or [{"core:sample_start": 0}]
    from_name = []
    if not sample_rate_hz and named.sample_rate_hz:
        sample_rate_hz = named.sample_rate_hz
        from_name.append("rate")
    if "core:frequency" not in captures[0] and (tuned_hz := centre_hz or named.centre_hz):
        captures[0]["core:frequency"] = tuned_hz
        from_name += [] if centre_hz else ["centre"]
    if from_name:
        form += f", with the {' and '.join(from_name)} in its name"
    fields = {
        "core:version": "1.2.0",
        "core:datatype": datatype,
        "core:sample_rate": sample_rate_hz,
        "core:num_channels": channels,
    }
    stated = {key: value for key, value in fields.items() if value is not None}
    metadata = check_metadata(
        {"global": stated, "captures": captures, "annotations": []}, str(path)
    )
    return Dataset(metadata, data, str(path), None, path if in_place else None, form, is_typed)


def kept_number(number: np.dtype[Any]) -> np.dtype[Any]:
    """Wider integers have no full scale to speak of: they are taken at their values."""
    is_kept = number.itemsize <= 4 if number.kind in "iu" else number.itemsize in (4, 8)
    return number if is_kept else np.dtype(np.float64)


def interleaved(values: NDArray[Any], number: np.dtype[Any]) -> NDArray[Any]:
    values = np.stack([values.real, values.imag], -1) if np.iscomplexobj(values) else values
    with np.errstate(over="ignore"):
        return values.astype(number)


def datatype_name(number: np.dtype[Any], is_complex: bool) -> str:
    order = "" if number.itemsize == 1 else "_be" if number.str[0] == ">" else "_le"
    return f"{'c' if is_complex else 'r'}{number.kind}{8 * number.itemsize}{order}"
