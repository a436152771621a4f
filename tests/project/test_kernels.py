"""The compiled loops and their numpy twins, against dense formulas."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from anece_sdr import fit_canceller
from anece_sdr._kernels import fir_matrix, hann_power, is_compiled, slide

ONE_FIXTURE = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


@pytest.fixture(params=["compiled", "numpy"], autouse=True)
def loops(request, monkeypatch):
    if request.param == "numpy":
        monkeypatch.setattr("anece_sdr._kernels.loops._library", lambda: None)
    elif not is_compiled():
        pytest.skip("missing dependency: a C compiler, when anece-sdr was installed")


def noise(rng, *shape):
    return (rng.standard_normal((*shape, 2)) @ [1, 1j]).astype(np.complex64)


@ONE_FIXTURE
@given(
    st.sampled_from([1, 16, 86, 700, 5000]),
    st.integers(1, 3),
    st.integers(0, 60),
    st.sampled_from([np.int16, np.float32]),
    st.booleans(),
)
@pytest.mark.parametrize("width", [2, 8, 16])
def test_slide_is_a_product_with_each_window(width, hop, hops, rows, dtype, add):
    rng, depth = np.random.default_rng(rows), hop * hops
    values = rng.integers(-32768, 32768, max(rows - 1, 0) * hop + depth).astype(dtype)
    matrix = rng.standard_normal((depth, width), np.float32) / 32768
    padded = np.ones((rows + 1, width), np.float32)
    slide(values, hop, matrix, padded[:-1], add)
    expected = [values[m * hop :][:depth] @ matrix.astype(float) + add for m in range(rows)]
    assert padded == pytest.approx(np.array([*expected, np.ones(width)]), abs=1e-5 * depth**0.5 * 5)


def test_slide_reads_nothing_beyond_its_values():
    matrix, out = np.ones((32, 8), np.float32), np.empty((3, 8), np.float32)
    with pytest.raises(ValueError, match="do not fit"):
        slide(np.ones(63, np.float32), 16, matrix, out)


@pytest.mark.parametrize(("length", "hop", "factor"), [(1, 8, 1), (41, 8, 1), (17, 16, 2)])
def test_a_fir_matrix_filters(length, hop, factor):
    rng = np.random.default_rng(length)
    taps, samples = noise(rng, length), noise(rng, 30 * hop)
    out = np.empty((20, hop // factor), np.complex64)
    slide(samples.view(np.float32), 2 * hop, fir_matrix(taps, hop, factor), out.view(np.float32))
    expected = np.convolve(samples, taps[::-1], "valid")[::factor]
    assert out.ravel() == pytest.approx(expected[: out.size], abs=1e-4)


def test_hann_power_is_that_of_windowed_frames():
    rng = np.random.default_rng(0)
    frames, gains = noise(rng, 3, 5, 64), rng.random(21, np.float32)
    spectra = np.fft.fft(frames).astype(np.complex64)
    windowed = np.fft.fft(frames * 4 * np.sin(np.pi * np.arange(64) / 64) ** 2)
    expected = np.sum(np.abs(windowed[..., np.arange(-9, 12)]) ** 2, axis=0) * gains
    power = hann_power(spectra, [slice(54, 64), slice(0, 13)], gains)
    assert power == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("antennas", [1, 2])
def test_a_canceller_predicts_the_same_in_single_precision(antennas):
    rng = np.random.default_rng(1)
    tx = noise(rng, antennas, 40_003)
    echo = np.roll(tx - 0.02 * tx * abs(tx) ** 2, 9, axis=1) + 0.3 * np.roll(tx, 11, axis=1)
    canceller = fit_canceller(tx, echo + 0.5j + 1e-3 * noise(rng, *tx.shape))
    assert np.abs(canceller.predict(tx) - canceller.predict(tx.astype(complex))).max() < 1e-4
