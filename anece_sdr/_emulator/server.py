"""Serving emulated Plutos on loopback."""

import selectors
import socket
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Self

from .._config import EVE, BenchSettings, Hardware, Impairments, RoomSettings, Scenario
from .._errors import InputError
from .._simulator import Air
from .context import Context
from .faults import parse_fault
from .pluto import EmulatedPluto
from .protocol import Connection
from .room import Room

HOST = "127.0.0.1"
_MOST_CONNECTIONS = 512

# The same radios as in hw_configs/emulator.toml.
FREE_RUNNING = Hardware(
    BenchSettings(full_scale_snr_db=10.0, coherence_time_s=1.0),
    simulator=Impairments(
        clock_error_ppm=25.0,
        start_skew_s=0.01,
        loop_delay_samples=200.0,
        retune_phase=True,
        self_interference_db=30.0,
        distortion_dbc=-45.0,
        dc_offset_dbfs=-50.0,
        converter_bits=12,
    ),
    source="the emulator's free-running Plutos",
    room=RoomSettings(delay_spread_s=30e-9, motion="placed"),
)


class Emulator:
    """One Pluto for each user, served by threads for as long as it is entered.

    Args:
        hardware: its [simulator] table, link budget and coherence are used.
        port: the first user's; the others follow. With 0 each gets any free port.
        faults: each USER:KIND or USER:KIND@BURST.
        eve: whether a further Pluto listens as Eve, with at most two of her antennas.
        log: told why a client was refused, where an error number cannot say it.

    Attributes:
        radios, addresses: each Pluto and its libiio URI, by user.
    """

    def __init__(
        self,
        scenario: Scenario,
        hardware: Hardware = FREE_RUNNING,
        *,
        port: int = 0,
        seed: int = 0,
        faults: Sequence[str] = (),
        eve: bool = False,
        log: Callable[[str], None] = lambda message: None,
    ) -> None:
        network = scenario.network
        antennas = dict(zip(network.names, network.antennas, strict=True))
        if eve:
            scenario = replace(scenario, eve_antennas=min(scenario.eve_antennas, 2))
            antennas[EVE] = scenario.eve_antennas
        for name, count in antennas.items():
            if count > 2:
                raise InputError(
                    f"{scenario.source}: {name} has {count} antennas, and a Pluto has at most 2. "
                    "Use fewer, or simulate this scenario with `anece run` alone."
                )
        if hardware.link and hardware.link.model != "pluto":
            raise InputError(
                f'{hardware.source}: [link]: model = "{hardware.link.model}" cannot be emulated. '
                "Give a config for Plutos."
            )
        if not 0 <= port <= 65536 - len(antennas):
            raise InputError(
                f"port {port} is out of range. Use 1 to {65536 - len(antennas)}, or 0 for any."
            )
        if not 0 <= seed < 1 << 63:
            raise InputError(f"seed {seed} is out of range. Use a whole number from 0 to 2⁶³ − 1.")
        parsed = [parse_fault(text, list(antennas)) for text in faults]
        self.radios = {
            name: EmulatedPluto(name, station, count, parsed)
            for station, (name, count) in enumerate(antennas.items())
        }
        self.addresses: dict[str, str] = {}
        self._room = Room(scenario, hardware, seed, list(self.radios.values()), log)
        self._port = port
        self._clients: dict[socket.socket, threading.Thread] = {}

    @property
    def air(self) -> Air:
        """The truth of the present or last round, for scoring only."""
        return self._room.air

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            selector = stack.enter_context(selectors.DefaultSelector())
            for radio in self.radios.values():
                listener = stack.enter_context(self._bind(radio))
                # Bound but not listening, the port refuses connections and stays ours.
                if not radio.has_fault("unreachable"):
                    listener.listen()
                    selector.register(listener, selectors.EVENT_READ, Context(radio))
            waker, woken = map(stack.enter_context, socket.socketpair())
            selector.register(woken, selectors.EVENT_READ)
            acceptor = threading.Thread(target=self._accept, args=(selector,), daemon=True)
            acceptor.start()
            stack.callback(self._end_connections)
            stack.callback(acceptor.join)
            stack.callback(waker.send, b"\0")
            self._closing = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.close()

    def _bind(self, radio: EmulatedPluto) -> socket.socket:
        listener, port = socket.socket(), self._port and self._port + radio.station
        try:
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, bool(port))
            listener.bind((HOST, port))
        except OSError as error:
            listener.close()
            raise InputError(
                f"port {port}, for {radio.name}: {error.strerror}. Choose another --port."
            ) from None
        self.addresses[radio.name] = f"ip:{HOST}:{listener.getsockname()[1]}"
        return listener

    def _accept(self, selector: selectors.BaseSelector) -> None:
        while True:
            for key, _ in selector.select():
                if key.data is None:
                    return
                with suppress(OSError):
                    self._admit(key.fileobj.accept()[0], key.data)  # type: ignore[union-attr]

    def _admit(self, client: socket.socket, context: Context) -> None:
        if context.radio.is_gone or len(self._clients) >= _MOST_CONNECTIONS:
            client.close()
            return
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        thread = threading.Thread(target=self._serve, args=(client, context), daemon=True)
        self._clients[client] = thread
        thread.start()

    def _serve(self, client: socket.socket, context: Context) -> None:
        try:
            with client:
                Connection(client, context, self._room).serve()
        finally:
            del self._clients[client]

    def _end_connections(self) -> None:
        clients = self._clients.copy()
        for client in clients:
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)
        for thread in clients.values():
            thread.join()
