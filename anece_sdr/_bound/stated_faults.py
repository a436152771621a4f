"""Transmitter faults as a config states them, for the audit of real radios and for the planner."""

import math

import numpy as np

from .._config import BenchSettings, Impairments
from .._schedule import Plan
from .._waveform import NOMINAL_POWER, PASSBAND, Faults, PilotSet, converter_step

# No radio can measure its own tilt apart from the room's, and the phase noise is the AD936x's.
ASSUMED_TILT = 0.005
ASSUMED_PHASE_NOISE_DBC = -44.0
# An image beside an offset oscillator lies outside the band that the radios measure.
_ASSUMED_OFFSET_IMAGE_DBC = -30.0
_UNSEEN_RECEIVERS = (
    "the receivers' oscillators, which leak on the carrier (describe the bench under [link], or "
    "state rx_lo_leakage_dbfs under [bench])"
)
FAULT_KEYS = {
    "I/Q images": "iq_image_dbc",
    "oscillator leakage": "lo_leakage_dbfs",
    "amplifier distortion": "distortion_dbc",
}


def reference_power(pilots: PilotSet, plan: Plan) -> float:
    """The level that the plan's figures in dBc may refer to."""
    return NOMINAL_POWER if plan.survey.measured else pilots.burst_power(plan.level)


def unstated_faults(bench: BenchSettings) -> list[str]:
    """What the audit cannot see, in words."""
    stated = {
        "I/Q images": bench.iq_image_dbc,
        "oscillator leakage": bench.lo_leakage_dbc
        if bench.lo_leakage_dbfs is None
        else bench.lo_leakage_dbfs,
        "amplifier distortion": bench.distortion_dbc,
    }
    return [what for what, level in stated.items() if level is None]


def unseen_receivers(plan: Plan) -> list[str]:
    """No radio can measure their leakage, which lies far below its noise."""
    is_known = plan.oscillators.offset_hz or plan.bench.rx_lo_leakage_dbfs is not None
    return [] if is_known else [_UNSEEN_RECEIVERS]


def beside_the_band(plan: Plan) -> tuple[float, float]:
    """The amplitudes of the offset oscillators, and of the image.

    What the radios measure in the band says nothing of these. An unknown leakage is at full scale.
    """
    bench = plan.bench
    leakages_dbfs = (
        None if plan.survey.measured else bench.lo_leakage_dbfs,
        bench.rx_lo_leakage_dbfs,
    )
    image_dbc = (None if plan.survey.measured else bench.iq_image_dbc) or _ASSUMED_OFFSET_IMAGE_DBC
    return sum(10 ** ((each or 0.0) / 20) for each in leakages_dbfs), 10 ** (image_dbc / 20)


def assumed_of_survey(plan: Plan) -> list[str]:
    assumed, advantage_db = [], 10 * math.log10(plan.survey.eve_advantage)
    if plan.survey.eve_distance_m or abs(advantage_db) > 0.05:
        where = (
            f", {plan.survey.eve_distance_m:g} m or more from every user"
            if plan.survey.eve_distance_m
            else ""
        )
        assumed.append(
            f"{advantage_db:+.1f} dB on top of that eve_gain_db: she has the users' radio at its "
            f"best noise figure{where}"
        )
    if plan.survey.on_carrier:
        assumed.append("radios that are moved after the survey too, since it sent on the carrier")
    if plan.oscillators.offset_hz and plan.survey.measured:
        assumed.append(f"an image of at most {_ASSUMED_OFFSET_IMAGE_DBC:g} dBc beside the band")
    return assumed


def assumed_of_faults(bench: BenchSettings) -> list[str]:
    assumed = []
    if bench.passband_tilt is None:
        assumed.append(f"passbands tilted {100 * ASSUMED_TILT:g} % apart (passband_tilt)")
    if bench.phase_noise_dbc is None:
        assumed.append(f"phase noise of {ASSUMED_PHASE_NOISE_DBC:g} dBc (phase_noise_dbc)")
    return assumed


def stated_faults(
    table: BenchSettings | Impairments, sample_rate_hz: float, burst_power: float = NOMINAL_POWER
) -> Faults:
    """An unstated image, leakage or distortion is none.

    A figure in dBc under [bench] was measured at a level that we do not know: the burst's, or the
    usual one. Whichever makes the fault larger is taken.
    """

    def amplitude(decibels: float | None) -> float:
        return 0.0 if decibels is None else 10 ** (decibels / 20)

    tilt, phase_noise_dbc = table.passband_tilt, table.phase_noise_dbc
    levels = [NOMINAL_POWER]
    if isinstance(table, BenchSettings):
        levels.append(burst_power)
        phase_noise_dbc = ASSUMED_PHASE_NOISE_DBC if phase_noise_dbc is None else phase_noise_dbc
    leakage = amplitude(table.lo_leakage_dbc) * math.sqrt(max(levels))
    return Faults(
        np.array([amplitude(table.iq_image_dbc)]),
        np.array([leakage if table.lo_leakage_dbfs is None else amplitude(table.lo_leakage_dbfs)]),
        np.array([amplitude(table.distortion_dbc) / math.sqrt(2)]),
        min(levels),
        (ASSUMED_TILT if tilt is None else tilt) / 2 / PASSBAND,
        amplitude(phase_noise_dbc) ** 2,
        table.phase_noise_bandwidth_hz / sample_rate_hz,
        converter_step(table.converter_bits),
        amplitude(table.rx_lo_leakage_dbfs),
    )
