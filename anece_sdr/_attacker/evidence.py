"""Eve's linear observations of her channels: bursts, oscillator lines and beacons.

A channel is a row for each of her antennas, whitened so that it is CN(0, I) at the scenario's
gains, and all that she hears is in units of her noise.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._bound.known_signals import whitening
from .._schedule import Plan
from .._types import ComplexArray, FloatArray, IntArray
from .._waveform import PilotSet
from .listening import Overheard


@dataclass(frozen=True)
class Briefing:
    """What the audit takes Eve to know of the radios in a round. It says nothing of a channel.

    Attributes:
        burst_turns, beacon_turns: (users,), the phasors by which oscillators and timing turned
            each user's channel as she heard it. A beacon's is 0 where there was none.
        leakage: (users' antennas,), each oscillator's amplitude at its antenna.
        subband_turns: (sub-bands, users), by how much more each of a hop's was turned.
    """

    round: int
    burst_turns: ComplexArray
    beacon_turns: ComplexArray
    leakage: ComplexArray
    subband_turns: ComplexArray | float = 1.0


@dataclass(frozen=True)
class Evidence:
    """Linear observations Y = W X + N of channels W.

    Attributes:
        matched: (..., her antennas, users' antennas), Y Xᴴ.
        gram: (..., users' antennas, users' antennas), X Xᴴ.
    """

    matched: ComplexArray
    gram: ComplexArray

    def __getitem__(self, index: object) -> "Evidence":
        return Evidence(self.matched[index], self.gram[index])  # type: ignore[call-overload]

    def turned_back(self, turns: ComplexArray) -> "Evidence":
        """`turns` is (..., users' antennas)."""
        rows, columns = turns[..., np.newaxis], turns[..., np.newaxis, :].conj()
        return Evidence(self.matched * columns, rows * self.gram * columns)


@dataclass(frozen=True)
class Gathered:
    """All that she heard in a run, with the radios' turns undone. What she missed is zero.

    Attributes:
        evidence: by burst and frequency. The sub-bands come first, and any lock carrier last.
        offsets_hz: (frequencies,), from the middle of the comb.
        numbers: (bursts,), each one's in the run.
        slots: twice (rounds, sub-bands of a hop), where in `evidence` each round lies.
        turns: (rounds, sub-bands of a hop, users' antennas), those that were undone.
    """

    evidence: Evidence
    offsets_hz: FloatArray
    has_lock: bool
    numbers: FloatArray
    slots: tuple[IntArray, IntArray]
    turns: ComplexArray
    noise: float

    @classmethod
    def of(
        cls, pilots: PilotSet, plan: Plan, heard: Sequence[Overheard], briefings: Sequence[Briefing]
    ) -> "Gathered":
        network, at_once = pilots.network, pilots.basis.subbands
        probes = [each.probe for each in heard if each.probe]
        noises = [each.noise for each in probes] or [each.observation.noise for each in heard]
        noise = float(np.mean(noises))
        bursts, hops = np.divmod([[each.round] for each in briefings], pilots.hops)
        numbers, places = np.unique(bursts, return_inverse=True)
        slots = places.reshape(-1, 1), hops * at_once + np.arange(at_once)
        centre = np.array([[each.burst_turns] for each in briefings])
        turns = centre * [np.ones((at_once, network.users)) * e.subband_turns for e in briefings]
        centre, turns = (np.repeat(each, network.antennas, -1) for each in (centre, turns))

        offsets_hz = pilots.subband_hz - pilots.subband_hz.mean()
        parts = [(slots[1], _of_bursts(pilots, heard, noise).turned_back(turns))]
        if any(each.lines for each in heard):
            # The oscillators lie on a hop's middle sub-band, or midway between two.
            where = slots[1][:, [at_once // 2]] if at_once % 2 else len(offsets_hz) + hops
            parts += [(where, _of_lines(pilots, plan, heard, briefings, noise).turned_back(centre))]
            middles_hz = offsets_hz.reshape(pilots.hops, -1).mean(axis=1)
            offsets_hz = offsets_hz if at_once % 2 else np.append(offsets_hz, middles_hz)
        if lock := plan.lock and _of_beacons(pilots, plan, heard, briefings, noise):
            assert plan.lock is not None
            parts += [(len(offsets_hz) + 0 * hops, lock[:, np.newaxis])]
            offsets_hz = np.append(offsets_hz, plan.lock.carrier_hz - pilots.carrier_hz)

        first, shape = parts[0][1], (len(numbers), len(offsets_hz))
        matched, gram = (
            np.zeros(shape + e.shape[2:], complex) for e in (first.matched, first.gram)
        )
        for where, part in parts:
            np.add.at(matched, (slots[0], where), part.matched)
            np.add.at(gram, (slots[0], where), part.gram)
        evidence = Evidence(matched, gram)
        return cls(evidence, offsets_hz, bool(lock), 1.0 * numbers, slots, turns, noise)


def _whitened(
    pilots: PilotSet, correlations: ComplexArray, grams: ComplexArray, noise: float
) -> Evidence:
    shaping = whitening(pilots) / pilots.scale
    matched = np.asarray(correlations @ shaping.conj().T / math.sqrt(noise), complex)
    return Evidence(matched, (shaping @ grams @ shaping.conj().T)[:, np.newaxis])


def _of_bursts(pilots: PilotSet, heard: Sequence[Overheard], noise: float) -> Evidence:
    correlations = np.array([each.observation.correlation for each in heard])
    correlations = correlations.reshape(len(heard), -1, *correlations.shape[-2:])
    return _whitened(pilots, correlations, np.array([e.observation.gram for e in heard]), noise)


def _of_lines(
    pilots: PilotSet,
    plan: Plan,
    heard: Sequence[Overheard],
    briefings: Sequence[Briefing],
    noise: float,
) -> Evidence:
    """The oscillators' lines, while the probes lasted."""
    network, (antennas, total) = pilots.network, heard[0].observation.correlation.shape[-2:]
    owners = np.repeat(np.eye(network.users), network.antennas, axis=0)
    correlations = np.zeros((len(heard), 1, antennas, total), complex)
    grams = np.zeros((len(heard), total, total), complex)
    for k, (each, briefing) in enumerate(zip(heard, briefings, strict=True)):
        if each.lines is not None:
            sent, trust = owners * briefing.leakage[:, None] / plan.level, noise / each.lines.noise
            correlations[k] = trust * each.lines.correlation @ sent.conj().T
            grams[k] = trust * sent @ each.lines.gram @ sent.conj().T
    return _whitened(pilots, correlations, grams, noise)


def _of_beacons(
    pilots: PilotSet,
    plan: Plan,
    heard: Sequence[Overheard],
    briefings: Sequence[Briefing],
    noise: float,
) -> Evidence | None:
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
    return Evidence(matched, (sent * energies[:, np.newaxis]) @ sent.conj().T)
