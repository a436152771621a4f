"""Each fault ends with its cause named, the transmitters muted and finished captures whole."""

import errno
import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import sigmf
from pluto_helpers import emulated_bench

from anece_sdr import analyze_run
from anece_sdr._radios.pluto import device, limits
from anece_sdr._recordings.writer import RecordingWriter


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    monkeypatch.setattr("anece_sdr._report.render_report", lambda *_: "")


def kept_bursts(folder):
    """How many bursts a run folder holds, all of them good and with the right checksums."""
    recordings = sorted(folder.glob("captures/*.sigmf-meta"))
    assert len(recordings) == 2
    for path in recordings:
        assert "core:sha512" in json.loads(path.read_text())["global"]
        sigmf.fromfile(path).validate()
    summary = analyze_run(folder).summary
    assert summary["good_bursts"] == summary["bursts"]
    return summary["bursts"]


@pytest.mark.parametrize(
    ("fault", "code", "cause", "muted"),
    [
        ("unreachable", 1, "is unreachable", [True, False]),
        ("refused-frequency", 2, "refused the frequency 2353000000 Hz", [True, True]),
        ("ignored-frequency", 2, "reads back 2400000000", [True, True]),
    ],
)
def test_a_radio_that_cannot_be_set_up(tmp_path, anece, fault, code, cause, muted):
    with emulated_bench(tmp_path, faults=[f"bob:{fault}"]) as bench:
        done = anece(*bench.command(3))
        assert bench.is_muted == muted
    assert done.code == code
    assert cause in done.json["error"] and "bob" in done.json["error"]
    assert not bench.folder.exists()


def test_a_carrier_beyond_the_devices_range(tmp_path, anece):
    options = {"waveform": {"carrier_hz": 3.81e9}, "bench": {"lock_carrier_hz": 3.79e9}}
    with emulated_bench(tmp_path, **options) as bench:
        done = anece(*bench.command(3))
        assert all(bench.is_muted)
    assert done.code == 2
    assert "refuses the frequency 3810 MHz. Use 325 to 3800 MHz" in done.json["error"]


@pytest.mark.parametrize(
    ("fault", "cause", "bob_muted"),
    [
        ("gone", "stopped answering", False),
        ("hang", "stopped answering", False),
        ("disconnect", "stopped answering", True),
        ("unlocked-reference", "has an unlocked reference", True),
    ],
)
def test_a_radio_that_fails_mid_run(tmp_path, anece, monkeypatch, fault, cause, bob_muted):
    if fault == "hang":
        monkeypatch.setattr(device, "_TIMEOUT_MS", 1500)
    with emulated_bench(tmp_path, faults=[f"bob:{fault}@2"]) as bench:
        done = anece(*bench.command(100))
        assert bench.is_muted == [True, bob_muted]
        assert bench.emulator.radios["alice"].bursts <= 2
    assert done.code == 1
    assert f"bob's Pluto at {bench.emulator.addresses['bob']} {cause}" in done.json["error"]
    assert ("could not be muted" in done.err) != bob_muted
    assert kept_bursts(bench.folder) == 1


def test_a_radio_left_on_its_own_crystal(tmp_path, anece):
    with emulated_bench(tmp_path, bench={"shared_clock": True}) as bench:
        done = anece(*bench.command(3))
        assert all(bench.is_muted)
        assert bench.emulator.radios["alice"].bursts == 0
    assert done.code == 1
    assert "unlocked reference" in done.json["error"]


@pytest.mark.parametrize("cause", ["RX overflow", "TX underflow"])
def test_lost_samples_spoil_only_their_burst(tmp_path, anece, cause):
    with emulated_bench(tmp_path, faults=[f"bob:{cause.split()[1]}@1"]) as bench:
        done = anece(*bench.command(2))
        assert all(bench.is_muted)
    assert done.json["good_bursts"] == 1
    assert done.json["problems"] == [{"cause": f"lost samples ({cause}) at bob", "bursts": 1}]


def test_no_burst_is_sent_while_every_lock_loses_samples(tmp_path, anece):
    with emulated_bench(tmp_path, faults=["alice:overflow"]) as bench:
        done = anece(*bench.command(2))
        assert all(bench.is_muted)
        assert [radio.bursts for radio in bench.emulator.radios.values()] == [0, 0]
    assert done.code == 1
    assert "lost samples (RX overflow) at alice" in done.out


def test_nobody_sends_when_the_host_was_late(tmp_path):
    blocks = [np.full((1, 1000), 0.5, np.complex64)] * 2
    with emulated_bench(tmp_path) as bench, bench.radios() as radios:
        radios.restart()
        radios.tune(2.45e9)
        passed = radios.exchange(radios.next_start() - 1, blocks)
        bench.emulator.radios["bob"].status["tx"] |= limits.UNDERFLOW_BIT
        starved = radios.exchange(radios.next_start(), blocks)
        assert [radio.bursts for radio in bench.emulator.radios.values()] == [0, 0]
    assert all(each.problem.startswith("late") for each in passed)
    assert "TX underflow before the exchange; raise lead_time_s" in starved[1].problem


def test_a_full_disk(tmp_path, anece, monkeypatch):
    append = RecordingWriter.append

    def fill_up(writer, samples):
        if bench.emulator.radios["bob"].bursts < 2 or writer.meta_path.stem != "bob":
            return append(writer, samples)
        append(writer, samples[:, :777])
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(RecordingWriter, "append", fill_up)
    with emulated_bench(tmp_path) as bench:
        done = anece(*bench.command(5))
        assert all(bench.is_muted)
    assert done.code == 1
    assert "No space left on device" in done.json["error"]
    assert kept_bursts(bench.folder) == 1


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_in_the_middle_of_a_burst(tmp_path, stop):
    with emulated_bench(tmp_path) as bench:
        command = [sys.executable, "-m", "anece_sdr", *map(str, bench.command(100))]
        bob = bench.emulator.radios["bob"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
            while (bob.bursts < 2 or bob.is_muted) and process.poll() is None:
                time.sleep(0.005)
            process.send_signal(stop)
            out, err = process.communicate(timeout=60)
        assert all(bench.is_muted)
        assert not bob.streams
    assert (process.returncode, json.loads(out)["error"]) == (130, "interrupted."), err
    assert b"Traceback" not in err
    assert 1 <= kept_bursts(bench.folder) <= bob.bursts < 10
