"""`--bits` and `--group`, in `anece key` and `anece run`."""

import shutil
from contextlib import nullcontext
from pathlib import Path

import pytest
from group_helpers import over_json
from run_helpers import write_hardware, write_scenario

from anece_sdr import run_experiment
from anece_sdr._cli import key_making, key_runs
from anece_sdr._keys import KeyHolder

SHORT = {"burst_samples": 256}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("length")
    scenario = write_scenario(folder, (2, 2, 2), waveform=SHORT)
    options = {"bursts": 64, "seed": 1, "keep": "estimates", "report": False}
    return run_experiment(scenario, folder / "run", **options).folder


@pytest.fixture
def run(stored, tmp_path):
    return shutil.copytree(stored, tmp_path / "run")


@pytest.fixture
def nodes(run, tmp_path, monkeypatch):
    """Bob and Carol in folders of their own, with no socket between."""
    folders = {name: shutil.copytree(run, tmp_path / name) for name in ("bob", "carol")}
    for owner, folder in {"alice": run, **folders}.items():
        for path in (folder / "estimates").glob("*.npz"):
            if path.stem != owner:
                path.unlink()

    def key_ends(folder, hardware):
        holders = {name: KeyHolder.of_run(each, name) for name, each in folders.items()}
        return nullcontext({name: over_json(holder.answer) for name, holder in holders.items()})

    monkeypatch.setattr(key_making, "key_ends", key_ends)
    monkeypatch.setattr(key_runs, "_elsewhere", lambda folder: list(folders))
    return folders


def keys_in(files):
    return [Path(file).read_text().strip() for file in files.values()]


def test_a_group_on_one_computer_spends_nothing(anece, run, tmp_path):
    group = anece("key", run, "--group", "--json").json["group"]
    assert (group["agreed"], group["key_files"]) == (True, {})
    done = anece("key", run, "--group", "--bits", 256, "-o", tmp_path / "key.hex")
    assert "One key of 256 bits for" in done.out
    assert len((tmp_path / "key.hex").read_text().strip()) == 64
    long = anece("key", run, "--group", "--bits", 4096, "--json")
    assert (long.code, long.json["group"]["key_bits"]) == (1, 0)
    assert long.json["group"]["more_bursts"] > 64


def test_ends_elsewhere_keep_their_own_keys_and_get_one_attempt(anece, run, nodes, tmp_path):
    long = anece("key", run, "--group", "--bits", 4096)
    assert (long.code, "Nothing was spent" in " ".join(long.out.split())) == (1, True)
    assert anece("key", run, "--users", "bob", "carol", "-o", tmp_path / "key.hex").code == 2
    group = anece("key", run, "--group", "-o", tmp_path / "key.hex", "--json").json["group"]
    assert group["key_files"] == {
        "alice": str(tmp_path / "key.hex"),
        **{name: str(folder / "keys" / f"{name}-group.hex") for name, folder in nodes.items()},
    }
    (key,) = set(keys_in(group["key_files"]))
    assert 4 * len(key) == group["key_bits"] > 256
    again = anece("key", run, "--users", "bob", "carol")
    assert (again.code, "earlier exchange" in again.err) == (2, True)


def test_estimates_spent_at_their_nodes_stay_spent_once_gathered(anece, run, nodes, monkeypatch):
    assert anece("key", run, "--users", "bob", "carol", "--bits", 256).code == 0
    for name, folder in nodes.items():
        shutil.copy(folder / "estimates" / f"{name}.npz", run / "estimates")
    monkeypatch.setattr(key_runs, "_elsewhere", lambda folder: [])
    assert "earlier exchange" in anece("key", run, "--users", "bob", "carol").err
    assert anece("key", run, "--users", "alice", "bob").code == 0


@pytest.mark.long
def test_a_run_goes_on_until_it_has_its_bits(anece, tmp_path):
    command = ["run", write_scenario(tmp_path, waveform=SHORT), "-o", tmp_path / "run", "--json"]
    command += ["--keep", "estimates", "--seed", 1, "--bits", 256]
    short = anece(*command, "--max-bursts", 50)
    assert (short.code, short.json["bursts"]) == (1, 50)
    assert "higher --max-bursts" in short.json["key"]["pairs"][0]["problem"]
    done = anece(*command, "--resume")
    (key,) = set(keys_in(done.json["key"]["pairs"][0]["key_files"]))
    assert (done.code, len(key)) == (0, 64)
    assert 50 < done.json["bursts"] < 200


@pytest.mark.long
def test_a_run_in_a_still_room_soon_gives_up(anece, tmp_path):
    scenario = write_scenario(tmp_path, waveform=SHORT)
    still = write_hardware(tmp_path, room={"motion": "still"})
    flags = ["--hw", still, "--bursts", 30, "--bits", 256, "--keep", "estimates", "--json"]
    done = anece("run", scenario, "-o", tmp_path / "run", *flags)
    assert (done.code, done.json["bursts"]) == (1, 60)
    assert "more like these give nothing" in done.json["key"]["pairs"][0]["problem"]
    assert not (tmp_path / "run" / "keys").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["key", ".", "--bits", 100], "multiple of 8"),
        (["key", "a.csv", "b.csv", "--group"], "are for a run"),
        (["run", "none.toml", "-o", "none", "--bits", 0], "multiple of 8"),
        (["run", "none.toml", "-o", "none", "--max-bursts", 9], "needs --bits"),
        (["run", "none.toml", "-o", "none", "--group", "--max-bursts", 0], "out of range"),
    ],
)
def test_mistakes_are_named_before_anything_is_sent(anece, flags, message):
    done = anece(*flags)
    assert (done.code, message in done.err) == (2, True)
