"""The figures of docs/eavesdropper.md and docs/data.md. The emulator's need the Pluto extra."""

import argparse
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from scipy.io import wavfile

from anece_sdr import Network, Scenario, analyze_run, open_recording, run_experiment
from anece_sdr._audit.room_checks import likeness, one_sided_share, steady_share
from anece_sdr._experiment.joining import join_eve
from anece_sdr._experiment.run import run_on
from anece_sdr._recordings.run_files import StoredRun
from anece_sdr._types import no_progress

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))


def on_the_emulator(folder, bursts, method="auto", data="", antennas=(1, 1)):
    """With the emulator's truth stored beside the run."""
    from pluto_helpers import emulated_bench

    with emulated_bench(folder, antennas, eve=True) as bench:
        with bench.scenario_path.open("a") as file:
            file.write(f'[design]\nmethod = "{method}"\n{data}')
        with bench.config_path.open("a") as file:
            file.write(f"[procedure]\nreference = {'false' if data else 'true'}\n")
        options = {"bursts": bursts, "keep": "estimates" if data else "all", "report": False}
        return run_on(bench.radios(), bench.scenario, bench.folder, **options)


def mean(users, key):
    return np.mean([user[key] for user in users])


def reference(folder, bursts):
    print("pilots, scored by, users' errors, Eve's errors")
    for method in ("auto", "orthogonal"):
        (own := folder / method).mkdir()
        result = on_the_emulator(own, bursts, method)
        run = StoredRun(result.folder)
        fades = np.mean([abs(t.channel[0, 1] / t.unit[0]) ** 2 for t in run.truths().values()])
        (result.folder / "truth.npz").unlink()
        results = {"the truth": result, "the reference": analyze_run(result.folder)}
        # As a recorder that stays on the carrier would have it, from some later moment.
        heard = np.hstack([each.burst.received[-1] for each in run.rounds() if each.burst])[
            :, 4321:
        ]
        for number, row in enumerate(heard):
            pairs = (32768 * row.copy().view(np.float32)).round().astype("<i2").reshape(-1, 2)
            wavfile.write(own / f"{number}.wav", 1_000_000, pairs)
        recordings = [open_recording(path) for path in sorted(own.glob("*.wav"))]
        results["the reference, from WAV"] = join_eve(
            result.folder, recordings, False, no_progress
        )[0]
        for name, each in results.items():
            users, count = each.summary["users"], each.summary["reference"]["eve_bursts"]
            errors = (" ".join(f"{user[key]:.4g}" for user in users) for key in ("mse", "eve_mse"))
            print(method, name, *errors, f"{count} bursts at Eve", sep=", ", flush=True)
        print(f"  the users' fades had a mean of {10 * np.log10(fades):+.2f} dB")


def sensitivity(_, bursts):
    """On Gaussian channels to two antennas. A line of sight has a new phase in each round."""
    rng = np.random.default_rng(1)

    def fades():
        return rng.standard_normal((bursts, 2, 2)) @ [1, 1j] / 2**0.5

    def finds_sight(share):
        steady = np.exp(2j * np.pi * (rng.random((bursts, 1)) + rng.random(2)))
        channels = share**0.5 * steady + (1 - share) ** 0.5 * fades()
        return bool(steady_share(abs(channels) ** 2) or one_sided_share(channels))

    def finds_likeness(share):
        other = share**0.5 * (one := fades()) + (1 - share) ** 0.5 * fades()
        return likeness(abs(one) ** 2, abs(other) ** 2)[1]

    print("share, how often it is found as a line of sight, and as a correlation")
    for share in (0.0, 0.3, 0.35, 0.4, 0.45, 0.5):
        found = (np.mean([f(share) for _ in range(2000)]) for f in (finds_sight, finds_likeness))
        print(share, *found, sep=", ")


def show_rates(name, result):
    users = result.summary["data"]["users"]
    keys = ("symbol_error_rate", "predicted_symbol_error_rate", "eve_symbol_error_rate")
    rates = [mean(users, key) for key in keys]
    gap_db = 10 * np.log10(rates[0] / rates[1]) if rates[0] else -np.inf
    print(
        name,
        *(f"{each:.4f}" for each in rates),
        f"{gap_db:+.2f} dB",
        *result.summary["notes"],
        sep=", ",
        flush=True,
    )


def simulated(folder, bursts, antennas=(1, 1), hardware=None, method="auto", eve=16, **data):
    scenario = Scenario(Network(antennas, 1000), eve_antennas=eve, method=method, data=data)
    options = {"seed": 1, "keep": "estimates", "report": False, "overwrite": True}
    return run_experiment(scenario, folder / "run", hardware=hardware, bursts=bursts, **options)


def flawless(folder, bursts):
    print("case, users' rate, predicted, Eve's rate, measured over predicted")
    for modulation, method, symbols in (
        *(("qpsk", "auto", each) for each in (1, 4, 16)),
        ("qpsk", "orthogonal", 4),
        ("16qam", "auto", 4),
        ("16qam", "orthogonal", 4),
    ):
        result = simulated(
            folder, 20 * bursts, method=method, modulation=modulation, symbols=symbols
        )
        show_rates(f"{modulation} {method} {symbols}", result)


def flawed(folder, bursts):
    """At 10 dB, so that a run of this length makes enough errors to count."""
    hardware, data = ROOT / "hw_configs" / "free-running.toml", {"symbols": 64, "snr_db": 10.0}
    for antennas in ((1, 1), (1, 1, 1), (2, 2)):
        result = simulated(folder, bursts // 2, antennas, hardware, eve=2, **data)
        show_rates(f"free-running {antennas}", result)
    result = simulated(folder, 2 * bursts, hardware=hardware, eve=2, symbols=64)
    show_rates("free-running (1, 1) at 20 dB", result)
    for antennas in ((1, 1), (1, 1, 1), (2, 2)):
        (own := folder / str(antennas)).mkdir()
        table = "[data]\nsymbols = 64\nsnr_db = 10.0\n"
        show_rates(
            f"emulator {antennas}", on_the_emulator(own, bursts // 5, "auto", table, antennas)
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", default=["reference", "sensitivity", "flawless", "flawed"]
    )
    parser.add_argument("--bursts", type=int, default=100)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for part in arguments.parts:
        with tempfile.TemporaryDirectory() as scratch:
            globals()[part](Path(scratch), arguments.bursts)
