"""What an audit can rest on: the simulator's truth, the measured locks, or given offsets."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._audit import AttackScore, Audit
from .._audit.assumptions import NO_ROOM
from .._audit.auditor import Auditor
from .._audit.room_checks import Doubt
from .._bound.burst_leak import MOST_LEARNED, Leak
from .._bound.emission import DOUBT_DEVIATIONS, FOLLOWING_DRIFT, Emission
from .._bound.known_signals import doubt_on_top
from .._bound.stated_faults import (
    FAULT_KEYS,
    assumed_of_faults,
    reference_power,
    stated_faults,
    unseen_receivers,
    unstated_faults,
)
from .._errors import InputError
from .._receiver import Lock
from .._receiver.round_receiver import blend_weight
from .._schedule import Plan, Round, probe_shapes
from .._simulator import BurstTruth
from .._waveform import PilotSet, Placement

_MEASURED = "the measured offsets"
_SURE_DEVIATIONS = 4


class RunAuditor(Auditor):
    """Audits rounds from the truth if there is one, or else from what the radios measured."""

    def __init__(self, pilots: PilotSet, plan: Plan, eve_antennas: int) -> None:
        super().__init__(pilots, eve_antennas, "the schedule", plan=plan)
        self._run_plan, bench = plan, plan.bench
        self._stated = stated_faults(bench, pilots.sample_rate_hz, reference_power(pilots, plan))
        if plan.oscillators.offset_hz:
            self._stated = replace(self._stated, rx_leakage=0.0)

    def add_round(
        self, number: int, made: Round, locks: Sequence[Lock], truth: BurstTruth | None
    ) -> None:
        """Only the round's layout is read, not its samples. `locks` are as in `ReceivedRound`."""
        if not made.placements:
            return
        if truth is not None:
            self.basis = self.basis if self.basis == _MEASURED else "the simulator's truth"
            self.add(self._from_truth(made, truth), number)
            return
        self._go_by_measurements()
        carrier = self._pilots.hop(number).carrier
        if self._run_plan.lock is None and not made.problem:
            self.add(self._emission(made, made.placements), number)
        elif not locks:
            self.add_unmeasured(number)
        elif len(locks) == 1 or self._is_spoiled_by_a_fade(made, locks[0], locks[1], carrier):
            self.add(self._from_locks(made, locks[0], None, carrier), number, is_checked=False)
        else:
            self.add(self._from_locks(made, locks[0], locks[1], carrier), number)

    def conclude_run(
        self,
        unfinished: int,
        doubts: Sequence[Doubt],
        attacks: list[AttackScore],
        attacker_antennas: int,
    ) -> Audit:
        """With bursts of which no round was stored, and with the attacker's word on the rest."""
        won = [each for each in attacks if each.wins]
        if won and max(self._leaks_at(attacker_antennas, unfinished), default=1.0) <= MOST_LEARNED:
            text = (
                f"The attacker learned more than the bound allows, by "
                f"{', '.join(each.attack for each in won)}. Something leaks that the audit does "
                "not model, or the room is not the assumed one."
            )
            share = min(max(each.learned for each in won), 1 - 1e-6)
            doubts = [*doubts, Doubt(text, share)]
        return replace(self.conclude(unfinished, doubts), attacks=attacks)

    def _leaks_at(self, antennas: int, unfinished: int) -> list[float]:
        known = self.elsewhere(len(self._whole_bursts()) + unfinished or 1).snr
        return [each.leak.learned(antennas, known) for each in self._bursts if each.leak]

    def _is_spoiled_by_a_fade(self, made: Round, before: Lock, after: Lock, carrier: float) -> bool:
        """Whether the lock after a burst is too rough to show it protected, or anything amiss."""
        limit = self._run_plan.worst_lock_variance
        if limit is None or after.tick_variance.mean() * carrier**2 <= limit:
            return False
        if after.has_drifted(before, _SURE_DEVIATIONS**2):
            return False
        leak = Leak.of(self._pilots, self._from_locks(made, before, after, carrier))
        return leak.learned(self._antennas, self.elsewhere(sys.maxsize).snr) > MOST_LEARNED

    def _go_by_measurements(self) -> None:
        if self.basis == _MEASURED:
            return
        self.basis, bench = _MEASURED, self._run_plan.bench
        self.assumed += assumed_of_faults(bench)
        self.unseen += [] if self._run_plan.room.is_known else [NO_ROOM]
        self.unseen += unseen_receivers(self._run_plan)
        if self._run_plan.null_check:
            self.assumed.append(
                "a null that drifts no more on the carrier than on the lock carrier"
            )
        elif self._run_plan.survey.measured:
            self.assumed.append("transmitters that stayed as they were measured")
        self.unseen += [
            f"{what} (these radios could not measure it: state {FAULT_KEYS[what]} under [bench])"
            for what in unstated_faults(bench)
        ]
        if self._run_plan.lock is None:
            self.unseen.append("the radios' offsets, since no lock was run")

    def _emission(self, made: Round, emitted: list[Placement], **known: Any) -> Emission:
        plan = self._run_plan
        own = probe_shapes(self._pilots, plan, made.placements, made.probe_starts)
        image, leakage = made.drift * self._stated.image, made.drift * self._stated.leakage
        return Emission(
            emitted,
            plan.level,
            plan.preamble_samples,
            dwell_samples=made.dwell_samples,
            probes=[
                probe.seen(sent, left)
                for probe, sent, left in zip(own, made.placements, emitted, strict=False)
            ],
            probe_power=plan.probe.power if plan.probe else 0.0,
            is_dithered=plan.is_dithered,
            tuned_samples=made.tuned_samples,
            data_energy=plan.data_energy,
            **{"faults": replace(self._stated, image=image, leakage=leakage), **known},
        ).within(plan.room, self._pilots.sample_rate_hz)

    def _from_truth(self, made: Round, truth: BurstTruth) -> Emission:
        faults, stated = replace(truth.faults, step=self._stated.step), self._stated
        if np.isnan(faults.phase_variance):
            faults = replace(
                faults, phase_variance=stated.phase_variance, phase_corner=stated.phase_corner
            )
            assumed = assumed_of_faults(self._run_plan.bench)[-1:]
            if self._run_plan.lock is None:
                faults = replace(faults, phase_variance=0.0)
                assumed = ["no phase noise, of which this run's format keeps no record"]
            self.assumed += [each for each in assumed if each not in self.assumed]
        return self._emission(
            made,
            [Placement(*row) for row in truth.emitted],
            faults=faults,
            oscillators=truth.oscillator,
        )

    def _from_locks(
        self, made: Round, before: Lock, after: Lock | None, carrier: float
    ) -> Emission:
        weight = blend_weight(before.index, after.index, made) if after else 0.0
        stale = FOLLOWING_DRIFT if after is None and self._run_plan.follows_drift else 1
        after = after or before
        placements = [
            old.to_common(sent, carrier).blend(new.to_common(sent, carrier), weight)
            for old, new, sent in zip(before.tx, after.tx, made.placements, strict=True)
        ]
        early, late = (DOUBT_DEVIATIONS * (1 - weight)) ** 2, (DOUBT_DEVIATIONS * weight) ** 2
        start_variance = early * before.start_variance + late * after.start_variance
        tick_variance = stale * early * before.tick_variance + late * after.tick_variance
        centres = [each.centre(self._pilots.burst_samples) for each in placements]
        frequencies = [each.frequency for each in placements]
        return self._emission(
            made,
            placements,
            start_variance=doubt_on_top(centres, start_variance),
            frequency_variance=doubt_on_top(frequencies, tick_variance * carrier**2),
        )


def audit_offsets(
    pilots: PilotSet,
    skew_samples: Sequence[float] | None = None,
    cfo_hz: Sequence[float] | None = None,
    eve_antennas: int = 2,
) -> Audit:
    """Audit pilots that are sent as exported, each user late and off tune by the given amounts."""
    users, names = pilots.network.users, ", ".join(pilots.network.names)
    skew, cfo = (
        np.zeros(users) if each is None else np.array(each, float)
        for each in (skew_samples, cfo_hz)
    )
    for name, values, limit in (
        ("--skew-samples", skew, 1e9),
        ("--cfo-hz", cfo, pilots.sample_rate_hz / 2),
    ):
        if values.shape != (users,):
            raise InputError(f"{name}: give {users} values, one for each of {names}.")
        if not np.all(np.abs(values) <= limit):
            raise InputError(f"{name}: each value must be a number within ±{limit:g}.")
    unseen = [
        "the real radios: their offsets, " + ", ".join(FAULT_KEYS) + ", any probe, and the room"
    ]
    auditor = Auditor(pilots, eve_antennas, "the given offsets", unseen)
    placements = [Placement(*pair) for pair in zip(skew, cfo / pilots.sample_rate_hz, strict=True)]
    auditor.add(Emission(placements))
    return auditor.conclude()
