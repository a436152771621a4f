"""Choosing the terms that the data support, for one rx antenna.

A term is a branch through a single tap or through a whole likely filter. Terms enter by orthogonal
least squares while they explain more than noise would, and leave if later ones make them needless.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._types import ComplexArray
from .branches import DRIFT
from .moments import Moments
from .samples import power
from .shapes import Shapes

MAX_TERMS = 512
FLAT_SAMPLES = 0.1  # a shorter delay spread only tilts the response
# White noise alone adds a term to about one fit in e to this power.
_FALSE_ALARM_EXPONENT = 6.0
# In units of the noise. A bend is often far larger than the slope foretells.
_FORETOLD_BEND, _SEEN_BEND = 0.002, 4.5
# Normal equations in double precision resolve neither a smaller residual nor a smaller pivot.
_LEAST_RESIDUAL, _LEAST_PIVOT = 1e-13, 1e-11
# From spectra in single precision. Below it, rounding passes for an echo, as it can where a path
# lies on a whole sample and so nearly is one of the taps.
_LEAST_SINGLE_PIVOT = 3e-7
# A steady probe leaves a quarter of the drift term unexplained by its path. Much less means that
# drift would be mistaken for delay (a chirp) or be carried far ahead (a long silence at the end).
_LEAST_DRIFT_PIVOT = 0.1
# A tap pays once its echo is as strong as its error, so that it explains twice the noise.
_PAYING_TAP = 2.0
_TAIL_SHARE = 0.25  # of the taps that pay; so many more leave little of a decaying profile
_SURE_SPREADS = 2  # delay spreads, which hold 86 % of the echoes' power


@dataclass(frozen=True)
class Selection:
    """A least-squares fit of the chosen terms.

    Attributes:
        branch: (terms,).
        taps: (terms, taps), each term's filter before its gain.
        gain: (terms,).
        root: (terms, terms), upper triangular, with rootᴴ·root the terms' ΦᴴΦ.
        residual_energy: what is left of yᴴy.
        path_energy: (tx antennas,), what each main path explained.
    """

    branch: np.ndarray
    taps: ComplexArray
    gain: ComplexArray
    root: ComplexArray
    residual_energy: float
    path_energy: np.ndarray

    def energy_without(self, dropped: np.ndarray) -> float:
        """The residual energy if the masked terms are left out and the others keep their gains."""
        return self.residual_energy + float(power(self.root @ (self.gain * dropped)).sum())


def select_terms(
    moments: Moments, receiver: int, shapes: Shapes, crowding: float, spread_samples: float
) -> Selection:
    """The fit for one rx antenna, whose noise is `crowding` times denser than white near tx."""
    search = _ForwardSearch(moments, receiver, shapes)
    strictness = crowding * (np.log(len(search.cross)) + _FALSE_ALARM_EXPONENT)

    # The main paths go first, the strongest leading. A path's delay was fitted too, and the slope
    # term is what accounts for that in the error bars, so it stays whatever it explains.
    path_energy = np.zeros(len(shapes.paths))
    for _ in shapes.paths:
        gains = search.gains()[shapes.paths[:, 0]]
        antenna = int(np.argmax(gains))
        if gains[antenna] <= strictness * search.noise():
            break
        path_energy[antenna] = gains[antenna]
        path, slope, bend = shapes.paths[antenna]
        search.add_if_usable(path)
        tilted = search.gains()[slope]
        search.add_if_usable(slope)
        # Close echoes that tilt the response also bend it. Left out because it is too weak to
        # stand out, that term would add an error that no error bar shows.
        foretold = tilted**2 / gains[antenna] if tilted > strictness * search.noise() else 0.0
        evidence = max(foretold / _FORETOLD_BEND, search.gains()[bend] / _SEEN_BEND)
        if evidence > crowding * search.noise():
            search.add_if_usable(bend)
    paths = len(search.chosen)

    while not search.full():
        gains = search.gains()
        best = int(np.argmax(gains))
        if gains[best] <= strictness * search.noise():
            break
        search.add(best)

    stay = _prune(*search.factors(), strictness * search.noise(), paths)
    for antenna in np.flatnonzero(path_energy).tolist():
        echoes = _echo_taps(search, antenna, stay, crowding, strictness, spread_samples)
        stay = np.union1d(stay, echoes).astype(int)
    root, explained = search.factors()
    rotation, root = np.linalg.qr(root[:, stay])
    projected = rotation.conj().T @ explained
    lost = power(explained - rotation @ projected).sum()
    terms = [search.term(search.chosen[index]) for index in stay]
    return Selection(
        branch=np.array([branch for branch, _ in terms], int),
        taps=np.array([taps for _, taps in terms], complex).reshape(-1, len(moments.lags)),
        gain=invert_root(root) @ projected,
        root=root,
        residual_energy=search.residual_energy() + lost,
        path_energy=path_energy,
    )


def _echo_taps(
    search: "_ForwardSearch",
    antenna: int,
    stay: np.ndarray,
    crowding: float,
    strictness: float,
    spread_samples: float,
) -> list[int]:
    """Adds every tap over which an antenna's echoes reach, and gives their places in `chosen`.

    Left out because each is too weak to stand out, they would add an error that no error bar shows.
    They reach as far as a known room's do, and as far as any run of taps stands out together.
    """
    taps, main = search.linear_taps(antenna)
    places = [k for k in stay if search.chosen[k] in taps]
    ends = [main, *(search.chosen[k] for k in places)]
    first, last = min(ends) - 1, max(ends) + 1
    if expected := spread_samples >= FLAT_SAMPLES:
        last = max(last, main + round(_SURE_SPREADS * spread_samples) + 1)
    has_echoes, noise = bool(places or expected), crowding * search.noise()
    strongest = max([strictness * search.noise(), *(abs(search.explained[k]) ** 2 for k in places)])

    def fill(last: int) -> list[int]:
        span = np.arange(max(first, taps[0]), min(last, taps[-1]) + 1)
        while not search.full():
            new = search.new_share()[span]
            # A tap counts if an echo like the strongest would show in what is new of it.
            if new.max() * strongest < search.noise():
                break
            search.add(int(span[new.argmax()]))
        return [k for k, candidate in enumerate(search.chosen) if candidate in span]

    if has_echoes:
        fill(last)
    later = np.arange(min(last + 1, taps[-1]) if has_echoes else main, taps.stop)
    evidence = np.cumsum(search.matched(later) / noise - _PAYING_TAP) / search.taps_alike(antenna)
    if evidence.max() > (0 if has_echoes else strictness / crowding - _PAYING_TAP):
        last, has_echoes = int(later[evidence.argmax()]), True
    return fill(last + math.floor(_TAIL_SHARE * (last - main))) if has_echoes else []


def invert_root(root: ComplexArray) -> ComplexArray:
    if not root.size:
        return root
    return linalg.solve_triangular(root, np.eye(len(root)), check_finite=False)


class _ForwardSearch:
    """A pivoted Cholesky factorisation of the candidates' ΦᴴΦ: the shapes, then all single taps."""

    def __init__(self, moments: Moments, receiver: int, shapes: Shapes) -> None:
        self._moments, self._shapes = moments, shapes
        self._energy = float(moments.energy[receiver])
        own = moments.own_blocks
        shaped = np.einsum("sl,slm,sm->s", shapes.taps.conj(), own[shapes.branch], shapes.taps)
        self._pivots = np.concatenate([shaped.real, own.diagonal(0, 1, 2).real.ravel()])
        scale = np.maximum(own[:, 0, 0].real, moments.rows)
        branch = np.concatenate([shapes.branch, np.arange(len(own)).repeat(len(moments.lags))])
        drift = np.array([kind == DRIFT for _, kind in moments.branches])[branch]
        self._scales = scale[branch]
        self._least_share = _LEAST_SINGLE_PIVOT if moments.dtype == np.complex64 else _LEAST_PIVOT
        self._least_pivots = np.maximum(
            self._least_share * self._scales, _LEAST_DRIFT_PIVOT * self._pivots * drift
        )
        self.cross = self._for_candidates(moments.cross[receiver])
        self.basis = np.empty((min(MAX_TERMS, moments.rows // 2), len(self.cross)), complex)
        self._spread = np.empty((len(self.basis),) * 2, complex)  # the factor's inverse
        self.chosen: list[int] = []
        self.explained: list[complex] = []
        self._left = self._energy

    def full(self) -> bool:
        return len(self.chosen) == len(self.basis)

    def residual_energy(self) -> float:
        return max(self._left, _LEAST_RESIDUAL * self._energy)

    def noise(self) -> float:
        # The floor keeps rounding errors from passing for structure in a record without noise.
        per_sample = self.residual_energy() / (self._moments.rows - len(self.chosen) - 1)
        return max(per_sample, 1e-3 * _LEAST_RESIDUAL * self._energy)

    def usable(self) -> np.ndarray:
        return self._pivots > self._least_pivots

    def gains(self) -> np.ndarray:
        """The energy that each candidate would explain."""
        return power(self.cross) / np.where(self.usable(), self._pivots, np.inf)

    def new_share(self) -> np.ndarray:
        """The share of each candidate that the chosen ones do not hold."""
        return self._pivots * self.usable() / self._scales

    def matched(self, candidates: np.ndarray) -> np.ndarray:
        """The energy of the residual along each, whatever the chosen ones hold of it."""
        return power(self.cross[candidates]) / self._scales[candidates]

    def linear_taps(self, antenna: int) -> tuple[range, int]:
        """The candidates for a tx antenna's single taps, and its main path's."""
        lags, shapes = self._moments.lags, self._shapes
        first = len(shapes.branch) + shapes.branch[shapes.paths[antenna, 0]] * len(lags)
        main = np.clip(round(shapes.delays_samples[antenna]) - lags[0], 0, len(lags) - 1)
        return range(first, first + len(lags)), int(first + main)

    def taps_alike(self, antenna: int) -> float:
        """How many neighbouring taps count as one: the inverse of its bandwidth."""
        gram = self._moments.own_blocks[self._shapes.branch[self._shapes.paths[antenna, 0]]]
        middle = power(gram[len(gram) // 2])
        return float(middle.sum() / middle[len(gram) // 2])

    def factors(self) -> tuple[ComplexArray, ComplexArray]:
        """The chosen terms' triangular root, and what each explains beyond those before it."""
        root = np.triu(self.basis[: len(self.chosen), self.chosen].conj())
        return root, np.array(self.explained, complex)

    def term(self, candidate: int) -> tuple[int, ComplexArray]:
        if candidate < len(self._shapes.branch):
            return self._shapes.branch[candidate], self._shapes.taps[candidate]
        branch, lag = divmod(candidate - len(self._shapes.branch), len(self._moments.lags))
        taps = np.zeros(len(self._moments.lags), complex)
        taps[lag] = 1
        return branch, taps

    def add_if_usable(self, candidate: int) -> None:
        if self.usable()[candidate] and not self.full():
            self.add(candidate)

    def add(self, candidate: int) -> None:
        """Adds a candidate, or strikes it off if rounding error would swamp what is new in it."""
        count = len(self.chosen)
        earlier = self.basis[:count]
        norm = np.sqrt(self._pivots[candidate])
        weights = np.append(-self._spread[:count, :count] @ earlier[:, candidate].conj(), 1) / norm
        if self._least_share * power(weights) @ self._scales[[*self.chosen, candidate]] > 1:
            self._pivots[candidate] = 0
            return
        self._spread[count, :count], self._spread[: count + 1, count] = 0, weights
        column = self._for_candidates(self._moments.times(*self.term(candidate)))
        column -= earlier[:, candidate].conj() @ earlier
        column /= norm
        column[candidate] = norm
        explained = self.cross[candidate] / norm
        self.basis[count] = column
        self.chosen.append(candidate)
        self.explained.append(explained)
        self.cross -= column * explained
        self._pivots -= power(column)
        self._left -= abs(explained) ** 2

    def _for_candidates(self, per_tap: ComplexArray) -> ComplexArray:
        shaped = (self._shapes.taps.conj() * per_tap[self._shapes.branch]).sum(axis=1)
        return np.concatenate([shaped, per_tap.ravel()])


def _prune(
    root: ComplexArray, explained: ComplexArray, least_energy: float, kept: int
) -> np.ndarray:
    """The indices of the terms that stay when the needless go, the least useful first.

    The first `kept` terms always stay.
    """
    spread = invert_root(root)
    stays = np.ones(len(root), bool)
    while True:
        optional = kept + np.flatnonzero(stays[kept:])
        rows = spread[optional]
        costs = power(rows @ explained) / power(rows).sum(axis=1)
        if not len(costs) or costs.min() > least_energy:
            return np.flatnonzero(stays)
        weakest = np.argmin(costs)
        stays[optional[weakest]] = False
        direction = rows[weakest] / linalg.norm(rows[weakest])
        spread = spread - np.outer(spread @ direction.conj(), direction)
