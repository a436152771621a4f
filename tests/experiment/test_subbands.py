"""Whole runs with sub-bands, at once and by hopping. benchmarks/wideband.py has the long ones."""

import csv
from itertools import count

import numpy as np
import pytest
from run_helpers import FREE_RUNNING, decibels, run, write_hardware, write_scenario
from scipy.io import loadmat

from anece_sdr import (
    InputError,
    Network,
    Scenario,
    analyze_run,
    export_estimates,
    open_recording,
    run_experiment,
)
from anece_sdr._analysis.pairs import _measured
from anece_sdr._config import Room
from anece_sdr._planner.scenario_pilots import prepare_pilots

pytestmark = pytest.mark.filterwarnings("ignore::anece_sdr.AneceWarning")

ROOM = {"delay_spread_s": 30e-9, "motion": "placed"}
WIFI = {"sample_rate_hz": 20e6, "subbands": 52, "subband_spacing_hz": 312.5e3}
TWO_HOPS = {"sample_rate_hz": 20e6, "subbands": 8, "subband_spacing_hz": 2.5e6}
FOUR_HOPS = {"subbands": 4, "subband_spacing_hz": 25e6, "burst_samples": 256}


def shared_bits(subbands, spacing_hz, spread_s):
    """At 30 dB, from the joint covariance of the two ends' estimates."""
    hz = spacing_hz * np.arange(subbands)
    channel = 1000 / (1 + 2j * np.pi * spread_s * np.subtract.outer(hz, hz))
    one, both = channel + np.eye(subbands), np.kron(np.ones((2, 2)), channel) + np.eye(2 * subbands)
    return (2 * np.linalg.slogdet(one)[1] - np.linalg.slogdet(both)[1]) / np.log(2)


@pytest.mark.parametrize(("subbands", "spacing_hz"), [(4, 5e6), (4, 20e6)])
def test_the_whole_burst_shares_the_rooms_bits(tmp_path, subbands, spacing_hz):
    waveform = WIFI | {"subbands": subbands, "subband_spacing_hz": spacing_hz, "burst_samples": 512}
    scenario, hardware = write_scenario(tmp_path, waveform=waveform), {"room": ROOM}
    (pair,) = run(tmp_path, scenario, hardware, 30, keep="estimates").summary["pairs"]
    expected = shared_bits(subbands, spacing_hz, 30e-9)
    assert pair["predicted_mi_bits"] == pytest.approx(expected, rel=1e-3)
    assert pair["mi_bits"] == pytest.approx(expected, rel=0.1)


@pytest.mark.long
def test_on_free_running_radios_smoothing_gains_6_db_and_says_so(tmp_path):
    hardware = write_hardware(tmp_path, None, {"probe_samples": 200_000}, ROOM, **FREE_RUNNING)
    summary = run(
        tmp_path, write_scenario(tmp_path, waveform=WIFI), hardware, 6, keep="estimates"
    ).summary
    true, stated, alone = (
        np.mean([user[key] for user in summary["users"]])
        for key in ("physical_mse", "physical_error_variance", "physical_ml_mse")
    )
    assert summary["good_bursts"] == 6
    assert decibels(alone / true) > 6
    assert abs(decibels(true / stated)) < 1


def test_phase_noise_under_a_short_bursts_tones_is_stated(tmp_path):
    scenario = write_scenario(tmp_path, waveform=WIFI | {"subbands": 16, "burst_samples": 4096})
    faults = FREE_RUNNING | {"start_skew_s": 1e-4, "phase_noise_dbc": -44.0}
    hardware = write_hardware(tmp_path, None, {"probe_samples": 20_000}, ROOM, **faults)
    users = run(tmp_path, scenario, hardware, 8, keep="estimates").summary["users"]
    true, stated = (
        np.mean([user[key] for user in users])
        for key in ("physical_mse", "physical_error_variance")
    )
    assert decibels(true) > -25  # the noise alone would leave -35 dB
    assert abs(decibels(true / stated)) < 3  # 16 real errors give their mean square to 1.5 dB


def test_the_channels_that_one_gives_are_those_that_each_hop_finds(tmp_path):
    def link(time_s, frequency_hz):
        turns = np.exp(-2j * np.pi * (frequency_hz - 2.45e9) * np.array([-40e-9, 170e-9]))
        return np.array([[turns @ [0.6, 0.8j * (-1) ** round(time_s)]]])

    scenario = write_scenario(tmp_path, energy_db=60.0, waveform=TWO_HOPS)
    result = run(tmp_path, scenario, bursts=2, channels={"H_alice_bob": link})
    for estimates in result.estimates.values():
        assert estimates.subband_hop.tolist() == [0] * 4 + [1] * 4
        given = np.array([[link(time_s, hz) for hz in estimates.subband_hz] for time_s in (0, 1)])
        ratio = estimates.channel / given
        np.testing.assert_allclose(ratio, np.abs(ratio).mean(), rtol=0.02)


def test_hops_serve_own_estimators_exports_and_later_analysis(anece, tmp_path):
    scenario = write_scenario(tmp_path, (2, 1), waveform=TWO_HOPS)
    hardware = write_hardware(tmp_path, room=ROOM, clock_error_ppm=20.0, retune_phase=True)
    result = run_experiment(scenario, tmp_path / "run", hardware=hardware, bursts=3, seed=1)
    bob, received, pilots = result.estimates["bob"], result.received("bob"), result.pilots("bob")
    assert (bob.channel.shape, pilots.shape[:2]) == ((3, 8, 1, 2), (8, 2))
    left = received - np.sum(bob.ml_channel @ pilots, axis=1)
    assert np.mean(np.abs(left) ** 2) == pytest.approx(bob.noise.mean(), rel=0.15)
    own = result.score("bob", received[:, np.newaxis] @ np.linalg.pinv(pilots))
    assert (own.bursts, own.mse) == (
        3,
        pytest.approx(result.summary["users"][1]["ml_mse"], rel=0.05),
    )
    np.testing.assert_allclose(analyze_run(result.folder).estimates["bob"].channel, bob.channel)
    assert "Frequency responses" in (result.folder / "report.html").read_text()

    for name in ("e.csv", "e.mat", "e.npz") * 2:  # each is known for an export, and replaced
        export_estimates(bob, tmp_path / name)
    last = list(csv.DictReader((tmp_path / "e.csv").read_text().splitlines()))[-1]
    assert (float(last["real"]), float(last["subband_hz"])) == (
        bob.channel[2, 7, 0, 1].real,
        bob.subband_hz[7],
    )
    np.testing.assert_array_equal(loadmat(tmp_path / "e.mat")["variance"], bob.variance)
    assert "24 good sub-bands" in " ".join(anece("correlation", tmp_path / "e.npz").out.split())

    assert anece("publish", result.folder, "-o", tmp_path / "public").code == 0
    truth = np.load(tmp_path / "public/truth.npz")["channel"]
    assert truth[:, :, 2, :2].all() and not truth[:, :, 3:].any()
    np.testing.assert_allclose(
        analyze_run(tmp_path / "public").estimates["bob"].channel, bob.channel
    )


def test_a_comb_too_large_for_memory_is_refused_before_it_is_sent(tmp_path):
    with pytest.raises(InputError, match="at most 25,000 bursts"):
        run(tmp_path, write_scenario(tmp_path, waveform=FOUR_HOPS), bursts=30_000)


@pytest.mark.parametrize("jitter_s", [0, 300e-9])
def test_separate_radios_lose_a_phase_and_a_delay_however_their_timing_scatters(jitter_s):
    pilots = prepare_pilots(Scenario(Network([1, 1], 1000), **WIFI | {"subbands": 16}))
    rng, hz, room = np.random.default_rng(0), 312.5e3 * np.arange(16), Room(delay_spread_s=100e-9)
    paths = np.exp(-2j * np.pi * hz[:, None] * rng.exponential(100e-9, (300, 1, 100)))
    channel = (paths @ rng.normal(size=(300, 100, 2)) @ [1, 1j]) / 200**0.5

    def end():
        cycles = rng.random((300, 1)) + jitter_s * rng.normal(size=(300, 1)) * hz
        noise = rng.normal(size=(300, 16, 2)) @ [1, 1j] / 2000**0.5
        return (channel + noise) * np.exp(2j * np.pi * cycles)

    mismatch, bits, common = _measured(pilots, room, end(), end(), turn=True)
    assert decibels(mismatch / 2e-3) == pytest.approx(0, abs=0.4)
    assert common == pytest.approx(shared_bits(16, 312.5e3, 100e-9), rel=0.06)
    # At 42 dB in all, a phase holds about 7.3 bits, and a mean delay a little less.
    assert 11 < common - bits < 15


def test_a_run_that_stops_between_hops_goes_on_to_the_same_result(tmp_path):
    hops = count(1)

    def stop(what, *_):
        if what == "sending bursts" and next(hops) == 6:
            raise KeyboardInterrupt

    scenario = write_scenario(tmp_path, waveform=FOUR_HOPS)
    options = {"hardware": {"room": ROOM}, "bursts": 3, "seed": 1, "report": False}
    whole = run_experiment(scenario, tmp_path / "whole", **options)
    with pytest.raises(KeyboardInterrupt):
        run_experiment(scenario, tmp_path / "run", progress=stop, **options)
    stopped = analyze_run(tmp_path / "run")
    assert (stopped.summary["stopped"], stopped.estimates["bob"].good.tolist()) == (
        True,
        [True, False],
    )
    resumed = run_experiment(scenario, tmp_path / "run", resume=True, **options)
    np.testing.assert_allclose(resumed.estimates["bob"].channel, whole.estimates["bob"].channel)


def test_a_still_room_protects_a_burst_of_hops_that_lie_far_apart(tmp_path):
    scenario = write_scenario(tmp_path, waveform=FOUR_HOPS | {"subband_spacing_hz": 40e6})
    result = run(tmp_path, scenario, {"room": ROOM | {"motion": "still"}})
    capture = open_recording(result.folder / "captures/bob.sigmf-meta")
    assert [each.centre_hz for each in capture.segments] == [2390e6, 2430e6, 2470e6, 2510e6]
    assert result.summary["audit"]["verdict"] == "protected"


def test_a_dry_run_lists_every_hop_and_a_lock_carrier_beyond_them(anece, tmp_path):
    scenario = write_scenario(tmp_path, waveform=FOUR_HOPS)
    hardware = write_hardware(tmp_path, room=ROOM, clock_error_ppm=20.0)
    steps = anece("run", scenario, "--hw", hardware, "--dry-run", "--json").json["steps"]
    hops_hz = [step["carrier_hz"] for step in steps if "pilot" in step["signal"]]
    assert hops_hz == [2412.5e6, 2437.5e6, 2462.5e6, 2487.5e6]
    assert {step["carrier_hz"] for step in steps} - set(hops_hz) == {2412.5e6 - 97e6}


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"bench": {"bands_hz": [[2.3e9, 2.4835e9]]}}, r"does not hold the hop on 2.4875e\+09"),
        ({"bench": {"lock_carrier_hz": 2.425e9}}, "of a sub-band"),
        ({"procedure": {"calibration": "."}}, "holds on one carrier"),
    ],
)
def test_hops_that_a_bench_does_not_allow_are_refused(tmp_path, tables, words):
    hardware = write_hardware(tmp_path, **tables, clock_error_ppm=20.0)
    with pytest.raises(InputError, match=words):
        run(tmp_path, write_scenario(tmp_path, waveform=FOUR_HOPS), hardware)
    assert not (tmp_path / "run/run.json").exists()


def test_a_lock_carrier_in_another_band_keeps_half_the_rate_from_its_edge(anece, tmp_path):
    bench = {"bands_hz": [[2.4e9, 2.4835e9], [902e6, 928e6], [1.2e9, 1.21e9]]}
    hardware = write_hardware(tmp_path, bench, room=ROOM, clock_error_ppm=20.0)
    scenario = write_scenario(tmp_path, waveform={"sample_rate_hz": 20e6})
    steps = anece("run", scenario, "--hw", hardware, "--dry-run", "--json").json["steps"]
    assert steps[0]["carrier_hz"] == 918e6


def test_a_measured_flat_over_80_mhz_gives_the_stated_errors(tmp_path, test_data):
    waveform = {"sample_rate_hz": 100e6, "subbands": 81, "subband_spacing_hz": 1e6}
    scenario, path = (
        write_scenario(tmp_path, waveform=waveform),
        test_data / "channels/uwb_apartment.npz",
    )
    result = run(tmp_path, scenario, bursts=10, channels=path)
    for user in result.summary["users"]:
        assert abs(decibels(user["physical_mse"] / user["physical_error_variance"])) < 2
    # What was replayed is the file's, to within the noise.
    found, stored = np.abs(result.estimates["bob"].channel[0, :, 0, 0]), np.load(path)
    measured = np.abs(stored["H"][..., np.abs(stored["offset_hz"]) <= 40e6]).reshape(-1, 81)
    assert max(np.corrcoef(found, each)[0, 1] for each in measured) > 0.99
