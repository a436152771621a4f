"""A run's figures for each pair of users."""

import math
from itertools import combinations

import numpy as np

from .._keys import End, forecast_key
from .._pilots import pair_mi
from .._receiver import Estimates
from .._recordings.run_files import StoredRun
from .._types import ComplexArray
from .._waveform import PilotSet
from . import agreement
from .figures import PairFigures
from .scoring import decibels, whiten


def link_estimates(
    pilots: PilotSet, estimates: list[Estimates], i: int, j: int
) -> tuple[ComplexArray, ComplexArray]:
    """Users i's and j's whitened estimates of their link, each (bursts good for both, entries)."""
    network = pilots.network
    good = estimates[i].good & estimates[j].good

    def of(user: int, other: int) -> ComplexArray:
        owner = np.repeat(np.arange(network.users), network.antennas)[network.other_rows(user)]
        return whiten(network, user, estimates[user].channel[good])[:, :, owner == other]

    entries = network.antennas[i] * network.antennas[j]
    return of(i, j).reshape(-1, entries), of(j, i).swapaxes(1, 2).reshape(-1, entries)


def degrees_of_freedom(run: StoredRun, i: int, j: int, doubted: float) -> float | None:
    """The most independent numbers that a link can have held over the run, by the assumed room.

    `doubted` is the share of a channel that the run itself showed to be predictable.
    """
    plan, room, network = run.plan, run.plan.room, run.pilots.network
    if not room.is_known or run.facts.get("channels"):
        return None
    draws = float(len(run))
    if room.is_still(network.names[i]) and room.is_still(network.names[j]):
        draws = 1.0
    elif room.doppler_hz:
        draws = min(draws, 1 + 2 * room.doppler_hz * plan.round_gap_s * (len(run) - 1))
    return max(draws * (1 - doubted), 1.0) * network.antennas[i] * network.antennas[j]


def pair_figures(run: StoredRun, estimates: list[Estimates], doubted: float) -> list[PairFigures]:
    pilots, network = run.pilots, run.pilots.network
    predicted = pair_mi(network, pilots.amplitudes)
    turn, pairs = run.plan.lock is not None, []
    for i, j in combinations(range(network.users), 2):
        ends = link_estimates(pilots, estimates, i, j)
        entries = ends[0].shape[1]
        reciprocity = bits = shared_phase_bits = math.nan
        if len(ends[0]):
            ends = agreement.align(*ends, turn)
            reciprocity = agreement.mismatch(*ends, turn)
            if run.plan.bench.coherence_time_s:  # a channel that never changes shares no bits
                bits = agreement.usable_bits(*ends, turn)
                shared_phase_bits = agreement.mutual_information_bits(*ends, turn)
        ideal, most = float(predicted[i, j]), degrees_of_freedom(run, i, j, doubted)
        pairs.append(
            PairFigures(
                users=[network.names[i], network.names[j]],
                reciprocity_db=decibels(reciprocity),
                mi_bits=bits,
                predicted_mi_bits=agreement.without_phase_bits(ideal, entries) if turn else ideal,
                shared_phase=not turn,
                shared_phase_mi_bits=shared_phase_bits,
                predicted_shared_phase_mi_bits=ideal,
                bursts_for_mi=agreement.bursts_for_mi(entries),
                degrees_of_freedom=most,
                key_forecast=forecast_key(
                    End.of(estimates[i]), End.of(estimates[j]), degrees_of_freedom=most
                ),
            )
        )
    return pairs
