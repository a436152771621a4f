"""`mi_bits` on radios that share no carrier phase."""

import numpy as np
import pytest
from key_helpers import gaussian, independent, mode_bits, observe, without_phase
from run_helpers import FREE_RUNNING, run, write_hardware, write_scenario
from scipy.special import i0e

from anece_sdr._analysis import agreement


def monte_carlo_bits(noises):
    """The mean of log p(y | x) / p(y), with p(y | x) averaged over a uniform phase."""
    random, rho = np.random.default_rng(0), 1 / (1 + np.asarray(noises))
    x = gaussian(random, 100_000, len(rho))
    left = 1 - rho**2
    y = rho * x + np.sqrt(left) * gaussian(random, *x.shape)
    kappa = 2 * np.abs(np.sum(rho / left * x * y.conj(), axis=1))
    exponent = np.abs(y) ** 2 - (np.abs(y) ** 2 + np.abs(rho * x) ** 2) / left - np.log(left)
    return np.mean(exponent.sum(axis=1) + kappa + np.log(i0e(kappa))) / np.log(2)


@pytest.mark.parametrize("entries", [1, 4])
@pytest.mark.parametrize("noise", [1, 0.1, 1e-3, 1e-7])
def test_the_prediction_matches_monte_carlo(noise, entries):
    predicted = agreement.without_phase_bits(entries * mode_bits(1, noise), entries)
    assert predicted == pytest.approx(monte_carlo_bits([noise] * entries), abs=0.04)


def test_unequal_modes_are_within_a_bit():
    noises = [1e-3, 1e-2, 1e-2, 1e-1]
    predicted = agreement.without_phase_bits(sum(mode_bits(1, each) for each in noises), 4)
    assert predicted == pytest.approx(monte_carlo_bits(noises), abs=1)


@pytest.mark.parametrize("entries", [1, 4])
@pytest.mark.parametrize(("noise", "slack"), [(100, 0.02), (1, 0.03), (0.1, 0.06), (1e-3, 0.15)])
def test_the_measurement_matches_monte_carlo(noise, slack, entries):
    random = np.random.default_rng(1)
    first, second, _ = without_phase(random, independent(random, noise, 30_000, entries))
    aligned = *agreement.align(first, second, True), True
    usable, shared = agreement.usable_bits(*aligned), agreement.mutual_information_bits(*aligned)
    assert usable == pytest.approx(monte_carlo_bits([noise] * entries), abs=slack)
    assert shared == pytest.approx(entries * mode_bits(1, noise), abs=2 * slack)


@pytest.mark.parametrize("turned", [False, True])
def test_a_steady_line_of_sight_shares_next_to_nothing(turned):
    random = np.random.default_rng(2)
    ends = (*observe(random, np.ones((500, 1), complex), 1e-3), 0)
    first, second, _ = without_phase(random, ends) if turned else ends
    assert agreement.usable_bits(*agreement.align(first, second, turned), turned) < 0.2


def test_a_free_running_run_reports_both_figures(tmp_path):
    hardware = write_hardware(tmp_path, procedure={"probe_samples": 32768}, **FREE_RUNNING)
    (pair,) = run(tmp_path, write_scenario(tmp_path), hardware).summary["pairs"]
    assert pair["shared_phase"] is False
    assert pair["predicted_mi_bits"] == pytest.approx(3.8, abs=0.02)
    assert pair["predicted_shared_phase_mi_bits"] == pytest.approx(8.97, abs=0.01)
