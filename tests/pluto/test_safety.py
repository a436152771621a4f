"""What is refused before anything is sent. No test here opens anything but its own emulator."""

import sys

import numpy as np
import pytest
from pluto_helpers import (
    EMULATOR_CONFIG,
    ROOT,
    TWO_USERS,
    emulated_bench,
    write_config,
    write_scenario,
)

from anece_sdr import InputError
from anece_sdr._config import load_hardware, load_scenario
from anece_sdr._emulator import FREE_RUNNING
from anece_sdr._emulator.context import Context
from anece_sdr._radios import make_radios

CLOSED = {"alice": "ip:127.0.0.1:1", "bob": "ip:127.0.0.1:2"}


def make(scenario, config):
    return make_radios("pluto", load_scenario(scenario), load_hardware(config), 0)


@pytest.mark.parametrize("name", ["two-plutos", "plutos-external-reference"])
def test_shipped_configs_are_refused_until_edited(tmp_path, anece, name):
    shipped = ROOT / "hw_configs" / f"{name}.toml"
    with pytest.raises(InputError, match="names no radio"):
        make(TWO_USERS, shipped)

    text, edited = shipped.read_text(), tmp_path / "edited.toml"
    for user, address in CLOSED.items():
        text = text.replace(f"<{user}'s Pluto>", address)
    edited.write_text(text)
    plan = anece("run", TWO_USERS, "--hw", edited, "--dry-run", "--json").json
    assert not plan["may_transmit"]
    assert [device["tx_gain_db"] for device in plan["devices"]] == [-15, -15]
    done = anece("run", TWO_USERS, "--hw", edited, "-o", tmp_path / "run")
    assert done.code == 2 and "rf_path is not set" in done.err


def test_the_emulators_config_describes_its_defaults():
    shipped = load_hardware(EMULATOR_CONFIG)
    assert shipped.simulator == FREE_RUNNING.simulator
    assert shipped.simulator == load_hardware(ROOT / "hw_configs" / "free-running.toml").simulator
    assert shipped.bench.full_scale_snr_db == FREE_RUNNING.bench.full_scale_snr_db
    assert make(TWO_USERS, EMULATOR_CONFIG).simulated


@pytest.mark.parametrize(
    ("radio", "bench", "waveform", "message"),
    [
        ({"tx_gain_db": 10}, {}, {}, "tx_gain_db = 10 is not one of a Pluto's"),
        ({"tx_gain_db": -10.1}, {}, {}, "steps of 0.25"),
        ({"rx_gain_db": 72}, {}, {}, "from -3 to 71"),
        ({"rx_gain_db": 20.5}, {}, {}, "whole number"),
        ({"channels": [2]}, {}, {}, "at most channels 0 and 1"),
        ({"clock_source": "external"}, {}, {}, "when it boots"),
        ({}, {}, {"sample_rate_hz": 5e5}, "from 521000 to 61440000"),
        ({}, {}, {"sample_rate_hz": 1000000.5}, "whole number"),
        ({}, {}, {"carrier_hz": 7e9}, "out of any Pluto's reach"),
        ({}, {"mirror_carrier_hz": 5e9}, {}, "not inside the Pluto's 325 to 3800"),
        ({}, {"start_skew_s": 1}, {"sample_rate_hz": 30e6}, "more buffer memory"),
    ],
)
def test_bad_settings(tmp_path, radio, bench, waveform, message):
    with pytest.raises(InputError, match=message):
        make(write_scenario(tmp_path, **waveform), write_config(tmp_path, CLOSED, radio, **bench))


@pytest.mark.parametrize(
    ("address", "message"),
    [
        ("ip:", "names no radio"),
        ("usb:", "names no radio"),
        ("127.0.0.1", "names no radio"),
        ("usb:1.2.5", "is for `anece emulate`"),
        ("ip:127.0.0.1.invalid", "is for `anece emulate`"),
    ],
)
def test_bad_addresses_are_refused_unopened(tmp_path, address, message):
    with pytest.raises(InputError, match=message):
        make(TWO_USERS, write_config(tmp_path, CLOSED | {"bob": address}))


def test_a_missing_driver_is_named(tmp_path, anece, monkeypatch):
    monkeypatch.setitem(sys.modules, "adi", None)
    done = anece("run", TWO_USERS, "--hw", write_config(tmp_path, CLOSED), "-o", tmp_path / "run")
    assert done.code == 2 and "anece-sdr[pluto]" in done.err


def test_a_real_radio_behind_a_loopback_port_is_left_alone(tmp_path, anece, monkeypatch):
    xml = Context.xml
    monkeypatch.setattr(Context, "xml", lambda self: xml(self).replace(b"anece_emulator", b"other"))
    with emulated_bench(tmp_path) as bench:
        done = anece(*bench.command(1))
        assert bench.emulator.radios["alice"].chip.rate_hz == 30_720_000
    assert done.code == 2 and "is not the emulator" in done.err


def test_a_second_channel_that_the_radio_lacks(tmp_path, anece):
    with emulated_bench(tmp_path, radio={"channels": [1]}) as bench:
        done = anece(*bench.command(1))
        assert all(bench.is_muted)
    assert done.code == 2 and "this Pluto has one channel" in done.err


@pytest.mark.parametrize(("asked", "used"), [(None, -89.75), (-20.25, -20.25)])
def test_the_gain_is_the_lowest_unless_set_and_rises_only_to_send(tmp_path, asked, used):
    with emulated_bench(tmp_path, radio={"tx_gain_db": asked}) as bench:
        chip = bench.emulator.radios["alice"].chip
        with pytest.raises(ZeroDivisionError), bench.radios() as radios:
            assert all(bench.is_muted)
            radios.restart()
            radios.tune(2.43e9)
            assert chip.tx_gain_db == [-89.75]
            radios.exchange(radios.next_start(), [np.zeros((1, 100), np.complex64)] * 2)
            assert (chip.tx_gain_db, chip.powered_down["tx"]) == ([used], False)
            raise ZeroDivisionError
        assert all(bench.is_muted)
