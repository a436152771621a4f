"""Decoding a run's data at the users and at Eve, and counting the errors."""

import math
from dataclasses import dataclass, field

import numpy as np

from .._attacker.listening import Overheard
from .._attacker.symbol_attack import guess_symbols
from .._receiver import Estimate
from .._receiver.symbols import Decoder, HeardData
from .._schedule import Data, Plan
from .._types import ComplexArray
from .._waveform import PilotSet
from .._waveform.pulses import alphabet
from .figures import Constellation, DataFigures, UserData
from .scoring import mean_and_error

_MOST_POINTS = 400
_DRAWS = 64  # of symbols in each round, for the predicted error rate
_LIKELIER = 1.0  # nats
_NOTABLE_MISSES = 0.05
_QUARTER_TURNS = np.array([1, 1j, -1, -1j])
_LEAST_TURNED = 8  # symbols in a round; a turn would make any guess of one QPSK symbol right
_MOST_VALUES = 1 << 24  # that Eve keeps; later rounds are not attacked


@dataclass
class _Tally:
    """Each list has an entry for each round."""

    wrong: list[float] = field(default_factory=list)
    squared: list[float] = field(default_factory=list)
    predicted: list[float] = field(default_factory=list)
    bits: list[float] = field(default_factory=list)

    def add(self, decided: ComplexArray, sent: ComplexArray, has_alphabet: bool) -> None:
        self.wrong.append(np.mean(decided != sent) if has_alphabet else math.nan)
        self.squared.append(np.mean(np.abs(decided - sent) ** 2))


class DataTrial:
    """The sent symbols follow from a round's tag. They only score the decisions."""

    def __init__(self, pilots: PilotSet, plan: Plan, data: Data) -> None:
        self._pilots, self._plan, self._data = pilots, plan, data
        self._has_alphabet = bool(len(alphabet(data.modulation)))
        self._tallies = [_Tally() for _ in pilots.network.names]
        self._drawn = [Constellation(name) for name in pilots.network.names]
        self._overheard: list[tuple[Overheard, str]] = []
        self._missed = 0
        self._rng = np.random.default_rng(0)

    def add_user(self, user: int, tag: str, heard: HeardData, estimate: Estimate) -> None:
        decoder = Decoder.of(heard, estimate.channel, estimate.variance, self._data.modulation)
        sent = self._data.sent(self._pilots, tag)[self._pilots.network.other_rows(user)]
        decided, tally = decoder.decode(heard.values), self._tallies[user]
        tally.add(decided, sent, self._has_alphabet)
        tally.bits.append(decoder.rate_bits())
        if self._has_alphabet:
            tally.predicted.append(decoder.expected_error_rate(self._rng, _DRAWS))
        _draw(self._drawn[user], decoder.points(heard.values, decided), sent)

    def add_eve(self, tag: str, heard: Overheard) -> None:
        if heard.data and len(self._overheard) * heard.data.values.size < _MOST_VALUES:
            self._overheard.append((heard, tag))

    def conclude(self) -> DataFigures:
        data, plan, names = self._data, self._plan, self._pilots.network.names
        eves, drawn = self._attack()
        users = [
            UserData(
                name,
                *mean_and_error(own.wrong),
                mean_and_error(own.predicted)[0],
                mean_and_error(own.squared)[0],
                mean_and_error(own.bits)[0],
                *mean_and_error(eve.wrong),
                mean_and_error(eve.squared)[0],
            )
            for name, own, eve in zip(names, self._tallies, eves, strict=True)
        ]
        return DataFigures(
            data.modulation,
            data.symbols,
            round(10 * math.log10(data.energy * plan.full_scale_snr), 6),
            users,
            len(self._overheard),
            len(self._overheard[0][0].observation.correlation) if self._overheard else 0,
            [each for each in self._drawn + drawn if each.points],
        )

    def notes(self) -> list[str]:
        """Once concluded."""
        note = (
            f"In {self._missed} of {len(self._overheard)} rounds Eve's search missed symbols that "
            "were likelier than her own. With more computing she would make fewer errors."
        )
        return [note] * (self._missed > _NOTABLE_MISSES * len(self._overheard))

    def _attack(self) -> tuple[list[_Tally], list[Constellation]]:
        """Her errors in each user's symbols, with her streams labelled and turned as fits best."""
        network = self._pilots.network
        tallies = [_Tally() for _ in network.names]
        if not self._overheard:
            return tallies, []
        linear, searched = (
            Constellation("Eve, by the pilots"),
            Constellation("Eve, by the alphabet"),
        )
        heard, tags = zip(*self._overheard, strict=True)
        guesses = guess_symbols(self._pilots, heard, self._data.modulation)
        for guess, tag in zip(guesses, tags, strict=True):
            sent = self._data.sent(self._pilots, tag)
            order, turns = _best_fit(guess.symbols, sent, self._has_alphabet)
            decided = turns * guess.symbols[order]
            for user, tally in enumerate(tallies):
                rows = network.rows(user)
                tally.add(decided[rows], sent[rows], self._has_alphabet)
            if self._has_alphabet:
                self._missed += guess.cost(sent) < guess.cost(guess.symbols) - _LIKELIER
            _draw(linear, guess.linear_points, sent)
            _draw(searched, turns * guess.points[order], sent)
        return tallies, [linear, searched][: 1 + self._has_alphabet]


def _best_fit(
    guessed: ComplexArray, sent: ComplexArray, has_alphabet: bool
) -> tuple[np.ndarray, ComplexArray]:
    """For each sent stream, which of hers it is, and a column of the turns that she is granted."""
    from scipy.optimize import linear_sum_assignment  # slow to load

    turns = _QUARTER_TURNS[: 4 if has_alphabet and sent.shape[1] >= _LEAST_TURNED else 1]
    missed = np.abs(sent[:, np.newaxis] - np.multiply.outer(turns, guessed)[:, np.newaxis]) ** 2
    errors = (missed > 0 if has_alphabet else missed).sum(3)  # (turns, sent, guessed)
    streams, order = linear_sum_assignment(errors.min(0))
    return order, turns[errors.argmin(0)[streams, order], np.newaxis]


def _draw(constellation: Constellation, points: ComplexArray, sent: ComplexArray) -> None:
    """A few of each round, so that no one fade fills the picture."""
    if len(constellation.points) < _MOST_POINTS:
        pairs = np.stack([points, sent], axis=-1)[:, :16].reshape(-1, 2)
        constellation.points.extend(pairs.view(float).round(3).tolist())
