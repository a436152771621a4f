"""Kill commands at random moments, and check that nothing finished is lost.

    python benchmarks/kills.py [KILLS [SIGNAL]]     by default 200 and SIGKILL

Each command first runs unbroken, which gives its duration and the right result. Each kill falls
at a uniformly random time within that duration. The command is then repeated, with --resume where
it has that. It must succeed, redo nothing that its progress bar had counted, and leave the files
of the unbroken command with the same numbers in them.
"""

import json
import os
import shutil
import signal
import sys
import tempfile
import time
import traceback
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from anece_sdr import analyze_run
from anece_sdr._cli import output
from anece_sdr._cli.main import main
from anece_sdr._recordings import run_writer

SCENARIO = "[waveform]\nburst_samples = 512\n" + "".join(
    f'[[users]]\nname = "{name}"\nenergy_db = 15\n' for name in ("alice", "bob")
)
BENCH = "[simulator]\nretune_phase = true\nself_interference_db = 30\n"
RUN = "run ../s.toml -o out --seed 1 --bursts"
SWEEP = "campaign sweep ../s.toml -o out --bursts 12 --vary users.energy_db=10:19:1"
CAPTURES = " ".join(f"../copies/{number}.sigmf-meta" for number in range(6))
COUNTED = ("sending bursts", "simulating", "analysing recordings")


@dataclass(frozen=True)
class Case:
    """`before` fills the folder beforehand, and `again` is added to the command to continue it."""

    command: str
    again: str = "--resume"
    before: str = ""


CASES = {
    "run": Case(f"{RUN} 150"),
    "run, estimates only": Case(f"{RUN} 150 --keep estimates"),
    "run, locked radios": Case(f"{RUN} 6 --hw ../hw.toml"),
    "resume": Case(f"{RUN} 150 --resume", "", before=f"{RUN} 20"),
    "sweep": Case(f"{SWEEP} --jobs 1"),
    "sweep, kept runs": Case(f"{SWEEP} --jobs 2 --keep-runs"),
    "campaign": Case(
        f"campaign analyze {CAPTURES} --pilots ../whole --user alice --self-interference-free "
        "-o out --jobs 1"
    ),
    "export": Case("analyze ../whole --export h.npz", "", before="analyze ../whole --export h.npz"),
}


@dataclass(frozen=True)
class Ended:
    """`counts` are those that the progress bar was given, in order."""

    code: int
    seconds: float
    counts: list[int]
    log: str


def anece(words, folder, kill_after_s=None, how=signal.SIGKILL):
    """In a fork, since starting Python would take most of the time that kills are drawn from."""
    folder.mkdir(exist_ok=True)
    with tempfile.TemporaryFile("w+") as log, tempfile.TemporaryFile("w+", 1) as counts:
        sys.stdout.flush()
        started = time.monotonic()
        if not (child := os.fork()):
            code = 99
            try:
                os.chdir(folder)
                sys.stdout = sys.stderr = log
                tempfile.tempdir = str(folder.parent)
                run_writer._CHECKPOINT_S = 0.05  # so that short runs have checkpoints to hit
                output.ProgressBar.__call__ = lambda _, task, done, total: (
                    task in COUNTED and print(done, file=counts)
                )
                code = main(words.split())
            except Exception:
                traceback.print_exc()
            finally:
                log.flush()
                os._exit(code)
        if kill_after_s is not None:
            time.sleep(kill_after_s)
            os.kill(child, how)
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        log.seek(0), counts.seek(0)
        return Ended(code, time.monotonic() - started, list(map(int, counts)), log.read())


def prepare(root):
    (root / "s.toml").write_text(SCENARIO)
    (root / "hw.toml").write_text(BENCH)
    assert main(["run", str(root / "s.toml"), "-o", str(root / "whole"), "--bursts", "30"]) == 0
    (root / "copies").mkdir()
    for number in range(6):
        for path in root.glob("whole/captures/alice.*"):
            shutil.copy(path, root / "copies" / f"{number}{path.suffix}")


def contents(folder):
    """Every visible file, with the numbers of those that are the same each time."""
    found = {}
    for path in folder.rglob("[!.]*"):
        name = str(path.relative_to(folder))
        if path.suffix == ".npz":
            with np.load(path) as arrays:
                found[name] = arrays["channel"].tobytes() if "channel" in arrays else None
        else:
            found[name] = path.read_bytes() if path.suffix in (".csv", ".sigmf-data") else None
        if path.suffix == ".sigmf-meta":
            found[name] = [json.loads(path.read_text())[k] for k in ("captures", "annotations")]
    return {name: value for name, value in found.items() if "/." not in f"/{name}"}


def try_kill(case, folder, right, after_s, how):
    """What went wrong, if anything, and how the killed command ended."""
    if case.before:
        assert anece(case.before, folder).code == 0
    killed = anece(case.command, folder, after_s, how)
    finished, out = max(killed.counts, default=0), folder / "out"
    if "Traceback" in killed.log:
        return killed.log, killed
    if case.before == case.command and contents(folder) != right:
        return "an earlier export was damaged", killed
    is_campaign = case.command.startswith("campaign")
    if is_campaign and finished > 0:
        table = (out / "summary.csv").read_text().splitlines()[1:]
        if min(len(table), json.loads((out / "campaign.json").read_text())["finished"]) < finished:
            return "the table lacks finished jobs", killed
    again = anece(f"{case.command} {case.again if out.exists() else ''}", folder)
    if again.code:
        return f"cannot be continued: {again.log}", killed
    # A campaign's first count is of the jobs that it found, and a run's is one more.
    if again.counts and again.counts[0] - (not is_campaign) < finished:
        return f"{finished} were finished, and it went on at {again.counts[0]}", killed
    if differing := _differing(contents(folder), right):
        return f"differs from the unbroken command in {differing}", killed
    if (out / "run.json").exists() and analyze_run(out).summary["stopped"]:
        return "the run is not whole", killed
    return "", killed


def _differing(found, right):
    return sorted(name for name in found | right if found.get(name, 0) != right.get(name, 0))


def kill_at_random(root, kills, cases=CASES, how=signal.SIGKILL, seed=0):
    """The failures, and for each case how many kills hit. One that comes too late is redrawn."""
    prepare(root)
    rng, failures, hits = np.random.default_rng(seed), [], Counter()
    for number, (name, case) in enumerate(cases.items()):
        folder = root / "work"
        if case.before:
            anece(case.before, folder)
        unbroken = anece(case.command, folder)
        assert unbroken.code == 0, unbroken.log
        right, longest_s = contents(folder), unbroken.seconds
        while hits[name] < len(range(number, kills, len(cases))):
            shutil.rmtree(folder)
            after_s = rng.uniform(0, longest_s)
            failure, killed = try_kill(case, folder, right, after_s, how)
            failures += [f"{name}, after {after_s:.3f} s: {failure}"] * bool(failure)
            hits[name] += killed.code != 0
            longest_s = longest_s if killed.code else after_s
        shutil.rmtree(folder)
    return failures, hits


if __name__ == "__main__":
    kills = int(sys.argv[1]) if sys.argv[1:] else 200
    how = signal.Signals[sys.argv[2]] if sys.argv[2:] else signal.SIGKILL
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    with tempfile.TemporaryDirectory() as scratch:
        failures, hits = kill_at_random(Path(scratch), kills, how=how)
    print(*(f"{count:4} {name}" for name, count in hits.items()), *failures, sep="\n")
    print(f"{len(failures)} failures in {hits.total()} kills by {how.name}")
    sys.exit(bool(failures))
