"""The simulator's short cuts change nothing that is heard."""

import numpy as np
import pytest

from anece_sdr._config import load_hardware, load_scenario
from anece_sdr._radios import SimulatedRadios
from anece_sdr._simulator import Air, World
from anece_sdr._simulator.air import _add_beating
from anece_sdr._simulator.track import stretches

EVE = 2


@pytest.fixture(scope="module")
def world(pytestconfig):
    scenario = load_scenario(pytestconfig.rootpath / "examples/modest-energy.toml")
    hardware = load_hardware(pytestconfig.rootpath / "hw_configs/pluto-datasheet.toml")
    return World(scenario, hardware, seed=3)


def test_samples_that_are_read_late_are_those_of_their_own_exchange(world):
    def two_exchanges(is_prompt):
        radios, receptions = SimulatedRadios(world), []
        radios.restart()
        block = np.full((1, 150_000), 0.5, np.complex64)
        for offset_hz, is_lit in ((0, True), (20e6, False)):
            radios.tune(world.carrier_hz + offset_hz)
            radios.light([True, is_lit])
            receptions += radios.exchange(radios.next_start(), [block, 1j * block])
            assert not is_prompt or all(each.samples.any() for each in receptions)
        radios.restart()
        return [each.samples for each in reversed(receptions)]

    for prompt, late in zip(two_exchanges(True), two_exchanges(False), strict=True):
        np.testing.assert_array_equal(prompt, late)


def test_eve_hears_her_noise_where_nothing_is_sent(world):
    air = Air(world)
    air.tune(EVE, world.carrier_hz + 20e6)
    heard = air.receive(EVE, 0, 100_000) / world.rx_gain[EVE]
    np.testing.assert_allclose(heard @ heard.conj().T / 100_000, np.eye(4), atol=0.015)


def test_only_silence_is_left_out_of_what_is_sent():
    samples = -np.zeros((2, 5000), np.complex64)
    assert stretches(samples) == []
    samples[0, 1023], samples[1, 1024], samples[1, -1] = 1e-30, 1j, -1
    assert stretches(samples) == [[0, 2048], [4096, 5000]]


@pytest.mark.parametrize("count", [1, 100, 3000, 131_072])
@pytest.mark.parametrize("bend", [0, 9e-4, -0.04, 0.5, 30])
def test_a_drifting_oscillator_has_its_quadratic_phase(count, bend):
    def cycles(share):
        return 1e5 + 0.3 + 0.11 * count * share + bend * share**2

    heard = np.zeros((1, count), np.complex64)
    _add_beating(heard, np.ones((1, 1)), heard[:0], [*map(cycles, (0, 0.5, 1))], None)
    exact = np.exp(2j * np.pi * cycles(np.arange(count) / count))
    np.testing.assert_allclose(heard[0], exact, atol=2 * np.pi * 1e-5)
