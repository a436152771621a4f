"""Sub-bands in the waveform, the observation and the smoothing, against dense formulas."""

import json

import numpy as np
import pytest
from run_helpers import decibels, exported_samples, write_scenario

from anece_sdr import InputError, Network, Scenario, load_pilots
from anece_sdr._config import Room
from anece_sdr._planner.scenario_pilots import prepare_pilots
from anece_sdr._protocol.clearance import clear_of_dc
from anece_sdr._receiver import ChannelEstimator, observe
from anece_sdr._receiver.across_subbands import Smoother
from anece_sdr._waveform import COMB_EDGE, Placement

WIFI = {"sample_rate_hz": 20e6, "subbands": 52, "subband_spacing_hz": 312.5e3}


def comb(antennas=(1, 1), **waveform):
    return prepare_pilots(Scenario(Network(antennas, 1000), **WIFI | waveform))


def gauss(rng, *shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


def responses(rng, frequencies_hz, spread_s, late_s=0.0):
    """Of 200 paths with an exponential profile."""
    delays_s = late_s + rng.exponential(spread_s, 200)
    return np.exp(-2j * np.pi * np.outer(frequencies_hz, delays_s)) @ gauss(rng, 200) / 200**0.5


@pytest.mark.parametrize("subbands", [3, 4, 52])
def test_each_subband_has_the_stated_energy_at_a_low_peak(anece, tmp_path, subbands):
    waveform = WIFI | {"subbands": subbands}
    done = anece(
        "design", write_scenario(tmp_path, waveform=waveform), "-o", tmp_path / "p", "--json"
    )
    samples, about = exported_samples(tmp_path / "p", (1, 1)), done.json["pilots"]
    spectrum, hz = np.abs(np.fft.fft(samples[0])) ** 2 / 4096, np.fft.fftfreq(4096, 1 / 20e6)
    energies = [spectrum[np.abs(2.45e9 + hz - each) < 150e3].sum() for each in about["subband_hz"]]
    assert energies == pytest.approx([1000] * subbands, rel=0.01)
    assert np.diff(about["subband_hz"]) == pytest.approx(312.5e3)
    assert np.linalg.matrix_rank(samples, 1e-3) == 1
    flat = np.abs(samples[0, 1024:3072]) ** 2
    assert decibels(flat.max() / flat.mean()) == pytest.approx(about["papr_db"], abs=0.15)
    assert about["papr_db"] < 3.1  # equal phases would give 10 log₁₀ of their number
    assert load_pilots(tmp_path / "p").subband_hz.tolist() == about["subband_hz"]


@pytest.mark.parametrize(
    ("rate_hz", "subbands", "spacing_hz", "hops"),
    [
        (20e6, 4, 5e6, 1),
        (20e6, 8, 2.5e6, 2),
        (1e6, 4, 20e6, 4),
        (20e6, 7, 5e6, 7),
        (20e6, 64, 15e3, 1),
    ],
)
def test_a_comb_takes_the_fewest_equal_hops(rate_hz, subbands, spacing_hz, hops):
    pilots = comb(sample_rate_hz=rate_hz, subbands=subbands, subband_spacing_hz=spacing_hz)
    assert (pilots.hops, pilots.subbands) == (hops, subbands)
    assert np.diff(pilots.subband_hz) == pytest.approx(spacing_hz, rel=0.03)
    assert pilots.subband_hz.mean() == pytest.approx(2.45e9, abs=0.003 * rate_hz)


@pytest.mark.parametrize(
    ("waveform", "words"),
    [
        ({"subband_spacing_hz": None}, "needs subband_spacing_hz"),
        ({"subbands": 0}, "subbands"),
        ({"subbands": 2000}, "subbands"),
        ({"subband_spacing_hz": 1e9}, "Narrow the comb"),
        ({"burst_samples": 512}, "Use at least 1368"),
        ({"subbands": 67, "sample_rate_hz": 1e6}, "67 equal hops"),
        ({"subbands": 3, "tone_offset_hz": 312.5e3}, "beside DC"),
    ],
)
def test_a_comb_that_cannot_be_sent_is_refused(waveform, words):
    with pytest.raises(InputError, match=words):
        comb(**waveform)


@pytest.mark.parametrize("damage", [{"stride": 0}, {"subbands": 10**9}, {"hops": 3}, {"hops": 0}])
def test_a_damaged_comb_is_refused(anece, tmp_path, damage):
    anece("design", write_scenario(tmp_path, waveform=WIFI), "-o", tmp_path / "p")
    path = tmp_path / "p/pilots.sigmf-collection"
    stored = json.loads(path.read_text())
    stored["collection"]["anece:pilots"]["comb"] |= damage
    path.write_text(json.dumps(stored))
    with pytest.raises(InputError, match="the comb's"):
        load_pilots(path)


@pytest.mark.parametrize(("subbands", "spacing_hz"), [(52, 312.5e3), (3, 8e6), (4, 5e6), (2, 2e5)])
def test_a_comb_keeps_off_every_oscillator_and_inside_every_band(subbands, spacing_hz):
    basis = comb(subbands=subbands, subband_spacing_hz=spacing_hz).basis
    for oscillators in np.random.default_rng(0).uniform(-0.003, 0.003, (30, 2)):
        tones = (
            basis.centre_frequency + basis.subband_offsets + clear_of_dc(basis, list(oscillators))
        )
        seen = np.abs(np.subtract.outer(tones, oscillators))
        assert 6 / basis.period < seen.min() < seen.max() <= COMB_EDGE


def test_the_ml_estimate_is_the_dense_least_squares_one():
    pilots, rng = comb((1, 1, 1), subbands=5, burst_samples=2048), np.random.default_rng(1)
    basis, n = pilots.basis, np.arange(2100.0)
    arrivals = [Placement(start, 0.01, 1 + 2e-5) for start in (9.0, 10.3, 12.8)]
    rows = []
    for offset, phase in zip(basis.subband_offsets, basis.subband_phases, strict=True):
        carrier = np.exp(1j * phase + 2j * np.pi * offset * (n - 10.3) * (1 + 2e-5))
        rows += [pilots.one_subband.render(j, arrivals[j], 0, 2100)[0] * carrier for j in (1, 2)]
    samples = gauss(rng, 1, 10) @ rows + 0.01 * gauss(rng, 1, 2100) + 0.2
    dense = np.linalg.lstsq(np.array([*rows, n * 0 + 1]).T, samples[0], rcond=None)[0][:-1]
    found = ChannelEstimator(pilots, 0).estimate(observe(samples, pilots, 0, arrivals))
    assert np.all(np.abs(found.ml_channel.ravel() - dense) ** 2 < 0.02 * found.ml_variance.ravel())
    assert decibels(found.noise / 1e-4) == pytest.approx(0, abs=1.2)


def test_a_jammed_subband_is_filled_in_from_the_others():
    pilots, rng = comb(), np.random.default_rng(2)
    hit = pilots.basis.centre_frequency + pilots.basis.subband_offsets[20]
    is_near = np.abs(np.fft.fftfreq(4096) - hit) < 0.007
    estimator, squares = ChannelEstimator(pilots, 0), []
    for _ in range(20):
        noise = gauss(rng, 1, 4096) + 10 * np.fft.ifft(is_near * gauss(rng, 1, 4096), norm="ortho")
        true = responses(rng, 312.5e3 * np.arange(52), 30e-9, 400e-9)
        sent = pilots.one_subband.samples[1:] * pilots.carriers(Placement(), 0, 4096).mix(true)
        samples = sent + pilots.scale * noise
        found = estimator.estimate(observe(samples, pilots, 0, Placement()))
        squares.append(
            [np.abs(found.channel - true[:, None, None]) ** 2, found.variance, found.ml_variance]
        )
    errors, stated, ml = np.mean(squares, axis=0).reshape(3, 52)
    assert decibels(ml[[10, 20]]) == pytest.approx([-30, -10], abs=1.5)
    assert decibels(errors[20]) < -35 and decibels(errors.mean()) < -37
    assert abs(decibels(errors.mean() / stated.mean())) < 1


@pytest.mark.parametrize(
    ("true_ns", "stated_ns", "jitter_ns"), [(30, 30, 0), (100, 10, 100), (10, 300, 500)]
)
def test_smoothing_nears_the_true_profiles_mmse_and_states_its_error(true_ns, stated_ns, jitter_ns):
    rng, hz = np.random.default_rng(3), 312.5e3 * np.arange(52)
    smoother, squares = Smoother(52, 312.5e3, Room(delay_spread_s=1e-9 * stated_ns)), []
    for _ in range(60):
        true = responses(rng, hz, 1e-9 * true_ns, 1e-9 * jitter_ns * rng.normal())[:, np.newaxis]
        noisy = true + gauss(rng, 52, 1) / 1000**0.5
        found = smoother.fit(noisy, np.array([1000.0]), 0.0)
        squares.append([np.mean(np.abs(found.apply(noisy) - true) ** 2), found.error.mean()])
    covariance = 1 / (1 + 2j * np.pi * 1e-9 * true_ns * np.subtract.outer(hz, hz))
    best = np.trace(np.linalg.solve(np.eye(52) + 1000 * covariance, covariance)).real / 52
    error, stated = np.mean(squares, axis=0)
    assert abs(decibels(error / stated)) < 0.7
    assert decibels(error / best) < 1
