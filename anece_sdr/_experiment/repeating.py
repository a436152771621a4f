"""What a run was made from, stored in its folder so that it can be made again."""

import zipfile
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._channels.measured import MeasuredChannels
from .._channels.own import MOST_VALUES
from .._config import Hardware, Scenario
from .._config.hardware import hardware_tables, read_hardware
from .._errors import InputError, reporting_damage
from .._files import atomic_path, read_json, require_format, to_json, write_text
from .._folders.output import SETUP, SETUP_ARRAYS
from .._npz import DAMAGE, Layout, read_fields
from .._pilots import Design, Network, evaluate_pilots
from .._radios.backends import Backend, backend_name
from .._recordings.manifest import read_manifest

_FORMAT_VERSION = 2
_NETWORK = ("names", "antennas", "energy", "noise", "path_gain", "eve_gain")
_DESIGN = ("method", "eve_floor", "stop_reason", "iterations")
_NO_SETUP = (
    f"has no {SETUP}, so its scenario and config are not known. Earlier releases and `anece "
    "validate` store none. Give the scenario file, and the config with --hw."
)


@dataclass(frozen=True)
class Setup:
    scenario: Scenario
    hardware: Hardware
    backend: Backend
    channels: MeasuredChannels | None


def write_setup(folder: Path, setup: Setup, run_id: str) -> None:
    """Numbers are stored exactly, since a design can turn on their last digit."""
    scenario, channels = setup.scenario, setup.channels
    network, pilots = scenario.network, scenario.pilots
    arrays: dict[str, Any] = {f"R{user}": each for user, each in enumerate(network.correlation)}
    if pilots is not None:
        arrays["P"] = getattr(pilots, "pilots", pilots)
    hardware = hardware_tables(setup.hardware)
    if hardware["procedure"]["calibration"] not in ("probe", "none"):
        hardware["procedure"]["calibration"] = "calibration"  # the run's own copy
    document = {
        "format_version": _FORMAT_VERSION,
        "run_id": run_id,
        "network": {key: getattr(network, key) for key in _NETWORK},
        "settings": asdict(scenario.design) | asdict(scenario.waveform),
        "data": scenario.data and asdict(scenario.data),
        "eve_antennas": scenario.eve_antennas,
        "has_pilots": pilots is not None,
        "design": {k: getattr(pilots, k) for k in _DESIGN} if isinstance(pilots, Design) else None,
        "hardware": hardware,
        "backend": backend_name(setup.backend),
        "channels": None,
    }
    if channels is not None:
        arrays |= {f"H{i}-{j}": link for (i, j), link in channels.links.items()}
        links = [[*pair, link.ndim] for pair, link in channels.links.items()]
        document["channels"] = vars(channels) | {"links": links}
    _write(folder, document, arrays, private=True)


def publish_setup(source: Path, folder: Path, run_id: str | None) -> None:
    """Without the radios' addresses, and without the channels, which may be Eve's."""
    if not (source / SETUP).is_file():
        return
    with reporting_damage(source / SETUP, signs=DAMAGE):
        document = _read_document(source, run_id)
        for radio in document["hardware"].get("radios", ()):
            radio["address"] = ""
            radio.pop("node", None)
        document["hardware"]["bench"].pop("node_keys", None)
        document["channels"] = document["channels"] and "left out"
        arrays = _read_arrays(source, document, [])
    _write(folder, document, arrays, private=False)


def read_setup(folder: Path, hardware: Hardware | None, needs_channels: bool) -> Setup:
    """`hardware` stands in for the stored config."""
    run_id = read_manifest(folder)[0].get("run_id")
    if not (folder / SETUP).is_file():
        raise InputError(f"{folder}: {_NO_SETUP}")
    with reporting_damage(folder / SETUP, signs=DAMAGE):
        document = _read_document(folder, run_id)
        replayed = document["channels"] if needs_channels else None
        if replayed == "left out":
            raise InputError(
                f"{folder}: is a published copy, without the channels that its run replayed. "
                "Give them with --channels."
            )
        arrays = _read_arrays(folder, document, replayed["links"] if replayed else [])
        scenario = _scenario(document, arrays, f"the scenario of {folder}")
        return Setup(
            scenario,
            hardware or _hardware(document["hardware"], folder),
            document["backend"] and str(document["backend"]),
            _channels(replayed, arrays, scenario) if replayed else None,
        )


def _write(folder: Path, document: dict[str, Any], arrays: dict[str, Any], private: bool) -> None:
    stored: dict[str, Any] = {name: np.asarray(each, complex) for name, each in arrays.items()}
    with atomic_path(folder / SETUP_ARRAYS, private) as temporary:
        np.savez(temporary, run_id=document["run_id"], **stored)
    write_text(folder / SETUP, to_json(document) + "\n", private)


def _read_document(folder: Path, run_id: str | None) -> dict[str, Any]:
    document = read_json(folder / SETUP, 16 << 20)
    require_format(document["format_version"], _FORMAT_VERSION, folder / SETUP)
    if document["run_id"] != run_id:
        raise InputError(f"{folder / SETUP}: belongs to another run. Restore this run's.")
    return document


def _read_arrays(folder: Path, document: dict[str, Any], links: list[Any]) -> dict[str, Any]:
    axes = {f"R{user}": 2 for user in range(len(document["network"]["names"]))}
    axes |= {"P": 2} if document["has_pilots"] else {}
    axes |= {f"H{i}-{j}": min(count, 4) for i, j, count in links}
    layout: Layout = {
        name: ("c", tuple(f"{name} {axis}" for axis in range(count)))
        for name, count in axes.items()
    }
    with reporting_damage(folder / SETUP_ARRAYS, signs=(OSError, *DAMAGE)):
        with zipfile.ZipFile(folder / SETUP_ARRAYS) as archive:
            arrays = read_fields(archive, layout | {"run_id": ("U", ())}, 16 * MOST_VALUES)[0]
        if arrays.pop("run_id") != document["run_id"]:
            raise ValueError("it belongs to another run")
    return arrays


def _scenario(document: dict[str, Any], arrays: dict[str, Any], source: str) -> Scenario:
    users, settings = range(len(document["network"]["names"])), document["settings"]
    network = Network(**document["network"], correlation=[arrays[f"R{user}"] for user in users])
    pilots = arrays.get("P")
    if document["design"]:
        scored = evaluate_pilots(network, arrays["P"], settings["criterion"])
        pilots = replace(scored, **{key: document["design"][key] for key in _DESIGN})
    settings = settings | {"eve_antennas": document["eve_antennas"], "data": document.get("data")}
    return Scenario(network, source=source, pilots=pilots, **settings)


def _hardware(tables: dict[str, Any], folder: Path) -> Hardware:
    if tables["procedure"]["calibration"] == "calibration" and not any(folder.glob("calibration")):
        raise InputError(
            f"{folder}: lacks calibration/, which its run used; a published copy has none. "
            "Restore it, or give a config with --hw."
        )
    return read_hardware(tables, f"the config of {folder}", folder)


def _channels(
    stored: dict[str, Any], arrays: dict[str, Any], scenario: Scenario
) -> MeasuredChannels:
    antennas = (*scenario.network.antennas, scenario.eve_antennas)
    links = {(i, j): arrays[f"H{i}-{j}"] for i, j, _ in stored["links"]}
    offsets_hz = np.array(stored["offsets_hz"], float)
    for (i, j), link in links.items():
        shape = (antennas[i], antennas[j])
        if not len(link) or link.shape[1:] not in (shape, (*shape, len(offsets_hz))):
            raise ValueError("its channels do not fit its antennas")
    return replace(MeasuredChannels(**stored), links=links, offsets_hz=offsets_hz)
