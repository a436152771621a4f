"""Scoring estimates against the simulated channel's truth, for live plots."""

from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np
import pmt
from gnuradio.gr.gateway import py_io_signature

from .._analysis.scoring import eve_squared_errors, link_amplitudes, true_channel, whiten
from .._analysis.summary import predictions
from .._config import EVE
from .._errors import blaming
from .._radios.gnuradio.block import Block, Buffers
from .._simulator import BurstTruth
from .._types import ComplexArray, StrPath
from .._waveform import Placement
from ._messages import from_pdu
from ._parameters import open_pilots, whole

_KEPT_TRUTHS = 1024  # far more bursts than fit in the buffers between channel and estimators
_CURVES = ("mse", "predicted_mse", "eve_mse", "ideal_eve_mse")
_FLOOR_DB = -200.0  # below any plot, for what is not measured yet


class scoreboard(Block):
    """Compares the estimators' messages on `estimates` with a simulated channel's on `truth`.

    The four outputs are vectors for a plot, in dB for each whitened channel entry, oldest burst
    first: the users' error, its prediction, Eve's error and her ideal one. `result` has means.
    Any number of them may be connected, from the first on.

    Args:
        pilots: the folder that `anece design` wrote, or a scenario file.
        estimators: how many are connected, so that a finite flowgraph waits for them all.
        history: the bursts in each vector.
    """

    def __init__(self, pilots: StrPath, *, estimators: int, history: int = 100) -> None:
        with blaming("ANECE Scoreboard"):
            self._pilots = open_pilots(pilots)
            senders = 1 + whole("estimators", estimators, 1, self._pilots.network.users + 1)
            history = whole("history", history, 2, 4096)
        outputs = py_io_signature(0, len(_CURVES), [(np.float32, history)] * len(_CURVES))
        super().__init__("anece_scoreboard", outputs=outputs)
        self._senders = senders
        self._predicted = predictions(self._pilots)
        self._truths: deque[BurstTruth] = deque(maxlen=_KEPT_TRUTHS)
        self._shown = [deque([_FLOOR_DB] * history, history) for _ in ("users", "eve")]
        self._is_fresh = False
        # Rows: the users' errors, then Eve's. Columns: the users.
        self._sums = np.zeros((2, self._pilots.network.users))
        self._counts = np.zeros(self._sums.shape, int)
        self._listen("truth", self._remember)
        self._listen("estimates", self._score)

    def result(self) -> list[dict[str, Any]]:
        """For each user: name, bursts, mse, predicted_mse, eve_mse and ideal_eve_mse so far."""
        means = self._sums / np.where(self._counts, self._counts, np.nan)
        return [
            {
                "name": predicted.name,
                "bursts": int(self._counts[0, user]),
                "mse": float(means[0, user]),
                "predicted_mse": predicted.predicted_mse,
                "eve_mse": float(means[1, user]),
                "ideal_eve_mse": predicted.ideal_eve_mse,
            }
            for user, predicted in enumerate(self._predicted)
        ]

    def _remember(self, message: Any) -> None:
        meta, channel = from_pdu(message, ("arrival", "unit"), "Simulated Channel")
        network, unused = self._pilots.network, np.empty(0)
        for user, mse in enumerate(meta.get("predicted_mse", ())):
            self._predicted[user] = replace(self._predicted[user], predicted_mse=float(mse))
        channel = channel.reshape(self._pilots.subbands, -1, network.total_antennas)
        arrival = meta["arrival"].reshape(-1, network.users, 3)
        self._truths.append(
            BurstTruth(channel, arrival, meta["unit"], unused, unused, unused, channel[:0])
        )

    def _score(self, message: Any) -> None:
        keys = ("user", "start_sample", "frequency_offset_hz", "problem")
        meta, channel = from_pdu(message, keys, "MMSE Estimator")
        self._drain(pmt.intern("truth"))
        pilots, network = self._pilots, self._pilots.network
        station = network.users if meta["user"] == EVE else pilots.user_index(meta["user"])
        truth = self._truth_near(station, meta["start_sample"])
        if truth is None or meta["problem"]:
            return
        # The truth has the phase that the radio saw.
        channel = channel * np.exp(2j * np.pi * meta.get("removed_cycles", 0.0))
        assumed = Placement(meta["start_sample"], rate=meta.get("rate", 1.0))
        real = true_channel(truth, pilots, station, [assumed] * network.users)
        self._add(station, channel.reshape(*real.shape[:2], -1) / truth.unit[station], real)

    def _truth_near(self, station: int, start: int) -> BurstTruth | None:
        for truth in reversed(self._truths):
            if np.abs(truth.arrival[station, :, 0] - start).min() < self._pilots.burst_samples / 2:
                return truth
        return None

    def _add(self, station: int, estimate: ComplexArray, real: ComplexArray) -> None:
        network = self._pilots.network
        if is_eve := station == network.users:
            errors = eve_squared_errors(network, estimate - real, network.eve_gain).mean(axis=0)
        else:
            error = whiten(network, station, estimate - real[..., network.other_rows(station)])
            errors = np.mean(np.abs(error / link_amplitudes(network, station)) ** 2)
        place = (1, slice(None)) if is_eve else (0, station)
        self._sums[place] += errors
        self._counts[place] += 1
        self._shown[is_eve].append(10 * np.log10(np.mean(errors)))
        self._is_fresh = True

    def _work(self, inputs: Buffers, outputs: Buffers) -> int:
        if not self._is_fresh:
            return 0
        self._is_fresh = False
        users, eve = self._shown
        predicted, ideal = (
            10 * np.log10(np.mean([getattr(user, key) for user in self._predicted]))
            for key in _CURVES[1::2]
        )
        for port, curve in zip(outputs, (users, predicted, eve, ideal), strict=False):
            port[0] = curve
        return 1

    def _close(self) -> None:
        for user in self.result():
            self.logger.info(
                "{name}: MSE {mse:.3g} over {bursts} simulated bursts (predicted "
                "{predicted_mse:.3g}); Eve's {eve_mse:.3g} (ideal {ideal_eve_mse:.3g}).".format(
                    **user
                )
            )
