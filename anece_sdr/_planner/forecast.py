"""What the audit will say of a plan, from the bench's stated faults and its lock's accuracy."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._audit import Audit, Auditor
from .._audit.assumptions import NO_ROOM
from .._bound import (
    DOUBT_DEVIATIONS,
    FOLLOWING_DRIFT,
    Elsewhere,
    Emission,
    Leak,
    reference_power,
    stated_faults,
    unstated_faults,
)
from .._bound.stated_faults import unseen_receivers
from .._config import Hardware, Scenario
from .._pilots import Network
from .._radios import Radios, Switching
from .._schedule import MARGIN_SAMPLES, Measurement, Oscillators, Plan, Role, Schedule
from .._waveform import BEACON_AMPLITUDE, Faults, PilotSet, Placement
from .level_survey import Level

_LOUDEST_EVE_DB = 110.0  # long past any protection, and what a run's record can hold
_USUAL_DISTORTION_DBC = -45.0
_START_VARIANCE = 0.05**2  # echoes, not noise, limit the lock's timing


@dataclass(frozen=True)
class LockQuality:
    """
    Attributes:
        gain: of the links on the lock carrier, over what the link budget says.
        drifts: whether the crystals move measurably within a round.
    """

    gain: float = 1.0
    drifts: bool = False


@dataclass(frozen=True)
class Forecast:
    """A bench as the planner knows it.

    Attributes:
        hardware: with its link budget, and with any faults that were measured.
        eve_radios: the antennas of each radio of Eve's, simulated or not.
        eve_advantage_db: how much better than the scenario says she may hear on this bench.
        rounds: how many the plan is for.
    """

    hardware: Hardware
    eve_antennas: int
    quality: LockQuality
    measured: Measurement | None
    needs_lock: bool
    switching: Switching | None
    eve_radios: tuple[int, ...]
    oscillators: Oscillators
    level: Level
    eve_advantage_db: float
    rounds: int = 1

    @classmethod
    def of(
        cls,
        radios: Radios,
        hardware: Hardware,
        scenario: Scenario,
        level: Level,
        quality: LockQuality,
        measured: Measurement | None = None,
    ) -> "Forecast":
        snr_db, waveform = level.full_scale_snr_db, scenario.waveform
        bench = replace(hardware.bench, full_scale_snr_db=snr_db)
        if bench.rx_lo_leakage_dbfs is None and (budget := hardware.link_budget(waveform)):
            rx_leakage_dbfs = float(np.clip(budget.rx_leakage_dbfs, -200, 60))
            bench = replace(bench, rx_lo_leakage_dbfs=rx_leakage_dbfs)
        advantage_db = hardware.eve_advantage_db(waveform, snr_db, level.doubt_db(hardware))
        if not radios.simulated:  # the lowest sub-band has the least path loss
            advantage_db -= 20 * math.log10(1 - waveform.span_hz / 2 / waveform.carrier_hz)
        margin = radios.switching.margin_samples if radios.switching else None
        return cls(
            replace(hardware, bench=bench),
            scenario.eve_antennas,
            quality,
            measured,
            not radios.synchronous,
            radios.switching,
            radios.antennas[scenario.network.users :],
            Oscillators(
                margin, radios.oscillator_offset_hz, radios.calibration_hz, radios.recalibrate
            ),
            level,
            min(advantage_db, _LOUDEST_EVE_DB),
        )

    def as_heard(self, pilots: PilotSet) -> PilotSet:
        """The scenario's pilots, with Eve's gains as they are on this bench."""
        if not self.eve_advantage_db:
            return pilots
        old = pilots.network
        network = Network(
            old.antennas,
            old.energy,
            old.noise,
            old.correlation,
            path_gain=old.path_gain,
            eve_gain=old.eve_gain * 10 ** (self.eve_advantage_db / 10),
            names=old.names,
        )
        return replace(pilots, network=network)

    @property
    def deep_fade(self) -> float:
        """The lock must hold in 99 of 100 fades, or on a steady link with 3 dB to spare."""
        return 0.01 if self.hardware.bench.coherence_time_s else 0.5

    def faults(self, pilots: PilotSet, plan: Plan) -> Faults:
        """Those on the carrier."""
        faults = self._all_faults(pilots, plan)
        return replace(faults, rx_leakage=0.0) if self.oscillators.offset_hz else faults

    def _all_faults(self, pilots: PilotSet, plan: Plan) -> Faults:
        hardware, bench, rate_hz = self.hardware, self.hardware.bench, pilots.sample_rate_hz
        if bench.distortion_dbc is None:
            bench = replace(bench, distortion_dbc=_USUAL_DISTORTION_DBC)
        stated = stated_faults(bench, rate_hz, reference_power(pilots, plan))
        if not hardware.is_simulated:
            return stated
        simulated = stated_faults(hardware.simulator, rate_hz)
        if self.measured is None or unstated_faults(hardware.bench):
            return simulated
        measured = ("image", "leakage", "distortion", "reference_power")
        return replace(simulated, **{name: getattr(stated, name) for name in measured})

    def lock_variance(self, pilots: PilotSet, plan: Plan, fade: float) -> float:
        """Of each user's carrier as one lock measures it, in (cycles per sample) squared.

        That is on the highest hop.
        """
        if plan.lock is None or plan.bench.shared_clock:
            return 0.0
        network, faults = pilots.network, self.faults(pilots, plan)
        best_links = (network.path_gain * (1 - np.eye(network.users))).max(axis=1) / network.noise
        snr = plan.full_scale_snr * BEACON_AMPLITUDE**2 * best_links.min()
        density = 1 / (2 * snr * self.quality.gain * fade)
        density += 2 * faults.phase_variance / (math.pi * faults.phase_corner)
        # The Cramér-Rao bound for a tone, measured in both directions and shared by two users.
        variance = 12 * density / (2 * math.pi) ** 2 / plan.lock.samples**3 / 4
        return float(variance * (pilots.hop(-1).carrier_hz / plan.lock.carrier_hz) ** 2)

    @staticmethod
    def doubt(plan: Plan) -> float:
        """What the audit multiplies a lock's variance by."""
        return DOUBT_DEVIATIONS**2 * (FOLLOWING_DRIFT if plan.follows_drift else 1)

    def emission(self, pilots: PilotSet, plan: Plan, fade: float = 0.25) -> Emission:
        users, step = pilots.network.users, Schedule.of(pilots, plan)[Role.BURST]
        dwell = tuned = step.samples
        if plan.lock is not None:
            tuned += round(2 * self.hardware.turnaround_s * pilots.sample_rate_hz)
        if self.switching is not None and plan.correct:
            dwell -= 2 * step.guard_samples - 2 * MARGIN_SAMPLES
            dwell += self.switching.margin_samples + self.switching.buffer_samples
        else:
            dwell = tuned
        emission = Emission(
            [Placement()] * users,
            plan.level,
            plan.preamble_samples,
            self.faults(pilots, plan),
            dwell_samples=dwell,
            tuned_samples=tuned,
            is_dithered=plan.is_dithered or self.measured is not None,
            data_energy=plan.data_energy,
        ).within(plan.room, pilots.sample_rate_hz)
        if plan.lock is not None:
            start = DOUBT_DEVIATIONS**2 * _START_VARIANCE
            frequency = self.doubt(plan) * self.lock_variance(pilots, plan, fade)
            if not plan.correct:  # the offsets are spread evenly within their limits
                start = (plan.bench.start_skew_s * pilots.sample_rate_hz) ** 2 / 12
                frequency = (1e-6 * plan.bench.crystal_ppm * pilots.hop(-1).carrier) ** 2 / 3
            emission = replace(
                emission,
                start_variance=np.full(users, start),
                frequency_variance=np.full(users, frequency),
            )
        if (probe := plan.probe) is None:
            return emission
        return replace(emission, probes=[probe.shape(pilots)] * users, probe_power=probe.power)

    def nats(self, pilots: PilotSet, plan: Plan, emission: Emission | None = None) -> float:
        """What the worst round leaks in all, after a usual lock unless `emission` is given."""
        leak = Leak.of(pilots, emission or self.emission(pilots, plan))
        return leak.nats(self.eve_antennas, Elsewhere.of(pilots, plan, self.rounds).snr)

    def unseen_faults(self, plan: Plan) -> list[str]:
        unseen = [] if self.hardware.is_simulated else unstated_faults(self.hardware.bench)
        unseen = [f"{what}, which `anece validate` or a run measures if it can" for what in unseen]
        return unseen + unseen_receivers(plan)

    def audit(self, pilots: PilotSet, plan: Plan) -> Audit:
        unseen = self.unseen_faults(plan) + ([] if plan.room.is_known else [NO_ROOM])
        basis = "the config" if self.measured is None else "the measured faults"
        if self.measured is not None and self.hardware.is_simulated:
            basis = "a simulated measurement of the faults"
        auditor = Auditor(pilots, self.eve_antennas, basis, unseen, plan)
        auditor.add(self.emission(pilots, plan))
        return auditor.conclude(rounds=self.rounds)
