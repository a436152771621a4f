"""The simulation section of Zhu, Wu and Hua's paper: its figures redrawn, its claims checked."""

from .reproduction import reproduce
