"""The audit: what Eve can learn over a run's bursts, a verdict, and what it rests on."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from .._pilots.review import POOR_SHARE
from .._rounds import Plan
from .._types import FloatArray
from .._waveform import PilotSet
from .burst_leak import MOST_LEARNED, Leak, Tally, hidden_share
from .causes import REPEATS, UNMEASURED, leak_by_cause, remedy
from .emission import Emission
from .known_signals import eve_errors, ideal_gram, same_user
from .secret_noise import SecretNoise

EXPOSED_SHARE = 0.5  # of the hidden part
NO_FLOOR = 0.01  # an error this small is as good as knowing the channel
VERDICTS = {
    "protected": "In no burst can she learn more than 10 % of the hidden part of her channel.",
    "unverified": "Nothing seen gives her over 10 % of the hidden part, but not all was seen.",
    "weakened": "In the worst burst she may learn 10 to 50 % of the hidden part of her channel.",
    "exposed": "In the worst burst she may learn over half of the hidden part, or none is hidden.",
}
_NEGLIGIBLE_LEAK = 1e-4


def antennas_text(count: int) -> str:
    return f"{count:,} antenna" + "s" * (count != 1)


def largest_array_text(audit: dict[str, Any]) -> str:
    """`max_eve_antennas` in words."""
    most = audit["max_eve_antennas"]
    return "any" if most is None else antennas_text(most) if most else "none"


def verdict_meaning(audit: dict[str, Any]) -> str:
    if audit["verdict"] != "weakened" or not MOST_LEARNED < audit["learned"] <= EXPOSED_SHARE:
        return VERDICTS[audit["verdict"]]
    return (
        f"In the worst burst she may learn {math.ceil(1000 * audit['learned']) / 10:g} % of the "
        "hidden part of her channel; the limit is 10 %."
    )


def verdict_line(audit: dict[str, Any]) -> str:
    return (
        f"{audit['verdict'].upper()} for an Eve with {antennas_text(audit['eve_antennas'])}. "
        f"Largest array held off: {largest_array_text(audit)}."
    )


class Auditor:
    """Takes a run's bursts one by one, and can conclude at any time.

    Args:
        eve_antennas: of the Eve whom the verdict is about.
        basis: what the emissions come from, in words.
        unseen: what could leak but is not in the emissions. With any, nothing is "protected".
        plan: the run's, if there is one. Without a coherence time, all bursts fall in one.
    """

    def __init__(
        self,
        pilots: PilotSet,
        eve_antennas: int,
        basis: str,
        unseen: Sequence[str] = (),
        plan: Plan | None = None,
    ) -> None:
        self._pilots, self._antennas, self.basis, self._plan = pilots, eve_antennas, basis, plan
        self._static = plan is not None and plan.bench.coherence_time_s is None
        self.unseen, self.assumed = list(unseen), list[str]()
        self.unmeasured = 0  # bursts that may have left, in a way that nobody measured
        self._errors: list[FloatArray] = []
        self._learned: list[float] = []
        self._largest: int | None = None
        self._leaks = Tally()
        self._from_probes = Tally()
        self._all_bursts = 0 * ideal_gram(pilots)
        self._all_noises: list[SecretNoise] = []
        self._latest: tuple[object, Leak, FloatArray, Tally] | None = None

    def add(self, emission: Emission, phases: FloatArray | None) -> None:
        """`phases` are the users' carrier phases in cycles, or None if unknown. They matter
        between repeats only."""
        pilots, antennas = self._pilots, self._antennas
        origin = round(emission.placements[0].start)
        placements = [replace(each, start=each.start - origin) for each in emission.placements]
        emission = replace(emission, placements=placements)
        plain = emission.transmitter is None and emission.start_variance is None
        key = (placements, emission.dwell_samples) if plain and not emission.probes else object()
        if self._latest is None or self._latest[0] != key:
            leak = Leak.of(pilots, emission)
            self._latest = key, leak, leak.errors(antennas), leak_by_cause(leak, emission, antennas)
            self._largest = leak.largest_array(self._largest)
        _, leak, errors, leaks = self._latest
        self._leaks.add(leaks)
        self._from_probes.add(leak.from_secret_noise(antennas))
        if self._static and phases is not None:
            turn = np.repeat(np.exp(2j * np.pi * phases), pilots.network.antennas)
            self._all_bursts += leak.gram * np.outer(turn, turn.conj())
        elif self._static:  # on average, a new phase for each user leaves no cross terms
            self._all_bursts += leak.gram * (same_user(pilots) if self._errors else 1)
        self._all_noises += leak.noises if self._static else []
        self._errors.append(errors)
        self._learned.append(leak.learned(antennas))

    def conclude(self, unfinished: int = 0) -> dict[str, Any]:
        """The audit as plain data; docs/reference.md describes it.

        Args:
            unfinished: further bursts that count as unmeasured.
        """
        unmeasured = self.unmeasured + unfinished
        pilots, antennas, bursts = self._pilots, self._antennas, len(self._errors)
        ideal = eve_errors(pilots, ideal_gram(pilots))
        errors = np.array(self._errors or [np.nan * ideal])
        single = overall = errors.mean(axis=0)
        worst, learned, largest = (
            errors.min(axis=0),
            max(self._learned, default=np.nan),
            self._largest,
        )
        leaks = {cause: total / bursts for cause, total in self._leaks.items()}
        notes = []
        if self._static and bursts > 1:
            together = Leak.of_gram(pilots, self._all_bursts, self._all_noises)
            overall = worst = together.errors(antennas)
            learned, largest = together.learned(antennas), together.largest_array()
            leaks[REPEATS] = max(0.0, together.total(antennas) - sum(leaks.values()))
            notes.append(
                f"The {bursts} bursts count as one coherence time, since the channel is not known "
                "to change between them. They are repeated soundings, and Eve can combine them."
            )
        verdict = finished = self._verdict(learned, notes)
        if unmeasured:
            # A burst that one radio sends alone, or that is cut short, hides nothing.
            alone = Leak.of_gram(pilots, ideal_gram(pilots) * same_user(pilots))
            worst = np.fmin(worst, alone.errors(antennas))
            overall = worst if self._static or not bursts else overall
            leaks[UNMEASURED] = max(1.0, alone.total(antennas))
            verdict, learned = "exposed", 1.0
            finished = verdict if self._static else finished
            notes.append(
                f"{unmeasured} burst(s) may have left without being measured, so the audit "
                "takes the worst case: that each radio sent alone."
            )
            if bursts and not self._static:
                notes.append(f"The other {bursts}, each in its own coherence time: {finished}.")
        names = pilots.network.names
        is_bare = hidden_share(pilots).min() < NO_FLOOR
        return {
            "verdict": verdict,
            "eve_antennas": antennas,
            "max_eve_antennas": 0
            if unmeasured or self.unseen or is_bare or not bursts
            else largest,
            "learned": learned,
            "single_burst_learned": float(np.mean(self._learned or np.nan)),
            "basis": self.basis,
            "bursts": bursts,
            "unmeasured_bursts": unmeasured,
            "measured_bursts_verdict": finished,
            "users": [
                {
                    "name": name,
                    "eve_mse": overall[user],
                    "ideal_eve_mse": ideal[user],
                    "worst_eve_mse": worst[user],
                    "single_burst_eve_mse": single[user],
                }
                for user, name in enumerate(names)
            ],
            "causes": [] if is_bare else self._causes(leaks),
            "unseen": list(self.unseen),
            "assumed": list(self.assumed),
            "notes": notes,
        }

    def _causes(self, leaks: dict[str, float]) -> list[dict[str, Any]]:
        total = sum(leaks.values())
        return [
            {
                "cause": cause,
                "share": leak / total,
                "leak": leak,
                "remedy": remedy(
                    cause, self._plan, 2 * self._from_probes[cause] > self._leaks[cause]
                ),
            }
            for cause, leak in sorted(leaks.items(), key=lambda item: -item[1])
            if leak > _NEGLIGIBLE_LEAK and leak / total >= 0.005
        ]

    def _verdict(self, learned: float, notes: list[str]) -> str:
        shares, network = hidden_share(self._pilots), self._pilots.network
        names = network.names
        if not shares.any():
            notes.append(
                "These pilots have full rank, so only her own noise hides anything from Eve. The "
                "audit does not count on that."
            )
        elif bare := [name for name, share in zip(names, shares, strict=True) if share < NO_FLOOR]:
            notes.append(
                f"Even on ideal radios these pilots hide almost nothing of {', '.join(bare)}. "
                "Set eve_floor under [design]."
            )
        elif (poor := shares < POOR_SHARE * np.average(shares, weights=network.antennas)).any():
            notes.append(
                f"These pilots hide as little as {100 * shares.min():.1f} % of Eve's channel "
                f"from {', '.join(compress(names, poor))}. She learns the rest whatever the "
                "verdict, which is about the hidden part alone. Set eve_floor under [design]."
            )
        if np.isnan(learned):
            notes.append("No burst was measured on the carrier.")
            return "unverified"
        if learned > EXPOSED_SHARE or shares.min() < NO_FLOOR:
            return "exposed"
        if learned > MOST_LEARNED:
            return "weakened"
        return "unverified" if self.unseen else "protected"
