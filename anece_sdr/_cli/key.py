"""`anece key`: secret keys from a run or from two logs, or one end of an exchange."""

import argparse
import os
import re
import sys
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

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
from .._keys.coordinator import Made
from .._keys.holder import KEYS
from .._keys.origin import Origin, origin_of
from .._keys.requests import KeyFigures, Link, Terms
from .._recordings.exports import check_output_path, read_estimates
from .key_making import add_key_options, attempt, checked_bits, run_ends, wanted_keys
from .key_runs import load_run
from .key_text import key_outcome
from .output import Outcome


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
    add_key_options(add)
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
    add = parser.add_argument_group("on several computers").add_argument
    add("--hw", type=Path, metavar="FILE", help="for a run with nodes: its config, if that moved")
    add("--messages", type=Path, metavar="DIR", help="be one end, and talk through files in DIR")
    add("--peer", metavar="NAME", help="the other end (default: the only other user)")
    add("--timeout-s", type=float, default=600, help="how long to wait for a file (default: 600)")


@dataclass(frozen=True)
class _Job:
    """An exchange outside a run's folder. `room_bits` is kept free on the disk for the key."""

    origin: Origin
    link: Link
    exchange: Callable[[], KeyResult]
    room_bits: int


def run(args: argparse.Namespace) -> Outcome:
    cap = _stated_cap(args)
    if args.output is not None:
        _check_key_path(args)
    if args.peer is not None and not args.messages:
        raise InputError("--peer needs --messages. To choose a pair of a run, use --users A B.")
    if not args.messages and not args.other:
        return _whole_run(args, cap)
    if args.bits is not None or args.group or args.hw:
        raise InputError("--bits, --group and --hw are for a run. Give its folder alone.")
    job = (_one_end if args.messages else _two_files)(args, cap)
    with _key_file(args, job.room_bits) as write:
        result = job.exchange()
        if write and result.agreed:
            write(result.keys[0])
    figures = [KeyFigures.of(result)]
    made = Made(Terms([job.link]), result.key_bits, result.problem, result.more_bursts, figures)
    return key_outcome(job.origin, [made], args.output)


@contextmanager
def _key_file(args: argparse.Namespace, room_bits: int) -> Iterator[Callable[[bytes], Path] | None]:
    """What writes a key to the file of -o, if one was named."""

    def write(key: bytes) -> Path:
        file.write(key.hex() + "\n", args.overwrite)
        return file.path

    if args.output is None:
        yield None
    else:
        with reserved(args.output, room_bits // 4 + 1) as file:
            yield write


def _stated_cap(args: argparse.Namespace) -> float | None:
    if (args.distance_m is None) != (args.frequency_hz is None):
        raise InputError("--distance-m and --frequency-hz go together. Give both.")
    of_path = None if args.distance_m is None else cap_of_path(args.distance_m, args.frequency_hz)
    return lowest_cap(checked_cap(args.degrees_of_freedom, "--degrees-of-freedom"), of_path)


def _whole_run(args: argparse.Namespace, cap: float | None) -> Outcome:
    folder, bits = Path(args.source), checked_bits(args)
    if not folder.is_dir():
        raise InputError(
            f"{folder}: not a run folder. Give one, or both ends' logs, or a user's estimates and "
            "--messages DIR."
        )
    origin, estimates = load_run(folder, args.progress)
    users = _chosen_users(args, origin.users)
    wanted = wanted_keys(users, args.group, bits, cap)
    here = [user for user in users if user in estimates]
    if args.output is not None and len(wanted) > 1:
        raise InputError(
            f"this run has {len(wanted)} pairs, and -o takes one key. Add --users A B, or --group."
        )
    if args.output is not None and not here:
        raise InputError(
            "-o is for an end on this computer, and all are on others. Leave it out: each end "
            "then writes its own key."
        )
    room_bits = bits
    if here and not bits:
        end = End.of(estimates[here[0]])
        room_bits = max(_room_bits(end, peer) for peer in users if peer != end.user)
    with _key_file(args, room_bits) as write:
        # Where an exchange cannot be repeated, no end may throw its key away.
        default = None if len(estimates) == len(origin.users) else folder / KEYS
        keys = {user: write if write and user == here[0] else default for user in here}
        with run_ends(folder, origin, estimates, args.hw, keys) as ends:
            made = [attempt(ends, terms) for terms in wanted]
    return key_outcome(origin, made, args.output)


def _chosen_users(args: argparse.Namespace, users: list[str]) -> list[str]:
    if not args.users:
        return users
    if args.group:
        raise InputError("--group is for all users, and --users for one pair. Give only one.")
    first, second = (_named(name, users, "--users") for name in args.users)
    if first == second:
        raise InputError(f'--users names "{first}" twice. Name the two ends of a link.')
    return [first, second]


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
        Origin(), Link(args.source, args.other), exchange, most_key_bits(*logs[0].values.shape)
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
        Link(first.user, second.user),
        partial(agree_between, first, second, cap),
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
    return _Job(origin, Link(end.user, peer), exchange, _room_bits(end, peer))


def _room_bits(end: End, peer: str) -> int:
    return most_key_bits(*end.link(peer).shape)


def _named(typed: str, names: list[str], flag: str) -> str:
    for name in names:
        if unicodedata.normalize("NFC", name) == unicodedata.normalize("NFC", typed):
            return name
    raise InputError(f'{flag}: there is no "{typed}". Use one of: {", ".join(names)}.')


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
