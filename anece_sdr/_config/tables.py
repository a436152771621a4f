"""Reading TOML tables into dataclasses, with errors that name the file, the key and the remedy."""

import difflib
import math
import re
import tomllib
import types
import typing
from collections.abc import Collection, Mapping
from dataclasses import MISSING, field, fields
from pathlib import Path
from typing import Any, TypeVar

from .._errors import InputError
from .._files import read_text, require_format

FORMAT_VERSION = 1
_Settings = TypeVar("_Settings")
_KIND_NAMES = {
    float: "a number, without quotes or units",
    int: "a whole number, without quotes",
    bool: "true or false",
    str: "text in quotes",
}
_TELLING_KEYS = {
    "bench": "a hardware config. Pass it with --hw, after a scenario",
    "users": "a scenario. Give a hardware config here",
}
# tomllib's time grows with the square of a key's parts, and Python prints no endless number.
_OVERLONG = re.compile(
    r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){32}|(?<!\w)\w{1000}"""
)


def setting(
    default: Any = MISSING,
    low: float = -math.inf,
    high: float = math.inf,
    choices: Collection[str] = (),
) -> Any:
    """A dataclass field with the range or choices that `read_table` enforces."""
    return field(default=default, metadata={"low": low, "high": high, "choices": choices})


def read_toml(path: Path, keys: Collection[str]) -> dict[str, Any]:
    """A whole file, whose top level may hold `keys` and `format_version`."""
    text = read_text(path)
    if overlong := _OVERLONG.search(re.sub(r"(?m)^[ \t]*#.*", "", text)):
        line = overlong.string.count("\n", 0, overlong.start()) + 1
        raise InputError(
            f"{path}: line {line} has a key of more than 32 parts, or a word of 1000 characters. "
            "No setting is like that: remove it."
        )
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}.{_syntax_hint(text, error)}") from None
    return checked_document(document, keys, path)


def as_written(value: Any) -> Any:
    """Python's values as a file would give them. A key that is None is left out."""
    if isinstance(value, Mapping):
        return {str(key): as_written(each) for key, each in value.items() if each is not None}
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return [as_written(each) for each in value]
    return str(value) if isinstance(value, Path) else value


def checked_document(
    document: dict[str, Any], keys: Collection[str], path: object
) -> dict[str, Any]:
    require_format(document.pop("format_version", FORMAT_VERSION), FORMAT_VERSION, path)
    for key, what in _TELLING_KEYS.items():
        if key in document and not document.keys() & set(keys):
            raise InputError(f"{path}: has [{key}], so it is {what}.")
    _refuse_unknown(document, keys, str(path))
    return document


def _syntax_hint(text: str, error: Exception) -> str:
    place = re.search(r"line (\d+)", str(error))
    if not place:
        return ""
    line = text.split("\n")[int(place[1]) - 1]
    if re.search("[“”‘’]", line):
        hint = "Use straight quotes."
    elif re.search(r"=\s*-?\d+,\d", line):
        hint = "Use a decimal point."
    elif twice := re.search(r"Cannot declare \('(users|links|radios)',\) twice", str(error)):
        hint = f"Write [[{twice[1]}]], with two brackets."
    elif "\\" in line:
        hint = "Write paths with / or in 'single quotes'."
    elif odd := re.search(r"[^\x20-\x7e\t]", line.split("#")[0]):
        hint = f"Replace the character U+{ord(odd[0]):04X} with a plain one."
    else:
        hint = "Text needs quotes, numbers take no units, and true and false are lower case."
    return f" The line is {line.strip()[:80]!r}. {hint}"


def tables_of(document: dict[str, Any], key: str, where: object) -> list[Any]:
    """The entries of an array of tables."""
    entries = document.get(key, [])
    if not isinstance(entries, list):
        raise InputError(f"{where}: start each entry of {key} with [[{key}]], in double brackets.")
    return entries


def read_table(kind: type[_Settings], table: object, where: str) -> _Settings:
    """Build the dataclass `kind` from a table, checking each key against its annotation."""
    if not isinstance(table, dict):
        raise InputError(f"{where}: must be one table of keys, under a heading in brackets.")
    known = {each.name: each for each in fields(kind)}  # type: ignore[arg-type]
    _refuse_unknown(table, known, where)
    annotations = typing.get_type_hints(kind)
    values = {}
    for name, each in known.items():
        if name in table:
            values[name] = _read(table[name], annotations[name], each.metadata, f"{where}: {name}")
        elif each.default is MISSING:
            raise InputError(f"{where}: {name} is missing. Add it.")
    return kind(**values)


def _refuse_unknown(table: dict[str, Any], keys: Collection[str], where: str) -> None:
    for key in table:
        if key not in keys:
            raise InputError(f"{where}: unknown key {key!r:.80}. {suggest(key, keys)}")


def suggest(wrong: str, options: Collection[str]) -> str:
    close = difflib.get_close_matches(wrong.lower(), list(options), 1, 0.7)
    return f"Did you mean {close[0]!r}?" if close else f"Use one of: {', '.join(options)}."


def _read(value: Any, annotation: Any, limits: Any, what: str) -> Any:
    if annotation is Any:
        return value
    is_union = isinstance(annotation, types.UnionType)
    kinds = typing.get_args(annotation) if is_union else (annotation,)
    lists = [kind for kind in kinds if typing.get_origin(kind) is tuple]
    if lists and isinstance(value, list):
        return tuple(_read(item, typing.get_args(lists[0])[0], limits, what) for item in value)
    kind = kinds[0]
    if kind in lists:
        raise InputError(f"{what} = {value!r:.80} must be a list in [brackets].")
    if kind is int and isinstance(value, float) and value.is_integer():
        value = int(value)
    if type(value) is not kind and not (kind is float and type(value) is int):
        raise InputError(f"{what} = {value!r:.80} must be {_KIND_NAMES[kind]}.")
    if kind is str and limits.get("choices") and value not in limits["choices"]:
        raise InputError(f"{what} = {value!r:.80} is unknown. {suggest(value, limits['choices'])}")
    if kind in (int, float):
        low, high = limits.get("low", -math.inf), limits.get("high", math.inf)
        if not abs(value) < 1e300:
            raise InputError(f"{what} = {value} is not a finite number. Give one.")
        if not low <= value <= high:
            raise InputError(
                f"{what} = {value:.10g} is out of range. Use {low:.10g} to {high:.10g}."
            )
    return kind(value)
