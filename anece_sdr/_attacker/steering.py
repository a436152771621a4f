"""How Eve finds the beacons: with her array steered at each sender in turn."""

from dataclasses import replace

import numpy as np

from .._receiver.beacons import BeaconFix, is_strong, measure_beacon, measure_near
from .._schedule import MARGIN_SAMPLES, Beacons, Exchange, Round
from .._types import ComplexArray
from .._waveform import Frame, PilotSet, Placement
from .heard_probe import covariance


def sender_frame(fix: BeaconFix, beacon_start: int) -> Frame:
    """The TX stream that sent a beacon from that index, against the stream that heard it."""
    tick = 1 / fix.arrival.rate
    return Frame(fix.arrival.start - beacon_start * tick, tick)


def overhear_beacons(made: Round, pilots: PilotSet, lock: Beacons) -> list[list[BeaconFix | None]]:
    """Each user's beacon before the burst, and after it.

    The users' bursts coincide, so one beacon tells her where to look first for all that follow.
    """
    carrier, first = lock.carrier_hz / pilots.sample_rate_hz, made.placements[0]
    common: Frame | None = None  # the first user's stream against hers
    heard: list[list[BeaconFix | None]] = []
    for exchange in filter(None, (made.lock, made.check)):
        heard.append([])
        for user, own in enumerate(made.placements):
            sent, expected = exchange.start + lock.beacon_start(user), None
            if common:
                tick = own.rate / first.rate
                frame = Frame(first.start - own.start * tick, tick)
                expected = common.to_common(frame.to_common(Placement(sent), carrier), carrier)
            heard[-1].append(fix := _overhear(exchange, user, lock, carrier, expected))
            if fix and not user:
                common = sender_frame(fix, sent)
    return heard


def _overhear(
    exchange: Exchange, user: int, lock: Beacons, carrier: float, expected: Placement | None
) -> BeaconFix | None:
    samples = exchange.received[-1]
    if expected:
        first = max(round(expected.start) - exchange.start - MARGIN_SAMPLES, 0)
        beam = _beam(samples[:, first : first + lock.samples + 2 * MARGIN_SAMPLES])
        near = replace(expected, start=expected.start - exchange.start - first)
        fix = measure_near(near, beam, lock.samples, carrier)
        if fix and is_strong(fix, lock.samples):
            return fix.shifted(exchange.start + first)
    first = user * lock.slot_samples
    fix = measure_beacon(
        _beam(samples[:, first : first + lock.slot_samples]), lock.samples, carrier
    )
    return fix and fix.shifted(exchange.start + first)


def _beam(heard: ComplexArray) -> ComplexArray:
    """(1, count), from the loudest direction."""
    direction = np.linalg.eigh(covariance(heard))[1][:, -1:].astype(heard.dtype)
    return direction.conj().T @ heard
