"""Secrecy and accuracy on simulated benches.

In most tables each seed is a new set of radios, which sends one burst.
"""

import argparse
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

from runs import decibels, print_row, scenario, summary  # isort: skip

import numpy as np

from anece_sdr import run_experiment
from anece_sdr._bundled import bundled
from anece_sdr._config import load_hardware
from anece_sdr._parallel import Workers

NETWORKS = {"2 × 1": [1, 1], "3 × 1": [1, 1, 1], "2 × 2": [2, 2]}
CHANGES = [
    {"lock": False},
    {"preamble_samples": 256},
    *({"lo_leakage_dbfs": level} for level in (-85, -65)),
    *({"iq_image_dbc": level} for level in (-50, -25)),
    {"phase_noise_dbc": -44},
    {"clock_drift_ppb_per_s": 5},
    {"line_of_sight_db": -6.0},
    {"profile": "tdl-a"},
    {"lock_carrier_hz": 2.43e9},
]
# Each case is a bench, a network, the energy, Eve's antennas and a change.
TABLES = {
    "main": [
        ("free-running", "2 × 1", 20, 4, {}),
        ("shared-reference", "2 × 1", 20, 4, {}),
        ("phase-coherent", "2 × 1", 30, 64, {"calibration": "an earlier run's"}),
    ],
    "sizes": [
        ("free-running", *case, {})
        for case in (("2 × 1", 30, 4), ("2 × 1", 17, 16), ("3 × 1", 20, 4), ("2 × 2", 20, 4))
    ],
    "faults": [("free-running", "2 × 1", 20, 4, change) for change in CHANGES],
}


def changed(bench, change):
    hardware = load_hardware(bundled("hw_configs") / f"{bench}.toml")
    for key, value in change.items():
        table = next(
            t
            for t in ("procedure", "room", "simulator", "bench")
            if hasattr(getattr(hardware, t), key)
        )
        hardware = replace(hardware, **{table: replace(getattr(hardware, table), **{key: value})})
    return hardware


def one_seed(bench, network, energy_db, eve_antennas, change, seed):
    setting = scenario(NETWORKS[network], energy_db, eve_antennas=eve_antennas)
    with tempfile.TemporaryDirectory() as folder:
        if "calibration" in change:
            earlier = changed(bench, change | {"calibration": "probe", "probe_samples": 250_000})
            loud = scenario(NETWORKS[network], energy_db, eve_antennas=1)
            run_experiment(loud, folder, hardware=earlier, bursts=1, seed=seed, report=False)
            change = change | {"calibration": str(Path(folder, "calibration"))}
        hardware = changed(bench, change)
        return summary(setting, hardware=hardware, bursts=1, seed=seed, keep="estimates")


def figures(runs):
    audits = [run["audit"] for run in runs]
    users = [user for run in runs for user in run["users"] if user["good_bursts"]]

    def mean_db(key):
        return f"{decibels(np.mean([user[key] / user['predicted_mse'] for user in users])):+.1f}"

    return [
        f"{sum(audit['verdict'] == 'protected' for audit in audits)} of {len(runs)}",
        sum(run["good_bursts"] for run in runs),
        f"{np.nanmedian([audit['learned'] for audit in audits]):.1%}",
        mean_db("mse"),
        mean_db("physical_error_variance"),
    ]


def positions(bursts):
    """One long run for each place, since Eve needs many rounds to tell where she stands."""
    print_row("Bob weaker by (dB)", "bursts", "bound", "attacker", "users' error (dB)", "as stated")
    for weaker_db in (0, 3, 6, 20):
        hardware = changed("free-running", {"eve_gain_db": (0.0, -weaker_db)})
        setting = scenario([1, 1], 20, eve_antennas=4)
        run = summary(setting, hardware=hardware, bursts=bursts, seed=weaker_db, keep="estimates")
        audit, (attack, *_) = run["audit"], run["audit"]["attacks"]
        found = f"{attack['learned']:.1%} (correlation {attack['phase_found']:.2f}"
        found += f" ± {attack['standard_error']:.2f})"
        cells = audit["burst_counts"], f"{audit['learned']:.1%}", found, *figures([run])[-2:]
        print_row(weaker_db, *cells)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    known = [*TABLES, "positions"]
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"of {', '.join(known)}")
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--workers", type=int)
    args = parser.parse_args()
    for name in args.tables or known:
        if name == "positions":
            positions(args.seeds)
            continue
        print_row(
            *("bench", "users × antennas", "energy (dB)", "Eve's antennas", "change", "protected"),
            *("good bursts", "learned, median", "users' error over the paper's (dB)", "as stated"),
        )
        for case in TABLES[name]:
            with Workers(partial(one_seed, *case), args.workers) as workers:
                for seed in range(args.seeds):
                    workers.submit(seed)
                print_row(*case, *figures(list(workers.collect())))


if __name__ == "__main__":
    main()
