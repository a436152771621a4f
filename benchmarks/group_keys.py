"""What a group's links are charged, and how far a forecast holds: two tables of docs/keys.md.

python benchmarks/group_keys.py [overlap] [forecast]
"""

import sys
import tempfile
from pathlib import Path

from runs import print_row  # isort: skip (it limits BLAS to one thread before numpy loads)

import numpy as np

from anece_sdr._keys.coordinator import foresee, make_key
from anece_sdr._keys.overlap import overlap_bits
from anece_sdr._keys.requests import Link, Terms

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from group_helpers import alike_links, holders, network

RANDOM = np.random.default_rng(0)
ALIKE = (0, 0.3, 0.5, 0.7, 0.9, 1)


def overlap():
    """Each cell has the true bits, and the least charge of 10 trials."""
    print_row("links", *ALIKE)
    kinds = [{"entries": n, "has_phase": has} for has in (True, False) for n in (1, 4, 16)]
    for kind in [*kinds, {"memory": 0.99}]:
        cells = []
        for alike in ALIKE:
            trials = [alike_links(RANDOM, alike, **kind) for _ in range(10)]
            cells.append(f"{abs(trials[0][1]):.0f} / {min(overlap_bits(*t[0]) for t in trials)}")
        print_row(kind, *cells)


def forecast():
    """The run grows in small steps until the forecast just holds, which is the worst case."""
    print_row("key", "shared phase", "median bursts", "exchanges", "failed")
    for users, bits, has_phase, bursts in (
        ("ab", 256, True, 70),
        ("ab", 256, False, 190),
        ("ab", 2048, True, 330),
        ("abc", 256, False, 290),
    ):
        terms = Terms([], True, bits) if len(users) > 2 else Terms([Link(*users)], bits=bits)
        lengths, failed = [], 0
        for _ in range(50):
            for length in (round(bursts * 1.07**step) for step in range(20)):
                with tempfile.TemporaryDirectory() as folder:
                    estimates = network(RANDOM, users, length, has_phase=has_phase)
                    ends = holders(Path(folder), estimates, has_phase)
                    if not (prospect := foresee(ends, terms)).problem:
                        failed += not make_key(ends, prospect.terms).key_bits
                        lengths.append(length)
                        break
        print_row(
            f"{bits} bits for {len(users)}", has_phase, np.median(lengths), len(lengths), failed
        )


PARTS = {"overlap": overlap, "forecast": forecast}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
