"""A sweep that is killed goes on where it was, and overlapping keys mean what they say."""

import csv
import os
import signal

import pytest
from run_helpers import write_scenario

from anece_sdr import BenchError
from anece_sdr._campaign import page, sweep


@pytest.fixture
def words(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "write_drawings", lambda *_: None)  # slow, and tested elsewhere
    scenario = write_scenario(tmp_path, waveform={"burst_samples": 256})
    return "campaign", "sweep", scenario, "--bursts", 2, "--jobs", 1, "--json", "-o"


@pytest.fixture
def runs(monkeypatch):
    """The energy of each run that is begun, and what is to happen in place of some."""
    begun, mishaps, run_experiment = [], {}, sweep.run_experiment

    def watched(scenario, *arguments, **options):
        begun.append(round(scenario.network.energy[0]))
        mishaps.pop(begun[-1], lambda: None)()
        return run_experiment(scenario, *arguments, **options)

    monkeypatch.setattr(sweep, "run_experiment", watched)
    return begun, mishaps


def lose_a_radio():
    raise BenchError("bob is gone.")


def test_a_killed_sweep_keeps_its_table_and_makes_only_what_is_left(anece, words, runs, tmp_path):
    (begun, mishaps), out = runs, tmp_path / "out"
    vary = "--keep-runs", "--vary", "users.energy_db=0:30:10"
    if not (child := os.fork()):
        mishaps |= {10: lose_a_radio, 1000: lambda: os.kill(os.getpid(), signal.SIGKILL)}
        try:
            anece(*words, out, *vary)
        finally:
            os._exit(0)
    os.waitpid(child, 0)
    with (out / "summary.csv").open() as file:
        assert [row["run"] for row in csv.DictReader(file)] == ["0", "0", "1", "2", "2"]
    assert "--resume" in anece(*words, out, *vary).err
    for change, named in [(("--seed", 1), "--seed was 0"), (("--bursts", 3), "--bursts was 2")]:
        assert named in anece(*words, out, *vary, "--resume", *change).err
    resumed = anece(*words, out, *vary, "--resume").json
    assert begun == [10, 1000]
    whole = anece(*words, tmp_path / "whole", *vary).json
    assert (resumed["rows"], resumed["points"]) == (whole["rows"], whole["points"])
    assert (out / "summary.csv").read_text() == (tmp_path / "whole/summary.csv").read_text()

    words[2].write_text(words[2].read_text().replace("256", "512"))
    assert "burst_samples was 256" in anece(*words, out, *vary, "--resume").err
    assert anece(*words, tmp_path / "typo", *vary, "--resume").code == 2
    assert not (tmp_path / "typo").exists()


def test_a_second_sweep_in_the_folder_is_refused(anece, words, runs, tmp_path):
    def intrude():
        answers.extend(
            anece(*words, tmp_path / "out", flag) for flag in ("--overwrite", "--resume")
        )

    answers, runs[1][1000] = [], intrude
    assert anece(*words, tmp_path / "out").code == 0
    assert [(done.code, "still going" in done.err) for done in answers] == [(2, True)] * 2


@pytest.mark.parametrize("step", [1, -1])
def test_a_key_for_one_user_overrules_the_key_for_all(anece, words, runs, tmp_path, step):
    keys = ["--vary=users.alice.energy_db=10,20", "--vary=users.energy_db=0"][::step]
    rows = anece(*words, tmp_path / "out", *keys).json["rows"]
    # Each user hears the other: 1 / (1 + the other's energy).
    assert [row["predicted_mse"] for row in rows] == pytest.approx([1 / 2, 1 / 11, 1 / 2, 1 / 101])
    done = anece(*words, tmp_path / "new", *keys, "--vary=users.bob.energy_db=5")
    assert (done.code, "users.energy_db: is overruled by" in done.err) == (2, True)
