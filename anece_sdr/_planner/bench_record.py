"""What `anece validate` measured of a bench, kept beside its config for later runs."""

import json
import math
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from .._config import Hardware
from .._errors import reporting_damage, warn
from .._files import read_json, require_format, to_json, write_text
from .._plain import from_plain
from .._schedule import FaultRow
from .._waveform import PilotSet
from .forecast import LockQuality
from .level_survey import Level

_FORMAT_VERSION = 2


@dataclass(frozen=True)
class BenchRecord:
    """
    Attributes:
        fades: how many `full_scale_snr_db` is the mean of; 1 if it was typed, and in format 1.
        oscillator_offset_hz: what the open radios reached; None in format 1.
    """

    full_scale_snr_db: float
    quality: LockQuality
    faults: list[FaultRow]
    fades: int = 1
    oscillator_offset_hz: float | None = None

    @property
    def level(self) -> Level:
        return Level(self.full_scale_snr_db, self.fades)


def record_path(hardware: Hardware) -> Path | None:
    """A simulated bench needs none: a dry run can measure it again."""
    source = Path(hardware.source)
    return (
        source.with_suffix(".measured.json")
        if source.is_file() and not hardware.is_simulated
        else None
    )


def _settings(hardware: Hardware, pilots: PilotSet) -> Any:
    """All that the measurement depends on."""
    settings = {
        "carrier_hz": pilots.carrier_hz,
        "sample_rate_hz": pilots.sample_rate_hz,
        "lock_carrier_hz": hardware.lock_carrier_hz(pilots.carrier_hz),
        "mirror_carrier_hz": hardware.mirror_carrier_hz(pilots.carrier_hz),
        "link": hardware.link and asdict(replace(hardware.link, eve_distance_m=None)),
        "motion": hardware.room and hardware.may_survey_on_carrier,
        "coherence_bandwidth_hz": hardware.bench.coherence_bandwidth_hz,
        "path_gain": pilots.network.path_gain.tolist(),
        "noise": pilots.network.noise.tolist(),
        "antennas": dict(zip(pilots.network.names, pilots.network.antennas, strict=True)),
        # A node may move to another address, and earlier records have none.
        "radios": [{k: v for k, v in vars(e).items() if k != "node"} for e in hardware.radios],
    }
    return json.loads(to_json(settings))


def save_record(hardware: Hardware, pilots: PilotSet, record: BenchRecord) -> Path | None:
    if (path := record_path(hardware)) is None:
        return None
    document = {"format_version": _FORMAT_VERSION, "settings": _settings(hardware, pilots)}
    try:
        write_text(path, to_json(document | asdict(record)) + "\n")
    except OSError as error:
        warn(f"{path}: not written: {error.strerror}.")
        return None
    return path


def load_record(hardware: Hardware, pilots: PilotSet) -> BenchRecord | None:
    """None if there is none for these settings."""
    if (path := record_path(hardware)) is None or not path.is_file():
        return None
    with reporting_damage(path, "Delete it, and run `anece validate` again."):
        document = read_json(path)
        require_format(document["format_version"], _FORMAT_VERSION, path)
        settings = _settings(hardware, pilots)
        if changed := [key for key in settings if document["settings"].get(key) != settings[key]]:
            warn(f"{path}: measured with another {changed[0]}, and not used. Run `anece validate`.")
            return None
        quality = LockQuality(
            float(document["quality"]["gain"]), bool(document["quality"]["drifts"])
        )
        faults = [from_plain(FaultRow, each) for each in document["faults"]]
        numbers = [float(document["full_scale_snr_db"]), *(each.left_db for each in faults)]
        if (
            not all(math.isfinite(each) and abs(each) <= 200 for each in numbers)
            or not 0 < quality.gain <= 1
        ):
            raise ValueError("a figure is out of range")
        fades, offset_hz = document.get("fades", 1), document.get("oscillator_offset_hz")
        if type(fades) is not int or not 1 <= fades <= 1000 or not 0 <= (offset_hz or 0) <= 1e9:
            raise ValueError("fades or oscillator_offset_hz is out of range")
        return BenchRecord(numbers[0], quality, faults, fades, offset_hz)
