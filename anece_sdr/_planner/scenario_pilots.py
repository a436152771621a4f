"""From a scenario to its pilots, on a burst of tones."""

from dataclasses import replace
from os import PathLike

from .._config import Scenario, load_scenario
from .._errors import InputError, blaming
from .._pilots import Design, Network, design_pilots, evaluate_pilots
from .._pilots.review import check_demands
from .._types import Progress, StrPath, no_progress
from .._waveform import DEFAULT_BURST_SAMPLES, PilotSet, ToneBasis, make_pilot_set


def as_scenario(given: Scenario | Network | Design | StrPath) -> Scenario:
    """A `Network` gets the default design, and a `Design`'s pilots are sent as they are."""
    if isinstance(given, Scenario):
        return given
    if isinstance(given, Network | Design):
        return Scenario(given)
    if isinstance(given, str | PathLike):
        return load_scenario(given)
    raise InputError(
        f"scenario is a {type(given).__name__}. Give the path of a scenario file, a Network, a "
        "Design or a Scenario."
    )


def prepare_pilots(scenario: Scenario, progress: Progress = no_progress) -> PilotSet:
    """Design or score a scenario's pilots, and put them on its burst or on the default one."""
    settings, waveform, network = scenario.design, scenario.waveform, scenario.network
    length = waveform.burst_samples or DEFAULT_BURST_SAMPLES
    with blaming(scenario.source):
        if scenario.pilots is not None:
            design = _given_design(scenario)
        else:
            # A burst that is too short is refused before a long design, not after it.
            tone_basis(scenario, length, network.total_antennas - min(network.antennas))
            design = design_pilots(
                network,
                settings.criterion,
                settings.rank,
                settings.eve_floor,
                method=settings.method,
                seed=settings.seed,
                progress=progress,
            )
        basis = tone_basis(scenario, length, design.rank)
        return make_pilot_set(design, basis, waveform.sample_rate_hz, waveform.carrier_hz)


def _given_design(scenario: Scenario) -> Design:
    given, settings = scenario.pilots, scenario.design
    assert given is not None
    if isinstance(given, Design):
        design = replace(given, network=scenario.network, criterion=settings.criterion)
    else:
        design = evaluate_pilots(scenario.network, given, settings.criterion)
    check_demands(
        design.rank, design.eve_mse, settings.rank, settings.eve_floor, "the given pilots"
    )
    return design


def tone_basis(scenario: Scenario, length: int, tones: int) -> ToneBasis:
    offset_hz, rate_hz = scenario.waveform.tone_offset_hz, scenario.waveform.sample_rate_hz
    return ToneBasis.fit(length, tones, None if offset_hz is None else offset_hz / rate_hz)
