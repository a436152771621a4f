"""A hardware config: the bench, the procedure to follow on it, and its radios."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from .._errors import InputError
from .._types import StrPath
from .drivers import DRIVERS, installed_drivers
from .impairments import Impairments, bound, spread
from .limits import Limits
from .link import LinkBudget, LinkSettings
from .names import composed
from .radios import RadioSettings
from .room import Room, RoomSettings
from .scenario import EVE, Scenario, WaveformSettings
from .tables import as_written, checked_document, read_table, read_toml, setting, suggest, tables_of
from .transceivers import BEST_NOISE_FIGURE_DB, MODELS, OF_DRIVER, Transceiver

_TABLES = ("bench", "room", "link", "procedure", "simulator", "radios", "limits")
SETTLING_S = 0.01  # after a retuning
_MOTION_OF_FADING = {"block": "placed", "static": "still", "continuous": "moving"}
_BAND_EDGE_HZ = 1e6  # the least distance between a carrier that we choose and the end of its band


@dataclass(frozen=True)
class BenchSettings:
    """What the user knows of the bench. docs/hardware-config.md defines each."""

    driver: str = "sim"
    rf_path: str | None = setting(None, choices=("cabled", "may-radiate", "emulated"))
    shared_clock: bool = False
    clock_tolerance_ppm: float = setting(25.0, 0, 100)
    start_skew_s: float = setting(0.05, 0, 1)
    loop_delay_spread_samples: float | None = setting(None, 0, 1e6)
    lead_time_s: float = setting(0.2, 0, 10)
    full_scale_snr_db: float | None = setting(None, -30, 120)
    lock_carrier_hz: float | None = setting(None, 1e5, 1e11)
    mirror_carrier_hz: float | None = setting(None, 1e5, 1e11)
    bands_hz: tuple[tuple[float, ...], ...] = setting((), 1e5, 1e11)
    coherence_bandwidth_hz: float = setting(10e6, 0, 1e9)
    coherence_time_s: float | None = setting(None, 1e-3, 3600)
    distortion_dbc: float | None = setting(None, -200, -15)
    iq_image_dbc: float | None = setting(None, -200, -10)
    lo_leakage_dbc: float | None = setting(None, -200, 10)
    lo_leakage_dbfs: float | None = setting(None, -200, -5)
    rx_lo_leakage_dbfs: float | None = setting(None, -200, 60)
    noise_figure_db: float | None = setting(None, 0, 60)
    passband_tilt: float | None = setting(None, 0, 0.5)
    phase_noise_dbc: float | None = setting(None, -200, -10)
    phase_noise_bandwidth_hz: float = setting(10e3, 10, 1e6)
    converter_bits: int | None = setting(12, 4, 16)
    node_keys: str | None = None

    @property
    def crystal_ppm(self) -> float:
        """How far each radio's may be off."""
        return 0.0 if self.shared_clock else self.clock_tolerance_ppm

    def unstated_room(self) -> Room:
        """What stands in for a [room] table: the paper's room."""
        return Room(
            motion="placed" if self.coherence_time_s else "still",
            coherence_time_s=self.coherence_time_s or 1.0,
            coherence_bandwidth_hz=self.coherence_bandwidth_hz,
        )

    def allows(self, centre_hz: float, width_hz: float = 0.0) -> bool:
        """Whether a signal lies within `bands_hz`, if there are any."""
        return not self.bands_hz or any(
            low + width_hz / 2 <= centre_hz <= high - width_hz / 2 for low, high in self.bands_hz
        )


@dataclass(frozen=True)
class ProcedureSettings:
    lock: bool = True
    calibration: str = "probe"  # or "none", or a folder of saved calibrations
    beacon_samples: int | None = setting(None, 1024, 1 << 18)
    probe_samples: int | None = setting(None, 4096, 1 << 22)
    preamble_samples: int = setting(0, 0, 1 << 16)
    round_gap_s: float | None = setting(None, 1e-3, 1e6)
    reference: bool = False


@dataclass(frozen=True)
class Hardware:
    """A bench. Read one with `load_hardware`; the default is the paper's ideal one.

    Attributes:
        comb_hz: the lowest and the highest sub-band of the scenario that it is to run, if that has
            several. Whatever must keep away from the carrier then keeps away from them all.
        band_edge_hz: how far inside `bands_hz` it chooses carriers, for that scenario's rate.
    """

    bench: BenchSettings = field(default_factory=BenchSettings)
    procedure: ProcedureSettings = field(default_factory=ProcedureSettings)
    simulator: Impairments = field(default_factory=Impairments)
    radios: tuple[RadioSettings, ...] = ()
    source: str = "the ideal bench"
    limits: Limits = field(default_factory=Limits)
    is_simulated: bool = False
    room: RoomSettings | None = None
    link: LinkSettings | None = None
    is_partial: bool = False  # whether `radios` are only those on this computer
    comb_hz: tuple[float, float] | None = None
    band_edge_hz: float = _BAND_EDGE_HZ

    def for_comb(self, waveform: WaveformSettings) -> "Hardware":
        low, high = (waveform.carrier_hz + side * waveform.span_hz / 2 for side in (-1, 1))
        edge_hz = max(_BAND_EDGE_HZ, waveform.sample_rate_hz / 2)
        return replace(self, comb_hz=(low, high) if low < high else None, band_edge_hz=edge_hz)

    @property
    def comb_reach_hz(self) -> float:
        """From the carrier to the outermost sub-bands."""
        return (self.comb_hz[1] - self.comb_hz[0]) / 2 if self.comb_hz else 0.0

    @property
    def coherent_hz(self) -> float:
        """Within this of the carrier, a signal gives Eve her channel on some sub-band."""
        return self.bench.coherence_bandwidth_hz + self.comb_reach_hz

    @property
    def turnaround_s(self) -> float:
        """From the end of one exchange to the start of the next, on another carrier."""
        return SETTLING_S + (self.simulator if self.is_simulated else self.bench).lead_time_s

    @property
    def assumed_room(self) -> Room:
        """The one that the plan and the audit go by. A simulator's is known without a [room]."""
        unstated = self.bench.unstated_room()
        if self.room is None:
            return self._as_drawn(unstated) if self.is_simulated else unstated
        stated: dict[str, Any] = asdict(self.room) | {"motion": self.room.motion or unstated.motion}
        return replace(unstated, **stated, is_known=True)

    @property
    def simulated_room(self) -> Room:
        """The one that the simulator draws from, in which [simulator] overrules [room]."""
        return self._as_drawn(self.assumed_room)

    @property
    def round_gap_s(self) -> float:
        return self.procedure.round_gap_s or self.assumed_room.round_gap_s

    @property
    def may_survey_on_carrier(self) -> bool:
        """Whether every radio is carried off before a burst, so that Eve gains nothing by it."""
        room = self.assumed_room
        return room.is_known and room.motion == "placed" and not room.still_users

    @property
    def may_send_afar(self) -> bool:
        """Nothing is radiated far from the carrier unasked."""
        return bool(self.bench.bands_hz) or self.bench.rf_path != "may-radiate"

    @property
    def decorrelation_hz(self) -> float:
        """A lone tone this far from the carrier tells Eve about 1 % of her channel, or less."""
        far_hz = self.comb_reach_hz + (self.assumed_room.lock_distance_hz or 0) / 2
        return max(self.coherent_hz, far_hz)

    @property
    def transceiver(self) -> Transceiver | None:
        """None for simulated radios of no particular model."""
        return MODELS[self.link.model] if self.link else OF_DRIVER.get(self.bench.driver)

    def gains_db(self, model: Transceiver) -> tuple[float, float]:
        """The users' highest TX gain and lowest RX gain. Without [[radios]], the model's best."""
        users, lowest_db = [each for each in self.radios if each.user != EVE], model.tx_gains_db[0]
        tx_db = [lowest_db if each.tx_gain_db is None else each.tx_gain_db for each in users]
        rx_db = min((each.rx_gain_db for each in users), default=model.highest_rx_gain_db)
        return max(tx_db, default=model.best_tx_gain_db), rx_db

    @property
    def noise_figure_db(self) -> float:
        """Of the users' receivers at their gain."""
        if self.bench.noise_figure_db is not None:
            return self.bench.noise_figure_db
        model = self.transceiver
        return model.noise_figure_db(self.gains_db(model)[1]) if model else BEST_NOISE_FIGURE_DB

    def link_budget(self, waveform: WaveformSettings) -> LinkBudget | None:
        if self.link is None:
            return None
        model, tuning = MODELS[self.link.model], (waveform.carrier_hz, waveform.sample_rate_hz)
        return LinkBudget(self.link, model, *self.gains_db(model), self.noise_figure_db, *tuning)

    def eve_advantage_db(
        self, waveform: WaveformSettings, full_scale_snr_db: float, doubt_db: float = 0.0
    ) -> float:
        """How much better than the scenario says she may hear, with the same radio turned up.

        Args:
            doubt_db: by how much the links may be stronger than `full_scale_snr_db`.
        """
        if budget := self.link_budget(waveform):
            return budget.eve_advantage_db(full_scale_snr_db)
        return max(self.noise_figure_db - BEST_NOISE_FIGURE_DB, 0.0) + doubt_db

    def _as_drawn(self, room: Room) -> Room:
        drawn = self.simulator
        return replace(
            room,
            motion=_MOTION_OF_FADING[drawn.fading] if drawn.fading else room.motion,
            delay_spread_s=drawn.delay_spread_s or room.delay_spread_s,
            is_known=True,
        )

    def lock_carrier_hz(self, carrier_hz: float) -> float:
        """The stated lock carrier, or one as far from the carrier as the room needs."""
        bench, where = self.bench, f"{self.source}: [bench]"
        carrier_hz = sum(self.comb_hz) / 2 if self.comb_hz else carrier_hz  # one for all hops
        if (lock_hz := bench.lock_carrier_hz) is None:
            return self._choose_lock_carrier_hz(carrier_hz)
        if abs(lock_hz - carrier_hz) <= self.coherent_hz:
            raise InputError(
                f"{where}: lock_carrier_hz = {lock_hz:g} is within the coherence bandwidth "
                f"({bench.coherence_bandwidth_hz:g} Hz) of {self._sent_on}, so the beacons would "
                "give Eve her channel. Move it further away."
            )
        return lock_hz

    @property
    def _sent_on(self) -> str:
        return "a sub-band" if self.comb_hz else "the carrier"

    def _choose_lock_carrier_hz(self, carrier_hz: float) -> float:
        bench = self.bench
        step_hz = max(2 * bench.coherence_bandwidth_hz, 20e6)
        if self.may_send_afar:
            step_hz = max(step_hz, self.assumed_room.lock_distance_hz or 0)
        step_hz += self.comb_reach_hz
        if not bench.bands_hz:
            return carrier_hz - step_hz if carrier_hz > 4 * step_hz else carrier_hz + step_hz
        choices = []
        wide = [each for each in bench.bands_hz if each[1] - each[0] >= 2 * self.band_edge_hz]
        for low, high in wide if wide and self.band_edge_hz > _BAND_EDGE_HZ else bench.bands_hz:
            edge = min(self.band_edge_hz, (high - low) / 2)
            for wanted in (carrier_hz - step_hz, carrier_hz + step_hz):
                choices.append(min(max(wanted, low + edge), high - edge))
        far_enough = [each for each in choices if abs(each - carrier_hz) >= step_hz]
        choose = min if far_enough else max
        lock_hz = choose(far_enough or choices, key=lambda each: abs(each - carrier_hz))
        if abs(lock_hz - carrier_hz) <= self.coherent_hz:
            raise InputError(
                f"{self.source}: [bench]: bands_hz has no room for a lock carrier more than the "
                f"coherence bandwidth ({bench.coherence_bandwidth_hz:g} Hz) from {self._sent_on}. "
                "Add a band, or move the carrier to one end of its band."
            )
        return lock_hz

    def mirror_carrier_hz(self, carrier_hz: float) -> float | None:
        """On the carrier's other side, for measuring faults. Nothing is radiated there unasked."""
        bench, lock_hz = self.bench, self.lock_carrier_hz(carrier_hz)
        carrier_hz = sum(self.comb_hz) / 2 if self.comb_hz else carrier_hz
        if (mirror_hz := bench.mirror_carrier_hz) is None:
            mirror_hz = 2 * carrier_hz - lock_hz
            is_allowed = bench.bands_hz or bench.rf_path == "cabled"
            is_inside = mirror_hz > 0 and bench.allows(mirror_hz, 2 * self.band_edge_hz)
            return mirror_hz if is_allowed and is_inside else None
        is_opposite = (mirror_hz - carrier_hz) * (lock_hz - carrier_hz) < 0
        if not is_opposite or abs(mirror_hz - carrier_hz) <= self.coherent_hz:
            raise InputError(
                f"{self.source}: [bench]: mirror_carrier_hz = {mirror_hz:g} must lie beyond the "
                "coherence bandwidth, on the side of the carrier that the lock carrier is not on."
            )
        return mirror_hz

    def check_against(self, scenario: Scenario) -> None:
        """That the room names the scenario's users, and that all carriers lie in `bands_hz`."""
        names, waveform, bench = scenario.network.names, scenario.waveform, self.bench
        for name in self.assumed_room.still_users:
            if name not in names:
                raise InputError(
                    f"{self.source}: [room]: still_users: no user {name!r}. {suggest(name, names)}"
                )
        if self.procedure.reference and waveform.subbands > 1:
            raise InputError(
                f"{self.source}: [procedure]: reference = true sounds one sub-band, and "
                f"{scenario.source} has {waveform.subbands}. Leave one of the two out."
            )
        if not self.procedure.lock and (scenario.data or self.procedure.reference):
            what = f"the [data] of {scenario.source}" if scenario.data else "reference = true"
            raise InputError(
                f"{self.source}: [procedure]: lock = false does not go with {what}, since the "
                "users' turns would overlap. Leave one of them out."
            )
        if not bench.bands_hz:
            return
        carriers_hz = {
            f"carrier_hz of {scenario.source}": waveform.carrier_hz,
            "lock_carrier_hz": self.lock_carrier_hz(waveform.carrier_hz),
            "mirror_carrier_hz": self.mirror_carrier_hz(waveform.carrier_hz),
        }
        for key, each_hz in carriers_hz.items():
            if each_hz is not None and not bench.allows(each_hz, waveform.sample_rate_hz):
                raise InputError(
                    f"{self.source}: [bench]: bands_hz does not hold {key} = {each_hz:g}, with "
                    f"half the sample rate on either side. Set that inside a band, or add a band."
                )

    def check_hops(self, carriers_hz: Sequence[float], sample_rate_hz: float) -> None:
        """That each of a comb's hops lies in `bands_hz`."""
        for each_hz in carriers_hz:
            if not self.bench.allows(each_hz, sample_rate_hz):
                raise InputError(
                    f"{self.source}: [bench]: bands_hz does not hold the hop on {each_hz:g} Hz, "
                    "with half the sample rate on either side. Lower subbands or "
                    "subband_spacing_hz, move carrier_hz, or add a band."
                )

    def least_oscillator_offset_hz(self, sample_rate_hz: float) -> float:
        past_the_hops_hz = 2 * self.comb_reach_hz + sample_rate_hz / 2
        return self.bench.coherence_bandwidth_hz + max(1.5 * sample_rate_hz, past_the_hops_hz)

    def oscillator_offset_hz(self, sample_rate_hz: float, reach_hz: float) -> float:
        """From oscillator to signal: as far as the room needs and the radios reach, or else 0."""
        least_hz = self.least_oscillator_offset_hz(sample_rate_hz)
        wanted_hz = max(least_hz, self.assumed_room.lock_distance_hz or 0)
        return min(wanted_hz, reach_hz) if reach_hz >= least_hz else 0.0

    def as_simulated(self, waveform: WaveformSettings) -> "Hardware":
        """With the bench described by its [simulator] limits, as a datasheet would.

        A [link] table fills in those that [simulator] leaves out.
        """
        limits, sample_rate_hz = self.simulator, waveform.sample_rate_hz
        if budget := self.link_budget(waveform):
            derived: dict[str, Any] = {"rx_lo_leakage_dbfs": budget.rx_leakage_dbfs}
            if budget.self_interference_db is not None:
                derived["self_interference_db"] = budget.self_interference_db + limits.link_loss_db
            if limits.lo_leakage_dbc is None:
                derived["lo_leakage_dbfs"] = budget.tx_leakage_dbfs
            limits = replace(
                limits, **{k: v for k, v in derived.items() if vars(limits)[k] is None}
            )
        rx_leakages_dbfs = self.bench.rx_lo_leakage_dbfs, limits.rx_lo_leakage_dbfs, -200.0
        delay_samples = bound(limits.loop_delay_samples)
        motion = (self.room and self.room.motion) or _MOTION_OF_FADING[limits.fading or "block"]
        coherence_time_s = None if motion == "still" else self.bench.coherence_time_s or 1.0
        room = self.room and replace(self.room, motion=motion)
        bench = replace(
            self.bench,
            shared_clock=not bound(limits.clock_error_ppm) + bound(limits.clock_drift_ppb_per_s),
            clock_tolerance_ppm=bound(limits.clock_error_ppm),
            start_skew_s=spread(limits.start_skew_s) + delay_samples / sample_rate_hz,
            loop_delay_spread_samples=delay_samples,
            coherence_time_s=coherence_time_s,
            converter_bits=limits.converter_bits,
            rx_lo_leakage_dbfs=next(each for each in rx_leakages_dbfs if each is not None),
        )
        procedure = self.procedure
        if limits.self_interference_db is None and procedure.calibration == "probe":
            procedure = replace(procedure, calibration="none")
        return replace(
            self, bench=bench, procedure=procedure, simulator=limits, is_simulated=True, room=room
        ).for_comb(waveform)


HardwareLike: TypeAlias = Hardware | Mapping[str, Any] | StrPath | None


def as_hardware(given: HardwareLike) -> Hardware:
    """From a config file, or from its tables as a dict. None is the ideal bench."""
    if given is None or isinstance(given, Hardware):
        return given or Hardware()
    if isinstance(given, Mapping):
        return read_hardware(given, "the hardware dict", Path())
    if isinstance(given, str | PathLike):
        return load_hardware(given)
    raise InputError(
        f"hardware is a {type(given).__name__}. Give the path of a config, or its tables as a dict."
    )


def hardware_tables(hardware: Hardware) -> dict[str, Any]:
    """What `read_hardware` makes this bench from."""
    return as_written({key: value for key, value in asdict(hardware).items() if key in _TABLES})


def load_hardware(path: StrPath) -> Hardware:
    """Read and check a hardware config."""
    path = Path(path)
    return read_hardware(read_toml(path, _TABLES), str(path), path.parent)


def read_hardware(tables: Mapping[str, Any], path: str, beside: Path) -> Hardware:
    """`path` is what messages call the tables, and the folders that they name lie `beside`."""
    document = checked_document(as_written(tables), _TABLES, path)
    if not document:
        raise InputError(f"{path}: describes no bench. `anece examples` writes some to start from.")
    bench = read_table(BenchSettings, document.get("bench", {}), f"{path}: [bench]")
    if bench.driver not in DRIVERS and bench.driver not in (others := installed_drivers()):
        hint = suggest(bench.driver, [*DRIVERS, *others])
        raise InputError(f"{path}: [bench]: driver = {bench.driver!r:.80} is unknown. {hint}")
    for band in bench.bands_hz:
        if len(band) != 2 or band[0] >= band[1]:
            raise InputError(
                f"{path}: [bench]: bands_hz has {list(band)}. Give each band as [lowest, highest]."
            )
    room = None
    if "room" in document:
        room = read_table(RoomSettings, document["room"], f"{path}: [room]")
        room = replace(room, still_users=tuple(map(composed, room.still_users)))
        if room.motion == "still":  # from here on, no coherence time means just that
            bench = replace(bench, coherence_time_s=None)
    procedure = read_table(ProcedureSettings, document.get("procedure", {}), f"{path}: [procedure]")
    simulator = read_table(Impairments, document.get("simulator", {}), f"{path}: [simulator]")
    limits = read_table(Limits, document.get("limits", {}), f"{path}: [limits]")
    radios = tuple(
        read_table(RadioSettings, table, f"{path}: radio {number}")
        for number, table in enumerate(tables_of(document, "radios", path), 1)
    )
    radios = tuple(replace(radio, user=composed(radio.user)) for radio in radios)
    for number, table in enumerate(tables_of(document, "radios", path), 1):
        if not table.keys() & {"address", "node"}:
            raise InputError(f"{path}: radio {number}: address is missing. Add it, or its node.")
    if bench.node_keys is not None:
        bench = replace(bench, node_keys=str((beside / bench.node_keys).absolute()))
    if radios and "driver" not in document.get("bench", {}):
        raise InputError(
            f'{path}: [bench]: driver is missing. Set it to "pluto" or "usrp", or to "own" for a '
            "Radio class of yours."
        )
    if radios and room and room.motion in ("placed", "moving") and not bench.coherence_time_s:
        raise InputError(
            f'{path}: [bench]: coherence_time_s is missing, which motion = "{room.motion}" needs. '
            "Give the time in which the radios are moved, or in which their channels change."
        )
    if procedure.calibration not in ("probe", "none"):
        folder = beside / procedure.calibration
        if not folder.is_dir():
            raise InputError(
                f"{path}: [procedure]: calibration = {procedure.calibration!r} is no folder. "
                'Use "probe", "none", or the calibration folder of an earlier run.'
            )
        procedure = replace(procedure, calibration=str(folder.resolve()))
    link = _read_link(document["link"], bench, path) if "link" in document else None
    return Hardware(bench, procedure, simulator, radios, path, limits, room=room, link=link)


def _read_link(table: object, bench: BenchSettings, path: str) -> LinkSettings:
    where = f"{path}: [link]"
    link = read_table(LinkSettings, table, where)
    if MODELS[link.model] is not OF_DRIVER.get(bench.driver, MODELS[link.model]):
        raise InputError(
            f'{where}: model = "{link.model}" does not go with driver = "{bench.driver}". '
            "Change one of them."
        )
    if link.distance_m is None and (link.eve_distance_m or bench.rf_path == "may-radiate"):
        raise InputError(
            f"{where}: distance_m is missing, which a link between antennas needs. Give the "
            "distance between the users."
        )
    return link
