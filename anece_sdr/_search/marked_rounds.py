"""Finding a run's rounds in a recording whose start, clock and tuning are its own.

Each reference ends with a chirp, which gives the time and the carrier offset. The phases of the
pulses before it then tell which round it is.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import scipy.fft

from .._errors import InputError
from .._receiver.beacons import measure_beacon
from .._recordings.reader import Recording
from .._schedule import Exchange, Plan, Reference, Role, Round, Schedule
from .._types import ComplexArray, Progress
from .._waveform import PilotSet, Placement, beacon
from .._waveform.placement import tone

_CHUNK = 1 << 19
_NEEDED_BAND = 0.6  # of the run's sample rate: the chirp's, and room for a carrier offset
_DETECTION = 60.0  # over the mean of a correlation's power, which noise or a tone stays far below
_SAME_ROUND = 0.98  # other rounds' phases match that well less than once in a million
_FILTER_REACH = 16


class Retuned:
    """A recording as a radio on the run's carrier and at the run's sample rate would have made it.

    Attributes:
        samples: how many it then has.
    """

    def __init__(self, recording: Recording, pilots: PilotSet) -> None:
        self.recording, rate_hz, name = recording, recording.sample_rate_hz, recording.name
        needed_hz = _NEEDED_BAND * pilots.sample_rate_hz
        centres_hz = (each.centre_hz or pilots.carrier_hz for each in recording.segments)
        offset_hz = min((pilots.carrier_hz - each for each in centres_hz), key=abs)
        if not recording.is_complex or abs(offset_hz) > (rate_hz - needed_hz) / 2:
            raise InputError(
                f"{name}: does not hold complex samples of the {needed_hz / 1e6:g} MHz around the "
                f"run's carrier, {pilots.carrier_hz / 1e6:.9g} MHz. Check --centre-hz and "
                "--sample-rate-hz, or record there."
            )
        self._ratio = ratio = Fraction(pilots.sample_rate_hz / rate_hz).limit_denominator(4096)
        if not math.isclose(ratio * rate_hz, pilots.sample_rate_hz, rel_tol=1e-6):
            raise InputError(
                f"{name}: its sample rate, {rate_hz:.9g} Hz, is in no simple ratio to the run's. "
                f"Resample it to {pilots.sample_rate_hz:.9g} Hz."
            )
        self._offset, self.samples = offset_hz / rate_hz, math.floor(recording.samples * ratio)

    def raw(self, first: int, stop: int) -> tuple[int, ComplexArray]:
        """The recording's own samples around these, and the index of the first in the run's."""
        up, down = self._ratio.as_integer_ratio()
        block = max(first - _FILTER_REACH, 0) // up
        end = min(math.ceil((stop + _FILTER_REACH) / self._ratio), self.recording.samples)
        return block * up, self.recording.read(block * down, max(end - block * down, 0))

    def read(self, first: int, stop: int) -> Exchange:
        """At least those of them that it has."""
        from scipy.signal import resample_poly  # slow to load

        start, samples = self.raw(first, stop)
        samples = np.nan_to_num(samples, posinf=0, neginf=0)
        samples -= samples.mean(axis=1, keepdims=True)
        samples *= tone(-self._offset, int(start / self._ratio), samples.shape[1])
        if self._ratio != 1:
            samples = resample_poly(samples, *self._ratio.as_integer_ratio(), axis=1)
        return Exchange(start, [samples.astype(np.complex64)])


@dataclass(frozen=True)
class Sighting:
    """Where a round's burst lies in a `Retuned` recording, and the noise's amplitude there."""

    arrival: Placement
    noise: float
    is_clipped: bool


def find_rounds(
    recording: Retuned, pilots: PilotSet, plan: Plan, rounds: Sequence[Round], progress: Progress
) -> dict[int, Sighting]:
    """By their numbers."""
    reference, found = plan.reference, {}
    assert reference is not None
    sent = [number for number, each in enumerate(rounds) if each.placements and not each.problem]
    if not sent:
        return {}
    codes = _steps(np.array([reference.phasors(pilots, rounds[k].tag)[np.newaxis] for k in sent]))
    usual = float(np.median([rounds[number].placements[0].frequency for number in sent]))
    delay, length = (
        Schedule.of(pilots, plan)[Role.BURST].delay_of(Reference),
        reference.marker_samples,
    )
    before = delay + reference.samples

    def arrival(heard: Exchange, near: int, frequency: float) -> Placement | None:
        """Of the burst, if it left with this frequency."""
        samples = heard.between(0, near - length // 2, near + 3 * length // 2)
        samples *= tone(-frequency, 0, samples.shape[1])
        if (fix := measure_beacon(samples, length, pilots.carrier + frequency)) is None:
            return None
        start = near - length // 2 + fix.arrival.start - (before - length) / fix.arrival.rate
        return Placement(start, fix.arrival.frequency + frequency, fix.arrival.rate)

    for near in _chirps(recording, length, progress):
        span = near - before, near + 2 * length
        if (rough := arrival(heard := recording.read(*span), near, usual)) is None:
            continue
        pulses = reference.pulses(pilots, rough, delay)
        samples = heard.between(0, pulses.first, pulses.stop)
        steps = _steps(pulses.hear(samples).reshape(len(samples), reference.passes, -1))
        match = np.abs(np.sum(codes.conj() * steps, axis=(1, 2))) / (np.abs(steps).sum() or 1)
        number = sent[int(match.argmax())]
        if match.max() > _SAME_ROUND and (
            exact := arrival(heard, near, rounds[number].placements[0].frequency)
        ):
            noise, raw = (
                pulses.noise(samples).mean(),
                recording.raw(round(exact.start), pulses.stop),
            )
            found[number] = Sighting(exact, math.sqrt(noise), _is_flattened(raw[1]))
    return found


def _is_flattened(samples: ComplexArray) -> bool:
    """Whether a converter clipped, whatever its full scale is in this file."""
    parts = np.abs(np.nan_to_num(samples).view(samples.real.dtype))
    is_top = parts == parts.max()
    return bool(is_top.sum() > 100 + np.sum(parts == parts[~is_top].max(initial=0)))


def _steps(values: ComplexArray) -> ComplexArray:
    """From each pass to the next, summed over the rows of (..., rows, passes, antennas)."""
    return np.sum(values[..., 1:, :] * values[..., :-1, :].conj(), axis=-3)


def _chirps(recording: Retuned, length: int, progress: Progress) -> Iterator[int]:
    """Roughly where each begins, by its rising half. A carrier offset only moves that peak."""
    half, size = length // 2, _CHUNK + 2 * length
    rising = beacon(np.arange(float(half)), length)
    matched, last = scipy.fft.fft(rising / np.linalg.norm(rising), size).conj(), -length
    for first in range(0, recording.samples, _CHUNK):
        progress("searching her recording", first, recording.samples)
        samples = recording.read(first, first + size).between(0, first, first + size)
        sums = np.cumsum(np.sum(np.abs(samples) ** 2, axis=0), dtype=float)
        power = (sums[half:] - sums[:-half]) / half
        peaks = np.sum(np.abs(scipy.fft.ifft(scipy.fft.fft(samples) * matched)) ** 2, axis=0)
        peaks = peaks[: len(power)] / (power + 1e-9 * power.max() + 1e-60)
        for at in np.flatnonzero(peaks[:_CHUNK] > _DETECTION):
            if first + at > last + length:
                last = first + int(at + peaks[at : at + half].argmax())
                yield last
