"""How late Eve hears each user: the delays under which her sub-bands are likeliest."""

from functools import partial
from itertools import permutations

import numpy as np
import scipy  # which loads its slow parts on first use

from .._bound.known_signals import hidden_directions
from .._types import ComplexArray, FloatArray
from .._waveform import PilotSet
from .evidence import Evidence

_MOST_HEARD = 64  # sub-bands times the pilots' rank
_GRID = 4  # trials for each delay that the comb resolves
_SCAN_WORK, _POLISH_WORK = 5e5, 2e7  # bursts times the cube of that size
_MOST_BURSTS = 256
_MOST_RELABELLED = 3  # users
_UNDECIDED_NATS = 10


def likeliest_lags(
    pilots: PilotSet,
    heard: Evidence,
    offsets_hz: FloatArray,
    alike: ComplexArray,
    gains: FloatArray,
) -> list[FloatArray]:
    """(users,) in seconds; and the same in each other order that fits about as well.

    From the bursts alone she cannot say which of two like users is the later one.

    Args:
        heard: by burst and sub-band.
        alike: (sub-bands, sub-bands), E[w*·w'] of a channel that does not lag.
        gains: (users' antennas,).
    """
    network, lags = pilots.network, np.zeros(pilots.network.users)
    if len(offsets_hz) == 1:
        return [lags]
    rank = network.total_antennas - hidden_directions(pilots).shape[1]
    count = min(len(offsets_hz), max(_MOST_HEARD // rank, 2))
    heard, offsets_hz = heard[:_MOST_BURSTS, :count], offsets_hz[:count]
    if np.allclose(heard.gram, heard.gram[0]):  # then more bursts are like more antennas
        heard = Evidence(np.concatenate(list(heard.matched), axis=1)[np.newaxis], heard.gram[:1])
    energies, directions = (each[..., -rank:] for each in np.linalg.eigh(heard.gram))
    sizes, size = np.sqrt(np.maximum(energies, 1e-12))[..., np.newaxis, :], count * rank
    seen = (heard.matched @ directions / sizes).transpose(0, 1, 3, 2).reshape(len(sizes), size, -1)
    sent = (directions * sizes).swapaxes(1, 2).reshape(len(seen), -1, size) * gains[:, None] ** 0.5
    prior = np.kron(alike[:count, :count], np.ones((rank, rank))).conj()
    rows = [sent[:, network.rows(user)] for user in range(network.users)]
    of_users = np.array([each.swapaxes(1, 2) @ each.conj() * prior for each in rows])

    def misfit(trial: FloatArray, work: float) -> float:
        used = slice(max(int(work / size**3), 2))
        turns = np.exp(-2j * np.pi * np.outer(trial, np.repeat(offsets_hz, rank)))
        turned = of_users[:, used] * (turns[:, :, None] * turns[:, None].conj())[:, None]
        covariance = np.eye(size) + turned.sum(axis=0)
        surprise = np.vdot(seen[used], np.linalg.solve(covariance, seen[used])).real
        return float(surprise + seen.shape[2] * np.linalg.slogdet(covariance)[1].sum())

    def moved(user: int, work: float, lag: float) -> float:
        return misfit(np.where(np.arange(len(lags)) == user, lag * step, lags), work)

    step = 1 / (offsets_hz[1] - offsets_hz[0]) / count / _GRID
    for user in 2 * list(range(network.users)):
        trials = range(-count // 2, _GRID * count - count // 2)
        lags[user] = step * min(trials, key=partial(moved, user, _SCAN_WORK))
    for user in 2 * list(range(network.users)):
        near = lags[user] / step + np.array([-1, 1])
        polish = partial(moved, user, _POLISH_WORK)
        lags[user] = (
            step * scipy.optimize.minimize_scalar(polish, bounds=near, options={"xatol": 0.01}).x
        )
    orders = [*map(np.array, permutations(lags))] if len(lags) <= _MOST_RELABELLED else [lags]
    misfits = np.array([misfit(each, _POLISH_WORK) for each in orders])
    return [orders[k] for k in misfits.argsort() if misfits[k] < misfits.min() + _UNDECIDED_NATS]
