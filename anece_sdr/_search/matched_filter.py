"""The burst as seen through a narrow filter around its tones: the templates that test for it."""

import math
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import fft, special
from scipy.linalg.blas import cgemm

from .._errors import InputError
from .._kernels import Decimator
from .._types import ComplexArray, FloatArray
from .._waveform import ToneBasis, rotation
from .._waveform.carriers import Carriers
from .decimation import band_decimator, split_bands

FREQUENCY_STEP = 0.01  # of a tone spacing, for derivatives
SEARCH_OVERSAMPLING = 4

_NEAR_TONES = 4
_NOISE_TONES = 24  # on each side
_FARTHEST_TONE = 39
_PHASES = 8
_KAISER_BETA = 7.5
_MOST_OVERSAMPLING = 32
_WIDE = 16
# In strides of a comb: the band that is kept of each sub-band, and how far out its noise is taken.
# The neighbours stay outside the first, and the images, which lie midway, outside the second.
_SUBBAND_WIDTH, _SUBBAND_ROOM = 1.25, 0.45


class BurstShape:
    """Templates are (`length`, functions), conjugated, for samples from `zoom`.

    They pass through the same filter as the samples, so a clean burst fits them exactly. Times
    are in the recording's samples, and frequencies in its cycles per sample.

    Attributes:
        samples: the burst's length.
        centre, width: of one sub-band's tones, at the comb's centre.
        offsets: (sub-bands,), from there, `apart` from each other.
        lead: how long before the burst the templates start.
        slots: the tones, with `near_tones` empty ones on each side.
        near: what a signal of the right frequency but the wrong shape leaves beside the tones.
        far: tones far enough away to show noise alone.
        block: a quarter of a burst of anything in the tones' band.
        nudged: the tones a `time_step` early, on time and late, each at `frequency_steps`.
    """

    def __init__(self, basis: ToneBasis, rate: float, searching: bool) -> None:
        """`rate` is the pilots' samples for each of the recording's."""
        self._basis, self._rate = basis, rate
        self.count = count = basis.count
        self.samples = math.ceil((basis.samples - 0.5) / rate)
        self.spacing = rate / basis.period
        self.centre = basis.centre_frequency * rate
        self.width = (count - 1) * self.spacing
        self.offsets, self.apart = basis.subband_offsets * rate, basis.stride * self.spacing
        stride = basis.stride if basis.subbands > 1 else math.inf
        room = int(min(0.5 / self.spacing, _SUBBAND_ROOM * stride) - count / 2)
        room = min(room, _FARTHEST_TONE)
        if room < 5:
            raise InputError(
                f"At this sample rate a burst is only {self.samples} samples long, too few to "
                f"tell its {count} tones from noise. Record faster, or use a longer burst."
            )
        kept = min(3.3 * (count / 2 + _FARTHEST_TONE + 1), _SUBBAND_WIDTH * stride)
        self.factor = max(1, int(1 / self.spacing / kept))
        while self.apart and fft.next_fast_len(self.factor) > self.factor:
            self.factor -= 1  # `split_bands` transforms a multiple of it
        self.phases = _PHASES if self.factor > 1 else 1
        self.lead = self.phases * self.factor
        self.length = math.ceil(self.samples / self.factor) + self.phases + 1
        self.time_step = max(1.0, self.factor / 8)
        self._taps = self._lowpass(self.factor) * math.sqrt(self.factor)
        self._tuned: tuple[float, Decimator, ComplexArray] | None = None

        own = np.arange(count) - (count - 1) / 2
        self.near_tones = min(_NEAR_TONES, room // 4)
        slots = np.arange(count + 2 * self.near_tones) + own[0] - self.near_tones
        self.slots = self._filtered(slots).conj()
        tones = _orthonormal(self._filtered(own))
        self.tones = tones.conj()
        self.near = self._near(tones, slots).conj()
        distances = own[-1] + np.arange(max(room - _NOISE_TONES, self.near_tones), room) + 1
        far = self._filtered(np.concatenate([-distances, distances]))
        self.far = far.conj() / (np.abs(far) ** 2).sum(axis=0)
        self.block = self._block(own)
        parts = self.tones, self.near, self.far, self.slots
        edges = np.cumsum([0, *(part.shape[1] for part in parts)]).tolist()
        self._measured, self._parts = np.hstack(parts), [slice(*each) for each in pairwise(edges)]

        self.frequency_steps = np.array([-1, 0, 1] if searching else [0]) * FREQUENCY_STEP
        self.nudged = np.hstack(
            [
                _orthonormal(self._filtered(own + shift, delay * self.time_step)).conj()
                for delay in (-1, 0, 1)
                for shift in self.frequency_steps
            ]
        )
        fine = SEARCH_OVERSAMPLING if searching else 1
        reach = fine * (count // 2 + 2) if searching else 0
        self.bank_shifts = np.arange(-reach, reach + 1) / fine * self.spacing
        places = np.arange(fine * (count - 1) + 2 * reach + 1)
        bank = self._filtered(own[0] + (places - reach) / fine).conj()
        # A narrow matrix multiplies slowly, so it is repeated side by side for successive starts.
        self.stride, self._together = max(1, self.length // 80), max(1, _WIDE // len(places))
        lates = range(0, self.stride * self._together, self.stride)
        copies = [np.pad(bank, ((late, lates[-1] - late), (0, 0))) for late in lates]
        self._bank = np.hstack(copies).astype(np.complex64)
        tooth, between = np.divmod(places[:, None] - np.arange(2 * reach + 1), fine)
        self._comb = ((between == 0) & (tooth >= 0) & (tooth < count)).astype(np.float32)

    def zoom(self, samples: ComplexArray, frequency: float) -> ComplexArray:
        """(rows, count): each sub-band of a comb around `frequency`, moved to DC and decimated,
        with its energy unchanged."""
        if len(self.offsets) > 1:
            return split_bands(samples, self._taps, self.factor, frequency + self.offsets)
        whole = samples.shape[1] // self.factor
        if self._tuned is None or self._tuned[0] != frequency or len(self._tuned[2]) < whole:
            turn = rotation(-frequency * self.factor * np.arange(whole))
            self._tuned = frequency, band_decimator(self._taps, self.factor, frequency), turn
        _, decimate, turn = self._tuned
        zoomed = decimate(samples)
        zoomed *= turn[: zoomed.shape[1]]
        return zoomed

    def powers(self, window: ComplexArray) -> list[FloatArray]:
        """(rows, functions) each: the power in `tones`, `near`, `far` and `slots`."""
        power = np.abs(window @ self._measured) ** 2
        return [power[:, part] for part in self._parts]

    def sliding_energy(self, zoomed: ComplexArray) -> FloatArray:
        """(starts, `bank_shifts`): the energy in the tones, at every `stride`-th start."""
        count = max((zoomed.shape[1] - self.length) // self.stride + 1, 1)
        hop, depth = self.stride * self._together, len(self._bank)
        # The rows lie end to end, so that one product serves them all.
        steps = -(-max(zoomed.shape[1], depth) // hop)
        padded = np.zeros((len(zoomed) + 1, steps * hop), np.complex64)
        padded[:-1, : zoomed.shape[1]] = zoomed
        shape = len(zoomed), -(-count // self._together), depth
        windows = np.ndarray(shape, np.complex64, padded, strides=(8 * steps * hop, 8 * hop, 8))
        # SciPy's BLAS, as in `slide`.
        energy = np.abs(cgemm(1, self._bank.T, windows.reshape(-1, depth).T).T) ** 2
        energy = energy.reshape(len(zoomed), -1, len(self._comb)).sum(axis=0)
        return energy[:count] @ self._comb

    def subband_energy(
        self, burst: ComplexArray, frequency: float, stretch: float, beyond: int
    ) -> FloatArray:
        """(sub-bands + 2 × `beyond`,): the energy in the tones of (antennas, `samples`), also at
        so many more places of the comb on either side."""
        places = np.arange(-beyond, len(self.offsets) + beyond)
        frequencies = (
            frequency - self.centre + (self.offsets[0] + places * self.apart) * (1 + stretch)
        )
        carriers = Carriers(frequencies, 0 * frequencies, self.samples)
        amplitudes = carriers.unmix(burst[:, np.newaxis] * self._unfiltered)
        return (np.abs(amplitudes) ** 2).sum(axis=(0, 1))

    @cached_property
    def _unfiltered(self) -> ComplexArray:
        """(tones, samples), conjugated."""
        centre = replace(self._basis, subbands=1)
        return centre.at(np.arange(self.samples) * self._rate).conj() * math.sqrt(self._rate)

    def _lowpass(self, factor: int) -> FloatArray:
        if self.phases == 1:
            return np.ones(1)
        times = (np.arange(self.phases * factor) + 0.5) / factor - self.phases / 2
        taps = np.sinc(times) * special.i0(
            _KAISER_BETA * np.sqrt(1 - (2 * times / self.phases) ** 2)
        )
        return taps / taps.sum()

    def _filtered(self, shifts: FloatArray, delay: float = 0, folded: bool = True) -> ComplexArray:
        """Windowed tones, `shifts` spacings from the centre, as `zoom` would give them.

        With `folded` false the window is its complement: the one on the ramps alone, whose tones
        are orthogonal to all of the burst's.
        """
        basis, fine = self._basis, min(self.factor, _MOST_OVERSAMPLING)
        rows = self.length + self.phases - 1
        places = (np.arange(rows * fine) + 0.5) * self.factor / fine - 0.5 - self.lead - delay
        times = places * self._rate
        if folded:
            window = basis.window(times)
        else:
            window = basis.window(times + basis.period) - basis.window(times - basis.period)
            window *= basis.window(times) > 0
        window *= math.sqrt(self.factor * self.spacing)
        taps = self._lowpass(fine).reshape(self.phases, fine)
        # A tone is a turn for each row times one within the row, which goes into the taps.
        turns = 2j * np.pi * shifts / basis.period
        within = np.exp(np.outer(times[:fine] - times[0], turns))
        by_row = np.exp(np.outer(times[::fine], turns))
        filtered = np.zeros((self.length, len(shifts)), complex)
        for phase, part in enumerate(taps):
            span = slice(phase, phase + self.length)
            filtered += (window.reshape(rows, fine)[span] * part) @ within * by_row[span]
        return filtered

    def _near(self, tones: ComplexArray, slots: FloatArray) -> ComplexArray:
        near = np.hstack([self.slots.conj(), self._filtered(slots, folded=False)])
        return _orthonormal(near - tones @ (tones.conj().T @ near), least=0.4)

    def _block(self, own: FloatArray) -> ComplexArray:
        size = max(2, self.samples // self.factor // 4)
        times = np.arange(size) + 0.5
        tones = np.exp(2j * np.pi * self.spacing * self.factor * np.outer(times, own))
        return _orthonormal(np.sin(np.pi * times / size)[:, None] * tones, least=0.5).conj()


def _orthonormal(columns: ComplexArray, least: float = 0.0) -> ComplexArray:
    """A basis of the directions that are at least `least` as strong as the strongest."""
    directions, strengths, _ = np.linalg.svd(columns, full_matrices=False)
    return directions[:, strengths >= least * strengths[0]]
