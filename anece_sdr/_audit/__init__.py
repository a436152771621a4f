"""From each burst's bound to a run's verdict, with its assumptions and remedies."""

from .audit import AttackScore, Audit, Verdict
from .auditor import Auditor
from .room_checks import Doubt, contradictions
from .verdicts import (
    VERDICTS,
    antennas_text,
    counts_text,
    verdict_line,
    verdict_meaning,
    verdict_text,
)
