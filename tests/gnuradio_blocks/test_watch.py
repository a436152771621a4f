"""A node's canceller under losses and changes, in a loop with a plain model of its radio."""

import numpy as np
import pytest
from gnuradio_helpers import anece_blocks, drain, feed, gr
from offline_helpers import exported, pilots_for
from recording_helpers import noise

from anece_sdr._search import BurstFinder
from anece_sdr.blocks import _watch

PROBE, PERIOD, CHUNK, AHEAD = 1 << 15, 1 << 15, 1 << 13, 1 << 17
PILOTS = pilots_for((1, 1))
BURST = PILOTS.samples[0].astype(np.complex64)


@pytest.fixture(autouse=True)
def short_queues(monkeypatch):
    monkeypatch.setattr(_watch, "_MOST_QUEUED", 2 * AHEAD)
    monkeypatch.setattr(_watch, "_STEP", 1 << 14)


def run_node(events=(), echo=0.1, bob=0.0, bob_hz=20e3, chunks=130, seed=0):
    """`events` maps a chunk to samples lost (RX if positive, TX if negative), or to a new echo.

    Returns the start and offset of each good burst in the output, and why probes were ordered.
    """
    rng, events = np.random.default_rng(seed), dict(events)
    output, orders, probes_due = [], [], [True]

    def order(cause):
        orders.append(cause)
        probes_due.append(True)

    watch = _watch.Watch(1, PROBE, lambda samples, why: output.append((samples, why)), order)
    queue, clock = np.zeros(40, np.complex64), 0
    for chunk in range(chunks):
        event = events.get(chunk, 0)
        lost = event if isinstance(event, int) else 0
        echo = echo if isinstance(event, int) else event
        while len(queue) < AHEAD + max(lost, 0):
            if is_probe := bool(probes_due and probes_due.pop()):
                sent = (0.22 * noise(rng, PROBE)).astype(np.complex64)
            else:
                sent = np.pad(0.25 * BURST, (PERIOD - len(BURST)) // 2)
            watch.sent(sent[np.newaxis], watch.tx.stop if is_probe else None)
            queue = np.concatenate([queue, sent])
        queue = queue[lost:] if lost >= 0 else np.pad(queue, (-lost, 0))
        clock += max(lost, 0)
        times = clock + np.arange(CHUNK)
        other = np.append(BURST, 0)[np.minimum(times % 37_001, len(BURST))]
        heard = bob * other * np.exp(2j * np.pi * bob_hz / 1e6 * times)
        heard += echo * queue[:CHUNK] + 3e-4 * noise(rng, CHUNK) + 0.002
        queue, clock = queue[CHUNK:], clock + CHUNK
        watch.rx.append(heard[np.newaxis].astype(np.complex64))
        watch.advance()

    finder, found, at, first = BurstFinder(PILOTS, search_hz=150e3), [], 0, 0
    for samples, why_blank in [*output, (np.zeros((1, 0)), "the end")]:
        bursts = []
        if not why_blank:
            bursts = finder.push(samples)
        elif at > first:
            bursts = finder.flush()
            finder.restart()
        found += [(first + b.start_sample, b.frequency_offset_hz) for b in bursts if not b.problem]
        at += samples.shape[1]
        first = at if why_blank else first
    return np.reshape(found, (-1, 2)), orders


HARMS = {
    "one sample": {30: 1},
    "one period of the tone": {30: 384},
    "an overflow": {30: 16_384},
    "an overflow of almost a period": {30: PERIOD - 9000},
    "two that add up to a period": {27: 10_000, 29: PERIOD - 10_000},
    "an underflow": {30: -1000},
    "a long underflow": {30: -100_000},
    "an overflow in the probe": {2: 5000},
    "an underflow in the probe": {2: -3},
    "the whole probe": {0: PROBE + 5000},
    "a late transmitter": {0: -120_000},
    "more gain": {30: 0.141},
    "slightly more gain": {30: 0.102},
    "a retuning": {30: 0.1j},
}


@pytest.mark.parametrize("harm", HARMS)
def test_no_own_burst_gets_through_and_the_other_user_is_heard_again(harm):
    found, _ = run_node(HARMS[harm], bob=0.002)
    assert np.abs(found[:, 1] - 20e3).max() < 50
    assert np.sum(found[:, 0] > 100 * CHUNK) >= 3


@pytest.mark.parametrize("seed", range(8))
def test_with_the_other_user_silent_random_losses_give_no_burst(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.choice([-1, 1], 4) * np.exp(rng.uniform(0, 11.5, 4))
    events = dict(zip(rng.integers(0, 60, 4).tolist(), map(int, sizes), strict=True))
    echo = 10 ** rng.uniform(-4, -0.5)  # from about the detector's threshold up
    assert not run_node(events, echo, chunks=80, seed=seed)[0].size


@pytest.mark.parametrize(
    ("events", "echo"),
    [({2: -62_167, 11: -840}, 3e-4), ({0: -53_248, 2: 53_248, 19: 65_536}, 3e-3)],
    ids=["most of a faint probe", "two whole probes"],
)
def test_lost_probes_let_no_own_burst_through(events, echo):
    assert not run_node(events, echo, chunks=80)[0].size


def test_a_strong_user_does_not_hide_a_weak_echo():
    found, _ = run_node({30: 7000}, echo=3e-4, bob=0.3)
    assert len(found) >= 3 and np.abs(found[:, 1] - 20e3).max() < 50


def test_an_echo_that_appears_later_is_not_taken_for_a_user():
    found, orders = run_node({30: 0.1}, echo=0.0)
    assert (found.size, len(orders)) == (0, 1)


@pytest.mark.parametrize(
    ("echo", "bob_hz", "probes"), [(0.1, 20e3, 0), (0.1, 0, 0), (0, 20e3, 0), (0, 0, 2)]
)
def test_a_sound_node_keeps_its_canceller_and_most_bursts(echo, bob_hz, probes):
    found, orders = run_node(echo=echo, bob=0.002, bob_hz=bob_hz)
    assert len(orders) == probes
    assert len(found) >= (5 if probes else 20)  # of the 28 that Bob sends


def test_the_block_stops_if_it_cannot_order_a_probe(tmp_path):
    graph = gr.top_block()
    options = {"period_samples": PERIOD, "probe_samples": PROBE, "bursts": 12, "seed": 0}
    source = anece_blocks.pilot_source(exported(PILOTS, tmp_path / "p"), "alice", **options)
    (sink,) = drain(graph, source, 1)
    graph.run()
    sent = np.array(sink.data())
    heard = 0.1 * sent + 3e-4 * noise(np.random.default_rng(0), len(sent))
    heard[150_000:] = np.roll(heard[150_000:], -7000)

    graph = gr.top_block()
    block = anece_blocks.node_canceller(1e6, 2.45e9, 20, -10, train_samples=PROBE)
    feed(graph, [sent, heard], block, sink.tags())
    (sink,) = drain(graph, block, 1)
    graph.run()
    assert "connect probe to the pilot source" in str(block.error)
    assert np.abs(sink.data()).max(initial=0) < 2e-3
