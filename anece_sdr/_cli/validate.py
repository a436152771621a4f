"""`anece validate`: a pass or fail test of a bench."""

import argparse
import math
import time
from dataclasses import asdict
from pathlib import Path

from .._checks.junit import junit_xml
from .._checks.readings import FAIL, UNMEASURED, Check
from .._checks.validation import DEFAULT_BURSTS, Validation, validate_bench
from .._errors import AneceError, InputError
from .._files import mentions, refuse_foreign, write_text
from .._radios import BACKENDS_HELP
from .._schedule import FaultRow
from .output import Outcome, paragraphs, table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--hw", type=Path, metavar="FILE", required=True, help="the bench's hardware config")
    add(
        "--scenario",
        type=Path,
        metavar="FILE",
        help="default: the config's users at 10 dB, 1 MS/s and 2.45 GHz",
    )
    add("--backend", metavar="NAME", help=BACKENDS_HELP)
    add("--junit", type=Path, metavar="FILE.xml", help="also write the result as JUnit XML")
    add(
        "--bursts",
        type=int,
        metavar="N",
        default=DEFAULT_BURSTS,
        help="4 to 1000 (default: %(default)s)",
    )
    add("--seed", type=int, metavar="N", help="of the probes, and of a simulated bench")
    add("-o", "--output", type=Path, metavar="DIR", help="keep the captures there, as a run")


def run(args: argparse.Namespace) -> Outcome:
    if args.junit and args.junit.suffix.lower() != ".xml":
        raise InputError(f"--junit {args.junit}: the name must end in .xml.")
    if args.junit:
        refuse_foreign(args.junit, "a result", lambda xml: mentions(xml, b'"anece validate"'))
        args.junit.parent.mkdir(parents=True, exist_ok=True)
    started = time.monotonic()

    def write_junit(checks: list[Check], **properties: str) -> None:
        if args.junit:
            properties["config"] = str(args.hw)
            write_text(args.junit, junit_xml(checks, properties, time.monotonic() - started))

    # An earlier pass must not outlive a validation that never finishes.
    write_junit([_unfinished("")])
    try:
        result = validate_bench(
            args.hw,
            args.scenario,
            backend=args.backend,
            bursts=args.bursts,
            seed=args.seed,
            folder=args.output,
            progress=args.progress,
        )
    except AneceError as error:
        write_junit([_unfinished(str(error))])
        raise
    checks = list(result.checks.values())
    write_junit(checks, radios=result.radios, simulated=str(result.simulated).lower())
    data = asdict(result) | {"passed": result.passed, "checks": [asdict(each) for each in checks]}
    return Outcome(data, _describe(result), result.passed)


def _unfinished(cause: str) -> Check:
    finding = "the validation did not finish"
    return Check("radios", UNMEASURED, math.nan, "max", 0, "errors", finding, cause)


def _fault_row(fault: FaultRow) -> list[str]:
    level_db, left_db = fault.level_db, fault.left_db
    is_moved = left_db <= -200  # with the oscillator, to where the tones cannot show it
    if fault.is_upper_bound:
        measured = f"below {level_db:.1f}" + " in the band" * is_moved
    else:
        measured = f"{level_db:.1f} ± {fault.uncertainty_db:.1f}"
    left = "off the carrier" if is_moved else f"{left_db:.1f}"
    return [f"{fault.user}-{fault.antenna}", fault.fault, measured, left]


def _describe(result: Validation) -> str:
    checks = list(result.checks.values())
    rows = [
        [
            check.name,
            check.status.upper() if check.status == FAIL else check.status,
            f"{check.value:.4g}" if math.isfinite(check.value) else "-",
            check.limit_text,
            check.finding,
        ]
        for check in checks
    ]
    advice = [f"{check.name}: {check.advice}" for check in checks if check.advice]
    failed = sum(check.status == FAIL for check in checks)
    unmeasured = sum(check.status == UNMEASURED for check in checks)
    verdict = f"FAILED: {failed} check(s) failed, and {unmeasured} could not be measured."
    if failed > 1:
        verdict += " Causes are listed before their effects: start at the top."
    faults = list(map(_fault_row, result.faults))
    header = ["antenna", "fault", "measured", "at most, in a run that measures"]
    kept = f"\nKept in {result.record}, for runs and dry runs." if result.record else ""
    return paragraphs(
        f"{result.radios}: {result.bursts} bursts at {result.carrier_hz / 1e6:.9g} MHz",
        table(["check", "result", "value", "limit", ""], rows),
        (table(header, faults) if faults else "") + kept,
        "\n".join(advice),
        f"PASSED: all {len(checks)} checks." if result.passed else verdict,
    )
