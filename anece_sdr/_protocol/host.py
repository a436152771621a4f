"""A computer's radios and their nodes, as the conductor drives them: by orders and reports."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from .._radios.interface import Radios
from .._schedule import Exchange, Plan, Role, Round, Schedule, Step
from .._types import ComplexArray, Samples
from .._waveform import PilotSet
from .node import Node
from .orders import Kept, Order, Report, Tuning

Reports = Callable[[], list[Report]]  # which waits for them, in the users' order
_DESCRIPTION = (
    *("hardware", "antennas", "description", "simulated", "datatype", "switching"),
    *("oscillator_offset_hz", "calibration_hz", "recalibrate"),
)


class Host(ABC):
    """This computer, another one, or several together."""

    @abstractmethod
    def begin(
        self, pilots: PilotSet, plan: Plan, secrets: np.random.Generator, number: int | None = None
    ) -> None:
        """Start the streams for a run's round of this `number`, or else for a survey."""

    @abstractmethod
    def ready(self, tuning: Tuning) -> int:
        """The first index at which an order with this tuning can start."""

    @abstractmethod
    def prepare(self, order: Order) -> None:
        """Return once every node has only to be told to send it. Raises `LockFailure`."""

    @abstractmethod
    def send(self, order: Order) -> Reports:
        """Carry out an order, which need not have been prepared unless it is a burst."""

    @abstractmethod
    def end(self) -> None:
        """Silence every transmitter."""

    @abstractmethod
    def filled(self, made: Round, kept: Sequence[Kept]) -> Round:
        """The round with the samples that this computer has. Another's users have no rows."""


class HostedRadios(Radios, Host):
    """A bench that takes only orders, since its samples need not be on this computer."""

    def _no_samples(self, *_: Any, **__: Any) -> NoReturn:
        raise NotImplementedError("these radios are driven through Host")

    restart = tune = next_start = exchange = _no_samples

    def mute(self) -> None:
        self.end()

    def describe_as(self, other: Radios) -> None:
        for name in _DESCRIPTION:
            setattr(self, name, getattr(other, name))


def host_of(radios: Radios) -> Host:
    return radios if isinstance(radios, Host) else LocalHost(radios)


def step_of(order: Order, pilots: PilotSet, plan: Plan, is_survey: bool) -> Step:
    """A survey has only beacons, and tones."""
    if order.tones is None and not is_survey:
        return Schedule.of(pilots, plan)[order.role]
    assert plan.lock is not None
    if order.tones is None:
        return Step.of_beacons(order.role, plan.lock, pilots.network.users)
    guard = plan.lock.guard_samples
    return Step(order.role, order.tuning.carrier_hz, order.tones.samples + 2 * guard, guard, ())


class LocalHost(Host):
    """`users` are those whose radios these are; by default all. Any further radios are Eve's."""

    def __init__(self, radios: Radios, users: Sequence[int] | None = None) -> None:
        self._radios, self._users = radios, users

    def begin(
        self, pilots: PilotSet, plan: Plan, secrets: np.random.Generator, number: int | None = None
    ) -> None:
        users = range(pilots.network.users) if self._users is None else self._users
        self._nodes = {user: Node(user, pilots, plan, secrets) for user in users}
        self._setting = pilots, plan, number is None
        self._tuning: Tuning | None = None
        self._prepared: tuple[Step, list[ComplexArray]] | None = None
        self._overheard: dict[Role, list[Samples]] = {}
        self._radios.restart()

    def ready(self, tuning: Tuning) -> int:
        radios, lit = self._radios, [tuning.lit[user] for user in self._nodes]
        if not all(tuning.lit):
            radios.light([False] * len(lit))
        radios.tune(tuning.carrier_hz)
        if tuning.listening_offset_hz:
            radios.offset_receivers(tuning.listening_offset_hz)
        if any(tuning.lit):
            radios.light(lit)
        self._tuning = tuning
        return radios.next_start()

    def prepare(self, order: Order) -> None:
        if self._tuning != order.tuning:
            self.ready(order.tuning)
        step = step_of(order, *self._setting)
        self._prepared = step, [node.block(step, order) for node in self._nodes.values()]

    def send(self, order: Order) -> Reports:
        if self._prepared is None:
            self.prepare(order)
        assert self._prepared is not None
        (step, blocks), radios = self._prepared, self._radios
        self._prepared = self._tuning = None
        if order.signal and self._nodes:  # by the stream that is last, on this computer
            radios.light_during(*np.min([order.signal[user] for user in self._nodes], 0).tolist())
        # Where Eve is alone on a computer, a block without rows says for how long she listens.
        receptions = radios.exchange(order.start, blocks or [np.empty((0, step.samples), complex)])
        self._overheard[order.role] = [each.heard for each in receptions[len(blocks) :]]
        reports = [
            node.report(step, order, reception, radios.lit_samples)
            for node, reception in zip(self._nodes.values(), receptions, strict=False)
        ]
        return lambda: reports  # Eve's troubles are her own

    def disarm(self) -> None:
        """Put silence in place of what is prepared."""
        for block in self._prepared[1] if self._prepared else ():
            block[:] = 0

    def end(self) -> None:
        self._radios.mute()

    def filled(self, made: Round, kept: Sequence[Kept]) -> Round:
        made, nodes = without_rows(made, kept, self._setting[0]), self._nodes
        for each in kept:
            nothing, overheard = made.exchanges()[each.step].received, self._overheard[each.role]
            if len(overheard) > 1:  # her radios share one capture
                overheard = [np.vstack([rows[:, :] for rows in overheard])]
            heard = [nodes[k].heard[each.role] if k in nodes else e for k, e in enumerate(nothing)]
            setattr(made, each.step, Exchange(each.start, heard + overheard))
        sent = {user: node.sent for user, node in nodes.items() if node.sent is not None}
        if sent and made.burst is not None:
            unsent = np.empty((0, made.burst.count), np.complex64)
            made.sent = [sent.get(user, unsent) for user in range(len(made.placements))]
        return made


def without_rows(made: Round, kept: Sequence[Kept], pilots: PilotSet) -> Round:
    """As a computer has it that has no radio."""
    made = replace(made)
    for each in kept:
        nothing = np.empty((0, each.count), np.complex64)
        setattr(made, each.step, Exchange(each.start, [nothing] * pilots.network.users))
    return made
