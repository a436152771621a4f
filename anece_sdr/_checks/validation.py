"""Testing a bench against stated limits, from what its radios measure."""

import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from .._config import EVE, Hardware, Scenario, check_names
from .._config.hardware import as_hardware
from .._errors import InputError, blaming, warn
from .._folders.output import RUN, RUN_ENTRIES, OutputFolder
from .._network import make_bench
from .._pilots import Network
from .._planner.scenario_pilots import as_scenario
from .._schedule import FaultRow
from .._types import Progress, StrPath, no_progress
from . import burst_checks, radio_checks, transmitter_checks
from .bench_trial import Evidence, gather
from .readings import FAIL, Check, Reading, judge

DEFAULT_BURSTS = 16
BURSTS = range(4, 1001)
_ENERGY = 10.0  # 10 dB, which a sound bench protects with a short probe
_SIMULATED_NAMES = ("alice", "bob", "carol", "dave")

# Causes come before their effects, so the first failure is the one to mend.
CHECKS: dict[str, tuple[Callable[[Evidence], Reading], str]] = {
    "radios": (radio_checks.radios, "errors"),
    "clipping": (radio_checks.clipping, "dBFS"),
    "lost_samples": (radio_checks.lost_samples, "rounds"),
    "start": (radio_checks.start, "ms"),
    "level": (radio_checks.level, "dB"),
    "isolation": (radio_checks.isolation, "dB"),
    "clock_offset": (radio_checks.clock_offset, "ppm"),
    "clock_stability": (radio_checks.clock_stability, "ppb"),
    "skew": (burst_checks.skew, "samples"),
    "cancellation": (burst_checks.cancellation, "dB"),
    "good_bursts": (burst_checks.good_bursts, ""),
    "reciprocity": (burst_checks.reciprocity, "dB"),
    "mse": (burst_checks.mse, "dB"),
    "transmitters": (transmitter_checks.transmitters, "dB"),
    "audit": (burst_checks.audit, ""),
}


@dataclass(frozen=True)
class Validation:
    """
    Attributes:
        radios: what was tested, in words.
        simulated: whether that was the simulator, also by way of an emulator.
        checks: by name, causes before effects.
        faults: each antenna's leakage, image and distortion, where the radios can measure them.
        record: the file that keeps those for later runs.
    """

    radios: str
    simulated: bool
    carrier_hz: float
    bursts: int
    checks: dict[str, Check]
    faults: list[FaultRow]
    record: Path | None

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks.values())


def validate_bench(
    hardware: Hardware | StrPath,
    scenario: Scenario | StrPath | None = None,
    *,
    backend: str | None = None,
    bursts: int = DEFAULT_BURSTS,
    seed: int | None = None,
    folder: StrPath | None = None,
    progress: Progress = no_progress,
) -> Validation:
    """Run a bench and judge it, as `anece validate` does.

    Args:
        hardware: a hardware config file.
        scenario: a scenario file; by default the config's users at 10 dB, 1 MS/s and 2.45 GHz.
        backend: as for `run_experiment`; by default the config's driver.
        seed: of the probes, and of a simulated bench, which is otherwise always the same one.
        folder: where to keep the run; by default nowhere.
    """
    hardware = as_hardware(hardware)
    if scenario is None:
        scenario = default_scenario(hardware)
        _warn_if_radiating(scenario, hardware)
    scenario = as_scenario(scenario)
    if scenario.waveform.subbands > 1:
        warn(f"{scenario.source}: a bench is tested with one sub-band, on carrier_hz.")
        scenario = replace(scenario, waveform=replace(scenario.waveform, subbands=1))
    if bursts not in BURSTS:
        raise InputError(f"bursts = {bursts} is out of range. Use {BURSTS[0]} to {BURSTS[-1]}.")
    if seed is not None and not 0 <= seed < 1 << 63:
        raise InputError(f"seed = {seed} is out of range. Use a whole number from 0 to 2⁶³ − 1.")
    radios = make_bench(backend, scenario, hardware, seed or 0)

    with ExitStack() as stack:
        if folder is None:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="anece-validate-"))
        elif (Path(folder) / RUN_ENTRIES[0]).exists():
            raise InputError(f"{folder}: already holds a run. Choose another folder.")
        OutputFolder(Path(folder), RUN).check(overwrite=False)  # before the radios are opened
        found = gather(radios, scenario, hardware, Path(folder), bursts, seed, progress)
        checks = {
            name: judge(name, unit, measure(found), bursts)
            for name, (measure, unit) in CHECKS.items()
        }
    # Links too weak for the scenario are the bench's failing. Any other refusal is the input's.
    if isinstance(found.error, InputError) and checks["level"].status != FAIL:
        raise found.error
    about = found.description, found.simulated, scenario.waveform.carrier_hz, bursts
    return Validation(*about, checks, found.faults or [], found.record)


def default_scenario(hardware: Hardware) -> Scenario:
    """The config's users, each with an antenna for each of its channels."""
    users = {each.user: len(each.channels) or 1 for each in hardware.radios if each.user != EVE}
    if not users and hardware.bench.driver == "sim":
        lists = [each for each in vars(hardware.simulator).values() if isinstance(each, tuple)]
        count = max(2, *map(len, lists))
        extra = (f"user{number + 1}" for number in range(len(_SIMULATED_NAMES), count))
        users = dict.fromkeys((*_SIMULATED_NAMES[:count], *extra), 1)
    if len(users) < 2:
        raise InputError(
            f"{hardware.source}: names the radios of {len(users)} user(s), and a bench needs two "
            "or more. Give each a [[radios]] table."
        )
    with blaming(hardware.source):
        check_names(list(users))
        network = Network(list(users.values()), [_ENERGY] * len(users), names=list(users))
    return Scenario(network, source="the default scenario (see --scenario)")


def _warn_if_radiating(scenario: Scenario, hardware: Hardware) -> None:
    if hardware.bench.rf_path == "may-radiate":
        carrier_hz = scenario.waveform.carrier_hz
        warn(
            f"With no scenario this radiates on {carrier_hz / 1e6:g} MHz and "
            f"{hardware.lock_carrier_hz(carrier_hz) / 1e6:g} MHz. Pass --scenario for another "
            "carrier."
        )
