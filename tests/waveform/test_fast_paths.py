"""Each fast way to a waveform or a measurement, against the plain one."""

import numpy as np
import pytest
from offline_helpers import pilots_for
from scipy import stats

from anece_sdr._attacker.heard_probe import covariance
from anece_sdr._kernels import white_noise
from anece_sdr._receiver.beacons import measure_beacon
from anece_sdr._simulator.track import Track
from anece_sdr._waveform import Placement, ProbeShape, beacon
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


def test_placed_pilots_are_the_tones_at_those_times():
    pilots, placed = pilots_for((2, 2, 2), 1024), Placement(1e6 + 40.3, -0.21, 0.7)
    stream = 1_000_000 + np.arange(1600)
    times, basis = (stream - placed.start) * placed.rate, pilots.basis
    window = np.sin(np.pi / 2 * np.clip(np.minimum(times + 0.5, 1023.5 - times) / 256, 0, 1))
    cycles = np.outer(basis.frequencies, times) + placed.frequency * (times - 511.5) / placed.rate
    exact = pilots.scale * pilots.amplitudes[:2] @ np.exp(2j * np.pi * cycles) * window / 768**0.5
    np.testing.assert_allclose(pilots.render(0, placed, stream[0], 1600), exact, atol=1e-9)


def test_the_simulators_noise_is_white_and_gaussian_however_it_is_read():
    count = 400_000
    (whole,) = white_noise(5, -1000, 1, count, 3.0)
    np.testing.assert_allclose(
        white_noise(5, 20_001, 1, 30_000, 3.0)[0], whole[21_001:51_001], 1e-6
    )
    for part in (whole.real, whole.imag):
        assert stats.kstest(part, "norm", (0, 1.5**0.5)).pvalue > 0.01
    power = np.abs(whole) ** 2 / 3
    assert np.sum(power > 7) == pytest.approx(count * np.exp(-7), rel=0.2)
    for values in (whole / 3**0.5, power - 1):
        lags = np.fft.ifft(np.abs(np.fft.fft(values)) ** 2)[1:] / count
        assert np.abs(lags).max() < 5.5 / count**0.5
    assert abs(np.mean(whole**2)) < 3 * 5 / count**0.5


@pytest.mark.parametrize("error", [0, 3e-8, -5e-5, 9e-4])
def test_a_track_resamples_tones_exactly_and_hears_later_writes(error):
    def tones(times):
        return np.exp(2j * np.pi * np.outer([0.39, -0.07], times)).astype(np.complex64)

    track = Track(np.zeros(2))
    track.write(-5000, tones(np.arange(-5000, 20_000)))
    track.resample(0.5, 1, 30_000)
    track.write(20_000, tones(np.arange(20_000, 50_000)))
    for position, count in (-4000.3, 50_000), (10_751.5, 1):
        exact = tones(position + (1 + error) * np.arange(count))
        np.testing.assert_allclose(track.resample(position, 1 + error, count), exact, atol=3e-4)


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
