"""Scoring Eve's guesses against the simulator's truth, as a check of the audit."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from .._types import ComplexArray
from .._waveform import PilotSet
from .array_attack import Guess, nearest_unitary
from .burst_leak import MOST_LEARNED
from .known_signals import hidden_directions, whitening

# Blind guesses pass for a win in fewer than one run of 100,000, over all attacks.
_DECISIVE = 5.0


def phases_found(pilots: PilotSet, guess: Guess, channel: ComplexArray) -> dict[str, list[float]]:
    """By attack, the cosine of her error in the hidden phase, and of twice that error.

    The second is 1 also where she has swapped the users. `channel` is her true, physical one.
    """
    hidden = channel @ np.linalg.solve(whitening(pilots), hidden_directions(pilots))
    right = nearest_unitary(guess.hidden.conj().T @ hidden)
    found = {}
    for attack, turn in guess.rotations.items():
        errors = np.linalg.eigvals(turn.conj().T @ right)
        found[attack] = [float(np.mean(errors**order).real) for order in (1, 2)]
    return found


class AttackScore:
    """The mean of `phases_found` over bursts."""

    def __init__(self) -> None:
        self._sums: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(2))
        self._bursts = 0

    def add(self, found: dict[str, list[float]]) -> None:
        for attack, cosines in found.items():
            self._sums[attack] += cosines
        self._bursts += 1

    def conclude(self) -> list[dict[str, Any]]:
        """`wins` is true where she surely has more than a protected burst allows."""
        # A cosine's variance is at most 1/2 for a blind guess, and falls as she learns.
        error = math.sqrt(0.5 / max(self._bursts, 1))
        winning = max(math.sqrt(MOST_LEARNED) + 3 * error, _DECISIVE * error)
        return [
            {
                "attack": attack,
                "bursts": self._bursts,
                "phase_found": total[0] / self._bursts,
                "phase_found_unlabelled": total[1] / self._bursts,
                "standard_error": error,
                "winning_phase": winning,
                "wins": bool(total.max() / self._bursts > winning),
            }
            for attack, total in self._sums.items()
        ]
