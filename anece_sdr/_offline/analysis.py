"""From a recording and its pilots to channel estimates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from .._errors import InputError
from .._experiment import analyze_run
from .._receiver import BurstResult, Estimates, collect_estimates
from .._recordings import Recording, open_recording
from .._recordings.formats.buffers import BUFFERS_ADVICE
from .._recordings.metadata import forgive
from .._recordings.pilot_files import load_pilots
from .._search.burst_estimate import shows_self_interference, start_error
from .._types import IntArray, Progress, StrPath, no_progress
from .._waveform import PilotSet
from .faults import RecordingFault, recording_faults
from .faults.bursts import burst_faults, mirror_note
from .landmarks import burst_landmarks
from .scan import Scan, Seen


class Receiving(NamedTuple):
    """The arguments of `analyze` that say how to find bursts."""

    carrier_offset_hz: float = 0.0
    carrier_search_hz: float | None = None
    self_interference_free: bool = False
    trust_recording: bool = False


@dataclass(frozen=True)
class Analysis:
    """`Estimates`, with what is known of how they were found.

    Attributes:
        snr_db: each burst's energy over the noise for each sample, at an average antenna and
            sub-band.
        start_error_samples: the standard error of each start; NaN where a schedule gave it.
        tones_hz: the lowest and highest tone, from the carrier, at the known offset.
        carriers_hz: of each hop; None where it was taken to be the recording's centre.
        starts: (bursts, hops), or −1 where one is not known.
        burst_samples: a burst's length in the recording.
        search_hz: the carrier search that found them.
        reasons: where there is no burst, the likely causes.
        faults: what is wrong with the recording. Each was also given as a warning.
        notes: doubts that the samples cannot settle.
        phase_error_rad: by how much each start's error turns the whole channel.
    """

    estimates: Estimates
    snr_db: Sequence[float]
    start_error_samples: Sequence[float]
    tones_hz: tuple[float, float]
    carriers_hz: Sequence[float | None]
    starts: IntArray
    burst_samples: int
    search_hz: float = 0.0
    reasons: Sequence[str] = ()
    faults: Sequence[RecordingFault] = ()
    notes: Sequence[str] = ()
    phase_error_rad: Sequence[float] = ()

    def figures(self) -> dict[str, Any]:
        """The counts, and means over the good bursts."""
        good = self.estimates.good

        def mean(values: Any) -> float:
            return float(np.mean(np.asarray(values)[good])) if good.any() else math.nan

        return {
            "bursts": len(good),
            "good_bursts": int(good.sum()),
            "snr_db": mean(self.snr_db),
            "frequency_offset_hz": mean(self.estimates.frequency_offset_hz),
            "mse": mean(self.estimates.mse),
        }


def analyze(
    recordings: Recording | StrPath | Sequence[StrPath],
    pilots: PilotSet | StrPath,
    user: str,
    *,
    carrier_offset_hz: float = 0.0,
    carrier_search_hz: float | None = None,
    self_interference_free: bool = False,
    datatype: str | None = None,
    sample_rate_hz: float | None = None,
    channels: int | None = None,
    centre_hz: float | None = None,
    checksum: bool = True,
    trust_recording: bool = False,
    progress: Progress = no_progress,
) -> Estimates:
    """Find the bursts in a user's recording, and estimate its channels from each.

    With no burst, the result is empty and an `AneceWarning` gives the likely reasons.

    Args:
        recordings: a file that `open_recording` reads, or one for each antenna;
            or what `open_recording` made of those.
        pilots: the folder that `anece design` wrote, or what `load_pilots` made of it.
        user: the name of the user who received.
        carrier_offset_hz: how far above its nominal frequency the carrier is known to appear.
        carrier_search_hz: how far from there to search, either way. By default the carrier is
            taken as known, and ±150 kHz is searched only if no bursts fit there.
        self_interference_free: states that the user's own pilot is not in the samples. Where a
            burst cannot show that, there is otherwise a warning.
        datatype, sample_rate_hz, channels, centre_hz: describe raw IQ, or overrule the metadata.
        checksum: whether to verify checksums, which takes longer than the analysis.
        trust_recording: skip the checks of its datatype, antennas, spectrum and repeats.
        progress: called with (task, units done, units in all).

    Example:
        >>> result = run_experiment(Network([1, 1], 1000), "heard", bursts=3, report=False)
        >>> capture = "heard/captures/user0.sigmf-meta"
        >>> analyze(capture, "heard/pilots", "user0", self_interference_free=True).columns
        ('user1-0',)
    """
    pilot_set = pilots if isinstance(pilots, PilotSet) else load_pilots(pilots)
    described: dict[str, Any] = {"datatype": datatype, "sample_rate_hz": sample_rate_hz}
    described |= {"channels": channels, "centre_hz": centre_hz}
    if not isinstance(recording := recordings, Recording):
        recording = open_recording(recording, checksum=checksum, verify_later=True, **described)
    elif any(each is not None for each in described.values()):
        raise InputError("The recording is already open. Describe it to `open_recording`.")
    how = Receiving(carrier_offset_hz, carrier_search_hz, self_interference_free, trust_recording)
    analysis = analyze_recording(recording, pilot_set, user, how, progress)
    if analysis.reasons:
        forgive(recording.name, f"no burst found. {' '.join(analysis.reasons)}")
    return analysis.estimates


def analyze_recording(
    recording: Recording,
    pilots: PilotSet,
    user: str,
    how: Receiving,
    progress: Progress = no_progress,
) -> Analysis:
    """`analyze` for what is already loaded. It verifies a checksum that was left for later."""
    index = pilots.user_index(user)
    carrier_offset_hz, carrier_search_hz, self_interference_free, trust_recording = how
    _check(recording, pilots, index, carrier_offset_hz)
    low_hz, high_hz = pilots.basis.edges * pilots.sample_rate_hz + carrier_offset_hz
    if not carrier_offset_hz and carrier_search_hz is None and (run := _run_of(recording, pilots)):
        return _by_schedule(run, pilots, index, (low_hz, high_hz), progress)

    # The matrices are small: BLAS threads would only wait for each other.
    with recording.verifying(progress), threadpool_limits(1, "blas"):
        scan = _best_scan(recording, pilots, index, carrier_offset_hz, carrier_search_hz, progress)
        faults = [] if trust_recording else _find_faults(scan, carrier_search_hz)
    for fault in faults:
        forgive(recording.name, fault.message)
        if fault.problem:
            scan.spoil(fault.spoils, fault.problem)
    is_explained = any(fault.problem for fault in faults)
    bursts = scan.bursts()
    estimates = collect_estimates(pilots, index, [r for each in bursts for r in _results(each)])
    is_moot = is_explained and not estimates.good.any()
    if carrier_search_hz is None and scan.search_hz and scan.results and not is_moot:
        forgive(
            recording.name,
            f"the bursts did not fit at the expected carrier; a search of ±{scan.search_hz:,.0f} "
            f"Hz found them {np.median(estimates.frequency_offset_hz):+,.1f} Hz from it.",
        )
    for remark in scan.remarks(is_moot):
        forgive(recording.name, remark)
    is_vouched_for = self_interference_free or shows_self_interference(pilots, index)
    if estimates.good.any() and not is_vouched_for:
        forgive(
            recording.name,
            f"the estimates hold only if the samples are free of {user}'s own pilot: in a burst, "
            "self-interference looks exactly like a channel. Cancel it first, and pass "
            "--self-interference-free once it is gone.",
        )
    stretch = recording.sample_rate_hz / pilots.sample_rate_hz
    snr_db = [fmean(hop.burst.snr_db for hop in each if hop) for each in bursts]
    starts = [[hop.span.start if hop else -1 for hop in each] for each in bursts]
    errors = np.array([start_error(pilots, recording.channels, each) for each in snr_db])
    tones = pilots.basis.centre_frequency + estimates.frequency_offset_hz / pilots.sample_rate_hz
    return Analysis(
        estimates,
        snr_db,
        (stretch * errors).tolist(),
        (low_hz, high_hz),
        [None] if scan.at_centre else _carriers_hz(pilots),
        np.reshape(starts, (-1, pilots.hops)),
        scan.burst_samples,
        scan.search_hz,
        () if scan.results else _reasons(scan, faults),
        faults,
        [] if trust_recording or is_moot else mirror_note(scan),
        (2 * np.pi * np.abs(tones) * errors).tolist(),
    )


def _results(hops: list[Seen | None]) -> list[BurstResult]:
    first = next(each.result for each in hops if each)
    return [
        each.result if each else replace(first, estimate=None, problem=f"hop {k} was not found")
        for k, each in enumerate(hops)
    ]


def _carriers_hz(pilots: PilotSet) -> list[float]:
    return [pilots.hop(number).carrier_hz for number in range(pilots.hops)]


def faults_with_pilots(
    recording: Recording, pilots: PilotSet, user: str, progress: Progress = no_progress
) -> list[RecordingFault]:
    """What an analysis would find wrong with the recording."""
    index = pilots.user_index(user)
    _check(recording, pilots, index, 0.0)
    if _run_of(recording, pilots):
        return []
    with threadpool_limits(1, "blas"):
        return _find_faults(_best_scan(recording, pilots, index, 0.0, None, progress), None)


def _find_faults(scan: Scan, search_hz: float | None) -> list[RecordingFault]:
    bursts = {each.span: each.landmarks for each in scan.seen}
    if scan.first_misshapen is not None:
        span = range(scan.first_misshapen, scan.first_misshapen + scan.burst_samples)
        bursts[span] = burst_landmarks(scan.recording, span)
    faults = recording_faults(scan.recording, bursts)
    if any(fault.problem and fault.kind != "repeat" for fault in faults) or not scan.burst_samples:
        return faults
    return faults + burst_faults(scan, search_hz)


def _reasons(scan: Scan, faults: list[RecordingFault]) -> list[str]:
    causes = [f.message[0].upper() + f.message[1:] for f in faults if f.problem]
    is_certain = any(fault.problem and fault.kind != "repeat" for fault in faults)
    return causes if is_certain else causes + scan.reasons()


def _best_scan(
    recording: Recording,
    pilots: PilotSet,
    user: int,
    offset_hz: float,
    search_hz: float | None,
    progress: Progress,
    at_centre: bool = False,
) -> Scan:
    best = Scan(recording, pilots, user, offset_hz, search_hz or 0.0, at_centre).run(progress)
    if search_hz is None and (reach_hz := best.search_worth_trying()):
        wider = Scan(recording, pilots, user, offset_hz, reach_hz, at_centre).run(progress)
        best = wider if wider.merit() > best.merit() or not best.results else best
    if best.looked_at_hz is None and not at_centre and pilots.hops == 1:
        # Pilots are often sent on another carrier than their scenario's, or through a converter.
        centred = _best_scan(recording, pilots, user, offset_hz, search_hz, progress, True)
        return best if centred.looked_at_hz is None else centred
    return best


def _run_of(recording: Recording, pilots: PilotSet) -> Path | None:
    """The run folder in which this capture lies as it was written, if it has these pilots."""
    stream = recording.streams[0]
    meta, fields = stream.dataset.meta_path, recording.metadata
    if meta is None or fields.get("anece:role") != "received":
        return None
    folder = meta.resolve().parents[0].parent
    is_as_written = (
        meta.resolve() == folder / "captures" / f"{fields.get('anece:user')}.sigmf-meta"
        and stream.sample_rate_hz == pilots.sample_rate_hz
        and not stream.swap_iq
        and stream.datatype.name == fields.get("core:datatype")
        and all(part.centre_hz == part.fields.get("core:frequency") for part in stream.segments)
    )
    if not is_as_written or not (folder / "run.json").is_file():
        return None
    if not np.array_equal(load_pilots(folder).samples, pilots.samples):
        raise InputError(
            f"{recording.name}: its run sent other pilots than these. Use those in {folder}."
        )
    return folder


def _by_schedule(
    run: Path, pilots: PilotSet, user: int, tones_hz: tuple[float, float], progress: Progress
) -> Analysis:
    """A run has the lock and the canceller's probes, which no search could replace."""
    estimates = analyze_run(run, progress=progress).estimates[pilots.network.names[user]]
    others = pilots.scale * pilots.amplitudes[pilots.network.other_rows(user)]
    # Pilots that do not tell the others' antennas apart leave no ML estimate, but their sum shows.
    channel = estimates.channel if np.isinf(estimates.ml_variance).any() else estimates.ml_channel
    energy = np.sum(np.abs(channel @ others) ** 2, axis=-1).reshape(len(channel), -1).mean(axis=1)
    snr_db = (10 * np.log10(energy / estimates.noise)).tolist()
    errors = [math.nan] * len(snr_db)
    where = _carriers_hz(pilots), estimates.start_sample[:, np.newaxis]
    return Analysis(estimates, snr_db, errors, tones_hz, *where, pilots.burst_samples)


def _check(recording: Recording, pilots: PilotSet, user: int, offset_hz: float) -> None:
    if not recording.is_complex:
        raise InputError(
            f"{recording.name}: its samples are real-valued, and analysis needs complex I/Q. "
            "If I and Q take turns in it, give a complex --datatype and half the --num-channels."
        )
    antennas, name = pilots.network.antennas[user], pilots.network.names[user]
    role, owner = recording.metadata.get("anece:role"), recording.metadata.get("anece:user", name)
    if role == "sent" or (role == "received" and owner != name):
        raise InputError(
            f"{recording.name}: this is what {owner} {role}, not what {name} received. "
            "Give the user's own file from captures/."
        )
    if recording.channels != antennas:
        raise InputError(
            f"{recording.name}: read as {recording.channels} channel(s) of I and Q, but {name} has "
            f"{antennas} antenna(s). `anece inspect` shows how it was read. Give one recording for "
            "each antenna, or one with them all; a campaign needs the latter, or a collection."
            + f" {BUFFERS_ADVICE}"
            * recording.streams[0].dataset.is_array
        )
    if not math.isfinite(offset_hz):
        raise InputError(f"The carrier offset must be finite, not {offset_hz}.")
