"""The manual's radio, and copies of it with one mistake each."""

import re
from pathlib import Path

import numpy as np
import pytest

from anece_sdr import BenchError, InputError, Network, analyze_run, check_radio, run_experiment
from anece_sdr._campaign.variations import to_toml
from anece_sdr._cli.main import main

PAGE = (Path(__file__).parents[2] / "docs/extending.md").read_text()
SOURCE = re.search(r"<<'END'\n(.*?)^END", PAGE, re.DOTALL | re.MULTILINE)[1]
NETWORK = Network([1, 1], 1000, names=["alice", "bob"])


def cable(old="", new=""):
    assert old in SOURCE
    exec(SOURCE.replace(old, new), names := {})
    return names["Cable"]


def bench(**changes):
    table = {"driver": "own", "rf_path": "emulated", "start_skew_s": 0.001, "lead_time_s": 0}
    return {
        "bench": table | {"loop_delay_spread_samples": 0} | changes,
        "radios": [{"user": name, "address": name} for name in NETWORK.names],
        "procedure": {"calibration": "none"},
    }


def test_an_installed_radio_passes_and_measures_its_cable(tmp_path, monkeypatch):
    (tmp_path / "a_cable.py").write_text(SOURCE)
    (about := tmp_path / "a_cable-1.dist-info").mkdir()
    (about / "METADATA").write_text("Name: a-cable\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[anece_sdr.radios]\ncable = a_cable:Cable\n")
    with monkeypatch.context() as patch:
        patch.syspath_prepend(tmp_path)
        assert len(check_radio("cable", bench())) == 10
        hardware = bench(driver="cable")
        result = run_experiment(
            NETWORK, tmp_path / "run", hardware=hardware, bursts=2, report=False
        )
        users = [{"name": name, "antennas": 1, "energy_db": 20} for name in NETWORK.names]
        (scenario := tmp_path / "s.toml").write_text(to_toml({"users": users}))
        (config := tmp_path / "hw.toml").write_text(to_toml(bench()))
        sweep = (
            f"campaign sweep {scenario} --hw {config} --backend cable --bursts 1 -o {tmp_path}/s"
        )
        assert main(sweep.split()) == 0
        assert "of class Cable" in (tmp_path / "s" / "summary.csv").read_text()
    gain = 0.1 * result.summary["procedure"]["level"]
    assert abs(result.estimates["bob"].ml_channel) == pytest.approx(gain, rel=0.1)
    assert analyze_run(tmp_path / "run").summary["simulated"]  # without the package


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("0.1 * heard", "0.1 * np.conj(heard)", "wrong pitch"),
        ("0.1 * heard", "2048 * heard", "clipping"),
        ("start), samples", "start), np.roll(samples, 5000)", "samples late"),
        ("self.carrier_hz = carrier_hz", "self.carrier_hz = 0", "on another carrier"),
        (
            "        self.air[self] =",
            "        if samples.any(): self.kept = samples\n"
            "        samples = getattr(self, 'kept', samples)\n        self.air[self] =",
            "went on",
        ),
        ("0.1 * heard", "np.nan * heard", "lost samples"),
        ("0.1 * heard", "0.1 * heard + 30 * self.air.get(self, (0, 0))[1]", "clipping"),
    ],
)
def test_a_mistake_is_found(old, new, said):
    with pytest.raises(BenchError, match=said):
        check_radio(cable(old, new), bench())


def test_nothing_is_sent_late_and_all_stop():
    kind, calls = cable(), []
    kind.now = lambda _: calls.append("now") or 10**6 * len(calls)
    kind.send, kind.stop = lambda *_: calls.append("send"), lambda _: calls.append("stop")
    with pytest.raises(BenchError, match="late"):
        check_radio(kind, bench())
    assert "send" not in calls and calls.count("stop") == 2


def test_bad_classes_and_benches_are_refused(tmp_path):
    untouchable = cable("    def start", "    def open(self): raise OSError\n    def start")
    for backend, hardware, said in (
        (untouchable, bench(rf_path=None), "rf_path is not set"),
        (cable("def now", "def then"), bench(), "lacks now"),
        (cable("(1, count, 2)", "(2, count, 2)"), bench(), "Return complex samples of shape"),
        (np.ndarray, bench(), "no subclass of Radio"),
        (None, bench(), "Pass their class"),
        (None, bench(driver="plutto"), "Did you mean 'pluto'"),
    ):
        with pytest.raises(InputError, match=said):
            run_experiment(NETWORK, tmp_path, hardware=hardware, backend=backend)
