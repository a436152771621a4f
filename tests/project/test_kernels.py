"""The compiled loops and their numpy twins, against dense formulas."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import stats

from anece_sdr import fit_canceller
from anece_sdr._canceller.branches import FORMULAS, Branch
from anece_sdr._kernels import (
    SPAN,
    Decimator,
    add_turned,
    cross_sums,
    digitise,
    drawn_noise,
    fir_matrix,
    glide,
    hann_power,
    is_compiled,
    picked_hashes,
    rotation,
    slide,
    white_noise,
)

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
@pytest.mark.parametrize("width", [2, 16])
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


@ONE_FIXTURE
@given(st.integers(-70, 70), st.integers(1, 70))
def test_hann_power_is_that_of_windowed_frames(first, bins):
    rng = np.random.default_rng(0)
    frames, gains = noise(rng, 3, 5, 32), rng.random(bins, np.float32)
    spectra = np.fft.fft(frames).astype(np.complex64)
    windowed = np.fft.fft(frames * 4 * np.sin(np.pi * np.arange(32) / 32) ** 2)
    expected = np.sum(np.abs(windowed[..., (first + np.arange(bins)) % 32]) ** 2, axis=0) * gains
    assert hann_power(spectra, first, gains) == pytest.approx(expected, rel=1e-4)


@ONE_FIXTURE
@given(
    st.sampled_from([1, 2, 7, 43, 1500]),
    st.sampled_from([1, 4, 8]),
    st.integers(0, 11),
    st.sampled_from([np.int16, np.float32, np.int8]),
    st.floats(0, 1),
)
def test_a_decimator_keeps_every_nth_correlation(factor, phases, more, dtype, used):
    rng = np.random.default_rng(more)
    taps = noise(rng, factor * phases) * (np.arange(factor * phases) < used * factor * phases)
    values = rng.integers(-128, 128, (2, 2 * (len(taps) + more * factor + factor // 2))).astype(
        dtype
    )
    rows = values.astype(float).view(complex)
    expected = [[row[m * factor :][: len(taps)] @ taps for m in range(more + 1)] for row in rows]
    found = Decimator(taps, factor)(values)
    slack = 0.1 if dtype == np.int16 else 1e-3
    assert found == pytest.approx(np.array(expected), abs=slack * len(taps) ** 0.5)


@pytest.mark.parametrize("factor", [4, 43, 100, 600])
@pytest.mark.parametrize("level", [-32768, 32767])
def test_a_decimator_does_not_overflow_at_full_scale(factor, level):
    found = Decimator(np.full(4 * factor, 1 - 1j), factor)(
        np.full((1, 20 * factor), level, np.int16)
    )
    assert found == pytest.approx(np.full((1, 7), 8 * factor * level), rel=3e-4)


def test_rounded_taps_still_reject_a_strong_tone():
    boxcar = np.full(43, 1 / 43)
    taps = np.r_[np.convolve(np.convolve(boxcar, boxcar), boxcar), np.zeros(45)]
    tone = 32767 * np.exp(2j * np.pi * (0.06 + 5 / 43) * np.arange(43_000))
    tuned = taps * np.exp(-2j * np.pi * 0.06 * np.arange(len(taps)))
    found = Decimator(tuned, 43)(np.rint(tone[None].view(float)).astype(np.int16))
    assert np.abs(found).max() < 32767 * 10 ** (-85 / 20)


def test_slide_distorts_each_pair_first():
    rng = np.random.default_rng(2)
    samples, out = noise(rng, 5003), np.empty((625, 8), np.complex64)
    matrix, distortion = fir_matrix(np.ones(1), 8), (0.5, (1, -2, 0.3, 0.1))
    slide(samples.view(np.float32), 16, matrix, out.view(np.float32), distortion=distortion)
    x = samples[:5000] / 2
    expected = x - 2 * x * abs(x) ** 2 + 0.3 * x * abs(x) ** 4 + 0.1 * x * abs(x) ** 6
    assert out.ravel() == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("kind", FORMULAS)
def test_a_canceller_predicts_the_same_in_single_precision(monkeypatch, kind):
    rng = np.random.default_rng(1)
    monkeypatch.setattr("anece_sdr._canceller.response._DIRECT_CHUNK_SAMPLES", 1 << 14)
    tx = 3 * noise(rng, 2, 70_003)
    fitted = fit_canceller(tx[:, :4000], np.roll(tx[:, :4000], 9, axis=1) + 0.5j)._response
    response = replace(fitted, branches=(Branch(0, kind), *fitted.branches[1:]))
    single, double = (response.predict(tx, 5, 70_003, each) for each in (np.complex64, complex))
    assert np.abs(single - double).max() < 1e-5 * np.abs(double).max()


@pytest.mark.parametrize(("length", "one_in"), [(5, 2), (3000, 2), (3000, 32)])
def test_picked_hashes_are_those_of_whole_numbers(length, one_in):
    rng = np.random.default_rng(length)
    words, mix = (rng.integers(2**64, size=size, dtype=np.uint64) for size in (length, 4))
    plain, factors = words.tolist(), mix.tolist()
    swapped = [int.from_bytes(word.to_bytes(8, "big"), "little") for word in plain]
    expected = [
        (k, sum(a * b for a, b in zip(swapped[k:], factors, strict=False)) % 2**64)
        for k in range(length - 4)
        if (plain[k] - plain[k + 1]) * factors[0] % 2**64 * one_in // 2**64 == one_in - 1
    ]
    places, keys = picked_hashes(words, mix, one_in)
    assert list(zip(places.tolist(), keys.tolist(), strict=True)) == expected


@pytest.mark.parametrize(("rows", "count"), [(1, 1), (1, 70_001), (4, 513), (7, 256)])
def test_noise_is_box_and_mullers_from_splitmix(rows, count):
    def draw(number):
        z = (1234567 + number * 0x9E3779B97F4A7C15) % 2**64
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        return z ^ z >> 31

    assert draw(1) == 6457827717110365317  # the published first value for this seed
    draws = np.array([draw(n - 3 * rows) for n in range(rows * count)], np.uint64)
    low, high = draws.view("<i4").reshape(count, rows, 2).T
    heard = white_noise(1234567, -3, rows, count, 3.0)
    power = -3 * np.log(np.abs(high + 0.5) / 2**31)
    np.testing.assert_allclose(np.abs(heard) ** 2, power, rtol=3e-6, atol=1e-6)
    np.testing.assert_allclose(np.angle(heard * np.exp(-2j * np.pi * low / 2**32)), 0, atol=1e-6)


def test_drawn_noise_is_circular_gaussian_and_follows_the_generator():
    heard = drawn_noise(np.random.default_rng(1), 2, 50_001, 3.0)
    assert stats.kstest(np.abs(heard.ravel()) ** 2, "expon", (0, 3)).pvalue > 0.01
    assert stats.kstest(np.angle(heard.ravel()), "uniform", (-np.pi, 2 * np.pi)).pvalue > 0.01
    np.testing.assert_allclose(heard @ heard.conj().T / 50_001, 3 * np.eye(2), atol=0.05)
    np.testing.assert_array_equal(heard, drawn_noise(np.random.default_rng(1), 2, 50_001, 3.0))


def test_cross_sums_are_those_of_every_pair():
    spectra = noise(np.random.default_rng(0), 3, 5, 37)
    exact = np.einsum("kbn,mbn->kmn", spectra.conj(), spectra)
    np.testing.assert_allclose(cross_sums(spectra), exact, atol=1e-5)


def test_rotation_is_the_exponential_even_after_many_cycles():
    cycles = np.add.outer([0, -3, 1e7], np.linspace(-1, 1, 4001)).T
    np.testing.assert_allclose(rotation(cycles), np.exp(2j * np.pi * (cycles % 1)), atol=5e-7)


@pytest.mark.parametrize("size", [1, 8, 37])
def test_glide_filters_each_block_with_moving_taps(size):
    rng, starts = np.random.default_rng(size), np.array([5, 0, 60 - size - SPAN + 1])
    phases, taps = noise(rng, 2, 2, 60), rng.standard_normal((3, 2, 2, SPAN))
    exact = [
        np.sum((line[0] + n * line[1]) * phases[..., start + n : start + n + SPAN], axis=(1, 2))
        for start, line in zip(starts, taps, strict=True)
        for n in range(size)
    ]
    np.testing.assert_allclose(glide(phases, starts, taps, size).T, exact, atol=2e-5 * size)
    for shift in (-1, 1):
        with pytest.raises(ValueError, match="do not fit"):
            glide(phases, starts + shift, taps, size)


@pytest.mark.parametrize("columns", [0, 3])
@pytest.mark.parametrize("count", [1, 517])
@pytest.mark.parametrize("wanders", [False, True])
def test_add_turned_adds_a_modulated_mixture_and_nothing_beside_it(columns, count, wanders):
    rng = np.random.default_rng(count)
    out, matrix = noise(rng, 2, count + 6), noise(rng, 2, columns + 1)
    copies, cycles = noise(rng, columns, count), (0.3, -0.41, 2e-5)
    wander, exact = noise(rng, count) if wanders else None, out.astype(complex)
    turn = np.exp(2j * np.pi * np.polyval(cycles[::-1], np.arange(count))) * (
        wander if wanders else 1
    )
    exact[:, 3:-3] += matrix @ np.vstack([copies, np.ones(count)]) * turn
    add_turned(out[:, 3:-3], matrix, copies, cycles, wander)
    np.testing.assert_allclose(out, exact, atol=1e-4)
    with pytest.raises(ValueError, match="do not fit"):
        add_turned(out[:, 3:-3], matrix[:1], copies, cycles, wander)
    if columns or wanders:
        with pytest.raises(ValueError, match="do not fit"):
            add_turned(out, matrix, copies, cycles, wander)


@pytest.mark.parametrize("bits", [None, 4, 16])
def test_digitise_distorts_clips_and_rounds(bits):
    samples = noise(np.random.default_rng(2), 2, 777)
    image, dc = np.array([0.1j, -0.05]), np.array([0.02, 0.3 - 0.1j])
    analogue = 0.5 * (samples + image[:, None] * samples.conj()) + dc[:, None]
    parts, step = digitise(samples, bits, 0.5, image, dc).view(np.float32), 2 / 2 ** (bits or 99)
    exact = np.clip(analogue.view(float), -1, 1 - step)
    np.testing.assert_allclose(parts, exact, rtol=0, atol=step / 2 + 3e-7)
    assert not (parts % step).any()
    assert not np.signbit(parts[parts == 0]).any()
