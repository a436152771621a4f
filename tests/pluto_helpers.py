"""Emulated Plutos for tests, and hardware configs that point at them."""

import json
import re
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import pytest
from bench_helpers import ON_ANTENNAS, edited_config

from anece_sdr._config import load_hardware, load_scenario
from anece_sdr._emulator import FREE_RUNNING, Emulator
from anece_sdr._radios.pluto import PlutoRadios

ROOT = Path(__file__).parent.parent
TWO_USERS = ROOT / "examples" / "two-users.toml"
EMULATOR_CONFIG = ROOT / "hw_configs" / "emulator.toml"
NAMES = ("alice", "bob", "carol")


def import_adi():
    try:
        import adi
    except (ImportError, OSError, AttributeError):
        pytest.skip("missing dependency: pyadi-iio with libiio")
    return adi


def write_scenario(folder, antennas=(1, 1), energy_db=30.0, **waveform):
    text = "[waveform]\n" + "".join(f"{key} = {value}\n" for key, value in waveform.items())
    for name, count in zip(NAMES, antennas, strict=False):
        text += f'[[users]]\nname = "{name}"\nantennas = {count}\nenergy_db = {energy_db}\n'
    path = folder / "scenario.toml"
    path.write_text(text)
    return path


def write_config(folder, addresses, radio=None, **bench):
    """The shipped emulator config for these addresses, by user. A value of None drops a key."""

    def lines(keys):
        return "".join(f"{k} = {json.dumps(v)}\n" for k, v in keys.items() if v is not None)

    text, heading, room = EMULATOR_CONFIG.read_text().partition("[[radios]]")[0].partition("[room]")
    for key in bench:
        text = re.sub(rf"^{key} = .*\n", "", text, flags=re.MULTILINE)
    text += lines(bench) + heading + room
    if bench.get("coherence_time_s", 1) is None:
        text = text.replace('"placed"', '"still"')
    for user, address in addresses.items():
        keys = {"user": user, "address": address, "rx_gain_db": 20.0}
        keys |= {"channels": [0, 1]} if user == "eve" else {"tx_gain_db": -10.0}
        text += "[[radios]]\n" + lines(keys | (radio or {}))
    path = folder / "bench.toml"
    path.write_text(text)
    return path


@contextmanager
def emulator_process(scenario, *options):
    """`anece emulate` on free ports; yields each user's address.

    gr-iio needs this: it holds the GIL while it waits, which starves an emulator in its process.
    """
    command = [sys.executable, "-m", "anece_sdr", "emulate", scenario, "--port", "0", "--json"]
    with subprocess.Popen([*map(str, [*command, *options])], stdout=subprocess.PIPE) as process:
        try:
            radios = json.loads(process.stdout.readline())["radios"]
            yield {radio["user"]: radio["address"] for radio in radios}
        finally:
            process.terminate()
    assert process.returncode == 0


class ScoredPlutos(PlutoRadios):
    """The unchanged driver, which also hands over the emulator's truth for scoring."""

    def __init__(self, scenario, hardware, emulator):
        super().__init__(scenario, replace(hardware, bench=replace(hardware.bench, driver="pluto")))
        self._emulator = emulator

    def truth(self):
        return self._emulator.air


@dataclass
class Bench:
    """An emulator in this process, with the files that `anece run` needs for it."""

    emulator: Emulator
    scenario_path: Path
    config_path: Path
    folder: Path

    @property
    def scenario(self):
        return load_scenario(self.scenario_path)

    @property
    def is_muted(self):
        return [radio.is_muted for radio in self.emulator.radios.values()]

    def radios(self):
        return ScoredPlutos(self.scenario, load_hardware(self.config_path), self.emulator)

    def command(self, bursts):
        files = [self.scenario_path, "-o", self.folder, "--hw", self.config_path]
        return ["run", *files, "--backend", "pluto", "--bursts", bursts, "--seed", 1, "--json"]


@contextmanager
def emulated_bench(folder, antennas=(1, 1), simulator=FREE_RUNNING.simulator, **options):
    """`options` are the Emulator's, with `radio` and `bench` for `write_config`."""
    import_adi()
    radio, bench = options.pop("radio", None), options.pop("bench", {})
    energy_db, waveform = options.pop("energy_db", 30.0), options.pop("waveform", {})
    path = write_scenario(folder, antennas, energy_db, **waveform)
    hardware = replace(
        FREE_RUNNING, simulator=simulator, room=options.pop("room", FREE_RUNNING.room)
    )
    with Emulator(load_scenario(path), hardware, **{"seed": 1} | options) as emulator:
        config = write_config(folder, emulator.addresses, radio, **bench)
        yield Bench(emulator, path, config, folder / "run")


@contextmanager
def guide_bench(folder, seed, edits=None):
    """The emulator, with two-plutos-antennas.toml filled in as docs/over-the-air.md says."""
    import_adi()
    edits = {"# rf_path": "rf_path"} | (edits or {})
    hardware = load_hardware(edited_config("two-plutos-antennas", folder, edits))
    with Emulator(load_scenario(ON_ANTENNAS), hardware, seed=seed) as emulator:
        edits |= {f"<{user}'s Pluto>": each for user, each in emulator.addresses.items()}
        config = edited_config("two-plutos-antennas", folder, edits)
        yield Bench(emulator, ON_ANTENNAS, config, folder / "run")
