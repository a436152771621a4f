"""Making one array of Eve's radios, which each have a clock, a start and a gain of their own."""

import math
from dataclasses import replace

import numpy as np

from .._receiver import observe
from .._schedule import Exchange, Plan, Role, Round, Schedule
from .._types import ComplexArray
from .._waveform import PilotSet, Placement
from .._waveform.placement import tone
from .._waveform.resampling import resampled
from .listening import find_arrivals


def moved(
    heard: Exchange, found: Placement, wanted: Placement, carrier: float, start: int, count: int
) -> ComplexArray:
    """A radio's samples as if it had the clock on which a burst that it `found` lies as `wanted`.

    They are `count` from index `start` of that clock, and without the radio's DC offset.
    """
    step = wanted.rate / found.rate
    first = found.start + (start - wanted.start) * step
    low = math.floor(first)
    own = heard.received[-1][:, :]
    centred = Exchange(heard.start, [own - own.mean(axis=1, keepdims=True)])
    samples = centred.between(0, low, low + math.ceil(count * step) + 2)
    turn = tone(carrier * (step - 1), 0, count)
    return (resampled(samples, first - low, step, count) * turn).astype(np.complex64)


def noise_amplitude(heard: Exchange, pilots: PilotSet, arrival: Placement) -> float:
    first, stop = pilots.span([arrival])
    local = replace(arrival, start=arrival.start - first)
    return math.sqrt(observe(heard.between(-1, first, stop), pilots, None, local).noise)


def as_one_array(made: Round, pilots: PilotSet, plan: Plan) -> Round | None:
    """Her samples alone, on her first radio's clock and with its noise in all.

    None if a radio missed the round.
    """
    if not plan.eve_radios or made.lock is None:
        return made
    rounds, edges = [], np.cumsum([0, *plan.eve_radios])
    for rows in map(slice, edges[:-1], edges[1:]):
        steps = {
            k: Exchange(e.start, [e.received[-1][:, :][rows]]) for k, e in made.exchanges().items()
        }
        rounds.append(replace(made, **steps))  # type: ignore[arg-type]
    found = [each for own in rounds if (each := find_arrivals(own, pilots, plan))]
    if len(found) < len(rounds):
        return None
    strengths = [np.linalg.norm(beacons.channels, axis=0) for *_, beacons in found]
    if not (strength := np.prod(strengths, axis=0)).any():
        return None
    arrivals = [measured[int(strength.argmax())] for measured, *_ in found]
    noises = [
        noise_amplitude(own.exchanges()[Role.BURST], pilots, arrival)
        for own, arrival in zip(rounds, arrivals, strict=True)
    ]
    joined, schedule = replace(made), Schedule.of(pilots, plan)
    for step, first in rounds[0].exchanges().items():
        span = schedule[Role(step)].carrier_hz / pilots.sample_rate_hz, first.start, first.count
        others = [
            moved(own.exchanges()[step], arrival, arrivals[0], *span) * (noises[0] / noise)
            for own, arrival, noise in list(zip(rounds, arrivals, noises, strict=True))[1:]
        ]
        setattr(
            joined, step, Exchange(first.start, [np.vstack([first.received[0][:, :], *others])])
        )
    return joined
