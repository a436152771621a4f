"""No output replaces an input, or a file that anece did not write."""

import os
from pathlib import Path

import numpy as np
import pytest
from run_helpers import run, write_hardware, write_scenario
from scipy.io import savemat

from anece_sdr import Canceller, InputError, export_estimates

MINE = '{"mine": 1}'


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    write_hardware(folder)
    return run(folder, write_scenario(folder, waveform={"burst_samples": 256}), bursts=2)


@pytest.mark.parametrize(
    ("words", "name"),
    [
        ("analyze {0}/run --export h.csv", "h-bob.csv"),
        ("analyze {0}/run --user bob --export h.npz", "h.npz"),
        ("inspect {0}/run/captures/bob.sigmf-meta --spectrogram s.png", "s.png"),
        ("validate --hw {0}/bench.toml --junit pom.xml", "pom.xml"),
        ("reproduce --quick -o .", "figure-11.png"),
        ("reproduce --quick -o .", "claims.csv"),
        ("run {0}/scenario.toml -o . --overwrite", "run.json"),
        ("design {0}/scenario.toml -o . --overwrite", "pilots.sigmf-collection"),
        ("campaign sweep {0}/scenario.toml -o . --overwrite", "campaign.json"),
    ],
)
def test_a_users_file_is_refused_and_kept(anece, result, tmp_path, monkeypatch, words, name):
    monkeypatch.chdir(tmp_path)
    (tmp_path / name).write_text(MINE)
    done = anece(*words.format(result.folder.parent).split())
    assert (done.code, name in done.err, (tmp_path / name).read_text()) == (2, True, MINE)


@pytest.mark.parametrize("ending", ["npz", "mat", "csv"])
def test_an_export_replaces_only_an_export(result, tmp_path, ending):
    path, estimates = tmp_path / f"h.{ending}", result.estimates["bob"]
    path.touch()
    for _ in range(2):
        export_estimates(estimates, path)
    if ending == "csv":
        path.write_text(path.read_text().replace(",problem", ",problem,my notes"))
    elif ending == "npz":
        np.savez(path, **dict(np.load(path)), mine=1)
    else:
        savemat(path, {"channel": np.ones(3), "format_version": 1})
    before = path.read_bytes()
    with pytest.raises(InputError, match="not an export"):
        export_estimates(estimates, path)
    assert path.read_bytes() == before


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_an_input_is_known_under_another_name(anece, result, tmp_path, link):
    export_estimates(result.estimates["bob"], source := tmp_path / "h.npz")
    link(source, tmp_path / "other.npz")
    who = "--pilots", result.folder, "--user", "bob"
    done = anece("analyze", tmp_path / "other.npz", *who, "--export", source)
    assert (done.code, "is an input" in done.err) == (2, True)


def test_correlations_do_not_replace_their_channels(anece, tmp_path):
    channels = np.random.default_rng(0).standard_normal((50, 2, 2, 2)) @ [1, 1j]
    np.save(tmp_path / "rows.npy", channels)
    assert anece("correlation", tmp_path / "rows.npy", "-o", tmp_path, "--overwrite").code == 2
    assert np.array_equal(np.load(tmp_path / "rows.npy"), channels)


def test_new_pilots_do_not_replace_a_recording_beside_the_old(anece, tmp_path):
    assert anece("design", write_scenario(tmp_path), "-o", tmp_path).code == 0
    (tmp_path / "bob-1.sigmf-data").write_text(MINE)
    done = anece("design", write_scenario(tmp_path, (1, 2)), "-o", tmp_path, "--overwrite")
    assert (done.code, (tmp_path / "bob-1.sigmf-data").read_text()) == (2, MINE)


@pytest.mark.parametrize("ending", ["png", "svg", "pdf"])
def test_a_spectrogram_replaces_an_earlier_one(anece, result, tmp_path, ending):
    words = "inspect", result.folder / "captures/bob.sigmf-meta", "--spectrogram"
    assert [anece(*words, tmp_path / f"s.{ending}").code for _ in range(2)] == [0, 0]


def test_a_canceller_replaces_only_a_canceller(tmp_path):
    canceller = Canceller.load(Path(__file__).parents[1] / "canceller/simulated-format-1.npz")
    for _ in range(2):
        canceller.save(tmp_path / "c.npz")
    np.savez(tmp_path / "rx.npz", rx=np.ones(3))
    with pytest.raises(InputError, match="not a canceller"):
        canceller.save(tmp_path / "rx.npz")


def test_the_longest_name_can_be_written(result, tmp_path):
    export_estimates(result.estimates["bob"], path := tmp_path / f"{'h' * 251}.npz")
    assert list(tmp_path.iterdir()) == [path]
