"""Lock, cancellation and bad bursts on simulated imperfect radios.

benchmarks/secrecy.py has the same figures over 100 seeds.
"""

import numpy as np
import pytest
from run_helpers import FREE_RUNNING, decibels, run, write_hardware, write_scenario

from anece_sdr import InputError, analyze_run

pytestmark = pytest.mark.filterwarnings("ignore::anece_sdr.AneceWarning")


def free_running(folder, bench=None, procedure=None, **changes):
    return write_hardware(folder, bench, procedure, **FREE_RUNNING | changes)


# Each case scores 70 channel entries or more, so one standard error is at most 0.5 dB.
@pytest.mark.long
@pytest.mark.parametrize(("antennas", "seeds"), [((1, 1), 36), ((1, 1, 1), 24), ((2, 2), 24)])
def test_free_running_radios_keep_eve_blind_and_the_users_informed(tmp_path, antennas, seeds):
    scenario = write_scenario(tmp_path, antennas, energy_db=8)
    hardware = free_running(tmp_path, {"coherence_time_s": 0.2}, room={"delay_spread_s": 30e-9})
    ratios, protected = [], 0
    for seed in range(seeds):
        summary = run(tmp_path, scenario, hardware, seed=seed, keep="estimates").summary
        protected += summary["audit"]["verdict"] == "protected"
        for user in summary["users"]:
            if user["good_bursts"]:
                ratios.append(user["mse"] / user["predicted_mse"])
                assert user["self_interference_db"] > 33
                assert user["residual_self_interference_db"] < -5
    assert protected >= 0.9 * seeds
    assert abs(decibels(np.mean(ratios)) - 0.5) < 1  # the probe is planned to cost 0.5 dB


def test_the_lock_measures_the_crystals(tmp_path):
    hardware = free_running(tmp_path, clock_error_ppm=[-25.0, 25.0, 3.0])
    users = run(tmp_path, write_scenario(tmp_path, (1, 1, 1)), hardware).summary["users"]
    assert [user["clock_offset_ppm"] for user in users] == pytest.approx([0, 50, 28], abs=0.005)


def test_a_drifting_crystal_is_followed_and_otherwise_leaks(tmp_path, monkeypatch):
    scenario, drifting = write_scenario(tmp_path), {"loop_delay_samples": 0.0}
    drifting |= {"clock_drift_ppb_per_s": [0.0, 60.0], "self_interference_db": -50.0}
    hardware = free_running(tmp_path, None, {"calibration": "none"}, **drifting)
    assert run(tmp_path, scenario, hardware).summary["audit"]["verdict"] == "protected"
    monkeypatch.setattr("anece_sdr._receiver.Lock.has_drifted", lambda *_: False)
    audit = run(tmp_path, scenario, hardware).summary["audit"]
    assert (audit["verdict"], audit["causes"][0]["cause"]) == ("exposed", "carrier offset")


def test_energy_beyond_full_scale_is_refused(tmp_path):
    hardware = write_hardware(tmp_path, {"full_scale_snr_db": 0.0})
    with pytest.raises(InputError, match=r"energy_db is .* more than .* can deliver"):
        run(tmp_path, write_scenario(tmp_path, energy_db=70), hardware)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"rx_gain_db": 25.0}, "clipping"),
        ({"lost_samples_per_s": 30.0}, "lost samples"),
        ({"lost_samples_per_s": 3.0, "report_lost_samples": False}, "lost samples"),
        ({"lock_gain_db": -70.0}, "lock failed"),
        ({"silent_users": ["bob"]}, "silent user"),
    ],
)
def test_a_fault_marks_the_burst_bad_and_names_its_cause(tmp_path, changes, cause):
    result = run(tmp_path, write_scenario(tmp_path), free_running(tmp_path, **changes), bursts=3)
    assert cause in result.summary["problems"][0]["cause"]
    for user in result.summary["users"]:
        estimates = result.estimates[user["name"]]
        assert np.isnan(estimates.channel[~estimates.good]).all()
        assert not user["mse"] > 8 * user["predicted_mse"]


def test_nothing_is_sent_on_the_carrier_without_a_lock(anece, tmp_path):
    hardware = free_running(tmp_path, silent_users=["bob"])
    folder = tmp_path / "run"
    done = anece("run", write_scenario(tmp_path), "--hw", hardware, "-o", folder, "--bursts", 1)
    assert done.code == 1
    assert "bob" in done.out
    assert "UNVERIFIED" in done.out
    assert "2450000000" not in (folder / "captures/eve.sigmf-meta").read_text()
    assert "silent user" in (folder / "report.html").read_text()


def test_self_interference_without_a_calibration_is_no_estimate(tmp_path):
    hardware = free_running(tmp_path, procedure={"calibration": "none"})
    summary = run(tmp_path, write_scenario(tmp_path), hardware).summary
    assert summary["good_bursts"] == 0
    assert "hears itself" in summary["problems"][0]["cause"]


def test_a_saved_calibration_serves_a_steady_radio_and_is_caught_when_stale(tmp_path):
    scenario, steady = write_scenario(tmp_path), {"self_interference_db": 30.0}
    run(tmp_path, scenario, write_hardware(tmp_path, **steady))
    (tmp_path / "run/calibration").rename(tmp_path / "saved")
    hardware = write_hardware(tmp_path, procedure={"calibration": "saved"}, **steady)
    summary = run(tmp_path, scenario, hardware, bursts=12).summary
    assert summary["good_bursts"] == 12
    assert np.mean([user["mse"] / user["predicted_mse"] for user in summary["users"]]) < 1.8
    other_radios = run(tmp_path, scenario, hardware, seed=2).summary
    assert "stale calibration" in other_radios["problems"][0]["cause"]


def test_a_run_may_replace_the_one_that_holds_its_calibration(tmp_path):
    scenario, steady = write_scenario(tmp_path), {"self_interference_db": 30.0}
    run(tmp_path, scenario, write_hardware(tmp_path, **steady))
    hardware = write_hardware(tmp_path, procedure={"calibration": "run/calibration"}, **steady)
    assert run(tmp_path, scenario, hardware).summary["good_bursts"] == 1


def test_captures_repeat_the_live_numbers_without_the_truth(tmp_path):
    live = run(tmp_path, write_scenario(tmp_path), free_running(tmp_path), bursts=2)
    (tmp_path / "run/truth.npz").unlink()
    again = analyze_run(tmp_path / "run")
    assert np.array_equal(again.estimates["bob"].channel, live.estimates["bob"].channel)
    assert again.summary["pairs"][0]["reciprocity_db"] < -15


def test_the_probe_is_new_in_each_run_unless_seeded(tmp_path):
    scenario, hardware = write_scenario(tmp_path), write_hardware(tmp_path, self_interference_db=9)

    def sent(seed):
        run(tmp_path, scenario, hardware, seed=seed)
        return (tmp_path / "run/sent/alice.sigmf-data").read_bytes()

    assert sent(3) == sent(3)
    assert sent(None) != sent(None)
