"""The reference: scoring without a truth, a real Eve, and the room as she saw it."""

import json
import shutil
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from run_helpers import FREE_RUNNING, decibels, run, write_hardware, write_scenario
from scipy.io import wavfile
from scipy.signal import resample, resample_poly

from anece_sdr import InputError, analyze_run, open_recording
from anece_sdr._analysis.findings import examine
from anece_sdr._analysis.scoring import true_channel
from anece_sdr._audit.room_checks import one_sided_share
from anece_sdr._config import load_hardware, load_scenario
from anece_sdr._experiment.run import run_on
from anece_sdr._radios import SimulatedRadios
from anece_sdr._radios.interface import Reception
from anece_sdr._recordings.run_files import StoredRun
from anece_sdr._schedule import Exchange, Reference, Role, Schedule
from anece_sdr._simulator import World

ROOM = {"delay_spread_s": 30e-9, "motion": "placed"}
QUICK = FREE_RUNNING | {"start_skew_s": 0.001}
OPEN = {"reference": True, "probe_samples": 32768}
pytestmark = pytest.mark.filterwarnings("ignore::anece_sdr.AneceWarning")


def without_truth(folder):
    """As on radios."""
    (folder / "truth.npz").unlink()
    return analyze_run(folder)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reference")
    scenario = write_scenario(folder, data={"symbols": 8})
    return run(folder, scenario, write_hardware(folder, None, OPEN, ROOM, **QUICK), bursts=12)


@pytest.fixture
def folder(stored, tmp_path):
    return shutil.copytree(stored.folder, tmp_path / "run")


def test_the_reference_shows_the_true_channels_within_its_stated_error(stored):
    run, misses = StoredRun(stored.folder), []
    for number, truth in run.truths().items():
        found = examine(run.round(number), run.pilots, run.plan, [], attack=True)
        stations = [(found.sounded[k], k, found.users[k].arrivals, [1 - k]) for k in (0, 1)]
        stations.append((found.eve_sounded, 2, found.overheard.arrivals, [0, 1]))
        for sounded, station, arrivals, senders in stations:
            true = true_channel(truth, run.pilots, station, arrivals) * truth.unit[station]
            misses += [*(np.abs(sounded.channel - true[:, senders]) ** 2 / sounded.variance).flat]
    # The amplifiers' compression is not in the stated error, and adds about half as much.
    assert len(misses) == 72 and 0.7 < np.mean(misses) < 2.2


def test_no_estimator_and_no_attacker_reads_the_reference(stored):
    run = StoredRun(stored.folder)
    made, step = run.round(0), Schedule.of(run.pilots, run.plan)[Role.BURST]
    before = examine(made, run.pilots, run.plan, [], attack=True)
    garbled = [each.copy() for each in made.burst.received]
    for samples, heard in zip(garbled, [*before.users, before.overheard], strict=True):
        first = round(heard.arrivals[0].start) - made.burst.start + step.delay_of(Reference)
        samples[:, first : first + run.plan.reference.samples] *= 0.5j
    made = replace(made, burst=Exchange(made.burst.start, garbled))
    after = examine(made, run.pilots, run.plan, [], attack=True)
    for old, new in zip(
        [*before.users, before.overheard], [*after.users, after.overheard], strict=True
    ):
        assert np.array_equal(old.observation.correlation, new.observation.correlation)
        assert np.array_equal(old.data.values, new.data.values)
    assert np.array_equal(before.overheard.probe.covariance, after.overheard.probe.covariance)
    assert after.eve_sounded.channel == pytest.approx(0.5j * before.eve_sounded.channel, rel=0.01)


@pytest.mark.parametrize(("antennas", "method"), [((1, 1), "orthogonal"), ((2, 1, 1), "auto")])
def test_its_scores_agree_with_the_truths(tmp_path, antennas, method):
    scenario = write_scenario(
        tmp_path, antennas, 25.0, 0.6, design={"method": method}, eve={"antennas": 8}
    )
    hardware = write_hardware(tmp_path, procedure={"reference": True})
    summary = run(tmp_path, scenario, hardware, bursts=60, keep="estimates").summary
    measured = without_truth(tmp_path / "run").summary
    for true, user in zip(summary["users"], measured["users"], strict=True):
        assert (true["mse_source"], true["eve_mse_source"]) == ("truth", "attacker")
        assert (user["mse_source"], user["eve_mse_source"]) == ("reference", "reference")
        # Each is relative to its own mean gain: the true one, or that of these 60 fades.
        assert abs(decibels(user["mse"] / true["mse"])) < 1
        assert user["eve_mse"] == pytest.approx(true["eve_mse"], rel=0.15)


def test_such_a_run_says_everywhere_that_it_keeps_no_secret(tmp_path, anece):
    scenario = write_scenario(tmp_path)
    hardware, out = write_hardware(tmp_path, procedure={"reference": True}), tmp_path / "run"
    made = anece("run", scenario, "--hw", hardware, "-o", out, "--bursts", 40, "--seed", 1)
    audit, dry = (
        anece("audit", out, "--check"),
        anece("run", scenario, "--hw", hardware, "--dry-run"),
    )
    texts = [made.out, audit.out, dry.out, anece("key", out).out, repr(analyze_run(out))]
    texts += [(out / name).read_text() for name in ("report.html", "captures/alice.sigmf-meta")]
    assert ["keeps no secret" in " ".join(text.split()) for text in texts] == [True] * 7
    assert "protected before the reference, keeps no secret</title>" in texts[5]
    assert "That is before the reference." in " ".join(texts[3].split()).split("Audit: ")[1]
    result = json.loads((out / "result.json").read_text())["audit"]
    assert (result["verdict"], result["keeps_secret"], audit.code) == ("protected", False, 1)


def test_without_a_reference_eve_is_read_and_said_to_be_unscored(tmp_path, anece):
    scenario, hardware = write_scenario(tmp_path), load_hardware(write_hardware(tmp_path))
    result = run(tmp_path, scenario, hardware, bursts=20)
    out = tmp_path / "eve.npz"
    assert anece("analyze", result.folder, "--user", "eve", "--export", out).code == 0
    assert result.score("eve", np.load(out)["channel"]).mse == pytest.approx(
        result.summary["users"][0]["eve_mse"], abs=0.01
    )
    summary = without_truth(result.folder).summary
    assert "could not be scored" in summary["notes"][0]
    assert summary["users"][0]["eve_mse_source"] == "audit"
    refused = anece("join", result.folder, result.folder / "captures" / "eve.sigmf-meta")
    assert refused.code == 2 and "reference = true" in refused.err


def test_own_methods_are_scored_by_the_reference(folder):
    result = without_truth(folder)
    channels, variances = result.reference("alice")
    assert channels.shape == variances.shape == (12, 1, 1)
    own = result.score("alice", result.estimates["alice"].channel)
    assert own.mse == pytest.approx(result.summary["users"][0]["mse"])
    assert result.score("eve", result.reference("eve")[0]).wins
    assert result.score("eve", np.zeros((12, 2, 2))).mse == pytest.approx(1, abs=0.001)


def test_a_published_copy_keeps_the_measured_eve(folder, anece, tmp_path):
    before = without_truth(folder).summary
    after = anece("publish", folder, "-o", tmp_path / "copy", "--json").json
    for key in ("mse", "eve_mse"):
        assert after["users"][0][key] == pytest.approx(before["users"][0][key])


def on_the_carrier(folder):
    """Eve's (antennas, samples) of each round, as a recorder that never retunes would have them."""
    run = StoredRun(folder)
    return [run.round(number).burst.received[-1] for number in range(len(run))]


def test_her_capture_is_joined_from_another_recorder(folder, stored, anece, tmp_path):
    """It starts late, misses a round, has gaps of any length, and its own rate and tuning."""
    rng, parts = np.random.default_rng(0), []
    for samples in on_the_carrier(folder)[:5] + on_the_carrier(folder)[6:]:
        noise = np.std(samples[:, :500]) / 2**0.5
        parts += [noise * rng.standard_normal((2, rng.integers(1, 9000), 2)) @ [1, 1j], samples]
    heard = resample_poly(np.hstack(parts)[:, 20_000:], 12, 5, axis=1)
    heard *= np.exp(-2j * np.pi * 300e3 / 2.4e6 * np.arange(heard.shape[1]))
    files = [tmp_path / f"{name}.wav" for name in "ab"]
    for path, row, lost in zip(files, heard, (0, 777), strict=True):
        pairs = row[lost:].astype(complex).view(float).reshape(-1, 2)
        wavfile.write(path, 2_400_000, (2e4 * pairs / np.abs(pairs).max()).round().astype("<i2"))

    joined = anece("join", folder, *files, "--centre-hz", 2450.3e6, "--json").json
    assert [each["bursts"] for each in joined["joined"]] == [10, 10]
    assert "10 of 12" in joined["notes"][0] and joined["reference"]["eve_antennas"] == 2
    result, kept = analyze_run(folder), [1, 2, 3, 4, 6, 7, 8, 9, 10, 11]
    assert result.summary["users"][0]["eve_mse"] == joined["users"][0]["eve_mse"]
    # Each radio has a gain of its own, and a phase in each round.
    ratios = (result.reference("eve")[0] / stored.reference("eve")[0])[kept]
    assert np.median(np.abs(ratios[..., 0] / ratios[..., 1] - 1)) < 0.02
    assert (
        np.median(np.abs(np.abs(ratios) / np.median(np.abs(ratios), (0, 2), keepdims=True) - 1))
        < 0.02
    )
    assert joined["data"]["users"][0]["eve_symbol_error_rate"] < 0.03
    assert "--overwrite" in anece("join", folder, files[0], "--centre-hz", 2450.3e6).err


def test_a_recording_that_is_not_of_this_run_is_refused(folder, anece, tmp_path):
    scenario = write_scenario(tmp_path, data={"symbols": 8})
    hardware = write_hardware(tmp_path, None, OPEN, ROOM, **QUICK)
    (other := tmp_path / "other").mkdir()
    foreign = (
        run(other, scenario, hardware, bursts=2, seed=2).folder / "captures" / "eve.sigmf-meta"
    )
    own = np.hstack(on_the_carrier(folder)[:2])[0]
    loud = np.clip(own.view(np.float32), *np.array([-1, 1]) * np.abs(own).max() / 30)
    np.save(tmp_path / "loud.npy", loud.astype(np.float32).view(np.complex64))
    np.save(tmp_path / "mirrored.npy", own.conj())
    before = sorted(folder.rglob("*"))
    for arguments, remedy in (
        ([foreign], "no whole burst"),
        ([folder / "captures" / "alice.sigmf-meta"], "this is what alice received"),
        ([folder / "sent" / "bob.sigmf-meta"], "this is what bob sent"),
        ([next(folder.rglob("alice-0.sigmf-meta"))], "this is a pilot"),
        ([tmp_path / "mirrored.npy", "--sample-rate-hz", 1e6], "--swap-iq"),
        ([tmp_path / "loud.npy", "--sample-rate-hz", 1e6], "lower her gain"),
        ([tmp_path / "loud.npy", "--sample-rate-hz", 1e6, "--centre-hz", 915e6], "--centre-hz"),
    ):
        refused = anece("join", folder, *arguments)
        assert refused.code == 2 and remedy in refused.err
    assert sorted(folder.rglob("*")) == before


def test_an_earlier_eves_doubts_are_kept_once_and_named_as_hers(tmp_path, anece):
    hardware = write_hardware(tmp_path, None, OPEN, ROOM, eve_gain_db=[0.0, 15.0], **QUICK)
    made = run(tmp_path, write_scenario(tmp_path), hardware, bursts=6)
    np.save(one := tmp_path / "one.npy", np.hstack(on_the_carrier(made.folder))[0])
    words = "join", made.folder, one, "--sample-rate-hz", 1e6, "--overwrite", "--json"
    audits = [made.summary["audit"], anece(*words).json["audit"], anece(*words).json["audit"]]
    own, first, second = ([each["text"] for each in audit["doubts"]] for audit in audits)
    earlier = [text for text in own if text not in first]
    assert earlier and first[: len(earlier)] == [f"With an earlier Eve: {e}" for e in earlier]
    assert second == first and len(first) > len(earlier)


class TwoEves(SimulatedRadios):
    """Her second antenna is a radio with a crystal 9 ppm fast, a late start and a lower gain."""

    def __init__(self, world):
        super().__init__(world)
        self.antennas = (*world.antennas[:-1], 1, 1)

    def exchange(self, start, blocks):
        *users, eve = super().exchange(start, blocks)
        first, second = np.asarray(eve.samples[:, :])
        index = start + np.arange(len(second))
        times = index / (1 + 9e-6) + 40.3
        fine = resample(second, 16 * len(second))
        other = np.interp(16 * (times - start), np.arange(len(fine)), fine)
        other = other * 0.5 * np.exp(-2j * np.pi * 9e-6 * self._carrier_hz / 1e6 * times)
        return [*users, *(Reception(row[None].astype(np.complex64)) for row in (first, other))]

    def truth(self):
        return None


def test_several_radios_listen_as_one_array(stored, tmp_path):
    scenario = load_scenario(write_scenario(tmp_path, data={"symbols": 8}))
    hardware = load_hardware(write_hardware(tmp_path, None, OPEN, ROOM, **QUICK))
    radios = TwoEves(World(scenario, hardware, 1))
    result = run_on(radios, scenario, tmp_path / "run", bursts=4, probe_seed=1, report=False)
    assert open_recording(result.folder / "captures" / "eve.sigmf-meta").channels == 2
    assert (result.summary["reference"]["eve_bursts"], result.summary["notes"]) == (4, [])
    ratios = result.reference("eve")[0] / stored.reference("eve")[0][:4]
    assert np.median(np.abs(ratios[..., 0] / ratios[..., 1] - 1)) < 0.02
    assert np.abs(ratios) == pytest.approx(np.ones((4, 2, 2)), abs=0.25)  # by its own noise


@pytest.mark.parametrize(
    ("real", "simulator", "named", "table"),
    [
        ({}, {}, None, {}),
        ({"line_of_sight_db": 6.0}, {}, "line of sight", {"line_of_sight_db": 6.0}),
        ({"still_users": ["bob"]}, {}, "from bob hardly changes", {"still_users": ["bob"]}),
        ({"motion": "still"}, {}, "from alice hardly changes", {"motion": "still"}),
        ({}, {"eve_gain_db": [0.0, 5.0]}, "Eve hears bob", {}),
    ],
)
def test_a_room_unlike_the_config_is_named_and_withdraws_the_verdict(
    tmp_path, real, simulator, named, table
):
    scenario = load_scenario(write_scenario(tmp_path, (1, 1), 20.0, eve={"antennas": 4}))
    stated, drawn = (
        load_hardware(write_hardware(tmp_path, None, {"reference": True}, ROOM | more, **simulator))
        for more in ({}, real)
    )
    radios = SimulatedRadios(World(scenario, drawn, 1))
    radios.hardware = replace(radios.hardware, room=stated.room)
    result = run_on(radios, scenario, tmp_path / "run", bursts=50, keep="estimates", report=False)
    differences = [each["text"] for each in result.summary["reference"]["room"]["differences"]]
    assert (result.summary["audit"]["verdict"] == "protected") == (named is None)
    assert named in differences[0] if named else not differences
    written = tomllib.loads((result.folder / "room.toml").read_text())["room"]
    expected = ROOM | {"size_m": 30} | table
    assert written.pop("line_of_sight_db", 0) == pytest.approx(
        expected.pop("line_of_sight_db", 0), abs=2
    )
    assert written == expected
    assert load_hardware(result.folder / "room.toml").room.delay_spread_s == 30e-9


@pytest.mark.long
def test_short_echoes_let_her_beat_the_bound_by_the_beacons(tmp_path):
    scenario = write_scenario(tmp_path, (1, 1), 10.0, eve={"antennas": 4})
    hardware = write_hardware(
        tmp_path, None, {"reference": True}, ROOM, **QUICK, delay_spread_s=1e-9
    )
    run(tmp_path, scenario, hardware, bursts=30, keep="estimates")
    summary = without_truth(tmp_path / "run").summary
    assert summary["audit"]["verdict"] == "exposed"
    assert [each["attack"] for each in summary["audit"]["attacks"] if each["wins"]] == ["beacons"]
    room = summary["reference"]["room"]
    assert "on the lock carrier" in room["differences"][0]["text"]
    assert 0.5e-9 < tomllib.loads(room["table"])["room"]["delay_spread_s"] < 2e-9


def test_what_a_reference_cannot_go_with_is_refused(tmp_path):
    hardware = write_hardware(tmp_path, procedure={"reference": True, "lock": False}, **QUICK)
    with pytest.raises(InputError, match="lock = false does not go with reference"):
        run(tmp_path, write_scenario(tmp_path), hardware)


@pytest.mark.parametrize(("bursts", "antennas"), [(100, 2), (30, 16)])
def test_half_the_power_from_one_side_is_found_and_none_is_imagined(bursts, antennas):
    rng = np.random.default_rng(1)
    fades = rng.standard_normal((100, bursts, antennas, 2)) @ [1, 1j] / 2**0.5
    steady = np.exp(2j * np.pi * (rng.random((bursts, 1)) + rng.random(antennas)))
    gains = rng.uniform(0.3, 3, antennas)
    assert not any(one_sided_share(gains * each) for each in fades)
    found = np.array([one_sided_share(gains * (each + steady)) for each in fades])
    assert np.mean(found > 0) > 0.95 and np.median(found) == pytest.approx(0.5, abs=0.03)
