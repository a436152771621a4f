"""All that a conductor can ask of a node, and what each request is answered with.

No field can hold a probe, a sample or an estimate, except in a `Page` of findings and a trial's
`Stored`, which a node gives only where its owner has allowed it or the run is only a test.
"""

from dataclasses import dataclass, field
from typing import Any

from .._analysis.at_nodes import NodeFigures
from .._keys.holder import KeyReply, KeyRequest
from .._protocol.orders import Kept, Order, Report
from .._radios import Switching
from .._receiver.round_receiver import Fixes
from .._schedule import Beacons, Round


@dataclass(frozen=True)
class Hello:
    """It opens a session, whose name is the answer."""

    user: str


@dataclass(frozen=True)
class Ping:
    """Every answer says when it was heard and sent, and so sets the clocks against each other."""


@dataclass(frozen=True)
class Visit:
    """Reach the radio, and send nothing."""


@dataclass(frozen=True)
class Open:
    """`tables` are the conductor's [bench], [room] and [link]. A gain that is None
    leaves both gains to the node."""

    names: list[str]
    antennas: list[int]
    waveform: dict[str, Any]
    tables: dict[str, Any]
    tx_gain_db: float | None
    rx_gain_db: float | None


@dataclass(frozen=True)
class Opened:
    """The fields of `Radios` and of the radio's settings, as they now are."""

    simulated: bool
    switching: Switching | None
    oscillator_offset_hz: float
    calibration_hz: float
    recalibrate: bool
    gap_samples: int
    channels: list[int]
    tx_gain_db: float | None
    rx_gain_db: float


@dataclass(frozen=True)
class MayVisit:
    carrier_hz: float


@dataclass(frozen=True)
class Attach:
    """Begin a run's folder, or go on after its first `rounds`. `facts` are its manifest's."""

    facts: dict[str, Any]
    pilots: dict[str, Any]
    rounds: int
    attempts: int
    is_trial: bool


@dataclass(frozen=True)
class Begin:
    """Start the streams when the node's clock shows `at_s`: for the attached run's round of this
    `number`, or for a survey with this `lock`."""

    at_s: float
    number: int | None
    lock: Beacons | None


@dataclass(frozen=True)
class Send:
    """Anything but a burst."""

    order: Order


@dataclass(frozen=True)
class Prepare:
    """A burst. The answer is why it cannot be sent, or ""."""

    order: Order


@dataclass(frozen=True)
class Commit:
    """Send the prepared burst, unless the node's clock has passed `deadline_s`."""

    deadline_s: float


@dataclass(frozen=True)
class End:
    """Of a round."""


@dataclass(frozen=True)
class Store:
    """Keep the round, and examine it. `fixes` are the beacons before and after the burst."""

    made: Round
    kept: list[Kept]
    fixes: list[Fixes]


@dataclass(frozen=True)
class Stored:
    """Why the user's burst is bad, if it is; and in a trial, the round's line of findings."""

    problem: str
    findings: str = ""


@dataclass(frozen=True)
class Conclude:
    """Close the run's folder, with its estimates."""


@dataclass(frozen=True)
class Fetch:
    run_id: str
    offset: int


@dataclass(frozen=True)
class Page:
    """Whole lines of a run's findings, from a byte on. There are none at the end."""

    lines: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Key:
    run_id: str
    request: KeyRequest


@dataclass(frozen=True)
class Close:
    """Let go of the radio, and end the session."""


ANSWERS: dict[type, Any] = {
    Hello: str,
    Ping: type(None),
    Visit: str,
    Open: Opened,
    MayVisit: bool,
    Attach: type(None),
    Begin: type(None),
    Send: list[Report],
    Prepare: str,
    Commit: list[Report],
    End: type(None),
    Store: Stored,
    Conclude: NodeFigures | None,
    Fetch: Page,
    Key: KeyReply,
    Close: type(None),
}
