"""Runs whose radios are at nodes."""

import base64
import json
import re
import shutil

import numpy as np
import pytest
from node_helpers import emulated_lab

from anece_sdr import InputError, analyze_run
from anece_sdr._network import link, server, wire
from anece_sdr._recordings.exports import read_estimates

pytestmark = pytest.mark.filterwarnings("ignore::anece_sdr.AneceWarning")


def own_estimates(lab, user):
    (path,) = (lab.folder / user).glob(f"{user}-*/estimates/{user}.npz")
    return read_estimates(path)


def numbers_in(messages):
    """Those written out, and any packed as doubles."""
    text = b"\n".join(messages).decode()
    written = [float(each) for each in re.findall(r"-?\d+\.\d+(?:e-?\d+)?", text)]
    packed = [base64.b64decode(each) for each in re.findall(r'base64\\": \\"([^\\]+)', text)]
    return np.abs(np.concatenate([written, *(np.frombuffer(each) for each in packed)]))


def test_nodes_keep_their_samples_and_estimates_until_they_are_gathered(
    tmp_path, monkeypatch, anece
):
    said = []
    for end in (link, server):
        monkeypatch.setattr(end, "encode", lambda each: said.append(wire.encode(each)) or said[-1])
    with emulated_lab(tmp_path) as lab:
        for user in ("alice", "bob"):
            lab.serve(user, allows_gathering=user == "alice")
            lab.relay(user)
        result = lab.run(3, report=True)
        assert sum(each.bytes for each in lab.proxies.values()) < 3 * 100_000  # with the survey
        assert (result.summary["good_bursts"], result.summary["audit"]["verdict"]) == (
            3,
            "protected",
        )
        assert (
            not result.estimates
            and "stayed at the nodes" in (result.folder / "report.html").read_text()
        )
        assert not [
            p
            for p in result.folder.rglob("*")
            if p.parent.name in ("captures", "sent", "estimates")
        ]
        for user in ("alice", "bob"):
            kept = {(path.parent.name, path.stem) for path in (tmp_path / user).glob("*/*/*")}
            assert {name for part, name in kept if part in ("captures", "sent", "estimates")} == {
                user
            }

        # What the receiver correlated, from which every estimate follows, and the estimates.
        own = own_estimates(lab, "alice")
        (findings,) = (tmp_path / "alice").glob("*/findings.jsonl")
        heard = [json.loads(line)["findings"]["fields"]["users"][0] for line in findings.open()]
        packed = [
            each["fields"]["observation"]["fields"]["correlation"]["base64"] for each in heard
        ]
        secrets = np.concatenate(
            [np.frombuffer(base64.b64decode(each), complex) for each in packed]
        )
        secrets = np.r_[secrets, own.channel.ravel(), own.ml_channel.ravel()]
        secrets = np.abs([secrets.real, secrets.imag, secrets, secrets**2]).ravel()

        def leaked():
            return np.isclose(numbers_in(said)[:, np.newaxis], secrets, 1e-6, 0).sum()

        assert not leaked() and max(map(len, said)) < 5000  # a probe has over 4,096 samples
        assert b"Prepare" not in b"".join(lab.proxies["alice"].carried[0])
        refused = anece("node", "gather", result.folder)
        assert refused.code == 2 and "--allow-gather" in refused.err
        assert leaked()  # Alice allowed it, so this check can fail
        assert "gathered" in anece("key", result.folder).err

    copy = shutil.copytree(tmp_path / "bob", tmp_path / "copy")
    whole = anece("node", "gather", result.folder, tmp_path / "alice", copy, "--json").json
    assert np.array_equal(analyze_run(result.folder).estimates["alice"].channel, own.channel)
    assert whole["users"][0]["mse"] == pytest.approx(result.summary["users"][0]["mse"], rel=0.01)
    assert whole["pairs"][0]["reciprocity_db"] < 0 and whole["audit"] == json.loads(
        json.dumps(result.summary["audit"])
    )


@pytest.mark.long
def test_three_computers_with_slow_links_and_other_clocks_do_as_one_does(tmp_path):
    """Carol is at the conductor. benchmarks/nodes.py has the bursts to compare mean errors."""
    bench = {
        "antennas": (1, 1, 1),
        "energy_db": 30.0,
        "more": "[procedure]\nprobe_samples = 32768\n",
    }
    with emulated_lab(tmp_path, **bench) as lab:
        for user, ahead_s in (("alice", 2.0), ("bob", -2.0)):
            lab.start(user, ahead_s)
            lab.relay(user, delay_s=0.05, jitter_s=0.02)
        apart = lab.run(2, keep="estimates")
        estimates = apart.estimates | {user: own_estimates(lab, user) for user in ("alice", "bob")}
    (alone := tmp_path / "alone").mkdir()
    with emulated_lab(alone, **bench) as lab:
        together = lab.run(2, keep="estimates")
    assert list(apart.estimates) == ["carol"] and apart.summary["good_bursts"] == 2
    assert apart.summary["audit"]["verdict"] == together.summary["audit"]["verdict"]
    for user, one in estimates.items():  # the same channels, in other noise
        other = together.estimates[user]
        apart_by = (abs(one.ml_channel) - abs(other.ml_channel)) ** 2
        assert (apart_by < 8 * (one.ml_variance + other.ml_variance)).all()
        assert np.mean(abs(one.ml_channel) ** 2) > 100 * np.mean(one.ml_variance)


@pytest.mark.long
def test_eve_at_a_node_is_scored_with_the_data_once_gathered(tmp_path, anece):
    more = "[procedure]\nreference = true\nprobe_samples = 32768\n"
    with emulated_lab(
        tmp_path, energy_db=25.0, eve=True, more=more, data="[data]\nsnr_db = 25\n"
    ) as lab:
        for user in ("bob", "eve"):
            lab.serve(user, allows_gathering=True)
        folder = lab.run(3).folder
        whole = anece("node", "gather", folder, "--json").json
    assert (whole["reference"]["eve_bursts"], whole["reference"]["eve_antennas"]) == (3, 2)
    for user, data in zip(whole["users"], whole["data"]["users"], strict=True):
        assert user["mse_source"] == user["eve_mse_source"] == "reference" and user["mse"] < 0.1
        assert data["symbol_error_rate"] < 0.1 and data["eve_symbol_error_rate"] < 0.1
    assert anece("publish", folder, "-o", tmp_path / "public").code == 0
    public = "".join(path.read_text() for path in (tmp_path / "public").glob("*.json"))
    assert "127.0.0.1" not in public and str(tmp_path) not in public


def test_an_eve_at_a_node_who_hears_too_well_withdraws_the_verdict_ungathered(tmp_path):
    with emulated_lab(tmp_path, eve=True, more="[procedure]\nreference = true\n") as lab:
        lab.scenario.write_text(
            lab.scenario.read_text().replace("energy_db", "eve_gain_db = -20\nenergy_db")
        )
        lab.serve("eve")
        audit = lab.run(2).summary["audit"]
    assert audit["verdict"] == "unverified" and "better than assumed" in audit["doubts"][0]["text"]


@pytest.mark.long
def test_doctor_validate_a_dry_run_and_a_sweep_work_with_nodes(tmp_path, anece):
    """Without typed faults, the nodes also measure each other's tones."""
    faults = dict.fromkeys(("distortion_dbc", "iq_image_dbc", "lo_leakage_dbc"))
    with emulated_lab(tmp_path, **faults) as lab:
        lab.serve("bob")
        assert "a node" in anece("doctor", "--hw", lab.config).out
        assert (
            "1 of them at nodes" in anece("run", lab.scenario, "--hw", lab.config, "--dry-run").out
        )
        assert lab.bursts_sent == [0, 0]
        found = anece("validate", "--hw", lab.config, "--bursts", 4, "--json").json
        assert {row["user"] for row in found["faults"]} == {"alice", "bob"}
        assert "fail" not in {each["status"] for each in found["checks"]}
    (other := tmp_path / "sweep").mkdir()
    with emulated_lab(other) as lab:
        lab.serve("bob")
        options = "--hw", lab.config, "--bursts", 1, "--vary", "users.energy_db=5,10", "--json"
        points = anece("campaign", "sweep", lab.scenario, "-o", other / "out", *options).json[
            "points"
        ]
        assert [each["good_bursts"] for each in points] == [1, 1]


def test_a_node_obeys_its_own_config(tmp_path):
    with emulated_lab(tmp_path) as lab:
        own = tmp_path / "own.toml"
        bands = "[bench]\nbands_hz = [[2.3e9, 2.4835e9]]\n"
        own.write_text(lab.own_config.read_text().replace("[bench]\n", bands))
        lab.serve("bob", config=own)
        asked = lab.config.read_text()
        for old, new, message in (
            ("tx_gain_db = -10.0", "tx_gain_db = -9.0", "tx_gain_db allows -10"),
            ("[bench]\n", "[bench]\nlock_carrier_hz = 2.2e9\n", "bands_hz does not hold"),
        ):
            (config := tmp_path / "asked.toml").write_text(asked.replace(old, new))
            with pytest.raises(InputError, match=f"bob's node.*own.toml.*{message}"):
                lab.run(1, config=config)
        assert lab.bursts_sent == [0, 0] and lab.seconds_until_muted() < 1
        # With nothing but its address, the node's own gains hold.
        head, _, _ = asked.rpartition("[[radios]]")
        config.write_text(f'{head}[[radios]]\nuser = "bob"\nnode = "{lab.urls["bob"]}"\n')
        assert lab.run(1, config=config).summary["good_bursts"] == 1
