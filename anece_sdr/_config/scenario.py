"""A scenario, from a file or from code: who the users are, what to optimise, and the waveform."""

import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._display import Record, Tabular
from .._errors import InputError, blaming, warn
from .._pilots import CRITERIA, GIVEN, METHODS, Design, Network, checked_pilots, checked_rank
from .._pilots.visibility import user_energy
from .._types import ComplexArray, FloatArray, StrPath
from .arrays import choose_array, read_arrays
from .names import EVE as EVE
from .names import check_names, composed
from .tables import as_written, read_table, read_toml, setting, suggest, tables_of

_Table = TypeVar("_Table")
_ENERGY_RANGE_DB = (-50, 120)
_NOTABLE_DB = 0.1
_POINTS = {"qpsk": 4, "16qam": 16, "gaussian": 1}
_MOST_JOINT_SYMBOLS = 1 << 16  # Eve tries them all


@dataclass(frozen=True)
class DesignSettings:
    criterion: str = setting("mse", choices=CRITERIA)
    method: str = setting("auto", choices=(*METHODS, GIVEN))
    rank: int | None = None
    eve_floor: float | None = setting(None, 0, 1)
    seed: int = setting(0, 0, 2**63 - 1)


@dataclass(frozen=True)
class _DesignTable(DesignSettings):
    pilots: str | None = None


@dataclass(frozen=True)
class WaveformSettings:
    sample_rate_hz: float = setting(1e6, 1e3, 1e9)
    carrier_hz: float = setting(2.45e9, 1e5, 1e11)
    burst_samples: int | None = setting(None, 1, 1 << 20)
    tone_offset_hz: float | None = None
    subbands: int = setting(1, 1, 1024)
    subband_spacing_hz: float | None = setting(None, 1, 1e10)
    comb: str = setting("given", choices=("given", "protected"))

    @property
    def span_hz(self) -> float:
        """From the lowest sub-band to the highest. The carrier lies midway."""
        return (self.subbands - 1) * (self.subband_spacing_hz or 0.0)


@dataclass(frozen=True)
class DataSettings:
    symbols: int = setting(16, 1, 1024)
    modulation: str = setting("qpsk", choices=tuple(_POINTS))
    snr_db: float = setting(20.0, -30, 60)


@dataclass(frozen=True)
class _User:
    name: str
    energy_db: float | None = setting(None, *_ENERGY_RANGE_DB)
    antennas: int = 1
    noise: float = setting(1.0, 1e-6, 1e6)
    correlation: Any = 0.0
    eve_gain_db: float = setting(0.0, -100, 100)


@dataclass(frozen=True)
class _Link:
    users: tuple[str, ...]
    gain_db: float = setting(low=-100, high=100)


@dataclass(frozen=True)
class _Eve:
    antennas: int = setting(2, 1, 256)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Scenario(Tabular):
    """A network and how to sound it: what a scenario file says, built in code.

    Args:
        network: a `Network`; or a `Design`, whose pilots are then sent as they are.
        eve_antennas: of the Eve that the verdict is about.
        pilots: your own (all antennas, length) matrix, in place of a design. Its columns are
            not samples: tones with the same P Pᴴ are sent.
        source: what messages call this scenario.
        data: the keys of a [data] table, to send symbols after the pilots.
        settings: any key of a scenario file's [design] and [waveform] tables, with the same
            checks: `criterion`, `method`, `rank`, `eve_floor`, `seed`, `sample_rate_hz`,
            `carrier_hz`, `burst_samples`, `tone_offset_hz`, `subbands`, `subband_spacing_hz` and
            `comb`.

    Example:
        >>> network = Network([2, 2], 100)
        >>> Scenario(network, criterion="mi", carrier_hz=915e6, eve_antennas=4).eve_antennas
        4
        >>> Scenario(design_pilots(network), burst_samples=8192).waveform.burst_samples
        8192
    """

    network: Network
    design: DesignSettings
    waveform: WaveformSettings
    eve_antennas: int
    source: str
    pilots: Design | ComplexArray | None
    data: DataSettings | None

    def __init__(
        self,
        network: Network | Design,
        design: DesignSettings | None = None,
        waveform: WaveformSettings | None = None,
        eve_antennas: int = _Eve.antennas,
        source: str = "scenario",
        *,
        pilots: Design | ArrayLike | None = None,
        data: DataSettings | Mapping[str, Any] | None = None,
        **settings: Any,
    ) -> None:
        if isinstance(network, Design):
            if pilots is not None:
                raise InputError(f"{source}: a Design has its own pilots. Give its network.")
            pilots = network
            network = network.network
        if not isinstance(network, Network):
            raise InputError(
                f"{source}: got a {type(network).__name__}. Give a Network or a Design."
            )
        known = [each.name for kind in (DesignSettings, WaveformSettings) for each in fields(kind)]
        for key in settings.keys() - known:
            hint = suggest(key, [*known, "eve_antennas", "pilots", "data"])
            raise InputError(f"{source}: unknown setting {key!r}. {hint}")
        if isinstance(pilots, Design) and design is None:
            design = DesignSettings(pilots.criterion)
        design = _revised(DesignSettings, design, settings, source)
        waveform = _revised(WaveformSettings, waveform, settings, source)
        eve = _revised(_Eve, None, {"antennas": eve_antennas}, f"{source}: Eve")
        if data is not None and waveform.subbands != 1:
            raise InputError(f"{source}: [data] goes on one sub-band. Leave out one of the two.")
        with blaming(source):
            check_names(network.names)
            _check_method(network, design, pilots is not None)
            _check_comb(waveform)
            if pilots is not None and not isinstance(pilots, Design):
                pilots = checked_pilots(network, pilots)
        if pilots is not None:
            _doubt_waveform(pilots.pilots if isinstance(pilots, Design) else pilots, source)
        vars(self).update(
            network=network,
            design=design,
            waveform=waveform,
            eve_antennas=eve.antennas,
            source=source,
            pilots=pilots,
            data=None if data is None else _checked_data(data, network, f"{source}: [data]"),
        )

    def records(self) -> list[Record]:
        """A row for each user."""
        return self.network.records()

    def _title(self) -> str:
        return f"Scenario of {self.network.users} users, against {self.eve_antennas} Eve antenna(s)"

    def _notes(self) -> list[str]:
        design = asdict(self.design) if self.pilots is None else {"pilots": GIVEN}
        return [
            ", ".join(f"{key} = {value}" for key, value in table.items() if value is not None)
            for table in (design, asdict(self.waveform), asdict(self.data) if self.data else {})
            if table
        ]


def _revised(kind: type[_Table], old: Any, changes: dict[str, Any], where: str) -> _Table:
    """`old` with those of `changes` that are its own, checked as a file's table is."""
    if old is not None and not isinstance(old, kind):
        raise InputError(f'{where}: give settings by name, as in criterion="mi", not {old!r}.')
    table = {key: changes.get(key, value) for key, value in vars(old or kind()).items()}
    return read_table(kind, as_written(table), where)


def _checked_data(given: object, network: Network, where: str) -> DataSettings:
    table = asdict(given) if isinstance(given, DataSettings) else given
    data = read_table(DataSettings, as_written(table), where)
    if _POINTS[data.modulation] ** network.total_antennas > _MOST_JOINT_SYMBOLS:
        raise InputError(
            f'{where}: modulation = "{data.modulation}" on {network.total_antennas} antennas has '
            f"over {_MOST_JOINT_SYMBOLS} joint symbols, too many to decode. Use at most 8 antennas "
            'in all for "qpsk" and 4 for "16qam", or send "gaussian" symbols.'
        )
    return data


def _check_method(network: Network, design: DesignSettings, has_pilots: bool) -> None:
    if has_pilots and design.method not in ("auto", GIVEN):
        raise InputError(f"method = {design.method!r} and pilots are both set. Leave one out.")
    if not has_pilots and design.method == GIVEN:
        raise InputError(f'method = {GIVEN!r} needs pilots. Name their file, as pilots = "x.npy".')
    if not has_pilots and design.method != "orthogonal":
        checked_rank(network, design.rank)


def _check_comb(waveform: WaveformSettings) -> None:
    if waveform.subbands > 1 and waveform.subband_spacing_hz is None:
        raise InputError(
            f"subbands = {waveform.subbands} needs subband_spacing_hz. Add it under [waveform]."
        )
    if waveform.comb == "protected" and waveform.subbands == 1:
        raise InputError(
            'comb = "protected" chooses among sparser combs within the scenario\'s. Give the '
            "densest and widest that you allow, with subbands and subband_spacing_hz."
        )
    if waveform.span_hz > waveform.carrier_hz:
        raise InputError(
            f"subbands and subband_spacing_hz span {waveform.span_hz:g} Hz, which is more than "
            f"carrier_hz = {waveform.carrier_hz:g}. Narrow the comb, or raise the carrier."
        )


def _doubt_waveform(pilots: ArrayLike, source: str) -> None:
    antennas, columns = np.shape(pilots)
    if columns > antennas:
        warn(
            f"{source}: the pilots' {columns} columns are not sent as samples, so a waveform's "
            f"spectrum and timing are lost. What is sent is at most {antennas} tones with the same "
            "P Pᴴ, on which alone the errors depend. If that will do, there is nothing to change."
        )


def load_scenario(path: StrPath) -> Scenario:
    """Read and check a scenario file."""
    path = Path(path)
    document = read_toml(path, ("design", "waveform", "users", "links", "eve", "data"))
    design = asdict(read_table(_DesignTable, document.get("design", {}), f"{path}: [design]"))
    pilots_file = design.pop("pilots")
    waveform = read_table(WaveformSettings, document.get("waveform", {}), f"{path}: [waveform]")
    eve = read_table(_Eve, document.get("eve", {}), f"{path}: [eve]")
    users = []
    for number, table in enumerate(tables_of(document, "users", path), 1):
        label = repr(table["name"]) if isinstance(table, dict) and "name" in table else number
        users.append(read_table(_User, table, f"{path}: user {label}"))
        if users[-1].energy_db is None and pilots_file is None:
            raise InputError(f"{path}: user {label}: energy_db is missing. Add it.")
    if not 2 <= len(users) <= 64:
        raise InputError(
            f"{path}: ANECE needs at least two users, and at most 64; found {len(users)}. "
            "Give each a [[users]] table."
        )
    names = [composed(user.name) for user in users]
    with blaming(path):
        check_names(names)
    path_gain = _path_gain(tables_of(document, "links", path), names, path)
    correlations = [_correlation(user, path) for user in users]

    def network_with(energy: ArrayLike) -> Network:
        with blaming(path):
            return Network(
                [user.antennas for user in users],
                energy,
                [user.noise for user in users],
                correlations,
                path_gain=path_gain,
                eve_gain=[10 ** (user.eve_gain_db / 10) for user in users],
                names=names,
            )

    energy, pilots = 10 ** (np.array([user.energy_db for user in users], float) / 10), None
    network = network_with(np.nan_to_num(energy, nan=1.0))
    if pilots_file is not None:
        with blaming(f"{path}: [design]: pilots"):
            pilots = _read_pilots(beside(path, pilots_file), network, energy)
        if np.isnan(energy).any():
            network = network_with(user_energy(network, pilots))
    design |= {"pilots": pilots, "data": document.get("data")}
    return Scenario(network, None, waveform, eve.antennas, str(path), **design)


def beside(scenario: Path, name: str) -> Path:
    """A file that a scenario names."""
    return scenario.parent / name.replace("\\", "/")


def _read_pilots(file: Path, network: Network, energy: FloatArray) -> ComplexArray:
    """With each user's rows scaled to its `energy`, unless that is NaN."""
    matrix = choose_array(read_arrays(file, network.names), "P", file)
    with blaming(file):
        pilots = checked_pilots(network, matrix)
    spent = user_energy(network, pilots)
    gain = np.nan_to_num(energy / spent, nan=1.0)
    low, high = _ENERGY_RANGE_DB
    for name, level_db in zip(network.names, 10 * np.log10(spent * gain), strict=True):
        if not low - _NOTABLE_DB <= level_db <= high + _NOTABLE_DB:
            raise InputError(
                f'{file}: user "{name}" has an energy of {level_db:.1f} dB, outside {low} to '
                f"{high}. Give it an energy_db, to which its rows are then scaled."
            )
    if (shift_db := float(np.ptp(10 * np.log10(gain)))) > _NOTABLE_DB:
        warn(
            f"{file}: scaling each user's rows to its energy_db moves the users' levels against "
            f"each other, by up to {shift_db:.1f} dB. Leave energy_db out to keep them."
        )
    return np.repeat(np.sqrt(gain), network.antennas)[:, np.newaxis] * pilots


def _path_gain(tables: list[Any], names: list[str], path: Path) -> FloatArray:
    gain = np.ones((len(names), len(names)))
    seen = set()
    for number, table in enumerate(tables, 1):
        where = f"{path}: link {number}"
        link = read_table(_Link, table, where)
        ends = [composed(name) for name in link.users]
        for name in ends:
            if name not in names:
                raise InputError(f"{where}: users: no user {name!r}. {suggest(name, names)}")
        pair = frozenset(ends)
        if len(ends) != 2 or len(pair) != 2:
            raise InputError(f"{where}: users must name two different users.")
        if pair in seen:
            raise InputError(f"{where}: users: this pair already has a gain. Remove one.")
        seen.add(pair)
        i, j = (names.index(name) for name in ends)
        gain[i, j] = gain[j, i] = 10 ** (link.gain_db / 10)
    return gain


def _correlation(user: _User, path: Path) -> Any:
    value, where = user.correlation, f"{path}: user {user.name!r}: correlation"
    if type(value) in (int, float):
        return value
    if isinstance(value, list) and len(value) == 2 and {*map(type, value)} <= {int, float}:
        return complex(*value)
    if not isinstance(value, str) or re.fullmatch(r"[-+\d.,ij ]*", value):
        raise InputError(
            f"{where} = {value!r} must be a number or [re, im], without quotes, "
            "or the name of a file that holds the matrix."
        )
    file = beside(path, value)
    with blaming(where):
        matrix = choose_array(read_arrays(file), "R", file)
    if matrix.ndim > 2:
        raise InputError(
            f"{where}: {file} has shape {matrix.shape}, not that of one matrix. If it holds "
            "channels, `anece correlation` measures their correlation."
        )
    return np.atleast_2d(matrix)
