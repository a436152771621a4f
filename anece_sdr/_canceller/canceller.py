"""The fitted canceller that users hold."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .._errors import warn
from .._types import ComplexArray, StrPath
from .branches import IMAGE, LINEAR
from .response import Projection, Response
from .samples import as_rows, power, require_same_length, shaped_like
from .storage import read_canceller, write_canceller


class Canceller:
    """A model of how a radio hears itself. Get one from `fit_canceller` or `Canceller.load`.

    Example:
        >>> tx, noise = np.random.default_rng(0).standard_normal((2, 4000, 2)) @ [1, 1j]
        >>> rx = 0.5j * np.roll(tx, 7) + 1e-3 * noise
        >>> fit_canceller(tx, rx, model="linear").save("alice.npz")
        >>> Canceller.load("alice.npz").cancel(tx, rx).shape
        (4000,)
    """

    def __init__(self, response: Response, delay_samples: float, cancellation_db: float) -> None:
        self._response = response
        self._delay_samples = delay_samples
        self._cancellation_db = cancellation_db

    @property
    def delay_samples(self) -> float:
        """The delay of the strongest path, positive where rx lags tx, and 0 if there is none."""
        return self._delay_samples

    @property
    def cancellation_db(self) -> float:
        """The power of the training rx about its mean, over the power of its residual."""
        return self._cancellation_db

    @property
    def model(self) -> str:
        """What the terms amount to: "dc", "linear", "widely-linear" or "memory-polynomial"."""
        kinds = {branch.kind for branch in self._response.branches}
        if kinds - {LINEAR, IMAGE}:
            return "memory-polynomial"
        return "widely-linear" if IMAGE in kinds else "linear" if kinds else "dc"

    @property
    def terms(self) -> int:
        """The number of complex coefficients over all rx antennas, with one DC term for each."""
        return len(self._response.term_gain) + len(self._response.dc)

    @property
    def edge_samples(self) -> tuple[int, int]:
        """How many samples at the start and at the end of a residual depend on tx outside it."""
        return self._response.history_samples, self._response.lookahead_samples

    def predict(self, tx: ArrayLike) -> ComplexArray:
        """The self-interference and DC that tx causes, with silence before and after it.

        Returns:
            (rx antennas, samples). For one rx antenna and a 1-D or column tx, shaped like tx.
        """
        sent = as_rows(tx, "tx", antennas=len(self._response.tx_scale))
        predicted = self._response.predict(sent, 0, sent.shape[1], sent.dtype)
        return shaped_like(predicted, tx) if len(predicted) == len(sent) == 1 else predicted

    def cancel(self, tx: ArrayLike, rx: ArrayLike) -> ComplexArray:
        """rx less its self-interference and DC, in the shape and precision of rx.

        Samples outside tx count as zeros, unless rx shows that it carries on directly from the
        training record: then the end of that record is used.
        """
        response = self._response
        sent = as_rows(tx, "tx", antennas=len(response.tx_scale))
        heard = as_rows(rx, "rx", antennas=len(response.dc))
        require_same_length(sent, heard)
        earlier = response.earlier_tx(sent, heard)
        if start := earlier.shape[1]:
            sent = np.concatenate([earlier.astype(sent.dtype), sent], axis=1)
        residual = response.predict(sent, start, sent.shape[1], heard.dtype)
        np.subtract(heard, residual, out=residual)
        self._warn_of_cut_edges(sent, residual)
        return shaped_like(residual, rx)

    def save(self, path: StrPath) -> None:
        """Writes an .npz file at exactly this path, whole or not at all."""
        write_canceller(Path(path), self._response, self.delay_samples, self.cancellation_db)

    @classmethod
    def load(cls, path: StrPath) -> "Canceller":
        """Reads a file written by `save`."""
        return cls(*read_canceller(Path(path)))

    def __repr__(self) -> str:
        return (
            f"<Canceller: {self.model}, {self.terms} terms, delay {self.delay_samples:.2f} "
            f"samples, {self.cancellation_db:.1f} dB on its training data>"
        )

    def _warn_of_cut_edges(self, tx: ComplexArray, residual: ComplexArray) -> None:
        head, tail = self.edge_samples
        stop = residual.shape[1] - tail
        inner = residual[:, head : max(head, stop)]
        if inner.shape[1] <= 4 * (head + tail):
            return
        ends = [(residual[:, :head], tx[:, 0]), (residual[:, stop:], tx[:, -1])]
        at_cuts = sum(power(end).sum() for end, outermost in ends if outermost.any())
        # Rounding error is all that is left of a record without noise, and is no cause for alarm.
        rounding = 1e-8 * power(self._response.term_gain).sum()
        if at_cuts > rounding and at_cuts > sum(np.vdot(row, row).real for row in inner):
            warn(
                f"Most of the residual is in its first {head} and last {tail} samples, which "
                "depend on tx from outside this block. Pass a longer block, or leave them out "
                "(see Canceller.edge_samples)."
            )


def antennas_of(canceller: Canceller) -> tuple[int, int]:
    """How many it was fitted to, of tx and of rx."""
    return len(canceller._response.tx_scale), len(canceller._response.dc)


def prediction_errors(canceller: Canceller, tx: ComplexArray, project: Projection) -> ComplexArray:
    """(errors, ...): independent errors of project(predict(tx)), for unit training noise."""
    return canceller._response.errors(tx, project)
