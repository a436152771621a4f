"""What Eve can learn: a bound from everything that was emitted."""

from .audit import AttackScore, Audit, Verdict
from .auditor import Auditor
from .burst_leak import LARGEST_ARRAY, MOST_LEARNED, Leak, as_nats, hidden_share
from .elsewhere import Elsewhere
from .emission import DOUBT_DEVIATIONS, FOLLOWING_DRIFT, Cause, Emission
from .known_signals import doubt_gram, ideal_gram
from .room_checks import Doubt, contradictions
from .stated_faults import reference_power, stated_faults, unstated_faults
from .verdicts import (
    VERDICTS,
    antennas_text,
    counts_text,
    verdict_line,
    verdict_meaning,
    verdict_text,
)

__all__ = [
    "DOUBT_DEVIATIONS",
    "FOLLOWING_DRIFT",
    "LARGEST_ARRAY",
    "MOST_LEARNED",
    "VERDICTS",
    "AttackScore",
    "Audit",
    "Auditor",
    "Cause",
    "Doubt",
    "Elsewhere",
    "Emission",
    "Leak",
    "Verdict",
    "antennas_text",
    "as_nats",
    "contradictions",
    "counts_text",
    "doubt_gram",
    "hidden_share",
    "ideal_gram",
    "reference_power",
    "stated_faults",
    "unstated_faults",
    "verdict_line",
    "verdict_meaning",
    "verdict_text",
]
