"""Each block in a real top_block, against the exported files and the offline receiver."""

import json
import shutil
import warnings

import numpy as np
import pytest
import sigmf
from gnuradio_helpers import anece_blocks, drain, feed, gr, listen, pmt, samples_of, stock, tag
from offline_helpers import capture, exported, pilots_for, read_waveforms
from recording_helpers import noise, write_samples
from threadpoolctl import threadpool_info, threadpool_limits

from anece_sdr import InputError, analyze, fit_canceller

CHUNKS = [97, 1000, 4096, 10_000_000]  # the most that the scheduler may pass at once


@pytest.fixture
def folder(tmp_path):
    """Pilots for Alice with two antennas and Bob with two."""
    return exported(pilots_for((2, 2)), tmp_path / "pilots")


def run_source(source, chunk=10_000_000):
    graph = gr.top_block()
    sinks = drain(graph, source, 2)
    graph.run(chunk)
    return sinks


@pytest.mark.parametrize("chunk", CHUNKS)
def test_the_source_sends_the_exported_samples_in_each_period(folder, chunk):
    source = anece_blocks.pilot_source(folder, "bob", period_samples=10_000, bursts=3, level=0.5)
    period = np.pad(0.5 * read_waveforms(folder, ["bob-0", "bob-1"]), ((0, 0), (2952, 2952)))
    np.testing.assert_allclose(samples_of(run_source(source, chunk)), np.tile(period, 3), atol=1e-6)


def test_timed_bursts_carry_uhds_tags(folder):
    source = anece_blocks.pilot_source(
        folder, "bob", period_samples=500_000, bursts=3, start_time_s=1_700_000_000.75
    )
    for sink in run_source(source):
        tags = [(str(each.key), each.offset, pmt.to_python(each.value)) for each in sink.tags()]
        starts = [offset for key, offset, _ in tags if key == "tx_sob"]
        ends = [offset + 1 for key, offset, _ in tags if key == "tx_eob"]
        assert [0, *ends] == [*starts, len(sink.data())]
        times = {offset: value for key, offset, value in tags if key == "tx_time"}
        for number, start in enumerate(starts):
            lead = np.flatnonzero(sink.data()[start:])[0]
            seconds = times[start][0] - 1_700_000_000 + times[start][1] + lead / 1e6
            assert seconds == pytest.approx(0.75 + 0.5 * number + 0.247952, abs=1e-9)


def test_corrections_move_start_rate_and_carrier(tmp_path):
    pilots = pilots_for((1, 1))
    source = anece_blocks.pilot_source(
        exported(pilots, tmp_path / "p"), "bob", period_samples=0, bursts=1
    )
    ppm, offset, start = 20.0, -100.25, 50_000
    lock = {"clock_ppm": ppm, "offset_samples": offset, "start_sample": start}
    source.to_basic_block()._post(pmt.intern("corrections"), pmt.to_pmt(lock))
    graph = gr.top_block()
    sinks = drain(graph, source, 1)
    graph.run()
    sent = samples_of(sinks)[0]
    # What that radio then radiates: its sample n leaves at `times`, on a carrier 20 ppm high.
    times = offset + np.arange(len(sent)) / (1 + 1e-6 * ppm) - start
    radiated = sent * np.exp(2j * np.pi * 2450 * 1e-6 * ppm * times)
    edge = np.clip(np.minimum(times + 0.5, 4095.5 - times) / 1024, 0, 1)
    wanted = np.sin(np.pi / 2 * edge) * np.exp(2j * np.pi * 8 * times / 3072)
    gain = np.vdot(wanted, radiated) / np.vdot(wanted, wanted)
    assert abs(gain) == pytest.approx(0.9, rel=1e-3)
    assert np.abs(radiated - gain * wanted).max() < 1e-4


@pytest.mark.parametrize("chunk", CHUNKS)
@pytest.mark.parametrize(
    ("antennas", "search_hz"), [((1, 1), 0.0), ((3, 2, 1), 0.0), ((2, 2), 5e4)]
)
def test_estimates_equal_the_offline_receivers(tmp_path, antennas, search_hz, chunk):
    pilots = pilots_for(antennas)
    folder, starts = exported(pilots, tmp_path / "p"), [0, 6000, 31_000, 130_000, 135_904]
    rng = np.random.default_rng(0)
    samples, _ = capture(pilots, starts, 140_000, 45, rng=rng, offset_hz=search_hz / 3)
    with warnings.catch_warnings(action="ignore"):
        meta = write_samples(tmp_path / "rx", samples)
        offline = analyze(meta, folder, "alice", carrier_search_hz=search_hz)

    graph, export = gr.top_block(), tmp_path / "live.npz"
    detector = anece_blocks.burst_detector(folder, "alice", search_hz=search_hz)
    estimator = anece_blocks.mmse_estimator(folder, "alice", export=export)
    feed(graph, samples, detector)
    graph.msg_connect(detector, "bursts", estimator, "bursts")
    heard = listen(graph, estimator, "estimates")
    graph.run(chunk)

    assert offline.good.sum() == len(starts)
    assert [meta["start_sample"] for meta, _ in heard()] == list(offline.start_sample)
    channels = np.array([values for _, values in heard()]).reshape(offline.channel.shape)
    for live in (channels, np.load(export)["channel"]):
        assert np.abs(live - offline.channel).max() < 1e-5 * np.abs(offline.channel).max()
    variance = [np.ravel(meta["variance"]) for meta, _ in heard()]
    np.testing.assert_allclose(np.ravel(variance), offline.variance.ravel(), rtol=1e-5)


def test_a_simulated_network_meets_the_prediction(folder):
    graph, options = gr.top_block(), {"period_samples": 8192, "bursts": 200}
    room = anece_blocks.simulated_channel(folder, eve_antennas=2, coherence_samples=8192, seed=1)
    score = anece_blocks.scoreboard(folder, estimators=3)
    graph.msg_connect(room, "truth", score, "truth")
    kept = []
    for station, name in enumerate(("alice", "bob", "eve")):
        source = None if name == "eve" else anece_blocks.pilot_source(folder, name, **options)
        detector = anece_blocks.burst_detector(folder, name, antennas=2)
        estimator = anece_blocks.mmse_estimator(folder, name)
        for antenna in range(2):
            graph.connect((room, 2 * station + antenna), (detector, antenna))
            if source:
                graph.connect((source, antenna), (room, 2 * station + antenna))
        graph.msg_connect(detector, "bursts", estimator, "bursts")
        graph.msg_connect(estimator, "estimates", score, "estimates")
        kept += [source, detector, estimator]
    for port in range(4):
        graph.connect((score, port), stock.null_sink(4 * 100))
    graph.run()
    for user in score.result():
        assert user["bursts"] == 200
        # The paper's 2N(1 − 1/M) / KP, and what a start found from the burst itself adds.
        assert 0.9 < user["mse"] / 2e-3 < 1.35
        assert user["eve_mse"] == pytest.approx(0.5, rel=0.1)


def self_interference(rng, antennas, count):
    sent = (0.2 * noise(rng, antennas, count)).astype(np.complex64)
    amplified = np.roll(sent - 0.1 * sent * np.abs(sent) ** 2, 37, axis=1)
    heard = noise(rng, antennas, antennas) @ amplified + 1e-3 * noise(rng, antennas, count) + 0.01
    return sent, heard.astype(np.complex64)


@pytest.mark.parametrize(("antennas", "chunk"), [(1, 97), (1, 10_000_000), (2, 1000)])
@pytest.mark.parametrize("saved", [False, True])
@pytest.mark.filterwarnings("ignore:Most of the residual is in its first")
def test_the_canceller_equals_the_librarys(tmp_path, antennas, chunk, saved):
    sent, heard = self_interference(np.random.default_rng(1), antennas, 60_000)
    fitted = fit_canceller(sent[:, :20_000], heard[:, :20_000])
    fitted.save(tmp_path / "saved.npz")
    options = {"calibration": tmp_path / "saved.npz"} if saved else {"train_samples": 20_000}
    graph, block = gr.top_block(), anece_blocks.canceller(antennas=antennas, **options)
    feed(graph, np.vstack([sent, heard]), block)
    sinks = drain(graph, block, antennas)
    graph.run(chunk)
    residual = samples_of(sinks)[:, 200:59_000]
    np.testing.assert_allclose(residual, fitted.cancel(sent, heard)[:, 200:59_000], atol=1e-5)
    assert np.mean(np.abs(residual) ** 2) == pytest.approx(1e-6, rel=0.1)


def uhd_time(seconds):
    return pmt.make_tuple(pmt.from_uint64(int(seconds)), pmt.from_double(seconds % 1))


def test_a_gap_is_recorded_and_played_back(tmp_path):
    samples = noise(np.random.default_rng(2), 2, 5000).astype(np.complex64)
    tags = [tag(0, "rx_time", uhd_time(7.9995)), tag(3000, "rx_time", uhd_time(8.0032))]
    for _ in range(2):
        graph = gr.top_block()
        sink = anece_blocks.capture_sink(tmp_path / "rx_2.4", 1e6, antennas=2, numbered=True)
        feed(graph, samples, sink, tags)
        graph.run(700)
    assert (tmp_path / "rx_2.4-2.sigmf-data").exists()
    stored = sigmf.sigmffile.fromfile(str(tmp_path / "rx_2.4.sigmf-meta"))
    stored.validate()
    assert np.array_equal(stored.read_samples().T, samples)
    segments = [(c["core:sample_start"], c["core:global_index"]) for c in stored.get_captures()]
    assert segments == [(0, 0), (3000, 3700)]
    assert stored.get_annotations()[0]["core:label"] == "gap: 700 samples lost"

    sinks = run_source(anece_blocks.capture_source(tmp_path / "rx_2.4"), 700)
    assert np.array_equal(samples_of(sinks), samples)
    times = {t.offset: pmt.to_python(t.value) for t in sinks[1].tags() if str(t.key) == "rx_time"}
    assert times == {0: (0, 0.0), 3000: (0, pytest.approx(0.0037))}


def test_a_recording_of_the_simulator_is_labelled(tmp_path, folder):
    graph = gr.top_block()
    room = anece_blocks.simulated_channel(folder, eve_antennas=1, coherence_samples=8192)
    sink = anece_blocks.capture_sink(tmp_path / "rx", 1e6, antennas=5)
    feed(graph, np.zeros((4, 8192)), room)
    for port in range(5):
        graph.connect((room, port), (sink, port))
    graph.run()
    about = json.loads((tmp_path / "rx.sigmf-meta").read_text())["global"]
    assert about["anece:simulated"] is True


def test_an_error_while_running_ends_the_flowgraph(folder):
    graph, detector = gr.top_block(), anece_blocks.burst_detector(folder, "bob")
    feed(graph, np.zeros((2, 9000)), detector, [tag(0, "rx_rate", pmt.from_double(2e6))])
    graph.run()
    assert "sample rate is 2000000 Hz" in str(detector.error)


@pytest.mark.parametrize(
    ("block", "arguments", "options", "message"),
    [
        ("pilot_source", ("missing", "bob"), {}, "missing.*anece design"),
        ("pilot_source", ("foreign", "bob"), {}, "foreign.*anece design"),
        ("pilot_source", ("pilots", "carol"), {}, "no user 'carol'"),
        ("pilot_source", ("pilots", "bob"), {"antennas": 1}, "Set it to 2"),
        ("pilot_source", ("pilots", "bob"), {"period_samples": 100}, "4096 or more"),
        ("burst_detector", ("pilots", "bob"), {"sample_rate_hz": 2e6}, "made for 1000000"),
        ("simulated_channel", ("pilots",), {"antennas": 2}, "Set it to 4"),
        ("mmse_estimator", ("pilots", "bob"), {"export": "h.xls"}, "npz"),
        ("canceller", (), {}, "either calibration or train_samples"),
        ("capture_sink", ("pilots/bob-0", 1e6), {}, "this recording exists"),
        ("capture_source", ("pilots/bob-0",), {"antennas": 2}, "has 1"),
        ("radio_address", ("", "pluto", "cabled"), {}, "names no radio"),
        ("radio_address", ("type=b200", "usrp", "cabled"), {}, "never searched"),
        ("radio_address", ("serial=A1", "usrp", ""), {}, "nothing may be transmitted"),
    ],
)
def test_a_mistake_is_named(folder, monkeypatch, block, arguments, options, message):
    monkeypatch.chdir(folder.parent)
    shutil.copytree(folder, "foreign")
    collection = folder.parent / "foreign/pilots.sigmf-collection"
    collection.write_text(json.dumps({"collection": {"core:version": "1.2.0"}}))
    with pytest.raises(InputError, match=message):
        getattr(anece_blocks, block)(*arguments, **options)


def test_blas_has_one_thread_only_while_blocks_run(folder):
    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    first, second = (anece_blocks.mmse_estimator(folder, user) for user in ("alice", "bob"))
    with threadpool_limits(2, "blas"):
        before = threads()
        assert first.start() and second.start() and first.stop()
        assert threads() == {1}
        assert second.stop()
        assert threads() == before
