"""Eve's attacks on the flaws of a loud probe, which her likelihood takes to be flawless.

The burst gives her the excited part of her channel, and the probe's covariance the hidden part but
for a rotation. Each attack picks the rotation under which one flaw of the transmitters shows best.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .._bound.known_signals import hidden_directions, whitening
from .._receiver import Observation
from .._schedule import Exchange, Plan
from .._types import ComplexArray, FloatArray
from .._waveform import PilotSet, Placement, ProbeShape
from .._waveform.placement import tone
from .heard_probe import HeardProbe

MOST_ATTACKED_ANTENNAS = 8  # of all users: the cumulant has their fourth power of entries
_MARGIN_SAMPLES = 256
_CHUNK_SAMPLES = 1 << 14
_TRIALS = 256
_LEAST_HIDDEN = 1e-3  # noise can make a power negative, but she still has its direction
_STEPS = (0.6, 0.3, 0.15, 0.07)

# From Eve's channel under each trial rotation, (trials, antennas, antennas), to how well each fits.
Contrast = Callable[[ComplexArray], FloatArray]


@dataclass(frozen=True)
class Guess:
    """
    Attributes:
        hidden: (her antennas, hidden), the hidden part of her whitened channel, but for a rotation.
        rotations: by attack, the (hidden, hidden) unitary that she multiplies it by.
    """

    hidden: ComplexArray
    rotations: dict[str, ComplexArray]


def nearest_unitary(matrix: ComplexArray) -> ComplexArray:
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return left @ right


def attack_probe(
    exchange: Exchange,
    pilots: PilotSet,
    plan: Plan,
    probes: list[ProbeShape],
    oscillators: list[Placement],
    burst: Observation,
) -> Guess | None:
    """None where nothing is hidden, or the network is too large.

    Args:
        probes, oscillators: each user's, in her stream.
    """
    assert plan.probe is not None
    hidden = hidden_directions(pilots)
    total, count = hidden.shape
    if not count or total > MOST_ATTACKED_ANTENNAS:
        return None
    first = max(round(min(each.start for each in probes)) - _MARGIN_SAMPLES, exchange.start)
    stop = round(max(each.start + each.samples for each in probes)) + _MARGIN_SAMPLES
    heard = exchange.received[-1][:, first - exchange.start : stop - exchange.start]
    probe = HeardProbe(heard, first, probes, total)

    # The probe gives her channel as `probe.channel` times some unitary. The burst fixes that
    # unitary on the excited directions.
    to_eve = whitening(pilots)
    gram = to_eve @ burst.gram @ to_eve.conj().T / pilots.scale**2
    correlation = probe.channel.conj().T @ burst.correlation @ to_eve.conj().T
    excited = np.linalg.svd(hidden)[0][:, count:]
    seen = correlation @ np.linalg.solve(gram + np.eye(total), excited)
    if (rows := len(heard)) < total:
        levels = plan.level * pilots.scale**2 * probe.amplitude / np.sqrt(plan.probe.power)
        fixed, free = _rows_of_unitary(seen[:rows] / probe.snr[:rows] / levels, count)
    else:
        left, _, right = np.linalg.svd(seen)
        fixed, free = left[:, :-count] @ right, left[:, -count:]
    fixed = fixed @ excited.conj().T

    flaws = _Flaws(probe, pilots, oscillators)
    contrasts: dict[str, Contrast] = {
        "cumulant": flaws.cumulant(),
        "tilt": flaws.tilt(),
        "image": flaws.image(),
        "oscillator lines": flaws.oscillator_lines(),
    }

    def best(contrast: Contrast) -> ComplexArray:
        return _maximise(lambda turns: contrast(fixed + free @ turns @ hidden.conj().T), count)

    return Guess(probe.channel @ free, {name: best(each) for name, each in contrasts.items()})


def _rows_of_unitary(known: ComplexArray, count: int) -> tuple[ComplexArray, ComplexArray]:
    """Complete the first rows of a unitary with `count` more columns. The other rows are zero.

    A small array sees only these rows, so the hidden part is the power that the burst leaves over.
    """
    rows, rank = known.shape
    left_over, directions = np.linalg.eigh(np.eye(rows) - known @ known.conj().T)
    free = (directions * np.sqrt(np.maximum(left_over, _LEAST_HIDDEN)))[:, -count:]
    below = (0, rank + count - rows)
    return np.pad(known, (below, (0, 0))), np.pad(free, (below, (0, count - free.shape[1])))


class _Flaws:
    """A `Contrast` for each flaw. She takes each flaw to be whatever fits best."""

    def __init__(self, probe: HeardProbe, pilots: PilotSet, lines: list[Placement]) -> None:
        network = pilots.network
        self._probe = probe
        self._owner = np.repeat(np.arange(network.users), network.antennas)
        # A flaw leaves by one physical antenna, and is driven by that antenna's signal.
        self._outward = whitening(pilots)
        self._inward = np.linalg.inv(self._outward).conj().T
        self._turns = [
            tone(each.frequency, probe.first - each.start, probe.score.shape[1]) for each in lines
        ]

    def cumulant(self) -> Contrast:
        """Compression makes Gaussian noise sub-Gaussian."""
        score, sent = self._probe.score, self._probe.sent
        total, samples = sent.shape
        moment = np.zeros((total**2, total**2), complex)
        for at in range(0, samples, _CHUNK_SAMPLES):
            x, y = sent[:, at : at + _CHUNK_SAMPLES], score[:, at : at + _CHUNK_SAMPLES]
            pairs = (x[:, np.newaxis] * x).reshape(total**2, -1)
            moment += pairs @ (y[:, np.newaxis] * x).reshape(total**2, -1).conj().T
        cumulant = moment.reshape([total] * 4) / samples
        cross, own = sent @ score.conj().T / samples, sent @ sent.conj().T / samples
        # The ramps make the noise look heavier-tailed than it is.
        ramps = self._probe.ramps
        steady = samples - len(ramps)
        heavier = samples * (steady + ramps @ ramps) / (steady + ramps.sum()) ** 2 - 1
        clarity = float(self._probe.variance.min(axis=1).mean())
        gaussian = np.einsum("ik,jl->ijkl", cross, own) + np.einsum("il,jk->ijkl", own, cross)
        cumulant -= gaussian * (1 + heavier * clarity**2)

        def contrast(mixing: ComplexArray) -> FloatArray:
            out, into = (
                (mixing @ self._outward).swapaxes(1, 2),
                (mixing @ self._inward).swapaxes(1, 2),
            )
            driven = (into[..., np.newaxis] * into[:, :, np.newaxis]).reshape(len(into), total, -1)
            heard = (out[..., np.newaxis] * into[:, :, np.newaxis]).reshape(driven.shape)
            return -(driven.conj() @ cumulant.reshape(total**2, -1) * heard).sum(axis=(1, 2)).real

        return contrast

    def tilt(self) -> Contrast:
        """Passbands that slope differently make one user louder at each end of the band."""
        probe = self._probe
        slope = probe.excess((probe.frequencies - probe.probes[0].centre) * probe.mask)

        def contrast(mixing: ComplexArray) -> FloatArray:
            out, into = mixing @ self._outward, mixing @ self._inward
            return _energy(np.sum(out.conj() * (slope @ into), axis=1).real)

        return contrast

    def image(self) -> Contrast:
        """An image correlates the noise with its own mirror about that user's oscillator."""
        probe = self._probe
        mirrored = np.array(
            [(probe.score * (turn * turn).conj()) @ probe.sent.T for turn in self._turns]
        )

        def contrast(mixing: ComplexArray) -> FloatArray:
            out, into = mixing @ self._outward, mixing @ self._inward
            found = np.einsum("nia,aij,nja->na", out.conj(), mirrored[self._owner], into.conj())
            return _energy(found)

        return contrast

    def oscillator_lines(self) -> Contrast:
        """Each oscillator's leakage is a tone that comes from one antenna alone."""
        probe = self._probe
        lines = np.array([probe.score @ turn.conj() for turn in self._turns])[self._owner].T
        variance = probe.variance.min(axis=1, keepdims=True)

        def contrast(mixing: ComplexArray) -> FloatArray:
            out = mixing @ self._outward
            found = np.sum(out.conj() * lines, axis=1)
            found /= np.sqrt(np.sum(np.abs(out) ** 2 * variance, axis=1) + 1e-30)
            return _energy(found)

        return contrast


def _energy(found: np.ndarray) -> FloatArray:
    return np.sum(np.abs(found) ** 2, axis=1)


def _maximise(contrast: Callable[[ComplexArray], FloatArray], size: int) -> ComplexArray:
    """The best of many (size, size) unitaries: all phases, or a random search that narrows."""
    trials = _trials(size, None)
    best = trials[contrast(trials).argmax()]
    for step in _STEPS if size > 1 else ():
        trials = best @ _trials(size, step)
        best = trials[contrast(trials).argmax()]
    return best


@lru_cache
def _trials(size: int, step: float | None) -> ComplexArray:
    """Unitaries that are uniform, or lie about `step` from the identity."""
    if size == 1:
        return np.exp(2j * np.pi * np.arange(_TRIALS) / _TRIALS)[:, np.newaxis, np.newaxis]
    draws = np.random.default_rng(0).standard_normal((_TRIALS, size, 2 * size)).view(complex)
    if step is None:
        return nearest_unitary(draws)
    draws[0] = 0
    return nearest_unitary(np.asarray(np.eye(size) + step / np.sqrt(2 * size) * draws, complex))
