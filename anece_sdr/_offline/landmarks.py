"""Landmarks in samples, by which a copy of them is recognised.

A hash of the samples themselves picks about one in 32. Both copies get the same landmarks, wherever
they lie, and only those need be compared.
"""

import numpy as np
from numpy.typing import NDArray

from .._kernels import picked_hashes
from .._recordings import Recording, Stream
from .._types import IntArray

PIECE_VALUES = 1 << 16

_KEY_SAMPLES = 16
_BURST_LANDMARKS = 16
_ONE_IN = 32
_MIX = np.random.default_rng(0).integers(1 << 63, size=_KEY_SAMPLES, dtype=np.uint64) | np.uint64(1)

Landmarks = tuple[IntArray, NDArray[np.uint64]]  # their places and their keys


def sample_words(stream: Stream, first: int, count: int) -> NDArray[np.uint64]:
    """The bits of each sample of the stream's first antenna."""
    samples = np.empty((stream.channels, count), np.complex64)
    stream.read_into(first, samples, scaled=False)
    return samples[0].view(np.uint64)


def joined(lots: list[Landmarks]) -> Landmarks:
    places, keys = zip((np.empty(0, np.int64), np.empty(0, np.uint64)), *lots, strict=True)
    return np.concatenate(places), np.concatenate(keys)


def all_landmarks(stream: Stream, span: range) -> Landmarks:
    lots: list[Landmarks] = []
    step = max(PIECE_VALUES // stream.channels, 1024)
    for first in range(span.start, span.stop - _KEY_SAMPLES, step):
        words = sample_words(stream, first, min(step + _KEY_SAMPLES, span.stop - first))
        places, keys = picked_hashes(words, _MIX, _ONE_IN)
        lots.append((first + places, keys))
    return lots[0] if len(lots) == 1 else joined(lots)


def burst_landmarks(recording: Recording, span: range) -> list[Landmarks]:
    """For each stream, those with the lowest keys, which copies share too."""
    inside, found = range(span.start, min(span.stop, recording.samples)), []
    for stream in recording.streams:
        places, keys = all_landmarks(stream, inside)
        kept = keys.argsort()[:_BURST_LANDMARKS]
        found.append((places[kept], keys[kept]))
    return found
