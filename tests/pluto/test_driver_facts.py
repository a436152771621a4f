"""What the sources of libiio and of the Pluto's kernel driver say, and how the backend meets it."""

import errno
import warnings
from dataclasses import replace

import numpy as np
import pytest
from pluto_helpers import emulated_bench, import_adi, write_config

from anece_sdr import AneceWarning, BenchError
from anece_sdr._checks import installation
from anece_sdr._config import Impairments, load_hardware
from anece_sdr._emulator.context import Context
from anece_sdr._radios import make_radios
from anece_sdr._radios.pluto import pump

PLAIN = Impairments(converter_bits=12, fading="static")
BLOCKS = [np.full((1, 100), 0.5, np.complex64)] * 2
BRIEF = {"lead_time_s": 0.01, "start_skew_s": 0.001}


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr("anece_sdr._report.render_report", lambda *_: "")
    monkeypatch.setattr(installation, "_PARTS", ())


def plain_bench(folder, bench=None, **options):
    return emulated_bench(folder, simulator=PLAIN, bench=BRIEF | (bench or {}), **options)


def visit(radios, *carriers_hz):
    """One round that is cut short after these carriers. Returns the last faults."""
    radios.restart()
    for carrier_hz in carriers_hz:
        radios.tune(carrier_hz)
        heard = radios.exchange(radios.next_start(), BLOCKS)
    return [each.problem for each in heard]


def switches(bench):
    radio, sdr = bench.emulator.radios["bob"], import_adi().Pluto(bench.emulator.addresses["bob"])
    tracking = sdr._ctrl.find_channel("voltage0").attrs["quadrature_tracking_en"].value
    chip = radio.chip
    kept = chip.powered_down, radio.kernel_buffers, chip.gain_modes
    return tracking, chip.calibration_mode, chip.xo_hz, *map(repr, kept)


@pytest.mark.parametrize("unusual", [False, True])
@pytest.mark.parametrize("command", ["run", "doctor"])
def test_a_pluto_is_left_as_found_at_full_attenuation(tmp_path, anece, command, unusual):
    with plain_bench(tmp_path) as bench:
        chip = bench.emulator.radios["bob"].chip
        if unusual:
            chip.powered_down["tx"], chip.xo_hz = True, 40_000_123
            chip.calibration_mode, chip.gain_modes = "manual_tx_quad", ["fast_attack"]
        found = switches(bench)
        if command == "doctor":
            done = anece("doctor", "--hw", bench.config_path)
            assert (done.code, "oscillator is off" in done.out) == (0, unusual)
        else:
            with bench.radios() as radios:
                visit(radios, 2.45e9)
                radios.mute()
                assert chip.powered_down["tx"]
            assert chip.lo_hz["tx"] == 2.353e9  # a running oscillator leaks at any attenuation
        assert switches(bench) == found
        assert all(bench.is_muted)


def test_the_emulator_calibrates_as_the_driver_does(tmp_path):
    with plain_bench(tmp_path) as bench:
        chip = bench.emulator.radios["bob"].chip
        sdr = import_adi().Pluto(bench.emulator.addresses["bob"])
        for megahertz in (2370, 2340, 2430, 2450):  # it last calibrated at 2450
            sdr.tx_lo = megahertz * 10**6
        sdr._ctrl.attrs["calib_mode"].value = "manual"
        sdr.tx_lo, sdr.tx_rf_bandwidth = 900_000_000, 2_000_000
        sdr._ctrl.attrs["calib_mode"].value = "manual_tx_quad"
        sdr.tx_lo, sdr.tx_rf_bandwidth = 800_000_000, 3_000_000
    assert [np.mean(each) / 1e6 for each in chip.calibrations] == [2340, 2450, 900]


@pytest.mark.parametrize(
    ("carrier_hz", "lock_hz"),
    [
        (2.45e9, 2.43e9),
        (2.56e9, 2.54e9),  # only the carrier is over 100 MHz from where a Pluto boots
        (2.34e9, 2.36e9),
        (915e6, 904.9e6),  # the lock carrier is barely outside the coherence bandwidth
    ],
)
def test_no_calibration_tone_comes_near_the_carrier(tmp_path, carrier_hz, lock_hz):
    options = {"waveform": {"carrier_hz": carrier_hz}, "bench": {"lock_carrier_hz": lock_hz}}
    with plain_bench(tmp_path, **options) as bench, bench.radios() as radios:
        visit(radios, lock_hz, carrier_hz, lock_hz, carrier_hz)
    for radio in bench.emulator.radios.values():
        tones_hz = np.array(radio.chip.calibrations)
        assert tones_hz.size and np.abs(tones_hz - lock_hz).max() < 2e6
        assert np.abs(tones_hz - carrier_hz).min() > 10e6
        assert abs(radio.chip.calibrated_hz - lock_hz) <= 100e6  # true for the next program


@pytest.mark.parametrize(
    ("stated", "tone_hz"),
    [
        ({"lock_carrier_hz": 2.16e9}, 2.35e9),
        ({"bands_hz": [[2.4e9, 2.4835e9], [902e6, 928e6]]}, 2.4005e9),
    ],
)
def test_a_far_lock_carrier_leaves_the_calibration_within_reach(tmp_path, stated, tone_hz):
    with plain_bench(tmp_path, stated) as bench, bench.radios() as radios:
        lock_hz = radios.hardware.lock_carrier_hz(2.45e9)
        assert lock_hz < 2.2e9 and visit(radios, lock_hz, 2.45e9, lock_hz) == ["", ""]
    tones_hz = np.mean(bench.emulator.radios["bob"].chip.calibrations, axis=1)
    assert tones_hz == pytest.approx(tone_hz, abs=2e3)


@pytest.fixture
def on_usb(tmp_path, monkeypatch):
    """Opens `usb:` addresses on emulated Plutos that admit one context, and no real bus."""
    import_adi()
    import iio

    def bench_with(*faults):
        return plain_bench(tmp_path, faults=["alice:one-context", "bob:one-context", *faults])

    def plug(bench):
        addresses = {"alice": "usb:1.2.5", "bob": "usb:1.3.5"}
        behind = {usb: bench.emulator.addresses[user] for user, usb in addresses.items()}
        new = iio._new_uri
        monkeypatch.setattr(iio, "_new_uri", lambda uri: new(behind[uri.decode()].encode()))
        write_config(tmp_path, addresses, rf_path="cabled", **BRIEF)

    return bench_with, plug, iio


def test_a_usb_pluto_admits_one_context_and_is_freed_after_use(on_usb):
    bench_with, plug, iio = on_usb
    with bench_with() as bench:
        plug(bench)
        radios = bench.radios()
        with radios, pytest.raises(OSError) as refused:
            iio.Context("usb:1.2.5")
        assert refused.value.errno == errno.EBUSY
        assert iio.Context("usb:1.2.5").devices


def test_the_emergency_mute_reaches_a_usb_pluto(on_usb):
    bench_with, plug, _ = on_usb
    with bench_with("bob:disconnect") as bench, warnings.catch_warnings(action="error"):
        plug(bench)
        found = repr(bench.emulator.radios["bob"].kernel_buffers)
        with pytest.raises(BenchError, match="bob's Pluto"), bench.radios() as radios:
            visit(radios, 2.45e9)
        assert all(bench.is_muted)
        assert repr(bench.emulator.radios["bob"].kernel_buffers) == found


def test_the_gnuradio_backend_opens_no_second_context_on_usb(on_usb, monkeypatch):
    gr_iio = pytest.importorskip("gnuradio.iio", reason="missing dependency: GNU Radio")
    bench_with, plug, iio = on_usb
    for name in ("device_source", "device_sink"):
        monkeypatch.setattr(gr_iio, name, lambda uri, *_: iio.Context(uri))
    with bench_with() as bench:
        plug(bench)
        with pytest.warns(AneceWarning, match="admits one connection"):
            radios = make_radios("gnuradio", bench.scenario, load_hardware(bench.config_path), 0)
        with radios:
            assert visit(radios, 2.45e9) == ["", ""]
    assert radios.description == "2 emulated Plutos, 0 of them through gr-iio"


@pytest.mark.parametrize(
    ("antennas", "rate_hz", "too_fast"),
    [(1, 2.5e6, False), (1, 3e6, True), (2, 1.25e6, False), (2, 1.5e6, True)],
)
def test_a_rate_is_warned_of_where_the_link_loses_samples(tmp_path, antennas, rate_hz, too_fast):
    options = {"waveform": {"sample_rate_hz": rate_hz}, "faults": ["alice:slow-link"]}
    with plain_bench(tmp_path, antennas=(antennas, 1), **options) as bench:
        with warnings.catch_warnings(record=True, action="always") as caught:
            radios = bench.radios()
        with radios:
            radios.restart()
            blocks = [np.zeros((count, 100), np.complex64) for count in (antennas, 1)]
            fault = radios.exchange(radios.next_start(), blocks)[0].problem
    assert any("more than a Pluto's USB link" in str(each.message) for each in caught) == too_fast
    assert ("TX underflow" in fault) == too_fast


def test_the_rx_queue_outlasts_the_tx_queue(tmp_path):
    """So that the TX flag sees every stall that the blind RX flag would hide."""
    bench = load_hardware(write_config(tmp_path, {})).bench
    rng = np.random.default_rng(0)
    for skew_s, lead_s, rate_hz in rng.uniform((0, 0, 6e5), (1, 10, 2.5e6), (200, 3)):
        stated = replace(bench, start_skew_s=skew_s, lead_time_s=lead_s)
        pacing = pump.Pacing.choose(stated, rate_hz, 1, "")
        assert pacing.kernel_buffers > pacing.ahead + 1 + skew_s * rate_hz / pacing.size


@pytest.mark.parametrize(
    "faults", [["bob:unseen-overflow@1"], ["bob:old-firmware", "bob:underflow@1"]]
)
def test_a_loss_that_no_flag_shows_spoils_its_burst(tmp_path, anece, faults):
    with emulated_bench(tmp_path, faults=faults) as bench:
        done = anece(*bench.command(1))
    assert done.code == 1
    assert "lost samples" in done.out and "flow)" not in done.out
    assert ("firmware v0.33" in done.out + done.err) == (len(faults) == 2)


@pytest.mark.parametrize("stall_s", [0, 1])
def test_the_hosts_clock_stands_in_for_a_blind_tx_flag(tmp_path, monkeypatch, stall_s):
    xml, now_s = Context.xml, 0
    monkeypatch.setattr(Context, "xml", lambda self: xml(self).replace(b"anece_emulator", b"other"))
    monkeypatch.setattr(pump, "monotonic", lambda: now_s)
    with (
        plain_bench(tmp_path, {"rf_path": "cabled"}, faults=["bob:old-firmware"]) as bench,
        pytest.warns(AneceWarning, match="firmware v0.33"),
        bench.radios() as radios,
    ):
        assert visit(radios, 2.43e9) == ["", ""]
        now_s += stall_s
        radios.tune(2.45e9)
        _, bob = radios.exchange(radios.next_start(), BLOCKS)
        assert ("TX underflow before the exchange" in bob.problem) == bool(stall_s)
        assert bench.emulator.radios["alice"].bursts == (0 if stall_s else 1)
