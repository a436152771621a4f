"""The channels that a round's reference shows. They score the estimates, and never enter one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._receiver import is_clipped
from .._schedule import Exchange, Plan, Reference, Role, Schedule
from .._types import ComplexArray, FloatArray
from .._waveform import PilotSet, Placement


@dataclass(frozen=True)
class Sounded:
    """
    Attributes:
        channel, variance: (own antennas, sending antennas), in the units of the estimates and at
            the burst's centre; and the error of each entry.
        noise: for each sample.
    """

    channel: ComplexArray
    variance: FloatArray
    noise: float


def hear_reference(
    heard: Exchange,
    station: int,
    arrivals: Sequence[Placement],
    pilots: PilotSet,
    plan: Plan,
    tag: str,
) -> Sounded | None:
    """None if the converter clipped. `station` is -1 for Eve."""
    assert plan.reference is not None
    network, reference = pilots.network, plan.reference
    delay = Schedule.of(pilots, plan)[Role.BURST].delay_of(Reference)
    sent = reference.phasors(pilots, tag) * math.sqrt(reference.energy) / plan.level
    parts = []
    for user in (each for each in range(network.users) if each != station):
        pulses, rows = reference.pulses(pilots, arrivals[user], delay), network.rows(user)
        samples = heard.between(station, pulses.first, pulses.stop)
        if is_clipped(samples):
            return None
        shape = len(samples), *sent.shape
        gains = pulses.hear(samples).reshape(shape) / sent
        times = np.broadcast_to(pulses.centres.reshape(sent.shape), shape)
        parts.append(
            [each[..., rows] for each in (gains, times, pulses.noise(samples).reshape(shape))]
        )
    gains, times, noises = (np.concatenate(each, axis=2) for each in zip(*parts, strict=True))
    channel, spread = _traced_back(gains + 0j, times)
    noise = float(noises.mean())
    return Sounded(channel, spread * noise * plan.level**2 / reference.energy, noise)


def _traced_back(gains: ComplexArray, times: FloatArray) -> tuple[ComplexArray, FloatArray]:
    """The gain at time 0 and its variance over one pass's, from (rows, passes, columns) of both.

    What the lock left of a carrier offset turns the gains steadily. Their phases are fitted with a
    straight line, and the further that is carried back, the larger its error.
    """
    middle = times.mean(axis=1, keepdims=True)
    apart, steps = (
        times - middle,
        np.sum(gains[:, 1:] * gains[:, :-1].conj(), axis=1, keepdims=True),
    )
    slope, moment = (
        np.angle(steps) / (apart[:, 1:2] - apart[:, :1]),
        np.sum(apart**2, 1, keepdims=True),
    )
    for _ in range(2):
        steady = gains * np.exp(-1j * slope * apart)
        mean = steady.mean(axis=1, keepdims=True)
        slope = slope + np.sum(np.angle(steady * mean.conj()) * apart, 1, keepdims=True) / moment
    spread = 1 / gains.shape[1] + middle**2 / moment / 2
    return (mean * np.exp(-1j * slope * middle))[:, 0], spread[:, 0]
