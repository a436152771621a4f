"""The simulated room against textbook correlations, and what a config can say of it."""

from dataclasses import replace

import numpy as np
import pytest
from run_helpers import run, write_hardware, write_scenario
from scipy.special import j0

from anece_sdr import InputError, Network, Scenario
from anece_sdr._channels.measured import load_channels
from anece_sdr._config import (
    BenchSettings,
    Hardware,
    Impairments,
    ProcedureSettings,
    RoomSettings,
    load_hardware,
)
from anece_sdr._config.delay_profiles import TAPPED_LINES
from anece_sdr._config.scenario import WaveformSettings
from anece_sdr._simulator import Air, World

CARRIER_HZ, EVE = 2.45e9, 2
NETWORK = Network([1, 1], [100, 100], names=["alice", "bob"])


def world(room, seed=0, eve=256, channels=None, **faults):
    procedure = ProcedureSettings(round_gap_s=1.0)
    hardware = Hardware(procedure=procedure, simulator=Impairments(**faults), room=room)
    return World(Scenario(NETWORK, eve_antennas=eve), hardware, seed, channels)


def response(world, epoch=0, offset_hz=0.0, receiver=EVE, sender=0, tone=0.0, time_s=0.0):
    """At a tone within the band, in cycles per sample."""
    taps = Air(world, epoch).propagation(CARRIER_HZ + offset_hz).link(receiver, sender, time_s)
    return np.exp(-2j * np.pi * tone * world.taps.delays) @ taps[..., 0]


def correlation(room, first, second, **faults):
    """Over 2048 of Eve's antennas, so to about 0.02."""
    worlds = [world(room, seed, **faults) for seed in range(8)]
    return np.mean([response(w, **second) * response(w, **first).conj() for w in worlds])


@pytest.mark.parametrize("apart_hz", [0, 11e6, -20e6, 80e6, 1.5e9])
def test_an_exponential_profile_has_its_correlation_over_frequency(apart_hz):
    found = correlation(RoomSettings(10e-9), {}, {"offset_hz": apart_hz})
    assert found == pytest.approx(1 / (1 + 2j * np.pi * apart_hz * 10e-9), abs=0.07)


@pytest.mark.parametrize("spread_s", [50e-9, 150e-9, 2e-6])
def test_the_same_process_holds_within_a_band(spread_s):
    own = world(RoomSettings(spread_s), eve=64)
    within, retuned = response(own, tone=0.3), response(own, offset_hz=0.3e6)
    assert np.mean(np.abs(within - retuned) ** 2) < 2e-3


def test_samples_arrive_through_that_response():
    own = world(RoomSettings(2e-6), eve=4)
    own.noise[:], air, times = 1e-12, Air(own), np.arange(4096)
    air.transmit(0, 0, 0.1 * np.exp(2j * np.pi * 0.2 * times)[np.newaxis])
    heard = air.receive(EVE, 1000, 2000) @ np.exp(-2j * np.pi * 0.2 * times[1000:3000]) / 2000
    unit = 0.1 * own.rx_gain[EVE] * own.full_scale_snr**0.5
    assert heard / unit == pytest.approx(response(own, tone=0.2), abs=5e-3)


@pytest.mark.parametrize("profile", TAPPED_LINES)
def test_a_3gpp_profile_has_the_stated_spread_and_is_what_is_drawn(profile):
    delays, powers_db, steady_db = TAPPED_LINES[profile]
    delays = np.array([0, *delays])
    powers = 10 ** (np.array([-200 if steady_db is None else steady_db, *powers_db]) / 10)
    powers /= powers.sum()
    assert np.sqrt(powers @ delays**2 - (powers @ delays) ** 2) == pytest.approx(1, abs=0.01)
    expected = powers @ np.exp(-2j * np.pi * 17e6 * 30e-9 * delays)
    found = correlation(RoomSettings(30e-9, profile), {}, {"offset_hz": 17e6})
    assert found == pytest.approx(expected, abs=0.07)


@pytest.mark.parametrize(
    ("settings", "sender", "later", "expected"),
    [
        ({"motion": "placed"}, 0, {"epoch": 1}, 0),
        ({"motion": "still"}, 0, {"epoch": 5}, 1),
        ({"still_users": ("bob",)}, 0, {"epoch": 1}, 0),
        ({"still_users": ("bob",)}, 1, {"epoch": 1}, 1),
        ({"line_of_sight_db": 0.0}, 0, {"epoch": 1, "offset_hz": 5e8}, 0.5),
        ({"motion": "moving"}, 0, {"time_s": 0.4}, j0(2 * np.pi * 0.423 * 0.4)),
        ({"motion": "moving"}, 0, {"epoch": 1}, j0(2 * np.pi * 0.423)),
        ({"motion": "moving"}, 0, {"epoch": 1, "time_s": 0.45}, j0(2 * np.pi * 0.423 * 1.45)),
        ({"motion": "moving", "still_users": ("alice",)}, 0, {"epoch": 1}, 1),
    ],
)
def test_what_stays_from_round_to_round(settings, sender, later, expected):
    found = correlation(
        RoomSettings(30e-9, **settings), {"sender": sender}, later | {"sender": sender}
    )
    assert found == pytest.approx(expected, abs=0.07)


def test_eve_stands_where_the_simulator_puts_her():
    faults, room = {"eve_gain_db": (0.0, -6.0), "eve_lag_s": (0.0, 25e-9)}, RoomSettings(0.0)
    found = correlation(room, {"sender": 1}, {"sender": 1, "offset_hz": 10e6}, **faults)
    assert found == pytest.approx(-0.25j, abs=0.02)


def test_a_radio_that_is_moved_gets_new_echoes_and_one_that_stays_does_not():
    own = world(RoomSettings(30e-9, still_users=("bob",)), eve=1, self_interference_db=30.0)
    alice, bob = (
        np.array([response(own, epoch, receiver=k, sender=k)[0] for epoch in range(200)])
        for k in (0, 1)
    )
    assert np.var(alice) / np.abs(alice.mean()) ** 2 == pytest.approx(0.01, rel=0.25)
    assert np.ptp(np.abs(bob)) == 0


def test_eves_antennas_change_no_link_of_the_users():
    small, large = (response(world(RoomSettings(30e-9), eve=n), receiver=1) for n in (1, 64))
    assert small == large


def test_measured_responses_stand_in_for_any_link(tmp_path):
    offsets_hz, path = np.arange(-50, 51) * 1e6, tmp_path / "flat.npz"
    delays_s = np.array([5e-9, 12e-9, 20e-9])[:, np.newaxis]
    measured = np.exp(-2j * np.pi * delays_s * offsets_hz)
    np.savez(path, H_eve_bob=3 * measured[np.newaxis, :, np.newaxis], offset_hz=offsets_hz)
    channels = load_channels(path, NETWORK, 3)
    assert "simulated room gives the link of alice and bob" in channels.understood
    own = world(RoomSettings(10e-9), eve=3, channels=channels)
    assert response(own, offset_hz=-20e6, sender=1) == pytest.approx(measured[:, 30], abs=0.01)
    with pytest.raises(InputError, match=r"H_eve_bob.*does not end in \(4, 1, 101\)"):
        load_channels(path, NETWORK, 4)
    np.savez(path, H_alise_eve=measured, H_alice_bob=measured[0])
    with pytest.raises(InputError, match="H_alise_eve names no link"):
        load_channels(path, NETWORK, 3)


def test_eves_measured_channels_reach_her_capture(tmp_path):
    rng = np.random.default_rng(0)
    links = rng.standard_normal((2, 40, 1, 2, 2)) @ [1, 1j]
    np.savez(tmp_path / "h.npz", H_alice_eve=links[0], H_bob_eve=links[1])
    result = run(tmp_path, write_scenario(tmp_path), bursts=40, channels=tmp_path / "h.npz")
    truth = np.load(tmp_path / "run/truth.npz")
    heard = np.abs(truth["channel"][:, EVE:, 0]) / truth["unit"][:, EVE:]
    expected = np.abs(links[0]) / np.sqrt(np.mean(np.abs(links[0]) ** 2))
    assert np.sort(heard, axis=None) == pytest.approx(np.sort(expected, axis=None))
    assert result.summary["audit"]["verdict"] == "protected"
    again = run(tmp_path, write_scenario(tmp_path), bursts=41, channels=tmp_path / "h.npz")
    assert again.summary["audit"]["verdict"] == "unverified"


ISM = ((2.400e9, 2.4835e9), (902e6, 928e6))


@pytest.mark.parametrize(
    ("spread_s", "bench", "lock_hz"),
    [
        (30e-9, {}, 2.353e9),
        (10e-9, {}, 2.159e9),
        (100e-9, {"bands_hz": ISM}, 2.42e9),
        (30e-9, {"bands_hz": ISM}, 927e6),
        (30e-9, {"bands_hz": ISM[:1]}, 2.401e9),
        (30e-9, {"rf_path": "may-radiate"}, 2.43e9),
        (30e-9, {"lock_carrier_hz": 2.5e9}, 2.5e9),
    ],
)
def test_the_lock_goes_as_far_as_the_room_needs_and_the_bands_allow(spread_s, bench, lock_hz):
    hardware = Hardware(BenchSettings(**bench), room=RoomSettings(spread_s))
    assert hardware.lock_carrier_hz(CARRIER_HZ) == lock_hz
    mirror_hz = replace(hardware, is_simulated=True).mirror_carrier_hz(CARRIER_HZ)
    assert mirror_hz is None or hardware.bench.allows(mirror_hz)


@pytest.mark.parametrize(
    ("bench", "room", "words"),
    [
        ({}, {"still_users": ["bobb"]}, "still_users: no user 'bobb'. Did you mean 'bob'?"),
        ({}, {"profile": "tdl_a"}, "Did you mean 'tdl-a'?"),
        ({}, {"delay_spread_s": 30}, "delay_spread_s = 30 is out of range"),
        ({"bands_hz": [2.4e9, 2.5e9]}, {}, "must be a list"),
        ({"bands_hz": [[2.5e9, 2.4e9]]}, {}, "[lowest, highest]"),
        ({"bands_hz": [[902e6, 928e6]]}, {}, "does not hold carrier_hz"),
        ({"bands_hz": [[2.445e9, 2.455e9]]}, {}, "no room for a lock carrier"),
        ({"bands_hz": ISM, "lock_carrier_hz": 2.3e9}, {}, "does not hold lock_carrier_hz"),
    ],
)
def test_a_wrong_room_or_band_is_refused_by_name(anece, tmp_path, bench, room, words):
    hardware = write_hardware(tmp_path, bench, room=room)
    done = anece("run", write_scenario(tmp_path), "--hw", hardware, "--dry-run")
    assert (done.code, "bench.toml" in done.err, words in done.err) == (2, True, True), done.err


def test_the_older_keys_describe_the_room_unless_it_is_stated(tmp_path):
    older = {"fading": "continuous", "delay_spread_s": 5e-8}
    alone = load_hardware(write_hardware(tmp_path, **older)).as_simulated(WaveformSettings())
    assert alone.assumed_room == alone.simulated_room
    assert (alone.assumed_room.motion, alone.assumed_room.delay_spread_s) == ("moving", 5e-8)
    stated = write_hardware(tmp_path, room={"delay_spread_s": 1e-7, "motion": "placed"}, **older)
    both = load_hardware(stated).as_simulated(WaveformSettings())
    assert (both.assumed_room.motion, both.assumed_room.delay_spread_s) == ("placed", 1e-7)
    assert (both.simulated_room.motion, both.simulated_room.delay_spread_s) == ("moving", 5e-8)
