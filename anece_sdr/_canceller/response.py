"""What a fit found, and the self-interference that it predicts."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import DTypeLike
from scipy import fft

from .._kernels import fir_matrix, is_compiled, slide
from .._types import ComplexArray, FloatArray, IntArray
from .branches import CUBICS, IMAGE, REACH, Branch, branch_signals
from .samples import excerpt, power

_CHUNK_SAMPLES = 1 << 16
_DIRECT_CHUNK_SAMPLES = 1 << 19  # between chunks, a GNU Radio block must wait for the GIL
_BLOCK = 8  # outputs of a direct filter that are summed at once
_TAPS_PER_FFT = 45  # what an FFT costs each sample, in taps of the compiled filter
# The first rx samples, which decide whether a block carries on from the training record.
_DECIDING_SAMPLES = 32
_DECISIVE_RATIO = 4.0

Projection = Callable[[ComplexArray], ComplexArray]  # linear, of one antenna's samples


@dataclass(frozen=True, eq=False)
class Response:
    """rx[i, n] ≈ dc[i] + Σ gain[t]·taps[t, l]·branch[t][n - first_lag - l] over i's terms t.

    Attributes:
        tx_scale: (tx antennas,), by which tx is divided before the branches are formed.
        tx_tail: (tx antennas, samples), the end of the training tx, or empty if that was silent.
        dc: (rx antennas,).
        term_rx, term_branch, term_gain: (terms,).
        term_taps: (terms, taps).
        dc_spread, term_spread: (rx antennas, errors) and (terms, errors). The error of each
            coefficient is its row times independent errors of the training noise's variance.
    """

    branches: tuple[Branch, ...]
    first_lag: int
    tx_scale: FloatArray
    tx_tail: ComplexArray
    dc: ComplexArray
    dc_spread: ComplexArray
    term_rx: IntArray
    term_branch: IntArray
    term_gain: ComplexArray
    term_taps: ComplexArray
    term_spread: ComplexArray

    @property
    def last_lag(self) -> int:
        return self.first_lag + self.term_taps.shape[1] - 1

    @property
    def history_samples(self) -> int:
        """How far back in tx a prediction looks."""
        return max(0, self.last_lag + REACH) if self.branches else 0

    @property
    def lookahead_samples(self) -> int:
        return max(0, REACH - self.first_lag) if self.branches else 0

    @property
    def deciding_samples(self) -> int:
        return min(self.tx_tail.shape[1], _DECIDING_SAMPLES)

    def predict(self, tx: ComplexArray, start: int, stop: int, dtype: DTypeLike) -> ComplexArray:
        """(rx antennas, stop - start), with zeros outside tx."""
        if not self.branches:
            return np.repeat(self.dc.astype(dtype)[:, None], stop - start, axis=1)
        receivers, branches, taps = self._filters.shape
        is_short = receivers * branches * (taps + _BLOCK) < _TAPS_PER_FFT * (receivers + branches)
        is_memoryless = all(branch.kind in CUBICS for branch in self.branches)
        if is_short and is_memoryless and np.dtype(dtype) == np.complex64 and is_compiled():
            return self._filter_directly(tx, start, stop)
        return self._overlap_save(tx, start, stop, dtype)

    def _filter_directly(self, tx: ComplexArray, start: int, stop: int) -> ComplexArray:
        blocks, step = -((start - stop) // _BLOCK), _DIRECT_CHUNK_SAMPLES // _BLOCK
        predicted = np.empty((len(self.dc), blocks, _BLOCK), np.complex64)
        for at in range(0, blocks, step):
            rows, first = predicted[:, at : at + step], start + at * _BLOCK - self.last_lag
            end = first + rows[0].size - _BLOCK + self._matrices.shape[2] // 2
            inside = first >= 0 and end <= tx.shape[1]
            sent = tx[:, first:end] if inside else excerpt(tx, first, end, np.complex64)
            rows[:] = self.dc[:, None, None]
            for (antenna, kind), matrices in zip(self.branches, self._matrices, strict=True):
                values = np.ascontiguousarray(sent[antenna], np.complex64).view(np.float32)
                distortion = 1 / self.tx_scale[antenna], CUBICS[kind]
                for row, matrix in zip(rows, matrices, strict=True):
                    slide(values, 2 * _BLOCK, matrix, row.view(np.float32), True, distortion)
        return predicted.reshape(len(self.dc), -1)[:, : stop - start]

    def _overlap_save(
        self, tx: ComplexArray, start: int, stop: int, dtype: DTypeLike
    ) -> ComplexArray:
        spectra = self._spectra[:, :, np.newaxis].astype(dtype)
        size, run_in = spectra.shape[-1], self.term_taps.shape[1] - 1
        hop = size - run_in
        step = _CHUNK_SAMPLES // size  # a power of two fills the FFT's vector registers
        predicted = np.empty((len(self.dc), -((start - stop) // hop), hop), dtype)
        for at in range(0, predicted.shape[1], step):
            rows = predicted[:, at : at + step]
            first = start + at * hop
            signals = self._signals(tx, first, first + rows.shape[1] * hop, dtype)
            blocks = fft.fft(sliding_window_view(signals, size, axis=1)[:, ::hop])
            products = blocks if len(rows) == 1 else np.empty_like(blocks)
            for row, filters, dc in zip(rows, spectra, self.dc, strict=True):
                total, *others = np.multiply(blocks, filters, out=products)
                for other in others:
                    total += other
                total[:, 0] += dc
                row[:] = fft.ifft(total, norm="forward", overwrite_x=True)[:, run_in:]
        return predicted.reshape(len(self.dc), -1)[:, : stop - start]

    def earlier_tx(self, tx: ComplexArray, rx: ComplexArray) -> ComplexArray:
        """What preceded tx: the end of the training if rx plainly echoes it, else nothing."""
        count = min(self.deciding_samples, rx.shape[1])
        tail = self.tx_tail.shape[1]
        if count:
            head = tx[:, : count + self.lookahead_samples]
            joined = np.concatenate([self.tx_tail, head], axis=1)
            after_silence = rx[:, :count] - self.predict(head, 0, count, complex)
            carried_on = rx[:, :count] - self.predict(joined, tail, tail + count, complex)
            if _DECISIVE_RATIO * power(carried_on).sum() < power(after_silence).sum():
                return self.tx_tail
        return self.tx_tail[:, :0]

    def errors(self, tx: ComplexArray, project: Projection) -> ComplexArray:
        """(errors, ...): see `prediction_errors`."""
        signals = self._signals(tx, 0, tx.shape[1], complex)
        of_dc = project(np.ones(tx.shape[1], complex))
        of_terms = np.zeros((len(self.term_rx), *of_dc.shape), complex)
        for term, (branch, taps) in enumerate(zip(self.term_branch, self.term_taps, strict=True)):
            first, last = (
                np.flatnonzero(np.append(taps, 1))[0],
                np.flatnonzero(np.append(1, taps))[-1],
            )
            if first < last:  # most terms have one tap
                reached = signals[branch, len(taps) - last : len(taps) - first - 1 + tx.shape[1]]
                of_terms[term] = project(np.convolve(reached, taps[first:last], "valid"))
        errors = []
        for receiver, dc_spread in enumerate(self.dc_spread):
            own = self.term_rx == receiver
            of_own = np.tensordot(self.term_spread[own], of_terms[own], (0, 0))
            errors.append(of_own + np.multiply.outer(dc_spread, of_dc))
        return np.concatenate(errors) / math.sqrt(len(self.dc))

    def _signals(self, tx: ComplexArray, start: int, stop: int, dtype: DTypeLike) -> ComplexArray:
        """The branches over all the samples that reach rx[start:stop]."""
        first, stop = start - self.last_lag - REACH, stop - self.first_lag + REACH
        inside = first >= 0 and stop <= tx.shape[1]
        wide = tx[:, first:stop] if inside else excerpt(tx, first, stop, dtype)
        wide = np.multiply(wide, (1 / self.tx_scale[:, None]).astype(dtype), dtype=dtype)
        return branch_signals(wide, self.branches)

    @cached_property
    def _filters(self) -> ComplexArray:
        """(rx antennas, branches, taps): the sums of the terms."""
        taps = np.zeros((len(self.dc), len(self.branches), self.term_taps.shape[1]), complex)
        np.add.at(taps, (self.term_rx, self.term_branch), self.term_gain[:, None] * self.term_taps)
        return taps

    @cached_property
    def _spectra(self) -> ComplexArray:
        """(rx antennas, branches, FFT size): the filters, over that size."""
        size = max(512, 4 << self.term_taps.shape[1].bit_length())
        return fft.fft(self._filters, size, norm="forward")

    @cached_property
    def _matrices(self) -> FloatArray:
        """(branches, rx antennas, ...): the filters as `slide` takes them."""
        filters = self._filters.swapaxes(0, 1)
        matrices = np.array([[fir_matrix(each[::-1], _BLOCK) for each in row] for row in filters])
        matrices[[branch.kind.startswith(IMAGE) for branch in self.branches], :, 1::2] *= -1
        return matrices
