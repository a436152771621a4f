"""The files that users write: scenarios, hardware configs and measured channels."""

from .channels import (
    CHANNELS_HELP,
    MeasuredChannels,
    channel_correlations,
    load_channels,
    measure_correlations,
)
from .hardware import BenchSettings, Hardware, ProcedureSettings, load_hardware
from .impairments import Impairments
from .limits import Limits
from .link import LinkBudget, LinkSettings
from .radios import RadioSettings
from .room import Room, RoomSettings
from .scenario import EVE, Scenario, blaming, check_names, load_scenario

__all__ = [
    "CHANNELS_HELP",
    "EVE",
    "BenchSettings",
    "Hardware",
    "Impairments",
    "Limits",
    "LinkBudget",
    "LinkSettings",
    "MeasuredChannels",
    "ProcedureSettings",
    "RadioSettings",
    "Room",
    "RoomSettings",
    "Scenario",
    "blaming",
    "channel_correlations",
    "check_names",
    "load_channels",
    "load_hardware",
    "load_scenario",
    "measure_correlations",
]
