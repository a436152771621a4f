"""The largest energy and the largest array that a bench protects, each with a plan of its own."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from .._audit import Audit, Verdict
from .._bound import MOST_LEARNED
from .._config import Scenario
from .._errors import InputError
from .._pilots.visibility import user_energy
from .._receiver import Calibration
from .._waveform import PilotSet
from .forecast import Forecast
from .planning import plan_run

_MOST_ANTENNAS = 256
_REACH_DB = 40

# From pilots and Eve's antennas to the forecast audit of the plan for them.
Predict = Callable[[PilotSet, int], Audit]


@dataclass(frozen=True)
class Limit:
    """The last value that is protected, or None, and what leaks most there."""

    value: int | None
    cause: str


def predictor(scenario: Scenario, forecast: Forecast, saved: Sequence[Calibration]) -> Predict:
    def predict(pilots: PilotSet, antennas: int) -> Audit:
        other = replace(forecast, eve_antennas=antennas, rounds=1)
        return other.audit(*plan_run(scenario, pilots, other, saved))

    return predict


def largest_energy_db(
    predict: Predict, pilots: PilotSet, eve_antennas: int, above_db: int = _REACH_DB
) -> Limit:
    """Of the strongest user, in whole decibels, with the others in proportion.

    The search ends `above_db` over the pilots' own.
    """
    given_db = 10 * math.log10(user_energy(pilots.network, pilots.amplitudes).max())

    def at(energy_db: int) -> Audit:
        gain = 10 ** ((energy_db - given_db) / 20)
        louder = replace(pilots, amplitudes=gain * pilots.amplitudes, scale=pilots.scale / gain)
        return predict(louder, eve_antennas)

    return _last_protected(at, min(0, round(given_db)), max(0, round(given_db)) + above_db)


def largest_array(predict: Predict, pilots: PilotSet) -> Limit:
    return _last_protected(lambda antennas: predict(pilots, antennas), 1, _MOST_ANTENNAS)


def _last_protected(audit_at: Callable[[int], Audit], first: int, last: int) -> Limit:
    low, high = first - 1, last + 1
    causes: dict[int, str] = {}
    while high - low > 1:
        middle = (low + high) // 2
        try:
            audit = audit_at(middle)
        except InputError:
            high = middle
            continue
        causes[middle] = audit.causes[0].cause if audit.causes else "the pilots"
        if audit.learned <= MOST_LEARNED and audit.verdict != Verdict.EXPOSED:
            low = middle
        else:
            high = middle
    cause = causes.get(low, causes.get(high)) if high in causes else None
    beyond = (
        "nothing: the search ends there" if high > last else "full scale, or the size of a round"
    )
    return Limit(low if low >= first else None, cause or beyond)
