"""From a scenario to its pilots, on a burst of tones."""

from .._config import Scenario, blaming
from .._pilots import design_pilots
from .._types import Progress, no_progress
from .._waveform import DEFAULT_BURST_SAMPLES, PilotSet, ToneBasis, make_pilot_set


def prepare_pilots(scenario: Scenario, progress: Progress = no_progress) -> PilotSet:
    """Design a scenario's pilots and put them on its burst, or on the default one."""
    settings, waveform, network = scenario.design, scenario.waveform, scenario.network
    length = waveform.burst_samples or DEFAULT_BURST_SAMPLES
    with blaming(scenario.source):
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


def tone_basis(scenario: Scenario, length: int, tones: int) -> ToneBasis:
    offset_hz, rate_hz = scenario.waveform.tone_offset_hz, scenario.waveform.sample_rate_hz
    return ToneBasis.fit(length, tones, None if offset_hz is None else offset_hz / rate_hz)
