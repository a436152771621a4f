"""Each kind of signal that a round can hold, and how one user makes its samples."""

import math
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from .._types import ComplexArray
from .._waveform import (
    BEACON_AMPLITUDE,
    Frame,
    PilotSet,
    Placement,
    ProbeShape,
    amplifier_test_noise,
    beacon,
)
from .._waveform.pulses import Pulses, alphabet_turns, pulse_basis, symbols_of, uniforms
from .._waveform.two_tone import TONE_AMPLITUDE

MARGIN_SAMPLES = 256  # of silence around a signal, for the canceller's taps
DC_CLEARANCE = 0.025  # cycles per sample between the tones and any radio's oscillator
_SKIRT = 0.05  # of a probe's bandwidth: far wider than any error of the lock


@dataclass(frozen=True)
class Cue:
    """What the conductor tells one user for a step. Indices are those of that user's TX stream.

    Attributes:
        start: of the step.
        frame: the stream against the common clock, by the lock.
        burst, probe: where these lie, corrected by the lock, if the step has them.
        burst_at: where the burst begins in its step.
        tag: the round's, from which its data and its reference follow.
    """

    user: int
    start: int
    frame: Frame = field(default_factory=Frame)
    burst: Placement = field(default_factory=Placement)
    probe: ProbeShape | None = None
    burst_at: int = 0
    tag: str = ""


class Segment:
    """One signal of every user's.

    Attributes:
        words: what a dry run calls it.
        in_turn: whether the users send one after another, and not at once.
        samples: how many each user sends.
        power: with full scale 1. The audit counts it for a segment beside the carrier.
    """

    words: ClassVar[str]
    in_turn: ClassVar[bool] = False
    samples: int
    power: float

    def render(
        self, pilots: PilotSet, cue: Cue, at: int, secrets: np.random.Generator
    ) -> tuple[int, ComplexArray]:
        """The TX index of a user's first sample, and (its first antennas, count) of them.

        Args:
            at: where the segment begins in its step.
        """
        raise NotImplementedError

    def airtime(self, users: int) -> int:
        """The samples during which somebody sends it."""
        return self.samples * (users if self.in_turn else 1)


@dataclass(frozen=True)
class Beacons(Segment):
    """A chirp from each user, in a slot with `guard_samples` of silence on either side."""

    words = "a beacon from each user in turn"
    in_turn = True
    power = BEACON_AMPLITUDE**2

    carrier_hz: float
    samples: int
    guard_samples: int

    @property
    def slot_samples(self) -> int:
        return self.samples + 2 * self.guard_samples

    def beacon_start(self, user: int) -> int:
        return user * self.slot_samples + self.guard_samples

    def render(self, pilots: PilotSet, cue: Cue, at: int, *_: object) -> tuple[int, ComplexArray]:
        chirps = beacon(np.arange(float(self.samples)), self.samples)
        return cue.start + at + self.beacon_start(cue.user), chirps[np.newaxis]


@dataclass(frozen=True)
class Burst(Segment):
    """The pilots, as exported times `level`. A preamble gives them away, to show just that."""

    words = "pilot burst, all users at once"

    samples: int
    power: float
    level: float
    preamble_samples: int

    def render(self, pilots: PilotSet, cue: Cue, *_: object) -> tuple[int, ComplexArray]:
        first, stop = pilots.span([cue.burst], self.preamble_samples)
        burst = pilots.render(cue.user, cue.burst, first, stop - first, self.preamble_samples)
        return first, self.level * burst


@dataclass(frozen=True)
class Data(Segment):
    """`symbols` random ones from each antenna, each on a pulse of its own."""

    words = "data symbols, all users at once"

    samples: int
    power: float
    symbols: int
    modulation: str

    @property
    def energy(self) -> float:
        """Of a symbol, with full scale 1."""
        return self.power * pulse_basis(self.samples // self.symbols).period

    def pulses(self, pilots: PilotSet, burst: Placement, delay: int) -> Pulses:
        return Pulses(pilots, burst, delay, self.samples // self.symbols, self.symbols)

    def sent(self, pilots: PilotSet, tag: str) -> ComplexArray:
        """(all antennas, symbols), of unit power."""
        return symbols_of(tag, self.modulation, pilots.network.total_antennas, self.symbols)

    def render(self, pilots: PilotSet, cue: Cue, at: int, *_: object) -> tuple[int, ComplexArray]:
        values = math.sqrt(self.energy) * alphabet_turns(pilots)[:, np.newaxis]
        values = values * self.sent(pilots, cue.tag)
        pulses = self.pulses(pilots, cue.burst, at - cue.burst_at)
        return pulses.first, pulses.send(values[pilots.network.rows(cue.user)])


@dataclass(frozen=True)
class Reference(Segment):
    """Each antenna alone and loud, `passes` times over. It gives every channel away.

    The pulses' phases differ from round to round, and all users end with one chirp. By these two
    a round is found in a recording that has no schedule.
    """

    words = "an open reference: each antenna alone, which gives Eve her channels"
    passes: ClassVar[int] = 8
    marker_samples: ClassVar[int] = 12_288

    samples: int
    power: float
    pulse_samples: int

    @property
    def energy(self) -> float:
        """Of a pulse, with full scale 1."""
        return self.power * pulse_basis(self.pulse_samples).period

    def pulses(self, pilots: PilotSet, burst: Placement, delay: int) -> Pulses:
        count = self.passes * pilots.network.total_antennas
        return Pulses(pilots, burst, delay, self.pulse_samples, count)

    def phasors(self, pilots: PilotSet, tag: str) -> ComplexArray:
        """(passes, all antennas), in the order of the pulses."""
        shape = self.passes, pilots.network.total_antennas
        return np.exp(2j * np.pi * uniforms(tag, "reference", *shape))

    def render(self, pilots: PilotSet, cue: Cue, at: int, *_: object) -> tuple[int, ComplexArray]:
        network, burst, delay = pilots.network, cue.burst, at - cue.burst_at
        turns = np.tile(np.eye(network.total_antennas)[network.rows(cue.user)], self.passes)
        values = math.sqrt(self.energy) * turns * self.phasors(pilots, cue.tag).ravel()
        pulses = self.pulses(pilots, burst, delay)
        samples = np.pad(pulses.send(values), ((0, 0), (0, self.marker_samples)))
        times = (
            np.arange(pulses.stop, pulses.stop + self.marker_samples) - burst.start
        ) * burst.rate
        times -= delay + self.samples - self.marker_samples
        marker = beacon(times, self.marker_samples, burst.frequency / burst.rate)
        samples[0, -self.marker_samples :] = marker
        return pulses.first, samples


@dataclass(frozen=True)
class Probe(Segment):
    """Secret noise, from which each radio learns how it hears itself.

    Attributes:
        power: for each antenna, whitened.
        bandwidth: in cycles per sample. None in runs of format 1, whose probes came before the
            burst, filled the passband, had hard edges and were not corrected for the rate.
    """

    words = "faint secret probe, all users at once"

    samples: int
    power: float
    bandwidth: float | None

    def shape(self, pilots: PilotSet, widest: float = 1.0) -> ProbeShape:
        """From sample 0, beside a burst that is neither shifted nor stretched."""
        width = min(self.bandwidth or 1.0, widest)
        return ProbeShape.of(0, self.samples, pilots.basis.centre_frequency, width, _SKIRT * width)

    def render(
        self, pilots: PilotSet, cue: Cue, at: int, secrets: np.random.Generator
    ) -> tuple[int, ComplexArray]:
        assert cue.probe is not None
        # One whitened power for all, so that Eve can tell no antenna from another.
        network, rows = pilots.network, pilots.network.rows(cue.user)
        shaping = np.linalg.inv(network.root[rows, rows].T)
        shaping *= math.sqrt(self.power / network.eve_gain[cue.user])
        noise = shaping.astype(np.complex64) @ cue.probe.draw(secrets, len(shaping))
        return math.floor(cue.probe.start), noise


@dataclass(frozen=True)
class AmplifierTest(Segment):
    """Loud public noise on the lock carrier, from which each radio learns how it distorts."""

    words = "an amplifier test from each in turn"
    in_turn = True

    samples: int
    power: float

    def render(self, pilots: PilotSet, cue: Cue, at: int, *_: object) -> tuple[int, ComplexArray]:
        turn = cue.start + at + cue.user * (self.samples + MARGIN_SAMPLES)
        first = round((turn - cue.frame.offset) / cue.frame.tick)
        antennas = pilots.network.antennas[cue.user]
        return first, amplifier_test_noise(antennas, self.samples, self.power)


@dataclass(frozen=True)
class NullCheck(Segment):
    """Two tones, which show whether leakage and image are still nulled.

    The other transmitters are dark meanwhile, so each user has an exchange of its own.

    Attributes:
        worst_drift: no burst is sent if the null leaves more than so many times the planned.
    """

    words = "two tones from each in turn, to check the null"
    in_turn = True
    power = 2 * TONE_AMPLITUDE**2

    samples: int
    worst_drift: float | None = None
