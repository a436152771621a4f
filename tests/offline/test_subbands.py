"""Combs of sub-bands in anybody's recording, against the echoes that they were sent through."""

import json

import numpy as np
import pytest
from offline_helpers import comb_for, echoing, exported, find
from recording_helpers import noise, write_samples

from anece_sdr import AneceWarning, analyze
from anece_sdr._search import BurstFinder
from anece_sdr._search.classifier import BEYOND, SHIFTED

RATE_HZ = 20e6
WIFI = (52, 312.5e3)
STARTS = 6000 + 17_011 * np.arange(8)
LENGTH = 140_000


def estimates_of(tmp_path, samples, pilots, **options):
    np.ascontiguousarray(samples.T, np.complex64).tofile(path := tmp_path / "rx.cf32")
    options |= {"sample_rate_hz": pilots.sample_rate_hz, "channels": len(samples)}
    return analyze(path, pilots, "alice", self_interference_free=True, **options)


def squared_errors(found, variance, truth):
    """After the phase and the delay that fit each burst best, which are arbitrary."""
    ramps = np.exp(2j * np.pi * np.outer(np.arange(1 << 15) / (1 << 15), np.arange(found.shape[1])))
    match = np.sum(found * truth.conj() / variance, axis=(2, 3)) @ ramps.conj().T
    best = np.abs(match).argmax(axis=1)
    turns = ramps[best] * np.exp(1j * np.angle(match[np.arange(len(best)), best]))[:, None]
    return np.abs(found - truth * turns[..., None, None]) ** 2


def excess_db(found, variance, truth):
    return 10 * np.log10(squared_errors(found, variance, truth).mean() / variance.mean())


def test_52_subbands_are_found_timed_and_estimated_together(tmp_path):
    pilots = comb_for((1, 1), *WIFI)
    samples, truth = echoing(pilots, STARTS, LENGTH, 30, rng=np.random.default_rng(0))
    found = estimates_of(tmp_path, samples, pilots)
    assert found.good.all() and found.channel.shape == (8, 52, 1, 1)
    assert set(found.start_sample - STARTS) <= {0, 1, 2}  # an echo's; the ramps alone give ±3.5
    assert abs(excess_db(found.ml_channel, found.ml_variance, truth)) < 0.7
    assert -2.5 < excess_db(found.channel, found.variance, truth) < 1
    assert found.variance.mean() < found.ml_variance.mean() / 4


@pytest.mark.filterwarnings("ignore:.*fit the waveform less well")
@pytest.mark.parametrize(
    ("antennas", "comb", "snr_db", "spread_s", "offset_hz"),
    [
        ((1, 1), WIFI, 16, 100e-9, 0),
        ((2, 2), WIFI, 50, 300e-9, 0),  # echoes mix the two tones, and are no lag
        ((2, 1, 1), (8, 2e6), 30, 100e-9, -61e3),
        ((1, 1), (150, 105e3), 30, 30e-9, 120e3),  # the densest comb, a sub-band off
    ],
)
def test_the_stated_variance_holds(tmp_path, antennas, comb, snr_db, spread_s, offset_hz):
    pilots, rng = comb_for(antennas, *comb), np.random.default_rng(1)
    heard = {"rng": rng, "spread_s": spread_s, "offset_hz": offset_hz}
    samples, truth = echoing(pilots, STARTS, LENGTH, snr_db, **heard)
    found = estimates_of(tmp_path, samples + 0.05, pilots, carrier_search_hz=1.3 * abs(offset_hz))
    assert found.good.all() and len(found) == 8
    assert np.abs(found.frequency_offset_hz - offset_hz).max() < 200
    assert abs(excess_db(found.ml_channel, found.ml_variance, truth)) < 1


def test_a_crystal_that_is_60_ppm_off_stretches_the_comb(tmp_path):
    pilots, rng = comb_for((1, 1), *WIFI, burst_samples=16384), np.random.default_rng(2)
    samples, truth = echoing(pilots, [20_000, 60_000], 100_000, 40, rng=rng, offset_hz=-147e3)
    spectrum = np.insert(np.fft.fft(samples, norm="forward"), [50_000] * 6, 0, axis=1)
    slower = np.fft.ifft(spectrum, norm="forward")
    found = estimates_of(tmp_path, slower, pilots, carrier_search_hz=150e3)
    assert found.good.tolist() == [True, True]
    assert abs(excess_db(found.ml_channel, found.ml_variance, truth)) < 1.5
    assert found.ml_variance.mean() < 2e-4 * np.mean(np.abs(truth) ** 2)


@pytest.mark.parametrize(("tones_away", "harms"), [(0.2, True), (6.4, False)])
def test_a_carrier_on_one_subband_hides_no_burst_and_is_owned_up_to(tmp_path, tones_away, harms):
    pilots = comb_for((1, 1), *WIFI)
    samples, truth = echoing(pilots, STARTS, LENGTH, 30, rng=np.random.default_rng(3))
    place = (pilots.subband_hz[9] - pilots.carrier_hz) / RATE_HZ + tones_away / pilots.basis.period
    samples += 0.02 * np.exp(2j * np.pi * place * np.arange(LENGTH))
    found = estimates_of(tmp_path, samples, pilots)
    assert found.good.all() and len(found) == 8
    errors = squared_errors(found.ml_channel, found.ml_variance, truth)
    assert (errors.mean(axis=0) < 4 * found.ml_variance.mean(axis=0)).all()
    raised = found.ml_variance.mean(axis=(0, 2, 3)) > 10 * np.median(found.ml_variance)
    assert np.flatnonzero(raised).tolist() == [9] * harms


def without_subband(samples, pilots, subband, where=slice(None)):
    spectrum = np.fft.fft(samples[:, where])
    apart_hz = np.fft.fftfreq(spectrum.shape[1], 1 / RATE_HZ) + pilots.carrier_hz
    samples[:, where] -= np.fft.ifft(spectrum * (np.abs(apart_hz - subband) < 50e3))
    return samples + 1e-3 * noise(np.random.default_rng(9), *samples.shape)


def test_a_comb_beyond_the_search_is_never_good_a_subband_away(tmp_path):
    pilots, rng = comb_for((1, 1), *WIFI), np.random.default_rng(4)
    samples, _ = echoing(pilots, STARTS, LENGTH, 30, rng=rng, offset_hz=312.5e3)
    samples = without_subband(samples, pilots, pilots.subband_hz[-1] + 312.5e3, slice(16_000))
    assert [burst.problem for burst in find(pilots, samples)] == ["", *[BEYOND] * 7]
    with pytest.warns(AneceWarning) as said:
        assert not estimates_of(tmp_path, samples, pilots).good.any()
    assert "Widen --carrier-search-hz" in str(said[0].message)
    first, *rest = find(pilots, samples, search_hz=400e3)
    assert first.problem == SHIFTED and not any(burst.problem for burst in rest)
    assert [burst.frequency_offset_hz for burst in rest] == pytest.approx([312.5e3] * 7, abs=100)


def test_wideband_frames_are_no_bursts_and_chunks_change_nothing():
    pilots, rng = comb_for((1, 1), *WIFI), np.random.default_rng(5)
    samples, _ = echoing(pilots, STARTS[::2], LENGTH, 30, rng=rng)
    for start, length in zip(STARTS[1::2], (2500, 3500, 4096, 6000), strict=True):
        samples[0, start : start + length] += 0.03 * noise(rng, length)
    starts = [burst.start_sample for burst in find(pilots, samples)]
    assert starts == pytest.approx(STARTS[::2], abs=20)
    finder = BurstFinder(pilots)
    pieces = [burst for piece in np.array_split(samples, 37, 1) for burst in finder.push(piece)]
    assert [burst.start_sample for burst in pieces + finder.flush()] == starts


@pytest.mark.parametrize(
    ("spoil", "said"),
    [(np.conj, "mirrored"), (lambda x: np.array([x[0], np.roll(x[1], 40)]), "out of step")],
)
def test_faults_of_the_recording_are_named(tmp_path, spoil, said):
    pilots = comb_for((2, 2), 16, 1e6)
    samples, _ = echoing(pilots, STARTS[:3], 55_000, 35, rng=np.random.default_rng(6))
    with pytest.warns(AneceWarning) as heard:
        assert not estimates_of(tmp_path, spoil(samples), pilots).good.any()
    assert said in str(heard[0].message)


@pytest.mark.parametrize("retunes", [True, False])
def test_hops_are_joined_exported_and_labelled(anece, tmp_path, retunes):
    """Three bursts of two hops, and the second's first hop is lost."""
    pilots, rng = comb_for((1, 1), 8, 2.5e6), np.random.default_rng(7)
    hops = [pilots.hop(number) for number in range(6)]
    made = [echoing(hop, [6000], 20_000, 35, rng=rng) for hop in hops]
    parts = [samples for samples, _ in made]
    parts[2] = 1e-3 * noise(rng, 1, 20_000)
    tuned = [(20_000 * k, hop.carrier_hz) for k, hop in enumerate(hops)]
    if not retunes:  # one recorder at twice the rate hears all
        wide = np.insert(np.fft.fft(parts), [10_000] * 20_000, 0, axis=2)
        shifts = [round((hop.carrier_hz - pilots.carrier_hz) / 1e3) for hop in hops]
        parts = [2 * np.fft.ifft(np.roll(*each)) for each in zip(wide, shifts, strict=True)]
        parts = [each + 1e-3 * noise(rng, 1, 40_000) for each in parts]
        tuned = [(0, pilots.carrier_hz)]
    meta = write_samples(tmp_path / "rx", np.hstack(parts))
    document = json.loads(meta.read_text())
    document["global"]["core:sample_rate"] = RATE_HZ * (2 - retunes)
    document["captures"] = [{"core:sample_start": k, "core:frequency": hz} for k, hz in tuned]
    meta.write_text(json.dumps(document))

    who = "--pilots", exported(pilots, tmp_path / "p"), "--user", "alice"
    outputs = "--export", tmp_path / "h.npz", "--annotate-in-place"
    done = anece("analyze", meta, *who, *outputs, "--self-interference-free")
    assert done.code == 0 and "alice-0 at 2458.80" in done.out
    found = np.load(tmp_path / "h.npz")
    assert found["problem"].tolist() == ["", "hop 0 was not found", ""]
    truth = np.concatenate([channel for _, channel in made])[[0, 1, 4, 5]]
    ml, variance = (found[key][::2].reshape(truth.shape) for key in ("ml_channel", "ml_variance"))
    assert excess_db(ml, variance, truth) < 1
    notes = json.loads(meta.read_text())["annotations"]
    labels = ["0, hop 0", "0, hop 1", "1, hop 1 (bad)", "2, hop 0", "2, hop 1"]
    assert [note["core:label"].removeprefix("ANECE burst ") for note in notes] == labels
    edges = [notes[1][f"core:freq_{side}_edge"] for side in ("lower", "upper")]
    assert edges == pytest.approx(pilots.subband_hz[[4, 7]], abs=20e3)
