"""A few fixed delays, whose weights can stand for any of a room's channels within one band."""

import math
from dataclasses import dataclass

import numpy as np

from .._config import Room
from .._types import ComplexArray, FloatArray
from .track import Track

_BAND = 0.42  # cycles per sample, on either side
_TAIL = 7.0  # delay spreads, after which an exponential profile has a thousandth of its power left
_SHORT = 0.12  # samples; within these, two taps err by under -35 dB at the band's edge
_FEW = 4
EARLIEST, LATEST = -24, 160  # samples; the first stays within the reach of a track's filter


@dataclass(frozen=True, eq=False)
class Taps:
    """
    Attributes:
        delays: (taps,), in samples, from 0 up unless a replayed response needs earlier ones.
            More than four lie half a sample apart.
        offsets_hz: (frequencies,), from the tuned carrier.
        fit: (taps, frequencies), from a response at those frequencies to the taps' weights.
    """

    delays: FloatArray
    offsets_hz: FloatArray
    fit: ComplexArray

    @classmethod
    def of(
        cls, room: Room, lag_s: float, rate_hz: float, replayed_s: tuple[float, float] | None = None
    ) -> "Taps":
        """`replayed_s` are the first and the last delay of responses that a comb is to resolve."""
        spread, lag, line = (room.delay_spread_s or 0.0) * rate_hz, lag_s * rate_hz, room.taps()
        reach = lag + (_TAIL * spread if line is None else line[0].max() * rate_hz)
        if replayed_s is not None:
            first, last = replayed_s[0] * rate_hz - 1, max(replayed_s[1] * rate_hz + lag + 1, reach)
            delays = np.arange(2 * math.floor(first), 2 * math.ceil(last) + 1) / 2
        elif not reach:
            return cls(np.zeros(1), np.zeros(1), np.ones((1, 1), complex))
        elif 2 * spread + lag <= _SHORT:
            delays = np.array([0, 2 * spread + lag])
        elif reach <= (_FEW - 1) / 2:
            delays = np.linspace(0, reach, _FEW)
        else:
            delays = np.arange(math.ceil(2 * reach) + 1) / 2
        # Chebyshev's points keep the error small up to the band's edges.
        count = 2 * len(delays) + 1
        frequencies = _BAND * np.cos(np.pi * (np.arange(count) + 0.5) / count)
        steering = np.exp(-2j * np.pi * np.outer(frequencies, delays))
        return cls(delays, frequencies * rate_hz, np.linalg.pinv(steering, 1e-4) + 0j)

    def delayed(self, track: Track, position: float, step: float, count: int) -> list[ComplexArray]:
        """What `Track.resample` gives, at each delay in turn."""
        if len(self.delays) <= _FEW:
            return track.resample(position, step, count, self.delays.tolist())
        lead = len(self.delays) // 2
        rows = track.resample(
            position - (lead + self.delays[0]) * step, step, count + lead, (0, 0.5)
        )
        both = rows[: len(rows) // 2], rows[len(rows) // 2 :]
        return [
            row[lead - k // 2 :][:count] for k in range(len(self.delays)) for row in both[k % 2]
        ]
