"""The channel state information (CSI) that Wi-Fi cards log, decoded by csiread.

csiread must be told each packet's shape, and trusts every length that it reads. So it is given
only whole packets, of the commonest kind.
"""

import re
import struct
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import NDArray

from .._errors import InputError, warn
from .mapping import map_file
from .stored import MAX_LOADED_BYTES, StoredArray

_ESP32_LINE = re.compile(rb"CSI_DATA,([^[\r\n]{0,400})\[([-\d, ]{2,8000})(\]?)")
_PCAP_MARKS = (b"\xa1\xb2\xc3\xd4", b"\xa1\xb2\x3c\x4d")  # big-endian
# Broadcom's chips that report plain integers, by their version in Nexmon's header.
_NEXMON_CHIPS = {b"\x01\0": "4339", b"\x65\0": "43455c0", b"\xdc\xa6": "43455c0"}


class _Kind(NamedTuple):
    """What must be alike in packets for them to be measurements of one link."""

    tones: int
    rows: tuple[int, ...] = (0,)
    columns: int = 1
    setting: str = ""  # the byte order or the chip
    sender: bytes = b""


class _Damaged(Exception):
    """At this byte of the log."""


# A packet's bytes as csiread takes them; its kind is None if it is not whole.
_Packets = Iterator[tuple[_Kind | None, bytes | memoryview]]


def _intel(data: memoryview) -> _Packets:
    position = 0
    while position < len(data):
        packet = data[position : position + 2 + int.from_bytes(data[position : position + 2])]
        if len(packet) < 3 or len(packet) != 2 + int.from_bytes(packet[:2]):
            raise _Damaged(position)
        if packet[2] == 0xBB:
            rx, tx, order, size = struct.unpack("<11xBB5xBH", bytes(packet[:21]).ljust(21))
            if not (0 < rx <= 3 and 0 < tx <= 3 and size == 60 * rx * tx + 12 == len(packet) - 23):
                raise _Damaged(position)
            rows = tuple(sorted({order >> 2 * k & 3 for k in range(rx)} - {3}))
            width = "40 MHz" if packet[22] & 8 else "20 MHz"
            yield _Kind(30, rows, tx, width) if len(rows) == rx else None, packet
        position += len(packet)


def _atheros(data: memoryview) -> _Packets:
    """In the byte order of the router, which later tools note in a byte of their own."""
    for position, order in ((0, "<"), (0, ">"), (1, "<"), (1, ">")):
        header = struct.Struct(f"{order}H8xH6xBBB4xH")
        size, csi, *_, payload = header.unpack(bytes(data[position:28]).ljust(28)[:27])
        if size == 25 + csi + payload:
            break
    while position < len(data):
        fields = header.unpack(bytes(data[position : position + 27]).ljust(27))
        size, csi, tones, rx, tx, payload = fields
        if size != 25 + csi + payload or position + 2 + size > len(data):
            raise _Damaged(position)
        if csi:
            is_whole = tones in (56, 114) and 0 < rx <= 3 and 0 < tx <= 3
            is_whole &= 2.5 * tones * rx * tx <= csi and max(csi, payload) <= 4096
            kind = _Kind(tones, tuple(range(rx)), tx, "little" if order == "<" else "big")
            yield kind if is_whole else None, data[position : position + 2 + size]
        position += 2 + size


def _nexmon(data: memoryview) -> _Packets:
    mark = bytes(data[:4])
    if mark not in _PCAP_MARKS and mark[::-1] not in _PCAP_MARKS:
        raise _Damaged(0)
    position, step = 24, 1 if mark in _PCAP_MARKS else -1
    while position < len(data):
        size = 16 + int.from_bytes(bytes(data[position + 8 : position + 12])[::step])
        packet = data[position : position + size]
        if len(packet) < size or size < 30:
            raise _Damaged(position)
        if packet[22:28] == b"NEXMON":
            tones, chip = (size - 76) // 256 * 64, _NEXMON_CHIPS.get(bytes(packet[74:76]), "")
            kind = _Kind(tones, setting=chip, sender=bytes(packet[62:68]) + bytes(packet[70:74]))
            yield kind if tones in (64, 128, 256) else None, packet
        position += size


def _esp32(data: memoryview) -> _Packets:
    """Lines among whatever else came over the serial port."""
    for line in _ESP32_LINE.finditer(data):
        values = line[2].replace(b",", b" ").split()
        sender = re.search(rb"(?i)([\da-f]{2}:){5}[\da-f]{2}", line[1])
        kind = _Kind(len(values) // 2, sender=sender[0] if sender else b"")
        is_whole = line[3] and len(values) % 2 == 0 and not re.search(rb"\d-|-(?!\d)", line[2])
        yield kind if is_whole and values else None, b",[%s ]\n" % b" ".join(values)


_INTEL, _ATHEROS, _NEXMON = "Intel 5300 log", "Atheros CSI log", "Nexmon CSI capture"
CSI_LOGS: dict[str, Callable[[memoryview], _Packets]] = {
    _INTEL: _intel,
    _ATHEROS: _atheros,
    _NEXMON: _nexmon,
    "ESP32 CSI log": _esp32,
}


def csi_log_format(head: bytes) -> str | None:
    """The log of which the start of a file holds a whole packet."""
    for name, packets in CSI_LOGS.items():
        with suppress(_Damaged):
            if any(kind for kind, _ in packets(memoryview(head))):
                return name
    return None


def csi_arrays(log: str, path: Path) -> dict[str, StoredArray]:
    """`csi`: (packets, subcarriers, receiving antennas, streams), at the card's own scale."""
    data = map_file(path).data
    packets = []
    try:
        for packet in CSI_LOGS[log](data):
            packets.append(packet)
    except _Damaged as damage:
        left = len(data) - damage.args[0]
        warn(f"{path}: it is cut short or damaged, so its last {left:,} bytes were not read.")
    kind, count = Counter(kind for kind, _ in packets if kind).most_common(1)[0]
    if count < len(packets):
        warn(
            f"{path}: left out {len(packets) - count} of its {len(packets)} packets, which are "
            "damaged or differ from the commonest in their sender, antennas or bandwidth."
        )
    if 16 * count * kind.tones * (kind.rows[-1] + 1) * kind.columns > MAX_LOADED_BYTES:
        raise InputError(f"its CSI is above the limit of {MAX_LOADED_BYTES >> 30} GB. Log less.")
    with tempfile.TemporaryDirectory() as folder:
        alike = Path(folder, "packets")
        with alike.open("wb") as file:
            file.write(data[: 24 * (log == _NEXMON)])
            file.writelines(packet for its_kind, packet in packets if its_kind == kind)
        array = StoredArray.of(_decoded(log, str(alike), kind, count))
    assert array is not None
    return {"csi": array}


def _decoded(log: str, file: str, kind: _Kind, count: int) -> NDArray[Any]:
    try:
        import csiread
    except ImportError:
        raise InputError(
            f"this {log} is read by csiread, which is not installed. Run "
            "`pip install 'anece-sdr[csi]'`, or convert the log to .npy."
        ) from None
    shape, quiet = (kind.rows[-1] + 1, kind.columns), {"if_report": False, "bufsize": count}
    if log == _INTEL:
        reader = csiread.Intel(file, *shape, **quiet)
    elif log == _ATHEROS:
        reader = csiread.Atheros(file, *shape, tones=kind.tones, **quiet)
    elif log != _NEXMON:
        reader = csiread.ESP32(file, if_report=False, csi_only=True)
    elif kind.setting:
        reader = csiread.Nexmon(file, kind.setting, kind.tones * 5 // 16, **quiet)
    else:
        raise InputError(
            "of Nexmon's captures, only those of the bcm4339 and bcm43455c0 are read. Convert this "
            "one with csiread.Nexmon, and save it as .npy, shaped (packets, subcarriers, rx, tx)."
        )
    reader.read(*[kind.setting] * (log == _ATHEROS))
    return reader.csi.reshape(count, kind.tones, *shape)[:, :, kind.rows]
