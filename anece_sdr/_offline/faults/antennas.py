"""Antennas that are copies, dead or without a Q, from spot checks; and the layout in the file."""

import numpy as np

from ..._recordings import Recording
from ..._types import BoolArray, ComplexArray
from .envelopes import envelope_faults
from .fault import RecordingFault, holds_noise, spectrum

_SPOTS, _SPOT_SAMPLES = 12, 512
_MOST_BURSTS = 4
_MOST_ANTENNAS = 64
_COPY = 1e-6  # of the noise floor, left after the best scaling
_NEEDLE_SAMPLES, _HAYSTACK_SAMPLES = 128, 1 << 16


def antenna_faults(recording: Recording, spans: list[range] | None) -> list[RecordingFault]:
    size = min(_SPOT_SAMPLES, recording.samples)
    if size < _NEEDLE_SAMPLES:
        return []
    last = recording.samples - size
    starts = np.linspace(0, last, _SPOTS).astype(int).tolist()
    starts += [min(span.start + len(span) // 2, last) for span in (spans or [])[:_MOST_BURSTS]]
    spots = np.array([recording.read(start, size)[:_MOST_ANTENNAS] for start in starts], complex)
    spots[~np.isfinite(spots)] = 0
    spots -= spots.mean(axis=2, keepdims=True)
    is_live = np.asarray(spots.any(axis=2))
    faults = _one_sided(spots, is_live)
    if recording.channels == 1 or faults:
        return faults
    faults = _dead(is_live) + (_copies(spots, is_live) or _late_copies(recording, starts))
    # With the pilots, an analysis has sharper tests for the rest.
    return faults or (envelope_faults(recording) if spans is None else [])


def _one_sided(spots: ComplexArray, is_live: BoolArray) -> list[RecordingFault]:
    """Samples on a line in the complex plane have a spectrum that is its own mirror image."""
    is_flat = np.abs((spots**2).sum(axis=2)) >= (1 - _COPY) * (np.abs(spots) ** 2).sum(axis=2)
    # Below one step of the converter, the odd stray sample lies on a line too.
    is_busy = is_live & ((spots[..., 1:] != spots[..., :-1]).mean(axis=2) > 0.2)
    for antenna in np.flatnonzero(is_flat.all(axis=0) & is_busy.any(axis=0))[:1]:
        message = (
            f"on antenna {antenna}, I or Q is constant or a copy of the other, so the samples are "
            "really real-valued. Record both parts, and check the datatype."
        )
        return [RecordingFault("real", message, "I or Q is missing")]
    return []


def _dead(is_live: BoolArray) -> list[RecordingFault]:
    dead = np.flatnonzero(~is_live.any(axis=0))
    if not len(dead) or not is_live.all(axis=0).any():
        return []
    message = (
        f"antenna {dead[0]} is constant, without even noise: it was not recorded, or its gain is "
        "far too low."
    )
    return [RecordingFault("dead", message, f"antenna {dead[0]} was not recorded")]


def _copies(spots: ComplexArray, is_live: BoolArray) -> list[RecordingFault]:
    """Antennas share signals but not noise, so each bin is weighed alike, however strong."""
    spectra = spectrum(spots)
    spectra /= np.sqrt((np.abs(spectra) ** 2).mean(axis=1, keepdims=True) + 1e-300)
    products = np.abs(spectra @ spectra.conj().swapaxes(1, 2)) ** 2
    own = np.sqrt(np.einsum("sii->si", products))
    is_copy = (products >= (1 - _COPY) * own[:, :, None] * own[:, None]).all(axis=0)
    is_heard = np.asarray(is_live.any(axis=0))
    for first, second in np.argwhere(np.triu(is_copy & is_heard & is_heard[:, None], 1)):
        is_same = np.array_equal(spots[:, first], spots[:, second])
        if is_same or any(holds_noise(spot) for spot in spots[:, first]):
            return [_copy_fault(first, second, "" if is_same else ", scaled or turned")]
    return []


def _late_copies(recording: Recording, starts: list[int]) -> list[RecordingFault]:
    middle = starts[_SPOTS // 2]
    first = max(middle - _HAYSTACK_SAMPLES // 2, 0)
    count = min(_HAYSTACK_SAMPLES, recording.samples - first)
    if recording.channels > 16:
        return []
    rows = recording.read(first, count)
    for antenna, row in enumerate(rows[:-1]):
        needle = row[middle - first :][:_NEEDLE_SAMPLES]
        if not holds_noise(needle):
            continue
        for other in range(antenna + 1, len(rows)):
            for place in np.flatnonzero(rows[other] == needle[0])[:4096]:
                if np.array_equal(rows[other, place : place + len(needle)], needle):
                    lag = first + place - middle
                    return [_copy_fault(antenna, other, f", moved by {lag} samples" * bool(lag))]
    return []


def _copy_fault(first: int, second: int, how: str) -> RecordingFault:
    message = (
        f"antenna {second} is a copy of antenna {first}{how}, noise and all. Check the "
        "recorder's channel list and connections, and that no file is given twice."
    )
    return RecordingFault("copy", message, f"antenna {second} is a copy of antenna {first}")
