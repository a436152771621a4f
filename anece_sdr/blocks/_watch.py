"""Cancelling for a node whose streams may slip, or whose radio may change, without notice.

A canceller that is out of step leaves the node's own bursts in the residual, where they look like
another user's. So each of the node's bursts is also a check: samples are held back until the own
bursts on both sides of them have been cancelled, and otherwise become zeros.
"""

import math
from collections import deque
from collections.abc import Callable, Generator, Iterator
from enum import Enum

import numpy as np
from scipy import ndimage, signal

from .._canceller import Canceller, fit_canceller
from .._types import ComplexArray, FloatArray

OUT_OF_STEP = "the node's own burst was not cancelled: lost samples, or a change in the radio"
TRAINING = "the canceller is training"

_STEP = 1 << 16
_MOST_HELD = 1 << 22
_MOST_QUEUED = 1 << 22  # TX samples that GNU Radio and the radio can hold before they are sent
_MARGIN = 64  # for the canceller's taps; bursts that are closer count as one
# A match's energy, over the noise in one sample.
_MISS, _COPY, _ECHO, _PROBE = 9, 12, 16, 30
_SLIGHT = 0.1  # of the echo's amplitude: such a miss leaves the echo where it was expected
_COPY_RANGE = (0.7, 1.2)  # of the echo's amplitude
_LEAST_ECHO = 100  # its energy over the noise, for its absence to show reliably
_MOST_UNHEARD = 3  # probes in a row
_MOST_MISSES = 3  # in a row; another user's burst on top of ours can explain two


class _Check(Enum):
    CLEAN, SLIGHT, FAILED = range(3)


class _Tape:
    """A stream's recent samples, by their index. All others read as zeros."""

    def __init__(self, antennas: int) -> None:
        self._antennas = antennas
        self._pieces: deque[tuple[int, ComplexArray]] = deque()
        self.stop = 0

    @property
    def is_full(self) -> bool:
        return bool(self._pieces) and self.stop - self._pieces[0][0] > 2 * _MOST_HELD

    def append(self, samples: ComplexArray) -> None:
        self._pieces.append((self.stop, samples))
        self.stop += samples.shape[1]

    def read(self, first: int, stop: int) -> ComplexArray:
        samples = np.zeros((self._antennas, stop - first), np.complex64)
        for start, piece in self._pieces:
            if start >= stop:
                break
            low, high = max(first, start), min(stop, start + piece.shape[1])
            if low < high:
                samples[:, low - first : high - first] = piece[:, low - start : high - start]
        return samples

    def forget(self, before: int) -> None:
        while self._pieces and self._pieces[0][0] + self._pieces[0][1].shape[1] <= before:
            self._pieces.popleft()


class Watch:
    """Takes what a node sent and heard, and gives out the residual, sample for sample with RX.

    Args:
        emit: given the next samples, and why they are zeros, or "".
        ask_for_probe: called with the cause when the node must send a new probe.

    Attributes:
        done: how many samples have been given out.
        needs_tx: whether it waits for sent samples, and not for received ones.
    """

    def __init__(
        self,
        antennas: int,
        probe_samples: int,
        emit: Callable[[ComplexArray, str], None],
        ask_for_probe: Callable[[str], None],
    ) -> None:
        self.tx, self.rx = _Tape(antennas), _Tape(antennas)
        self.done, self.needs_tx = 0, False
        self._antennas, self._probe_samples = antennas, probe_samples
        self._emit, self._ask_for_probe = emit, ask_for_probe
        self._lag = 0  # from a TX index to the RX index of its echo
        self._probe: int | None = None
        self._bursts: deque[tuple[int, int]] = deque()
        self._sending: tuple[int, int] | None = None
        self._steps = self._run(TRAINING)

    def sent(self, samples: ComplexArray, probe: int | None = None) -> None:
        """`probe` is the TX index at which one begins among these samples."""
        self._probe = self._probe if probe is None else probe
        active = self.tx.stop + np.flatnonzero(samples.any(axis=0))
        self.tx.append(samples)
        for run in np.split(active, 1 + np.flatnonzero(np.diff(active) > _MARGIN)):
            if len(run):
                self._end_burst(run[0])
                self._sending = (self._sending or run)[0], run[-1] + 1
        self._end_burst(self.tx.stop)

    def start_again(self, cause: str) -> None:
        """The radio has changed, at some sample that has not been given out."""
        self._order_probe(cause)
        self._steps = self._run(cause)

    def advance(self) -> None:
        """Work until more samples are needed."""
        next(self._steps)

    def _end_burst(self, index: int) -> None:
        if self._sending is not None and index > self._sending[1] + _MARGIN:
            self._bursts.append((int(self._sending[0]), int(self._sending[1])))
            self._sending = None

    def _order_probe(self, cause: str) -> None:
        self._probe = None
        self._ask_for_probe(cause)

    def _run(self, cause: str) -> Iterator[None]:
        unheard = 0
        while True:
            # The first probe is sent at once. A later one queues behind other samples.
            canceller = yield from self._train(cause, 0 if cause == TRAINING else _MOST_QUEUED)
            unheard = unheard + 1 if canceller is None else 0
            if canceller is None or canceller.model == "dc":
                yield from self._pass_on(is_sure=unheard >= _MOST_UNHEARD)
            else:
                yield from self._cancel(canceller)
            cause = OUT_OF_STEP
            self._order_probe(cause)

    def _reach(self, stop: int) -> Iterator[None]:
        """Wait for the RX samples before `stop`, and for what was sent meanwhile."""
        while (no_rx := self.rx.stop < stop) or self.tx.stop < stop - self._lag:
            self.needs_tx = not no_rx
            yield

    def _give(self, samples: ComplexArray, why_blank: str = "") -> None:
        self._emit(samples, why_blank)
        self.done += samples.shape[1]

    def _blank(self, stop: int, cause: str) -> None:
        if stop > self.done:
            self._give(np.zeros((self._antennas, stop - self.done), np.complex64), cause)

    def _forget(self, before: int) -> None:
        self.rx.forget(before)
        self.tx.forget(before - self._lag - _STEP)

    def _train(self, cause: str, patience: int) -> Generator[None, None, Canceller | None]:
        """None if the probe was not heard."""
        while self._probe is None:
            yield from self._reach(self.done + _STEP)
            if self._probe is None:
                self._blank(self.done + _STEP, cause)
                self._forget(self.done - _STEP)
                self._bursts.clear()
        probe, length = self._probe, self._probe_samples
        while self.tx.stop < probe + length:
            self.needs_tx = True
            yield
        sent = self.tx.read(probe - _MARGIN, probe + length)
        at, deadline = self.done - length, math.inf
        while at < deadline:
            stop = at + 2 * length
            yield from self._reach(stop)
            heard = _levelled(self.rx.read(at, stop))
            match = _matches(heard, sent[:, _MARGIN:], np.mean(np.abs(heard) ** 2))
            if match.max() > _PROBE:
                self._lag = at + int(match.argmax()) - probe
                break
            at += length
            self._blank(at, cause)
            self.rx.forget(at)
            if deadline == math.inf and self.tx.stop >= probe + patience:  # it has left the radio
                deadline = max(self.rx.stop if patience else 0, probe + self._lag + length)
        else:
            return None
        stop = probe + self._lag + length
        yield from self._reach(stop)
        count = min(sent.shape[1], stop)  # RX may have begun after the probe did
        self._blank(stop, cause)
        return _fit(sent[:, -count:], self.rx.read(stop - count, stop))

    def _pass_on(self, is_sure: bool) -> Iterator[None]:
        """For a radio with no echo to cancel. Ends if it may be hearing its bursts after all.

        The probe may have been lost, so it takes several unheard ones to be sure.
        """
        own = np.zeros((self._antennas, 0), np.complex64)
        while True:
            yield from self._reach(self.done + _STEP)
            while self._bursts:
                first, stop = self._bursts.popleft()
                if not is_sure and not own.any() and stop - first < self._probe_samples:
                    own = self.tx.read(first, stop)
            stop = self.done + _STEP + own.shape[1]
            yield from self._reach(stop)
            heard = _without_dc(self.rx.read(self.done, stop))
            if own.any() and _matches(heard, own, _noise(heard)).max() > _ECHO:
                return
            self._give(heard[:, :_STEP])
            self._forget(self.done)

    def _cancel(self, canceller: Canceller) -> Iterator[None]:
        """Ends when the canceller no longer fits."""
        misses = 0
        behind, ahead = canceller.edge_samples
        dc = canceller.predict(np.zeros((self._antennas, 1), np.complex64))
        while misses < _MOST_MISSES:
            first, stop = yield from self._next_burst()
            guard = (stop - first) // 4
            start, end = self.done, stop + guard
            yield from self._reach(end + ahead)
            sent = self.tx.read(start - self._lag - behind, end - self._lag + ahead)
            predicted = canceller.predict(sent)[:, behind:][:, : end - start]
            residual = self.rx.read(start, end) - predicted
            window = slice(first - start, stop - start)
            check = _check(residual, predicted[:, window] - dc, window)
            if check is _Check.FAILED or misses:
                self._blank(end, OUT_OF_STEP)
            elif check is _Check.SLIGHT:
                self._give(residual[:, : max(0, window.start - guard)])
                self._blank(end, "the node's own burst was not fully cancelled")
            else:
                self._give(residual)
            misses = misses + 1 if check is _Check.FAILED else 0
            self._forget(self.done)

    def _next_burst(self) -> Generator[None, None, tuple[int, int]]:
        """Where the echo of the node's next burst should be."""
        reached = self.done
        while True:
            while self._bursts and self._bursts[0][0] + self._lag < self.done:
                self._bursts.popleft()
            if self._bursts and self._bursts[0][0] + self._lag < reached + _STEP:
                first, stop = self._bursts.popleft()
                return first + self._lag, stop + self._lag
            reached += _STEP // 4
            yield from self._reach(reached)
            self._blank(
                reached - _MOST_HELD, "the node has sent no burst to check the canceller by"
            )
            self._forget(self.done)


def _noise(samples: ComplexArray) -> float:
    """The power between bursts."""
    return float(np.median(np.abs(samples[:, ::8]) ** 2)) / math.log(2)


def _without_dc(samples: ComplexArray) -> ComplexArray:
    """By the median, which a burst near DC moves little."""
    some = samples[:, ::4]
    return samples - (np.median(some.real, axis=1) + 1j * np.median(some.imag, axis=1))[:, None]


def _levelled(samples: ComplexArray) -> ComplexArray:
    """At unit magnitude, so that another user's strong bursts cannot hide a weak probe."""
    centred = _without_dc(samples) * (samples != 0)  # there are none before the stream's start
    return centred / np.maximum(np.abs(centred), 1e-20)


def _fit(sent: ComplexArray, heard: ComplexArray) -> Canceller:
    """Leaves out another user's bursts where they are louder than the probe's echo."""
    centred = _without_dc(heard)
    power = ndimage.uniform_filter1d(np.sum(np.abs(centred) ** 2, axis=0), 4 * _MARGIN)
    is_loud = power > 4 * np.median(power)
    return fit_canceller(sent * ~is_loud, (heard - centred * is_loud).astype(np.complex64))


def _correlate(row: ComplexArray, shape: ComplexArray, mode: str) -> ComplexArray:
    return signal.oaconvolve(row, shape[::-1].conj(), mode)


def _matches(heard: ComplexArray, sent: ComplexArray, noise: float) -> FloatArray:
    """For each start in `heard`, the energy over the noise of the best pair of antennas' match."""
    energies = [
        np.abs(_correlate(row, shape, "valid")) ** 2 / np.vdot(shape, shape).real
        for row in heard
        for shape in sent
        if shape.any()
    ]
    return np.max(energies, axis=0) / max(noise, 1e-20)


def _check(residual: ComplexArray, echo: ComplexArray, window: slice) -> _Check:
    """Whether the residual is free of the node's `echo`, at its place and everywhere else."""
    energy = float(np.vdot(echo, echo).real)
    if energy < 1e-20:
        return _Check.FAILED
    error = math.sqrt(_noise(residual) / energy)  # of an amplitude, with the echo's at 1
    miss = abs(np.vdot(echo, residual[:, window])) / energy
    is_missed = miss > math.sqrt(_MISS) * error
    if is_missed and miss > _SLIGHT:
        return _Check.FAILED
    # Two losses can add up to whole periods, and leave only a burst between them out of place.
    copies = np.abs(sum(map(_correlate, residual, echo, ["full"] * len(echo)))) / energy
    peaks = copies[signal.find_peaks(copies, math.sqrt(_COPY) * error, distance=echo.shape[1])[0]]
    # A faint prediction may come from a probe that was partly lost, so its size proves nothing.
    low, high = _COPY_RANGE if _LEAST_ECHO * error**2 < 1 else (0, math.inf)
    if np.any((peaks > low - 3 * error) & (peaks < high + 3 * error)):
        return _Check.FAILED
    return _Check.SLIGHT if is_missed else _Check.CLEAN
