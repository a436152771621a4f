"""Analysing a run folder. A live run ends here too, so both give the same numbers."""

from pathlib import Path

import numpy as np

from .._audit import RunAuditor, eavesdrop, eve_estimates
from .._canceller import Canceller
from .._receiver import BurstResult, Heard, RoundReceiver, collect_estimates
from .._recordings.run_files import StoredRun
from .._types import Progress, StrPath, no_progress
from .scoring import eve_squared_errors, true_channel
from .summary import Measurements, RunResult, summarise


def analyze_run(folder: StrPath, *, progress: Progress = no_progress) -> RunResult:
    """Estimate, audit and score a stored run from its captures. Nothing is written."""
    return analyze_stored(StoredRun(Path(folder)), progress)[0]


def analyze_stored(
    run: StoredRun, progress: Progress = no_progress, use_truth: bool = True
) -> tuple[RunResult, list[Canceller]]:
    """The result, and the users' cancellers from the last round that was good for all."""
    pilots, plan, network = run.pilots, run.plan, run.pilots.network
    users = range(network.users)
    truths = run.truths() if use_truth else {}
    receiver = RoundReceiver(pilots, plan, run.calibrations)
    auditor = RunAuditor(pilots, plan, bool(truths))
    bursts: list[list[BurstResult]] = [[] for _ in users]
    measured = Measurements()
    eve_observations, eve_channels, cancellers = [], [], []
    for number, made in enumerate(run.rounds()):
        received, truth = receiver.receive(made), truths.get(number)
        auditor.add(made, received.locks, truth)
        for user, heard in enumerate(received.users):
            bursts[user].append(_burst_result(run, number, user, heard))
            if heard.estimate is None:
                continue
            measured.self_interference[user].append(
                (heard.self_interference, heard.residual_self_interference)
            )
            if received.locks:
                measured.clock_ppm[user].append(1e6 * (1 / received.locks[0].tx[user].tick - 1))
            if truth is not None:
                channel = true_channel(truth, pilots, user, heard.arrivals)
                measured.channels[user].append(channel[:, network.other_rows(user)])
                measured.units[user].append(truth.unit[user])
        if all(heard.canceller for heard in received.users):
            cancellers = [heard.canceller for heard in received.users if heard.canceller]
        can_score_eve = run.facts["eve_listens"] and not made.problem
        if truth is not None and can_score_eve and (overheard := eavesdrop(made, pilots, plan)):
            arrivals, observation = overheard
            eve_observations.append(observation)
            eve_channels.append(true_channel(truth, pilots, network.users, arrivals))
        progress("analysing", number + 1, len(run))

    if eve_observations:
        unit = next(iter(truths.values())).unit[-1]
        error = eve_estimates(pilots, eve_observations) / unit - np.array(eve_channels)
        measured.eve_errors = eve_squared_errors(network, error)
    estimates = [collect_estimates(pilots, user, bursts[user]) for user in users]
    return summarise(run, estimates, measured, auditor.conclude()), cancellers


def _burst_result(run: StoredRun, number: int, user: int, heard: Heard) -> BurstResult:
    if not heard.arrivals:
        return BurstResult(-1, np.nan, None, heard.problem)
    arrival = heard.arrivals[0 if user else 1]
    start = run.capture_index(number, arrival.start)
    offset_hz = arrival.frequency * run.pilots.sample_rate_hz
    return BurstResult(start, offset_hz, heard.estimate, heard.problem)
