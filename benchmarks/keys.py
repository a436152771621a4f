"""Key length, failures, time, and the count against known channels: the tables of docs/keys.md.

python benchmarks/keys.py [rate] [short] [time] [dependent] [machines] [bluetooth]
"""

import os
import sys
import time
from pathlib import Path

from runs import print_row  # isort: skip (it limits BLAS to one thread before numpy loads)

import numpy as np

from anece_sdr import agree_key

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from key_helpers import SOURCES, independent, tones, without_phase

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
    print_row("channel", "the longest key over what is shared, at 20, 30 and 50 dB")
    for name, source in SOURCES.items():
        cells = []
        for noise in (1e-2, 1e-3, 1e-5):
            made = [source(RANDOM, noise) for _ in range(4)]
            cells.append(max(agree_key(a, b).key_bits / max(bits, 1) for a, b, bits in made))
        print_row(name, " ".join(f"{each:.2f}" for each in cells))


def machines():
    """Where the count stops telling steady motion from fresh fading, in 512 bursts at 30 dB."""
    print_row("channel", "gave a key", "the longest over what is shared")
    for kind, sweep, entries, has_phase, counts in (
        ("tones", 0, 1, False, (24, 32, 40, 50, 70, 120)),
        ("tones on 4 antennas", 0, 4, False, (120, 180, 250)),
        ("slow chirps", 1e-4, 1, False, (6, 12, 24)),
        ("fast chirps", 0.1, 1, False, (4, 6, 12)),
        ("slow chirps, with the phase", 1e-4, 1, True, (40, 100)),
        ("fast chirps, with the phase", 0.1, 1, True, (20, 50)),
    ):
        for count in counts:
            made = [tones(RANDOM, 1e-3, count, sweep, entries) for _ in range(20)]
            made = [each if has_phase else without_phase(RANDOM, each) for each in made]
            shares = [agree_key(first, second).key_bits / bits for first, second, bits in made]
            print_row(f"{count} {kind}", f"{np.count_nonzero(shares)} of 20", f"{max(shares):.1f}")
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
    "bluetooth": bluetooth,
}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
