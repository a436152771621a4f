"""Each attack succeeds where its flaw is there, and the audit never calls that protected."""

import re
from dataclasses import replace

import numpy as np
import pytest
from mixed_benches import ALLOWED, try_bench
from run_helpers import run, write_hardware, write_scenario

from anece_sdr import analyze_run, load_pilots
from anece_sdr._experiment import planning
from anece_sdr._report import render_report

pytestmark = pytest.mark.filterwarnings("ignore::anece_sdr.AneceWarning")

BENCH = {"self_interference_db": 30.0, "retune_phase": True, "loop_delay_samples": 20.0}
FREE = {"clock_error_ppm": [-5.0, 5.0]}


@pytest.fixture
def loud_probe(monkeypatch):
    def plan_probe(pilots, plan, *_):
        return replace(plan, probe_samples=12_000, probe_power=0.05, probe_bandwidth=0.65)

    monkeypatch.setattr(planning, "plan_probe", plan_probe)


def attacked(folder, faults, procedure=None, antennas=(1, 1), bursts=6, eve=8):
    scenario = write_scenario(
        folder, antennas, eve={"antennas": eve}, waveform={"burst_samples": 4096}
    )
    procedure = {"beacon_samples": 4096} | (procedure or {})
    hardware = write_hardware(folder, None, procedure, **BENCH | faults)
    audit = run(folder, scenario, hardware, bursts, keep="estimates").summary["audit"]
    return audit, {each["attack"]: each for each in audit["attacks"]}


def report_of(folder):
    result = analyze_run(folder / "run")
    return render_report(result.summary, result.estimates, load_pilots(folder / "run/pilots"))


def test_a_report_of_few_bursts_does_not_claim_that_the_attacker_failed(tmp_path, loud_probe):
    attacked(tmp_path, {}, bursts=2)
    assert "too few bursts to tell an attack from luck" in report_of(tmp_path)


@pytest.mark.parametrize(
    ("attack", "measure", "cause", "faults", "procedure"),
    [
        (
            "cumulant",
            "phase_found_unlabelled",
            "amplifier distortion",
            {"distortion_dbc": -30.0},
            {},
        ),
        ("tilt", "phase_found_unlabelled", "passband tilt", {"passband_tilt": 0.2}, {}),
        ("image", "phase_found_unlabelled", "I/Q image", {"iq_image_dbc": -25.0}, {}),
        (
            "oscillator lines",
            "phase_found",
            "oscillator leakage",
            FREE | {"lo_leakage_dbc": -25.0},
            {},
        ),
        ("band edges", "phase_found", "probe's band edges", FREE, {"lock": False}),
        ("offsets", "phase_found", "carrier offset", FREE, {"lock": False}),
        (
            "start and stop",
            "phase_found",
            "probe's start and stop",
            {"start_skew_s": [0.0, 4e-4]},
            {"lock": False},
        ),
    ],
)
def test_an_attack_finds_the_phase(tmp_path, loud_probe, attack, measure, cause, faults, procedure):
    audit, attacks = attacked(tmp_path, faults, procedure)
    assert attacks[attack][measure] > 0.8
    assert (audit["verdict"], audit["max_eve_antennas"]) == ("exposed", 0)
    assert {each["cause"]: each["leak"] for each in audit["causes"]}[cause] > 1


@pytest.mark.parametrize("antennas", [(1, 1, 1), (2, 2)])
def test_larger_networks_are_attacked_too(tmp_path, loud_probe, antennas):
    crystals = {"clock_error_ppm": [-5.0, 5.0, 0.0][: len(antennas)]}
    audit, attacks = attacked(tmp_path, crystals, {"lock": False}, antennas, 3)
    assert attacks["band edges"]["phase_found"] > 0.8
    assert audit["verdict"] == "exposed"


@pytest.mark.long
def test_flawless_noise_gives_her_nothing_however_loud(tmp_path, loud_probe):
    audit, attacks = attacked(tmp_path, {}, bursts=40)
    assert audit["verdict"] == "protected"
    for each in attacks.values():
        assert abs(each["phase_found"]) < 3.5 * each["standard_error"]
        assert abs(each["phase_found_unlabelled"]) < 3.5 * each["standard_error"]


@pytest.mark.long
@pytest.mark.parametrize(("antennas", "eve"), [((1, 1), 1), ((1, 1, 1), 2), ((2, 2), 1)])
def test_a_small_array_finds_nothing_in_flawless_noise(tmp_path, loud_probe, antennas, eve):
    audit, attacks = attacked(tmp_path, {}, antennas=antennas, bursts=14, eve=eve)
    assert audit["verdict"] == "protected"
    assert max(each["phase_found"] for each in attacks.values()) < 0.6


def test_a_small_array_exploits_a_flaw(tmp_path, loud_probe):
    faults = {"lo_leakage_dbc": -15.0, "clock_error_ppm": [-5.0, 5.0, 0.0]}
    _, attacks = attacked(tmp_path, faults, antennas=(1, 1, 1), eve=2)
    assert attacks["oscillator lines"]["phase_found"] > 0.9 > attacks["tilt"]["phase_found"]


@pytest.mark.long
def test_an_attacker_who_wins_overrules_the_bound(tmp_path, loud_probe, monkeypatch):
    monkeypatch.setattr("anece_sdr._audit.secret_noise.SecretNoise.leaks", lambda *_: {})
    audit, attacks = attacked(tmp_path, {"passband_tilt": 0.3}, bursts=16)
    assert attacks["tilt"]["wins"]
    assert (audit["verdict"], audit["max_eve_antennas"]) == ("weakened", 0)
    assert "does not model" in audit["notes"][-1]
    assert re.search(r"wins above 0\.88, and <strong>[^<]*tilt", report_of(tmp_path))


@pytest.mark.long
def test_no_mixed_bench_is_protected_where_the_attacker_wins():
    """A quick part of benchmarks/mixed_benches.py."""
    trials = [try_bench(seed, most_antennas=8) for seed in range(12)]
    assert [each.seed for each in trials if each.protected and each.attacker_wins] == []
    assert sum(each.attacker_wins for each in trials) >= 2
    in_protected = [found for each in trials if each.protected for found in each.judged]
    assert len(in_protected) >= 10
    assert np.mean(in_protected) < ALLOWED
