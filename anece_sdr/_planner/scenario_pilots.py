"""From a scenario to its pilots, on a burst of tones."""

from contextlib import suppress
from dataclasses import replace
from os import PathLike

from .._config import Hardware, Scenario, load_scenario
from .._config.scenario import WaveformSettings
from .._errors import InputError, blaming
from .._pilots import Design, Network, design_pilots, evaluate_pilots
from .._pilots.review import check_demands
from .._types import Progress, StrPath, no_progress
from .._waveform import (
    COMB_EDGE,
    DEFAULT_BURST_SAMPLES,
    MAX_BURST_SAMPLES,
    MAX_HOPS,
    PilotSet,
    ToneBasis,
    make_pilot_set,
)

_COMB_SLACK = 0.006  # cycles per sample, for the tones' own width and their distance from DC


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
    length = waveform.burst_samples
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
        pilots = make_pilot_set(design, basis, waveform.sample_rate_hz, waveform.carrier_hz)
        return _with_hops(scenario, pilots)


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


def on_burst(
    scenario: Scenario, pilots: PilotSet, length: int | None, ppm: float = 0.0
) -> PilotSet:
    """The same pilots in the scenario's comb, on a burst of this length or of the default one.

    Args:
        ppm: how far the radios' crystals may be off. Correcting that moves the comb in their bands.
    """
    basis = tone_basis(scenario, length, pilots.basis.count, ppm)
    return _with_hops(scenario, pilots.with_basis(basis))


def on_bench(scenario: Scenario, pilots: PilotSet, hardware: Hardware) -> PilotSet:
    """The pilots in as many hops as these radios need. Refuses hops that they may not make."""
    with blaming(scenario.source):
        length, ppm = scenario.waveform.burst_samples, hardware.bench.crystal_ppm
        pilots = on_burst(scenario, pilots, length, ppm)
    if pilots.hops == 1:
        return pilots
    carriers_hz = [pilots.hop(number).carrier_hz for number in range(pilots.hops)]
    hardware.check_hops(carriers_hz, pilots.sample_rate_hz)
    if hardware.procedure.calibration not in ("probe", "none"):
        raise InputError(
            f"{hardware.source}: [procedure]: a saved calibration holds on one carrier, and these "
            f'pilots take {pilots.hops} hops. Set calibration = "probe", or use a higher rate.'
        )
    return pilots


def tone_basis(scenario: Scenario, length: int | None, tones: int, ppm: float = 0.0) -> ToneBasis:
    """Of one hop."""
    waveform, rate_hz = scenario.waveform, scenario.waveform.sample_rate_hz
    offset = None if waveform.tone_offset_hz is None else waveform.tone_offset_hz / rate_hz
    spacing = (waveform.subband_spacing_hz or 0.0) / rate_hz
    at_once = _at_once(waveform.subbands, spacing, comb_reach(waveform, ppm))
    longer = DEFAULT_BURST_SAMPLES
    while length is None and at_once > 1 and longer <= MAX_BURST_SAMPLES:
        with suppress(InputError):  # a dense or a wide comb needs a finer grid of tones
            return ToneBasis.fit_comb(longer, tones, offset, at_once, spacing)
        longer *= 2
    return ToneBasis.fit_comb(length or DEFAULT_BURST_SAMPLES, tones, offset, at_once, spacing)


def comb_reach(waveform: WaveformSettings, ppm: float) -> float:
    """How far from a hop's carrier a sub-band may lie, in cycles per sample."""
    shift_hz = abs(waveform.tone_offset_hz or 0) + 1e-6 * ppm * waveform.carrier_hz
    return max(COMB_EDGE - _COMB_SLACK - shift_hz / waveform.sample_rate_hz, 0.0)


def _at_once(subbands: int, spacing: float, reach: float) -> int:
    """The most sub-bands that lie within ±`reach`, and that make equal hops."""
    most = max(
        count
        for count in range(1, subbands + 1)
        if subbands % count == 0 and (count - 1) * spacing <= 2 * reach
    )
    if subbands // most > MAX_HOPS:
        raise InputError(
            f"subbands = {subbands} would take {subbands // most} equal hops at this sample rate, "
            f"and the limit is {MAX_HOPS}. Raise sample_rate_hz, or use fewer sub-bands."
        )
    return most


def _with_hops(scenario: Scenario, pilots: PilotSet) -> PilotSet:
    waveform, at_once = scenario.waveform, pilots.basis.subbands
    hops = waveform.subbands // at_once
    hop_hz = at_once * (waveform.subband_spacing_hz or 0.0) if hops > 1 else 0.0
    return replace(pilots, hops=hops, hop_hz=hop_hz)
