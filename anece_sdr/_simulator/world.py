"""The simulated bench: everything about it that lasts from one burst to the next."""

import math
import zlib
from functools import cached_property

import numpy as np
import scipy.fft

from .._channels.measured import MeasuredChannels
from .._config import Hardware, Scenario
from .._config.impairments import PerUser
from .._errors import InputError, warn
from .._kernels import white_noise
from .._types import ComplexArray, FloatArray
from .._waveform import COMB_EDGE, DEFAULT_BURST_SAMPLES, NOMINAL_POWER, PASSBAND, Faults, rotation
from .taps import EARLIEST, LATEST, Taps

_LEAST_FULL_SCALE_SNR = 5.0  # 7 dB: enough for the lock, however weak the pilots are asked to be
_PHASE_NOISE_SAMPLES = 1 << 20


def complex_normal(rng: np.random.Generator, *shape: int) -> ComplexArray:
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / math.sqrt(2)


def nominal_full_scale_snr(scenario: Scenario) -> float:
    """The link budget at which the strongest user's burst has the nominal power."""
    network = scenario.network
    waveform = scenario.waveform
    fitting = 2 * COMB_EDGE * waveform.sample_rate_hz // (waveform.subband_spacing_hz or math.inf)
    at_once = min(waveform.subbands, 1 + fitting)
    period = 0.75 * (waveform.burst_samples or DEFAULT_BURST_SAMPLES)
    power = float(np.max(network.energy / network.antennas)) / period * at_once
    return max(power / NOMINAL_POWER, _LEAST_FULL_SCALE_SNR)


class World:
    """Stations 0 ... users − 1 are the users and the last is Eve, whose receiver is flawless.

    Attributes:
        hardware: the config, with its [bench] describing this simulation.
        full_scale_snr: the SNR for each sample that a full-scale signal reaches over a channel of
            unit gain, at a receiver of unit noise.
        tilt: (users' antennas,), each transmitter's change of gain for a cycle per sample.
        room: the one that the channels are drawn from.
        eve_gain, eve_lag_s: (users,), how loudly and how late Eve really hears each.
        rx_leakage: (users' antennas,), each receiver's oscillator at its antenna.
        rx_gain: (stations,), full scale for each unit of noise amplitude.
    """

    def __init__(
        self,
        scenario: Scenario,
        hardware: Hardware,
        seed: int,
        channels: MeasuredChannels | None = None,
    ) -> None:
        self.network = network = scenario.network
        self.sample_rate_hz = scenario.waveform.sample_rate_hz
        self.carrier_hz = scenario.waveform.carrier_hz
        self.hardware = hardware.as_simulated(scenario.waveform)
        self.impairments = faults = self.hardware.simulator
        self.seed = seed
        self.channels = channels
        self.survey_rounds = 0  # before the first burst's; the radios know how many
        self.antennas = (*network.antennas, scenario.eve_antennas)
        self.noise = np.append(network.noise, 1.0)
        self._check_against_network()
        self.hardware.check_against(scenario)

        stated_db, budget = (
            hardware.bench.full_scale_snr_db,
            hardware.link_budget(scenario.waveform),
        )
        if stated_db is None and budget:
            stated_db = budget.full_scale_snr_db - faults.link_loss_db
        self.full_scale_snr = (
            nominal_full_scale_snr(scenario) if stated_db is None else 10 ** (stated_db / 10)
        )
        self.clock_error = 1e-6 * self.per_station(faults.clock_error_ppm, -1, "clock")
        self.clock_drift = 1e-9 * self.per_station(faults.clock_drift_ppb_per_s, -1, "drift")
        leakage_dbfs = faults.lo_leakage_dbfs
        if leakage_dbfs is None and faults.lo_leakage_dbc is not None:
            leakage_dbfs = faults.lo_leakage_dbc + 10 * math.log10(NOMINAL_POWER)
        levels = (faults.iq_image_dbc, leakage_dbfs, faults.distortion_dbc)
        total = network.total_antennas
        self.transmitter = Faults.draw(self.rng("transmitter"), total, *levels)
        self.tilt = faults.passband_tilt / PASSBAND * np.linspace(-0.5, 0.5, total)
        self.rng("tilt").shuffle(self.tilt)
        receiver = Faults.draw(
            self.rng("receiver"), total, faults.iq_image_dbc, faults.dc_offset_dbfs, None
        )
        self.rx_image, self.rx_dc = receiver.image, receiver.leakage
        self.rx_leakage = Faults.draw(
            self.rng("receiver's oscillator"), total, None, faults.rx_lo_leakage_dbfs, None
        ).leakage

        self.room, self._replayed_s = self.hardware.simulated_room, self._replayed_delays_s()
        snr_db = 10 * math.log10(self.full_scale_snr)
        eve_db = self._each_user(faults.eve_gain_db)
        eve_db += hardware.eve_advantage_db(scenario.waveform, snr_db)
        self.eve_gain = network.eve_gain * 10 ** (eve_db / 10)
        self.eve_lag_s = self._each_user(faults.eve_lag_s)
        self.self_interference = [self._draw_self_interference(i) for i in range(network.users)]
        self.rx_gain = np.array([self._choose_rx_gain(k) for k in range(len(self.antennas))])

    def rng(self, purpose: str, *keys: int) -> np.random.Generator:
        """A stream of its own for each purpose, so that one impairment does not move another."""
        entropy = [self.seed, zlib.crc32(purpose.encode()), *(key % (1 << 64) for key in keys)]
        return np.random.Generator(np.random.SFC64(entropy))

    def rows(self, station: int) -> slice:
        start = sum(self.antennas[:station])
        return slice(start, start + self.antennas[station])

    def per_station(self, value: PerUser, low: int, purpose: str, *keys: int) -> FloatArray:
        """A list as given, or draws between `low`·value and value."""
        if isinstance(value, tuple):
            return np.array([*value, 0.0])
        if not value:
            return np.zeros(len(self.antennas))
        return abs(value) * self.rng(purpose, *keys).uniform(low, 1, len(self.antennas))

    def _each_user(self, value: PerUser) -> FloatArray:
        return np.broadcast_to(value, self.network.users).astype(float)

    @cached_property
    def taps(self) -> Taps:
        return Taps.of(
            self.room, float(self.eve_lag_s.max()), self.sample_rate_hz, self._replayed_s
        )

    def _replayed_delays_s(self) -> tuple[float, float] | None:
        """Those that the taps must span, for a comb to meet the given responses as they are."""
        channels, rate_hz = self.channels, self.sample_rate_hz
        if channels is None or not self.hardware.comb_hz or not len(channels.offsets_hz):
            return None
        reach_hz = self.hardware.comb_reach_hz
        if not channels.covers(np.array([-1, 1]) * max(reach_hz, 0.42 * rate_hz)):
            warn(
                f"{channels.source}: its responses do not span the comb and the radios' band, so "
                "the simulated room stands in for them. Narrow the comb, or lower sample_rate_hz."
            )
        if (delays_s := channels.delays_s(reach_hz + rate_hz / 2)) is None:
            return None
        first, last = np.clip(delays_s, EARLIEST / rate_hz, LATEST / rate_hz)
        if (first, last) != delays_s:
            warn(
                f"{channels.source}: only its echoes from {1e9 * first:.0f} to {1e9 * last:.0f} ns "
                "are replayed. Move the first path to a delay of 0, or lower sample_rate_hz."
            )
        return first, last

    @cached_property
    def phase_noise(self) -> ComplexArray | None:
        """A long, periodic exp(j·phase), whose phase has a Lorentzian spectrum. Each oscillator
        reads it from a place of its own."""
        faults = self.impairments
        if faults.phase_noise_dbc is None:
            return None
        frequencies_hz = scipy.fft.rfftfreq(_PHASE_NOISE_SAMPLES, 1 / self.sample_rate_hz)
        shape = (1 + (frequencies_hz / faults.phase_noise_bandwidth_hz) ** 2) ** -0.5
        draws = white_noise(int(self.rng("phase noise").integers(1 << 63)), 0, 1, len(shape), 1.0)
        phase = scipy.fft.irfft(shape.astype(np.float32) * draws[0])
        return rotation(phase * 10 ** (faults.phase_noise_dbc / 20) / phase.std() / (2 * np.pi))

    def _draw_self_interference(self, user: int) -> ComplexArray:
        """(antennas, antennas): the direct coupling. The room adds echoes of it."""
        network, level_db = self.network, self.impairments.self_interference_db
        coupling = complex_normal(self.rng("coupling", user), *[network.antennas[user]] * 2)
        if level_db is None:
            return 0 * coupling
        wanted = np.delete(network.path_gain[user] * network.energy, user).sum()
        size = math.sqrt(10 ** (level_db / 10) * wanted / network.energy[user])
        return size * coupling / np.abs(coupling)

    def _choose_rx_gain(self, station: int) -> float:
        """The gain that an operator would set: the loudest likely signal at half of full scale."""
        network = self.network
        is_eve = station == network.users
        gains = self.eve_gain if is_eve else network.path_gain[station]
        loudest = 10 * sum(gains[j] * n for j, n in enumerate(network.antennas) if j != station)
        if not is_eve:
            coupling = np.abs(self.self_interference[station]) ** 2
            loudest = max(loudest, coupling.max() * max(1, len(coupling) / 2))
        gain = 0.5 / (math.sqrt(self.full_scale_snr * loudest) + 6 * math.sqrt(self.noise[station]))
        return gain if is_eve else gain * 10 ** (self.impairments.rx_gain_db / 20)

    def _check_against_network(self) -> None:
        where, network = f"{self.hardware.source}: [simulator]", self.network
        for name, value in vars(self.impairments).items():
            if name != "silent_users" and isinstance(value, tuple) and len(value) != network.users:
                raise InputError(
                    f"{where}: {name} has {len(value)} values for {network.users} users. "
                    "Give one for each, or a single number."
                )
        for name in self.impairments.silent_users:
            if name not in network.names:
                known = ", ".join(network.names)
                raise InputError(f"{where}: silent_users: no user {name!r}. Use one of: {known}.")
