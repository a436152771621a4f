"""The MMSE estimator on the detector's messages."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pmt

from .._attacker.listening import eve_estimates
from .._config import EVE
from .._errors import InputError, blaming
from .._radios.gnuradio.block import Block
from .._receiver import BurstResult, ChannelEstimator, collect_estimates, observe
from .._recordings.exports import check_export_path, export_estimates
from .._search import FoundBurst, observe_burst
from .._types import ComplexArray, StrPath
from ._detector import burst_from_pdu
from ._messages import to_pdu
from ._parameters import check_ports, open_pilots

_ESTIMATES = pmt.intern("estimates")
_EVE_MEMORY_BURSTS = 64  # over which she measures her path gain
_ARRAYS = ("variance", "ml_channel", "ml_variance", "path_gain")


class mmse_estimator(Block):
    """Turns each message on `bursts` into a PDU on `estimates`: the channel and its variance.

    The PDU holds `channel`, (own antennas, others' antennas) row by row, and its dict the other
    fields of `Estimates` for that burst. A comb has such a matrix for each of `subbands`, lowest
    first. A bad burst has a `problem`, and its numbers are NaN.
    `removed_cycles` is the phase of the detector's known carrier offset, taken out of `channel`.

    Args:
        pilots: the folder that `anece design` wrote, or a scenario file.
        user: who is listening. For "eve" the channel is from all antennas, without a variance.
        export: a .npz, .mat or .csv file for all estimates, written when the flowgraph stops.
    """

    def __init__(self, pilots: StrPath, user: str, *, export: StrPath = "") -> None:
        with blaming("ANECE MMSE Estimator"):
            self._pilots, self._name = open_pilots(pilots), user
            self._user = None if user == EVE else self._pilots.user_index(user)
            self._export = Path(export) if str(export) else None
            if self._export is not None:
                check_export_path(self._export)
                if self._user is None:
                    raise InputError("only a user's estimates can be exported. Clear export.")
        super().__init__("anece_mmse_estimator")
        if self._user is not None:
            self._estimator = ChannelEstimator(self._pilots, self._user)
        self._results: list[BurstResult] = []
        self._overheard: list[Any] = []
        self._bursts = self._bad = 0
        self._listen("bursts", self._estimate)
        self.message_port_register_out(_ESTIMATES)

    def _estimate(self, message: Any) -> None:
        burst, stretch = burst_from_pdu(message)
        first = stretch.start
        length = burst.samples.shape[1] * burst.placement.rate / self._pilots.burst_samples
        if round(length, 1) != 1 or len(burst.interference) != self._pilots.subbands:
            raise InputError("the detector has other pilots. Give both blocks the same.")
        if self._user is None:
            meta, channel = self._as_eve(burst, first)
        else:
            meta, channel = self._as_user(self._user, burst, first)
        self._bursts += 1
        self._bad += bool(meta["problem"])
        meta |= {"user": self._name, "antennas": len(burst.samples), "snr_db": burst.snr_db}
        meta |= {"subbands": self._pilots.subbands, "rate": burst.placement.rate}
        middle = stretch.clock + meta["start_sample"] - first
        middle += burst.placement.centre(self._pilots.burst_samples)
        meta["removed_cycles"] = float(burst.known_frequency * middle % 1)
        self.message_port_pub(_ESTIMATES, to_pdu(meta, channel))

    def _as_user(self, user: int, burst: FoundBurst, first: int) -> tuple[dict, ComplexArray]:
        pilots = self._pilots
        own = pilots.network.antennas[user]
        check_ports("the detector's antennas", len(burst.samples), own, self._name)
        result = observe_burst(burst, pilots, user).estimate(self._estimator, first)
        if self._export is not None:
            self._results.append(result)
        one = collect_estimates(pilots, user, [result])
        meta = {name: getattr(one, name)[0] for name in _ARRAYS}
        meta |= {"noise": float(one.noise[0]), "mse": float(one.mse[0])}
        if one.subband_hz is not None:
            meta["subband_hz"] = one.subband_hz
        return meta | _place(result), one.channel[0]

    def _as_eve(self, burst: FoundBurst, first: int) -> tuple[dict, ComplexArray]:
        pilots = self._pilots
        result = BurstResult(
            first + burst.start_sample, burst.frequency_offset_hz, None, burst.problem
        )
        if burst.problem:
            shape = pilots.subbands * len(burst.samples), pilots.network.total_antennas
            return _place(result), np.full(shape, complex(np.nan, np.nan))
        seen = observe(burst.samples, pilots, None, burst.placement)
        rows = seen.correlation.reshape(-1, pilots.network.total_antennas)  # each sub-band alone
        self._overheard.append(replace(seen, correlation=rows))
        del self._overheard[:-_EVE_MEMORY_BURSTS]
        return _place(result), eve_estimates(pilots, self._overheard)[-1]

    def _close(self) -> None:
        self.logger.info(f"{self._name}: {self._bursts} burst(s), {self._bad} of them bad.")
        if self._export is not None and self._user is not None:
            estimates = collect_estimates(self._pilots, self._user, self._results)
            export_estimates(estimates, self._export)


def _place(result: BurstResult) -> dict[str, Any]:
    return {
        "start_sample": int(result.start_sample),
        "frequency_offset_hz": float(result.frequency_offset_hz),
        "problem": result.problem,
    }
