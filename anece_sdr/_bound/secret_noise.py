"""What secret noise tells Eve about her channel. docs/audit.md derives the bound.

She can only measure its covariance. Noise that has an SNR of p in each of N dimensions then gives
each of her n antennas at most n·N·p²/2 nats, whichever of the users she hears less well.
"""

import numpy as np

from .._waveform import DITHER_POWER_STEPS, PASSBAND, PilotSet
from .emission import Cause, Emission
from .known_signals import comb_moment, whitening


def secret_noise(pilots: PilotSet, emission: Emission) -> dict[Cause, float]:
    """N·p²/2 by cause: the nats for each antenna of Eve's."""
    faults, to_eve = emission.faults, whitening(pilots)
    snr = (emission.level * pilots.scale) ** -2  # of a signal at full scale
    leaks, floor = {}, 0.0
    if emission.is_dithered or emission.probes:
        power = faults.rounding_power + emission.is_dithered * DITHER_POWER_STEPS * faults.step**2
        floor = float(power * snr * np.linalg.norm(to_eve, 2) ** 2)
        leaks[Cause.ROUNDING] = max(pilots.burst_samples, emission.dwell_samples) * floor**2 / 2
    if emission.probes:
        probe = emission.probes[0]
        # The faults matter only as far as they can make the probe louder.
        louder = 1 + np.max(
            np.abs(faults.image) + faults.expansion + PASSBAND * np.abs(faults.tilt)
        )
        power = louder**2 * emission.probe_power * snr
        squared = probe.full_dimensions * (power / probe.mean_bandwidth) ** 2
        leaks[Cause.PROBE] = float(squared / 2 + floor * power * probe.samples)
    if faults.phase_variance:
        # Σₜ power² of each user's burst, times ∫ spectrum² of the phase. Real noise counts twice.
        basis, network = pilots.one_subband.basis, pilots.network
        times = np.linspace(0, basis.samples - 1, 64 * basis.count)
        powers = np.abs(to_eve @ pilots.amplitudes @ basis.at(times)) ** 2
        users = [powers[network.rows(user)].sum(axis=0) for user in range(network.users)]
        squared = basis.samples * np.mean(np.square(users), axis=1).sum()
        squared *= comb_moment(pilots, 2)  # one phase turns all sub-bands
        spectrum = faults.phase_variance**2 / (2 * np.pi * faults.phase_corner)
        leaks[Cause.PHASE_NOISE] = float(squared * spectrum)
    return leaks
