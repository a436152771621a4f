"""The pool of processes, forked and fresh, from a script that has no `__main__` guard."""

import subprocess
import sys

import pytest

PRELUDE = """
import os, sys, threading, time, warnings
from pathlib import Path
from anece_sdr._parallel import Workers

print("started", flush=True)
parent = os.getpid()
if sys.argv[1] == "beside a thread":
    threading.Thread(target=time.sleep, args=[600], daemon=True).start()
"""

IN_ORDER = """
def work(job):
    if job == "die" and os.getpid() != parent:
        os._exit(1)
    if job == "warn":
        warnings.warn("careful")
    if job == "fail":
        raise KeyError(job)
    while job == "slow" and not Path("go").exists():
        time.sleep(0.01)
    return job, os.getpid() == parent

with Workers(work, 2, background=True) as workers:
    for job in ("slow", 1, 2):
        workers.submit(job)
    assert list(workers.collect(backlog=3)) == []
    Path("go").touch()
    assert list(workers.collect()) == [("slow", False), (1, False), (2, False)]
    workers.submit("warn")
    workers.submit("fail")
    with warnings.catch_warnings(record=True) as heard:
        try:
            list(workers.collect())
        except KeyError:
            print(heard[0].message)
    for job in ("die", 3):
        workers.submit(job)
        assert list(workers.collect()) == [(job, True)]
"""

STOPPED = """
def work(name):
    try:
        Path(name).touch()
        time.sleep(600)
    finally:
        Path(name).unlink()

with Workers(work, 2) as workers:
    for name in ("a.tmp", "b.tmp", "c.tmp"):
        workers.submit(name)
    while len(list(Path().glob("*.tmp"))) < 2:
        time.sleep(0.01)
    if "killed" in sys.argv:
        os._exit(0)
"""

FORKED_MAP = """
from anece_sdr._parallel.forking import map_in_order

os.sched_getaffinity, unpicklable = lambda _: {0, 1}, threading.Lock()
for _ in range(2):  # the first pool leaves no thread that would keep the second from forking
    found = list(map_in_order(lambda job: (job * job, unpicklable and os.getpid()), range(99)))
    assert [square for square, _ in found] == [job * job for job in range(99)]
    forks = sys.platform == "linux" and sys.argv[1] == "alone"
    assert {pid == parent for _, pid in found} == {not forks}
"""


def run_script(folder, body, *arguments):
    """Returns once the script and all its workers have closed their output."""
    (folder / "script.py").write_text(PRELUDE + body)
    command = [sys.executable, "script.py", *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    return done.stdout.split()


@pytest.mark.parametrize("company", ["alone", "beside a thread"])
class TestWorkers:
    def test_results_come_in_order_even_if_a_worker_dies(self, tmp_path, company):
        assert run_script(tmp_path, IN_ORDER, company) == ["started", "careful"]

    @pytest.mark.parametrize("end", ["left", "killed"])
    def test_no_job_outlives_its_parent_and_each_cleans_up(self, tmp_path, company, end):
        run_script(tmp_path, STOPPED, company, end)
        assert not list(tmp_path.glob("*.tmp"))

    def test_a_closure_is_mapped_in_forks_only_where_that_is_safe(self, tmp_path, company):
        assert run_script(tmp_path, FORKED_MAP, company) == ["started"]
