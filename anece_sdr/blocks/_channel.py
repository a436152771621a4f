"""The simulator between GNU Radio streams."""

import math
import secrets
from dataclasses import replace
from functools import partial

import numpy as np
import pmt

from .._analysis.summary import predictions
from .._config import Hardware, Scenario, load_hardware, load_scenario
from .._config.scenario import WaveformSettings
from .._errors import InputError, blaming
from .._radios.gnuradio.air_block import AirBlock
from .._simulator import Air, World, burst_truth
from .._types import ComplexArray, StrPath
from .._waveform import EXPORT_PEAK, Placement
from ._messages import BURST_TAG, SIMULATED_TAG, to_pdu
from ._parameters import MAX_PORTS, check_ports, check_rate, is_scenario, number, open_pilots, whole

_TRUTH = pmt.intern("truth")


class simulated_channel(AirBlock):
    """The simulated radios and room: inputs for the users' antennas, outputs for those and Eve's.

    Each coherence time is one round of `anece run`: new channels, and new start times if the
    radios have any. The `truth` port tells a `scoreboard` what each burst really met.

    Args:
        pilots: the folder that `anece design` wrote, or a scenario file.
        antennas, sample_rate_hz: checked against the pilots, if given. `antennas` is all users'.
        eve_antennas: by default the scenario's, or 2.
        hardware: a hardware config with a [simulator] table; by default the ideal bench.
        coherence_samples: how long each set of channels lasts.
        level: the pilot sources' level at which bursts arrive with the scenario's energy.
        seed: repeats the channels and the noise.
    """

    def __init__(
        self,
        pilots: StrPath,
        *,
        antennas: int | None = None,
        eve_antennas: int | None = None,
        sample_rate_hz: float | None = None,
        hardware: StrPath = "",
        coherence_samples: int = 1 << 16,
        level: float = 1.0,
        seed: int | None = None,
    ) -> None:
        with blaming("ANECE Simulated Channel"):
            self._pilots = loaded = open_pilots(pilots)
            check_ports("antennas", antennas, loaded.network.total_antennas, "the users")
            check_rate(sample_rate_hz, loaded)
            waveform = WaveformSettings(loaded.sample_rate_hz, loaded.carrier_hz)
            if loaded.subbands > 1:
                spacing_hz = float(np.diff(loaded.subband_hz)[0])
                waveform = replace(
                    waveform, subbands=loaded.subbands, subband_spacing_hz=spacing_hz
                )
            scenario = Scenario(loaded.network, waveform=waveform)
            if eve_antennas is None:
                eve_antennas = (
                    load_scenario(pilots) if is_scenario(pilots) else scenario
                ).eve_antennas
            scenario = replace(
                scenario, eve_antennas=whole("eve_antennas", eve_antennas, 1, MAX_PORTS)
            )
            self._level = number("level", level, 1e-6, 1 / EXPORT_PEAK)
            config = load_hardware(hardware) if str(hardware) else Hardware()
            budget_db = -20 * math.log10(self._level * loaded.scale)
            config = replace(config, bench=replace(config.bench, full_scale_snr_db=budget_db))
            seed = secrets.randbits(32) if seed is None else whole("seed", seed, 0)
            world = World(scenario, config, seed)
            length = whole("coherence_samples", coherence_samples, loaded.burst_samples)
        super().__init__(world, partial(Air, world), length)
        # What estimating across the sub-bands gains depends on the room.
        self._predicted = np.array([each.predicted_mse for each in predictions(loaded, world.room)])
        self._marks: list[list[tuple[Placement, float]]] = [[] for _ in self._users]
        self.message_port_register_out(_TRUTH)

    def _take(self, samples: ComplexArray) -> None:
        if not np.isfinite(samples.sum()):
            raise InputError("an input holds NaN or infinite samples. Check the blocks before it.")
        if self.nitems_read(0) == 0:
            for port in range(sum(self._world.antennas)):
                self.add_item_tag(port, 0, pmt.intern(SIMULATED_TAG), pmt.PMT_T)
        for user, marks in enumerate(self._marks):
            port = self._world.rows(user).start
            for tag in self.get_tags_in_window(port, 0, samples.shape[1], pmt.intern(BURST_TAG)):
                start, frequency, rate, level = pmt.to_python(tag.value)
                marks.append((Placement(tag.offset + start, frequency, rate), level))
        super()._take(samples)

    def _on_sent(self) -> None:
        """Publish the truth of each burst that all users have begun within this epoch."""
        origin = self._epoch * self._last
        while all(marks and marks[0][0].start < origin + self._sent for marks in self._marks):
            placements, levels = zip(*(marks.pop(0) for marks in self._marks), strict=True)
            sent = [replace(each, start=each.start - origin) for each in placements]
            truth = burst_truth(self._air, self._pilots, sent, self._level)
            truth.arrival[..., 0] += origin
            gains = np.repeat(levels, self._world.network.antennas) / self._level
            meta = {"arrival": truth.arrival, "unit": truth.unit, "predicted_mse": self._predicted}
            self.message_port_pub(_TRUTH, to_pdu(meta, truth.channel * gains))
        if self._sent == self._last:  # a burst that some user left out has no truth
            for marks in self._marks:
                marks[:] = [mark for mark in marks if mark[0].start >= origin + self._last]
