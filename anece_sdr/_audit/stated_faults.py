"""Transmitter faults as a config states them, for the audit of real radios and for the planner."""

import math

from .._config import BenchSettings, Impairments
from .._rounds import Plan
from .._waveform import NOMINAL_POWER, PASSBAND, FaultLevels, converter_step

# No radio can measure its own tilt apart from the room's, and the phase noise is the AD936x's.
ASSUMED_TILT = 0.005
ASSUMED_PHASE_NOISE_DBC = -44.0
FAULT_KEYS = {
    "I/Q images": "iq_image_dbc",
    "oscillator leakage": "lo_leakage_dbfs",
    "amplifier distortion": "distortion_dbc",
}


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


def unnulled_amplitude(plan: Plan, key: str) -> float:
    """Of the largest leakage or image, as measured or typed. An unknown one is at full scale."""
    rows = (plan.measured or {}).get("faults", ())
    levels_db = [
        each["level_db"] + (each["uncertainty_db"] or 0) for each in rows if each["fault"] == key
    ]
    return 10 ** (max(levels_db, default=getattr(plan.bench, key) or 0.0) / 20)


def assumed_of_faults(bench: BenchSettings) -> list[str]:
    assumed = []
    if bench.passband_tilt is None:
        assumed.append(f"passbands tilted {100 * ASSUMED_TILT:g} % apart (passband_tilt)")
    if bench.phase_noise_dbc is None:
        assumed.append(f"phase noise of {ASSUMED_PHASE_NOISE_DBC:g} dBc (phase_noise_dbc)")
    return assumed


def stated_faults(
    table: BenchSettings | Impairments, sample_rate_hz: float, burst_power: float = NOMINAL_POWER
) -> FaultLevels:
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
    return FaultLevels(
        amplitude(table.iq_image_dbc),
        leakage if table.lo_leakage_dbfs is None else amplitude(table.lo_leakage_dbfs),
        amplitude(table.distortion_dbc) / math.sqrt(2) / min(levels),
        (ASSUMED_TILT if tilt is None else tilt) / 2 / PASSBAND,
        amplitude(phase_noise_dbc) ** 2,
        table.phase_noise_bandwidth_hz / sample_rate_hz,
        converter_step(table.converter_bits),
        expansion=math.sqrt(2) * amplitude(table.distortion_dbc),
    )
