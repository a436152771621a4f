"""A run's folder is enough to repeat it."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from run_helpers import write_scenario

from anece_sdr import InputError, Network, Scenario, design_pilots, run_experiment
from anece_sdr._config.hardware import hardware_tables, load_hardware, read_hardware

ROOT = Path(__file__).parents[2]
STORED = ROOT / "tests/project/stored"
PAIR = Scenario(Network([1, 1], 1000, names=["alice", "bob"]), burst_samples=512)


def run(*arguments, **options):
    return run_experiment(*arguments, **{"report": False} | options)


def assert_same(first, second):
    assert first.summary["pilots"] == second.summary["pilots"]
    for name, estimates in first.estimates.items():
        assert np.array_equal(estimates.channel, second.estimates[name].channel)


def test_files_that_the_run_read_may_be_gone(tmp_path):
    (inputs := tmp_path / "inputs").mkdir()
    rng = np.random.default_rng(0)
    np.save(inputs / "r.npy", [[1, 0.5j], [-0.5j, 1]])
    np.save(inputs / "p.npy", rng.standard_normal((3, 2)))
    np.save(inputs / "h.npy", rng.standard_normal((50, 2, 1, 2)) @ [1, 1j])
    scenario = write_scenario(inputs, (2, 1), 23.0, ("r.npy", 0), design={"pilots": "p.npy"})
    first = run(scenario, tmp_path / "first", channels=inputs / "h.npy", bursts=3)
    shutil.rmtree(inputs)
    assert_same(first, run(first.folder.rename(tmp_path / "moved"), tmp_path / "again"))


@pytest.mark.parametrize("is_designed", [False, True])
def test_what_was_built_in_code_is_repeated(tmp_path, is_designed):
    network = Network([2, 1, 1], [77, 130, 51], [1, 2, 1], [0.3 + 0.4j, 0, 0], eve_gain=0.3)
    given = design_pilots(network, "mi", method="uniform") if is_designed else network
    channels = {"H_user0_user1": lambda time_s, _: [1, np.exp(1j * time_s)]}
    first = run(given, tmp_path / "first", channels=channels, bursts=3, keep="estimates")
    assert_same(first, run(first.folder, tmp_path / "again"))
    assert not (tmp_path / "again/captures").exists()
    assert run(first.folder, first.folder, resume=True, bursts=4).summary["bursts"] == 4
    assert len(run(first.folder, tmp_path / "other", bursts=2, seed=5).estimates["user0"]) == 2


def test_the_seed_shown_repeats_the_probes_and_a_saved_calibration_is_kept(anece, tmp_path):
    hardware = {"simulator": {"self_interference_db": 20.0}, "procedure": {"probe_samples": 8192}}
    first = run(PAIR, tmp_path / "first", hardware=hardware, bursts=1, seed=None)
    seed = first.summary["seed"]
    assert_same(first, run(PAIR, tmp_path / "seeded", hardware=hardware, bursts=1, seed=seed))

    hardware["procedure"] = {"calibration": tmp_path / "first/calibration"}
    saved = run(PAIR, tmp_path / "saved", hardware=hardware, bursts=1, seed=seed)
    shutil.rmtree(first.folder)
    assert_same(saved, run(saved.folder, tmp_path / "again"))
    assert anece("publish", saved.folder, "-o", tmp_path / "public").code == 0
    assert str(tmp_path) not in (tmp_path / "public/run-setup.json").read_text()
    with pytest.raises(InputError, match="lacks calibration/"):
        run(tmp_path / "public", tmp_path / "never")


def test_a_published_copy_keeps_the_gains_and_no_secret(anece, tmp_path):
    radios = [{"user": n, "address": "ip:127.0.0.1:9", "tx_gain_db": -17} for n in ("alice", "bob")]
    hardware = {"bench": {"driver": "sim"}, "radios": radios}
    channels = {"H_alice_eve": [[1, 1j], [-1, 1]]}
    run(PAIR, tmp_path / "run", hardware=hardware, channels=channels, bursts=2, seed=987654321)
    public = tmp_path / "public"
    assert anece("publish", tmp_path / "run", "-o", public).code == 0
    setup = json.loads((public / "run-setup.json").read_text())
    assert [radio["tx_gain_db"] for radio in setup["hardware"]["radios"]] == [-17, -17]
    everything = b"".join(path.read_bytes() for path in public.rglob("*") if path.is_file())
    assert not any(each.encode() in everything for each in ("127.0.0", "987654321", str(tmp_path)))
    assert not any(name.startswith("H") for name in np.load(public / "run-setup.npz"))
    assert "--channels" in anece("run", public, "-o", tmp_path / "never").err
    assert run(public, tmp_path / "again", channels=channels).summary["good_bursts"] == 2


@pytest.mark.parametrize("path", sorted(ROOT.glob("hw_configs/*.toml")), ids=lambda p: p.stem)
def test_every_config_is_stored_whole(path):
    hardware = load_hardware(path)
    tables = json.loads(json.dumps(hardware_tables(hardware)))
    assert read_hardware(tables, hardware.source, path.parent) == hardware


def test_format_1_is_repeated(anece, tmp_path):
    done = anece("run", STORED / "setup-format-1", "-o", tmp_path / "again", "--json").json
    assert (done["bursts"], done["seed"], done["channels"]) == (3, 1, "your code")
    levels = abs(np.load(tmp_path / "again/estimates/bob.npz")["ml_channel"].ravel())
    assert levels / levels[0] == pytest.approx([1, 2, 0.5], rel=0.2)
    assert anece("run", STORED / "setup-format-1", "--dry-run", "--json").json["bursts"] == 3


def test_what_cannot_be_repeated_is_refused(anece, tmp_path):
    def refusal(source, *flags, target=tmp_path / "never"):
        done = anece("run", source, "-o", target, *flags)
        assert done.code == 2
        return done.err

    assert "Earlier releases" in refusal(STORED / "findings-format-3")
    assert "has no run.json" in refusal(tmp_path)
    folder = run(PAIR, tmp_path / "run", bursts=1).folder
    assert "is an input" in refusal(folder, "--overwrite", target=folder)
    for name in ("run-setup.npz", "run-setup.json"):
        shutil.copy(STORED / "setup-format-1" / name, folder)
        assert "another run" in refusal(folder)
        (folder / name).write_text("[]")
        assert f"{name}: damaged" in refusal(folder)
