"""No stop, edit or mix-up gives a run a better verdict than what was sent."""

import json
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from run_helpers import run, write_hardware, write_scenario

from anece_sdr import BenchError, InputError, analyze_run
from anece_sdr._radios import SimulatedRadios

pytestmark = pytest.mark.filterwarnings("ignore::anece_sdr.AneceWarning")

RELEASED = Path(__file__).parents[2] / "captures" / "simulated-run"
QUICK = {"beacon_samples": 2048}
LOCKED = {"retune_phase": True, "start_skew_s": 1e-4}
PROBED = LOCKED | {"self_interference_db": 30.0, "distortion_dbc": -45.0, "converter_bits": 12}
STEPS = ("restart", "tune", "next_start", "exchange", "mute", "wait")
CALLS = 2 * 12  # of those steps, in two rounds


def stop_at(monkeypatch, folder, call, is_after, stop):
    """Stop at one call to the radios, and leave a mark for each burst that was on the air."""
    calls = []

    def watched(name, method):
        def step(radios, *arguments):
            is_run = (folder / "run/pilots").exists()
            calls.extend([name] * is_run)
            if len(calls) == call and is_run and not is_after:
                stop()
            result = method(radios, *arguments)
            if name == "exchange" and radios.air._tuning[0, "tx"] == 2.45e9:
                (folder / f"left-{len(calls)}").touch()
            if len(calls) == call and is_run and is_after:
                stop()
            return result

        return step

    for name in STEPS:
        monkeypatch.setattr(SimulatedRadios, name, watched(name, getattr(SimulatedRadios, name)))


def raising(error):
    def stop():
        raise error

    return stop


@pytest.mark.long
@pytest.mark.parametrize("how", ["Ctrl-C", "lost radio", "kill"])
def test_a_run_stopped_at_any_step_counts_every_burst_that_left(tmp_path, monkeypatch, how):
    stops = {
        "Ctrl-C": raising(KeyboardInterrupt()),
        "lost radio": raising(BenchError("bob is gone.")),
        "kill": lambda: os.kill(os.getpid(), signal.SIGKILL),
    }
    outcomes = set()
    for call in range(1, CALLS + 1):
        for is_after in (False, True):
            (folder := tmp_path / f"{call}-{is_after}").mkdir()
            files = (
                write_scenario(folder),
                write_hardware(folder, None, QUICK, fading="static", **LOCKED),
            )
            if not (child := os.fork()):
                try:
                    stop_at(monkeypatch, folder, call, is_after, stops[how])
                    run(folder, *files, bursts=3)
                finally:
                    os._exit(0)
            os.waitpid(child, 0)
            left = len(list(folder.glob("left-*")))
            try:
                summary = analyze_run(folder / "run").summary
            except InputError:
                assert not left
                continue
            audit = summary["audit"]
            assert summary["stopped"]
            assert audit["bursts"] + audit["unmeasured_bursts"] >= left
            assert audit["verdict"] == "exposed" or left == audit["bursts"] == 1
            outcomes.add((left, audit["verdict"]))
    assert {(1, "exposed"), (2, "exposed")} <= outcomes
    assert ((1, "protected") in outcomes) == (how != "kill")


def test_a_stopped_run_says_so_and_vouches_for_its_finished_bursts(anece, tmp_path, monkeypatch):
    files = write_scenario(tmp_path), "--hw", write_hardware(tmp_path, None, QUICK, **LOCKED)
    stop_at(monkeypatch, tmp_path, 12 + 7, True, raising(KeyboardInterrupt()))
    done = anece("run", *files, "-o", tmp_path / "run", "--bursts", 3, "--seed", 1)
    assert (done.code, "stopped after 1 of 3" in done.err) == (130, True)
    assert "stopped after 1 of 3" in anece("audit", tmp_path / "run").out
    audit = anece("audit", tmp_path / "run", "--json").json
    assert (audit["verdict"], audit["measured_bursts_verdict"]) == ("exposed", "protected")
    assert "stopped after 1 of 3" in anece("analyze", tmp_path / "run").out
    assert "stopped after 1 of 3" in (tmp_path / "run/report.html").read_text()


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """The same seed with the lock on and off."""
    folders = {}
    for lock in (True, False):
        folder = tmp_path_factory.mktemp("run")
        hardware = write_hardware(
            folder, {"coherence_time_s": 0.1}, QUICK | {"lock": lock}, clock_error_ppm=5.0, **PROBED
        )
        folders[lock] = run(
            folder, write_scenario(folder, energy_db=15), hardware, 2, 424242
        ).folder
    return folders


@pytest.fixture
def copy(runs, tmp_path):
    return Path(shutil.copytree(runs[True], tmp_path / "copy"))


def edit(folder, change):
    manifest = json.loads((folder / "run.json").read_text())
    change(manifest)
    (folder / "run.json").write_text(json.dumps(manifest))


@pytest.mark.parametrize(
    "name", ["truth.npz", "captures/bob.sigmf-*", "sent/alice.sigmf-*", "run.json"]
)
def test_a_file_of_another_run_is_refused(anece, runs, tmp_path, name):
    folder = Path(shutil.copytree(runs[False], tmp_path / "copy"))
    for path in runs[True].glob(name):
        shutil.copy(path, folder / path.relative_to(runs[True]))
    done = anece("audit", folder)
    assert (done.code, "another run" in done.err) == (2, True)


@pytest.mark.parametrize(
    "change",
    [
        lambda manifest: manifest["rounds"].pop(),
        lambda manifest: manifest["plan"].update(probe_power=1e-9),
        lambda manifest: manifest.update(format_version=1, attempts=0),
        lambda manifest: manifest.pop("eve_antennas"),
    ],
)
def test_an_edited_manifest_is_refused(anece, copy, change):
    edit(copy, change)
    done = anece("audit", copy)
    assert (done.code, "run.json" in done.err) == (2, True)


def test_a_run_without_its_manifest_is_not_audited_as_pilots(anece, copy):
    (copy / "run.json").unlink()
    done = anece("audit", copy)
    assert (done.code, "has no run.json" in done.err) == (2, True)
    assert anece("audit", copy / "pilots").code == 0


@pytest.fixture
def released(tmp_path):
    return Path(shutil.copytree(RELEASED, tmp_path / "released"))


def test_a_released_run_cut_short_or_stopped_is_not_trusted(released):
    (released / "result.json").rename(released / "aside")
    assert analyze_run(released).summary["audit"]["unmeasured_bursts"] == 1
    (released / "aside").rename(released / "result.json")
    edit(released, lambda manifest: manifest["rounds"].pop())
    audit = analyze_run(released).summary["audit"]
    assert (audit["verdict"], audit["unmeasured_bursts"]) == ("exposed", 1)


def test_a_released_run_with_another_truth_is_refused(released, runs):
    truth = dict(np.load(released / "truth.npz"))
    truth["arrival"][:, :, 1, 0] += 3
    np.savez(released / "truth.npz", **truth)
    with pytest.raises(InputError, match=r"truth\.npz: belongs to another run"):
        analyze_run(released)
    shutil.copy(runs[True] / "truth.npz", released)
    with pytest.raises(InputError, match=r"truth\.npz: belongs to another run"):
        analyze_run(released)


def test_a_released_manifest_with_any_field_missing_or_wrong_gives_no_traceback(anece, released):
    whole = (released / "run.json").read_text()
    manifest = json.loads(whole)
    places = [(), ("plan",), ("plan", "lock"), ("rounds", 0), ("rounds", 0, "burst")]
    refused = 0
    for place in places:
        table = manifest
        for key in place:
            table = table[key]
        for key, value in list(table.items()):
            for wrong in (None, "text"):
                table[key] = wrong
                if wrong is None:
                    del table[key]
                (released / "run.json").write_text(json.dumps(manifest))
                if key not in ("software", "started", "seed", "channels"):
                    done = anece("audit", released, "--skip-checksum")
                    assert done.code == 0 or "run.json" in done.err, (place, key)
                    refused += done.code == 2
            table[key] = value
    assert refused > 45


def test_a_truth_that_declares_a_huge_array_is_refused(anece, released):
    import io
    import zipfile

    header = io.BytesIO()
    about = {"descr": "<c16", "fortran_order": False, "shape": (2, 1 << 40, 2)}
    np.lib.format.write_array_header_1_0(header, about)
    with (
        zipfile.ZipFile(RELEASED / "truth.npz") as old,
        zipfile.ZipFile(released / "truth.npz", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, header.getvalue() if name == "channel.npy" else old.read(name))
    done = anece("audit", released)
    assert (done.code, "truth.npz: damaged" in done.err) == (2, True)


@pytest.mark.parametrize("source", ["today", "released"])
def test_without_sent_or_eves_capture_all_else_remains(copy, released, source):
    folder = copy if source == "today" else released
    whole = analyze_run(folder)
    shutil.rmtree(folder / "sent")
    for path in folder.glob("captures/eve.*"):
        path.unlink()
    rest = analyze_run(folder)
    assert rest.summary["audit"] == whole.summary["audit"] | {"attacks": []}
    assert rest.summary["users"][0]["mse"] == pytest.approx(whole.summary["users"][0]["mse"], 0.05)
    assert [note.split(",")[0] for note in rest.summary["notes"]] == [
        "There is no sent/ folder",
        "Eve's capture is not there",
    ]
    shutil.rmtree(folder / "estimates")
    bare = analyze_run(folder).summary
    assert (bare["good_bursts"], bare["audit"]) == (0, rest.summary["audit"])


@pytest.mark.parametrize("source", ["today", "released"])
def test_a_published_copy_has_the_results_and_none_of_the_secrets(
    anece, copy, released, tmp_path, source
):
    folder, public = copy if source == "today" else released, tmp_path / "public"
    assert anece("publish", folder, "-o", public).code == 0
    whole, shown = analyze_run(folder), analyze_run(public)
    assert shown.summary["audit"] == whole.summary["audit"] | {"attacks": []}
    assert np.array_equal(shown.estimates["bob"].channel, whole.estimates["bob"].channel)
    assert shown.summary["users"][0]["mse"] == whole.summary["users"][0]["mse"]
    assert shown.summary["seed"] is None
    files = [path for path in public.rglob("*") if path.is_file()]
    assert {path.parent.name for path in files} == {"public", "pilots", "estimates"}
    assert not any(
        b"424242" in path.read_bytes()
        for path in files
        if path.parent == public and path.suffix != ".html"
    )
    assert "seed" not in (public / "report.html").read_text().split("<p class")[-1]
    assert not np.load(public / "truth.npz")["channel"][:, 2:].any()
    assert "already exists" in anece("publish", folder, "-o", public).err


@pytest.mark.parametrize("command", ["audit", "analyze"])
def test_the_flag_that_a_checksum_error_recommends_works(anece, copy, command):
    with (copy / "captures/eve.sigmf-data").open("r+b") as file:
        file.write(b"\1\2\3\4")
    done = anece(command, copy)
    assert (done.code, "--skip-checksum" in done.err) == (2, True)
    assert anece(command, copy, "--skip-checksum").code == 0


def test_advice_fits_the_run(anece, runs, copy):
    assert "Turn the lock on" in anece("audit", runs[False]).out
    assert "Turn the lock on" not in json.dumps(anece("audit", copy, "--json").json)
    assert "Eve: attacker" in anece("analyze", copy).out
    (copy / "truth.npz").unlink()
    assert "attacker" not in anece("analyze", copy).out


def test_the_verdict_turns_at_the_largest_array(anece, copy):
    most = anece("audit", copy, "--json").json["max_eve_antennas"]
    at, beyond = (
        anece("audit", copy, "--eve-antennas", n, "--json").json for n in (most, most + 1)
    )
    assert (at["verdict"], beyond["verdict"]) == ("protected", "weakened")
    assert (beyond["eve_antennas"], beyond["max_eve_antennas"]) == (most + 1, most)
    assert (at["notes"], f"antennas = {most + 1} under [eve]" in beyond["notes"][0]) == ([], True)
    assert anece("audit", copy, "--eve-antennas", 0).code == 2


@pytest.mark.parametrize("keep", ["all", "estimates"])
@pytest.mark.parametrize(("presses", "bursts", "verdict"), [(1, 2, "protected"), (2, 1, "exposed")])
def test_one_ctrl_c_lets_a_burst_finish(
    anece, tmp_path, monkeypatch, presses, bursts, verdict, keep
):
    def press():
        for _ in range(presses):
            signal.raise_signal(signal.SIGINT)

    files = write_scenario(tmp_path), "--hw", write_hardware(tmp_path, None, QUICK, **LOCKED)
    stop_at(monkeypatch, tmp_path, 12 + 7, True, press)
    done = anece("run", *files, "-o", tmp_path / "run", "--bursts", 3, "--keep", keep)
    assert (done.code, f"stopped after {bursts} of 3" in done.err) == (130, True)
    assert anece("audit", tmp_path / "run", "--json").json["verdict"] == verdict
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    # A file of the run once passed for the pilots beside it.
    assert "Give the run's folder" in anece("audit", tmp_path / "run/run.json").err
