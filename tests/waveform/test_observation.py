"""The noise that a receiver measures beside the tones, against its real error on them."""

import numpy as np
import pytest
from scipy.signal import lfilter

from anece_sdr import Network, Scenario
from anece_sdr._planner.scenario_pilots import prepare_pilots
from anece_sdr._receiver.observation import observe
from anece_sdr._waveform import Placement


@pytest.mark.parametrize("phase_noise_dbc", [-200, -41, -32])
def test_the_phase_noise_of_a_cancelled_burst_is_counted(phase_noise_dbc):
    pilots, at = prepare_pilots(Scenario(Network([1, 1], 1000))), Placement(0, 0)
    own = pilots.render(0, at, 0, 4096) * np.sqrt(1000)
    rng, memory = np.random.default_rng(0), np.exp(-2 * np.pi * 0.01)  # 10 kHz wide at 1 MS/s
    errors, noises = [], []
    for _ in range(600):
        phase = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal(4396))[300:]
        left = own * (np.exp(1j * phase * 10 ** (phase_noise_dbc / 20)) - 1)
        left = left + rng.standard_normal((1, 4096, 2)) @ [1, 1j] / np.sqrt(2)
        seen = observe(left, pilots, 0, at, is_cancelled=True)
        errors.append(abs(seen.correlation[0, 0]) ** 2 / seen.gram[0, 0].real)
        noises.append(seen.noise)
    assert np.mean(noises) == pytest.approx(np.mean(errors), rel=0.18)
