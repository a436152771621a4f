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
from .._types import ComplexArray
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
        amplitudes: (all antennas, rank), the physical P̄ after the peak-lowering unitary.
        scale: full scale for each unit of the paper's amplitude.
        design: how the pilots were made, as plain data.
    """

    network: Network
    amplitudes: ComplexArray
    basis: ToneBasis
    scale: float
    sample_rate_hz: float
    carrier_hz: float
    design: dict[str, Any] = field(default_factory=dict)

    @property
    def burst_samples(self) -> int:
        return self.basis.samples

    @property
    def carrier(self) -> float:
        """The carrier in cycles per sample."""
        return self.carrier_hz / self.sample_rate_hz

    @cached_property
    def samples(self) -> ComplexArray:
        """(all antennas, burst_samples), as exported."""
        return self.scale * self.amplitudes @ self.basis.at(np.arange(float(self.burst_samples)))

    def burst_power(self, level: float) -> float:
        """At `level` times the exported samples: the mean over all antennas, with full scale 1."""
        energy = np.sum(np.abs(level * self.scale * self.amplitudes) ** 2, axis=1).mean()
        return float(energy / self.basis.period)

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
        )

    def _notes(self) -> list[str]:
        return blind_spots(self.network, self.amplitudes)

    def with_basis(self, basis: ToneBasis) -> "PilotSet":
        """The same pilots on another burst, scaled to the same peak."""
        return replace(self, basis=basis, scale=_export_scale(self.amplitudes, basis))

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
            rendered += level * basis.at((stream - shifted.start) * shifted.rate + lead) * turn
        return rendered

    def tones(self, placement: Placement, first: int, count: int) -> ComplexArray:
        """(rank, count): the orthonormal tones as placed, from stream sample `first`."""
        cached = self.basis.count * count <= _MAX_CACHED_SAMPLES
        shifted = replace(placement, start=placement.start - first)
        return (_cached_tones if cached else _placed_tones)(self.basis, shifted, count)

    def span(self, placements: list[Placement], preamble_samples: int = 0) -> tuple[int, int]:
        """The first stream sample that any of these bursts touches, and one past the last."""
        firsts, stops = zip(*(each.span(self.burst_samples) for each in placements), strict=True)
        return min(firsts) - self.network.users * preamble_samples, max(stops)


def _turn(placement: Placement, stream: np.ndarray, burst_samples: int) -> ComplexArray:
    return np.exp(2j * np.pi * placement.frequency * (stream - placement.centre(burst_samples)))


def _placed_tones(basis: ToneBasis, placement: Placement, count: int) -> ComplexArray:
    """`basis.at` a stream's samples and `_turn`ed. Even steps need no exponential for each."""
    start, frequency, spacing = placement.start, placement.frequency, placement.rate / basis.period
    turn = np.exp(2j * np.pi * frequency * (start - placement.centre(basis.samples)))
    tones = np.empty((basis.count, count), complex)
    tones[0] = tone(basis.first_tone * spacing + frequency, -start, count, complex)
    tones[0] *= basis.window((np.arange(count) - start) * placement.rate)
    tones[0] *= turn / math.sqrt(basis.period)
    step = tone(spacing, -start, count, complex) if basis.count > 1 else 1
    for k in range(1, basis.count):
        np.multiply(tones[k - 1], step, out=tones[k])
    return tones


_cached_tones = lru_cache(maxsize=4)(_placed_tones)


def _envelope_peaks(amplitudes: ComplexArray, basis: ToneBasis) -> np.ndarray:
    """Each antenna's peak magnitude, also between samples."""
    times = np.linspace(0, basis.samples - 1, 128 * basis.count)
    return np.abs(amplitudes @ basis.at(times)).max(axis=1)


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
        own *= math.sqrt(antennas * basis.period) / np.linalg.norm(own)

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
