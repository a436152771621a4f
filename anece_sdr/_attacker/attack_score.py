"""Scoring Eve's guesses against the simulator's truth, as a check of the audit."""

import math
from collections import defaultdict

import numpy as np

from .._audit import AttackScore
from .._bound.burst_leak import MOST_LEARNED
from .._bound.known_signals import hidden_directions, whitening
from .._types import ComplexArray, FloatArray
from .._waveform import PilotSet
from .array_attack import Guess, nearest_unitary

LIKELIHOOD = "likelihood"
# Blind guesses pass for a win in fewer than one run of 100,000, over all attacks.
_DECISIVE = 5.0
_BLIND_BURSTS = 6


def hidden_part(pilots: PilotSet, channel: ComplexArray, eve_gain: FloatArray) -> ComplexArray:
    """(..., hidden): what a flawless burst leaves unknown of a physical channel at these gains."""
    network = pilots.network
    amplitudes = np.repeat(np.sqrt(eve_gain / network.eve_gain), network.antennas)[:, np.newaxis]
    basis = nearest_unitary(hidden_directions(pilots) / amplitudes)
    return channel @ np.linalg.solve(amplitudes * whitening(pilots), basis)


def phases_found(pilots: PilotSet, guess: Guess, channel: ComplexArray) -> dict[str, list[float]]:
    """By attack, the cosine of her error in the hidden phase, and of twice that error.

    The second is 1 also where she has swapped the users. `channel` is her true, physical one.
    """
    hidden = hidden_part(pilots, channel, pilots.network.eve_gain)
    right = nearest_unitary(guess.hidden.conj().T @ hidden)
    found = {}
    for attack, turn in guess.rotations.items():
        errors = np.linalg.eigvals(turn.conj().T @ right)
        found[attack] = [float(np.mean(errors**order).real) for order in (1, 2)]
    return found


def score_estimates(guessed: ComplexArray, hidden: ComplexArray) -> AttackScore:
    """The likelihood attack's row, from hidden parts with a first axis of bursts."""
    bursts = len(hidden)
    guessed, hidden = (
        each.reshape(bursts, -1) / (np.linalg.norm(each) or 1.0) for each in (guessed, hidden)
    )
    matches = np.sum(guessed.conj() * hidden, axis=1).real
    powers = np.sum(np.abs(guessed) ** 2 + np.abs(hidden) ** 2, axis=1) / 2
    scatter = np.sum((matches - matches.sum() * powers) ** 2)
    # A few bursts can agree by luck, so they are pooled with some blind guesses.
    variance = (bursts * scatter + _BLIND_BURSTS * 0.5 / bursts) / (bursts + _BLIND_BURSTS)
    return _row(LIKELIHOOD, bursts, float(matches.sum()), math.nan, math.sqrt(variance))


class PhaseScore:
    """The mean of `phases_found` over bursts."""

    def __init__(self) -> None:
        self._sums: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(3))

    def add(self, found: dict[str, list[float]]) -> None:
        for attack, cosines in found.items():
            self._sums[attack] += [*cosines, 1]

    def conclude(self) -> list[AttackScore]:
        # A burst's cosine has a variance of 1/2 for a blind guess, and less as she learns.
        return [
            _row(attack, int(bursts), labelled / bursts, unlabelled / bursts, (2 * bursts) ** -0.5)
            for attack, (labelled, unlabelled, bursts) in self._sums.items()
        ]


def _row(attack: str, bursts: int, found: float, unlabelled: float, error: float) -> AttackScore:
    winning = max(math.sqrt(MOST_LEARNED) + 3 * error, _DECISIVE * error)
    best = float(np.fmax(found, unlabelled))
    learned = max(best, 0.0) ** 2
    return AttackScore(attack, bursts, learned, found, unlabelled, error, winning, best > winning)
