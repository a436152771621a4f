"""Each attack succeeds where its flaw is there, and the audit never calls that protected."""

import pytest
from mixed_benches import try_bench
from run_helpers import run, write_hardware, write_scenario

from anece_sdr import analyze_run, load_pilots
from anece_sdr._planner import planning
from anece_sdr._report import render_report
from anece_sdr._schedule import Probe

pytestmark = pytest.mark.filterwarnings("ignore::anece_sdr.AneceWarning")

BENCH = {"self_interference_db": 30.0, "retune_phase": True, "loop_delay_samples": 20.0}
FREE = {"clock_error_ppm": [-5.0, 5.0]}


@pytest.fixture
def loud_probe(monkeypatch):
    def plan_probe(pilots, plan, *_):
        return Probe(12_000, 0.05, 0.65)

    monkeypatch.setattr(planning, "plan_probe", plan_probe)


def attacked(folder, faults, procedure=None, antennas=(1, 1), bursts=6, eve=8, seed=1):
    scenario = write_scenario(
        folder, antennas, eve={"antennas": eve}, waveform={"burst_samples": 4096}
    )
    procedure = {"beacon_samples": 4096} | (procedure or {})
    hardware = write_hardware(folder, None, procedure, **BENCH | faults)
    audit = run(folder, scenario, hardware, bursts, seed, keep="estimates").summary["audit"]
    return audit, {each["attack"]: each for each in audit["attacks"]}


def report_of(folder):
    result = analyze_run(folder / "run")
    return render_report(result.summary, result.estimates, load_pilots(folder / "run/pilots"))


def test_a_report_of_few_bursts_does_not_claim_that_the_attacker_failed(tmp_path, loud_probe):
    attacked(tmp_path, {}, bursts=2)
    assert "too few bursts to tell an attack from luck" in report_of(tmp_path)


@pytest.mark.parametrize(
    ("attack", "measure", "faults"),
    [
        ("cumulant", "phase_found_unlabelled", {"distortion_dbc": -30.0}),
        ("tilt", "phase_found_unlabelled", {"passband_tilt": 0.2}),
        ("image", "phase_found_unlabelled", {"iq_image_dbc": -25.0}),
    ],
)
def test_a_flaw_of_a_loud_probe_shows_what_the_likelihood_misses(
    tmp_path, loud_probe, attack, measure, faults
):
    audit, attacks = attacked(tmp_path, faults)
    assert attacks[attack][measure] > 0.8 > attacks["likelihood"]["phase_found"]
    assert audit["verdict"] == "exposed"
    assert "the probe" in [each["cause"] for each in audit["causes"]]


def test_a_leaking_oscillator_is_found_both_ways(tmp_path, loud_probe):
    _, attacks = attacked(tmp_path, FREE | {"lo_leakage_dbc": -25.0})
    assert min(attacks[each]["phase_found"] for each in ("oscillator lines", "likelihood")) > 0.8


@pytest.mark.parametrize(
    ("antennas", "faults"),
    [
        ((1, 1), FREE),
        ((1, 1), {"start_skew_s": [0.0, 4e-4]}),
        ((1, 1, 1), {"clock_error_ppm": [-5.0, 5.0, 0.0]}),
        ((2, 2), FREE),
    ],
)
def test_offsets_that_nobody_corrects_give_her_everything(tmp_path, loud_probe, antennas, faults):
    audit, attacks = attacked(tmp_path, faults, {"lock": False}, antennas, 3)
    assert attacks["likelihood"]["learned"] > 0.9
    assert audit["verdict"] == "exposed"


@pytest.mark.parametrize("antennas", [(1, 1, 1), (2, 2)])
def test_a_loud_probe_exposes_larger_networks_to_an_eve_beside_one_user(
    tmp_path, loud_probe, antennas
):
    gains = {"eve_gain_db": [0.0, -10.0, -20.0][: len(antennas)]}
    _, attacks = attacked(tmp_path, gains, antennas=antennas, bursts=8, eve=16)
    assert attacks["likelihood"]["learned"] > 0.6


@pytest.mark.long
@pytest.mark.parametrize(("antennas", "eve"), [((1, 1), 8), ((1, 1), 1), ((1, 1, 1), 2)])
def test_a_loud_probe_gives_nothing_only_where_she_hears_all_alike(
    tmp_path, loud_probe, antennas, eve
):
    audit, attacks = attacked(tmp_path, {}, antennas=antennas, bursts=24, eve=eve, seed=2)
    assert audit["verdict"] == "exposed"
    for each in attacks.values():
        assert abs(each["phase_found"]) < 3.5 * each["standard_error"]


def test_a_small_array_exploits_a_flaw(tmp_path, loud_probe):
    faults = {"lo_leakage_dbc": -15.0, "clock_error_ppm": [-5.0, 5.0, 0.0]}
    _, attacks = attacked(tmp_path, faults, antennas=(1, 1, 1), eve=2)
    assert attacks["oscillator lines"]["phase_found"] > 0.9 > attacks["tilt"]["phase_found"]


@pytest.mark.long
def test_an_attacker_who_wins_overrules_the_bound_also_when_published(
    anece, tmp_path, loud_probe, monkeypatch
):
    monkeypatch.setattr("anece_sdr._bound.burst_leak.secret_noise", lambda *_: {})
    audit, attacks = attacked(tmp_path, {"eve_gain_db": [0.0, -6.0]}, bursts=16)
    assert attacks["likelihood"]["wins"]
    assert (audit["verdict"], audit["max_eve_antennas"]) == ("exposed", 0)
    assert "does not model" in audit["notes"][0]
    assert "and <strong>likelihood" in report_of(tmp_path)
    assert anece("publish", tmp_path / "run", "-o", tmp_path / "copy").code == 0
    assert analyze_run(tmp_path / "copy").summary["audit"]["verdict"] == "exposed"


@pytest.mark.long
def test_no_mixed_bench_is_protected_where_the_attacker_wins():
    """A quick part of benchmarks/mixed_benches.py."""
    trials = list(filter(None, (try_bench(seed, most_antennas=8, bursts=12) for seed in range(10))))
    assert [each.seed for each in trials if each.protected and each.attacker_wins] == []
    assert sum(each.attacker_wins for each in trials) >= 1
    assert sum(each.protected for each in trials) >= 2
