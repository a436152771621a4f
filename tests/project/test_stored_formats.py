"""What users stored in each format version opens whole. Never regenerate these files."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from anece_sdr import Canceller, analyze_run, load_pilots, open_recording
from anece_sdr._config import load_hardware, load_scenario

CAPTURES = Path(__file__).parents[2] / "captures"
RUN = CAPTURES / "simulated-run"


def test_a_stored_run_gives_its_stored_numbers(tmp_path):
    result = analyze_run(shutil.copytree(RUN, tmp_path / "run"))
    stored = json.loads((RUN / "result.json").read_text())
    audit = result.summary["audit"]
    # Its loud probe was not audited when it was stored.
    assert (result.summary["good_bursts"], audit["verdict"]) == (2, "weakened")
    assert (audit["eve_antennas"], audit["causes"][0]["cause"]) == (1, "amplifier distortion")
    for user, before in zip(result.summary["users"], stored["users"], strict=True):
        assert user["mse"] == pytest.approx(before["mse"], rel=0.05)
        estimates = np.load(RUN / f"estimates/{user['name']}.npz")
        change = np.abs(result.estimates[user["name"]].channel - estimates["channel"]) ** 2
        assert (change < 0.1 * estimates["variance"]).all()


@pytest.mark.parametrize("name", ["captures-format-2", "findings-format-2"])
def test_a_run_of_format_2_gives_its_stored_numbers(tmp_path, name):
    folder = Path(__file__).parent / "stored" / name
    result = analyze_run(shutil.copytree(folder, tmp_path / "run"))
    stored = json.loads((folder / "result.json").read_text())
    audit = result.summary["audit"]
    assert audit["verdict"] == stored["audit"]["verdict"]
    assert audit["learned"] == pytest.approx(stored["audit"]["learned"], rel=0.05)
    assert len(result.summary["faults"]) == len(stored["faults"])
    for user in ("alice", "bob"):
        estimates = np.load(folder / f"estimates/{user}.npz")
        change = np.abs(result.estimates[user].channel - estimates["channel"]) ** 2
        assert (change < 0.1 * estimates["variance"]).all()


def test_each_stored_part_opens_alone():
    assert load_scenario(CAPTURES / "scenario.toml").network.names == ("alice", "bob")
    assert load_hardware(CAPTURES / "bench.toml").procedure.probe_samples == 32768
    assert load_pilots(RUN / "pilots").samples.shape == (2, 4096)
    assert open_recording(RUN / "captures/eve.sigmf-meta").metadata["anece:simulated"] is True
    assert Canceller.load(RUN / "calibration/alice.npz").predict(np.ones(500)).any()
