"""A forecast that needs no message: one end plays both, with its own error as the other's."""

import math
from dataclasses import replace

import numpy as np

from .agree import forecast_key
from .budget import SECURITY_BITS
from .cap import lowest_cap
from .inputs import End
from .requests import Outlook

_DRAWS = 3  # an exchange judges the noise from a few bursts, so single forecasts scatter
_FIXED_BITS = 130  # of what is disclosed: the plan and the checks, however many bursts there are
_LEAST_GAIN = 0.02  # of the entropy; as in `Budget.require_key`
_SPARE_SHARE, _SPARE_DEVIATIONS = 0.05, 5  # benchmarks/group_keys.py shows how often they fail


def outlook_of(
    end: End,
    variance: End,
    peer: str,
    shared_phase: bool,
    own_cap: float | None,
    stated_cap: float | None,
) -> Outlook:
    """`variance` holds the error variance of each of `end`'s estimates."""
    random = np.random.default_rng(0)
    twins = [_twin(end, variance, peer, shared_phase, random) for _ in range(_DRAWS)]

    def middle(cap: float | None) -> Outlook:
        names = "bursts", "entropy_bits", "disclosed_bits", "margin_bits", "problem", "more_bursts"
        forecasts = [forecast_key(end, twin, cap) for twin in twins]
        found = [Outlook(peer, *(forecast[name] for name in names)) for forecast in forecasts]
        return replace(sorted(found, key=lambda each: each.spare_bits)[_DRAWS // 2], cap=cap)

    cap = lowest_cap(own_cap, stated_cap)
    outlook = middle(cap)
    if cap == own_cap:
        return outlook
    return replace(outlook, is_capped=outlook.entropy_bits < 0.9 * middle(own_cap).entropy_bits)


def _twin(
    end: End, variance: End, peer: str, shared_phase: bool, random: np.random.Generator
) -> End:
    """What `peer` would hold, if its errors were as large as this end's."""
    columns = np.array(end.peers) == peer
    channel, spread = end.channel[:, :, columns], np.abs(variance.channel[:, :, columns]) ** 0.5
    channel = channel + spread * (random.standard_normal((*channel.shape, 2)) @ [1, 1j])
    if not shared_phase:
        hops, places = (end.comb.hops, end.comb.places) if end.comb else (1, np.zeros(1))
        phase, slope = random.uniform(-np.pi, np.pi, (2, len(channel), hops, 1))
        turns = np.exp(1j * (phase + slope * places))
        channel = channel * turns.reshape(len(channel), 1, 1, *channel.shape[3:])
    names = tuple(f"{end.user}-{antenna}" for antenna in range(channel.shape[1]))
    return End(peer, names, channel.swapaxes(1, 2), end.good, end.comb)


def with_room(bits: int) -> int:
    """The forecast at which an exchange seldom gives fewer than `bits`."""
    return math.ceil((1 + _SPARE_SHARE) * bits + _SPARE_DEVIATIONS * math.sqrt(bits))


def more_bursts(outlook: Outlook, bits: int) -> int | None:
    """About how many would bring the forecast to `bits`: 0 if it is there, None if none would."""
    if outlook.spare_bits >= bits:
        return 0
    if outlook.is_capped:
        return None
    gain = outlook.entropy_bits - outlook.disclosed_bits + _FIXED_BITS
    if not outlook.entropy_bits or gain <= _LEAST_GAIN * outlook.entropy_bits:
        return outlook.more_bursts
    # With x times the bursts, the gain grows as x and the margin as its root.
    slope, fixed = outlook.margin_bits - 2 * SECURITY_BITS, bits + _FIXED_BITS + 2 * SECURITY_BITS
    root = (slope + math.sqrt(slope**2 + 4 * gain * fixed)) / (2 * gain)
    return max(math.ceil(outlook.bursts * (root**2 - 1)), 1)
