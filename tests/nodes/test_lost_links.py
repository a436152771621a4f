"""A cut link and a killed computer, at each step of a round."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from node_helpers import break_and_resume, emulated_lab

from anece_sdr import BenchError
from anece_sdr._network import messages as asked
from anece_sdr._network.link import Link

pytestmark = pytest.mark.filterwarnings("ignore::anece_sdr.AneceWarning")


def test_a_commit_after_its_deadline_sends_nothing_and_counts_as_unmeasured(tmp_path, monkeypatch):
    ask = Link.ask

    def late(link, request):
        is_late = isinstance(request, asked.Commit) and link.user == "bob"
        return ask(link, asked.Commit(0.0) if is_late else request)

    monkeypatch.setattr(Link, "ask", late)
    with emulated_lab(tmp_path) as lab:
        lab.serve("bob")
        summary = lab.run(1).summary
        assert lab.bursts_sent == [1, 0]
    assert "after its deadline" in summary["problems"][0]["cause"]
    assert (summary["audit"]["verdict"], summary["audit"]["unmeasured_bursts"]) == ("exposed", 1)


def test_a_nodes_clock_is_found_through_a_slow_link(tmp_path):
    with emulated_lab(tmp_path) as lab:
        lab.start("bob", ahead_s=2.0)
        lab.relay("bob", delay_s=0.05, jitter_s=0.02)
        with Link("bob", lab.urls["bob"], tmp_path / "keys") as link:
            assert link.clock_s(0.0) == pytest.approx(2.0, abs=0.025)
            assert link.round_trip_s > 0.06


@pytest.mark.long
@pytest.mark.parametrize(
    ("fault", "step"), [("cut", "Commit"), ("node", "Store"), ("conductor", "check")]
)
def test_every_transmitter_is_muted_and_the_run_goes_on(tmp_path, fault, step):
    """benchmarks/nodes.py tries every fault at every step."""
    with emulated_lab(tmp_path) as lab:
        lab.serve("alice")
        lab.start("bob")
        lab.relay("bob")
        assert break_and_resume(lab, fault, step) < 2


def test_a_suspended_nodes_pluto_is_muted(tmp_path):
    with emulated_lab(tmp_path) as lab:
        lab.start("bob")
        radio, node = lab.emulator.radios["bob"], lab.processes["bob"]
        with ThreadPoolExecutor() as pool:
            run = pool.submit(lab.run, 50)
            while radio.is_muted and not run.done():
                time.sleep(0.001)
            node.send_signal(signal.SIGSTOP)
            try:
                assert lab.seconds_until_muted() < 10  # without the guardian, never
            finally:
                node.send_signal(signal.SIGCONT)
            assert isinstance(run.exception(), BenchError)
