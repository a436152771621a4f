"""Secrecy and accuracy on simulated benches. Each seed is a new bench, and sends one burst."""

import argparse
from dataclasses import replace
from functools import partial

from runs import decibels, print_row, scenario, summary  # isort: skip

import numpy as np

from anece_sdr._bundled import bundled
from anece_sdr._config import load_hardware
from anece_sdr._parallel import Workers

NETWORKS = {"2 × 1": [1, 1], "3 × 1": [1, 1, 1], "2 × 2": [2, 2]}
BENCHES = ("free-running", "shared-reference")
CHANGES = [
    {"lock": False},
    {"preamble_samples": 256},
    *({"lo_leakage_dbfs": level} for level in (-85, -65)),
    *({"iq_image_dbc": level} for level in (-60, -40)),
    {"passband_tilt": 0.005},
    *({"phase_noise_dbc": level} for level in (-44, -30)),
    *({"delay_spread_s": spread} for spread in (50e-9, 1e-6)),
    {"clock_drift_ppb_per_s": 5},
    {"fading": "continuous"},
    {"lost_samples_per_s": 2, "report_lost_samples": False},
]
# Each case is a bench, a network, the energy, Eve's antennas and a change.
TABLES = {
    "main": [(bench, "2 × 1", 30, 16, {}) for bench in BENCHES],
    "sizes": [
        (bench, network, 30, eve, {})
        for bench in BENCHES
        for network, eve in (("2 × 1", 4), ("2 × 1", 64), ("3 × 1", 16), ("2 × 2", 16))
    ],
    "faults": [("free-running", "2 × 1", 30, 4, change) for change in CHANGES],
    "datasheets": [
        ("pluto-datasheet", "2 × 1", 20, 4, {}),
        ("b210-datasheet", "2 × 1", 30, 16, {}),
    ],
}


def one_seed(bench, network, energy_db, eve_antennas, change, seed):
    hardware = load_hardware(bundled("hw_configs") / f"{bench}.toml")
    table = "procedure" if change.keys() <= vars(hardware.procedure).keys() else "simulator"
    hardware = replace(hardware, **{table: replace(getattr(hardware, table), **change)})
    setting = scenario(NETWORKS[network], energy_db, eve_antennas=eve_antennas)
    return summary(setting, hardware=hardware, bursts=1, seed=seed, keep="estimates")


def figures(runs):
    audits = [run["audit"] for run in runs]
    users = [user for run in runs for user in run["users"] if user["good_bursts"]]
    attacked = [audit["attacks"] for audit in audits if audit["attacks"]]
    measures = ("phase_found", "phase_found_unlabelled")
    found = np.mean([[[each[key] for key in measures] for each in run] for run in attacked], axis=0)
    best = found.max(axis=1).argmax()

    def mean_db(key, reference):
        return f"{decibels(np.mean([user[key] / user[reference] for user in users])):+.1f}"

    return [
        f"{sum(audit['verdict'] == 'protected' for audit in audits)} of {len(runs)}",
        sum(run["good_bursts"] for run in runs),
        f"{np.nanmedian([audit['learned'] for audit in audits]):.1%}",
        f"{np.median([audit['max_eve_antennas'] for audit in audits]):.0f}",
        f"{found.max():.2f} ± {np.sqrt(0.5 / len(attacked)):.2f} ({attacked[0][best]['attack']})",
        mean_db("mse", "predicted_mse"),
        mean_db("physical_error_variance", "predicted_mse"),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"of {', '.join(TABLES)}")
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--workers", type=int)
    args = parser.parse_args()
    print_row(
        *("bench", "users × antennas", "energy (dB)", "Eve's antennas", "change", "protected"),
        *("good bursts", "learned, median", "largest array, median", "best of 14 attacks"),
        *("users' error over the paper's (dB)", "as they state it (dB)"),
    )
    for name in args.tables or TABLES:
        for case in TABLES[name]:
            with Workers(partial(one_seed, *case), args.workers) as workers:
                for seed in range(args.seeds):
                    workers.submit(seed)
                print_row(*case, *figures(list(workers.collect())))


if __name__ == "__main__":
    main()
