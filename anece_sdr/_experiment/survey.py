"""Measuring a bench on the lock carrier, to settle the run's burst and plan."""

import math
from dataclasses import replace

import numpy as np

from .._config import Hardware, Scenario
from .._errors import BenchError
from .._radios import Radios
from .._receiver import Lock, LockFailure
from .._rounds import Plan
from .._waveform import BEACON_AMPLITUDE, PilotSet
from .planning import Accuracy, choose_burst, is_comfortable, make_plan, plan_lock
from .procedure import Procedure

_TRIES = 3  # a fade on the lock carrier should not decide the whole run
TYPICAL_BUDGET_DB = 10.0


def settle_plan(radios: Radios, scenario: Scenario, pilots: PilotSet) -> tuple[PilotSet, Plan]:
    """The pilots on the burst that suits the open radios, and the plan for sending them."""
    hardware = radios.hardware
    if radios.synchronous:
        pilots = choose_burst(scenario, pilots, hardware, None)
        return pilots, make_plan(pilots, hardware, None)

    lock_plan = plan_lock(scenario, hardware)
    budget_db = hardware.bench.full_scale_snr_db
    guessed_db = TYPICAL_BUDGET_DB if budget_db is None else budget_db
    draft = make_plan(pilots, with_budget(hardware, guessed_db), lock_plan)
    procedure = Procedure(radios, pilots, draft, np.random.default_rng())
    accuracies, failure = [], ""
    for _ in range(_TRIES):
        try:
            before, after = procedure.survey(draft.probe_samples)
        except LockFailure as error:
            failure = str(error)
            continue
        if hardware.bench.shared_clock and not (before.shares_clock or after.shares_clock):
            raise _unlocked_reference(before, pilots.network.names, hardware.source)
        if budget_db is None:
            budget_db = _measured_budget_db(before, pilots)
        accuracies.append(_accuracy(before, after, pilots.carrier))
        if is_comfortable(pilots, budget_db, accuracies[-1]):
            accuracies = accuracies[-1:]
            break
    if budget_db is None:
        raise BenchError(f"{hardware.source}: {failure}. Nothing was sent on the carrier.")
    accuracies.sort(key=lambda each: each.frequency_variance.sum())
    typical = accuracies[len(accuracies) // 2] if accuracies and hardware.procedure.lock else None
    hardware = with_budget(hardware, budget_db)
    pilots = choose_burst(scenario, pilots, hardware, typical)
    return pilots, make_plan(pilots, hardware, lock_plan)


def with_budget(hardware: Hardware, full_scale_snr_db: float) -> Hardware:
    return replace(hardware, bench=replace(hardware.bench, full_scale_snr_db=full_scale_snr_db))


def _unlocked_reference(lock: Lock, names: tuple[str, ...], source: str) -> BenchError:
    ppm = np.array([1e6 * (1 / frame.tick - 1) for frame in lock.tx])
    worst = int(np.abs(ppm).argmax())
    return BenchError(
        f"{source}: unlocked reference: {names[worst]}'s clock is {ppm[worst]:+.3g} ppm from "
        f"{names[0]}'s, although shared_clock = true. Check the reference and its cables, or set "
        "shared_clock = false. Nothing was sent on the carrier."
    )


def _measured_budget_db(lock: Lock, pilots: PilotSet) -> float:
    """The mean link's SNR at full scale, brought to unit path gain and noise."""
    network = pilots.network
    snr = lock.sample_snr / BEACON_AMPLITUDE**2 * network.noise[:, None] / network.path_gain
    return 10 * math.log10(snr[~np.eye(network.users, dtype=bool)].mean())


def _accuracy(before: Lock, after: Lock, carrier: float) -> Accuracy:
    """A lock's own variance, plus any drift between the two that noise does not explain."""
    users = len(before.tx)
    moved = np.array([new.tick - old.tick for old, new in zip(before.tx, after.tx, strict=True)])
    drift = (moved - moved.mean()) ** 2 * users / (users - 1)
    unexplained = np.maximum(drift - 4 * (before.tick_variance + after.tick_variance), 0)
    return Accuracy(before.start_variance, (before.tick_variance + unexplained) * carrier**2)
