"""The whole experiment, through the real pyadi-iio and libiio."""

import json
import time
from dataclasses import replace

import numpy as np
import pytest
from pluto_helpers import emulated_bench, emulator_process, import_adi, write_config, write_scenario

from anece_sdr._emulator import FREE_RUNNING
from anece_sdr._experiment.run import run_on
from anece_sdr._radios.pluto.device import Pluto

pytestmark = pytest.mark.filterwarnings("ignore::anece_sdr.AneceWarning")


def run(bench, bursts):
    options = {"bursts": bursts, "probe_seed": 1, "report": False}
    return run_on(bench.radios(), bench.scenario, bench.folder, **options).summary


@pytest.mark.long
def test_free_running_plutos_meet_the_paper(tmp_path):
    users, bursts = 3, 18  # about 100 channel entries, so the mean error is known to 0.4 dB
    crystals = replace(FREE_RUNNING.simulator, clock_error_ppm=(-24.0, 25.0, 3.0))
    with emulated_bench(tmp_path, (1,) * users, crystals) as bench:
        summary = run(bench, bursts)
        assert all(bench.is_muted)
    assert summary["good_bursts"] == bursts
    # No probe for 30 dB can be hidden, so the users get their best estimate.
    assert max(summary["audit"]["causes"], key=lambda each: each["leak"])["cause"] == "the probe"
    assert summary["users"][1]["clock_offset_ppm"] == pytest.approx(49, abs=0.01)
    # The paper's high-power limit for single antennas is 2(1 − 1/M)/KP.
    mse = np.mean([user["mse"] for user in summary["users"]])
    assert abs(10 * np.log10(mse / (2 * (1 - 1 / users) / 1000)) - 0.5) < 1  # the probe's cost
    for user in summary["users"]:
        assert user["mse_source"] == "truth"
        assert user["self_interference_db"] > 50


@pytest.mark.long
def test_two_antennas_each_with_a_third_pluto_listening(tmp_path):
    with emulated_bench(tmp_path, (2, 2), eve=True) as bench:
        summary = run(bench, 4)
        assert all(bench.is_muted)
        assert bench.emulator.radios["eve"].bursts == 0
    assert summary["good_bursts"] == 4
    for user in summary["users"]:
        assert user["mse"] < 2 * user["predicted_mse"]
        assert user["eve_mse_source"] == "attacker"
        assert 0.25 < user["eve_mse"] < 1


def test_plutos_on_one_reference(tmp_path):
    simulator = replace(FREE_RUNNING.simulator, clock_error_ppm=0.0)
    with emulated_bench(tmp_path, simulator=simulator, bench={"shared_clock": True}) as bench:
        bench.emulator.radios["bob"].chip.xo_hz = 40_000_120  # a factory trim of 3 ppm
        summary = run(bench, 2)
        assert bench.emulator.radios["bob"].chip.xo_hz == 40_000_120
    assert summary["good_bursts"] == 2
    assert [user["clock_offset_ppm"] for user in summary["users"]] == [0, 0]


def test_a_slow_host_gets_the_same_samples(tmp_path, monkeypatch):
    def captures(name):
        (tmp_path / name).mkdir()
        with emulated_bench(tmp_path / name) as bench:
            run(bench, 1)
        files = sorted(bench.folder.glob("captures/*-data"))
        return np.array([np.fromfile(path, "<i2") for path in files], int)

    def slowed(method):
        def call(radio, *arguments):
            time.sleep(delays.choice([0, 0, 0, 0.03]))
            return method(radio, *arguments)

        return call

    quick, delays = captures("quick"), np.random.default_rng(0)
    for name in ("push", "pull", "tune", "start_streams", "set_gains", "mute"):
        monkeypatch.setattr(Pluto, name, slowed(getattr(Pluto, name)))
    assert len(quick) == 2
    # The simulator rounds a little differently when the streams reach it in other pieces.
    steps = np.abs(captures("slow") - quick) / 16
    assert steps.max() <= 1 and steps.mean() < 1e-3


def test_the_two_commands_give_a_report_labelled_simulated(tmp_path, anece):
    import_adi()
    folder = tmp_path / "run"
    scenario = write_scenario(tmp_path, energy_db=5.0)
    with emulator_process(scenario, "--seed", 1) as addresses:
        # The label comes from the device, whatever the config claims.
        config = write_config(tmp_path, addresses, rf_path="cabled")
        done = anece("run", scenario, "-o", folder, "--hw", config, "--bursts", 2, "--json")
    assert done.code == 0, done.err
    assert (done.json["radios"], done.json["good_bursts"]) == ("2 emulated Plutos", 2)
    assert done.json["audit"]["verdict"] == "protected"
    about = json.loads((folder / "captures" / "bob.sigmf-meta").read_text())["global"]
    assert about["anece:simulated"] is True
    assert (folder / "report.html").is_file()
    assert not (folder / "truth.npz").exists()
