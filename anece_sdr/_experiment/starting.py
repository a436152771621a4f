"""From what a user asks for, in any of its forms, to radios and a request for a run."""

import secrets
from collections.abc import Callable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from .._analysis.result import RunResult
from .._analysis.run_analysis import PREDICTABLE
from .._bound import MOST_LEARNED
from .._channels.channel_files import Choice
from .._channels.measured import load_channels
from .._channels.own import OwnChannels, foretold_share, own_channels
from .._config import Scenario
from .._config.hardware import HardwareLike, as_hardware
from .._errors import InputError, warn
from .._folders.output import RUN, SETUP, OutputFolder
from .._network import make_bench
from .._pilots import Design, Network
from .._planner.scenario_pilots import as_scenario
from .._radios import Radios, SimulatedRadios
from .._radios.backends import Backend
from .._recordings.manifest import read_manifest
from .._types import Progress, StrPath, no_progress
from .preview import planned_comb
from .repeating import Setup, read_setup
from .resuming import (
    check_one_way,
    check_resumable,
    run_settings,
    stopped_run,
)
from .run import RunRequest, run_in, settle_bursts


def run_experiment(
    scenario: Scenario | Network | Design | StrPath,
    folder: StrPath,
    *,
    hardware: HardwareLike = None,
    backend: Backend = None,
    channels: OwnChannels | StrPath | None = None,
    bursts: int | None = None,
    seed: int | None = None,
    overwrite: bool = False,
    report: bool = True,
    keep: str | None = None,
    resume: bool = False,
    progress: Progress = no_progress,
    status: Callable[[str], None] | None = None,
) -> RunResult:
    """Design, transmit, capture, estimate and audit, as `anece run` does.

    Args:
        scenario: a scenario file, a `Scenario`, a `Network`, or a `Design` to send as it is. Or
            an earlier run's folder, which then also gives the defaults of the other arguments.
        folder: where to store the run.
        hardware: a config file, or its tables as a dict; by default the ideal bench, simulated.
        backend: "sim", "gnuradio", "pluto", "usrp", a `Radio` class or the name of an installed
            one; by default the config's driver.
        channels: for the simulator: a file of measured ones, or a dict of links such as
            "H_alice_bob" and "H_alice_eve". Each is (bursts, first's antennas, second's antennas)
            or a function of (time_s, frequency_hz), and is scaled to the scenario's gain.
        bursts: one for each coherence time; by default 200 on ideal radios and otherwise 10.
        seed: repeats a run, its secret probes included. By default they come from the system.
        overwrite: replace a run that `folder` already holds.
        report: whether to write report.html.
        keep: "all" (the default), or "estimates" to store no captures.
        resume: continue the stopped run in `folder`, whose scenario and config must be given again.
        status: called now and then with the running error and verdict, in words.

    Example:
        >>> first = run_experiment(Network([1, 1], 100), "first", bursts=4, report=False)
        >>> again = run_experiment("first", "again", report=False)
        >>> again.summary["users"][0]["mse"] == first.summary["users"][0]["mse"]
        True
    """
    inputs, world_seed = [], secrets.randbits(32)
    if isinstance(channels, str | PathLike):
        path = Choice.parse(channels).path
        inputs += [path, path / "estimates"]  # of a run's folder, those are what is read
    if source := _run_folder(scenario):
        facts = read_manifest(source)[0]
        bursts = facts.get("bursts") if bursts is None else bursts
        # Only the simulator takes the old seed: radios must not send the same probes twice.
        world_seed = world_seed if facts.get("seed") is None else facts["seed"]
        keep = keep or (None if facts.get("published") else facts.get("keep"))
        inputs.append(source / SETUP)
    setup = gather_setup(scenario, hardware, backend, channels, bursts)
    scenario, measured, earlier = setup.scenario, setup.channels, None
    if seed is not None and not 0 <= seed < 1 << 63:
        raise InputError(f"seed = {seed} is out of range. Use a whole number from 0 to 2⁶³ − 1.")
    settings = run_settings(scenario, setup.hardware, setup.backend, measured)
    world_seed = world_seed if seed is None else seed
    check_one_way(resume, overwrite)
    if resume and not Path(folder).exists():
        raise InputError(f"{folder}: no such folder. Check its name, or start a new run there.")
    with OutputFolder(Path(folder), RUN) as output:
        if resume and (earlier := stopped_run(output)) is not None:
            check_resumable(earlier, settings, seed=seed, keep=keep)
            facts = earlier.facts
            seed, keep, bursts = facts["probe_seed"], facts["keep"], bursts or facts["bursts"]
            world_seed = world_seed if facts["seed"] is None else facts["seed"]
        radios = make_bench(setup.backend, scenario, setup.hardware, world_seed, measured)
        if seed is not None and not isinstance(radios, SimulatedRadios):
            warn(PREDICTABLE)
        # A simulated run keeps no secret, so the one seed that it shows repeats all of it.
        whole_seed = world_seed if isinstance(radios, SimulatedRadios) else seed
        facts = {"seed": whole_seed, "probe_seed": seed, "settings": settings}
        request = RunRequest(
            bursts=bursts,
            probe_seed=whole_seed,
            setup=setup,
            facts=facts | _channel_facts(setup, radios),
            inputs=inputs,
            earlier=earlier,
            overwrite=overwrite,
            report=report,
            keep=keep or "all",
            progress=progress,
            status=status,
        )
        if earlier is None and (comb := planned_comb(radios, scenario, bursts, progress)):
            scenario = comb.chosen.applied(scenario)
        return run_in(output, radios, scenario, request)


def _run_folder(given: object) -> Path | None:
    """If a folder was given in place of a scenario."""
    return Path(given) if isinstance(given, str | PathLike) and Path(given).is_dir() else None


def gather_setup(
    given: Scenario | Network | Design | StrPath,
    hardware: HardwareLike,
    backend: Backend,
    channels: OwnChannels | StrPath | None,
    bursts: int | None,
) -> Setup:
    """What is None comes from the run that is `given`, or else is the default."""
    if source := _run_folder(given):
        bench = None if hardware is None else as_hardware(hardware)
        setup = read_setup(source, bench, needs_channels=channels is None)
        setup = replace(setup, backend=backend or setup.backend)
    else:
        setup = Setup(as_scenario(given), as_hardware(hardware), backend, None)
    scenario = setup.scenario
    if channels is None:
        return setup
    if isinstance(channels, str | PathLike):
        measured = load_channels(channels, scenario.network, scenario.eve_antennas)
    elif isinstance(channels, Mapping) or callable(channels):
        bursts = settle_bursts(make_bench(setup.backend, scenario, setup.hardware, 0), bursts)
        measured = own_channels(channels, scenario, setup.hardware, bursts)
    else:
        raise InputError(
            f"channels is a {type(channels).__name__}. Give a file, or name each link in a dict, "
            f'as in {{"H_{"_".join(scenario.network.names[:2])}": array}}.'
        )
    return replace(setup, channels=measured)


def _channel_facts(setup: Setup, radios: Radios) -> dict[str, Any]:
    channels, eve = setup.channels, setup.scenario.network.users
    facts: dict[str, Any] = {
        "channels": channels and channels.source,
        "channels_understood": channels and channels.understood,
        "eve_channels": channels and channels.realisations(eve),
    }
    if channels and not radios.synchronous:  # the bound goes by the room, and not by these
        carrier_hz = setup.scenario.waveform.carrier_hz
        offset_hz = radios.hardware.lock_carrier_hz(carrier_hz) - carrier_hz
        if (share := foretold_share(channels, eve, offset_hz)) > MOST_LEARNED:
            text = f"Eve's given channels on the lock carrier predict {share:.0%} of the burst's."
            facts["doubts"] = [{"text": text, "share": share}]
    return facts
