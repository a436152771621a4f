"""A run's figures. The fields are the keys of result.json, which docs/reference.md describes."""

import math
from dataclasses import dataclass, field
from typing import Any

from .._audit import Audit
from .._audit.seen_room import SeenRoom
from .._audit.verdicts import NO_SECRET
from .._schedule import FaultRow


@dataclass(frozen=True)
class Prediction:
    """What the paper's model gives a user, with these pilots and with orthogonal ones."""

    name: str
    antennas: int
    energy_db: float
    predicted_mse: float
    predicted_ml_mse: float
    ideal_eve_mse: float
    orthogonal_mse: float
    orthogonal_eve_mse: float


@dataclass(frozen=True, kw_only=True)
class UserFigures(Prediction):
    """Those with a default need the simulator's truth."""

    good_bursts: int
    mse: float
    mse_standard_error: float
    mse_source: str = "error variance"
    error_variance: float
    ml_mse: float = math.nan
    physical_mse: float = math.nan
    physical_ml_mse: float = math.nan
    physical_error_variance: float = math.nan
    self_interference_db: float
    residual_self_interference_db: float
    clock_offset_ppm: float
    eve_mse: float
    eve_mse_source: str = "audit"
    audited_eve_mse: float
    eve_mse_standard_error: float = math.nan


@dataclass(frozen=True)
class PairFigures:
    users: list[str]
    reciprocity_db: float
    mi_bits: float
    predicted_mi_bits: float
    shared_phase: bool
    shared_phase_mi_bits: float
    predicted_shared_phase_mi_bits: float
    bursts_for_mi: int
    degrees_of_freedom: float | None
    key_forecast: dict[str, Any]  # as the public `forecast_key` gives it


@dataclass(frozen=True)
class Problem:
    cause: str
    bursts: int


@dataclass(frozen=True)
class ProcedureFigures:
    lock: str
    calibration: str
    probe_samples: int
    probe_snr_db: float
    beacon_samples: int
    preamble_samples: int
    lock_carrier_hz: float | None
    round_gap_s: float
    level: float
    full_scale_snr_db: float | None


@dataclass(frozen=True)
class ReferenceScore:
    """A user's error, and Eve's in her channel from it. `reference_mse` is the reference's own."""

    name: str
    bursts: int
    mse: float
    mse_standard_error: float
    reference_mse: float
    eve_mse: float
    eve_mse_standard_error: float
    eve_reference_mse: float


@dataclass(frozen=True)
class ReferenceFigures:
    users: list[ReferenceScore]
    eve_bursts: int
    eve_antennas: int
    room: SeenRoom | None


@dataclass(frozen=True)
class UserData:
    """The user's figures are for what it decoded, and Eve's for what it sent."""

    name: str
    symbol_error_rate: float
    symbol_error_rate_standard_error: float
    predicted_symbol_error_rate: float
    symbol_mse: float
    rate_bits: float
    eve_symbol_error_rate: float
    eve_symbol_error_rate_standard_error: float
    eve_symbol_mse: float


@dataclass(frozen=True)
class Constellation:
    """Each of `points` is a symbol's real and imaginary part as received, and then as sent."""

    station: str
    points: list[list[float]] = field(default_factory=list)


@dataclass(frozen=True)
class DataFigures:
    modulation: str
    symbols: int
    snr_db: float
    users: list[UserData]
    eve_bursts: int
    eve_antennas: int
    constellations: list[Constellation]


@dataclass(frozen=True)
class Summary:
    format_version: int
    simulated: bool
    radios: str
    channels: str | None
    channels_understood: str | None
    seed: int | None
    started: str | None
    bursts: int
    asked_bursts: int
    published: bool
    stopped: bool
    notes: list[str]
    good_bursts: int
    problems: list[Problem]
    pilots: dict[str, Any]  # the design's own facts, which vary with its origin
    procedure: ProcedureFigures
    faults: list[FaultRow]
    users: list[UserFigures]
    pairs: list[PairFigures]
    audit: Audit
    reference: ReferenceFigures | None = None
    data: DataFigures | None = None

    def headline(self) -> str:
        label = "SIMULATED" if self.simulated else "Measured"
        line = f"{label}: {self.good_bursts} good of {self.bursts} bursts on {self.radios}."
        stopped = f" The run stopped after {self.bursts} of {self.asked_bursts}."
        return line + stopped * self.stopped + f" {NO_SECRET}" * bool(self.reference)
