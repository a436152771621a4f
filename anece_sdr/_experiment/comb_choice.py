"""Choosing the comb that gives the most shared bits while it stays protected.

It keeps within the span of the scenario's comb, so whatever was kept away from that stays away.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from .._analysis.pairs import predicted_bits
from .._audit import Verdict
from .._bound import MOST_LEARNED, Elsewhere
from .._config import Scenario
from .._errors import InputError
from .._planner.forecast import Forecast
from .._planner.planning import plan_run
from .._planner.probe_planning import canceller_excess
from .._planner.scenario_pilots import comb_reach, on_bench
from .._receiver import Calibration
from .._schedule import Plan
from .._waveform import PilotSet

PLANNED_LEAK = 0.09  # which leaves room for a rough lock


@dataclass(frozen=True)
class CombForecast:
    """`bits` are those that a pair of users shares in a burst, as the mean over the pairs."""

    subbands: int
    subband_spacing_hz: float | None
    hops: int
    bits: float
    learned: float
    verdict: Verdict
    main_cause: str

    def applied(self, scenario: Scenario) -> Scenario:
        return _with_comb(scenario, self.subbands, self.subband_spacing_hz)


@dataclass(frozen=True)
class CombChoice:
    """
    Attributes:
        chosen: the scenario's own comb, where none is protected.
        denser: one with more sub-bands in the same span, and the scenario's own.
    """

    chosen: CombForecast
    denser: list[CombForecast]


def choose_comb(
    scenario: Scenario, pilots: PilotSet, forecast: Forecast, saved: Sequence[Calibration]
) -> CombChoice:
    waveform = scenario.waveform

    def judged(count: int, spacing_hz: float | None) -> CombForecast:
        planned, plan = plan_run(_with_comb(scenario, count, spacing_hz), pilots, forecast, saved)
        audit = forecast.audit(planned, plan)
        cause = audit.causes[0].cause if audit.causes else ""
        bits = _bits(planned, plan)
        return CombForecast(
            count, spacing_hz, planned.hops, bits, audit.learned, audit.verdict, cause
        )

    def possible(combs: Iterator[tuple[int, float | None]]) -> Iterator[CombForecast]:
        for comb in combs:
            with suppress(InputError):  # beyond the bands, full scale or the size of a round
                yield judged(*comb)

    tried = [
        e for e in possible(_sparse(scenario, pilots, forecast)) if e.verdict != Verdict.EXPOSED
    ]
    for most in [PLANNED_LEAK] * forecast.needs_lock + [MOST_LEARNED]:
        if protected := [each for each in tried if each.learned <= most]:
            chosen = max(protected, key=lambda each: each.bits)
            break
    else:
        return CombChoice(judged(waveform.subbands, waveform.subband_spacing_hz), [])
    counts = sorted({chosen.subbands + 1, waveform.subbands} - {chosen.subbands})
    combs = ((n, waveform.span_hz / (n - 1)) for n in counts if n <= waveform.subbands)
    return CombChoice(chosen, list(possible(combs)))


def _with_comb(scenario: Scenario, count: int, spacing_hz: float | None) -> Scenario:
    comb = replace(scenario.waveform, subbands=count, subband_spacing_hz=spacing_hz, comb="given")
    return replace(scenario, waveform=comb)


def _sparse(
    scenario: Scenario, pilots: PilotSet, forecast: Forecast
) -> Iterator[tuple[int, float | None]]:
    """The combs that the room alone allows: of each count the widest, and the widest in one hop."""
    hardware, waveform = forecast.hardware, scenario.waveform
    bare = Plan(hardware.bench, None, room=hardware.assumed_room)
    at_once_hz = 1.999 * comb_reach(waveform, hardware.bench.crystal_ppm) * waveform.sample_rate_hz
    yield 1, None
    for span_hz in {waveform.span_hz, min(waveform.span_hz, at_once_hz)} - {0}:
        for count in range(2, waveform.subbands + 1):
            try:
                comb = on_bench(
                    _with_comb(scenario, count, span_hz / (count - 1)), pilots, hardware
                )
            except InputError:
                continue
            if (learned := Elsewhere.of(comb, bare, 1).learned) <= MOST_LEARNED:
                yield count, span_hz / (count - 1)
            elif learned > 0.5:  # a tapped profile's correlation does not fall steadily
                break


def _bits(pilots: PilotSet, plan: Plan) -> float:
    """Less what the canceller's error costs."""
    weaker = pilots.amplitudes / math.sqrt(1 + canceller_excess(pilots, plan))
    bits = predicted_bits(replace(pilots, amplitudes=weaker), plan)[1]
    return float(bits[np.triu_indices(len(bits), 1)].mean())
