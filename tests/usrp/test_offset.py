"""The oscillators far from the signal, and what happens where it cannot be."""

import warnings

import numpy as np
import pytest
from usrp_helpers import IMPERFECT, stand_in

from anece_sdr import AneceWarning
from anece_sdr._experiment import run_on

BLOCKS = [np.full((1, 100), 0.5, np.complex64)] * 2
CARRIER_HZ, COHERENCE_HZ, RATE_HZ = 2.45e9, 10e6, 1e6


def oscillators_hz(bench):
    """Alice's, by the carrier of the signal, after a hop to the carrier and back."""
    with bench.radios() as radios:
        radios.restart()
        carrier_hz, lock_hz = radios.carriers_hz.values()
        for each_hz in (lock_hz, carrier_hz, lock_hz):
            radios.tune(each_hz)
            radios.exchange(radios.next_start(), BLOCKS)
    bursts = bench.unit_of["alice"].bursts
    return radios, {round(each.carrier_hz): each.oscillator_hz for each in bursts}


@pytest.mark.parametrize("layout", ["one B210", "free-running", "PPS"])
@pytest.mark.parametrize("lock_hz", [2.4395e9, 2.47e9, 2.549e9, 2.351e9])
def test_leakage_and_image_stay_clear_of_both_carriers(monkeypatch, tmp_path, layout, lock_hz):
    bench = stand_in(monkeypatch, tmp_path, layout, bench={"lock_carrier_hz": lock_hz})
    with warnings.catch_warnings(action="error"):
        radios, found = oscillators_hz(bench)
    assert radios.oscillator_offset_hz and set(found) == {CARRIER_HZ, lock_hz}
    for signal_hz, oscillator_hz in found.items():
        for flaw_hz in (oscillator_hz, 2 * oscillator_hz - signal_hz):
            assert min(abs(flaw_hz - each) for each in found) > COHERENCE_HZ + RATE_HZ
    # The calibration's tone is up to 8 MHz from the oscillator.
    for _, oscillator_hz in bench.unit_of["alice"].tones:
        assert abs(oscillator_hz - CARRIER_HZ) > COHERENCE_HZ + 8e6


@pytest.mark.parametrize(
    ("layout", "stated", "device", "cause"),
    [
        ("one B210", {"coherence_bandwidth_hz": 15e6}, {}, "no master clock that is fast enough"),
        ("PPS", {}, {"fixed_clock_hz": 16e6}, "master clock of 16 MHz"),
        (
            "PPS",
            {},
            {"filter_hz": {"tx": 20e6, "rx": 56e6}, "widest_filter_hz": 20e6},
            "TX filter of 20 MHz",
        ),
        ("PPS", {}, {"filter_hz": {"tx": 56e6, "rx": 9e6}, "widest_filter_hz": 9e6}, "RX filter"),
        ("free-running", {}, {"shifts": False}, "when asked for"),
    ],
)
def test_one_device_that_cannot_puts_every_oscillator_back(
    monkeypatch, tmp_path, layout, stated, device, cause
):
    bench = stand_in(monkeypatch, tmp_path, layout, bench=stated)
    vars(bench.unit_of["bob"]).update(device)
    with pytest.warns(AneceWarning, match=cause):
        radios, found = oscillators_hz(bench)
    assert radios.oscillator_offset_hz == 0
    assert list(found.values()) == pytest.approx(list(found), abs=2)


def test_a_narrow_filter_is_opened(monkeypatch, tmp_path):
    bench = stand_in(monkeypatch, tmp_path, "free-running")
    bench.unit_of["alice"].filter_hz = {"tx": 1e6, "rx": 1e6}
    assert abs(oscillators_hz(bench)[1][CARRIER_HZ] - CARRIER_HZ) > COHERENCE_HZ


@pytest.mark.parametrize(
    ("layout", "device", "offset_hz"),
    [
        ("free-running", {}, 19.5e6),  # half of the transceiver's 40 MHz, less half of the band
        ("one B210", {}, 13e6),  # 45 % of a master clock of 30 MHz, less the same
        ("PPS", {"model": "X310", "fixed_clock_hz": 200e6, "widest_filter_hz": 160e6}, 79.5e6),
    ],
)
def test_in_a_real_room_both_oscillators_go_as_far_as_they_can(
    monkeypatch, tmp_path, layout, device, offset_hz
):
    bench = stand_in(monkeypatch, tmp_path, layout, room={"delay_spread_s": 30e-9})
    for unit in bench.units.values():
        vars(unit).update(device)
    with bench.radios() as radios:
        radios.tune(CARRIER_HZ)
        found = bench.unit_of["bob"].oscillator
    assert radios.oscillator_offset_hz == offset_hz
    assert list(found.values()) == pytest.approx([CARRIER_HZ + offset_hz] * 2, abs=3)


@pytest.mark.filterwarnings("ignore::anece_sdr.AneceWarning")
@pytest.mark.parametrize("shifts", [True, False])
def test_only_an_offset_protects_leaky_radios(anece, monkeypatch, tmp_path, shifts):
    quick = {"energy_db": 5.0, "room": {"delay_spread_s": 100e-9}}
    leaky = IMPERFECT | {"rx_lo_leakage_dbfs": -55.0, "iq_image_dbc": -30.0}
    bench = stand_in(monkeypatch, tmp_path, "one B210", simulator=leaky, **quick)
    bench.unit_of["alice"].shifts = shifts
    true = run_on(bench.radios(), bench.scenario, tmp_path / "run", bursts=1, report=False).summary
    measured = anece("audit", tmp_path / "run", "--measured", "--json").json
    expected = ("protected", "protected") if shifts else ("exposed", "unverified")
    assert (true["audit"]["verdict"], measured["verdict"]) == expected
