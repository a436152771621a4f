"""A small model of a radio that hears itself, written without the product's code."""

from dataclasses import dataclass

import numpy as np

from anece_sdr._canceller import prediction_errors

BAND = 0.6


def noise(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def delayed(x, delay_samples):
    """An exact, circular delay along the last axis."""
    turn = np.exp(-2j * np.pi * np.fft.fftfreq(x.shape[-1]) * delay_samples)
    return np.fft.ifft(np.fft.fft(x) * turn)


def band_noise(rng, antennas, samples, centre=0.0, band=BAND):
    inside = abs(np.fft.fftfreq(samples) - centre) < band / 2
    return np.fft.ifft(noise(rng, antennas, samples) * inside) * np.sqrt(samples / band)


def envelope(samples, ramp, padding):
    index = np.arange(samples)
    from_edge = np.minimum(index, index[::-1]) - padding
    return np.sin(np.pi / 2 * np.clip(from_edge / ramp, 0, 1))


def probe(rng, antennas, samples, centre=0.15):
    return band_noise(rng, antennas, samples, centre) * envelope(samples, 512, 128)


def burst(antennas, centre=0.15, samples=4096):
    """One tone for each antenna, next to each other at the centre of the probe's band."""
    frequencies = centre + np.arange(antennas)[:, None] / 3072
    return np.exp(2j * np.pi * frequencies * np.arange(samples)) * envelope(samples, 768, 128)


@dataclass
class Radio:
    """Levels are for unit tx power and unit noise."""

    gains: np.ndarray  # (paths, rx antennas, tx antennas)
    delays_samples: np.ndarray  # the same shape
    cubic: float
    image: float
    dc: complex = 3 - 2j

    @classmethod
    def draw(cls, rng, tx=1, rx=1, *, echoes=(), level_db=25, cubic_dbc=-45, image=0.0, delay=0):
        """`echoes` holds the extra delay and the relative amplitude of each further path."""
        extra, amplitude = np.array([(0, 1), *echoes]).T[..., None, None]
        phases = np.exp(2j * np.pi * rng.random((len(extra), rx, tx)))
        gains = 10 ** (level_db / 20) / np.sqrt(tx) * amplitude * phases
        delays = delay + extra + rng.uniform(-1, 1, (rx, tx))
        return cls(gains, delays, 10 ** (cubic_dbc / 20) / np.sqrt(2), image)

    def hears(self, tx):
        """Self-interference and DC, without noise."""
        sent = tx + self.image * tx.conj()
        sent = sent - self.cubic * sent * abs(sent) ** 2
        turns = np.exp(-2j * np.pi * self.delays_samples[..., None] * np.fft.fftfreq(tx.shape[1]))
        response = (self.gains[..., None] * turns).sum(axis=0)
        heard = np.fft.ifft((response * np.fft.fft(sent)).sum(axis=1))
        return heard + 1j * self.image * heard.conj() + self.dc

    def records(self, rng, tx, others=0.0, centre=0.15):
        """With noise, and with other users' probes of the given power."""
        heard = self.hears(tx)
        heard += noise(rng, *heard.shape)
        return heard + np.sqrt(others) * probe(rng, *heard.shape, centre) if others else heard


def db(ratio):
    return 10 * np.log10(ratio)


def mean_power(x):
    return np.mean(abs(x) ** 2)


def leverage(canceller, tx, probes):
    """For each row w of `probes`, the variance of sum(conj(w)·predict(tx)) that the error of the
    fit causes, for white training noise of unit variance, averaged over the rx antennas."""
    errors = prediction_errors(canceller, np.atleast_2d(tx), np.atleast_2d(probes).conj().dot)
    return np.sum(np.abs(errors) ** 2, axis=0)
