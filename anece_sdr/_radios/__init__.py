"""Radios, real and simulated, behind one small interface."""

from .backends import BACKENDS, make_radios
from .interface import Radios, Reception, Switching
from .sim import SimulatedRadios

__all__ = [
    "BACKENDS",
    "Radios",
    "Reception",
    "SimulatedRadios",
    "Switching",
    "make_radios",
]
