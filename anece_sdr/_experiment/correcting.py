"""Bringing a run's report and result.json up to date with a new analysis of it."""

from dataclasses import replace

from .._analysis.result import RunResult
from .._errors import warn
from .._folders.output import SETUP
from .._recordings.result_file import RESULT, stored_audit, write_result
from .._recordings.run_files import StoredRun
from .run import REPORT, write_report


def is_out_of_date(run: StoredRun) -> bool:
    """Whether it holds a verdict of an earlier release, which assumed too much of Eve."""
    has_verdict = (run.folder / RESULT).is_file() or (run.folder / REPORT).is_file()
    return has_verdict and stored_audit(run.folder) is None


def correct_stored(run: StoredRun, result: RunResult) -> str:
    """Write a report if there is none, and replace outdated figures. Returns what to say of it.

    The stored estimates stay as they are, since a key may rest on them.
    """
    is_stale = is_out_of_date(run)
    if run.facts.get("probe_seed", 0) is None and not (run.folder / SETUP).is_file():
        # An earlier release drew such a run's probes apart from its seed, which cannot repeat it.
        result = replace(result, summary=result.summary | {"seed": None})
    try:
        if is_stale or not (run.folder / REPORT).exists():
            write_report(result, run.pilots)
        if is_stale and (run.folder / RESULT).is_file():
            write_result(run.folder, result.summary, run.estimates() or result.estimates.values())
    except OSError as error:
        warn(f"{run.folder}: no report written: {error.strerror}.")
        return f"{REPORT} and {RESULT} are out of date: do not go by their verdict." * is_stale
    return f"{REPORT} and {RESULT} had an earlier release's verdict, and were corrected." * is_stale
