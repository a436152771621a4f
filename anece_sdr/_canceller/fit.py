"""Fitting a canceller: find the echo, choose terms around it, and look at what is left."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._errors import InputError, warn
from .._types import ComplexArray, FloatArray
from .branches import DRIFT, FORMULAS, IMAGE, LINEAR, REACH, Branch
from .canceller import Canceller
from .echoes import Echoes, EchoSearch
from .moments import Moments, known_rows
from .response import Response
from .samples import excerpt
from .selection import Selection, invert_root, select_terms
from .shapes import likely_shapes, tx_spectra
from .training import Training

MAX_TAPS = 256
_MARGIN_TAPS = 16
_LAST_SPREADS = 7  # delay spreads, after which a thousandth of the echoes' power is left
_SIDE_LOBE = 0.03  # of the strongest echo left; within the taps, a weaker one needs no more of them
_SEARCH_SAMPLES, _LONG_SEARCH_SAMPLES = 1 << 15, 1 << 20
# Bounds memory: the normal equations hold arrays of branches × taps².
_MAX_EDGE_ENTRIES = 1 << 22

_ALL_KINDS = (*FORMULAS, DRIFT)
_USUAL_KINDS = (LINEAR, IMAGE, "x|x|^2", "x|x|^4", DRIFT)
_KINDS = {
    "auto": _USUAL_KINDS,
    "linear": (LINEAR, DRIFT),
    "widely-linear": (LINEAR, IMAGE, DRIFT),
    "memory-polynomial": _ALL_KINDS,
}
# "auto" tries every branch if that is cheap, or if the usual distortion is this part of the noise.
_CHEAP_SAMPLES = 1 << 15
_STRONG_DISTORTION = 0.1
# Noise this much denser than white near tx calls for a stricter choice of terms.
_TOLERATED_CROWDING = 1.5
# Beyond this the residual is rounding error, which is not worth searching.
_EXACT_DB = 110.0
# Up to this, single precision moves a prediction far less than the noise in its training does.
_SINGLE_PRECISION_DB = 40.0


def fit_canceller(tx: ArrayLike, rx: ArrayLike, *, model: str = "auto") -> Canceller:
    """Learns how a radio hears itself, finding delay, DC, taps and order from the data.

    Args:
        tx: what the radio sent, (samples,) or (antennas, samples), in any unit.
        rx: what it received meanwhile, as long as tx, with any number of antennas.
        model: the terms to choose from: "linear", "widely-linear" (with I/Q images),
            "memory-polynomial" (with distortion up to order 7) or "auto".

    Raises:
        InputError: for samples that are not finite, too few, silent or of unlike lengths.

    Example:
        >>> tx, noise = np.random.default_rng(0).standard_normal((2, 4000, 2)) @ [1, 1j]
        >>> rx = 0.5j * np.roll(tx, 7) + 1e-3 * noise
        >>> round(fit_canceller(tx, rx, model="linear").cancellation_db)
        54
    """
    if not isinstance(model, str) or model not in _KINDS:
        raise InputError(f"model = {model!r} is unknown. Choose from {', '.join(_KINDS)}.")
    return fit_training(Training(tx, rx), model)


def fit_training(training: Training, model: str, dtype: DTypeLike = np.complex128) -> Canceller:
    """With a `dtype` of complex64 the fit is faster, and falls back on double where it must."""
    search, echoes = _first_search(training, mirrored_too=IMAGE in _KINDS[model])
    if not len(echoes.lags):
        return _dc_canceller(training)

    kinds = _KINDS[model]
    if model == "auto" and training.tx.size <= _CHEAP_SAMPLES:
        kinds = _ALL_KINDS
    margin = min(_MARGIN_TAPS, training.samples // 16)
    # Filters ring for longer after their peak than before it.
    after = margin * 3 // 2 + round(_LAST_SPREADS * training.spread_samples)
    first = echoes.lags[0] - margin
    lags = range(first, first + max(min(margin + after, _most_taps(training) - 1), 0) + 1)
    spectra = tx_spectra(training)
    while True:
        moments = Moments(training, _branches(training, kinds), lags, dtype)
        fit = _solve(training, moments, spectra, 1.0)
        if dtype == np.complex64 and not fit.canceller.cancellation_db < _SINGLE_PRECISION_DB:
            dtype = np.complex128
            continue
        if fit.canceller.cancellation_db > _EXACT_DB:
            return fit.canceller
        left = search.find(_residual(training, fit.canceller, lags, search.stretch, dtype))
        wider = _widen(lags, left, margin, _most_taps(training))
        if wider == lags and fit.last_tap > lags[-1] - margin // 4:  # faint echoes go on beyond
            wider = range(
                lags[0], lags[0] + max(min(2 * len(lags), _most_taps(training)), len(lags))
            )
        if wider != lags:
            lags = wider
        elif model == "auto" and kinds != _ALL_KINDS and fit.distortion > _STRONG_DISTORTION:
            kinds = _ALL_KINDS
        else:
            break
    _warn_of_far_echoes(lags, left)
    if left.crowding > _TOLERATED_CROWDING:
        fit = _solve(training, moments, spectra, left.crowding)
    return fit.canceller


@dataclass(frozen=True)
class _Fit:
    canceller: Canceller
    distortion: float  # what the nonlinear terms explain, over the residual
    last_tap: float = -math.inf  # the lag of the last that is a linear term of its own


def _first_search(training: Training, *, mirrored_too: bool) -> tuple[EchoSearch, Echoes]:
    """Looks in a short stretch, and in a long one only if the echo is too faint for that."""
    for length in (_SEARCH_SAMPLES, _LONG_SEARCH_SAMPLES):
        search = EchoSearch(training, length)
        heard = training.received(search.stretch.start, search.stretch.stop)
        echoes = search.find(heard)
        if mirrored_too and length == _SEARCH_SAMPLES and not len(echoes.lags):
            echoes = search.find(heard.conj())  # I and Q are swapped somewhere
        if len(echoes.lags) or length >= training.samples:
            break
    return search, echoes


def _branches(training: Training, kinds: tuple[str, ...]) -> list[Branch]:
    return [Branch(antenna, kind) for antenna in range(len(training.tx)) for kind in kinds]


def _most_taps(training: Training) -> int:
    for_memory = math.isqrt(_MAX_EDGE_ENTRIES // (len(training.tx) * len(_ALL_KINDS)))
    return min(MAX_TAPS, for_memory, training.samples // 4)


def _widen(lags: range, echoes: Echoes, margin: int, most_taps: int) -> range:
    """Lags that also hold as many of the echoes as fit, the strongest first."""
    first, last = lags[0], lags[-1]
    for lag, share in zip(echoes.lags.tolist(), echoes.shares, strict=True):
        if lag in lags and share < _SIDE_LOBE * echoes.shares[0]:
            continue
        if not first + margin // 2 <= lag <= last - margin // 2:
            low, high = min(first, lag - margin), max(last, lag + margin)
            if high - low < most_taps:
                first, last = low, high
    return range(first, last + 1)


def _warn_of_far_echoes(lags: range, echoes: Echoes) -> None:
    if len(echoes.lags) and echoes.lags[0] not in lags and echoes.shares[0] > 0.1:
        warn(
            f"An echo at a delay of {echoes.lags[0]} samples is too far from the taps at "
            f"{lags[0]} to {lags[-1]} and stays in the residual. Check the record for lost "
            "samples, and align the antennas' delays."
        )


def _residual(
    training: Training, canceller: Canceller, lags: range, stretch: range, dtype: DTypeLike
) -> ComplexArray:
    """A stretch of the training residual, with zeros where tx's history is unknown."""
    start, stop = stretch.start, stretch.stop
    known = known_rows(lags, training.samples)
    low, high = max(start, known.start), min(stop, known.stop)
    residual = training.rx[:, low:high] - canceller._response.predict(training.tx, low, high, dtype)
    return excerpt(residual / training.rx_scale[:, None], start - low, stop - low)


def _solve(training: Training, moments: Moments, spectra: FloatArray, crowding: float) -> _Fit:
    shapes = likely_shapes(moments, spectra)
    selections = [
        select_terms(moments, i, own, crowding, training.spread_samples)
        for i, own in enumerate(shapes)
    ]
    kinds = np.array([branch.kind for branch in moments.branches])
    drifting = [kinds[selection.branch] == DRIFT for selection in selections]
    if all(mask.all() for mask in drifting):
        return _Fit(_dc_canceller(training), 0.0)

    weights = training.rx_scale**2
    left = [s.energy_without(mask) for s, mask in zip(selections, drifting, strict=True)]
    path_energy = weights[:, None] * [selection.path_energy for selection in selections]
    if path_energy.any():
        delay = np.ravel([own.delays_samples for own in shapes])[np.argmax(path_energy)]
    else:  # only an image is heard
        delay = moments.lags[np.argmax(abs(moments.cross).max(axis=(0, 1)))]
    canceller = Canceller(
        _response(training, moments, selections, drifting),
        delay_samples=float(delay),
        cancellation_db=float(10 * np.log10((weights @ moments.energy) / (weights @ left))),
    )
    nonlinear = ~np.isin(kinds, (LINEAR, IMAGE, DRIFT))
    distortion = max(
        s.energy_without(nonlinear[s.branch]) / s.residual_energy - 1
        for s in selections
        if len(s.branch)
    )
    alone = [
        moments.lags[np.flatnonzero(taps)[0]]
        for each in selections
        for taps in each.taps[kinds[each.branch] == LINEAR]
        if np.count_nonzero(taps) == 1
    ]
    return _Fit(canceller, distortion, max(alone, default=-math.inf))


def _response(
    training: Training, moments: Moments, selections: list[Selection], drifting: list[np.ndarray]
) -> Response:
    """The fits in the units of rx. Without their drift terms they hold at `holds_at`."""
    errors = 1 + max(len(selection.gain) for selection in selections)
    dc = training.rx_mean.copy()
    dc_spread = np.zeros((len(dc), errors), complex)
    dc_spread[:, -1] = moments.rows**-0.5
    parts = []
    for i, (fit, dropped) in enumerate(zip(selections, drifting, strict=True)):
        spread = excerpt(invert_root(fit.root), 0, errors)
        means = (moments.column_means[fit.branch] * fit.taps).sum(axis=1)
        dc[i] += training.rx_scale[i] * (moments.rx_means[i] - means @ fit.gain)
        dc_spread[i] -= means @ spread
        gain = training.rx_scale[i] * fit.gain
        arrays = (np.full(len(gain), i), fit.branch, gain, fit.taps, spread)
        parts.append([array[~dropped] for array in arrays])
    term_rx, branch, gain, taps, spread = map(np.concatenate, zip(*parts, strict=True))
    used, term_branch = np.unique(branch, return_inverse=True)
    history = max(0, moments.lags[-1] + REACH)
    tail = excerpt(training.tx, training.samples - history, training.samples)
    return Response(
        branches=tuple(moments.branches[k] for k in used),
        first_lag=moments.lags[0],
        tx_scale=training.tx_scale,
        tx_tail=tail if tail.any() else tail[:, :0],
        dc=dc,
        dc_spread=dc_spread,
        term_rx=term_rx,
        term_branch=term_branch,
        term_gain=gain,
        term_taps=taps,
        term_spread=spread,
    )


def _dc_canceller(training: Training) -> Canceller:
    response = Response(
        branches=(),
        first_lag=0,
        tx_scale=training.tx_scale,
        tx_tail=np.zeros((len(training.tx), 0), complex),
        dc=training.rx_mean,
        dc_spread=np.full((len(training.rx), 1), training.samples**-0.5, complex),
        term_rx=np.zeros(0, int),
        term_branch=np.zeros(0, int),
        term_gain=np.zeros(0, complex),
        term_taps=np.zeros((0, 1), complex),
        term_spread=np.zeros((0, 1), complex),
    )
    return Canceller(response, delay_samples=0.0, cancellation_db=0.0)
