"""Captures built from the waveform's definition, with none of the receiver's code."""

from functools import cache

import numpy as np
from recording_helpers import noise

from anece_sdr._config.scenario import Scenario, WaveformSettings
from anece_sdr._pilots import Network, design_pilots
from anece_sdr._planner.scenario_pilots import prepare_pilots
from anece_sdr._recordings.pilot_files import save_pilots
from anece_sdr._search import BurstFinder
from anece_sdr._waveform import ToneBasis, make_pilot_set

NAMES = ("alice", "bob", "carol")


@cache
def pilots_for(antennas, burst_samples=4096, sample_rate_hz=1e6, carrier_hz=2.45e9):
    count = len(antennas)
    design = design_pilots(
        Network(list(antennas), [1e3] * count, [1.0] * count, names=list(NAMES[:count]))
    )
    basis = ToneBasis.fit(burst_samples, design.pilots.shape[1])
    return make_pilot_set(design, basis, sample_rate_hz, carrier_hz)


def others_waveform(pilots, sample_rate_hz=None):
    """What everybody but the first user sends, sampled at any rate."""
    basis, rate = pilots.basis, pilots.sample_rate_hz / (sample_rate_hz or pilots.sample_rate_hz)
    times = np.arange(0, basis.samples - 0.5, rate)
    from_edge = np.minimum(times + 0.5, basis.samples - 0.5 - times)
    window = np.sin(np.pi / 2 * np.minimum(from_edge / basis.ramp, 1)) / np.sqrt(basis.period)
    tones = np.outer(basis.first_tone + np.arange(basis.count), times / basis.period)
    amplitudes = pilots.amplitudes[pilots.network.antennas[0] :]
    return pilots.scale * amplitudes @ (window * np.exp(2j * np.pi * tones))


def capture(pilots, starts, length, snr_db, *, rng, offset_hz=0.0, sample_rate_hz=None, level=1e-3):
    """The first user's samples, with noise of amplitude `level`, and each burst's channel.

    `snr_db`, one or one for each burst, is its energy at an average antenna over the noise power.
    """
    waveform = others_waveform(pilots, sample_rate_hz)
    antennas, size = pilots.network.antennas[0], waveform.shape[1]
    samples = np.zeros((antennas, length + 2 * size), complex)
    channels = noise(rng, len(starts), antennas, len(waveform))
    for start, channel, each_db in zip(
        starts, channels, np.broadcast_to(snr_db, len(starts)), strict=True
    ):
        channel *= 10 ** (each_db / 20) * level * antennas**0.5 / np.linalg.norm(channel @ waveform)
        samples[:, size + start : 2 * size + start] += channel @ waveform
    rate_hz = sample_rate_hz or pilots.sample_rate_hz
    samples = samples[:, size:-size] * np.exp(2j * np.pi * offset_hz / rate_hz * np.arange(length))
    return samples + level * noise(rng, antennas, length), channels


@cache
def comb_for(antennas, subbands, spacing_hz, sample_rate_hz=20e6, burst_samples=None):
    network = Network(list(antennas), 1e3, names=list(NAMES[: len(antennas)]))
    comb = {"subbands": subbands, "subband_spacing_hz": spacing_hz, "burst_samples": burst_samples}
    waveform = WaveformSettings(sample_rate_hz, 2.45e9, **comb)
    return prepare_pilots(Scenario(network, waveform=waveform))


def echoing(pilots, starts, length, snr_db, *, rng, spread_s=30e-9, offset_hz=0.0, level=1e-3):
    """The first user's samples of the exported comb through random echoes, and each burst's
    channel from its start, (bursts, sub-bands, own, others). `snr_db` is a sub-band's mean."""
    own, basis = pilots.network.antennas[0], pilots.basis
    sent = np.pad(pilots.samples[own:], ((0, 0), (256, 256)))
    delays = np.linspace(0, 5, 16) * spread_s * pilots.sample_rate_hz
    profile = np.exp(-np.linspace(0, 5, 16))
    gain = 10 ** (snr_db / 10) * basis.subbands / np.linalg.norm(sent) ** 2 / profile.sum()
    paths = noise(rng, len(starts), own, len(sent), 16) * level * np.sqrt(gain * profile)

    def response(frequencies):
        return paths @ np.exp(-2j * np.pi * np.outer(delays, frequencies))

    spectra = np.sum(response(np.fft.fftfreq(sent.shape[1])) * np.fft.fft(sent), axis=2)
    samples = np.zeros((own, length), complex)
    for start, burst in zip(starts, np.fft.ifft(spectra), strict=True):
        samples[:, start - 256 : start - 256 + sent.shape[1]] += burst
    samples *= np.exp(2j * np.pi * offset_hz / pilots.sample_rate_hz * np.arange(length))
    channels = response((pilots.subband_hz - pilots.carrier_hz) / pilots.sample_rate_hz)
    return samples + level * noise(rng, own, length), np.moveaxis(channels, 3, 1)


def find(pilots, samples, **options):
    samples = np.atleast_2d(samples)
    finder = BurstFinder(pilots, channels=len(samples), **options)
    return finder.push(samples) + finder.flush()


def exported(pilots, folder):
    folder.mkdir()
    save_pilots(pilots, folder)
    return folder


def read_waveforms(folder, stems):
    """The exported samples, as another tool reads them."""
    return np.array([np.fromfile(folder / f"{stem}.sigmf-data", "<c8") for stem in stems])


def delayed(samples, delay):
    """Along the last axis, by any fraction of a sample."""
    turn = np.exp(-2j * np.pi * np.fft.fftfreq(samples.shape[-1]) * delay)
    return np.fft.ifft(np.fft.fft(samples) * turn)


def channel_at(pilots, channel, late_samples):
    """The first user's `channel` as it looks from a start that is `late_samples` late."""
    amplitudes = pilots.amplitudes[pilots.network.antennas[0] :]
    turn = np.exp(2j * np.pi * pilots.basis.frequencies * late_samples)
    return channel @ (amplitudes * turn) @ np.linalg.pinv(amplitudes)


def relative_error(found, truth):
    return np.linalg.norm(found - truth) / np.linalg.norm(truth)
