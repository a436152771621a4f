"""Choosing a probe that trains the canceller, and that Eve's own noise hides from her array.

The canceller needs energy, and Eve needs SNR. So the probe is made fainter and longer until it
leaks little. Only then are the users asked to accept a larger error.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._audit import EXPOSED_SHARE, MOST_LEARNED, Leak, SecretNoise
from .._rounds import Plan, planned_probe
from .._waveform import PASSBAND, PilotSet
from .forecast import Forecast

SHORTEST_PROBE = 1 << 12
_LONGEST_PROBE = 1 << 20
_LOUDEST_PROBE = 0.05  # of full-scale power; keeps Gaussian peaks from clipping
_BANDWIDTHS = (0.65, 0.3, 0.15, 0.07)  # a narrow one is slow, but shows less of a tilt
_EXCESSES = (0.12, 0.26, 0.5, 1.0)  # the canceller's error over the noise: 0.5, 1, 1.8 and 3 dB
_COMFORTABLE_LEAK = 0.02
_NEAR_ENOUGH = 1.2


def plan_probe(
    pilots: PilotSet, plan: Plan, forecast: Forecast, allowance: float, most_samples: int
) -> Plan:
    """The plan with a probe. With it, the round should leak no more than `allowance`."""
    antennas = forecast.eve_antennas
    draft = replace(plan, probe_samples=SHORTEST_PROBE, probe_bandwidth=_BANDWIDTHS[0])
    shortest, longest = (
        Leak.of(pilots, forecast.emission(pilots, replace(draft, probe_samples=samples)))
        for samples in (SHORTEST_PROBE, SHORTEST_PROBE + _LONGEST_PROBE)
    )
    of_burst = shortest.from_known_signals(antennas)
    # The oscillators leak for as long as the probe lasts.
    for_each_sample = (longest.from_known_signals(antennas) - of_burst) / _LONGEST_PROBE
    is_hopeless = not len(shortest.strays) or of_burst > 1

    def leak(each: Plan) -> float:
        noise = SecretNoise(pilots, forecast.emission(pilots, each))
        longer = each.probe_samples - SHORTEST_PROBE
        return of_burst + for_each_sample * longer + sum(noise.leaks(antennas).values())

    fixed = forecast.hardware.procedure.probe_samples
    if plan.bench.coherence_time_s:  # a radio's own echoes change with the room
        coherent = round(plan.bench.coherence_time_s * pilots.sample_rate_hz / 2)
        most_samples = min(most_samples, max(coherent, 4 * SHORTEST_PROBE))
    most_samples = fixed or min(most_samples, _LONGEST_PROBE)
    misses = []
    for excess in _EXCESSES:
        choices = list(_choices(pilots, plan, excess, fixed, most_samples))
        tried = []
        for each in sorted(choices, key=lambda each: (each.probe_samples, each.probe_power)):
            tried.append((leak(each), each))
            if is_hopeless or tried[-1][0] <= min(of_burst + _COMFORTABLE_LEAK, allowance):
                return each
        if not tried:
            continue
        if (least := min(total for total, _ in tried)) <= allowance:
            return _first_near(tried, least, allowance)
        misses.append(tried)
    # Nothing leaves a margin, so take the cheapest of those with the best verdict.
    for limit in (MOST_LEARNED, EXPOSED_SHARE, math.inf):
        for tried in misses:
            if (least := min(total for total, _ in tried)) <= limit:
                return _first_near(tried, least, limit)
    # No probe is long enough for the users, so take the one with the most energy.
    return replace(
        plan,
        probe_samples=most_samples,
        probe_power=_loudest(pilots, plan, _bandwidths(pilots, plan)[0], interference=8),
        probe_bandwidth=_bandwidths(pilots, plan)[0],
    )


def _first_near(tried: list[tuple[float, Plan]], least: float, limit: float) -> Plan:
    return next(each for leak, each in tried if leak <= min(_NEAR_ENOUGH * least, limit))


def _bandwidths(pilots: PilotSet, plan: Plan) -> list[float]:
    """Those that cover the tones, and fit in the passband of every radio."""
    basis = pilots.basis
    ppm = 0 if plan.bench.shared_clock else plan.bench.clock_tolerance_ppm
    room = 2 * (PASSBAND - abs(basis.centre_frequency) - 1e-6 * ppm * pilots.carrier)
    tones = 1.5 * (basis.count + 2) / basis.period
    return sorted({max(min(each, room), tones, 0.05) for each in _BANDWIDTHS}, reverse=True)


def _interference(pilots: PilotSet, plan: Plan) -> np.ndarray:
    """(users,): the others' probes over the noise, at unit whitened power and unit bandwidth."""
    network = pilots.network
    heard = plan.full_scale_snr * np.array(network.antennas) / network.eve_gain
    return (network.path_gain * (1 - np.eye(network.users))) @ heard / network.noise


def _loudest(pilots: PilotSet, plan: Plan, bandwidth: float, interference: float = 1) -> float:
    """Beyond the others' `interference` over the noise, more power gains a user little."""
    network = pilots.network
    eve_gain = np.repeat(network.eve_gain, network.antennas)
    per_whitened = np.sum(np.abs(np.linalg.inv(network.root)) ** 2, axis=0) / eve_gain
    useful = interference * bandwidth / _interference(pilots, plan).min()
    return float(min(_LOUDEST_PROBE / per_whitened.max(), useful))


def _choices(
    pilots: PilotSet, plan: Plan, excess: float, fixed: int | None, most_samples: int
) -> Iterator[Plan]:
    """Probes whose error on the burst is at most `excess` times the noise.

    That error is the noise during the probe, which the others' probes raise, times the burst's
    energy over the probe's.
    """
    network = pilots.network
    eve_gain = np.repeat(network.eve_gain, network.antennas)
    whitened = np.sum(np.abs(network.whiten(pilots.amplitudes)) ** 2, axis=1) * eve_gain
    energies = np.array([whitened[network.rows(user)].mean() for user in range(network.users)])
    interference = _interference(pilots, plan)
    for bandwidth in _bandwidths(pilots, plan):
        shape = planned_probe(pilots, most_samples, bandwidth)
        power = _loudest(pilots, plan, bandwidth, interference=2)
        while True:
            density = 1 + interference * power / shape.mean_bandwidth
            needed = np.max(energies * density) / (plan.full_scale_snr * power * excess)
            samples = math.ceil(needed + 1.25 * shape.ramp)
            if samples > most_samples:
                break
            samples = fixed or max(samples, SHORTEST_PROBE)
            yield replace(plan, probe_samples=samples, probe_power=power, probe_bandwidth=bandwidth)
            power /= math.sqrt(2)
