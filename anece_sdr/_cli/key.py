"""`anece key`: secret keys from a run or from two logs, or one end of an exchange."""

import argparse
import os
import re
import sys
import textwrap
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Any

from .._audit import verdict_text
from .._channels.channel_files import Choice
from .._errors import InputError
from .._keys import (
    End,
    KeyResult,
    agree_between,
    agree_on_logs,
    agree_through_folder,
    cap_of_path,
    checked_cap,
    is_estimates,
    lowest_cap,
    most_key_bits,
    read_log,
    require_unspent,
    reserved,
)
from .._keys.origin import Origin, origin_of
from .._recordings.exports import check_output_path, read_estimates
from .key_runs import load_run, origin_notes
from .output import Outcome, table_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "source",
        metavar="SOURCE",
        help="a run's folder; or one end's log, as FILE or FILE:COLUMNS; or with --messages, one "
        "user's .npz",
    )
    add("other", nargs="?", metavar="OTHER", help="the other end's log")
    add("--users", nargs=2, metavar=("A", "B"), help="one pair of a run (default: every pair)")
    add("-o", "--output", type=Path, metavar="FILE", help="write the key here, in hexadecimal")
    add("--overwrite", action="store_true", help="replace FILE")
    add = parser.add_argument_group(
        "the cap on the key's length", "The lowest of these and of what a run's room allows holds."
    ).add_argument
    add(
        "--degrees-of-freedom",
        type=float,
        metavar="D",
        help="the most independent complex numbers that the channel can have held, in all",
    )
    add("--distance-m", type=float, help="how far a radio moved, counting a retraced path once")
    add("--frequency-hz", type=float, help="the carrier, for --distance-m")
    add = parser.add_argument_group("on two computers").add_argument
    add("--messages", type=Path, metavar="DIR", help="be one end, and talk through files in DIR")
    add("--peer", metavar="NAME", help="the other end (default: the only other user)")
    add("--timeout-s", type=float, default=600, help="how long to wait for a file (default: 600)")


@dataclass(frozen=True)
class _Job:
    """The exchange to hold for each link. `room_bits` is kept free on the disk for the key."""

    origin: Origin
    exchanges: dict[tuple[str, str], Callable[[], KeyResult]]
    room_bits: int


def run(args: argparse.Namespace) -> Outcome:
    cap = _stated_cap(args)
    if args.output is not None:
        _check_key_path(args)
    if args.peer is not None and not args.messages:
        raise InputError("--peer needs --messages. To choose a pair of a run, use --users A B.")
    job = (_one_end if args.messages else _two_files if args.other else _whole_run)(args, cap)
    if args.output is None:
        results = {users: exchange() for users, exchange in job.exchanges.items()}
    else:
        ((users, exchange),) = job.exchanges.items()
        with reserved(args.output, job.room_bits // 4 + 1) as file:
            results = {users: (result := exchange())}
            if result.agreed:
                file.write(result.keys[0].hex() + "\n", args.overwrite)
    return _outcome(job.origin, results, args.output)


def _outcome(
    origin: Origin, results: dict[tuple[str, str], KeyResult], output: Path | None
) -> Outcome:
    agreed = all(result.agreed for result in results.values())
    written = output if agreed else None
    pairs = [
        {
            "users": list(users),
            **result.records()[0],
            "key_bits_per_burst": result.key_bits / max(result.bursts, 1),
        }
        for users, result in results.items()
    ]
    unlisted = ("users", "caps", "has_reference")
    facts = {key: each for key, each in vars(origin).items() if key not in unlisted}
    notes = origin_notes(origin)
    notes += dict.fromkeys(note for result in results.values() for note in result.notes)
    data = {"format_version": 1, "pairs": pairs, **facts, "notes": list(notes), "key_file": written}
    if any(result.agreed and result.degrees_of_freedom is None for result in results.values()):
        notes.append(
            "To cap it, give --distance-m and --frequency-hz, or --degrees-of-freedom, or a [room] "
            "in a run's hardware config."
        )
    if written is not None:
        notes.append(f"Wrote the key to {written}, which only you can read.")
    elif output is not None and output.exists():
        notes.append(f"{output} was left as it was: it holds no key of this exchange.")
    elif any(pair["agreed"] for pair in pairs) and output is None:
        notes.append("No key was kept. Name a file with -o to keep one.")
    if origin.verdict and origin.eve_antennas is not None:
        verdict = verdict_text(origin.verdict, origin.eve_antennas, origin.max_eve_antennas)
        notes.insert(0, f"Audit: {verdict}")
    return Outcome(data, _text(pairs, notes), agreed)


def _stated_cap(args: argparse.Namespace) -> float | None:
    if (args.distance_m is None) != (args.frequency_hz is None):
        raise InputError("--distance-m and --frequency-hz go together. Give both.")
    of_path = None if args.distance_m is None else cap_of_path(args.distance_m, args.frequency_hz)
    return lowest_cap(checked_cap(args.degrees_of_freedom, "--degrees-of-freedom"), of_path)


def _whole_run(args: argparse.Namespace, cap: float | None) -> _Job:
    folder = Path(args.source)
    if not folder.is_dir():
        raise InputError(
            f"{folder}: not a run folder. Give one, or both ends' logs, or a user's estimates and "
            "--messages DIR."
        )
    origin, ends = load_run(folder, args.progress)
    pairs = list(combinations(ends, 2))
    if args.users:
        first, second = (_named(name, list(ends), "--users") for name in args.users)
        if first == second:
            raise InputError(f'--users names "{first}" twice. Name the two ends of a link.')
        pairs = [(first, second)]
    if args.output is not None and len(pairs) > 1:
        raise InputError(f"this run has {len(pairs)} pairs, and -o takes one key. Add --users A B.")
    for pair in pairs:
        for user, peer in (pair, pair[::-1]):
            require_unspent(folder / "estimates" / f"{user}.npz", ends[user], peer)
    exchanges: dict[tuple[str, str], Callable[[], KeyResult]] = {
        (a, b): partial(agree_between, ends[a], ends[b], lowest_cap(cap, origin.cap(a, b)))
        for a, b in pairs
    }
    return _Job(origin, exchanges, _room_bits(ends[pairs[0][0]], pairs[0][1]))


def _two_files(args: argparse.Namespace, cap: float | None) -> _Job:
    choices = Choice.parse(args.source), Choice.parse(args.other)
    paths = [choice.path for choice in choices]
    if args.users or any(path.is_dir() for path in paths):
        raise InputError("give one run's folder, or two files without --users: one for each end.")
    if choices[0][1:] == choices[1][1:] and all(map(Path.exists, paths)) and Path.samefile(*paths):
        raise InputError(f"{paths[0]} is given twice. Give each end's own log.")
    if all(map(is_estimates, paths)):
        return _two_users(paths, cap)
    logs = read_log(choices[0]), read_log(choices[1])
    exchange = partial(agree_on_logs, *logs, cap)
    return _Job(
        Origin(), {(args.source, args.other): exchange}, most_key_bits(*logs[0].values.shape)
    )


def _two_users(paths: list[Path], cap: float | None) -> _Job:
    estimates = [read_estimates(path) for path in paths]
    origins = [origin_of(path, each) for path, each in zip(paths, estimates, strict=True)]
    first, second = map(End.of, estimates)
    require_unspent(paths[0], first, second.user)
    require_unspent(paths[1], second, first.user)
    cap = lowest_cap(cap, *(origin.cap(first.user, second.user) for origin in origins))
    return _Job(
        origins[0] if origins[0] == origins[1] else Origin(),
        {(first.user, second.user): partial(agree_between, first, second, cap)},
        _room_bits(first, second.user),
    )


def _one_end(args: argparse.Namespace, cap: float | None) -> _Job:
    source = Path(args.source)
    if source.is_dir() or args.users or args.other:
        raise InputError(
            "with --messages, give one user's estimates, such as RUN_DIR/estimates/alice.npz, "
            "and name the other end with --peer."
        )
    if not args.timeout_s > 0:
        raise InputError(
            f"--timeout-s {args.timeout_s:g} is no time to wait. Use a positive number."
        )
    estimates = read_estimates(source)
    end = End.of(estimates)
    peers = list(dict.fromkeys(end.peers))
    if args.peer is None and len(peers) != 1:
        raise InputError(f"{source} holds links to {', '.join(peers)}. Choose with --peer.")
    peer = peers[0] if args.peer is None else _named(args.peer, peers, "--peer")
    if args.output is None:
        raise InputError("-o FILE is missing. An exchange cannot be repeated, so keep its key.")
    origin = origin_of(source, estimates)
    exchange = partial(
        agree_through_folder,
        *(source, end, peer, args.messages, args.timeout_s, partial(print, file=sys.stderr)),
        may_be_secret=origin.secret is not False,
        cap=lowest_cap(cap, origin.cap(end.user, peer)),
    )
    return _Job(origin, {(end.user, peer): exchange}, _room_bits(end, peer))


def _room_bits(end: End, peer: str) -> int:
    return most_key_bits(*end.link(peer).shape)


def _named(typed: str, names: list[str], flag: str) -> str:
    for name in names:
        if unicodedata.normalize("NFC", name) == unicodedata.normalize("NFC", typed):
            return name
    raise InputError(f'{flag}: there is no "{typed}". Use one of: {", ".join(names)}.')


def _text(pairs: list[dict[str, Any]], notes: list[str]) -> str:
    columns = {"link": "link", "bursts": "bursts"}
    columns |= {name: f"{name}_bits" for name in ("entropy", "disclosed", "margin", "key")}
    columns |= {"key/burst": "key_bits_per_burst", "disagreement": "disagreement_rate"}
    columns |= {"cap": "degrees_of_freedom"}
    rows = [pair | {"link": " and ".join(pair["users"])} for pair in pairs]
    legend = (
        f"In bits, at a security parameter of 2^-{pairs[0]['security_bits']}. Disagreement is the "
        "share of bits that differ before reconciliation. The cap is the stated degrees of freedom."
    )
    problems = [f"No key for {row['link']}: {row['problem']}" for row in rows if row["problem"]]
    first, *rest = (textwrap.fill(each, 100) for each in (legend, *problems, *notes))
    return "\n\n".join([f"{table_of(columns, rows)}\n{first}", *rest])


def _check_key_path(args: argparse.Namespace) -> None:
    path = args.output
    check_output_path(path)
    if path.is_symlink() or (path.exists() and not path.is_file()):
        raise InputError(f"{path}: a key goes only to an ordinary file. Name one.")
    if path.exists() and _is_input(path, [args.source, args.other or args.source]):
        raise InputError(f"{path}: this is an input, or a part of its run. Name another file.")
    if path.exists() and not args.overwrite:
        raise InputError(f"{path}: this file exists. Name another, or add --overwrite.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"{path}: you may not write in {path.parent}. Name another folder.")


def _is_input(path: Path, sources: list[str]) -> bool:
    """Inside a run, anything but an earlier key is one."""
    if any(each.exists() and each.samefile(path) for each, *_ in map(Choice.parse, sources)):
        return True
    if not any((folder / "run.json").is_file() for folder in path.resolve().parents):
        return False
    with path.open("rb") as file:
        return not re.fullmatch(rb"[0-9a-f]*\n?", file.read(4096))
