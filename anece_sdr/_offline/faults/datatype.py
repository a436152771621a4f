"""Bytes that do not suit their datatype."""

import numpy as np

from ..._arrays import Bytes
from ..._recordings import Recording, Stream
from ..._recordings.datatype_fit import BLOCK_BYTES, better_datatype, spot_blocks
from .fault import RecordingFault

_MOST_BURSTS = 4


def datatype_faults(recording: Recording, spans: list[range]) -> list[RecordingFault]:
    for stream in recording.streams:
        blocks = spot_blocks(stream.dataset.data)
        if bits := _unsigned_bits(stream, blocks):
            message = (
                f"its values crowd both ends of 0 to {2**bits - 1}, as signed numbers of {bits} "
                f"bits do that have lost their sign. Subtract {2**bits} from those of "
                f"{2 ** (bits - 1)} and more, and save it again."
            )
            return [RecordingFault("datatype", message, "the samples have lost their sign")]
        if fitting := _fitting(stream, blocks, spans):
            dataset, given = stream.dataset, stream.datatype.name
            remedy = f"Give --datatype {fitting}"
            if dataset.is_typed:
                remedy = "The program that wrote it took them for the wrong type: convert it again"
            elif dataset.form == "SigMF" and dataset.metadata.fields.get("core:datatype") == given:
                remedy += ", or correct core:datatype"
            whose = "its bytes" if len(recording.streams) == 1 else f"those of {dataset.data_name}"
            message = f"{whose} look like {fitting}, not {given}. {remedy}."
            return [
                RecordingFault("datatype", message, f"the bytes look like {fitting}, not {given}")
            ]
    return []


def _unsigned_bits(stream: Stream, blocks: Bytes) -> int:
    """The width of two's complement numbers that a wider type holds as they came, or 0."""
    component = stream.datatype.component
    if component.kind == "u" or not len(blocks):
        return 0
    with np.errstate(invalid="ignore"):
        values = blocks.view(component).astype(float)
        if not (values.min() >= 0 and 255 <= values.max() < 2**32) or (values % 1).any():
            return 0
    bits = int(values.max()).bit_length()
    low, high = (values < 2**bits / 4).mean(), (values >= 2**bits * 3 / 4).mean()
    return bits if min(low, high) > 0.2 and low + high > 0.9 else 0


def _fitting(stream: Stream, blocks: Bytes, spans: list[range]) -> str | None:
    """Bursts are tried apart, since silence or an offset can hide a wrong sign between them."""
    lots = [blocks]
    half = BLOCK_BYTES // stream.datatype.sample_bytes // stream.channels // 2
    firsts = (max(span.start + len(span) // 2 - half, 0) for span in spans[:_MOST_BURSTS])
    pieces = [stream.bytes_at(first)[:BLOCK_BYTES] for first in firsts if first < stream.samples]
    if whole := [piece for piece in pieces if piece.size == BLOCK_BYTES]:
        data = np.concatenate(whole)
        lots.append(spot_blocks(data, range(0, data.size, BLOCK_BYTES)))
    return better_datatype(lots, stream.datatype)
