"""The bound on what secret noise leaks, against dense Gaussian divergences and Monte Carlo."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from anece_sdr import Network
from anece_sdr._attacker.probe_posterior import posterior_mean
from anece_sdr._bound import MOST_LEARNED, Emission, Leak
from anece_sdr._bound.known_signals import whitening
from anece_sdr._config import Scenario
from anece_sdr._planner.scenario_pilots import prepare_pilots
from anece_sdr._waveform import Faults, Placement, ProbeShape

SAMPLES, BANDWIDTH = 20_000, 0.5
PROBE = ProbeShape(0, SAMPLES, 1e-6, 0.0, BANDWIDTH, 0.0)
NETWORKS = {
    "2 x 1": Network([1, 1], [1e3] * 2),
    "unequal": Network([1, 2], [1e3, 3e2], correlation=[0, 0.4 + 0.5j], eve_gain=[1, 3]),
    "3 x 1": Network([1, 1, 1], [1e3, 1e2, 3e2]),
}
PILOTS = {name: prepare_pilots(Scenario(network)) for name, network in NETWORKS.items()}


def emission(pilots, density, probe=PROBE):
    """At a full-scale SNR of 1."""
    users, power = pilots.network.users, density * probe.mean_bandwidth
    return Emission(
        [Placement()] * users, 1 / pilots.scale, probes=[probe] * users, probe_power=power
    )


def normal(rng, *shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


def divergence(pilots, antennas, density, gains_db):
    """Of one dimension from its mean over the hidden part, given the excited part."""
    rng, network = np.random.default_rng(0), pilots.network
    gains = np.repeat(10 ** (np.array(gains_db[: network.users]) / 20), network.antennas)
    basis = np.linalg.svd(gains[:, None] * whitening(pilots) @ pilots.amplitudes)[0]
    excited, hidden = basis[:, :-1], basis[:, -1:]
    known = normal(rng, 3000, antennas, len(basis) - 1) @ excited.conj().T * gains
    channel = known + normal(rng, 3000, antennas, 1) @ hidden.conj().T * gains
    spread = np.sum(np.abs(hidden[:, 0] * gains) ** 2) * np.eye(antennas)
    real, mean = (
        np.eye(antennas) + density * (each @ each.conj().swapaxes(1, 2) + more)
        for each, more in ((channel, 0), (known, spread))
    )
    ratio = np.linalg.solve(mean, real)
    return np.mean(np.einsum("kii->k", ratio).real - antennas - np.linalg.slogdet(ratio)[1])


@given(
    st.sampled_from(list(PILOTS)),
    st.sampled_from([1, 2, 8]),
    st.floats(1e-4, 0.3),
    st.lists(st.floats(-20, 0), min_size=3, max_size=3),
)
def test_no_place_gives_her_more_than_the_bound(name, antennas, density, gains_db):
    pilots = PILOTS[name]
    exact = SAMPLES * BANDWIDTH * divergence(pilots, antennas, density, gains_db) / antennas
    assert exact < 1.1 * Leak.of(pilots, emission(pilots, density)).nats(antennas)  # 3000 draws


def test_the_bound_is_that_divergence_for_a_faint_probe_and_equal_gains():
    pilots = PILOTS["2 x 1"]
    exact = SAMPLES * BANDWIDTH * divergence(pilots, 8, 1e-3, [0, 0]) / 8
    assert Leak.of(pilots, emission(pilots, 1e-3)).nats(8) == pytest.approx(exact, rel=0.07)


def test_ramps_and_skirts_count_by_their_squared_density():
    probe = ProbeShape(0, 5000, 1000, 0.1, 0.5, 0.1)
    in_time = np.sum(probe.envelope(np.arange(5000.0)) ** 4)
    in_frequency = np.mean(probe.mask(np.linspace(-0.5, 0.5, 100_001)) ** 4)
    leak = Leak.of(PILOTS["2 x 1"], emission(PILOTS["2 x 1"], 0.01, probe))
    assert leak.noise == pytest.approx(in_time * in_frequency * 0.01**2 / 2, rel=1e-3)


@pytest.mark.parametrize(("snr", "dimensions"), [(0.003, 40_000), (0.02, 40_000), (0.3, 3000)])
def test_the_sampled_posterior_has_the_mean_of_one_on_a_grid(snr, dimensions):
    """One antenna, whose first entry is known. The second has a Gaussian prior beside 0."""
    rng, rounds = np.random.default_rng(1), 200
    mean = normal(rng, rounds, 1, 2) * [1, 0.6]
    true = mean + normal(rng, rounds, 1, 2) * [0, 0.8]
    heard = (1 + snr * np.sum(np.abs(true) ** 2, axis=2)) * rng.gamma(dimensions, size=(rounds, 1))
    heard /= dimensions

    axis = np.linspace(-4, 4, 161)
    grid = (axis[:, None] + 1j * axis).ravel()
    power = 1 + snr * (np.abs(mean[..., 0]) ** 2 + np.abs(grid) ** 2)
    weights = (
        -dimensions * (np.log(power) + heard / power) - np.abs(grid - mean[..., 1]) ** 2 / 0.64
    )
    weights = np.exp(weights - weights.max(axis=1, keepdims=True))
    expected = weights @ grid / weights.sum(axis=1)

    stacked = [np.diag([1e-10, 0.64]), np.array([[0.0], [1.0]])]
    stacked = [np.tile(each + 0j, (rounds, 1, 1)) for each in stacked]
    figures = np.full(rounds, snr), np.full(rounds, dimensions)
    found = posterior_mean(mean, *stacked, heard[..., None] + 0j, *figures)[:, 0, 1]
    assert np.mean(np.abs(found - expected) ** 2) < 0.015


@given(st.integers(0, 10_000), st.sampled_from(list(PILOTS)))
def test_faults_known_by_size_leak_no_less_than_at_any_phases(seed, name):
    pilots, rng = PILOTS[name], np.random.default_rng(seed)
    drawn = Faults.draw(rng, pilots.network.total_antennas, -35, -60, -35)
    levels = Faults(np.abs(drawn.image), np.abs(drawn.leakage), np.abs(drawn.distortion))
    users = pilots.network.users
    sized = Emission([Placement()] * users, 0.2, faults=levels, dwell_samples=9000)
    exact = replace(sized, faults=drawn, oscillators=np.zeros(users))
    strays = [Leak.of(pilots, each).stray for each in (exact, sized)]
    assert 0 < strays[0] < 1.05 * strays[1]


@given(st.floats(1e-5, 0.01), st.floats(0, 0.12))
def test_the_largest_array_is_the_last_that_is_protected(density, elsewhere):
    leak = Leak.of(PILOTS["2 x 1"], emission(PILOTS["2 x 1"], density))
    most = leak.largest_array(elsewhere)
    assert leak.learned(most + 1, elsewhere) > MOST_LEARNED
    assert most == 0 or leak.learned(most, elsewhere) <= MOST_LEARNED + 1e-12
