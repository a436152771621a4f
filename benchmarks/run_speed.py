"""Simulated runs, their analysis, offline analysis and the blocks, against release 6184cb3's.

Run it in a git checkout, on Linux; the blocks need GNU Radio. Each figure is of a whole process on
two cores, from start-up on. A run has 30 bursts and `--keep estimates`, with its tree's own config
and scenario. For the rest, both trees read the same files, which the release wrote. Exits 1 if a
target is missed.
"""

import argparse
import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
import time
import zlib
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "6184cb3"
RELEASE_FLAGS = ["-O3", "-ffp-contract=fast", "-shared", "-fPIC"]  # as in its hatch_build.py
# The least speed over the release's. Its probe on free-running radios was far shorter, and exposed.
BENCHES = {"pluto-datasheet.toml": 2.0, "free-running.toml": 0.0}
NO_SLOWER = 0.95  # timings repeat to some 5 %
COMMAND = "import sys; from anece_sdr._cli.main import main; sys.exit(main())"
IS_COMPILED = "from anece_sdr._kernels import is_compiled; assert is_compiled(), 'install again'"
# For a folder, with each tree's own offline.py and blocks.py.
IN_FOLDER = "import sys, pathlib; sys.path[0] = 'benchmarks'; f = pathlib.Path(sys.argv[1]); "
OFFLINE = "from offline import *; "
RECORD = OFFLINE + "p = pilots_for((1, 1)); save_pilots(p, f); record(f / 'long', p, 50)"
FIND = OFFLINE + "[find(f / 'long.sigmf-meta', how, 50) for how in [KNOWN, SEARCH] * 5]"
BLOCKS = "from blocks import *; f /= 'blocks'; "
PREPARE = BLOCKS + "f.mkdir(); prepare(f)"
RECEIVE = BLOCKS + "receive(f, 200); receive(f, 200, cancel=True)"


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
    """Its cost."""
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
    if status:
        sys.exit(f"In {tree}, {arguments} failed:\n{(scratch / 'log').read_text()}")
    return Cost(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3)


def run(scratch, bench, bursts, tree, seed, keep="estimates"):
    arguments = ["run", "examples/modest-energy.toml", "--hw", f"hw_configs/{bench}"]
    arguments += ["--bursts", str(bursts), "--seed", str(seed), "--keep", keep]
    shutil.rmtree(scratch / "run", ignore_errors=True)
    cost = python(tree, scratch, COMMAND, *arguments, "-o", scratch / "run")
    assert (scratch / "run/report.html").is_file()
    return cost


def analyse(scratch, tree, _):
    """On a copy for each tree, and not for the first time, which corrects the release's report."""
    if not (copy := scratch / f"stored-{tree.name}").exists():
        python(tree, scratch, COMMAND, "analyze", shutil.copytree(scratch / "stored", copy))
    return python(tree, scratch, COMMAND, "analyze", copy)


def in_folder(scratch, code, tree, _=None):
    return python(tree, scratch, IN_FOLDER + code, scratch)


def tasks(scratch, release, bursts):
    """Each with its name and its least speed. It takes a tree and a seed, and gives a cost."""
    for bench, least in BENCHES.items():
        yield bench, least, partial(run, scratch, bench, bursts)
    run(scratch, "free-running.toml", 40, release, 1, "all")
    (scratch / "run").rename(scratch / "stored")
    yield "analysis of 40 stored bursts", NO_SLOWER, partial(analyse, scratch)
    in_folder(scratch, RECORD, release)
    yield "offline analysis", NO_SLOWER, partial(in_folder, scratch, FIND)
    if importlib.util.find_spec("gnuradio"):
        in_folder(scratch, PREPARE, release)
        yield "GNU Radio blocks", NO_SLOWER, partial(in_folder, scratch, RECEIVE)
    else:
        print("| GNU Radio blocks | not run: GNU Radio is not installed | | | |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3, help="of each, with seeds 1, 2 ...")
    parser.add_argument("--bursts", type=int, default=30)
    args, missed = parser.parse_args(), []
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        trees = unpack_release(scratch / "release"), ROOT
        for tree in trees:
            python(tree, scratch, IS_COMPILED)
            run(scratch, "free-running.toml", 1, tree, 0)  # fills the cache
        print(f"Each pair is {RELEASE}'s and this tree's.\n")
        print("| | wall s | CPU s | largest process, MB | times as fast |\n" + "| --- " * 5 + "|")
        for name, least, task in tasks(scratch, trees[0], args.bursts):
            pairs = [[task(tree, seed + 1) for tree in trees] for seed in range(args.repeats)]
            old, new = (Cost(*np.median(costs, axis=0)) for costs in zip(*pairs, strict=True))
            figures = " | ".join(f"{a:.1f}, {b:.1f}" for a, b in zip(old, new, strict=True))
            print(f"| {name} | {figures} | {old.wall_s / new.wall_s:.2f} |", flush=True)
            missed += [name] * bool(old.wall_s / new.wall_s < least)
    print("\ntargets:", f"MISSED by {', '.join(missed)}" if missed else "met")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
