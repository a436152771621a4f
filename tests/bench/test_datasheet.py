"""A lab's path on the data-sheet benches, through the drivers: validate, dry run, run."""

import pytest
from pluto_helpers import datasheet_bench
from usrp_helpers import datasheet_stand_in

from anece_sdr._config import load_hardware
from anece_sdr._experiment import run_on


@pytest.fixture(params=["pluto", "usrp"])
def bench(request, monkeypatch, tmp_path):
    """The backend, the scenario, and a config in which no fault is typed."""
    monkeypatch.setattr("anece_sdr._report.render_report", lambda *_: "")
    if request.param == "usrp":
        yield "usrp", *datasheet_stand_in(monkeypatch, tmp_path, seed=1).files
    else:
        with datasheet_bench(tmp_path, seed=1) as plutos:
            # Waiting is most of what is emulated. benchmarks/drivers.py keeps all of it.
            text = plutos.config_path.read_text()
            plutos.config_path.write_text(text.replace("lead_time_s = 0.5", "lead_time_s = 0.0"))
            yield "pluto", plutos.scenario_path, plutos.config_path


def test_it_is_protected_as_the_dry_run_after_a_validation_says(anece, tmp_path, bench):
    backend, scenario, config = bench
    options = "--hw", config, "--backend", backend, "--json", "--bursts"
    assert anece("run", scenario, "--dry-run", *options, 1).json["audit"]["verdict"] != "protected"

    validated = anece("validate", "--scenario", scenario, "--seed", 1, *options, 4).json
    failed = [each["name"] for each in validated["checks"] if each["status"] != "pass"]
    # At 30 dB, the phase noise of a B210's own signal lies as high as its receiver's noise.
    assert failed == (["cancellation"] if backend == "usrp" else [])
    true = load_hardware(config).simulator
    assert len(validated["faults"]) == 6
    for each in validated["faults"]:
        if backend == "usrp" and each["fault"] != "distortion_dbc":
            assert each["is_upper_bound"] and each["left_db"] == -200  # neither lies in the band
        else:
            assert each["level_db"] == pytest.approx(getattr(true, each["fault"]), abs=3)

    forecast = anece("run", scenario, "--dry-run", *options, 1).json
    summary = anece("run", scenario, "-o", tmp_path / "run", "--seed", 1, *options, 1).json
    assert (forecast["audit"]["verdict"], summary["audit"]["verdict"]) == ("protected",) * 2
    assert forecast["limits"]["max_eve_antennas"] >= summary["audit"]["eve_antennas"]
    assert summary["good_bursts"] == 1


def test_a_drift_that_a_faded_survey_cannot_rule_out_is_followed(monkeypatch, tmp_path):
    # In this seed all three tries of the survey are 20 dB down, and the crystals part by 1 ppb/s.
    bench = datasheet_stand_in(monkeypatch, tmp_path, seed=22)
    options = {"bursts": 1, "probe_seed": 22, "report": False, "keep": "estimates"}
    summary = run_on(bench.radios(), bench.scenario, tmp_path / "run", **options).summary
    assert summary["audit"]["verdict"] == "protected"
