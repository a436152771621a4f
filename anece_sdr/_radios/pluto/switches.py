"""The switches of a Pluto that outlast a process, and that other programs take for granted."""

from typing import Any

from . import limits


def tx_powerdown(phy: Any) -> Any:
    return phy.find_channel("altvoltage1", True).attrs["powerdown"]


def _switches(phy: Any, channels: int) -> dict[str, Any]:
    """In the order for putting them back: the oscillator comes on last."""
    receivers = [phy.find_channel(f"voltage{channel}", False).attrs for channel in range(channels)]
    return {
        "trim": phy.attrs["xo_correction"],
        "tracking": receivers[0]["quadrature_tracking_en"],
        **{f"gain mode {k}": each["gain_control_mode"] for k, each in enumerate(receivers)},
        "calibration": phy.attrs["calib_mode"],
        "powerdown": tx_powerdown(phy),
    }


def read_switches(phy: Any, channels: int) -> dict[str, str]:
    # calib_mode can read "manual_tx_quad 21", and takes only the word.
    return {name: each.value.split()[0] for name, each in _switches(phy, channels).items()}


def put_back(phy: Any, channels: int, found: dict[str, str]) -> None:
    present = read_switches(phy, channels)
    for name, switch in _switches(phy, channels).items():
        if present[name] != found[name]:
            switch.value = found[name]


def hold_calibration(phy: Any) -> None:
    """Stop the chip from sending its calibration tone when tuning, rate or bandwidth change."""
    mode = phy.attrs["calib_mode"]
    mode.value = "manual"
    # Only this also covers rate and bandwidth. Early firmware does not have it.
    if limits.NO_CALIBRATION in phy.attrs["calib_mode_available"].value.split():
        mode.value = limits.NO_CALIBRATION
