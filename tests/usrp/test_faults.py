"""Each fault is named, leaves the transmitters muted, and spares the finished captures."""

import errno
import threading

import numpy as np
import pytest
from sigmf import sigmffile
from usrp_helpers import stand_in

from anece_sdr import analyze_run
from anece_sdr._recordings.writer import RecordingWriter

# The survey takes two locks and each user's tones. A round takes a lock, the burst and a lock.
SECOND_BURST = 4 + 3 + 1
QUICK = {"procedure": {"probe_samples": 100_000, "beacon_samples": 8192}}


@pytest.fixture
def bench(monkeypatch, tmp_path):
    return stand_in(monkeypatch, tmp_path, "PPS", bench={"shared_clock": True}, **QUICK)


def run(anece, bench, bursts=3):
    scenario, hw = bench.files
    done = anece("run", scenario, "--hw", hw, "-o", hw.parent / "run", "--bursts", bursts, "--json")
    assert "Traceback" not in done.err
    assert not [each for each in threading.enumerate() if each.name.startswith("anece-usrp")]
    for unit in bench.units.values():
        assert unit.muted or unit.state == "unplugged" or not unit.opened
    return done


def assert_first_burst_is_intact(bench, bursts=1):
    folder = bench.files[0].parent / "run"
    for name in ("alice", "bob"):
        sigmffile.fromfile(folder / "captures" / name).validate()  # also checks the SHA-512
    summary = analyze_run(folder).summary
    assert (summary["bursts"], summary["good_bursts"]) == (bursts, bursts)


@pytest.mark.parametrize(
    ("attribute", "value", "cause"),
    [
        ("state", "unplugged", "unreachable (LookupError: KeyError: No devices found"),
        ("reference", False, "unlocked reference"),
        ("pps", False, "no PPS arrives"),
        ("pps", "a second late", "after a PPS"),
        ("oscillator_locks", False, "did not lock at 2.41778e+09 Hz"),
    ],
)
def test_a_radio_that_is_not_ready_stops_the_run_before_it_sends(
    attribute, value, cause, anece, bench
):
    setattr(bench.unit_of["bob"], attribute, value)
    done = run(anece, bench)
    assert done.code == 1
    assert "radio 'bob' (addr=127.0.0.3): " in done.json["error"]
    assert cause in done.json["error"]
    assert bench.now_s < 8
    assert not bench.unit_of["alice"].bursts


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"waveform": {"carrier_hz": 7e9}}, ": carrier_hz = 7e+09 is outside"),
        (
            {"bench": {"lock_carrier_hz": 30e6}, "waveform": {"carrier_hz": 60e6}},
            "lock_carrier_hz = 3e+07 is outside",
        ),
        ({"waveform": {"carrier_hz": 6.005e9}}, "went to 6000000000 Hz"),
    ],
)
def test_a_refused_frequency_is_named(options, cause, anece, monkeypatch, tmp_path):
    bench = stand_in(monkeypatch, tmp_path, "one B210", **options)
    done = run(anece, bench)
    assert done.code == 2
    assert "refused frequency" in done.err
    assert cause in done.err
    assert not bench.unit_of["alice"].bursts


@pytest.mark.parametrize(
    ("fault", "code", "cause"),
    [
        ("unplugged", 1, "'bob' (addr=127.0.0.3): stopped answering (EnvironmentError"),
        ("hung", 1, "'bob' (addr=127.0.0.3): stopped answering"),
        ("reference lost", 1, "'bob' (addr=127.0.0.3): unlocked reference"),
        ("ctrl-c", 130, "interrupted"),
    ],
)
def test_a_run_that_is_cut_short_keeps_what_it_finished(fault, code, cause, anece, bench):
    bench.unit_of["bob"].faults[SECOND_BURST] = fault
    done = run(anece, bench)
    assert done.code == code
    assert cause in done.json["error"]
    assert ("could not be muted" in done.err) == (fault == "unplugged")
    finishes = fault == "ctrl-c"  # with the lock that follows the burst
    assert bench.unit_of["alice"].exchange == SECOND_BURST + finishes
    assert_first_burst_is_intact(bench, 1 + finishes)


def test_a_full_disk_keeps_what_was_finished(anece, bench, monkeypatch):
    append = RecordingWriter.append

    def fill_up(writer, samples):
        if bench.unit_of["bob"].exchange > SECOND_BURST:
            append(writer, samples[:, :1000])
            raise OSError(errno.ENOSPC, "No space left on device")
        append(writer, samples)

    monkeypatch.setattr(RecordingWriter, "append", fill_up)
    done = run(anece, bench)
    assert done.code == 1
    assert "No space left on device" in done.json["error"]
    assert_first_burst_is_intact(bench)


def test_overflow_and_underflow_spoil_only_their_own_bursts(anece, bench):
    bench.unit_of["alice"].faults[SECOND_BURST - 3] = "overflow"
    bench.unit_of["bob"].faults[SECOND_BURST] = "underflow"
    summary = run(anece, bench).json
    assert {each["cause"] for each in summary["problems"]} == {
        "lost samples (RX overflow) at alice",
        "lost samples (TX underflow) at bob",
    }
    assert summary["good_bursts"] == 1


def exchange(radios, start=None):
    block = np.full((1, 200_000), 0.1, np.complex64)
    return radios.exchange(radios.next_start() if start is None else start, [block, block])


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("overflow", "lost samples (RX overflow)"),
        ("overflow out of sequence", "lost samples (RX packet lost on the link)"),
        ("alignment", "lost samples (RX error: alignment)"),
        ("gap", "lost samples (a gap in the RX timestamps)"),
        ("underflow", "lost samples (TX underflow)"),
        ("seq_error", "lost samples (TX packet lost on the link)"),
        ("no acknowledgement", "lost samples (TX burst not acknowledged)"),
        ("late burst", "late ("),
        ("late capture", "late ("),
    ],
)
def test_a_stream_fault_is_named_and_the_next_exchange_is_sound(fault, words, bench):
    bench.unit_of["bob"].faults[0] = fault
    with bench.radios() as radios:
        radios.restart()
        alice, bob = exchange(radios)
        assert alice.problem == ""
        assert bob.problem.startswith(words)
        assert bob.samples.shape == (1, 200_000)
        assert [each.problem for each in exchange(radios)] == ["", ""]


def test_nobody_sends_when_the_host_is_late(bench):
    with bench.radios() as radios:
        radios.restart()
        start = radios.next_start()
        bench.sleep(bench.hardware.bench.lead_time_s + 0.05)
        assert all(each.problem.startswith("late (") for each in exchange(radios, start))
    assert not any(unit.bursts for unit in bench.units.values())


def test_a_host_that_takes_its_lead_time_is_not_late(bench):
    with bench.radios() as radios:
        radios.restart()
        start = radios.next_start()
        bench.sleep(bench.hardware.bench.lead_time_s)
        assert [each.problem for each in exchange(radios, start)] == ["", ""]


def test_the_others_stop_when_one_user_drops_out(bench):
    bench.unit_of["bob"].faults[0] = "underflow"
    with bench.radios() as radios:
        radios.restart()
        block = np.full((1, 1_000_000), 0.1, np.complex64)
        radios.exchange(radios.next_start(), [block, block])
    sent = sum(piece.shape[1] for each in bench.unit_of["alice"].bursts for piece in each.pieces)
    assert sent < 500_000
