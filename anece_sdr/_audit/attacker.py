"""A working Eve: she measures each user's offsets from her own capture, and exploits them.

She knows the pilots, the statistics and the protocol, including where each radio puts its burst
in its own stream. She does not exploit images, leakage or distortion.
"""

from dataclasses import replace

import numpy as np

from .._receiver import Observation, observe
from .._receiver.beacons import BeaconFix, hear_beacons
from .._receiver.round_receiver import blend_weight
from .._rounds import Plan, Round
from .._types import ComplexArray, FloatArray
from .._waveform import Frame, PilotSet, Placement

_SIGNIFICANT = 3  # standard deviations


def eavesdrop(
    made: Round, pilots: PilotSet, plan: Plan
) -> tuple[list[Placement], Observation] | None:
    """Where Eve finds each user's burst and what she sees there; None if she cannot find it."""
    assert made.burst is not None
    arrivals = made.placements if plan.lock is None else _find_arrivals(made, pilots, plan)
    if arrivals is None:
        return None
    local = [replace(each, start=each.start - made.burst.start) for each in arrivals]
    return arrivals, observe(made.burst.received[-1], pilots, None, local, plan.preamble_samples)


def eve_estimates(pilots: PilotSet, observations: list[Observation]) -> ComplexArray:
    """(bursts, Eve's antennas, all antennas): her MMSE of the physical channels (Appendix A)."""
    network = pilots.network
    shaping = np.repeat(np.sqrt(network.eve_gain), network.antennas)[:, None] * network.root.T
    correlations = np.array([each.correlation for each in observations]) @ shaping.conj().T
    grams = shaping @ np.array([each.gram for each in observations]) @ shaping.conj().T
    noise = np.array([each.noise for each in observations])[:, np.newaxis]
    energies, directions = np.linalg.eigh(grams)
    energies = np.maximum(energies, 1e-14 * energies[:, -1:])
    seen = correlations @ directions

    # Along a direction of energy e she sees a power of e·(gain·e + noise), which gives the gain.
    excess = np.mean(np.abs(seen) ** 2, axis=1) - energies * noise
    gain = max(excess.sum() / np.sum(energies**2), 1e-6 * noise.mean() / energies.max())
    weights = 1 / (energies + noise / gain)
    return (seen * weights[:, np.newaxis]) @ directions.conj().swapaxes(1, 2) @ shaping


def _find_arrivals(made: Round, pilots: PilotSet, plan: Plan) -> list[Placement] | None:
    assert plan.lock is not None
    lock, users, eve = plan.lock, pilots.network.users, pilots.network.users
    if made.lock is None or made.check is None:
        return None
    exchanges = (made.lock, made.check)
    heard = [hear_beacons(each, eve, users, lock, pilots.sample_rate_hz) for each in exchanges]
    scaling = (pilots.carrier_hz / lock.carrier_hz) ** 2

    def predicted(fix: BeaconFix, beacon_start: int, user: int) -> Placement:
        tick = 1 / fix.arrival.rate
        frame = Frame(fix.arrival.start - beacon_start * tick, tick)
        return frame.to_common(made.placements[user], pilots.carrier)

    found, variances = {}, []
    for user, (early, late) in enumerate(zip(*heard, strict=True)):
        if early and late:
            before, after = (each.start + lock.beacon_start(user) for each in exchanges)
            weight = blend_weight(before, after, made)
            found[user] = predicted(early, before, user).blend(predicted(late, after, user), weight)
            variances.append((late.start_variance, scaling * late.frequency_variance))
    if not found:
        return None
    # Offsets that are only her own measuring noise would mislead her, so she drops them.
    start_variance, frequency_variance = np.array(variances).T
    starts = _without_noise([each.start for each in found.values()], start_variance)
    tunings = _without_noise([each.frequency for each in found.values()], frequency_variance)
    for (user, each), start, frequency in zip(found.items(), starts, tunings, strict=True):
        found[user] = Placement(start, frequency, each.rate)
    return [found.get(user, next(iter(found.values()))) for user in range(users)]


def _without_noise(values: list[float], variances: FloatArray) -> FloatArray:
    mean = np.average(values, weights=1 / variances)
    significant = np.abs(np.subtract(values, mean)) > _SIGNIFICANT * np.sqrt(variances)
    return np.array(values) if significant.any() else np.full(len(values), mean)
