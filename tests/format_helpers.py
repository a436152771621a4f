"""Recordings as other programs write them, by their own libraries where those can be had."""

import struct
import zlib

import h5py
import numpy as np
import scipy.io
import soundfile

NUMBERS = ["i8", "u8"] + [
    f"{number}_{order}"
    for number in ("f64", "f32", "i32", "i16", "u32", "u16")
    for order in ("le", "be")
]


def parts(samples):
    """(count, 2 × channels): I and Q of each channel in turn."""
    return np.ascontiguousarray(np.atleast_2d(samples).T, complex).view(float)


def encoded(samples, number):
    """Interleaved values of a type such as "i16_le", with full scale 1."""
    size = int(number[1:].partition("_")[0]) // 8
    dtype = np.dtype(f"{'>' if number.endswith('be') else '<'}{number[0]}{size}")
    if dtype.kind == "f":
        return parts(samples).astype(dtype)
    values = np.round((parts(samples) + (dtype.kind == "u")) * 2.0 ** (8 * size - 1))
    return np.clip(values, np.iinfo(dtype).min, np.iinfo(dtype).max).astype(dtype)


def write_sound(path, samples, subtype, form="WAV", **options):
    values = parts(samples)
    if subtype.startswith("PCM"):  # libsndfile would scale floats by one step less
        values = encoded(samples, "i32_le")
    soundfile.write(path, values, 1_000_000, subtype, format=form, **options)
    return path


def write_wav(path, samples, *, before=b"", after=b"", size=None):
    """16 bits, by hand, with any chunks around the data and any stated size."""
    data = encoded(samples, "i16_le").tobytes()
    form = struct.pack("<HHIIHH", 1, 2, 10**6, 4 * 10**6, 4, 16)
    stated = struct.pack("<I", len(data) if size is None else size)
    body = b"WAVE" + chunk(b"fmt ", form) + before + b"data" + stated + data + after
    path.write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)
    return path


def chunk(name, data):
    return name + struct.pack("<I", len(data)) + data + bytes(len(data) % 2)


def write_sdriq(path, samples, bits, centre_hz=2_450_000_000):
    head = struct.pack("<IQQII", 10**6, centre_hz, 1_700_000_000_000, bits, 0)
    values = np.round(parts(samples) * 2 ** (bits - 1)).astype("<i2" if bits == 16 else "<i4")
    path.write_bytes(head + struct.pack("<I", zlib.crc32(head)) + values.tobytes())
    return path


def write_mat(path, variables, **options):
    scipy.io.savemat(path, variables, **options)
    return path


def write_mat_73(path, variables):
    """MATLAB's HDF5 layout: a text block first, axes reversed, and complex as a compound."""

    def add(group, name, value):
        if isinstance(value, dict):
            inner = group.create_group(name)
            for key, each in value.items():
                add(inner, key, each)
        elif isinstance(value, list):
            cells = group.file.require_group("#refs#")
            for k, each in enumerate(value):
                add(cells, f"{name}{k}", each)
            references = [[cells[f"{name}{k}"].ref for k in range(len(value))]]
            group.create_dataset(name, data=references, dtype=h5py.ref_dtype)
        elif isinstance(value, str):
            group[name] = np.array([[ord(letter)] for letter in value], "u2")
            group[name].attrs["MATLAB_class"] = np.bytes_("char")
        else:
            value = np.ascontiguousarray(np.atleast_2d(value).T)
            if value.dtype.kind == "c":
                value = value.view([("real", value.real.dtype), ("imag", value.real.dtype)])
            group.create_dataset(name, data=value, compression="gzip")

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            add(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")
    return path


def write_npy(path, array):
    with path.open("wb") as file:
        np.save(file, array)
    return path


def write_npz(path, **arrays):
    np.savez_compressed(path, **arrays)
    return path


def write_text(path, rows, encoding="utf-8"):
    path.write_bytes("".join(f"{row}\r\n" for row in rows).encode(encoding))
    return path
