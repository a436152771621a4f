"""What users stored in each format version opens whole. Never regenerate these files."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from anece_sdr import Canceller, analyze_run, load_pilots, open_recording
from anece_sdr._config import load_hardware, load_scenario
from anece_sdr._recordings.exports import read_estimates

CAPTURES = Path(__file__).parents[2] / "captures"
STORED = Path(__file__).parent / "stored"
RUN = CAPTURES / "simulated-run"


def stored_run(name, folder):
    """A copy. Format 1 is the sample in captures/, with the result that its release wrote."""
    if name != "format-1":
        return shutil.copytree(STORED / name, folder)
    shutil.copytree(RUN, folder)
    shutil.copy(STORED / "result-format-1.json", folder / "result.json")
    (folder / "report.html").write_text("<b>protected</b>")
    return folder


@pytest.mark.parametrize(
    ("name", "verdict", "tolerance"),
    [
        ("format-1", "exposed", 2e-5),
        ("captures-format-2", "exposed", 2e-5),
        ("findings-format-2", "exposed", 1e-12),
        ("findings-format-3", "protected", 1e-12),
    ],
)
def test_a_stored_run_gives_its_estimates_and_todays_verdict(tmp_path, name, verdict, tolerance):
    """The tolerance is for an estimate's squared change, over its error variance."""
    folder = stored_run(name, tmp_path / "run")
    result, stored = analyze_run(folder), json.loads((folder / "result.json").read_text())
    audit = result.summary["audit"]
    assert (stored["audit"]["verdict"], audit["verdict"]) == ("protected", verdict)
    assert audit["causes"][0]["cause"] == "the probe"
    assert len(result.summary["faults"]) == len(stored.get("faults", ()))
    for user, before in zip(result.summary["users"], stored["users"], strict=True):
        assert user["mse"] == pytest.approx(before["mse"], rel=1e-3)
        estimates = np.load(folder / f"estimates/{user['name']}.npz")
        change = np.abs(result.estimates[user["name"]].channel - estimates["channel"]) ** 2
        assert (change < tolerance * estimates["variance"]).all()


@pytest.mark.parametrize("name", ["format-1", "findings-format-2"])
def test_analyze_corrects_an_earlier_releases_report(anece, tmp_path, name):
    folder = stored_run(name, tmp_path / "run")
    estimates = (folder / "estimates/bob.npz").read_bytes()
    assert "earlier release's verdict" in " ".join(anece("audit", folder).out.split())
    assert "were corrected" in anece("analyze", folder).out
    assert "<b>exposed</b>" in (folder / "report.html").read_text()
    assert json.loads((folder / "result.json").read_text())["audit"]["verdict"] == "exposed"
    assert (folder / "estimates/bob.npz").read_bytes() == estimates
    again = anece("analyze", folder)
    assert (again.code, "corrected" in again.out) == (0, False)
    assert anece("publish", folder, "-o", tmp_path / "copy").code == 0


def test_the_sample_in_captures_shows_todays_verdict():
    stored, audit = json.loads((RUN / "result.json").read_text()), analyze_run(RUN).summary["audit"]
    assert stored["audit"]["verdict"] == audit["verdict"]
    assert f"<b>{audit['verdict']}</b>" in (RUN / "report.html").read_text()


def test_a_combs_pilots_and_estimates_open():
    pilots = load_pilots(STORED / "comb-format-2/pilots")
    estimates = read_estimates(STORED / "comb-format-2/alice.npz")
    assert (pilots.hops, pilots.subbands, estimates.channel.shape) == (2, 8, (2, 8, 1, 1))
    np.testing.assert_array_equal(estimates.subband_hz, pilots.subband_hz)


@pytest.mark.parametrize("name", ["joined-format-4", "hops-format-4", "nodes-format-4/run"])
def test_a_run_with_an_eve_and_data_or_hops_or_nodes_gives_its_figures(name):
    stored = json.loads((STORED / name / "result.json").read_text())
    summary = analyze_run(STORED / name).summary
    assert summary["audit"]["verdict"] == stored["audit"]["verdict"]
    for user, before in zip(summary["users"], stored["users"], strict=True):
        for key in ("mse", "eve_mse"):
            assert user[key] == pytest.approx(before[key], rel=1e-3)
    if stored.get("data"):
        rates = (each["data"]["users"][0]["eve_symbol_error_rate"] for each in (summary, stored))
        assert len(set(rates)) == 1 and summary["reference"]["eve_bursts"] == 1


def test_stored_nodes_are_gathered(anece, tmp_path):
    folder = stored_run("nodes-format-4", tmp_path / "lab")
    whole = anece("node", "gather", folder / "run", folder / "bob", "--json").json
    (own,) = (folder / "bob").glob("*/estimates/bob.npz")
    gathered = read_estimates(folder / "run/estimates/bob.npz")
    np.testing.assert_allclose(gathered.channel, read_estimates(own).channel, rtol=1e-5)
    assert whole["good_bursts"] == 2


def test_each_stored_part_opens_alone():
    assert load_scenario(CAPTURES / "scenario.toml").network.names == ("alice", "bob")
    assert load_hardware(CAPTURES / "bench.toml").procedure.probe_samples == 32768
    assert load_pilots(RUN / "pilots").samples.shape == (2, 4096)
    assert open_recording(RUN / "captures/eve.sigmf-meta").metadata["anece:simulated"] is True
    assert Canceller.load(RUN / "calibration/alice.npz").predict(np.ones(500)).any()
