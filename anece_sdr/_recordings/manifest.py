"""run.json: a run's plan and schedule, and the seal that binds its files to each other."""

import hashlib
import json
import math
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, reporting_damage
from .._files import read_json, require_format, to_json, write_text
from .._schedule import RECORDED, Plan, Round, time_between_locks
from .._waveform import PilotSet, Placement
from .plan_table import read_plan

MANIFEST = "run.json"
ATTEMPTS = "attempts.log"  # exists only while a run is open, or after it was killed
RUN_FORMAT_VERSION = 4
_SEALED = ("run_id", "pilots_digest", "eve_antennas", "plan", "rounds", "attempts", "closed")
_FACTS = {"simulated": bool, "eve_listens": bool, "radios": str, "rounds": list, "plan": dict}
_OPTIONAL_FACTS = {
    "seed": int,
    "bursts": int,
    "started": str,
    "channels": str,
    "channels_understood": str,
}


def pilots_digest(pilots: PilotSet) -> str:
    network = pilots.network
    *tones, subbands, stride = astuple(pilots.basis)
    comb = [subbands, stride, pilots.hops, pilots.hop_hz] * (pilots.subbands > 1)
    parts: list[Any] = [pilots.amplitudes, network.eve_gain, [pilots.scale, *tones, *comb]]
    numbers = np.concatenate([np.ravel(each) for each in parts]).astype("<c16") + 0
    return hashlib.sha256(numbers.tobytes()).hexdigest()


def _seal(manifest: dict[str, Any]) -> str:
    """It shows a mix-up or an edit. It is no signature: anybody can compute it."""
    text = to_json([manifest.get(key) for key in _SEALED], indent=None)
    return hashlib.sha256(json.dumps(json.loads(text), sort_keys=True).encode()).hexdigest()


def write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    sealed = manifest | {"seal": _seal(manifest)} if "run_id" in manifest else manifest
    write_text(folder / MANIFEST, to_json(sealed, indent=None) + "\n")


def read_manifest(folder: Path) -> tuple[dict[str, Any], Plan]:
    source = folder / MANIFEST
    if not folder.exists():
        raise InputError(f"{folder}: no such folder. Check its name, or start a new run there.")
    if not source.is_file() and (inner := next(folder.glob(f"*/{MANIFEST}"), None)):
        raise InputError(f"{folder}: has no {MANIFEST}. Name a run in it, such as {inner.parent}.")
    if not source.is_file():
        raise InputError(
            f"{folder}: has no {MANIFEST}. Give a folder that `anece run` wrote, "
            "or restore that file: without it nothing says what was sent."
        )
    with reporting_damage(source):
        manifest = read_json(source, 256 << 20)
        require_format(manifest["format_version"], RUN_FORMAT_VERSION, source)
        given = {
            key: kind for key, kind in _OPTIONAL_FACTS.items() if manifest.get(key) is not None
        }
        for key, kind in (_FACTS | given).items():
            if type(manifest[key]) is not kind:
                raise ValueError(f"{key} has the wrong type")
        plan = read_plan(manifest["plan"], source)
        is_sealed = manifest["format_version"] > 1 or "run_id" in manifest
        if is_sealed and manifest["seal"] != _seal(manifest):
            raise InputError(
                f"{source}: its plan or its rounds have changed since the run wrote it, so it no "
                "longer says what was sent. Restore it from a copy."
            )
    return manifest, plan


def round_record(made: Round) -> dict[str, Any]:
    """The entry of `rounds`, before the writer adds where each step lies in the captures."""
    return {
        "problem": made.problem,
        "placements": [astuple(each) for each in made.placements],
        "probe_starts": made.probe_starts,
        "sweep_starts": made.test_starts,
        "dwell_samples": made.dwell_samples,
        "drift": made.drift,
    } | ({"tag": made.tag} if made.tag else {})


def read_layout(record: dict[str, Any], pilots: PilotSet, plan: Plan) -> Round:
    """A round without its samples. Raises one of `MALFORMED`."""
    users = pilots.network.users
    spans: dict[str, tuple[int, int]] = {
        step: (record[step]["start"], record[step]["count"]) for step in RECORDED if step in record
    }
    offsets = [record[step]["offset"] for step in spans] + [record.get("sent_offset", 0)]
    if not all(type(n) is int and n >= 0 for n in (*offsets, *sum(spans.values(), ()))):
        raise ValueError("a round's start, count or offset is not a whole number")
    made = Round(
        placements=[Placement(*map(float, each)) for each in record["placements"]],
        probe_starts=[float(each) for each in record["probe_starts"]],
        test_starts=[int(each) for each in record.get("sweep_starts", [])],
        dwell_samples=record.get("dwell_samples", time_between_locks(spans)),
        tuned_samples=time_between_locks(spans),
        drift=max(1.0, float(record.get("drift", 1.0))),
        problem=record["problem"],
        tag=str(record["tag"]) if "burst" in spans and (plan.data or plan.reference) else "",
    )
    if not isinstance(made.problem, str):
        raise ValueError("a round's problem is not text")
    if "burst" not in spans:
        if not made.problem:
            raise KeyError("burst")
        return Round(problem=made.problem)
    for step in ("lock", "check") if plan.lock and not made.problem else ():
        assert plan.lock is not None
        if spans[step][1] < users * plan.lock.slot_samples:
            raise ValueError(f"a round's {step} is too short")
    start, count = spans["burst"]
    counts = (len(made.placements), len(made.probe_starts) if plan.probe else users)
    starts = [*(each.start for each in made.placements), *made.probe_starts]
    is_sound = all(
        math.isclose(p.rate, 1, abs_tol=0.01) and abs(p.frequency) < 1 for p in made.placements
    )
    if (
        counts != (users, users)
        or not is_sound
        or not all(start <= at < start + count for at in starts)
    ):
        raise ValueError("a round's placements or probe_starts do not fit its burst")
    return made
