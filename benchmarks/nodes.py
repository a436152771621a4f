"""Nodes against one process, on emulated Plutos over loopback. It needs the radio libraries.

`speed` compares rounds, errors and verdicts. `faults` breaks a run at every step of a round.
"""

import argparse
import statistics
import sys
import tempfile
import time
import warnings
from contextlib import ExitStack
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from node_helpers import STEPS, Lab, break_and_resume, emulated_lab, lab_files
from pluto_helpers import NAMES, emulator_process, write_scenario

# The delay each way. With a delay, the computers' clocks are also 2 s apart.
LAYOUTS = {"one process": 0, "nodes": 0, "50 ms there and back": 0.025, "50 ms each way": 0.05}


def timed_run(folder, users, bursts, layout):
    """Each layout meets the same channels, from an emulator of its own with the same seed."""
    folder.mkdir()
    scenario, times, carried = write_scenario(folder, (1,) * users, 20.0), [], []
    with emulator_process(scenario, "--seed", 1) as addresses, ExitStack() as stack:
        lab = Lab(folder, scenario, lab_files(folder, addresses), None, stack)
        for number, user in enumerate(NAMES[: users * (layout != "one process")]):
            delay_s = LAYOUTS[layout]
            lab.start(user, 2.0 * number * bool(delay_s))
            lab.relay(user, delay_s=delay_s, jitter_s=0.4 * delay_s)

        def progress(task, *_):
            if task == "sending bursts":
                times.append(time.monotonic())
                carried.append(sum(proxy.bytes for proxy in lab.proxies.values()))

        summary = lab.run(bursts, progress=progress).summary
    seconds, size = ((each[-1] - each[0]) / (bursts - 1) for each in (times, carried))
    return seconds, size, summary


def speed(folder, bursts):
    print("users, layout, s a round, over one process, kB a round, errors over its in dB, verdict")
    for users in (2, 3):
        first = None
        for layout in LAYOUTS:
            seconds, size, summary = timed_run(folder / f"{users} {layout}", users, bursts, layout)
            errors = np.array([user["mse"] for user in summary["users"]])
            first = first or (seconds, errors)
            gaps = " ".join(f"{each:+.2f}" for each in 10 * np.log10(errors / first[1]))
            figures = f"{seconds:.2f}", f"{seconds / first[0]:.2f}", f"{size / 1e3:.0f}", gaps
            print(users, layout, *figures, summary["audit"]["verdict"], sep="; ", flush=True)


def faults(folder, _):
    print("fault, seconds until the last transmitter was muted at each of:", *STEPS)
    with emulated_lab(folder) as lab:
        for user in ("alice", "bob"):
            lab.start(user)
        lab.relay("bob")
        for fault in ("cut", "node", "conductor"):
            seconds = [break_and_resume(lab, fault, step) for step in STEPS]
            middle = f"median {statistics.median(seconds):.2f}"
            print(fault, *(f"{each:.2f}" for each in seconds), middle, flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["speed", "faults"])
    parser.add_argument("--bursts", type=int, default=10)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for part in arguments.parts:
        with tempfile.TemporaryDirectory() as scratch:
            globals()[part](Path(scratch), arguments.bursts)
