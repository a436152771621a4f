"""Joining what Eve recorded with other programs to a finished run."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from .._analysis.result import RunResult
from .._analysis.run_analysis import analyze_stored
from .._attacker.one_array import moved
from .._audit.room_checks import Doubt, distinct
from .._config import EVE
from .._errors import InputError, reporting_damage
from .._folders.output import RUN, OutputFolder
from .._recordings.joined_capture import JOINED, is_joined, write_joined
from .._recordings.manifest import read_manifest, write_manifest
from .._recordings.reader import Recording
from .._recordings.result_file import RESULT, stored_audit
from .._recordings.run_files import StoredRun
from .._schedule import MARGIN_SAMPLES, Exchange, Role, Schedule
from .._search.marked_rounds import Retuned, Sighting, find_rounds
from .._types import Progress
from .run import save_result

_MOST_ANTENNAS = 256
_NOISE = 1e-6  # its amplitude as stored, which leaves 120 dB below full scale


@dataclass(frozen=True)
class Joined:
    """How many of the run's bursts a recording holds whole, and in how many more it clipped."""

    recording: str
    antennas: int
    bursts: int
    clipped: int


def join_eve(
    folder: Path, recordings: Sequence[Recording], overwrite: bool, progress: Progress
) -> tuple[RunResult, list[Joined]]:
    """Each recording is one radio of hers. They take the place of the run's own Eve."""
    read_manifest(folder)  # or a mistyped name would be made a folder
    with OutputFolder(folder, RUN):
        run = StoredRun(folder)
        _require_eves(recordings)
        _require_room_for(run, recordings, overwrite)
        radios = [Retuned(each, run.pilots) for each in recordings]
        sightings, counts = zip(
            *(_whole_rounds(each, run, progress) for each in radios), strict=True
        )
        if not (numbers := sorted(set.intersection(*map(set, sightings)))):
            raise InputError(
                "no burst is in all of these recordings. Join only those made at the same time."
            )
        about = {
            "core:description": "what Eve recorded with other programs, on the first user's clock",
            "anece:role": "received",
            "anece:run_id": run.facts["run_id"],
            "anece:simulated": run.facts["simulated"],
            "anece:user": EVE,
        }
        write_manifest(folder, run.facts | {"doubts": [asdict(e) for e in _earlier_doubts(run)]})
        rounds = _on_one_clock(run, numbers, radios, sightings, progress)
        write_joined(folder, run.pilots, sum(each.antennas for each in counts), about, rounds)
        result = analyze_stored(StoredRun(folder, checksum=False), progress)
        save_result(result, run.pilots, report=True)
    return result, list(counts)


def _require_eves(recordings: Sequence[Recording]) -> None:
    for each in recordings:
        role = each.metadata.get("anece:role", "received")
        owner = each.metadata.get("anece:user", EVE)
        if (role, owner) != ("received", EVE):
            what = "a pilot" if role == "pilot" else f"what {owner} {role}"
            raise InputError(
                f"{each.name}: this is {what}, by its anece:user and anece:role. "
                "Give a recording that Eve's own radio made."
            )


def _earlier_doubts(run: StoredRun) -> list[Doubt]:
    """What an earlier Eve found still counts against the run."""
    with reporting_damage(run.folder / RESULT, "Move it away, and join again."):
        stored = (stored_audit(run.folder) or {}).get("doubts", [])
        found = [Doubt(each["text"], float(each["share"])).of_earlier_eve() for each in stored]
    return distinct([*(Doubt(*each) for each in run.doubts), *found])


def _require_room_for(run: StoredRun, recordings: Sequence[Recording], overwrite: bool) -> None:
    if run.plan.reference is None:
        raise InputError(
            f"{run.folder}: has no reference, so Eve's capture could not be scored, nor its bursts "
            "told apart. Make the run with reference = true under [procedure]."
        )
    if is_joined(run.folder) and not overwrite:
        raise InputError(
            f"{run.folder / JOINED}.sigmf-meta: already exists. Name all her recordings at once, "
            "with --overwrite."
        )
    if sum(each.channels for each in recordings) > _MOST_ANTENNAS:
        raise InputError(f"Eve may have up to {_MOST_ANTENNAS} antennas. Join fewer recordings.")


def _span(run: StoredRun, number: int) -> tuple[int, int]:
    """The first index and the count of all that a round sent on the carrier, with margins."""
    (_, burst_at), *_, (last, last_at) = Schedule.of(run.pilots, run.plan)[Role.BURST].slots
    lead = 2 * MARGIN_SAMPLES + run.pilots.network.users * run.plan.preamble_samples
    first = math.floor(run.layouts[number].placements[0].start) - lead
    return first, lead + last_at + last.samples - burst_at + 2 * MARGIN_SAMPLES


def _whole_rounds(
    radio: Retuned, run: StoredRun, progress: Progress
) -> tuple[dict[int, Sighting], Joined]:
    found, name = (
        find_rounds(radio, run.pilots, run.plan, run.layouts, progress),
        radio.recording.name,
    )
    clipped, whole = sum(each.is_clipped for each in found.values()), dict[int, Sighting]()
    for number, each in found.items():
        first, count = _span(run, number)
        first += round(each.arrival.start - run.layouts[number].placements[0].start)
        is_inside = -2 * MARGIN_SAMPLES <= first <= radio.samples + 2 * MARGIN_SAMPLES - count
        whole |= {number: each} if is_inside and not each.is_clipped else {}
    if not whole:
        hint = "Check that it is of this run, and try --swap-iq, --centre-hz and --sample-rate-hz."
        hint = f"It clipped in {clipped}: lower her gain." if clipped else hint
        raise InputError(f"{name}: holds no whole burst of {run.folder}. {hint}")
    return whole, Joined(name, radio.recording.channels, len(whole), clipped)


def _on_one_clock(
    run: StoredRun,
    numbers: list[int],
    radios: Sequence[Retuned],
    sightings: Sequence[dict[int, Sighting]],
    progress: Progress,
) -> Iterator[tuple[int, Exchange]]:
    gains = [_NOISE / np.median([each.noise for each in found.values()]) for found in sightings]
    for done, number in enumerate(numbers):
        (start, count), wanted, rows = _span(run, number), run.layouts[number].placements[0], []
        for radio, found, gain in zip(radios, sightings, gains, strict=True):
            arrival = found[number].arrival
            first = round(arrival.start - wanted.start) + start
            heard = radio.read(first - MARGIN_SAMPLES, first + count + MARGIN_SAMPLES)
            rows.append(gain * moved(heard, arrival, wanted, run.pilots.carrier, start, count))
        yield number, Exchange(start, [np.vstack(rows)])
        progress("joining", done + 1, len(numbers))
