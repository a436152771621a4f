"""All users' radios as one block: symbols in, and what the others make of them out."""

from collections import deque
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from gnuradio.gr.gateway import py_io_signature

from .._config import Hardware, load_hardware, load_scenario
from .._errors import InputError, blaming
from .._experiment.exchanging import SymbolExchange
from .._radios.gnuradio.block import Block, Buffers, pour
from .._types import ComplexArray, StrPath
from ._parameters import check_ports, whole


class data_link(Block):
    """The rounds of `anece run`, each with lock, burst and probe, carrying the inputs' symbols.

    There is an input for each antenna of all users, in the scenario's order. The complex outputs
    are the equalised symbols: what the first user makes of each other antenna, then the second,
    and so on. Output item n belongs to input item n, since a bad round is sent again. Symbols that
    do not fill a last round are not sent. A float output for each user follows, which need not be
    connected: its symbol error rate so far, or for "gaussian" its mean squared error.

    This is a measurement and no secure link. Nothing is stored or audited.

    Args:
        scenario: a scenario file.
        hardware: a hardware config, of simulated or real radios; by default the ideal bench.
        users, antennas: checked against the scenario, if given. `antennas` is all users'.
        modulation, symbols, snr_db: in place of those under the scenario's [data]. "qpsk" and
            "16qam" take their own points, and "gaussian" any symbols, all at a mean power of 1.
        seed: repeats simulated radios.
    """

    def __init__(
        self,
        scenario: StrPath,
        *,
        hardware: StrPath = "",
        users: int | None = None,
        antennas: int | None = None,
        modulation: str | None = None,
        symbols: int | None = None,
        snr_db: float | None = None,
        seed: int | None = None,
    ) -> None:
        with blaming("ANECE Data Link"):
            if not str(scenario).strip():
                raise InputError("scenario is empty. Name a scenario file.")
            loaded = load_scenario(scenario)
            self._network = network = loaded.network
            if users not in (None, network.users):
                raise InputError(
                    f"users = {users!r}, but {scenario} has {network.users}. Use that."
                )
            inputs = check_ports("antennas", antennas, network.total_antennas, "the users")
            given = {"modulation": modulation, "symbols": symbols, "snr_db": snr_db}
            data: Any = asdict(loaded.data) if loaded.data else {}
            data |= {key: value for key, value in given.items() if value is not None}
            loaded = replace(loaded, data=data)
            self._exchange = SymbolExchange(
                loaded,
                load_hardware(hardware) if str(hardware) else Hardware(),
                None if seed is None else whole("seed", seed, 0),
                lambda text: self.logger.warn(text),
            )
        assert loaded.data is not None
        self._per_round, self._streams = loaded.data.symbols, (network.users - 1) * inputs
        kinds = [np.complex64] * self._streams + [np.float32] * network.users
        outputs = py_io_signature(self._streams, len(kinds), kinds)
        super().__init__("anece_data_link", inputs, outputs, buffer_samples=1 << 12)
        self._waiting = np.empty((inputs, 0), np.complex64)
        self._points: deque[ComplexArray] = deque()
        self._rounds, self._sums = 0, np.zeros(network.users)

    def error_rates(self) -> dict[str, float]:
        """By user, what its float output has reached. NaN before the first round."""
        means = self._sums / (self._rounds or np.nan)
        return dict(zip(self._network.names, means.tolist(), strict=True))

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._points else 1] * ninputs

    def _work(self, inputs: Buffers, outputs: Buffers) -> int:
        if not self._points:
            count = min(self._per_round - self._waiting.shape[1], *map(len, inputs))
            self._waiting = np.hstack([self._waiting, [port[:count] for port in inputs]])
            self.consume_each(count)
            if self._waiting.shape[1] == self._per_round:
                self._send()
        done = pour(self._points, outputs[: self._streams])
        for port, rate in zip(outputs[self._streams :], self.error_rates().values(), strict=False):
            port[:done] = rate
        return done

    def _send(self) -> None:
        symbols, self._waiting = self._waiting, self._waiting[:, :0]
        decoded = self._exchange.send(symbols)
        self._points.append(np.vstack([each.points for each in decoded]))
        self._sums += [each.errors.mean() for each in decoded]
        self._rounds += 1

    def _close(self) -> None:
        self._exchange.close()
        if self._rounds:
            rates = ", ".join(f"{name} {rate:.3g}" for name, rate in self.error_rates().items())
            self.logger.info(f"errors in {self._rounds * self._per_round} symbols: {rates}.")
