"""Scenario and hardware files for tests, and independent readers of what the product writes."""

import json

import numpy as np
import sigmf

from anece_sdr import run_experiment

NAMES = ("alice", "bob", "carol", "dave", "erin")

FREE_RUNNING = {
    "clock_error_ppm": 25.0,
    "start_skew_s": 0.01,
    "loop_delay_samples": 200.0,
    "retune_phase": True,
    "self_interference_db": 30.0,
    "distortion_dbc": -45.0,
    "dc_offset_dbfs": -50.0,
    "converter_bits": 12,
}


def _table(heading, values):
    return heading + "\n" + "".join(f"{key} = {json.dumps(v)}\n" for key, v in values.items())


def write_scenario(folder, antennas=(1, 1), energy_db=30.0, correlation=0.0, **tables):
    """`correlation` is one value for all, or a tuple with each user's."""
    correlations = correlation if isinstance(correlation, tuple) else [correlation] * len(antennas)
    parts = [_table(f"[{name}]", values) for name, values in tables.items()]
    for name, count, rho in zip(NAMES, antennas, correlations, strict=False):
        user = {"name": name, "antennas": count, "energy_db": energy_db, "correlation": rho}
        parts.append(_table("[[users]]", user))
    path = folder / "scenario.toml"
    path.write_text("\n".join(parts))
    return path


def write_hardware(folder, bench=None, procedure=None, room=None, **simulator):
    tables = {"bench": bench or {}, "procedure": procedure or {}, "simulator": simulator}
    tables |= {} if room is None else {"room": room}
    path = folder / "bench.toml"
    path.write_text("\n".join(_table(f"[{name}]", values) for name, values in tables.items()))
    return path


def run(folder, scenario, hardware=None, bursts=1, seed=1, **options):
    return run_experiment(
        scenario,
        folder / "run",
        hardware=hardware,
        bursts=bursts,
        seed=seed,
        report=False,
        overwrite=True,
        **options,
    )


def exported_samples(folder, antennas):
    """(all antennas, samples) in the paper's units, read by the sigmf package."""
    stems = [f"{name}-{k}" for name, n in zip(NAMES, antennas, strict=False) for k in range(n)]
    files = [sigmf.sigmffile.fromfile(str(folder / f"{stem}.sigmf-meta")) for stem in stems]
    scale = files[0].get_global_field("anece:scale")
    return np.array([file.read_samples() for file in files], complex) / scale


def decibels(ratio):
    return 10 * np.log10(ratio)
