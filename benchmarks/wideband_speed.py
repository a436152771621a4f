"""Finding and estimating combs of sub-bands, offline and in the blocks, beside `corr_est_cc`.

    python benchmarks/wideband_speed.py [--millions 100] [--rounds 3]

Needs GNU Radio and Linux. The streams are simulated at 20 MS/s: noise, and in each million samples
a burst of 30 dB in each sub-band, through a room of 30 ns. Contenders take turns, and the best time
of each counts. Exits 1 if a target is missed or a burst is not found.
"""

import argparse
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import blocks
import numpy as np
import offline
from offline import SECOND, best_seconds
from offline_helpers import comb_for, echoing
from recording_helpers import write_pair

from anece_sdr import analyze

RATE_HZ = 20e6
WIDTH_HZ = 16e6  # of the combs that are compared by their number of sub-bands
BURSTS = 12


def record(base, pieces):
    meta = write_pair(base, b"", "ci16_le", fields={"core:sample_rate": RATE_HZ})
    with meta.with_suffix(".sigmf-data").open("wb") as file:
        for samples in pieces:
            np.rint(samples.view(float) * 32768).astype("<i2").tofile(file)
    return meta


def beside_corr_est(folder, millions, rounds):
    """Whether the targets are met."""
    pilots, rng = comb_for((1, 1), 52, 312.5e3), np.random.default_rng(0)

    def million():
        return echoing(pilots, [rng.integers(1000, SECOND // 2)], SECOND, 30, rng=rng)[0][0]

    blocks.prepare(folder, pilots, million())
    meta = record(folder / "long", (million() for _ in range(millions)))
    find = partial(offline.find, meta, expected=millions)
    contenders = {
        "corr_est_cc, from the file": partial(offline.corr_est, meta),
        "analysis at a known carrier": partial(find, {}),
        "analysis with a search": partial(find, offline.SEARCH),
        "corr_est_cc, in a stream": partial(blocks.correlate, folder, millions),
        "detector and estimator": partial(blocks.receive, folder, millions),
        "with the canceller": partial(blocks.receive, folder, millions, True),
    }
    times, met = best_seconds(contenders, rounds), True
    for (name, seconds), least in zip(times.items(), (0, 1, 0, 0, 0, 0.4), strict=True):
        if name.startswith("corr_est_cc"):
            yardstick = seconds
        wall, cpu = yardstick / seconds
        target = f"; target {least}" * bool(least)
        print(
            f"{name:28} {millions / seconds[0]:5.0f} MS/s  {wall:.2f} of corr_est_cc "
            f"({cpu:.2f} by CPU time{target})"
        )
        met &= wall >= least
    return met


def cost(folder, subbands, rounds):
    """The CPU seconds for each burst, and the peak of memory in MB, of a short recording."""
    pilots = comb_for((1, 1), subbands, WIDTH_HZ / subbands)
    starts = 6 * pilots.burst_samples * np.arange(1, BURSTS + 2)
    samples, _ = echoing(pilots, starts[:-1], starts[-1], 30, rng=np.random.default_rng(0))
    meta = record(folder / f"comb{subbands}", samples)

    def run():
        before = time.process_time()
        found = analyze(meta, pilots, "alice", self_interference_free=True)
        if found.good.sum() != BURSTS:
            raise SystemExit(f"{found.good.sum()} good bursts of {subbands} sub-bands")
        return (time.process_time() - before) / BURSTS

    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return np.array([min(run() for _ in range(rounds)), peak])


def growth(folder, rounds):
    """Whether ten times the sub-bands cost at most ten times as much."""
    costs = {subbands: cost(folder, subbands, rounds) for subbands in (5, 50, 500)}
    ratios = [costs[10 * subbands] / costs[subbands] for subbands in (5, 50)]
    for (subbands, (seconds, peak)), ratio in zip(costs.items(), [None, *ratios], strict=True):
        more = "" if ratio is None else "  ({:.1f} and {:.1f} times the last)".format(*ratio)
        print(f"{subbands:3} sub-bands: {1e3 * seconds:5.1f} ms a burst, {peak:4.0f} MB{more}")
    return np.max(ratios) <= 10


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--millions", type=int, default=100, help="of samples")
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        met = growth(Path(name), args.rounds)
        met &= beside_corr_est(Path(name), args.millions, args.rounds)
    print("targets:", "met" if met else "MISSED")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
