"""The detector on a far tuning, and the scoreboard's phase and outputs."""

import numpy as np
import pytest
from gnuradio_helpers import anece_blocks, feed, gr, listen, pmt, stock, tag
from offline_helpers import capture, exported, pilots_for


@pytest.fixture
def folder(tmp_path):
    return exported(pilots_for((1, 1)), tmp_path / "pilots")


@pytest.mark.parametrize(
    ("tunings", "starts", "found"),
    [
        ({0: 1.14e9}, [5000, 50_000], [5000, 50_000]),  # through a converter
        ({0: 2.45e9, 30_000: 2.43e9}, [5000, 50_000], [5000]),  # then on the lock carrier
        ({0: 1.14e9}, [], []),
    ],
)
def test_a_tuning_far_from_the_carrier(folder, monkeypatch, tunings, starts, found):
    samples, _ = capture(pilots_for((1, 1)), starts, 70_000, 45, rng=np.random.default_rng(0))
    graph, detector, said = gr.top_block(), anece_blocks.burst_detector(folder, "alice"), []
    detector._publisher.logger = type("Log", (), {"warn": said.append, "error": said.append})
    tags = [tag(at, "rx_freq", pmt.from_double(hz)) for at, hz in tunings.items()]
    feed(graph, samples, detector, tags)
    estimator = anece_blocks.mmse_estimator(folder, "alice")
    graph.msg_connect(detector, "bursts", estimator, "bursts")
    heard = listen(graph, estimator, "estimates")
    graph.run()
    assert [meta["start_sample"] for meta, _ in heard()] == pytest.approx(found, abs=20)
    assert ["rx_freq tag says 1140 MHz" in each for each in said] == [True] * (len(tunings) == 1)


def scored(folder, outputs, **search):
    graph = gr.top_block()
    room = anece_blocks.simulated_channel(folder, eve_antennas=1, coherence_samples=16_384, seed=3)
    options = {"period_samples": 16_384, "bursts": 12}
    sources = [anece_blocks.pilot_source(folder, user, **options) for user in ("alice", "bob")]
    detector = anece_blocks.burst_detector(folder, "alice", search_hz=150e3, **search)
    estimator = anece_blocks.mmse_estimator(folder, "alice")
    score = anece_blocks.scoreboard(folder, estimators=1)
    graph.connect((room, 0), detector)
    for port, source in enumerate(sources):
        graph.connect(source, (room, port))
        graph.connect((room, port + 1), stock.null_sink(8))
    for port in range(outputs):
        graph.connect((score, port), stock.null_sink(400))
    graph.msg_connect(detector, "bursts", estimator, "bursts")
    graph.msg_connect(estimator, "estimates", score, "estimates")
    graph.msg_connect(room, "truth", score, "truth")
    graph.run()
    assert score.error is None
    return score.result()[0]


@pytest.mark.parametrize(("outputs", "offset_hz"), [(4, -10), (4, 33_333), (0, 0), (2, 0)])
def test_the_score_holds_with_a_known_offset_and_any_outputs(folder, outputs, offset_hz):
    result = scored(folder, outputs, carrier_offset_hz=offset_hz)
    assert result["bursts"] >= 10
    assert 0.4e-3 < result["mse"] < 2.5e-3  # the paper's 1e-3, over so few bursts
