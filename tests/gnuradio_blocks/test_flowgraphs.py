"""The shipped flowgraphs, as a user gets, compiles and runs them."""

import inspect
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import sigmf
import yaml
from gnuradio_helpers import anece_blocks
from offline_helpers import capture, exported, pilots_for
from pluto_helpers import TWO_USERS, emulator_process, write_config
from recording_helpers import write_samples

SYSTEM_PYTHON = "/usr/bin/python3"  # Companion's, which does not have the package
KEYS = ("start_sample", "frequency_offset_hz", "ml_channel")
NAMES = {"pluto_node", "replay_capture", "simulated_network", "usrp_node"}
NAMES |= {"listening_eve", "locked_data"}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A new user's home, with the blocks installed and the flowgraphs compiled."""
    folder = tmp_path_factory.mktemp("home")
    for name in ("blocks", "examples"):
        finish(start(folder, sys.executable, "-m", "anece_sdr", name, cwd=folder))
    assert {path.stem for path in folder.glob("flowgraphs/*.grc")} == NAMES
    finish(start(folder, "grcc", *(f"{name}.grc" for name in NAMES)))
    return folder


def start(home, *words, cwd=None):
    environment = os.environ | {"HOME": str(home), "QT_QPA_PLATFORM": "offscreen"}
    output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    words, cwd = list(map(str, words)), cwd or home / "flowgraphs"
    return subprocess.Popen(words, cwd=cwd, env=environment, **output)


def finish(process, code=0):
    with process:
        try:
            output = process.communicate(timeout=200)[0]
        finally:
            process.kill()
    assert process.returncode == code, output
    return output


def test_every_block_is_described_to_companion_with_all_its_parameters(home):
    files = [yaml.safe_load(path.read_text()) for path in home.glob("**/*.block.yml")]
    described = {file["id"].removeprefix("anece_"): file for file in files}
    assert sorted(described) == anece_blocks.__all__
    for name, file in described.items():
        parameters = set(inspect.signature(getattr(anece_blocks, name)).parameters)
        offered = {each["id"] for each in file["parameters"]}
        assert offered == parameters - ({"seed"} if name == "pilot_source" else set())


RUN_SIMULATED = """
import json
from PyQt5 import Qt
from simulated_network import simulated_network
application = Qt.QApplication([])
graph = simulated_network(bursts=250)
graph.pace.set_sample_rate(1e9)
graph.start()
graph.wait()
open("result.json", "w").write(json.dumps(graph.score.result()))
"""


@pytest.mark.long
def test_the_simulated_network_meets_the_paper(home):
    finish(start(home, sys.executable, "-c", RUN_SIMULATED))
    for user in json.loads((home / "flowgraphs/result.json").read_text()):
        assert user["bursts"] > 210  # a deep fade hides a burst from the detector
        assert 0.75 < user["mse"] / 1e-3 < 1.33
        assert 0.75 < user["eve_mse"] / 0.5 < 1.33


def test_replay_recovers_the_channels_when_started_by_companions_python(home, tmp_path):
    pilots, starts = pilots_for((1, 1)), [5000, 40_000, 90_000]
    samples, channels = capture(
        pilots, starts, 100_000, 90, rng=np.random.default_rng(0), level=1e-5
    )
    options = ["--recording", write_samples(tmp_path / "rx", samples)]
    options += ["--pilots", exported(pilots, tmp_path / "p"), "--export", tmp_path / "h.npz"]
    finish(start(home, SYSTEM_PYTHON, "replay_capture.py", *options))
    found = np.load(tmp_path / "h.npz")
    assert list(found["start_sample"]) == starts
    np.testing.assert_allclose(found["channel"], channels, rtol=1e-3)


@pytest.mark.parametrize("name", ["pluto_node", "usrp_node"])
def test_a_node_says_that_it_only_sounds_and_opens_no_radio_unasked(home, name):
    flowgraph = yaml.safe_load((home / f"flowgraphs/{name}.grc").read_text())
    assert "does NOT protect" in flowgraph["options"]["parameters"]["comment"]
    # Read, not run: if the check were missing, the radio blocks would search the network.
    code = (home / f"flowgraphs/{name}.py").read_text()
    assert code.index("anece.radio_address(") < code.index("self.tx = ") < code.index("tb.start()")


def test_two_pluto_nodes_sound_the_emulated_channel_through_gr_iio(home):
    with emulator_process(TWO_USERS, "--seed", 1) as addresses:
        common = "pluto_node.py", "--rf-path", "emulated", "--tx-gain", "-10", "--bursts", 100
        nodes = [
            start(home, SYSTEM_PYTHON, *common, "--user", user, "--address", address, "--period", n)
            for (user, address), n in zip(addresses.items(), (65_536, 70_000), strict=True)
        ]
        print(*map(finish, nodes))
    alice, bob = (np.load(home / f"flowgraphs/{user}-estimates.npz") for user in addresses)
    for found in (alice, bob):
        gains = np.abs(found["channel"][np.isfinite(found["mse"])])
        assert len(gains) > 30
        assert np.std(gains) < 0.1 * np.mean(gains)
    # Each hears the other's crystal, so the two offsets mirror each other.
    offsets = [np.median(found["frequency_offset_hz"]) for found in (alice, bob)]
    assert abs(offsets[0]) > 100
    assert offsets[0] == pytest.approx(-offsets[1], abs=10)


def results(home):
    """The good bursts, and the settings in each segment of the node's last capture, and that."""
    found = np.load(home / "flowgraphs/alice-estimates.npz")
    *_, last = sorted(home.glob("flowgraphs/alice-cancelled*-meta"), key=os.path.getmtime)
    recording = sigmf.fromfile(last)
    recording.validate()
    settings = [
        (each["core:frequency"], each["anece:rx_gain_db"], each["anece:tx_gain_db"])
        for each in recording.get_captures()
    ]
    return {key: found[key][found["good"]] for key in KEYS}, settings, recording


def usrp_node(home, *events):
    script = Path(__file__).with_name("uhd_stand_in.py")
    return finish(start(home, sys.executable, script, json.dumps(events)))


def test_a_usrp_node_recovers_from_each_loss_and_setter(home):
    """Each event waits for more bursts, so the node only gets to the end by recovering."""
    events = [
        (5, "overflow", 12_345),
        (5, "underflow", 20_000),
        (5, "set_carrier", 2.4e9),
        (0, "set_tx_gain", 3),
        (0, "set_rx_gain", 26),
        (5, "end", None),
    ]
    assert "error: None" in usrp_node(home, *events)
    good, settings, recording = results(home)
    assert np.abs(good["frequency_offset_hz"] - 20e3).max() < 20  # all are Bob's
    assert (settings[0], settings[-1]) == ((2.45e9, 20, 0), (2.4e9, 26, 3))
    labels = " ".join(each["core:label"] for each in recording.get_annotations())
    assert all(word in labels for word in ("12345 samples lost", "not cancelled", "blank"))
    # Each burst is as strong as the gain in its capture segment makes it.
    edges = [each["core:sample_start"] for each in recording.get_captures()]
    stated_db = np.array(settings)[np.searchsorted(edges, good["start_sample"], "right") - 1, 1]
    assert set(stated_db) == {20, 26}
    assert np.ptp(20 * np.log10(np.abs(good["ml_channel"]).ravel()) - stated_db) < 0.5


def test_a_node_stops_at_a_new_sample_rate(home):
    output = usrp_node(home, (3, "set_samp_rate", 2e6))
    assert "error: ANECE Node Canceller: stopped, since the sample rate" in output
    assert np.abs(results(home)[0]["frequency_offset_hz"] - 20e3).max() < 20


SET_WHILE_RUNNING = """
import sys, time
import pluto_node
graph = pluto_node.pluto_node(address=sys.argv[1], rf_path="emulated", tx_gain=-10)
pluto_node.snippets_main_after_init(graph)
graph.start()
def run_on(setting):
    # Until the capture has this setting, and then for several bursts.
    while graph.capture._stretch is None or setting not in (
        graph.capture._stretch.centre_hz, *graph.capture._stretch.gains_db
    ):
        time.sleep(0.02)
    stop = graph.capture.nitems_read(0) + 500_000
    while graph.capture.nitems_read(0) < stop:
        time.sleep(0.02)
run_on(20)
for setter, value in ((graph.set_rx_gain, 23), (graph.set_carrier, 2.4e9)):
    setter(value)
    run_on(value)
graph.stop(), graph.wait(), pluto_node.snippets_main_after_stop(graph)
"""


def test_a_pluto_node_alone_reports_no_burst_after_its_setters(home):
    with emulator_process(TWO_USERS, "--seed", 1) as addresses:
        finish(start(home, sys.executable, "-c", SET_WHILE_RUNNING, addresses["alice"]))
    good, settings, _ = results(home)
    assert not good["start_sample"].size
    assert settings == [(2.45e9, 20, -10), (2.45e9, 23, -10), (2.4e9, 23, -10)]


RUN_DATA = """
import sys
from PyQt5 import Qt
from gnuradio import blocks
from locked_data import locked_data
application = Qt.QApplication([])
graph = locked_data(rounds=2, hardware=sys.argv[1])
for user in ("alice", "bob"):
    graph.connect(getattr(graph, f"{user}_symbols"), blocks.file_sink(8, f"sent-by-{user}.cf32"))
graph.run()
assert graph.link.error is None
"""


@pytest.mark.long
def test_locked_data_crosses_between_emulated_plutos(home, tmp_path):
    with emulator_process(TWO_USERS, "--seed", 1) as addresses:
        finish(start(home, sys.executable, "-c", RUN_DATA, write_config(tmp_path, addresses)))
    for sender, listener in (("alice", "bob"), ("bob", "alice")):
        sent, heard = (
            np.fromfile(home / f"flowgraphs/{name}.cf32", np.complex64)
            for name in (f"sent-by-{sender}", f"heard-by-{listener}")
        )
        assert len(heard) == 2 * 256
        assert np.median(np.abs(heard - sent)) < 0.2  # 0.1 at 20 dB, and 1.4 for a guess


@pytest.mark.long
def test_a_listening_eve_records_a_run_and_is_scored(home, tmp_path, anece):
    scenario, folder, data = tmp_path / "open.toml", tmp_path / "run", tmp_path / "eve.sigmf-data"
    scenario.write_text(TWO_USERS.read_text().replace('# method = "orth', 'method = "orth'))
    with emulator_process(scenario, "--seed", 1, "--eve") as addresses:
        options = "--address", addresses.pop("eve"), "--emulated", 1, "--recording", data
        config = write_config(tmp_path, addresses)
        config.write_text(config.read_text() + "[procedure]\nreference = true\n")
        eve = start(home, SYSTEM_PYTHON, "listening_eve.py", *options)
        try:
            while eve.poll() is None and not data.exists():
                time.sleep(0.02)
            words = "run", scenario, "-o", folder, "--hw", config, "--bursts", 3, "--json"
            assert anece(*words).json["good_bursts"] == 3
        finally:
            eve.send_signal(signal.SIGINT)
            finish(eve)
    joined = anece("join", folder, tmp_path / "eve.sigmf-meta", "--json").json
    assert joined["joined"][0]["bursts"] == 3
    # Orthogonal pilots at 30 dB hide nothing. A burst that she misplaced would score near 1.
    assert max(user["eve_mse"] for user in joined["reference"]["users"]) < 0.02


def test_eve_opens_no_radio_unasked(home):
    # Read, not run: if the check were missing, the radio block would search the network.
    code = (home / "flowgraphs/listening_eve.py").read_text()
    assert "address=''" in code and "sink_fc32" not in code
    assert code.index("anece.radio_address(") < code.index("self.rx = ")
