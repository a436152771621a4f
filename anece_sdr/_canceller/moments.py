"""The normal equations of the fit, from correlations in place of a design matrix.

Column (k, l) of the design matrix Φ is branch k delayed by lags[l]. ΦᴴΦ is block Toeplitz but for a
few rows at either end, so one pass of short FFTs over the record gives all of it, exactly.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import DTypeLike
from scipy import fft

from .._kernels import cross_sums
from .._types import ComplexArray
from .branches import REACH, Branch, branch_signals
from .samples import excerpt
from .training import Training

_BLOCKS_PER_CHUNK = 32
_FEW_SIGNALS = 6  # up to which sums of products beat a matrix product for each frequency


class Moments:
    """ΦᴴΦ, Φᴴy and yᴴy about their means, over the rx samples whose tx history is all known.

    Attributes:
        rows: how many rx samples that is.
        cross: Φᴴy, (rx antennas, branches, taps).
        energy: yᴴy, (rx antennas,).
        own_blocks: the diagonal blocks of ΦᴴΦ, (branches, taps, taps).
        column_means: (branches, taps).
        rx_means: (rx antennas,).
    """

    def __init__(
        self,
        training: Training,
        branches: Sequence[Branch],
        lags: range,
        dtype: DTypeLike = np.complex128,
    ) -> None:
        """`dtype` is the precision of the blocks' spectra. Their sums are always double."""
        self.branches, self.lags, self.dtype = branches, lags, np.dtype(dtype)
        self._training = training
        count, taps = len(branches), len(lags)
        known = known_rows(lags, training.samples)
        self.rows = len(known)
        self._first_row = known.start
        self._length = self.rows + taps - 1

        correlation, sums = self._correlate()
        # [k, m, l, l'] is the correlation of branches k and m at lag l - l'.
        self._toeplitz = sliding_window_view(correlation[:count, :count], taps, axis=2)[..., ::-1]

        # The rows that the Toeplitz form has in excess: filters running in, and running out.
        head = excerpt(self._signals(0, taps - 1)[:count], 1 - taps, taps - 1)
        tail = excerpt(self._signals(self.rows, self._length)[:count], 0, 2 * taps - 2)
        edges = np.concatenate(
            [sliding_window_view(end, taps, axis=1)[..., ::-1] for end in (head, tail)], axis=1
        )
        self.column_means = (sums[:count, None] - edges.sum(axis=1)) / self.rows
        self.rx_means = sums[count:] / self.rows
        # Removing the means takes away one more such row.
        self._excess = np.concatenate([edges, np.sqrt(self.rows) * self.column_means[:, None]], 1)
        self._excess_adjoint = self._excess.conj().transpose(0, 2, 1).reshape(count * taps, -1)

        self.cross = correlation[:count, count:, taps - 1 :].transpose(1, 0, 2) - (
            sums[count:, None, None] * self.column_means.conj()
        )
        at_zero = correlation[count:, count:, taps - 1].diagonal().real
        self.energy = at_zero - self.rows * abs(self.rx_means) ** 2
        self.own_blocks = np.array([self.block(k, k) for k in range(count)])

    def block(self, row_branch: int, column_branch: int) -> ComplexArray:
        """(taps, taps): the part of ΦᴴΦ that joins two branches."""
        excess = self._excess[row_branch].conj().T @ self._excess[column_branch]
        return self._toeplitz[row_branch, column_branch] - excess

    def times(self, branch: int, taps: ComplexArray) -> ComplexArray:
        """(branches, taps): Φᴴ times the signal that one branch gives through a filter."""
        excess = self._excess_adjoint @ (self._excess[branch] @ taps)
        used = np.flatnonzero(taps)
        return self._toeplitz[:, branch][..., used] @ taps[used] - excess.reshape(-1, len(taps))

    def _signals(self, start: int, stop: int) -> ComplexArray:
        """The branches and then rx, indexed so that row j of Φ holds branch[j - l] at tap l."""
        training, run_in = self._training, len(self.lags) - 1
        origin = self._first_row - self.lags[-1]
        wide = training.sent(origin + start - REACH, origin + stop + REACH, self.dtype)
        ramp = (np.arange(start, stop) / self._length - training.holds_at).astype(wide.real.dtype)
        heard = np.zeros((len(training.rx), stop - start), self.dtype)
        if stop > (low := max(start, run_in)):
            shift = self._first_row - run_in
            heard[:, low - start :] = training.received(low + shift, stop + shift, self.dtype)
        return np.concatenate([branch_signals(wide, self.branches, ramp), heard])

    def _correlate(self) -> tuple[ComplexArray, ComplexArray]:
        """Σⱼ conj(s[k, j])·s[m, j + d] as (signals, signals, 2·taps - 1), and each signal's sum.

        Blocks overlap by the longest lag, so every pair of samples lies within some block. Pairs
        that lie within an overlap are counted twice, and are taken off again.
        """
        overlap = len(self.lags) - 1
        size = 1 << (max(min(16 * overlap, 1024), 4 * overlap) - 1).bit_length()
        small = fft.next_fast_len(2 * overlap)
        hop = size - 2 * overlap
        count = len(self.branches) + len(self._training.rx)
        whole = np.zeros((count, count, size), complex)
        twice = np.zeros((count, count, small), complex)
        sums = np.zeros(count, complex)
        for start in range(0, self._length, hop * _BLOCKS_PER_CHUNK):
            blocks = min(_BLOCKS_PER_CHUNK, -((start - self._length) // hop))
            span = blocks * hop + overlap
            signals = self._signals(start, min(start + span, self._length))
            if signals.shape[1] < span:
                signals = excerpt(signals, 0, span, self.dtype)
            sums += signals[:, : blocks * hop].sum(axis=1)
            windows = sliding_window_view(signals, hop + overlap, axis=1)[:, ::hop]
            whole += _cross_spectra(windows, size)
            twice += _cross_spectra(windows[..., hop:], small)
        shifts = np.arange(-overlap, overlap + 1)
        correlation = fft.ifft(whole).take(shifts, axis=2) - fft.ifft(twice).take(shifts, axis=2)
        return correlation, sums


def known_rows(lags: range, samples: int) -> range:
    """The rx samples that depend on no tx sample outside the record."""
    return range(max(0, lags[-1] + REACH), min(samples, samples + lags[0] - REACH))


def _cross_spectra(windows: ComplexArray, size: int) -> ComplexArray:
    """(signals, signals, size), summed over the blocks of (signals, blocks, samples)."""
    count, blocks, samples = windows.shape
    padded = np.empty((count, blocks, size), windows.dtype)
    padded[..., :samples], padded[..., samples:] = windows, 0
    if count > _FEW_SIGNALS:
        spectra = fft.fft(padded.transpose(2, 0, 1), axis=0)
        return (spectra.conj() @ spectra.transpose(0, 2, 1)).transpose(1, 2, 0)
    return cross_sums(fft.fft(padded, overwrite_x=True))
