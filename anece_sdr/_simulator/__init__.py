"""The sample-level simulator that stands in for radios and the room between them."""

from .air import Air
from .truth import BurstTruth, burst_truth, round_truth
from .world import World
