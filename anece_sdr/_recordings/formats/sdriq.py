"""SDRangel's .sdriq: a header of 32 bytes, then integers of 16 bits, or of 24 bits in 32."""

import struct
import zlib
from pathlib import Path

from ..._arrays import Bytes, spool
from ..._errors import InputError
from ..containers import Dataset
from ..metadata import forgive
from .described import described

_HEADER = struct.Struct("<IQQIII")  # rate, centre, time, bits, filler, CRC-32 of the rest
_PIECE_VALUES = 1 << 18


def is_sdriq(head: bytes) -> bool:
    if len(head) < _HEADER.size:
        return False
    *_, bits, _, check = _HEADER.unpack_from(head)
    return bits in (16, 24) and check == zlib.crc32(head[: _HEADER.size - 4])


def open_sdriq(path: Path, data: Bytes) -> Dataset:
    head = data[: _HEADER.size].tobytes().ljust(_HEADER.size, b"\0")
    rate_hz, centre_hz, _, bits, _, _ = _HEADER.unpack(head)
    if bits not in (16, 24):
        raise InputError(
            f"{path}: its SDRangel header is damaged, or older than SDRangel 4.2.1. Mend it with "
            "SDRangel's rescuesdriq."
        )
    if not is_sdriq(head):
        forgive(path, "its SDRangel header fails its checksum, so check the rate and the centre.")
    samples = data[_HEADER.size :]
    if bits == 24:
        values = samples[: samples.size // 4 * 4].view("<i4")
        firsts = range(0, values.size, _PIECE_VALUES)
        scaled = ((values[k : k + _PIECE_VALUES] * 2.0**-23).astype("<f4") for k in firsts)
        samples = spool(scaled, samples.size, path)
    return described(
        path,
        f"SDRangel's .sdriq of {bits} bits",
        samples,
        "ci16_le" if bits == 16 else "cf32_le",
        channels=1,
        sample_rate_hz=rate_hz,
        centre_hz=centre_hz,
    )
