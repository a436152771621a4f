"""The whole experiment through the USRP backend, on the stand-in."""

import math

import numpy as np
import pytest
from usrp_helpers import IMPERFECT, LAYOUTS, stand_in

from anece_sdr import open_recording
from anece_sdr._experiment import run_on

EVE = {"user": "eve", "address": "serial=E5", "channels": [0, 1]}
CAROL = {"user": "carol", "address": "serial=C3"}
# Each has about a hundred channel entries, for a standard error near 0.45 dB.
BENCHES = {
    "one B210 as two users": ("one B210", 40, {"seed": 1}),
    "two 2-antenna users on a PPS, and Eve": (
        [*LAYOUTS["PPS"], EVE],
        12,
        {"antennas": [2, 2], "bench": {"shared_clock": True}},
    ),
    "three free-running radios": (
        [*LAYOUTS["free-running"], CAROL],
        14,
        {"simulator": IMPERFECT | {"clock_error_ppm": 25.0}},
    ),
}


@pytest.mark.filterwarnings("ignore::anece_sdr.AneceWarning")
@pytest.mark.parametrize("name", BENCHES)
@pytest.mark.long
def test_users_meet_the_paper(name, monkeypatch, tmp_path):
    radios, bursts, options = BENCHES[name]
    bench = stand_in(monkeypatch, tmp_path, radios, **options)
    summary = run_on(
        bench.radios(), bench.scenario, tmp_path / "run", bursts=bursts, probe_seed=2, report=False
    ).summary

    users = summary["users"]
    excess = np.mean([user["mse"] / user["predicted_mse"] for user in users])
    assert summary["good_bursts"] >= bursts - 1
    assert {user["mse_source"] for user in users} == {"truth"}
    assert abs(10 * math.log10(excess) - 0.5) < 1  # the mean over 120 bursts is 0.55 dB
    # No probe for 30 dB can be hidden, so the users get their best estimate.
    assert max(summary["audit"]["causes"], key=lambda each: each["leak"])["cause"] == "the probe"
    if "eve" in bench.unit_of:
        assert list(bench.unit_of["eve"].streams) == ["rx"]
        assert {user["eve_mse_source"] for user in users} == {"attacker"}
        assert open_recording(tmp_path / "run/captures/eve.sigmf-meta").channels == 2


def test_one_command_goes_from_a_config_to_a_report(anece, monkeypatch, tmp_path):
    bench = stand_in(monkeypatch, tmp_path, "one B210")
    scenario, hw = bench.files
    folder = tmp_path / "run"
    done = anece(
        "run", scenario, "-o", folder, "--backend", "usrp", "--hw", hw, "--bursts", 2, "--json"
    )
    assert done.code == 0
    assert (done.json["radios"], done.json["good_bursts"]) == ("USRP stand-in", 2)
    assert done.json["audit"]["basis"] == "the measured offsets"
    assert (folder / "report.html").is_file()
    assert not (folder / "truth.npz").exists()
    assert bench.unit_of["alice"].opened == 1
