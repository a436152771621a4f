"""What `--vary` asks for, and where each key lies in a scenario or a hardware config."""

import json
import math
import tomllib
from typing import Any, TypeAlias

from .._config import EVE, Hardware
from .._config.names import composed
from .._config.tables import suggest
from .._errors import InputError, warn
from .._pilots import GIVEN

MAX_RUNS = 100_000

# A scenario and a hardware config, as plain data.
Documents: TypeAlias = dict[str, dict[str, Any]]

_TABLES = {
    "scenario": ("design", "waveform", "eve", "data"),
    "hardware": ("bench", "room", "procedure", "simulator"),
}
# Lists of tables: their file, and the key that names an entry.
_LISTS = {"users": ("scenario", "name"), "radios": ("hardware", "user")}
# The rest only describes a bench. Changing it would change the figures but not what is measured.
_RADIO_TABLES = ("design", "waveform", "procedure", "eve", "data")
_RADIO_KEYS = ("users.energy_db", "users.antennas", "radios.tx_gain_db", "radios.rx_gain_db")


def parse_variation(text: str) -> tuple[str, list[Any]]:
    """`KEY=A,B,C` with values as in TOML, or `KEY=FIRST:LAST:STEP`."""
    key, _, listed = (part.strip() for part in text.partition("="))
    if not listed:
        raise InputError(f"--vary {text}: give a key and values, as in users.energy_db=10,20,30.")
    if ":" in listed and "/" not in listed:
        return key, _steps(listed, text)
    try:
        values = tomllib.loads(f"values = [{listed}]")["values"]
    except (ValueError, RecursionError):
        values = [_number_or_word(word.strip()) for word in listed.split(",")]
    return key, values


def _number_or_word(word: str) -> float | str:
    try:
        return float(word)
    except ValueError:
        return word


def _steps(listed: str, text: str) -> list[float]:
    try:
        first, last, step = map(float, listed.split(":"))
        count = math.floor((last - first) / step + 1e-9) + 1
    except (ValueError, ZeroDivisionError, OverflowError):
        count = 0
    if not 1 <= count <= MAX_RUNS:
        raise InputError(
            f"--vary {text}: a range is FIRST:LAST:STEP, such as 10:30:5, with 1 to "
            f"{MAX_RUNS} values."
        )
    if count == 1:
        message = f"--vary {text} is the one value {first:g}, since a range is FIRST:LAST:STEP."
        warn(message)
    return [float(f"{first + k * step:.12g}") for k in range(count)]


def vary(documents: Documents, settings: dict[str, Any]) -> None:
    """A key for one user or radio overrules the key for all, in whichever order they come."""
    places = {key: _places(documents, key) for key in settings}
    setters = {}
    for key in sorted(settings, key=lambda key: key.count(".")):
        field = key.rpartition(".")[2]
        for table in places[key]:
            table[field], setters[id(table), field] = settings[key], key
    for key in (key for key in settings if key not in setters.values()):
        others = {setters[id(table), key.rpartition(".")[2]] for table in places[key]}
        cause = f"is overruled by {' and '.join(sorted(others))}" if others else "sets nothing"
        raise InputError(f"--vary {key}: {cause}, so its values would change no run. Leave it out.")
    # So that one sweep can set a baseline beside pilots with a file, a rank or a floor.
    design = documents["scenario"].get("design", {})
    if settings.get("design.method", GIVEN) != GIVEN:
        design.pop("pilots", None)
    if settings.get("design.method") == "orthogonal":
        design.pop("rank", None)
        design.pop("eve_floor", None)


def _places(documents: Documents, key: str) -> list[dict[str, Any]]:
    """The tables that `TABLE.KEY` sets: every user or radio, or with `TABLE.NAME.KEY` one."""
    table, *path = key.split(".")
    if table in _LISTS and len(path) in (1, 2):
        kind, label = _LISTS[table]
        entries = {composed(each[label]): each for each in documents[kind].get(table, ())}
        if not entries:
            raise InputError(f"--vary {key}: the bench has no [[radios]]. Give a config with --hw.")
        if len(path) == 2 and composed(path[0]) not in entries:
            raise InputError(f"--vary {key}: no user {path[0]!r}. {suggest(path[0], entries)}")
        if len(path) == 2:
            return [entries[composed(path[0])]]
        only_listens = EVE if path[0] == "tx_gain_db" else None
        return [entry for name, entry in entries.items() if name != only_listens]
    if key == "links.gain_db":
        if not (links := documents["scenario"].get("links")):
            raise InputError(f"--vary {key}: the scenario has no [[links]]. List those to vary.")
        return links
    for kind, tables in _TABLES.items():
        if table in tables and len(path) == 1:
            return [documents[kind].setdefault(table, {})]
    known = ", ".join((*_LISTS, "links", *_TABLES["scenario"], *_TABLES["hardware"]))
    raise InputError(f"--vary {key}: write TABLE.KEY, as in users.energy_db. Tables are: {known}.")


def check_on_radios(key: str, hardware: Hardware) -> None:
    table, *path = key.split(".")
    if table not in _RADIO_TABLES and ".".join([table, *path[-1:]]) not in _RADIO_KEYS:
        raise InputError(
            f"--vary {key}: radios cannot be told to change that. On {hardware.source}, vary "
            f"{', '.join(_RADIO_KEYS)}, or a key of {', '.join(_RADIO_TABLES)}."
        )
    if table == "radios" and hardware.bench.full_scale_snr_db is not None:
        raise InputError(
            f"--vary {key}: {hardware.source} states full_scale_snr_db, which holds at one gain "
            "only. Leave it out, and each run measures it."
        )


def to_toml(document: dict[str, Any]) -> str:
    return "".join(f"{inline(key)} = {inline(value)}\n" for key, value in document.items())


def inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{inline(k)} = {inline(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(inline, value)) + "]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)


def describe_settings(settings: dict[str, Any]) -> str:
    return ", ".join(f"{key} = {inline(value)}" for key, value in settings.items())
