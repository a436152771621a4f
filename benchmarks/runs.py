"""What the benchmarks of whole simulated runs share."""

import os
import tempfile
import warnings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from anece_sdr import AneceWarning, Network, run_experiment
from anece_sdr._config import Scenario


def scenario(antennas, energy_db=30, correlation=None, **settings):
    energy = [10 ** (energy_db / 10)] * len(antennas)
    names = ["alice", "bob", "carol", "dave"][: len(antennas)] if len(antennas) <= 4 else None
    return Scenario(Network(antennas, energy, correlation=correlation, names=names), **settings)


def summary(scenario, **options):
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", AneceWarning)
        return run_experiment(scenario, folder, report=False, **options).summary


def decibels(ratio):
    return 10 * np.log10(ratio)


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
