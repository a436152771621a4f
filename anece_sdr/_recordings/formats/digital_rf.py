"""MIT Haystack's Digital RF: a folder of HDF5 files, each with an index of the samples in it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._arrays import StoredArray, open_arrays, spool
from ..._errors import InputError
from ..containers import Dataset
from ..metadata import MAX_CHANNELS
from .described import datatype_name, described, interleaved, kept_number

FORM = "HDF5 of Digital RF"
PROPERTIES = "drf_properties.h5"

_PIECE_VALUES = 1 << 18
_MOST_SPANS = 200_000
_LEAST_FILLER = 32  # a converter that clips gives the filler's value too, but not for long


class _Span(NamedTuple):
    """Recorded samples: from `start` in a file, and from `global_index` in the radio's stream."""

    file: Path
    start: int
    stop: int
    global_index: int


def is_digital_rf(arrays: dict[str, StoredArray]) -> bool:
    return {"rf_data", "rf_data_index"} <= set(arrays)


def channel_files(folder: Path) -> list[Path]:
    """The files of a channel in order of time, or none if the folder is no channel."""
    files = folder.glob("*/rf@*.h5") if (folder / PROPERTIES).is_file() else ()
    return sorted(files, key=lambda file: (len(file.name), file.name))


def open_digital_rf(path: Path, files: list[Path]) -> Dataset:
    """What a continuous channel filled in for want of samples is left out, and becomes a gap."""
    spans: list[_Span] = []
    layouts = set()
    for file in files:
        arrays = open_arrays(file, "HDF5")
        spans += _recorded(arrays, file)
        samples = arrays["rf_data"]
        layouts.add((samples.number, samples.is_complex, samples.shape[1], _rate_hz(arrays, file)))
        if len(layouts) > 1:
            raise InputError(f"{file}: its type or rate differs from {files[0].name}'s. Move it.")
        if len(spans) > _MOST_SPANS:
            raise InputError(f"{path}: above {_MOST_SPANS} files and gaps. Name a part of it.")
    if not spans:
        raise InputError(f"{path}: this Digital RF holds no samples. Did the recorder run?")
    stored, is_complex, channels, rate_hz = layouts.pop()
    number, count, captures, expected = kept_number(stored), 0, [], None
    for span in spans:
        if span.global_index != expected:
            captures.append({"core:sample_start": count, "core:global_index": span.global_index})
        count += span.stop - span.start
        expected = span.global_index + span.stop - span.start

    def pieces() -> Iterator[NDArray[Any]]:
        opened = None
        for file, start, stop, _ in spans:
            if file != opened:
                opened, samples = file, open_arrays(file, "HDF5")["rf_data"]
            yield from (interleaved(piece, number) for piece in _pieces(samples, start, stop))

    return described(
        path,
        FORM + f", {len(files)} files" * (len(files) > 1),
        spool(pieces(), count * channels * number.itemsize * (1 + is_complex), path),
        datatype_name(number, is_complex),
        channels=channels,
        sample_rate_hz=rate_hz,
        captures=captures,
    )


def _rate_hz(arrays: dict[str, StoredArray], file: Path) -> float | None:
    def attribute(name: str) -> float:
        array = arrays.get(f"rf_data.{name}")
        return float(array.load(file).item()) if array else 0.0

    denominator = attribute("sample_rate_denominator") or 1
    return (
        attribute("sample_rate_numerator") / denominator or attribute("samples_per_second") or None
    )


def _pieces(samples: StoredArray, start: int, stop: int) -> Iterator[NDArray[Any]]:
    step = _PIECE_VALUES // samples.shape[1]
    for first in range(start, stop, step):
        yield samples.read((slice(first, min(first + step, stop)), slice(None)))


def _recorded(arrays: dict[str, StoredArray], file: Path) -> Iterator[_Span]:
    damaged = InputError(f"{file}: its rf_data and rf_data_index do not agree. Copy it again.")
    if not is_digital_rf(arrays):
        raise damaged
    samples, index = arrays["rf_data"], arrays["rf_data_index"].load(file)
    if len(samples.shape) != 2 or index.shape[1:] != (2,) or index.dtype.kind not in "iu":
        raise damaged
    if samples.shape[1] > MAX_CHANNELS:
        raise InputError(f"{file}: it has more than {MAX_CHANNELS} subchannels. Record fewer.")
    edges = [*index[:, 1].tolist(), samples.shape[0]]
    if edges[0] or edges != sorted(edges):
        raise damaged
    for first_index, start, stop in zip(index[:, 0].tolist(), edges, edges[1:], strict=False):
        position = start
        for first, last in [*_filled(samples, start, stop), (stop, stop)]:
            if first > position:
                yield _Span(file, position, first, first_index + position - start)
            position = last


def _filled(samples: StoredArray, start: int, stop: int) -> list[tuple[int, int]]:
    """Where every value is NaN or the least integer."""
    is_float = samples.number.kind == "f"
    edges, position, was_filler = [], start, False
    for piece in _pieces(samples, start, stop):
        parts = np.ascontiguousarray(piece).view(piece.real.dtype)
        is_filler = np.isnan(parts) if is_float else parts == np.iinfo(samples.number).min
        is_filler = is_filler.all(axis=1)
        edges += (position + np.flatnonzero(np.diff(is_filler, prepend=was_filler))).tolist()
        position, was_filler = position + len(piece), is_filler[-1]
    runs = zip(edges[::2], [*edges[1::2], stop], strict=False)
    return [(first, last) for first, last in runs if is_float or last - first >= _LEAST_FILLER]
