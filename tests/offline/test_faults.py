"""Each fault of a recording is named and spoils its bursts, and clean recordings show none."""

import re
from itertools import permutations

import numpy as np
import pytest
from format_helpers import NUMBERS, encoded, write_sound
from offline_helpers import capture, exported, find, others_waveform, pilots_for, relative_error
from recording_helpers import noise, write_pair, write_samples

from anece_sdr import InputError, open_recording
from anece_sdr._offline.analysis import Receiving, analyze_recording
from anece_sdr._offline.faults import recording_faults
from anece_sdr._search.antenna_lags import measure_lags

pytestmark = pytest.mark.filterwarnings("ignore::anece_sdr.AneceWarning")

STARTS = 3000 + 5000 * np.arange(4)
LENGTH = 23_000
BURST = 1024


def heard(antennas, snr_db=50, seed=0, **options):
    pilots, rng = pilots_for(antennas, BURST), np.random.default_rng(seed)
    return pilots, *capture(pilots, STARTS, LENGTH, snr_db, rng=rng, level=0.01, **options)


def steady(channel, noise_level=0.003):
    """The same channel in each burst, as on a bench."""
    pilots = pilots_for(np.shape(channel), BURST)
    samples = noise_level * noise(np.random.default_rng(0), len(channel), LENGTH)
    for start in STARTS:
        samples[:, start : start + BURST] += channel @ others_waveform(pilots)
    return pilots, samples


def analysed(path, pilots, reading=None, **options):
    recording = open_recording(path, **(reading or {}))
    return analyze_recording(
        recording, pilots, "alice", Receiving(self_interference_free=True, **options)
    )


def kinds(faults):
    return [fault.kind for fault in faults]


def verdicts(path, pilots, **options):
    """What `inspect` names, what `analyze` names, and which bursts are good."""
    analysis = analysed(path, pilots, **options)
    inspected = recording_faults(open_recording(path))
    return kinds(inspected), kinds(analysis.faults), analysis.estimates.good.tolist()


@pytest.mark.parametrize(("snr_db", "peak"), [(30, 0.06), (70, 0.9)])
def test_each_datatype_mistaken_for_each_other_is_named(tmp_path, snr_db, peak):
    samples = heard((1, 1), snr_db)[1]
    samples *= peak / np.abs(samples).max()
    for number in NUMBERS:
        encoded(samples, number).tofile(tmp_path / number)
    for true, given in permutations(NUMBERS, 2):
        recording = open_recording(tmp_path / true, datatype=f"c{given}", sample_rate_hz=1e6)
        (fault,) = recording_faults(recording)
        assert f"look like c{true}, not c{given}" in fault.message


@pytest.mark.parametrize(("true", "given"), [("i8", "u8"), ("u8", "i8"), ("f32_le", "i16_le")])
def test_a_wrong_datatype_in_the_metadata_leaves_no_good_burst(anece, tmp_path, true, given):
    pilots, samples = steady([[0.05]], 0.03)
    meta = write_pair(tmp_path / "a", encoded(samples, true), f"c{given}")
    words = "analyze", meta, "--pilots", exported(pilots, tmp_path / "p"), "--user", "alice"
    finished = anece(*words, "--json")
    assert (finished.code, finished.json["faults"]) == (1, ["datatype"])
    assert f"--datatype c{true}" in finished.err
    assert f"--datatype c{true}" in anece("inspect", meta).err
    assert anece(*words, "--datatype", f"c{true}", "--json").json["good_bursts"] == 4
    assert anece(*words, "--trust-recording", "--json").json["faults"] == []


def test_a_wrong_sign_that_only_the_bursts_show(tmp_path):
    pilots, samples = steady([[0.4]], 0.01)
    meta = write_pair(tmp_path / "a", encoded(samples + 0.1 + 0.1j, "i8"), "cu8")
    analysis = analysed(meta, pilots)
    assert (kinds(analysis.faults), analysis.estimates.good.any()) == (["datatype"], False)


@pytest.mark.parametrize("antennas", [(1, 1), (1, 2), (2, 1), (3, 2)])
@pytest.mark.parametrize("tuned_hz", [0, 200e3])
def test_a_mirrored_spectrum(tmp_path, antennas, tuned_hz):
    pilots, samples, channels = heard(antennas, 80, offset_hz=-tuned_hz)
    tuning = [{"core:sample_start": 0, "core:frequency": 2.45e9 + tuned_hz}]
    meta = write_samples(tmp_path / "a", samples.imag + 1j * samples.real, captures=tuning)
    _, found, good = verdicts(meta, pilots)
    assert (found, any(good)) == (["mirror"], False)
    mended = analysed(meta, pilots, {"swap_iq": True})
    assert relative_error(mended.estimates.channel, channels) < 1e-3


def test_a_carrier_near_the_mirror_is_a_doubt_and_no_fault(anece, tmp_path):
    pilots = pilots_for((1, 1), BURST)
    mirror_hz = -2e6 * pilots.basis.centre_frequency
    near = analysed(
        write_samples(tmp_path / "a", heard((1, 1), offset_hz=0.9 * mirror_hz)[1]), pilots
    )
    assert (near.faults, near.estimates.good.all(), "--swap-iq" in near.notes[0]) == (
        [],
        True,
        True,
    )
    meta = write_samples(tmp_path / "b", heard((1, 1), offset_hz=mirror_hz)[1])
    assert analysed(meta, pilots, carrier_offset_hz=mirror_hz).estimates.good.all()
    folder = exported(pilots, tmp_path / "p")
    assert "mirrored" in anece("inspect", meta, "--pilots", folder, "--user", "alice").err


@pytest.mark.parametrize("antennas", [(2, 1), (2, 2), (3, 2, 2)])
@pytest.mark.parametrize("lag", [6, -96, 400, 1800])
def test_antennas_out_of_step(tmp_path, antennas, lag):
    pilots, samples, _ = heard(antennas, 55)
    samples[1] = np.roll(samples[1], lag)
    analysis = analysed(write_samples(tmp_path / "a", samples), pilots)
    assert (kinds(analysis.faults), analysis.estimates.good.any()) == (["lag"], False)
    late, size, side = re.search(
        r"antenna (.) about (\d+) samples (\w+)", str(analysis.faults)
    ).groups()
    sign = 1 if (late == "1") == (side == "after") else -1
    assert sign * int(size) == pytest.approx(lag, abs=2)


@pytest.mark.parametrize("lag", [96, 1800])
def test_a_steady_bench_shows_a_lag_without_the_pilots(tmp_path, lag):
    pilots, samples = steady([[0.1], [0.1j]])
    files = [write_samples(tmp_path / f"a{k}", np.roll(samples[k], k * lag)) for k in range(2)]
    assert verdicts(files, pilots)[:2] == (["lag"], ["lag"])


def test_an_antenna_that_slips_halfway_spoils_only_the_later_bursts(tmp_path):
    pilots, samples = steady([[0.1], [0.1j]])
    samples[1, 11_000:] = np.roll(samples[1, 11_000:], -20)
    found = verdicts(write_samples(tmp_path / "a", samples), pilots)
    assert found[1:] == (["lag"], [True, True, False, False])


@pytest.mark.parametrize(
    ("second", "kind"),
    [
        (lambda first: first, "copy"),
        (lambda first: 0.5j * first, "copy"),
        (lambda first: np.roll(first, 7), "copy"),
        (lambda first: 0 * first, "dead"),
        (lambda first: np.roll(first, 1).real, "real"),
    ],
)
def test_an_antenna_that_is_none(tmp_path, second, kind):
    pilots, samples, _ = heard((2, 2))
    samples[1] = second(samples[0])
    inspected, found, good = verdicts(write_samples(tmp_path / "a", samples), pilots)
    assert (inspected, found, any(good)) == ([kind], [kind], False)


def test_antennas_one_after_another(tmp_path):
    pilots, samples = steady([[0.1], [0.02j]], 3e-4)
    meta = write_pair(tmp_path / "a", samples.astype("c8"), fields={"core:num_channels": 2})
    inspected, found, good = verdicts(meta, pilots)
    assert (inspected, found, any(good)) == (["layout"], ["layout"], False)
    channel = analysed(meta, pilots, {"planar": True}).estimates.channel
    assert channel[:, :, 0] == pytest.approx(np.tile([0.1, 0.02j], (4, 1)), abs=0.002)


@pytest.mark.parametrize("channel", [[0.1, 0.02j], [0.1, 0.09], [0.1, 0.05j, -0.03]])
def test_the_rate_of_all_antennas_together_is_not_taken_for_their_layout(tmp_path, channel):
    # Interleaved antennas, read as one at that rate, show bursts with their mean channel.
    pilots, samples = steady(np.transpose([channel]), 3e-4)
    meta = write_samples(tmp_path / "a", samples)
    analysis = analysed(meta, pilots, {"sample_rate_hz": len(channel) * 1e6})
    assert (kinds(analysis.faults), analysis.estimates.good.any()) == (["rate"], False)
    assert "--sample-rate-hz 1000000." in analysis.faults[0].message


def test_an_array_of_antennas_is_not_cut_into_planes(tmp_path):
    np.save(tmp_path / "a.npy", steady([[0.1], [0.02j]])[1])
    with pytest.raises(InputError, match="Leave out --planar"):
        open_recording(tmp_path / "a.npy", sample_rate_hz=1e6, planar=True)


@pytest.mark.parametrize("number", ["f32_le", "i8"])
@pytest.mark.parametrize(
    ("first", "stop", "good"),
    [
        (6000, 10_096, [True, True, False, True, True]),  # a whole burst
        (5000, 5512, [True] * 4),  # noise alone
        (8400, 8592, [True] * 3),  # inside a burst, which loses its shape
    ],
)
def test_a_buffer_delivered_twice(tmp_path, number, first, stop, good):
    pilots, samples = steady([[0.1]], 0.03)
    samples = np.hstack([samples[:, :stop], samples[:, first:]])
    meta = write_pair(tmp_path / "a", encoded(samples, number), f"c{number}")
    assert verdicts(meta, pilots) == (["repeat"], ["repeat"], good)
    assert f"{stop - first} before" in recording_faults(open_recording(meta))[0].message


def test_a_burst_repeated_late_in_a_long_recording(tmp_path):
    pilots, samples = steady([[0.1]])
    quiet = 0.003 * noise(np.random.default_rng(1), 1, 2_200_000)
    meta = write_samples(tmp_path / "a", np.hstack([quiet, samples[:, :10_000], samples[:, 7000:]]))
    assert verdicts(meta, pilots) == (["repeat"], ["repeat"], [True, True, False, True, True])


def stamped(*stamps):
    return [
        {"core:sample_start": start, "core:datetime": f"2024-01-01T00:00:{seconds}Z"}
        for start, seconds in stamps
    ]


@pytest.mark.parametrize(
    ("stamps", "lost"),
    [
        ([(0, "01.000100"), (6000, "01.036100")], [30_000]),
        ([(0, "01.000101"), (6000, "01.006301")], [200]),
        ([(0, "01.000"), (6500, "01.007")], []),  # rounded
        ([(0, "01"), (6000, "02")], []),
        ([(0, "01.000001"), (6000, "01.007503"), (12_000, "01.012404")], []),  # a host's jitter
    ],
)
def test_a_gap_that_only_the_time_shows(tmp_path, stamps, lost):
    pilots, samples = steady([[0.1]])
    meta = write_samples(tmp_path / "a", samples, captures=stamped(*stamps))
    assert [part.lost_samples for part in open_recording(meta).stretches[1:]] == lost
    assert verdicts(meta, pilots) == (["gap"] * len(lost), ["gap"] * len(lost), [True] * 4)


@pytest.mark.parametrize("key", ["core:sample_rate", "sdrangel:sample_rate"])
def test_each_part_is_analysed_at_its_own_rate(tmp_path, key):
    pilots, slow, first = heard((1, 1), 80)
    _, fast, second = heard((1, 1), 80, seed=1, sample_rate_hz=2e6)
    captures = [{"core:sample_start": 0, key: 1e6}, {"core:sample_start": LENGTH, key: 2e6}]
    meta = write_samples(tmp_path / "a", np.hstack([slow, fast]), captures=captures)
    assert verdicts(meta, pilots) == (["rate"], ["rate"], [True] * 8)
    assert relative_error(analysed(meta, pilots).estimates.channel, np.r_[first, second]) < 1e-3


def test_a_rate_that_the_time_contradicts(tmp_path):
    samples = 0.01 * noise(np.random.default_rng(0), 100_000)
    meta = write_samples(tmp_path / "a", samples, captures=stamped((0, "01.1"), (90_000, "01.145")))
    assert "2,000,000 Hz" in recording_faults(open_recording(meta))[0].message


@pytest.mark.parametrize("seed", [*range(48), 369])  # at 369, every carrier is ambiguous
def test_no_false_alarm(tmp_path, seed):
    rng = np.random.default_rng(seed)
    antennas = [(1, 1), (2, 1), (2, 2), (3, 2), (2, 2, 2), (4, 4)][seed % 6]
    offset_hz = rng.choice([0, 0, 15, 40e3])
    pilots, samples, _ = heard(antennas, rng.uniform(10, 60), seed, offset_hz=offset_hz)
    samples *= rng.uniform(0.05, 0.8) / np.abs(samples).max()
    number, fields = rng.choice(NUMBERS), {"core:num_channels": len(samples)}
    data = encoded(samples + rng.choice([0, 0.1]), number)
    meta = write_pair(tmp_path / "a", data, f"c{number}", fields=fields)
    assert verdicts(meta, pilots)[:2] == ([], [])


def test_the_unluckiest_of_many_recordings_shows_no_lag(tmp_path):
    pilots, rng = pilots_for((2, 2), BURST), np.random.default_rng(1)
    samples = [capture(pilots, [1500], 4000, 32, rng=rng)[0] for _ in range(104)][-1]
    (burst,) = find(pilots, samples, search_hz=5000)
    lags = measure_lags(burst, pilots)
    assert np.ptp(lags.samples) > 4.3 * np.sqrt(lags.variance.sum())
    analysis = analysed(write_samples(tmp_path / "a", samples), pilots, carrier_search_hz=5000)
    assert (analysis.faults, analysis.estimates.good.tolist()) == ([], [True])


def test_a_strong_signal_elsewhere_in_the_band_shows_no_lag(tmp_path):
    pilots, samples = steady([[3e-4], [3e-4j]], 3e-4)
    samples[1] += 0.3 * np.exp(2j * np.pi * 0.2137 * np.arange(LENGTH))
    analysis = analysed(write_samples(tmp_path / "a", samples), pilots)
    assert (analysis.faults, analysis.estimates.good.tolist()) == ([], [True] * 4)


@pytest.mark.parametrize("number", ["f32_le", "i16_le", "u8"])
@pytest.mark.parametrize(
    ("channel", "noise_level"),
    [([[0.5], [0.3j]], 0), ([[0.1], [0.1]], 0.003), ([[0.3], [1e-5]], 0.01), ([[3], [2]], 0.8)],
    ids=["no noise", "a splitter", "a deep fade", "overdriven"],
)
def test_odd_but_true_recordings_raise_no_alarm(tmp_path, number, channel, noise_level):
    pilots, samples = steady(channel, noise_level)
    fields = {"core:num_channels": 2}
    meta = write_pair(tmp_path / "a", encoded(samples, number), f"c{number}", fields=fields)
    assert verdicts(meta, pilots)[:2] == ([], [])


@pytest.mark.parametrize("name", ["V16-beacon-NB-IoT-uplink", "sigmf_logo"])
def test_real_recordings_raise_no_alarm(test_data, name):
    assert recording_faults(open_recording(test_data / "sigmf" / name)) == []


def test_another_format_can_be_labelled_as_sigmf(anece, tmp_path):
    pilots, samples = steady([[0.1]])
    path = write_sound(tmp_path / "a.wav", samples, "PCM_24")
    words = "--pilots", exported(pilots, tmp_path / "p"), "--user", "alice"
    finished = anece("analyze", path, *words, "--annotate", tmp_path / "b")
    assert "Read as WAV, Signed 24 bit PCM: 23,000 samples" in finished.out
    np.testing.assert_array_equal(
        open_recording(tmp_path / "b").read(), open_recording(path).read()
    )


def test_the_stated_phase_error_is_the_true_one(tmp_path):
    pilots, rng = pilots_for((1, 1), BURST), np.random.default_rng(3)
    samples, waveform = 1e-3 * noise(rng, 1, 500_000), others_waveform(pilots)
    for start in range(3000, 495_000, 4000):
        samples[:, start : start + BURST] += 0.06 * waveform / np.linalg.norm(waveform)
    analysis = analysed(write_samples(tmp_path / "a", samples), pilots)
    turns = np.angle(analysis.estimates.channel)
    assert np.sqrt(np.mean(turns**2)) == pytest.approx(
        np.median(analysis.phase_error_rad), rel=0.25
    )


def _split_parts(samples):
    """As I0, I1, Q0, Q1 reads if it is taken for I0, Q0, I1, Q1."""
    return np.array(
        [samples[0].real + 1j * samples[1].real, samples[0].imag + 1j * samples[1].imag]
    )


@pytest.mark.parametrize("snr_db", [30, 60])
@pytest.mark.parametrize(
    ("change", "kind"),
    [
        (_split_parts, "pairing"),
        (lambda x: [x[0], x[1].conj()], "pairing"),
        (lambda x: [x[0], x[1] * np.exp(2j * np.pi * 0.04 * np.arange(LENGTH))], "carrier"),
    ],
)
def test_a_part_of_each_burst_at_another_frequency(tmp_path, snr_db, change, kind):
    for seed in range(4):
        pilots, samples, _ = heard((2, 2), snr_db, seed)
        meta = write_samples(tmp_path / str(seed), np.array(change(samples)))
        _, faults, good = verdicts(meta, pilots, carrier_search_hz=0.0)
        assert (faults, any(good)) == ([kind], False)


def test_a_receivers_image_is_no_fault_and_no_burst_of_a_mirrored_recording(tmp_path):
    pilots, samples, _ = heard((1, 1), 60)
    samples = samples + 0.05 * samples.conj()
    assert verdicts(write_samples(tmp_path / "a", samples), pilots)[1:] == ([], [True] * 4)
    mirrored = write_samples(tmp_path / "b", samples.conj())
    assert verdicts(mirrored, pilots)[1:] == (["mirror"], [False] * 4)
    assert verdicts(mirrored, pilots, reading={"swap_iq": True})[1:] == ([], [True] * 4)


def test_ones_own_burst_on_another_carrier_is_no_fault(tmp_path):
    pilots, samples, _ = heard((2, 2), 40, offset_hz=60e3)
    own = heard((2, 2), 60, seed=1)[1]
    meta = write_samples(tmp_path / "a", samples + own)
    found = verdicts(meta, pilots, carrier_offset_hz=60e3, carrier_search_hz=0.0)
    assert found[1:] == ([], [True] * 4)


@pytest.mark.parametrize(("bits", "dtype"), [(12, "<i2"), (16, "<i4"), (16, "<f8")])
def test_signed_numbers_that_lost_their_sign(tmp_path, bits, dtype):
    pilots, samples, _ = heard((1, 1))
    counts = np.rint(samples[0].view(float) * 2 ** (bits - 2)).reshape(-1, 2)
    reading = {"sample_rate_hz": 1e6}
    np.save(tmp_path / "offset.npy", (counts + 2 ** (bits - 1)).astype(dtype))
    assert analysed(tmp_path / "offset.npy", pilots, reading).estimates.good.sum() == 4
    np.save(tmp_path / "wrapped.npy", (counts % 2**bits).astype(dtype))
    analysis = analysed(tmp_path / "wrapped.npy", pilots, reading)
    assert f"Subtract {2**bits} " in analysis.faults[0].message
    assert not analysis.estimates.good.any()
