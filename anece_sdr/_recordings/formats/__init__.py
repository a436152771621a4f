"""What other recorders write, known by its bytes and described as SigMF would describe it."""

import re
from pathlib import Path

from ..._arrays import CSI_LOGS, array_format, is_text, map_file, open_arrays
from ..._errors import InputError
from ..containers import Dataset
from .arrays import open_array_file, open_text
from .described import described
from .digital_rf import PROPERTIES, channel_files, is_digital_rf, open_digital_rf
from .file_names import facts_in_name
from .meta_sink import is_meta_sink, open_meta_sink
from .sdriq import is_sdriq, open_sdriq
from .wav import is_sound_file, open_sound_file

# By which a campaign tells recordings from the other files in a folder.
ENDINGS = (".wav", ".rf64", ".w64", ".flac", ".sdriq", ".npy", ".mat", "_fc.raw")

_HEAD_BYTES = 4096
_UNPACK = "Unpack it first."
_EXPORT = "Export its samples as SigMF, WAV or .npy."
_NOT_SAMPLES = {
    rb"\x1f\x8b\x08": ("a gzip file", _UNPACK),
    rb"BZh\d1AY&SY": ("a bzip2 file", _UNPACK),
    rb"\xfd7zXZ\0": ("an xz file", _UNPACK),
    rb"\x28\xb5\x2f\xfd": ("a Zstandard file", _UNPACK),
    rb"7z\xbc\xaf\x27\x1c|Rar!\x1a\x07|PK\x03\x04|.{257}ustar": ("an archive", _UNPACK),
    rb"\x89PNG\r\n|\xff\xd8\xff[\xe0\xe1]..(JFIF|Exif)|GIF8[79]a": (
        "a picture",
        "Name the samples.",
    ),
    rb"%PDF-|\xd0\xcf\x11\xe0\xa1\xb1": ("a document", "Name the samples."),
    rb"\x7fELF": ("a program", "Name the samples."),
    rb"OggS\0|ID3[\x02-\x04]\0": ("compressed audio, which keeps no I and Q", "Record WAV."),
    rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\x4d\x3c\xb2\xa1|\n\r\r\n": ("a packet capture", _EXPORT),
    rb"\x80[\x04\x05]\x95.{4}\0{4}|\x80[\x02\x03]cnumpy": ("a Python pickle", _EXPORT),
    rb"BLUE(EEEI|IEEE)": ("a MIDAS BLUE file", "Convert it with the sigmf package."),
    rb"TDSm": ("a LabVIEW TDMS file", _EXPORT),
    rb"ZIQ_": ("SatDump's compressed ZIQ", "Record as cs16 or cf32."),
    rb"\{TYPE: ?SMU-": ("a Rohde & Schwarz waveform", _EXPORT),
    rb"\s*<\?xml|<DataFile|<!DOCTYPE|<html": ("an XML or HTML file", _EXPORT),
    rb"PAR1|ARROW1|SQLite format 3": ("a database or a data frame", _EXPORT),
    rb"version https://git-lfs": ("a Git LFS pointer", "Fetch the file with `git lfs pull`."),
}


def is_self_describing(path: Path, head: bytes) -> bool:
    """Whether the bytes begin with a header that says how to read the rest."""
    known = is_sound_file(head), is_sdriq(head), is_meta_sink(head), array_format(path, head)
    return any(known)


def open_file(path: Path, array: str | None, buffers: str | None, rate_hz: float | None) -> Dataset:
    """Anything but SigMF. A file that is no known format is taken to be raw IQ."""
    if files := channel_files(path.parent if path.name == PROPERTIES else path):
        return open_digital_rf(path, files)
    if path.is_dir():
        raise InputError(f"{path}: this is a folder. Name a recording in it.")
    data = map_file(path)
    head = data[:_HEAD_BYTES].tobytes()
    if (kind := array_format(path, head)) in CSI_LOGS:
        raise InputError(
            f"{path}: this {kind} holds channels, not samples. Give it to `anece correlation`, or "
            "to `anece run --channels`."
        )
    if kind:
        arrays = open_arrays(path, kind)
        if is_digital_rf(arrays):
            return open_digital_rf(path, [path])
        return open_array_file(path, kind, arrays, array, buffers)
    if is_sound_file(head):
        return open_sound_file(path, data)
    if is_sdriq(head) or path.suffix.lower() == ".sdriq":
        return open_sdriq(path, data)
    detached = path.with_name(f"{path.name}.hdr")
    if is_meta_sink(head) or (
        detached.is_file() and is_meta_sink(map_file(detached)[:256].tobytes())
    ):
        return open_meta_sink(path, data, rate_hz)
    for mark, (what, remedy) in _NOT_SAMPLES.items():
        if re.match(mark, head, re.DOTALL):
            raise InputError(f"{path}: this is {what}, and is not read as samples. {remedy}")
    if is_text(head):
        return open_text(path, array)
    datatype = facts_in_name(path).datatype
    return described(path, "raw IQ", data, datatype, in_place=True, is_typed=False)
