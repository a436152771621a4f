"""The simulator behind the radio interface."""

import math
from collections.abc import Sequence
from dataclasses import replace

from .._simulator import Air, World
from .._types import ComplexArray
from .interface import Radios, Reception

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
            or faults.silent_users
            or faults.lost_samples_per_s
            or faults.self_interference_db is not None
        )
        self.datatype = "cf32_le" if world.impairments.converter_bits is None else "ci16_le"
        self.description = "simulated radios"
        if world.channels is not None:
            self.description += f", replaying the channels of {world.channels.source}"
        self.air = Air(world)
        self._rounds = 0
        self._now = self._checked = 0

    def restart(self) -> None:
        self.air = Air(self.world, self._rounds)
        self._rounds += 1
        self._now = self._checked = 0

    def number_next_round(self, number: int) -> None:
        self._rounds = number + (0 if self.synchronous else _SURVEY_ROUNDS)

    def tune(self, carrier_hz: float) -> None:
        for station in range(len(self.antennas)):
            self.air.tune(station, carrier_hz)
        if not self.synchronous:
            self._now += round(self.hardware.turnaround_s * self.world.sample_rate_hz)

    def next_start(self) -> int:
        return self._now

    def exchange(self, start: int, blocks: Sequence[ComplexArray]) -> list[Reception]:
        self._now = start + blocks[0].shape[1]
        receptions = []
        for station, samples in enumerate(self.carry(start, blocks)):
            lost = self.air.lost_samples(station, self._checked, self._now)
            reported = lost and self.world.impairments.report_lost_samples
            receptions.append(Reception(samples, "lost samples (RX overflow)" if reported else ""))
        self._checked = self._now
        return receptions

    def carry(self, start: int, blocks: Sequence[ComplexArray]) -> list[ComplexArray]:
        """Take the users' blocks through the air to every station."""
        for user, block in enumerate(blocks):
            self.air.transmit(user, start, block)
        count = blocks[0].shape[1]
        return [self.air.receive(station, start, count) for station in range(len(self.antennas))]

    def mute(self) -> None:
        """Simulated radios send nothing outside an exchange."""

    def wait(self, seconds: float) -> None:
        """Each round has channels of its own without waiting."""

    def truth(self) -> Air:
        return self.air
