"""WAV, RF64 and other lossless sound files whose channels are I and Q."""

import io
import re
import struct
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Bytes, spool
from ..._errors import InputError
from ..containers import Dataset
from ..metadata import forgive
from .described import datatype_name, described
from .file_names import facts_in_name, frequencies_in_name

_MAPPED = {"PCM_U8": "u1", "PCM_16": "i2", "PCM_32": "i4", "FLOAT": "f4", "DOUBLE": "f8"}
_LOSSLESS = (*_MAPPED, "PCM_24", "PCM_S8")
_PIECE_FRAMES = 1 << 16
_MOST_CHUNKS = 4_000_000
_MOST_NOTES_BYTES = 1 << 16
_UNKNOWN_SIZE = 0xFFFFFFFF
_CHUNK_NAME = re.compile(rb"[\w ]{4}")
_KIWI = struct.Struct("<2xII")


class _Stamp(NamedTuple):
    bytes_before: int
    time_s: float


def is_sound_file(head: bytes) -> bool:
    marks = rb"(RIFF|RIFX|RF64|BW64)....WAVE|riff\.\x91\xcf\x11|fLaC|FORM....AIF|caff\0\x01"
    return bool(re.match(marks, head, re.DOTALL))


def open_sound_file(path: Path, data: Bytes) -> Dataset:
    """libsndfile reads the format. It does not tell where the samples lie, nor the centre."""
    import soundfile

    is_wave = bytes(data[8:12]) == b"WAVE"
    order = ">" if bytes(data[:4]) == b"RIFX" else "<"
    chunks, stamps = _chunks(data, order, path) if is_wave else ({}, [])
    try:
        with path.open("rb") as file, soundfile.SoundFile(_plain(chunks, order) or file) as sound:
            if sound.subtype not in _LOSSLESS:
                raise InputError(
                    f"{path}: its audio is coded as {sound.subtype_info}, which keeps no I and Q. "
                    "Record plain PCM or floats."
                )
            if is_wave and sound.subtype in _MAPPED:
                samples, number = chunks[b"data"], np.dtype(order + _MAPPED[sound.subtype])
            else:
                samples, number = _decoded(sound, chunks, order, path), np.dtype(np.float32)
    except soundfile.SoundFileError as error:
        cause = str(getattr(error, "error_string", error)).rstrip(".")
        raise InputError(
            f"{path}: it starts as a WAV or other sound file, but cannot be read ({cause}). "
            "Copy it again."
        ) from None
    is_complex = sound.channels % 2 == 0
    return described(
        path,
        f"{'WAV' if is_wave else sound.format}, {sound.subtype_info}",
        samples,
        datatype_name(number, is_complex),
        channels=sound.channels // (1 + is_complex),
        sample_rate_hz=sound.samplerate,
        centre_hz=_centre_hz(chunks.get(b"auxi", data[:0])[:_MOST_NOTES_BYTES].tobytes(), path),
        captures=_captures(stamps, sound.samplerate, 2 * sound.channels)
        if sound.subtype == "PCM_16"
        else None,
    )


def _chunks(data: Bytes, order: str, path: Path) -> tuple[dict[bytes, Bytes], list[_Stamp]]:
    """The first chunk of each name, but all the data chunks as one; and KiwiSDR's time stamps."""
    chunks: dict[bytes, Bytes] = {}
    blocks: list[tuple[int, int]] = []
    position, held, unread, stamps = 12, 0, b"", []
    for _ in range(_MOST_CHUNKS):
        if position + 8 > data.size:
            break
        name, size = struct.unpack_from(f"{order}4sI", data.data, position)
        is_whole = name == b"data" or position + 8 + size <= data.size
        if blocks and (name == b"RIFF" or not (is_whole and _CHUNK_NAME.match(name))):
            unread = data[position:][:_MOST_NOTES_BYTES].tobytes()
            break
        position += 8
        if name == b"data":
            if size == _UNKNOWN_SIZE and len(chunks.get(b"ds64", b"")) >= 16:
                size = struct.unpack_from("<Q", chunks[b"ds64"].data, 8)[0]
            if not blocks:
                size = _true_size(data[position:], size, order, path)
            blocks.append((position, position + size))
            held += size
        elif name == b"kiwi" and size == _KIWI.size <= data.size - position:
            seconds, nanoseconds = _KIWI.unpack_from(data.data, position)
            stamps.append(_Stamp(held, seconds + 1e-9 * nanoseconds))
        if name not in chunks:
            chunks[name] = data[position : position + size]
        position += size + size % 2
    else:
        raise InputError(f"{path}: this WAV has above {_MOST_CHUNKS:,} chunks. Split it.")
    if not {b"fmt ", b"data"} <= set(chunks):
        raise InputError(f"{path}: this WAV has no format or no data. Was it cut short?")
    if b"data" in unread or len(unread) == _MOST_NOTES_BYTES:
        forgive(
            path,
            f"only its first {position:,} bytes of {data.size:,} were read. Is the WAV damaged "
            "there, or were several files joined?",
        )
    elif blocks[-1][1] > data.size:
        forgive(path, "its last chunk is cut short. Was the recorder or the copy stopped early?")
    if len(blocks) > 1:
        chunks[b"data"] = spool((data[start:stop] for start, stop in blocks), data.size, path)
    return chunks, stamps


def _captures(stamps: list[_Stamp], rate_hz: int, frame_bytes: int) -> list[dict[str, Any]]:
    """Samples are lost by whole blocks. The stamps are 0 until the receiver has GPS time."""
    captures, lost = [{"core:sample_start": 0}], 0
    for before, stamp in pairwise(stamps):
        count = (stamp.bytes_before - before.bytes_before) // frame_bytes
        passed = (stamp.time_s - before.time_s) * rate_hz
        if before.time_s and count and passed > 1.5 * count:
            start, lost = (
                stamp.bytes_before // frame_bytes,
                lost + count * round(passed / count - 1),
            )
            captures[0]["core:global_index"] = 0
            captures.append({"core:sample_start": start, "core:global_index": start + lost})
    return captures


def _true_size(rest: Bytes, stated: int, order: str, path: Path) -> int:
    """A recorder that is killed, or passes 4 GB, leaves the wrong length in the header."""
    after = rest[stated + stated % 2 :]
    head = after[:8].tobytes()
    is_chunk = bool(re.match(rb"[\w ]{4}....", head, re.DOTALL)) and (
        struct.unpack(f"{order}4xI", head)[0] <= after.size or head[:4] in (b"data", b"RIFF")
    )
    if stated <= rest.size and (is_chunk or after.size < 8 or head.startswith((b"ID3", b"TAG"))):
        return stated
    if stated != _UNKNOWN_SIZE:
        forgive(
            path,
            f"its WAV header states {stated:,} bytes of samples, but {rest.size:,} follow; read "
            "those. Was the recorder or the copy stopped early?",
        )
    return rest.size


def _plain(chunks: dict[bytes, Bytes], order: str) -> io.BytesIO | None:
    """A WAV of the same format without samples, which is readable whatever the lengths were."""
    if not chunks:
        return None
    form = chunks[b"fmt "][:256].tobytes()
    body = b"WAVEfmt " + struct.pack(f"{order}I", len(form)) + form + b"data" + bytes(4)
    mark = b"RIFX" if order == ">" else b"RIFF"
    return io.BytesIO(mark + struct.pack(f"{order}I", len(body)) + body)


def _decoded(sound: Any, chunks: dict[bytes, Bytes], order: str, path: Path) -> Bytes:
    import soundfile

    if not chunks:
        pieces = sound.blocks(_PIECE_FRAMES, dtype="float32")
        return spool(pieces, 4 * sound.frames * sound.channels, path)
    packed, step = chunks[b"data"], 3 * sound.channels * _PIECE_FRAMES
    layout = {"format": "RAW", "subtype": sound.subtype, "channels": sound.channels}
    layout |= {"samplerate": 1, "endian": "BIG" if order == ">" else "LITTLE", "dtype": "float32"}
    parts = (io.BytesIO(packed[k : k + step].tobytes()) for k in range(0, packed.size, step))
    return spool((soundfile.read(part, **layout)[0] for part in parts), packed.size * 4 // 3, path)


def _centre_hz(auxi: bytes, path: Path) -> float | None:
    """SDR Console writes XML here. The others follow SpectraVue: two times, then the centre."""
    text = auxi.replace(b"\0", b"")
    if b"<?xml" in text[:16] or b"<SDR-XML" in text:
        found = re.search(rb'RadioCenterFreq="(\d{1,15})', text)
        return float(found[1]) if found else None
    stated = int.from_bytes(auxi[32:36], "little") if len(auxi) >= 36 else 0
    if stated in (0, 2**31 - 1, 2**31, 2**32 - 1):  # unset, or beyond the field
        return None
    # The field has 32 bits, and wraps at 4.295 GHz. A name may be rounded, and says how often.
    for named_hz in frequencies_in_name(path):
        centre_hz = stated + 2**32 * max(round((named_hz - stated) / 2**32), 0)
        if abs(centre_hz - named_hz) < 0.01 * named_hz:
            return float(centre_hz)
    if named := facts_in_name(path).centre_hz:
        forgive(
            path,
            f"its header states a centre of {stated:,} Hz, and its name {named:,.0f} Hz; took the "
            "header's. If that is wrong, give --centre-hz.",
        )
    return float(stated)
