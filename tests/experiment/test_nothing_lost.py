"""No kill, signal, full disk or second writer loses what is finished, and secrets stay closed."""

import json
import os
import resource
import shutil
import signal
import stat
import time
import weakref
import zipfile
from pathlib import Path

import kills
import numpy as np
import pytest
from run_helpers import run, write_hardware, write_scenario

from anece_sdr import AneceWarning, BenchError, InputError, analyze_run, run_experiment
from anece_sdr._campaign.folder import Ledger
from anece_sdr._experiment import round_making
from anece_sdr._recordings.round_journal import recover_rounds
from anece_sdr._recordings.run_writer import RunWriter

STORED = Path(__file__).parents[1] / "project" / "stored"
SHORT = {"burst_samples": 256}


@pytest.fixture
def scenario(tmp_path):
    return write_scenario(tmp_path, energy_db=15, waveform=SHORT)


def in_fork(work):
    """The exit code, which is negative for a signal."""
    if not (child := os.fork()):
        code = 99
        try:
            code = work()
        finally:
            os._exit(code)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def killed_at_change(number, work):
    """Whether it was killed, just before it made, renamed or removed its `number`th file."""

    def watched():
        changes = iter(range(1, 1 << 30))

        def counting(change):
            def call(*arguments, **options):
                if next(changes) == number:
                    os.kill(os.getpid(), signal.SIGKILL)
                return change(*arguments, **options)

            return call

        for name in ("mkdir", "replace", "rmdir"):
            setattr(os, name, counting(getattr(os, name)))
        work()
        return 0

    code = in_fork(watched)
    assert code in (0, -signal.SIGKILL)
    return bool(code)


@pytest.mark.filterwarnings("ignore:.*holds no burst yet")
@pytest.mark.parametrize("over_an_old_run", [False, True])
def test_a_run_killed_between_any_two_files_can_be_continued(scenario, tmp_path, over_an_old_run):
    def start(folder, **options):
        return run_experiment(scenario, folder, bursts=2, seed=1, report=False, **options)

    right, folder = start(tmp_path / "whole"), tmp_path / "run"
    for number in range(1, 100):
        shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree(right.folder, folder) if over_an_old_run else folder.mkdir()
        if not killed_at_change(number, lambda: start(folder, overwrite=True)):
            break
        has_begun = (folder / "run.json").exists()
        flags = [{"resume": True}, {"overwrite": True}, {"resume": has_begun}][number % 3]
        result = start(folder, **flags)
        assert np.array_equal(result.estimates["bob"].channel, right.estimates["bob"].channel)
        assert not list(folder.rglob(".*"))
    assert 15 < number < 99


def test_pilots_killed_between_any_two_files_can_be_designed_again(anece, scenario, tmp_path):
    words = "design", scenario, "-o", tmp_path / "pilots", "--overwrite"
    for number in range(1, 30):
        was_killed = killed_at_change(number, lambda: anece(*words))
        assert anece(*words).code == 0
        assert len(list((tmp_path / "pilots").iterdir())) == 5
        if not was_killed:
            break
    assert 8 < number < 29


def test_the_remains_of_a_killed_start_do_not_cover_a_users_file(anece, scenario, tmp_path):
    folder = shutil.copytree(STORED / "killed-start-format-1", tmp_path / "run")
    (folder / "pilots/mine.txt").write_text("mine")
    for flags in ([], ["--resume"], ["--overwrite"]):
        done = anece("run", scenario, "-o", folder, *flags)
        assert (done.code, "mine.txt" in done.err) == (2, True)
    (folder / "pilots/mine.txt").unlink()
    assert run_experiment(scenario, folder, bursts=1, report=False).summary["good_bursts"] == 1


def test_a_few_random_kills(tmp_path):
    cases = {name: kills.CASES[name] for name in ("run", "export")}
    failures, hits = kills.kill_at_random(tmp_path, 3, cases)
    assert (failures, hits.total()) == ([], 3)


def test_stored_journals_are_read(tmp_path):
    folder = shutil.copytree(STORED / "killed-run-format-1", tmp_path / "run")
    assert json.loads((folder / "run.json").read_text())["rounds"] == []
    with (folder / "rounds.log").open("a") as journal:
        journal.write('{"format_version": 1, "ru')
    recover_rounds(folder)
    summary = analyze_run(folder).summary
    assert (summary["good_bursts"], summary["audit"]["unmeasured_bursts"]) == (2, 0)
    assert summary["users"][0]["mse_source"] == "truth"
    ledger = Ledger(STORED / "killed-sweep-format-1", {"jobs": 2}, private=False)
    ledger.read({"--bursts": 2})
    assert [row["predicted_mse"] for row in ledger.rows] == pytest.approx([1 / 11] * 2)


def test_the_folder_is_locked_from_before_it_is_read_until_the_results_are_written(
    anece, scenario, tmp_path, monkeypatch
):
    folder, refusals = run(tmp_path, scenario, bursts=2).folder, []

    def intrude(*_, **__):
        for words in (["run", scenario, "--resume"], ["campaign", "sweep", scenario]):
            refusals.append("still going" in anece(*words, "-o", folder).err)

    monkeypatch.setattr("anece_sdr._experiment.run.write_report", intrude)
    run_experiment(scenario, folder, bursts=3, resume=True, progress=intrude)
    assert refusals == [True] * 2 * (2 + 1 + 1)  # stored bursts, the new one, and the report


@pytest.mark.filterwarnings("ignore::anece_sdr.AneceWarning")
@pytest.mark.parametrize("keep", ["all", "estimates"])
@pytest.mark.parametrize("error", [KeyboardInterrupt, BenchError])
def test_a_stopped_run_has_the_estimates_of_its_bursts(scenario, tmp_path, keep, error):
    def stop(task, done, _):
        if (task, done) == ("sending bursts", 4):
            raise error

    whole = run(tmp_path, scenario, bursts=6).estimates["bob"].channel
    folder = run(tmp_path, scenario, bursts=2, keep=keep).folder
    (mark := folder / "estimates/.bob.npz.spent-0").touch()
    with pytest.raises(error):
        run_experiment(scenario, folder, bursts=6, resume=True, report=False, progress=stop)
    assert np.array_equal(np.load(folder / "estimates/bob.npz")["channel"], whole[:4])
    assert json.loads((folder / "result.json").read_text())["stopped"]
    assert mark.exists()


def test_ctrl_c_between_noting_and_storing_a_simulated_burst_waits(scenario, tmp_path, monkeypatch):
    def announce_and_press(writer):
        announce(writer)
        signal.raise_signal(signal.SIGINT)

    announce = RunWriter.announce
    monkeypatch.setattr(RunWriter, "announce", announce_and_press)
    monkeypatch.setattr(round_making, "is_worth_processes", lambda *_: True)
    with pytest.warns(AneceWarning, match="after 1 of 4"), pytest.raises(KeyboardInterrupt):
        run(tmp_path, scenario, bursts=4)
    assert analyze_run(tmp_path / "run").summary["audit"]["unmeasured_bursts"] == 0


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_in_the_middle_of_an_archive_waits(anece, scenario, tmp_path, monkeypatch, number):
    def open_and_signal(archive, name, mode="r", **options):
        member = open_member(archive, name, mode, **options)
        if name == "ml_channel.npy" and mode == "w":
            signal.raise_signal(number)
        return member

    open_member = zipfile.ZipFile.open
    monkeypatch.setattr(zipfile.ZipFile, "open", open_and_signal)
    done = anece("run", scenario, "-o", tmp_path / "run", "--bursts", 2)
    assert (done.code, done.err) == (130, "error: interrupted.\n")
    assert len(np.load(tmp_path / "run/estimates/bob.npz")["channel"]) == 2


def in_a_finaliser(_):
    weakref.finalize(set(), signal.raise_signal, signal.SIGTERM)
    time.sleep(10)


def in_a_library_that_words_it_anew(_):
    try:
        signal.raise_signal(signal.SIGTERM)
    except KeyboardInterrupt as error:
        raise ImportError("initialization failed") from error


@pytest.mark.parametrize("command", [in_a_finaliser, in_a_library_that_words_it_anew])
def test_a_signal_stops_a_command_wherever_it_falls(anece, monkeypatch, command):
    monkeypatch.setattr("anece_sdr._cli.demo.run", command)
    done = anece("demo")
    assert (done.code, done.err) == (130, "error: interrupted.\n")


@pytest.mark.parametrize(
    ("words", "limit_bytes", "named"),
    [
        ("analyze run --user bob --export h.npz", 1000, "h.npz"),
        ("analyze run --user bob --export h.csv", 100, "h.csv"),
        ("design scenario.toml -o new", 1000, "new"),
        ("publish run -o new", 1000, "new"),
        ("run scenario.toml -o new", 1000, "new/pilots/alice-0.sigmf-data"),
        ("campaign sweep scenario.toml -o new", 2000, "new/jobs.log"),
    ],
)
def test_a_write_that_fails_names_its_path(
    anece, scenario, tmp_path, monkeypatch, words, limit_bytes, named
):
    """A limit on a file's size fails a write as a full disk does: without naming the file."""
    monkeypatch.chdir(tmp_path)
    (run(tmp_path, scenario).folder / "report.html").touch()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit_bytes, limits[1]))
    try:
        done = anece(*words.split())
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (done.code, done.err) == (1, f"error: {named}: File too large.\n")
    assert not list(tmp_path.rglob(".*[!d]"))  # but for a claim, .unfinished


def test_a_run_that_fills_its_disk_goes_on_once_there_is_room(tmp_path):
    def fill():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 21, 1 << 21))
        with pytest.raises(BenchError, match=r"captures/eve\.sigmf-data: File too large.* kept"):
            run(tmp_path, scenario, bursts=bursts)
        return 0

    scenario, bursts = write_scenario(tmp_path, waveform={"burst_samples": 1 << 15}), 6
    assert in_fork(fill) == 0
    assert 0 < len(np.load(tmp_path / "run/estimates/bob.npz")["channel"]) < bursts
    result = run_experiment(scenario, tmp_path / "run", resume=True, report=False)
    assert result.summary["good_bursts"] == bursts


def open_to_others(folder):
    paths = (path for path in folder.rglob("*") if path.stat().st_mode & 0o077)
    return {path.relative_to(folder).parts[0] for path in paths}


@pytest.mark.parametrize("keep", ["all", "estimates"])
def test_only_the_pilots_and_a_published_copy_are_open_to_others(anece, tmp_path, keep, request):
    before = os.umask(0o022)
    request.addfinalizer(lambda: os.umask(before))
    files = (
        write_scenario(tmp_path, energy_db=15),
        write_hardware(tmp_path, self_interference_db=30.0),
    )
    (folder := tmp_path / "run").mkdir()  # a folder of the user's own stays as it is
    meanwhile = set()
    run(tmp_path, *files, keep=keep, progress=lambda *_: meanwhile.update(open_to_others(folder)))
    assert anece("analyze", folder, "--export", folder / "h.mat").code == 0
    assert meanwhile == {"pilots", "attempts.log", ".running", ".reserve"}
    assert (open_to_others(folder), stat.S_IMODE(folder.stat().st_mode)) == ({"pilots"}, 0o755)
    assert anece("publish", folder, "-o", tmp_path / "public").code == 0
    assert all(path.stat().st_mode & 0o004 for path in (tmp_path / "public").rglob("*"))


def test_a_run_does_not_replace_the_channels_that_it_replays(scenario, tmp_path):
    folder = run(tmp_path, scenario, bursts=20).folder
    for channels in (folder, folder / "estimates/alice.npz"):
        with pytest.raises(InputError, match="is an input"):
            run(tmp_path, scenario, channels=channels)
