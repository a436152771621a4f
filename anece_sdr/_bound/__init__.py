"""The most that Eve can learn from what was emitted. docs/audit.md derives it."""

from .burst_leak import LARGEST_ARRAY, MOST_LEARNED, Leak, as_nats, hidden_share
from .elsewhere import Elsewhere
from .emission import DOUBT_DEVIATIONS, FOLLOWING_DRIFT, Cause, Emission
from .known_signals import doubt_gram, ideal_gram
from .stated_faults import reference_power, stated_faults, unstated_faults
