"""Gaps that only the captures' timestamps show."""

import re
from collections.abc import Sequence
from itertools import pairwise

from .metadata import Capture

_MOST_JITTER_S = 0.05
_DRIFT = 2e-4  # between the host's clock and the radio's


class CaptureClock:
    """How far the stamps can be trusted: to their last digit, and to the jitter that they show.

    Lost samples only ever make a stamp late, so those that are early measure the jitter.
    """

    def __init__(self, captures: Sequence[Capture], rate_hz: float | None) -> None:
        stamped = [(c.time, str(c.fields["core:datetime"])) for c in captures if c.time]
        written = max((len(m[1]) for _, t in stamped if (m := re.search(r"\.(\d+)", t))), default=0)
        used = max((len(f"{time.microsecond:06}".rstrip("0")) for time, _ in stamped), default=0)
        # A clock of milliseconds or of seconds is often printed with six digits.
        resolution_s = 10.0 ** -min(written, max(used, 3)) if used else 1.0
        early_s = 0.0
        for previous, capture in pairwise(captures):
            rate_hz = previous.sample_rate_hz or rate_hz
            early_s = max(early_s, -unexplained_s(previous, capture, rate_hz))
        self._slack_s = max(resolution_s + 1e-6, min(3 * early_s, _MOST_JITTER_S))

    def lost_samples(self, previous: Capture, capture: Capture, rate_hz: float | None) -> int:
        if rate_hz is None:
            return 0
        missing_s = unexplained_s(previous, capture, rate_hz)
        slack_s = self._slack_s + (1 + _DRIFT * (capture.start - previous.start)) / rate_hz
        return round(missing_s * rate_hz) if missing_s > slack_s else 0


def unexplained_s(previous: Capture, capture: Capture, rate_hz: float | None) -> float:
    """The time between two stamps, less that which the samples between them took."""
    if previous.time is None or capture.time is None or rate_hz is None:
        return 0.0
    passed_s = (capture.time - previous.time).total_seconds()
    return passed_s - (capture.start - previous.start) / rate_hz
