"""An array that was stacked from successive reads of a radio, as one stream."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._arrays import StoredArray

BUFFER_AXES = {"rows": 0, "columns": -1}
BUFFERS_ADVICE = "If its rows or columns are successive buffers, give --buffers rows or columns."


def end_to_end(array: StoredArray, buffers: str) -> StoredArray:
    """Without the axis that counts the buffers. Of the others, the longest is time."""
    axis = BUFFER_AXES[buffers] % len(array.shape)
    shape = [size for k, size in enumerate(array.shape) if k != axis]
    time = int(np.argmax(shape))
    length = shape[time]
    shape[time] *= array.shape[axis]

    def read(at: tuple[slice, ...]) -> NDArray[Any]:
        inner = list(at or [slice(None)] * len(shape))
        start, stop, _ = inner[time].indices(shape[time])
        parts = []
        for number in range(start // length, -(-stop // length)):
            inner[time] = slice(max(start - number * length, 0), stop - number * length)
            part = array.read((*inner[:axis], slice(number, number + 1), *inner[axis:]))
            parts.append(part.squeeze(axis))
        return np.concatenate(parts, time)

    return replace(array, shape=tuple(shape), read=read, data=None)
