"""Removing a user's own signal from its burst, using only what that user sent and received."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from .._canceller import Canceller, fit_amplifier, fit_behind, fit_canceller, prediction_errors
from .._canceller.response import Projection
from .._schedule import AmplifierTest, Plan, Round
from .._types import ComplexArray
from .._waveform import TEST_BANDWIDTH, PilotSet, amplifier_test_noise
from .observation import is_clipped

_ALIGNMENT = 64  # coarse, so that a saved canceller meets the same delay again
_STALE_SIGNIFICANCE = 12
_STALE_EXCESS = 0.25
_WHITE_ENOUGH = 1.5  # the residual's density on a test, over that beside it
_INNER = slice(2 * _ALIGNMENT, -2 * _ALIGNMENT)


@dataclass(frozen=True)
class Calibration:
    """
    Attributes:
        canceller: for the operating carrier.
        reference: one for the lock carrier, made in the same round. While that still fits, the
            radio and its echoes have not changed, and no probe is needed.
    """

    canceller: Canceller
    reference: Canceller | None = None


@dataclass(frozen=True)
class _Record:
    """What a user sent, and what it received meanwhile."""

    tx: ComplexArray
    rx: ComplexArray


class SelfInterference:
    """One user's own signal in one round, by a `saved` calibration or one made in that round.

    Attributes:
        residual: (antennas, count), the asked window without self-interference.
        removed: the same window's self-interference.
        gain: the self-interference's power over that of what was sent; 0 if none was found.
        is_clipped: whether the converter clipped during the calibration.
        is_stale: whether a saved calibration no longer fits.
    """

    def __init__(
        self,
        made: Round,
        user: int,
        window: tuple[int, int],
        loop_delay_samples: float,
        pilots: PilotSet,
        plan: Plan,
        saved: Calibration | None,
    ) -> None:
        assert made.burst is not None
        self._lag = _ALIGNMENT * round(loop_delay_samples / _ALIGNMENT)
        self._user, self._heard, (first, stop) = user, made.burst, window
        self._sent = replace(made.burst, received=made.sent)
        burst = self._record(first, stop)
        test = None
        if plan.amplifier_test and made.test_starts:
            test = self._test(made, user, plan.amplifier_test)
        probe = None
        if plan.probe and made.probe_starts:
            start = math.floor(made.probe_starts[user]) - _ALIGNMENT + self._lag
            probe = self._record(start, start + plan.probe.samples + 2 * _ALIGNMENT)
        self.is_clipped = any(is_clipped(each.rx) for each in (test, probe) if each)
        tone = made.placements[user].frequency + pilots.basis.centre_frequency
        band = min((plan.probe and plan.probe.bandwidth) or 1, 1 / 7) * 7 / 8

        self._errors: list[ComplexArray] = []
        if saved is not None:
            self.calibration, self._fit, self._driven = saved, saved.canceller, burst.tx
        elif probe is not None and test is not None:
            amplifier, reference = fit_amplifier(test.tx, test.rx, TEST_BANDWIDTH)
            spread = (plan.room.delay_spread_s or 0.0) * pilots.sample_rate_hz
            self._fit = fit_behind(amplifier, probe.tx, probe.rx, spread)
            self.calibration = Calibration(amplifier.before(self._fit), reference)
            self._driven = amplifier.drive(burst.tx)
            self._errors = [self._echo(each) for each in amplifier.errors(burst.tx)]
        else:
            assert probe is not None
            self._fit, self._driven = fit_canceller(probe.tx, probe.rx), burst.tx
            self.calibration = Calibration(self._fit)
        self.residual = burst.rx - self._fit.predict(self._driven)
        self.removed = self._echo(self._driven)
        self.gain = _energy(self.removed) / len(self.removed) / _energy(burst.tx)

        self.is_stale, self._miss = False, 0.0
        if probe is None:
            assert saved is not None and saved.reference is not None and test is not None
            # The reference was made from a test too, so its error counts as much again.
            self._check(saved.reference, test, 0.0, TEST_BANDWIDTH / 2, noise_factor=2)
        elif saved is not None:
            self._check(saved.canceller, probe, tone, band, noise_factor=1)
        else:
            middle = _middle(probe.tx.shape[1])
            own = self.calibration.canceller.predict(probe.tx[:, middle])
            self._density = _density_near((probe.rx[:, middle] - own)[:, _INNER], tone, band)
            if plan.room.doppler_hz and plan.room.delay_spread_s:
                # The burst lies before the probe, where a drift has gone further still.
                gap = made.probe_starts[user] - made.placements[user].centre(pilots.burst_samples)
                self._miss = self._unfitted_drift(probe) * (1 + 2 * gap / probe.tx.shape[1]) ** 2

    def cancel(self, first: int, stop: int) -> ComplexArray:
        """The same as `residual`, between any two indices of the user's RX stream."""
        record = self._record(first - _INNER.start, stop + _INNER.start)
        return (record.rx - self.calibration.canceller.predict(record.tx))[:, _INNER]

    def errors(self, project: Projection) -> ComplexArray:
        """(errors, ...): independent errors that the fit leaves in a projection of the residual.

        Their squares add up to its variance, as a mean over the antennas.
        """
        errors = [math.sqrt(self._density) * prediction_errors(self._fit, self._driven, project)]
        for error in (*self._errors, math.sqrt(self._miss) * self.removed):
            errors.append(np.array([project(row) for row in error]) / math.sqrt(len(error)))
        return np.concatenate(errors)

    def _unfitted_drift(self, probe: _Record) -> float:
        """The relative error at the probe's start, from moving echoes that the fit took as steady.

        A drift too weak to earn a term can still be several times the fit's own error.
        """
        residual = _without_mean(probe.rx - self.calibration.canceller.predict(probe.tx))
        ramp = np.linspace(-1, 1, residual.shape[1], dtype=np.float32)
        missed, total = 0.0, 0.0
        for alone in np.eye(len(probe.tx), dtype=np.float32):
            for row, echo in zip(residual, self._echo(alone[:, None] * probe.tx), strict=True):
                if energy := _energy(ramp * echo):
                    drift = abs(np.vdot(ramp * echo, row) / energy) ** 2 - self._density / energy
                    missed, total = missed + drift * energy, total + energy
        return max(missed / total, 0.0) if total else 0.0

    def _echo(self, tx: ComplexArray) -> ComplexArray:
        return self._fit.predict(tx) - self._fit.predict(np.zeros((len(tx), 1), np.complex64))

    def _record(self, first: int, stop: int) -> _Record:
        """Between two indices of the user's RX stream."""
        tx = self._sent.between(self._user, first - self._lag, stop - self._lag)
        return _Record(tx, self._heard.between(self._user, first, stop))

    def _test(self, made: Round, user: int, planned: AmplifierTest) -> _Record:
        assert made.check is not None
        test = amplifier_test_noise(len(made.sent[user]), planned.samples, planned.power)
        first = made.test_starts[user] - 2 * _ALIGNMENT + self._lag
        tx = np.pad(test, ((0, 0), (2 * _ALIGNMENT, 2 * _ALIGNMENT)))
        return _Record(tx, made.check.between(user, first, first + tx.shape[1]))

    def _check(
        self, canceller: Canceller, record: _Record, centre: float, band: float, noise_factor: float
    ) -> None:
        """Measure how far a saved canceller misses this round's record."""
        own = _without_mean(canceller.predict(record.tx))
        residual, own_energy = _without_mean(record.rx - own), _energy(own)
        if not own_energy:
            self._density = _density_near(residual, centre, band)
            return
        error = np.vdot(own, residual) / own_energy
        self._density = _density_near(residual - error * own, centre, band)
        # What is left may be an echo that has changed, which no single gain describes.
        silent = _density_near(residual, 0.25, 0.15) if noise_factor > 1 else self._density
        dimensions = residual.size * 2 * band
        reshaped = max(0.0, self._density / silent - _WHITE_ENOUGH) * silent * dimensions
        noise = noise_factor * min(self._density, _WHITE_ENOUGH * silent) / own_energy
        miss = abs(error) ** 2 + reshaped / own_energy
        self._miss = max(0.0, miss - noise)
        harm = miss * _energy(self.removed) / len(self.removed)
        self.is_stale = miss > _STALE_SIGNIFICANCE * noise and harm > _STALE_EXCESS * silent


def _middle(samples: int) -> slice:
    """Enough of a record to measure its noise, with room for the canceller's taps."""
    reach = (1 << 14) + 2 * _ALIGNMENT
    return slice(max(0, samples // 2 - reach), samples // 2 + reach)


def _without_mean(samples: ComplexArray) -> ComplexArray:
    return samples - samples.mean(axis=1, keepdims=True)


def _energy(samples: ComplexArray) -> float:
    return float(np.sum(samples.real**2 + samples.imag**2, dtype=float))


def _density_near(residual: ComplexArray, frequency: float, band: float) -> float:
    """The others' probes fill only part of the band, so the mean power would understate this."""
    size = min(1 << 15, 1 << int(math.log2(residual.shape[1])))
    middle = (residual.shape[1] - size) // 2
    spectrum = scipy.fft.fft(_without_mean(residual[:, middle : middle + size]), norm="ortho")
    reach = round(band * size / 2)
    bins = round(frequency * size) + np.arange(-reach, reach)
    return float(np.mean(np.abs(spectrum[:, bins % size]) ** 2))
