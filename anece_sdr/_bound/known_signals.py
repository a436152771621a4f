"""The signals that Eve knows, as the Gram matrix A Aᴴ of what left the antennas."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from .._types import ComplexArray, FloatArray
from .._waveform import PilotSet, Placement
from .emission import Cause, Emission

_UNEXCITED = 1e-9  # of the strongest direction's energy


def whitening(pilots: PilotSet) -> ComplexArray:
    """From the paper's amplitudes to Eve's whitened units, in which her channels are CN(0, 1)."""
    network = pilots.network
    return np.repeat(np.sqrt(network.eve_gain), network.antennas)[:, np.newaxis] * network.root.T


def _to_eve(pilots: PilotSet, gram: ComplexArray) -> ComplexArray:
    """From exported samples to Eve's whitened units."""
    scaled = whitening(pilots) / pilots.scale
    return scaled @ gram @ scaled.conj().T


def ideal_gram(pilots: PilotSet) -> ComplexArray:
    return _to_eve(pilots, pilots.scale**2 * pilots.amplitudes @ pilots.amplitudes.conj().T)


@lru_cache(maxsize=8)
def hidden_directions(pilots: PilotSet) -> ComplexArray:
    """(all antennas, hidden): an orthonormal basis of what the pilots never excite."""
    own = pilots.amplitudes / np.maximum(np.linalg.norm(pilots.amplitudes, axis=1)[:, None], 1e-150)
    strengths = np.linalg.svd(own, compute_uv=False) ** 2
    rank = int(np.sum(strengths > _UNEXCITED * strengths[0]))
    return np.linalg.svd(whitening(pilots) @ pilots.amplitudes)[0][:, rank:]


def by_user(pilots: PilotSet, values: np.ndarray) -> np.ndarray:
    network = pilots.network
    return np.array([values[network.rows(user)].mean() for user in range(network.users)])


def same_user(pilots: PilotSet) -> np.ndarray:
    """(all antennas, all antennas), true where both belong to one user."""
    owner = np.repeat(np.arange(pilots.network.users), pilots.network.antennas)
    return owner[:, np.newaxis] == owner


def eve_errors(pilots: PilotSet, gram: ComplexArray) -> FloatArray:
    """(users,), for each whitened entry: the diagonal of (I + A Aᴴ)⁻¹."""
    energies, directions = np.linalg.eigh(gram)
    return by_user(pilots, np.abs(directions) ** 2 @ (1 / (1 + np.maximum(energies, 0))))


def strayed(gram: ComplexArray, hidden: ComplexArray) -> float:
    """The energy in the most exposed hidden direction. A weaker gain at Eve can only lower it."""
    if not hidden.size:
        return math.inf
    return max(float(np.linalg.eigvalsh(hidden.conj().T @ gram @ hidden)[-1]), 0.0)


def doubt_on_top(measured: Sequence[float], doubt: FloatArray | float) -> FloatArray:
    """The variance that costs as much as moving each user √doubt further from the others.

    `doubt` alone would be the mean cost of an error in either direction.
    """
    users = len(measured)
    apart = np.abs(np.subtract(measured, np.mean(measured))) * np.sqrt(users / (users - 1))
    return doubt + 2 * apart * np.sqrt(doubt)


def doubt_gram(
    pilots: PilotSet, start_variance: FloatArray | float, frequency_variance: FloatArray | float
) -> ComplexArray:
    """What small independent offsets add to A Aᴴ on average.

    A delay adds the window's slope to a user's signal, and a carrier offset a ramp in time.
    """
    basis, network = pilots.basis, pilots.network
    slope = np.pi**2 / (4 * basis.ramp * basis.period)
    times = np.linspace(0, basis.samples - 1, 257)
    duration = np.cov(times, aweights=basis.window(times) ** 2, ddof=0)
    strayed = start_variance * slope + frequency_variance * (2 * np.pi) ** 2 * duration
    share = np.repeat(np.broadcast_to(strayed, network.users), network.antennas)
    return ideal_gram(pilots) * same_user(pilots) * share


def fault_grams(pilots: PilotSet, emission: Emission) -> dict[Cause, ComplexArray]:
    """What is known only by its size can add this to A Aᴴ, at the worst phases."""
    faults, level, basis = emission.faults, emission.level, pilots.basis
    power = np.abs(pilots.scale * pilots.amplitudes) ** 2
    energy = power.sum(axis=1)
    energies = {}
    if np.any(faults.tilt):
        spread = (basis.frequencies - basis.centre_frequency) ** 2 + basis.period**-2.0
        energies[Cause.TILT] = faults.tilt**2 * (power @ spread)
    dwell = max(emission.dwell_samples, basis.samples)
    leakage = np.abs(faults.idle[:, 0]) if emission.is_distorted else np.abs(faults.leakage)
    # On one frequency with its transmitter's, so that their amplitudes may add.
    both = faults.rx_leakage * max(emission.tuned_samples, dwell) + 2 * leakage * dwell
    energies[Cause.RX_LEAKAGE] = faults.rx_leakage * both / level**2 + 0 * energy
    if not emission.is_distorted:
        energies[Cause.IMAGE] = np.abs(faults.image) ** 2 * energy
        energies[Cause.LEAKAGE] = (leakage / level) ** 2 * dwell + 0 * energy
        if np.any(faults.cubic):
            energies[Cause.DISTORTION] = (faults.cubic * level**2) ** 2 * cubed_energy(pilots)
    grams = {cause: _at_worst(pilots, each) for cause, each in energies.items() if each.any()}
    if faults.step and not emission.is_dithered:
        rounding = faults.rounding_power * basis.samples / level**2
        grams[Cause.ROUNDING] = _to_eve(pilots, np.diag(rounding + 0j * energy))
    if emission.data_energy:
        grams[Cause.DATA] = _to_eve(pilots, np.diag(emission.data_energy + 0j * energy))
    if emission.lag_samples:
        centres = [each.centre(basis.samples) for each in emission.placements]
        late = doubt_on_top(centres, emission.lag_samples**2 / 2)
        grams[Cause.LAG] = doubt_gram(pilots, late, 0.0)
    if emission.doppler:
        frequencies = [each.frequency for each in emission.placements]
        shifted = doubt_on_top(frequencies, 2 * emission.doppler**2)
        grams[Cause.DOPPLER] = doubt_gram(pilots, 0.0, shifted)
    return grams


def comb_moment(pilots: PilotSet, order: int) -> float:
    """The mean of this power of the comb's power, which beats far faster than the tones do."""
    phasors = np.exp(1j * pilots.basis.subband_phases)
    return float(np.mean(np.abs(np.fft.fft(phasors, 4 * len(phasors))) ** (2 * order)))


def cubed_energy(pilots: PilotSet) -> FloatArray:
    """Each antenna's energy in x·|x|², less the part that only changes its gain."""
    basis = pilots.one_subband.basis
    times = np.linspace(0, basis.samples - 1, 64 * basis.count)
    power = np.abs(pilots.scale * pilots.amplitudes @ basis.at(times)) ** 2
    second, fourth, sixth = (
        np.mean(power**order, axis=1) * comb_moment(pilots, order) for order in (1, 2, 3)
    )
    return pilots.burst_samples * (sixth - fourth**2 / np.maximum(second, 1e-300))


def _at_worst(pilots: PilotSet, energies: FloatArray) -> ComplexArray:
    """Signals of these energies, scaled so that as much is hidden as if their phases conspired."""
    reach = hidden_directions(pilots).conj().T @ whitening(pilots) * np.sqrt(energies)
    each = np.linalg.norm(reach, axis=0)
    if not each.any():
        return _to_eve(pilots, np.diag(energies + 0j))
    most = min(
        each.sum() ** 2, np.linalg.norm(reach / np.sqrt(energies + 1e-300), 2) ** 2 * energies.sum()
    )
    return _to_eve(pilots, np.diag(energies + 0j)) * max(1.0, most / (each @ each))


def emitted_gram(pilots: PilotSet, emission: Emission) -> tuple[ComplexArray, ComplexArray]:
    """A Aᴴ, with each user's carrier phase taken as zero at its burst's centre; and the hidden
    directions, which each radio's gain and delay have moved.

    Those are what the pilots leave out on their own tones. They need not be the weakest directions
    of A Aᴴ, since a fault can be stronger than a pilot.
    """
    network = pilots.network
    placements = _close_up(pilots, emission)
    first, stop = pilots.span(placements, emission.preamble_samples)
    stream = np.arange(first, stop)
    oscillators = np.zeros(network.users) if emission.oscillators is None else emission.oscillators
    rows = []
    for user, placement in enumerate(placements):
        if not emission.is_distorted:
            rows.append(
                pilots.render(user, placement, first, len(stream), emission.preamble_samples)
            )
            continue
        own = replace(placement, frequency=placement.frequency - oscillators[user])
        samples = pilots.render(user, own, first, len(stream), emission.preamble_samples)
        radiated = emission.faults.select(network.rows(user)).radiate(emission.level * samples)
        cycles = oscillators[user] * (stream - placement.centre(pilots.burst_samples))
        rows.append(radiated / emission.level * np.exp(2j * np.pi * cycles))
    emitted = np.vstack(rows)
    gram: ComplexArray = emitted @ emitted.conj().T
    on_tones = (
        whitening(pilots) @ emitted @ pilots.tones(placements[0], first, len(stream)).conj().T
    )
    hidden = np.linalg.svd(on_tones)[0][:, len(gram) - hidden_directions(pilots).shape[1] :]
    if emission.is_distorted and emission.dwell_samples > len(stream):
        centres = np.array([each.centre(pilots.burst_samples) for each in placements])
        idle = emission.faults.idle[:, 0] / emission.level
        idle *= np.repeat(np.exp(2j * np.pi * oscillators * (first - centres)), network.antennas)
        frequencies = np.repeat(oscillators, network.antennas)
        gram += _leakage_gram(idle, frequencies, emission.dwell_samples - len(stream))
    gram = _to_eve(pilots, gram)
    if emission.start_variance is not None and emission.frequency_variance is not None:
        gram += doubt_gram(pilots, emission.start_variance, emission.frequency_variance)
    return sum(fault_grams(pilots, emission).values(), gram), hidden


def _close_up(pilots: PilotSet, emission: Emission) -> list[Placement]:
    """Without the silence between bursts that do not overlap, which could be of any length."""
    reach = 1.001 * pilots.burst_samples + pilots.network.users * emission.preamble_samples + 2
    starts = np.array([each.start for each in emission.placements])
    order = np.argsort(starts)
    starts[order[1:]] -= np.cumsum(np.maximum(np.diff(starts[order]) - reach, 0))
    return [replace(each, start=at) for each, at in zip(emission.placements, starts, strict=True)]


def _leakage_gram(idle: ComplexArray, frequencies: FloatArray, samples: int) -> ComplexArray:
    """The Gram matrix of steady carriers over the `samples` before the burst."""
    apart = frequencies[:, np.newaxis] - frequencies
    overlap = samples * np.sinc(apart * samples) * np.exp(-1j * np.pi * apart * (samples + 1))
    return np.outer(idle, idle.conj()) * overlap
