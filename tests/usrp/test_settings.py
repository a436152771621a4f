"""Configs, safety, and the known traps of the driver."""

import subprocess
import sys
import warnings

import numpy as np
import pytest
from usrp_helpers import LAYOUTS, real_uhd, stand_in, write_bench

from anece_sdr import BenchError, InputError
from anece_sdr._bundled import bundled
from anece_sdr._config import load_hardware, load_scenario
from anece_sdr._radios.usrp import UsrpRadios

CLEAN = {"simulator": {}, "bench": {"full_scale_snr_db": 80.0}}
SHIPPED = ("b210-two-users.toml", "usrps-10mhz-pps.toml")


def unopened(folder, radios, **options):
    scenario, hw = write_bench(folder, radios, **options)
    return UsrpRadios(load_scenario(scenario), load_hardware(hw))


def with_alice(layout="free-running", **changes):
    alice, *others = LAYOUTS[layout]
    return [alice | changes, *others]


def exchange(radios, blocks):
    radios.restart()
    radios.tune(2.45e9)
    return radios.exchange(radios.next_start(), [np.asarray(each, np.complex64) for each in blocks])


def tones(cycles, count=4096):
    return 0.25 * np.exp(2j * np.pi * np.outer(cycles, np.arange(count)) / count)


@pytest.mark.parametrize(
    ("address", "cause"),
    [
        ("type=b200", "never searched for"),
        ("serial=", "never searched for"),
        ("name=left", "never searched for"),
        ("192.0.2.7", "never searched for"),
        ("addr=255.255.255.255", "never searched for"),
        ("addr=192.0.2.255", "never searched for"),
        ("addr=0.0.0.0", "never searched for"),
        ("addr=224.0.0.1", "never searched for"),
        ("type=x300,serial=A1", "search the network"),
        ("addr0=127.0.0.2,addr1=127.0.0.3", "several devices"),
        ("serial=A1,serial=C3", "each key once"),
        ("serial=A1,type=b200=x", "key=value"),
    ],
)
def test_an_address_that_needs_discovery_is_refused(address, cause, tmp_path):
    with pytest.raises(InputError, match=f"hw.toml: radio 'alice': address = .*{cause}"):
        unopened(tmp_path, with_alice(address=address))


@pytest.mark.parametrize(
    ("address", "arguments"),
    [
        ("serial=A1", "serial=A1,type=b200"),
        (" serial = A1, master_clock_rate=16e6,", "serial=A1,master_clock_rate=16e6,type=b200"),
        ("type=x300,serial=A1,addr=127.0.0.2", "type=x300,serial=A1,addr=127.0.0.2"),
        ("resource=RIO0", "resource=RIO0"),
    ],
)
def test_a_serial_number_is_looked_for_on_usb_only(address, arguments, tmp_path):
    assert unopened(tmp_path, with_alice(address=address)).wirings[0].arguments == arguments


@pytest.mark.parametrize(
    ("radios", "bench", "cause"),
    [
        (with_alice("one B210", address="type=b200,serial=a1"), {}, "address differs"),
        (with_alice("one B210", clock_source="external"), {}, "clock_source differs"),
        ("free-running", {"shared_clock": True}, "'bob' .* runs on its own crystal"),
        ("PPS", {"rf_path": "emulated"}, "has no USRP"),
        (
            [*LAYOUTS["PPS"], {"user": "eve", "address": "serial=E5", "tx_gain_db": 1}],
            {},
            "Eve only listens",
        ),
    ],
)
def test_a_config_that_contradicts_itself_is_refused(radios, bench, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        unopened(tmp_path, radios, bench=bench)


def test_users_on_one_device_share_its_clock(tmp_path):
    assert unopened(tmp_path, "one B210").hardware.bench.shared_clock
    assert not unopened(tmp_path, "free-running").hardware.bench.shared_clock


@pytest.mark.parametrize("name", SHIPPED)
def test_a_shipped_config_sends_nothing_until_edited(name, anece, tmp_path):
    scenario, shipped = bundled("examples") / "two-users.toml", bundled("hw_configs") / name
    refused = anece("run", scenario, "--hw", shipped, "--dry-run")
    assert refused.code == 2
    assert "does not name one device" in refused.err

    text = shipped.read_text().replace("<your serial>", "A1")
    for last, user in enumerate(("alice", "bob", "eve"), 2):
        text = text.replace(f"<{user}'s IP address>", f"127.0.0.{last}")
    (tmp_path / name).write_text(text)
    plan = anece("run", scenario, "--hw", tmp_path / name, "--dry-run", "--json").json
    assert not plan["may_transmit"]
    assert {each["tx_gain_db"] for each in plan["devices"]} <= {None, 75}


def test_no_device_is_touched_without_permission_or_in_a_dry_run(anece, monkeypatch, tmp_path):
    bench = stand_in(monkeypatch, tmp_path, "PPS", bench={"rf_path": None})
    scenario, hw = bench.files
    assert anece("run", scenario, "--hw", hw, "--dry-run").code == 0
    refused = anece("run", scenario, "--hw", hw, "-o", tmp_path / "run")
    assert refused.code == 2
    assert "rf_path is not set" in refused.err
    assert [unit.opened for unit in bench.units.values()] == [0, 0]


def test_tx_gain_is_the_lowest_unless_set_and_only_raised_while_sending(monkeypatch, tmp_path):
    bench = stand_in(monkeypatch, tmp_path, with_alice("one B210", tx_gain_db=None))
    unit = bench.unit_of["alice"]
    with bench.radios() as radios:
        assert unit.muted
        for _ in range(2):
            exchange(radios, [tones([5]), tones([9])])
            assert unit.muted
    assert [burst.gains_db for burst in unit.bursts] == [[0, 60]] * 2
    assert {muted for _, _, muted in unit.tunings} == {True}


def test_gain_survives_a_change_of_rate(monkeypatch, tmp_path):
    radios = with_alice(tx_gain_db=41.25, rx_gain_db=12)
    bench = stand_in(monkeypatch, tmp_path, radios, waveform={"sample_rate_hz": 2e6})
    with bench.radios() as radios:
        exchange(radios, [tones([5]), tones([9])])
    unit = bench.unit_of["alice"]
    assert unit.rate == {"tx": 2e6, "rx": 2e6}
    assert (unit.bursts[0].gains_db, unit.gain["rx"][0]) == ([41.25], 12)


def test_full_scale_arrives_as_full_scale_and_more_is_clipped(monkeypatch, tmp_path):
    bench = stand_in(monkeypatch, tmp_path, "one B210", **CLEAN)
    block = np.tile([[1, -1, 1j, -1j, 0.5, 1.5 - 3j]], 100)
    with bench.radios() as radios:
        exchange(radios, [block, 0 * block])
    sent = bench.unit_of["alice"].bursts[0].samples
    assert np.array_equal(sent[0], np.tile([1, -1, 1j, -1j, 0.5, 1 - 1j], 100))


def test_channels_stay_unmixed_in_any_order(monkeypatch, tmp_path):
    radios = with_alice("PPS", channels=[1, 0])
    bench = stand_in(monkeypatch, tmp_path, radios, antennas=[2, 2], **CLEAN)
    blocks = [tones([100, 200]), tones([300, 400])]
    with bench.radios() as radios:
        heard = exchange(radios, blocks)
    for user, other in ((0, 1), (1, 0)):
        link = bench.air.propagation(2.45e9).link(user, other, 0.0)[0]
        expected = bench.world.rx_gain[user] * 1e4 * link @ blocks[other]
        assert heard[user].problem == ""
        np.testing.assert_allclose(heard[user].samples, expected, atol=2e-3 * abs(expected).max())


def test_each_exchange_has_its_own_length_and_place(monkeypatch, tmp_path):
    bench = stand_in(monkeypatch, tmp_path, "one B210", **CLEAN)
    with bench.radios() as radios:
        for count in (1001, 200_003, 16_384, 16_385, 7):
            pulse = np.zeros((1, count))
            pulse[0, count - 2] = 0.5
            _, bob = exchange(radios, [pulse, 0 * pulse])
            assert (bob.samples.shape, bob.problem) == ((1, count), "")
            assert abs(bob.samples).argmax() == count - 2


@pytest.mark.parametrize("layout", ["PPS", "free-running"])
def test_devices_start_together(layout, monkeypatch, tmp_path):
    bench = stand_in(monkeypatch, tmp_path, layout, **CLEAN)
    with bench.radios() as radios:
        for _ in range(10):
            exchange(radios, [tones([5], 64)] * 2)
    starts = np.array([[each.start for each in unit.bursts] for unit in bench.units.values()])
    assert abs(starts[0] - starts[1]).max() <= (0 if layout == "PPS" else 1000)


def test_a_time_that_cannot_be_read_finely_enough_is_named(monkeypatch, tmp_path):
    bench = stand_in(monkeypatch, tmp_path, "free-running", bench={"start_skew_s": 1e-5})
    with bench.radios() as radios, pytest.raises(BenchError, match=r"'bob'.*start_skew_s = 1e-05"):
        radios.restart()


@pytest.mark.parametrize(
    ("radios", "options", "cause"),
    [
        (with_alice(tx_gain_db=95), {}, "tx_gain_db = 95 for alice .* 0 to 89.75"),
        (with_alice(rx_gain_db=-3), {}, "rx_gain_db = -3 for alice .* 0 to 76"),
        (with_alice(channels=[2]), {}, "needs channel 2, and this stand-in has 2 RX"),
        (with_alice(clock_source="gpsdo"), {}, "no clock_source = 'gpsdo'. It has: internal"),
        ("PPS", {"waveform": {"sample_rate_hz": 3e6}}, "the nearest .* is 2909090.909"),
        (
            [*LAYOUTS["free-running"], {"user": "eve", "address": "serial=A1", "channels": [1]}],
            {},
            "Give Eve a radio of her own",
        ),
    ],
)
def test_a_setting_that_uhd_would_coerce_is_refused(radios, options, cause, monkeypatch, tmp_path):
    bench = stand_in(monkeypatch, tmp_path, radios, **options)
    with pytest.raises(InputError, match=cause), warnings.catch_warnings():
        warnings.simplefilter("error")
        bench.radios().__enter__()
    assert not any(unit.bursts for unit in bench.units.values())


@pytest.mark.parametrize(
    ("first", "message"),
    [
        ("import sys; sys.modules['uhd'] = None", "anece doctor"),
        ("from gnuradio import uhd", "has imported gnuradio.uhd"),
    ],
)
def test_uhd_that_cannot_load_gets_a_remedy(first, message):
    real_uhd()
    pytest.importorskip("gnuradio", reason="missing dependency: GNU Radio")
    code = f"{first}\nfrom anece_sdr._radios.usrp.device import load_uhd\nload_uhd()"
    error = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert "InputError" in error
    assert message in error
