"""The known traps of Plutos and pyadi-iio. The emulator has each; the driver must avoid it."""

from contextlib import contextmanager

import numpy as np
import pytest
from pluto_helpers import emulated_bench, import_adi, write_config

from anece_sdr._config import Impairments
from anece_sdr._emulator.room import Room

CARRIER_HZ = 2.45e9
# Equal clocks and starts, so that a received sample can be set beside the one that was sent.
PLAIN = Impairments(converter_bits=12, fading="static")


def tone(frequency, amplitude=0.5, count=20_000):
    return (amplitude * np.exp(2j * np.pi * frequency * np.arange(count))).astype(np.complex64)


def strength(samples, frequency):
    return samples @ tone(frequency, 1, samples.shape[-1]).conj() / samples.shape[-1]


def send(radios, block):
    """Alice sends; returns what Bob heard."""
    radios.restart()
    radios.tune(CARRIER_HZ)
    _, bob = radios.exchange(radios.next_start(), [block, 0 * block])
    assert bob.problem == ""
    return bob.samples


@contextmanager
def words_sent(user):
    """The 16-bit words that reach a radio, as they come off the wire."""
    words, write = [], Room.write

    def spy(room, radio, stream, data):
        if radio.name == user:
            words.extend(np.frombuffer(data, "<i2").tolist())
        write(room, radio, stream, data)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Room, "write", spy)
        yield words


def link_gain(bench):
    """(Bob's antennas, Alice's antennas), from full scale to full scale."""
    air = bench.emulator.air
    return (
        air.propagation(CARRIER_HZ).link(1, 0, 0).sum(axis=0) * air._reference_gain[1] * np.sqrt(10)
    )


def test_tx_full_scale_arrives_as_full_scale(tmp_path):
    with emulated_bench(tmp_path, simulator=PLAIN) as bench, bench.radios() as radios:
        with words_sent("alice") as words:
            send(radios, np.array([[1 - 1j, -1 + 1j, 1.5 - 9j, 0.5 + 1j / 2048]], np.complex64))
        top = 32767 - 15  # the largest that the upper 12 bits hold
        assert np.trim_zeros(words) == [top, -32768, -32768, top, top, -32768, 16384, 16]
        heard = send(radios, tone(0.05, 1.0)[np.newaxis])
        assert strength(heard, 0.05) == pytest.approx(link_gain(bench)[0], rel=0.02)


def test_a_block_lands_on_its_sample_index_across_buffers(tmp_path):
    chips = np.random.default_rng(0).choice([-0.7, 0.7], (1, 50_001)).astype(np.complex64)
    with emulated_bench(tmp_path, simulator=PLAIN) as bench, bench.radios() as radios:
        radios.restart()
        radios.tune(CARRIER_HZ)
        heard = radios.exchange(radios.next_start() + 12_345, [chips, 0 * chips])[1].samples
        gain = link_gain(bench)[0, 0]
    for part in np.array_split(np.arange(chips.size), 10):
        match = np.vdot(chips[0, part], heard[0, part]) / (0.49 * len(part))
        assert match == pytest.approx(gain, rel=0.1)


@pytest.mark.parametrize("channels", [[0, 1], [1, 0]])
def test_two_channels_stay_unmixed(tmp_path, channels):
    with (
        emulated_bench(tmp_path, (2, 2), PLAIN, radio={"channels": channels}, room=None) as bench,
        bench.radios() as radios,
    ):
        heard = send(radios, np.array([tone(0.05), tone(-0.2)]))
        expected = 0.5 * link_gain(bench)[np.ix_(channels, channels)]
    found = np.column_stack([strength(heard, 0.05), strength(heard, -0.2)])
    assert np.abs(found - expected).max() < 0.02 * np.abs(expected).max()


def test_the_second_channel_alone_leaves_the_first_muted(tmp_path):
    with emulated_bench(tmp_path, (2, 2), PLAIN, radio={"channels": [1]}) as bench:
        bench.scenario_path.write_text(bench.scenario_path.read_text().replace("= 2", "= 1"))
        with bench.radios() as radios:
            heard = send(radios, tone(0.05)[np.newaxis])
            assert bench.emulator.radios["alice"].chip.tx_gain_db == [-89.75, -10]
        assert strength(heard[0], 0.05) == pytest.approx(0.5 * link_gain(bench)[1, 1], rel=0.05)


def test_a_changed_buffer_size_takes_effect(tmp_path):
    with emulated_bench(tmp_path, simulator=PLAIN) as bench:
        sdr = import_adi().Pluto(bench.emulator.addresses["bob"])
        sdr.rx()
        sdr.rx_buffer_size = 2048
        assert len(sdr.rx()) == 1024  # the trap
        sdr.rx_destroy_buffer()
        assert len(sdr.rx()) == 2048
        sdr.rx_destroy_buffer()

        bob = bench.emulator.radios["bob"]
        for skew_s, size in ((0.011, 16_384), (0.45, 32_768)):
            write_config(tmp_path, bench.emulator.addresses, start_skew_s=skew_s)
            with bench.radios() as radios:
                heard = send(radios, tone(0.05)[np.newaxis])
                assert (bob.rx.size, bob.tx.size) == (size, size)
            assert strength(heard, 0.05) == pytest.approx(0.5 * link_gain(bench)[0], rel=0.05)


def test_gain_survives_a_change_of_rate(tmp_path):
    faults, gains = ["alice:gain-reset", "bob:gain-reset"], {"tx_gain_db": -16, "rx_gain_db": 32}
    with emulated_bench(tmp_path, simulator=PLAIN, faults=faults, radio=gains) as bench:
        sdr = import_adi().Pluto(bench.emulator.addresses["alice"])
        sdr.tx_hardwaregain_chan0 = -40
        sdr.sample_rate = 4_000_000
        assert sdr.tx_hardwaregain_chan0 == -10  # the trap
        with bench.radios() as radios:
            assert all(bench.is_muted)
            assert sdr.sample_rate == 1_000_000
            heard = send(radios, tone(0.05)[np.newaxis])
            assert sdr.tx_hardwaregain_chan0 == -16
            assert bench.emulator.radios["bob"].chip.rx_gain_db == [32]
        # `link_gain` is for a TX gain of −10 dB and an RX gain of 20 dB.
        expected = 0.5 * 10 ** ((-6 + 12) / 20) * link_gain(bench)[0]
        assert strength(heard, 0.05) == pytest.approx(expected, rel=0.05)


def test_no_stale_sample_reaches_an_exchange(tmp_path):
    leaky = Impairments(lo_leakage_dbc=10.0, converter_bits=12, start_skew_s=(0.0, 0.01))
    silence = [np.zeros((1, 16_000), np.complex64)] * 2
    with emulated_bench(tmp_path, simulator=leaky) as bench, bench.radios() as radios:
        radios.restart()
        levels = []
        for carrier_hz in (2.43e9, CARRIER_HZ):
            radios.tune(carrier_hz)
            heard = [each.samples for each in radios.exchange(radios.next_start(), silence)]
            levels.append(np.reshape(heard, (2, 8, -1)).mean(axis=2))
    # Each carrier has a channel of its own, through which the other's oscillator is heard as DC.
    change = np.abs(levels[1].mean(axis=1) - levels[0].mean(axis=1))
    assert np.all(np.abs(levels[1] - levels[1][:, -1:]).max(axis=1) < 0.2 * change)


def test_what_an_earlier_program_left_is_undone(tmp_path):
    with emulated_bench(tmp_path, simulator=PLAIN) as bench:
        sdr = import_adi().Pluto(bench.emulator.addresses["alice"])
        sdr.dds_single_tone(100_000, 0.9)
        sdr.rx_dec8_filter_en = sdr.tx_int8_filter_en = True
        with bench.radios() as radios:
            send(radios, tone(0.05)[np.newaxis])
            assert sdr.gain_control_mode_chan0 == "manual"
        assert set(sdr.dds_enabled) == {"0"}
        assert not sdr.rx_dec8_filter_en and not sdr.tx_int8_filter_en
