"""Samples kept as arrays or as text: finding them, and which axis is time."""

import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._arrays import (
    StoredArray,
    TextTable,
    complex_columns,
    counts_up,
    describe_arrays,
    is_polar_part,
    likeliest,
    pair_by_name,
    spool,
)
from ..._errors import InputError
from ..containers import Dataset
from ..metadata import MAX_CHANNELS, forgive
from .buffers import BUFFERS_ADVICE, end_to_end
from .described import datatype_name, described, interleaved, kept_number

_PIECE_VALUES = 1 << 16
_LEAST_SAMPLES = 32
_LEAST_RIVAL = 1024
_SENT_NAME = r"tx|transmit|sent|ref|pilot|preamble"
_RATE_NAME = r"(fs|sr|(baseband)?samp(le|ling)?(rate|freq(uency)?)|rate)(hz)?"
_CENTRE_NAME = r"(fc|(input|rf)?cent(er|re)(freq(uency)?)?|carrier(freq(uency)?)?)(hz)?"
_FACTS = {"sample_rate_hz": (_RATE_NAME, 1e3), "centre_hz": (_CENTRE_NAME, 1e6)}  # and the least
_SETTING = r"\W*([A-Za-z_ ()]+?)[\s,;:=]+(\d+(?:\.\d*)?(?:[eE][-+]?\d+)?)[\s,;]*(?:Hz)?"


def open_array_file(
    path: Path, kind: str, arrays: dict[str, StoredArray], wanted: str | None, buffers: str | None
) -> Dataset:
    scalars = {
        name: float(array.load(path).real.item())
        for name, array in arrays.items()
        if array.size == 1 and not array.is_complex
        if re.fullmatch(f"{_RATE_NAME}|{_CENTRE_NAME}|xdelta", _bare(name))
    }
    for pair in pair_by_name(arrays):
        real, imaginary = arrays[pair.first], arrays[pair.second]
        if not pair.is_polar and real.shape == imaginary.shape and not real.is_complex:
            arrays[f"{pair.first}+{pair.second}"] = StoredArray.of_parts(real, imaginary)
    name = _choose(arrays, wanted, path)
    array = arrays[name]
    form = f"{kind} array {name} {array.shape}"
    if buffers and len(array.shape) > 1:
        array, form = end_to_end(array, buffers), f"{form}, its {buffers} end to end"
    time = int(np.argmax(array.shape)) if array.shape else 0
    others = [size for axis, size in enumerate(array.shape) if axis != time and size > 1]
    width = int(np.prod(others))
    if not array.shape or len(others) > 2 - array.is_complex or width > 2 * MAX_CHANNELS:
        raise InputError(
            f"{path}: {name} has shape {arrays[name].shape}, which is not that of a recording. "
            f"Save complex samples as one row or column for each antenna. {BUFFERS_ADVICE}"
        )
    if len(others) == 2 and 2 not in others:
        raise InputError(f"{path}: {name} is real, and no axis of {array.shape} holds I and Q.")
    rank, length, step = len(array.shape), array.shape[time], max(_PIECE_VALUES // width, 1)

    def piece(first: int) -> NDArray[Any]:
        at = tuple(slice(first, first + step) if k == time else slice(None) for k in range(rank))
        values = np.moveaxis(array.read(at), time, 0).reshape(-1, *others)
        if len(others) == 2 and others[1] != 2:
            values = values.swapaxes(1, 2)
        return values.reshape(len(values), width)

    skipped = int(
        len(others) == 1 and (width % 2 or array.is_complex) and counts_up(piece(0)[:, 0])
    )
    is_complex = array.is_complex or (width - skipped) % 2 == 0
    number = kept_number(array.number)
    is_interleaved = all(size == 1 for size in array.shape[:time]) and others[1:] in ([], [2])
    data = array.data
    if data is None or not is_interleaved or number != array.number or skipped:
        pieces = (interleaved(piece(k)[:, skipped:], number) for k in range(0, length, step))
        data = spool(pieces, array.size * number.itemsize * (1 + array.is_complex), path)
    return described(
        path,
        form + ", less its first column" * skipped,
        data,
        datatype_name(number, is_complex),
        channels=(width - skipped) // (2 if is_complex and not array.is_complex else 1),
        **_facts(scalars, path),
    )


def _choose(arrays: dict[str, StoredArray], wanted: str | None, path: Path) -> str:
    if wanted is not None:
        if wanted not in arrays:
            raise InputError(f"{path}: no array {wanted!r}. It has {describe_arrays(arrays)}.")
        return wanted
    if {"format_version", "ml_channel"} <= set(arrays):
        raise InputError(f"{path}: it holds estimates, not samples. Name the recording.")
    likely = likeliest(
        arrays,
        lambda _, array: array.size > 1,
        lambda _, array: max(array.shape, default=0) >= _LEAST_SAMPLES,
        lambda _, array: array.is_complex,
    )
    # What was sent is often saved complex, beside what was received as the converter gave it.
    is_sent = any(re.match(_SENT_NAME, name.rpartition(".")[2].lower()) for name in likely)
    parts = {part for name in likely for part in name.split("+")}
    likely = likely | {
        name: array
        for name, array in arrays.items()
        if name not in parts and array.size >= _LEAST_RIVAL and (is_sent or 2 in array.shape)
    }
    if len(likely) > 1:
        raise InputError(
            f"{path}: several arrays could be the samples: {describe_arrays(likely)}. Name one "
            "with --array, or one for each antenna with commas between them."
        )
    return next(iter(likely))


def _bare(name: str) -> str:
    return re.sub(r"[^a-z]", "", name.rpartition(".")[2].lower())


def _facts(scalars: dict[str, float], path: Path) -> dict[str, Any]:
    """The rate and the centre, where a scalar's name and size leave no doubt."""
    bare = {_bare(name): name for name in scalars}
    if "xdelta" in bare and scalars[bare["xdelta"]] > 0:  # as signal analysers export it
        scalars = scalars | {"1/XDelta": round(1 / scalars[bare["xdelta"]], 3)}
        bare["fs"] = "1/XDelta"
    facts = {}
    for fact, (pattern, least_hz) in _FACTS.items():
        names = [name for key, name in bare.items() if re.fullmatch(pattern, key)]
        values = {scalars[name] for name in names if least_hz <= scalars[name] < 1e12}
        if len(values) > 1:
            forgive(path, f"ignored {' and '.join(names)}, which disagree.")
        facts[fact] = values.pop() if len(values) == 1 else None
    return facts


def open_text(path: Path, wanted: str | None) -> Dataset:
    """Text has no full scale: the numbers are taken at their values."""
    table = TextTable(path)
    pieces = table.pieces()
    first = next(pieces, None)
    if first is None:
        raise InputError(f"{path}: this text holds no samples. Did the recorder run?")
    names, kept = table.headings, table.number_columns
    pairs = pair_by_name(names) if wanted is None and not np.iscomplexobj(first) else []
    if wanted is not None:
        if not set(chosen := wanted.split("+")) <= set(names):
            raise InputError(f"{path}: no column {wanted!r}. It has {', '.join(names):.400}.")
        kept = [names.index(name) for name in chosen]
    elif len(kept) > 1 and (len(kept) % 2 or np.iscomplexobj(first) or table.names):
        kept = [k for k in kept if not counts_up(first[:, k])] or kept
    is_row = len(first) < len(kept) and len(kept) >= _LEAST_SAMPLES
    if is_row:  # the limit on a line's length bounds these
        first = np.concatenate([first, *pieces]).T
        names, pairs = [f"row {k + 1}" for k in range(first.shape[1])], []
        kept = list(range(len(names)))
    is_paired = not pairs and not np.iscomplexobj(first) and len(kept) % 2 == 0
    if is_paired and len(first) > _LEAST_SAMPLES and counts_up(first[:, kept[0]]):
        kept, is_paired = kept[1:], False  # a time and real values
    if is_paired and (polar := [names[k] for k in kept if is_polar_part(names[k])]):
        raise InputError(
            f"{path}: {polar[0]!r} is neither I nor Q. Head the columns I and Q, or magnitude_db "
            "and phase_deg."
        )
    is_complex = bool(pairs) or is_paired or np.iscomplexobj(first)

    def samples() -> Iterator[NDArray[Any]]:
        for values in chain([first], pieces):
            if np.iscomplexobj(values) and not np.iscomplexobj(first):
                raise InputError(f"{path}: its numbers start real and turn complex. Write all so.")
            values = complex_columns(values, names, pairs, path) if pairs else values[:, kept]
            yield interleaved(
                values + 0j if np.iscomplexobj(first) else values, np.dtype(np.float32)
            )

    used = [name for p in pairs for name in (p.first, p.second)] or [names[k] for k in kept]
    settings = (re.fullmatch(_SETTING, line[:200]) for line in table.preamble)
    scalars = {found[1]: float(found[2]) for found in settings if found}
    return described(
        path,
        f"text ({', '.join(used):.200})",
        spool(samples(), path.stat().st_size, path),
        datatype_name(np.dtype(np.float32), is_complex),
        channels=len(pairs) or len(kept) // (1 + is_paired),
        **_facts(scalars, path),
    )
