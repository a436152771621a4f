"""Spending the waveform's free unitary on a low peak-to-average ratio."""

import numpy as np

from .._types import ComplexArray, FloatArray

_POINTS_PER_TONE = 12
_NORMS = (4, 16, 64)  # ever closer to the peak itself
_STEPS_PER_NORM = 40


def flattening_unitary(amplitudes: ComplexArray) -> ComplexArray:
    """A (tones, tones) unitary U for which the rows of `amplitudes` @ U have a low joint peak.

    It descends a p-norm of the envelope along the unitary group. U changes no metric of the
    paper, since all of them depend on P̄ P̄ᴴ alone.
    """
    count = amplitudes.shape[1]
    identity = np.eye(count, dtype=complex)
    if count == 1:
        return identity
    points = _POINTS_PER_TONE * count
    tones = np.exp(2j * np.pi * np.outer(np.arange(count), np.arange(points) / points))

    def power(unitary: ComplexArray) -> FloatArray:
        return np.abs(amplitudes @ unitary @ tones) ** 2

    rng = np.random.default_rng(0)
    # Structured pilots sit on stationary points of the norm, so a generic start is needed too.
    generic = np.linalg.qr(rng.standard_normal((count, 2 * count)).view(complex))[0]
    starts = [identity, generic]
    results = [_descend(amplitudes, tones, start) for start in starts]
    return min([identity, *results], key=lambda unitary: power(unitary).max())


def chirp_unitaries(count: int) -> list[ComplexArray]:
    """Turn rows of the DFT, or of the identity, into chirps that fill all tones at a low peak."""
    chirp = np.diag(np.exp(1j * np.pi * np.arange(count) ** 2 / count))
    return [chirp, np.fft.fft(np.eye(count), norm="ortho") @ chirp]


def _descend(amplitudes: ComplexArray, tones: ComplexArray, unitary: ComplexArray) -> ComplexArray:
    identity = np.eye(len(unitary))

    def measure(candidate: ComplexArray, norm: int) -> tuple[float, ComplexArray]:
        envelope = amplitudes @ candidate @ tones
        power = envelope.real**2 + envelope.imag**2
        peak = power.max()
        weight = (power / peak) ** (norm - 1)
        return peak * np.mean(weight * power / peak) ** (1 / norm), weight * envelope

    for norm in _NORMS:
        step = 0.3
        cost, pull = measure(unitary, norm)
        for _ in range(_STEPS_PER_NORM):
            gradient = (amplitudes @ unitary).conj().T @ pull @ tones.conj().T
            turn = gradient - gradient.conj().T
            turn *= step / 2 / max(float(np.linalg.norm(turn)), 1e-300)
            candidate = unitary @ np.linalg.solve(identity + turn, identity - turn)
            new_cost, new_pull = measure(candidate, norm)
            if new_cost < cost:
                unitary, cost, pull, step = candidate, new_cost, new_pull, step * 1.3
            else:
                step /= 2
    return unitary
