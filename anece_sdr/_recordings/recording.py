"""From paths and options to a recording: what the file states, and what overrules it."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._errors import InputError
from .._types import StrPath
from .containers import DATA, META, Dataset, base_name, locate, open_datasets
from .datatype_fit import likeliest_datatype, spot_blocks
from .datatypes import Datatype, parse_datatype
from .formats import digital_rf, is_self_describing, open_file
from .formats.buffers import BUFFER_AXES
from .metadata import MAX_CHANNELS, forgive
from .reader import Recording
from .stream import Stream


def open_recording(
    paths: StrPath | Sequence[StrPath],
    *,
    datatype: str | None = None,
    sample_rate_hz: float | None = None,
    channels: int | None = None,
    centre_hz: float | None = None,
    checksum: bool = True,
    verify_later: bool = False,
    array: str | None = None,
    planar: bool = False,
    swap_iq: bool = False,
    buffers: str | None = None,
) -> Recording:
    """Open SigMF, raw IQ or another recorder's file. Several paths are one per antenna.

    Args:
        datatype, sample_rate_hz, channels, centre_hz: describe each raw file, or overrule
            the metadata.
        checksum: whether to verify checksums.
        verify_later: leave the data's checksum to the caller, who overlaps the hashing with
            other work through `Recording.verifying`.
        array: the variable or column that holds the samples, or several with commas between.
        planar: the antennas lie one after another in the file, and are not interleaved.
        swap_iq: exchange I and Q, which undoes a mirrored spectrum.
        buffers: "rows" or "columns", if an array's first or last axis counts successive reads.

    Example:
        >>> result = run_experiment(Network([1, 1], 1000), "recorded", bursts=3, report=False)
        >>> open_recording("recorded/captures/eve.sigmf-meta").channels
        2
    """
    _check_options(sample_rate_hz, channels, centre_hz)
    if buffers not in (None, *BUFFER_AXES):
        raise InputError(f'buffers must be "rows" or "columns", not {buffers!r}.')
    try:
        given = list(map(Path, [paths] if isinstance(paths, str | os.PathLike) else paths))
    except TypeError:
        raise InputError(
            f"A recording is named by its path, not by a {type(paths).__name__}. Save samples "
            "with `numpy.save(path, samples)`, and give sample_rate_hz."
        ) from None
    if not given:
        raise InputError("No recording was named.")
    datasets: list[Dataset] = []
    seen: dict[Path, Path] = {}
    for path in given:
        found = locate(path)
        key = (found or path).absolute()
        if seen.get(key) == path:
            raise InputError(f"{path}: named twice. Give each antenna's recording once.")
        if key in seen:  # a wildcard brings both files of a pair
            continue
        seen[key] = path
        if found is None:
            datasets += _open_other(path, array, buffers, datatype, sample_rate_hz)
        else:
            datasets += open_datasets(found, checksum)
    for dataset in datasets:
        if dataset.form == "SigMF":
            _refuse_hidden_header(dataset)
        if array is not None and not dataset.form.startswith(
            ("text", ".npy", ".npz", ".mat", "HDF5")
        ):
            raise InputError(
                f"{dataset.data_name}: {dataset.form} has no arrays. Leave out --array."
            )
        if buffers and not dataset.is_array:
            raise InputError(
                f"{dataset.data_name}: --buffers is for an array in .npy, .npz, .mat or HDF5, and "
                f"this is {dataset.form}. Leave it out."
            )
    _refuse_parts_of_a_channel(datasets)
    options = datatype, sample_rate_hz, channels, centre_hz, planar, swap_iq
    streams = [stream for dataset in datasets for stream in _streams(dataset, *options)]
    recording = Recording(streams, checksum)
    if any(stream.samples > recording.samples for stream in streams):
        lengths = ", ".join(str(stream.samples) for stream in streams)
        forgive(recording.name, f"the antennas have {lengths} samples; read the shortest length.")
    if not verify_later:
        with recording.verifying():
            pass
    return recording


def _check_options(rate_hz: float | None, channels: int | None, centre_hz: float | None) -> None:
    if rate_hz is not None and not 0 < rate_hz < math.inf:
        raise InputError(f"The sample rate must be above 0 Hz and finite, not {rate_hz}.")
    if channels is not None and not 1 <= channels <= MAX_CHANNELS:
        raise InputError(f"The channel count must be from 1 to {MAX_CHANNELS}, not {channels}.")
    if centre_hz is not None and not math.isfinite(centre_hz):
        raise InputError(f"The centre frequency must be finite, not {centre_hz}.")


def _require_description(dataset: Dataset, datatype: str | None, rate_hz: float | None) -> None:
    """Raw IQ says nothing of itself, unless its name does."""
    path, metadata = Path(dataset.data_name), dataset.metadata
    named = metadata.fields.get("core:datatype")
    if (datatype or named) and (rate_hz or metadata.sample_rate_hz):
        return
    is_half_a_pair = path.name.lower().endswith(DATA)
    cause = f"{base_name(path)}{META} is missing" if is_half_a_pair else "it has no header"
    advice = "give --datatype (such as ci16_le or cf32_le) and --sample-rate-hz"
    if len(blocks := spot_blocks(dataset.data)):
        fitting = likeliest_datatype(blocks)
        if fitting is None and not (datatype or named):
            raise InputError(
                f"{path}: no known format, and its bytes look random in every datatype. If it is "
                "compressed, unpack it; otherwise export its samples as SigMF, WAV or .npy."
            )
        if fitting is not None:
            cause += f", and its bytes look like {fitting}"
            advice = f"give --datatype {fitting} and --sample-rate-hz"
    raise InputError(f"{path}: {cause}. To read it as raw IQ, {advice}.")


def _open_other(
    path: Path, array: str | None, buffers: str | None, datatype: str | None, rate_hz: float | None
) -> list[Dataset]:
    names: Sequence[str | None] = [None] if array is None else array.split(",")
    datasets = [open_file(path, name and name.strip(), buffers, rate_hz) for name in names]
    if not datasets[0].is_typed:
        _require_description(datasets[0], datatype, rate_hz)
    return datasets


def _refuse_parts_of_a_channel(datasets: list[Dataset]) -> None:
    parts = [each for each in datasets if each.form.startswith(digital_rf.FORM)]
    if len({each.metadata.captures[0].global_index for each in parts}) > 1:
        raise InputError(
            f"{parts[0].data_name}: these Digital RF recordings start at different times, so they "
            "are not the antennas of one capture. To read a channel's files in turn, name its "
            f"folder, which holds {digital_rf.PROPERTIES}."
        )


def _refuse_hidden_header(dataset: Dataset) -> None:
    is_skipped = dataset.metadata.captures[0].header_bytes > 0
    if not is_skipped and is_self_describing(Path(), dataset.data[:1024].tobytes()):
        raise InputError(
            f"{dataset.metadata.source}: its data, {dataset.data_name}, starts with the header of "
            "another format, which would be read as samples. Give core:header_bytes, or move the "
            "metadata away and name that file."
        )


def _chosen_datatype(dataset: Dataset, given: str | None) -> Datatype:
    source, stated = dataset.metadata.source, dataset.metadata.fields.get("core:datatype")
    if given is None:
        if stated is None:
            raise InputError(f"{source}: there is no core:datatype. Add it, or give --datatype.")
        return parse_datatype(stated, f"{source}: core:datatype")
    chosen = parse_datatype(given, "--datatype")
    if dataset.is_typed:
        # The format fixes the numbers' type. That real ones are I and Q in turn, it cannot say.
        own = parse_datatype(f"c{str(stated)[1:]}" if chosen.is_complex else stated, source)
        if own.name != chosen.name:
            forgive(source, f"ignored --datatype {given}: the file is {dataset.form}.")
        return own
    if stated not in (None, given, chosen.name):
        ending = Path(source).suffix
        if not dataset.form.startswith("raw"):
            forgive(source, f"used {given} as asked, in place of core:datatype = {stated}.")
        elif stated.partition("_")[0] != chosen.name.partition("_")[0]:
            forgive(source, f"read as {given}, as asked, although its name ends in {ending}.")
    return chosen


def _streams(
    dataset: Dataset,
    datatype: str | None,
    sample_rate_hz: float | None,
    channels: int | None,
    centre_hz: float | None,
    planar: bool,
    swap_iq: bool,
) -> list[Stream]:
    metadata = dataset.metadata
    source, chosen = metadata.source, _chosen_datatype(dataset, datatype)
    stated_channels = metadata.fields.get("core:num_channels")
    if dataset.is_typed and metadata.channels == 1:
        stated_channels = None
    elif dataset.is_typed and channels not in (None, metadata.channels):
        raise InputError(
            f"{source}: it has {metadata.channels} channels, not {channels}. Leave out "
            "--num-channels."
        )
    if planar and dataset.states_antennas:
        raise InputError(
            f"{source}: the file itself says which samples belong to each of its "
            f"{metadata.channels} antennas. Leave out --planar."
        )
    overruled = {
        "core:sample_rate": (metadata.sample_rate_hz, sample_rate_hz),
        "core:num_channels": (stated_channels, channels),
        "core:frequency": (metadata.captures[0].centre_hz, centre_hz),
    }
    for key, (stated, asked) in overruled.items():
        if None not in (stated, asked) and stated != asked:
            key = key if dataset.form == "SigMF" else f"its own {key[5:].replace('_', ' ')}"
            forgive(source, f"used {asked} as asked, in place of {key} = {stated}.")
    count, parts = channels or metadata.channels, [dataset]
    if planar and count > 1:
        parts, count = _planes(dataset, count, chosen), 1
    rate_hz = sample_rate_hz or metadata.first_rate_hz
    return [Stream(part, chosen, count, rate_hz, centre_hz, swap_iq) for part in parts]


def _planes(dataset: Dataset, count: int, datatype: Datatype) -> list[Dataset]:
    metadata = dataset.metadata
    is_plain = not metadata.trailing_bytes and not any(c.header_bytes for c in metadata.captures)
    if dataset.data.size % (count * datatype.sample_bytes) or not is_plain:
        raise InputError(
            f"{dataset.data_name}: its bytes do not divide into {count} antennas of equal length, "
            "as --planar needs. Check the datatype and --num-channels, or split the file."
        )
    if metadata.sha512:
        forgive(metadata.source, "core:sha512 is not verified with --planar.")
    bare = replace(dataset, meta_path=None, data_path=None)
    fields = {key: value for key, value in metadata.fields.items() if key != "core:sha512"}
    unhashed = replace(metadata, sha512=None, document=metadata.document | {"global": fields})
    return [replace(bare, metadata=unhashed, data=part) for part in np.split(dataset.data, count)]
