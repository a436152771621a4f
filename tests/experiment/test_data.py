"""Data after the pilots, at the users and at Eve."""

import csv
from itertools import product

import numpy as np
import pytest
from run_helpers import FREE_RUNNING, decibels, run, write_hardware, write_scenario

from anece_sdr import InputError, Network, Scenario, analyze_run, run_experiment
from anece_sdr._analysis.data_trial import _best_fit
from anece_sdr._attacker.symbol_attack import _cost, _search
from anece_sdr._receiver.symbols import joint_symbols
from anece_sdr._waveform.pulses import symbols_of

pytestmark = pytest.mark.filterwarnings("ignore::anece_sdr.AneceWarning")


def data_of(folder, bursts, antennas=(1, 1), hardware=None, eve=16, method="auto", **data):
    tables = {"data": data, "eve": {"antennas": eve}, "design": {"method": method}}
    scenario = write_scenario(folder, antennas, waveform={"burst_samples": 512}, **tables)
    summary = run(folder, scenario, hardware, bursts, keep="estimates").summary
    users = summary["data"]["users"]
    return {key: np.mean([user[key] for user in users]) for key in users[0] if key != "name"}


def test_qpsk_meets_the_textbook_and_one_symbol_leaves_eve_in_doubt(tmp_path):
    figures = data_of(tmp_path, 400, symbols=1, snr_db=10.0)
    # Rayleigh fading with a known channel: Simon and Alouini's closed form for 4-QAM.
    mu = np.sqrt(5 / 6)
    textbook = 1 - mu - (1 - 4 / np.pi * mu * np.arctan(1 / mu)) / 4
    assert figures["symbol_error_rate"] == pytest.approx(textbook, rel=0.3)
    assert figures["predicted_symbol_error_rate"] == pytest.approx(textbook, rel=0.2)
    # A quarter of the pairs add to nothing, and she then guesses the wrong axis half the time.
    assert figures["eve_symbol_error_rate"] == pytest.approx(1 / 8, abs=0.04)


@pytest.mark.parametrize(("method", "symbols"), [("orthogonal", 1), ("auto", 16)])
def test_an_array_decodes_all_with_orthogonal_pilots_or_enough_symbols(tmp_path, method, symbols):
    assert data_of(tmp_path, 60, method=method, symbols=symbols)["eve_symbol_error_rate"] < 0.002


def test_a_quarter_turn_of_a_stream_hides_nothing_from_eve(tmp_path):
    data = {"symbols": 32, "snr_db": 30.0}
    scenario = Scenario(Network([1, 1], 1.0), eve_antennas=8, data=data)
    hardware = write_hardware(tmp_path, eve_gain_db=[0.0, -10.0])
    figures = run(tmp_path, scenario, hardware, 10, keep="estimates").summary["data"]
    assert max(user["eve_symbol_error_rate"] for user in figures["users"]) < 0.01
    points, sent = np.array(figures["constellations"][-1]["points"]).view(complex).T
    assert np.mean(np.abs(points - sent) > 0.7) < 0.01


@pytest.mark.parametrize(("symbols", "by_chance"), [(1, 0.61), (8, 0.52)])
def test_blind_guesses_stay_mostly_wrong_whatever_she_is_granted(symbols, by_chance):
    wrong = []
    for k in range(1000):
        guessed, sent = (symbols_of(f"{who}{k}", "qpsk", 2, symbols) for who in "ab")
        order, turns = _best_fit(guessed, sent, has_alphabet=True)
        wrong.append(turns * guessed[order] != sent)
    assert np.mean(wrong) == pytest.approx(by_chance, abs=0.03)


def test_gaussian_symbols_have_the_rate_of_a_fading_channel(tmp_path):
    figures = data_of(tmp_path, 150, modulation="gaussian", symbols=8)
    gains = np.random.default_rng(0).exponential(size=100_000)
    assert figures["rate_bits"] == pytest.approx(np.log2(1 + 100 / 1.1 * gains).mean(), abs=0.35)
    assert np.isnan(figures["symbol_error_rate"]) and figures["symbol_mse"] < 0.08
    assert figures["eve_symbol_mse"] == pytest.approx(0.53, abs=0.07)  # she has only their sum


@pytest.mark.parametrize("antennas", [(1, 1), (1, 1, 1), (2, 2)])
def test_on_free_running_radios_the_users_do_as_well_as_they_predict(tmp_path, antennas):
    quick = FREE_RUNNING | {"start_skew_s": 0.001}
    hardware = write_hardware(tmp_path, procedure={"probe_samples": 65536}, **quick)
    scenario = write_scenario(tmp_path, antennas, data={"symbols": 128, "snr_db": 8.0})
    users = run(tmp_path, scenario, hardware, 6, keep="estimates").summary["data"]["users"]
    measured, predicted = (
        np.mean([user[f"{key}symbol_error_rate"] for user in users]) for key in ("", "predicted_")
    )
    assert 0.02 < measured < 0.4 and abs(decibels(measured / predicted)) < 1


def test_her_search_finds_what_trying_every_sequence_finds():
    rng, joint = np.random.default_rng(1), joint_symbols("qpsk", 2)

    def normal(*shape):
        return rng.standard_normal((*shape, 2)) @ [1, 1j] / 2**0.5

    def dense_cost(mean, covariance, values, symbols):
        spread, missed = (
            np.eye(3) + symbols.conj().T @ covariance @ symbols,
            values - mean @ symbols,
        )
        fit = np.trace(missed @ np.linalg.solve(spread, missed.conj().T)).real
        return len(mean) * np.linalg.slogdet(spread)[1] + fit

    mean, root, values = 3 * normal(3, 2, 2), 2 * normal(3, 2, 2), 4 * normal(3, 2, 3)
    covariance = root @ root.conj().swapaxes(1, 2)
    found = _search(mean, covariance, values, joint, kept=256)[0]
    for *case, symbols in zip(mean, covariance, values, found, strict=True):
        least = min(dense_cost(*case, joint[:, list(k)]) for k in product(range(16), repeat=3))
        assert dense_cost(*case, symbols) == pytest.approx(least)
        assert _cost(*case, symbols) == pytest.approx(least)


def test_the_audit_counts_the_data_as_pilots_that_eve_knows(tmp_path):
    network = Network([1, 1], 1000)
    for snr_db, verdict in ((-25.0, "protected"), (0.0, "exposed")):
        scenario = Scenario(network, data={"symbols": 4, "snr_db": snr_db})
        audit = run(tmp_path, scenario, bursts=2).summary["audit"]
        energy = 4 * 10 ** (snr_db / 10)
        assert audit["learned"] == pytest.approx(energy / (1 + energy), rel=1e-3)
        assert (audit["verdict"], audit["causes"][0]["cause"]) == (verdict, "the data")


def test_a_stored_run_gives_the_same_figures_and_repeats(tmp_path):
    scenario = Scenario(Network([1, 1], 1000), data={"modulation": "16qam", "snr_db": 12.0})
    first = run_experiment(scenario, tmp_path / "first", bursts=5)
    again = run_experiment(tmp_path / "first", tmp_path / "again", report=False)
    assert (
        first.summary["data"] == again.summary["data"] == analyze_run(first.folder).summary["data"]
    )
    stations = [each["station"] for each in first.summary["data"]["constellations"]]
    assert stations == ["user0", "user1", "Eve, by the pilots", "Eve, by the alphabet"]
    assert "no secure link" in (first.folder / "report.html").read_text()
    assert tmp_path / "constellations.svg" in first.save_figures(tmp_path, "svg")


def test_stored_tags_keep_their_symbols():
    assert symbols_of("00", "qpsk", 1, 4)[0] * 2**0.5 == pytest.approx(
        [(-1 - 1j), (-1 + 1j), (1 + 1j), (1 + 1j)]
    )


def test_a_sweep_draws_error_rates_against_the_number_of_symbols(tmp_path, anece):
    scenario, out = write_scenario(tmp_path, eve={"antennas": 8}), tmp_path / "sweep"
    varied = "--vary", "data.symbols=1,16", "--vary", "design.method=auto,orthogonal"
    assert not anece(
        "campaign", "sweep", scenario, "-o", out, "--bursts", 40, "--jobs", 1, *varied
    ).code
    with (out / "curves.csv").open(encoding="utf-8-sig") as file:
        rates = [float(row["eve_symbol_error_rate"]) for row in csv.DictReader(file)]
    assert rates[0] > 0.03 and max(rates[1:]) < 0.005
    assert "symbol errors" in (out / "sweep.html").read_text()


@pytest.mark.parametrize(
    ("data", "antennas", "message"),
    [
        ({"modulation": "QAM16"}, [1, 1], "modulation = 'QAM16' is unknown"),
        ({"symbols": 0}, [1, 1], "symbols = 0 is out of range"),
        ({"snr": 3}, [1, 1], "unknown key 'snr'"),
        ({"modulation": "16qam"}, [3, 2], "too many to decode"),
    ],
)
def test_a_wrong_data_table_is_refused(data, antennas, message):
    with pytest.raises(InputError, match=rf"\[data\].*{message}"):
        Scenario(Network(antennas, 100), data=data)
