"""Choosing the burst's length and level, the beacons and the probe for a bench."""

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np

from .._audit import PROTECTED_SHARE, doubt_gram, eve_errors, ideal_gram
from .._canceller.samples import MAX_ANTENNAS
from .._config import Hardware, Scenario, blaming
from .._errors import AneceWarning, InputError
from .._rounds import LockPlan, Plan
from .._types import FloatArray
from .._waveform import (
    BEACON_AMPLITUDE,
    BEACON_BANDWIDTH,
    PASSBAND,
    PilotSet,
    ToneBasis,
)
from .scenario_pilots import tone_basis

_BURST_CHOICES = [1 << power for power in range(8, 17)]
_COMFORTABLE_SHARE = (
    0.98  # of Eve's ideal error: leaves the rest of the allowance to the amplifiers
)
_BEACON_SNR = 10 ** (45 / 10)  # survives a fade of 25 dB
_BEACON_SAMPLES = (1 << 14, 1 << 17)
_PROBE_SAMPLES = (1 << 14, 1 << 20)
_PROBE_EXCESS = 0.06  # canceller error over noise that the probe is sized for: 0.25 dB
_PROBE_TERMS = 2.5  # effective coefficients of a flat canceller for each antenna
_PROBE_BANDWIDTH = 0.65
_LOUDEST_PROBE = 0.05  # of full-scale power; keeps Gaussian peaks from clipping
_CHECK_BURSTS = 16  # length of the probe that only checks a saved calibration
_LONGEST_ROUND_S = 10
_MAX_EXCHANGE_SAMPLES = 1 << 26  # over all antennas


@dataclass(frozen=True)
class Accuracy:
    """How well the lock holds by the time of the burst: variances for each user."""

    start_variance: FloatArray
    frequency_variance: FloatArray


def plan_lock(scenario: Scenario, hardware: Hardware) -> LockPlan:
    bench, network, rate_hz = hardware.bench, scenario.network, scenario.waveform.sample_rate_hz
    carrier_hz = hardware.lock_carrier_hz(scenario.waveform.carrier_hz)
    apart = 0 if bench.shared_clock else 2e-6 * bench.clock_tolerance_ppm
    offset_hz = apart * max(carrier_hz, scenario.waveform.carrier_hz)
    room = PASSBAND - BEACON_BANDWIDTH / 2
    if offset_hz > room * rate_hz:
        raise InputError(
            f"{scenario.source}: sample_rate_hz = {rate_hz:g} is too low for crystals within "
            f"±{bench.clock_tolerance_ppm:g} ppm, whose carriers can be {offset_hz:.0f} Hz apart. "
            f"Use at least {math.ceil(offset_hz / room)}."
        )
    length = hardware.procedure.beacon_samples
    if length is None:
        length = _BEACON_SAMPLES[0]
        if bench.full_scale_snr_db is not None:
            best_links = (network.path_gain * (1 - np.eye(network.users))).max(axis=1)
            snr = 10 ** (bench.full_scale_snr_db / 10) * np.min(best_links / network.noise)
            length = int(np.clip(_BEACON_SNR / snr / BEACON_AMPLITUDE**2, *_BEACON_SAMPLES))
    guard = math.ceil((bench.start_skew_s + apart * _LONGEST_ROUND_S) * rate_hz) + 128
    plan = LockPlan(carrier_hz, length, guard)
    if plan.slot_samples * network.users * network.total_antennas > _MAX_EXCHANGE_SAMPLES:
        raise InputError(
            f"{hardware.source}: the lock would take more than {_MAX_EXCHANGE_SAMPLES} samples "
            "over all antennas. Lower start_skew_s, the sample rate or the number of users."
        )
    return plan


def burst_level(pilots: PilotSet, full_scale_snr_db: float) -> float:
    """What to multiply the exported samples by, for them to arrive with the scenario's energy."""
    return 10 ** (-full_scale_snr_db / 20) / pilots.scale


def choose_burst(
    scenario: Scenario, pilots: PilotSet, hardware: Hardware, accuracy: Accuracy | None
) -> PilotSet:
    """The length nearest the default that fits under full scale and that the lock can protect.

    Skew leaks less from a long burst, and a carrier offset from a short one.
    """
    budget_db = hardware.bench.full_scale_snr_db
    assert budget_db is not None
    candidates = [pilots]
    if scenario.waveform.burst_samples is None and not is_comfortable(pilots, budget_db, accuracy):
        for length in sorted(_BURST_CHOICES, key=lambda n: abs(math.log(n / pilots.burst_samples))):
            try:
                candidates.append(
                    pilots.with_basis(tone_basis(scenario, length, pilots.basis.count))
                )
            except InputError:
                continue
    reachable = [each for each in candidates if burst_level(each, budget_db) <= 1]
    if not reachable:
        short_db = 20 * math.log10(min(burst_level(each, budget_db) for each in candidates))
        raise InputError(
            f"{scenario.source}: energy_db is {short_db:.1f} dB more than {hardware.source} can "
            f"deliver at a full-scale SNR of {budget_db:.1f} dB. Lower it, raise the TX gain or "
            "lengthen burst_samples."
        )
    chosen = max(reachable, key=lambda each: min(kept_share(each, accuracy), _COMFORTABLE_SHARE))
    if (share := kept_share(chosen, accuracy)) < PROTECTED_SHARE:
        excess_db = 10 * math.log10((1 / share - 1) / (1 / PROTECTED_SHARE - 1))
        warnings.warn(
            f"The asked energy is more than this bench can protect: at {chosen.burst_samples} "
            f"samples, the lock's error leaves Eve about {share:.0%} of her ideal error. Lower "
            f"energy_db by {math.ceil(excess_db)} dB, or share a reference between the radios.",
            AneceWarning,
            stacklevel=2,
        )
    return chosen


def kept_share(pilots: PilotSet, accuracy: Accuracy | None) -> float:
    """The share of her ideal error that Eve keeps under the lock's error, for the worst user."""
    if accuracy is None:
        return 1.0
    ideal = ideal_gram(pilots)
    doubt = doubt_gram(pilots, accuracy.start_variance, accuracy.frequency_variance)
    return float(np.min(eve_errors(pilots, ideal + doubt) / eve_errors(pilots, ideal)))


def is_comfortable(pilots: PilotSet, budget_db: float, accuracy: Accuracy | None) -> bool:
    return (
        burst_level(pilots, budget_db) <= 1 and kept_share(pilots, accuracy) >= _COMFORTABLE_SHARE
    )


def make_plan(pilots: PilotSet, hardware: Hardware, lock: LockPlan | None) -> Plan:
    bench, procedure, network = hardware.bench, hardware.procedure, pilots.network
    assert bench.full_scale_snr_db is not None
    if procedure.preamble_samples:
        with blaming(f"{hardware.source}: [procedure]: preamble_samples"):
            ToneBasis.fit(procedure.preamble_samples, max(network.antennas))
    level = burst_level(pilots, bench.full_scale_snr_db)
    calibration = procedure.calibration if procedure.calibration in ("probe", "none") else "saved"
    plan = Plan(bench, lock, procedure.lock, level, calibration, 0, 0.0, procedure.preamble_samples)
    if calibration == "none":
        return plan
    if max(network.antennas) > MAX_ANTENNAS:
        raise InputError(
            f"{hardware.source}: the canceller takes up to {MAX_ANTENNAS} antennas for each user. "
            'Use fewer, or set calibration = "none" on a bench without self-interference.'
        )

    snr = 10 ** (bench.full_scale_snr_db / 10)
    eve_gain = np.repeat(network.eve_gain, network.antennas)
    per_whitened = np.sum(np.abs(np.linalg.inv(network.root)) ** 2, axis=0) / eve_gain
    burst_power = np.max(np.sum(np.abs(pilots.amplitudes) ** 2, axis=1)) / pilots.basis.period / snr
    power = min(2 * burst_power, _LOUDEST_PROBE) / per_whitened.max()

    # The canceller's error on the burst is the noise during the probe, which the others' probes
    # raise, times the burst's energy over the probe's.
    whitened = np.sum(np.abs(network.whiten(pilots.amplitudes)) ** 2, axis=1) * eve_gain / snr
    heard = snr * power * np.array(network.antennas) / network.eve_gain / _PROBE_BANDWIDTH
    density = 1 + (network.path_gain * (1 - np.eye(network.users))) @ heard / network.noise
    needed = max(whitened[network.rows(i)].mean() * density[i] for i in range(network.users))
    length = int(np.clip(_PROBE_TERMS * needed / power / _PROBE_EXCESS, *_PROBE_SAMPLES))
    if calibration == "saved":
        length = max(_PROBE_SAMPLES[0], min(length, _CHECK_BURSTS * pilots.burst_samples))
    length = procedure.probe_samples or length
    if length * network.total_antennas > _MAX_EXCHANGE_SAMPLES:
        raise InputError(
            f"{hardware.source}: the probe would take more than {_MAX_EXCHANGE_SAMPLES} samples "
            "over all antennas. Set a smaller probe_samples under [procedure]."
        )
    return replace(plan, probe_samples=length, probe_power=float(power))
