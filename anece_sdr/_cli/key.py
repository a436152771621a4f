"""`anece key`: secret keys from a run's estimates, or one end of an exchange between computers."""

import argparse
import json
import os
import sys
import textwrap
import unicodedata
import warnings
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Any

from .._audit import verdict_line
from .._errors import AneceWarning, InputError
from .._files import atomic_path, read_text
from .._keys import End, KeyResult, agree_between, agree_through_folder, require_unspent
from .._recordings.exports import check_output_path, read_estimates
from .._recordings.result_file import RESULT, is_mixed_up
from .output import Outcome, progress_bar, table

_VERDICT = ("verdict", "eve_antennas", "max_eve_antennas")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", type=Path, metavar="RUN_DIR", help="a run; with --messages, one user's .npz")
    add("--users", nargs=2, metavar=("A", "B"), help="one pair (default: every pair)")
    add("-o", "--output", type=Path, metavar="FILE", help="write the key here, in hexadecimal")
    add("--overwrite", action="store_true", help="replace FILE")
    add = parser.add_argument_group("on two computers").add_argument
    add("--messages", type=Path, metavar="DIR", help="be one end, and talk through files in DIR")
    add("--peer", metavar="NAME", help="the other end (default: the only other user)")
    add("--timeout-s", type=float, default=600, help="how long to wait for a file (default: 600)")


def run(args: argparse.Namespace) -> Outcome:
    if args.output is not None:
        _check_key_path(args.output, args.overwrite)
    facts, results = _one_end(args) if args.messages else _whole_run(args)
    agreed = all(result.agreed for result in results.values())
    written = args.output if agreed else None
    if written is not None:
        (result,) = results.values()
        _write_key(written, result.keys[0])

    pairs = [
        {
            "users": list(users),
            **result.records()[0],
            "key_bits_per_burst": result.key_bits / max(result.bursts, 1),
        }
        for users, result in results.items()
    ]
    notes = _notes(facts)
    data = {"format_version": 1, "pairs": pairs, **facts, "notes": notes, "key_file": written}
    if written is not None:
        notes = [*notes, f"Wrote the key to {written}, which only you can read."]
    elif args.output is not None and args.output.exists():
        notes = [*notes, f"{args.output} was left as it was: it holds no key of this exchange."]
    elif any(pair["agreed"] for pair in pairs) and args.output is None:
        notes = [*notes, "No key was kept. Name a file with -o to keep one."]
    if facts["eve_antennas"] is not None:
        notes = [f"Audit: {verdict_line(facts)}", *notes]
    return Outcome(data, _text(pairs, notes), agreed)


Results = tuple[dict[str, Any], dict[tuple[str, str], KeyResult]]


def _whole_run(args: argparse.Namespace) -> Results:
    if args.peer is not None:
        raise InputError("--peer needs --messages. To choose a pair of a run, use --users A B.")
    if not args.source.is_dir():
        raise InputError(
            f"{args.source}: not a run folder. Give one, or a user's estimates and --messages DIR."
        )
    facts, ends = _load_run(args.source)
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
            require_unspent(args.source / "estimates" / f"{user}.npz", ends[user], peer)
    return facts, {(a, b): agree_between(ends[a], ends[b]) for a, b in pairs}


def _one_end(args: argparse.Namespace) -> Results:
    if args.source.is_dir() or args.users:
        raise InputError(
            "with --messages, give one user's estimates, such as RUN_DIR/estimates/alice.npz, "
            "and name the other end with --peer."
        )
    if not args.timeout_s > 0:
        raise InputError(
            f"--timeout-s {args.timeout_s:g} is no time to wait. Use a positive number."
        )
    estimates = read_estimates(args.source)
    end = End.of(estimates)
    peers = list(dict.fromkeys(end.peers))
    if args.peer is None and len(peers) != 1:
        raise InputError(f"{args.source} holds links to {', '.join(peers)}. Choose with --peer.")
    peer = peers[0] if args.peer is None else _named(args.peer, peers, "--peer")
    if args.output is None:
        raise InputError("-o FILE is missing. An exchange cannot be repeated, so keep its key.")
    folder = args.source.resolve().parent
    stored = _stored_facts(folder.parent) if folder.name == "estimates" else None
    stored = stored if is_mixed_up(folder.parent, [estimates]) is False else None
    may_be_secret = not stored or stored[0]["secret"]
    say = partial(print, file=sys.stderr)
    result = agree_through_folder(
        args.source, end, peer, args.messages, args.timeout_s, say, may_be_secret
    )
    unknown = dict.fromkeys(("simulated", "published", "secret", "shared_phase", *_VERDICT))
    return stored[0] if stored else unknown, {(end.user, peer): result}


def _named(typed: str, names: list[str], flag: str) -> str:
    for name in names:
        if unicodedata.normalize("NFC", name) == unicodedata.normalize("NFC", typed):
            return name
    raise InputError(f'{flag}: there is no "{typed}". Use one of: {", ".join(names)}.')


def _facts(summary: dict[str, Any]) -> dict[str, Any]:
    simulated, published = bool(summary["simulated"]), bool(summary.get("published"))
    audit = summary["audit"]
    verdict = str(audit["verdict"])
    eve, most = (None if audit.get(key) is None else int(audit[key]) for key in _VERDICT[1:])
    return {
        "simulated": simulated,
        "published": published,
        "secret": not simulated and not published and summary["seed"] is None,
        "shared_phase": all(pair.get("shared_phase") for pair in summary["pairs"]),
        **dict(zip(_VERDICT, (verdict, eve, most), strict=True)),
    }


def _stored_facts(folder: Path) -> tuple[dict[str, Any], list[str]] | None:
    """With the users' names, if the run has been analysed."""
    path = folder / RESULT
    if not path.is_file():
        return None
    text = read_text(path, 64 << 20)
    try:
        summary = json.loads(text)
        names = [str(user["name"]) for user in summary["users"]]
        if len(set(names)) < 2:
            raise ValueError("it has under two users")
        return _facts(summary), names
    except (
        AttributeError,
        KeyError,
        OverflowError,
        TypeError,
        ValueError,
        RecursionError,
    ) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(
            f"{path}: damaged ({cause}). Move it away, and the captures will be analysed instead."
        ) from None


def _load_run(folder: Path) -> tuple[dict[str, Any], dict[str, End]]:
    if stored := _stored_facts(folder):
        paths = {name: folder / "estimates" / f"{name}.npz" for name in stored[1]}
        if all(path.is_file() for path in paths.values()):
            estimates = {name: read_estimates(path) for name, path in paths.items()}
            # The verdicts that release a2e5710 stored may be too good.
            if (mixed := is_mixed_up(folder, estimates.values())) is False:
                return stored[0], {name: End.of(each) for name, each in estimates.items()}
            if mixed:
                message = f"estimates/ or {RESULT} belongs to another run, so neither is used."
                warnings.warn(f"{folder}: {message}", AneceWarning, stacklevel=2)

    from .._experiment import analyze_run

    with progress_bar() as progress:
        result = analyze_run(folder, progress=progress)
    return _facts(result.summary), {name: End.of(each) for name, each in result.estimates.items()}


def _notes(facts: dict[str, Any]) -> list[str]:
    if facts["verdict"] is None:
        return [
            "No run folder vouches for these estimates, so how they were made is unknown. If they "
            "were simulated, measured with --seed or published, the key is not secret."
        ]
    notes = []
    if not facts["secret"]:
        cause = "was simulated" if facts["simulated"] else "was made with --seed"
        cause = "is a copy for publication" if facts["published"] else cause
        notes.append(
            f"This run {cause}, so its key is not secret. Do not protect anything with it."
        )
    else:
        notes.append(
            "Whoever has the run's captures, estimates, report or published copy can work out the "
            "key or a part of it. Keep the folder as secret as the key, and make only one key "
            "from it."
        )
    if facts["verdict"] != "protected":
        notes.append(
            f'This run\'s verdict is "{facts["verdict"]}", not "protected", so Eve may '
            "know her own channels well. The count assumes that they tell her nothing of the "
            "users' channel. If she is near a user, or can model the room, it is too high."
        )
    if not facts["shared_phase"]:
        notes.append(
            "Use this key only if people or the radios moved at random. These radios share no "
            "phase, so the count can mistake the steady motion of a fan or a stirrer for that."
        )
    return notes


def _text(pairs: list[dict[str, Any]], notes: list[str]) -> str:
    header = [
        "link",
        "bursts",
        "entropy",
        "disclosed",
        "margin",
        "key",
        "key/burst",
        "disagreement",
    ]
    keys = ["bursts", "entropy_bits", "disclosed_bits", "margin_bits", "key_bits"]
    keys += ["key_bits_per_burst", "disagreement_rate"]
    rows = [[" and ".join(pair["users"]), *(pair[key] for key in keys)] for pair in pairs]
    legend = (
        f"In bits, at a security parameter of 2^-{pairs[0]['security_bits']}. Disagreement is the "
        "share of bits that differ before reconciliation."
    )
    problems = [
        f"No key for {' and '.join(pair['users'])}: {pair['problem']}"
        for pair in pairs
        if pair["problem"]
    ]
    first, *rest = (textwrap.fill(each, 100) for each in (legend, *problems, *notes))
    return "\n\n".join([f"{table(header, rows)}\n{first}", *rest])


def _check_key_path(path: Path, overwrite: bool) -> None:
    check_output_path(path)
    if path.is_symlink() or (path.exists() and not path.is_file()):
        raise InputError(f"{path}: a key goes only to an ordinary file. Name one.")
    if path.exists() and not overwrite:
        raise InputError(f"{path}: this file exists. Name another, or add --overwrite.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"{path}: you may not write in {path.parent}. Name another folder.")


def _write_key(path: Path, key: bytes) -> None:
    with atomic_path(path) as temporary:
        temporary.touch(0o600, exist_ok=False)
        temporary.write_text(key.hex() + "\n", encoding="ascii")
