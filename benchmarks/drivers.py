"""The data-sheet benches through the real drivers, on the emulator and the USRP stand-in.

    python benchmarks/drivers.py pluto --seeds 20

It needs the radio libraries, and takes both benches from the tests. Each seed is a new pair of
radios, with one burst. The verdict comes from what the radios measured, as on a real bench. The
errors and the second verdict come from the simulator's truth.
"""

import argparse
import sys
import tempfile
import time
from collections import Counter, defaultdict
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

from anece_sdr._checks.validation import validate_bench
from anece_sdr._config import load_hardware
from anece_sdr._experiment import run_on
from anece_sdr._experiment.preview import preview
from anece_sdr._experiment.run_analysis import analyze_stored
from anece_sdr._recordings.run_files import StoredRun

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from pluto_helpers import datasheet_bench
from usrp_helpers import datasheet_stand_in


def one_seed(backend, seed, validate):
    """The summary by the truth, the audit by the measurements, any forecast, the true faults."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        if backend == "pluto":
            bench = stack.enter_context(datasheet_bench(folder, seed, eve=not validate))
            config = bench.config_path
        else:
            patches = stack.enter_context(pytest.MonkeyPatch.context())
            bench = datasheet_stand_in(patches, folder, seed, eve=not validate)
            config = bench.files[1]
        forecast = None
        if validate:
            validate_bench(config, bench.scenario, backend=backend, bursts=4, seed=seed)
            forecast = preview(bench.radios(), bench.scenario, 1)["audit"]["verdict"]
        options = {"bursts": 1, "probe_seed": seed, "report": False, "keep": "estimates"}
        summary = run_on(bench.radios(), bench.scenario, folder / "run", **options).summary
        measured = analyze_stored(StoredRun(folder / "run"), use_truth=False).summary["audit"]
        return summary, measured, forecast, load_hardware(config).simulator


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("backend", choices=["pluto", "usrp"])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first", type=int, default=1, help="the first seed")
    parser.add_argument(
        "--validate", action="store_true", help="validate and forecast first; no Eve listens"
    )
    args = parser.parse_args()
    verdicts, users, wins = Counter(), [], 0
    misses, bounds = defaultdict(list), defaultdict(list)
    try:
        for seed in range(args.first, args.first + args.seeds):
            began_s = time.process_time()
            summary, audit, forecast, true = one_seed(args.backend, seed, args.validate)
            verdict = audit["verdict"] if summary["good_bursts"] else "no good burst"
            verdicts[forecast, verdict, summary["audit"]["verdict"]] += 1
            users += summary["users"] if summary["good_bursts"] else []
            wins += any(each["wins"] for each in summary["audit"]["attacks"])
            for each in summary["faults"]:
                kind = bounds if each["is_upper_bound"] else misses
                kind[each["fault"]].append(each["level_db"] - getattr(true, each["fault"]))
            print(
                f"seed {seed}: {verdict}, Eve learns at most {audit['learned']:.3f} "
                f"({summary['audit']['learned']:.3f} by the truth), "
                f"{time.process_time() - began_s:.0f} CPU s",
                *(each["cause"] for each in summary["problems"]),
                flush=True,
            )
    except KeyboardInterrupt:
        print("stopped")

    def mean(key):
        return np.mean([user[key] for user in users])

    for (forecast, verdict, by_truth), count in verdicts.items():
        print(f"{count} {verdict}; by the truth {by_truth}; forecast {forecast}")
    for key in ("mse", "physical_error_variance"):
        print(f"{key} over the paper's: {10 * np.log10(mean(key) / mean('predicted_mse')):+.1f} dB")
    print(f"Eve's error: {mean('eve_mse'):.2f} (ideal {mean('ideal_eve_mse'):.2f})")
    print(f"the attacker won {wins} run(s)")
    for kind, found in (("measured", misses), ("upper bounds", bounds)):
        for fault, each in found.items():
            print(f"{fault}: {len(each)} {kind}, {min(each):+.1f} to {max(each):+.1f} dB off")


if __name__ == "__main__":
    main()
