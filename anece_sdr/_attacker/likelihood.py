"""Eve's best estimate of her channels, from all that she heard in a run.

Bursts, beacons and oscillator lines are linear observations of Gaussian channels, whose covariance
over rounds and carriers is the room's. Each probe's covariance then reshapes that posterior. Where
she stands, which is how loudly and how late she hears each user, she works out for herself.

Below, a channel is a row for each of her antennas, whitened so that it is CN(0, I) at the
scenario's gains, and all that she hears is in units of her noise.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from .._bound.known_signals import by_user, hidden_directions, whitening
from .._schedule import Plan
from .._types import ComplexArray, FloatArray
from .._waveform import PilotSet
from .listening import Overheard
from .probe_posterior import posterior_mean

_MOST_UNKNOWNS = 800  # in one system of equations; a longer run is taken in parts


@dataclass(frozen=True)
class Briefing:
    """What the audit takes Eve to know of the radios in a round. It says nothing of a channel.

    Attributes:
        burst_turns, beacon_turns: (users,), the phasors by which oscillators and timing turned
            each user's channel as she heard it. A beacon's is 0 where there was none.
        leakage: (users' antennas,), each oscillator's amplitude at its antenna.
    """

    round: int
    burst_turns: ComplexArray
    beacon_turns: ComplexArray
    leakage: ComplexArray


@dataclass(frozen=True)
class _Evidence:
    """Linear observations Y = W X + N of each round's channel W, with the radios' turns undone.

    Attributes:
        matched: (rounds, her antennas, users' antennas), Y Xᴴ.
        gram: (rounds, users' antennas, users' antennas), X Xᴴ.
    """

    matched: ComplexArray
    gram: ComplexArray

    def turned_back(self, turns: ComplexArray) -> "_Evidence":
        """`turns` is (rounds, users' antennas)."""
        rows, columns = turns[:, :, np.newaxis], turns[:, np.newaxis].conj()
        return _Evidence(self.matched * columns, rows * self.gram * columns)


def likeliest_channels(
    pilots: PilotSet, plan: Plan, heard: Sequence[Overheard], briefings: Sequence[Briefing]
) -> ComplexArray:
    """(rounds, her antennas, users' antennas): her physical channels, at unit RX gain."""
    network, to_eve = pilots.network, whitening(pilots)
    probes = [each.probe for each in heard if each.probe]
    noises = [each.noise for each in probes] or [each.observation.noise for each in heard]
    noise = float(np.mean(noises))

    def each_antenna(values: np.ndarray) -> np.ndarray:
        return np.repeat(values, network.antennas, axis=-1)

    turns = each_antenna(np.array([each.burst_turns for each in briefings]))
    carrier = _on_carrier(pilots, plan, heard, briefings, noise).turned_back(turns)
    lock = _on_lock_carrier(pilots, plan, heard, briefings, noise)
    gains = each_antenna(_gains(pilots, plan, carrier, lock))
    numbers = np.array([each.round for each in briefings], float)
    mean, covariance = _condition(pilots, plan, numbers, gains, [carrier])
    if lock is not None:
        # A user's distance turns its channel on the lock carrier by the same angle in each round.
        match = by_user(pilots, np.sum(lock.matched * mean.conj(), axis=(0, 1)))
        expected = _across_carriers(pilots, plan, np.ones((1, 1)))[1, 0]
        lags = each_antenna(np.exp(1j * (np.angle(match) + np.angle(expected))))
        evidence = [carrier, lock.turned_back(np.tile(lags, (len(heard), 1)))]
        mean, covariance = _condition(pilots, plan, numbers, gains, evidence)
    if plan.probe and len(probes) == len(heard) and (hidden := hidden_directions(pilots).shape[1]):
        unexcited = np.linalg.eigh(carrier.gram)[1][:, :, :hidden]
        snr = plan.probe.power * plan.full_scale_snr / np.array([p.bandwidth for p in probes])
        heard_covariance = np.array([each.covariance for each in probes]) / noise
        dimensions = np.array([each.dimensions for each in probes], float)
        mean = posterior_mean(mean, covariance, unexcited, heard_covariance, snr, dimensions)
    return (mean * turns[:, np.newaxis]) @ to_eve * math.sqrt(noise) / pilots.scale


def _on_carrier(
    pilots: PilotSet,
    plan: Plan,
    heard: Sequence[Overheard],
    briefings: Sequence[Briefing],
    noise: float,
) -> _Evidence:
    """The bursts, and the oscillators' lines while the probes lasted."""
    network, shaping = pilots.network, whitening(pilots) / pilots.scale
    owners = np.repeat(np.eye(network.users), network.antennas, axis=0)
    correlations = np.array([each.observation.correlation for each in heard])
    grams = np.array([each.observation.gram for each in heard])
    for k, (each, briefing) in enumerate(zip(heard, briefings, strict=True)):
        if each.lines is not None:
            sent, trust = owners * briefing.leakage[:, None] / plan.level, noise / each.lines.noise
            correlations[k] += trust * each.lines.correlation @ sent.conj().T
            grams[k] += trust * sent @ each.lines.gram @ sent.conj().T
    matched = correlations @ shaping.conj().T / math.sqrt(noise)
    return _Evidence(np.asarray(matched, complex), shaping @ grams @ shaping.conj().T)


def _on_lock_carrier(
    pilots: PilotSet,
    plan: Plan,
    heard: Sequence[Overheard],
    briefings: Sequence[Briefing],
    noise: float,
) -> _Evidence | None:
    """Each user's beacon leaves by its first antenna."""
    found = [each.beacons for each in heard if each.beacons]
    turns = np.array([each.beacon_turns for each in briefings])
    if len(found) < len(heard) or not turns.any():
        return None
    firsts = np.cumsum([0, *pilots.network.antennas[:-1]])
    sent = whitening(pilots)[:, firsts] / pilots.scale / plan.level
    energies = np.array([each.energies for each in found]) * np.abs(turns)
    channels = np.array([each.channels for each in found]) / math.sqrt(noise)
    matched = (channels * (energies * turns.conj())[:, np.newaxis]) @ sent.conj().T
    return _Evidence(matched, (sent * energies[:, np.newaxis]) @ sent.conj().T)


def _gains(pilots: PilotSet, plan: Plan, carrier: _Evidence, lock: _Evidence | None) -> FloatArray:
    """(users,), against the scenario's. The beacons give their ratios, and the bursts their sum.

    Each is a mean of the stated and the measured figure, weighed by how likely either is.
    """
    network, (rounds, antennas, _) = pilots.network, carrier.matched.shape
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
    excess = np.sum(np.abs(carrier.matched) ** 2) / antennas - np.einsum("rii", carrier.gram).sum()
    expected = np.sum(np.abs(carrier.gram) ** 2, axis=(0, 1)) @ np.repeat(ratios, network.antennas)
    return ratios * weighed(np.array([max(excess.real / expected, 1e-6)]), draws, 1)


def _across_carriers(pilots: PilotSet, plan: Plan, over_rounds: FloatArray) -> ComplexArray:
    """E[w*·w'] of a channel entry, by (carrier, round) and the carrier first."""
    room, offsets_hz = plan.room, np.zeros(2)
    if plan.lock is not None:
        offsets_hz[1] = plan.lock.carrier_hz - pilots.carrier_hz
    echoes = np.kron(room.over_frequency(offsets_hz[:, None], offsets_hz).conj(), over_rounds)
    return np.asarray(room.steady_share + (1 - room.steady_share) * echoes, complex)


def _condition(
    pilots: PilotSet, plan: Plan, numbers: FloatArray, gains: FloatArray, evidence: list[_Evidence]
) -> tuple[ComplexArray, ComplexArray]:
    """The posterior on the carrier, which is the first of `evidence`.

    Returns:
        Its mean, shaped as `matched`, and each round's covariance E[wᴴ w], shaped as `gram`.
    """
    room, network, total = plan.room, pilots.network, len(gains)
    are_fresh = room.motion == "placed" and not room.still_users and not room.steady_share
    parts = math.ceil(len(numbers) * total * len(evidence) / _MOST_UNKNOWNS)
    # Independent rounds are a stack of small systems. The others are one system for each part.
    rounds = np.arange(len(numbers))
    stacks = [rounds[:, np.newaxis]]
    if not are_fresh:
        stacks = [each[np.newaxis] for each in np.array_split(rounds, min(parts, len(rounds)))]
    mean, covariance = np.empty_like(evidence[0].matched), np.empty_like(evidence[0].gram)
    for stack in stacks:
        count = stack.shape[1]
        size = len(evidence) * count
        prior = np.zeros((size, total, size, total), complex)
        for antenna, name in enumerate(np.repeat(network.names, network.antennas)):
            over_rounds = room.over_rounds(name, numbers[stack[0]], plan.round_gap_s)
            across = _across_carriers(pilots, plan, over_rounds)[:size, :size]
            prior[:, antenna, :, antenna] = gains[antenna] * across
        grams = np.concatenate([each.gram[stack] for each in evidence], axis=1)
        matched = np.concatenate([each.matched[stack] for each in evidence], axis=1)
        # (K⁻¹ + Λ)⁻¹ = (I + K Λ)⁻¹ K, of which only the carrier's columns are needed.
        prior = prior.reshape(size * total, size, total)
        mixed = np.einsum("iab,sabc->siac", prior, grams).reshape(len(stack), size * total, -1)
        wanted = prior[np.newaxis, :, :count].reshape(1, size * total, -1)
        posterior = np.linalg.solve(np.eye(size * total) + mixed, wanted)
        found = matched.swapaxes(1, 2).reshape(len(stack), -1, size * total) @ posterior
        mean[stack] = found.reshape(len(stack), -1, count, total).swapaxes(1, 2)
        own = posterior[:, : count * total].reshape(len(stack), count, total, count, total)
        covariance[stack] = np.einsum("sanam->sanm", own)
    return mean, covariance
