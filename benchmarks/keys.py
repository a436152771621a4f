"""Key length, failures, time, and the count against known channels: the tables of docs/keys.md.

python benchmarks/keys.py [rate] [short] [time] [dependent] [machines] [no-phase] [capped]
    [logs] [bluetooth]
"""

import os
import sys
import time
from dataclasses import replace
from pathlib import Path

from runs import print_row  # isort: skip (it limits BLAS to one thread before numpy loads)

import numpy as np

from anece_sdr import agree_key
from anece_sdr._keys import agree_on_logs
from anece_sdr._keys.inputs import NUMBER, Log

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from key_helpers import (
    LAGS,
    SOURCES,
    WHITE,
    correlated,
    decibels,
    independent,
    office,
    rail,
    tones,
    without_phase,
)

RANDOM = np.random.default_rng(0)


def trials(count, noise, *shape):
    made = (independent(RANDOM, noise, *shape) for _ in range(count))
    return [(agree_key(first, second), bits) for first, second, bits in made]


def rate():
    print_row("bursts × entries", "SNR", "shared", "key", "5th percentile", "no key", "messages")
    for shape, snr_db in [((1024, 1), db) for db in (30, 20, 10)] + [
        ((256, 4), 30),
        ((64, 16), 30),
    ]:
        found = trials(300, 10 ** (-snr_db / 10), *shape)
        shares = np.array([result.key_bits / bits for result, bits in found])
        print_row(
            "{} × {}".format(*shape),
            f"{snr_db} dB",
            f"{found[0][1]:.0f}",
            f"{shares.mean():.1%}",
            f"{np.quantile(shares, 0.05):.1%}",
            f"{np.sum(shares == 0)} of {len(shares)}",
            f"{np.mean([result.messages for result, _ in found]):.1f}",
        )


def short():
    keys = [result.keys for result, _ in trials(10_000, 1e-3, 96, 1)]
    empty, different = sum(not a for a, _ in keys), sum(a != b for a, b in keys)
    print(f"96 channels at 30 dB, {len(keys)} trials: {empty} no key, {different} different keys")


def timing():
    trials(1, 1e-3, 256, 2)
    print_row("channels", "CPU seconds")
    for bursts, count in ((1024, 20), (10_240, 4), (102_400, 1)):
        start = time.process_time()
        trials(count, 1e-3, bursts, 1)
        print_row(bursts, f"{(time.process_time() - start) / count:.3f}")


def dependent():
    print_row(
        "channel",
        "the longest key over what is shared, at 20, 30 and 50 dB",
        "with 5 % of the bursts lost",
    )
    for name, source in SOURCES.items():
        cells, lossy = [], []
        for noise in (1e-2, 1e-3, 1e-5):
            made = [source(RANDOM, noise) for _ in range(4)]
            cells.append(max(agree_key(a, b).key_bits / max(bits, 1) for a, b, bits in made))
            first, second, bits = made[0]
            second = np.where(RANDOM.random((len(second), 1)) < 0.05, np.nan, second)
            lossy.append(agree_key(first, second).key_bits / max(bits, 1))
        print_row(name, *(" ".join(f"{each:.2f}" for each in row) for row in (cells, lossy)))


def print_caps(name, degrees_of_freedom, made):
    cells = []
    for cap in (None, degrees_of_freedom):
        shares = [agree_key(first, second, cap).key_bits / bits for first, second, bits in made]
        cells += [f"{np.count_nonzero(shares)} of {len(shares)}", f"{max(shares):.2f}"]
    print_row(name, degrees_of_freedom, *cells)


def machines():
    """Where the count stops telling steady motion from fresh fading, at 30 dB."""
    print_row("channel", "D", "no cap: keys", "longest over what is shared", "cap: keys", "longest")
    for kind, sweep, entries, has_phase, counts in (
        ("tones", 0, 1, False, (24, 32, 50, 120)),
        ("tones on 4 antennas", 0, 4, False, (120, 180, 250)),
        ("slow chirps", 1e-4, 1, False, (6, 12, 24)),
        ("fast chirps", 0.1, 1, False, (6, 12, 24)),
        ("slow chirps, with the phase", 1e-4, 1, True, (40, 100)),
        ("fast chirps, with the phase", 0.1, 1, True, (20, 50)),
    ):
        for count in counts:
            made = [tones(RANDOM, 1e-3, count, sweep, entries) for _ in range(20)]
            made = [each if has_phase else without_phase(RANDOM, each) for each in made]
            print_caps(f"{count} {kind}", count * entries, made)
    for length, passes in ((16, 24), (100, 4)):
        made = [rail(RANDOM, 1e-3, length, passes) for _ in range(20)]
        name = f"{passes} passes of {length} wavelengths"
        print_caps(f"{name}, with the phase", 2 * length, made)
        print_caps(name, 2 * length, [without_phase(RANDOM, each) for each in made])


def capped():
    """What a true cap costs, and what one that is too low leaves."""
    print_row("channel", "D", "mean key over what is shared", "mean key, bits")
    for name, source, caps in (
        ("1024 × 1", lambda: independent(RANDOM, 1e-3), (None, 1024, 700, 256, 100, 64, 32)),
        ("256 × 4", lambda: independent(RANDOM, 1e-3, 256, 4), (None, 1024, 700, 256, 100)),
        ("64 × 16", lambda: independent(RANDOM, 1e-3, 64, 16), (None, 1024)),
        ("one pass of 100 wavelengths", lambda: rail(RANDOM, 1e-3, 100, 1, 0.1), (None, 200)),
    ):
        made = [source() for _ in range(20)]
        for cap in caps:
            keys = np.array([agree_key(first, second, cap).key_bits for first, second, _ in made])
            print_row(name, str(cap), f"{keys.mean() / made[0][2]:.1%}", f"{keys.mean():.0f}")


def fading(entries, over_time=WHITE):
    return correlated(RANDOM, 1e-3, over_time, WHITE[:entries])[:2]


LOGS = {
    "5 magnitudes": lambda: (fading(5), np.abs),
    "30 subcarriers in dB": lambda: (office(RANDOM, 1e-3, bursts=512), decibels),
    "3 magnitudes, correlation 0.95": lambda: (fading(3, 0.95**LAGS), np.abs),
    "1 complex": lambda: (fading(1), np.asarray),
    "1 magnitude": lambda: (fading(1), np.abs),
    "1 in whole dB": lambda: (fading(1), lambda x: np.round(decibels(x)) - 60),
}


def logs(count=20):
    """512 packets at 30 dB, of which 25 are spiked or lost, at each end in turn."""
    gains_db = (-14, 3, 6, 14)
    print_row("log", "clean bits", "lost", *(f"{each} dB" for each in gains_db), "slips named")
    different = 0
    for name, source in LOGS.items():
        lengths, named = [], 0
        for trial in range(count):
            (one, other), reading = source()
            is_hit, step = RANDOM.permutation(512) < 25, (-1) ** trial
            whole, kept = (
                replace(Log.of(reading(end[rows]), ""), stamps={NUMBER: 1.0 * LAGS[rows]})
                for end, rows in ((one, LAGS), (other, ~is_hit))
            )
            results = [agree_key(reading(one), reading(other))]
            results.append(agree_on_logs(*(whole, kept)[::step], None))
            for gain_db in gains_db:
                spiked = other * 10 ** (gain_db * is_hit[:, None] / 20)
                results.append(agree_key(*(reading(one), reading(spiked))[::step]))
            named += "out of step" in repr(agree_key(*(whole.values, kept.values)[::step]))
            different += sum(result.keys[0] != result.keys[1] for result in results)
            lengths.append([result.key_bits for result in results])
        clean, *rest = np.transpose(lengths)
        shares = [
            f"{each.mean() / clean.mean():.0%}, least {each.min() / clean.mean():.0%}"
            for each in rest
        ]
        print_row(name, f"{clean.mean():.0f}", *shares, f"{named} of {count}")
    print(f"{different} different keys")


def no_phase():
    made = (without_phase(RANDOM, independent(RANDOM, 1e-3, 300)) for _ in range(500))
    lengths = np.array([agree_key(first, second).key_bits for first, second, _ in made])
    print(
        f"300 fresh channels without the phase, {len(lengths)} trials: median "
        f"{np.median(lengths):.0f} bits, under 256 in {np.sum(lengths < 256)}"
    )


def bluetooth():
    if "ANECE_TEST_DATA" not in os.environ:
        return print("Set ANECE_TEST_DATA for the Bluetooth soundings.")
    data = np.load(Path(os.environ["ANECE_TEST_DATA"]) / "two-way/ble_channel_sounding.npz")
    ends = data["h_at_initiator"], data["h_at_reflector"]
    lengths = np.array([agree_key(*ends).key_bits for _ in range(200)])
    print(
        f"Bluetooth, {len(lengths)} trials: median {np.median(lengths):.0f} bits, "
        f"longest {lengths.max()}, no key in {np.sum(lengths == 0)}"
    )


PARTS = {
    "rate": rate,
    "short": short,
    "time": timing,
    "dependent": dependent,
    "machines": machines,
    "no-phase": no_phase,
    "capped": capped,
    "logs": logs,
    "bluetooth": bluetooth,
}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
