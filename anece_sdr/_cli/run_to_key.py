"""`anece run --bits N`: a run that goes on until it has a key."""

import argparse
import math
from collections.abc import Callable

from .._errors import InputError
from .._experiment import RunResult
from .._experiment.run import MAX_BURSTS
from .._keys.coordinator import Prospect, declined, foresee
from .._keys.holder import KEYS
from .key_making import add_key_options, checked_bits, run_ends, wanted_keys
from .key_runs import load_run
from .key_text import key_outcome
from .output import Outcome, paragraphs
from .results import run_outcome

_FIRST_BURSTS, _MOST_BURSTS = 64, 2000
_BEYOND, _MOST_GROWTH = 1.15, 3  # each look costs an analysis, and a short run's is rough


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "going on to a key", f"Each user's key goes to {KEYS}/ in that user's folder of the run."
    ).add_argument
    add_key_options(add)
    add("--max-bursts", type=int, metavar="N", help=f"give up there (default: {_MOST_BURSTS})")


def is_asked(args: argparse.Namespace) -> bool:
    is_wanted = bool(checked_bits(args) or args.group)
    if args.max_bursts is not None and not is_wanted:
        raise InputError("--max-bursts needs --bits or --group. For a plain run, use --bursts.")
    if args.max_bursts is not None and not (args.bursts or 1) <= args.max_bursts <= MAX_BURSTS:
        raise InputError(
            f"--max-bursts {args.max_bursts} is out of range. Use {args.bursts or 1} to "
            f"{MAX_BURSTS}."
        )
    return is_wanted


def run(args: argparse.Namespace, send: Callable[..., RunResult]) -> Outcome:
    """`send` is `run_experiment` with the arguments of the command."""
    limit, bursts, was_hopeless = args.max_bursts or _MOST_BURSTS, args.bursts, False
    if bursts is None and not args.resume:
        bursts = min(_FIRST_BURSTS, limit)
    result = send(bursts=bursts)
    while True:
        sent = result.summary["bursts"]
        origin, estimates = load_run(args.output, args.progress)
        folders = dict.fromkeys(estimates, args.output / KEYS)
        with run_ends(args.output, origin, estimates, args.hw, folders) as users:
            wanted = wanted_keys(list(users.ends), args.group, checked_bits(args), None)
            prospects = [foresee(users.ends, terms) for terms in wanted]
            needed = _bursts_needed(prospects, sent)
            # One look that shows no way to a key may be chance, or a run that is still too short.
            if needed == sent or sent >= limit or (was_hopeless and needed > limit):
                keys = [
                    declined(each, _why_stopped(each, sent, limit))
                    if each.problem
                    else users.make(each.terms)
                    for each in prospects
                ]
                if users.is_public or sent >= limit or needed > sent or any(k.files for k in keys):
                    break
        was_hopeless = needed > limit
        growth = 2 if math.isinf(needed) else min(_BEYOND * needed / sent, _MOST_GROWTH)
        result = send(bursts=min(math.ceil(growth * sent), limit), resume=True, overwrite=False)
    ran, made = run_outcome(result), key_outcome(origin, keys)
    return Outcome(ran.data | {"key": made.data}, paragraphs(ran.text, made.text), made.passed)


def _bursts_needed(prospects: list[Prospect], sent: int) -> float:
    """In all, if as large a share of them is good as so far."""
    return sent * max(
        1 + (each.more_bursts or math.inf) / max(min(link.bursts for link in each.outlooks), 1)
        if each.problem
        else 1
        for each in prospects
    )


def _why_stopped(prospect: Prospect, sent: int, limit: int) -> str:
    if prospect.more_bursts is None:
        return f" The run stopped after {sent} bursts, since more like these give nothing."
    return f" The limit is {limit}: go on with --resume and a higher --max-bursts."
