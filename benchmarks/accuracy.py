"""Measured against predicted error on ideal simulated radios, through SigMF files.

With ANECE_TEST_DATA set, it also replays the Intel 5300 channels of citysu/csiread.
"""

import os
from pathlib import Path

from runs import decibels, print_row, scenario, summary

from anece_sdr._channels.measured import measure_correlations
from anece_sdr._config.scenario import DesignSettings, WaveformSettings

SHORT_BURST = WaveformSettings(burst_samples=256)
NETWORKS = {
    "2 × 1": ([1, 1], None, 8000),
    "3 × 4, ρ = 0.8": ([4, 4, 4], [0.8] * 3, 1000),
    "[1, 2, 3], complex ρ": ([1, 2, 3], [0, 0.3 + 0.6j, 0.5 - 0.5j], 2500),
}


def worst_gap(users, measured, predicted):
    return f"{max((decibels(user[measured] / user[predicted]) for user in users), key=abs):+.2f}"


def main():
    print_row("network", "bursts", "worst user at 10, 30, 50 dB", "Eve")
    for name, (antennas, correlation, bursts) in NETWORKS.items():
        settings = {"waveform": SHORT_BURST, "eve_antennas": 4}
        runs = [
            summary(scenario(antennas, db, correlation, **settings), bursts=bursts, seed=db)[
                "users"
            ]
            for db in (10, 30, 50)
        ]
        pairs = (("mse", "predicted_mse"), ("eve_mse", "ideal_eve_mse"))
        print_row(
            name, bursts, *(", ".join(worst_gap(run, *pair) for run in runs) for pair in pairs)
        )
    if "ANECE_TEST_DATA" not in os.environ:
        return
    path = Path(os.environ["ANECE_TEST_DATA"], "channels/intel5300.npz:remove-turns")
    correlation = list(measure_correlations(path)[0].values())
    print_row("energy", "ML", "MMSE", "MSE over its prediction")
    for db in (10, 20, 30):
        settings = {"waveform": SHORT_BURST, "design": DesignSettings(method="uniform")}
        run = summary(
            scenario([3, 2], db, correlation, **settings), channels=path, bursts=4000, seed=1
        )
        print_row(
            f"{db} dB",
            *(f"{run['users'][0][key]:.3g}" for key in ("physical_ml_mse", "physical_mse")),
            worst_gap(run["users"][:1], "mse", "predicted_mse"),
        )


if __name__ == "__main__":
    main()
