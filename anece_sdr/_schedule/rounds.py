"""The record of what radios did in one round."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.fft import next_fast_len

from .._types import ComplexArray, Samples
from .._waveform import PASSBAND, PilotSet, Placement, ProbeShape
from .plan import Plan
from .schedule import RECORDED
from .segments import DC_CLEARANCE


@dataclass(frozen=True)
class Exchange:
    """Each station's (antennas, count) RX samples from its index `start`."""

    start: int
    received: Sequence[Samples]

    @property
    def count(self) -> int:
        return self.received[0].shape[1]

    def between(self, station: int, first: int, stop: int) -> ComplexArray:
        """A station's samples by their stream indices, with zeros beyond those that it has."""
        heard = self.received[station]
        piece = heard[:, max(first - self.start, 0) : max(stop - self.start, 0)]
        before = min(max(self.start - first, 0), stop - first)
        return np.pad(piece, ((0, 0), (before, stop - first - before - piece.shape[1])))


@dataclass
class Round:
    """The recorded steps of one round, and where in them each user put its signals.

    Attributes:
        burst: None if nothing was sent on the operating carrier.
        sent: each user's TX samples during `burst`, kept where a canceller needs them.
        placements: where each user put its burst in its own TX stream.
        probe_starts, test_starts: the TX index at which each user's probe and amplifier test began.
        dwell_samples: for how long the TX oscillators were on the operating carrier.
        tuned_samples: the same for the receivers', which cannot be powered down.
        drift: how many times the planned residue the check of the null found, at least 1.
        tag: random text from which its data and its reference follow, or "" if it has neither.
        problem: what went wrong while the round was made, or "".
    """

    lock: Exchange | None = None
    burst: Exchange | None = None
    check: Exchange | None = None
    sent: list[ComplexArray] = field(default_factory=list)
    placements: list[Placement] = field(default_factory=list)
    probe_starts: list[float] = field(default_factory=list)
    test_starts: list[int] = field(default_factory=list)
    dwell_samples: int = 0
    tuned_samples: int = 0
    drift: float = 1.0
    problem: str = ""
    tag: str = ""

    def exchanges(self) -> dict[str, Exchange]:
        """Those that took place, by step."""
        return {step: each for step in RECORDED if (each := getattr(self, step)) is not None}

    def without_samples(self) -> "Round":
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
    if not starts or (probe := plan.probe) is None:
        return []
    centres = [each.frequency + each.rate * pilots.basis.centre_frequency for each in placements]
    room = 2 * max(PASSBAND - max(map(abs, centres)), DC_CLEARANCE)
    room = max(room, pilots.basis.least_probe_bandwidth)
    if probe.bandwidth is None:
        size = next_fast_len(probe.samples)
        bins = round(room * size)
        centres = [(round(each * size) - bins // 2 + (bins - 1) / 2) / size for each in centres]
        return [
            ProbeShape.of(start, probe.samples, centre, bins / size)
            for start, centre in zip(starts, centres, strict=True)
        ]
    common = probe.shape(pilots, room)
    return [
        common.seen(Placement(), replace(each, start=start))
        for start, each in zip(starts, placements, strict=True)
    ]
