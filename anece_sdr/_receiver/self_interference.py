"""Removing a user's own signal from its burst, using only what that user sent and received."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from .._canceller import Canceller, fit_canceller, leverage
from .._rounds import Plan, Round
from .._types import ComplexArray
from .._waveform import PilotSet
from .observation import is_clipped

MARGIN_SAMPLES = 256  # of silence around the probe and the burst, for the canceller's taps
_ALIGNMENT = 64  # coarse, so that a saved canceller meets the same delay again
_STALE_SIGNIFICANCE = 12
_STALE_EXCESS = 0.25


@dataclass(frozen=True)
class Cancelled:
    """
    Attributes:
        residual: (antennas, count), the asked window without self-interference.
        removed: the same window's self-interference.
        probe_gain: the self-interference's power over that of what was sent.
        stale: whether a saved calibration no longer fits this round's probe.
    """

    canceller: Canceller
    residual: ComplexArray
    removed: ComplexArray
    probe_gain: float
    stale: bool
    probe_clipped: bool
    _sent: ComplexArray
    _probe_density: float

    def added_noise(self, waveforms: ComplexArray) -> float:
        """The white noise that would blur an estimate from `waveforms` as the fit's error does."""
        inverse_gram = np.linalg.inv(waveforms @ waveforms.conj().T)
        variance = leverage(self.canceller, self._sent, inverse_gram @ waveforms)
        return float(self._probe_density * variance.sum() / inverse_gram.trace().real)


def cancel_burst(
    made: Round,
    user: int,
    window: tuple[int, int],
    loop_delay_samples: float,
    pilots: PilotSet,
    plan: Plan,
    saved: Canceller | None,
) -> Cancelled:
    """Cancel the RX samples `window`, by the `saved` canceller or one fitted to the probe."""
    assert made.burst is not None
    sent, received = made.sent[user], made.burst.received[user]
    lag = _ALIGNMENT * round(loop_delay_samples / _ALIGNMENT)

    def both(first_tx: int, count: int) -> tuple[ComplexArray, ComplexArray]:
        return _cut(sent, first_tx, count), _cut(received, first_tx + lag, count)

    probe_start = made.probe_starts[user] - made.burst.start
    probe_tx, probe_rx = both(probe_start - _ALIGNMENT, plan.probe_samples + 2 * _ALIGNMENT)
    canceller = saved or fit_canceller(probe_tx, probe_rx)
    probe_own = _without_mean(canceller.predict(probe_tx))
    probe_residual = _without_mean(probe_rx - probe_own)
    tone = made.placements[user].frequency + pilots.basis.centre_frequency
    density = _density_near(probe_residual, tone)

    first, stop = window
    burst_tx, burst_rx = both(first - made.burst.start - lag, stop - first)
    predicted = canceller.predict(burst_tx)
    removed = predicted - canceller.predict(np.zeros((len(sent), 1), np.complex64))

    own_energy = _energy(probe_own)
    stale = False
    if saved is not None and own_energy:
        miss = abs(np.vdot(probe_own, probe_residual) / own_energy) ** 2
        significant = miss * own_energy > _STALE_SIGNIFICANCE * density
        stale = significant and miss * _energy(removed) / len(removed) > _STALE_EXCESS * density
    return Cancelled(
        canceller,
        burst_rx - predicted,
        removed,
        own_energy / len(probe_rx) / _energy(probe_tx),
        stale,
        is_clipped(probe_rx),
        burst_tx,
        density,
    )


def _cut(samples: ComplexArray, first: int, count: int) -> ComplexArray:
    piece = samples[:, max(first, 0) : max(first + count, 0)]
    before = min(max(-first, 0), count)
    return np.pad(piece, ((0, 0), (before, count - before - piece.shape[1])))


def _without_mean(samples: ComplexArray) -> ComplexArray:
    return samples - samples.mean(axis=1, keepdims=True)


def _energy(samples: ComplexArray) -> float:
    return float(np.sum(samples.real**2 + samples.imag**2, dtype=float))


def _density_near(residual: ComplexArray, frequency: float) -> float:
    """The others' probes fill only part of the band, so the mean power would understate this."""
    size = min(1 << 15, 1 << int(math.log2(residual.shape[1])))
    middle = (residual.shape[1] - size) // 2
    spectrum = scipy.fft.fft(residual[:, middle : middle + size], norm="ortho")
    bins = round(frequency * size) + np.arange(-size // 16, size // 16)
    return float(np.mean(np.abs(spectrum[:, bins % size]) ** 2))
