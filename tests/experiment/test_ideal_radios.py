"""The whole job on the paper's ideal bench, through SigMF files and the sample-level channel."""

import subprocess
import sys

import numpy as np
import pytest
import sigmf
from run_helpers import (
    FREE_RUNNING,
    decibels,
    exported_samples,
    run,
    write_hardware,
    write_scenario,
)

from anece_sdr import analyze_run, design_pilots, load_pilots


# The counts keep each standard error near 0.08 dB. Short bursts change nothing but the time taken.
@pytest.mark.long
@pytest.mark.parametrize(
    ("antennas", "correlation", "bursts", "energy_db"),
    [
        ((1, 1), 0.0, 3000, 30),
        *(((4, 4, 4), 0.8, 300, energy_db) for energy_db in (10, 50)),
        *(((1, 2, 3), (0.0, [0.3, 0.6], [0.5, -0.5]), 800, energy_db) for energy_db in (10, 50)),
    ],
    ids=["2x1-30", "3x4-10", "3x4-50", "1-2-3-10", "1-2-3-50"],
)
def test_measured_errors_meet_the_prediction(tmp_path, antennas, correlation, bursts, energy_db):
    tables = {"waveform": {"burst_samples": 256}, "eve": {"antennas": 6}}
    scenario = write_scenario(tmp_path, antennas, energy_db, correlation, **tables)
    for user in run(tmp_path, scenario, bursts=bursts, keep="estimates").summary["users"]:
        assert (user["mse_source"], user["eve_mse_source"]) == ("truth", "attacker")
        assert abs(decibels(user["mse"] / user["predicted_mse"])) < 0.3
        assert abs(decibels(user["eve_mse"] / user["ideal_eve_mse"])) < 0.3
        assert abs(decibels(user["ml_mse"] / user["predicted_ml_mse"])) < 0.4
        assert abs(decibels(user["error_variance"] / user["mse"])) < 0.4


@pytest.mark.filterwarnings("ignore:Eve can learn")
@pytest.mark.long
def test_unequal_noise_and_path_gains_meet_the_prediction(tmp_path):
    scenario = write_scenario(tmp_path, (2, 2, 2), waveform={"burst_samples": 256})
    text = scenario.read_text().replace('"bob"\n', '"bob"\nnoise = 4.0\neve_gain_db = -12\n')
    scenario.write_text(text + '[[links]]\nusers = ["alice", "carol"]\ngain_db = -9\n')
    summary = run(tmp_path, scenario, bursts=800).summary
    for user in summary["users"]:
        assert abs(decibels(user["mse"] / user["predicted_mse"])) < 0.3
        assert abs(decibels(user["eve_mse"] / user["ideal_eve_mse"])) < 0.3
    for pair in summary["pairs"]:
        assert pair["mi_bits"] == pytest.approx(pair["predicted_mi_bits"], rel=0.03)


def test_every_file_passes_sigmf_validate(tmp_path):
    run(tmp_path, write_scenario(tmp_path, (2, 1)), write_hardware(tmp_path, **FREE_RUNNING))
    files = sorted(tmp_path.rglob("*.sigmf-meta"))
    assert {file.parent.name for file in files} == {"pilots", "captures", "sent"}
    command = [sys.executable, "-W", "error", "-c", "from sigmf.validate import main; main()"]
    checked = subprocess.run([*command, *files], capture_output=True, text=True)
    assert checked.returncode == 0, checked.stderr
    sigmf.sigmffile.fromfile(str(tmp_path / "run/pilots/pilots.sigmf-collection"))
    for file in files:
        assert ("SIMULATED" in file.read_text()) == (file.parent.name != "pilots")


@pytest.mark.parametrize(("antennas", "rank"), [((1, 1), 1), ((4, 4, 4), 8), ((1, 2, 3), 5)])
def test_exported_samples_have_the_rank_and_the_energy(anece, tmp_path, antennas, rank):
    scenario = write_scenario(tmp_path, antennas, correlation=[0.5, 0.3])
    assert anece("design", scenario, "-o", tmp_path / "pilots").code == 0
    samples = exported_samples(tmp_path / "pilots", antennas)
    strengths = np.linalg.svd(samples, compute_uv=False)
    assert np.sum(strengths > 1e-6 * strengths[0]) == rank
    energies = np.add.reduceat(np.sum(abs(samples) ** 2, axis=1), np.cumsum([0, *antennas[:-1]]))
    assert energies == pytest.approx(1000, rel=1e-5)
    assert 0.85 < abs(load_pilots(tmp_path / "pilots").samples).max() < 0.91


def test_eve_stays_blind_with_users_two_samples_apart(anece, tmp_path):
    scenario = write_scenario(tmp_path, energy_db=40, waveform={"burst_samples": 4096})
    anece("design", scenario, "-o", tmp_path / "pilots")
    alice, bob = exported_samples(tmp_path / "pilots", (1, 1))
    emitted = np.array([np.pad(alice, (0, 2)), np.pad(bob, (2, 0))])
    errors = np.linalg.inv(np.eye(2) + emitted @ emitted.conj().T).diagonal().real
    assert errors.min() > 0.95 * 0.5


def test_the_free_unitary_lowers_the_peak_and_keeps_the_errors(anece, tmp_path):
    scenario = write_scenario(tmp_path, (4, 4, 4), correlation=0.8)
    about = anece("design", scenario, "-o", tmp_path / "pilots", "--json").json["pilots"]
    samples = exported_samples(tmp_path / "pilots", (4, 4, 4))
    mean_power = 1000 / 4 / 3072  # of an antenna, over one period
    assert decibels(abs(samples).max() ** 2 / mean_power) == pytest.approx(
        about["papr_db"], abs=0.05
    )
    assert about["papr_db"] < about["papr_before_db"] - 3
    designed = design_pilots(load_pilots(tmp_path / "pilots").network).pilots
    assert np.allclose(samples @ samples.conj().T, designed @ designed.conj().T, atol=1e-2)


def test_estimates_come_from_the_captures_alone(tmp_path):
    live = run(tmp_path, write_scenario(tmp_path, (2, 1)), bursts=5)
    again = analyze_run(tmp_path / "run")
    assert again.summary["users"][0]["mse"] == live.summary["users"][0]["mse"]
    (tmp_path / "run/truth.npz").unlink()
    blind = analyze_run(tmp_path / "run")
    assert np.array_equal(blind.estimates["alice"].channel, live.estimates["alice"].channel)
    assert blind.summary["users"][0]["mse_source"] == "error variance"
    assert blind.summary["audit"]["verdict"] == "unverified"


def test_the_channel_times_the_waveform_is_the_capture(tmp_path):
    scenario = write_scenario(tmp_path, (2, 3), energy_db=80, correlation=[0.2, 0.6])
    alice = run(tmp_path, scenario, bursts=2).estimates["alice"]
    capture = sigmf.sigmffile.fromfile(str(tmp_path / "run/captures/alice")).read_samples().T
    bobs = load_pilots(tmp_path / "run").samples[2:]
    heard = capture[:, alice.start_sample[1] :][:, : bobs.shape[1]]
    assert np.linalg.norm(heard - alice.channel[1] @ bobs) < 0.02 * np.linalg.norm(heard)


def test_a_seed_repeats_a_run(tmp_path):
    scenario = write_scenario(tmp_path)
    channels = [run(tmp_path, scenario, seed=seed).estimates["bob"].channel for seed in (4, 4, 5)]
    assert channels[0] == channels[1] != channels[2]
