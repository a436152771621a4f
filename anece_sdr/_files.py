"""Reading text as people save it, and writing files that are whole or absent."""

import codecs
import errno
import json
import math
import os
import secrets
import signal
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from ._errors import MALFORMED, InputError
from ._plain import to_plain

TEMPORARY_PREFIX = ".anece-new-"

_OF_A_DISK = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, None)  # numpy gives no number
_STOPPING_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(start: bytes) -> str:
    """The encoding that a byte-order mark names, or else UTF-8."""
    return next((name for mark, name in _BYTE_ORDER_MARKS if start.startswith(mark)), "utf-8")


def decode_text(data: bytes, source: object) -> str:
    """Text in UTF-8 or any encoding that a byte-order mark names, with LF line ends."""
    try:
        text = data.decode(encoding_of(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{source}: line {line} is not UTF-8 text. Save it as UTF-8.") from None
    if "\0" in text:
        raise InputError(f"{source}: this is binary, or UTF-16 without a mark. Save it as UTF-8.")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, limit_bytes: int = 1 << 20) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(limit_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    if len(data) > limit_bytes:
        raise InputError(
            f"{path}: larger than the limit of {limit_bytes >> 20} MB for such a file."
        )
    return decode_text(data, path)


def read_json(path: Path, limit_bytes: int = 64 << 20) -> Any:
    return json.loads(read_text(path, limit_bytes))


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Ctrl-C, and any other signal that Python would act on to stop, waits for the block's end."""
    heard: list[int] = []
    is_main = threading.current_thread() is threading.main_thread()
    with ExitStack() as restoring:
        for number in _STOPPING_SIGNALS if is_main else ():
            if callable(handler := signal.getsignal(number)):
                restoring.callback(signal.signal, number, handler)
                signal.signal(number, lambda number, _: heard.append(number))
        yield
    for number in heard:
        signal.raise_signal(number)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """The system names no file when a write fails, and a temporary name would tell nothing."""
    try:
        yield
    except OSError as error:
        is_unnamed = type(error) is OSError and not error.filename and error.errno in _OF_A_DISK
        if is_unnamed or TEMPORARY_PREFIX in str(error.filename):
            error.strerror, error.filename = error.strerror or str(error), str(path)
        raise


@contextmanager
def atomic_path(path: Path, private: bool = False) -> Iterator[Path]:
    """A temporary path, with the same suffix, that replaces `path` if the block succeeds.

    The file is never open to more accounts than the one it replaces, and if `private` only to its
    owner. Signals wait, since the libraries that write archives and pictures do not survive them.
    """
    temporary = path.with_name(f"{TEMPORARY_PREFIX}{secrets.token_hex(4)}{path.suffix[:16]}")
    with uninterrupted(), naming(path):
        try:
            if private:
                temporary.touch(0o600, exist_ok=False)
            yield temporary
            with suppress(OSError):
                temporary.chmod(temporary.stat().st_mode & (path.stat().st_mode | 0o700))
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)


def write_text(path: Path, text: str, private: bool = False) -> None:
    with atomic_path(path, private) as temporary:
        temporary.write_text(text, encoding="utf-8")


def open_unbuffered(path: Path, mode: str, private: bool = False) -> IO[bytes]:
    """So that a kill loses nothing written, and a full disk fails the write that hit it."""
    bits = 0o600 if private else 0o666
    return open(path, mode, 0, opener=lambda name, flags: os.open(name, flags, bits))


def write_all(file: IO[bytes], data: bytes | memoryview) -> None:
    """An unbuffered file may take only a part at a time."""
    remaining = memoryview(data)
    with naming(Path(file.name)):
        while remaining:
            remaining = remaining[file.write(remaining) :]


def close_to_others(*paths: Path) -> None:
    """Those that exist, where the disk has permissions at all."""
    for path in paths:
        with suppress(OSError):
            path.chmod(path.stat().st_mode & 0o700)


def make_private_folder(path: Path) -> None:
    path.mkdir(0o700, exist_ok=True)
    close_to_others(path)


def add_to_journal(file: IO[bytes], entry: dict[str, Any]) -> None:
    """A line of JSON. Unlike `to_json` it keeps NaN, so that an entry is read back as it was."""
    write_all(file, json.dumps(to_plain(entry), default=str).encode() + b"\n")


def read_journal(path: Path, newest_format: int) -> Iterator[dict[str, Any]]:
    """Every whole entry: a kill or a full disk may have cut the last one short."""
    with path.open("rb") as file:
        for number, line in enumerate(file, 1):
            if not line.endswith(b"\n"):
                return
            try:
                entry = json.loads(line)
                version = entry["format_version"]
            except MALFORMED:
                raise InputError(
                    f"{path}: line {number} is damaged. Delete it and the lines after it."
                ) from None
            require_format(version, newest_format, path)
            yield entry


def refuse_inputs(outputs: Sequence[Path], inputs: Iterable[Path]) -> None:
    """No input may be one of the `outputs`, or lie in one, under whatever name."""
    replaced = [output.stat() for output in outputs if output.exists()]
    for path in inputs if replaced else ():
        for place in filter(os.path.exists, (path, *Path(os.path.realpath(path)).parents)):
            if any(os.path.samestat(place.stat(), each) for each in replaced):
                raise InputError(
                    f"{path}: this is an input, and the output would replace it. Choose another "
                    "name for the output."
                )


def refuse_foreign(path: Path, kind: str, is_own: Callable[[Path], bool]) -> None:
    """An output may replace only an empty file, or an earlier one of its `kind`."""
    if os.path.lexists(path) and not (path.is_file() and (not path.stat().st_size or is_own(path))):
        raise InputError(
            f"{path}: this exists, and is not {kind} that anece wrote. Move it, or choose another "
            "name."
        )


def mentions(path: Path, mark: bytes) -> bool:
    """Whether a file's first 16 MB hold the mark."""
    with suppress(OSError), path.open("rb") as file:
        return mark in file.read(16 << 20)
    return False


def to_json(value: Any, indent: int | None = 2) -> str:
    """Strict JSON: arrays become lists, paths text, and NaN or infinity null."""
    return json.dumps(_strict(to_plain(value)), indent=indent, allow_nan=False)


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def require_format(found: object, newest: int, source: object) -> None:
    """Refuse a file that a later release wrote."""
    if isinstance(found, bool) or not isinstance(found, int) or found < 1:
        raise InputError(
            f"{source}: format_version = {found!r} is not a version. Use {newest}, without quotes."
        )
    if found > newest:
        raise InputError(
            f"{source}: format version {found} is newer than this release's {newest}. "
            "Upgrade anece-sdr."
        )
