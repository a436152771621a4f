"""The [simulator] table of a hardware config: what is wrong with the simulated radios."""

from dataclasses import dataclass

from .tables import setting

PerUser = float | tuple[float, ...]


@dataclass(frozen=True)
class Impairments:
    """All are off by default. docs/hardware-config.md defines each."""

    # One number bounds a random draw for each radio; a list gives each user's exact value.
    clock_error_ppm: PerUser = setting(0.0, -100, 100)
    clock_drift_ppb_per_s: PerUser = setting(0.0, -1000, 1000)
    start_skew_s: PerUser = setting(0.0, -0.2, 0.2)
    loop_delay_samples: PerUser = setting(0.0, 0, 100_000)
    retune_phase: bool = False

    # How the room really is, whatever [room] and the scenario say. One number is for all users.
    fading: str | None = setting(None, choices=("block", "static", "continuous"))
    delay_spread_s: float = setting(0.0, 0, 1e-5)
    eve_gain_db: PerUser = setting(0.0, -200, 60)
    eve_lag_s: PerUser = setting(0.0, 0, 1e-5)
    lock_gain_db: float = setting(0.0, -200, 20)
    link_loss_db: float = setting(0.0, -60, 60)
    self_interference_db: float | None = setting(None, -50, 100)

    distortion_dbc: float | None = setting(None, -200, -15)
    iq_image_dbc: float | None = setting(None, -200, -10)
    lo_leakage_dbc: float | None = setting(None, -200, 10)
    lo_leakage_dbfs: float | None = setting(None, -200, -5)
    rx_lo_leakage_dbfs: float | None = setting(None, -200, 60)
    passband_tilt: float = setting(0.0, 0, 0.5)
    fault_delay_s: float = setting(0.0, 0, 1e-6)
    fault_drift_deg_per_s: float = setting(0.0, -360, 360)
    phase_noise_dbc: float | None = setting(None, -200, -10)
    phase_noise_bandwidth_hz: float = setting(10e3, 10, 1e6)

    lead_time_s: float = setting(0.0, 0, 10)
    switch_latency_s: float | None = setting(None, 0, 1)
    max_oscillator_offset_hz: float = setting(0.0, 0, 1e9)

    dc_offset_dbfs: float | None = setting(None, -200, -6)
    converter_bits: int | None = setting(None, 4, 16)
    rx_gain_db: float = setting(0.0, -80, 80)

    lost_samples_per_s: float = setting(0.0, 0, 1e4)
    report_lost_samples: bool = True
    silent_users: tuple[str, ...] = ()


def bound(value: PerUser) -> float:
    """The largest magnitude that a per-user setting can take."""
    return max(map(abs, value), default=0.0) if isinstance(value, tuple) else abs(value)


def spread(value: PerUser) -> float:
    """How far apart two radios' values can be, where one number bounds that distance."""
    return max((*value, 0.0)) - min((*value, 0.0)) if isinstance(value, tuple) else abs(value)
