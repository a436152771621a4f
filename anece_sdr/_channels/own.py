"""Channels that a user's code gives: arrays, or functions of time and frequency."""

import inspect
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import permutations
from typing import Any, TypeAlias

import numpy as np

from .._config import EVE, Hardware, Scenario
from .._config.names import composed
from .._config.tables import suggest
from .._errors import InputError, warn
from .._types import ComplexArray, FloatArray
from .measured import MeasuredChannels

OwnChannels: TypeAlias = Mapping[str, Any] | Callable[[float, float], Mapping[str, Any]]

MOST_VALUES = 1 << 27
_BAND = np.linspace(-0.5, 0.5, 17)  # where a function is asked around a carrier, in sample rates
_COMB_POINTS = (128, 2048)  # in each sample rate of a comb, and the most in all
_NOTABLE_DB = 3.0
_NOTABLE_RIPPLE = 0.01  # of a channel's power, within the band
_CHANCE = 1e-3


def own_channels(
    given: OwnChannels, scenario: Scenario, hardware: Hardware, bursts: int
) -> MeasuredChannels:
    """Functions are tabulated, so that the run can store them and its processes share them."""
    network, waveform = scenario.network, scenario.waveform
    names, antennas = (*network.names, EVE), (*network.antennas, scenario.eve_antennas)
    ends = {f"H_{names[i]}_{names[j]}": (i, j) for i, j in permutations(range(len(names)), 2)}
    hardware, carrier_hz = hardware.as_simulated(waveform), waveform.carrier_hz
    if callable(given):
        given = _by_link(given, carrier_hz)
    if not given:
        raise InputError(f"channels: names no link. Give any of: {', '.join(ends)}.")
    offsets_hz = np.zeros(0)
    if any(map(callable, given.values())):
        away = hardware.lock_carrier_hz(carrier_hz), hardware.mirror_carrier_hz(carrier_hz)
        centres_hz = np.array([carrier_hz, *filter(None, away)]) - carrier_hz
        offsets_hz = np.unique(np.add.outer(centres_hz, _BAND * waveform.sample_rate_hz))
        if hardware.comb_hz:
            reach_hz = (waveform.span_hz + waveform.sample_rate_hz) / 2
            half = min(
                int(_COMB_POINTS[0] * reach_hz / waveform.sample_rate_hz), _COMB_POINTS[1] // 2
            )
            beyond = offsets_hz[np.abs(offsets_hz) > reach_hz * (1 + 0.5 / half)]
            offsets_hz = np.union1d(beyond, reach_hz * np.arange(-half, half + 1) / half)

    links, lines = {}, []
    for name, value in given.items():
        where = f"channels: {name}"
        if composed(str(name)) not in ends:
            raise InputError(f"{where} is no link of this scenario. {_hint(str(name), ends)}")
        i, j = ends[composed(name)]
        if (pair := (min(i, j), max(i, j))) in links:
            raise InputError(f"{where}: a link is the same both ways, so give only one of them.")
        shape = antennas[i], antennas[j]
        if callable(value):
            times_s = np.arange(bursts) * (hardware.round_gap_s or 1.0)
            link = _tabulated(value, times_s, carrier_hz + offsets_hz, shape, where)
            on_carrier = link[..., np.abs(offsets_hz).argmin()]
            if not (hardware.simulated_room.delay_spread_s or hardware.comb_hz):
                band = link[..., np.abs(offsets_hz) <= waveform.sample_rate_hz / 2]
                _doubt_flatness(band, on_carrier, where)
        else:
            link = on_carrier = _matrices(value, shape, where)
            if len(link) < bursts:
                warn(
                    f"{where}: has {len(link)} matrices for {bursts} bursts, so they repeat. Give "
                    f"({bursts}, {shape[0]}, {shape[1]}), or ask for fewer bursts."
                )
        power_db = _power_db(on_carrier, where)
        links[pair] = (link if i < j else link.swapaxes(1, 2)) * 10 ** (-power_db / 20)
        lines.append(f"Took {name} as {len(link)} channel(s), scaled by {-power_db:+.1f} dB.")
    holds_hz = max(waveform.sample_rate_hz / 2, waveform.span_hz / _COMB_POINTS[1])
    return MeasuredChannels(links, "your code", "\n".join(lines), offsets_hz, True, holds_hz)


def foretold_share(channels: MeasuredChannels, station: int, offset_hz: float) -> float:
    """The most of a station's links that they foretell from this far off the carrier, as a squared
    correlation. It is 0 where chance could explain it."""
    shares = [0.0]
    for pair, link in channels.links.items():
        if station in pair and link.ndim == 4 and channels.covers(np.array([offset_hz])):
            here, there = (
                link[..., np.abs(channels.offsets_hz - hz).argmin()] for hz in (0, offset_hz)
            )
            # Each pair of antennas may turn by an angle of its own.
            overlap = np.abs(np.sum(here.conj() * there, axis=0)).sum()
            share = min(overlap / (np.linalg.norm(here) * np.linalg.norm(there) or 1), 1) ** 2
            if (1 - share) ** (len(link) - 1) < _CHANCE:
                shares.append(float(share))
    return max(shares)


def _check_signature(function: Callable[..., Any], where: str) -> None:
    try:
        with suppress(ValueError):  # some compiled functions do not tell
            inspect.signature(function).bind(0.0, 0.0)
    except TypeError:
        raise InputError(
            f"{where}: a function must take two arguments, (time_s, frequency_hz), even if it uses "
            "only one."
        ) from None


def _by_link(function: Callable[[float, float], Any], carrier_hz: float) -> dict[str, Any]:
    _check_signature(function, "channels")
    if not isinstance(first := function(0.0, carrier_hz), Mapping):
        raise InputError(
            "channels: a function must return a dict of links, or stand in one, as in "
            '{"H_alice_bob": function}.'
        )
    return {name: lambda *at, name=name: function(*at)[name] for name in first}


def _tabulated(
    function: Callable[[float, float], Any],
    times_s: FloatArray,
    frequencies_hz: FloatArray,
    shape: tuple[int, int],
    where: str,
) -> ComplexArray:
    """(times, rows, columns, frequencies)."""
    _check_signature(function, where)
    if len(times_s) * len(frequencies_hz) * math.prod(shape) > MOST_VALUES:
        raise InputError(f"{where}: would take over {MOST_VALUES} values. Ask for fewer bursts.")

    def at(time_s: float, frequency_hz: float) -> ComplexArray:
        given = function(float(time_s), float(frequency_hz))
        if given is None or len(value := _matrices(given, shape, where)) != 1:
            raise InputError(f"{where}: must return one matrix of shape {shape} for each call.")
        return value[0]

    table = np.array([[at(time_s, hz) for hz in frequencies_hz] for time_s in times_s])
    if not np.allclose(at(times_s[0], frequencies_hz[0]), table[0, 0], atol=0):
        raise InputError(
            f"{where}: gave two answers for one time and frequency. Draw its random numbers "
            "beforehand, or from a generator that is seeded with the time."
        )
    return np.moveaxis(table, 1, 3)


def _matrices(value: Any, shape: tuple[int, int], where: str) -> ComplexArray:
    """(bursts, rows, columns). The axes of bursts and of single antennas may be left out."""
    try:
        values = np.asarray(value, complex)
    except (TypeError, ValueError):
        raise InputError(f"{where}: is no array of numbers. Give one, or a function.") from None
    forms = (shape, tuple(count for count in shape if count > 1))
    if not values.size or (values.shape not in forms and values.shape[1:] not in forms):
        raise InputError(
            f"{where}: has shape {values.shape}, and its ends have {shape[0]} and {shape[1]} "
            f"antenna(s). Give (bursts, {shape[0]}, {shape[1]}), or change the scenario's antennas."
        )
    if not np.isfinite(values).all() or values.size > MOST_VALUES:
        raise InputError(f"{where}: must hold only finite values, and at most {MOST_VALUES}.")
    return values.reshape(-1, *shape)


def _power_db(link: ComplexArray, where: str) -> float:
    if not (peak := np.abs(link).max()):
        raise InputError(f"{where}: is 0 throughout. For a weak link, set a gain in the scenario.")
    power_db = 20 * math.log10(peak) + 10 * math.log10(np.mean(np.abs(link / peak) ** 2))
    if abs(power_db) > _NOTABLE_DB:
        warn(
            f"{where}: its mean power of {power_db:+.1f} dB is scaled to 0 dB. A link's gain is "
            "the scenario's: set path_gain or eve_gain there (in a file, gain_db or eve_gain_db)."
        )
    return power_db


def _doubt_flatness(band: ComplexArray, centre: ComplexArray, where: str) -> None:
    ripple = np.mean(np.abs(band - centre[..., np.newaxis]) ** 2)
    if ripple > _NOTABLE_RIPPLE * np.mean(np.abs(centre) ** 2):
        warn(
            f"{where}: changes within the band, but a room without echoes takes only its value on "
            "the carrier. Set delay_spread_s under [room] to that of your model."
        )


def _hint(name: str, ends: Mapping[str, Any]) -> str:
    alike = [each for each in ends if each.lower() == name.lower()]
    return f"Did you mean {alike[0]!r}?" if alike else suggest("", ends)
