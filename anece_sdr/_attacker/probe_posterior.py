"""The mean of a Gaussian channel W, once the covariance I + p·W Wᴴ of a probe has been measured.

That posterior has no closed form, so it is sampled, for all rounds side by side. Langevin steps
follow the probe's likelihood. A loud probe leaves only a rotation of the hidden part open, along
which no small step gets far, so the rotation is also drawn exactly.
"""

import numpy as np

from .._types import ComplexArray, FloatArray

_SETTLING, _DRAWS = 60, 140
_ACCEPTED = 0.6  # the share of Langevin steps at which they get furthest
_MOST_TURNS = 4  # in each step


def _adjoint(stack: ComplexArray) -> ComplexArray:
    return stack.conj().swapaxes(1, 2)


def _inner(first: ComplexArray, second: ComplexArray) -> FloatArray:
    return np.einsum("rij,rij->r", first.conj(), second).real


def posterior_mean(
    mean: ComplexArray,
    covariance: ComplexArray,
    unexcited: ComplexArray,
    heard: ComplexArray,
    snr: FloatArray,
    dimensions: FloatArray,
) -> ComplexArray:
    """Each argument has a first axis of rounds.

    Args:
        mean, covariance: of W without the probe, (her antennas, users' antennas) and E[wᴴ w].
        unexcited: (users' antennas, hidden), orthonormal directions that the burst left out.
        heard: (her antennas, her antennas), the probe's measured covariance over the noise.
        snr, dimensions: the probe's p, and how many independent samples she had of it.
    """
    rng, rounds = np.random.default_rng(0), len(mean)
    snr, dimensions = snr[:, None, None], dimensions[:, None, None]
    variances, modes = np.linalg.eigh(covariance)
    spreads = np.sqrt(np.maximum(variances, 1e-14))
    # W = mean + Z·root, with Z white under the Gaussian.
    root, inverse_root = spreads[:, :, None] * _adjoint(modes), modes / spreads[:, None]
    identity = np.eye(mean.shape[2])

    def normal(*shape: int) -> ComplexArray:
        return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)

    def likelihood(channel: ComplexArray) -> tuple[FloatArray, ComplexArray]:
        """Wishart's logarithm of it, and its gradient by W*."""
        small = identity + snr * _adjoint(channel) @ channel
        solved = channel @ np.linalg.inv(small)
        matched = heard @ solved
        value = snr[:, 0, 0] * _inner(channel, matched) - np.linalg.slogdet(small)[1]
        miss = matched - channel
        miss -= snr * solved @ (_adjoint(channel) @ miss)
        return dimensions[:, 0, 0] * value, dimensions * snr * miss

    def turned(channel: ComplexArray, slope: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """The probe's likelihood is the same for each turn of a hidden direction."""
        for _ in range(min(unexcited.shape[2], _MOST_TURNS)):
            direction = unexcited @ normal(rounds, unexcited.shape[2], 1)
            direction /= np.linalg.norm(direction, axis=1, keepdims=True)
            part, row = channel @ direction, _adjoint(direction)
            pull = (mean - channel + part @ row) @ inverse_root @ _adjoint(row @ inverse_root)
            pull = 2 * np.sum(pull.conj() * part, axis=(1, 2))
            change = np.exp(1j * rng.vonmises(-np.angle(pull), np.abs(pull)))[:, None, None] - 1
            channel, slope = channel + change * part @ row, slope + change * slope @ direction @ row
        return channel, slope

    starts = [mean + normal(*mean.shape) @ root, _if_loud(mean, unexcited, heard, snr)]
    values = [likelihood(each)[0] for each in starts]
    is_loud = values[1] - values[0] > 2 * mean.shape[1] * unexcited.shape[2]
    channel = np.where(is_loud[:, None, None], starts[1], starts[0])
    value, slope = likelihood(channel)
    stiffness = dimensions * snr**2 * mean.shape[1] / (1 + snr * mean.shape[1])
    angle = np.minimum(1 / np.sqrt(stiffness), 1.2)
    sums, products = np.zeros((2, *mean.shape), complex), np.zeros((2, rounds))
    for step in range(_SETTLING + _DRAWS):
        channel, slope = turned(channel, slope)
        # Crank and Nicolson's Langevin step, which is exact for the Gaussian alone.
        white, drift = (channel - mean) @ inverse_root, slope @ _adjoint(root)
        keep, push = np.cos(angle), normal(*mean.shape)
        tried = keep * white + (1 - keep) * drift + np.sin(angle) * push
        new_channel = mean + tried @ root
        new_value, new_slope = likelihood(new_channel)
        back = (white - keep * tried - (1 - keep) * new_slope @ _adjoint(root)) / np.sin(angle)
        gain = new_value - value + _inner(white, white) - _inner(tried, tried)
        chance = np.exp(np.minimum(gain + _inner(push, push) - _inner(back, back), 0))
        if step < _SETTLING:
            angle = np.minimum(angle * np.exp((chance[:, None, None] - _ACCEPTED) / 2), np.pi / 2)
        else:
            score = drift - white
            sums += white, score
            products += _inner(white, score), _inner(score, score)
        is_taken = rng.random(rounds) < chance
        value = np.where(is_taken, new_value, value)
        channel[is_taken], slope[is_taken] = new_channel[is_taken], new_slope[is_taken]

    # The score has a mean of 0, so what the draws have in common with it is only their noise.
    white, score = sums / _DRAWS
    shared, spread = products / _DRAWS - [_inner(white, score), _inner(score, score)]
    weight = np.clip(-shared / np.maximum(spread, 1e-300), 0, 1)
    return mean + (white + weight[:, None, None] * score) @ root


def _if_loud(
    mean: ComplexArray, unexcited: ComplexArray, heard: ComplexArray, snr: FloatArray
) -> ComplexArray:
    """The channel whose hidden part has all the power that the excited part leaves over."""
    excited = mean - mean @ unexcited @ _adjoint(unexcited)
    left_over = (heard - np.eye(heard.shape[1])) / snr - excited @ _adjoint(excited)
    powers, directions = np.linalg.eigh(left_over)
    count = min(unexcited.shape[2], heard.shape[1])
    hidden = (directions * np.sqrt(np.maximum(powers, 1e-3))[:, np.newaxis])[:, :, -count:]
    return excited + hidden @ _adjoint(unexcited[:, :, :count])
