"""A bench whose radios are at nodes, and perhaps also on this computer."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, replace
from typing import Any, Self

import numpy as np

from .._analysis.findings import Findings, read_line, with_station
from .._channels.measured import MeasuredChannels
from .._config import EVE, Hardware, RadioSettings, Scenario
from .._config.hardware import hardware_tables
from .._errors import AneceError, BenchError, InputError
from .._plain import to_plain
from .._protocol.host import HostedRadios, LocalHost, Reports, step_of, without_rows
from .._protocol.orders import Kept, Order, Report, Tuning
from .._radios import Radios, make_radios
from .._radios.backends import Backend
from .._radios.bench import require_permission
from .._receiver import LockFailure
from .._receiver.round_receiver import Fixes
from .._recordings.pilot_files import describe_pilot_set
from .._recordings.run_writer import RunWriter
from .._schedule import Plan, Role, Round
from .._waveform import PilotSet
from . import messages as asked
from .guardian import Guardian
from .identities import keys_folder
from .link import Link
from .wire import checked_url

_MARGIN_S = 0.01  # for a node to wake and start
_LEAST_DEADLINE_S = 1.0
_ROUND_TRIPS = 2  # between a lock and its burst: the reports and the order, then ready and commit
_WORK_S = 0.1  # to read the beacons and make the burst
_FACTS = ("run_id", "started", "radios", "bursts", "eve_antennas", "keep", "plan")


def make_bench(
    backend: Backend,
    scenario: Scenario,
    hardware: Hardware,
    seed: int,
    channels: MeasuredChannels | None = None,
) -> Radios:
    """As `make_radios`, also where some are at nodes. The simulator stands in for all alike."""
    is_simulated = backend == "sim" or (
        hardware.bench.driver == "sim" and backend in (None, "gnuradio")
    )
    if is_simulated or not any(each.node for each in hardware.radios):
        return make_radios(backend, scenario, hardware, seed, channels)
    return NodeBench(backend, scenario, hardware, channels)


def nodes_of(radios: Radios) -> "NodeBench | None":
    """Also behind radios that only watch it."""
    radios = getattr(radios, "watched", radios)
    return radios if isinstance(radios, NodeBench) else None


class NodeBench(HostedRadios):
    """Orders go out without waiting for earlier answers wherever the procedure allows.

    So each exchange starts a fixed number of samples after the last, which every radio can keep.
    """

    def __init__(
        self,
        backend: Backend,
        scenario: Scenario,
        hardware: Hardware,
        channels: MeasuredChannels | None,
    ) -> None:
        self._scenario, self._keys = scenario, keys_folder(hardware)
        self._remote = [each for each in hardware.radios if each.node]
        for each in self._remote:
            checked_url(str(each.node), f"{hardware.source}: radio {each.user!r}: node")
        _require_supported(hardware)
        # Radios that are never opened check the config, and describe the bench for a dry run.
        stand_ins = tuple(
            _stand_in(k, each, backend or hardware.bench.driver)
            for k, each in enumerate(hardware.radios)
        )
        self.describe_as(
            make_radios(backend, scenario, replace(hardware, radios=stand_ins), 0, channels)
        )
        self.hardware = replace(self.hardware, radios=hardware.radios)
        here = replace(
            hardware, radios=tuple(e for e in hardware.radios if not e.node), is_partial=True
        )
        self._here = make_radios(backend, scenario, here, 0) if here.radios else None
        names, users = scenario.network.names, [each.user for each in here.radios]
        self._local = self._here and LocalHost(
            self._here, sorted(names.index(u) for u in users if u != EVE)
        )
        self._links: list[Link] = []
        self._name_radios()

    @property
    def facts(self) -> dict[str, Any]:
        """For a run's manifest."""
        nodes = {each.user: each.node for each in self._remote}
        return {"nodes": nodes, "node_keys": str(self._keys), "elsewhere": list(nodes)}

    @property
    def has_eve_here(self) -> bool:
        return any(each.user == EVE and not each.node for each in self.hardware.radios)

    def __enter__(self) -> Self:
        require_permission(self.hardware)
        links = [Link(e.user, str(e.node), self._keys, self._break_off) for e in self._remote]
        with ExitStack() as stack:
            self._links = []
            for link in links:
                self._links.append(stack.enter_context(link))
            answers = [
                link.ask(self._opening(e)) for link, e in zip(links, self._remote, strict=True)
            ]
            if self._here is not None:
                stack.callback((guardian := Guardian(self._here.hardware)).dismiss)
                stack.enter_context(guardian.watching())
                stack.enter_context(self._here)
            self._agree([answer() for answer in answers])
            self._closing, self._ended = stack.pop_all(), list[Callable[[], None]]()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.close()

    def begin(
        self, pilots: PilotSet, plan: Plan, secrets: np.random.Generator, number: int | None = None
    ) -> None:
        _answers(self._ended)
        self._setting, self._end = (pilots, plan, number is None), 0
        at_s = time.monotonic() + max(link.round_trip_s for link in self._links) / 2 + _MARGIN_S
        for link in self._links:
            link.ask(asked.Begin(link.clock_s(at_s), number, plan.lock))
        if self._local:
            time.sleep(max(at_s - time.monotonic(), 0))
            self._locally(self._local.begin, pilots, plan, secrets, number)

    def ready(self, tuning: Tuning) -> int:
        if self._local:
            self._locally(self._local.ready, tuning)
        return self._end + self._gap_samples

    def prepare(self, order: Order) -> None:
        problems = self._ask_all(asked.Prepare(order))
        if self._local:
            self._locally(self._local.prepare, order)
        if problem := next(filter(None, _answers(problems)), ""):
            raise LockFailure(problem)

    def send(self, order: Order) -> Reports:
        self._end = order.start + step_of(order, *self._setting).samples
        if order.role is Role.BURST:
            self._raise_failure()
            deadline_s = time.monotonic() + max(self.hardware.bench.lead_time_s, _LEAST_DEADLINE_S)
            answers = [link.ask(asked.Commit(link.clock_s(deadline_s))) for link in self._links]
        else:
            answers = self._ask_all(asked.Send(order))
        answers += [self._locally(self._local.send, order)] if self._local else []

        def reports() -> list[Report]:
            found = sorted((e for own in _answers(answers) for e in own), key=lambda e: e.user)
            if [each.user for each in found] != list(range(self._scenario.network.users)):
                raise BenchError("a node reported for another user. Start it again.")
            return found

        return reports

    def end(self) -> None:
        self._ended = self._ask_all(asked.End())
        if self._local:
            self._local.end()

    def filled(self, made: Round, kept: Sequence[Kept]) -> Round:
        return (
            self._local.filled(made, kept)
            if self._local
            else without_rows(made, kept, self._setting[0])
        )

    def can_visit(self, carrier_hz: float) -> bool:
        here = self._here is None or self._here.can_visit(carrier_hz)
        return here and all(_answers(self._ask_all(asked.MayVisit(carrier_hz))))

    def wait(self, seconds: float) -> None:
        """The emulator draws new channels for each round, however soon it comes."""
        deadline_s = time.monotonic() + seconds * (not self.simulated)
        while (left_s := deadline_s - time.monotonic()) > 0:
            self._raise_failure()
            time.sleep(min(left_s, 0.2))

    @contextmanager
    def attached(self, writer: RunWriter, pilots: PilotSet, is_trial: bool) -> Iterator[None]:
        """The nodes keep a folder for the run meanwhile, and then tell their users' figures."""
        facts, described = {key: writer.facts[key] for key in _FACTS}, describe_pilot_set(pilots)
        _answers(
            self._ask_all(asked.Attach(facts, described, len(writer), writer.attempts, is_trial))
        )
        try:
            yield
        except BaseException:
            with suppress(AneceError):  # the first failure is the one to report
                self._conclude(writer)
            raise
        self._conclude(writer)

    def store(
        self, made: Round, kept: list[Kept], fixes: list[Fixes]
    ) -> Callable[[Findings], Findings]:
        """Returns what waits for the nodes, and adds what they tell to this computer's findings."""
        answers = self._ask_all(asked.Store(made.without_samples(), kept, fixes))
        names = self._scenario.network.names

        def completed(findings: Findings) -> Findings:
            for link, stored in zip(self._links, _answers(answers), strict=True):
                station = names.index(link.user) if link.user in names else None
                if stored.findings:
                    findings = with_station(findings, read_line(stored.findings), station)
                elif station is not None:
                    users = [*findings.users]
                    users[station] = replace(users[station], problem=stored.problem)
                    findings = replace(findings, users=users)
            return findings

        return completed

    def _conclude(self, writer: RunWriter) -> None:
        figures = zip(self._links, _answers(self._ask_all(asked.Conclude())), strict=True)
        writer.facts["node_figures"] = {link.user: to_plain(each) for link, each in figures if each}

    def _ask_all(self, request: object) -> list[Callable[[], Any]]:
        return [link.ask(request) for link in self._links]

    def _locally(self, action: Callable[..., Any], *arguments: object) -> Any:
        """A failure here may only be the effect of a lost link, which is then the one to report."""
        self._raise_failure()
        try:
            return action(*arguments)
        except BenchError:
            self._raise_failure()
            raise

    def _raise_failure(self) -> None:
        for failure in filter(None, (link.failure for link in self._links)):
            raise failure

    def _break_off(self) -> None:
        """From a link's own thread: when one node is lost, no other radio goes on."""
        for failure in filter(None, [link.failure for link in self._links]):
            for link in self._links:
                link.drop(failure)
            if self._here is not None:
                self._here.silence()

    def _opening(self, radio: RadioSettings) -> asked.Open:
        network, waveform = self._scenario.network, self._scenario.waveform
        tables = {
            k: v
            for k, v in hardware_tables(self.hardware).items()
            if k in ("bench", "room", "link")
        }
        # The node's own bands could give another choice.
        tables["bench"]["lock_carrier_hz"] = self.hardware.lock_carrier_hz(waveform.carrier_hz)
        del tables["bench"]["node_keys"]
        is_stated = radio.tx_gain_db is not None
        gains = radio.tx_gain_db, radio.rx_gain_db if is_stated else None
        return asked.Open([*network.names], [*network.antennas], asdict(waveform), tables, *gains)

    def _agree(self, opened: list[asked.Opened]) -> None:
        """Take the bench as the radios turn out to be."""
        hardware, rate_hz = self.hardware, self._scenario.waveform.sample_rate_hz
        found = {each.user: own for each, own in zip(self._remote, opened, strict=True)}
        radios = [
            replace(
                each,
                channels=tuple(own.channels),
                tx_gain_db=own.tx_gain_db,
                rx_gain_db=own.rx_gain_db,
            )
            if (own := found.get(each.user))
            else each
            for each in hardware.radios
        ]
        self.hardware = replace(hardware, radios=tuple(radios))
        if EVE in found:
            self.antennas = (*self._scenario.network.antennas, len(found[EVE].channels))
        here = [self._here] if self._here else []
        senders: list[Any] = [own for user, own in found.items() if user != EVE]
        senders += here * any(each.user != EVE and not each.node for each in radios)
        if len({(each.switching, each.oscillator_offset_hz) for each in senders}) > 1:
            raise InputError(
                f"{hardware.source}: the users' radios switch or offset their oscillators in "
                "different ways. Give all users the same model."
            )
        carrier_hz = self._scenario.waveform.carrier_hz
        self.switching, self.oscillator_offset_hz = (
            senders[0].switching,
            senders[0].oscillator_offset_hz,
        )
        self.calibration_hz = min(
            (e.calibration_hz for e in senders), key=lambda hz: abs(hz - carrier_hz)
        )
        self.recalibrate = any(each.recalibrate for each in senders)
        self.simulated = any([e.simulated for e in opened] + [e.simulated for e in here])
        self._gap_samples = max(
            [e.gap_samples for e in opened] + [e.gap_samples(rate_hz) for e in here]
        )
        self._name_radios()
        needed_s = _ROUND_TRIPS * max(link.round_trip_s for link in self._links) + _WORK_S
        if not self.simulated and hardware.bench.lead_time_s < needed_s:
            raise InputError(
                f"{hardware.source}: [bench]: lead_time_s = {hardware.bench.lead_time_s:g} leaves "
                f"no time for this network. Raise it to {1.5 * needed_s:.2g}."
            )

    def _name_radios(self) -> None:
        count, kind = len(self.hardware.radios), "emulated " * self.simulated
        self.description = f"{count} {kind}radios, {len(self._remote)} of them at nodes"


def _answers(waits: Sequence[Callable[[], Any]]) -> list[Any]:
    return [wait() for wait in waits]


def _stand_in(number: int, radio: RadioSettings, backend: Backend) -> RadioSettings:
    """Two computers may each have a radio at the same address."""
    if not radio.node:
        return radio
    address = f"{radio.address or 'type=b200'},name=node{number}"
    return replace(
        radio, node=None, address=address if backend == "usrp" else f"ip:127.0.0.0:{number + 1}"
    )


def _require_supported(hardware: Hardware) -> None:
    eves = [each for each in hardware.radios if each.user == EVE]
    if len(eves) > 1 and any(each.node for each in eves):
        raise InputError(
            f"{hardware.source}: Eve's radios must be on one computer, and a node has one. Keep "
            "one of them, and add the others' recordings with `anece join`."
        )
    if hardware.procedure.calibration not in ("probe", "none"):
        raise InputError(
            f"{hardware.source}: [procedure]: a saved calibration does not go with nodes, which "
            'keep their cancellers to themselves. Set calibration = "probe".'
        )
