"""Combs of sub-bands through the blocks, in a real top_block."""

import numpy as np
import pytest
from gnuradio_helpers import anece_blocks, drain, feed, gr, listen, samples_of
from offline_helpers import comb_for, echoing, exported
from recording_helpers import noise

from anece_sdr import InputError, analyze


def receiver(graph, folder, user, **options):
    detector = anece_blocks.burst_detector(folder, user, **options)
    estimator = anece_blocks.mmse_estimator(folder, user)
    graph.msg_connect(detector, "bursts", estimator, "bursts")
    return detector, estimator


def test_52_subbands_behind_a_trained_canceller_give_the_offline_estimates(tmp_path):
    pilots, rng = comb_for((1, 1), 52, 312.5e3), np.random.default_rng(0)
    folder, graph = exported(pilots, tmp_path / "pilots"), gr.top_block()
    options = {"period_samples": 20_000, "bursts": 4, "probe_samples": 60_000, "level": 0.3}
    sinks = drain(graph, anece_blocks.pilot_source(folder, "alice", seed=1, **options), 1)
    graph.run()
    sent = samples_of(sinks)
    starts = 60_000 + (20_000 - 4096) // 2 + 20_000 * np.arange(3)
    wanted, _ = echoing(pilots, starts, sent.shape[1], 30, rng=rng)
    # Her own comb lies right on Bob's, 30 dB above it.
    heard = wanted + 0.5 * np.roll(sent, 37) + 0.05j * np.roll(sent, 39)
    wanted.astype(np.complex64).tofile(path := tmp_path / "clean.cf32")
    clean = analyze(path, pilots, "alice", sample_rate_hz=20e6, self_interference_free=True)

    graph, canceller = gr.top_block(), anece_blocks.canceller(train_samples=60_000)
    detector, estimator = receiver(graph, folder, "alice")
    feed(graph, np.vstack([sent, heard]), canceller)
    graph.connect(canceller, detector)
    published = listen(graph, estimator, "estimates")
    graph.run()
    metas, channels = zip(*published(), strict=True)
    assert [meta["start_sample"] for meta in metas] == clean.start_sample.tolist()
    np.testing.assert_array_equal(metas[0]["subband_hz"], pilots.subband_hz)
    error = np.mean(np.abs(channels - clean.channel[..., 0, 0]) ** 2)
    assert error < 1e-3 * np.mean(np.abs(clean.channel) ** 2)


def test_a_simulated_room_meets_the_prediction_across_frequency(tmp_path):
    folder = exported(comb_for((1, 1), 16, 1e6), tmp_path / "pilots")
    (room := tmp_path / "room.toml").write_text(
        '[bench]\ndriver = "sim"\n[room]\ndelay_spread_s = 30e-9\nmotion = "placed"\n'
    )
    graph, kept = gr.top_block(), []
    air = anece_blocks.simulated_channel(
        folder, eve_antennas=1, hardware=room, coherence_samples=12_000, seed=1
    )
    score = anece_blocks.scoreboard(folder, estimators=3)
    graph.msg_connect(air, "truth", score, "truth")
    for port, name in enumerate(("alice", "bob", "eve")):
        kept.append(pair := receiver(graph, folder, name))
        graph.connect((air, port), pair[0])
        graph.msg_connect(pair[1], "estimates", score, "estimates")
        if name != "eve":
            kept.append(anece_blocks.pilot_source(folder, name, period_samples=12_000, bursts=24))
            graph.connect(kept[-1], (air, port))
    graph.run()
    for user in score.result():
        assert user["bursts"] == 24
        assert user["predicted_mse"] < 1e-3 / 2  # what each sub-band alone would give
        # The simulator leaves out the latest echoes, which the prediction counts.
        assert 0.65 < user["mse"] / user["predicted_mse"] < 1.2
        assert user["eve_mse"] == pytest.approx(0.5, rel=0.3)


def test_a_stream_doubts_a_fit_amid_combs_beyond_its_search(tmp_path):
    pilots, rng = comb_for((1, 1), 4, 312.5e3), np.random.default_rng(1)
    off, on = (echoing(pilots, [6000], 20_000, 35, rng=rng, offset_hz=hz)[0] for hz in (312.5e3, 0))
    graph = gr.top_block()
    detector, estimator = receiver(graph, exported(pilots, tmp_path / "pilots"), "alice")
    feed(graph, np.hstack([off, on, on, on]) + 1e-4 * noise(rng, 80_000), detector)
    published = listen(graph, estimator, "estimates")
    graph.run()
    assert ["beyond" in meta["problem"] for meta, _ in published()] == [True, True, True, False]


def test_pilots_that_hop_are_refused(tmp_path):
    folder = exported(comb_for((1, 1), 8, 2.5e6), tmp_path / "pilots")
    with pytest.raises(InputError, match=r"8 sub-bands take 2 hops.*--backend gnuradio"):
        anece_blocks.pilot_source(folder, "alice")
