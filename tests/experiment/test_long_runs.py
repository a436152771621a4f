"""Keeping only the estimates, resuming, and working on all cores change no number."""

import json
import os
import signal
from pathlib import Path

import numpy as np
import pytest
import sigmf
from run_helpers import run, write_hardware, write_scenario

from anece_sdr import AneceWarning, Network, Scenario, analyze_run, design_pilots, run_experiment
from anece_sdr._files import to_json

BENCH = {"retune_phase": True, "self_interference_db": 30.0, "clock_error_ppm": 2.0}
QUICK = {"coherence_time_s": 0.1}  # which keeps the probe short
BURSTS = 5


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    return write_scenario(folder, energy_db=15), write_hardware(
        folder, QUICK, converter_bits=12, **BENCH
    )


@pytest.fixture(scope="module")
def whole(files, tmp_path_factory):
    return run(tmp_path_factory.mktemp("whole"), *files, BURSTS)


def assert_same(result, whole):
    for key in ("users", "pairs", "audit", "good_bursts"):
        assert to_json(result.summary[key]) == to_json(whole.summary[key])
    for name, estimates in whole.estimates.items():
        assert np.array_equal(result.estimates[name].channel, estimates.channel)
        assert np.array_equal(result.estimates[name].start_sample, estimates.start_sample)


def test_a_later_analysis_and_a_single_core_give_the_live_numbers(
    files, whole, tmp_path, monkeypatch
):
    assert_same(analyze_run(whole.folder), whole)
    monkeypatch.setattr("anece_sdr._parallel.workers.usable_cores", lambda: 1)
    assert_same(run(tmp_path, *files, BURSTS), whole)


def test_keeping_estimates_stores_no_samples_and_loses_no_result(anece, files, whole, tmp_path):
    notes = []
    small = run(tmp_path, *files, BURSTS, keep="estimates", status=notes.append)
    assert_same(small, whole)
    assert_same(analyze_run(small.folder), whole)
    assert (len(notes), notes[-1].split(", ")[1]) == (BURSTS, "protected")
    stated = np.mean([user["error_variance"] for user in small.summary["users"]])
    assert float(notes[-1].split(", ")[0].removeprefix("error ")) == pytest.approx(stated, rel=0.1)
    assert {path.parent.name for path in small.folder.rglob("*.sigmf-data")} == {"pilots"}
    assert anece("analyze", small.folder, "--export", tmp_path / "h.csv").code == 0
    assert (small.folder / "report.html").is_file()
    assert (tmp_path / "h-bob.csv").is_file()
    assert anece("audit", small.folder, "--measured", "--json").json["bursts"] == BURSTS


def stopped(folder, files, after, stop, **options):
    def progress(task, done, total):
        if task == "sending bursts" and done == after:
            stop()

    run(folder, *files, BURSTS, progress=progress, **options)


def interrupt():
    raise KeyboardInterrupt


@pytest.mark.parametrize("keep", ["all", "estimates"])
def test_a_resumed_run_equals_one_that_never_stopped(files, whole, tmp_path, keep):
    with pytest.warns(AneceWarning, match="after 2 of 5"), pytest.raises(KeyboardInterrupt):
        stopped(tmp_path, files, 2, interrupt, keep=keep)
    result = run_experiment(
        files[0], tmp_path / "run", hardware=files[1], resume=True, report=False
    )
    assert_same(result, whole)
    assert_same(analyze_run(result.folder), whole)
    for path in result.folder.glob("captures/*.sigmf-meta"):
        resumed, straight = (
            sigmf.fromfile(each) for each in (path, whole.folder / "captures" / path.name)
        )
        assert resumed.get_captures() == straight.get_captures()
        assert resumed.get_global_field("core:sha512") == straight.get_global_field("core:sha512")


@pytest.mark.parametrize("keep", ["all", "estimates"])
@pytest.mark.parametrize("checkpoint_s", [-1, 1000])
def test_a_killed_run_resumes_with_every_finished_round(files, whole, tmp_path, keep, checkpoint_s):
    if not (child := os.fork()):
        from anece_sdr._parallel import workers
        from anece_sdr._recordings import run_writer

        run_writer._CHECKPOINT_S, workers.usable_cores = checkpoint_s, lambda: 1
        try:
            stopped(tmp_path, files, 2, lambda: os.kill(os.getpid(), signal.SIGKILL), keep=keep)
        finally:
            os._exit(1)
    os.waitpid(child, 0)
    result = run_experiment(
        files[0], tmp_path / "run", hardware=files[1], resume=True, report=False
    )
    assert np.array_equal(
        analyze_run(result.folder).estimates["bob"].channel, whole.estimates["bob"].channel
    )
    assert result.summary["audit"]["unmeasured_bursts"] == 0
    assert_same(result, whole)


@pytest.mark.parametrize(
    ("file", "old", "new", "flags", "named"),
    [
        (
            0,
            "energy_db = 15",
            "energy_db = 16",
            (),
            "user alice: energy_db was 15.0 and is now 16.0",
        ),
        (1, "= 30.0", "= 31.0", (), "[simulator]: self_interference_db was 30.0"),
        (0, "", "", ("--seed", 2), "--seed was 1 and is now 2"),
        (0, "", "", ("--keep", "estimates"), "--keep"),
        (0, "", "", ("--bursts", 2), "already has 5 bursts"),
        (0, "", "", ("--overwrite",), "only one"),
    ],
)
def test_resuming_refuses_a_change_by_name(
    anece, files, whole, tmp_path, file, old, new, flags, named
):
    changed = list(files)
    changed[file] = tmp_path / "changed.toml"
    changed[file].write_text(files[file].read_text().replace(old, new))
    before = (whole.folder / "run.json").read_bytes()
    done = anece("run", changed[0], "--hw", changed[1], "-o", whole.folder, "--resume", *flags)
    assert (done.code, named in done.err) == (2, True), done.err
    assert (whole.folder / "run.json").read_bytes() == before


def test_a_run_takes_what_was_built_in_code_and_prints_briefly(tmp_path):
    network = Network([1, 2], [100, 100], names=["a", "b"])
    givens = network, design_pilots(network), Scenario(network, eve_antennas=5)
    results = [
        run_experiment(each, tmp_path / str(n), bursts=3, seed=1, report=False)
        for n, each in enumerate(givens)
    ]
    assert to_json(results[0].records()) == to_json(results[1].records())
    assert results[2].records()[1]["eve_antennas"] == 5
    assert json.loads(to_json(results[0].records()))[0]["max_eve_antennas"] is None
    assert len(repr(results[0]).splitlines()) == 5
    assert "<table>" in results[0]._repr_html_()


def test_an_eve_too_large_for_the_burst_is_refused_at_once(anece, tmp_path):
    scenario = write_scenario(tmp_path, eve={"antennas": 256}, waveform={"burst_samples": 1 << 20})
    done = anece("run", scenario, "-o", tmp_path / "run")
    assert (done.code, "[eve]" in done.err, Path(tmp_path / "run").exists()) == (2, True, False)


def test_a_run_that_is_still_going_cannot_be_resumed_or_replaced(anece, tmp_path):
    scenario, folder = write_scenario(tmp_path), tmp_path / "run"
    (wait_for_child, tell_parent), (wait_for_parent, tell_child) = os.pipe(), os.pipe()

    def pause(task, done, _):
        if (task, done) == ("sending bursts", 2):
            os.write(tell_parent, b".")
            os.read(wait_for_parent, 1)

    if not (child := os.fork()):
        try:
            run_experiment(scenario, folder, bursts=4, report=False, progress=pause)
        finally:
            os.write(tell_parent, b".")
            os._exit(0)
    try:
        os.read(wait_for_child, 1)
        for flag in ("--resume", "--overwrite"):
            done = anece("run", scenario, "-o", folder, flag)
            assert (done.code, "still going" in done.err) == (2, True)
        assert "still going" in anece("audit", folder).err
    finally:
        os.write(tell_child, b".")
        os.waitpid(child, 0)
    assert analyze_run(folder).summary["good_bursts"] == 4
    assert anece("run", scenario, "-o", folder, "--resume", "--bursts", 5).code == 0


def test_a_second_ctrl_c_does_not_cut_the_last_save_short(tmp_path, monkeypatch):
    from anece_sdr._recordings import run_writer

    def interrupted(save):
        def call(*arguments):
            if pressed:
                signal.raise_signal(signal.SIGINT)
            save(*arguments)

        return call

    def press(task, done, _):
        if (task, done) == ("sending bursts", 3):
            pressed.append(True)
            raise KeyboardInterrupt

    pressed = []
    for name in ("write_truths", "write_manifest"):
        monkeypatch.setattr(run_writer, name, interrupted(getattr(run_writer, name)))
    with pytest.warns(AneceWarning, match="after 3 of 9"), pytest.raises(KeyboardInterrupt):
        run_experiment(write_scenario(tmp_path), tmp_path / "run", bursts=9, progress=press)
    summary = analyze_run(tmp_path / "run").summary
    assert (summary["good_bursts"], summary["audit"]["verdict"]) == (3, "protected")
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
