"""What a node does for a conductor, within what its own config allows."""

import math
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from .._config import EVE, Hardware, RadioSettings, Scenario
from .._config.hardware import read_hardware
from .._config.tables import suggest
from .._errors import AneceError, InputError
from .._keys.holder import KeyHolder
from .._pilots import Network
from .._protocol.host import LocalHost, step_of
from .._protocol.orders import Order, Report
from .._radios import Radios, make_radios
from .._radios.bench import require_permission
from .._radios.visits import visit_radios
from .._receiver import LockFailure
from .._schedule import Plan, Role
from .._waveform import MIN_BURST_SAMPLES, PilotSet, ToneBasis
from . import messages as asked
from .guardian import Guardian
from .node_folder import NodeFolder, NodeRun

_Value = TypeVar("_Value")
_PATIENCE_S = 10.0  # in a round, for a conductor whose link is sound
_FURTHEST_S = 30.0  # of a start, from now
_MOST_SAMPLES = 1 << 26
_TOO_LATE = "late (the order to send came after its deadline; mend the network)"


@dataclass
class _Round:
    pilots: PilotSet
    plan: Plan
    is_survey: bool
    prepared: Order | None = None


class Service:
    """Call it with a request for the answer. Only `silence` may come from another thread.

    Args:
        folder: in which each run gets a folder of its own.
        allows_gathering: whether a conductor may fetch a run's findings, and so its estimates.
    """

    def __init__(
        self, hardware: Hardware, user: str, folder: Path, allows_gathering: bool = False
    ) -> None:
        self.user, self._own = user, _own_bench(hardware, user)
        self._folder, self._allows_gathering = NodeFolder(folder, user), allows_gathering
        self._folder.make()
        self._held, self._guardian = ExitStack(), Guardian(self._own)
        self._radios: Radios | None = None
        self._run: NodeRun | None = None
        self._round: _Round | None = None
        self._holders: dict[str, KeyHolder] = {}

    @property
    def patience_s(self) -> float:
        """For how long it waits for the next request."""
        return _PATIENCE_S if self._round else math.inf

    def silence(self) -> None:
        if radios := self._radios:
            with suppress(AneceError):
                radios.silence()

    def release(self) -> None:
        """Of all that a session held."""
        self._radios, self._run, self._round, self._holders = None, None, None, {}
        with suppress(AneceError, OSError):
            self._held.close()

    def close(self) -> None:
        self.release()
        self._guardian.dismiss()

    def __call__(self, request: object) -> object:
        handlers: dict[type, Callable[..., object]] = {
            asked.Ping: lambda _: None,
            asked.Visit: self._visit,
            asked.Open: self._open,
            asked.MayVisit: self._may_visit,
            asked.Attach: self._attach,
            asked.Begin: self._begin,
            asked.Send: self._send,
            asked.Prepare: self._prepare,
            asked.Commit: self._commit,
            asked.End: self._end,
            asked.Store: self._store,
            asked.Conclude: self._conclude,
            asked.Fetch: self._fetch,
            asked.Key: self._key,
            asked.Close: lambda _: self.release(),
        }
        return handlers[type(request)](request)

    def _visit(self, _: asked.Visit) -> str:
        _require(self._radios is None)
        return "; ".join(visit() for visit in visit_radios(self._own).values())

    def _open(self, request: asked.Open) -> asked.Opened:
        _require(self._radios is None)
        users = len(request.names)
        network = Network(request.antennas, [1.0] * users, names=request.names)
        self._scenario = Scenario(network, source="the conductor's scenario", **request.waveform)
        # A survey needs no more of the pilots than who the users are.
        tones = ToneBasis.fit(MIN_BURST_SAMPLES, 1)
        tuning = self._scenario.waveform.sample_rate_hz, self._scenario.waveform.carrier_hz
        self._stand_in = PilotSet(
            network, np.ones((sum(network.antennas), 1), complex), tones, 1.0, *tuning
        )
        hardware = _agreed_bench(self._own, request)
        radios = make_radios(None, self._scenario, hardware, 0)
        for calibration_hz in filter(None, [radios.calibration_hz]):
            self._require_band(calibration_hz, 0.0)
        self._held.enter_context(self._guardian.watching())
        self._radios = self._held.enter_context(radios)
        self._host = LocalHost(radios, [] if self.user == EVE else [network.names.index(self.user)])
        (settings,) = hardware.radios
        return asked.Opened(
            radios.simulated,
            radios.switching,
            radios.oscillator_offset_hz,
            radios.calibration_hz,
            radios.recalibrate,
            radios.gap_samples(self._scenario.waveform.sample_rate_hz),
            list(settings.channels or range(radios.antennas[0])),
            settings.tx_gain_db,
            settings.rx_gain_db,
        )

    def _may_visit(self, request: asked.MayVisit) -> bool:
        radios, rate_hz = _there(self._radios), self._scenario.waveform.sample_rate_hz
        is_allowed = self.user == EVE or self._own.bench.allows(request.carrier_hz, rate_hz)
        return is_allowed and radios.can_visit(request.carrier_hz)

    def _attach(self, request: asked.Attach) -> None:
        _require(self._run is None and self._round is None)
        run = NodeRun(self._folder, request, _there(self._radios))
        stated = self._scenario.network.antennas, self._scenario.waveform.sample_rate_hz
        _require((run.pilots.network.antennas, run.pilots.sample_rate_hz) == stated)
        self._run = self._held.enter_context(run)

    def _begin(self, request: asked.Begin) -> None:
        radios = _there(self._radios)
        _require(self._round is None and request.at_s < time.monotonic() + _FURTHEST_S)
        if request.number is None:
            self._round = _Round(
                self._stand_in, Plan(radios.hardware.bench, _there(request.lock)), True
            )
        else:
            self._round = _Round(*_there(self._run).setting(request.number), False)
        time.sleep(max(request.at_s - time.monotonic(), 0))
        # The probes come from this computer's own randomness, whatever the conductor's seed.
        setting = self._round.pilots, self._round.plan, np.random.default_rng(), request.number
        self._host.begin(*setting)

    def _send(self, request: asked.Send) -> list[Report]:
        _require(self._checked(request.order).prepared is None)
        _require(request.order.role is not Role.BURST)
        return self._host.send(request.order)()

    def _prepare(self, request: asked.Prepare) -> str:
        present = self._checked(request.order)
        _require(request.order.role is Role.BURST and not present.is_survey)
        _there(self._run).announce()
        try:
            self._host.prepare(request.order)
        except LockFailure as failure:
            return str(failure)
        present.prepared = request.order
        return ""

    def _commit(self, request: asked.Commit) -> list[Report]:
        present = _there(self._round)
        order, present.prepared = _there(present.prepared), None
        if time.monotonic() <= request.deadline_s:
            return self._host.send(order)()
        self._host.disarm()
        return [replace(e, problem=_TOO_LATE) for e in self._host.send(replace(order, signal=[]))()]

    def _end(self, _: asked.End) -> None:
        self._round = None
        _there(self._radios).mute()

    def _store(self, request: asked.Store) -> asked.Stored:
        _require(self._round is None)
        return _there(self._run).store(self._host.filled(request.made, request.kept), request.fixes)

    def _conclude(self, _: asked.Conclude) -> object:
        run, self._run = _there(self._run), None
        return run.conclude()

    def _fetch(self, request: asked.Fetch) -> asked.Page:
        if not self._allows_gathering:
            raise InputError(
                "it keeps its estimates to itself. Copy its folder here and name that, or start "
                "it with --allow-gather."
            )
        return self._folder.page(request.run_id, request.offset)

    def _key(self, request: asked.Key) -> object:
        if request.run_id not in self._holders:
            self._holders = {request.run_id: self._folder.key_holder(request.run_id)}
        return self._holders[request.run_id].answer(request.request)

    def _checked(self, order: Order) -> _Round:
        """Before anything is tuned."""
        present, radios = _there(self._round), _there(self._radios)
        step = step_of(order, present.pilots, present.plan, present.is_survey)
        rate_hz = present.pilots.sample_rate_hz
        self._require_band(order.tuning.carrier_hz, rate_hz)
        _require(order.tuning.carrier_hz == step.carrier_hz)
        _require(0 < step.samples * radios.antennas[0] <= _MOST_SAMPLES)
        _require(abs(order.tuning.listening_offset_hz) <= rate_hz)
        _require(0 <= order.start <= radios.next_start() + _FURTHEST_S * rate_hz)
        edges = [each - order.start for span in order.signal for each in span]
        _require(all(-rate_hz <= each <= step.samples + rate_hz for each in edges))
        return present

    def _require_band(self, carrier_hz: float, width_hz: float) -> None:
        if self.user != EVE and not self._own.bench.allows(carrier_hz, width_hz):
            raise InputError(
                f"{self._own.source}: [bench]: bands_hz does not allow {carrier_hz / 1e6:.9g} MHz. "
                "Give the conductor's config the same bands."
            )


def _own_bench(hardware: Hardware, user: str) -> Hardware:
    """With this user's radio alone, and checked before anybody connects."""
    own = [replace(each, node=None) for each in hardware.radios if each.user == user]
    where = f"{hardware.source}: radio {user!r}"
    if not own:
        hint = suggest(user, [each.user for each in hardware.radios]) if hardware.radios else ""
        raise InputError(f"{where}: there is no such [[radios]] table. Add one. {hint}".strip())
    if hardware.bench.driver == "sim":
        raise InputError(
            f'{hardware.source}: [bench]: a node needs a driver such as "pluto". To simulate '
            "nodes, give each a Pluto of `anece emulate`."
        )
    if len(own) > 1 or not own[0].address:
        raise InputError(f"{where}: a node has one radio, with an address. Give it just that.")
    require_permission(hardware)
    if hardware.bench.rf_path == "may-radiate" and not hardware.bench.bands_hz and user != EVE:
        raise InputError(
            f"{hardware.source}: [bench]: bands_hz is missing. A node that radiates sends only "
            "where its own config allows, so state that."
        )
    return replace(hardware, radios=tuple(own), is_partial=True)


def _agreed_bench(own: Hardware, request: asked.Open) -> Hardware:
    """The conductor's timing, room and carriers, with this node's radio, permission and bands."""
    tables = {key: each for key, each in request.tables.items() if key in ("bench", "room", "link")}
    theirs, (radio,) = read_hardware(tables, own.source, Path()), own.radios
    if request.rx_gain_db is not None:
        radio = replace(_at_most(radio, request.tx_gain_db, own), rx_gain_db=request.rx_gain_db)
    kept = {"driver": own.bench.driver, "rf_path": own.bench.rf_path}
    bands_hz = own.bench.bands_hz * (radio.user != EVE) or theirs.bench.bands_hz
    bench = replace(theirs.bench, **kept, bands_hz=bands_hz)  # type: ignore[arg-type]
    return replace(theirs, bench=bench, radios=(radio,), is_partial=True)


def _at_most(radio: RadioSettings, tx_gain_db: float | None, own: Hardware) -> RadioSettings:
    if tx_gain_db is not None and not (
        radio.tx_gain_db is not None and tx_gain_db <= radio.tx_gain_db
    ):
        allowed = "the lowest" if radio.tx_gain_db is None else f"{radio.tx_gain_db:g}"
        raise InputError(
            f"{own.source}: radio {radio.user!r}: tx_gain_db allows {allowed}, and the conductor "
            f"asks for {tx_gain_db:g}. Lower that, or raise it at the node."
        )
    return replace(radio, tx_gain_db=tx_gain_db)


def _require(holds: bool) -> None:
    if not holds:
        raise InputError("a request is out of turn or out of range. Use anece-sdr as conductor.")


def _there(value: _Value | None) -> _Value:
    _require(value is not None)
    return value  # type: ignore[return-value]
