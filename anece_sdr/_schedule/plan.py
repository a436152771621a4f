"""What the planner chose for a run, and what it knew of the bench when it did."""

from dataclasses import dataclass, field, replace

import numpy as np

from .._config import BenchSettings, Room
from .._waveform import Faults
from .segments import AmplifierTest, Beacons, Data, NullCheck, Probe, Reference


@dataclass(frozen=True)
class FaultRow:
    """One fault of one antenna, as measured. `fault` is its key under [bench]."""

    user: str
    antenna: int
    fault: str
    level_db: float
    is_upper_bound: bool
    uncertainty_db: float | None
    left_db: float


@dataclass(frozen=True)
class NullReading:
    """For each antenna, what its null left on the lock carrier and the noise of such a reading."""

    values: list[list[float]]
    allowances: list[list[float]]


@dataclass(frozen=True)
class HopNull:
    """The `trim` and `check` of a `Measurement`, for one hop's carrier."""

    carrier_hz: float
    trim: list[list[float]]
    check: NullReading


@dataclass(frozen=True)
class Measurement:
    """What the radios measured of their own transmitters.

    Attributes:
        trim: for each antenna, the real and imaginary parts of its leakage and of its image.
        check: None where nothing is nulled.
        hops: where the pilots hop. `faults` are then the worst of all hops.
    """

    faults: list[FaultRow]
    carriers_hz: list[float] = field(default_factory=list)
    trim: list[list[float]] = field(default_factory=list)
    check: NullReading | None = None
    hops: list[HopNull] = field(default_factory=list)


@dataclass(frozen=True)
class Oscillators:
    """
    Attributes:
        lit_margin_samples: how long they may be on before and after a signal; None for radios
            that keep them on.
        offset_hz: how far they all lie from their signals.
        calibration_hz: the nearest to the carrier that a transceiver's calibration tone comes;
            0 without one. It is sent once, or in each round if the radios `recalibrate`.
    """

    lit_margin_samples: int | None = None
    offset_hz: float = 0.0
    calibration_hz: float = 0.0
    recalibrate: bool = False


@dataclass(frozen=True)
class Survey:
    """What was found out before the first round.

    Attributes:
        on_carrier: whether that sent on the carrier, in places of its own.
        level_fades: how many the link's strength is the mean of; 0 if it was not measured.
        eve_advantage: by which the bench raised the scenario's gains to Eve, in power.
        eve_distance_m: her least distance, if `eve_advantage` rests on one.
    """

    measured: Measurement | None = None
    on_carrier: bool = False
    level_fades: int = 0
    eve_advantage: float = 1.0
    eve_distance_m: float | None = None


@dataclass(frozen=True)
class Plan:
    """A segment that is None is not sent. `Schedule` lays out the others.

    Attributes:
        lock: None for radios that are synchronous without one.
        correct: whether the radios pre-correct their bursts by the lock.
        level: what the exported samples are multiplied by for sending.
        calibration: "probe", "saved" (a probe, if any, only checks it) or "none".
        follows_drift: whether an earlier lock lets the radios predict their crystals' drift.
        worst_lock_variance: in (cycles per sample) squared. After a worse lock no burst is sent.
        room: the one that the plan is made for, and that the audit assumes.
        round_gap_s: the wait between rounds.
        eve_radios: the channels of each radio of Eve's, if she has several.
    """

    bench: BenchSettings
    lock: Beacons | None
    correct: bool = True
    level: float = 0.0
    calibration: str = "none"
    preamble_samples: int = 0
    probe: Probe | None = None
    amplifier_test: AmplifierTest | None = None
    null_check: NullCheck | None = None
    follows_drift: bool = False
    worst_lock_variance: float | None = None
    room: Room = field(default_factory=Room)
    round_gap_s: float = 0.0
    oscillators: Oscillators = field(default_factory=Oscillators)
    survey: Survey = field(default_factory=Survey)
    data: Data | None = None
    reference: Reference | None = None
    eve_radios: list[int] = field(default_factory=list)

    def on_carrier(self, carrier_hz: float) -> "Plan":
        """With the null of the hop that is nearest."""
        if (measured := self.survey.measured) is None or not measured.hops:
            return self
        null = min(measured.hops, key=lambda each: abs(each.carrier_hz - carrier_hz))
        measured = replace(measured, trim=null.trim, check=null.check)
        return replace(self, survey=replace(self.survey, measured=measured))

    @property
    def trim(self) -> Faults | None:
        parts = np.array(self.survey.measured.trim if self.survey.measured else [], float)
        return Faults(*parts.view(complex).T[::-1]) if parts.any() else None

    @property
    def is_dithered(self) -> bool:
        """Rounding is a known signal of each user's own, unless secret noise is added first."""
        return bool(self.probe and self.probe.bandwidth) or self.trim is not None

    @property
    def full_scale_snr(self) -> float:
        assert self.bench.full_scale_snr_db is not None
        return 10 ** (self.bench.full_scale_snr_db / 10)

    @property
    def data_energy(self) -> float:
        """Of all that each antenna sends, in the units of the exported samples."""
        return self.data.symbols * self.data.energy / self.level**2 if self.data else 0.0

    @property
    def probe_energy(self) -> float:
        """At each of Eve's antennas, over her noise."""
        return self.probe.power * self.full_scale_snr * self.probe.samples if self.probe else 0.0
