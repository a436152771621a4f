"""The TX oscillator runs on the carrier only around a signal, and a late switch is noticed."""

import json
from dataclasses import replace

import numpy as np
import pytest
from pluto_helpers import emulated_bench

from anece_sdr import AneceWarning
from anece_sdr._config import Impairments
from anece_sdr._emulator.context import Context
from anece_sdr._protocol.fault_survey import tones_samples
from anece_sdr._radios.pluto import PlutoRadios, pump
from anece_sdr._radios.pluto.device import Pluto
from anece_sdr._recordings.run_files import StoredRun

CARRIER_HZ = 2_450_000_000
LEAKY = Impairments(converter_bits=12, fading="static", lo_leakage_dbfs=-6.0)
BRIEF = {"lead_time_s": 0.05, "start_skew_s": 0.001}
COUNT, FIRST, STOP = 200_000, 90_000, 100_000


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    monkeypatch.setattr("anece_sdr._report.render_report", lambda *_: "")


def switched_exchange(radios):
    """Silence on the carrier, as if a signal lay between FIRST and STOP."""
    radios.restart()
    radios.light([False, False])
    radios.tune(CARRIER_HZ)
    start = radios.next_start()
    radios.light_during(start + FIRST, start + STOP)
    return radios.exchange(start, [np.zeros((1, COUNT), np.complex64)] * 2)


def lit_between(reception):
    """To 100 samples, from the other radio's leakage, which lies at DC."""
    level = np.abs(reception.samples[0].reshape(-1, 100).mean(axis=1))
    lit = np.flatnonzero(level > level.max() / 2)
    assert len(lit) > 0.9 * (lit[-1] - lit[0])
    return 100 * lit[0], 100 * (lit[-1] + 1)


@pytest.mark.parametrize(("latency_s", "eve"), [(0.0, False), (0.005, True), (0.015, False)])
def test_the_oscillator_is_heard_for_as_long_as_the_driver_says(tmp_path, latency_s, eve):
    simulator = replace(LEAKY, switch_latency_s=latency_s)
    with (
        emulated_bench(tmp_path, simulator=simulator, bench=BRIEF, eve=eve) as bench,
        bench.radios() as radios,
    ):
        receptions = switched_exchange(radios)
        assert bench.emulator.radios["bob"].chip.powered_down["tx"]
    assert {each.problem for each in receptions} == {""}
    on, off = lit_between(receptions[0])
    margin, buffer = radios.switching.margin_samples, radios.switching.buffer_samples
    assert FIRST - margin <= on < FIRST and STOP <= off <= STOP + margin
    assert off - on == pytest.approx(radios.lit_samples, abs=200)
    # The command follows the end of a buffer, and acts after its latency.
    assert on % buffer == pytest.approx(latency_s * 1e6, abs=100) or not latency_s


def test_eves_radio_is_read_after_the_users(tmp_path, monkeypatch):
    """So that her stream, which may have begun later, cannot delay a switch."""
    pulls, at_switch, pull, light = {"alice": 0, "bob": 0, "eve": 0}, [], Pluto.pull, Pluto.light

    def counted(radio):
        pulls[radio.settings.user] += 1
        return pull(radio)

    def noted(radio, is_on):
        at_switch.append(pulls["alice"] - pulls["eve"])
        light(radio, is_on)

    monkeypatch.setattr(Pluto, "pull", counted)
    monkeypatch.setattr(Pluto, "light", noted)
    stated = BRIEF | {"start_skew_s": 0.05}
    with (
        emulated_bench(tmp_path, simulator=LEAKY, bench=stated, eve=True) as bench,
        bench.radios() as radios,
    ):
        alice, _, eve = switched_exchange(radios)
    assert min(at_switch[-4:]) * radios.switching.buffer_samples > 50_000
    assert lit_between(eve) == pytest.approx(lit_between(alice), abs=200)


def test_a_run_lights_the_carrier_once_for_each_burst(tmp_path, anece):
    untyped = dict.fromkeys(["distortion_dbc", "iq_image_dbc", "lo_leakage_dbc"])
    simulator = replace(LEAKY, lo_leakage_dbfs=-40.0, self_interference_db=30.0)
    with emulated_bench(tmp_path, simulator=simulator, bench=BRIEF | untyped) as bench:
        assert anece(*bench.command(2)).json["good_bursts"] == 2
    for radio in bench.emulator.radios.values():
        near = {hz: n for hz, n in radio.chip.lightings.items() if abs(hz - CARRIER_HZ) <= 10e6}
        assert near == {CARRIER_HZ: 2 + 2}  # and twice for the survey's tones
    # The audit counts the time for which the simulator had them on, in the last round.
    counted = StoredRun(bench.folder).round(1).dwell_samples
    for times in bench.emulator.air._switchings:
        on = times[1::2][-2]  # the last is for the closing lock, whose end may come after the round
        off = times[times.index(on) + 1]
        assert off - on <= counted < 1.001 * (off - on)


class Host:
    """Makes the emulator pass for a real radio, on a host whose clock follows the RX stream.

    Attributes:
        stalls_s: how long the host stalls "before" the power-up, in the "on" or in the "off".
    """

    def __init__(self, monkeypatch, **stalls_s):
        self.now_s, self.stalls_s = 0.0, dict(stalls_s)
        xml, light, read_to = Context.xml, Pluto.light, pump.Pump.read_to
        around, saw = PlutoRadios._light_around, pump.Pump._saw

        def stream_time(streams, station, buffers):
            self.now_s = max(self.now_s, streams.began_s + buffers * streams._buffer_s)
            saw(streams, station, buffers)

        def start(streams, start=pump.Pump.start):
            streams.began_s = self.now_s
            start(streams)

        def switching(*arguments):
            with monkeypatch.context() as inner:
                inner.setattr(pump.Pump, "read_to", lambda *a: self.stall("before", read_to, *a))
                inner.setattr(
                    Pluto, "light", lambda r, on: self.stall("on" if on else "off", light, r, on)
                )
                return around(*arguments)

        monkeypatch.setattr(Context, "xml", lambda c: xml(c).replace(b"anece_emulator", b"other"))
        monkeypatch.setattr(pump, "monotonic", lambda: self.now_s)
        monkeypatch.setattr(pump.Pump, "_saw", stream_time)
        monkeypatch.setattr(pump.Pump, "start", start)
        monkeypatch.setattr(PlutoRadios, "_light_around", switching)
        monkeypatch.setattr(PlutoRadios, "wait", lambda _, seconds: self.waits_s.append(seconds))
        self.waits_s = []

    def stall(self, step, call, *arguments):
        call(*arguments)
        if stall_s := self.stalls_s.pop(step, 0):  # once, whichever radio's thread comes first
            self.now_s += stall_s


@pytest.mark.parametrize(
    ("stalls_s", "fault", "lightings"),
    [
        ({}, "", 1),
        ({"before": 0.004, "on": 0.005, "off": 0.005}, "", 1),
        ({"before": 0.04}, "could not be powered up in time", 0),
        ({"on": 0.04}, "came on after the signal had begun", 1),
        ({"off": 0.04}, "stayed on too long", 1),
    ],
)
def test_the_hosts_clock_shows_a_late_switch(tmp_path, monkeypatch, stalls_s, fault, lightings):
    Host(monkeypatch, **stalls_s)
    stated = BRIEF | {"rf_path": "cabled"}
    with emulated_bench(tmp_path, simulator=LEAKY, bench=stated) as bench, bench.radios() as radios:
        receptions = switched_exchange(radios)
        chip = bench.emulator.radios["bob"].chip
        assert (chip.lightings[CARRIER_HZ], chip.powered_down["tx"]) == (lightings, True)
    assert all(fault in each.problem and bool(fault) == bool(each.problem) for each in receptions)
    if not fault:
        on, off = lit_between(receptions[0])
        # The emulator's air knows nothing of the stalls, which would have delayed both switches.
        longer = 1e6 * (stalls_s.get("off", 0) - stalls_s.get("before", 0))
        assert radios.lit_samples == pytest.approx(off - on + longer, abs=200)


def test_a_late_switch_is_counted_for_eve(tmp_path, monkeypatch, anece):
    Host(monkeypatch, on=0.04)
    with emulated_bench(tmp_path, bench={"rf_path": "cabled"}, energy_db=5.0) as bench:
        anece(*bench.command(2))
    summary = json.loads((bench.folder / "result.json").read_text())
    audit = summary["audit"]
    assert (summary["good_bursts"], audit["unmeasured_bursts"]) == (1, 1)
    assert (audit["verdict"], audit["measured_bursts_verdict"]) == ("exposed", "protected")


@pytest.mark.parametrize("coherence_time_s", [1.5, None])
def test_a_pluto_that_was_found_leaking_on_the_carrier(tmp_path, monkeypatch, coherence_time_s):
    """The emulated one boots on 2.45 GHz, with its oscillator running."""
    host = Host(monkeypatch)
    stated = {"rf_path": "cabled", "coherence_time_s": coherence_time_s}
    with emulated_bench(tmp_path, bench=stated) as bench:
        if coherence_time_s is None:
            with pytest.warns(AneceWarning, match="leaking on the carrier"), bench.radios():
                pass
        for _ in range(2):  # the first leaves it on the lock carrier
            with bench.radios():
                pass
    assert host.waits_s == [1.5] * bool(coherence_time_s)


@pytest.mark.parametrize(
    ("stated", "visited"),
    [
        ({"rf_path": "may-radiate"}, [2.45e9]),
        ({"coherence_time_s": None, "rf_path": "cabled"}, [2.353e9, 2.547e9]),
        ({"coherence_time_s": None}, [2.353e9]),
    ],
)
def test_faults_are_measured_on_the_carrier_only_if_the_radios_are_then_moved(
    tmp_path, stated, visited
):
    with emulated_bench(tmp_path, bench=stated) as bench:
        assert list(tones_samples(bench.radios(), CARRIER_HZ)) == visited
