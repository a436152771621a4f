"""The simulator's short cuts change nothing that is heard."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from anece_sdr._config import load_hardware, load_scenario
from anece_sdr._radios import SimulatedRadios
from anece_sdr._simulator import Air, World
from anece_sdr._simulator.on_demand import OnDemand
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


def test_no_sample_depends_on_what_else_was_read(world):
    air = Air(world)
    air.transmit(0, 20_000, np.full((1, 70_000), 0.5j, np.complex64))
    whole, pieces = (OnDemand(air, EVE, 5, 200_000) for _ in range(2))
    whole = pickle.loads(pickle.dumps(whole))
    for where in np.s_[150_001:150_002], np.s_[60_000:70_000:2], np.s_[-10:], np.s_[7:7], np.s_[:]:
        np.testing.assert_array_equal(pieces[:, where], whole[:, where])


@pytest.mark.parametrize("count", [1, 3000, 200_000])
@pytest.mark.parametrize("drift", [0.0, -1.0, 900.0])
def test_a_drifting_oscillator_has_its_quadratic_phase(pytestconfig, count, drift):
    scenario = load_scenario(pytestconfig.rootpath / "examples/modest-energy.toml")
    hardware = load_hardware(pytestconfig.rootpath / "hw_configs/ideal.toml")
    faults = {"clock_error_ppm": (20.0, 0.0), "clock_drift_ppb_per_s": (drift, 0.0)}
    hardware = replace(
        hardware,
        bench=replace(hardware.bench, full_scale_snr_db=100.0),
        simulator=replace(hardware.simulator, **faults),
    )
    air, seconds = Air(World(scenario, hardware, seed=3)), (1000 + np.arange(count)) / 1e6
    air.transmit(0, 0, np.full((1, count + 2000), 0.5, np.complex64))
    cycles = scenario.waveform.carrier_hz * seconds * (20e-6 + 1e-9 * drift * seconds / 2)
    steady = air.receive(1, 1000, count)[0] * np.exp(-2j * np.pi * cycles)
    np.testing.assert_allclose(steady / steady[0], 1, atol=1e-3)
