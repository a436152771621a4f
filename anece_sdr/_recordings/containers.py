"""Finding a recording's metadata and bytes: in a folder, an archive or a collection."""

import hashlib
import lzma
import posixpath
import re
import tarfile
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

from .._arrays import Bytes, is_text, map_file, spool
from .._errors import InputError
from .metadata import (
    MAX_METADATA_BYTES,
    Metadata,
    check_metadata,
    forgive,
    parse_json,
    parse_sha512,
)

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
MAX_ARCHIVE_MEMBERS = 100_000
_UNPACKING = (tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)
_NO_ARCHIVE = (*_UNPACKING, EOFError, OSError, RuntimeError)
_NO_DATA = (".png", ".jpg", ".pdf", ".npz", ".mat", ".zip", ".tar", ".gz", ".xz", ".xlsx", ".hdr")


@dataclass(frozen=True)
class Dataset:
    """Mapped bytes and their description. The paths are None for what is no file of its own.

    Attributes:
        form: the file's format, in words.
        is_typed: whether that format fixes the datatype.
    """

    metadata: Metadata
    data: Bytes
    data_name: str
    meta_path: Path | None
    data_path: Path | None
    form: str = "SigMF"
    is_typed: bool = False

    @property
    def is_array(self) -> bool:
        """Whether it is an array of no set layout, from numpy, MATLAB or HDF5."""
        return bool(re.match(r"(\.\w+|HDF5) array ", self.form))

    @property
    def states_antennas(self) -> bool:
        """Whether the format itself says which samples are each antenna's."""
        return self.is_typed and self.metadata.channels > 1


def _points_outside(name: str) -> bool:
    windows = PureWindowsPath(name)  # which splits at both kinds of slash
    return bool(windows.anchor) or ".." in windows.parts


class _Folder:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def has(self, name: str) -> bool:
        return self.path(name).exists()

    def map(self, name: str) -> Bytes:
        return map_file(self.path(name))

    def describe(self, name: str) -> str:
        return str(self.path(name))

    def path(self, name: str) -> Path:
        return self._folder / name

    def names_like(self, base: str) -> list[str]:
        """The files called `base`, with any ending or none."""
        folder = self.path(base).parent
        files = [each for each in folder.iterdir() if Path(base).name in (each.stem, each.name)]
        return [posixpath.join(posixpath.dirname(base), f.name) for f in files if f.is_file()]


class _Archive:
    """A plain tar is mapped where it lies. Anything else is unpacked to nameless files."""

    def __init__(self, path: Path, opened: tarfile.TarFile | zipfile.ZipFile, is_plain: bool):
        self._path, self._opened, self._is_plain = path, opened, is_plain
        self.members: dict[str, Any] = {}
        listing = opened.infolist() if isinstance(opened, zipfile.ZipFile) else opened
        for count, member in enumerate(listing):
            if count == MAX_ARCHIVE_MEMBERS:
                raise InputError(f"{path}: more than {count} members. Unpack it first.")
            self._add(member)

    def _add(self, member: Any) -> None:
        if isinstance(member, zipfile.ZipInfo):
            name, is_file = member.filename, not member.is_dir()
            is_link = (member.external_attr >> 16) & 0o170000 == 0o120000
        else:
            name, is_file, is_link = member.name, member.isfile(), member.issym() or member.islnk()
        if is_link or _points_outside(name):
            fault = "is a link, which can point" if is_link else "points"
            raise InputError(
                f"{self._path}: member {name!r} {fault} outside the archive. "
                "Pack it again with plain files under relative names."
            )
        name = posixpath.normpath(name)
        if name in self.members:
            raise InputError(f"{self._path}: member {name!r} is there twice. Pack it again.")
        if is_file and not PurePosixPath(name).name.startswith("._"):  # macOS adds these
            self.members[name] = member

    def has(self, name: str) -> bool:
        return name in self.members

    def map(self, name: str) -> Bytes:
        member = self.members[name]
        if self._is_plain and not member.issparse():
            return map_file(self._path)[member.offset_data : member.offset_data + member.size]
        if isinstance(self._opened, zipfile.ZipFile):
            size, packed = member.file_size, self._opened.open(member)
        else:
            size, packed = member.size, self._opened.extractfile(member)  # type: ignore[assignment]
        with packed:
            return spool(iter(lambda: packed.read(1 << 20), b""), size, self.describe(name))

    def names_like(self, base: str) -> list[str]:
        return [
            name for name in self.members if posixpath.splitext(name)[0] == base or name == base
        ]

    def describe(self, name: str) -> str:
        return f"{self._path} ({name})"

    def path(self, name: str) -> None:
        return None


_Container = _Folder | _Archive


@contextmanager
def _open_archive(path: Path) -> Iterator[_Archive]:
    start = bytes(map_file(path)[:512])
    try:
        if start.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(path) as zipped:
                yield _Archive(path, zipped, False)
        else:
            with tarfile.open(path) as tar:
                yield _Archive(path, tar, start[257:262] == b"ustar")
    except _NO_ARCHIVE as error:
        cause = str(error).splitlines()[0].rstrip(":")
        raise InputError(
            f"{path}: not a whole, readable tar or zip archive ({cause}). Copy it again."
        ) from None


def base_name(path: Path) -> str:
    """The file's name less its SigMF ending. Other dots belong to the name."""
    for ending in (META, DATA, COLLECTION, *ARCHIVES):
        if path.name.lower().endswith(ending):
            return path.name[: -len(ending)]
    return path.name


def locate(path: Path) -> Path | None:
    """The metadata, collection or archive that `path` stands for, if there is one."""
    name = path.name.lower()
    if name.endswith((META, COLLECTION, *ARCHIVES)):
        return path
    endings = (META,) if name.endswith(DATA) or path.is_file() else (META, COLLECTION, *ARCHIVES)
    candidates = [path.parent / f"{base_name(path)}{ending}" for ending in endings]
    found = next((candidate for candidate in candidates if candidate.exists()), None)
    return found or (_locate_by_content(path) if path.is_file() else None)


def _locate_by_content(path: Path) -> Path | None:
    """SigMF under other endings: metadata, an archive, or data that metadata beside it lacks."""
    with suppress(InputError):
        head = map_file(path)[: 1 << 16].tobytes()
        if _is_metadata(head):
            return path
        if (
            head.startswith((b"PK\x03\x04", b"\x1f\x8b\x08", b"\xfd7zXZ"))
            or head[257:262] == b"ustar"
        ):
            with _open_archive(path) as archive:
                return path if any(name.endswith(META) for name in archive.members) else None
        if (meta := path.with_suffix(META)).is_file():
            with warnings.catch_warnings(action="ignore"):
                return meta if _pair(_Folder(meta.parent), meta.name).data_path == path else None
    return None


def _is_metadata(head: bytes) -> bool:
    return bool(re.match(rb'(\xef\xbb\xbf)?\s*[\[{]\s*["{]', head)) and b'"core:' in head


def open_datasets(path: Path, checksum: bool) -> list[Dataset]:
    """What a path from `locate` holds: one dataset, or those of a collection in order."""
    if path.name.lower().endswith(COLLECTION):
        return _collection(_Folder(path.parent), path.name, checksum)
    if path.name.lower().endswith(META) or _is_metadata(map_file(path)[: 1 << 16].tobytes()):
        return [_pair(_Folder(path.parent), path.name)]
    with _open_archive(path) as archive:
        collections = [name for name in archive.members if name.endswith(COLLECTION)]
        if len(collections) == 1:
            return _collection(archive, collections[0], checksum)
        names = [name for name in archive.members if name.endswith(META)]
        if not names:
            raise InputError(f"{path}: the archive holds no {META} file.")
        if len(names) > 1:
            raise InputError(
                f"{path}: it holds {len(names)} recordings ({', '.join(names):.200}) and no one "
                "collection that orders them. Unpack it and name those you want."
            )
        return [_pair(archive, names[0])]


def _read_json(container: _Container, name: str) -> dict[str, Any]:
    data = container.map(name)[: MAX_METADATA_BYTES + 1]
    return parse_json(data.tobytes(), container.describe(name))


def _pair(container: _Container, meta_name: str) -> Dataset:
    source = container.describe(meta_name)
    metadata = check_metadata(_read_json(container, meta_name), source)
    base = posixpath.splitext(meta_name)[0].removesuffix(META)
    data_name = base + DATA
    named = metadata.fields.get("core:dataset")
    if named:
        data_name = _beside(meta_name, named, f"{source}: core:dataset")
    elif not container.has(data_name) and metadata.fields.get("core:metadata_only") is not True:
        data_name = _stand_in(container, base, source) or data_name
    if not container.has(data_name):
        if metadata.fields.get("core:metadata_only") is True:
            raise InputError(
                f"{source}: core:metadata_only is set, so the data is missing on purpose. "
                "Ask its author for the samples."
            )
        raise InputError(
            f"{source}: its data file {PurePosixPath(data_name).name!r} is missing. "
            f"Put it beside the metadata{', or correct core:dataset' if named else ''}."
        )
    paths = container.path(meta_name), container.path(data_name)
    return Dataset(metadata, container.map(data_name), container.describe(data_name), *paths)


def _stand_in(container: _Container, base: str, source: str) -> str | None:
    """The one binary file of the same name, where the data file has another ending."""
    names = [
        name
        for name in sorted(container.names_like(base))
        if not name.lower().endswith((*_NO_DATA, META, COLLECTION, *ARCHIVES))
        and not is_text(container.map(name)[:4096].tobytes())
    ]
    if len(names) > 1:
        raise InputError(
            f"{source}: its data file is missing, and could be {' or '.join(names):.200}. Name "
            f"one in core:dataset, or give it the ending {DATA}."
        )
    if names:
        forgive(source, f"there is no {DATA} file; read the samples from {names[0]!r}.")
    return names[0] if names else None


def _beside(neighbour: str, name: object, source: str) -> str:
    if not isinstance(name, str) or _points_outside(name) or "\0" in name:
        raise InputError(
            f"{source} = {name!r:.200} points outside its folder. Give a file name alone, "
            "and put the file (or a link to it) there."
        )
    return posixpath.normpath(posixpath.join(posixpath.dirname(neighbour), name))


def collection_members(path: Path) -> list[Path]:
    """The metadata files that a collection lists, as far as it can be read."""
    members = []
    with suppress(InputError):
        for name, _ in _members(_Folder(path.parent), path.name):
            members.append(path.parent / name)
    return members


def _members(container: _Container, name: str) -> Iterator[tuple[str, str | None]]:
    """Each recording's metadata file, and the checksum stated for it."""
    source = container.describe(name)
    fields = _read_json(container, name).get("collection")
    streams = fields.get("core:streams") if isinstance(fields, dict) else None
    if not isinstance(streams, list) or not streams:
        raise InputError(f'{source}: "collection" lists no recordings under core:streams.')
    for stream in streams:
        if isinstance(stream, list) and len(stream) == 2:  # the form of SigMF 1.0
            stream = {"name": stream[0], "hash": stream[1]}
        if not isinstance(stream, dict):
            raise InputError(f'{source}: each of core:streams must have a "name" and a "hash".')
        base = _beside(name, stream.get("name"), f"{source}: stream name").removesuffix(META)
        # Archives keep each recording in a folder of its own name.
        choices = (base + META, f"{base}/{posixpath.basename(base)}{META}")
        meta_name = next((choice for choice in choices if container.has(choice)), None)
        if meta_name is None:
            raise InputError(f"{source}: its recording {base + META!r} is missing. Put it back.")
        yield meta_name, parse_sha512(stream.get("hash"), f"{source}: the hash of {base!r}")


def _collection(container: _Container, name: str, checksum: bool) -> list[Dataset]:
    source, datasets = container.describe(name), []
    for meta_name, expected in _members(container, name):
        if checksum and expected:
            found = hashlib.sha512(container.map(meta_name).data).hexdigest()
            if found != expected:
                raise InputError(
                    f"{source}: wrong checksum for {meta_name!r}, which has changed since the "
                    "collection was made. Restore it, or pass --skip-checksum."
                )
        datasets.append(_pair(container, meta_name))
    return datasets
