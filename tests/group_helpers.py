"""Users whose links have a known overlap, and their holders behind a link that carries JSON."""

import json
from itertools import combinations

import numpy as np
from key_helpers import gaussian
from scipy.signal import lfilter
from scipy.special import i0e

from anece_sdr import Estimates
from anece_sdr._keys import KeyHolder, KeyReply, KeyRequest
from anece_sdr._keys.origin import Origin
from anece_sdr._plain import from_plain, to_plain


def turned(random, values):
    return values * np.exp(2j * np.pi * random.random((len(values), 1)))


def alike_links(random, alike, entries=1, has_phase=True, bursts=300, noise=1e-3, memory=0.0):
    """One user's estimates of two links whose channels correlate by `alike`, and their true bits.

    With `memory`, the correlation from burst to burst, the phase must be shared.
    """
    first, new = lfilter(
        [np.sqrt(1 - memory**2)], [1, -memory], gaussian(random, 2, bursts + 999, entries), axis=1
    )[:, 999:]
    second = alike * first + np.sqrt(1 - alike**2) * new
    links = [each + np.sqrt(noise) * gaussian(random, bursts, entries) for each in (first, second)]
    if has_phase:
        delay = np.exp(2j * np.pi * np.arange(4096) / 4096)
        power = (1 - memory**2) / np.abs(1 - memory * delay) ** 2
        return links, -bursts * entries * np.log2(1 - (alike * power / (power + noise)) ** 2).mean()
    # Each link has a phase of its own in each burst, and the antennas come in another order.
    links = [turned(random, links[0]), turned(random, links[1][:, ::-1])]
    return links, bursts * _bits_without_phase(alike / (1 + noise), entries)


def _bits_without_phase(alike, entries):
    """The mean of log p(y | x) / p(y), for y = (alike·x + noise) at a uniform phase."""
    x, new = gaussian(np.random.default_rng(0), 2, 200_000 // entries, entries)
    left = 1 - alike**2
    y = alike * x + np.sqrt(left) * new
    inner = 2 * alike * np.abs(np.sum(x.conj() * y, axis=1)) / left
    x_power, y_power = (np.sum(np.abs(each) ** 2, axis=1) for each in (x, y))
    nats = y_power - (y_power + alike**2 * x_power) / left + inner + np.log(i0e(inner))
    return (nats.mean() - entries * np.log(left)) / np.log(2)


def network(random, users, bursts=150, noises=None, copies=None, has_phase=True):
    """Each user's `Estimates`, with one antenna. Links are named as "ab", in the users' order."""
    channels = {a + b: gaussian(random, bursts) for a, b in combinations(users, 2)}
    channels |= {link: channels[original] for link, original in (copies or {}).items()}
    estimates = {}
    for user in users:
        links = {peer: "".join(sorted([user, peer])) for peer in users if peer != user}
        noise = np.array([(noises or {}).get(link, 1e-3) for link in links.values()])
        heard = np.stack([channels[link] for link in links.values()], axis=1)
        heard = heard + np.sqrt(noise) * gaussian(random, *heard.shape)
        heard = (heard if has_phase else turned(random, heard))[:, np.newaxis]
        variance, ones = np.broadcast_to(noise, heard.shape), np.ones(bursts)
        estimates[user] = Estimates(
            *(user, tuple(f"{peer}-0" for peer in links), ones.astype(int), ones, ("",) * bursts),
            *(heard, variance, heard, variance, ones, variance[:, 0], ones),
        )
    return estimates


def over_json(answer):
    def carried(kind, value):
        return from_plain(kind, json.loads(json.dumps(to_plain(value))))

    return lambda request: carried(KeyReply, answer(carried(KeyRequest, request)))


def holders(folder, estimates, has_phase=True, cap=None, is_public=True):
    """Each writes its keys, and its marks of what is spent, in `folder`/USER."""
    caps = dict.fromkeys(map(frozenset, combinations(estimates, 2)), cap)
    origin, ends = Origin(secret=False, shared_phase=has_phase, caps=caps), {}
    for user, own in estimates.items():
        (home := folder / user).mkdir(parents=True, exist_ok=True)
        ends[user] = over_json(KeyHolder(home / "own.npz", own, origin, home, is_public).answer)
    return ends
