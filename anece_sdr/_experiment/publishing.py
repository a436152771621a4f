"""Copying a run without its secrets."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._analysis.findings import FINDINGS, findings_line
from .._analysis.result import RunResult
from .._analysis.run_analysis import analyze_stored, stored_findings
from .._errors import InputError
from .._files import TEMPORARY_PREFIX, naming, write_text
from .._recordings.exports import write_estimates
from .._recordings.manifest import write_manifest
from .._recordings.pilot_files import save_pilots
from .._recordings.result_file import stored_audit
from .._recordings.run_files import StoredRun
from .._recordings.truth_file import write_truths
from .._types import Progress, no_progress
from .repeating import publish_setup
from .run import save_result

# The probes can be read from any user's capture, since a radio hears itself so loudly.
LEFT_OUT = (
    "the seed, the addresses, sent/, all captures, the calibrations, the replayed channels and "
    "everything about Eve's channel that no reference on radios measured"
)


def publish_run(
    source: Path, folder: Path, checksum: bool = True, progress: Progress = no_progress
) -> RunResult:
    """The copy gives the same estimates and the same audit. It appears whole or not at all."""
    run = StoredRun(source, checksum)
    if run.elsewhere:
        raise InputError(f"{source}: lacks the nodes' estimates. Run `anece node gather` first.")
    if folder.exists() or folder.is_symlink():
        raise InputError(f"{folder}: already exists. Name a new folder for the copy.")
    if source.resolve() in folder.resolve().parents:
        raise InputError(f"{folder}: lies inside the run. Name a folder beside it.")
    folder.parent.mkdir(parents=True, exist_ok=True)
    run_id, antennas = run.facts.get("run_id"), run.pilots.network.total_antennas
    with (
        naming(folder),
        tempfile.TemporaryDirectory(prefix=TEMPORARY_PREFIX, dir=folder.parent) as staging,
    ):
        copy = Path(staging, "run")
        (copy / "pilots").mkdir(parents=True)
        save_pilots(run.pilots, copy / "pilots")
        publish_setup(source, copy, run_id)
        lines = []
        # Once a reference has given Eve her channels, they are the result and no secret.
        shows_eve = bool(run.plan.reference) and not run.truths()
        for number, findings in enumerate(stored_findings(run, attack=shows_eve)):
            findings = (
                findings if shows_eve else replace(findings, overheard=None, eve_sounded=None)
            )
            lines.append(findings_line(findings, number, run_id))
            progress("copying", number + 1, len(run))
        write_text(copy / FINDINGS, "".join(lines))
        truths = {
            number: replace(
                truth,
                channel=truth.channel * (np.arange(truth.channel.shape[-2]) < antennas)[:, None],
                eve_gain=0 * truth.eve_gain,
            )
            for number, truth in run.truths().items()
        }
        write_truths(copy, truths, run_id)
        (copy / "estimates").mkdir()
        for each in run.estimates() or ():
            write_estimates(each, copy / "estimates" / f"{each.user}.npz", private=False)
        public = {key: value for key, value in run.facts.items() if key != "settings"}
        public |= {"seed": None, "probe_seed": None, "keep": "estimates", "published": True}
        if run.facts.get("nodes"):
            public |= {"nodes": dict.fromkeys(public["nodes"], ""), "node_keys": None}
        public["channels_understood"] = None
        # What the copy can no longer show must still count against it.
        public["predictable"] = run.has_predictable_probes
        public["doubts"] = (stored_audit(source) or {}).get("doubts", [])
        if public.get("channels"):
            public["radios"] = public["radios"].replace(
                public["channels"], name := Path(public["channels"]).name
            )
            public["channels"] = name
        known = {"attempts": run.attempts, "closed": True, "eve_antennas": run.eve_antennas}
        write_manifest(copy, public | known)
        result = analyze_stored(StoredRun(copy))
        save_result(result, run.pilots, report=True)
        copy.rename(folder)
    return replace(result, folder=folder)
