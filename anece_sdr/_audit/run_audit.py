"""What an audit can rest on: the simulator's truth, the measured locks, or given offsets."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._errors import InputError
from .._receiver import Lock
from .._receiver.round_receiver import blend_weight
from .._rounds import Plan, Round
from .._simulator import BurstTruth
from .._waveform import PilotSet, Placement, Transmitter
from .auditor import Auditor
from .leak import Emission

_DOUBT_DEVIATIONS = 2
_STATED = {
    "iq_image_dbc": "I/Q images",
    "lo_leakage_dbc": "oscillator leakage",
    "distortion_dbc": "amplifier distortion",
}


class RunAuditor:
    """Audits rounds from the truth if there is one, or else from what the radios measured."""

    def __init__(self, pilots: PilotSet, plan: Plan, has_truth: bool) -> None:
        self._pilots, self._plan = pilots, plan
        bench = plan.bench
        unseen = [
            f"{what} (measure it, and state {key} under [bench])"
            for key, what in _STATED.items()
            if getattr(bench, key) is None and not has_truth
        ]
        if plan.lock is None and not has_truth:
            unseen.append("the radios' offsets, since no lock was run")
        basis = "the simulator's truth" if has_truth else "the measured offsets"
        self._auditor = Auditor(pilots, basis, unseen, static=bench.coherence_time_s is None)
        # Phases cannot be measured, so typical ones stand in.
        self._rng = np.random.default_rng(0)

    def add(self, made: Round, locks: Sequence[Lock], truth: BurstTruth | None) -> None:
        if made.burst is None:
            return
        if truth is not None:
            self._auditor.add(self._from_truth(made, truth), truth.phase)
        elif self._plan.lock is None:
            emission = Emission(made.placements, self._plan.level, self._plan.preamble_samples)
            self._auditor.add(emission, np.zeros(len(made.placements)))
        elif locks:
            phases = self._rng.uniform(size=len(made.placements))
            self._auditor.add(self._from_locks(made, *locks), phases)
        else:
            self._auditor.add_unmeasured()

    def conclude(self) -> dict[str, Any]:
        return self._auditor.conclude()

    def _from_truth(self, made: Round, truth: BurstTruth) -> Emission:
        return Emission(
            [Placement(*row) for row in truth.emitted],
            self._plan.level,
            self._plan.preamble_samples,
            Transmitter(*truth.transmitter) if truth.transmitter.any() else None,
            truth.oscillator,
            _dwell_samples(made),
        )

    def _from_locks(self, made: Round, before: Lock, after: Lock) -> Emission:
        pilots, plan, carrier = self._pilots, self._plan, self._pilots.carrier
        weight = blend_weight(before.index, after.index, made)
        placements = [
            old.to_common(sent, carrier).blend(new.to_common(sent, carrier), weight)
            for old, new, sent in zip(before.tx, after.tx, made.placements, strict=True)
        ]
        early, late = (_DOUBT_DEVIATIONS * (1 - weight)) ** 2, (_DOUBT_DEVIATIONS * weight) ** 2
        burst_power = plan.level**2 * np.sum(np.abs(pilots.samples) ** 2) / pilots.basis.period
        antennas = pilots.network.total_antennas
        image, leakage, distortion = (getattr(plan.bench, key) for key in _STATED)
        return Emission(
            placements,
            plan.level,
            plan.preamble_samples,
            Transmitter.draw(
                self._rng, antennas, image, leakage, distortion, burst_power / antennas
            ),
            np.array([frame.oscillator(carrier) for frame in after.tx]),
            _dwell_samples(made),
            early * before.start_variance + late * after.start_variance,
            (early * before.tick_variance + late * after.tick_variance) * carrier**2,
        )


def _dwell_samples(made: Round) -> int:
    """From the end of one lock to the start of the next, the oscillators are on the carrier."""
    assert made.burst is not None
    first = made.lock.start + made.lock.count if made.lock else made.burst.start
    return (made.check.start if made.check else made.burst.start + made.burst.count) - first


def audit_offsets(
    pilots: PilotSet,
    skew_samples: Sequence[float] | None = None,
    cfo_hz: Sequence[float] | None = None,
) -> dict[str, Any]:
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
    unseen = ["the real radios: their offsets, " + ", ".join(_STATED.values())]
    auditor = Auditor(pilots, "the given offsets", unseen, static=False)
    placements = [Placement(*pair) for pair in zip(skew, cfo / pilots.sample_rate_hz, strict=True)]
    auditor.add(Emission(placements), np.zeros(users))
    return auditor.conclude()
