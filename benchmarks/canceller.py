"""The canceller beside dense least squares, in quality and in speed.

    python benchmarks/canceller.py

The measured part needs ANECE_TEST_DATA (see docs/development.md). Contenders take turns on one
thread, and the best time of each counts. Exits 1 if a target is missed.
"""

import os
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
from scipy import io, linalg
from threadpoolctl import threadpool_limits

from anece_sdr import fit_canceller
from anece_sdr._canceller import CancellerStream

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from canceller_helpers import BAND, Radio, burst, db, leverage, mean_power, probe

RECORDING = "self-interference/fdTestbedData20MHz10dBm.mat"
LEAST_DB, LEAST_SPEEDUP = 44.8, 3
OTHERS = 0.63  # other users' probes, 2 dB below the noise


def best_seconds(*contenders, rounds=5):
    seconds = np.empty((rounds, len(contenders)))
    for row in seconds:
        for index, contender in enumerate(contenders):
            started = time.perf_counter()
            contender()
            row[index] = time.perf_counter() - started
    return seconds.min(axis=0)


def dense_terms(tx):
    """The published model: every product of odd order up to 7, at the 13 lags from 7."""
    products = [tx**p * tx.conj() ** (n - p) for n in (1, 3, 5, 7) for p in range(n + 1)]
    return np.array([np.roll(product, lag) for product in products for lag in range(7, 20)]).T


def by_lstsq(tx, rx):
    return np.linalg.lstsq(dense_terms(tx)[19:], rx[19:] - rx.mean(), rcond=None)[0]


def by_normal_equations(tx, rx):
    terms = dense_terms(tx)[19:]
    factor = linalg.cho_factor(linalg.blas.zherk(1, terms, trans=2))
    return linalg.cho_solve(factor, ((rx[19:] - rx.mean()).conj() @ terms).conj())


def measured(path):
    data = io.loadmat(path)
    tx, rx = data["txSamples"].ravel(), data["analogResidual"].ravel()
    split = len(tx) * 9 // 10
    training = tx[:split], rx[:split]

    def score(residual):
        return db(rx[split:].var() / mean_power(residual))

    ours, *dense = best_seconds(
        lambda: fit_canceller(*training),
        lambda: by_lstsq(*training),
        lambda: by_normal_equations(*training),
    )
    canceller = fit_canceller(*training)
    achieved_db = score(canceller.cancel(tx[split:], rx[split:]))
    print("Measured recording, trained on the first 90 % and scored on all the rest")
    print(f"  fit_canceller: {achieved_db:.2f} dB, {canceller.terms} terms, {ours * 1e3:.0f} ms")
    for solve, seconds in zip((by_lstsq, by_normal_equations), dense, strict=True):
        residual = rx - training[1].mean() - dense_terms(tx) @ solve(*training)
        print(
            f"  260 terms {solve.__name__}: {score(residual[split:]):.2f} dB, "
            f"{seconds * 1e3:.0f} ms, {seconds / ours:.1f} times as long"
        )
    for model in ("linear", "widely-linear"):
        residual = fit_canceller(*training, model=model).cancel(tx[split:], rx[split:])
        print(f"  model={model}: {score(residual):.2f} dB")
    tenth = len(tx) - split
    backwards = rx - fit_canceller(tx[tenth:], rx[tenth:]).predict(tx)
    backwards_db = db(rx[:tenth].var() / mean_power(backwards[40:tenth]))
    print(f"  trained on the last 90 % and scored on the first 10 %: {backwards_db:.2f} dB")
    return achieved_db >= LEAST_DB and min(dense) >= LEAST_SPEEDUP * ours


def speed(antennas, samples):
    rng = np.random.default_rng(0)
    tx = probe(rng, antennas, samples).astype(np.complex64)
    rx = Radio.draw(rng, antennas, antennas, image=0.01).records(rng, tx, OTHERS).astype(tx.dtype)
    tracemalloc.start()
    canceller = fit_canceller(tx, rx)
    peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()

    def in_chunks():
        stream = CancellerStream(canceller)
        for at in range(0, samples, 4096):
            stream.push(tx[:, at : at + 4096], rx[:, at : at + 4096])

    fit, whole, chunked = best_seconds(
        lambda: fit_canceller(tx, rx), lambda: canceller.cancel(tx, rx), in_chunks, rounds=3
    )
    print(
        f"  {antennas} x {antennas} antennas, {samples} samples: fit {fit:.2f} s and "
        f"{peak_mb:.0f} MB, cancel {samples / whole / 1e6:.1f} MS/s, "
        f"in chunks of 4096 {samples / chunked / 1e6:.1f} MS/s"
    )


def burst_error(name, trials=100, samples=1 << 18, **options):
    rng = np.random.default_rng(0)
    tone = burst(1)
    along = tone / np.linalg.norm(tone)
    results = []
    for _ in range(trials):
        radio, tx = Radio.draw(rng, **options), probe(rng, 1, samples)
        canceller = fit_canceller(tx, radio.records(rng, tx, OTHERS))
        unit = np.sum(abs(tone) ** 2) / np.sum(abs(tx) ** 2)
        error = abs(np.vdot(along, canceller.predict(tone) - radio.hears(tone))) ** 2
        error /= 1 + OTHERS / BAND
        results.append([canceller.terms, error / unit, leverage(canceller, tone, along)[0] / unit])
    print("  {}: {:.1f} terms, error {:.1f}, predicted {:.1f}".format(name, *np.mean(results, 0)))


def main():
    passed = True
    if folder := os.environ.get("ANECE_TEST_DATA"):
        passed = measured(Path(folder) / RECORDING)
    else:
        print("ANECE_TEST_DATA is unset: the measured recording and its targets are left out")
    print("Simulated probe, complex64")
    for antennas, samples in [(1, 1 << 18), (2, 1 << 18), (8, 1 << 20)]:
        speed(antennas, samples)
    print("Simulated error on a tone at the probe's centre, in units of one free coefficient")
    burst_error("flat", image=0.01)
    burst_error("three echoes", image=0.01, echoes=[(0.8, 0.3), (2.1, 0.15), (3.7, 0.1)])
    return 0 if passed else 1


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
