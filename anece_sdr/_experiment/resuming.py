"""What a run was asked with, so that it is continued only as it was begun."""

import hashlib
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from .._channels.measured import MeasuredChannels
from .._config import Hardware, Scenario
from .._errors import BenchError, InputError, warn
from .._files import read_text, to_json
from .._folders.output import OutputFolder
from .._protocol.fault_survey import measure_faults
from .._radios import Radios
from .._radios.backends import Backend, backend_name
from .._recordings.joined_capture import JOINED, is_joined
from .._recordings.manifest import ATTEMPTS, read_manifest
from .._recordings.round_journal import recover_rounds
from .._recordings.run_files import StoredRun


def run_settings(
    scenario: Scenario, hardware: Hardware, backend: Backend, channels: MeasuredChannels | None
) -> dict[str, Any]:
    """By the name that a user knows it by. Arrays stand as their digests."""
    network, given = scenario.network, scenario.pilots
    tables: dict[str, dict[str, Any]] = {
        "scenario: [[users]]": {"name": network.names},
        "scenario: [[links]]": {"gain_db": _digest(network.path_gain)},
        "scenario: [design]": asdict(scenario.design)
        | {"pilots": None if given is None else _digest(getattr(given, "pilots", given))},
        "scenario: [waveform]": asdict(scenario.waveform),
        "scenario: [eve]": {"antennas": scenario.eve_antennas},
        "scenario": {"[data]": scenario.data and asdict(scenario.data)},
        "config: [bench]": asdict(hardware.bench),
        "config: [room]": asdict(hardware.assumed_room),
        "config: [link]": asdict(hardware.link) if hardware.link else {},
        "config: [procedure]": asdict(hardware.procedure),
        "config: [simulator]": asdict(hardware.simulator)
        | {"fading": hardware.simulator.fading or "block"},
        "config: [[radios]]": {"user": [radio.user for radio in hardware.radios]},
    }
    for user, name in enumerate(network.names):
        tables[f"scenario: user {name}"] = {
            "antennas": network.antennas[user],
            "energy_db": round(10 * float(np.log10(network.energy[user])), 9),
            "noise": network.noise[user],
            "correlation": _digest(network.correlation[user]),
            "eve_gain_db": round(10 * float(np.log10(network.eve_gain[user])), 9),
        }
    tables |= {f"config: radio {radio.user}": asdict(radio) for radio in hardware.radios}
    settings = {f"{table}: {key}": v for table, keys in tables.items() for key, v in keys.items()}
    # A node may have moved to another address since.
    settings = {k: v for k, v in settings.items() if not k.endswith((": node", ": node_keys"))}
    settings["--backend"] = backend_name(backend) or hardware.bench.driver
    settings["--channels"] = channels and _digest(*channels.links.values())
    return json.loads(to_json(settings))


def _digest(*arrays: Any) -> str:
    parts = (np.round(np.asarray(each, complex), 9) + 0 for each in arrays)
    return "#" + hashlib.sha256(b"".join(each.tobytes() for each in parts)).hexdigest()[:16]


def check_one_way(resume: bool, overwrite: bool) -> None:
    if resume and overwrite:
        raise InputError("--resume keeps what is there and --overwrite replaces it. Pass only one.")


def stopped_run(output: OutputFolder) -> StoredRun | None:
    """The run to continue, with all its finished rounds. None if it died before its first burst."""
    if sent_nothing(output.path) if output.has_marker else output.was_abandoned:
        message = f"{output.path}: holds no burst yet, so the run starts from its beginning."
        warn(message)
        return None
    recover_rounds(output.path)
    return StoredRun(output.path)


def sent_nothing(folder: Path) -> bool:
    """Whether the folder's run is known to have ended before it announced a burst."""
    try:
        manifest, _ = read_manifest(folder)
        if manifest["rounds"] or manifest["attempts"]:
            return False
        notes = [] if manifest["closed"] else read_text(folder / ATTEMPTS).splitlines()
        return not any(json.loads(note)["attempts"] for note in notes)
    except (ValueError, KeyError, TypeError):
        return False


def check_unchanged(folder: Path, earlier: dict[str, Any], given: dict[str, Any]) -> None:
    """Both are settings by name, as JSON gives them back."""
    for name, value in given.items():
        if name in earlier and earlier[name] != value:
            change = f"was {json.dumps(earlier[name])} and is now {json.dumps(value)}"
            remedy = "Pass the same --hw as before" if name.startswith("config") else "Set it back"
            is_opaque = "#" in change or len(change) > 200
            raise InputError(
                f"{folder}: cannot be resumed: {name} {'has changed' if is_opaque else change}. "
                f"{remedy}, or start anew."
            )


def check_resumable(run: StoredRun, settings: dict[str, Any], **flags: Any) -> None:
    """`flags` are those that were given again, by their names in the manifest; None if not."""
    if "settings" not in run.facts:
        raise InputError(
            f"{run.folder}: is a published copy, or was stored by an earlier release, and cannot "
            "be resumed. Start a new run."
        )
    if is_joined(run.folder):
        raise InputError(
            f"{run.folder}: cannot be resumed once Eve has been joined. Remove {JOINED}.*, resume, "
            "and join her again."
        )
    earlier = run.facts["settings"] | {f"--{key}": run.facts.get(key) for key in flags}
    given = settings | {f"--{key}": value for key, value in flags.items() if value is not None}
    check_unchanged(run.folder, earlier, given)
    is_whole = run.has_captures and (run.has_sent or not run.samples[1])
    if (
        run.facts["keep"] == "all"
        and len(run)
        and not run.facts.get("nodes")
        and not (is_whole and run.has_eve == run.facts["eve_listens"])
    ):
        raise InputError(f"{run.folder}: lacks a part of captures/ or sent/. Restore it to resume.")


def check_transmitters(run: StoredRun, radios: Radios) -> None:
    """The run goes on with its old null, which must still fit."""
    old, lock = run.plan.survey.measured, run.plan.lock
    if old is None or lock is None or radios.replicable:
        return
    radios.wait(run.plan.round_gap_s)  # the tones may lie on the last burst's carrier
    new = measure_faults(radios, run.pilots, lock)
    moved = np.abs((np.array(new.trim) - np.array(old.trim)).view(complex)).max(axis=0)
    for fault, change in zip(
        ("lo_leakage_dbfs", "iq_image_dbc", "distortion_dbc"), (*moved, 0), strict=True
    ):
        was, now = (
            10 ** (max((row.left_db for row in each.faults if row.fault == fault), default=0) / 20)
            for each in (old, new)
        )
        if max(change, now) > 2 * was:
            raise BenchError(
                f"{run.folder}: cannot be resumed: the transmitters' {fault} has changed since it "
                "was measured. Start a new run. No burst was sent."
            )
