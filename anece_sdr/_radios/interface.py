"""The one interface through which the experiment drives every kind of radio."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from .._config import Hardware
from .._types import ComplexArray, Samples

if TYPE_CHECKING:
    from .._simulator import Air

BUFFER_S = 0.016
_HOST_JITTER_S = 0.01
_COMMANDS_S = 0.1  # for tuning, raising the gains and starting threads


@dataclass(frozen=True)
class Reception:
    """What one station heard during an exchange.

    Attributes:
        heard: (antennas, count) complex64, with the converter's full scale at 1.
        problem: "" or, in words, what the driver reported since the previous exchange of this
            round, such as "lost samples (RX overflow)". The burst is then marked bad.
    """

    heard: Samples
    problem: str = ""

    @property
    def samples(self) -> ComplexArray:
        """All of `heard`."""
        return self.heard[:, :]


@dataclass(frozen=True)
class Switching:
    """How a host without timestamps powers the TX oscillators up and down around a signal.

    It knows the time only by the RX buffers that arrive, and a command takes time to act.
    """

    buffer_samples: int
    latency_samples: int
    early_samples: int

    @classmethod
    def of(cls, rate_hz: float, latency_s: float, buffer_samples: int | None = None) -> "Switching":
        size = buffer_samples or 1 << math.ceil(math.log2(BUFFER_S * rate_hz))
        early_s = 2 * latency_s + _HOST_JITTER_S
        return cls(size, math.ceil(latency_s * rate_hz), math.ceil(early_s * rate_hz))

    def commands(self, first: int, stop: int) -> tuple[int, int]:
        """The RX indices after which to power up and down, for a signal between these two."""
        size = self.buffer_samples
        return (first - self.early_samples) // size * size, -(-stop // size) * size

    @property
    def margin_samples(self) -> int:
        """The most that an oscillator is on before the signal, or after it."""
        return self.buffer_samples + self.early_samples


class Radios(ABC):
    """All the radios of a bench: one for each user, in order, and perhaps a listening Eve, last.

    A round starts with `restart`. From then on each radio's TX and RX samples are numbered on its
    own clock, without a gap, also across `tune`. At the start, no radio's TX count is further than
    `hardware.bench.start_skew_s` from any radio's RX count; the lock measures the rest.

    Opening (`__enter__`) may touch devices; the constructor may not. A failure that ends the run
    raises `BenchError`, and a setting that a device refuses raises `InputError`.

    Attributes:
        hardware: the config, with its [bench] table describing these radios.
        antennas: for each station, Eve included if she listens.
        description: one line for the report and the recordings, such as "2 emulated Plutos".
        simulated: whether the samples come from the simulator, also by way of an emulator.
        synchronous: whether all streams and carriers agree exactly, so that no lock is needed.
        replicable: whether a copy of this object, in another process, makes the same rounds.
        is_on_trial: whether the run only tests them, so that each burst is planned as if alone.
        switching: how the TX oscillators are powered up and down; None if they cannot be.
        lit_samples: from an exchange with `light_during` until the next exchange, at most how
            long they were on.
        oscillator_offset_hz: how far all oscillators are from their signals, if that is more than
            the coherence bandwidth; otherwise 0. Opening lowers it to what the devices reach.
        calibration_hz, recalibrate: as in `Oscillators`.
        datatype: the SigMF type that holds the samples without loss.
    """

    hardware: Hardware
    antennas: tuple[int, ...]
    description: str
    simulated: bool
    synchronous: bool = False
    replicable: bool = False
    is_on_trial: bool = False
    switching: Switching | None = None
    lit_samples: int = 0
    oscillator_offset_hz: float = 0.0
    calibration_hz: float = 0.0
    recalibrate: bool = False
    datatype: str = "ci16_le"

    @abstractmethod
    def restart(self) -> None:
        """Begin a round. Transmitters send zeros except during `exchange`."""

    @abstractmethod
    def tune(self, carrier_hz: float) -> None:
        """Tune every TX and RX. Samples from the following `next_start` on are on this carrier."""

    @abstractmethod
    def next_start(self) -> int:
        """A sample index at which an exchange can begin, if the host takes `lead_time_s` first."""

    @abstractmethod
    def exchange(self, start: int, blocks: Sequence[ComplexArray]) -> list[Reception]:
        """Send each user's block from its own TX index `start`, and listen for as long.

        Args:
            blocks: for each user (antennas, count) complex64, with full scale 1 and one count.

        Returns:
            For each station, its RX samples `start` ... `start` + count − 1. If the blocks came
            too late to be sent on time, nobody sends, and each reception has that problem.
        """

    @abstractmethod
    def mute(self) -> None:
        """End the round: silence every transmitter that can be reached, and stop the streams."""

    def silence(self) -> None:
        """As `mute`, from another thread than that of an exchange, which may then fail."""
        self.mute()

    def gap_samples(self, rate_hz: float) -> int:
        """How long after a restart or an exchange the next can surely start, on any carrier."""
        return math.ceil((self.hardware.turnaround_s + _COMMANDS_S) * rate_hz)

    def light(self, users: Sequence[bool]) -> None:
        """Power each user's TX oscillator up or down, where `switching` allows. `restart` powers
        all up, away from the carrier."""
        return None

    def light_during(self, first: int, stop: int) -> None:
        """In the next exchange, power all TX oscillators up only around a signal.

        The signal begins when the last of the users' RX streams reaches `first`, and has ended
        when the last reaches `stop`. If the oscillators were late, or on for longer than
        `switching.margin_samples` either side, each reception has a problem.
        """
        return None

    def offset_receivers(self, offset_hz: float) -> None:
        """Until the next `tune`, tune every RX this far above the transmitters. Needed only of
        radios with `switching` or an oscillator offset."""
        raise NotImplementedError

    def can_visit(self, carrier_hz: float) -> bool:
        """Whether faults can be measured on a carrier that the config does not name."""
        return True

    def number_next_round(self, number: int, hops: int = 1) -> None:
        """Say which of a run's rounds is next. Only simulated channels depend on it, and those
        stay as they are through a burst's `hops` rounds."""
        return None

    def wait(self, seconds: float) -> None:
        """Let time pass between rounds, so that the channels change."""
        time.sleep(seconds)

    def truth(self) -> "Air | None":
        """The simulator behind this round, indexed as these streams are. For scoring only."""
        return None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.mute()
