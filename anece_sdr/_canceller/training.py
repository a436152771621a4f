"""The training record, read in pieces at unit power so that it is never copied whole."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._errors import InputError
from .._types import ComplexArray, FloatArray
from .samples import as_rows, excerpt, power, require_same_length

MIN_SAMPLES = 64
_CHUNK_SAMPLES = 1 << 15
# Powers up to the square of this neither overflow nor vanish in double precision.
_MAX_AMPLITUDE = 1e100


class Training:
    """Checked tx and rx, each (antennas, samples), with their scales.

    Attributes:
        holds_at: where in the record a drifting gain is taken, from 0 at its start to 1 at its end.
        spread_samples: the delay spread of the echoes, if the room is known.
    """

    def __init__(
        self, tx: ArrayLike, rx: ArrayLike, holds_at: float = 1.0, spread_samples: float = 0.0
    ) -> None:
        self.holds_at, self.spread_samples = holds_at, spread_samples
        self.tx, self.rx = as_rows(tx, "tx"), as_rows(rx, "rx")
        require_same_length(self.tx, self.rx)
        self.samples = self.tx.shape[1] if self.tx.size and self.rx.size else 0
        if self.samples < MIN_SAMPLES:
            raise InputError(
                f"tx and rx have {self.samples} samples, and a fit needs {MIN_SAMPLES} or more. "
                "Record for longer."
            )
        tx_mean, tx_spread = _mean_and_spread(self.tx, "tx")
        self.tx_scale = np.hypot(abs(tx_mean), tx_spread)
        for antenna in np.flatnonzero(tx_spread <= 1e-6 * self.tx_scale):
            raise InputError(
                f"tx: antenna {antenna} is silent or constant, so there is nothing to learn from. "
                "Send noise from it while recording, or leave it out."
            )
        self.rx_mean, rx_spread = _mean_and_spread(self.rx, "rx")
        self.rx_scale = np.where(rx_spread > 0, rx_spread, 1.0)

    def sent(self, start: int, stop: int, dtype: DTypeLike = np.complex128) -> ComplexArray:
        piece = excerpt(self.tx, start, stop, dtype)
        piece *= (1 / self.tx_scale[:, None]).astype(dtype)
        return piece

    def received(self, start: int, stop: int, dtype: DTypeLike = np.complex128) -> ComplexArray:
        piece = self.rx[:, start:stop] - self.rx_mean[:, None].astype(dtype)
        piece *= (1 / self.rx_scale[:, None]).astype(dtype)
        return piece

    def loudest(self, samples: int) -> tuple[int, int]:
        """Start and stop of a stretch of that length in which tx is about as strong as anywhere."""
        if samples >= self.samples:
            return 0, self.samples
        step = 7
        thinned = sum(
            power(row[::step] / scale) for row, scale in zip(self.tx, self.tx_scale, strict=True)
        )
        total = np.cumsum(thinned, dtype=float)
        width = samples // step
        start = min(step * int(np.argmax(total[width:] - total[:-width])), self.samples - samples)
        return start, start + samples


def _mean_and_spread(rows: ComplexArray, name: str) -> tuple[ComplexArray, FloatArray]:
    def chunks(row: ComplexArray) -> Iterator[ComplexArray]:
        return (row[at : at + _CHUNK_SAMPLES] for at in range(0, len(row), _CHUNK_SAMPLES))

    with np.errstate(over="ignore", invalid="ignore"):
        mean = rows.mean(axis=1, dtype=np.complex128)
        energy = np.zeros(len(rows))
        for antenna, row in enumerate(rows):
            for chunk in chunks(row):
                centred = chunk.astype(np.complex128) - mean[antenna]
                energy[antenna] += np.vdot(centred, centred).real
    spread = np.sqrt(energy / rows.shape[1])
    if not np.all(spread < _MAX_AMPLITUDE):
        raise InputError(f"{name}: holds values above {_MAX_AMPLITUDE:g}. Check its sample format.")
    return mean, spread
