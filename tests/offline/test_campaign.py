"""Campaigns on this machine's cores, and on a Dask cluster on loopback."""

import csv
import json
import os
import subprocess
import sys
import time

import numpy as np
import pytest
from offline_helpers import capture, exported, pilots_for, relative_error
from recording_helpers import noise, write_samples
from run_helpers import run, write_scenario

from anece_sdr._campaign.jobs import run_jobs


@pytest.fixture
def captures(tmp_path):
    """Two good recordings, one of noise and one without its data. Returns the true channels."""
    pilots, rng, folder = pilots_for((1, 1)), np.random.default_rng(0), tmp_path / "captures"
    exported(pilots, tmp_path / "pilots")
    folder.mkdir()
    channels = {}
    for name in ("=a", "b_2.4GHz"):
        samples, channels[name] = capture(pilots, [5000, 20_000], 30_000, 90, rng=rng, level=1e-5)
        write_samples(folder / name, samples)
    write_samples(folder / "c", noise(rng, 30_000))
    write_samples(folder / "d", noise(rng, 10)).with_suffix(".sigmf-data").unlink()
    return channels


def check_analysis(anece, folder, channels, *where):
    words = "campaign", "analyze", folder / "captures", "--pilots", folder / "pilots"
    done = anece(*words, "--user", "alice", "-o", folder / "out", *where, "--json")
    assert (done.code, done.json["jobs"], done.json["failed"]) == (1, 4, 2)
    with (folder / "out/summary.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [row["good_bursts"] for row in rows] == ["2", "2", "0", ""]
    assert "no burst found" in rows[2]["error"]
    assert "d.sigmf-data" in rows[3]["error"]
    for name, channel in channels.items():
        found = np.load(folder / f"out/estimates/{name}.npz")["channel"]
        assert relative_error(found, channel) < 1e-3
    assert "already holds a campaign" in anece(*words, "--user", "alice", "-o", folder / "out").err
    again = *words, "--user", "alice", "-o", folder / "out", "--overwrite", *where
    assert anece(*again).code == 1
    (folder / "out/estimates/mine.npz").touch()
    assert "mine.npz: --overwrite would delete" in anece(*again).err


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_campaign_goes_on_past_bad_files(anece, tmp_path, captures, jobs):
    check_analysis(anece, tmp_path, captures, "--jobs", jobs)


def check_sweep(anece, folder, *where):
    scenario = write_scenario(folder)
    words = "campaign", "sweep", scenario, "-o", folder / "sweep", "--bursts", 5, "--seed", 3
    rows = anece(*words, "--vary", "users.energy_db=10:30:10", *where, "--json").json["rows"]
    assert [row["predicted_mse"] for row in rows[::2]] == pytest.approx([1 / 11, 1 / 101, 1 / 1001])
    alone = run(folder, scenario, bursts=5, seed=3).summary["users"]
    assert [row["mse"] for row in rows[-2:]] == pytest.approx([user["mse"] for user in alone])


def test_a_sweep_gives_the_numbers_of_single_runs(anece, tmp_path):
    check_sweep(anece, tmp_path)


@pytest.fixture
def cluster(tmp_path):
    pytest.importorskip("distributed")
    dask, file = [sys.executable, "-m", "dask"], tmp_path / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    local += ["--scheduler-file", file]
    worker = [*dask, "worker", *local, "--nthreads", "1", "--no-nanny"]
    commands = [[*dask, "scheduler", "--port", "0", *local], worker, worker]
    processes = [subprocess.Popen(each, cwd=tmp_path) for each in commands]
    try:
        while not file.exists() or not file.read_text().endswith("}"):
            assert processes[0].poll() is None
            time.sleep(0.05)
        yield json.loads(file.read_text())["address"]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_the_same_campaigns_run_on_dask(anece, tmp_path, captures, cluster):
    check_analysis(anece, tmp_path, captures, "--scheduler", cluster)
    check_sweep(anece, tmp_path, "--scheduler", cluster)


def test_a_worker_that_dies_costs_only_its_job():
    def work(job):
        return os._exit(1) if job["number"] in (1, 4) else job

    with run_jobs(work, [{"number": k} for k in range(6)], processes=2) as outcomes:
        found = sorted((k, done.result, "worker died" in done.error) for k, done in outcomes)
    assert found == [(k, {}, True) if k in (1, 4) else (k, {"number": k}, False) for k in range(6)]


@pytest.mark.parametrize(
    ("variation", "cause"),
    [
        ("users.energy=10", "energy_db"),
        ("links.gain_db=-3", "no [[links]]"),
        ("users.zoe.noise=1", "no user 'zoe'"),
        ("users.energy_db=30:10:5", "FIRST:LAST:STEP"),
        ("design.rank=1,7", "rank = 7"),
        ("bench.driver=pluto", "a sweep has one bench"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_run(anece, tmp_path, variation, cause):
    words = "campaign", "sweep", write_scenario(tmp_path), "-o", tmp_path / "out"
    done = anece(*words, "--vary", variation)
    assert (done.code, (tmp_path / "out").exists()) == (2, False)
    assert cause in done.err


def test_a_sweep_of_link_gains_can_be_kept_and_redone(anece, tmp_path):
    scenario = write_scenario(tmp_path)
    scenario.write_text(scenario.read_text() + '[[links]]\nusers = ["alice", "bob"]\ngain_db = 0\n')
    words = "campaign", "sweep", scenario, "-o", tmp_path / "out", "--bursts", 1, "--jobs", 1
    words += "--vary", "links.gain_db=-10,0", "--keep-runs", "--overwrite", "--json"
    for _ in range(2):
        rows = anece(*words).json["rows"]
    assert [row["predicted_mse"] for row in rows[::2]] == pytest.approx([1 / 101, 1 / 1001])
    (tmp_path / "out/runs/00001/notes.txt").touch()
    assert "notes.txt" in anece(*words).json["error"]
