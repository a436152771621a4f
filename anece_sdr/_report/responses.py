"""Each link's frequency response and delay profile, from a run with sub-bands."""

from itertools import combinations, islice

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._receiver import Estimates
from .._types import ComplexArray, FloatArray
from .figures import STYLE

_MOST_LINKS = 6
_COLOURS = ("#1764ab", "#c9921a", "#2f8f4e")  # one for each burst that is drawn
_POINTS_PER_RESOLUTION = 8
_MOST_BURSTS = 1000
_LEAST_SUBBANDS = 3  # fewer resolve no delay


@matplotlib.rc_context(STYLE)
def responses(estimates: dict[str, Estimates]) -> Figure | None:
    """A row for each link, between its first antennas. None without sub-bands or good bursts."""
    pairs = (pair for pair in combinations(estimates.values(), 2) if pair[0].good.any())
    links = list(islice(pairs, _MOST_LINKS))
    if not links or (subband_hz := links[0][0].subband_hz) is None:
        return None
    hop = links[0][0].subband_hop
    assert hop is not None
    has_delays = len(hop) // (hop[-1] + 1) >= _LEAST_SUBBANDS
    figure = Figure(figsize=(9, 0.5 + 2.4 * len(links)), layout="constrained")
    rows = figure.subplots(len(links), 1 + has_delays, squeeze=False)
    for row, (own, other) in zip(rows, links, strict=True):
        entry = np.s_[own.good, :, 0, own.columns.index(f"{other.user}-0")]
        channel = own.channel[entry][:_MOST_BURSTS]
        unit = max(float(np.mean(np.abs(channel) ** 2)), 1e-300)
        for k, number in enumerate(np.flatnonzero(own.good)[: len(_COLOURS)]):
            gain, error = np.abs(channel[k]) / unit**0.5, np.sqrt(own.variance[entry][k] / unit / 2)
            _draw_response(row[0], subband_hz, gain, error, _COLOURS[k], f"burst {number}")
        row[0].set_title(f"from {other.user}-0 at {own.user}-0", loc="left", size="medium")
        if has_delays:
            by_hop = channel.reshape(len(channel) * (hop[-1] + 1), -1)
            delays_s, power = delay_profile(by_hop, subband_hz[1] - subband_hz[0])
            row[1].plot(1e9 * delays_s, _decibels(power), color=_COLOURS[0])
            row[1].set(xlabel="delay after the strongest echoes (ns)", ylabel="mean power (dB)")
            row[1].set_title(f"over {len(channel):,} burst(s)", loc="left", size="medium")
    figure.legend(*rows[0][0].get_legend_handles_labels(), loc="outside upper left", ncols=3)
    return figure


def delay_profile(channels: ComplexArray, spacing_hz: float) -> tuple[FloatArray, FloatArray]:
    """Delays and their mean power, which peaks at 1, for (bursts, evenly spaced sub-bands).

    Separate radios do not know when a burst left, so each burst is moved to one mean delay first.
    """
    subbands = channels.shape[1]
    slopes = np.angle(np.sum(channels[:, 1:] * channels[:, :-1].conj(), axis=1, keepdims=True))
    tapered = channels * np.exp(-1j * slopes * np.arange(subbands)) * np.hanning(subbands + 2)[1:-1]
    size = _POINTS_PER_RESOLUTION * subbands
    power = np.mean(np.abs(np.fft.ifft(tapered, size)) ** 2, axis=0)
    power = np.roll(power, size // 4 - power.argmax())
    return (np.arange(size) - size // 4) / size / spacing_hz, power / max(power.max(), 1e-300)


def _draw_response(
    axes: Axes, hz: FloatArray, gain: FloatArray, error: FloatArray, colour: str, label: str
) -> None:
    low, high = (_decibels(np.maximum(gain + side * error, 0) ** 2) for side in (-2, 2))
    low = np.maximum(low, _decibels(gain**2) - 10)  # a deep fade may be a null
    axes.fill_between(hz / 1e6, low, high, color=colour, alpha=0.25, lw=0)
    axes.plot(hz / 1e6, _decibels(gain**2), ".-", color=colour, lw=0.8, ms=4, label=label)
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.set(xlabel="frequency (MHz)", ylabel="gain over its mean (dB)")


def _decibels(power: FloatArray) -> FloatArray:
    return 10 * np.log10(np.maximum(power, 1e-6))
