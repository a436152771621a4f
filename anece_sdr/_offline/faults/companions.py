"""Signals that come and go with the bursts at another frequency, and so are a part of them.

A burst's own fit cannot show these, and its estimate then holds only what stayed on the tones.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy  # which loads its slow parts on first use
from scipy import fft

from ..._search.burst_estimate import STRAY
from ..._search.spurs import middle
from ..._types import FloatArray
from ..scan import Scan, Seen
from .fault import RecordingFault

_MOST_BURSTS = 5
_MOST_VALUES = 1 << 21
_GUARD_BINS = 4  # the window's skirts, on each side of the tones
_CLEAR_OF_NOISE = 40.0  # in the noise of one bin; chance gives half of that
_NEW = 4.0  # over the same band before and after
_NOTABLE = 0.1  # of the tones; a working receiver's image is a tenth of that or less
_DWARFS = 10.0


class _Spectra(NamedTuple):
    """(antennas,) each: the energy in a sub-band, at its mirror, and at most elsewhere."""

    tones: FloatArray
    mirror: FloatArray
    elsewhere: FloatArray
    apart_hz: FloatArray


def companion_faults(scan: Scan) -> list[RecordingFault]:
    whole = [each for each in scan.seen if each.result.problem in ("", STRAY)]
    count = min(_MOST_BURSTS, _MOST_VALUES // max(scan.burst_samples * scan.recording.channels, 1))
    strongest = sorted(whole, key=lambda each: -each.burst.snr_db)[: max(count, 1)]
    if not (seen := [each for k in strongest if (each := _spectra(scan, k))]):
        return []
    tones, mirror, elsewhere, apart_hz = (np.array(each) for each in zip(*seen, strict=True))

    def mostly(is_so: FloatArray) -> list[int]:
        return np.flatnonzero(is_so.mean(axis=0) > 0.5).tolist()

    swapped, moved = mostly(mirror > _DWARFS * tones), mostly(elsewhere > _DWARFS * tones)
    if len(swapped) == scan.recording.channels and not _varies(mirror / tones):
        remedy = "Leave out" if scan.recording.streams[0].swap_iq else "Give"
        message = (
            "the spectrum is mirrored, so I and Q may be swapped: the bursts that were found are "
            f"weak images of those at the mirror of their tones. {remedy} --swap-iq, unless a "
            "header has shifted the values by one."
        )
        return [RecordingFault("mirror", message, "the spectrum is mirrored")]
    if mixed := swapped or mostly(mirror > _NOTABLE * tones):
        message = (
            f"on antenna {mixed[0]}, much of each burst lies at the mirror of its tones, so its I "
            "and Q are swapped or do not belong together. Check the order of the columns (I0, Q0, "
            "I1, Q1) and that no header shifts them, or save complex numbers."
        )
        return [RecordingFault("pairing", message, "I and Q do not belong together")]
    # On all antennas at a known carrier, it may be the user's own burst or another network's.
    if moved and (len(moved) < scan.recording.channels or scan.search_hz):
        message = (
            f"on antenna {moved[0]}, each burst comes with a far stronger signal "
            f"{np.median(apart_hz[:, moved[0]]):+,.0f} Hz from it. "
        ) + (
            "Give all receivers one oscillator and one centre frequency."
            if len(moved) < scan.recording.channels
            else "The bursts may be its by-products: check the datatype, or give the carrier with "
            "--carrier-offset-hz and --carrier-search-hz 0."
        )
        return [
            RecordingFault("carrier", message, f"the signal on antenna {moved[0]} lies elsewhere")
        ]
    return []


def _varies(ratios: FloatArray) -> bool:
    """A receiver's image is a fixed share, while a mixture of antennas changes with the channel."""
    return bool(np.ptp(np.log10(np.maximum(ratios, 1e-30)), axis=0).max() > 1)


@lru_cache(maxsize=1)
def _window(size: int) -> FloatArray:
    return np.hanning(size).astype(np.float32)


def _spectra(scan: Scan, burst: Seen) -> _Spectra | None:
    recording, span, rate_hz = scan.recording, burst.span, burst.rate_hz
    size = len(span)
    around = span.start, span.start - size, span.stop
    firsts = [first for first in around if 0 <= first <= recording.samples - size]
    if len(firsts) < 2 or firsts[0] != span.start:
        return None
    samples = np.array([recording.read(first, size) for first in firsts])
    samples[~(np.abs(samples) < 1e15)] = 0
    samples -= samples.mean(axis=2, keepdims=True)
    power = np.abs(fft.fft(samples * _window(size))).astype(float) ** 2
    noise = middle(power[0, :, :: 1 + size // 512])[:, None] / np.log(2)

    reach = int(np.ceil(scan.pilots.basis.count / 2 * scan.spacing_hz / rate_hz * size)) + 1
    bands = scipy.ndimage.convolve1d(power, np.ones(2 * reach + 1), mode="wrap")
    during = bands[0] - noise * (2 * reach + 1)
    clear = _CLEAR_OF_NOISE * noise * np.sqrt(max(reach / 2, 1))
    new = np.where((bands[0] > _NEW * bands[1:].max(axis=0)) & (during > clear), during, 0)

    tones_hz = burst.expected_hz + burst.result.frequency_offset_hz
    offsets_hz = scan.pilots.basis.subband_offsets * scan.pilots.sample_rate_hz
    places = np.rint((tones_hz + offsets_hz) / rate_hz * size).astype(int) % size
    guard = np.arange(-2 * reach - _GUARD_BINS, 2 * reach + _GUARD_BINS + 1)
    new[:, np.add.outer(places, guard) % size] = 0
    tones = np.maximum(during[:, places].mean(axis=1), noise[:, 0]) + 1e-300
    apart = (new.argmax(axis=1) - round(tones_hz / rate_hz * size) + size // 2) % size - size // 2
    return _Spectra(tones, new[:, -places].mean(axis=1), new.max(axis=1), apart * rate_hz / size)
