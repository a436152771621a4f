"""From each round's findings to a run's result. Live runs and stored ones take this one path."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from .._audit import Doubt, antennas_text, contradictions
from .._audit.room_checks import alike_subbands
from .._bound import LARGEST_ARRAY, MOST_LEARNED, Elsewhere
from .._config import EVE
from .._errors import InputError, warn
from .._folders.run_lock import is_going_elsewhere
from .._parallel import Workers
from .._parallel.workers import can_fork
from .._receiver import (
    BurstResult,
    Calibration,
    ChannelEstimator,
    Estimates,
    Heard,
    collect_estimates,
)
from .._receiver.across_subbands import room_covariance
from .._recordings.joined_capture import is_joined, joined_capture
from .._recordings.run_files import StoredRun
from .._recordings.truth_file import foreign_truth
from .._schedule import Plan, Round, Schedule
from .._simulator import BurstTruth
from .._types import FloatArray, Progress, StrPath, no_progress
from .._waveform import PilotSet
from .at_nodes import node_figures
from .data_trial import DataTrial
from .eve_trial import EveTrial
from .figures import ReferenceFigures
from .findings import FINDINGS, Findings, can_score_eve, examine, read_findings, with_eve
from .reference_trial import ReferenceTrial
from .result import RunResult
from .run_audit import RunAuditor
from .scoring import contradicts, true_channel
from .summary import BurstFigures, summarise

_UNEXAMINED = f"no estimate: the run was killed before it was analysed, or {FINDINGS} was cut short"
PREDICTABLE = (
    "This run had a seed, so its probes are predictable. The verdict holds only against an Eve who "
    "cannot guess that seed. Leave --seed out of a run that is to keep a secret."
)
_UNSCORED = (
    "Eve's capture could not be scored, since nothing shows her true channels. Her error is only "
    "the audit's bound. To measure it, set reference = true under [procedure]."
)
_WORTH_A_PROCESS = 1 << 16  # samples in a round


def analyze_run(
    folder: StrPath,
    *,
    eve_antennas: int | None = None,
    checksum: bool = True,
    progress: Progress = no_progress,
) -> RunResult:
    """Estimate, audit and score a stored run again. Nothing is written.

    Args:
        eve_antennas: of the Eve whom the verdict is about; by default the scenario's.
        checksum: whether to verify the captures' checksums.

    Example:
        >>> result = run_experiment(Network([1, 1], 1000), "stored", bursts=3, report=False)
        >>> analyze_run("stored", eve_antennas=16).summary["audit"]["eve_antennas"]
        16
    """
    return analyze_stored(StoredRun(Path(folder), checksum), progress, eve_antennas=eve_antennas)


def check_eve_antennas(count: int | None) -> None:
    if count is not None and not (
        isinstance(count, int | np.integer) and 1 <= count <= LARGEST_ARRAY
    ):
        raise InputError(f"eve_antennas = {count!r} is out of range. Use 1 to {LARGEST_ARRAY}.")


def is_worth_processes(pilots: PilotSet, plan: Plan, rounds: int) -> bool:
    return rounds >= 4 and sum(Schedule.of(pilots, plan).recorded_samples) >= _WORTH_A_PROCESS


def analyze_stored(
    run: StoredRun,
    progress: Progress = no_progress,
    use_truth: bool = True,
    eve_antennas: int | None = None,
) -> RunResult:
    if is_going_elsewhere(run.folder):
        warn(f"{run.folder}: this run is still going. It is judged as if it had been killed now.")
    return replay(run, progress, use_truth, eve_antennas).conclude(run)


def replay(
    run: StoredRun, progress: Progress, use_truth: bool = True, eve_antennas: int | None = None
) -> "RunAnalysis":
    check_eve_antennas(eve_antennas)
    truths = run.truths() if use_truth else {}
    analysis = RunAnalysis(run.pilots, run.plan, eve_antennas or run.eve_antennas)
    misfits = 0
    for number, findings in enumerate(stored_findings(run, can_score_eve(run.plan, bool(truths)))):
        truth = truths.get(number)
        analysis.add(run.layouts[number], run.facts["rounds"][number], findings, truth)
        # A truth of format 1 does not name its run, but must fit what the receivers measured.
        if truth is not None and "run_id" not in run.facts:
            misfits += contradicts(truth, run.pilots, run.plan, findings.users[0])
        progress("analysing", number + 1, len(run))
    if misfits > len(truths) / 2:
        raise foreign_truth(run.folder)
    return analysis


def stored_findings(run: StoredRun, attack: bool) -> Iterator[Findings]:
    """A joined Eve takes the place of the run's own."""
    joined = joined_capture(run) if attack else None
    for number, findings in enumerate(_own_findings(run, attack and not joined)):
        if joined:
            findings = with_eve(findings, joined.round(number), run.pilots, run.plan)
        yield replace(findings, is_joined=True) if joined else findings


def _own_findings(run: StoredRun, attack: bool) -> Iterator[Findings]:
    if not run.has_captures:
        lost = Findings([Heard(problem=_UNEXAMINED)] * run.pilots.network.users)
        for each in read_findings(run.folder, run.facts.get("run_id"), len(run)):
            yield each or lost
        return
    function = partial(_examine_stored, run, run.calibrations, attack and run.has_eve)
    is_parallel = can_fork() and is_worth_processes(run.pilots, run.plan, len(run))
    with Workers(function, None if is_parallel else 1) as workers:
        for number in range(len(run)):
            workers.submit(number)
            yield from workers.collect(backlog=2 * workers.processes)
        yield from workers.collect()


def _examine_stored(
    run: StoredRun, saved: list[Calibration], attack: bool, number: int
) -> Findings:
    return examine(run.round(number), run.pilots.hop(number), run.plan, saved, attack)


def _notes_on_eve(run: StoredRun, reference: ReferenceFigures | None, is_scored: bool) -> list[str]:
    has_joined = is_joined(run.folder)
    if EVE in run.elsewhere and not has_joined:
        return []
    if run.facts.get("published") or not (run.facts["eve_listens"] or has_joined):
        return []
    if run.has_captures and not (run.has_eve or has_joined):
        return ["Eve's capture is not there, so no attack was tried."]
    sent = sum(bool(each.placements) and not each.problem for each in run.layouts)
    if reference is None:
        return [_UNSCORED] * (bool(sent) and not is_scored and not run.truths())
    missed = (
        f"Eve is scored in {reference.eve_bursts} of {sent} bursts. In the others she did not "
        "find the burst, or her converter clipped."
    )
    return [missed] * (reference.eve_bursts < sent)


class RunAnalysis:
    """Takes rounds in order, since an estimate rests on the path gain of the earlier ones.

    Attributes:
        calibrations: the users', from the last round that was good for all.
    """

    def __init__(self, pilots: PilotSet, plan: Plan, eve_antennas: int) -> None:
        self._pilots, users = pilots, range(pilots.network.users)
        self._estimators = [ChannelEstimator(pilots, user, plan.room) for user in users]
        self._bursts: list[list[BurstResult]] = [[] for _ in users]
        self._figures: list[list[BurstFigures]] = [[] for _ in users]
        self._auditor, self._eve = RunAuditor(pilots, plan, eve_antennas), EveTrial(pilots, plan)
        self._reference = ReferenceTrial(pilots, plan) if plan.reference else None
        self._data = DataTrial(pilots, plan, plan.data) if plan.data else None
        self._lock_snr: list[FloatArray] = []
        self._lacks_probes = False
        self.calibrations: list[Calibration] = []

    def add(
        self, made: Round, record: dict[str, Any], findings: Findings, truth: BurstTruth | None
    ) -> None:
        """`made` is the round's layout, and `record` says where it lies in the captures."""
        pilots, network, number = self._pilots, self._pilots.network, len(self._lock_snr)
        self._auditor.add_round(number, made, findings.locks, truth)
        unheard = np.zeros((network.users, network.users))
        self._lock_snr.append(findings.locks[0].sample_snr if findings.locks else unheard)
        for user, heard in enumerate(findings.users):
            self._bursts[user].append(self._estimate(user, heard, record))
            self._lacks_probes |= heard.lacks_probe
            figures = BurstFigures(heard.self_interference)
            if heard.observation is not None:
                figures.residual = heard.added_noise / heard.observation.noise
                figures.echoes = heard.echo_noise / heard.observation.noise
            if findings.locks:
                figures.clock_ppm = 1e6 * (1 / findings.locks[0].tx[user].tick - 1)
            if truth is not None and heard.arrivals:
                channel = true_channel(truth, pilots, user, heard.arrivals)
                figures.channel, figures.unit = (
                    channel[..., network.other_rows(user)],
                    truth.unit[user],
                )
            self._figures[user].append(figures)
        if all(heard.calibration for heard in findings.users):
            self.calibrations = [heard.calibration for heard in findings.users if heard.calibration]
        if truth is not None and not findings.is_joined:
            self._eve.add(number, findings.overheard, truth)
        self._measure(number, made.tag, findings)

    def _measure(self, number: int, tag: str, findings: Findings) -> None:
        """Decode the round's data, and score it and the estimates by what was really sent."""
        data, reference = self._data, self._reference
        for user, heard in enumerate(findings.users):
            if (estimate := self._bursts[user][-1].estimate) is None:
                continue
            if data and heard.data:
                data.add_user(user, tag, heard.data, estimate)
            if reference and (sounded := findings.sounded[user]):
                reference.add_user(user, estimate, sounded)
        if data and findings.overheard:
            data.add_eve(tag, findings.overheard)
        if reference and findings.overheard and findings.eve_sounded:
            reference.add_eve(number, findings.overheard, findings.eve_sounded)

    def status(self) -> str:
        """The result so far, in a few words."""
        # The latest estimates rest on the path gain of all bursts; the first rest on one fade.
        latest = (next((e.estimate for e in reversed(u) if e.estimate), None) for u in self._bursts)
        errors = [estimate.mse for estimate in latest if estimate]
        is_any_good = any(not each.problem for bursts in self._bursts for each in bursts)
        error = "estimates at the nodes" if is_any_good else "no good burst"
        error = f"error {np.mean(errors):.2g}" if errors else error
        return f"{error}, {self._auditor.conclude().verdict}"

    def conclude(self, run: StoredRun) -> RunResult:
        pilots = self._pilots
        estimates = [
            collect_estimates(pilots, user, each) for user, each in enumerate(self._bursts)
        ]
        notes = []
        if self._lacks_probes and (stored := run.estimates()):
            estimates = stored
            notes.append(
                "There is no sent/ folder, so the estimates are those that the run stored."
            )
        eve, doubts = self._eve.conclude(), self._doubts(run, estimates)
        told = node_figures(run)
        doubts += [doubt for each in told.values() if each for doubt in each.doubts]
        self._auditor.unseen += [
            f"whether {name}'s estimates fit the room, since its node has not told"
            for name, each in told.items()
            if each is None
        ]
        attacks, listening = (eve.attacks, eve.antennas) if eve else ([], 0)
        reference, measured = self._reference.conclude() if self._reference else (None, None)
        if measured:
            tried = {each.attack for each in attacks}
            attacks = attacks + [each for each in measured.attacks if each.attack not in tried]
            listening, doubts = measured.channels.shape[1], doubts + measured.room.differences
        notes += _notes_on_eve(run, reference, is_scored=eve is not None)
        audit = self._auditor.conclude_run(run.unfinished, doubts, attacks, listening)
        if run.has_predictable_probes:
            audit.notes.append(PREDICTABLE)
        if not run.facts.get("run_id") and run.unfinished:
            audit.notes.append(
                "A run of format 1 does not count its attempts. This one has no result.json, or "
                "its captures hold bursts that run.json does not list."
            )
        if run.eve_antennas <= (audit.max_eve_antennas or 0) < audit.eve_antennas:
            audit.notes.append(
                f"The run was planned for an Eve with {antennas_text(run.eve_antennas)}. Set "
                f"antennas = {audit.eve_antennas} under [eve], and --dry-run says whether a "
                "plan for her would protect."
            )
        errors, data = eve.errors if eve else None, self._data.conclude() if self._data else None
        notes += self._data.notes() if self._data else []
        return summarise(run, estimates, self._figures, errors, audit, notes, reference, data)

    def _doubts(self, run: StoredRun, estimates: list[Estimates]) -> list[Doubt]:
        """What in this run speaks against the assumed room."""
        network, doubts = self._pilots.network, [Doubt(*each) for each in run.doubts]
        pilots, bursts, alike = self._pilots, run.bursts or 1, None
        if self._auditor.elsewhere(bursts).learned <= MOST_LEARNED:
            alike = np.abs(room_covariance(run.plan.room, pilots.subband_hz)[0]) ** 2
        elif Elsewhere.of(pilots.one_subband, run.plan, bursts).learned > MOST_LEARNED:
            return doubts  # that room protects nothing as it is
        for i, j in combinations(range(network.users), 2):
            if network.names[i] in run.elsewhere:  # its node checks this
                continue
            own, column = estimates[i], network.rows(j).start - network.antennas[i]
            entry = own.ml_channel[own.good, ..., 0, column]
            entry = entry if np.isfinite(entry).all() else own.channel[own.good, ..., 0, column]
            powers = np.abs(entry.reshape(len(entry), pilots.subbands)) ** 2
            on_lock = np.array([snr[i, j] for snr in self._lock_snr[:: pilots.hops]])[own.good]
            link = f"the link of {network.names[i]} and {network.names[j]}"
            is_below = run.plan.lock is None or run.plan.lock.carrier_hz < pilots.carrier_hz
            nearest = powers[:, 0 if is_below else -1]
            found = contradictions(link, nearest, on_lock if on_lock.all() else None)
            doubts += found or alike_subbands(link, powers, alike)
        if run.bursts > (replayed := run.facts.get("eve_channels") or math.inf):
            doubts.append(Doubt(f"Eve's {replayed} given channel(s) were replayed repeatedly."))
        return list(dict.fromkeys(doubts + self._eve.doubts(alike)))

    def _estimate(self, user: int, heard: Heard, record: dict[str, Any]) -> BurstResult:
        if not heard.arrivals:
            return BurstResult(-1, np.nan, None, heard.problem)
        arrival, estimate = heard.arrivals[0 if user else 1], None
        if heard.observation is not None:
            added_noise = 0.0 if math.isnan(heard.added_noise) else heard.added_noise
            estimate = self._estimators[user].estimate(
                heard.observation, added_noise + heard.echo_noise
            )
        start = round(arrival.start) - record["burst"]["start"] + record["burst"]["offset"]
        offset_hz = arrival.frequency * self._pilots.sample_rate_hz
        return BurstResult(start, offset_hz, estimate, heard.problem)
