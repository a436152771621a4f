"""What really happened during a burst. It is for scoring and the audit; no receiver reads it."""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass, field, replace

import numpy as np

from .._schedule import Plan, Round
from .._types import ComplexArray, FloatArray
from .._waveform import NOMINAL_POWER, Faults, PilotSet, Placement
from .air import Air


@dataclass(frozen=True)
class BurstTruth:
    """Placements are stored as (start, frequency, rate).

    Attributes:
        channel: (all stations' antennas, users' antennas), such that received samples =
            `channel` @ the exported samples placed as in `arrival`. With sub-bands, a first axis
            has one for each of this hop's.
        arrival: (stations, users, 3), each user's burst in each station's RX stream.
        unit: (stations,), the amplitude in `channel` of a link of unit path gain.
        emitted: (users, 3), each user's burst in true time.
        oscillator: (users,), where each user's DC lay, in cycles per sample.
        phase: (users,), each user's carrier phase at its burst's centre, in cycles.
        transmitter: (3, users' antennas), the image, leakage and distortion. The leakage is
            relative to a signal of the nominal power.
        tilt: (users' antennas,), as in `Faults`.
        phase_noise: its variance and corner as in `Faults`; NaN where they were not stored.
        eve_gain: (users,), how loudly Eve really hears each; 0 where that is not stored.
        eve_phase: (1,), her own oscillator's at the first user's burst, in cycles.
        beacons: (users, 2), where the centre of each last beacon lay in Eve's stream, and the
            phase there of its sender's oscillator against hers. Both 0 where there was none.
        rx_leakage: (users' antennas,), each receiver's oscillator on the carrier, with full scale 1
            and its phase against that user's TX oscillator.
    """

    channel: ComplexArray
    arrival: FloatArray
    unit: FloatArray
    emitted: FloatArray
    oscillator: FloatArray
    phase: FloatArray
    transmitter: ComplexArray
    tilt: FloatArray = field(default_factory=lambda: np.zeros(1))
    phase_noise: FloatArray = field(default_factory=lambda: np.full(2, np.nan))
    eve_gain: FloatArray = field(default_factory=lambda: np.zeros(1))
    eve_phase: FloatArray = field(default_factory=lambda: np.zeros(1))
    beacons: FloatArray = field(default_factory=lambda: np.zeros((1, 2)))
    rx_leakage: ComplexArray = field(default_factory=lambda: np.zeros(1, complex))

    @property
    def faults(self) -> Faults:
        image, leakage, distortion = self.transmitter
        return Faults(
            image,
            leakage * math.sqrt(NOMINAL_POWER),
            distortion,
            tilt=self.tilt - self.tilt.mean(),
            phase_variance=self.phase_noise[0],
            phase_corner=self.phase_noise[1],
            rx_leakage=np.abs(self.rx_leakage),
        )


def round_truth(air: Air, pilots: PilotSet, plan: Plan, made: Round) -> BurstTruth:
    """The truth of a round that has just been made."""
    truth = burst_truth(air, pilots, made.placements, plan.level, plan.trim)
    if plan.lock is None or made.check is None:
        return truth
    lock, eve, beacons = plan.lock, pilots.network.users, []
    for user in range(eve):
        centre = made.check.start + lock.beacon_start(user) + (lock.samples - 1) / 2
        sender, listener = air.tx_frame(user, centre), air.rx_frame(eve, centre)
        time = sender.offset + centre * sender.tick
        sent, heard = (
            air.oscillator_cycles(station, side, lock.carrier_hz, time)
            for station, side in ((user, "tx"), (eve, "rx"))
        )
        beacons.append([(time - listener.offset) / listener.tick, (sent - heard) % 1])
    return replace(truth, beacons=np.array(beacons))


def _transmitter_gains(
    air: Air, pilots: PilotSet, sent: Sequence[Placement], level: float, distortion: ComplexArray
) -> ComplexArray:
    """(sub-bands, 1, users' antennas): each amplifier's gain on this burst, and each passband's.

    No receiver can tell them from the channel. They lie far below one sub-band's error, but not
    below that of an estimate across many.
    """
    power = np.abs(level * pilots.samples) ** 2
    usual = np.sum(power**2, axis=1) / np.maximum(power.sum(axis=1), 1e-300)
    centres = np.repeat([each.frequency for each in sent], pilots.network.antennas)
    tones = np.add.outer(pilots.basis.centre_frequency + pilots.basis.subband_offsets, centres)
    gains = (1 + distortion * (usual / NOMINAL_POWER - 2)) * (1 + air.world.tilt * tones)
    return gains[:, np.newaxis]


def burst_truth(
    air: Air, pilots: PilotSet, sent: Sequence[Placement], level: float, trim: Faults | None = None
) -> BurstTruth:
    """The truth of a burst for which each user sent `level` times its exported samples."""
    world = air.world
    users, stations = range(world.network.users), range(len(world.antennas))
    carrier_hz, length = pilots.carrier_hz, pilots.burst_samples
    frames = [air.tx_frame(j, sent[j].centre(length)) for j in users]
    emitted = [frames[j].to_common(sent[j], pilots.carrier) for j in users]
    times = [placement.centre(length) for placement in emitted]
    phase = np.array([air.oscillator_cycles(j, "tx", carrier_hz, times[j]) for j in users])
    unit = world.rx_gain * math.sqrt(world.full_scale_snr) * level

    offsets = pilots.basis.subband_offsets
    channel = np.empty((len(offsets), sum(world.antennas), world.network.total_antennas), complex)
    arrival = np.empty((len(stations), len(users), 3))
    for j in users:
        tones = sent[j].frequency + pilots.basis.centre_frequency + offsets
        echoes = np.exp(-2j * np.pi * np.outer(tones, world.taps.delays))
        for i in stations:
            frame = air.rx_frame(i, sent[j].centre(length))
            arrival[i, j] = astuple(frame.from_common(emitted[j], pilots.carrier))
            turn = phase[j] - air.oscillator_cycles(i, "rx", carrier_hz, times[j])
            paths = air.propagation(carrier_hz).link(i, j, times[j] / world.sample_rate_hz)
            flat = np.tensordot(echoes, paths, 1)
            channel[:, world.rows(i), world.rows(j)] = unit[i] * np.exp(2j * np.pi * turn) * flat
    parts = [air.transmitter(user, carrier_hz) for user in users]
    image, leakage, distortion = (
        np.concatenate([getattr(each, name) for each in parts])
        for name in ("image", "leakage", "distortion")
    )
    if pilots.basis.subbands > 1:
        channel *= _transmitter_gains(air, pilots, sent, level, distortion)
    if trim is not None:
        offset = trim.null(np.zeros((len(image), 1), complex))[:, 0]
        leakage = leakage + offset + image * offset.conj()
        image = image - trim.image
    noise_dbc = world.impairments.phase_noise_dbc
    variance = 0.0 if noise_dbc is None else 10 ** (noise_dbc / 10)
    rx_turns = [air.oscillator_cycles(j, "rx", carrier_hz, times[j]) - phase[j] for j in users]
    return BurstTruth(
        channel if len(channel) > 1 else channel[0],
        arrival,
        unit,
        np.array([astuple(placement) for placement in emitted]),
        np.array([frame.oscillator(pilots.carrier) for frame in frames]),
        phase % 1,
        np.array([image, leakage / math.sqrt(NOMINAL_POWER), distortion]),
        world.tilt,
        np.array([variance, world.impairments.phase_noise_bandwidth_hz / world.sample_rate_hz]),
        world.eve_gain,
        np.array([air.oscillator_cycles(stations[-1], "rx", carrier_hz, times[0]) % 1]),
        np.zeros((len(users), 2)),
        np.concatenate([air.rx_leakage(j) * np.exp(2j * np.pi * rx_turns[j]) for j in users]),
    )
