"""`anece analyze` on captures that the tests make themselves."""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from offline_helpers import (
    capture,
    channel_at,
    delayed,
    exported,
    others_waveform,
    pilots_for,
    read_waveforms,
    relative_error,
)
from recording_helpers import noise, write_samples

from anece_sdr import (
    AneceWarning,
    Network,
    analyze,
    evaluate_pilots,
    load_pilots,
    open_recording,
    run_experiment,
)
from anece_sdr._search.burst_estimate import STRAY
from anece_sdr._search.classifier import CUT

ROOT = Path(__file__).parents[2]
FREE = {"self_interference_free": True}

pytestmark = pytest.mark.filterwarnings("error::anece_sdr.AneceWarning")


def write_scenario(folder, antennas):
    users = (
        f'[[users]]\nname = "{name}"\nantennas = {count}\nenergy_db = 30\n'
        "correlation = [0.5, 0.3]\n"
        for name, count in zip(("alice", "bob", "carol"), antennas, strict=False)
    )
    (folder / "scenario.toml").write_text("\n".join(users))
    return folder / "scenario.toml"


@pytest.mark.parametrize(
    ("antennas", "user", "delay", "gain", "snr_db", "one_file"),
    [
        ((1, 1), "alice", 12_345, 0.01, np.inf, True),
        ((1, 1), "bob", 0, 300, 90, True),
        ((2, 2), "bob", 777.4, 1e-5, 90, False),
        ((4, 4, 4), "carol", 25_904, 0.2, 90, False),
        ((1, 2, 3), "carol", 9001.5, 3, np.inf, True),
    ],
)
def test_the_channel_comes_back_at_any_delay_and_gain(
    anece, tmp_path, antennas, user, delay, gain, snr_db, one_file
):
    folder, rng = tmp_path / "pilots", np.random.default_rng(0)
    assert anece("design", write_scenario(tmp_path, antennas), "-o", folder).code == 0
    stems = sorted(path.stem for path in folder.glob("*.sigmf-data"))
    others = [stem for stem in stems if not stem.startswith(user)]
    sent = np.pad(read_waveforms(folder, others), ((0, 0), (0, 30_000 - 4096)))
    channel = gain * noise(rng, len(stems) - len(others), len(others))
    clean = delayed(channel @ sent, delay)
    level = np.linalg.norm(clean[0]) * 10 ** (-snr_db / 20)
    samples = clean + level * noise(rng, *clean.shape)
    parts = [samples] if one_file else samples
    files = [write_samples(tmp_path / f"rx{k}", part) for k, part in enumerate(parts)]

    export = tmp_path / "found.npz"
    options = "--pilots", folder, "--user", user, "--export", export, "--self-interference-free"
    finished = anece("analyze", *files, *options, "--json")
    assert (finished.code, finished.json["warnings"]) == (0, [])
    found = np.load(export)
    assert (found["channel"].shape, list(found["columns"])) == ((1, *channel.shape), others)
    assert found["start_sample"] == pytest.approx([delay], abs=0.51)
    # Half a sample turns the tones by 0.012 rad.
    assert relative_error(found["channel"][0], channel) < (0.015 if delay % 1 else 2e-4)
    rebuilt = found["channel"][0] @ np.roll(sent, found["start_sample"][0], axis=1)
    assert relative_error(rebuilt, clean) < 2e-3
    printed = np.array(finished.json["estimates"][0]["channel"]) @ [1, 1j]
    assert np.array_equal(printed, found["channel"][0])


def unturned_error(found, truth):
    """The mean squared error once each burst's common phase, half an entry's worth, is out."""
    turns = np.exp(-1j * np.angle(np.sum(found * truth.conj(), axis=(1, 2), keepdims=True)))
    return np.mean(np.abs(found * turns - truth) ** 2)


@pytest.mark.parametrize("antennas", [(1, 1), (2, 2, 2), (3, 2, 1)])
def test_errors_match_least_squares_and_the_stated_variance(tmp_path, antennas):
    pilots, starts = pilots_for(antennas, 1024), 3000 + 4000 * np.arange(150)
    samples, channels = capture(pilots, starts, 610_000, 30, rng=np.random.default_rng(1))
    found = analyze(
        write_samples(tmp_path / "rx", samples), exported(pilots, tmp_path / "p"), "alice", **FREE
    )
    assert found.good.sum() == len(starts)
    late = found.start_sample - starts
    truth = np.array([channel_at(pilots, *each) for each in zip(channels, late, strict=True)])
    waveform = others_waveform(pilots)
    predicted = 1e-6 * np.linalg.inv(waveform @ waveform.conj().T).diagonal().real.mean()
    assert np.mean(np.abs(found.ml_channel - truth) ** 2) == pytest.approx(predicted, rel=0.2)
    assert unturned_error(found.channel, channels) == pytest.approx(
        found.variance.mean() * (1 - 0.5 / channels[0].size), rel=0.2
    )


@pytest.mark.parametrize(("snr_db", "delay", "search_hz"), [(25, 0, 0), (40, 0, 300), (70, 0.4, 0)])
def test_the_variance_counts_the_error_of_start_and_carrier(tmp_path, snr_db, delay, search_hz):
    pilots, starts = pilots_for((1, 4), 1024), 3000 + 4000 * np.arange(100)
    samples, channels = capture(pilots, starts, 409_600, snr_db, rng=np.random.default_rng(1))
    meta = write_samples(tmp_path / "rx", delayed(samples, delay))
    with warnings.catch_warnings(action="ignore"):  # of a few loose fits
        found = analyze(meta, pilots, "alice", carrier_search_hz=search_hz, **FREE)
    waveform = others_waveform(pilots)
    noise_alone = 1e-6 * np.linalg.inv(waveform @ waveform.conj().T).diagonal().real.mean()
    for channel, stated in (found.channel, found.variance), (found.ml_channel, found.ml_variance):
        error = unturned_error(channel, channels)
        assert error > 1.5 * noise_alone
        assert error == pytest.approx(stated.mean(), rel=0.2)
    assert found.mse == pytest.approx(found.variance.mean(axis=(1, 2)) / found.path_gain[:, 0])


@pytest.mark.parametrize("rate_hz", [1e6, 250e3, 2.4e6, 7.68e6])
def test_another_rate_and_a_recorder_tuned_off_centre(tmp_path, rate_hz):
    pilots, starts = pilots_for((2, 2)), [9000, 90_000]
    samples, channels = capture(
        pilots, starts, 150_000, 100, rng=np.random.default_rng(2), offset_hz=-70e3,
        sample_rate_hz=rate_hz, level=1e-6,
    )  # fmt: skip
    meta = write_samples(
        tmp_path / "rx",
        samples,
        fields={"core:sample_rate": rate_hz},
        captures=[{"core:sample_start": 0, "core:frequency": 2.45e9 + 70e3}],
    )
    found = analyze(meta, exported(pilots, tmp_path / "p"), "alice", **FREE)
    assert list(found.start_sample) == starts
    assert relative_error(found.channel, channels) < 1e-3


def test_the_phase_survives_a_refined_start_off_centre(tmp_path):
    pilots, starts = pilots_for((3, 2, 1)), 9000 + 20_000 * np.arange(5)
    samples, channels = capture(
        pilots, starts, 120_000, 40, rng=np.random.default_rng(2), offset_hz=123e3
    )
    folder = exported(pilots, tmp_path / "p")
    found = analyze(
        write_samples(tmp_path / "rx", samples), folder, "alice", carrier_offset_hz=123e3
    )
    for estimate, channel, late in zip(
        found.channel, channels, found.start_sample - starts, strict=True
    ):
        assert relative_error(estimate, channel_at(pilots, channel, late)) < 0.04


@pytest.mark.parametrize("offset_hz", [4.0, -325.5, 140_321.0])
def test_an_unknown_carrier_offset_is_found_unasked(tmp_path, offset_hz):
    pilots, starts = pilots_for((2, 2)), np.array([9000, 50_000])
    samples, channels = capture(
        pilots, starts, 70_000, 90, rng=np.random.default_rng(3), offset_hz=offset_hz, level=1e-6
    )
    meta, folder = write_samples(tmp_path / "rx", samples), exported(pilots, tmp_path / "p")
    with pytest.warns(AneceWarning, match="a search of .* found them"):
        found = analyze(meta, folder, "alice", **FREE)
    assert found.frequency_offset_hz == pytest.approx([offset_hz] * 2, abs=0.05)
    at_centre = np.exp(2j * np.pi * offset_hz / 1e6 * (starts + 4095 / 2))[:, None, None]
    assert relative_error(found.channel, channels * at_centre) < 2e-3


def test_pilots_sent_on_another_carrier(tmp_path):
    pilots = pilots_for((1, 1))
    samples, _ = capture(pilots, [9000], 30_000, 70, rng=np.random.default_rng(4))
    tuned = [{"core:sample_start": 0, "core:frequency": 915e6}]
    meta = write_samples(tmp_path / "rx", samples, captures=tuned)
    with pytest.warns(AneceWarning, match="915 MHz.*2450 MHz.*around its centre"):
        found = analyze(meta, exported(pilots, tmp_path / "p"), "alice", **FREE)
    assert found.start_sample == pytest.approx([9000], abs=1)


def test_a_gap_cuts_only_the_burst_that_it_falls_in(tmp_path):
    pilots = pilots_for((1, 1))
    samples, _ = capture(pilots, [5000, 20_000, 40_000], 50_000, 70, rng=np.random.default_rng(5))
    parts = [{"core:sample_start": 0}, {"core:sample_start": 23_200, "core:global_index": 30_000}]
    kept = np.delete(samples, slice(23_200, 30_000), axis=1)
    meta = write_samples(tmp_path / "rx", kept, captures=parts)
    with pytest.warns(AneceWarning, match="1 of 3 bursts have no estimate"):
        found = analyze(meta, exported(pilots, tmp_path / "p"), "alice", **FREE)
    assert found.problem == ("", CUT, "")
    assert found.start_sample[found.good] == pytest.approx([5000, 33_200], abs=1)
    assert np.isnan(found.channel[1]).all()


@pytest.mark.parametrize("antennas", [(1, 1), (2, 2), (2, 1), (3, 2, 1)])
@pytest.mark.parametrize("above_db", [-10, 30])
def test_self_interference_never_passes_silently(tmp_path, antennas, above_db):
    pilots, rng = pilots_for(antennas), np.random.default_rng(6)
    samples, _ = capture(pilots, [9000], 30_000, 50, rng=rng)
    own = noise(rng, antennas[0], antennas[0]) @ pilots.samples[: antennas[0]]
    wanted = samples[:, 9000 : 9000 + 4096]
    wanted += own * 10 ** (above_db / 20) * np.linalg.norm(wanted) / np.linalg.norm(own)
    meta = write_samples(tmp_path / "rx", samples)
    with pytest.warns(AneceWarning, match="self-interference"):
        found = analyze(meta, exported(pilots, tmp_path / "p"), "alice")
    # Only a user with more antennas than the smallest sends outside the others' span.
    assert found.problem == (STRAY if antennas[0] > min(antennas) else "",)


def test_a_runs_own_capture_gives_the_runs_numbers(anece, tmp_path):
    run, hardware = tmp_path / "run", ROOT / "hw_configs/free-running.toml"
    scenario = write_scenario(tmp_path, (1, 1))
    assert anece("run", scenario, "-o", run, "--hw", hardware, "--bursts", 2, "--seed", 1).code == 0
    stored = np.load(run / "estimates/bob.npz")
    found = analyze(run / "captures/bob.sigmf-meta", run / "pilots", "bob")
    assert found.good.all()
    assert np.array_equal(found.channel, stored["channel"])
    assert np.array_equal(found.ml_channel, stored["ml_channel"])
    assert anece("analyze", run, "--user", "bob", "--export", tmp_path / "e.npz").code == 0
    assert np.array_equal(np.load(tmp_path / "e.npz")["channel"], stored["channel"])

    def analysed(name, user):
        return anece("analyze", name, "--pilots", run, "--user", user)

    assert "what bob received, not what alice" in analysed(run / "captures/bob", "alice").err
    assert "what bob sent" in analysed(run / "sent/bob", "bob").err
    assert "is for recordings" in anece("analyze", run, "--annotate-in-place").err
    # Away from its run, there is no probe to cancel the self-interference with.
    shutil.copytree(run / "captures", tmp_path / "copied")
    copied = analysed(tmp_path / "copied/bob", "bob")
    assert "self-interference" in copied.err or "no burst found" in copied.out


def test_a_runs_capture_has_an_snr_where_the_pilots_leave_no_ml_estimate(anece, tmp_path):
    network = Network([1, 2], [1e3, 1e3], [1.0, 1.0], names=["alice", "bob"])
    with warnings.catch_warnings(action="ignore"):  # that alice cannot see all her channels
        design = evaluate_pilots(network, np.sqrt([[1e3], [500], [500]]))
        run_experiment(design, tmp_path, bursts=40, seed=1, report=False)
    capture = tmp_path / "captures/alice.sigmf-meta"
    found = anece("analyze", capture, "--pilots", tmp_path, "--user", "alice", "--json").json
    snr_db = np.array([burst["snr_db"] for burst in found["estimates"]], float)
    assert 10 * np.log10(np.mean(10 ** (snr_db / 10))) == pytest.approx(30, abs=2)


@pytest.mark.parametrize(
    ("length", "fields", "reason"),
    [
        (40_000, {}, "too weak"),
        (2000, {}, "only 2000 are unbroken"),
        (40_000, {"core:sample_rate": 1.4e6}, "wrong sample rate"),
    ],
)
def test_no_burst_found_says_why(anece, tmp_path, length, fields, reason):
    pilots, rng = pilots_for((1, 1)), np.random.default_rng(7)
    samples, _ = capture(pilots, [9000], 40_000, 50 if fields else 5, rng=rng)
    meta = write_samples(tmp_path / "rx", samples[:, :length], fields=fields)
    arguments = "analyze", meta, "--pilots", exported(pilots, tmp_path / "p"), "--user", "alice"
    finished = anece(*arguments, "--export", tmp_path / "none.npz")
    assert finished.code == 1
    assert "no burst found" in finished.out
    assert reason in finished.out
    assert np.load(tmp_path / "none.npz")["channel"].shape == (0, 1, 1)
    assert anece(*arguments, "--json").json["bursts"] == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("rx", "needs --pilots"),
        ("p", "has no run.json"),
        ("nothing", "no such run folder"),
        ("rx --pilots p --user dave", "no user 'dave'"),
        ("rx rx2 --pilots p --user alice", "alice has 1 antenna"),
        ("rx --pilots p --user alice --export e.xlsx", ".npz, .mat, .csv"),
        ("rx --pilots p --user alice --export no/e.npz", "does not exist"),
        ("rx --pilots p --user alice --datatype rf32_le", "real-valued"),
        ("rx --pilots p --user alice --carrier-search-hz -1", "0 Hz or more"),
        ("rx --pilots p --user alice --carrier-offset-hz nan", "finite"),
        ("rx --pilots p --user alice --sample-rate-hz 1e15", "beyond the limit"),
        ("rx --pilots p --user alice --annotate rx2", "already exists"),
    ],
)
def test_mistakes_are_named(anece, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    exported(pilots_for((1, 1)), tmp_path / "p")
    for name in ("rx", "rx2"):
        write_samples(tmp_path / name, np.zeros(9000))
    finished = anece("analyze", *arguments.split())
    assert finished.code == 2
    assert cause in finished.err


NB_IOT = "sigmf/V16-beacon-NB-IoT-uplink"
NB_IOT_HZ = 832_344_126.0


@pytest.mark.long
@pytest.mark.parametrize(
    ("antennas", "length"),
    [((1, 1), 1024), *((each, n) for each in ((1, 1), (1, 2, 3)) for n in (4096, 16_384))],
)
def test_the_off_air_recording_holds_no_burst(anece, tmp_path, test_data, antennas, length):
    folder = exported(pilots_for(antennas, length, 640e3, NB_IOT_HZ), tmp_path / "p")
    arguments = "analyze", test_data / NB_IOT, "--pilots", folder, "--user", "alice", "--json"
    for search in ([], ["--carrier-search-hz", 320e3]):
        assert anece(*arguments, *search).json["bursts"] == 0


@pytest.mark.parametrize("search_hz", [None, 150e3])
@pytest.mark.parametrize("antennas", [(1, 1), (1, 1, 1)])
def test_bursts_added_to_the_off_air_recording(tmp_path, test_data, antennas, search_hz):
    # The hopping preamble's harmonics fill the upper half of the band, and the signal its middle.
    offset_hz, rng = -220e3, np.random.default_rng(8)
    pilots = pilots_for(antennas, 4096, 640e3, NB_IOT_HZ + offset_hz)
    folder, waveform = exported(pilots, tmp_path / "p"), others_waveform(pilots)
    background = np.fromfile(test_data / f"{NB_IOT}.sigmf-data", "<i2").astype(float).view(complex)
    background /= 32768
    tuned = json.loads((test_data / f"{NB_IOT}.sigmf-meta").read_text())["captures"]
    turn = np.exp(2j * np.pi * offset_hz / 640e3 * np.arange(len(background)))
    # The prediction is the error of least squares on the recording alone, wherever a burst may lie.
    windows = np.lib.stride_tricks.sliding_window_view(background / turn, 4096)[::1000]
    predicted = np.mean(np.abs(windows @ np.linalg.pinv(waveform)) ** 2)

    errors, unturned, variances = [], [], []
    for first in (2000, 6100, 10_200):
        starts = np.arange(first, len(background) - 5000, 12_300)
        channels = np.exp(2j * np.pi * rng.random((len(starts), 1, len(waveform))))
        channels *= np.sqrt(1e3 * predicted)
        added = np.zeros_like(background)
        for start, channel in zip(starts, channels, strict=True):
            added[start : start + 4096] = (channel @ waveform)[0]
        meta = write_samples(
            tmp_path / "rx",
            background + added * turn,
            fields={"core:sample_rate": 640e3},
            captures=tuned,
        )
        with warnings.catch_warnings(action="ignore"):  # of the other signal
            found = analyze(meta, folder, "alice", carrier_search_hz=search_hz, **FREE)
        assert (len(found), found.good.sum()) == (len(starts),) * 2
        for k, late in enumerate(found.start_sample - starts):
            errors.append(np.abs(found.channel[k] - channel_at(pilots, channels[k], late)) ** 2)
        unturned.append(unturned_error(found.channel, channels))
        variances.append(found.variance.mean())
    measured_db, stated_db = 10 * np.log10([np.mean(errors), np.mean(variances)] / predicted)
    print(f"{len(errors)} bursts: error {measured_db:+.2f} dB, stated {stated_db:+.2f} dB")
    assert abs(measured_db) < 1
    # Less each burst's common phase, which takes half an entry's error with it.
    expected = np.mean(variances) * (1 - 0.5 / len(waveform))
    assert abs(10 * np.log10(np.mean(unturned) / expected)) < 1.5


def test_the_rounds_of_a_copied_run_are_told_apart(anece, tmp_path):
    scenario, run = write_scenario(tmp_path, (2, 2)), tmp_path / "run"
    assert anece("run", scenario, "-o", run, "--bursts", 20, "--seed", 1).code == 0
    shutil.copytree(run / "captures", tmp_path / "copied")
    opened = open_recording(tmp_path / "copied/bob"), load_pilots(run / "pilots")
    assert analyze(*opened, "bob", carrier_search_hz=0, **FREE).good.sum() == 20


def test_a_datatype_that_the_name_contradicts(anece, tmp_path):
    pilots = pilots_for((1, 1))
    samples, _ = capture(pilots, [9000], 30_000, 50, rng=np.random.default_rng(9), offset_hz=-12e3)
    samples.astype(np.complex64).tofile(tmp_path / "rx.cf32")
    words = "analyze", tmp_path / "rx.cf32", "--pilots", exported(pilots, tmp_path / "p")
    words += "--user", "alice", "--sample-rate-hz", "1e6", "--carrier-offset-hz", "-12e3"
    assert "name ends in .cf32" in anece(*words, "--datatype", "ci16_le").err
    right = anece(*words, "--datatype", "fc32", "--json")
    assert (right.json["good_bursts"], "name ends" in right.err) == (1, False)
