"""The one interface through which the experiment drives every kind of radio."""

import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from .._config import Hardware
from .._types import ComplexArray

if TYPE_CHECKING:
    from .._simulator import Air


@dataclass(frozen=True)
class Reception:
    """What one station heard during an exchange.

    Attributes:
        samples: (antennas, count) complex64, with the converter's full scale at 1.
        fault: "" or, in words, what the driver reported since the previous exchange of this
            round, such as "lost samples (RX overflow)". The burst is then marked bad.
    """

    samples: ComplexArray
    fault: str = ""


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
        datatype: the SigMF type that holds the samples without loss.
    """

    hardware: Hardware
    antennas: tuple[int, ...]
    description: str
    simulated: bool
    synchronous: bool = False
    replicable: bool = False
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
            too late to be sent on time, nobody sends, and each reception has that fault.
        """

    @abstractmethod
    def mute(self) -> None:
        """End the round: silence every transmitter that can be reached, and stop the streams."""

    def number_next_round(self, number: int) -> None:
        """Say which of a run's rounds is next. Only simulated channels depend on it."""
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
