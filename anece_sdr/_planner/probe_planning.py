"""Choosing a probe that trains the canceller, and that Eve cannot hear.

The canceller needs the probe's energy E. Eve gets E² over its dimensions, so the probe is made as
wide as the radios allow, and then as long as need be. Only then are the users given less energy.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from .._bound import MOST_LEARNED, Cause, as_nats
from .._bound.secret_noise import secret_noise
from .._canceller.selection import FLAT_SAMPLES
from .._config import Room
from .._receiver.across_subbands import room_modes
from .._schedule import DC_CLEARANCE, Plan, Probe
from .._types import FloatArray
from .._waveform import PASSBAND, PilotSet
from .forecast import Forecast

SHORTEST_PROBE = 1 << 12
_LONGEST_PROBE = 1 << 20
_LOUDEST_PROBE = 0.05  # of full-scale power; keeps Gaussian peaks from clipping
# The canceller's error over the noise: 0.3 dB at best, 0.5 dB where that can be hidden, and 3.4 dB.
_BEST_EXCESS, _WANTED_EXCESS, _MOST_EXCESS = 0.07, 0.12, 1.2
_ECHO_SPREADS = 8  # delay spreads, after which a radio's own echoes have sunk into the noise
# For one tone: the taps around the direct path, and the spreads over which more are fitted.
# benchmarks/echoes.py prints the canceller's errors that these follow.
_PATH_TAPS, _FITTED_SPREADS = 3, 5
_TRIAL_POWER = 1e-4
_LENGTHS = 12  # that are tried between the shortest and the longest
# Of a coherence time. In a moving room a radio's own echoes change while the probe lasts.
_STEADY_SHARE, _MOVING_SHARE = 0.5, 0.1


def plan_probe(
    pilots: PilotSet, plan: Plan, forecast: Forecast, allowance: float, most_samples: int
) -> Probe:
    """The probe with which a round leaks `allowance` nats if that can be had.

    Where nothing protects, the users get their best estimate.
    """
    room, bandwidths = plan.room, _bandwidths(pilots, plan)
    if room.motion != "still":
        share = _MOVING_SHARE if room.doppler_hz and room.delay_spread_s else _STEADY_SHARE
        coherent = round(share * room.coherence_time_s * pilots.sample_rate_hz)
        most_samples = min(most_samples, max(coherent, 4 * SHORTEST_PROBE))
    lengths = np.geomspace(SHORTEST_PROBE, min(most_samples, _LONGEST_PROBE), _LENGTHS).round()
    if fixed := forecast.hardware.procedure.probe_samples:
        lengths = np.array([fixed])
    drafts = [Probe(int(samples), 0.0, width) for samples in lengths for width in bandwidths]

    # The oscillators leak for as long as the probe lasts, so the longest need not be the best.
    silent = [_nats_besides(pilots, plan, each, forecast) for each in drafts]
    for limit in (allowance, as_nats(0.98 * MOST_LEARNED)):
        choices = [
            _at_most(pilots, plan, each, _unheard_power(pilots, plan, each, forecast, limit - nats))
            for each, nats in zip(drafts, silent, strict=True)
            if nats < limit
        ]
        wanted = _WANTED_EXCESS * _left_of_noise(pilots, plan)
        excesses = [max(_excess(pilots, plan, each), wanted) for each in choices]
        if choices and min(excesses) <= _MOST_EXCESS:
            return choices[int(np.argmin(excesses))]
    choices = [_at_most(pilots, plan, each, math.inf, excess=0.0) for each in drafts]
    best = _BEST_EXCESS * _left_of_noise(pilots, plan)
    return min(choices, key=lambda each: max(_excess(pilots, plan, each), best))


@lru_cache(maxsize=16)
def _left_by_room(pilots: PilotSet, room: Room) -> float:
    snr = room_modes(pilots.hop(0), room) * (energy := pilots.network.energy.max())
    return float(np.sum(snr / (1 + snr)) / pilots.basis.subbands * (1 + energy) / energy)


def _left_of_noise(pilots: PilotSet, plan: Plan) -> float:
    """What smoothing over the sub-bands leaves of it. It leaves most of the canceller's error."""
    return _left_by_room(pilots, plan.room) if pilots.basis.subbands > 1 else 1.0


def _spread_samples(pilots: PilotSet, plan: Plan) -> float:
    return (plan.room.delay_spread_s or 0.0) * pilots.sample_rate_hz


def _taps(pilots: PilotSet, plan: Plan, bandwidth: float) -> float:
    """How many of a canceller's reach the pilots. Each costs what one sub-band's gain does."""
    spread = _spread_samples(pilots, plan)
    if pilots.basis.subbands > 1:
        return 2 + _ECHO_SPREADS * spread
    return 1.0 if spread < FLAT_SAMPLES else _PATH_TAPS + _FITTED_SPREADS * spread * bandwidth


def _bandwidths(pilots: PilotSet, plan: Plan) -> list[float]:
    """What fits in every radio's passband, once the tones are clear of all oscillators.

    Among long echoes also less: Eve gets taps² / bandwidth, which is least where the taps double.
    """
    basis, ppm = pilots.basis, plan.bench.crystal_ppm
    tones = (basis.count + 2) / basis.period
    shift = 1e-6 * ppm * pilots.carrier + (DC_CLEARANCE + tones / 2) * bool(plan.lock)
    least = max(1.5 * tones, 0.05, basis.least_probe_bandwidth)
    widest = max(2 * (PASSBAND - abs(basis.centre_frequency) - shift), least)
    narrow = max(
        _PATH_TAPS / _FITTED_SPREADS / max(_spread_samples(pilots, plan), FLAT_SAMPLES), least
    )
    return [widest] + [narrow] * (narrow < widest / 2)


def _nats_besides(pilots: PilotSet, plan: Plan, silent: Probe, forecast: Forecast) -> float:
    """What leaks apart from this hop's probe. Those of the other hops count as known signals."""
    others = _at_most(pilots, plan, silent, math.inf) if pilots.hops > 1 else silent
    emission = forecast.emission(pilots, replace(plan, probe=silent))
    return forecast.nats(pilots, replace(plan, probe=others), emission)


def _unheard_power(
    pilots: PilotSet, plan: Plan, probe: Probe, forecast: Forecast, nats: float
) -> float:
    """The power at which the probe adds so many nats, which are quadratic in it."""
    trials = [replace(plan, probe=replace(probe, power=k * _TRIAL_POWER)) for k in (1, 2)]
    once, twice = (
        secret_noise(pilots, forecast.emission(pilots, each))[Cause.PROBE] for each in trials
    )
    squared, linear, wanted = twice / 2 - once, 2 * once - twice / 2, nats / forecast.eve_antennas
    return _TRIAL_POWER * 2 * wanted / (linear + math.sqrt(linear**2 + 4 * squared * wanted))


def _costs(pilots: PilotSet, plan: Plan, probe: Probe) -> tuple[FloatArray, FloatArray]:
    """(users,) twice: the canceller's error over the noise is the first over the probe's power,
    plus the second, which comes from the others' probes."""
    network, shape = pilots.network, probe.shape(pilots)
    eve_gain = np.repeat(network.eve_gain, network.antennas)
    whitened = np.sum(np.abs(network.whiten(pilots.amplitudes)) ** 2, axis=1) * eve_gain
    energies = np.array([whitened[network.rows(user)].mean() for user in range(network.users)])
    own = energies / (plan.full_scale_snr * (shape.samples - 1.25 * shape.ramp))
    own *= _taps(pilots, plan, shape.bandwidth)
    heard = plan.full_scale_snr * np.array(network.antennas) / network.eve_gain
    others = (network.path_gain * (1 - np.eye(network.users))) @ heard / network.noise
    return own, own * others / shape.mean_bandwidth


def canceller_excess(pilots: PilotSet, plan: Plan) -> float:
    """The canceller's planned error, over the noise."""
    return _excess(pilots, plan, plan.probe) if plan.probe else 0.0


def _excess(pilots: PilotSet, plan: Plan, probe: Probe) -> float:
    own, others = _costs(pilots, plan, probe)
    return round(float(np.max(own / probe.power + others)), 6)


def _at_most(
    pilots: PilotSet, plan: Plan, probe: Probe, power: float, excess: float = _WANTED_EXCESS
) -> Probe:
    """With no more than `power`, nor than is needed for `excess`, nor than is of use or fits."""
    network, (own, others) = pilots.network, _costs(pilots, plan, probe)
    eve_gain = np.repeat(network.eve_gain, network.antennas)
    per_whitened = np.sum(np.abs(np.linalg.inv(network.root)) ** 2, axis=0) / eve_gain
    # Once the others' probes are well above the noise, more power gains a user little.
    excess *= _left_of_noise(pilots, plan)
    enough = np.max(own / np.maximum(excess - others, others / 2))
    return replace(probe, power=float(min(power, enough, _LOUDEST_PROBE / per_whitened.max())))
