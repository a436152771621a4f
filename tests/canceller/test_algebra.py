"""The structured algebra against a dense design matrix."""

import numpy as np
import pytest
from canceller_helpers import band_noise, delayed, leverage, noise
from hypothesis import given
from hypothesis import strategies as st

from anece_sdr import fit_canceller
from anece_sdr._canceller.branches import Branch, branch_signals
from anece_sdr._canceller.moments import Moments, known_rows
from anece_sdr._canceller.training import Training


def columns(tx, branches, lags):
    """(samples, branches, taps), with zeros outside tx."""
    pad = max(map(abs, lags))
    signals = branch_signals(np.pad(tx, [(0, 0), (pad + 1, pad + 1)]), branches)
    return np.stack([signals[:, pad - lag :][:, : tx.shape[1]].T for lag in lags], axis=2)


@given(st.integers(-40, 40), st.integers(2, 45), st.sampled_from([200, 777, 30011]))
def test_moments_equal_those_of_the_dense_matrix(first_lag, taps, samples):
    rng = np.random.default_rng(0)
    training = Training(noise(rng, 2, samples) + 0.3, noise(rng, 2, samples) + 1)
    branches = [Branch(0, "x"), Branch(1, "conj(x)"), Branch(1, "x|x[n-1]|^2")]
    lags = range(first_lag, first_lag + taps)
    moments = Moments(training, branches, lags)

    rows = known_rows(lags, samples)
    design = columns(training.sent(0, samples), branches, lags)[rows]
    design = (design - design.mean(axis=0)).reshape(len(rows), -1)
    heard = training.received(rows.start, rows.stop)
    weights = noise(rng, taps)
    expected = design.conj().T @ design[:, -taps:]
    close = {"atol": 1e-11 * samples}
    np.testing.assert_allclose(moments.block(0, 2), expected[:taps], **close)
    np.testing.assert_allclose(moments.times(2, weights).ravel(), expected @ weights, **close)
    np.testing.assert_allclose(moments.cross.reshape(2, -1), heard @ design.conj(), **close)
    np.testing.assert_allclose(moments.energy, len(rows) * heard.var(axis=1))


def test_prediction_and_leverage_equal_dense_least_squares_on_the_chosen_terms():
    rng = np.random.default_rng(0)
    tx = band_noise(rng, 2, 5000) + 0.1
    sent = tx - 0.02 * tx * abs(tx) ** 2
    rx = noise(rng, 2, 2) @ (delayed(sent, 2.3) + 0.2 * delayed(sent, 5.1))
    rx += 1 + 0.01 * noise(rng, 2, 5000)
    canceller = fit_canceller(tx, rx)
    response = canceller._response
    lags = range(response.first_lag, response.last_lag + 1)
    rows = known_rows(lags, 5000)
    fresh, probes = band_noise(rng, 2, 20000), noise(rng, 3, 20000) + 0.1

    def design(samples, receiver):
        taps = columns(samples / response.tx_scale[:, None], response.branches, lags)
        own = np.flatnonzero(response.term_rx == receiver)
        terms = [taps[:, response.term_branch[t]] @ response.term_taps[t] for t in own]
        return np.array([np.ones(samples.shape[1]), *terms]).T

    variance = np.zeros(3)
    for receiver, predicted in enumerate(canceller.predict(fresh)):
        weights = design(fresh, receiver), np.linalg.pinv(design(tx, receiver)[rows])
        expected = weights[0] @ (weights[1] @ rx[receiver, rows])
        np.testing.assert_allclose(predicted, expected, atol=1e-6)
        variance += np.sum(abs(probes.conj() @ weights[0] @ weights[1]) ** 2, axis=1) / 2
    assert leverage(canceller, fresh, probes) == pytest.approx(variance, rel=1e-5)


def test_the_leverage_of_dc_alone_is_that_of_a_mean():
    tx, rx = noise(np.random.default_rng(0), 2, 1000)
    assert leverage(fit_canceller(tx, rx), tx[:50], np.ones((1, 50))) == pytest.approx(50**2 / 1000)
