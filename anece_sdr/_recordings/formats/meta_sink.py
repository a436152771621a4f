"""GNU Radio's File Meta Sink. Its headers are parsed here, so that GNU Radio is not needed."""

import io
import math
import re
import statistics
import struct
from collections.abc import Iterator
from itertools import pairwise, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from ..._arrays import Bytes, map_file
from ..._errors import InputError
from ..containers import Dataset
from ..metadata import forgive
from .described import datatype_name, described

_FIXED_BYTES = 149
_MOST_HEADER_BYTES = 1 << 20
_MOST_SEGMENTS = 200_000
_NUMBERS = {0: "i1", 1: "<i2", 2: "<i4", 3: "<i4", 5: "<f4", 6: "<f8"}  # by gr_file_types
# The tags of serialised PMTs.
_CONSTANTS = {0: True, 1: False, 6: None}
_SCALARS = {3: ">i", 4: ">d", 5: ">16s", 11: ">Q", 13: ">q"}
_SYMBOL, _PAIRS, _LISTS, _UNIFORM = 2, (7, 9), (8, 12), 10
_UNIFORM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


def is_meta_sink(head: bytes) -> bool:
    return bool(re.match(rb"[\x07\x09]\x07\x02\0", head)) and b"rx_rate" in head[:_FIXED_BYTES]


def open_meta_sink(path: Path, data: Bytes, given_rate_hz: float | None) -> Dataset:
    """`path` has its headers inline, or is either file of a detached pair."""
    headers, is_inline = data, False
    if not is_meta_sink(data[:_FIXED_BYTES].tobytes()):
        headers = map_file(path.with_name(f"{path.name}.hdr"))
    elif path.suffix == ".hdr":
        path = path.with_suffix("")
        data = map_file(path)
    else:
        is_inline = True
    try:
        segments = list(_segments(headers, is_inline, data.size, path))
        first = segments[0]
        number = np.dtype(_NUMBERS[first["type"]])
        channels, spare = divmod(first["size"], number.itemsize * (1 + first["cplx"]))
        if spare or not channels:
            raise ValueError
        _follow_relative_rate(segments, given_rate_hz, path)
        captures = _captures(segments, is_inline)
    except InputError:
        raise
    except (ArithmeticError, LookupError, TypeError, ValueError, RecursionError, struct.error):
        raise InputError(
            f"{path}: its File Meta Sink headers{'' if is_inline else f' in {path.name}.hdr'} are "
            "damaged, or give a type that does not suit the item size. Check them with "
            "gr_read_file_metadata."
        ) from None
    is_paired = not first["cplx"] and channels % 2 == 0  # vectors of I and Q, as UHD's sc16
    return described(
        path,
        f"GNU Radio's File Meta Sink, {'inline' if is_inline else 'detached'}",
        data,
        datatype_name(number, first["cplx"] or is_paired),
        channels=channels // (1 + is_paired),
        sample_rate_hz=first["rx_rate"],
        captures=captures,
        in_place=True,
    )


def _segments(headers: Bytes, is_inline: bool, size: int, path: Path) -> Iterator[dict[str, Any]]:
    position = 0
    for count in range(_MOST_SEGMENTS):
        if position + _FIXED_BYTES > headers.size:
            return
        fields = _dictionary(headers[position : position + _FIXED_BYTES])
        if not _FIXED_BYTES <= fields["strt"] <= _MOST_HEADER_BYTES or fields["bytes"] < 0:
            raise ValueError
        extra = headers[position + _FIXED_BYTES : position + fields["strt"]]
        fields = _dictionary(extra) | fields
        position += fields["strt"] + is_inline * fields["bytes"]
        following = headers[position : position + _FIXED_BYTES].tobytes()
        if is_inline and following and not fields["bytes"] and not is_meta_sink(following):
            forgive(path, f"the sink was not closed in segment {count}; read to the file's end.")
            fields["bytes"], position = size - position, size
        yield fields
    raise InputError(f"{path}: above {_MOST_SEGMENTS} segments. Raise the sink's segment size.")


def _passed_s(before: dict[str, Any], after: dict[str, Any]) -> float:
    return sum(a - b for a, b in zip(after["rx_time"], before["rx_time"], strict=True))


def _follow_relative_rate(
    segments: list[dict[str, Any]], given_hz: float | None, path: Path
) -> None:
    """The sink multiplies `rx_rate` by its relative rate only when a tag sets it.

    But it always advances `rx_time` by the true rate when a segment is full, and a gap can only
    add to that.
    """
    stated_hz, full = segments[0]["rx_rate"], max(fields["bytes"] for fields in segments)
    untagged = list(takewhile(lambda fields: fields["rx_rate"] == stated_hz, segments))
    rates_hz = [
        full / before["size"] / passed_s
        for before, after in pairwise(untagged)
        if before["bytes"] == full > 0 and 0 < (passed_s := _passed_s(before, after)) < 1e6
    ]
    rate_hz = float(f"{max(rates_hz, default=stated_hz):.9g}")
    if abs(rate_hz / stated_hz - 1) * full / segments[0]["size"] <= 1:
        return
    is_given = given_hz is not None and math.isclose(given_hz, rate_hz, rel_tol=1e-6)
    is_steady = len(rates_hz) > 1 and math.isclose(
        statistics.median(rates_hz), rate_hz, rel_tol=1e-6
    )
    finding = f"its headers state {stated_hz:,.10g} Hz, but their times give {rate_hz:,.10g} Hz"
    # A clock that starts at 0 is the sink's own, and knows of no gap.
    if is_given or not any(segments[0]["rx_time"]) or (is_steady and rate_hz > stated_hz):
        if not is_given:
            forgive(path, f"{finding}, as a sink with a relative rate writes; took the latter.")
        for fields in untagged:
            fields["rx_rate"] = rate_hz
    elif is_steady:
        forgive(
            path,
            f"{finding}; took that as gaps. If the sink had a relative rate, give "
            f"--sample-rate-hz {rate_hz:.10g}.",
        )


def _captures(segments: list[dict[str, Any]], is_inline: bool) -> list[dict[str, Any]]:
    """A jump in `rx_time` is a gap, as after an overflow."""
    captures: list[dict[str, Any]] = []
    start = index = uncounted = 0
    for before, fields in zip([None, *segments], segments, strict=False):
        if before is not None:
            count = before["bytes"] // before["size"]
            passed_s = _passed_s(before, fields)
            passed = round(passed_s * before["rx_rate"])
            if passed == 0:  # a segment that another tag began keeps the time of the last
                uncounted += count
            elif abs(passed - count) > 1:
                # Until a tag has set it, the clock counts from 0 and is not the radio's.
                is_set = start + count > 0 and passed_s < 1e6
                lost = passed - count - uncounted
                index += lost if is_set and abs(lost) > 1 else 0
                uncounted = 0
            index = max(index + count, 0)
            start += count
        capture = {
            "core:sample_start": start,
            "core:global_index": index,
            "core:header_bytes": fields["strt"] if is_inline else 0,
            "core:sample_rate": fields["rx_rate"],
        }
        if isinstance(fields.get("rx_freq"), int | float):
            capture["core:frequency"] = fields["rx_freq"]
        captures.append(capture)
    return captures


def _dictionary(data: Bytes) -> dict[str, Any]:
    fields = {}
    rest = _value(io.BytesIO(data.tobytes())) if data.size else None
    while rest:
        (key, value), rest = rest
        fields[key] = value
    return fields


def _value(file: io.BytesIO) -> Any:
    def take(layout: str) -> Any:
        return struct.unpack(layout, file.read(struct.calcsize(layout)))[0]

    tag = take("B")
    if tag == _SYMBOL:
        return file.read(take(">H")).decode(errors="replace")
    if tag in _PAIRS:
        return _value(file), _value(file)
    if tag in _LISTS:
        return [_value(file) for _ in range(take(">I"))]
    if tag == _UNIFORM:
        size = _UNIFORM_BYTES[take("B")] * take(">I")
        return file.read(take("B") + size)
    return _CONSTANTS[tag] if tag in _CONSTANTS else take(_SCALARS[tag])
