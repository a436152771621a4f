"""The lock and the canceller among echoes, each beside the truth."""

import tomllib

import numpy as np
from canceller_helpers import leverage

from anece_sdr import Network, Scenario
from anece_sdr._bundled import bundled
from anece_sdr._canceller.fit import fit_training
from anece_sdr._canceller.training import Training
from anece_sdr._config.hardware import as_hardware
from anece_sdr._planner.planning import plan_lock
from anece_sdr._planner.scenario_pilots import prepare_pilots
from anece_sdr._protocol.conductor import Conductor
from anece_sdr._radios import SimulatedRadios
from anece_sdr._receiver import LockFailure
from anece_sdr._schedule import Plan
from anece_sdr._simulator import World
from anece_sdr._waveform import ProbeShape

RATE_HZ = 20e6


def echoing_bench(spread_ns, **tables):
    """free-running.toml in another room. A setting of None is left out."""
    bench = tomllib.loads((bundled("hw_configs") / "free-running.toml").read_text())
    bench["room"]["delay_spread_s"] = spread_ns * 1e-9
    for name, values in tables.items():
        bench[name] = {k: v for k, v in (bench[name] | values).items() if v is not None}
    return bench


def lock_errors(bench, rounds, antennas=(1, 1), seed=1):
    """(2, 2, locks, users): squared errors and stated variances, of the starts and of the rates."""
    scenario = Scenario(Network(antennas, 1000), sample_rate_hz=RATE_HZ)
    radios = SimulatedRadios(World(scenario, as_hardware(bench), seed))
    hardware, errors, stated = radios.hardware, [], []
    plan = Plan(hardware.bench, plan_lock(scenario, hardware), room=hardware.assumed_room)
    conductor = Conductor(radios, prepare_pilots(scenario), plan)
    for _ in range(rounds):
        try:
            (lock,) = conductor.survey()
        except LockFailure:
            continue
        true = [radios.truth().tx_frame(user, lock.index) for user in range(len(antennas))]
        missed = []
        for found, own in zip(lock.tx, true, strict=True):
            time = (own.offset + lock.index * own.tick - true[0].offset) / true[0].tick
            start = found.offset + lock.index * found.tick - time
            missed.append([start, found.tick - own.tick / true[0].tick])
        # An error common to all users separates nobody.
        errors.append((missed - np.mean(missed, axis=0)).T ** 2 / (1 - 1 / len(antennas)))
        stated.append([lock.start_variance, lock.tick_variance])
    return np.array([errors, stated]).swapaxes(1, 2)


def canceller_errors(spread, echo_snr, bandwidth, tones, trials, stated_spread=0.0, count=4096):
    """(2, trials, tones): the true and the stated squared error of the response at each tone.

    Both are in units of what one coefficient costs. The 32 echoes have an exponential profile, are
    20 dB below the direct path, and bring `echo_snr` times the noise over the whole probe.
    """
    rng, frequencies, results = np.random.default_rng(1), np.fft.fftfreq(count), []
    waves = np.exp(2j * np.pi * np.outer(tones, np.arange(1024))) * np.hanning(1024)
    for _ in range(trials):
        tx = ProbeShape.of(0, count, 0.0, bandwidth, 0.05 * bandwidth).draw(rng, 1)
        tx, energy = tx + 0j, np.vdot(tx, tx).real
        delays = rng.uniform(-20, 20) + np.append(0, rng.exponential(spread, 32))
        gains = np.append(10, rng.standard_normal((32, 2)) @ [1, 1j] / 8)
        gains *= np.sqrt(echo_snr / energy)

        def heard(sent, frequencies, delays=delays, gains=gains):
            response = np.exp(-2j * np.pi * np.outer(frequencies, delays)) @ gains
            return np.fft.ifft(np.fft.fft(sent) * response)

        rx = heard(tx, frequencies) + rng.standard_normal((count, 2)) @ [1, 1j] / np.sqrt(2)
        canceller = fit_training(Training(tx, rx, 0.0, stated_spread), "widely-linear")
        sent = waves.sum(axis=0)
        left = heard(sent, np.fft.fftfreq(1024)) - canceller.predict(sent)
        errors = np.abs(waves.conj() @ left) ** 2, leverage(canceller, sent, waves)
        results.append(np.array(errors) * energy / np.vdot(waves[0], waves[0]).real ** 2)
    return np.swapaxes(results, 0, 1)
