"""What a check measures, and how that becomes a pass or a fail."""

import math
from dataclasses import dataclass

from scipy.special import gammaincinv

from .bench_trial import Evidence

PASS, FAIL, UNMEASURED = "pass", "fail", "not measured"
_FADING_RISK = 1e-3


@dataclass(frozen=True)
class Reading:
    """
    Attributes:
        value: NaN if nothing could be measured.
        finding: the value in words, with whose it is.
        support: how many rounds it rests on. Any can fail a check; a pass takes half of all.
        least: whether the limit is a least value.
    """

    value: float
    limit: float
    finding: str
    advice: str
    support: int
    least: bool = False


@dataclass(frozen=True)
class Check:
    """One line of a validation. `status` is "pass", "fail" or "not measured"."""

    name: str
    status: str
    value: float
    bound: str
    limit: float
    unit: str
    finding: str
    advice: str

    @property
    def passed(self) -> bool:
        return self.status == PASS

    @property
    def limit_text(self) -> str:
        bound = "at least" if self.bound == "min" else "at most"
        return f"{bound} {self.limit:.3g} {self.unit}".strip()

    def describe(self) -> str:
        measured = f"{self.value:.4g} {self.unit}".strip() + f" (must be {self.limit_text})"
        lead = measured if math.isfinite(self.value) else self.status
        return f"{lead}: {self.finding}. {self.advice}".strip()


def nothing_measured(limit: float, lacking: str, least: bool = False) -> Reading:
    return Reading(math.nan, limit, lacking, "", 0, least)


def judge(name: str, unit: str, reading: Reading, bursts: int) -> Check:
    value, limit, finding, advice = reading.value, reading.limit, reading.finding, reading.advice
    if value < limit if reading.least else value > limit:
        status = FAIL
    elif math.isnan(value):
        status = UNMEASURED
    elif 2 * reading.support < bursts:
        status, advice = UNMEASURED, ""
        finding = f"only {reading.support} of {bursts} rounds could be used, too few to pass"
    else:
        status, advice = PASS, ""
    bound = "min" if reading.least else "max"
    return Check(name, status, float(value), bound, float(limit), unit, finding, advice)


def decibels(ratio: float) -> float:
    return 10 * math.log10(ratio) if ratio > 0 else -math.inf


def fading_allowance_db(found: Evidence, draws: int) -> float:
    """How far the mean power of so many Rayleigh fades falls short, once in a thousand times."""
    if found.hardware.bench.coherence_time_s is None:
        return 0.0
    draws = max(draws, 1)
    return -decibels(gammaincinv(draws, _FADING_RISK) / draws)
