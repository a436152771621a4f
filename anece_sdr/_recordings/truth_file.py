"""truth.npz: the simulator's truth of each burst, for scoring and the audit."""

import zipfile
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, reporting_damage
from .._files import atomic_path, require_format
from .._npz import DAMAGE, Layout, read_fields
from .._pilots import Network
from .._simulator import BurstTruth

TRUTH = "truth.npz"
_FORMAT_VERSION = 4  # adds sub-bands
_RX_LEAKAGE = "rx_leakage"  # stored only where there is any
_SUBBANDS = "subbands"  # stored only where there are several
_LIMIT_BYTES = 1 << 30
_FIRST_LAYOUT: Layout = {
    "round": ("i", ("rounds",)),
    "channel": ("c", ("rounds", "heard", "antennas")),
    "arrival": ("f", ("rounds", "stations", "users", "3")),
    "unit": ("f", ("rounds", "stations")),
    "emitted": ("f", ("rounds", "users", "3")),
    "oscillator": ("f", ("rounds", "users")),
    "phase": ("f", ("rounds", "users")),
    "transmitter": ("c", ("rounds", "3", "antennas")),
}
_ADDED: dict[int, Layout] = {
    2: {
        "run_id": ("U", ()),
        "tilt": ("f", ("rounds", "antennas")),
        "phase_noise": ("f", ("rounds", "2")),
    },
    3: {
        "eve_gain": ("f", ("rounds", "users")),
        "eve_phase": ("f", ("rounds", "1")),
        "beacons": ("f", ("rounds", "users", "2")),
    },
}


def write_truths(folder: Path, truths: Mapping[int, BurstTruth], run_id: str | None) -> None:
    """A run of format 1 has no `run_id`, and its truth stays in that format."""
    if not truths:
        return
    rounds = list(truths.values())
    arrays: dict[str, Any] = {
        each.name: np.array([getattr(truth, each.name) for truth in rounds])
        for each in fields(BurstTruth)
        if each.name not in ("eve_gain", "beacons", _RX_LEAKAGE)
    }
    # Rounds of an earlier release have one 0 in place of these.
    users = len(rounds[0].phase)
    arrays["eve_gain"] = np.array([np.broadcast_to(each.eve_gain, users) for each in rounds])
    arrays["beacons"] = np.array([np.broadcast_to(each.beacons, (users, 2)) for each in rounds])
    if any(each.rx_leakage.any() for each in rounds):
        leakages = [np.broadcast_to(each.rx_leakage, each.transmitter.shape[1]) for each in rounds]
        arrays[_RX_LEAKAGE] = np.array(leakages)
    if rounds[0].channel.ndim > 2:
        arrays[_SUBBANDS] = len(rounds[0].channel)
    version = (
        {"format_version": _FORMAT_VERSION, "run_id": run_id} if run_id else {"format_version": 1}
    )
    with atomic_path(folder / TRUTH) as path:
        np.savez_compressed(path, round=list(truths), **version | arrays)


def foreign_truth(folder: Path) -> InputError:
    return InputError(
        f"{folder / TRUTH}: belongs to another run. Restore this run's, or delete it."
    )


def read_truths(folder: Path, network: Network, run_id: str | None) -> dict[int, BurstTruth]:
    """By round; empty for real radios."""
    source = folder / TRUTH
    if not source.is_file():
        return {}
    users, antennas = network.users, network.total_antennas
    sizes = {"1": 1, "2": 2, "3": 3, "users": users, "stations": users + 1, "antennas": antennas}
    with reporting_damage(source, "Restore or delete it.", signs=DAMAGE):
        with zipfile.ZipFile(source) as archive:
            header, _ = read_fields(archive, {"format_version": ("i", ())}, 8)
            version = int(header["format_version"])
            require_format(version, _FORMAT_VERSION, source)
            layout = dict(_FIRST_LAYOUT)
            for later in range(2, version + 1):
                layout |= _ADDED.get(later, {})
            if f"{_RX_LEAKAGE}.npy" in archive.namelist():
                layout[_RX_LEAKAGE] = ("c", ("rounds", "antennas"))
            if f"{_SUBBANDS}.npy" in archive.namelist():
                layout["channel"] = ("c", ("rounds", _SUBBANDS, "heard", "antennas"))
            arrays, sizes = read_fields(archive, layout, _LIMIT_BYTES, sizes)
        if sizes["heard"] <= antennas:
            raise ValueError('"channel" has no rows for Eve')
    if (str(arrays["run_id"]) if version > 1 else None) != run_id:
        raise foreign_truth(folder)
    names = [each.name for each in fields(BurstTruth) if each.name in arrays]
    return {
        int(number): BurstTruth(**{name: arrays[name][row] for name in names})
        for row, number in enumerate(arrays["round"])
    }
