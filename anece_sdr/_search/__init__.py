"""Finding bursts in a stream without a schedule. Nothing here knows of files."""

from .burst_estimate import estimate_burst
from .finder import BurstFinder, FoundBurst

__all__ = ["BurstFinder", "FoundBurst", "estimate_burst"]
