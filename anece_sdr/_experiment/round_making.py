"""Making a run's rounds, and examining each as it arrives, on all cores."""

import operator
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._analysis.findings import Findings, can_score_eve, examine
from .._analysis.run_analysis import is_worth_processes
from .._files import uninterrupted
from .._folders.interruption import HeldInterrupt
from .._network import NodeBench, nodes_of
from .._parallel import Workers
from .._protocol.conductor import Conductor
from .._radios import Radios
from .._receiver import Calibration, Lock
from .._recordings.run_writer import RunWriter
from .._schedule import Exchange, Plan, Role, Round
from .._simulator import BurstTruth, round_truth
from .._waveform import PilotSet

_LONG_RUN = 12  # rounds for which it pays to start processes beside radios
_BACKLOG = 8

# A round's layout, its record, what it shows and its truth.
Examined = tuple[Round, dict[str, Any], Findings, BurstTruth | None]


def background_workers(radios: Radios, rounds: int) -> AbstractContextManager[Workers[Any, Any]]:
    """To enter before the radios are opened. They give way to the radios' streams."""
    is_needed = not (radios.replicable or nodes_of(radios)) and rounds >= _LONG_RUN
    return Workers(operator.call, None if is_needed else 1, background=True)


def _announce(writer: RunWriter, interrupt: HeldInterrupt) -> None:
    interrupt.hold()
    writer.announce()


@dataclass(frozen=True)
class RoundMaker:
    """
    Attributes:
        seed: of the probes. With None, numpy draws 128 bits from the system for each round.
    """

    radios: Radios
    pilots: PilotSet
    plan: Plan
    saved: Sequence[Calibration]
    seed: int | None
    keeps_captures: bool

    def run(
        self, writer: RunWriter, rounds: int, background: Workers[Any, Any]
    ) -> Generator[Examined, None, None]:
        """Store each remaining round, and give it with its findings. Each hop is one."""
        numbers = range(len(writer), rounds)
        # In a static room even a simulated burst that is thrown away would count.
        is_parallel = self.radios.replicable and self.plan.bench.coherence_time_s
        if nodes := nodes_of(self.radios):
            yield from self._among_nodes(writer, numbers, nodes)
        elif is_parallel and is_worth_processes(self.pilots, self.plan, len(numbers)):
            yield from self._side_by_side(writer, numbers)
        else:
            yield from self._in_turn(writer, numbers, background)

    def _in_turn(
        self, writer: RunWriter, numbers: range, workers: Workers[Any, Any]
    ) -> Iterator[Examined]:
        """Rounds are handed over, and waited for, only while the streams are stopped."""
        waiting: deque[tuple[Round, dict[str, Any], BurstTruth | None]] = deque()

        def collect(backlog: int) -> Iterator[Examined]:
            for findings in workers.collect(backlog):
                made, record, truth = waiting.popleft()
                yield made, record, findings, truth

        for number in numbers:
            self._wait_for(number, numbers, writer)
            with HeldInterrupt() as interrupt:
                made, conductor, truth = self._make(number, partial(_announce, writer, interrupt))
                with uninterrupted():  # the burst has left, and only storing it is left to do
                    waiting.append((made.without_samples(), writer.add(made, truth), truth))
                    workers.submit(self._examination(number, made, conductor.lock, truth))
                    if not self.keeps_captures:  # its findings would die with the process
                        yield from collect(0)
                yield from collect(0 if interrupt.was_pressed else _BACKLOG)
        yield from collect(0)

    def _among_nodes(
        self, writer: RunWriter, numbers: range, nodes: NodeBench
    ) -> Iterator[Examined]:
        """Each computer examines its own samples. A round is stored here last, once all have it."""
        attack = nodes.has_eve_here and can_score_eve(self.plan, False)

        for number in numbers:
            self._wait_for(number, numbers, writer)
            with HeldInterrupt() as interrupt:
                made, conductor, _ = self._make(number, partial(_announce, writer, interrupt))
                fixes = [conductor.fixes(role) for role in (Role.LOCK, Role.CHECK)]
                completed = nodes.store(made, conductor.kept, fixes)
                own = examine(made, self.pilots.hop(number), self.plan, [], attack, None, fixes)
                findings = completed(own)
                with uninterrupted():
                    yield made.without_samples(), writer.add(made, None), findings, None

    def _wait_for(self, number: int, numbers: range, writer: RunWriter) -> None:
        """Nothing is moved between a burst's hops. A hop that is sent again must wait."""
        is_again = number == numbers.start and writer.attempts
        if is_again or (number and number % self.pilots.hops == 0):
            self.radios.wait(self.plan.round_gap_s)

    def _side_by_side(self, writer: RunWriter, numbers: range) -> Iterator[Examined]:
        """Simulated rounds do not depend on each other, so each process makes its own."""

        def collect(backlog: int) -> Iterator[Examined]:
            for made, truth, findings in workers.collect(backlog):
                with uninterrupted():  # or a burst would be announced, and never stored
                    if made.placements:
                        writer.announce()
                    yield made.without_samples(), writer.add(made, truth), findings, truth

        with Workers(self._make_and_examine) as workers:
            for number in numbers:
                workers.submit(number)
                yield from collect(workers.processes + (1 if self.keeps_captures else _BACKLOG))
            yield from collect(0)

    def _make_and_examine(self, number: int) -> tuple[Round, BurstTruth | None, Findings]:
        made, conductor, truth = self._make(number, lambda: None)
        findings = self._examination(number, made, conductor.lock, truth)()
        if not self.keeps_captures:
            steps: dict[str, Any] = {
                step: Exchange(each.start, [np.empty((0, each.count), np.complex64)])
                for step, each in made.exchanges().items()
            }
            made = replace(made.without_samples(), **steps)
        return made, truth, findings

    def _make(
        self, number: int, announce: Callable[[], None]
    ) -> tuple[Round, Conductor, BurstTruth | None]:
        secrets = np.random.default_rng(None if self.seed is None else [self.seed, number])
        pilots = self.pilots.hop(number)
        plan = self.plan.on_carrier(pilots.carrier_hz)
        conductor = Conductor(self.radios, pilots, plan, reads_check=bool(nodes_of(self.radios)))
        self.radios.number_next_round(number, self.pilots.hops)
        made, air = conductor.make_round(secrets, announce, number), self.radios.truth()
        truth = None
        if air is not None and made.burst is not None:
            truth = round_truth(air, pilots, plan, made)
        return made, conductor, truth

    def _examination(
        self, number: int, made: Round, lock: Lock | None, truth: BurstTruth | None
    ) -> Callable[[], Findings]:
        listens = len(self.radios.antennas) > self.pilots.network.users
        attack = listens and can_score_eve(self.plan, truth is not None)
        return partial(examine, made, self.pilots.hop(number), self.plan, self.saved, attack, lock)
