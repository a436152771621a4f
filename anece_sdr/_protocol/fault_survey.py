"""Measuring each transmitter's leakage, image and distortion, and nulling the first two.

Leakage and image change with the carrier. They are measured on it if the radios are then carried
elsewhere. Otherwise they are measured on either side of it: the mean is nulled, and a part of the
difference is counted as doubt.
"""

import math
from collections import defaultdict
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from .._config import BenchSettings, Hardware
from .._errors import BenchError
from .._radios.interface import Radios
from .._receiver.two_tone import FaultReadings, Reading
from .._schedule import Beacons, FaultRow, Measurement, Plan, Role
from .._schedule.plan import HopNull, NullReading
from .._types import ComplexArray, FloatArray
from .._waveform import NOMINAL_POWER, Faults, PilotSet
from .._waveform.two_tone import LISTENING_OFFSET
from .host import Host, host_of
from .orders import Order, Tones, Tuning

_SAMPLES = (1 << 15, 1 << 18)  # of a first look, and of a close one with a rough null in place
CHECK_SAMPLES = 1 << 17
NULLED = ("lo_leakage_dbfs", "iq_image_dbc")
_DEVIATIONS = 2.5  # a complex error is larger in 2 of 1000 measurements
_SIGNIFICANT = 4.0
_CURVATURE = 0.1  # of half the difference between the two sides; an assumption
_ONE_SIDED = 0.25  # of the fault, where only one side may be used; an assumption
_ONE_SIDED_HZ = 20e6  # beyond this distance, that share grows with it
_DC_CLEARANCE = 5e-4  # cycles per sample; a receiver's DC tracking removes a line that is nearer
_NONE_DB = -200.0
# The key under [bench], the largest value that it takes, and the amplitude that is 0 dB.
_KEYS = {
    "leakage": ("lo_leakage_dbfs", -5.0, 1.0),
    "image": ("iq_image_dbc", -10.0, 1.0),
    "cubic": ("distortion_dbc", -15.0, 1 / math.sqrt(2) / NOMINAL_POWER),
}


class LostSamples(BenchError):
    def __init__(self, source: str, problem: str) -> None:
        super().__init__(f"{source}: {problem}, while the transmitters were measured.")
        self.problem = problem


def can_measure(radios: Radios) -> bool:
    """One radio's lines must be the only ones in the band."""
    return radios.switching is not None or bool(radios.oscillator_offset_hz)


def tones_samples(radios: Radios, carrier_hz: float) -> dict[float, int]:
    """For how long each user sends two tones, by carrier, to measure its faults."""
    hardware, (short, long) = radios.hardware, _SAMPLES
    lock_hz = hardware.lock_carrier_hz(carrier_hz)
    if radios.oscillator_offset_hz:
        return {lock_hz: short}
    if hardware.may_survey_on_carrier:
        return {carrier_hz: short + long}
    mirror_hz = hardware.mirror_carrier_hz(carrier_hz)
    if mirror_hz is None or not radios.can_visit(mirror_hz):
        return {lock_hz: short + long}
    return {lock_hz: short + long, mirror_hz: long}


def measure_faults(radios: Radios, pilots: PilotSet, lock: Beacons) -> Measurement:
    """Each hop gets a null of its own. A fault that any hop could not measure stays unknown."""
    hops = [pilots.hop(number) for number in range(pilots.hops)]
    parts = [_measure_hop(radios, hop, lock) for hop in hops]
    if len(parts) == 1:
        return parts[0]
    rows = defaultdict(list)
    for row in chain.from_iterable(part.faults for part in parts):
        rows[row.user, row.antenna, row.fault].append(row)
    whole = (each for each in rows.values() if len(each) == len(parts))
    return replace(
        next((part for part in parts if part.check), parts[0]),
        faults=[max(each, key=lambda row: row.left_db) for each in whole],
        carriers_hz=list(dict.fromkeys(hz for part in parts for hz in part.carriers_hz)),
        hops=[
            HopNull(hop.carrier_hz, part.trim, part.check)
            for hop, part in zip(hops, parts, strict=True)
            if part.check
        ],
    )


def _measure_hop(radios: Radios, pilots: PilotSet, lock: Beacons) -> Measurement:
    network, host = pilots.network, host_of(radios)
    carriers_hz = list(tones_samples(radios, pilots.carrier_hz))
    rows: list[FaultRow] = []
    trims = []
    try:
        host.begin(pilots, Plan(radios.hardware.bench, lock), np.random.default_rng())
        for user, antennas in enumerate(network.antennas):
            read = partial(_read_tones, host, radios.hardware, pilots, user)
            trim = Faults(np.zeros(antennas, complex), np.zeros(antennas, complex))
            if radios.oscillator_offset_hz:
                sides = [read(carriers_hz[0], trim, _SAMPLES[0])]
            else:
                rough = read(carriers_hz[0], trim, _SAMPLES[0])
                trim = Faults(rough.image.value, rough.leakage.value) if rough else trim
                sides = [read(each, trim, _SAMPLES[1]) for each in carriers_hz]
            nulls = {}
            for fault in _KEYS:
                readings = [getattr(side, fault) for side in sides if side]
                if len(readings) < len(sides):
                    nulls[fault] = np.zeros(antennas, complex)
                    continue
                level, error, nulls[fault], left = _judge(
                    fault, readings, trim, radios, pilots, carriers_hz
                )
                for antenna, figures in enumerate(zip(level, error, left, strict=True)):
                    rows.append(_row(network.names[user], antenna, fault, *figures))
            trims.append(np.array([nulls["leakage"], nulls["image"]]).T)
        parts = np.vstack(trims).copy()
        measured = Measurement(rows, carriers_hz, parts.view(float).tolist())
        if parts.any():
            trim = Faults(*parts.T[::-1])
            checked = read_null(host, radios.hardware, pilots, trim, CHECK_SAMPLES)
            measured = _with_check(measured, checked, pilots)
    finally:
        host.end()
    return measured


def read_null(
    host: Host, hardware: Hardware, pilots: PilotSet, trim: Faults, samples: int
) -> Reading | None:
    """(all antennas, 2): what a trim leaves of leakage and image on the lock carrier."""
    network, lock_hz, parts = pilots.network, hardware.lock_carrier_hz(pilots.carrier_hz), []
    for user in range(network.users):
        own = trim.select(network.rows(user))
        found = _read_tones(host, hardware, pilots, user, lock_hz, own, samples)
        if found is None:
            return None
        parts.append([(each.value, each.error) for each in (found.leakage, found.image)])
    values, errors = np.concatenate(parts, axis=2).transpose(1, 2, 0)
    return Reading(values.copy(), errors.real)


def _with_check(measured: Measurement, reading: Reading | None, pilots: PilotSet) -> Measurement:
    """A drift that hides in the noise of two such readings counts as left over from the start."""
    if reading is None:  # a null that cannot be checked vouches for nothing
        return replace(measured, faults=[row for row in measured.faults if row.fault not in NULLED])
    network, allowances, rows = pilots.network, _DEVIATIONS * math.sqrt(2) * reading.error, []
    for row in measured.faults:
        if row.fault in NULLED:
            antenna = network.rows(network.names.index(row.user)).start + row.antenna
            left = 10 ** (row.left_db / 20) + allowances[antenna, NULLED.index(row.fault)]
            row = replace(row, left_db=20 * math.log10(left))
        rows.append(row)
    check = NullReading(reading.value.view(float).tolist(), allowances.tolist())
    return replace(measured, faults=rows, check=check)


def with_measured(bench: BenchSettings, faults: list[FaultRow], antennas: int) -> BenchSettings:
    """With the worst that is left of each fault. One that any antenna lacks stays unknown."""
    stated: dict[str, Any] = {"lo_leakage_dbc": None}
    for key, largest, _ in _KEYS.values():
        own = [row for row in faults if row.fault == key]
        is_whole = len({(row.user, row.antenna) for row in own}) == antennas
        stated[key] = min(max(row.left_db for row in own), largest) if is_whole else None
    return replace(bench, **stated)


def _judge(
    fault: str,
    readings: list[Reading],
    trim: Faults,
    radios: Radios,
    pilots: PilotSet,
    carriers_hz: list[float],
) -> tuple[FloatArray, FloatArray, ComplexArray, FloatArray]:
    """The fault's size and its error, what to subtract, and a bound on what is then left."""
    values, errors = (
        np.array([getattr(each, part) for each in readings]) for part in ("value", "error")
    )
    if fault == "cubic":
        size, error = np.abs(values).max(axis=0), errors.max(axis=0)
        return size, error, 0 * values[0], size + _DEVIATIONS * error
    values = values + getattr(trim, fault)
    # A straight line through the two sides, taken at the carrier.
    distances = np.abs(np.subtract(carriers_hz, pilots.carrier_hz))
    weights = 1 / distances / np.sum(1 / distances) if distances.all() else np.ones(1)
    mean, error = weights @ values, np.sqrt(weights**2 @ errors**2)
    size, is_seen = np.abs(mean), np.abs(mean) > _SIGNIFICANT * error
    if radios.oscillator_offset_hz:  # they lie off the carrier, unless the offset has failed
        return size, error, 0 * mean, is_seen * (size + _DEVIATIONS * error)
    if not distances.all():
        change = 0 * size
    elif len(values) == 1:
        change = size * min(_ONE_SIDED * max(distances[0] / _ONE_SIDED_HZ, 1), 2)
    else:
        # A fault that turns with the carrier leaves the straight line by half of this ratio.
        half = np.abs(values[0] - values[-1]) / 2
        change = half * np.maximum(_CURVATURE, half / np.abs(values).max(axis=0).clip(1e-30))
    return size, error, mean, _DEVIATIONS * error + change


def _row(user: str, antenna: int, fault: str, size: float, error: float, left: float) -> FaultRow:
    key, _, unit = _KEYS[fault]
    is_bound = bool(size <= _SIGNIFICANT * error)

    def decibels(amplitude: float) -> float:
        return max(20 * math.log10(amplitude / unit + 1e-300), _NONE_DB)

    level_db = decibels(size + is_bound * _DEVIATIONS * error)
    uncertainty_db = None if is_bound else 20 * math.log10(1 + _DEVIATIONS * error / size)
    return FaultRow(user, antenna, key, level_db, is_bound, uncertainty_db, decibels(left))


def _read_tones(
    host: Host,
    hardware: Hardware,
    pilots: PilotSet,
    user: int,
    carrier_hz: float,
    trim: Faults,
    samples: int,
) -> FaultReadings | None:
    """Of one user, with every other transmitter dark, by the receiver that measures them best."""
    network, rate_hz, bench = pilots.network, pilots.sample_rate_hz, hardware.bench
    apart = 2e-6 * bench.crystal_ppm
    tuning = Tuning(
        carrier_hz, [k == user for k in range(network.users)], LISTENING_OFFSET * rate_hz
    )
    tones = Tones(user, trim.image, trim.leakage, samples, apart * carrier_hz / rate_hz)
    reports = host.send(Order(Role.NULL_CHECK, tuning, host.ready(tuning), tones=tones))()
    for name, report in zip(network.names, reports, strict=True):
        if report.problem:
            raise LostSamples(hardware.source, f"{report.problem} at {name}")
    clear = [each.faults for each in reports if each.faults and each.faults.from_dc > _DC_CLEARANCE]
    return min(clear, key=lambda each: each.leakage.error.max(), default=None)
