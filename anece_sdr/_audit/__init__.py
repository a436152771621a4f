"""What Eve can learn: a bound from everything that was emitted."""

from .auditor import Auditor
from .burst_leak import LARGEST_ARRAY, MOST_LEARNED, Leak, as_nats, hidden_share
from .elsewhere import Elsewhere
from .emission import DOUBT_DEVIATIONS, FOLLOWING_DRIFT, Emission
from .known_signals import doubt_gram, ideal_gram
from .room_checks import Doubt, contradictions
from .stated_faults import reference_power, stated_faults, unstated_faults
from .verdicts import (
    VERDICTS,
    antennas_text,
    counts_text,
    largest_array_text,
    verdict_line,
    verdict_meaning,
)

__all__ = [
    "DOUBT_DEVIATIONS",
    "FOLLOWING_DRIFT",
    "LARGEST_ARRAY",
    "MOST_LEARNED",
    "VERDICTS",
    "Auditor",
    "Doubt",
    "Elsewhere",
    "Emission",
    "Leak",
    "antennas_text",
    "as_nats",
    "contradictions",
    "counts_text",
    "doubt_gram",
    "hidden_share",
    "ideal_gram",
    "largest_array_text",
    "reference_power",
    "stated_faults",
    "unstated_faults",
    "verdict_line",
    "verdict_meaning",
]
