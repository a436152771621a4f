"""Finding where, if anywhere, one signal holds a delayed copy of another."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from .._types import ComplexArray
from .._waveform.long_fft import long_fft, long_ifft
from .samples import power
from .training import Training

MAX_DELAY_SAMPLES = 16384
# Noise alone passes for an echo in about one search of e to this power.
_FALSE_ALARM_EXPONENT = 9.0


@dataclass(frozen=True)
class Echoes:
    """What a search found.

    Attributes:
        lags: those at which the correlation is more than noise, strongest first.
        shares: for each, roughly the part of an rx antenna's power that it explains.
        crowding: how much denser rx is where tx is, in time and frequency, than on average.
    """

    lags: np.ndarray
    shares: np.ndarray
    crowding: float


class EchoSearch:
    """Correlates the loudest stretch of tx with whatever was received during it."""

    def __init__(self, training: Training, most_samples: int) -> None:
        self.stretch = range(*training.loudest(most_samples))
        tx = training.sent(self.stretch.start, self.stretch.stop)
        samples = len(self.stretch)
        reach = min(MAX_DELAY_SAMPLES, samples // 2)
        self._lags = np.arange(-reach, reach + 1)
        self._size = fft.next_fast_len(samples + reach, real=True)
        self._bands = int(np.clip(samples // 256, 1, 64))
        spectra, self._in_time, self._in_frequency = self._describe(tx)
        self._filters = spectra.conj() * np.float32(1 / self._size)

    def find(self, rx: ComplexArray) -> Echoes:
        spectra, in_time, in_frequency = self._describe(rx)
        # Noise that shares tx's band or its time on air correlates with it more than white noise.
        crowding = np.maximum(in_time @ self._in_time.T, 1) * np.maximum(
            in_frequency @ self._in_frequency.T, 1
        )
        shares, scores = np.zeros((2, len(self._lags)), np.float32)
        for heard, factors in zip(spectra, crowding, strict=True):
            for sent, factor in zip(self._filters, factors, strict=True):
                share = power(long_ifft(heard * sent).take(self._lags, mode="wrap"))
                np.maximum(shares, share, out=shares)
                np.maximum(scores, share * float(rx.shape[1] / factor), out=scores)
        threshold = np.log(len(self._lags) * crowding.size) + _FALSE_ALARM_EXPONENT
        found = np.flatnonzero(scores > threshold)
        found = found[np.argsort(-shares[found])]
        return Echoes(self._lags[found], shares[found], float(crowding.max()))

    def _describe(self, rows: ComplexArray) -> tuple[ComplexArray, np.ndarray, np.ndarray]:
        """Spectra at unit energy, and how that energy is spread in time and in frequency."""
        centred = rows - rows.mean(axis=1, keepdims=True)
        norms = np.array([np.sqrt(np.vdot(row, row).real) or 1.0 for row in centred])
        unit = (centred * (1 / norms[:, None])).astype(np.complex64)
        spectra = long_fft(unit, self._size)
        return spectra, self._profile(unit), self._profile(spectra) / self._size

    def _profile(self, rows: ComplexArray) -> np.ndarray:
        starts = np.arange(self._bands) * rows.shape[1] // self._bands
        return np.add.reduceat(power(rows), starts, axis=1) * np.sqrt(self._bands)
