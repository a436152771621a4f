import errno
import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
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
from anece_sdr._keys import End, agree_through_folder, forecast_key, reserved
from anece_sdr._recordings.exports import read_estimates
from anece_sdr._report.figures import as_url
from anece_sdr._report.key_budget import key_budget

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


def exchange_with_alice(source, folder, timeout_s, say=lambda line: None, cap=None):
    end = End.of(read_estimates(source))
    return agree_through_folder(source, end, "alice", folder, timeout_s, say, cap=cap)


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
        rows = {k: v for k, v in vars(bob).items() if v is not None and len(v) == len(bob)}
        return replace(bob, **{k: v[part] for k, v in rows.items()})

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
    edit_result(run, format_version=2, audit={"verdict": "too good"})
    verdict = analyze_run(run).summary["audit"]["verdict"]
    assert anece("key", run, "--json").json["verdict"] == verdict


def test_no_exchange_begins_without_a_file_for_its_key(anece, run, tmp_path):
    done = anece("key", run / "estimates/alice.npz", "--peer", "bob", "--messages", tmp_path / "m")
    assert (done.code, "-o FILE is missing" in done.err) == (2, True)
    assert not (tmp_path / "m").exists()


def set_cap(run, cap):
    pairs = json.loads((run / "result.json").read_text())["pairs"]
    edit_result(run, pairs=[pair | {"degrees_of_freedom": cap} for pair in pairs])


def test_a_flag_can_only_lower_the_cap_of_a_run(anece, run):
    def pair(*flags):
        return anece("key", run, "--users", "bob", "alice", "--json", *flags).json["pairs"][0]

    set_cap(run, None)
    text = " ".join(anece("key", run).out.split())
    assert "Nothing vouches" in text and "To cap it, give --degrees-of-freedom" in text
    assert "not if the run replayed given channels" in text
    assert "Nothing vouches" in pair()["notes"][-1]
    set_cap(run, 200.0)
    assert "Nothing vouches" not in anece("key", run).out
    assert 0 < pair()["key_bits"] < 200 * 9
    assert pair("--degrees-of-freedom", 5000)["degrees_of_freedom"] == 200
    short_walk = pair("--distance-m", 1.5, "--frequency-hz", 3e9)
    assert short_walk["degrees_of_freedom"] == pytest.approx(30, rel=1e-3)
    files = run / "estimates/alice.npz", run / "estimates/bob.npz"
    assert anece("key", *files, "--json").json["pairs"][0]["degrees_of_freedom"] == 200
    set_cap(run, "many")
    assert "result.json: damaged" in anece("key", run).err


def test_the_forecast_and_its_picture_follow_the_cap(stored):
    ends = [End.of(stored.estimates[name]) for name in ("alice", "bob")]
    free, capped = forecast_key(*ends), forecast_key(*ends, degrees_of_freedom=200)
    assert 0 < capped["key_bits"] < min(200 * 9, free["key_bits"])
    pictures = [
        as_url(
            key_budget(
                [{"users": ["a", "b"], "key_forecast": capped | {"degrees_of_freedom": cap}}]
            )
        )
        for cap in (None, 200)
    ]
    assert pictures[0] != pictures[1]
    is_uncapped = stored.summary["pairs"][0]["key_forecast"]["degrees_of_freedom"] is None
    assert ("Nothing vouches" in (stored.folder / "report.html").read_text()) == is_uncapped


def test_the_second_ends_cap_binds_the_first_and_messages_are_private(anece, run, tmp_path):
    folder = tmp_path / "messages"
    flags = "--peer", "bob", "--messages", folder, "-o", tmp_path / "key", "--json"
    with ThreadPoolExecutor() as pool:
        other = pool.submit(exchange_with_alice, run / "estimates/bob.npz", folder, 60, cap=200.0)
        (pair,) = anece("key", run / "estimates/alice.npz", *flags).json["pairs"]
    assert 0 < pair["key_bits"] == other.result().key_bits < 200 * 9
    assert pair["degrees_of_freedom"] == 200
    assert not any(path.stat().st_mode & 0o077 for path in (folder, *folder.iterdir()))


def leave_offer(stored, folder):
    folder.mkdir()
    offer = End.of(stored.estimates["alice"]).party("bob").respond(None)
    (folder / "001-alice-to-bob.json").write_text(offer.to_json())
    return folder


def marks(run):
    return list((run / "estimates").glob(".*spent*"))


def test_of_two_exchanges_at_once_only_one_discloses(run, stored, tmp_path):
    bob = run / "estimates/bob.npz"
    slow, quick = (leave_offer(stored, tmp_path / name) for name in ("slow", "quick"))

    def overtake(line):
        if line.startswith("waiting"):
            exchange_with_alice(bob, quick, 0.01)

    with pytest.raises(InputError, match="earlier exchange with alice"):
        exchange_with_alice(bob, slow, 0.01, overtake)
    kinds = [json.loads((f / "002-bob-to-alice.json").read_text())["kind"] for f in (slow, quick)]
    assert kinds == ["stop", "sample"]


@pytest.mark.parametrize("is_interrupted", [False, True])
def test_a_late_end_spends_nothing(run, tmp_path, is_interrupted):
    def say(line):
        if is_interrupted and line.startswith("waiting"):
            raise KeyboardInterrupt

    alice, folder = run / "estimates/alice.npz", tmp_path / "messages"
    with suppress(KeyboardInterrupt):
        agree_through_folder(alice, End.of(read_estimates(alice)), "bob", folder, 0.01, say)
    assert "stopped waiting" in exchange_with_alice(run / "estimates/bob.npz", folder, 0.01).problem
    assert (marks(run), list(folder.glob("*bob-to-alice*"))) == ([], [])


def test_a_hopeless_cap_spends_nothing(run, stored, tmp_path):
    folder = leave_offer(stored, tmp_path / "messages")
    result = exchange_with_alice(run / "estimates/bob.npz", folder, 0.01, cap=6.0)
    assert ("stated 6 degrees" in result.problem, marks(run)) == (True, [])


@pytest.mark.parametrize("writes_that_fit", [0, 1])
def test_a_full_disk_spends_nothing(anece, run, stored, tmp_path, monkeypatch, writes_that_fit):
    """The key's file takes its room first, and then the message."""
    room = [None] * writes_that_fit

    def flush(handle):
        if not room:
            raise OSError(errno.ENOSPC, "No space left on device")
        room.pop()

    folder = leave_offer(stored, tmp_path / "messages")
    monkeypatch.setattr(os, "fsync", flush)
    flags = "--peer", "alice", "--messages", folder, "-o", tmp_path / "key"
    done = anece("key", run / "estimates/bob.npz", *flags)
    assert (done.code, "No space left" in done.err, marks(run)) == (2, True, [])
    assert sorted(tmp_path.iterdir()) == [folder, run]
    assert len(list(folder.iterdir())) == 1


def test_a_key_is_kept_if_its_name_was_taken_meanwhile(tmp_path):
    path = tmp_path / "key"
    with pytest.raises(InputError, match="appeared meanwhile"), reserved(path, 100) as file:
        path.write_text("another's")
        file.write("ours", may_replace=False)
    assert (path.read_text(), file.temporary.read_text()) == ("another's", "ours")


def test_a_key_replaces_no_part_of_a_run(anece, run):
    before = (run / "result.json").read_bytes()
    flags = "--users", "alice", "bob", "--overwrite", "-o"
    assert anece("key", run, *flags, run / "result.json").code == 2
    assert (run / "result.json").read_bytes() == before
    assert [anece("key", run, *flags, run / "key.hex").code for _ in range(2)] == [0, 0]


def test_the_longest_names_can_exchange_messages(stored, tmp_path):
    names = {"alice": "𠀀" * 39 + "甲", "bob": "𠀀" * 39 + "乙"}

    def exchange(user, peer):
        end = End.of(stored.estimates[user])
        columns = tuple(column.replace(peer, names[peer]) for column in end.columns)
        end, source = replace(end, user=names[user], columns=columns), tmp_path / (user[0] * 255)
        return agree_through_folder(source, end, names[peer], tmp_path / "post", 60, str).keys[0]

    with ThreadPoolExecutor() as pool:
        first, second = pool.map(exchange, ("alice", "bob"), ("bob", "alice"))
    assert first == second != b""
