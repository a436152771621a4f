"""The record of what radios did: one plan for a run, and one round for each burst."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.fft import next_fast_len

from ._config import BenchSettings, Room
from ._types import ComplexArray
from ._waveform import PASSBAND, PilotSet, Placement, ProbeShape

STEPS = ("lock", "burst", "check")
DC_CLEARANCE = 0.025  # cycles per sample between the tones and any radio's oscillator
_SKIRT = 0.05  # of a probe's bandwidth: far wider than any error of the lock


@dataclass(frozen=True)
class LockPlan:
    """Users send a beacon in turn, each in a slot with `guard_samples` of silence either side."""

    carrier_hz: float
    beacon_samples: int
    guard_samples: int

    @property
    def slot_samples(self) -> int:
        return self.beacon_samples + 2 * self.guard_samples

    def beacon_start(self, user: int) -> int:
        return user * self.slot_samples + self.guard_samples


@dataclass(frozen=True, eq=False)
class Trim:
    """What each antenna subtracts from its samples, to null its leakage and its image."""

    leakage: ComplexArray
    image: ComplexArray

    def select(self, antennas: slice) -> "Trim":
        return Trim(self.leakage[antennas], self.image[antennas])

    def apply(self, samples: ComplexArray) -> ComplexArray:
        leakage, image = (
            each[:, np.newaxis].astype(samples.dtype) for each in (self.leakage, self.image)
        )
        samples = samples - leakage
        return samples - image * samples.conj()


@dataclass(frozen=True)
class Plan:
    """
    Attributes:
        lock: None for radios that are synchronous without one.
        correct: whether the radios pre-correct their bursts by the lock.
        level: what the exported samples are multiplied by for sending.
        calibration: "probe", "saved" (a probe, if any, only checks it) or "none".
        probe_power: for each antenna, whitened, with full scale 1.
        probe_bandwidth: in cycles per sample. None in runs of format 1, whose probes came before
            the burst, filled the passband, had hard edges and were not corrected for the rate.
        sweep_samples, sweep_power: of the sweep with which each user measures its amplifier.
        follows_drift: whether an earlier lock lets the radios predict their crystals' drift.
        worst_lock_variance: in (cycles per sample) squared. After a worse lock no burst is sent.
        lit_margin_samples: how long the oscillators may be on before and after the signal; None
            for radios that keep them on.
        measured: what the radios measured of their faults: `faults`, a row for each, and `trim`,
            the real and imaginary parts of each antenna's leakage and image. Its `check` is
            what the nulled transmitters read on the lock carrier, and the noise of such a reading.
        room: the one that the plan is made for, and that the audit assumes.
        round_gap_s: the wait between rounds.
        oscillator_offset_hz: how far all oscillators lie from their signals.
        calibration_hz: the nearest to the carrier that a transceiver's calibration tone comes;
            0 without one. It is sent once, or in each round if the radios `recalibrate`.
        null_check_samples: of each user's tones, with which a round first checks the null.
        worst_drift: no burst is sent if the null leaves more than so many times the planned.
        surveyed_on_carrier: whether the survey, in places of its own, sent on the carrier.
        level_fades: how many the link's strength is the mean of; 0 if it was not measured.
        eve_advantage: by which the bench raised the scenario's gains to Eve, in power.
        eve_distance_m: her least distance, if `eve_advantage` rests on one.
    """

    bench: BenchSettings
    lock: LockPlan | None
    correct: bool
    level: float
    calibration: str
    probe_samples: int = 0
    probe_power: float = 0.0
    preamble_samples: int = 0
    probe_bandwidth: float | None = None
    sweep_samples: int = 0
    sweep_power: float = 0.0
    follows_drift: bool = False
    worst_lock_variance: float | None = None
    lit_margin_samples: int | None = None
    measured: dict[str, Any] | None = None
    room: Room = field(default_factory=Room)
    round_gap_s: float = 0.0
    oscillator_offset_hz: float = 0.0
    calibration_hz: float = 0.0
    recalibrate: bool = False
    null_check_samples: int = 0
    worst_drift: float | None = None
    surveyed_on_carrier: bool = False
    level_fades: int = 0
    eve_advantage: float = 1.0
    eve_distance_m: float | None = None

    @property
    def trim(self) -> Trim | None:
        parts = np.array((self.measured or {}).get("trim", [[0, 0]]), float).view(complex)
        return Trim(*parts.T) if parts.any() else None

    @property
    def can_be_nulled(self) -> bool:
        """Whether typed figures kept the radios from measuring their faults."""
        return self.lit_margin_samples is not None and self.measured is None

    @property
    def is_dithered(self) -> bool:
        """Rounding is a known signal of each user's own, unless secret noise is added first."""
        return self.probe_bandwidth is not None or self.trim is not None

    @property
    def full_scale_snr(self) -> float:
        assert self.bench.full_scale_snr_db is not None
        return 10 ** (self.bench.full_scale_snr_db / 10)


@dataclass(frozen=True)
class Exchange:
    """Each station's (antennas, count) RX samples from its index `start`."""

    start: int
    received: list[ComplexArray]

    @property
    def count(self) -> int:
        return self.received[0].shape[1]


@dataclass
class Round:
    """One coherence time: lock, then burst and probe, then the lock again as a check, and sweeps.

    Attributes:
        burst: None if nothing was sent on the operating carrier.
        sent: each user's TX samples during `burst`, kept where a canceller needs them.
        placements: where each user put its burst in its own TX stream.
        probe_starts, sweep_starts: the TX index at which each user's probe and sweep began.
        dwell_samples: for how long the TX oscillators were on the operating carrier.
        tuned_samples: the same for the receivers', which cannot be powered down.
        drift: how many times the planned residue the check of the null found, at least 1.
        problem: what went wrong while the round was made, or "".
    """

    lock: Exchange | None = None
    burst: Exchange | None = None
    check: Exchange | None = None
    sent: list[ComplexArray] = field(default_factory=list)
    placements: list[Placement] = field(default_factory=list)
    probe_starts: list[float] = field(default_factory=list)
    sweep_starts: list[int] = field(default_factory=list)
    dwell_samples: int = 0
    tuned_samples: int = 0
    drift: float = 1.0
    problem: str = ""

    def exchanges(self) -> dict[str, Exchange]:
        """Those that took place, by step."""
        return {step: each for step in STEPS if (each := getattr(self, step)) is not None}

    def schedule(self) -> "Round":
        """Without any samples."""
        return replace(self, lock=None, burst=None, check=None, sent=[])


def time_between_locks(spans: dict[str, tuple[int, int]]) -> int:
    """The samples spent on the operating carrier, from each step's start and count."""
    if "burst" not in spans:
        return 0
    first = sum(spans["lock"]) if "lock" in spans else spans["burst"][0]
    return (spans["check"][0] if "check" in spans else sum(spans["burst"])) - first


def probe_shapes(
    pilots: PilotSet, plan: Plan, placements: Sequence[Placement], starts: Sequence[float]
) -> list[ProbeShape]:
    """Each user's probe in its own TX stream: on the tones, and inside every radio's passband."""
    if not starts:
        return []
    centres = [each.frequency + each.rate * pilots.basis.centre_frequency for each in placements]
    room = 2 * max(PASSBAND - max(map(abs, centres)), DC_CLEARANCE)
    if plan.probe_bandwidth is None:
        size = next_fast_len(plan.probe_samples)
        bins = round(room * size)
        centres = [(round(each * size) - bins // 2 + (bins - 1) / 2) / size for each in centres]
        return [
            ProbeShape.of(start, plan.probe_samples, centre, bins / size)
            for start, centre in zip(starts, centres, strict=True)
        ]
    common = planned_probe(pilots, plan.probe_samples, min(plan.probe_bandwidth, room))
    return [
        common.seen(Placement(), replace(each, start=start))
        for start, each in zip(starts, placements, strict=True)
    ]


def planned_probe(pilots: PilotSet, samples: int, bandwidth: float) -> ProbeShape:
    """The probe from sample 0, beside a burst that is neither shifted nor stretched."""
    return ProbeShape.of(0, samples, pilots.basis.centre_frequency, bandwidth, _SKIRT * bandwidth)
