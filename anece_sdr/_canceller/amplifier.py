"""An amplifier's compression, learned from one record and carried over to another.

Compression belongs to the transmitter, and echoes to the room and the carrier. So a loud record on
any carrier can give the first, and a faint one then only needs to give the second.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from .._types import ComplexArray
from .branches import LINEAR, Branch
from .canceller import Canceller
from .fit import fit_training
from .samples import power
from .training import Training

_KINDS = (LINEAR, "x|x|^2", "x|x|^4", "x|x|^6")
# Row k writes x|x|^(2k) as a sum of the branches of `_KINDS`.
_AS_BRANCHES = np.array([[1, 0, 0, 0], [2, 1, 0, 0], [6, 6, 1, 0], [24, 36, 12, 1]])
_CACHED_SAMPLES = 1 << 15
_SIGNIFICANCE = 9.0  # in noise powers, for each coefficient of a further order


@dataclass(frozen=True, eq=False)
class Amplifier:
    """x becomes x·(1 + Σₖ coefficients[antenna, k − 1]·|x / scale|^(2k)).

    Attributes:
        coefficients: (antennas, orders).
        spread: (errors, antennas, orders). The coefficients' error is a sum of these rows, each
            times an independent error of unit variance.
    """

    scale: float
    coefficients: ComplexArray
    spread: ComplexArray

    def drive(self, tx: ComplexArray) -> ComplexArray:
        """What leaves the amplifier, for tx of (antennas, samples)."""
        pieces = np.array_split(tx, 1 + tx.size // _CACHED_SAMPLES, axis=1)
        return np.hstack([each + self._added(each, self.coefficients) for each in pieces])

    def errors(self, tx: ComplexArray) -> list[ComplexArray]:
        """Independent errors of `drive`, each at one standard deviation."""
        return [self._added(tx, row) for row in self.spread]

    def _added(self, tx: ComplexArray, coefficients: ComplexArray) -> ComplexArray:
        level = power(tx) * tx.real.dtype.type(self.scale**-2)
        added = np.zeros_like(tx)
        for column in coefficients.T[::-1].astype(tx.dtype):
            added += column[:, np.newaxis] * tx
            added *= level
        return added

    def before(self, linear: Canceller, gain: ComplexArray | float = 1.0) -> Canceller:
        """One canceller for this amplifier and a `linear` one behind it, times a `gain`."""
        old = linear._response
        antennas, orders = self.coefficients.shape
        weights = np.hstack([np.ones((antennas, 1)), self.coefficients])
        weights = gain * weights @ _AS_BRANCHES[: orders + 1, : orders + 1]
        rows, branches, factors = [], [], []
        for term, (antenna, kind) in enumerate(old.branches[k] for k in old.term_branch):
            # An image is weak, and its distortion weaker still.
            parts = zip(_KINDS, weights[antenna], strict=False) if kind == LINEAR else [(kind, 1)]
            for new_kind, weight in parts:
                rows.append(term)
                branches.append(Branch(antenna, new_kind))
                factors.append(weight * self.scale / old.tx_scale[antenna])
        if not rows:
            return linear
        used = sorted(set(branches))
        response = replace(
            old,
            branches=tuple(used),
            tx_scale=np.full(antennas, self.scale),
            term_rx=old.term_rx[rows],
            term_branch=np.array([used.index(branch) for branch in branches]),
            term_gain=old.term_gain[rows] * factors,
            term_taps=old.term_taps[rows],
            term_spread=old.term_spread[rows] * np.array(factors)[:, np.newaxis],
        )
        return Canceller(response, linear.delay_samples, linear.cancellation_db)


def fit_behind(
    amplifier: Amplifier, tx: ComplexArray, rx: ComplexArray, spread_samples: float = 0.0
) -> Canceller:
    """The echoes of what leaves a known amplifier, as they are at the record's start."""
    training = Training(amplifier.drive(tx), rx, 0.0, spread_samples)
    return fit_training(training, "widely-linear", np.result_type(training.tx, training.rx))


def fit_amplifier(
    tx: ComplexArray, rx: ComplexArray, bandwidth: float
) -> tuple[Amplifier, Canceller]:
    """The compression in a record of noise around DC with silent ends, and a canceller for it."""
    linear = fit_training(Training(tx, rx), "widely-linear")
    response, antennas = linear._response, len(tx)
    scale = float(np.sqrt(power(tx).mean()))
    size = fft.next_fast_len(tx.shape[1])
    frequencies = fft.fftfreq(size)
    # Outside tx's band the linear fit says nothing of the echoes.
    inside = np.abs(frequencies) < bandwidth / 2

    taps = np.zeros((len(rx), antennas, response.term_taps.shape[1]), complex)
    for term, (antenna, kind) in enumerate(response.branches[k] for k in response.term_branch):
        if kind == LINEAR:
            gain = response.term_gain[term] / response.tx_scale[antenna]
            taps[response.term_rx[term], antenna] += gain * response.term_taps[term]
    heard = np.flatnonzero(taps.any(axis=(0, 2)))
    if not len(heard):
        return Amplifier(
            scale, np.zeros((antennas, 0), complex), np.zeros((0, antennas, 0), complex)
        ), linear
    echoes = fft.fft(taps[:, heard], size)[..., inside]
    echoes *= np.exp(-2j * np.pi * frequencies[inside] * response.first_lag)

    level = power(tx[heard]) / scale**2
    terms = np.array([tx[heard] * level**order for order in range(len(_KINDS))])
    columns = fft.fft(terms, size)[..., inside][:, :, np.newaxis] * echoes.swapaxes(0, 1)
    design = columns.reshape(len(_KINDS) * len(heard), -1).T
    target = fft.fft(rx - linear.predict(tx), size)[:, inside].ravel()
    basis, root = np.linalg.qr(design)
    explained = basis.conj().T @ target
    noise = float(power(target - basis @ explained).mean())

    # The cubic always stays, so that its error is counted even where it is too weak to see.
    by_order = power(explained).reshape(len(_KINDS), -1).mean(axis=1)
    orders = max([1, *np.flatnonzero(by_order > _SIGNIFICANCE * noise)])
    kept = (orders + 1) * len(heard)
    inverse = np.linalg.inv(root[:kept, :kept])
    fitted = (inverse @ explained[:kept]).reshape(orders + 1, -1).T
    gain = 1 + fitted[:, :1]
    coefficients = np.zeros((antennas, orders), complex)
    coefficients[heard] = fitted[:, 1:] / gain
    errors = inverse[len(heard) :, len(heard) :].T.reshape(-1, orders, len(heard)).swapaxes(1, 2)
    spread = np.zeros((len(errors), antennas, orders), complex)
    spread[:, heard] = np.sqrt(noise) * errors / gain
    gains = np.ones((antennas, 1), complex)
    gains[heard] = gain
    amplifier = Amplifier(scale, coefficients, spread)
    return amplifier, amplifier.before(linear, gains)
