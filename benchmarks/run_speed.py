"""Thirty free-running bursts with `--keep estimates`, against the same run by release a2e5710.

Run it in a git checkout, on Linux. A run is the whole command, from start-up to the report.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "a2e5710"
COMMAND = "import sys; from anece_sdr._cli.main import main; sys.exit(main())"


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    largest_process_mb: float
    folder_mb: float


def run(source, scratch, bursts, *options):
    # An installed package is compiled once, so both trees get a cache for their bytecode.
    environment = os.environ | {
        "PYTHONPATH": str(source),
        "PYTHONPYCACHEPREFIX": str(scratch / "pyc"),
    }
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        arguments = ["run", "examples/two-users.toml", "--hw", "hw_configs/free-running.toml"]
        arguments += ["--bursts", str(bursts), "--seed", "1", "-o", folder, *options]
        start = time.perf_counter()
        with subprocess.Popen(
            [sys.executable, "-c", COMMAND, *arguments],
            cwd=source,
            env=environment,
            stdout=subprocess.DEVNULL,
        ) as process:
            _, status, usage = os.wait4(process.pid, 0)
        wall_s = time.perf_counter() - start
        if status or not Path(folder, "report.html").is_file():
            sys.exit(f"The run in {source} failed.")
        size = sum(path.stat().st_size for path in Path(folder).rglob("*") if path.is_file())
    return Cost(wall_s, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3, size / 1e6)


def show(name, bursts, costs):
    median = Cost(*map(statistics.median, zip(*costs, strict=True)))
    print(
        f"| {name} | {bursts} | " + " | ".join(f"{each:.2f}" for each in median) + " |", flush=True
    )
    return median


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3, help="of each run of 30 bursts")
    parser.add_argument("--long", type=int, default=300, help="bursts of the long run; 0 for none")
    args = parser.parse_args()
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    with tempfile.TemporaryDirectory() as folder:
        scratch, release = Path(folder), Path(folder, "release")
        release.mkdir()
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=release, check=True)
        light = ("--keep", "estimates")
        run(release, scratch, 2), run(ROOT, scratch, 2, *light)
        pairs = [
            (run(release, scratch, 30), run(ROOT, scratch, 30, *light)) for _ in range(args.repeats)
        ]
        print("| run | bursts | wall s | CPU s | largest process, MB | folder, MB |")
        print("| --- " * 6 + "|")
        old = show(f"release {RELEASE}", 30, [pair[0] for pair in pairs])
        new = show("`--keep estimates`", 30, [pair[1] for pair in pairs])
        if args.long:
            show("`--keep estimates`", args.long, [run(ROOT, scratch, args.long, *light)])
    speed, work = old.wall_s / new.wall_s, new.cpu_s / old.cpu_s
    print(f"\n{speed:.2f} times as fast, on {work:.2f} of the CPU time.")


if __name__ == "__main__":
    main()
