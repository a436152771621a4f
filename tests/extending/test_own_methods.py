"""An estimator and an attack from outside, and a run's figures as files."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from run_helpers import FREE_RUNNING

from anece_sdr import AneceWarning, InputError, Network, Scenario, run_experiment


@pytest.fixture(scope="module")
def ideal(tmp_path_factory):
    network = Network([2, 1, 1], 1000, correlation=[0.6, 0, 0], names=["alice", "bob", "carol"])
    scenario = Scenario(network, burst_samples=512, eve_antennas=4)
    return run_experiment(scenario, tmp_path_factory.mktemp("run"), bursts=30, seed=1, report=False)


def least_squares(result, station):
    return result.received(station) @ np.linalg.pinv(result.pilots(station), 1e-6)


def test_our_own_estimates_get_the_score_of_the_summary(ideal):
    for user in ideal.summary["users"]:
        name = user["name"]
        assert ideal.score(name, ideal.estimates[name].channel).mse == pytest.approx(user["mse"])
        assert ideal.score(name, least_squares(ideal, name)).mse == pytest.approx(
            user["ml_mse"], 0.02
        )


def test_on_free_running_radios_only_the_channel_and_noise_are_left(tmp_path):
    flaws = FREE_RUNNING | {"clock_error_ppm": [25.0, -25.0], "start_skew_s": 1e-4}
    hardware = {"simulator": flaws | {"dc_offset_dbfs": -25.0}}
    scenario = Scenario(Network([1, 1], 1e4), tone_offset_hz=200e3, eve_antennas=1)
    result = run_experiment(scenario, tmp_path, hardware=hardware, bursts=2, seed=1, report=False)
    for name, ours in result.estimates.items():
        received = result.received(name)
        assert received.shape == (2, 1, result.summary["pilots"]["burst_samples"])
        assert least_squares(result, name) == pytest.approx(ours.ml_channel, rel=0.01)
        left = received - ours.ml_channel @ result.pilots(name)
        assert np.mean(abs(left) ** 2) == pytest.approx(ours.noise.mean(), rel=0.3)
    assert set(result.captured("eve", 1)) == {"lock", "burst", "check"}
    assert result.score("eve", least_squares(result, "eve")).mse < 1.5


def test_an_honest_attack_meets_the_floor_and_the_truth_wins(ideal):
    honest = ideal.score("eve", least_squares(ideal, "eve"))
    floor = np.mean([user["ideal_eve_mse"] for user in ideal.summary["users"]])
    assert honest.mse == pytest.approx(floor, rel=0.35)
    assert honest.learned < 0.1 and not honest.wins
    cheat = ideal.score("eve", np.load(ideal.folder / "truth.npz")["channel"][:, 4:])
    assert cheat.wins and cheat.learned > 0.99 and cheat.mse < 1e-6


def test_against_orthogonal_pilots_least_squares_wins(tmp_path):
    scenario = Scenario(Network([1, 1], 1000), method="orthogonal")
    with pytest.warns(AneceWarning):
        result = run_experiment(scenario, tmp_path, bursts=8, seed=1, report=False)
    score = result.score("eve", least_squares(result, "eve"))
    assert score.wins and score.learned == pytest.approx(1 - 1 / 1000, abs=1e-3)


def test_eve_gets_her_samples_without_the_truth(ideal, tmp_path):
    shutil.copytree(ideal.folder, tmp_path / "run", ignore=shutil.ignore_patterns("truth.npz"))
    blind = replace(ideal, folder=tmp_path / "run")
    assert np.array_equal(blind.received("eve"), ideal.received("eve"))
    with pytest.raises(InputError, match="no truth"):
        blind.score("eve", np.zeros((30, 4, 4)))


def test_mistakes_are_named(ideal, tmp_path):
    with pytest.raises(InputError, match="no user 'dave'"):
        ideal.received("dave")
    with pytest.raises(InputError, match=r"shape \(30, 2, 2\)"):
        ideal.score("alice", np.zeros((30, 2)))
    with pytest.raises(InputError, match="NaN"):
        ideal.score("alice", np.full((30, 2, 2), np.nan))
    options = {"bursts": 2, "report": False, "overwrite": True}
    small = run_experiment(Network([1, 1], 100), tmp_path, keep="estimates", **options)
    with pytest.raises(InputError, match='keep = "all"'):
        small.received("user0")
    run_experiment(Network([1, 1], 100), tmp_path, **options)
    with pytest.raises(InputError, match="has changed"):
        small.received("user0")


def test_figures_are_files_that_replace_only_their_like(ideal, anece, tmp_path):
    done = anece("analyze", ideal.folder, "--figures", tmp_path, "--json")
    assert str(tmp_path / "errors.pdf") in done.json["figures"]
    assert (tmp_path / "errors.pdf").read_bytes().startswith(b"%PDF")
    (tmp_path / "waveform.pdf").write_text("mine")
    with pytest.raises(InputError, match=r"waveform\.pdf: this exists"):
        ideal.save_figures(tmp_path)
    ideal.save_figures(tmp_path, "svg")
    assert "time in the burst (ms)" in (tmp_path / "waveform.svg").read_text()
