"""Found bursts as labelled SigMF annotations."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._files import atomic_path, write_text
from .._recordings import COLLECTION, DATA, META, Recording, Stream
from .._recordings.containers import locate
from .._recordings.exports import check_output_path
from .analysis import Analysis

GENERATOR = "anece analyze"


def plan_annotations(recording: Recording, given: Sequence[Path], name: Path | None) -> list[Path]:
    """The metadata file to write for each stream: under `name`, or with None the original."""
    if recording.streams[0].swap_iq:
        raise InputError(
            f"{recording.name}: SigMF cannot say that I and Q are swapped, so labels would be "
            "wrong. Leave out --swap-iq or the annotation."
        )
    if name is None:
        return _originals(recording, given)
    base = name.name.removesuffix(META)
    count = len(recording.streams)
    stems = [base] if count == 1 else [f"{base}-{number}" for number in range(count)]
    targets = [name.parent / f"{stem}{META}" for stem in stems]
    if not base or name.is_dir():
        raise InputError(f"{name}: --annotate takes the name of a new recording, not a folder.")
    for target in targets:
        check_output_path(target)
        for path in (target, target.with_suffix(DATA)):
            if os.path.lexists(path):
                raise InputError(
                    f"{path}: already exists. Give --annotate a new name, or use "
                    "--annotate-in-place to change the recording's own metadata."
                )
    return targets


def _originals(recording: Recording, given: Sequence[Path]) -> list[Path]:
    remedy = "Use --annotate NAME, which writes a new pair."
    is_collection = any(str(locate(path)).lower().endswith(COLLECTION) for path in given)
    targets = []
    for stream in recording.streams:
        dataset, source = stream.dataset, stream.dataset.metadata.source
        if dataset.meta_path is None:
            raise InputError(f"{source}: only a SigMF pair has a metadata file. {remedy}")
        if is_collection or "core:collection" in dataset.metadata.fields:
            raise InputError(f"{source}: a change would break its collection's checksum. {remedy}")
        if not os.access(dataset.meta_path, os.W_OK):
            raise InputError(f"{source}: it is read-only. {remedy}")
        targets.append(dataset.meta_path)
    return targets


def write_annotations(
    recording: Recording, analysis: Analysis, targets: Sequence[Path]
) -> list[Path]:
    """Other tools' annotations are kept, and those of an earlier analysis replaced."""
    for stream, target in zip(recording.streams, targets, strict=False):
        metadata = stream.dataset.metadata
        in_place = target == stream.dataset.meta_path
        document = dict(metadata.document) if in_place else _described_anew(stream)
        stated = metadata.document["captures"]
        # Annotations count as the captures do, from core:offset or from 0.
        origin = metadata.first_index
        if stated and _start(stated[0]) < origin:
            origin = 0
        kept = [note for note in document["annotations"] if note.get("core:generator") != GENERATOR]
        found = _notes(stream, analysis, origin)
        document["annotations"] = sorted(kept + found, key=_start)
        if not in_place:
            document["captures"] = _captures(stream, origin)
            _provide_data(stream, target.with_suffix(DATA))
        write_text(target.resolve(), json.dumps(document, indent=4) + "\n")
    return list(targets)


def _start(entry: dict[str, Any]) -> float:
    start = entry.get("core:sample_start")
    return start if isinstance(start, int | float) else 0


def _notes(stream: Stream, analysis: Analysis, origin: int) -> list[dict[str, Any]]:
    estimates, notes = analysis.estimates, []
    # Edges are radio frequencies where the tuning is known, and otherwise count from the centre.
    tuned_hz = stream.segments[0].centre_hz
    carriers_hz = [each or tuned_hz or 0.0 for each in analysis.carriers_hz]
    zero_hz = 0.0 if tuned_hz else sum(carriers_hz) / len(carriers_hz)
    low_hz, high_hz = analysis.tones_hz
    skirt_hz = (stream.sample_rate_hz or 0) / analysis.burst_samples * 2
    for (burst, hop), sample in np.ndenumerate(analysis.starts):
        if (start := int(sample)) < 0:  # a lost hop, or a run's round that sent no burst
            continue
        problem = estimates.problem[burst]
        centre_hz = carriers_hz[hop] - zero_hz + estimates.frequency_offset_hz[burst]
        name = f"ANECE burst {burst}" + f", hop {hop}" * (len(carriers_hz) > 1)
        notes.append(
            {
                "core:sample_start": origin + start,
                "core:sample_count": min(analysis.burst_samples, stream.samples - start),
                "core:freq_lower_edge": round(float(centre_hz + low_hz - skirt_hz), 1),
                "core:freq_upper_edge": round(float(centre_hz + high_hz + skirt_hz), 1),
                "core:label": name + " (bad)" * bool(problem),
                "core:comment": problem
                or f"SNR {analysis.snr_db[burst]:.1f} dB, MSE {estimates.mse[burst]:.3g}",
                "core:generator": GENERATOR,
            }
        )
    return notes


def _described_anew(stream: Stream) -> dict[str, Any]:
    """The metadata as it was understood: slips mended, and the options for raw IQ written in."""
    document = dict(stream.dataset.metadata.document)
    dropped = ("core:dataset", "core:collection")
    document["global"] = {k: v for k, v in document["global"].items() if k not in dropped} | {
        "core:version": "1.2.0",
        "core:datatype": stream.datatype.name,
        "core:sample_rate": stream.sample_rate_hz,
        "core:num_channels": stream.channels,
    }
    return document


def _captures(stream: Stream, origin: int) -> list[dict[str, Any]]:
    captures = []
    for segment in stream.segments:
        fields = {**segment.fields, "core:sample_start": origin + segment.start}
        fields.pop("core:datetime", None)
        if segment.time is not None:
            fields["core:datetime"] = segment.time.strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        if segment.centre_hz is not None:
            fields["core:frequency"] = segment.centre_hz
        captures.append(fields)
    return captures


def _provide_data(stream: Stream, path: Path) -> None:
    """Link to the samples, or copy them where they are in an archive or links are not allowed."""
    if (original := stream.dataset.data_path) is not None:
        try:
            path.symlink_to(os.path.relpath(original.resolve(), path.parent.resolve()))
            return
        except (OSError, ValueError):
            pass
    with atomic_path(path, private=True) as temporary:
        stream.dataset.data.tofile(temporary)
