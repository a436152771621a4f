"""Each fast way to a waveform or a measurement, against the plain one."""

import numpy as np
import pytest

from anece_sdr._audit.heard_probe import covariance
from anece_sdr._receiver.beacons import measure_beacon
from anece_sdr._waveform import ProbeShape, beacon
from anece_sdr._waveform.long_fft import long_fft, long_ifft
from anece_sdr._waveform.placement import tone


def noise(rng, rows, count):
    return rng.standard_normal((rows, 2 * count)).view(complex) / np.sqrt(2)


@pytest.mark.parametrize(("count", "size"), [(100, 128), (4099, 4099), (9000, 9240), (6000, 6000)])
def test_long_ffts_are_numpys(count, size):
    samples = noise(np.random.default_rng(0), 2, count).astype(np.complex64)
    kept, spectrum = samples.copy(), long_fft(samples, size)
    np.testing.assert_array_equal(samples, kept)
    np.testing.assert_allclose(spectrum, np.fft.fft(kept, size), atol=3e-6 * size**0.5)
    np.testing.assert_allclose(long_ifft(spectrum)[:, :count] / size, kept, atol=3e-6)


@pytest.mark.parametrize("count", [1, 16, 100_003])
def test_a_tone_is_the_exponential(count):
    exact = np.exp(2j * np.pi * 0.1234 * (np.arange(count) - 7e6 - 0.3))
    np.testing.assert_allclose(tone(0.1234, -7e6 - 0.3, count), exact, atol=1e-6)


def test_a_probes_gains_are_its_mask():
    rng = np.random.default_rng(1)
    for _ in range(200):
        width, size = rng.uniform(0.01, 0.9), int(rng.integers(50, 3000))
        shape = ProbeShape.of(
            0, size, rng.uniform(-0.3, 0.3), width, width * rng.choice([0, 0.1, 0.5])
        )
        first, count = rng.integers(-size, 0), rng.integers(1, size)
        exact = shape.mask(np.arange(first, first + count) / size)
        np.testing.assert_allclose(shape.gains(first, count, size), exact, atol=1e-7)


@pytest.mark.parametrize("antennas", [1, 3, 16])
def test_an_arrays_covariance(antennas):
    heard = noise(np.random.default_rng(2), antennas, 600).astype(np.complex64)[:, 50:]
    np.testing.assert_allclose(covariance(heard), heard @ heard.conj().T, atol=1e-3)


@pytest.mark.parametrize(
    ("length", "snr", "antennas"),
    [(1024, 200, 2), (1500, 1100, 1), (4096, 1e5, 1), (65536, 1e4, 1)],
)
def test_beacons_are_measured_at_the_cramer_rao_bound(length, snr, antennas):
    rng, carrier, errors = np.random.default_rng(3), 1000.0, []
    stream = np.arange(length + 3000.0)
    for _ in range(60 if length < 10_000 else 20):
        start, frequency = rng.uniform(100, 2500), rng.uniform(-0.1, 0.1)
        sent = beacon((stream - start) * (1 + frequency / carrier), length)
        sent = sent * np.exp(2j * np.pi * (frequency * stream + rng.random((antennas, 1))))
        heard = sent * np.sqrt(snr) / np.linalg.norm(sent) + noise(rng, antennas, len(stream))
        arrival = measure_beacon(heard.astype(np.complex64), length, carrier).arrival
        errors.append([(arrival.start - start) * 0.4, (arrival.frequency - frequency) * length])
    # For a flat band of 0.4 cycles per sample, and a flat envelope (Kay, Estimation Theory, ch. 3).
    bound = np.sqrt(12 / (8 * np.pi**2 * snr))
    np.testing.assert_allclose(np.sqrt(np.mean(np.square(errors), axis=0)), bound, rtol=0.35)


def test_noise_or_half_a_beacon_is_no_beacon():
    rng = np.random.default_rng(4)
    for _ in range(20):
        heard = noise(rng, 1, 8000).astype(np.complex64)
        assert measure_beacon(heard, 4096, 2430.0) is None
        heard[0, 500:2548] += 0.25 * beacon(np.arange(2048.0), 4096)
        assert measure_beacon(heard, 4096, 2430.0) is None
    assert measure_beacon(np.zeros((1, 8000), np.complex64), 4096, 2430.0) is None
