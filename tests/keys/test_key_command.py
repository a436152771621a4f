import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from run_helpers import write_scenario

from anece_sdr import (
    AneceWarning,
    InputError,
    agree_key,
    analyze_run,
    export_estimates,
    run_experiment,
)
from anece_sdr._keys import End, agree_through_folder
from anece_sdr._recordings.exports import read_estimates

COMMAND = [sys.executable, "-m", "anece_sdr"]


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    scenario = write_scenario(folder, (2, 3, 1), waveform={"burst_samples": 256})
    return run_experiment(scenario, folder / "run", bursts=64, seed=1)


@pytest.fixture
def run(stored, tmp_path):
    """A copy without captures."""
    return shutil.copytree(
        stored.folder, tmp_path / "run", ignore=shutil.ignore_patterns("captures")
    )


@pytest.fixture(autouse=True)
def state(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    return tmp_path / "state"


def exchange_with_alice(source, folder, timeout_s):
    end = End.of(read_estimates(source))
    return agree_through_folder(source, end, "alice", folder, timeout_s, lambda line: None)


def edit_result(run, **changes):
    path = run / "result.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def test_each_pair_gets_a_key_near_the_reports_forecast(anece, run, stored):
    done = anece("key", run, "--json")
    assert (done.code, done.json["secret"]) == (0, False)
    report = (run / "report.html").read_text()
    assert "its key is not secret" in report
    for pair, figures in zip(done.json["pairs"], stored.summary["pairs"], strict=True):
        forecast = figures["key_forecast"]["key_bits"]
        assert pair["users"] == figures["users"]
        assert pair["agreed"]
        assert 0.6 * forecast < pair["key_bits"] < 64 * figures["predicted_mi_bits"]
        assert pair["key_bits"] < pair["entropy_bits"] - pair["disclosed_bits"]
        assert f"<td>{forecast}</td>" in report
    assert analyze_run(stored.folder).summary["pairs"] == stored.summary["pairs"]


def test_two_users_estimates_give_a_key_in_either_order(stored):
    alice, bob = stored.estimates["alice"], stored.estimates["bob"]
    assert min(agree_key(alice, bob).key_bits, agree_key(bob, alice).key_bits) > 1000
    for other in (alice, bob.channel):
        with pytest.raises(InputError):
            agree_key(alice, other)


def test_the_key_goes_only_to_a_private_file(anece, run, tmp_path):
    path = tmp_path / "key.hex"
    assert "--users" in anece("key", run, "-o", path).err
    before = sorted(run.rglob("*"))
    done = anece("key", run, "--users", "bob", "alice", "-o", path, "--json")
    key = path.read_text().strip()
    assert 4 * len(key) == done.json["pairs"][0]["key_bits"]
    assert path.stat().st_mode & 0o777 == 0o600
    assert key[:16] not in done.out + done.err
    assert sorted(run.rglob("*")) == before

    arguments = "key", run, "--users", "bob", "alice", "-o", path
    assert (anece(*arguments).code, path.read_text().strip()) == (2, key)
    path.chmod(0o644)
    assert anece(*arguments, "--overwrite").code == 0
    assert (path.stat().st_mode & 0o777, path.read_text().strip() == key) == (0o600, False)


def test_it_says_what_the_key_is_worth(anece, run):
    def said():
        return " ".join(anece("key", run, "--users", "alice", "carol").out.split())

    assert "simulated, so its key is not secret" in said()
    edit_result(run, simulated=False)
    assert "--seed, so its key is not secret" in said()
    edit_result(run, seed=None, audit={"verdict": "protected"})
    assert "not secret" not in said()
    assert "verdict" not in said()
    edit_result(run, audit={"verdict": "protected", "eve_antennas": 2, "max_eve_antennas": 5})
    assert "for an Eve with 2 antennas. Largest array held off: 5 antennas" in said()
    done = anece("key", run, "--users", "alice", "carol", "--json").json
    assert (done["eve_antennas"], done["max_eve_antennas"]) == (2, 5)
    edit_result(run, audit={"verdict": "exposed"})
    assert '"exposed", not "protected"' in said()


def test_a_run_without_estimates_is_analysed(anece, stored, tmp_path):
    skip = shutil.ignore_patterns("estimates", "result.json")
    run = shutil.copytree(stored.folder, tmp_path / "run", ignore=skip)
    assert anece("key", run, "--users", "alice", "bob", "--json").json["pairs"][0]["agreed"]


def test_too_few_bursts_fail_and_write_nothing(anece, run, tmp_path):
    path = run / "estimates/bob.npz"
    np.savez(path, **dict(np.load(path)) | {"problem": np.where(np.arange(64) < 10, "", "lost")})
    done = anece("key", run, "--users", "alice", "bob", "-o", tmp_path / "key", "--json")
    (pair,) = done.json["pairs"]
    assert (done.code, pair["bursts"], pair["more_bursts"]) == (1, 10, 14)
    assert not (tmp_path / "key").exists()


def test_mistakes_exit_2(anece, run, tmp_path):
    alice = run / "estimates/alice.npz"
    for arguments, cause in [
        ((tmp_path / "absent",), "not a run folder"),
        ((run, "--users", "alice", "zed"), "alice, bob, carol"),
        ((run, "--users", "bob", "bob"), "twice"),
        ((run, "--messages", tmp_path), "one user's estimates"),
        ((alice, "--messages", tmp_path), "--peer"),
        ((run / "result.json", "--messages", tmp_path), "not a user's estimates"),
    ]:
        done = anece("key", *arguments)
        assert (done.code, cause in done.err) == (2, True), done.err
    edit_result(run, audit=None)
    assert "result.json: damaged" in anece("key", run).err


def test_two_ends_agree_through_files(anece, run, tmp_path):
    folder, bob = tmp_path / "messages", run / "estimates/bob.npz"
    arguments = "key", run / "estimates/alice.npz", "--peer", "bob", "--messages", folder
    with ThreadPoolExecutor() as pool:
        other = pool.submit(exchange_with_alice, bob, folder, 60)
        done = anece(*arguments, "-o", tmp_path / "key", "--json")
    key = other.result().keys[0]
    assert (done.code, done.json["secret"]) == (0, False)
    assert bytes.fromhex((tmp_path / "key").read_text()) == key != b""
    assert len(list(folder.iterdir())) == done.json["pairs"][0]["messages"]
    keep = "-o", tmp_path / "other"
    assert "Use an empty folder" in anece(*arguments, *keep).err
    shutil.rmtree(folder)
    bobs = "key", bob, "--peer", "alice", "--messages", folder
    for again in ((*arguments, *keep), ("key", run), (*bobs, *keep)):
        assert "disclosed a part of these estimates" in anece(*again).err
    assert anece("key", run, "--users", "alice", "carol").code == 0


def test_a_failed_exchange_spends_its_bursts_even_if_the_run_grows(stored, tmp_path):
    """Otherwise Eve could break each attempt, and gather what they all disclose."""
    path, bob = tmp_path / "bob.npz", stored.estimates["bob"]
    offer = End.of(stored.estimates["alice"]).party("bob").respond(None)

    def attempt(estimates, name):
        export_estimates(estimates, path)
        (tmp_path / name).mkdir()
        (tmp_path / name / "001-alice-to-bob.json").write_text(offer.to_json())
        return exchange_with_alice(path, tmp_path / name, 0.01)

    def bursts(part):
        return replace(bob, **{k: v[part] for k, v in vars(bob).items() if len(v) == len(bob)})

    assert "start a new run" in attempt(bursts(slice(40)), "first").problem
    with pytest.raises(InputError, match="earlier exchange with alice"):
        attempt(bob, "resumed")
    assert "did not come" in attempt(bursts(slice(40, None)), "new").problem


@pytest.mark.parametrize("is_secret", [True, False])
def test_a_copy_of_spent_secret_estimates_is_spent_too(anece, run, stored, tmp_path, is_secret):
    if is_secret:
        edit_result(run, simulated=False, seed=None)
    offer = End.of(stored.estimates["alice"]).party("bob").respond(None)
    copy = shutil.copy(run / "estimates/bob.npz", tmp_path / "renamed.npz")

    def attempt(source, post):
        post.mkdir()
        (post / "001-alice-to-bob.json").write_text(offer.to_json())
        flags = "--peer", "alice", "--timeout-s", 0.01, "-o", post / "key"
        return anece("key", source, "--messages", post, *flags)

    assert attempt(run / "estimates/bob.npz", tmp_path / "first").code == 1
    again = attempt(copy, tmp_path / "second")
    assert ("disclosed a part" in again.err, again.code) == (is_secret, 1 + is_secret)


def test_an_exchange_warns_if_it_cannot_remember_copies(stored, tmp_path, state):
    state.touch()
    export_estimates(stored.estimates["bob"], tmp_path / "bob.npz")
    offer = End.of(stored.estimates["alice"]).party("bob").respond(None)
    (tmp_path / "001-alice-to-bob.json").write_text(offer.to_json())
    with pytest.warns(AneceWarning, match="Set XDG_STATE_HOME"):
        exchange_with_alice(tmp_path / "bob.npz", tmp_path, 0.01)


def test_a_published_copy_says_that_its_key_is_not_secret(anece, stored, tmp_path):
    copy = tmp_path / "public"
    assert anece("publish", stored.folder, "-o", copy).code == 0
    assert "copy for publication, so its key is not secret" in (copy / "report.html").read_text()
    edit_result(copy, simulated=False)
    done = anece("key", copy, "--users", "alice", "carol", "--json").json
    assert (done["published"], done["secret"]) == (True, False)
    assert "publication, so its key is not secret" in done["notes"][0]


@pytest.mark.filterwarnings("ignore::anece_sdr.AneceWarning")
def test_pilots_of_too_low_a_rank_are_not_blamed_on_the_bursts(anece, tmp_path):
    np.save(tmp_path / "own.npy", np.ones((3, 1), complex))
    tables = {"design": {"pilots": "own.npy"}, "waveform": {"burst_samples": 256}}
    scenario = write_scenario(tmp_path, (1, 2), **tables)
    result = run_experiment(scenario, tmp_path / "run", bursts=4, seed=1)
    done = anece("key", result.folder, "--json").json["pairs"][0]
    for each in (done, result.summary["pairs"][0]["key_forecast"]):
        assert "bob-0, bob-1" in each["problem"]
        assert "rank is too low" in each["problem"]
        assert each["more_bursts"] is None


@pytest.mark.parametrize(("text", "reason"), [("", "did not come"), ('{"kind": 1}', "damaged")])
def test_a_missing_or_damaged_message_is_named(anece, run, tmp_path, text, reason):
    (tmp_path / "001-alice-to-bob.json").write_text(text)
    options = "--peer", "alice", "--messages", tmp_path, "--timeout-s", 0.01, "--json"
    done = anece("key", run / "estimates/bob.npz", *options, "-o", tmp_path / "key")
    assert (done.code, reason in done.json["pairs"][0]["problem"]) == (1, True)


@pytest.mark.parametrize("arguments", [["--help"], ["examples", "copies"], ["nonsense", "--json"]])
def test_a_closed_pipe_gives_no_traceback(arguments, tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run(
        [*COMMAND, *arguments], cwd=tmp_path, stdout=writing, stderr=subprocess.PIPE, text=True
    )
    os.close(writing)
    assert done.returncode == (2 if "nonsense" in arguments else 0)
    assert "Broken" not in done.stderr


def test_an_accented_name_works_in_an_ascii_locale(tmp_path):
    scenario = write_scenario(tmp_path)
    scenario.write_text(scenario.read_text().replace("alice", "zoë"), encoding="utf-8")
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [*COMMAND, "design", scenario, "-o", tmp_path / "pilots"]
    done = subprocess.run(command, env=ascii_only, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert "zoë".encode() in done.stdout
    assert (tmp_path / "pilots" / os.fsdecode("zoë-0.sigmf-meta".encode())).is_file()


@pytest.mark.filterwarnings("ignore:Eve can see all:anece_sdr.AneceWarning")
@pytest.mark.parametrize("name", ["estimates/bob.npz", "result.json"])
def test_files_of_another_run_lend_no_verdict(anece, stored, tmp_path, name):
    tables = {"design": {"method": "orthogonal"}, "waveform": {"burst_samples": 256}}
    scenario = write_scenario(tmp_path, (2, 3, 1), **tables)
    exposed = run_experiment(scenario, tmp_path / "exposed", bursts=64, seed=1, report=False).folder
    assert stored.summary["audit"]["verdict"] == "protected"
    shutil.copy(stored.folder / name, exposed / name)
    done = anece("key", exposed, "--users", "alice", "bob", "--json")
    assert (done.json["verdict"], "belongs to another run" in done.err) == ("exposed", True)
    alone = "--peer", "alice", "--messages", tmp_path, "--timeout-s", 0.01, "-o", tmp_path / "key"
    assert anece("key", exposed / "estimates/bob.npz", *alone, "--json").json["verdict"] is None


def test_a_released_run_gets_the_corrected_verdict(anece, tmp_path):
    run = shutil.copytree(Path(__file__).parents[2] / "captures/simulated-run", tmp_path / "run")
    edit_result(run, audit={"verdict": "too good"})
    verdict = analyze_run(run).summary["audit"]["verdict"]
    assert anece("key", run, "--json").json["verdict"] == verdict


def test_no_exchange_begins_without_a_file_for_its_key(anece, run, tmp_path):
    done = anece("key", run / "estimates/alice.npz", "--peer", "bob", "--messages", tmp_path / "m")
    assert (done.code, "-o FILE is missing" in done.err) == (2, True)
    assert not (tmp_path / "m").exists()
