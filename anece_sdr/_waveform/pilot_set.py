"""Designed pilots bound to a burst of tones: everything needed to send or to analyse one."""

import math
import unicodedata
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from .._display import Record, Tabular, as_records
from .._errors import InputError
from .._pilots import GIVEN, Design, Network, eve_mse, user_mse
from .._pilots.visibility import blind_spots, fewest_columns, user_energy
from .._types import ComplexArray, FloatArray
from .carriers import Carriers
from .crest import chirp_unitaries, flattening_unitary
from .placement import Placement, tone
from .tones import ToneBasis

DEFAULT_BURST_SAMPLES = 4096
EXPORT_PEAK = 0.9  # of full scale; leaves room for a radio's interpolation filter
_MAX_TOTAL_SAMPLES = 1 << 25  # antennas × burst_samples
_MAX_CACHED_SAMPLES = 1 << 18
_LEAST_TONE_SHARE = 0.1  # of the mean tone's power


@dataclass(frozen=True, eq=False, repr=False)
class PilotSet(Tabular):
    """Pilots as a waveform: `samples` = `scale` · `amplitudes` @ tones.

    Attributes:
        amplitudes: (all antennas, rank), the physical P̄ after the peak-lowering unitary. Each
            sub-band carries all of it.
        scale: full scale for each unit of the paper's amplitude.
        design: how the pilots were made, as plain data.
        hops: on how many carriers the burst is sent in turn, `hop_hz` apart around `carrier_hz`.
    """

    network: Network
    amplitudes: ComplexArray
    basis: ToneBasis
    scale: float
    sample_rate_hz: float
    carrier_hz: float
    design: dict[str, Any] = field(default_factory=dict)
    hops: int = 1
    hop_hz: float = 0.0

    @property
    def burst_samples(self) -> int:
        return self.basis.samples

    @property
    def carrier(self) -> float:
        """The carrier in cycles per sample."""
        return self.carrier_hz / self.sample_rate_hz

    @property
    def subbands(self) -> int:
        """Of all hops together."""
        return self.hops * self.basis.subbands

    @property
    def subband_hz(self) -> FloatArray:
        """(subbands,): the middle of each, in the air."""
        offsets = self.basis.centre_frequency + self.basis.subband_offsets
        carriers_hz = [self.hop(number).carrier_hz for number in range(self.hops)]
        return np.add.outer(carriers_hz, offsets * self.sample_rate_hz).ravel()

    def hop(self, number: int) -> "PilotSet":
        """What a run's round `number` sends, on that round's own carrier."""
        return self._hops[number % self.hops] if self.hops > 1 else self

    @cached_property
    def _hops(self) -> list["PilotSet"]:
        offsets_hz = self.hop_hz * (np.arange(self.hops) - (self.hops - 1) / 2)
        return [
            replace(self, carrier_hz=self.carrier_hz + float(each), hops=1, hop_hz=0.0)
            for each in offsets_hz
        ]

    @property
    def one_subband(self) -> "PilotSet":
        """What each sub-band carries, moved to the comb's centre."""
        return self._one_subband if self.subbands > 1 else self

    @cached_property
    def _one_subband(self) -> "PilotSet":
        return replace(self, basis=replace(self.basis, subbands=1, stride=0), hops=1, hop_hz=0.0)

    def carriers(self, placement: Placement, first: int, count: int) -> Carriers:
        """What takes `one_subband`, as placed, to each of a hop's, from stream sample `first`."""
        return _carriers(self.basis, replace(placement, start=placement.start - first), count)

    @cached_property
    def samples(self) -> ComplexArray:
        """(all antennas, burst_samples), as exported."""
        return self.scale * self.amplitudes @ self.basis.at(np.arange(float(self.burst_samples)))

    def burst_power(self, level: float) -> float:
        """At `level` times the exported samples: the mean over all antennas, with full scale 1."""
        energy = np.sum(np.abs(level * self.scale * self.amplitudes) ** 2, axis=1).mean()
        return float(energy * self.basis.subbands / self.basis.period)

    def user_index(self, name: str) -> int:
        """Accents match however they were typed."""
        names = [unicodedata.normalize("NFC", each) for each in self.network.names]
        if (composed := unicodedata.normalize("NFC", str(name))) not in names:
            known = ", ".join(names)
            raise InputError(f"the pilots have no user {name!r}. Choose one of: {known}.")
        return names.index(composed)

    def records(self) -> list[Record]:
        """A row for each user, with the errors that the paper's model predicts."""
        network = self.network
        return as_records(
            user=network.names,
            antennas=network.antennas,
            energy_db=10 * np.log10(user_energy(network, self.amplitudes)),
            mse=user_mse(network, self.amplitudes),
            eve_mse=eve_mse(network, self.amplitudes),
        )

    def _title(self) -> str:
        return (
            f"Pilots of rank {self.basis.count} on {len(self.amplitudes)} antennas: "
            f"{self.burst_samples} samples at {self.sample_rate_hz / 1e6:g} MS/s "
            f"on {self.carrier_hz / 1e6:.9g} MHz"
        ) + f", in {self.subbands} sub-bands" * (self.subbands > 1)

    def _notes(self) -> list[str]:
        return blind_spots(self.network, self.amplitudes)

    def with_basis(self, basis: ToneBasis) -> "PilotSet":
        """The same pilots on another burst, scaled to the same peak."""
        old, new = (each.comb_peak**2 / each.subbands for each in (self.basis, basis))
        ratios = self.design.keys() & {"papr_db", "papr_before_db"}
        design = self.design | {
            key: self.design[key] + 10 * math.log10(new / old) for key in ratios
        }
        scale = _export_scale(self.amplitudes, basis)
        return replace(self, basis=basis, scale=scale, design=design)

    def render(
        self, user: int, placement: Placement, first: int, count: int, preamble_samples: int = 0
    ) -> ComplexArray:
        """(antennas, count): one user's exported samples as placed, from stream sample `first`.

        With `preamble_samples`, each user first sends that many samples alone, as a textbook
        frame would. That exposes the channels, and exists to show it.
        """
        own = self.scale * self.amplitudes[self.network.rows(user)]
        shifted = replace(placement, start=placement.start - first)
        rendered = own @ self.tones(placement, first, count)
        if preamble_samples:
            basis = ToneBasis.fit(preamble_samples, len(own))
            lead = (self.network.users - user) * preamble_samples
            stream = np.arange(count)
            turn = _turn(shifted, stream, self.burst_samples)
            level = np.linalg.norm(own) * math.sqrt(basis.period / self.basis.period / len(own))
            times = (stream - shifted.start) * shifted.rate
            rendered += level * basis.at(times + lead) * turn * self.basis.comb(times)
        return rendered

    def tones(self, placement: Placement, first: int, count: int) -> ComplexArray:
        """(rank, count): the tones of `basis.at` as placed, from stream sample `first`."""
        cached = self.basis.count * count <= _MAX_CACHED_SAMPLES
        shifted = replace(placement, start=placement.start - first)
        return (_cached_tones if cached else _placed_tones)(self.basis, shifted, count)

    def span(self, placements: list[Placement], preamble_samples: int = 0) -> tuple[int, int]:
        """The first stream sample that any of these bursts touches, and one past the last."""
        firsts, stops = zip(*(each.span(self.burst_samples) for each in placements), strict=True)
        return min(firsts) - self.network.users * preamble_samples, max(stops)


def _turn(placement: Placement, stream: np.ndarray, burst_samples: int) -> ComplexArray:
    return np.exp(2j * np.pi * placement.frequency * (stream - placement.centre(burst_samples)))


def _carriers(basis: ToneBasis, placement: Placement, count: int) -> Carriers:
    frequencies = basis.subband_offsets * placement.rate
    phases = basis.subband_phases - 2 * np.pi * frequencies * placement.start
    return Carriers(frequencies, phases, count)


def _placed_tones(basis: ToneBasis, placement: Placement, count: int) -> ComplexArray:
    """`basis.at` a stream's samples and `_turn`ed. Even steps need no exponential for each."""
    start, frequency, spacing = placement.start, placement.frequency, placement.rate / basis.period
    turn = np.exp(2j * np.pi * frequency * (start - placement.centre(basis.samples)))
    tones = np.empty((basis.count, count), complex)
    tones[0] = tone(basis.first_tone * spacing + frequency, -start, count, complex)
    tones[0] *= basis.window((np.arange(count) - start) * placement.rate)
    tones[0] *= turn / math.sqrt(basis.period)
    if basis.subbands > 1:
        tones[0] *= _carriers(basis, placement, count).mix(np.ones(basis.subbands, complex))
    step = tone(spacing, -start, count, complex) if basis.count > 1 else 1
    for k in range(1, basis.count):
        np.multiply(tones[k - 1], step, out=tones[k])
    return tones


_cached_tones = lru_cache(maxsize=4)(_placed_tones)


def _envelope_peaks(amplitudes: ComplexArray, basis: ToneBasis) -> np.ndarray:
    """Each antenna's peak magnitude, also between samples. The comb peaks far more often."""
    times = np.linspace(0, basis.samples - 1, 128 * basis.count)
    envelope = amplitudes @ replace(basis, subbands=1).at(times)
    return np.abs(envelope).max(axis=1) * basis.comb_peak


def _export_scale(amplitudes: ComplexArray, basis: ToneBasis) -> float:
    if len(amplitudes) * basis.samples > _MAX_TOTAL_SAMPLES:
        raise InputError(
            f"burst_samples = {basis.samples} on {len(amplitudes)} antennas is beyond the limit "
            f"of {_MAX_TOTAL_SAMPLES} samples in all. Shorten the burst."
        )
    return EXPORT_PEAK / float(_envelope_peaks(amplitudes, basis).max())


def _all_hear_every_tone(network: Network, amplitudes: ComplexArray) -> bool:
    power = np.abs(amplitudes) ** 2
    heard = [power[network.other_rows(user)].sum(axis=0) for user in range(network.users)]
    return all(tones.min() > _LEAST_TONE_SHARE * tones.mean() for tones in heard)


def make_pilot_set(
    design: Design, basis: ToneBasis, sample_rate_hz: float, carrier_hz: float
) -> PilotSet:
    """Put a design on tones, with the peak-to-average ratio lowered."""
    network = design.network
    pilots = fewest_columns(network, design.pilots)
    # Each radio has its own amplifier, so each is weighed against its own mean antenna power.
    relative = pilots.copy()
    for user, antennas in enumerate(network.antennas):
        own = relative[network.rows(user)]
        own *= math.sqrt(antennas * basis.period / basis.subbands) / np.linalg.norm(own)

    def papr_db(amplitudes: ComplexArray) -> float:
        return 20 * math.log10(_envelope_peaks(amplitudes, basis).max())

    candidates = [np.eye(basis.count), flattening_unitary(relative)]
    if design.method in (GIVEN, "orthogonal"):
        # The lowest peak often gives each user a tone of its own. A receiver with no schedule
        # then cannot tell one tone from the next, nor time the burst by their phases.
        candidates += chirp_unitaries(basis.count)
        spread = [each for each in candidates if _all_hear_every_tone(network, relative @ each)]
        candidates = spread or candidates
    unitary = min(candidates, key=lambda candidate: papr_db(relative @ candidate))
    amplitudes = pilots @ unitary
    origin = design.origin
    if design.method == GIVEN and (columns := design.pilots.shape[1]) > basis.count:
        origin = f"as {basis.count} tone(s) with the P Pᴴ of the {columns} columns given"
    record = {
        "criterion": design.criterion,
        "method": design.method,
        "origin": origin,
        "notes": list(design.notes),
        "objective": float(design.objective) if math.isfinite(design.objective) else None,
        "stop_reason": design.stop_reason,
        "papr_before_db": papr_db(relative),
        "papr_db": papr_db(relative @ unitary),
    }
    scale = _export_scale(amplitudes, basis)
    return PilotSet(network, amplitudes, basis, scale, sample_rate_hz, carrier_hz, record)
