"""The audit: what Eve can learn of each burst of a run, a verdict, and what it rests on."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress, groupby

import numpy as np

from .._bound.burst_leak import MOST_LEARNED, Leak, as_nats, hidden_share
from .._bound.causes import leak_by_cause
from .._bound.elsewhere import Elsewhere
from .._bound.emission import Cause, Emission
from .._bound.known_signals import eve_errors, ideal_gram, same_user
from .._bound.stated_faults import assumed_of_survey
from .._pilots.review import POOR_SHARE
from .._schedule import Plan
from .._waveform import PilotSet
from .assumptions import assumed_of_eve, assumed_of_plan, assumed_of_subbands, uncounted_segments
from .audit import Audit, BurstState, ByBurst, EveErrors, LeakShare
from .remedies import remedy
from .room_checks import Doubt, distinct
from .verdicts import burst_state, verdict_of

NO_FLOOR = 0.01  # an error this small is as good as knowing the channel
_NEGLIGIBLE_LEAK = 1e-4


@dataclass(frozen=True, slots=True)
class _Burst:
    """`leak` is None for one that may have left in a way that nobody measured."""

    round: int
    leak: Leak | None
    is_checked: bool = True


class Auditor:
    """Takes a run's bursts one by one, and can conclude at any time.

    Args:
        eve_antennas: of the Eve whom the verdict is about.
        basis: what the emissions come from, in words.
        unseen: what could leak but is not in the emissions. With any, nothing is "protected".
        plan: the run's, if there is one. Without it nothing is sent but the bursts.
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
        self.unseen, self.assumed = list(unseen), assumed_of_eve(pilots.network)
        self.unseen += uncounted_segments(pilots, plan) if plan else []
        self.assumed += assumed_of_survey(plan) + assumed_of_plan(plan) if plan else []
        self.assumed += assumed_of_subbands(pilots)
        self._bursts: list[_Burst] = []
        self._causes: Counter[Cause] = Counter()
        self._latest: tuple[object, Leak, dict[Cause, float]] | None = None

    def add(self, emission: Emission, number: int = 0, is_checked: bool = True) -> None:
        """The burst, or the hop, of round `number`.

        It is unchecked if no lock after it showed how it left.
        """
        origin = round(emission.placements[0].start)
        placements = [replace(each, start=each.start - origin) for each in emission.placements]
        emission = replace(emission, placements=placements)
        plain = not emission.is_distorted and emission.start_variance is None
        key = (placements, emission.dwell_samples) if plain and not emission.probes else object()
        if self._latest is None or self._latest[0] != key:
            causes = leak_by_cause(self._pilots, emission, self._antennas)
            self._latest = key, Leak.of(self._pilots, emission), causes
        self._causes.update(self._latest[2])
        self._bursts.append(_Burst(number, self._latest[1], is_checked))

    def add_unmeasured(self, number: int) -> None:
        self._bursts.append(_Burst(number, None))

    def elsewhere(self, rounds: int) -> Elsewhere:
        return Elsewhere.of(self._pilots, self._plan, rounds)

    def _whole_bursts(self) -> list[list[_Burst]]:
        """The hops that were sent from each place."""
        if (hops := self._pilots.hops) == 1:
            return [[each] for each in self._bursts]
        return [list(sent) for _, sent in groupby(self._bursts, lambda each: each.round // hops)]

    def conclude(
        self, unfinished: int = 0, doubts: Sequence[Doubt] = (), rounds: int | None = None
    ) -> Audit:
        """
        Args:
            unfinished: further bursts that count as unmeasured.
            rounds: how many the run has, if more than were added.
        """
        pilots, antennas, doubts = self._pilots, self._antennas, distinct(doubts)
        whole = self._whole_bursts()
        elsewhere = self.elsewhere(rounds or len(whole) + unfinished or 1)
        doubted = max((as_nats(each.share) for each in doubts), default=0.0)
        known, alone = max(elsewhere.snr, math.expm1(doubted)), self.elsewhere(1).snr
        bursts = [self._worst_hop(each, known) for each in whole]
        after = bursts[-1].round + 1 if bursts else 0
        bursts += [_Burst(after + k, None) for k in range(unfinished)]
        leaks = [each.leak for each in bursts if each.leak]
        unmeasured, of_hops = len(bursts) - len(leaks), [e.leak for e in self._bursts if e.leak]
        is_bare = hidden_share(pilots).min() < NO_FLOOR
        is_seen = not (self.unseen or doubts)

        learned = [each.leak.learned(antennas, known) if each.leak else 1.0 for each in bursts]
        states = [
            BurstState.EXPOSED if is_bare else burst_state(share, each.is_checked and is_seen)
            for share, each in zip(learned, bursts, strict=True)
        ]
        largest = min((each.largest_array(known) for each in of_hops), default=0)
        causes = {cause: total / len(of_hops) for cause, total in self._causes.items()}
        causes |= elsewhere.causes | {Cause.DOUBTED: doubted} if leaks else {}

        ideal = eve_errors(pilots, ideal_gram(pilots))
        errors, single = (
            np.array([each.least_errors(antennas, snr) for each in leaks] or [np.nan * ideal])
            for snr in (known, alone)
        )
        overall, worst = errors.mean(axis=0), errors.min(axis=0)
        of_measured = verdict_of(compress(states, (each.leak for each in bursts)))
        notes = [each.text for each in doubts] + self._notes_on_pilots()
        if unmeasured:
            # A burst that one radio sends alone, or that is cut short, hides nothing.
            apart = eve_errors(pilots, ideal_gram(pilots) * same_user(pilots))
            overall, worst = overall if leaks else apart, np.fmin(worst, apart)
            causes[Cause.UNMEASURED] = max(1.0, -math.log(apart.min()))
            notes.append(
                f"{unmeasured} burst(s) may have left without being measured, so the audit "
                "takes the worst case: that each radio sent alone."
            )
            notes += [f"The other {len(leaks)}: {of_measured}."] if leaks else []
        if unchecked := sum(not each.is_checked for each in bursts):
            notes.append(
                f"After {unchecked} burst(s) the lock met a fade. Each is judged from the lock "
                "before it, and is unchecked: nothing shows that no clock slipped."
            )
        if not bursts:
            notes.append("No burst was measured on the carrier.")
        holds_off = 0 if unmeasured or is_bare or not is_seen else largest
        return Audit(
            verdict=verdict_of(states),
            eve_antennas=antennas,
            max_eve_antennas=None if holds_off == math.inf else int(holds_off),
            learned=max(learned, default=math.nan),
            single_burst_learned=float(
                np.mean([each.learned(antennas, alone) for each in leaks] or np.nan)
            ),
            basis=self.basis,
            bursts=len(leaks),
            unmeasured_bursts=unmeasured,
            measured_bursts_verdict=of_measured,
            burst_counts={state: states.count(state) for state in BurstState},
            by_burst=ByBurst([each.round for each in bursts], learned, states),
            users=[
                EveErrors(name, overall[user], ideal[user], worst[user], single[:, user].mean())
                for user, name in enumerate(pilots.network.names)
            ],
            causes=[] if is_bare else self._ranked(causes),
            unseen=list(self.unseen),
            assumed=list(self.assumed),
            doubts=list(doubts),
            notes=notes,
            keeps_secret=not (self._plan and self._plan.reference),
        )

    def _worst_hop(self, hops: list[_Burst], known: float) -> _Burst:
        worst = max(hops, key=lambda e: e.leak.nats(self._antennas, known) if e.leak else math.inf)
        is_checked = all(each.is_checked for each in hops)
        return _Burst(worst.round // self._pilots.hops, worst.leak, is_checked)

    def _ranked(self, leaks: dict[Cause, float]) -> list[LeakShare]:
        """By what each would give her alone."""
        alone = {cause: -math.expm1(-leak) for cause, leak in leaks.items()}
        others = [share for cause, share in alone.items() if cause != Cause.PROBE]
        if Cause.PROBE in alone and sum(others) > MOST_LEARNED:
            # The planner then makes the probe loud on purpose, so it is not what to mend first.
            alone[Cause.PROBE] = min(alone[Cause.PROBE], 0.99 * max(others))
        total = sum(alone.values())
        return [
            LeakShare(cause, share / total, leaks[cause], remedy(cause, self._plan))
            for cause, share in sorted(alone.items(), key=lambda item: -item[1])
            if share > _NEGLIGIBLE_LEAK and share / total >= 0.005
        ]

    def _notes_on_pilots(self) -> list[str]:
        shares, network = hidden_share(self._pilots), self._pilots.network
        if not shares.any():
            return [
                "These pilots have full rank, so only her own noise hides anything from Eve. The "
                "audit does not count on that."
            ]
        if bare := list(compress(network.names, shares < NO_FLOOR)):
            return [
                f"Even on ideal radios these pilots hide almost nothing of {', '.join(bare)}. "
                "Set eve_floor under [design]."
            ]
        if (poor := shares < POOR_SHARE * np.average(shares, weights=network.antennas)).any():
            return [
                f"These pilots hide as little as {100 * shares.min():.1f} % of Eve's channel "
                f"from {', '.join(compress(network.names, poor))}. She learns the rest whatever "
                "the verdict, which is about the hidden part alone. Set eve_floor under [design]."
            ]
        return []
