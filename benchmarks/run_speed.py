"""Thirty simulated bursts on each of two benches, against the same runs by release 6184cb3.

Run it in a git checkout, on Linux. A run is the whole command, from start-up to the report, on two
cores and with `--keep estimates`. Each tree runs its own config and scenario, with its kernels
compiled.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
import zlib
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "6184cb3"
RELEASE_FLAGS = ["-O3", "-ffp-contract=fast", "-shared", "-fPIC"]  # as in its hatch_build.py
BENCHES = ("pluto-datasheet.toml", "free-running.toml")
COMMAND = "import sys; from anece_sdr._cli.main import main; sys.exit(main())"
IS_COMPILED = "import sys; from anece_sdr._kernels import is_compiled; sys.exit(not is_compiled())"


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    largest_process_mb: float


def unpack_release(folder):
    folder.mkdir()
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    source = folder / "anece_sdr/_kernels/kernels.c"
    library = source.with_name(f"kernels-{zlib.crc32(source.read_bytes()):08x}.so")
    subprocess.run(["cc", *RELEASE_FLAGS, "-o", library, source], check=True)
    return folder


def python(tree, scratch, *arguments):
    """Whether it succeeded, and its cost."""
    # An installed package is compiled once, so both trees get a cache for their bytecode.
    environment = os.environ | {"PYTHONPATH": tree, "PYTHONPYCACHEPREFIX": scratch / "pyc"}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    start = time.perf_counter()
    with (scratch / "log").open("w") as log:
        command = [sys.executable, "-c", *arguments]
        with subprocess.Popen(
            command, cwd=tree, env=environment, stdout=log, stderr=log
        ) as process:
            _, status, usage = os.wait4(process.pid, 0)
    cost = Cost(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3)
    return not status, cost


def run(tree, scratch, bench, bursts, seed):
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        arguments = ["run", "examples/modest-energy.toml", "--hw", f"hw_configs/{bench}"]
        arguments += ["--bursts", str(bursts), "--seed", str(seed), "--keep", "estimates"]
        succeeded, cost = python(tree, scratch, COMMAND, *arguments, "-o", folder)
        if not succeeded or not Path(folder, "report.html").is_file():
            sys.exit(f"The run in {tree} failed:\n{(scratch / 'log').read_text()}")
    return cost


def median(costs):
    return Cost(*map(statistics.median, zip(*costs, strict=True)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3, help="of each run, with seeds 1, 2 ...")
    parser.add_argument("--bursts", type=int, default=30)
    args = parser.parse_args()
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        trees = {f"release {RELEASE}": unpack_release(scratch / "release"), "this one": ROOT}
        for tree in trees.values():
            if not python(tree, scratch, IS_COMPILED)[0]:
                sys.exit(f"The kernels in {tree} are not compiled. Install it again.")
            run(tree, scratch, BENCHES[-1], 1, 0)  # fills the cache
        print("| config | version | wall s | CPU s | largest process, MB |\n" + "| --- " * 5 + "|")
        ratios = []
        for bench in BENCHES:
            pairs = [
                [run(tree, scratch, bench, args.bursts, seed) for tree in trees.values()]
                for seed in range(1, args.repeats + 1)
            ]
            old, new = map(median, zip(*pairs, strict=True))
            for name, cost in zip(trees, (old, new), strict=True):
                figures = " | ".join(f"{figure:.1f}" for figure in cost)
                print(f"| {bench} | {name} | {figures} |", flush=True)
            speed, work = old.wall_s / new.wall_s, new.cpu_s / old.cpu_s
            ratios.append(f"{bench}: {speed:.2f} times as fast, on {work:.2f} of the CPU time.")
    print("", *ratios, sep="\n")


if __name__ == "__main__":
    main()
