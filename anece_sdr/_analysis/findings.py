"""What one round's captures show. A run that keeps no captures stores this instead."""

import base64
import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from itertools import takewhile
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from .._attacker.array_attack import Guess
from .._attacker.heard_probe import ProbeCovariance
from .._attacker.listening import HeardBeacons, Overheard, eavesdrop
from .._attacker.one_array import as_one_array
from .._errors import InputError, reporting_damage
from .._files import close_to_others, require_format
from .._receiver import Calibration, Heard, Lock, Observation, RoundReceiver
from .._receiver.round_receiver import Fixes
from .._receiver.symbols import HeardData
from .._schedule import Plan, Round
from .._waveform import Frame, PilotSet, Placement
from .sounding import Sounded, hear_reference

FINDINGS = "findings.jsonl"
_FORMAT_VERSION = 3


@dataclass(frozen=True)
class Findings:
    """
    Attributes:
        locks: as in `ReceivedRound`.
        overheard: what Eve made of her capture, if she has one.
        sounded, eve_sounded: what the reference showed each user and Eve, for scoring.
        is_joined: whether hers are from a joined capture, of which no truth knows.
    """

    users: Sequence[Heard]
    locks: Sequence[Lock] = ()
    overheard: Overheard | None = None
    sounded: Sequence[Sounded | None] = ()
    eve_sounded: Sounded | None = None
    is_joined: bool = False


def examine(
    made: Round,
    pilots: PilotSet,
    plan: Plan,
    saved: Sequence[Calibration],
    attack: bool,
    before: Lock | None = None,
    fixes: Sequence[Fixes] = (),
) -> Findings:
    """`attack` is whether Eve has a capture, and something to be scored against. The last two are
    as for `RoundReceiver.receive`."""
    received = RoundReceiver(pilots, plan, saved).receive(made, before, fixes)
    findings = Findings(received.users, received.locks)
    if plan.reference and (burst := made.burst):
        sounded = [
            hear_reference(burst, user, heard.arrivals, pilots, plan, made.tag)
            if heard.observation
            else None
            for user, heard in enumerate(received.users)
        ]
        findings = replace(findings, sounded=sounded)
    return with_eve(findings, made, pilots, plan) if attack else findings


def with_eve(findings: Findings, made: Round | None, pilots: PilotSet, plan: Plan) -> Findings:
    """With hers from this round, whose last station she is, in place of any earlier ones."""
    made = as_one_array(made, pilots, plan) if made and not made.problem else None
    overheard, sounded = eavesdrop(made, pilots, plan) if made else None, None
    if plan.reference and overheard and made and made.burst:
        sounded = hear_reference(made.burst, -1, overheard.arrivals, pilots, plan, made.tag)
    return replace(findings, overheard=overheard, eve_sounded=sounded)


def with_station(findings: Findings, theirs: Findings, user: int | None) -> Findings:
    """With what another computer found for its own user, or for Eve."""
    if user is None:
        return replace(findings, overheard=theirs.overheard, eve_sounded=theirs.eve_sounded)
    users, sounded = [*findings.users], [*findings.sounded]
    users[user], sounded[user : user + 1] = theirs.users[user], theirs.sounded[user : user + 1]
    return replace(findings, users=users, sounded=sounded)


def can_score_eve(plan: Plan, has_truth: bool) -> bool:
    return bool(has_truth or plan.reference or plan.data)


_KINDS = {
    kind.__name__: kind
    for kinds in (
        (Findings, Frame, Heard, Lock, Observation, Placement, HeardData, Sounded),
        (Guess, HeardBeacons, Overheard, ProbeCovariance),
    )
    for kind in kinds
}
_DTYPES = {"f": "<f8", "c": "<c16"}


def findings_line(findings: Findings, number: int, run_id: str | None) -> str:
    findings = replace(findings, users=[replace(each, calibration=None) for each in findings.users])
    about = {"format_version": _FORMAT_VERSION, "run_id": run_id, "round": number}
    return json.dumps(about | {"findings": _encode(findings)}, allow_nan=False) + "\n"


def findings_log(folder: Path, number: int) -> TextIO:
    """Open for the lines of rounds from `number` on. A kill can have left some, and half of one."""
    (folder / FINDINGS).touch(0o600)
    close_to_others(folder / FINDINGS)
    with (folder / FINDINGS).open("a+b") as file:
        file.seek(0)
        whole = takewhile(
            lambda line: line.endswith(b"\n") and json.loads(line)["round"] < number, file
        )
        file.truncate(sum(map(len, whole)))
    return (folder / FINDINGS).open("a", 1, "utf-8")


def read_findings(folder: Path, run_id: str | None, rounds: int) -> Iterator[Findings | None]:
    """For each round; None where the run was killed before it had examined that round."""
    if (source := folder / FINDINGS).is_file():
        with source.open(encoding="utf-8") as file:
            yield from parse_findings(file, source, run_id, rounds)
    elif rounds:
        raise InputError(f"{folder}: has neither captures/ nor {FINDINGS}. Restore one of them.")


def read_line(line: str) -> Findings:
    with reporting_damage("a node's findings", "Install the same release there."):
        return _decode(json.loads(line)["findings"])


def parse_findings(
    lines: Iterable[str], source: object, run_id: str | None, rounds: int
) -> Iterator[Findings | None]:
    number = 0
    with reporting_damage(source):
        for line in lines:
            if number == rounds or not line.endswith("\n"):
                break
            entry = json.loads(line)
            require_format(entry["format_version"], _FORMAT_VERSION, source)
            if entry["run_id"] != run_id or not number <= entry["round"] < rounds:
                raise InputError(f"{source}: belongs to another run. Restore this run's.")
            yield from [None] * (entry["round"] - number)
            yield _decode(entry["findings"])
            number = entry["round"] + 1
    yield from [None] * (rounds - number)


def _encode(value: Any) -> Any:
    if is_dataclass(value):
        parts = {each.name: _encode(getattr(value, each.name)) for each in fields(value)}
        return {"kind": type(value).__name__, "fields": parts}
    if isinstance(value, np.ndarray):
        data = base64.b64encode(value.astype(_DTYPES[value.dtype.kind]).tobytes()).decode()
        return {"kind": value.dtype.kind, "shape": value.shape, "base64": data}
    if isinstance(value, dict):
        return {"kind": "dict", "fields": {key: _encode(each) for key, each in value.items()}}
    if isinstance(value, list | tuple):
        return [_encode(each) for each in value]
    if isinstance(value, float | np.floating):
        return float(value) if np.isfinite(value) else {"kind": "float", "text": str(value)}
    return value


def _decode(value: Any) -> Any:
    if isinstance(value, list):
        return [_decode(each) for each in value]
    if not isinstance(value, dict):
        return value
    if (kind := value["kind"]) in _DTYPES:
        data = base64.b64decode(value["base64"])
        return np.frombuffer(data, _DTYPES[kind]).reshape(value["shape"])
    if kind == "float":
        return float(value["text"])
    parts = {key: _decode(each) for key, each in value["fields"].items()}
    return parts if kind == "dict" else _KINDS[kind](**parts)
