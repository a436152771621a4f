import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from offline_helpers import capture, delayed, find, others_waveform, pilots_for
from recording_helpers import noise, write_samples

from anece_sdr import open_recording
from anece_sdr._offline import parallel_finder
from anece_sdr._search import BurstFinder
from anece_sdr._search.burst_estimate import start_error
from anece_sdr._search.classifier import AMBIGUOUS, CLIPPED, CUT, DROPOUT, NOT_FINITE
from anece_sdr._search.decimation import Halver, band_decimator
from anece_sdr._search.dropouts import has_dropout
from anece_sdr._search.look_alikes import Sighting, look_alikes

NETWORKS = [(1, 1), (1, 1, 1), (2, 2), (3, 2, 1)]


def starts_of(bursts):
    return np.array([burst.start_sample for burst in bursts])


@given(
    antennas=st.sampled_from(NETWORKS),
    search_hz=st.sampled_from([0.0, 50e3]),
    gap=st.sampled_from([0, 300, 9000, 60_000]),
    snr_db=st.sampled_from([17, 25, 45]),
    sizes=st.lists(st.integers(1, 70_000), min_size=1, max_size=4),
    seed=st.integers(0, 1000),
)
def test_results_do_not_depend_on_chunk_size(antennas, search_hz, gap, snr_db, sizes, seed):
    pilots, rng = pilots_for(antennas, 1024), np.random.default_rng(seed)
    starts = 40_000 + np.arange(4) * (1024 + gap)
    samples, _ = capture(
        pilots,
        [2000, *starts],
        starts[-1] + 3000,
        [40, *[snr_db] * 4],
        rng=rng,
        offset_hz=search_hz / 3,
    )
    whole = find(pilots, samples, search_hz=search_hz)
    finder = BurstFinder(pilots, channels=antennas[0], search_hz=search_hz)
    edges = np.cumsum([*sizes, 257] * 1000)
    pieces = np.split(samples, edges[edges < samples.shape[1]], axis=1)
    chunked = [burst for piece in pieces for burst in finder.push(piece)] + finder.flush()
    assert whole
    assert [(b.start_sample, b.problem) for b in chunked] == [
        (b.start_sample, b.problem) for b in whole
    ]
    for ours, theirs in zip(chunked, whole, strict=True):
        assert ours.frequency_offset_hz == pytest.approx(theirs.frequency_offset_hz, abs=1e-3)
        assert np.allclose(ours.samples, theirs.samples, rtol=0, atol=1e-8)


@given(
    antennas=st.sampled_from(NETWORKS),
    length=st.sampled_from([128, 1000, 4096]),
    count=st.integers(1, 8),
    margins=st.tuples(*[st.sampled_from([0, 1, 50, 5000])] * 3),
    fraction=st.sampled_from([0, 0.3, 0.9]),
    snr_db=st.sampled_from([40, 70, 120, np.inf]),
    gain=st.sampled_from([1e-6, 1, 1e4]),
    looped=st.booleans(),
)
def test_clean_bursts_fit_anywhere(
    antennas, length, count, margins, fraction, snr_db, gain, looped
):
    pilots, rng = pilots_for(antennas, length), np.random.default_rng(count)
    waveform, (before, gap, after) = others_waveform(pilots), margins
    channels = noise(rng, 1 if looped else count, antennas[0], len(waveform))
    bursts = np.broadcast_to(channels @ waveform, (count, antennas[0], length))
    bursts = bursts / np.linalg.norm(bursts, axis=(1, 2), keepdims=True)
    train = np.hstack(np.pad(bursts, ((0, 0), (0, 0), (gap, 0))))[:, gap:]
    samples = delayed(np.pad(train, ((0, 0), (before, after))), fraction)
    samples += 10 ** (-snr_db / 20) / antennas[0] ** 0.5 * noise(rng, *samples.shape)
    found = find(pilots, gain * samples)
    assert [(burst.problem, burst.fits_loosely) for burst in found] == [("", False)] * count
    late = starts_of(found) - before - fraction - np.arange(count) * (length + gap)
    assert np.abs(late).max() <= 1 + 5 * start_error(pilots, antennas[0], snr_db)


@pytest.mark.parametrize("search_hz", [0, 150e3])
def test_weak_bursts_are_found_and_timed_at_the_bound(search_hz):
    pilots, starts = pilots_for((1, 1)), 5000 + 20_000 * np.arange(60)
    samples, _ = capture(
        pilots, starts, 1_220_000, 22, rng=np.random.default_rng(0), offset_hz=-0.7 * search_hz
    )
    late = starts_of(find(pilots, samples, search_hz=search_hz)) - starts
    assert np.sqrt(np.mean(late**2)) == pytest.approx(start_error(pilots, 1, 22), rel=0.3)


def test_the_join_of_two_bursts_is_not_taken_for_one():
    """Two tones that beat to a null in the middle resemble it."""
    pilots, starts = pilots_for((1, 1, 1), 1024), 2000 + 1024 * np.arange(300)
    samples, _ = capture(pilots, starts, starts[-1] + 4000, 33, rng=np.random.default_rng(1))
    assert np.abs(starts_of(find(pilots, samples)) - starts).max() < 50


@pytest.mark.parametrize("search_hz", [0, 150e3])
@pytest.mark.parametrize("kind", ["noise", "carrier", "keyed carrier", "noise bursts", "clicks"])
def test_other_signals_are_no_bursts(kind, search_hz):
    pilots, rng, times = pilots_for((1, 1)), np.random.default_rng(2), np.arange(400_000)
    tone = np.exp(2j * np.pi * pilots.basis.frequencies[0] * times)
    keyed = times % 40_000 // 4096 == 3
    signal = {
        "noise": 0,
        "carrier": 3 * tone,
        "keyed carrier": 3 * tone * keyed,
        "noise bursts": 30 * noise(rng, len(times)) * keyed,
        "clicks": 3000 * (times % 30_011 == 9000),
    }[kind]
    assert find(pilots, signal + noise(rng, len(times)), search_hz=search_hz) == []


def test_dc_and_a_spur_do_not_pull_the_start():
    pilots = pilots_for((1, 1))
    samples, _ = capture(pilots, [30_000], 70_000, 50, rng=np.random.default_rng(3))
    samples += 0.05 + 0.02 * np.exp(2j * np.pi * 14.3 / 3072 * np.arange(70_000))
    assert starts_of(find(pilots, samples)) == pytest.approx([30_000], abs=12)


def test_damage_is_named():
    pilots, starts = pilots_for((1, 1)), [-900, 20_000, 40_000, 60_000, 77_000]
    samples, _ = capture(pilots, starts, 80_000, 70, rng=np.random.default_rng(4))
    values = samples[0, 20_000:25_000].view(float)
    values[:] = values.clip(-0.8 * values.max(), 0.8 * values.max())
    samples[0, 42_000] = np.nan
    assert [b.problem for b in find(pilots, samples)] == [CUT, CLIPPED, NOT_FINITE, "", CUT]


@pytest.mark.parametrize("lost", [(500, 512), (300, 450), (900, 3000), (-2000, 200)])
@pytest.mark.parametrize("is_held", [False, True])
def test_a_dropout_on_one_antenna_is_named(lost, is_held):
    pilots = pilots_for((4, 2), 1024)
    samples, _ = capture(pilots, [5000, 15_000], 20_000, 40, rng=np.random.default_rng(4))
    first, stop = (5000 + each for each in lost)
    samples[2, first:stop] = samples[2, first - 1] * is_held
    assert [b.problem for b in find(pilots, samples)] == [DROPOUT, ""]


@pytest.mark.parametrize("steps", [0.3, 0.6, 1, 3])
@pytest.mark.parametrize("oversampling", [1, 16])
def test_coarse_or_filtered_noise_is_no_dropout(steps, oversampling):
    """`steps` is the noise's amplitude, in steps of the converter."""
    rng = np.random.default_rng(6)
    spectrum = np.fft.fft(noise(rng, 1 << 18))
    spectrum[np.abs(np.fft.fftfreq(len(spectrum))) > 0.5 / oversampling] = 0
    rounded = np.rint(np.fft.ifft(spectrum) * steps * oversampling**0.5)
    assert not has_dropout(rounded, slice(1024, len(rounded) - 1024))


def test_a_faded_outer_tone_makes_the_offset_ambiguous():
    pilots, rng = pilots_for((1, 1, 1)), np.random.default_rng(5)
    tones = np.pad(100 * pilots.basis.at(np.arange(4096.0)), ((0, 0), (20_000, 20_000)))
    both, one = (each + noise(rng, tones.shape[1]) for each in (tones.sum(axis=0), tones[0]))
    assert [b.problem for b in find(pilots, one, search_hz=5e3)] == [AMBIGUOUS]
    assert [b.problem for b in find(pilots, one, search_hz=100)] == [""]
    settled = find(pilots, np.concatenate([both, one]), search_hz=5e3)
    assert [(b.problem, round(b.frequency_offset_hz, -2)) for b in settled] == [("", 0)] * 2


@pytest.mark.parametrize("phases", [1, 2, 4, 8])
def test_decimation_equals_correlation(phases):
    rng = np.random.default_rng(6)
    samples, taps = noise(rng, 1, 700).astype(np.complex64), rng.standard_normal(7 * phases)
    tuned = taps * np.exp(2j * np.pi * 0.11 * np.arange(len(taps)))
    expected = np.correlate(samples[0], tuned, "valid")[::7]
    assert np.allclose(band_decimator(taps, 7, 0.11)(samples)[0], expected, atol=1e-4)


@pytest.mark.parametrize(
    ("offsets_hz", "clear_hz", "left_out"),
    [
        ([5000, 5010, 4990, -70_000], [], {3}),
        ([5000, 5010, 31_000, -70_000], [], {0, 1, 2, 3}),
        ([5000, 5300, 31_000], [5005], {2}),
    ],
)
def test_doubtful_bursts_need_a_shared_carrier(offsets_hz, clear_hz, left_out):
    sightings = [Sighting(k, hz, True) for k, hz in enumerate(offsets_hz)]
    sightings += [Sighting(99, hz, False) for hz in clear_hz]
    assert look_alikes(sightings, spacing_hz=325.0) == left_out


def test_halving_equals_correlation():
    samples, halver = noise(np.random.default_rng(7), 2, 64_000).astype(np.complex64), Halver(0.11)
    tuned = halver.taps * np.exp(2j * np.pi * 0.11 * (np.arange(17) - 8))
    expected = [np.correlate(row, tuned, "valid")[::2] for row in samples]
    assert np.allclose(halver(samples), expected, atol=1e-4)


@pytest.mark.parametrize("search_hz", [0.0, 150e3])
def test_a_file_read_in_sections_gives_the_bursts_of_a_stream(tmp_path, monkeypatch, search_hz):
    monkeypatch.setattr(parallel_finder, "_JOB_VALUES", 5000)
    pilots, rng = pilots_for((2, 2), 1024), np.random.default_rng(8)
    starts = np.cumsum(rng.choice([1024, 1500, 30_000], 60))
    samples, _ = capture(pilots, starts, starts[-1] + 800, 35, rng=rng, offset_hz=search_hz / 2)
    recording = open_recording(write_samples(tmp_path / "rx", samples))
    finder = parallel_finder.RecordingFinder(pilots, channels=2, search_hz=search_hz)
    lots = [lot for lot, _ in finder.find_in(recording, recording.stretches[0], 0)]
    streamed = find(pilots, samples, search_hz=search_hz)
    assert len(lots) > 3
    assert len(streamed) == len(starts)
    read = [burst for lot in lots for burst in lot]
    assert list(starts_of(read)) == list(starts_of(streamed))
    for ours, theirs in zip(read, streamed, strict=True):
        assert ours.problem == theirs.problem
        assert ours.frequency_offset_hz == pytest.approx(theirs.frequency_offset_hz, abs=0.1)
