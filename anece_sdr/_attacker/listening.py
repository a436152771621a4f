"""A working Eve: what she takes from her capture of one round.

She knows the pilots, the statistics and the protocol, including where each radio puts its burst
in its own stream. She reads neither the truth nor what the users sent.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._bound.burst_leak import MOST_LEARNED
from .._receiver import Observation, observe
from .._receiver.beacons import UNSEEN_SAMPLES, BeaconFix
from .._receiver.round_receiver import blend_weight
from .._receiver.symbols import HeardData, hear_data
from .._schedule import Exchange, Plan, Round, probe_shapes
from .._types import ComplexArray, FloatArray
from .._waveform import PilotSet, Placement, beacon
from .._waveform.placement import tone
from .array_attack import Guess, attack_probe
from .heard_probe import ProbeCovariance, covariance
from .steering import overhear_beacons, sender_frame

_SIGNIFICANT = 3  # standard deviations
_FLAT_RADIANS = 0.7  # by which a delay of one spread turns: the channel then strays by 4 %


@dataclass(frozen=True)
class HeardBeacons:
    """Each user's last beacon. Its energy is 0 where she did not find it.

    Attributes:
        channels: (her antennas, users), by which the beacon was multiplied.
        energies, centres, frequencies: (users,), of the beacon as she placed it in her stream.
    """

    channels: ComplexArray
    energies: FloatArray
    centres: FloatArray
    frequencies: FloatArray


@dataclass(frozen=True)
class Overheard:
    """
    Attributes:
        arrivals: where she took each user's burst to be, in her stream.
        guess: of the hidden part, from the flaws of a loud probe.
        lines: of a unit tone at each user's oscillator, while the probe lasted.
    """

    arrivals: list[Placement]
    observation: Observation
    guess: Guess | None
    probe: ProbeCovariance | None = None
    lines: Observation | None = None
    beacons: HeardBeacons | None = None
    data: HeardData | None = None


def eavesdrop(made: Round, pilots: PilotSet, plan: Plan) -> Overheard | None:
    """None if she cannot find the burst. A round without beacons is on the first user's clock."""
    assert made.burst is not None
    measured = trusted = made.placements[:1] * pilots.network.users
    beacons = None
    if made.lock is not None:
        if (found := find_arrivals(made, pilots, plan)) is None:
            return None
        measured, trusted, beacons = found
    heard, first = made.burst.received[-1], made.burst.start

    def look(arrivals: list[Placement]) -> Observation:
        local = [replace(each, start=each.start - first) for each in arrivals]
        return observe(heard, pilots, None, local, plan.preamble_samples)

    overheard = Overheard(trusted, look(trusted), None, beacons=beacons)
    if plan.data:
        read, noise = partial(made.burst.between, -1), overheard.observation.noise
        overheard = replace(overheard, data=hear_data(read, pilots, plan, trusted, None, noise))
    if not made.probe_starts:
        return overheard
    own = probe_shapes(pilots, plan, made.placements, made.probe_starts)
    probes = [p.seen(*pair) for p, *pair in zip(own, made.placements, measured, strict=True)]
    oscillators = [
        Placement(
            arrival.centre(pilots.burst_samples),
            arrival.frequency - sent.frequency * arrival.rate / sent.rate,
        )
        for sent, arrival in zip(made.placements, measured, strict=True)
    ]
    start = max(math.ceil(min(each.start for each in probes)), first)
    during = heard[:, start - first : math.floor(probes[0].start + probes[0].samples) - first]
    around = probes[0].centre + pilots.basis.subband_offsets
    overheard = replace(
        overheard,
        probe=ProbeCovariance.of(heard, first, probes, around, _flat_width(pilots, plan)),
        lines=_hear_lines(during, start, oscillators),
    )
    energy = plan.probe_energy
    if len(heard) * energy**2 / probes[0].full_dimensions / 2 < MOST_LEARNED:
        return overheard  # the flaws of a probe that she can hardly hear tell her nothing
    if len(around) > 1:
        return overheard  # those attacks take one channel to hold across the probe
    closely = overheard.observation if measured == trusted else look(measured)
    guess = attack_probe(made.burst, pilots, plan, probes, oscillators, closely)
    return replace(overheard, guess=guess)


def _flat_width(pilots: PilotSet, plan: Plan) -> float:
    """Around a sub-band, in cycles per sample, where the channel is still nearly its own."""
    spread = (plan.room.delay_spread_s or 1e-12) * pilots.sample_rate_hz
    return min(pilots.basis.stride / pilots.basis.period, _FLAT_RADIANS / (2 * math.pi * spread))


def _hear_lines(heard: ComplexArray, first: int, oscillators: list[Placement]) -> Observation:
    count = heard.shape[1]
    tones = np.array([tone(each.frequency, first - each.start, count) for each in oscillators])
    correlation = np.array([[np.vdot(line, row) for line in tones] for row in heard], complex)
    power = np.mean([np.vdot(row, row).real for row in heard]) / count
    return Observation(correlation, covariance(tones), float(power))


def _hear_channels(exchange: Exchange, fixes: list[BeaconFix | None], length: int) -> HeardBeacons:
    heard = exchange.received[-1]
    channels, numbers = np.zeros((len(heard), len(fixes)), complex), np.zeros((3, len(fixes)))
    for user, fix in enumerate(fixes):
        if fix is None:
            continue
        arrival, (first, stop) = fix.arrival, fix.arrival.span(length)
        first, stop = max(first, exchange.start), min(stop, exchange.start + exchange.count)
        times = (np.arange(first, stop) - arrival.start) * arrival.rate
        sent = beacon(times, length, arrival.frequency / arrival.rate)
        energy = float(np.vdot(sent, sent).real)
        piece = heard[:, first - exchange.start : stop - exchange.start]
        channels[:, user] = piece @ sent.conj() / energy
        numbers[:, user] = energy, arrival.centre(length), arrival.frequency
    return HeardBeacons(channels, *numbers)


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


def find_arrivals(
    made: Round, pilots: PilotSet, plan: Plan
) -> tuple[list[Placement], list[Placement], HeardBeacons] | None:
    """As measured, and without offsets that may be only her own noise; and the last beacons."""
    assert plan.lock is not None
    lock, users = plan.lock, pilots.network.users
    if made.lock is None or made.check is None:
        return None
    exchanges, heard = (made.lock, made.check), overhear_beacons(made, pilots, lock)
    scaling = (pilots.carrier_hz / lock.carrier_hz) ** 2

    def predicted(fix: BeaconFix, beacon_start: int, user: int) -> Placement:
        return sender_frame(fix, beacon_start).to_common(made.placements[user], pilots.carrier)

    found, variances = {}, []
    for user, (early, late) in enumerate(zip(*heard, strict=True)):
        if early and late:
            before, after = (each.start + lock.beacon_start(user) for each in exchanges)
            weight = blend_weight(before, after, made)
            found[user] = predicted(early, before, user).blend(predicted(late, after, user), weight)
            doubt = late.start_variance + late.echo_variance + UNSEEN_SAMPLES**2
            variances.append((doubt, scaling * late.frequency_variance))
    if not found:
        return None
    measured = [found.get(user, next(iter(found.values()))) for user in range(users)]
    start_variance, frequency_variance = np.array(variances).T
    starts = _without_noise([each.start for each in found.values()], start_variance)
    tunings = _without_noise([each.frequency for each in found.values()], frequency_variance)
    for (user, each), start, frequency in zip(found.items(), starts, tunings, strict=True):
        found[user] = Placement(start, frequency, each.rate)
    trusted = [found.get(user, next(iter(found.values()))) for user in range(users)]
    return measured, trusted, _hear_channels(made.check, heard[1], lock.samples)


def _without_noise(values: list[float], variances: FloatArray) -> FloatArray:
    mean = np.average(values, weights=1 / variances)
    significant = np.abs(np.subtract(values, mean)) > _SIGNIFICANT * np.sqrt(variances)
    return np.array(values) if significant.any() else np.full(len(values), mean)
