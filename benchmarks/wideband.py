"""Sub-bands on the simulator: the tables of docs/wideband.md.

    python benchmarks/wideband.py [bits] [smoothing] [flat]

"flat" needs ANECE_TEST_DATA, for M. Kolakowski's measurements. All three take about seven minutes.
"""

import os
import sys
import tomllib
from pathlib import Path

import numpy as np
from runs import decibels, print_row, scenario, summary

FREE_RUNNING = tomllib.loads(
    (Path(__file__).parents[1] / "hw_configs/free-running.toml").read_text()
)
# A delay spread in ns, the sub-bands, and their spacing in MHz.
COMBS = [(30, 1, 1), (30, 4, 5), (30, 52, 0.3125), (30, 4, 20), (100, 8, 2.5)]
SEPARATE = {"clock_error_ppm": 25.0, "start_skew_s": 0.001, "retune_phase": True}


def run(subbands, spacing_mhz, bursts, rate_hz=20e6, energy_db=30, **options):
    comb = {"subbands": subbands, "subband_spacing_hz": 1e6 * spacing_mhz}
    sent = scenario([1, 1], energy_db, sample_rate_hz=rate_hz, **comb)
    return summary(sent, bursts=bursts, seed=1, keep="estimates", **options)


def room(spread_ns):
    return {"room": {"delay_spread_s": 1e-9 * spread_ns, "motion": "placed"}}


def model_bits(spread_ns, subbands, spacing_mhz):
    """From the joint covariance of the two ends' estimates at 30 dB, without the package."""
    hz = 1e6 * spacing_mhz * np.arange(subbands)
    channel = 1000 / (1 + 2j * np.pi * 1e-9 * spread_ns * np.subtract.outer(hz, hz))
    one, both = channel + np.eye(subbands), np.kron(np.ones((2, 2)), channel) + np.eye(2 * subbands)
    return (2 * np.linalg.slogdet(one)[1] - np.linalg.slogdet(both)[1]) / np.log(2)


def errors(result):
    """In dB: each sub-band alone, across them, and what the estimator states of the second."""
    keys = "physical_ml_mse", "physical_mse", "physical_error_variance"
    return [f"{decibels(np.mean([user[key] for user in result['users']])):.1f}" for key in keys]


def bits():
    print_row("spread", "comb", "hops", "model", "flawless radios", "separate radios", "predicted")
    for spread_ns, *comb in COMBS:
        flawless = run(*comb, 400, hardware=room(spread_ns))
        (separate,) = run(*comb, 150, hardware=room(spread_ns) | {"simulator": SEPARATE})["pairs"]
        measured = flawless["pairs"][0]["mi_bits"], separate["mi_bits"]
        figures = model_bits(spread_ns, *comb), *measured, separate["predicted_mi_bits"]
        about = f"{spread_ns} ns", "{} × {} MHz".format(*comb), flawless["pilots"].get("hops", 1)
        print_row(*about, *(f"{each:.1f}" for each in figures))


def smoothing():
    print_row("spread", "good", "each alone", "across", "stated")
    for spread_ns, bursts in ((30, 100), (10, 40), (100, 40), (300, 40)):
        result = run(52, 0.3125, bursts, hardware=FREE_RUNNING | room(spread_ns))
        print_row(f"{spread_ns} ns", f"{result['good_bursts']} of {bursts}", *errors(result))


def flat():
    if "ANECE_TEST_DATA" not in os.environ:
        return
    path = Path(os.environ["ANECE_TEST_DATA"], "channels/uwb_apartment.npz")
    print_row("comb", "radios", "hops", "energy", "good", "each alone", "across", "stated")
    for comb, rate_hz, energy_db, hardware, bursts in [
        ((81, 1), 100e6, 30, None, 360),
        ((81, 1), 100e6, 10, None, 72),
        ((17, 5), 100e6, 30, None, 72),
        ((80, 1), 20e6, 30, None, 72),
        ((81, 1), 100e6, 30, FREE_RUNNING | room(10), 20),
    ]:
        result = run(*comb, bursts, rate_hz, energy_db, channels=path, hardware=hardware)
        radios = f"{'free-running' if hardware else 'flawless'}, {rate_hz / 1e6:g} MS/s"
        about = "{} × {} MHz".format(*comb), radios, result["pilots"]["hops"], f"{energy_db} dB"
        print_row(*about, f"{result['good_bursts']} of {bursts}", *errors(result))


if __name__ == "__main__":
    tables = {each.__name__: each for each in (bits, smoothing, flat)}
    for name in sys.argv[1:] or tables:
        tables[name]()
