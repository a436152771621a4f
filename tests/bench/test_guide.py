"""A lab's path on antennas, through the drivers: validate, dry run, run."""

from dataclasses import replace

import numpy as np
import pytest
from bench_helpers import BRIEF, ON_ANTENNAS
from pluto_helpers import guide_bench
from run_helpers import decibels
from usrp_helpers import guide_stand_in, stand_in

from anece_sdr._planner.bench_record import BenchRecord, save_record
from anece_sdr._planner.forecast import LockQuality
from anece_sdr._planner.scenario_pilots import prepare_pilots
from anece_sdr._planner.survey import survey
from anece_sdr._recordings.run_files import StoredRun


@pytest.fixture(params=["pluto", "usrp"])
def bench(request, monkeypatch, tmp_path):
    """The backend, and the simulator's world behind it."""
    monkeypatch.setattr("anece_sdr._report.render_report", lambda *_: "")
    monkeypatch.setattr("anece_sdr._planner.bench_limits._MOST_ANTENNAS", 4)
    if request.param == "usrp":
        yield "usrp", guide_stand_in(monkeypatch, tmp_path, seed=1).world
    else:
        with guide_bench(tmp_path, 1, BRIEF) as plutos:
            yield "pluto", plutos.emulator.air.world


@pytest.mark.long
def test_it_is_protected_as_the_dry_run_after_a_validation_says(anece, tmp_path, bench):
    (backend, world), scenario = bench, tmp_path / "scenario.toml"
    scenario.write_text(ON_ANTENNAS.read_text().replace("energy_db = 20.0", "energy_db = 12.0"))
    options = "--hw", tmp_path / "bench.toml", "--backend", backend, "--json", "--bursts"
    before = anece("run", scenario, "--dry-run", *options, 1).json
    assert before["audit"]["verdict"] != "protected"

    validated = anece("validate", "--scenario", scenario, "--seed", 1, *options, 4).json
    assert [each["name"] for each in validated["checks"] if each["status"] != "pass"] == []
    assert len(validated["faults"]) == 6
    for each in validated["faults"]:
        if backend == "usrp" and each["fault"] != "distortion_dbc":
            assert each["is_upper_bound"] and each["left_db"] == -200  # neither lies in the band
        else:
            assert each["level_db"] == pytest.approx(vars(world.impairments)[each["fault"]], abs=3)

    forecast = anece("run", scenario, "--dry-run", *options, 1).json
    summary = anece("run", scenario, "-o", tmp_path / "run", *options, 1).json
    assert (forecast["audit"]["verdict"], summary["audit"]["verdict"]) == ("protected",) * 2
    assert forecast["limits"]["max_eve_antennas"] >= summary["audit"]["eve_antennas"]
    assert forecast["duration_s"] < before["duration_s"] - 200  # the level is not measured again
    assert summary["good_bursts"] == 1
    run = StoredRun(tmp_path / "run")
    energy = world.full_scale_snr / run.plan.full_scale_snr
    assert abs(decibels(energy)) < 2
    assert np.all(energy * world.eve_gain < 1.001 * run.pilots.network.eve_gain)


def surveyed(bench):
    with bench.radios() as radios:
        return survey(radios, bench.scenario, prepare_pilots(bench.scenario))


def unlevelled(monkeypatch, folder, seed, motion="placed"):
    """B210s whose links have 7 dB at full scale, which their config does not say."""
    options = {"room": {"delay_spread_s": 30e-9, "motion": motion}, "energy_db": 10.0}
    stated = {"full_scale_snr_db": None, "rf_path": "may-radiate"}
    return stand_in(monkeypatch, folder, "free-running", seed, bench=stated, **options)


def test_the_level_is_the_mean_of_many_fades(monkeypatch, tmp_path):
    """One fade alone is within 2 dB one time in three, and is 6 dB off in the RMS."""
    errors_db = []
    for seed in range(4):
        with monkeypatch.context() as patches:
            forecast = surveyed(unlevelled(patches, tmp_path, seed))
        errors_db.append(forecast.level.full_scale_snr_db - 7)
        # The mean of 24 exponential draws lies below 0.64 in one case of 40.
        assert forecast.eve_advantage_db == pytest.approx(-decibels(0.64), abs=0.05)
    assert np.sqrt(np.mean(np.square(errors_db))) < 1.5  # 4.34 dB / √24 is 0.9 dB


@pytest.mark.parametrize(("stored_db", "fades", "is_used"), [(8, 24, 1), (8, 1, 0), (-23, 24, 0)])
def test_a_stored_level_is_used_unless_it_is_one_fade_or_stale(
    monkeypatch, tmp_path, stored_db, fades, is_used
):
    bench = unlevelled(monkeypatch, tmp_path, 0)
    record = BenchRecord(stored_db, LockQuality(), [], fades)
    save_record(bench.hardware, prepare_pilots(bench.scenario), record)
    level_db = surveyed(bench).level.full_scale_snr_db
    assert (level_db == stored_db, abs(level_db - 7) < 2) == (is_used, True)


@pytest.mark.parametrize("motion", ["placed", "moving", "still"])
def test_the_survey_sends_on_the_carrier_only_if_the_radios_are_then_moved(
    monkeypatch, tmp_path, motion
):
    bench = unlevelled(monkeypatch, tmp_path, 1, motion)
    surveyed(bench)
    sent_s = [each.time_s for each in bench.unit_of["bob"].bursts if each.carrier_hz == 2.45e9]
    assert len(sent_s) >= 24 if motion == "placed" else not sent_s
    assert bench.now_s > bench.unit_of["bob"].bursts[-1].time_s + bench.hardware.round_gap_s


def test_users_who_lower_their_rx_gain_give_eve_what_they_lose(monkeypatch, tmp_path):
    steady = {'motion = "placed"': 'motion = "still"'}
    found = []
    for gain_db in (76, 48):
        with monkeypatch.context() as patches:
            bench = guide_stand_in(patches, tmp_path, 1, steady)
            radios = [replace(each, rx_gain_db=gain_db) for each in bench.hardware.radios]
            bench.hardware = replace(bench.hardware, radios=tuple(radios))
            found.append(surveyed(bench))
    lost_db = found[0].level.full_scale_snr_db - found[1].level.full_scale_snr_db
    assert lost_db == pytest.approx(10, abs=0.5)
    assert found[1].eve_advantage_db - found[0].eve_advantage_db == pytest.approx(lost_db, abs=0.5)


def test_a_drift_that_a_faded_survey_cannot_rule_out_is_followed(monkeypatch, tmp_path):
    steady = {"clock_error_ppm": 2.0, "self_interference_db": 30.0}
    drifts = []
    for lock_gain_db in (10.0, -25.0):
        with monkeypatch.context() as patches:
            simulator = steady | {"lock_gain_db": lock_gain_db}
            bench = stand_in(patches, tmp_path, "free-running", simulator=simulator)
            drifts.append(surveyed(bench).quality.drifts)
    assert drifts == [False, True]
