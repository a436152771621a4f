"""Analysis and inspection of recordings made by anybody."""

from .analysis import analyze

__all__ = ["analyze"]
