"""The verdict wherever Eve stands: against dense conditioning, the attacker and broken rooms."""

import json
from dataclasses import replace

import numpy as np
import pytest
import rooms
from hypothesis import given
from hypothesis import strategies as st
from run_helpers import FREE_RUNNING, decibels, run, write_hardware, write_scenario
from scipy.special import j0

from anece_sdr import AneceWarning, analyze_run, load_pilots
from anece_sdr._audit import contradictions
from anece_sdr._bound import elsewhere
from anece_sdr._bound.elsewhere import Sounding
from anece_sdr._config import Room
from anece_sdr._radios import SimulatedRadios

pytestmark = pytest.mark.filterwarnings("ignore::anece_sdr.AneceWarning")

INDOORS = {"delay_spread_s": 30e-9, "motion": "placed"}
QUICK = {"beacon_samples": 2048}
SHORT = {"burst_samples": 256}


@given(
    st.sampled_from(["placed", "moving", "still"]),
    st.integers(0, 12),
    st.floats(0.2, 5),
    st.floats(5e6, 2e8),
    st.floats(0.1, 1e4),
)
def test_conditioning_by_modes_equals_one_dense_gaussian(motion, others, gap_s, lock_hz, energy):
    room, beacon = Room(20e-9, motion=motion), Sounding("", lock_hz, 0.0, 1e5)
    burst = Sounding("", 0.0, 0.0, energy)
    modes = elsewhere._modes_in_time(room, "alice", others, gap_s)
    found = elsewhere.unpredicted(room, (beacon,), (beacon, burst), *modes)

    apart = np.subtract.outer(*[np.arange(others + 1)] * 2)
    in_time = {"placed": apart == 0, "moving": j0(2 * np.pi * 0.423 * gap_s * apart)}
    across = 1 / (1 + 2j * np.pi * 20e-9 * lock_hz * np.array([[0, -1], [1, 0]]))
    prior = np.kron(in_time.get(motion, np.ones(apart.shape)), across)
    heard, target = np.tile([energy, 1e5], others + 1), 2 * (others // 2)
    heard[target] = 0
    posterior = np.linalg.solve(np.eye(len(prior)) + prior * heard, prior)
    assert found == pytest.approx(posterior[target, target].real, rel=1e-4, abs=1e-8)


def test_a_loud_beacon_shows_its_slope_which_doubles_what_it_predicts():
    """An exponential profile's Laguerre terms each predict ρ² of what the others leave."""
    room, alone = Room(30e-9), np.zeros(1)
    left = 1 - 1 / (1 + (2 * np.pi * 30e-9 * 50e6) ** 2)
    for energy, terms in ((30, 1), (1e5, 2)):
        found = elsewhere.unpredicted(room, (Sounding("", 50e6, 4e5, energy),), (), alone, alone)
        assert 1 - found == pytest.approx(1 - left**terms, rel=0.07)


def test_a_window_of_rounds_stands_for_a_longer_run(monkeypatch):
    room, burst = Room(30e-9, motion="moving"), (Sounding("", 0.0, 0.0, 1e3),)
    learned = []
    for window in (elsewhere._MOST_ROUNDS, 1024):
        monkeypatch.setattr(elsewhere, "_MOST_ROUNDS", window)
        modes = elsewhere._modes_in_time.__wrapped__(room, "alice", 10**5, room.round_gap_s)
        learned.append(1 - elsewhere.unpredicted(room, (), burst, *modes))
    assert learned[0] < learned[1] < min(1.1 * learned[0], 0.03)


def named(cases, words, antennas):
    return next(each for each in cases if words in each.label and each.antennas == antennas)


@pytest.mark.long
@pytest.mark.parametrize(
    ("case", "rounds", "seeds"),
    [
        (named(rooms.probe_cases(), "6 dB weaker, probe of 4000", 16), 12, 1),
        (named(rooms.lock_cases(), "10 ns, lock 20", 16), 12, 1),
        (named(rooms.round_cases(), "half stays, 100", 1), 100, 1),
        (named(rooms.round_cases(), "one user moves, 10 ", 1), 10, 5),
    ],
    ids=["probe", "lock carrier", "line of sight", "one user moves"],
)
def test_the_attacker_lies_between_the_model_and_the_bound(case, rounds, seeds):
    """A quick part of benchmarks/rooms.py."""
    bound, found = rooms.attack(replace(case, rounds=rounds), seeds)
    assert 0.8 * case.model < found.learned < bound + 3 * found.standard_error
    assert bound >= case.model


@pytest.mark.long
def test_the_planned_probe_protects_from_an_eve_beside_one_user(tmp_path):
    scenario = write_scenario(tmp_path, energy_db=13, eve={"antennas": 4})
    faults = FREE_RUNNING | {"eve_gain_db": [0.0, -6.0], "start_skew_s": 1e-3}
    hardware = write_hardware(tmp_path, {"coherence_time_s": 0.05}, QUICK, INDOORS, **faults)
    summary = run(tmp_path, scenario, hardware, bursts=60, keep="estimates").summary
    audit, (attack,) = summary["audit"], summary["audit"]["attacks"]
    assert (audit["verdict"], audit["causes"][0]["cause"]) == ("protected", "the probe")
    assert attack["learned"] < audit["learned"] <= 0.1
    ratio = np.mean([user["mse"] / user["predicted_mse"] for user in summary["users"]])
    assert 0.5 < decibels(ratio) < 4


@pytest.mark.long
def test_moving_echoes_of_a_radios_own_are_in_the_stated_error(tmp_path):
    scenario, room = write_scenario(tmp_path, energy_db=10), INDOORS | {"motion": "moving"}
    hardware = write_hardware(
        tmp_path, {"coherence_time_s": 0.1}, QUICK, room, self_interference_db=30.0
    )
    options = {"bursts": 60, "keep": "estimates"}
    runs = [run(tmp_path, scenario, hardware, seed=seed, **options) for seed in range(4)]
    users = [user for each in runs for user in each.summary["users"]]
    ratio = np.mean([user["physical_mse"] / user["physical_error_variance"] for user in users])
    assert abs(decibels(ratio)) < 1.2  # the errors have heavy tails, so one run scatters by 0.6 dB


def test_neither_plan_nor_bound_reads_where_eve_stands(tmp_path):
    summaries = []
    for gains in ([0.0, 0.0], [-20.0, 0.0]):
        faults = {"self_interference_db": 30.0, "eve_gain_db": gains}
        hardware = write_hardware(tmp_path, None, QUICK, INDOORS, **faults)
        summaries.append(run(tmp_path, write_scenario(tmp_path, energy_db=8), hardware).summary)
    assert summaries[0]["procedure"] == summaries[1]["procedure"]
    assert summaries[0]["audit"]["learned"] == summaries[1]["audit"]["learned"]


def test_where_nothing_protects_the_users_get_their_best_estimate(tmp_path):
    hardware = write_hardware(tmp_path, None, QUICK, INDOORS, self_interference_db=30.0)
    with pytest.warns(AneceWarning, match="because of the probe. Lower energy_db to 23 or less"):
        summary = run(tmp_path, write_scenario(tmp_path), hardware, bursts=3).summary
    assert summary["audit"]["verdict"] == "exposed"
    assert max(user["residual_self_interference_db"] for user in summary["users"]) < -8


def test_a_calibration_that_eve_did_not_hear_protects_from_a_large_array(tmp_path):
    still, faults = INDOORS | {"motion": "still"}, {"self_interference_db": 30.0}
    scenario = write_scenario(tmp_path, eve={"antennas": 1})
    run(tmp_path, scenario, write_hardware(tmp_path, None, QUICK, still, **faults))
    (tmp_path / "run/calibration").rename(tmp_path / "saved")
    scenario, saved = (
        write_scenario(tmp_path, eve={"antennas": 64}),
        QUICK | {"calibration": "saved"},
    )
    summary = run(
        tmp_path, scenario, write_hardware(tmp_path, None, saved, still, **faults)
    ).summary
    assert (summary["audit"]["verdict"], summary["good_bursts"]) == ("protected", 1)
    assert any("calibration that Eve did not hear" in each for each in summary["audit"]["assumed"])
    moved = run(tmp_path, scenario, write_hardware(tmp_path, None, saved, INDOORS, **faults))
    assert "stale calibration" in moved.summary["problems"][0]["cause"]


@pytest.mark.parametrize(
    ("bench", "procedure", "room", "cause"),
    [
        ({"lock_carrier_hz": 2.43e9}, {}, {"delay_spread_s": 10e-9}, "the lock carrier"),
        ({}, {}, {"line_of_sight_db": -5.0}, "the line of sight"),
        ({}, {}, {"profile": "tdl-a"}, "the lock carrier"),
        ({}, {}, {"still_users": ["bob"]}, "repeated bursts"),
        ({}, {"round_gap_s": 1.0}, {"motion": "moving"}, "repeated bursts"),
        ({}, {}, {"motion": "moving"}, None),
    ],
)
def test_each_way_in_which_a_room_leaks_is_named(anece, tmp_path, bench, procedure, room, cause):
    hardware = write_hardware(tmp_path, bench, procedure, INDOORS | room, retune_phase=True)
    scenario = write_scenario(tmp_path, waveform={"burst_samples": 4096})
    flags = ("--hw", hardware, "--bursts", 10, "--json")
    audit = anece("run", scenario, *flags, "-o", tmp_path / "run", "--seed", 1).json["audit"]
    assert (audit["verdict"] == "protected") == (cause is None)
    assert audit["causes"][0]["cause"] == (cause or "repeated bursts")
    assert cause or any("rounds 40 s apart" in each for each in audit["assumed"])


def test_a_short_burst_leaks_by_eves_distance_from_each_user(tmp_path):
    """At 20 MS/s, 30 m are two samples."""
    waveform = {"burst_samples": 128, "sample_rate_hz": 20e6}
    scenario = write_scenario(tmp_path, eve={"antennas": 1}, waveform=waveform)
    hardware = write_hardware(tmp_path, room={"delay_spread_s": 0.0})
    audit = run(tmp_path, scenario, hardware).summary["audit"]
    assert audit["causes"][0]["cause"] == "Eve's distance from each user"
    skewed = write_hardware(tmp_path, None, QUICK | {"lock": False}, start_skew_s=[0.0, 1e-7])
    as_offset = run(tmp_path, scenario, skewed).summary["audit"]
    assert audit["learned"] == pytest.approx(as_offset["learned"], rel=0.02)


def test_a_fault_that_is_stronger_than_the_pilots_is_counted_whole(tmp_path):
    """Far away she hardly hears the burst, but has a long time to listen to the oscillators."""
    scenario = write_scenario(tmp_path, energy_db=20)
    scenario.write_text(scenario.read_text().replace("energy_db", "eve_gain_db = -33\nenergy_db"))
    faults = {"start_skew_s": 2e-6, "lo_leakage_dbfs": -32.0, "lead_time_s": 0.2}
    hardware = write_hardware(tmp_path, {"full_scale_snr_db": 40}, QUICK, INDOORS, **faults)
    audit = run(tmp_path, scenario, hardware, bursts=2).summary["audit"]
    a, b = np.load(tmp_path / "run/truth.npz")["transmitter"][0, 1] * 10**-0.75
    dwell = json.loads((tmp_path / "run/run.json").read_text())["rounds"][0]["dwell_samples"]
    first, second = load_pilots(tmp_path / "run/pilots").amplitudes[:, 0]
    stray = abs(a - b * first / second) ** 2 / 2 * dwell * 10 ** (4 - 3.3)
    assert 1 / (1 - audit["learned"]) == pytest.approx(1 + stray, rel=0.05)
    assert audit["verdict"] == "exposed"


def test_channels_that_reach_eve_from_one_side_withdraw_protection(tmp_path):
    rng, links = np.random.default_rng(0), {}
    for name, bearing in (("alice", 30), ("bob", -30)):
        angles = np.radians(bearing + 15 * rng.standard_normal((100, 20, 1)))
        paths = fading(rng, 2000).reshape(angles.shape)
        steered = paths * np.exp(1j * np.pi * np.sin(angles) * np.arange(4))
        links[f"H_{name}_eve"] = steered.sum(axis=1, keepdims=True)
    np.savez(tmp_path / "h.npz", **links)
    scenario = write_scenario(tmp_path, eve={"antennas": 4}, waveform=SHORT)
    audit = run(tmp_path, scenario, bursts=100, channels=tmp_path / "h.npz").summary["audit"]
    assert (audit["verdict"], "comes from one side" in audit["notes"][0]) == ("unverified", True)


@pytest.mark.parametrize(("likeness", "verdict"), [(0.0, "protected"), (0.6, "weakened")])
def test_users_who_stand_close_together_are_not_protected(tmp_path, likeness, verdict):
    rng = np.random.default_rng(0)
    alice, other = fading(rng, 800).reshape(2, 100, 1, 4)
    bob = 1j * likeness * alice + np.sqrt(1 - likeness**2) * other
    np.savez(tmp_path / "h.npz", H_alice_eve=alice, H_bob_eve=bob)
    scenario = write_scenario(tmp_path, eve={"antennas": 4}, waveform=SHORT)
    audit = run(tmp_path, scenario, bursts=100, channels=tmp_path / "h.npz").summary["audit"]
    assert (audit["verdict"], audit["learned"]) == (verdict, pytest.approx(likeness**2, abs=0.07))


def fading(rng, count, steady=0.0, memory=0.0):
    draws = rng.standard_normal((count, 2)) @ [1, 1j] / np.sqrt(2)
    for k in range(1, count):
        draws[k] = memory * draws[k - 1] + np.sqrt(1 - memory**2) * draws[k]
    return np.sqrt(steady) + np.sqrt(1 - steady) * draws


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"steady": 0.94}, "line of sight"),
        ({"steady": 0.9999}, "hardly changes"),
        ({"memory": 0.9}, "correlated between rounds"),
    ],
)
def test_estimates_that_contradict_the_room_withdraw_protection(anece, tmp_path, changes, words):
    channels = fading(np.random.default_rng(0), 100, **changes)
    np.savez(tmp_path / "h.npz", H=channels[:, None, None])
    hardware = write_hardware(tmp_path, room=INDOORS | {"motion": "moving"})
    scenario = write_scenario(tmp_path, waveform=SHORT)
    summary = run(tmp_path, scenario, hardware, 100, channels=tmp_path / "h.npz").summary
    audit = summary["audit"]
    assert (audit["verdict"], audit["burst_counts"]["protected"]) == ("exposed", 0)
    assert words in audit["notes"][0]
    assert words in " ".join(anece("audit", tmp_path / "run", "--measured").out.split())


def test_a_room_with_fewer_echoes_than_stated_is_noticed(tmp_path):
    faults = {"delay_spread_s": 5e-10, "retune_phase": True}
    hardware = write_hardware(tmp_path, None, QUICK, INDOORS, **faults)
    audit = run(tmp_path, write_scenario(tmp_path, waveform=SHORT), hardware, 40).summary["audit"]
    assert audit["verdict"] == "exposed"
    assert "that on the lock carrier" in audit["notes"][0]


@pytest.mark.parametrize(
    ("room", "procedure", "faults", "draws"),
    [
        ({"motion": "placed"}, {}, {}, 21),
        ({"motion": "still"}, {}, {}, 1),
        ({"motion": "moving"}, {"round_gap_s": 0.1}, {}, 1 + 2 * 0.423 * 2),
        ({"motion": "placed"}, {}, {"fading": "static"}, 1),
    ],
)
def test_a_run_takes_a_keys_degrees_of_freedom_from_its_room(
    tmp_path, room, procedure, faults, draws
):
    hardware = write_hardware(tmp_path, None, procedure, room, **faults)
    scenario = write_scenario(tmp_path, (1, 2), waveform=SHORT)
    (pair,) = run(tmp_path, scenario, hardware, bursts=21).summary["pairs"]
    assert pair["degrees_of_freedom"] == pytest.approx(2 * draws)


def test_a_still_channel_to_eve_is_noticed_in_the_simulator(tmp_path):
    still = fading(np.random.default_rng(0), 100, steady=0.9999).reshape(50, 1, 2)
    np.savez(tmp_path / "h.npz", H_bob_eve=still)
    scenario = write_scenario(tmp_path, waveform=SHORT)
    audit = run(tmp_path, scenario, bursts=20, channels=tmp_path / "h.npz").summary["audit"]
    assert (audit["verdict"], "channel from bob hardly" in audit["notes"][0]) == ("exposed", True)


@pytest.mark.parametrize("count", [3, 10, 30, 300])
def test_independent_fading_is_seldom_doubted(count):
    powers = np.random.default_rng(count).exponential(size=(600, 2, count))
    assert sum(bool(contradictions("", *each)) for each in powers) <= 1


STATED = {"distortion_dbc": -200.0, "iq_image_dbc": -200.0, "lo_leakage_dbfs": -200.0}


@pytest.mark.parametrize("fade", [0.0, 0.012])
def test_one_faded_closing_lock_leaves_the_other_bursts_protected(
    anece, tmp_path, monkeypatch, fade
):
    carry = SimulatedRadios.carry

    def faded(radios, start, blocks):
        is_closing = radios.air.epoch == 6 and radios.air._retunes[0, "tx", 2.353e9] == 2
        return carry(radios, start, [fade * each for each in blocks] if is_closing else blocks)

    monkeypatch.setattr(SimulatedRadios, "carry", faded)
    bench = STATED | {"loop_delay_spread_samples": 0.0, "full_scale_snr_db": 10.0}
    hardware = write_hardware(tmp_path, bench, None, INDOORS, clock_error_ppm=2.0)
    run(tmp_path, write_scenario(tmp_path), hardware, bursts=6, keep="estimates")
    (tmp_path / "run/truth.npz").unlink()
    done = anece("analyze", tmp_path / "run")
    assert "Bursts: 5 of 6 protected, 1 unchecked." in done.out
    assert "UNVERIFIED" in done.out
    audit = analyze_run(tmp_path / "run").summary["audit"]
    assert audit["by_burst"]["state"][2] == "unchecked"
    assert max(audit["by_burst"]["learned"]) == audit["learned"] < 0.1
    assert audit["max_eve_antennas"] != 0
    page = (tmp_path / "run/report.html").read_text()
    assert "5 of 6 protected, 1 unchecked" in page
    assert "that Eve can learn, for each burst" in page


def test_a_seed_on_radios_is_told_also_when_published(anece, tmp_path):
    hardware = write_hardware(tmp_path, None, QUICK, self_interference_db=30.0)
    for seed, is_told in ((None, False), (7, True)):
        run(tmp_path, write_scenario(tmp_path), hardware, seed=seed)
        (tmp_path / "run/truth.npz").unlink()  # as on radios
        assert anece("publish", tmp_path / "run", "-o", tmp_path / f"{seed}").code == 0
        public = json.loads((tmp_path / f"{seed}/result.json").read_text())
        assert ("probes are predictable" in "".join(public["audit"]["notes"])) == is_told
        assert (
            "probes are predictable" in (tmp_path / f"{seed}/report.html").read_text()
        ) == is_told


@pytest.mark.parametrize("spread_s", [3e-6, 1e-5])
def test_long_echoes_are_in_the_stated_error(tmp_path, spread_s):
    scenario = write_scenario(tmp_path, (2, 2), waveform=SHORT)
    hardware = write_hardware(tmp_path, delay_spread_s=spread_s)
    summary = run(tmp_path, scenario, hardware, bursts=100, keep="estimates").summary
    for user in summary["users"]:
        assert user["mse"] > 2 * user["predicted_mse"]
        assert abs(decibels(user["physical_mse"] / user["physical_error_variance"])) < 1
    assert "Lengthen burst_samples" in summary["notes"][0]


def test_long_echoes_that_the_room_does_not_state_show_in_the_burst(tmp_path):
    scenario = write_scenario(tmp_path, (2, 2), waveform=SHORT)
    hardware = write_hardware(tmp_path, room=INDOORS, delay_spread_s=1e-5)
    summary = run(tmp_path, scenario, hardware, bursts=40, keep="estimates").summary
    user = summary["users"][0]
    assert user["physical_mse"] < 2 * user["physical_error_variance"] < 4 * user["physical_mse"]
    assert "Long echoes" in summary["notes"][0]
