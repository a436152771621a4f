"""Eve's best estimate of her channels, from all that she heard in a run.

Bursts, beacons and oscillator lines are linear observations of Gaussian channels, whose covariance
over rounds and frequencies is the room's. Each probe's covariance then reshapes that posterior.
Where she stands, which is how loudly and how late she hears each user, she works out for herself.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import expit

from .._bound.known_signals import by_user, hidden_directions, whitening
from .._bound.soundings import subband_offsets_hz
from .._schedule import Plan
from .._types import ComplexArray, FloatArray
from .._waveform import PilotSet
from .evidence import Briefing, Evidence, Gathered
from .lags import likeliest_lags
from .listening import Overheard
from .probe_posterior import posterior_mean

_MOST_UNKNOWNS = 800  # in one system of equations; a longer run is taken in parts
_MOST_IN_A_BURST = 256  # and so is a larger comb
_MOST_STACKED = 1 << 21  # entries of systems that are solved side by side


def likeliest_channels(
    pilots: PilotSet, plan: Plan, heard: Sequence[Overheard], briefings: Sequence[Briefing]
) -> ComplexArray:
    """(rounds, her antennas, users' antennas): her physical channels, at unit RX gain.

    Sub-bands that are sent at once have an axis after the rounds'.
    """
    return next(likely_channels(pilots, plan, heard, briefings))


def likely_channels(
    pilots: PilotSet, plan: Plan, heard: Sequence[Overheard], briefings: Sequence[Briefing]
) -> Iterator[ComplexArray]:
    """The same, and then for each other order in which the users may be reaching her."""
    network, subbands, run = (
        pilots.network,
        pilots.subbands,
        Gathered.of(pilots, plan, heard, briefings),
    )
    bursts, alike = run.evidence[:, :subbands], _across_frequency(pilots, plan, run.offsets_hz)
    lock = run.evidence[:, -1] if run.has_lock else None
    gains = np.repeat(_gains(pilots, plan, bursts, lock), network.antennas)
    for lags in likeliest_lags(pilots, bursts, run.offsets_hz[:subbands], alike, gains):
        late = np.exp(-2j * np.pi * np.outer(run.offsets_hz, np.repeat(lags, network.antennas)))
        if lock is not None:
            # A user's distance turns its channel on the lock carrier by one angle in every round.
            near = run.evidence[:, :-1].turned_back(late[:-1])
            mean = _condition(pilots, plan, run.numbers, gains, alike, near)[0]
            nearest = np.abs(run.offsets_hz[:subbands] - run.offsets_hz[-1]).argmin()
            match = by_user(pilots, np.sum(lock.matched * mean[:, nearest].conj(), axis=(0, 1)))
            angles = np.angle(match) + np.angle(alike[-1, nearest])
            late[-1] = np.repeat(np.exp(1j * angles), network.antennas)
        evidence = run.evidence.turned_back(late)
        mean, covariance = _condition(pilots, plan, run.numbers, gains, alike, evidence)
        mean, covariance, gram = mean[run.slots], covariance[run.slots], evidence.gram[run.slots]
        mean = _after_probes(pilots, plan, heard, mean, covariance, gram, run.noise)
        channels = mean * (run.turns * late[run.slots[1]])[:, :, np.newaxis] @ whitening(pilots)
        channels *= math.sqrt(run.noise) / pilots.scale
        yield channels if pilots.basis.subbands > 1 else channels[:, 0]


def _after_probes(
    pilots: PilotSet,
    plan: Plan,
    heard: Sequence[Overheard],
    mean: ComplexArray,
    covariance: ComplexArray,
    gram: ComplexArray,
    noise: float,
) -> ComplexArray:
    """The mean again, by round and sub-band. Each sub-band has the part of the probe around it."""
    probes, hidden = (
        [each.probe for each in heard if each.probe],
        hidden_directions(pilots).shape[1],
    )
    if not plan.probe or len(probes) < len(heard) or not hidden:
        return mean
    bandwidths, dimensions = np.repeat(
        [[each.bandwidth, each.dimensions] for each in probes], mean.shape[1], axis=0
    ).T
    flat, covariance, gram, measured = (
        each.reshape(-1, *each.shape[-2:])
        for each in (mean, covariance, gram, np.array([p.covariance for p in probes]) / noise)
    )
    unexcited = np.linalg.eigh(gram)[1][:, :, :hidden]
    snr = plan.probe.power * plan.full_scale_snr / bandwidths
    return posterior_mean(flat, covariance, unexcited, measured, snr, dimensions).reshape(
        mean.shape
    )


def _gains(pilots: PilotSet, plan: Plan, bursts: Evidence, lock: Evidence | None) -> FloatArray:
    """(users,), against the scenario's. The beacons give their ratios, and the bursts their sum.

    Each is a mean of the stated and the measured figure, weighed by how likely either is.
    """
    network, (rounds, _, antennas, _) = pilots.network, bursts.matched.shape
    draws = antennas * (1 if any(map(plan.room.is_still, network.names)) else rounds)

    def weighed(measured: FloatArray, draws: float, unknowns: int) -> FloatArray:
        surprise = draws * np.sum(measured - 1 - np.log(measured))
        trust = expit(surprise - unknowns * (1 + math.log(draws) / 2))
        return trust * measured + 1 - trust

    ratios: FloatArray = np.ones(network.users)
    if lock is not None:
        heard = by_user(pilots, np.mean(np.abs(lock.matched) ** 2, axis=1).sum(axis=0))
        expected = by_user(pilots, np.sum(np.abs(lock.gram) ** 2, axis=(0, 1)))
        measured = np.maximum(heard / np.maximum(expected, 1e-300), 1e-9)
        ratios = weighed(measured / measured.mean(), draws, network.users - 1)
    excess = np.sum(np.abs(bursts.matched) ** 2) / antennas - np.einsum("rkii->", bursts.gram)
    expected = np.sum(np.abs(bursts.gram) ** 2, axis=(0, 1, 2)) @ np.repeat(
        ratios, network.antennas
    )
    return ratios * weighed(np.array([max(excess.real / expected, 1e-6)]), draws, 1)


def _across_frequency(pilots: PilotSet, plan: Plan, offsets_hz: FloatArray) -> ComplexArray:
    """E[w*·w'] of a channel entry in one round."""
    room, subbands = plan.room, pilots.subbands
    if room.delay_spread_s is None and room.coherence_bandwidth_hz:
        offsets_hz = np.append(subband_offsets_hz(pilots, room), offsets_hz[subbands:])
    echoes = room.over_frequency(offsets_hz[:, None], offsets_hz).conj()
    return room.steady_share + (1 - room.steady_share) * echoes


def _condition(
    pilots: PilotSet,
    plan: Plan,
    numbers: FloatArray,
    gains: FloatArray,
    alike: ComplexArray,
    evidence: Evidence,
) -> tuple[ComplexArray, ComplexArray]:
    """The posterior in each burst and sub-band.

    Returns:
        Its mean, shaped as `matched`, and the covariance E[wᴴ w], shaped as `gram`.
    """
    room, network, total, subbands = plan.room, pilots.network, len(gains), pilots.subbands
    are_fresh = room.motion == "placed" and not room.still_users and not room.steady_share
    mean, covariance = (np.empty_like(e[:, :subbands]) for e in (evidence.matched, evidence.gram))
    rounds, pieces = np.arange(len(numbers)), math.ceil(subbands * total / _MOST_IN_A_BURST)
    for wanted in np.array_split(np.arange(subbands), min(pieces, subbands)):
        used = np.r_[wanted, subbands : evidence.gram.shape[1]]
        size, echoes = len(used) * total, alike[np.ix_(used, used)] - room.steady_share
        # Independent rounds are a stack of small systems. The others are one system for each part.
        parts = len(rounds) * (size**2 / _MOST_STACKED if are_fresh else size / _MOST_UNKNOWNS)
        for part in np.array_split(rounds, min(math.ceil(parts), len(rounds))):
            stack = part[:, np.newaxis] if are_fresh else part[np.newaxis]
            prior = np.zeros((len(used) * stack.shape[1], total) * 2, complex)
            for antenna, name in enumerate(np.repeat(network.names, network.antennas)):
                over_rounds = room.over_rounds(name, numbers[stack[0]], plan.round_gap_s)
                across = room.steady_share + np.kron(echoes, over_rounds)
                prior[:, antenna, :, antenna] = gains[antenna] * across
            slots = stack[:, np.newaxis], wanted[:, np.newaxis]
            seen = evidence[stack[:, np.newaxis], used[:, np.newaxis]]
            mean[slots], covariance[slots] = _posterior(prior, seen, len(wanted))
    return mean, covariance


def _posterior(
    prior: ComplexArray, seen: Evidence, wanted: int
) -> tuple[ComplexArray, ComplexArray]:
    """For a stack of systems by (frequency, round), at the first so many frequencies."""
    systems, _, rounds, antennas, total = seen.matched.shape
    size, count = len(prior), wanted * rounds
    grams = seen.gram.reshape(systems, size, total, total)
    matched = seen.matched.reshape(systems, size, antennas, total).swapaxes(1, 2)
    # (K⁻¹ + Λ)⁻¹ = (I + K Λ)⁻¹ K, of which only the wanted columns are needed.
    prior = prior.reshape(size * total, size, total)
    mixed = np.einsum("iab,sabc->siac", prior, grams).reshape(systems, size * total, -1)
    columns = prior[np.newaxis, :, :count].reshape(1, size * total, -1)
    posterior = np.linalg.solve(np.eye(size * total) + mixed, columns)
    found = matched.reshape(systems, antennas, -1) @ posterior
    own = posterior[:, : count * total].reshape(systems, count, total, count, total)
    return (
        np.moveaxis(found.reshape(systems, antennas, wanted, rounds, total), 1, 3),
        np.einsum("sanam->sanm", own).reshape(systems, wanted, rounds, total, total),
    )
