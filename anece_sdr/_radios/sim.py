"""The simulator behind the radio interface."""

import math
from collections.abc import Sequence
from dataclasses import replace

from .._simulator import Air, World
from .._simulator.on_demand import OnDemand
from .._types import ComplexArray, Samples
from .interface import Radios, Reception, Switching

_SURVEY_ROUNDS = 4  # come first, with channels of their own


class SimulatedRadios(Radios):
    simulated = True

    def __init__(self, world: World) -> None:
        self.world = world
        budget_db = 10 * math.log10(world.full_scale_snr)
        bench = replace(world.hardware.bench, full_scale_snr_db=budget_db)
        self.hardware = replace(world.hardware, bench=bench)
        self.antennas = world.antennas
        self.replicable = type(self) is SimulatedRadios
        faults = world.impairments
        # The lock also finds silent users, lost samples and self-interference.
        self.synchronous = bench.shared_clock and not (
            bench.start_skew_s
            or faults.retune_phase
            or faults.switch_latency_s is not None
            or faults.max_oscillator_offset_hz
            or faults.rx_lo_leakage_dbfs is not None
            or faults.silent_users
            or faults.lost_samples_per_s
            or faults.self_interference_db is not None
        )
        world.survey_rounds = 0 if self.synchronous else _SURVEY_ROUNDS
        self.datatype = "cf32_le" if world.impairments.converter_bits is None else "ci16_le"
        self.description = "simulated radios"
        if world.channels is not None:
            self.description += f", replaying the channels of {world.channels.source}"
        if faults.switch_latency_s is not None:
            self.switching = Switching.of(world.sample_rate_hz, faults.switch_latency_s)
        self.oscillator_offset_hz = self.hardware.oscillator_offset_hz(
            world.sample_rate_hz, faults.max_oscillator_offset_hz
        )
        self._users = range(world.network.users)
        self._carrier_hz = world.carrier_hz
        self.air = Air(world)
        self._rounds = self._unmoved = 0  # the second counts those that followed a hop
        self._now = self._checked = 0

    def restart(self) -> None:
        self.air = Air(self.world, self._rounds, self._rounds - self._unmoved)
        for user in self._users:
            self.air.offset_oscillator(user, self.oscillator_offset_hz)
        self._rounds += 1
        self._now = self._checked = 0

    def number_next_round(self, number: int, hops: int = 1) -> None:
        self._rounds, self._unmoved = number + self.world.survey_rounds, number - number // hops

    def tune(self, carrier_hz: float) -> None:
        self._carrier_hz = carrier_hz
        for station in range(len(self.world.antennas)):
            self.air.tune(station, carrier_hz)
        if not self.synchronous:
            self._now += round(self.hardware.turnaround_s * self.world.sample_rate_hz)

    def offset_receivers(self, offset_hz: float) -> None:
        for station in range(len(self.world.antennas)):
            self.air.tune(station, self._carrier_hz + offset_hz, ("rx",))

    def light(self, users: Sequence[bool]) -> None:
        for user, is_on in enumerate(users if self.switching else ()):
            self.air.switch(user, is_on, self._time_of(self._now))

    def light_during(self, first: int, stop: int) -> None:
        if self.switching is None:
            return
        on, off = (
            at + self.switching.latency_samples for at in self.switching.commands(first, stop)
        )
        self.lit_samples = off - on
        for user in self._users:
            self.air.switch(user, True, self._time_of(on))
            self.air.switch(user, False, self._time_of(off))

    def _time_of(self, index: int) -> float:
        """When the last of the users' RX streams reaches an index."""
        frames = [self.air.rx_frame(user, index) for user in self._users]
        return max(frame.offset + index * frame.tick for frame in frames)

    def next_start(self) -> int:
        return self._now

    def exchange(self, start: int, blocks: Sequence[ComplexArray]) -> list[Reception]:
        self._now = start + blocks[0].shape[1]
        receptions: list[Reception] = []
        for station, heard in enumerate(self.carry(start, blocks)):
            lost = self.air.lost_samples(station, self._checked, self._now)
            reported = lost and self.world.impairments.report_lost_samples
            problem = "lost samples (RX overflow)" if reported else ""
            receptions.append(Reception(heard, problem))
        self._checked = self._now
        return receptions

    def carry(self, start: int, blocks: Sequence[ComplexArray]) -> Sequence[Samples]:
        """Take the users' blocks through the air, to each station."""
        for user, block in enumerate(blocks):
            self.air.transmit(user, start, block)
        air, count = self.air.as_it_is(), blocks[0].shape[1]
        return [OnDemand(air, station, start, count) for station in range(len(self.world.antennas))]

    def mute(self) -> None:
        """Simulated radios send nothing outside an exchange."""

    def wait(self, seconds: float) -> None:
        """Each round has channels of its own without waiting."""

    def truth(self) -> Air:
        return self.air
