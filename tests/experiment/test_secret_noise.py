"""The bound on what secret noise leaks, against dense Gaussian divergences and Monte Carlo."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from anece_sdr import Network
from anece_sdr._audit import MOST_LEARNED, Emission, Leak, SecretNoise
from anece_sdr._audit.known_signals import emitted_gram, whitening
from anece_sdr._config import Scenario
from anece_sdr._experiment import prepare_pilots
from anece_sdr._waveform import FaultLevels, Placement, ProbeShape, Transmitter

SAMPLES, BANDWIDTH = 20_000, 0.5
PROBE = ProbeShape(0, SAMPLES, 1e-6, 0.0, BANDWIDTH, 0.0)
NETWORKS = {
    "2 x 1": Network([1, 1], [1e3] * 2),
    "unequal": Network([1, 2], [1e3, 3e2], correlation=[0, 0.4 + 0.5j], eve_gain=[1, 3]),
}
PILOTS = {name: prepare_pilots(Scenario(network)) for name, network in NETWORKS.items()}


def emission(pilots, density, **changes):
    """At a full-scale SNR of 1."""
    users = pilots.network.users
    parts = {"probes": [PROBE] * users, "probe_power": density * BANDWIDTH} | changes
    return Emission([Placement()] * users, 1 / pilots.scale, **parts)


def divergence(antennas, real, ideal):
    """Between real Gaussian vectors [Re y; Im y], as a mean over Eve's channels."""
    draws = np.random.default_rng(0).standard_normal((400, antennas, len(real) // 2, 2)) / np.sqrt(
        2
    )
    re, im = draws[..., 0], draws[..., 1]
    channel = np.block([[re, -im], [im, re]])
    p, q = (
        channel @ each @ channel.swapaxes(1, 2) + np.eye(2 * antennas) for each in (real, ideal)
    )
    ratio = np.linalg.solve(q, p)
    return (
        np.mean(np.trace(ratio, axis1=1, axis2=2) - 2 * antennas - np.linalg.slogdet(ratio)[1]) / 2
    )


def covariance(linear, conjugate=0):
    """Of linear·s + conjugate·s*, in the real form, for s of unit power."""
    plus, minus = linear + conjugate, linear - conjugate
    mixing = np.block([[plus.real, -minus.imag], [plus.imag, minus.real]])
    return mixing @ mixing.T


cases = given(st.sampled_from(list(PILOTS)), st.sampled_from([1, 2, 4, 16]), st.floats(0.01, 3))


def assert_bounds(bound, exact, name, antennas):
    assert exact < 1.1 * bound
    if name == "2 x 1" and antennas == 16:
        assert bound < 1.3 * exact


@cases
def test_tilt(name, antennas, density):
    pilots = PILOTS[name]
    to_eve, size = whitening(pilots), pilots.network.total_antennas
    tilt = 0.02 * (-1.0) ** np.arange(size)
    noise = SecretNoise(pilots, emission(pilots, density, faults=FaultLevels(tilt=tilt)))
    at_rms = to_eve * (1 + tilt * BANDWIDTH / np.sqrt(12)) @ np.linalg.inv(to_eve)
    exact = divergence(antennas, density * covariance(at_rms), density * np.eye(2 * size))
    assert_bounds(
        noise.leaks(antennas)["passband tilt"], SAMPLES * BANDWIDTH * exact, name, antennas
    )


@cases
def test_image(name, antennas, density):
    pilots = PILOTS[name]
    to_eve, size = whitening(pilots), pilots.network.total_antennas
    noise = SecretNoise(pilots, emission(pilots, density, faults=FaultLevels(image=0.003)))
    image = to_eve * 0.003 * np.exp(1j * np.arange(size)) @ np.linalg.inv(to_eve).conj()
    real = density * covariance(np.eye(size), image)
    exact = SAMPLES * BANDWIDTH * divergence(antennas, real, density * np.eye(2 * size))
    assert exact < 1.1 * noise.leaks(antennas)["I/Q image"]
    if name == "2 x 1" and antennas == 16 and density < 0.06:
        assert noise.leaks(antennas)["I/Q image"] < 1.3 * exact


@cases
def test_a_user_that_is_alone(name, antennas, density):
    pilots = PILOTS[name]
    late = emission(pilots, density, probes=[PROBE, replace(PROBE, start=100)])
    owner, exact = np.repeat([0, 1], pilots.network.antennas), 0.0
    for user in (0, 1):
        alone = density * np.diag(np.tile(owner == user, 2))
        exact += (
            100
            * BANDWIDTH
            * divergence(antennas, alone, alone.mean(axis=0).sum() * np.eye(len(alone)))
        )
    bound = SecretNoise(pilots, late).leaks(antennas)["probe's start and stop"]
    assert_bounds(bound, exact, name, antennas)


@pytest.mark.parametrize("snr", [0.5, 4.0])
@pytest.mark.parametrize("signs", [(1, 1), (1, -1), (1, 0)])
def test_distortion_against_a_measured_cumulant(snr, signs):
    """Half the variance of the log-likelihood's part that turns with the hidden phase."""
    pilots, antennas, rng = PILOTS["2 x 1"], 10_000, np.random.default_rng(1)
    power, cubic = snr / antennas, -0.02 * np.array(signs, complex)
    transmitter = Transmitter(0 * cubic, 0 * cubic, cubic, power)
    white = [replace(PROBE, bandwidth=1.0, samples=1e6)] * 2
    sent = emission(
        pilots, 0, probes=white, probe_power=power, transmitter=transmitter,
        faults=FaultLevels(cubic=np.abs(cubic) / power),
    )  # fmt: skip
    bound = SecretNoise(pilots, sent).leaks(antennas)["amplifier distortion"] / 1e6

    secret, noise = rng.standard_normal((2, 2, 400_000, 2)) @ [1, 1j] / np.sqrt(2)
    turns = [np.array([[1, 1], [z, -z]]) / np.sqrt(2) for z in 1j ** np.arange(4)]

    def kurtosis(x):
        return np.mean(np.abs(x) ** 4, axis=1) / np.mean(np.abs(x) ** 2, axis=1) ** 2 - 2

    distorted = secret * (1 + cubic[:, None] * (np.abs(secret) ** 2 - 2))
    excess = (kurtosis(distorted) - kurtosis(secret)) * (snr / (1 + snr)) ** 2
    laguerre = [np.abs(turn.conj().T @ noise) ** 2 for turn in turns]
    scores = np.array([excess / 4 @ (p**2 - 4 * p + 2) for p in laguerre])
    measured = np.var(scores, axis=0).mean() / 2
    assert 0.9 * measured < bound < 1.3 * (1 + (1 + snr) / 12) * measured


@given(st.integers(0, 10_000), st.sampled_from(list(PILOTS)))
def test_faults_known_by_size_leak_no_less_than_at_any_phases(seed, name):
    pilots, rng = PILOTS[name], np.random.default_rng(seed)
    transmitter = Transmitter.draw(rng, pilots.network.total_antennas, -35, -45, -35)
    levels = FaultLevels(
        np.abs(transmitter.image),
        np.abs(transmitter.leakage) * np.sqrt(transmitter.reference_power),
        np.abs(transmitter.distortion) / transmitter.reference_power,
    )
    sized = Emission([Placement()] * 2, 0.2, faults=levels, dwell_samples=9000)
    exact = replace(sized, transmitter=transmitter, oscillators=np.zeros(2))
    strays = [
        Leak.of_gram(pilots, emitted_gram(pilots, each)).strays.sum() for each in (exact, sized)
    ]
    assert 0 < strays[0] < 1.05 * strays[1]


@given(st.floats(1e-4, 0.03), st.floats(0.01, 1))
def test_the_largest_array_is_the_last_that_is_protected(image, density):
    pilots = PILOTS["2 x 1"]
    leak = Leak.of(pilots, emission(pilots, density, faults=FaultLevels(image=image)))
    most = leak.largest_array()
    assert leak.learned(most + 1) > MOST_LEARNED
    assert most == 0 or leak.learned(most) <= MOST_LEARNED
