"""Channels and hardware that are given in code."""

import numpy as np
import pytest
from run_helpers import write_hardware

from anece_sdr import AneceWarning, InputError, Network, Scenario, run_experiment

PAIR = Network([1, 1], 1e4, names=["alice", "bob"])
LOCKED = {"simulator": {"start_skew_s": 1e-4}, "room": {"delay_spread_s": 30e-9}}


def run(folder, network=PAIR, **options):
    scenario = Scenario(network, burst_samples=512)
    return run_experiment(scenario, folder, **{"bursts": 6, "seed": 1, "report": False} | options)


def fading(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


def likeness(first, second):
    return abs(np.vdot(first, second)) / np.linalg.norm(first) / np.linalg.norm(second)


@pytest.mark.parametrize("hardware", [None, LOCKED], ids=["ideal", "after a survey"])
def test_burst_k_has_row_k(tmp_path, hardware):
    link, to_eve = fading(6, 1, 2), fading(6, 2, 2, seed=1)
    network = Network([2, 1], 1e4, names=["alice", "bob"])
    channels = {"H_bob_alice": link, "H_alice_eve": to_eve}
    result = run(tmp_path, network, channels=channels, hardware=hardware)
    assert likeness(abs(result.estimates["bob"].channel), abs(link)) > 0.999
    true = np.load(tmp_path / "truth.npz")["channel"][:, 3:, :2]
    assert likeness(abs(true), abs(to_eve.swapaxes(1, 2))) > 0.9999


def test_a_function_is_asked_at_each_round_and_on_the_carrier(tmp_path):
    def link(time_s, frequency_hz):
        return np.exp(1j * time_s * frequency_hz / 2.45e9)

    hardware = {"procedure": {"round_gap_s": np.float64(0.5)}}
    for number, channels in enumerate(
        ({"H_alice_bob": link}, lambda *x: {"H_alice_bob": link(*x)})
    ):
        result = run(tmp_path / str(number), channels=channels, hardware=hardware)
        assert likeness(result.estimates["alice"].channel, np.exp(0.5j * np.arange(6))) > 0.999


def test_an_eve_who_has_the_same_channel_on_the_lock_carrier_is_not_protected_against(tmp_path):
    rows = fading(6, 2)
    channels = {"H_alice_eve": lambda time_s, _: rows[round(time_s)]}
    audit = run(tmp_path, channels=channels, hardware=LOCKED).summary["audit"]
    assert any("lock carrier predict 100%" in doubt["text"] for doubt in audit["doubts"])
    assert audit["verdict"] != "protected"


@pytest.mark.parametrize(
    ("link", "said"),
    [(0.01 * fading(6), "scaled to 0 dB"), (lambda _, hz: np.exp(-2e-6j * hz), "delay_spread_s")],
)
def test_what_is_not_taken_as_given_is_told(tmp_path, link, said):
    with pytest.warns(AneceWarning, match=said):
        run(tmp_path, channels={"H_alice_bob": link})


@pytest.mark.parametrize(
    ("channels", "said"),
    [
        ({}, "names no link"),
        (np.ones(3), "name each link"),
        ({"H_alice_carol": 1}, "no link of this scenario"),
        ({"H_alice_bob": 1, "H_bob_alice": 1}, "only one"),
        ({"H_alice_eve": np.ones((6, 1, 3))}, r"Give \(bursts, 1, 2\)"),
        ({"H_alice_bob": [1, np.nan]}, "finite"),
        ({"H_alice_bob": [0, 0]}, "0 throughout"),
        ({"H_alice_bob": "h.npy"}, "no array of numbers"),
        ({"H_alice_bob": lambda *_: np.random.default_rng().random()}, "two answers"),
        ({"H_alice_bob": lambda time_s: 1}, "H_alice_bob: a function must take two arguments"),
        (lambda time_s: {"H_alice_bob": 1}, "must take two arguments"),
        (lambda *_: 1, "must return a dict"),
    ],
)
def test_bad_channels_are_refused(tmp_path, channels, said):
    with pytest.raises(InputError, match=said):
        run(tmp_path / "run", channels=channels)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("table", [{"clock_eror_ppm": 1}, {"converter_bits": 99}, {"fading": 1}])
def test_a_dict_gets_the_messages_of_a_file(tmp_path, table):
    messages = []
    for hardware in (write_hardware(tmp_path, **table), {"simulator": table}):
        with pytest.raises(InputError) as caught:
            run(tmp_path / "run", hardware=hardware)
        messages.append(str(caught.value).partition(": [simulator]")[2])
    assert messages[0] == messages[1] != ""
