"""Bytes that do not suit their datatype."""

import numpy as np

from ..._recordings import Recording, Stream
from ..._recordings.datatype_fit import BLOCK_BYTES, better_datatype, spot_blocks
from .fault import Fault

_MOST_BURSTS = 4


def datatype_faults(recording: Recording, spans: list[range]) -> list[Fault]:
    for stream in recording.streams:
        if fitting := _fitting(stream, spans):
            dataset, given = stream.dataset, stream.datatype.name
            remedy = f"Give --datatype {fitting}"
            if dataset.is_typed:
                remedy = "The program that wrote it took them for the wrong type: convert it again"
            elif dataset.form == "SigMF" and dataset.metadata.fields.get("core:datatype") == given:
                remedy += ", or correct core:datatype"
            whose = "its bytes" if len(recording.streams) == 1 else f"those of {dataset.data_name}"
            message = f"{whose} look like {fitting}, not {given}. {remedy}."
            return [Fault("datatype", message, f"the bytes look like {fitting}, not {given}")]
    return []


def _fitting(stream: Stream, spans: list[range]) -> str | None:
    """Bursts are tried apart, since silence or an offset can hide a wrong sign between them."""
    lots = [spot_blocks(stream.dataset.data)]
    half = BLOCK_BYTES // stream.datatype.sample_bytes // stream.channels // 2
    firsts = (max(span.start + len(span) // 2 - half, 0) for span in spans[:_MOST_BURSTS])
    pieces = [stream.bytes_at(first)[:BLOCK_BYTES] for first in firsts if first < stream.samples]
    if whole := [piece for piece in pieces if piece.size == BLOCK_BYTES]:
        data = np.concatenate(whole)
        lots.append(spot_blocks(data, range(0, data.size, BLOCK_BYTES)))
    return better_datatype(lots, stream.datatype)
