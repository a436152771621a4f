"""Analysis and inspection of recordings made by anybody."""

from .analysis import analyze
