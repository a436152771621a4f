"""What Eve can learn: the bound from what was emitted, and an attacker who approaches it."""

from .attacker import eavesdrop, eve_estimates
from .auditor import PROTECTED_SHARE, VERDICTS
from .leak import doubt_gram, eve_errors, ideal_gram
from .run_audit import RunAuditor, audit_offsets

__all__ = [
    "PROTECTED_SHARE",
    "VERDICTS",
    "RunAuditor",
    "audit_offsets",
    "doubt_gram",
    "eavesdrop",
    "eve_errors",
    "eve_estimates",
    "ideal_gram",
]
