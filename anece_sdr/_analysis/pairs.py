"""A run's figures for each pair of users."""

import math
from itertools import combinations

import numpy as np

from .._config import Room
from .._keys import End, forecast_key
from .._keys.subbands import FAINTEST
from .._pilots import pair_mi
from .._receiver import Estimates
from .._receiver.across_subbands import room_covariance, room_modes
from .._recordings.run_files import StoredRun
from .._schedule import Plan
from .._types import ComplexArray, FloatArray
from .._waveform import PilotSet
from . import agreement, comb_agreement
from .figures import PairFigures
from .scoring import decibels, whiten

_FORECAST_DRAWS = 400


def link_estimates(
    pilots: PilotSet, estimates: list[Estimates], i: int, j: int
) -> tuple[ComplexArray, ComplexArray]:
    """Users i's and j's whitened estimates of their link, each (bursts good for both, entries).

    The entries are sub-band by sub-band. Smoothing adds nothing to what the ends share, and hides
    its size, so those are by ML where there is one.
    """
    network = pilots.network
    good = estimates[i].good & estimates[j].good

    def of(user: int, other: int) -> ComplexArray:
        owner = np.repeat(np.arange(network.users), network.antennas)[network.other_rows(user)]
        channel, ml = estimates[user].channel[good], estimates[user].ml_channel[good]
        channel = ml if pilots.subbands > 1 and np.isfinite(ml).all() else channel
        return whiten(network, user, channel)[..., owner == other]

    entries = network.antennas[i] * network.antennas[j] * pilots.subbands
    return of(i, j).reshape(-1, entries), of(j, i).swapaxes(-1, -2).reshape(-1, entries)


def degrees_of_freedom(run: StoredRun, i: int, j: int, doubted: float) -> float | None:
    """The most independent numbers that a link can have held over the run, by the assumed room.

    `doubted` is the share of a channel that the run itself showed to be predictable.
    """
    plan, room, network = run.plan, run.plan.room, run.pilots.network
    if not room.is_known or run.facts.get("channels"):
        return None
    bursts = draws = float(run.bursts)
    if room.is_still(network.names[i]) and room.is_still(network.names[j]):
        draws = 1.0
    elif room.doppler_hz:
        draws = min(draws, 1 + 2 * room.doppler_hz * plan.round_gap_s * (bursts - 1))
    modes = int(np.sum(room_modes(run.pilots, room) > FAINTEST))
    return max(draws * (1 - doubted), 1.0) * network.antennas[i] * network.antennas[j] * modes


def predicted_bits(pilots: PilotSet, plan: Plan) -> tuple[FloatArray, FloatArray]:
    """(users, users) twice: a burst's shared bits with a common phase, and on the plan's radios."""
    network, modes = pilots.network, room_modes(pilots, plan.room)
    common = np.sum([pair_mi(network, math.sqrt(each) * pilots.amplitudes) for each in modes], 0)
    usable = common.copy()
    for i, j in combinations(range(network.users), 2) if plan.lock else ():
        usable[i, j] = usable[j, i] = _without_timing(pilots, plan.room, i, j, common[i, j])
    return common, usable


def pair_figures(run: StoredRun, estimates: list[Estimates], doubted: float) -> list[PairFigures]:
    pilots, network = run.pilots, run.pilots.network
    common, usable = predicted_bits(pilots, run.plan)
    turn, pairs = run.plan.lock is not None, []
    for i, j in combinations(range(network.users), 2):
        ends = link_estimates(pilots, estimates, i, j)
        entries = ends[0].shape[1]
        reciprocity = bits = shared_phase_bits = math.nan
        if len(ends[0]):
            reciprocity, bits, shared_phase_bits = _measured(pilots, run.plan.room, *ends, turn)
        if not run.plan.bench.coherence_time_s:  # a channel that never changes shares no bits
            bits = shared_phase_bits = math.nan
        most = degrees_of_freedom(run, i, j, doubted)
        pairs.append(
            PairFigures(
                users=[network.names[i], network.names[j]],
                reciprocity_db=decibels(reciprocity),
                mi_bits=bits,
                predicted_mi_bits=float(usable[i, j]),
                shared_phase=not turn,
                shared_phase_mi_bits=shared_phase_bits,
                predicted_shared_phase_mi_bits=float(common[i, j]),
                bursts_for_mi=agreement.bursts_for_mi(entries),
                degrees_of_freedom=most,
                key_forecast=forecast_key(
                    End.of(estimates[i]), End.of(estimates[j]), degrees_of_freedom=most
                ),
            )
        )
    return pairs


def _measured(
    pilots: PilotSet, room: Room, first: ComplexArray, second: ComplexArray, turn: bool
) -> tuple[float, float, float]:
    """The ends' mismatch, the bits that they share, and those with a common phase and timing."""
    first, second = agreement.align(first, second, turn)
    if not turn or pilots.subbands == 1:
        figures = agreement.mismatch, agreement.usable_bits, agreement.mutual_information_bits
        mismatch, bits, common = (figure(first, second, turn) for figure in figures)
        return mismatch, bits, common
    by_hop = first.reshape(len(first), pilots.hops, pilots.basis.subbands, -1)
    other, fitted = second.reshape(by_hop.shape), comb_agreement.fitted_dimensions(by_hop)
    second = comb_agreement.retimed(by_hop, other).reshape(first.shape)
    mismatch = agreement.mismatch(first, second, fitted)
    if len(first) < agreement.bursts_for_mi(first.shape[1]):
        return mismatch, math.nan, math.nan

    def shared(timed: ComplexArray) -> tuple[float, float]:
        matched = comb_agreement.retimed(timed, other).reshape(first.shape)
        common = agreement.mutual_information_bits(timed.reshape(first.shape), matched, fitted)
        common = max(common - comb_agreement.repeated_bits(timed), 0.0)
        lost = comb_agreement.timing_bits(timed, mismatch) + agreement.steady_bits(first)
        return max(common - lost, 0.0), common

    # Any timing of the first end's is as good, and a Gaussian fit errs upwards on each.
    covariance = room_covariance(room, pilots.subband_hz[: pilots.basis.subbands])
    bits, common = min(
        shared(by_hop), shared(comb_agreement.on_profile(by_hop, covariance, mismatch))
    )
    return mismatch, bits, common


def _without_timing(pilots: PilotSet, room: Room, i: int, j: int, common_bits: float) -> float:
    """What the room's channels should leave of those bits on separate radios."""
    network = pilots.network
    entries = network.antennas[i] * network.antennas[j]
    if pilots.subbands == 1:
        return agreement.without_phase_bits(common_bits, entries)
    alone = float(pair_mi(network, pilots.amplitudes)[i, j])
    if pilots.basis.subbands == 1:  # no fewer bits than one hop has, and no hop gives over its own
        each = agreement.without_phase_bits(alone, entries)
        return max(each, each * common_bits / alone) if alone > 0 else 0.0
    strengths, modes = np.linalg.eigh(
        room_covariance(room, pilots.subband_hz[: pilots.basis.subbands])
    )
    shape = _FORECAST_DRAWS, 1, len(modes), 2 * entries
    draws = np.random.default_rng(0).standard_normal(shape).view(complex)
    channels = modes * np.sqrt(np.maximum(strengths, 0) / 2) @ draws
    lost = comb_agreement.timing_bits(channels, 2 ** -min(alone / entries, 200))
    return max(common_bits - pilots.hops * lost, 0.0)
