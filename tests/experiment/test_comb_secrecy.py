"""The audit, attacker and planner on sub-bands: quick parts of benchmarks/comb_secrecy.py."""

from dataclasses import replace

import comb_secrecy as models
import numpy as np
import pytest
from run_helpers import run, write_hardware, write_scenario

from anece_sdr._bound import Elsewhere, as_nats
from anece_sdr._planner.scenario_pilots import prepare_pilots
from anece_sdr._schedule import Probe

pytestmark = pytest.mark.filterwarnings("ignore::anece_sdr.AneceWarning")
INDOORS = {"delay_spread_s": 30e-9, "motion": "placed"}
SPARSE = {"subbands": 4, "subband_spacing_hz": 40e6, "burst_samples": 512}


def audit_of(folder, waveform, room, bursts, **simulator):
    scenario = write_scenario(folder, energy_db=20, waveform=waveform)
    hardware = write_hardware(folder, {"coherence_time_s": 1.0}, room=room, **simulator)
    return run(folder, scenario, hardware, bursts, keep="estimates").summary["audit"]


def test_the_attacker_shows_what_a_dense_comb_gives_away():
    bound, found = models.behind(30, 4, 5, lag_ns=100, bursts=60)
    assert found.wins and found.learned == pytest.approx(0.68, abs=0.08)
    assert 0.68 < bound < 0.85


@pytest.mark.parametrize("spread, subbands, spacing_mhz", models.COMBS)
def test_the_bound_holds_at_every_lag_and_is_near_the_worst(spread, subbands, spacing_mhz):
    pilots = prepare_pilots(models.comb(subbands, spacing_mhz))
    bound = Elsewhere.of(pilots, models.room_plan(spread), 1).learned
    first, lags = models.exponential(spread), np.linspace(0, 500 / spacing_mhz, 12)
    worst = max(
        models.learned(subbands, spacing_mhz, first, models.exponential(spread, lag)).max()
        for lag in lags
    )
    assert worst < bound < 1.35 * worst


def test_each_sub_band_is_judged_by_all_the_others():
    """Against the textbook's formula, with each one's row and column struck out in turn."""
    pilots = prepare_pilots(models.comb(5, 3, burst_samples=1 << 16))
    alike = models.exponential(100)(3 * np.subtract.outer(range(5), range(5)))
    shares = []
    for own in np.eye(5, dtype=bool):
        cross, heard = alike[~own][:, own], alike[~own][:, ~own] + np.eye(4) / 2000
        shares.append((cross.conj().T @ np.linalg.solve(heard, cross)).real.item())
    found = Elsewhere.of(pilots, models.room_plan(100), 1).learned
    assert found == pytest.approx(max(shares), rel=2e-3)


def test_another_hops_probe_counts_as_a_known_signal():
    pilots, plan = prepare_pilots(models.comb(2, 20)), models.room_plan(30)
    plan = replace(plan, bench=replace(plan.bench, full_scale_snr_db=10.0))
    probed = replace(plan, probe=Probe(100_000, 0.01, 0.8))
    assert Elsewhere.of(pilots, probed, 1).learned > 2 * Elsewhere.of(pilots, plan, 1).learned


def test_only_the_stated_assumptions_break_the_bound():
    bound, found = models.broken_rooms()
    broken = {label for label, share in found.items() if share > bound}
    assert {label.split(",")[0] for label in broken} == {
        "half the spread",
        "tdl-a",
        "two echoes",
        *(f"{count} echoes whose delays she knows" for count in (16, 64, 256)),
    }
    assert found["16 echoes whose delays she knows"] < bound + 3 / 16


@pytest.mark.parametrize("flaw", list(models.FLAWS)[1:])
def test_a_flaw_adds_no_more_than_the_bound_counts(flaw):
    clean, flawed = (models.flawed(*models.FLAWS[each], lags_ns=[125]) for each in ("none", flaw))
    counted, real = (as_nats(new) - as_nats(old) for old, new in zip(clean, flawed, strict=True))
    assert clean[1] < clean[0] and 0 < real < counted


def test_a_still_room_protects_one_burst_of_several_hops(tmp_path):
    once, twice = (audit_of(tmp_path, SPARSE, INDOORS | {"motion": "still"}, n) for n in (1, 2))
    assert (once["verdict"], once["bursts"]) == ("protected", 1)
    assert any("far more echoes than sub-bands" in each for each in once["assumed"])
    assert (twice["verdict"], twice["causes"][0]["cause"]) == ("exposed", "repeated bursts")


def test_sub_bands_that_are_more_alike_than_stated_are_noticed(tmp_path):
    audit = audit_of(tmp_path, SPARSE, INDOORS, 20, delay_spread_s=1e-9)
    assert audit["verdict"] == "exposed"
    assert "the link of alice and bob is correlated by" in audit["doubts"][0]["text"]


def test_the_planner_chooses_the_densest_protected_comb(tmp_path, anece):
    waveform = {"subbands": 13, "subband_spacing_hz": 10e6, "comb": "protected"}
    scenario = write_scenario(tmp_path, energy_db=20, waveform=waveform)
    hardware = write_hardware(tmp_path, room=INDOORS)
    choice = anece("run", scenario, "--hw", hardware, "--dry-run", "--json").json["comb"]
    chosen, (denser, given) = choice["chosen"], choice["denser"]
    assert [each["subbands"] for each in (chosen, denser, given)] == [5, 6, 13]
    assert chosen["bits"] < denser["bits"] < given["bits"]
    usual, late = models.exponential(30), models.exponential(30, 500 / 24)
    assert chosen["learned"] < 0.1 < denser["learned"]
    assert 0.09 < models.learned(6, 24, usual, late, 100).max() < denser["learned"]
    assert "denser" in anece("run", scenario, "--hw", hardware, "--dry-run").out
    summary = run(tmp_path, scenario, hardware, 2).summary
    assert (summary["pilots"]["subbands"], summary["audit"]["verdict"]) == (5, "protected")
    assert summary["pairs"][0]["predicted_mi_bits"] == pytest.approx(chosen["bits"])
