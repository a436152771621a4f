"""The key pairs by which a conductor and its nodes know each other."""

import re
from collections.abc import Sequence
from pathlib import Path

from .._config import EVE, Hardware, check_names
from .._config.names import composed
from .._errors import InputError
from .._files import make_private_folder, naming, read_text, write_text
from .wire import import_zmq

CONDUCTOR = "conductor"
_KEY = r'{}-key = "([0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{{}}@%$#]{{40}})"'


def make_keys(names: Sequence[str], folder: Path) -> list[Path]:
    """NAME.key and NAME.key_secret for each, as ZeroMQ's certificates. None is ever replaced."""
    names = [composed(name) for name in names]
    check_names([f"{name}_" if name == EVE else name for name in names])
    paths = [folder / f"{name}.{ending}" for name in names for ending in ("key", "key_secret")]
    if existing := [path for path in paths if path.exists() or path.is_symlink()]:
        raise InputError(f"{existing[0]}: already exists. Remove it, or name another folder.")
    zmq = import_zmq()
    with naming(folder):
        folder.parent.mkdir(parents=True, exist_ok=True)
        make_private_folder(folder)
    for public_path, secret_path in zip(paths[::2], paths[1::2], strict=True):
        public, secret = (each.decode() for each in zmq.curve_keypair())
        text = f'metadata\n    format_version = 1\ncurve\n    public-key = "{public}"\n'
        write_text(secret_path, f'{text}    secret-key = "{secret}"\n', private=True)
        write_text(public_path, text)
    return paths


def keys_folder(hardware: Hardware) -> Path:
    if hardware.bench.node_keys is None:
        raise InputError(
            f"{hardware.source}: [bench]: node_keys is missing, which nodes need. Name the folder "
            "that `anece node keys` wrote."
        )
    return Path(hardware.bench.node_keys)


def public_key(folder: Path, name: str) -> bytes:
    return _read(folder / f"{name}.key", "public")


def key_pair(folder: Path, name: str) -> tuple[bytes, bytes]:
    path = folder / f"{name}.key_secret"
    return _read(path, "public"), _read(path, "secret")


def _read(path: Path, which: str) -> bytes:
    if not path.is_file():
        raise InputError(
            f"{path}: no such key. Copy it from the computer that made it with `anece node keys`."
        )
    if not (found := re.search(_KEY.format(which), read_text(path))):
        raise InputError(f"{path}: holds no {which} key. Make a new pair with `anece node keys`.")
    return found[1].encode()
