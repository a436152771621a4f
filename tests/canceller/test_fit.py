"""What `fit_canceller` finds, on channels whose truth is known and on a measured one."""

import numpy as np
import pytest
from canceller_helpers import band_noise, db, delayed, mean_power, noise
from hypothesis import given
from hypothesis import strategies as st
from scipy import io, signal

from anece_sdr import AneceWarning, InputError, fit_canceller
from anece_sdr._canceller.fit import fit_training
from anece_sdr._canceller.training import Training

NOISE = 1e-3


def fit_and_score(channel, source, samples=8000, **options):
    """The canceller, and its error on fresh samples in dB above the training noise."""
    rng = np.random.default_rng(1)
    tx = source(rng, samples)
    rx = channel(tx)
    canceller = fit_canceller(tx, rx + NOISE * noise(rng, *rx.shape), **options)
    fresh = source(rng, max(samples, 2000))
    head, tail = canceller.edge_samples
    error = (canceller.predict(fresh) - channel(fresh))[..., head : fresh.shape[-1] - tail]
    return canceller, db(mean_power(error) / NOISE**2)


def limited(rng, samples):
    return band_noise(rng, 1, samples, centre=0.1)[0]


def compressed(x):
    return x - 0.02 * x * abs(x) ** 2


@pytest.fixture(scope="module")
def measured(test_data):
    data = io.loadmat(test_data / "self-interference" / "fdTestbedData20MHz10dBm.mat")
    return data["txSamples"], data["analogResidual"], len(data["txSamples"]) * 9 // 10


def test_measured_recording_beats_the_published_44_8_db(measured):
    tx, rx, split = measured
    canceller = fit_canceller(tx[:split], rx[:split])
    residual = canceller.cancel(tx[split:], rx[split:])
    assert residual.shape == rx[split:].shape
    # The recording's noise allows 48.06 dB, so more would mean that rx leaks into the prediction.
    assert 46.3 < db(rx[split:].var() / mean_power(residual)) < 48.06
    assert db(rx[split:].var() / mean_power((rx - canceller.predict(tx))[split:])) > 46.3


def test_measured_recording_matches_the_published_linear_37_9_db(measured):
    tx, rx, split = measured
    residual = fit_canceller(tx[:split], rx[:split], model="linear").cancel(tx[split:], rx[split:])
    assert db(rx[split:].var() / mean_power(residual)) == pytest.approx(37.9, abs=0.25)


@given(st.floats(-6000, 6000))
def test_finds_any_delay(delay):
    canceller, error_db = fit_and_score(lambda x: 1j * delayed(x, delay) + 0.3, limited, 16000)
    assert canceller.delay_samples == pytest.approx(delay, abs=1e-3)
    assert error_db < -25


@pytest.mark.parametrize(
    ("channel", "model"),
    [
        (lambda x: x + 0.2j * np.roll(x, 3), "linear"),
        (lambda x: x + 0.05 * np.roll(x, 1).conj(), "widely-linear"),
        (lambda x: x.conj(), "widely-linear"),
        (lambda x: compressed(x) + 0.3 * np.roll(compressed(x), 2), "memory-polynomial"),
        (lambda x: x + 1e-4 * x * abs(x) ** 6, "memory-polynomial"),
        (lambda x: x + 0.01 * x * abs(np.roll(x, 1)) ** 2 + 0.01 * x**3, "memory-polynomial"),
    ],
)
def test_finds_the_model(channel, model):
    canceller, error_db = fit_and_score(lambda x: np.roll(channel(x), 7), noise)
    assert canceller.model == model
    assert canceller.delay_samples == pytest.approx(7, abs=0.3)
    assert error_db < -15


@pytest.mark.parametrize("model", ["linear", "widely-linear", "memory-polynomial"])
def test_keeps_to_the_model_asked_for(model):
    canceller, _ = fit_and_score(lambda x: compressed(x) + 0.05 * x.conj(), noise, model=model)
    assert canceller.model == model


def test_strong_distortion_in_a_long_record_gets_the_high_orders():
    _, error_db = fit_and_score(lambda x: compressed(x) + 1e-4 * x * abs(x) ** 6, noise, 50000)
    assert error_db < -20


LONG_FILTER = noise(np.random.default_rng(0), 60) * np.exp(-np.arange(60) / 10)
HARD_CASES = {
    "late echo": (lambda x: delayed(x, 0.4) + 0.01 * delayed(x, 100.3), limited),
    "early echo": (lambda x: delayed(x, 0.4) + 0.7 * delayed(x, -60.3), limited),
    "long filter": (lambda x: signal.lfilter(LONG_FILTER, 1, compressed(x)), limited),
    "narrow band": (lambda x: delayed(x, 300.3), lambda g, n: band_noise(g, 1, n, 0.1, 0.02)[0]),
    "tone": (lambda x: 2j * x, lambda g, n: np.exp(0.3j * np.arange(n))),
    "chirp": (
        lambda x: np.roll(x, 20),
        lambda g, n: np.exp(0.6j * np.pi * (np.arange(n) - n / 2) ** 2 / n),
    ),
    "cyclic buffer": (lambda x: np.roll(x, 30), lambda g, n: np.tile(noise(g, 500), n // 500)),
    "constant envelope": (lambda x: np.roll(x, 3), lambda g, n: 1j ** g.integers(4, size=n)),
    "real tx": (lambda x: 1j * np.roll(x, 3), lambda g, n: g.standard_normal(n)),
    "offset tx": (lambda x: np.roll(x, 3), lambda g, n: noise(g, n) + 100),
    "mostly silent": (lambda x: np.roll(x, 3), lambda g, n: noise(g, n) * (np.arange(n) < 999)),
    "twin antennas": (lambda x: x[:1] + x[1:], lambda g, n: np.tile(noise(g, n), (2, 1))),
    "three into two": (
        lambda x: np.array([np.roll(x[0], 10) + 0.01 * np.roll(x[1], 90), np.roll(x[2], 50)]),
        lambda g, n: noise(g, 3, n),
    ),
}


@pytest.mark.parametrize("case", HARD_CASES)
def test_hard_cases_are_cancelled_below_the_noise(case):
    assert fit_and_score(*HARD_CASES[case])[1] < -10


def test_the_shortest_record():
    assert fit_and_score(lambda x: np.roll(x, 2), noise, 64)[1] < -5


def test_a_record_without_noise_is_cancelled_to_rounding():
    tx = noise(np.random.default_rng(0), 4000)
    rx = signal.lfilter([0, 1, 0.3j], 1, compressed(tx)) + 1
    assert db(mean_power(fit_canceller(tx, rx).cancel(tx, rx))) < -110


def test_an_echo_far_below_the_noise_is_found_in_a_long_record():
    rng = np.random.default_rng(0)
    tx = noise(rng, 400_000)
    canceller = fit_canceller(tx, 0.012 * np.roll(tx, 40) + noise(rng, len(tx)))
    assert canceller.delay_samples == pytest.approx(40, abs=0.3)


def test_an_echo_out_of_reach_is_named():
    with pytest.warns(AneceWarning, match="delay of 1000 samples"):
        fit_and_score(lambda x: x + 0.1 * np.roll(x, 1000), noise)


def test_a_drifting_gain_is_fitted_as_it_stands_at_the_end():
    rng = np.random.default_rng(0)
    tx = noise(rng, 20000)
    rx = tx * np.linspace(0.98, 1, len(tx)) + NOISE * noise(rng, len(tx))
    canceller = fit_canceller(tx, rx)
    assert mean_power(canceller.predict(tx) - tx) < 0.01 * NOISE**2
    achieved_db = db(rx.var() / mean_power(canceller.cancel(tx, rx)))
    assert canceller.cancellation_db == pytest.approx(achieved_db, abs=0.05)


@pytest.mark.parametrize("band", [1.0, 0.6, 0.05])
@pytest.mark.parametrize("on_air", [1.0, 0.1])
def test_without_self_interference_only_dc_is_removed(band, on_air):
    """Also where a stranger shares tx's narrow band or its short time on air."""
    for seed in range(10):
        tx, rx = band_noise(np.random.default_rng(seed), 2, 8000, band=band)
        gate = np.arange(8000) < on_air * 8000
        canceller = fit_canceller(tx * gate, rx * gate + 2j)
        assert (canceller.model, canceller.terms) == ("dc", 1)
        np.testing.assert_allclose(canceller.cancel(tx, rx), rx - np.mean(rx * gate + 2j))


def test_noise_in_a_narrow_band_adds_no_terms():
    for seed in range(10):
        tx, stranger = band_noise(np.random.default_rng(seed), 2, 16000, band=0.05)
        assert fit_canceller(tx, 30 * np.roll(tx, 4) + stranger).terms == 3


def test_a_dead_receiver_beside_a_live_one():
    rng = np.random.default_rng(0)
    tx = noise(rng, 2000)
    rx = np.array([np.zeros(2000), tx + NOISE * noise(rng, 2000)])
    residual = fit_canceller(tx, rx).cancel(tx, rx)
    assert not residual[0].any()
    assert mean_power(residual[1]) == pytest.approx(NOISE**2, rel=0.1)


@given(st.integers(-12, 9), st.integers(-12, 9), st.sampled_from([np.complex64, np.complex128]))
def test_units_do_not_matter(tx_exponent, rx_exponent, dtype):
    rng = np.random.default_rng(0)
    tx = limited(rng, 3000)
    rx = compressed(tx) + 5 + NOISE * noise(rng, 3000)
    scaled = (tx * 10.0**tx_exponent).astype(dtype), (rx * 10.0**rx_exponent).astype(dtype)
    residual = fit_canceller(*scaled).cancel(*scaled)
    assert residual.dtype == dtype
    expected = fit_canceller(tx, rx).cancel(tx, rx)
    np.testing.assert_allclose(residual / 10.0**rx_exponent, expected, atol=0.02 * NOISE)


GOOD = noise(np.random.default_rng(0), 500)


@pytest.mark.parametrize(
    ("tx", "rx", "message"),
    [
        (GOOD, np.where(np.arange(500) == 17, np.nan, GOOD), "rx: sample 17 of antenna 0"),
        (np.append(GOOD[1:], np.inf), GOOD, "tx: sample 499"),
        ([], [], "0 samples"),
        (np.zeros((0, 500)), GOOD, "0 samples"),
        (GOOD[:63], GOOD[:63], "needs 64"),
        (np.zeros(500), GOOD, "antenna 0 is silent"),
        (np.array([GOOD, np.full(500, 0.1)]), GOOD, "antenna 1 is silent or constant"),
        (GOOD, GOOD[1:], "500 samples and rx has 499"),
        (np.array([GOOD, GOOD]).T, GOOD, "Transpose it"),
        (np.tile(GOOD, (17, 1)), GOOD, "limit is 16 antennas"),
        (GOOD.reshape(5, 10, 10), GOOD, r"shape \(5, 10, 10\)"),
        (GOOD, "capture.mat", "not numbers"),
        (None, GOOD, "not numbers"),
        ([GOOD, GOOD[1:]], GOOD, "rows differ"),
        (GOOD, GOOD * 1e200, "sample format"),
    ],
)
def test_bad_samples_are_named(tx, rx, message):
    with pytest.raises(InputError, match=message):
        fit_canceller(tx, rx)


def test_an_unknown_model_lists_the_choices():
    with pytest.raises(InputError, match="widely-linear"):
        fit_canceller(GOOD, GOOD, model="volterra")


@pytest.mark.parametrize("snr_db", [10, 38, 100])
def test_single_precision_costs_nothing_at_any_depth(snr_db):
    rng = np.random.default_rng(0)
    tx = limited(rng, 40_000).astype(np.complex64)
    clean = delayed(tx + 0.01 * tx.conj(), 7.3) + 0.1
    rx = (clean + 10 ** (-snr_db / 20) * noise(rng, len(tx))).astype(np.complex64)
    single, double = (
        fit_training(Training(tx, rx), "widely-linear", dtype).predict(tx)[100:-100]
        for dtype in (np.complex64, np.complex128)
    )
    assert mean_power(single - double) < 1e-3 * mean_power(double - clean[100:-100])
