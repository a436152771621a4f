"""Emulated Plutos: a server for libiio's network protocol, over the simulator."""

from .faults import FAULTS, Injection, parse_fault
from .server import FREE_RUNNING, Emulator
