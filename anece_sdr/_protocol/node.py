"""One user's side of a round: its secrets, what it sends, and what it hears."""

from dataclasses import replace

import numpy as np

from .._kernels import drawn_noise
from .._radios.interface import Reception
from .._receiver import LockFailure, is_clipped
from .._receiver.beacons import BeaconFix, hear_beacons
from .._receiver.lock import expected_beacons
from .._receiver.two_tone import read_faults
from .._schedule import MARGIN_SAMPLES, AmplifierTest, Burst, Cue, Exchange, Plan, Role, Step
from .._types import ComplexArray, Samples
from .._waveform import DITHER_POWER_STEPS, Faults, PilotSet, converter_step
from .._waveform.transmitter import round_to_int16
from .._waveform.two_tone import two_tones
from .orders import Levels, Order, Report

# Every burst exchange has silence at both ends. Its first samples can hold the receiver's start.
_QUIET_STRETCHES = (slice(128, 384), slice(-256, None))


class Node:
    """It is given orders, and gives reports. Its samples go only to its radio and its files.

    Attributes:
        heard: its samples of each step so far.
        sent: its samples beside the burst, if a canceller needs them.
    """

    def __init__(self, user: int, pilots: PilotSet, plan: Plan, secrets: np.random.Generator):
        self._user, self._pilots, self._plan, self._secrets = user, pilots, plan, secrets
        self.heard: dict[Role, Samples] = {}
        self.sent: ComplexArray | None = None
        self._test_start: int | None = None
        self._lit = slice(None)  # of the last block: where its oscillator may be on

    def block(self, step: Step, order: Order) -> ComplexArray:
        """(antennas, samples): what it sends."""
        antennas = self._pilots.network.antennas[self._user]
        if (tones := order.tones) is None:
            block = self._compose(step, order.cues[self._user])
            return self._nulled(block) if step.role is Role.BURST else block
        if tones.user != self._user:
            return np.zeros((antennas, step.samples), np.complex64)
        return Faults(tones.image, tones.leakage).null(two_tones(antennas, step.samples))

    def report(self, step: Step, order: Order, reception: Reception, lit_samples: int) -> Report:
        """Take what its radio heard, and read off what the conductor asked for."""
        report = Report(self._user, reception.problem, lit_samples, self._test_start)
        if (tones := order.tones) is not None:
            heard = reception.heard[:, step.guard_samples : step.samples - step.guard_samples]
            if reception.problem or is_clipped(heard):
                return report
            antennas, is_other = self._pilots.network.antennas[tones.user], tones.user != self._user
            return replace(report, faults=read_faults(heard, antennas, tones.tolerance * is_other))
        self.heard[step.role] = reception.heard
        if order.reads_beacons and not reception.problem:
            report = replace(report, beacons=self._read_beacons(order.start, reception.heard))
        return replace(report, levels=self._levels(step)) if order.is_watched else report

    def _compose(self, step: Step, cue: Cue) -> ComplexArray:
        """Its part of a step, as a flawless transmitter would send it."""
        block = np.zeros((self._pilots.network.antennas[self._user], step.samples), np.complex64)
        spans = []
        for segment, at in step.slots:
            first, samples = segment.render(self._pilots, cue, at, self._secrets)
            first, count = first - cue.start, samples.shape[1]
            if isinstance(segment, AmplifierTest):  # it need not be exactly in its turn
                first = min(max(first, at - step.guard_samples), step.samples - count)
                self._test_start = cue.start + first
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

    def _nulled(self, block: ComplexArray) -> ComplexArray:
        """To the canceller, a trimmed transmitter is one without leakage or image."""
        if (trim := self._plan.trim) is not None:
            block = trim.select(self._pilots.network.rows(self._user)).null(block)
            self._dither(block[:, self._lit])
        return block

    def _read_beacons(self, start: int, samples: Samples) -> list[BeaconFix | None]:
        """When and at what frequency each user's beacon arrived."""
        assert self._plan.lock is not None
        pilots = self._pilots
        exchange, users = Exchange(start, [samples]), pilots.network.users
        beacons, rate_hz = self._plan.lock, pilots.sample_rate_hz
        expected = expected_beacons(self._user, users, start, beacons, rate_hz)
        return hear_beacons(exchange, 0, users, beacons, rate_hz, expected)

    def _levels(self, step: Step) -> Levels:
        samples, users, lock = (
            self.heard[step.role][:, :],
            self._pilots.network.users,
            self._plan.lock,
        )
        peak = float(max(np.abs(samples.real).max(), np.abs(samples.imag).max()))
        if step.role is not Role.BURST and lock is not None:
            slots = samples[:, : users * lock.slot_samples].reshape(len(samples), users, -1)
            return Levels(peak, slots.var(axis=2).mean(axis=0).tolist(), [])
        pieces = np.stack([samples[:, stretch] for stretch in _QUIET_STRETCHES], axis=1)
        window = np.hanning(pieces.shape[2])
        spectra = np.fft.fft((pieces - pieces.mean(axis=2, keepdims=True)) * window)
        flat = spectra[..., np.abs(np.fft.fftfreq(len(window))) < 0.25]
        return Levels(peak, [], (np.median(np.abs(flat) ** 2, (1, 2)) / (window @ window)).tolist())

    def _dither(self, samples: ComplexArray) -> None:
        step = converter_step(self._plan.bench.converter_bits)
        if self._plan.is_dithered and step:
            power = DITHER_POWER_STEPS * step**2
            samples += drawn_noise(self._secrets, len(samples), samples.shape[1], power)
