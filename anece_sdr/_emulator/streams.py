"""The open buffers of an emulated Pluto, and the layout of their bytes."""

import math
from collections import deque

import numpy as np

from .._radios.pluto import limits
from .._types import ComplexArray

# Below the 5 s after which a libiio client gives up.
PATIENCE_S = 2.0
_LEAST_PATIENCE_S = 0.02
_FOLLOWING_SAMPLES = 1 << 13


class Stream:
    """
    Attributes:
        size: samples in one buffer.
        depth: samples that the kernel's buffers hold.
        started: whether any samples have passed.
        stalled: whether the clock has given up waiting for its client.
        patience_s: how long the clock will wait for its client.
        attended_until: when its client last waited in a read; infinite while it does.
    """

    def __init__(self, channels: int, mask: int, size: int, buffers: int) -> None:
        self._channels = channels
        self._parts = [part for part in range(2 * channels) if mask >> part & 1]
        self.mask, self.size, self.depth = mask, size, size * buffers
        self.sample_bytes = 2 * len(self._parts)
        self.started = self.stalled = False
        self.patience_s = PATIENCE_S
        self.attended_until = -math.inf

    def deadline(self, awaited_since: float) -> float:
        return max(awaited_since, self.attended_until) + self.patience_s

    def give_up(self) -> None:
        """A client that lets one stream wait on another in a single thread will do so again."""
        self.stalled = True
        self.patience_s = max(self.patience_s / 4, _LEAST_PATIENCE_S)


class RxStream(Stream):
    """
    Attributes:
        position: the index in the simulator's stream that is captured next.
        captured: buffers that wait for the client, each with whether samples were lost in it
            and the index of its end.
        loss: (index, count) of samples that are to be lost.
        follows: whether it is captured as others move the clock, and never moves it itself.
    """

    def __init__(self, channels: int, mask: int, size: int, buffers: int) -> None:
        super().__init__(channels, mask, size, buffers)
        self.position = 0
        self.captured: deque[tuple[bytes, bool, int]] = deque()
        self.loss: tuple[int, int] | None = None
        self.follows = False
        self._begun = b""  # of the next buffer

    @property
    def next_count(self) -> int:
        """How many samples are captured next. A follower's large buffer could span a retuning."""
        missing = self.size - len(self._begun) // self.sample_bytes
        return min(missing, _FOLLOWING_SAMPLES) if self.follows else missing

    def store(self, samples: ComplexArray, lost: bool) -> None:
        """The samples that end at `position`."""
        self._begun += self._encode(samples)
        if len(self._begun) == self.size * self.sample_bytes:
            self.captured.append((self._begun, lost, self.position))
            self._begun = b""

    def _encode(self, samples: ComplexArray) -> bytes:
        parts = np.ascontiguousarray(samples.T, np.complex64).view(np.float32)[:, self._parts]
        steps = limits.CONVERTER_STEPS
        return np.clip(np.rint(parts * steps), -steps, steps - 1).astype("<i2").tobytes()


class TxStream(Stream):
    def __init__(self, channels: int, mask: int, size: int, buffers: int, cyclic: bool) -> None:
        super().__init__(channels, mask, size, buffers)
        self.cyclic = cyclic
        self.queued = 0
        self._blocks: deque[ComplexArray] = deque()
        self._phase = 0

    @property
    def supply(self) -> float:
        """How many samples it can play without its client."""
        return math.inf if self.cyclic and self.queued else self.queued

    def decode(self, data: bytes) -> ComplexArray:
        """(channels, count) with full scale 1. The DAC takes the upper 12 bits."""
        words = np.frombuffer(data, "<i2").reshape(-1, len(self._parts))
        parts = np.zeros((len(words), 2 * self._channels), np.float32)
        parts[:, self._parts] = (words >> 4) / np.float32(limits.CONVERTER_STEPS)
        return parts.view(np.complex64).T

    def push(self, samples: ComplexArray) -> None:
        self._blocks.append(samples)
        self.queued += samples.shape[1]

    def take(self, count: int) -> ComplexArray | None:
        """The next samples: fewer than `count`, or None, if it runs dry."""
        if not self.queued:
            return None
        if self.cyclic:
            places = (self._phase + np.arange(count)) % self.queued
            self._phase = (self._phase + count) % self.queued
            return self._blocks[0][:, places]
        pieces = []
        while count and self._blocks:
            block = self._blocks.popleft()
            if block.shape[1] > count:
                self._blocks.appendleft(block[:, count:])
            pieces.append(block[:, :count])
            self.queued -= pieces[-1].shape[1]
            count -= pieces[-1].shape[1]
        return np.hstack(pieces)
