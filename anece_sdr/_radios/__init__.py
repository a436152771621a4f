"""Radios, real and simulated, behind one small interface."""

from .backends import BACKENDS, BACKENDS_HELP, make_radios
from .interface import Radios, Reception, Switching
from .sim import SimulatedRadios
