"""A run's result as text, for `demo`, `run`, `analyze` and `audit`."""

import argparse
import textwrap
from pathlib import Path
from typing import Any

from .._analysis.own_methods import Listener
from .._analysis.result import summary_of
from .._analysis.run_analysis import analyze_stored
from .._audit import Audit, Verdict, verdict_line, verdict_meaning
from .._config import EVE
from .._errors import InputError
from .._experiment import RunResult
from .._experiment.correcting import correct_stored
from .._experiment.run import REPORT
from .._recordings.exports import check_export_path, export_estimates
from .._recordings.run_files import StoredRun
from .measured_text import data_text, reference_text
from .output import Outcome, paragraphs, table_of

_FEW_BURSTS = 30
_NOTABLY_LOW = 0.9  # of the audited error
_WORTH_ADVICE = 0.05  # of the leak


def pilots_line(pilots: dict[str, Any]) -> str:
    origin = pilots.get("origin") or f"designed for {pilots.get('criterion')}"
    line = (
        f"Pilots of rank {pilots['rank']} on {pilots['antennas']} antennas, {origin}, in a burst "
        f"of {pilots['burst_samples']} samples.{comb_line(pilots)}"
    )
    return "\n".join([line, *pilots.get("notes", ())])


def comb_line(pilots: dict[str, Any]) -> str:
    """A line of its own, or "" for one sub-band."""
    if "subbands" not in pilots:
        return ""
    low, *_, high = (each / 1e6 for each in pilots["subband_hz"])
    how = f"in {pilots['hops']} hops" if pilots["hops"] > 1 else "all at once"
    return (
        f"\nThey lie on {pilots['subbands']} sub-bands from {low:.6g} to {high:.6g} MHz, {how}. "
        "Energies and errors are for each."
    )


def add_checksum_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--skip-checksum", action="store_true", help="use captures even if they have changed"
    )


def audit_text(audit: Audit, heading: str = "Audit") -> str:
    lines = [
        f"{heading}: {verdict_line(audit)}",
        f"  {verdict_meaning(audit)}",
        f"  This rests on {audit.basis}.",
    ]
    if audit.verdict in (Verdict.WEAKENED, Verdict.EXPOSED):
        lines += [
            f"  {each.share:.0%} of the leak: {each.cause}. {each.remedy}"
            for each in audit.causes
            if each.share >= _WORTH_ADVICE
        ]
    if won := [each.attack for each in audit.attacks if each.wins]:
        lines.append(f"  The attacker found the hidden part in her capture, by: {', '.join(won)}.")
    lines += [f"  Not seen: {what}." for what in audit.unseen]
    lines += [f"  {note}" for note in audit.notes]
    lines += ["  Assumed:", *(f"  - {what}" for what in audit.assumed)]
    return "\n".join(textwrap.fill(line, 100, subsequent_indent="    ") for line in lines)


def run_outcome(result: RunResult) -> Outcome:
    summary, report = summary_of(result), result.folder / REPORT
    columns = {
        "user": "name",
        "MSE": "mse",
        "predicted": "predicted_mse",
        "if orthogonal": "orthogonal_mse",
        "Eve: attacker": "eve_mse",
        "audited": "audited_eve_mse",
        "ideal": "ideal_eve_mse",
        "Eve's if orthogonal": "orthogonal_eve_mse",
    }
    if summary.users[0].eve_mse_source == "audit":
        columns = {
            "Eve: audited" if key == "audited_eve_mse" else name: key
            for name, key in columns.items()
            if key != "eve_mse"
        }
    legend = "MSE is the mean squared error of a channel entry: 0 is perfect knowledge, 1 is none."
    if any(user.mse_source == "error variance" and user.good_bursts for user in summary.users):
        legend += "\nThe true channels are unknown, so MSE is the estimator's own error variance."
        if summary.good_bursts < _FEW_BURSTS:
            legend += "\nIt is relative to the mean gain of these few bursts, so a fade raises it."
    elif 0 < summary.good_bursts < _FEW_BURSTS:
        legend += "\nOver so few bursts, measured errors scatter widely around their means."
    lucky = [user for user in summary.users if user.eve_mse < _NOTABLY_LOW * user.audited_eve_mse]
    if lucky and summary.audit.verdict == Verdict.PROTECTED and summary.audit.bursts > 1:
        legend += (
            "\nThe audit bounds Eve's mean error at the scenario's gains. The attacker's has a "
            f"standard error of {lucky[0].eve_mse_standard_error:.2g}."
        )
    if summary.channels:
        legend += f"\n{summary.channels_understood}" * bool(summary.channels_understood)
        legend += "\nThe replayed channels need not follow the Kronecker model of the prediction."
    parts = [
        "\n".join([summary.headline(), pilots_line(summary.pilots), *summary.notes]),
        table_of(columns, map(vars, summary.users)) + "\n" + legend,
        "\n".join(f"{each.bursts} bad: {each.cause}." for each in summary.problems),
        reference_text(summary.reference) if summary.reference else "",
        data_text(summary.data) if summary.data else "",
        audit_text(summary.audit),
        f"Report: {report}" if report.is_file() else "",
    ]
    data = result.summary | {
        "folder": result.folder,
        "report": report if report.is_file() else None,
    }
    has_estimates = any(user.good_bursts for user in summary.users)
    return Outcome(data, paragraphs(*parts), passed=has_estimates)


def analyze_run_command(args: argparse.Namespace) -> Outcome:
    """`anece analyze RUN_DIR`. It writes only the export, and what is missing or out of date."""
    run = StoredRun(Path(args.recordings[0]), not args.skip_checksum)
    names = run.pilots.network.names
    eve = Listener(run, EVE).eve_estimates() if str(args.user).lower() == EVE else None
    if args.user is not None:
        args.user = EVE if eve is not None else names[run.pilots.user_index(args.user)]
    exports = {}
    if args.export and args.user is not None:
        exports = {args.user: args.export}
    elif args.export:
        exports = {name: args.export.with_stem(f"{args.export.stem}-{name}") for name in names}
    if absent := [name for name in exports if name in run.elsewhere]:
        raise InputError(
            f"{run.folder}: {absent[0]}'s estimates are at its node. Export them there with "
            "--user, or run `anece node gather`."
        )
    for path in exports.values():
        check_export_path(path)
    result = analyze_stored(run, args.progress)
    corrected = correct_stored(run, result)
    for name, path in exports.items():
        export_estimates(result.estimates[name] if eve is None else eve, path)
    drawn = result.save_figures(args.figures, args.figure_format) if args.figures else []
    outcome = run_outcome(result)
    lines = [outcome.text, corrected, *(f"Wrote {path}" for path in [*exports.values(), *drawn])]
    text = "\n".join(filter(None, lines))
    return Outcome(outcome.data | {"exports": exports, "figures": drawn}, text, outcome.passed)
