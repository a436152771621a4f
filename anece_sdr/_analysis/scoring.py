"""Scoring estimates against the simulator's truth."""

import math
from collections.abc import Sequence
from dataclasses import astuple

import numpy as np

from .._pilots import Network
from .._receiver import Heard
from .._schedule import Plan
from .._simulator import BurstTruth
from .._types import ComplexArray, FloatArray
from .._waveform import PilotSet, Placement


def true_channel(
    truth: BurstTruth, pilots: PilotSet, station: int, assumed: Sequence[Placement]
) -> ComplexArray:
    """(station's antennas, all users' antennas), in the paper's units, for each sub-band."""
    network = pilots.network
    rows = network.rows(station) if station < network.users else slice(network.total_antennas, None)
    turns = np.repeat(timing_turns(truth, pilots, station, assumed), network.antennas, -1)
    return truth.channel[..., rows, :] * turns[..., np.newaxis, :] / truth.unit[station]


def timing_turns(
    truth: BurstTruth, pilots: PilotSet, station: int, assumed: Sequence[Placement]
) -> ComplexArray:
    """(users,): a link's carrier phase is only defined at an instant, so the truth is turned to
    the instant at which the receiver took the burst's centre to be. With sub-bands it is
    (sub-bands, users), and the phase between them is that at the first sender's centre."""
    length, offsets, cycles = pilots.burst_samples, pilots.basis.subband_offsets, []
    first = assumed[0 if station else 1].centre(length)
    for row, placement in zip(truth.arrival[station], assumed, strict=True):
        arrival = Placement(*row)
        frequency = arrival.frequency + pilots.basis.centre_frequency
        centre = arrival.centre(length)
        cycles.append(frequency * (placement.centre(length) - centre) + offsets * (first - centre))
    turns = np.exp(2j * np.pi * np.array(cycles).T)
    return turns if len(turns) > 1 else turns[0]


def contradicts(truth: BurstTruth, pilots: PilotSet, plan: Plan, heard: Heard) -> bool:
    """Whether the first user's receiver measured something else than this truth says."""
    if plan.lock is not None:
        arrivals = np.array([astuple(each)[:2] for each in heard.arrivals]).reshape(-1, 2)
        missed = np.abs(arrivals - truth.arrival[0, : len(arrivals), :2])
        if len(
            arrivals
        ):  # a delay common to all links is a weak link's error, and separates nobody
            missed[:, 0] = np.ptp(arrivals[:, 0] - truth.arrival[0, :, 0])
        return bool(np.any(missed > [0.5, 2e-5]))
    if (seen := heard.observation) is None:
        return False
    network = pilots.network
    channel = truth.channel[network.rows(0)][:, network.other_rows(0)]
    expected, noise = channel @ seen.gram, len(channel) * seen.noise * seen.gram.trace().real
    error = np.linalg.norm(seen.correlation - expected) ** 2
    return bool(error > 0.3 * np.linalg.norm(expected) ** 2 + 10 * noise)


def link_amplitudes(network: Network, user: int) -> FloatArray:
    """(others' antennas,): the root of the path gain from each."""
    return np.repeat(np.sqrt(network.path_gain[user]), network.antennas)[network.other_rows(user)]


def whiten(network: Network, user: int, channel: ComplexArray) -> ComplexArray:
    """(..., own antennas, others' antennas) without the two ends' correlation."""
    own, others = network.rows(user), network.other_rows(user)
    inverse = np.linalg.inv(network.root)
    return inverse[own, own] @ channel @ inverse[np.ix_(others, others)].T


def eve_squared_errors(network: Network, error: ComplexArray, gains: FloatArray) -> FloatArray:
    """(bursts, users) for each whitened entry, from (bursts, Eve's antennas, all antennas)."""
    power = np.mean(np.abs(error @ np.linalg.inv(network.root).T) ** 2, axis=1)
    by_user = [power[:, network.rows(user)].mean(axis=1) for user in range(network.users)]
    return np.array(by_user).T / gains


def decibels(ratio: float) -> float:
    return 10 * math.log10(ratio) if ratio > 0 else math.nan


def mean_and_error(values: Sequence[float] | FloatArray) -> tuple[float, float]:
    """The mean and its standard error; NaN where there are too few values."""
    count = len(values)
    mean = float(np.mean(values)) if count else math.nan
    return mean, float(np.std(values, ddof=1)) / math.sqrt(count) if count > 1 else math.nan


def true_eve_gains(truth: BurstTruth, network: Network) -> FloatArray:
    """(users,): how loudly she really heard each, or the scenario's where that was not stored."""
    return np.where(truth.eve_gain > 0, truth.eve_gain, network.eve_gain)
