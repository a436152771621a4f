"""A run's figures: measured beside predicted, and beside ordinary orthogonal pilots."""

import math
from collections import Counter
from dataclasses import asdict, dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from .._audit import Audit
from .._config import Room
from .._pilots import eve_mse, orthogonal_pilots, user_ml_error, user_mse
from .._plain import to_plain
from .._receiver import Estimates
from .._receiver.across_subbands import room_modes
from .._recordings.result_file import RESULT_FORMAT_VERSION
from .._recordings.run_files import StoredRun
from .._schedule import Plan, Probe
from .._types import ComplexArray, FloatArray
from .._waveform import PilotSet
from .at_nodes import node_figures
from .figures import (
    DataFigures,
    PairFigures,
    Prediction,
    Problem,
    ProcedureFigures,
    ReferenceFigures,
    ReferenceScore,
    Summary,
    UserFigures,
)
from .pairs import pair_figures
from .result import RunResult
from .scoring import decibels, link_amplitudes, mean_and_error, whiten

_AT_NODES = (
    "The samples and estimates of {names} stayed at the nodes. `anece node gather` brings the "
    "estimates here, for how well the ends agree and for any data, reference and Eve."
)
_NO_FORECAST = "this needs both ends' estimates. `anece key` asks the nodes themselves."
_NOTABLE_ECHOES = 0.26  # of the noise: 1 dB


@dataclass
class BurstFigures:
    """What is known of one user's burst besides its estimate. The last two need the truth."""

    self_interference: float = math.nan
    residual: float = math.nan
    echoes: float = 0.0
    clock_ppm: float = math.nan
    channel: ComplexArray | None = None
    unit: float = math.nan


def predictions(pilots: PilotSet, room: Room | None = None) -> list[Prediction]:
    """With a `room`, the users estimate across each hop's sub-bands. Otherwise each is alone."""
    network, amplitudes = pilots.network, pilots.amplitudes
    ordinary = orthogonal_pilots(network)
    modes = np.ones(1) if room is None else room_modes(pilots.hop(0), room)

    def across(sent: ComplexArray) -> FloatArray:
        return np.average([user_mse(network, each**0.5 * sent) for each in modes], 0, modes)

    errors = [across(amplitudes), user_ml_error(network, amplitudes), eve_mse(network, amplitudes)]
    errors += [across(ordinary), eve_mse(network, ordinary)]
    return [
        Prediction(
            name,
            network.antennas[user],
            20 * math.log10(np.linalg.norm(amplitudes[network.rows(user)])),
            *(float(each[user]) for each in errors),
        )
        for user, name in enumerate(network.names)
    ]


def describe_pilots(pilots: PilotSet) -> dict[str, Any]:
    comb: dict[str, Any] = {}
    if pilots.subbands > 1:
        comb = {"subbands": pilots.subbands, "hops": pilots.hops}
        spacing_hz = pilots.subband_hz[1] - pilots.subband_hz[0]
        comb |= {
            "subband_spacing_hz": round(spacing_hz, 3),
            "subband_hz": pilots.subband_hz.tolist(),
        }
    return {
        **pilots.design,
        **comb,
        "rank": pilots.basis.count,
        "antennas": pilots.network.total_antennas,
        "burst_samples": pilots.burst_samples,
        "sample_rate_hz": pilots.sample_rate_hz,
        "carrier_hz": pilots.carrier_hz,
        "scale": pilots.scale,
    }


def summarise(
    run: StoredRun,
    estimates: list[Estimates],
    figures: list[list[BurstFigures]],
    eve_errors: FloatArray | None,
    audit: Audit,
    notes: list[str],
    reference: ReferenceFigures | None,
    data: DataFigures | None,
) -> RunResult:
    """`eve_errors` are the attacker's, (bursts, users)."""
    pilots, plan, users, told = run.pilots, run.plan, [], node_figures(run)
    if names := " and ".join(run.elsewhere if any(run.facts.get("nodes", {}).values()) else ()):
        notes = [*notes, _AT_NODES.format(names=names)]
    for user, predicted in enumerate(predictions(pilots, plan.room)):
        good = list(compress(figures[user], np.repeat(estimates[user].good, pilots.hops)))
        audited = float(audit.users[user].eve_mse)
        row = _user_figures(pilots, user, estimates[user], good, predicted, audited)
        if eve_errors is not None:
            entries = run.eve_antennas * pilots.network.antennas[user]
            mse, spread = _mean_error(eve_errors[:, user], audited, entries)
            row = replace(
                row, eve_mse=mse, eve_mse_standard_error=spread, eve_mse_source="attacker"
            )
        if node := told.get(predicted.name):
            row = node.filled_in(row)
        users.append(_by_reference(row, reference.users[user]) if reference else row)
    asked, measured = run.facts.get("bursts", run.bursts), plan.survey.measured
    by_round = zip(*(each.problem for each in estimates), strict=True)
    problems = [sorted(set(each) - {""}) for each in by_round]
    counts = Counter(problem for each in problems for problem in each)
    summary = Summary(
        format_version=RESULT_FORMAT_VERSION,
        simulated=run.facts["simulated"],
        radios=run.facts["radios"],
        **{
            key: run.facts.get(key)
            for key in ("channels", "channels_understood", "seed", "started")
        },
        bursts=run.bursts,
        asked_bursts=asked,
        published=bool(run.facts.get("published")),
        stopped=len(run) < asked * pilots.hops,
        notes=notes + _echo_notes(figures) + _misfit_notes(users) * bool(run.facts.get("channels")),
        good_bursts=sum(not each for each in problems),
        problems=[Problem(*each) for each in counts.most_common()],
        pilots=describe_pilots(pilots),
        procedure=_procedure(plan),
        faults=measured.faults if measured else [],
        users=users,
        pairs=_pairs(run, estimates, max((d.share for d in audit.doubts), default=0)),
        audit=audit,
        reference=reference,
        data=data,
    )
    here = {each.user: each for each in estimates if each.user not in told}
    return RunResult(run.folder, to_plain(summary), here)


def _pairs(run: StoredRun, estimates: list[Estimates], doubted: float) -> list[PairFigures]:
    """Nothing is measured of a link with an end elsewhere."""
    unknown = {"problem": _NO_FORECAST, "more_bursts": None}
    here = [
        replace(each, problem=(_NO_FORECAST,) * len(each)) if each.user in run.elsewhere else each
        for each in estimates
    ]
    return [
        replace(pair, key_forecast=pair.key_forecast | unknown)
        if {*pair.users} & {*run.elsewhere}
        else pair
        for pair in pair_figures(run, here, doubted)
    ]


def _by_reference(row: UserFigures, score: ReferenceScore) -> UserFigures:
    """Wherever there is no simulator's truth."""
    if row.mse_source != "truth" and score.bursts:
        spread = score.mse_standard_error
        row = replace(row, mse=score.mse, mse_standard_error=spread, mse_source="reference")
    if row.eve_mse_source != "attacker" and not math.isnan(score.eve_mse):
        spread = score.eve_mse_standard_error
        row = replace(
            row, eve_mse=score.eve_mse, eve_mse_standard_error=spread, eve_mse_source="reference"
        )
    return row


def _procedure(plan: Plan) -> ProcedureFigures:
    probe = plan.probe or Probe(0, 0.0, None)
    return ProcedureFigures(
        lock="not needed" if plan.lock is None else "on" if plan.correct else "off",
        calibration=plan.calibration,
        probe_samples=probe.samples,
        probe_snr_db=decibels(probe.power * plan.full_scale_snr / (probe.bandwidth or 0.65)),
        beacon_samples=plan.lock.samples if plan.lock else 0,
        preamble_samples=plan.preamble_samples,
        lock_carrier_hz=plan.lock.carrier_hz if plan.lock else None,
        round_gap_s=plan.round_gap_s,
        level=plan.level,
        full_scale_snr_db=plan.bench.full_scale_snr_db,
    )


def _echo_notes(figures: list[list[BurstFigures]]) -> list[str]:
    worst = max(sum(each.echoes for each in user) / max(len(user), 1) for user in figures)
    note = (
        f"Long echoes give each tone another channel, which raises the error by "
        f"{decibels(1 + worst):.0f} dB. The stated errors count that. Lengthen burst_samples."
    )
    return [note] if worst > _NOTABLE_ECHOES else []


def _misfit_notes(users: list[UserFigures]) -> list[str]:
    worst = max(users, key=lambda each: np.nan_to_num(each.mse))
    note = (
        "The replayed channels are strong where the scenario's correlation expects almost nothing, "
        "so the MSE, which weighs all directions alike, exceeds 1. For each antenna pair, "
        f"{worst.name}'s error is {worst.physical_mse:.2g} of the mean power."
    )
    return [note] if worst.mse > 1 and worst.physical_mse < worst.mse / 2 else []


def _mean_error(errors: FloatArray, expected: float, entries: int) -> tuple[float, float]:
    """Of bursts' squared errors, each a mean over `entries` with that `expected` value.

    A few that are low by chance also scatter little. But no Gaussian errors scatter less than
    independent and equal ones do.
    """
    mean, spread = mean_and_error(errors)
    return mean, max(spread, expected / math.sqrt(max(len(errors), 1) * entries))


def _error_variance(pilots: PilotSet, user: int, estimates: Estimates) -> float:
    """The paper's MSE at the measured noise, and at the path gains measured over the whole run."""
    network, good = pilots.network, estimates.good
    if not np.isfinite(estimates.noise[good]).any():
        return math.nan
    if pilots.basis.subbands > 1:  # it depends on the profile that each burst showed
        gains = estimates.path_gain[good]
        return float(np.mean(estimates.mse[good] * np.mean(gains / gains[-1], axis=1)))
    measured = np.insert(estimates.path_gain[good][-1], user, 0) / estimates.noise[good].mean()
    assumed = np.where(measured > 0, network.path_gain[user], 1) / network.noise[user]
    boost = pilots.scale * np.repeat(np.sqrt(measured / assumed), network.antennas)
    return float(user_mse(network, boost[:, np.newaxis] * pilots.amplitudes)[user])


def _user_figures(
    pilots: PilotSet,
    user: int,
    estimates: Estimates,
    measured: list[BurstFigures],
    predicted: Prediction,
    audited: float,
) -> UserFigures:
    network, good = pilots.network, estimates.good
    variance = _error_variance(pilots, user, estimates)

    def mean_of(figure: str) -> float:
        return mean_and_error([getattr(each, figure) for each in measured])[0]

    figures = UserFigures(
        **asdict(predicted),
        good_bursts=int(good.sum()),
        mse=variance,
        # The error of the measured path gain, if the channels fade.
        mse_standard_error=variance / math.sqrt(max(estimates.channel[good].size, 1)),
        error_variance=variance,
        self_interference_db=decibels(mean_of("self_interference")),
        residual_self_interference_db=decibels(mean_of("residual")),
        clock_offset_ppm=mean_of("clock_ppm"),
        eve_mse=audited,
        audited_eve_mse=audited,
    )
    if not measured or any(each.channel is None for each in measured):
        return figures
    shape, amplitudes = estimates.channel[good].shape, link_amplitudes(network, user)
    truth = np.reshape(np.array([each.channel for each in measured]), shape)
    units = np.repeat([each.unit for each in measured], pilots.basis.subbands).reshape(
        *shape[:-2], 1, 1
    )
    mmse, ml = (
        (channel[good] / units - truth) / amplitudes
        for channel in (estimates.channel, estimates.ml_channel)
    )
    by_burst = np.mean(np.abs(whiten(network, user, mmse)).reshape(len(mmse), -1) ** 2, axis=1)
    return replace(
        figures,
        mse=float(by_burst.mean()),
        mse_standard_error=_mean_error(by_burst, variance, mmse[0].size)[1],
        mse_source="truth",
        ml_mse=float(np.mean(np.abs(whiten(network, user, ml)) ** 2)),
        physical_mse=float(np.mean(np.abs(mmse) ** 2)),
        physical_ml_mse=float(np.mean(np.abs(ml) ** 2)),
        physical_error_variance=float(
            np.mean(estimates.variance[good] / (units * amplitudes) ** 2)
        ),
    )
