"""A hardware config: the bench, the procedure to follow on it, and its radios."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from .._errors import InputError
from .._types import StrPath
from .impairments import Impairments, bound, spread
from .limits import Limits
from .names import composed
from .radios import RadioSettings
from .tables import read_table, read_toml, setting, tables_of

DRIVERS = ("sim", "pluto", "usrp")
SETTLING_S = 0.01  # after a retuning


@dataclass(frozen=True)
class BenchSettings:
    """What the user knows of the bench. docs/hardware-config.md defines each."""

    driver: str = setting("sim", choices=DRIVERS)
    rf_path: str | None = setting(None, choices=("cabled", "may-radiate", "emulated"))
    shared_clock: bool = False
    clock_tolerance_ppm: float = setting(25.0, 0, 100)
    start_skew_s: float = setting(0.05, 0, 1)
    loop_delay_spread_samples: float | None = setting(None, 0, 1e6)
    lead_time_s: float = setting(0.2, 0, 10)
    full_scale_snr_db: float | None = setting(None, -30, 120)
    lock_carrier_hz: float | None = setting(None, 1e5, 1e11)
    mirror_carrier_hz: float | None = setting(None, 1e5, 1e11)
    coherence_bandwidth_hz: float = setting(10e6, 0, 1e9)
    coherence_time_s: float | None = setting(None, 1e-3, 3600)
    distortion_dbc: float | None = setting(None, -200, -15)
    iq_image_dbc: float | None = setting(None, -200, -10)
    lo_leakage_dbc: float | None = setting(None, -200, 10)
    lo_leakage_dbfs: float | None = setting(None, -200, -5)
    passband_tilt: float | None = setting(None, 0, 0.5)
    phase_noise_dbc: float | None = setting(None, -200, -10)
    phase_noise_bandwidth_hz: float = setting(10e3, 10, 1e6)
    converter_bits: int | None = setting(12, 4, 16)


@dataclass(frozen=True)
class ProcedureSettings:
    lock: bool = True
    calibration: str = "probe"  # or "none", or a folder of saved calibrations
    beacon_samples: int | None = setting(None, 1024, 1 << 18)
    probe_samples: int | None = setting(None, 4096, 1 << 22)
    preamble_samples: int = setting(0, 0, 1 << 16)


@dataclass(frozen=True)
class Hardware:
    """A bench. Read one with `load_hardware`; the default is the paper's ideal one."""

    bench: BenchSettings = field(default_factory=BenchSettings)
    procedure: ProcedureSettings = field(default_factory=ProcedureSettings)
    simulator: Impairments = field(default_factory=Impairments)
    radios: tuple[RadioSettings, ...] = ()
    source: str = "the ideal bench"
    limits: Limits = field(default_factory=Limits)
    is_simulated: bool = False

    @property
    def turnaround_s(self) -> float:
        """From the end of one exchange to the start of the next, on another carrier."""
        return SETTLING_S + (self.simulator if self.is_simulated else self.bench).lead_time_s

    def lock_carrier_hz(self, carrier_hz: float) -> float:
        """The stated lock carrier, or one two coherence bandwidths below the operating one."""
        lock_hz, apart_hz = self.bench.lock_carrier_hz, self.bench.coherence_bandwidth_hz
        if lock_hz is None:
            step_hz = max(2 * apart_hz, 20e6)
            return carrier_hz - step_hz if carrier_hz > 4 * step_hz else carrier_hz + step_hz
        if abs(lock_hz - carrier_hz) <= apart_hz:
            raise InputError(
                f"{self.source}: [bench]: lock_carrier_hz = {lock_hz:g} is within the coherence "
                f"bandwidth ({apart_hz:g} Hz) of the carrier, so the beacons would give Eve her "
                "channel. Move it further away."
            )
        return lock_hz

    def mirror_carrier_hz(self, carrier_hz: float) -> float | None:
        """On the carrier's other side, for measuring faults. Nothing is radiated there unasked."""
        lock_hz, mirror_hz = self.lock_carrier_hz(carrier_hz), self.bench.mirror_carrier_hz
        if mirror_hz is None:
            is_allowed = self.is_simulated or self.bench.rf_path != "may-radiate"
            return 2 * carrier_hz - lock_hz if is_allowed and 2 * carrier_hz > lock_hz else None
        is_opposite = (mirror_hz - carrier_hz) * (lock_hz - carrier_hz) < 0
        if not is_opposite or abs(mirror_hz - carrier_hz) <= self.bench.coherence_bandwidth_hz:
            raise InputError(
                f"{self.source}: [bench]: mirror_carrier_hz = {mirror_hz:g} must lie beyond the "
                "coherence bandwidth, on the side of the carrier that the lock carrier is not on."
            )
        return mirror_hz

    def oscillator_offset_hz(self, sample_rate_hz: float) -> float:
        """How far an oscillator must be from its signal, for its leakage to tell Eve nothing."""
        return self.bench.coherence_bandwidth_hz + 1.5 * sample_rate_hz

    def as_simulated(self, sample_rate_hz: float) -> "Hardware":
        """With the bench described by its [simulator] limits, as a datasheet would."""
        limits = self.simulator
        delay_samples = bound(limits.loop_delay_samples)
        coherence_time_s = None if limits.fading == "static" else self.bench.coherence_time_s or 1.0
        bench = replace(
            self.bench,
            shared_clock=not bound(limits.clock_error_ppm) + bound(limits.clock_drift_ppb_per_s),
            clock_tolerance_ppm=bound(limits.clock_error_ppm),
            start_skew_s=spread(limits.start_skew_s) + delay_samples / sample_rate_hz,
            loop_delay_spread_samples=delay_samples,
            coherence_time_s=coherence_time_s,
            converter_bits=limits.converter_bits,
        )
        procedure = self.procedure
        if limits.self_interference_db is None and procedure.calibration == "probe":
            procedure = replace(procedure, calibration="none")
        return replace(self, bench=bench, procedure=procedure, is_simulated=True)


def load_hardware(path: StrPath) -> Hardware:
    """Read and check a hardware config."""
    path = Path(path)
    document = read_toml(path, ("bench", "procedure", "simulator", "radios", "limits"))
    if not document:
        raise InputError(f"{path}: describes no bench. `anece examples` writes some to start from.")
    bench = read_table(BenchSettings, document.get("bench", {}), f"{path}: [bench]")
    procedure = read_table(ProcedureSettings, document.get("procedure", {}), f"{path}: [procedure]")
    simulator = read_table(Impairments, document.get("simulator", {}), f"{path}: [simulator]")
    limits = read_table(Limits, document.get("limits", {}), f"{path}: [limits]")
    radios = tuple(
        read_table(RadioSettings, table, f"{path}: radio {number}")
        for number, table in enumerate(tables_of(document, "radios", path), 1)
    )
    radios = tuple(replace(radio, user=composed(radio.user)) for radio in radios)
    if radios and "driver" not in document.get("bench", {}):
        raise InputError(f'{path}: [bench]: driver is missing. Set it to "pluto" or "usrp".')
    if procedure.calibration not in ("probe", "none"):
        folder = path.parent / procedure.calibration
        if not folder.is_dir():
            raise InputError(
                f"{path}: [procedure]: calibration = {procedure.calibration!r} is no folder. "
                'Use "probe", "none", or the calibration folder of an earlier run.'
            )
        procedure = replace(procedure, calibration=str(folder.resolve()))
    return Hardware(bench, procedure, simulator, radios, str(path), limits)
