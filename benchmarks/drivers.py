"""The guide for antennas through the real drivers, on the emulator and the USRP stand-in.

    python benchmarks/drivers.py pluto --seeds 20

It needs the radio libraries, and takes both benches from the tests. Each seed is a new pair of
radios, which are validated, forecast and run as docs/over-the-air.md says. The verdict comes from
what the radios measured, as on a real bench. The rest comes from the simulator's truth.
"""

import argparse
import sys
import tempfile
import warnings
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from anece_sdr._analysis.run_analysis import analyze_stored
from anece_sdr._checks.validation import validate_bench
from anece_sdr._config import load_hardware
from anece_sdr._experiment import run_on
from anece_sdr._experiment.preview import preview
from anece_sdr._radios import make_radios
from anece_sdr._recordings.run_files import StoredRun

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from pluto_helpers import guide_bench
from usrp_helpers import guide_stand_in

TRIAL_BURSTS, BURSTS = 4, 2


@dataclass
class Outcome:
    """`eve_db` is her true SNR over the one that the audit assumed."""

    verdicts: tuple[str, str, str]
    learned: tuple[float, float]
    good_bursts: int
    energy_db: float
    eve_db: float
    failed_checks: list[str]


def one_seed(backend, seed):
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        if backend == "pluto":
            bench = stack.enter_context(guide_bench(folder, seed))
            world = bench.emulator.air.world
        else:
            bench = guide_stand_in(stack.enter_context(pytest.MonkeyPatch.context()), folder, seed)
            world = bench.world
        config, scenario = folder / "bench.toml", bench.scenario
        checks = validate_bench(config, scenario, backend=backend, bursts=TRIAL_BURSTS).checks
        radios = make_radios(backend, scenario, load_hardware(config), 0)
        forecast = preview(radios, scenario, BURSTS).audit
        options = {"bursts": BURSTS, "report": False, "keep": "estimates"}
        summary = run_on(bench.radios(), scenario, folder / "run", **options).summary
        run = StoredRun(folder / "run")
        measured, true = analyze_stored(run, use_truth=False).summary["audit"], summary["audit"]
        energy = world.full_scale_snr / run.plan.full_scale_snr
        return Outcome(
            (forecast["verdict"], measured["verdict"], true["verdict"]),
            (measured["learned"], true["learned"]),
            summary["good_bursts"],
            10 * np.log10(energy),
            10 * np.log10(energy * np.max(world.eve_gain / run.pilots.network.eve_gain)),
            [name for name, check in checks.items() if not check.passed],
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("backend", choices=["pluto", "usrp"])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first", type=int, default=1, help="the first seed")
    args, outcomes = parser.parse_args(), []
    warnings.simplefilter("ignore")
    for seed in range(args.first, args.first + args.seeds):
        outcomes.append(one_seed(args.backend, seed))
        print(f"seed {seed}: {outcomes[-1]}", flush=True)
    for verdicts, count in Counter(each.verdicts for each in outcomes).items():
        print("{} forecast {}, measured {}, by the truth {}".format(count, *verdicts))
    energies_db = np.array([each.energy_db for each in outcomes])
    print(
        f"energy within 2 dB: {np.sum(abs(energies_db) <= 2)}, at worst {max(abs(energies_db)):.1f}"
    )
    print(f"Eve's SNR over the assumed: at most {max(each.eve_db for each in outcomes):+.1f} dB")
    print(f"good bursts: {sum(each.good_bursts for each in outcomes)} of {BURSTS * len(outcomes)}")
    print("failed checks:", dict(Counter(name for each in outcomes for name in each.failed_checks)))


if __name__ == "__main__":
    main()
