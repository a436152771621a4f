"""The command line as a user meets it, bad input included."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest
from run_helpers import write_hardware, write_scenario

from anece_sdr._bundled import bundled
from anece_sdr._cli.main import COMMANDS
from anece_sdr._config import load_hardware, load_scenario


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_demo_writes_a_report_that_needs_no_other_file(anece, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "anece-demo").mkdir()
    done = anece("demo", "--json")
    assert done.code == 0
    assert [user["name"] for user in done.json["users"]] == ["alice", "bob", "carol"]
    page = (tmp_path / "anece-demo-2/report.html").read_text()
    assert "SIMULATED" in page
    assert f"{done.json['users'][0]['mse']:.3g}" in page
    assert all(
        url.startswith(("data:", "#")) for url in re.findall(r'(?:src|href)="([^"]*)"', page)
    )
    assert not re.search(r">\s*nan", page)


def test_help_loads_no_numpy():
    code = (
        "import sys; from anece_sdr._cli.main import main; main([]); print('numpy' in sys.modules)"
    )
    out = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "demo" in out
    assert out.endswith("False\n")


@pytest.mark.parametrize("command", COMMANDS)
def test_a_mistaken_flag_is_one_json_error(anece, command):
    done = anece(command, "--no-such-flag", "--json")
    assert done.code == 2
    assert list(done.json) == ["error"]


def test_the_bundled_files_load_and_edits_are_kept(anece, tmp_path):
    assert anece("examples", tmp_path).code == 0
    assert len([load_scenario(path) for path in tmp_path.glob("examples/*.toml")]) >= 3
    assert len([load_hardware(path) for path in tmp_path.glob("hw_configs/*.toml")]) >= 3
    (tmp_path / "examples/two-users.toml").write_text("mine")
    assert anece("examples", tmp_path, "--json").json["written"] == []
    assert (tmp_path / "examples/two-users.toml").read_text() == "mine"


BOB = 'name = "bob"\nantennas = 2\nenergy_db = 30.0\ncorrelation = 0.0'


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("energy_db = 30.0", "enrgy_db = 30.0", ["enrgy_db", "Did you mean 'energy_db'"]),
        ("[design]", "[desing]", ["desing", "design"]),
        (f"[[users]]\n{BOB}", "", ["two users"]),
        ('"bob"', '"Alice"', ["duplicate"]),
        ('"bob"', '"../bob"', ["name", "path"]),
        ('"bob"', '"eve"', ["eavesdropper"]),
        ("[design]", "[design]\nrank = 9", ["rank"]),
        ("[design]", "[design]\nrank = 1", ["rank"]),
        ("[design]", '[design]\ncriterion = "mmse"', ["criterion", "mse"]),
        ("correlation = 0.0", "correlation = 1.0", ["correlation", "singular"]),
        ("correlation = 0.0", 'correlation = "singular.npy"', ["correlation", "singular"]),
        ("correlation = 0.0", 'correlation = "lopsided.npy"', ["correlation", "Hermitian"]),
        ("correlation = 0.0", 'correlation = "absent.npy"', ["correlation", "absent.npy"]),
        ("correlation = 0.0", "correlation = nan", ["correlation"]),
        ("energy_db = 30.0", "energy_db = nan", ["energy_db", "finite"]),
        ("energy_db = 30.0", "energy_db = 30,5", ["decimal point"]),
        ("energy_db = 30.0", 'energy_db = "30"', ["energy_db", "quotes"]),
        ("antennas = 2", "antennas = 0", ["antennas"]),
        ("antennas = 2", "antennas = 100000", ["antennas"]),
        ("[waveform]", "[waveform]\nburst_samples = 4", ["burst_samples", "too short"]),
        ("[design]", "format_version = 2\n[design]", ["Upgrade"]),
    ],
)
@pytest.mark.parametrize("command", ["design", "run"])
def test_a_bad_scenario_names_the_file_and_the_cause(anece, tmp_path, command, old, new, words):
    np.save(tmp_path / "singular.npy", np.ones((2, 2)))
    np.save(tmp_path / "lopsided.npy", [[1, 0.5], [0.1, 1]])
    scenario = write_scenario(tmp_path, (2, 2), design={}, waveform={})
    assert old in scenario.read_text()
    scenario.write_text(scenario.read_text().replace(old, new))
    done = anece(command, scenario, "-o", tmp_path / "out")
    assert done.code == 2
    assert all(word in done.err for word in ["scenario.toml", *words]), done.err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_scenario_saved_on_windows_gives_the_same_pilots(anece, tmp_path, encoding):
    clean = bundled("examples") / "unequal-users.toml"
    saved = tmp_path / "saved.toml"
    saved.write_bytes(clean.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    designs = [
        anece("design", each, "-o", tmp_path / each.stem, "--json") for each in (clean, saved)
    ]
    assert designs[0].json["users"] == designs[1].json["users"]


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"clock_eror_ppm": 1.0}, ["Did you mean 'clock_error_ppm'"]),
        ({"clock_error_ppm": [1.0, 2.0, 3.0]}, ["3 values for 2 users"]),
        ({"silent_users": ["zed"]}, ["no user 'zed'"]),
        ({"bench": {"lock_carrier_hz": 2.451e9}, "retune_phase": True}, ["coherence bandwidth"]),
        ({"procedure": {"calibration": "nowhere"}}, ["calibration", "no folder"]),
    ],
)
def test_a_bad_hardware_config_names_the_file_and_the_cause(anece, tmp_path, tables, words):
    hardware = write_hardware(tmp_path, **tables)
    done = anece("run", write_scenario(tmp_path), "--hw", hardware, "-o", tmp_path / "out")
    assert done.code == 2
    assert all(word in done.err for word in ["bench.toml", *words]), done.err


@pytest.mark.parametrize(
    ("text", "cause"),
    [("", "describes no bench"), ('[[radios]]\nuser = "bob"\naddress = "x"', "driver is missing")],
)
def test_an_incomplete_config_does_not_pass_for_the_ideal_bench(anece, tmp_path, text, cause):
    (tmp_path / "bench.toml").write_text(text)
    done = anece("run", write_scenario(tmp_path), "--hw", tmp_path / "bench.toml", "--dry-run")
    assert done.code == 2
    assert cause in done.err


def test_a_run_is_replaced_only_when_asked(anece, tmp_path):
    scenario, folder = write_scenario(tmp_path), tmp_path / "run"
    command = ["run", scenario, "-o", folder, "--bursts", 2]
    assert anece(*command).code == 0
    (folder / "notes.txt").write_text("mine")
    before = contents(folder)
    assert "already holds a run" in anece(*command).err
    for target in (folder, folder / "pilots"):
        assert "already holds a run" in anece("design", scenario, "-o", target, "--overwrite").err
    assert anece(*command, "--overwrite", "--seed", -1).code == 2
    assert contents(folder) == before
    assert anece(*command, "--overwrite").code == 0
    assert (folder / "notes.txt").read_text() == "mine"
    assert contents(folder) != before


def test_new_pilots_leave_none_of_the_old(anece, tmp_path):
    folder = tmp_path / "pilots"
    anece("design", write_scenario(tmp_path, (1, 1, 1)), "-o", folder)
    assert "--overwrite" in anece("design", write_scenario(tmp_path), "-o", folder).err
    assert anece("design", write_scenario(tmp_path), "-o", folder, "--overwrite").code == 0
    assert {path.stem for path in folder.iterdir()} == {"alice-0", "bob-0", "pilots"}


def test_analysing_a_run_repeats_it_and_exports_each_user(anece, tmp_path):
    folder = tmp_path / "run"
    live = anece("run", write_scenario(tmp_path, (1, 2)), "-o", folder, "--bursts", 3, "--json")
    before = contents(folder)
    again = anece("analyze", folder, "--export", tmp_path / "h.npz", "--json")
    assert again.json["users"] == live.json["users"]
    assert contents(folder) == before
    assert np.load(tmp_path / "h-bob.npz")["channel"].shape == (3, 2, 1)
    anece("analyze", folder, "--export", tmp_path / "h.npz", "--user", "alice")
    assert np.load(tmp_path / "h.npz")["channel"].shape == (3, 1, 2)
    assert "no user 'zed'" in anece("analyze", folder, "--user", "zed").err


@pytest.mark.parametrize(
    "name",
    [
        "run.json",
        "truth.npz",
        "pilots/pilots.sigmf-collection",
        "pilots/bob-0.sigmf-data",
        "captures/bob.sigmf-data",
        "captures/bob.sigmf-meta",
    ],
)
def test_a_damaged_run_names_the_file(anece, tmp_path, name):
    folder = tmp_path / "run"
    anece("run", write_scenario(tmp_path), "-o", folder, "--bursts", 2)
    (folder / name).write_bytes((folder / name).read_bytes()[:200])
    done = anece("analyze", folder)
    assert done.code == 2
    assert name.split(".")[0] in done.err


def test_users_text_stays_text_in_the_report(anece, tmp_path):
    folder = tmp_path / "run"
    scenario = write_scenario(tmp_path)
    scenario.write_text(scenario.read_text().replace("bob", "_研究 2"), "utf-8")
    anece("run", scenario, "-o", folder, "--bursts", 2)
    manifest = json.loads((folder / "run.json").read_text())
    (folder / "run.json").write_text(json.dumps(manifest | {"radios": "<b>mine</b>"}))
    (folder / "report.html").unlink()
    assert anece("analyze", folder).err == ""
    page = (folder / "report.html").read_text("utf-8")
    assert "&lt;b&gt;mine" in page
    assert "_研究 2" in page


def test_a_dry_run_writes_nothing(anece, tmp_path):
    hardware = bundled("hw_configs") / "free-running.toml"
    command = ["run", write_scenario(tmp_path), "--hw", hardware, "-o", tmp_path / "run"]
    steps = anece(*command, "--dry-run", "--json").json["steps"]
    assert [step["carrier_hz"] for step in steps] == [2353e6, 2450e6, 2450e6, 2353e6, 2353e6]
    assert not (tmp_path / "run").exists()


def test_nothing_of_the_users_or_of_a_run_is_lost_to_another_command(anece, tmp_path):
    run = tmp_path / "run"
    again = "run", write_scenario(tmp_path), "-o", run, "--bursts", 2, "--overwrite"
    assert anece(*again).code == 0
    for name in ("truth.npz", "estimates/bob.npz"):
        refused = anece("analyze", run, "--user", "alice", "--export", run / name)
        assert (refused.code, "part of the run" in refused.err) == (2, True)
    for name in ("estimates/measured.npz", "captures/field.cf32", "pilots/notes.txt"):
        (run / name).write_text("mine")
        refused = anece(*again)
        assert (refused.code, name in refused.err, (run / name).read_text()) == (2, True, "mine")
        (run / name).unlink()
    assert anece(*again).code == 0
