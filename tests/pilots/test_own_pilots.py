"""Pilots that were not designed here: scored, exported, sent and estimated, at any rank."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
from pilots_helpers import dense_eve, dense_mi, dense_mse, dense_objective, gaussian, random_network
from run_helpers import exported_samples, run, write_scenario
from scipy.io import savemat
from scipy.linalg import block_diag

from anece_sdr import (
    AneceWarning,
    InputError,
    Network,
    analyze,
    design_pilots,
    evaluate_pilots,
    load_pilots,
)
from anece_sdr._config import Scenario, load_scenario
from anece_sdr._planner.scenario_pilots import as_scenario, prepare_pilots
from anece_sdr._receiver import ChannelEstimator, Observation

pytestmark = pytest.mark.filterwarnings("ignore::anece_sdr.AneceWarning")
ANTENNAS = (2, 1, 3)


def random_pilots(rng, network, rank, length=9):
    pilots = gaussian(rng, network.total_antennas, rank) @ gaussian(rng, rank, length)
    for user, energy in enumerate(network.energy):
        pilots[network.rows(user)] *= np.sqrt(energy) / np.linalg.norm(pilots[network.rows(user)])
    return pilots


def case(rank, seed=0):
    rng = np.random.default_rng([rank, seed])
    network = random_network(rng, ANTENNAS)
    return rng, network, random_pilots(rng, network, rank)


def said(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        function(*arguments, **options)
    return " ".join(str(each.message) for each in heard)


@pytest.mark.parametrize("rank", range(1, 7))
def test_scores_are_those_of_the_dense_formulas(rank):
    _, network, pilots = case(rank)
    design, entries = evaluate_pilots(network, pilots), [n * (6 - n) for n in ANTENNAS]
    assert design.rank == rank and np.array_equal(design.pilots, pilots)
    np.testing.assert_allclose(design.mse * entries, dense_mse(network, pilots), rtol=1e-8)
    np.testing.assert_allclose(design.eve_mse, dense_eve(network, pilots), rtol=1e-8)
    np.testing.assert_allclose(design.mi[np.triu_indices(3, 1)], dense_mi(network, pilots), 1e-8)
    np.testing.assert_allclose(design.energy, network.energy)
    for criterion in ("mse", "mi", "fair-mse", "fair-mi", "ml"):
        short = criterion == "ml" and rank < 5
        expected = np.inf if short else dense_objective(network, pilots, criterion)
        assert evaluate_pilots(network, pilots, criterion).objective == pytest.approx(
            expected, 1e-8
        )
    assert (design.rank_margin == 0) == (rank < 5)


@pytest.mark.parametrize(("rank", "blind"), [(2, "012"), (3, "01"), (4, "1"), (5, ""), (6, "")])
def test_says_who_cannot_see_and_when_eve_can(rank, blind):
    _, network, pilots = case(rank)
    for text in (said(evaluate_pilots, network, pilots), repr(evaluate_pilots(network, pilots))):
        assert "".join(user for user in "012" if f'"user{user}" hears' in text) == blind
        assert ("Eve can see all" in text) == (rank == 6)


def test_says_when_one_user_is_left_out_of_eves_blind_spot():
    design = evaluate_pilots(Network([1, 1, 1], 1), [[1, 0], [0, 1], [0, 1]])
    assert 'Eve can see all her channels from "user0":' in design.notes[-1]


def test_a_design_scores_as_its_own_pilots_do_and_never_keeps_the_figures_of_others():
    rng, network, pilots = case(3)
    design = design_pilots(network)
    again = evaluate_pilots(network, design.pilots)
    assert (again.objective, again.rank_margin) == pytest.approx(
        (design.objective, design.rank_margin)
    )
    swapped = replace(design, pilots=pilots)
    assert (swapped.method, swapped.rank, swapped.iterations) == ("given", 3, 0)
    np.testing.assert_allclose(swapped.eve_mse, dense_eve(network, pilots))
    other = random_network(rng, ANTENNAS)
    moved = replace(design, network=other)
    np.testing.assert_allclose(moved.eve_mse, dense_eve(other, design.pilots))
    pilots[:] = 0
    assert swapped.pilots.any() and not swapped.pilots.flags.writeable
    assert "3.01 dB more" in said(evaluate_pilots, network, np.sqrt(2) * design.pilots)


@pytest.mark.parametrize(
    ("pilots", "words"),
    [
        (np.ones((5, 3)), r"shape \(5, 3\).*2 of ann, 1 of bo.*Transpose"),
        (np.ones(3), "shape"),
        (np.ones((3, 0)), "shape"),
        ([[1, 2], [1], [1]], "different lengths"),
        ("mine.npy", "matrix of numbers"),
        ([[1, 1], [1, np.nan], [1, 1]], '"ann" hold NaN.*antenna 1, column 1'),
        ([[1], [0], [0]], '"bo" is silent'),
        ([[1], [1], [1e200]], '"bo" reach'),
    ],
)
def test_bad_pilots_are_refused_by_name(pilots, words):
    network = Network([2, 1], 10, names=["ann", "bo"])
    with pytest.raises(InputError, match=words):
        evaluate_pilots(network, pilots)
    with pytest.raises(InputError, match=words):
        Scenario(network, pilots=pilots)


def test_orthogonal_pilots_are_ordinary_ones():
    network = Network([2, 1], [100, 10])
    with pytest.warns(AneceWarning, match="Eve can see all"):
        design = design_pilots(network, method="orthogonal")
    gram = design.pilots @ design.pilots.conj().T
    np.testing.assert_allclose(gram, np.diag([50, 50, 10]), atol=1e-12)
    np.testing.assert_allclose(design.eve_mse, [1 / 51, 1 / 11])
    assert (design.method, design.rank) == ("orthogonal", 3)
    for demand in ({"rank": 2}, {"eve_floor": 0.2}):
        with pytest.raises(InputError, match=f"Leave {next(iter(demand))} out"):
            design_pilots(network, method="orthogonal", **demand)


def test_orthogonal_pilots_are_exposed_on_free_running_radios(tmp_path, request):
    scenario = write_scenario(tmp_path, design={"method": "orthogonal"})
    bench = request.config.rootpath / "hw_configs/free-running.toml"
    summary = run(tmp_path, scenario, bench, bursts=6).summary
    assert summary["audit"]["verdict"] == "exposed"
    for user in summary["users"]:
        assert user["mse"] < 0.002 and user["eve_mse"] < 0.01
        assert user["eve_mse_source"] == "attacker"


@pytest.mark.parametrize(("rank", "digits"), [(1, 16), (3, 16), (3, 3), (6, 16)])
def test_the_estimator_is_the_dense_mmse_and_its_variance_is_true(rank, digits):
    rng, network, pilots = case(rank)
    sent = prepare_pilots(Scenario(network, pilots=pilots.round(digits), burst_samples=64))
    others, user = network.other_rows(0), 0
    signals, roots = sent.amplitudes[others], network.root
    # The links' true gains are not the stated ones, where the bursts can show that.
    gain = network.path_gain[0, 1:] * ([1, 1] if rank == 1 else [2, 0.5])
    spread = np.sqrt(np.repeat(gain, ANTENNAS[1:]))
    estimator, errors, claimed = ChannelEstimator(sent, user), [], []
    for _ in range(500):
        channel = roots[:2, :2] @ (gaussian(rng, 2, 4) * spread) @ roots[2:, 2:].T
        heard = channel @ signals + gaussian(rng, 2, signals.shape[1])
        found = estimator.estimate(
            Observation(heard @ signals.conj().T, signals @ signals.conj().T, 1.0)
        )
        errors.append(np.abs(found.channel - channel) ** 2)
        claimed.append(found.variance)
    np.testing.assert_allclose(found.path_gain, gain, rtol=0.15)
    np.testing.assert_allclose(np.mean(errors[20:], 0), np.mean(claimed[20:], 0), rtol=0.2)

    senders = block_diag(
        *(g * r for g, r in zip(found.path_gain, network.correlation[1:], strict=True))
    )
    prior, observe = np.kron(senders, network.correlation[0]), np.kron(signals.T, np.eye(2))
    weights = prior @ observe.conj().T
    weights = weights @ np.linalg.inv(observe @ weights + np.eye(len(observe)))
    np.testing.assert_allclose(found.channel.ravel("F"), weights @ heard.ravel("F"), rtol=1e-7)
    posterior = np.diag(prior - weights @ observe @ prior).real
    np.testing.assert_allclose(found.variance.ravel("F"), posterior, rtol=1e-7)
    if digits == 16:
        assert np.isnan(found.ml_channel).all() == np.isinf(found.ml_variance).all() == (rank < 4)


def test_only_the_antennas_that_can_be_told_apart_get_an_ml_estimate():
    pilots = 10 * np.array([[1, 1], [1, 1j], [2, 2j], [1, 0]])
    sent = prepare_pilots(Scenario(Network([1, 2, 1], 1e3), pilots=pilots))
    signals, channel = sent.amplitudes[1:], np.array([[1, 2j, 3 - 1j]])
    gram = signals @ signals.conj().T
    found = ChannelEstimator(sent, 0).estimate(Observation(channel @ gram, gram, 1.0))
    np.testing.assert_allclose(found.ml_channel, [[np.nan, np.nan, 3 - 1j]])
    mixtures = ChannelEstimator(sent, 0).independent(sent.samples[1:])
    assert len(mixtures) == np.linalg.matrix_rank(mixtures) == 2
    # The second column gives the mixture, and the first that plus the third antenna.
    np.testing.assert_allclose(found.ml_variance, [[np.inf, np.inf, 2 / 100]])


@pytest.mark.parametrize("rank", [2, 5, 6])
def test_a_run_agrees_with_the_scores(tmp_path, rank):
    _, network, pilots = case(rank)
    design = evaluate_pilots(network, pilots)
    result = run(tmp_path, Scenario(design, burst_samples=512), bursts=120)
    for user, row in enumerate(result.summary["users"]):
        assert row["predicted_mse"] == pytest.approx(design.mse[user], 1e-8)
        assert row["ideal_eve_mse"] == pytest.approx(design.eve_mse[user], 1e-8)
        assert abs(row["mse"] - design.mse[user]) < 4 * row["mse_standard_error"]
        assert abs(row["eve_mse"] - design.eve_mse[user]) < 4 * row["eve_mse_standard_error"]
        assert np.isnan(row["ml_mse"]) == np.isinf(row["predicted_ml_mse"]) == (rank == 2)
    assert ("cannot see all" in repr(result.estimates["user0"])) == (rank == 2)


@pytest.mark.parametrize("suffix", ["npy", "npz", "mat", "csv"])
def test_a_file_of_pilots_is_exported_at_the_scenarios_energy(tmp_path, anece, suffix):
    pilots = random_pilots(np.random.default_rng(1), Network(ANTENNAS, 1.0), 2)
    save = {
        "npy": np.save,
        "npz": lambda path, matrix: np.savez(path, P=matrix, other=np.eye(2)),
        "mat": lambda path, matrix: savemat(path, {"mine": matrix}),
        "csv": lambda path, matrix: np.savetxt(path, matrix, delimiter=","),
    }
    save[suffix](tmp_path / f"mine.{suffix}", pilots)
    scenario = write_scenario(tmp_path, ANTENNAS, design={"pilots": f"mine.{suffix}"})
    done = anece("design", scenario, "-o", tmp_path / "out", "--json")
    assert done.code == 0 and "cannot see all" in done.json["pilots"]["notes"][0]
    samples = exported_samples(tmp_path / "out", ANTENNAS)
    expected = 1e3 * pilots @ pilots.conj().T
    np.testing.assert_allclose(samples @ samples.conj().T, expected, atol=1e-3)
    assert load_pilots(tmp_path / "out").amplitudes.shape == (6, 2)


def test_without_energy_db_a_file_is_sent_as_it_is(tmp_path):
    np.save(tmp_path / "mine.npy", [[10.0], [1.0]])
    path = write_scenario(tmp_path, design={"pilots": "mine.npy"})
    assert "by up to 20.0 dB" in said(load_scenario, path)
    path.write_text(path.read_text().replace("energy_db = 30.0\n", ""))
    np.testing.assert_allclose(np.abs(prepare_pilots(load_scenario(path)).amplitudes), [[10], [1]])
    np.save(tmp_path / "mine.npy", [[10.0], [0.0]])
    with pytest.raises(InputError, match=r'scenario.toml.*mine.npy: user "bob" is silent'):
        load_scenario(path)
    path.write_text(path.read_text().replace('pilots = "mine.npy"', ""))
    with pytest.raises(InputError, match="'alice': energy_db is missing"):
        load_scenario(path)


@pytest.mark.parametrize("rank", [1, 2, 6, "orthogonal"])
def test_offline_analysis_gives_true_variances_at_any_rank(tmp_path, rank):
    rng, network = np.random.default_rng(1), Network(ANTENNAS, 1e4)
    choice = (
        {"method": rank} if rank == "orthogonal" else {"pilots": random_pilots(rng, network, rank)}
    )
    sent = prepare_pilots(Scenario(network, **choice))
    channels = gaussian(rng, 40, 2, 4)
    bursts = np.pad(channels @ sent.samples[2:], ((0, 0), (0, 0), (5000, 5000)))
    samples = np.hstack(list(bursts)) + sent.scale * gaussian(rng, 2, 40 * bursts.shape[2])
    samples.T.astype(np.complex64).tofile(tmp_path / "heard.cf32")
    reading = {"datatype": "cf32_le", "sample_rate_hz": 1e6, "channels": 2}
    found = analyze(tmp_path / "heard.cf32", sent, "user0", **reading)
    assert found.good.sum() == 40
    # A start that is a few samples off turns all of a burst's channels alike.
    late = found.start_sample - 5000 - bursts.shape[2] * np.arange(40)
    turned = channels * np.exp(2j * np.pi * sent.basis.centre_frequency * late)[:, None, None]
    ratio = np.mean(np.abs(found.channel - turned) ** 2) / found.variance.mean()
    assert 0.7 < ratio < 1.4
    assert np.isnan(found.ml_channel).all() == (rank in (1, 2))


def test_a_scenario_in_code_is_checked_as_a_file_is(tmp_path):
    network = Network([1, 2], 100)
    scenario = Scenario(network, criterion="mi", carrier_hz=np.float64(915e6), eve_antennas=4)
    assert (scenario.design.criterion, scenario.waveform.carrier_hz) == ("mi", 915e6)
    assert replace(scenario, source="other").design == scenario.design
    assert as_scenario(scenario) is scenario and as_scenario(network).network is network
    assert as_scenario(write_scenario(tmp_path)).network.names == ("alice", "bob")
    design = design_pilots(network, "ml", method="uniform")
    sent = prepare_pilots(as_scenario(design))
    assert (sent.design["method"], sent.design["criterion"]) == ("uniform", "ml")
    for settings, words in [
        ({"carier_hz": 1e9}, "Did you mean 'carrier_hz'"),
        ({"sample_rate_hz": "fast"}, "must be a number"),
        ({"eve_antennas": 0}, "out of range"),
        ({"rank": 3}, "rank = 3"),
        ({"design": "mi"}, "by name"),
        ({"method": "given"}, "needs pilots"),
        ({"method": "dft", "pilots": design.pilots}, "both set"),
    ]:
        with pytest.raises(InputError, match=words):
            Scenario(network, **settings)
    with pytest.raises(InputError, match="cannot be a file name"):
        as_scenario(Network([1, 1], 1, names=["../a", "b"]))
    with pytest.raises(InputError, match="scenario is a dict"):
        as_scenario({})


def test_results_print_briefly_and_give_plain_records(tmp_path):
    network = Network([1] * 12, 100, names=["<b>", *"abcdefghijk"])
    result = run(tmp_path, write_scenario(tmp_path, (2, 1)), bursts=30)
    estimates = result.estimates["alice"]
    shown = [network, design_pilots(network), estimates, load_pilots(result.folder)]
    for each, rows in zip(shown, (12, 12, 60, 2), strict=True):
        assert len(repr(each).splitlines()) <= 12 and len(repr(each)) < 900
        assert "<table>" in each._repr_html_() and "<b>" not in each._repr_html_()
        records = each.records()
        assert len(records) == rows and json.loads(json.dumps(records)) == records
        assert {type(value) for row in records for value in row.values()} <= {str, int, float}
    row = estimates.records()[7]
    assert (row["burst"], row["antenna"], row["sender"]) == (3, 1, "bob-0")
    assert complex(row["real"], row["imag"]) == estimates.channel[3, 1, 0]


def test_accents_may_be_typed_after_their_letters(tmp_path, anece):
    path = write_scenario(tmp_path)
    link = '\n[[links]]\nusers = ["Jose\u0301", "सीता"]\ngain_db = -3\n'
    text = path.read_text().replace("alice", "Jose\u0301").replace("bob", "सीता") + link
    path.write_text(text, encoding="utf-8")
    assert anece("design", path, "-o", tmp_path / "out").code == 0
    pilots = load_pilots(tmp_path / "out")
    assert pilots.network.names == ("Jos\u00e9", "सीता")
    assert pilots.user_index("Jose\u0301") == pilots.user_index("Jos\u00e9") == 0
    path.write_text(text.replace("सीता", "JOS\u00c9"), encoding="utf-8")
    assert "duplicate name" in anece("design", path, "-o", tmp_path / "other").err
