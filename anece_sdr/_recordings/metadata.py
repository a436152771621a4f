"""Reading a SigMF metadata file: what is forgiven with a warning, and what is refused."""

import codecs
import json
import math
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from .._errors import InputError, warn
from .._files import decode_text

MAX_METADATA_BYTES = 256 << 20
MAX_CHANNELS = 1024

_MOST_WRAPPERS = 4
_KNOWN_NAMESPACES = {"core", "anece"}
_STRICT_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,9})?Z")
# A misspelling of one of these would change the samples that are read.
_LAYOUT_KEYS = (
    "datatype",
    "sample_rate",
    "num_channels",
    "dataset",
    "offset",
    "sha512",
    "trailing_bytes",
    "header_bytes",
    "sample_start",
    "global_index",
    "frequency",
)


def forgive(source: object, slip: str) -> None:
    warn(f"{source}: {slip}")


@dataclass(frozen=True)
class Capture:
    """One entry of `captures`; `start` counts from the first sample in the file."""

    start: int
    header_bytes: int
    centre_hz: float | None
    global_index: int | None
    time: datetime | None
    sample_rate_hz: float | None
    fields: dict[str, Any]


@dataclass(frozen=True)
class Metadata:
    """A checked metadata file. `document` is its JSON, with the three sections present."""

    source: str
    document: dict[str, Any]
    sample_rate_hz: float | None
    channels: int
    first_index: int
    trailing_bytes: int
    sha512: str | None
    captures: tuple[Capture, ...]

    @property
    def fields(self) -> dict[str, Any]:
        return self.document["global"]

    @property
    def first_rate_hz(self) -> float | None:
        return self.sample_rate_hz or self.captures[0].sample_rate_hz


def parse_json(data: bytes, source: object) -> dict[str, Any]:
    if len(data) > MAX_METADATA_BYTES:
        raise InputError(f"{source}: metadata above {MAX_METADATA_BYTES >> 20} MB is not read.")
    text = decode_text(data, source)
    if data.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        forgive(source, "ignored a byte-order mark, which other SigMF readers may refuse.")
    if not text.strip():
        raise InputError(f"{source}: the file is empty. Was the recorder stopped before it ended?")

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        fields: dict[str, Any] = {}
        for key, value in pairs:
            if fields.setdefault(key, value) is not value and fields[key] != value:
                raise InputError(f"{source}: {key!r} is given twice, differently. Keep one.")
        return fields

    try:
        document = json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{source}: line {error.lineno}, column {error.colno} is not JSON ({error.msg}). "
            "Look for a comment, a trailing comma, a curly quote or a file cut short."
        ) from None
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise InputError(
            f"{source}: its nesting or a number is too large for SigMF metadata."
        ) from None
    if isinstance(document, list) and len(document) == 1 and isinstance(document[0], dict):
        return {"[0]": document[0]}
    if not isinstance(document, dict):
        raise InputError(f"{source}: SigMF metadata is one JSON object, in braces.")
    return document


def check_metadata(document: dict[str, Any], source: str) -> Metadata:
    document = _unwrapped(document, source)
    fields = document.get("global")
    if not isinstance(fields, dict):
        raise InputError(f'{source}: there is no "global" object, so this is not SigMF metadata.')
    _check_spelling(fields, source)
    _check_version(fields.get("core:version"), source)
    for section in ("captures", "annotations"):
        entries = document.get(section)
        if entries is None:
            forgive(source, f'there is no "{section}" list; took it as empty.')
            document[section] = []
        elif not isinstance(entries, list) or not all(isinstance(e, dict) for e in entries):
            raise InputError(f'{source}: "{section}" must be a list of objects, [{{...}}, ...].')
    _note_namespaces(document, source)
    sample_rate_hz = _number(fields, "core:sample_rate", source)
    if sample_rate_hz is not None and sample_rate_hz <= 0:
        raise InputError(f"{source}: core:sample_rate = {sample_rate_hz:g} must be above 0 Hz.")
    channels = _whole(fields, "core:num_channels", source)
    if channels is not None and not 1 <= channels <= MAX_CHANNELS:
        raise InputError(
            f"{source}: core:num_channels = {channels} must be from 1 to {MAX_CHANNELS}."
        )
    first_index = _whole(fields, "core:offset", source) or 0
    return Metadata(
        source,
        document,
        sample_rate_hz,
        channels or 1,
        first_index,
        _whole(fields, "core:trailing_bytes", source) or 0,
        parse_sha512(fields.get("core:sha512"), f"{source}: core:sha512"),
        _captures(document["captures"], first_index, source),
    )


def _unwrapped(document: dict[str, Any], source: str) -> dict[str, Any]:
    """Some programs save the object that holds the metadata, and not the metadata itself."""
    level = [("", document)]
    for _ in range(_MOST_WRAPPERS):
        found = [(keys, inner) for keys, inner in level if isinstance(inner.get("global"), dict)]
        if len(found) > 1:
            raise InputError(f"{source}: it wraps {len(found)} recordings' metadata. Keep one.")
        if found:
            keys, inner = found[0]
            if keys:
                forgive(source, f"read the SigMF metadata inside the wrapper {keys[1:]!r:.80}.")
            return inner
        level = [
            (f"{keys}.{key}", inner)
            for keys, outer in level
            for key, value in outer.items()
            for inner in (value if isinstance(value, list) else [value])
            if isinstance(inner, dict)
        ]
    return document


def parse_sha512(value: object, source: str) -> str | None:
    if value is None or value == "":
        return None
    if not isinstance(value, str) or not re.fullmatch(r"[0-9a-fA-F]{128}", value.strip()):
        raise InputError(f"{source} is not a checksum of 128 hex digits. Correct or remove it.")
    return value.strip().lower()


def _check_version(version: object, source: str) -> None:
    match = re.match(r"\s*v?(\d{1,9})(\.|\s*$)", str(version))
    if match is None:
        forgive(source, "core:version is missing or unreadable; read it as SigMF 1.")
    elif int(match[1]) == 0:
        forgive(source, f"SigMF {version} is an old version; read it as SigMF 1.")
    elif int(match[1]) > 1:
        raise InputError(
            f"{source}: core:version = {version!r:.40} is later than SigMF 1, which is all that "
            "this release reads. Upgrade anece-sdr."
        )


def _check_spelling(fields: dict[str, Any], source: str) -> None:
    for key in fields:
        bare = re.sub(r"[^a-z0-9]", "", key.lower().strip().removeprefix("core"))
        for name in _LAYOUT_KEYS:
            if bare == name.replace("_", "") and f"core:{name}" not in fields:
                raise InputError(f'{source}: {key!r} is not a SigMF field. Write "core:{name}".')


def _note_namespaces(document: dict[str, Any], source: str) -> None:
    entries = [document["global"], *document["captures"], *document["annotations"]]
    used = {key.partition(":")[0] for entry in entries for key in entry if ":" in key}
    if unknown := sorted(used - _KNOWN_NAMESPACES):
        forgive(source, f"ignored the fields of {', '.join(map(repr, unknown)):.200}.")


def _captures(entries: list[dict[str, Any]], first_index: int, source: str) -> tuple[Capture, ...]:
    captures: list[Capture] = []
    origin = 0
    time_slips: set[str] = set()
    for number, fields in enumerate(entries):
        place = f"{source}: capture {number}"
        _check_spelling({k: v for k, v in fields.items() if k != "sample_rate"}, place)
        start = _whole(fields, "core:sample_start", place)
        if start is None:
            start = _implied_start(captures, place) + origin
            forgive(source, "a capture has no core:sample_start; took it to follow on.")
        if number == 0 and start >= first_index:
            # Writers disagree on whether captures count from core:offset or from 0.
            origin = first_index
        start -= origin
        if captures and start < captures[-1].start:
            raise InputError(
                f"{place} starts before the one above it. Sort captures by core:sample_start."
            )
        captures.append(
            Capture(
                start,
                _whole(fields, "core:header_bytes", place) or 0,
                _number(fields, "core:frequency", place),
                _whole(fields, "core:global_index", place),
                _time(fields.get("core:datetime"), time_slips),
                _capture_rate(fields, place),
                fields,
            )
        )
    for slip in sorted(time_slips):
        forgive(source, slip)
    if not captures or captures[0].start > 0:
        captures.insert(0, Capture(0, 0, None, None, None, None, {}))
    return tuple(captures)


def _capture_rate(fields: dict[str, Any], place: str) -> float | None:
    """SigMF has one rate, so a recorder whose rate can change notes it in a field of its own."""
    for key in fields:
        if re.fullmatch(r"(\w+:)?(samp(le)?_rate|rx_rate)", key):
            with suppress(InputError):
                rate_hz = _number(fields, key, place)
                return rate_hz if rate_hz and rate_hz > 0 else None
    return None


def _implied_start(earlier: list[Capture], place: str) -> int:
    if not earlier:
        return 0
    length = _whole(earlier[-1].fields, "core:length", place)  # as SDRangel writes
    if length is None:
        raise InputError(f"{place} has no core:sample_start, so it could begin anywhere. Add it.")
    return earlier[-1].start + length


def _time(value: object, slips: set[str]) -> datetime | None:
    if value is None:
        return None
    try:
        time = datetime.fromisoformat(str(value).strip().upper())
        time = time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        slips.add("ignored a core:datetime that is not like 2025-01-31T12:00:00Z.")
        return None
    if not _STRICT_TIME.fullmatch(str(value)):
        slips.add("core:datetime has an offset, a long fraction or no Z; converted it to UTC.")
    return time


def _number(fields: dict[str, Any], key: str, source: str) -> float | None:
    value = fields.get(key)
    if value is None:
        return None
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(
            f"{source}: {key} = {value!r:.60} is not a number. Write one without units or "
            "separators, such as 2400000."
        )
    if isinstance(value, str):
        forgive(source, f"{key} is in quotes; read it as {number:.12g}.")
    return number


def _whole(fields: dict[str, Any], key: str, source: str) -> int | None:
    number = _number(fields, key, source)
    if number is None:
        return None
    if not 0 <= number <= 2**64 or number != int(number):
        raise InputError(f"{source}: {key} = {number:g} must be a whole number, 0 or more.")
    # Sample counters can be above 2^53, where a float would round them.
    return fields[key] if isinstance(fields[key], int) else int(number)
