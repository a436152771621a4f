"""From received samples to channel estimates. Nothing here knows of files or of the simulator."""

from .estimates import BurstResult, Estimates, collect_estimates
from .estimator import ChannelEstimator, Estimate
from .lock import Lock, LockFailure, find_lock
from .observation import Observation, is_clipped, observe
from .round_receiver import Heard, ReceivedRound, RoundReceiver
from .self_interference import Calibration
