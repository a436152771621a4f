"""From received samples to channel estimates. Nothing here knows of files or of the simulator."""

from .estimates import BurstResult, Estimates, collect_estimates
from .estimator import ChannelEstimator, Estimate
from .lock import Lock, LockFailure, find_lock
from .observation import Observation, is_clipped, observe
from .round_receiver import Heard, ReceivedRound, RoundReceiver
from .self_interference import Calibration

__all__ = [
    "BurstResult",
    "Calibration",
    "ChannelEstimator",
    "Estimate",
    "Estimates",
    "Heard",
    "Lock",
    "LockFailure",
    "Observation",
    "ReceivedRound",
    "RoundReceiver",
    "collect_estimates",
    "find_lock",
    "is_clipped",
    "observe",
]
