"""What secret noise tells an array about the hidden part of its channel, in nats.

Each term bounds the Kullback-Leibler divergence between what Eve hears and what she would hear from
flawless noise, which is alike for all values of the hidden part. docs/audit.md derives them.
"""

from collections.abc import Callable, Sequence

import numpy as np

from .._types import ComplexArray, FloatArray
from .._waveform import DITHER_POWER_STEPS, PilotSet
from .emission import Emission
from .known_signals import hidden_directions, whitening

_POINTS = (np.arange(12) + 0.5) / 12  # between two corners of the users' envelopes or spectra


class SecretNoise:
    """The probes, the dither and the phase noise of one emission."""

    def __init__(self, pilots: PilotSet, emission: Emission) -> None:
        network, faults, basis = pilots.network, emission.faults, pilots.basis
        to_eve = whitening(pilots)
        snr = (emission.level * pilots.scale) ** -2  # of a signal at full scale

        # Σₜ power² of each user's burst, against ∫ spectrum² of the phase noise.
        self._phase_noise = 0.0
        if faults.phase_variance:
            times = np.linspace(0, basis.samples - 1, 64 * basis.count)
            power = np.abs(to_eve @ pilots.amplitudes @ basis.at(times)) ** 2
            users = [power[network.rows(user)].sum(axis=0) for user in range(network.users)]
            squared = basis.samples * np.mean(np.square(users), axis=1).sum()
            self._phase_noise = (
                squared * faults.phase_variance**2 / (2 * np.pi * faults.phase_corner)
            )

        dither = emission.is_dithered * (
            DITHER_POWER_STEPS * faults.step**2 + faults.rounding_power
        )
        dithered_samples = max(basis.samples, emission.dwell_samples)
        strengths = snr * np.linalg.svd(to_eve, compute_uv=False)[:, np.newaxis] ** 2
        self._dither = dithered_samples * float(np.sum((dither * strengths) ** 2)) / 2

        self.has_probe = bool(emission.probes)
        if not self.has_probe:
            return
        probes = emission.probes
        self._samples, self._ramp = probes[0].samples, probes[0].ramp
        self._bandwidth = probes[0].bandwidth
        self._density = emission.probe_power * snr / probes[0].mean_bandwidth
        self.energy = emission.probe_power * snr * self._samples

        def each_antenna(values: FloatArray) -> FloatArray:
            return np.repeat(values, network.antennas, axis=0)

        widths, gains = _cells([each.times for each in probes], [each.envelope for each in probes])
        self._in_time = self._bandwidth * widths, self._density * each_antenna(gains) ** 2
        widths, gains = _cells(
            [each.frequencies for each in probes], [each.mask for each in probes]
        )
        self._in_frequency = self._samples * widths, self._density * each_antenna(gains) ** 2
        lengths = np.array([dithered_samples, self._samples])
        self._rounding = lengths, strengths * np.array([dither, faults.rounding_power])

        # A fault acts on one physical antenna. Whitening mixes those, and at worst in phase.
        inverse = np.linalg.inv(to_eve)
        outward, inward = to_eve.conj().T @ to_eve, inverse @ inverse.conj().T
        mixing = np.abs(outward * inward)
        antenna_power = emission.probe_power * inward.diagonal().real

        def squared_size(fault: FloatArray | float) -> float:
            sizes = np.abs(np.broadcast_to(fault, len(mixing)))
            return float(sizes @ mixing @ sizes)

        self._image, self._tilt = squared_size(faults.image), squared_size(faults.tilt)
        self._cubic = self._telling_cubic = squared_size(faults.cubic * antenna_power)
        if emission.transmitter is not None and np.allclose(mixing, np.eye(len(mixing))):
            cubic = emission.transmitter.distortion / emission.transmitter.reference_power
            self._telling_cubic -= _symmetric_part(pilots, cubic * antenna_power)

    def leaks(self, antennas: int) -> dict[str, float]:
        """Nats by cause, as a mean over the channels of an Eve with this many antennas."""
        # A channel's power scatters, and these leaks grow as its square or its fourth power.
        gain, fourth_gain = antennas + 0.5, antennas + 1.5
        leaks = {"phase noise": gain**2 * self._phase_noise}
        if not self.has_probe:
            return leaks | {"converter rounding": gain**2 * self._dither}
        dimensions = self._samples * self._bandwidth
        snr, fourth_snr = gain * self._density, fourth_gain * self._density
        clarity, fourth_clarity = snr / (1 + snr), fourth_snr / (1 + fourth_snr)

        inside = 4 * fourth_clarity * (2 + self._bandwidth) / 3
        products = 2 * max(self._telling_cubic, 0)
        distortion = dimensions * products * fourth_clarity**3 * (inside + fourth_snr / 3)
        distortion += dimensions * (2 * snr * self._cubic) ** 2
        # The gain also changes while the probe rises and falls.
        distortion += 16 * self._ramp * self._bandwidth * clarity**2 * self._cubic
        return leaks | {
            "amplifier distortion": distortion,
            # The mirror of a frequency lies inside the band, or outside, where noise is lower.
            "I/Q image": dimensions * self._image * clarity * max(2 * clarity, snr),
            "passband tilt": dimensions * self._tilt * clarity**2 * self._bandwidth**2 / 6,
            "probe's start and stop": _unlike(*self._in_time, gain),
            "probe's band edges": _unlike(*self._in_frequency, gain),
            "converter rounding": _unlike(*self._rounding, gain),
        }


def _symmetric_part(pilots: PilotSet, cubic: ComplexArray) -> float:
    """The squared size of what no rotation changes in the cumulant of uncorrelated antennas."""
    hidden = hidden_directions(pilots)
    if not (count := hidden.shape[1]):
        return 0.0
    shares = np.sum(np.abs(hidden) ** 2, axis=1)
    excited = np.abs(np.eye(len(hidden)) - hidden @ hidden.conj().T) ** 2
    both = np.outer(shares, shares)
    overlap = excited**2 + 4 * excited * both / count + 2 * both**2 / (count * (count + 1))
    return float((cubic.conj() @ overlap @ cubic).real)


def _cells(
    corners: Sequence[FloatArray], gains: Sequence[Callable[[FloatArray], FloatArray]]
) -> tuple[FloatArray, FloatArray]:
    """Widths (cells,) that resolve every user's corners, and the gains (users, cells) in them."""
    edges = np.unique(corners)
    widths = np.diff(edges)
    points = (edges[:-1, np.newaxis] + np.outer(widths, _POINTS)).ravel()
    return np.repeat(widths / len(_POINTS), len(_POINTS)), np.array(
        [each(points) for each in gains]
    )


def _unlike(dimensions: FloatArray, powers: FloatArray, gain: float) -> float:
    """The divergence of Gaussian noise of `powers` (antennas, cells) from noise of their mean."""
    mean = powers.mean(axis=0)
    excess = gain * (powers - mean) / (1 + gain * mean)
    return max(0.0, float(dimensions @ (excess - np.log1p(excess)).sum(axis=0)))
