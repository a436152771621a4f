"""A secret probe as Eve's array hears it."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.linalg import blas

from .._types import ComplexArray, FloatArray, Samples
from .._waveform import ProbeShape
from .._waveform.long_fft import long_fft, long_ifft

_LARGE_ARRAY = 8  # antennas, from which it pays to compute only half of a covariance
_BLOCK = 2048
_GUARD = 0.01  # cycles per sample between a probe's band and where the noise is measured


def covariance(heard: ComplexArray) -> ComplexArray:
    """(antennas, antennas), summed over the samples."""
    if len(heard) < _LARGE_ARRAY:
        return np.array([[np.vdot(other, row) for other in heard] for row in heard], complex)
    lower = blas.cherk(1.0, heard.T, trans=2).T.astype(complex)
    return lower + np.tril(lower, -1).conj().T


@dataclass(frozen=True)
class ProbeCovariance:
    """Of the times and frequencies at which all users' probes have their full density.

    Attributes:
        covariance: (her antennas, her antennas), for each dimension. With sub-bands, a first axis
            has one for the frequencies around each.
        dimensions: how many it is the mean of.
        noise: for each dimension and antenna, beside the probes' band.
        bandwidth: a probe's power over its density.
    """

    covariance: ComplexArray
    dimensions: int
    noise: float
    bandwidth: float

    @classmethod
    def of(
        cls, heard: Samples, first: int, probes: list[ProbeShape], around: FloatArray, width: float
    ) -> "ProbeCovariance | None":
        """None where the probes hardly overlap. `heard` begins at sample `first` of her stream.

        Args:
            around, width: (sub-bands,), their frequencies; and over how much each has one channel.
        """
        times, edges = (np.array([getattr(p, k) for p in probes]) for k in ("times", "frequencies"))
        start = max(math.ceil(times[:, 1].max()) - first, 0)
        blocks = (min(math.floor(times[:, 2].min()) - first, heard.shape[1]) - start) // _BLOCK
        centre = probes[0].centre
        frequencies = centre + (scipy.fft.fftfreq(_BLOCK) - centre + 0.5) % 1 - 0.5
        inside = (edges[:, 1].max() <= frequencies) & (frequencies <= edges[:, 2].min())
        outside = (frequencies < edges.min() - _GUARD) | (frequencies > edges.max() + _GUARD)
        if blocks < 1 or not inside.any() or not outside.any():
            return None
        bins = np.flatnonzero(inside)[np.newaxis]
        if len(around) > 1:
            nearest = np.abs(frequencies[bins] - around[:, np.newaxis]).argsort()
            bins = bins[0][nearest[:, : math.ceil(width * _BLOCK)]]
        total: ComplexArray = np.zeros((len(bins), len(heard), len(heard)), complex)
        noise = 0.0
        for at in range(0, blocks, 32):  # which stay in cache
            piece = heard[:, start + at * _BLOCK : start + min(at + 32, blocks) * _BLOCK]
            spectra = scipy.fft.fft(piece.reshape(len(heard), -1, _BLOCK), norm="ortho")
            total += [covariance(spectra.take(each, 2).reshape(len(heard), -1)) for each in bins]
            silent = spectra.compress(outside, axis=2)
            noise += float(np.vdot(silent, silent).real)
        dimensions = blocks * bins.shape[1]
        noise /= blocks * outside.sum() * len(heard)
        total = total if len(bins) > 1 else total[0]
        return cls(total / dimensions, dimensions, float(noise), float(probes[0].mean_bandwidth))


class HeardProbe:
    """The probe in the eigenvectors of its covariance, y = `channel` @ s + noise.

    Attributes:
        amplitude: takes `channel` to the units of the capture, for a probe at full power.
        score: channelᴴ Σ⁻¹ y, with which any small change of s is correlated; and its spectrum.
        sent: the MMSE estimate of s, up to a factor.
        variance: of the score at each frequency.
        ramps: the first user's power, at the samples where some probe is not at full power.
    """

    def __init__(
        self, heard: ComplexArray, first: int, probes: list[ProbeShape], total: int
    ) -> None:
        self.probes, self.first, samples = probes, first, heard.shape[1]
        powers, modes = np.linalg.eigh(covariance(heard) / samples)
        powers, modes = powers[::-1][:total], modes[:, ::-1][:, :total]
        size = scipy.fft.next_fast_len(samples, real=True)
        spectrum = long_fft((modes.conj().T * samples**-0.5).astype(np.complex64) @ heard, size)

        # The bins are taken to lie within half a cycle of the probe's centre.
        lowest = int(np.ceil((probes[0].centre - 0.5) * size))
        self.frequencies = np.roll(np.arange(lowest, lowest + size), lowest) / size
        masks = np.roll([each.gains(lowest, size, size) for each in probes], lowest, 1) ** 2
        self.mask = masks.mean(axis=0)
        outside = spectrum.compress(self.mask == 0, axis=1)
        noise = max(np.vdot(outside, outside).real / outside.size, 1e-9 * powers[0])
        snr = np.maximum(powers / noise - 1, 1e-6) / self.mask.mean()

        def padded(rows: np.ndarray) -> np.ndarray:
            """An Eve with few antennas hears nothing of the other dimensions."""
            return np.pad(rows, ((0, total - len(rows)), (0, 0))) if len(rows) < total else rows

        self.channel = padded((modes * np.sqrt(snr)).T).T
        lasting = probes[0].samples - 1.25 * probes[0].ramp
        self.amplitude = float(np.sqrt(noise * self.mask.mean() * samples / lasting))
        self.snr = padded(snr[:, np.newaxis]).astype(np.float32)
        whitening = 1 / (1 + self.snr * self.mask)
        self.variance = self.snr * whitening
        self.spectrum = padded(spectrum)
        self.spectrum *= np.sqrt(self.snr / np.float32(noise)) * whitening
        scale = np.float32(size**-0.5)
        self.score, self.sent = (
            long_ifft(self.spectrum * weights)[:, :samples]
            for weights in (scale, scale * self.mask)
        )

        corners = np.array([each.times for each in probes]) - first
        risen = int(np.clip(np.ceil(corners[:, 1].max()), 0, samples))
        ends = np.r_[:risen, int(np.clip(corners[:, 2].min(), risen, samples)) : samples]
        self.ramps = probes[0].envelope(first + ends) ** 2

    def excess(self, weights: FloatArray) -> ComplexArray:
        """A weighted sum over frequency of the score's covariance, less what is expected."""
        spectrum, variance, weights = self.spectrum, self.variance, weights.astype(np.float32)
        return (spectrum * weights) @ spectrum.conj().T - np.diag(variance @ weights)
