"""`anece run --backend gnuradio`, on the simulator, emulated Plutos and the USRP stand-in."""

import json
import math
import signal
import subprocess
import sys
import time

import gnuradio_helpers  # noqa: F401
import numpy as np
import pytest
from pluto_helpers import TWO_USERS, emulator_process, import_adi, write_config
from run_helpers import FREE_RUNNING, decibels, run, write_hardware, write_scenario
from usrp_helpers import stand_in

from anece_sdr import analyze_run


@pytest.mark.long
def test_it_meets_the_prediction(tmp_path):
    scenario = write_scenario(tmp_path, (4, 4, 4), correlation=0.8, eve={"antennas": 4})
    summary = run(tmp_path, scenario, bursts=200, backend="gnuradio").summary
    assert summary["radios"] == "simulated radios, in GNU Radio"
    for user in summary["users"]:
        assert abs(decibels(user["mse"] / user["predicted_mse"])) < 0.3
        assert abs(decibels(user["eve_mse"] / user["ideal_eve_mse"])) < 0.3


@pytest.mark.parametrize("waveform", [{}, {"subbands": 4, "subband_spacing_hz": 10e6}])
def test_imperfect_radios_give_the_simulators_numbers(tmp_path, waveform):
    files = write_scenario(tmp_path, waveform=waveform), write_hardware(tmp_path, **FREE_RUNNING)
    direct, through = (
        run(tmp_path, *files, bursts=2, backend=name).estimates["bob"]
        for name in ("sim", "gnuradio")
    )
    assert through.good.all()
    np.testing.assert_allclose(through.channel, direct.channel, rtol=1e-3)


def command(folder, *options):
    words = ["run", TWO_USERS, "-o", folder, "--backend", "gnuradio", "--json", *options]
    return [sys.executable, "-m", "anece_sdr", *map(str, words)]


def interrupted(words, folder):
    """Runs until a burst is on disk, and presses Ctrl-C."""
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        data = folder / "captures/bob.sigmf-data"
        while process.poll() is None and not (data.exists() and data.stat().st_size):
            time.sleep(0.01)
        time.sleep(0.3)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=60)
    assert (process.returncode, json.loads(out)) == (130, {"error": "interrupted."}), err
    assert b"Traceback" not in err
    return analyze_run(folder).summary


def test_ctrl_c_ends_it_cleanly(tmp_path):
    assert 1 <= interrupted(command(tmp_path, "--bursts", 20_000), tmp_path)["good_bursts"] < 20_000


def test_emulated_plutos_through_gr_iio(tmp_path):
    adi = import_adi()
    with emulator_process(TWO_USERS, "--seed", 1) as addresses:
        options = "--hw", write_config(tmp_path, addresses), "--seed", 1, "--bursts"
        done = subprocess.run(command(tmp_path / "run", *options, 4), capture_output=True)
        assert done.returncode == 0, done.stderr
        stopped = interrupted(command(tmp_path / "stopped", *options, 99), tmp_path / "stopped")
        gains = [adi.Pluto(address).tx_hardwaregain_chan0 for address in addresses.values()]
    assert gains == [-89.75] * 2
    assert stopped["good_bursts"] >= 1
    summary = json.loads(done.stdout)
    assert (summary["radios"], summary["good_bursts"]) == ("2 emulated Plutos, through gr-iio", 4)
    # No probe for 30 dB can be hidden, and the offsets that the locks measured leak little.
    leaks = {each["cause"]: each["leak"] for each in summary["audit"]["causes"]}
    assert (
        leaks["the probe"] > 1
        and leaks.get("carrier offset", 0) + leaks.get("start skew", 0) < 0.05
    )
    # The two ends' errors add. Over four bursts their sum scatters by about 2 dB.
    stated = sum(user["error_variance"] for user in summary["users"])
    assert summary["pairs"][0]["reciprocity_db"] < min(10 * math.log10(stated) + 5, -15)


def test_a_pluto_that_goes_away_under_gr_iio(tmp_path):
    import_adi()
    with emulator_process(TWO_USERS, "--seed", 1, "--fault", "bob:gone@2") as addresses:
        words = command(tmp_path / "run", "--hw", write_config(tmp_path, addresses))
        done = subprocess.run(words, capture_output=True, timeout=100)
    assert done.returncode == 1, done.stderr
    assert "bob's Pluto" in json.loads(done.stdout)["error"]
    assert analyze_run(tmp_path / "run").summary["good_bursts"] == 1


@pytest.mark.parametrize("fault", [None, "overflow"])
def test_the_usrp_stand_in_inside_a_flowgraph(anece, monkeypatch, tmp_path, fault):
    bench = stand_in(monkeypatch, tmp_path, "one B210")
    bench.unit_of["alice"].faults = {5: fault}  # the first burst, after the survey and a lock
    scenario, hw = bench.files
    options = "--backend", "gnuradio", "--hw", hw, "--bursts", 2, "--json"
    summary = anece("run", scenario, "-o", tmp_path / "run", *options).json
    assert summary["radios"] == "USRP stand-in, in GNU Radio"
    assert summary["good_bursts"] == (1 if fault else 2)
    assert bench.unit_of["alice"].muted
