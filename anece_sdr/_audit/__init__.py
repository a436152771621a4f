"""What Eve can learn: a bound from everything that was emitted, and an attacker who checks it."""

from .attack_score import AttackScore, phases_found
from .attacker import Overheard, eavesdrop, eve_estimates
from .auditor import (
    EXPOSED_SHARE,
    VERDICTS,
    Auditor,
    antennas_text,
    largest_array_text,
    verdict_line,
    verdict_meaning,
)
from .burst_leak import LARGEST_ARRAY, MOST_LEARNED, Leak, hidden_share
from .emission import Emission
from .known_signals import doubt_gram, ideal_gram
from .run_audit import DOUBT_DEVIATIONS, RunAuditor, audit_offsets, burst_power, reference_power
from .secret_noise import SecretNoise
from .stated_faults import stated_faults, unstated_faults

__all__ = [
    "DOUBT_DEVIATIONS",
    "EXPOSED_SHARE",
    "LARGEST_ARRAY",
    "MOST_LEARNED",
    "VERDICTS",
    "AttackScore",
    "Auditor",
    "Emission",
    "Leak",
    "Overheard",
    "RunAuditor",
    "SecretNoise",
    "antennas_text",
    "audit_offsets",
    "burst_power",
    "doubt_gram",
    "eavesdrop",
    "eve_estimates",
    "hidden_share",
    "ideal_gram",
    "largest_array_text",
    "phases_found",
    "reference_power",
    "stated_faults",
    "unstated_faults",
    "verdict_line",
    "verdict_meaning",
]
