"""The emulator as its users meet it: through the command, iio_info, plain scripts and gr-iio."""

import errno
import re
import shutil
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np
import pytest
from pluto_helpers import ROOT, TWO_USERS, emulated_bench, emulator_process, import_adi

from anece_sdr._config import Impairments, load_scenario
from anece_sdr._emulator import Emulator, room, streams
from anece_sdr._radios.pluto import limits

OFFSET = Impairments(clock_error_ppm=(10.0, 0.0), start_skew_s=0.01, converter_bits=12)
TONE = 2**14 * np.exp(2j * np.pi * np.arange(1000) / 10)  # 100 kHz
SIZE = 10_000


@contextmanager
def scripted(folder, set_up=True, **options):
    """Alice's and Bob's Plutos, as a user's own script has them."""
    with emulated_bench(folder, simulator=OFFSET, **options) as bench:
        radios = [import_adi().Pluto(address) for address in bench.emulator.addresses.values()]
        for sdr in radios if set_up else ():
            sdr.sample_rate, sdr.rx_lo, sdr.rx_buffer_size = 1_000_000, 2_450_000_000, SIZE
            sdr.gain_control_mode_chan0, sdr.rx_hardwaregain_chan0 = "manual", 20
        try:
            yield radios
        finally:
            for sdr in radios:  # libiio crashes if the garbage collector frees the context first
                sdr.rx_destroy_buffer()
                sdr.tx_destroy_buffer()


def peak(samples):
    """The strongest frequency in Hz, and its amplitude."""
    spectrum = np.abs(np.fft.fft(samples)) / len(samples)
    return round(np.fft.fftfreq(len(samples), 1e-6)[spectrum.argmax()]), spectrum.max()


def fresh(sdr):
    return [sdr.rx() for _ in range(5)][-1]


def test_an_eve_who_stays_open_does_not_keep_the_room_from_changing(tmp_path, monkeypatch):
    """One thread serves both, so each in turn is left waiting for the other."""
    monkeypatch.setattr(streams, "PATIENCE_S", 0.05)
    monkeypatch.setattr(room, "PATIENCE_S", 0.05)
    with scripted(tmp_path, eve=True) as (alice, _, eve):
        alice.tx_lo, alice.tx_hardwaregain_chan0, alice.tx_cyclic_buffer = 2_450_000_000, -10, True
        eve.rx_enabled_channels, heard = [0], []
        silence = peak(eve.rx())[1]
        for _ in range(2):
            alice.tx(TONE)
            fresh(alice), fresh(alice)
            heard.append([peak(fresh(eve)) for _ in range(2)][-1])
            alice.rx_destroy_buffer(), alice.tx_destroy_buffer()
    (first_hz, first), (second_hz, second) = heard
    assert first_hz == second_hz and min(first, second) > 5 * silence
    assert not 0.9 < first / second < 1.1


@pytest.mark.parametrize("antennas", [1, 2])
def test_iio_info_reads_it_without_complaint(tmp_path, antennas):
    if not shutil.which("iio_info"):
        pytest.skip("missing dependency: iio_info")
    with emulated_bench(tmp_path, (antennas, 1)) as bench:
        command = ["iio_info", "-u", bench.emulator.addresses["alice"]]
        done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr) == (0, "")
    assert not re.search("error|warn|unable|unknown", done.stdout, re.IGNORECASE)
    assert done.stdout.count("le:S12/16>>0") == 2 * antennas


def test_a_script_that_only_receives_gets_noise_under_agc(tmp_path):
    with scripted(tmp_path, set_up=False) as (_, sdr):
        sdr.rx_buffer_size = SIZE
        level_db = 20 * np.log10(np.std(sdr.rx()) / 2048)
    assert level_db == pytest.approx(-15, abs=1)


def test_a_cyclic_buffer_is_heard_through_the_crystals_and_gains(tmp_path):
    with scripted(tmp_path) as (alice, bob):
        alice.tx_cyclic_buffer = True
        alice.tx(TONE)
        frequency_hz, amplitude = peak(bob.rx())
        assert frequency_hz == 100_000 + 24_500  # 10 ppm of the carrier

        alice.tx_hardwaregain_chan0 = -16
        stale = [peak(bob.rx())[1] / amplitude for _ in range(5)]
        assert stale == pytest.approx([1, 1, 1, 1, 0.5], rel=0.1)
        bob.rx_hardwaregain_chan0 = 32
        assert peak(fresh(bob))[1] == pytest.approx(2 * amplitude, rel=0.1)
        bob.rx_lo = 2_450_200_000
        assert peak(fresh(bob))[0] == -75_500
        alice.ctx.find_device("ad9361-phy").find_channel("TX_LO", True).attrs[
            "powerdown"
        ].value = "1"
        assert peak(fresh(bob))[1] < 0.3 * amplitude  # the highest peak of the noise


@contextmanager
def listening(folder, **faults):
    """A function that sets gains, and gives Bob's line at Alice's oscillator and his noise."""
    with emulated_bench(folder, simulator=replace(OFFSET, **faults)) as bench:
        alice, bob = (import_adi().Pluto(each) for each in bench.emulator.addresses.values())
        for sdr in (alice, bob):
            sdr.sample_rate, sdr.rx_lo, sdr.rx_buffer_size = 1_000_000, 2_450_000_000, SIZE
            sdr.gain_control_mode_chan0 = "manual"
        bob.ctx.find_device("ad9361-phy").find_channel("TX_LO", True).attrs["powerdown"].value = "1"

        def heard(tx_gain_db, rx_gain_db=20):
            alice.tx_hardwaregain_chan0, bob.rx_hardwaregain_chan0 = tx_gain_db, rx_gain_db
            power = np.abs(np.fft.fft(fresh(bob))) ** 2
            return 10 * np.log10([power[245], np.median(power)])  # 24.5 kHz

        try:
            yield heard
        finally:
            bob.rx_destroy_buffer()


def test_the_leakage_has_a_floor(tmp_path):
    with listening(tmp_path, lo_leakage_dbfs=-10.0) as heard:
        open_db, lowered_db, muted_db = (heard(each)[0] for each in (0, -40, -89.75))
    # The data sheet: 40 dB of attenuation lowers it by 22 dB.
    assert (open_db - lowered_db, open_db - muted_db) == pytest.approx((22, 22), abs=1.5)


def test_no_tx_gain_silences_the_receivers_oscillator(tmp_path):
    with listening(tmp_path, rx_lo_leakage_dbfs=-15.0) as heard:
        (open_db, noise_db), (muted_db, _) = heard(-10), heard(-89.75)
    assert open_db > noise_db + 20 and muted_db == pytest.approx(open_db, abs=1)


def test_a_receiver_is_noisier_at_a_lower_gain(tmp_path):
    with listening(tmp_path, lo_leakage_dbfs=-10.0) as heard:
        usual, lowered = heard(-10), heard(-10, 10)
    assert usual - lowered == pytest.approx([10, 0], abs=1.5)


def test_eves_pluto_has_two_of_her_antennas():
    scenario = load_scenario(ROOT / "examples" / "modest-energy.toml")
    assert scenario.eve_antennas == 4
    assert Emulator(scenario, eve=True).radios["eve"].chip.channels == 2


def test_the_fpgas_tone_and_the_crystals_trim(tmp_path):
    with scripted(tmp_path) as (alice, bob):
        alice.ctx.find_device("ad9361-phy").attrs["xo_correction"].value = "40000400"  # 10 ppm
        alice.dds_single_tone(-50_000, 0.5)
        assert peak(bob.rx())[0] == -50_000


def test_each_round_has_new_channels(tmp_path):
    with scripted(tmp_path) as (alice, bob):
        alice.dds_single_tone(100_000, 0.5)
        first, same = peak(bob.rx())[1], peak(fresh(bob))[1]
        bob.rx_destroy_buffer()
        assert same == pytest.approx(first, rel=0.03)
        later = [peak(bob.rx())[1]]
        bob.rx_destroy_buffer()
        later.append(peak(bob.rx())[1])  # one fade can be like another by chance
        assert later != pytest.approx([first] * 2, rel=0.1)


def test_a_script_that_neglects_a_stream_loses_samples_and_does_not_hang(tmp_path, monkeypatch):
    monkeypatch.setattr(streams, "PATIENCE_S", 0.05)
    with scripted(tmp_path) as (alice, bob):
        rx_core, tx_core = bob._rxadc, alice._txdac
        alice.tx(np.tile(TONE, 40))
        tx_core.reg_write(0x80000088, 1)
        assert peak([bob.rx() for _ in range(2)][-1])[0] == 124_500
        assert tx_core.reg_read(0x80000088) == 0
        fresh(bob)
        assert (tx_core.reg_read(0x80000088), rx_core.reg_read(0x80000088)) == (1, 0)
        for _ in range(8):
            alice.tx(np.tile(TONE, 40))
        bob.rx()
        assert rx_core.reg_read(0x80000088) == 4
        bob.rx()
        assert rx_core.reg_read(0x80000088) == 0  # the kernel has cleared it


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("rx_lo", 324_000_000),
        ("tx_lo", 3_801_000_000),
        ("tx_hardwaregain_chan0", 0.25),
        ("tx_hardwaregain_chan0", -90),
        ("rx_hardwaregain_chan0", 72),
        ("gain_control_mode_chan0", "automatic"),
        ("sample_rate", 62_000_000),
    ],
)
def test_it_refuses_what_a_pluto_refuses(tmp_path, name, value):
    with scripted(tmp_path) as (sdr, _), pytest.raises(OSError) as refused:
        setattr(sdr, name, value)
    assert refused.value.errno == errno.EINVAL


def test_radios_at_different_rates_are_told_so(tmp_path):
    logged = []
    with scripted(tmp_path, log=logged.append) as (alice, bob):
        bob.sample_rate = 2_000_000
        alice.rx()
        with suppress(OSError):
            bob.rx()
    assert "bob cannot stream at 2000000 Hz while alice does at 1000000 Hz" in logged[0]


def test_malformed_requests_get_an_error_number_and_leave_it_serving():
    requests = {
        b"ZPRINT": errno.EINVAL,
        b"\xff\xfe": errno.EINVAL,
        b"READ": errno.EINVAL,
        b"READ iio:device9 name": errno.ENODEV,
        b"READ iio:device0 INPUT voltage0 colour": errno.ENOENT,
        b"WRITE iio:device0 OUTPUT voltage0 hardwaregain 3\r\nnan": errno.EINVAL,
        b"WRITE iio:device0 INPUT voltage0 sampling_frequency 7\r\n1000000": errno.EINVAL,  # no FIR
        b"WRITE iio:device0 tx_path_rates 1\r\n1": errno.EACCES,
        b"WRITE iio:device0 1\r\n1": errno.ENOENT,
        b"OPEN iio:device2 1024 000000ff": errno.EINVAL,
        b"OPEN iio:device2 5000000 00000003": errno.ENOMEM,
        b"READBUF iio:device2 4096": errno.EBADF,
        b"CLOSE iio:device2": errno.ENXIO,
    }
    with Emulator(load_scenario(TWO_USERS)) as emulator:
        _, host, port = emulator.addresses["alice"].split(":")
        assert host == "127.0.0.1"
        with socket.create_connection((host, port), 30) as client, client.makefile("rb") as replies:
            for request, number in requests.items():
                client.sendall(request + b"\r\n")
                assert int(replies.readline()) == -number, request
            client.sendall(b"VERSION\r\n")
            assert replies.readline().startswith(b"0.24.")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([ROOT / "examples" / "three-users.toml"], "a Pluto has at most 2"),
        ([TWO_USERS, "--port", 65535], "out of range"),
        ([TWO_USERS, "--seed", -1], "out of range"),
        ([TWO_USERS, "--fault", "overflow"], "write USER:KIND"),
        ([TWO_USERS, "--fault", "bop:gone"], "no user 'bop'"),
        ([TWO_USERS, "--fault", "bob:overflw"], "Did you mean 'overflow'"),
        ([TWO_USERS, "--fault", "bob:gone@0"], "from 1"),
        ([TWO_USERS, "--fault", "bob:unreachable@2"], "holds from the start"),
    ],
)
def test_bad_arguments(anece, arguments, message):
    done = anece("emulate", *arguments)
    assert done.code == 2 and message in done.err


def test_a_port_in_use(anece):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = anece("emulate", TWO_USERS, "--port", taken.getsockname()[1])
    assert done.code == 2 and "Choose another --port" in done.err


FLOWGRAPH = """
import os, sys, time
import numpy as np
from gnuradio import analog, blocks, gr, iio

top, heard = gr.top_block(), blocks.vector_sink_c()
sink = iio.fmcomms2_sink_fc32(sys.argv[1], [True, True], 32768, False)
source = iio.fmcomms2_source_fc32(sys.argv[2], [True, True], 32768)
for block in (sink, source):
    block.set_len_tag_key("")
    block.set_frequency(2_450_000_000)
    block.set_samplerate(1_000_000)
    block.set_filter_params("Auto", "", 0, 0)
sink.set_bandwidth(1_000_000)
sink.set_attenuation(0, 10)
top.connect(analog.sig_source_c(1e6, analog.GR_COS_WAVE, 1e5, 0.5), sink)
top.connect(source, blocks.head(8, 110_000), heard)
top.start()
while heard.nitems_read(0) < 110_000:
    time.sleep(0.05)
np.save(sys.argv[3], heard.data())
os._exit(0)  # gr-iio 3.10.5 can hang at exit after so short a run
"""


def test_gr_iio_streams_through_it(tmp_path):
    pytest.importorskip("gnuradio.iio")
    config, saved = tmp_path / "bench.toml", tmp_path / "heard.npy"
    config.write_text("[simulator]\nclock_error_ppm = [10.0, 0.0]\n")
    with emulator_process(TWO_USERS, "--hw", config, "--seed", 1) as addresses:
        command = [sys.executable, "-c", FLOWGRAPH, *addresses.values(), saved]
        done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr) == (0, "")
    assert "warn" not in done.stdout
    assert peak(np.load(saved)[-SIZE:])[0] == 124_500


def test_a_reader_kept_waiting_by_an_idle_radio_loses_no_samples(tmp_path, monkeypatch):
    monkeypatch.setattr(streams, "PATIENCE_S", 1.0)
    silence = np.zeros(SIZE, complex)
    with scripted(tmp_path) as (alice, bob), ThreadPoolExecutor(1) as writer:
        bob._rx_init_channels()
        alice.tx(silence)  # and no more
        sending = writer.submit(lambda: [bob.tx(silence) for _ in range(12)])
        time.sleep(0.3)  # so that the writer runs out of patience before the reader does
        for _ in range(10):
            bob.rx()
        sending.result()
        assert not bob._rxadc.reg_read(limits.STATUS_REGISTER) & limits.OVERFLOW_BIT
