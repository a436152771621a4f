"""One user's side of a round: its secrets, what it sends, and what it hears."""

import numpy as np

from .._kernels import drawn_noise
from .._receiver import LockFailure
from .._receiver.beacons import BeaconFix, hear_beacons
from .._receiver.lock import expected_beacons
from .._schedule import MARGIN_SAMPLES, AmplifierTest, Burst, Cue, Exchange, Plan, Role, Step
from .._types import ComplexArray, Samples
from .._waveform import DITHER_POWER_STEPS, PilotSet, converter_step
from .._waveform.transmitter import round_to_int16


class Node:
    """It is given cues, and gives readings. Its samples go only to its radio and its files.

    Attributes:
        heard: (start, samples) of each step so far.
        sent: its samples beside the burst, if a canceller needs them.
        test_start: the TX index of its amplifier test, once that is made.
    """

    def __init__(self, user: int, pilots: PilotSet, plan: Plan, secrets: np.random.Generator):
        self._user, self._pilots, self._plan, self._secrets = user, pilots, plan, secrets
        self.heard: dict[Role, tuple[int, Samples]] = {}
        self.sent: ComplexArray | None = None
        self.test_start: int | None = None
        self._lit = slice(None)  # of the last block: where its oscillator may be on

    def compose(self, step: Step, cue: Cue) -> ComplexArray:
        """(antennas, samples): its part of a step, as a flawless transmitter would send it."""
        block = np.zeros((self._pilots.network.antennas[self._user], step.samples), np.complex64)
        spans = []
        for segment, at in step.slots:
            first, samples = segment.render(self._pilots, cue, at, self._secrets)
            first, count = first - cue.start, samples.shape[1]
            if isinstance(segment, AmplifierTest):  # it need not be exactly in its turn
                first = min(max(first, at - step.guard_samples), step.samples - count)
                self.test_start = cue.start + first
            if not 0 <= first <= step.samples - count:
                raise LockFailure(
                    "lock failed: the radios' clocks ran too far apart. Raise start_skew_s"
                )
            block[: len(samples), first : first + count] = samples
            spans += [first, first + count]
            if isinstance(segment, Burst) and self._plan.trim is None:
                self._dither(block[:, first : first + count])
        margin = self._plan.oscillators.lit_margin_samples
        if margin is not None and self._plan.correct:  # all users' signals then coincide
            margin += 2 * MARGIN_SAMPLES
            self._lit = slice(max(min(spans) - margin, 0), max(spans) + margin)
        if step.role is Role.BURST and self._plan.calibration != "none":
            # What is sent is then exactly what is stored for the canceller.
            self.sent = block = round_to_int16(block)
        return block

    def nulled(self, block: ComplexArray) -> ComplexArray:
        """To the canceller, a trimmed transmitter is one without leakage or image."""
        if (trim := self._plan.trim) is not None:
            block = trim.select(self._pilots.network.rows(self._user)).null(block)
            self._dither(block[:, self._lit])
        return block

    def read_beacons(self, role: Role) -> list[BeaconFix | None]:
        """When and at what frequency each user's beacon arrived."""
        assert self._plan.lock is not None
        (start, samples), pilots = self.heard[role], self._pilots
        exchange, users = Exchange(start, [samples]), pilots.network.users
        beacons, rate_hz = self._plan.lock, pilots.sample_rate_hz
        expected = expected_beacons(self._user, users, start, beacons, rate_hz)
        return hear_beacons(exchange, 0, users, beacons, rate_hz, expected)

    def _dither(self, samples: ComplexArray) -> None:
        step = converter_step(self._plan.bench.converter_bits)
        if self._plan.is_dithered and step:
            power = DITHER_POWER_STEPS * step**2
            samples += drawn_noise(self._secrets, len(samples), samples.shape[1], power)
