"""Offline analysis of a 1 GB `ci16_le` recording, beside reading it and beside `corr_est_cc`.

    python benchmarks/offline.py [--megabytes 1000] [--rounds 3]

Needs GNU Radio, Linux and that much room in the temporary folder. The recording is simulated:
noise at 1 MS/s with a 35 dB burst each second. Contenders take turns, and the best time of each
counts. Exits 1 if a target is missed or a burst is not found.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from unittest import mock

import numpy as np

from anece_sdr import analyze
from anece_sdr._offline import analysis, scan
from anece_sdr._recordings.pilot_files import save_pilots
from anece_sdr._search import classifier

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from offline_helpers import capture, pilots_for
from recording_helpers import write_pair

SECOND = 1_000_000
OFFSET_HZ = 61_300.0
KNOWN = {"carrier_offset_hz": OFFSET_HZ, "carrier_search_hz": 0.0}
SEARCH = {"carrier_search_hz": 150e3}
MOST_MEGABYTES = 300


def record(base, pilots, seconds, bursts_per_second=1):
    meta = write_pair(base, b"", "ci16_le")
    rng = np.random.default_rng(0)
    slot = SECOND // bursts_per_second
    with meta.with_suffix(".sigmf-data").open("wb") as file:
        for _ in range(seconds):
            starts = slot * np.arange(bursts_per_second) + rng.integers(slot // 2)
            samples, _ = capture(pilots, starts, SECOND, 35, rng=rng, offset_hz=OFFSET_HZ)
            np.rint(samples[0].view(float) * 32768).astype("<i2").tofile(file)
    return meta


def find(meta, options, expected):
    found = analyze(meta, meta.parent, "alice", self_interference_free=True, **options)
    if found.good.sum() != expected or len(found) != expected:
        raise SystemExit(f"{found.good.sum()} good of {len(found)} bursts, not {expected}")


def checks_share(meta, expected):
    """The checks' time over that of the rest, within one analysis on one core."""
    spent = []

    def timed(module, name):
        def call(*arguments):
            before = time.perf_counter()
            result = check(*arguments)
            spent.append(time.perf_counter() - before)
            return result

        check = getattr(module, name)
        return mock.patch.object(module, name, call)

    one_core = mock.patch("anece_sdr._parallel.forking.usable_cores", lambda: 1)
    with (
        one_core,
        timed(analysis, "_find_faults"),
        timed(scan, "burst_landmarks"),
        timed(classifier, "has_dropout"),
    ):
        before = time.perf_counter()
        find(meta, KNOWN, expected)
        return sum(spent) / (time.perf_counter() - before - sum(spent))


def convert(meta, piece_samples=1 << 16):
    """Map the file and scale it to floats. Small pieces stay in cache, which is fastest."""
    values = np.asarray(np.memmap(meta.with_suffix(".sigmf-data"), "<i2", "r"))
    for first in range(0, len(values), 2 * piece_samples):
        floats = values[first : first + 2 * piece_samples].astype(np.float32)
        floats *= np.float32(2**-15)


def corr_est(meta):
    from gnuradio import blocks, digital, gr

    symbols = 1j ** np.random.default_rng(1).integers(4, size=256)
    graph = gr.top_block()
    chain = (
        blocks.file_source(2 * gr.sizeof_short, str(meta.with_suffix(".sigmf-data"))),
        blocks.interleaved_short_to_complex(True, False, 32768),
        digital.corr_est_cc(symbols.tolist(), 1, 0, 0.9),
        blocks.null_sink(gr.sizeof_gr_complex),
    )
    graph.connect(*chain)
    graph.run()


def cpu_seconds():
    """Of this process and its finished workers."""
    return sum(os.times()[:4])


def best_seconds(contenders, rounds):
    """(wall, CPU) for each."""
    best = dict.fromkeys(contenders, np.full(2, np.inf))
    for _ in range(rounds):
        for name, contender in contenders.items():
            before = np.array([time.perf_counter(), cpu_seconds()])
            contender()
            best[name] = np.minimum(best[name], [time.perf_counter(), cpu_seconds()] - before)
    return best


def peak_megabytes(meta, flags):
    """The memory that no file backs, of `anece analyze` and its workers, sampled every 2 ms."""
    command = [sys.executable, "-m", "anece_sdr", "analyze", meta, "--pilots", meta.parent, *flags]
    command += ["--user", "alice", "--self-interference-free"]
    peak = 0
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(OSError, TypeError):  # one has just ended
                children = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text()
                texts = [
                    Path(f"/proc/{k}/status").read_text() for k in (process.pid, *children.split())
                ]
                peak = max(peak, sum(int(re.search(r"RssAnon:\s+(\d+)", t)[1]) for t in texts))
            time.sleep(0.002)
    if process.returncode:
        raise SystemExit(f"anece analyze ended with {process.returncode}")
    return peak * 1024 / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--megabytes", type=int, default=1000)
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    seconds = args.megabytes // 4
    tenth = max(seconds // 10, 1)
    pilots = pilots_for((1, 1))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        save_pilots(pilots, folder)
        large = record(folder / "large", pilots, seconds)
        small = record(folder / "small", pilots, tenth)
        dense = record(folder / "dense", pilots, 2, bursts_per_second=100)
        contenders = {
            "map and convert": lambda: convert(large),
            "known carrier": lambda: find(large, KNOWN, seconds),
            "search of ±150 kHz": lambda: find(large, SEARCH, seconds),
            "corr_est_cc": lambda: corr_est(large),
        }
        times = best_seconds(contenders | {"dense": lambda: find(dense, KNOWN, 200)}, args.rounds)
        share = np.median([checks_share(large, seconds) for _ in range(args.rounds)])
        memory = [peak_megabytes(meta, ["--carrier-search-hz=150e3"]) for meta in (large, small)]

    for name in contenders:
        wall, cpu = times[name]
        print(f"{name:20} {wall:6.2f} s  {seconds / wall:6.0f} MS/s  ({cpu:.2f} s of CPU)")
    print(f"each burst costs {times['dense'][1] / 200 * 1e3:.1f} ms")
    passed = memory[0] < MOST_MEGABYTES and memory[0] < 1.1 * memory[1]
    print(f"memory beyond the file: {memory[0]:.0f} MB, and {memory[1]:.0f} MB at a tenth the size")
    for ours, theirs, least in (
        ("known carrier", "corr_est_cc", 3),
        ("known carrier", "map and convert", 0.4),
        ("search of ±150 kHz", "corr_est_cc", 1.5),
    ):
        wall, cpu = times[theirs] / times[ours]
        print(f"{ours} over {theirs}: {wall:.2f} ({cpu:.2f} by CPU time; target {least})")
        passed &= wall >= least
    print(f"the checks of the recording add {share:.1%} at the known carrier (target below 5 %)")
    passed &= share < 0.05
    print("targets:", "met" if passed else "MISSED")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
