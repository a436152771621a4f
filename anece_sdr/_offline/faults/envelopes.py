"""Antennas out of step or not interleaved, as far as strong bursts of any kind show it."""

import numpy as np
import scipy  # which loads its slow parts on first use
from scipy import fft

from ..._recordings import Recording, Stream
from ..._types import ComplexArray, FloatArray
from .fault import RecordingFault

_MOST_VALUES = 1 << 21
_BLOCK = 16
_LOUD = 8.0  # over the noise
_LEAST_LOUD_BLOCKS = 16


def layout_remedy(stream: Stream) -> str:
    if stream.dataset.states_antennas:
        return "Save it again, with each antenna as one row or one column."
    return (
        "If they lie one after another in the file, give --planar; if it has only one, leave out "
        "--num-channels."
    )


def envelope_faults(recording: Recording) -> list[RecordingFault]:
    count = min(recording.samples, _MOST_VALUES // recording.channels) // _BLOCK * _BLOCK
    if count < 4 * _LEAST_LOUD_BLOCKS * _BLOCK:
        return []
    samples = recording.read(0, count)
    samples[~(np.abs(samples) < 1e15)] = 0
    samples -= samples.mean(axis=1, keepdims=True)
    power = (np.abs(samples) ** 2).reshape(len(samples), -1, _BLOCK).mean(axis=2, dtype=float)
    if len(recording.streams) == 1 and _is_one_stream(samples, power):
        message = (
            "its antennas may not be interleaved: neighbouring channels look like neighbouring "
            f"samples of one antenna. {layout_remedy(recording.streams[0])}"
        )
        return [RecordingFault("layout", message)]
    for antenna in range(1, min(len(power), 16)):
        if lag := _lag(power[0], power[antenna]):
            message = (
                f"the antennas may be out of step: signals reach antenna {antenna} about "
                f"{abs(lag):.0f} samples {'after' if lag > 0 else 'before'} antenna 0. Start the "
                "receivers on one timed command, or trim the files."
            )
            return [RecordingFault("lag", message)]
    return []


def _floor(power: FloatArray) -> float:
    return max(float(np.quantile(power, 0.2)) / 0.8, 1e-9 * float(power.max()), 1e-60)


def _is_one_stream(samples: ComplexArray, power: FloatArray) -> bool:
    """Whether the step from the first channel to the next is that from the last to the first."""
    is_loud = np.repeat(power[0] > _LOUD * _floor(power[0]), _BLOCK)[:-1]
    if np.count_nonzero(is_loud) < _LEAST_LOUD_BLOCKS * _BLOCK:
        return False
    first, second = samples[0, :-1][is_loud], samples[1, :-1][is_loud]
    last, following = samples[-1, :-1][is_loud], samples[0, 1:][is_loud]
    across, around = np.vdot(first, second), np.vdot(last, following)
    energy = np.vdot(first, first).real
    levels = np.array([np.vdot(second, second).real, np.vdot(last, last).real]) / energy
    # Successive phase errors cancel along one stream, so this is generous.
    error = np.sqrt(_floor(power[0]) / energy)
    turn, mismatch = abs(np.angle(across)), abs(np.angle(across * around.conjugate()))
    is_alike = np.abs(levels - 1).max() < 0.005 + 6 * error and abs(across) > 0.5 * energy
    return bool(is_alike and turn > 4 * error and mismatch < min(turn / 4, 1e-3 + 5 * error))


def _lag(first: FloatArray, second: FloatArray) -> float:
    """In samples; 0 unless a shift explains the difference between two envelopes of power."""
    levels = [np.sqrt(each / _floor(each)) for each in (first, second)]
    a, b = (np.maximum(scipy.ndimage.uniform_filter1d(each, 9) - 1.3, 0) for each in levels)
    loud_a, loud_b = (each > np.sqrt(_LOUD) - 1.3 for each in (a, b))
    if min(loud_a.sum(), loud_b.sum()) < _LEAST_LOUD_BLOCKS:
        return 0.0
    size = fft.next_fast_len(2 * len(a), real=True)
    match = fft.irfft(fft.rfft(a, size).conj() * fft.rfft(b, size), size) / np.sqrt(a @ a * (b @ b))
    best = int(match.argmax())
    below, top, above = match[best - 1], match[best], match[(best + 1) % size]
    fraction = (above - below) / 2 / max(2 * top - above - below, 1e-12)
    lag = _BLOCK * (fraction + (best if best < size // 2 else best - size))
    # Antennas hear different beats of the same tones, which a shift can only roughly imitate.
    is_shifted = top > 0.998 and 1 - match[0] > 12 * (1 - top) + 1e-5
    is_apart = top > 0.6 and match[0] < 0.02 and min(a.max(), b.max()) > 5
    return lag if best and (is_shifted or is_apart) else 0.0
