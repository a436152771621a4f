"""Keys from sub-bands: the tables of docs/wideband.md.

python benchmarks/comb_keys.py [runs] [hops] [entropy] [echoes]

`hops` needs pyadi-iio and libiio.
"""

import argparse
import sys
import tempfile
import warnings
from dataclasses import replace
from itertools import product
from pathlib import Path

from runs import print_row, scenario  # isort: skip

import numpy as np
from scipy.special import i0e, logsumexp

from anece_sdr import AneceWarning, run_experiment
from anece_sdr._config import load_hardware
from anece_sdr._keys import End
from anece_sdr._keys.agree import agree_between
from anece_sdr._keys.subbands import Comb

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from key_helpers import comb_channels, comb_ends, exponential_comb, gaussian, mode_bits, tapped_comb

KEY_BITS = 256
TRIALS = 9  # the parties' own random numbers cannot be seeded


def key_bits(result, bursts):
    """The lengths of keys from a run's first bursts, under its share of the room's cap."""
    ends = [End.of(each) for each in result.estimates.values()]
    cap = result.summary["pairs"][0]["degrees_of_freedom"] * bursts / len(ends[0].good)
    ends = [replace(each, channel=each.channel[:bursts], good=each.good[:bursts]) for each in ends]
    return sorted(agree_between(*ends, cap).key_bits for _ in range(TRIALS))


def free_running(folder, seed, bursts=32, rate_hz=20e6):
    """8 sub-bands 2.5 MHz apart at 30 dB, in a room of 100 ns."""
    hardware = load_hardware(Path(__file__).parents[1] / "hw_configs" / "free-running.toml")
    hardware = replace(hardware, room=replace(hardware.room, delay_spread_s=100e-9))
    comb = scenario([1, 1], sample_rate_hz=rate_hz, subbands=8, subband_spacing_hz=2.5e6)
    options = {"bursts": bursts, "seed": seed, "keep": "estimates", "report": False}
    return run_experiment(comb, folder, hardware=hardware, **options)


def runs(seeds):
    print_row("seed", "hops", "good bursts", "shortest key", "median")
    for seed in range(seeds):
        with tempfile.TemporaryDirectory() as folder:
            result = free_running(folder, seed)
        keys, hops = key_bits(result, 32), max(result.estimates["alice"].subband_hop) + 1
        print_row(seed, hops, result.summary["good_bursts"], keys[0], keys[TRIALS // 2])


def on_plutos(folder, bursts, seed, **waveform):
    from pluto_helpers import emulated_bench

    with emulated_bench(folder, waveform=waveform, seed=seed) as bench:
        options = {"backend": "pluto", "bursts": bursts, "keep": "estimates", "report": False}
        return run_experiment(bench.scenario, bench.folder, hardware=bench.config_path, **options)


def rounds_needed(result, bits):
    """The fewest from which most keys have so many bits, also from the next few."""
    counts = range(24, result.summary["bursts"] + 1, 2)
    is_enough = [key_bits(result, count)[TRIALS // 2] >= bits for count in counts]
    return next((n for k, n in enumerate(counts) if all(is_enough[k : k + 3])), None)


def hops(seeds):
    print_row("seed", "pilots", "rounds for any key", f"for {KEY_BITS} bits")
    for seed in range(seeds):
        for label, bursts, comb in [
            ("four hops 20 MHz apart", 64, {"subbands": 4, "subband_spacing_hz": 20e6}),
            ("one carrier", 240, {}),
        ]:
            with tempfile.TemporaryDirectory() as folder:
                result = on_plutos(Path(folder), bursts, seed, **comb)
            print_row(seed, label, *(rounds_needed(result, bits) for bits in (1, KEY_BITS)))


def shared_bits(covariance, noise, random, draws=400, delays=4096):
    """What two ends share of one hop, when the second's phase and delay are unknown.

    By Monte Carlo, with the phase integrated in closed form and the delay on a grid.
    """
    count = len(covariance)
    channels = comb_channels(random, covariance, draws)
    first, second = (channels + noise**0.5 * gaussian(random, draws, count) for _ in range(2))
    seen = covariance + noise * np.eye(count)
    gain = covariance @ np.linalg.inv(seen)
    left, ramps = seen - gain @ covariance, np.outer(np.arange(delays), np.arange(count))
    nats = np.linalg.slogdet(seen)[1] - np.linalg.slogdet(left)[1]
    ramps = np.exp(2j * np.pi * ramps / delays)

    def density(turned, mean, covariance):
        weighed, own = turned @ np.linalg.inv(covariance).T, np.linalg.solve(covariance, mean)
        match = 2 * abs(weighed @ mean.conj())
        misfit = np.sum(turned.conj() * weighed, axis=1).real + np.vdot(mean, own).real
        return logsumexp(match + np.log(i0e(match)) - misfit)

    for one, other in zip(first @ gain.T, second, strict=True):
        nats += (density(other * ramps, one, left) - density(other * ramps, 0 * one, seen)) / draws
    return nats / np.log(2)


def correlated(random, covariance, bursts, share):
    channels = comb_channels(random, covariance, bursts)
    for k in range(1, bursts):
        channels[k] = share**0.5 * channels[k - 1] + (1 - share) ** 0.5 * channels[k]
    return channels


def entropy(seeds, bursts=200):
    """Against the lesser of what its hops share apart, and the whole run with a common phase."""
    random = np.random.default_rng(0)
    print_row("channel", "comb", "SNR", "shared bits", "longest key's", "trials with one")
    for label, covariance, comb, share in [
        ("spread × spacing = 0.25", exponential_comb(8, 0.25), Comb(1, 8), 0),
        ("the same", exponential_comb(8, 0.25), Comb(2, 4), 0),
        ("the same, 0.2 stays", exponential_comb(8, 0.25), Comb(1, 8), 0.2),
        ("the same, 0.9 stays", exponential_comb(8, 0.25), Comb(1, 8), 0.9),
        ("0.03", exponential_comb(16, 0.03), Comb(1, 16), 0),
        ("0.03", exponential_comb(16, 0.03), Comb(4, 4), 0),
        ("0.01", exponential_comb(52, 0.01), Comb(1, 52), 0),
        ("one echo", tapped_comb(8, [0.1]), Comb(1, 8), 0),
        ("two", tapped_comb(8, [0, 0.3]), Comb(1, 8), 0),
        ("three", tapped_comb(8, [0, 0.13, 0.41]), Comb(1, 8), 0),
        ("three", tapped_comb(8, [0, 0.13, 0.41]), Comb(2, 4), 0),
    ]:
        for snr_db in (20, 30):
            noise, hop = 10 ** (-snr_db / 10), covariance[: comb.at_once, : comb.at_once]
            in_time = (1 - share) / abs(1 - share**0.5 * np.exp(1j * np.arange(628) / 100)) ** 2
            snr = np.outer(np.linalg.eigvalsh(covariance).clip(0), in_time) / noise
            most = np.log2((1 + snr) ** 2 / (1 + 2 * snr)).sum(axis=0).mean()
            most = min(most, comb.hops * shared_bits(hop, noise, random))
            keys = [
                agree_between(*comb_ends(random, channels, comb, noise)).key_bits / bursts
                for channels in (
                    correlated(random, covariance, bursts, share) for _ in range(seeds)
                )
            ]
            shape, found = f"{comb.hops} × {comb.at_once}", f"{np.count_nonzero(keys)} of {seeds}"
            print_row(label, shape, snr_db, f"{most:.1f}", f"{max(keys):.1f}", found)


def echoes(seeds):
    """Random combs in rooms of a few echoes at fixed delays, of which no cap tells."""
    random, shares = np.random.default_rng(0), {30: [], 45: []}
    combs = [(2, 4), (1, 8), (4, 3), (1, 16), (16, 1), (2, 8), (16, 3), (64, 1), (1, 64)]
    for (hops, at_once), snr_db, _ in product(combs, shares, range(seeds)):
        count, noise, steady = hops * at_once, 10 ** (-snr_db / 10), random.choice([0, 0, 0.3])
        delays = random.choice([1, 0.5]) * random.random(random.integers(2, min(count, 24)))
        covariance, bursts = (1 - steady) * tapped_comb(count, delays), random.choice([32, 60, 150])
        channels = steady**0.5 + comb_channels(random, covariance, bursts)
        key = agree_between(*comb_ends(random, channels, Comb(hops, at_once), noise)).key_bits
        shares[snr_db].append(key / bursts / mode_bits(np.linalg.eigvalsh(covariance), noise))
    print_row("SNR", "trials", "key over what all phases would share: median", "most")
    for snr_db, found in shares.items():
        print_row(snr_db, len(found), f"{np.median(found):.2f}", f"{max(found):.2f}")


def main():
    tables = {"runs": (runs, 4), "hops": (hops, 1), "entropy": (entropy, 4)}
    tables["echoes"] = echoes, 4
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"of {', '.join(tables)}")
    parser.add_argument("--seeds", type=int)
    args = parser.parse_args()
    warnings.simplefilter("ignore", AneceWarning)
    for table, seeds in map(tables.get, args.tables or tables):
        table(args.seeds or seeds)


if __name__ == "__main__":
    main()
