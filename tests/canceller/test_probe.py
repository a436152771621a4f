"""Training on a secret noise probe, and cancelling a burst of tones at the centre of its band."""

import numpy as np
import pytest
from canceller_helpers import BAND, Radio, burst, leverage, mean_power, probe

from anece_sdr import fit_canceller

OTHERS = 0.63  # other users' probes, 2 dB below the noise
NOISE_IN_BAND = 1 + OTHERS / BAND


def trials(count, samples, antennas=1, centre=0.15, **options):
    """Mean error and mean leverage on the burst's tones, in units of one free coefficient."""
    rng = np.random.default_rng(5)
    tones = burst(antennas, centre)
    probes = tones / np.linalg.norm(tones, axis=1, keepdims=True)
    errors, leverages = [], []
    for _ in range(count):
        radio = Radio.draw(rng, antennas, antennas, **options)
        tx = probe(rng, antennas, samples, centre)
        canceller = fit_canceller(tx, radio.records(rng, tx, OTHERS, centre))
        unit = np.sum(abs(tones) ** 2) / np.sum(abs(tx) ** 2)
        error = (canceller.predict(tones) - radio.hears(tones)) @ probes.conj().T
        errors.append(mean_power(error) / NOISE_IN_BAND / unit)
        leverages.append(leverage(canceller, tones, probes).mean() / unit)
    return np.mean(errors), np.mean(leverages)


# The short probes are as much stronger as they are shorter, so that the same terms stand out.
@pytest.mark.parametrize(
    ("count", "samples", "options"),
    [
        (30, 1 << 18, {}),
        (60, 1 << 15, {"level_db": 34, "image": 0.02, "centre": -0.15}),
        (20, 1 << 15, {"level_db": 34, "image": 0.02, "antennas": 2}),
    ],
)
def test_a_flat_channel_costs_one_and_a_half_coefficients(count, samples, options):
    """One for the gain, and a half for x(|x|² - 2), of power 2 in the probe and 1 in a tone."""
    error, predicted = trials(count, samples, **options)
    assert predicted == pytest.approx(1.5, abs=0.25)
    assert error == pytest.approx(predicted, rel=0.4)


def test_a_probe_centred_on_dc_also_pays_for_dc_and_the_image():
    error, predicted = trials(60, 1 << 15, centre=0.0, level_db=34, image=0.02)
    assert predicted < 4
    assert error == pytest.approx(predicted, rel=0.4)


@pytest.mark.parametrize("echoes", [[(0.8, 0.3), (2.1, 0.15), (3.7, 0.1)], [(3, 0.085), (6, 0.05)]])
def test_multipath_gets_the_terms_that_it_needs(echoes):
    # With only the taps that stand out, the error is 1.4 times the stated.
    error, predicted = trials(100, 1 << 13, level_db=12, echoes=echoes, cubic_dbc=-200)
    assert 3 < predicted < 10
    assert error == pytest.approx(predicted, rel=0.2)


def test_close_echoes_that_barely_show_still_count_in_the_error():
    # If the bend of the response is left out until it stands out, the error is 5 times the stated.
    error, predicted = trials(60, 1 << 14, level_db=13, echoes=[(0.08, 0.55), (0.16, 0.3)])
    assert error < 2.2 * predicted


def test_eight_antennas():
    error, predicted = trials(1, 1 << 16, antennas=8, level_db=40)
    assert predicted < 3
    assert error == pytest.approx(predicted, rel=0.5)


@pytest.mark.parametrize("amplitude", [0.5, 1.0, 1.5])
def test_a_tones_distortion_is_predicted_from_a_gaussian_probe(amplitude):
    rng = np.random.default_rng(0)
    radio = Radio.draw(rng, level_db=50)
    tx = probe(rng, 1, 1 << 16)
    rx = radio.records(rng, tx)
    tone = amplitude * burst(1)
    linear, full = (
        mean_power(fit_canceller(tx, rx, model=model).predict(tone) - radio.hears(tone))
        for model in ("linear", "auto")
    )
    assert full < 0.01 * linear
