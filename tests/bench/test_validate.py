"""`anece validate` on emulated Plutos: a good bench, and one seeded defect at a time."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import pytest
from pluto_helpers import ROOT, TWO_USERS, emulated_bench, write_scenario

from anece_sdr._checks.validation import CHECKS
from anece_sdr._emulator import FREE_RUNNING


def validated(anece, folder, faults_of_radios=None, loud=False, **options):
    """The exit code, and the status of each check by the JSON, which the XML must agree with."""
    simulator = replace(FREE_RUNNING.simulator, **faults_of_radios or {})
    with emulated_bench(folder, simulator=simulator, **options) as bench:
        junit = folder / "bench.xml"
        done = anece(
            "validate",
            "--hw",
            bench.config_path,
            "--bursts",
            4,
            "--junit",
            junit,
            "--json",
            *loud * ("--scenario", TWO_USERS),
        )
        assert all(bench.is_muted)
    checks = {check["name"]: check for check in done.json["checks"]}
    failed = [name for name, check in checks.items() if check["status"] == "fail"]
    cases = ElementTree.parse(junit).findall(".//testcase")
    assert [case.get("name") for case in cases] == list(CHECKS)
    assert [case.get("name") for case in cases if case.find("failure") is not None] == failed
    assert all(checks[name]["advice"] for name in failed)
    return done.code, failed


def test_the_good_bench_passes(anece, tmp_path):
    assert validated(anece, tmp_path) == (0, [])
    assert (tmp_path / "bench.measured.json").is_file()


DEFECTS = {
    "clipping": {"radio": {"rx_gain_db": 35.0}},
    "lost_samples": {"faults": ["bob:overflow@2"]},
    "start": {"faults_of_radios": {"start_skew_s": (0.0, 0.04)}},
    "level": {"radio": {"tx_gain_db": -28.0}},
    "isolation": {"faults_of_radios": {"self_interference_db": 56.0}},
    "clock_offset": {"faults_of_radios": {"clock_error_ppm": (-27.0, 27.0)}},
    "clock_stability": {"faults_of_radios": {"clock_drift_ppb_per_s": (-10.0, 10.0)}},
    "cancellation": {"faults_of_radios": {"phase_noise_dbc": -35.0}},
    "transmitters": {"faults_of_radios": {"iq_image_dbc": -45.0}, "bench": {"iq_image_dbc": -50.0}},
    "audit": {"faults_of_radios": {"lo_leakage_dbc": -20.0}, "bench": {"lo_leakage_dbc": -20.0}},
}


@pytest.mark.parametrize("check", DEFECTS)
def test_a_defect_fails_its_own_check_first(anece, tmp_path, check):
    # At 30 dB every bench fails the last check, and the probe is short.
    code, failed = validated(anece, tmp_path, loud=check != "audit", **DEFECTS[check])
    assert (code, failed[:1]) == (1, [check]), failed


def test_an_unreachable_radio_passes_nothing(anece, tmp_path):
    with emulated_bench(tmp_path, faults=["bob:unreachable"]) as bench:
        done = anece("validate", "--hw", bench.config_path, "--json")
    assert done.code == 1
    assert "pass" not in {check["status"] for check in done.json["checks"]}
    assert "unreachable" in done.json["checks"][0]["advice"]


def test_pytest_runs_the_same_checks_on_a_config(tmp_path):
    tests = Path(__file__).with_name("test_your_bench.py")
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PYTEST_")}
    files = {
        "ANECE_HW": ROOT / "hw_configs" / "shared-reference.toml",
        "ANECE_SCENARIO": write_scenario(tmp_path, energy_db=10.0),
    }
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", tests],
        env=environment | files,
        capture_output=True,
        text=True,
    )
    assert f"{len(CHECKS)} passed" in done.stdout, done.stdout
