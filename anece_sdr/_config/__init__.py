"""The files that users write: scenarios and hardware configs."""

from .hardware import BenchSettings, Hardware, ProcedureSettings, load_hardware
from .impairments import Impairments
from .limits import Limits
from .link import LinkBudget, LinkSettings
from .radios import RadioSettings
from .room import Room, RoomSettings
from .scenario import EVE, Scenario, check_names, load_scenario
