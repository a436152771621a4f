"""`anece doctor`: each dependency and configured radio, with the remedy for what is wrong."""

import argparse
from pathlib import Path

from .._checks.installation import BROKEN, MISSING, OK, check_installation
from .output import Outcome, paragraphs, table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--hw", type=Path, metavar="FILE", help="also contact this config's radios, and mute them"
    )


def run(args: argparse.Namespace) -> Outcome:
    findings, needed = list(check_installation()), {"core"}

    def is_usable() -> bool:
        return all(each.status == OK for each in findings if each.needed_for in needed)

    if args.hw and is_usable():
        from .._checks.connectivity import check_radios
        from .._config import load_hardware

        hardware = load_hardware(args.hw)
        needed.add(hardware.bench.driver)
        if is_usable():
            findings += check_radios(hardware)
    passed = is_usable() and not any(each.status == BROKEN for each in findings)
    rows = [[each.name, each.needed_for, each.status, each.detail] for each in findings]
    remedies = [f"{each.name}: {each.remedy}" for each in findings if each.remedy]
    if not passed:
        verdict = "Something needs mending."
    elif any(each.status == MISSING for each in findings):
        verdict = "Ready. What is missing is optional."
    else:
        verdict = "Ready."
    parts = [table(["", "needed for", "status", ""], rows), "\n".join(remedies), verdict]
    data = {"passed": passed, "checks": [each._asdict() for each in findings]}
    return Outcome(data, paragraphs(*parts), passed)
