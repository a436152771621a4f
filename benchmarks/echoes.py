"""The lock, the canceller and whole runs among echoes: free-running radios at 20 MS/s, simulated.

Exits 1 if under 95 % of a run's bursts are good, or its true error is over 1 dB from the stated.
"""

import argparse
import sys
from pathlib import Path

from runs import decibels, print_row, scenario, summary  # isort: skip

import numpy as np

from anece_sdr._config.scenario import WaveformSettings

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from echo_helpers import RATE_HZ, canceller_errors, echoing_bench, lock_errors

ROOMS_NS = (10, 30, 100, 300)
SPACINGS_HZ = {1: None, 8: 2.5e6, 52: 312.5e3}


def heading(*names):
    print()
    print_row(*names)
    print_row(*["---"] * len(names))


def parts():
    heading("room", "lock's start: true, stated", "rate: true² / stated", "canceller: true, stated")
    for spread_ns in ROOMS_NS:
        errors, stated = lock_errors(echoing_bench(spread_ns), 200)
        spread, tones = 1e-9 * spread_ns * RATE_HZ, np.linspace(-0.2, 0.2, 7)
        costs = canceller_errors(spread, 3000, 0.75, tones, 100, spread).mean(axis=(1, 2))
        print_row(
            f"{spread_ns} ns",
            f"{errors[0].mean() ** 0.5:.3f}, {stated[0].mean() ** 0.5:.3f} samples",
            f"{np.mean(errors[1] / stated[1]):.2f}",
            "{:.1f}, {:.1f} coefficients' worth".format(*costs),
        )


def is_met(subbands, spread_ns, args):
    waveform = WaveformSettings(
        sample_rate_hz=RATE_HZ, subbands=subbands, subband_spacing_hz=SPACINGS_HZ[subbands]
    )
    found = summary(
        scenario([1, 1], args.energy_db, waveform=waveform, eve_antennas=1),
        hardware=echoing_bench(spread_ns),
        bursts=args.bursts,
        seed=args.seed,
        keep="estimates",
    )
    true, stated = (
        decibels(np.mean([user[key] for user in found["users"]]))
        for key in ("physical_mse", "physical_error_variance")
    )
    good, verdict = found["good_bursts"], found["audit"]["verdict"]
    print_row(subbands, f"{spread_ns} ns", good, f"{true:.1f} dB", f"{stated:.1f} dB", verdict)
    return good >= 0.95 * args.bursts and abs(true - stated) <= 1


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bursts", type=int, default=100)
    parser.add_argument("--energy-db", type=float, default=30.0)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--subbands", type=int, nargs="*", choices=SPACINGS_HZ, default=[1, 8])
    parser.add_argument("--runs-only", action="store_true")
    args = parser.parse_args()
    if not args.runs_only:
        parts()
    heading("sub-bands", "room", f"good of {args.bursts}", "true error", "stated", "verdict")
    results = [is_met(count, room, args) for count in args.subbands for room in ROOMS_NS]
    print("\ntargets:", "met" if all(results) else "MISSED")
    return not all(results)


if __name__ == "__main__":
    sys.exit(main())
