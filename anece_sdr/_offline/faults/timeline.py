"""Gaps and changes of rate that only the captures' fields show."""

from itertools import pairwise

from ..._recordings import Recording
from .fault import RecordingFault

_RATE_MISMATCH = 0.05
_LEAST_TIMED_S = 0.02


def timeline_faults(recording: Recording) -> list[RecordingFault]:
    """None spoils a burst that is found: the search stops at each, and goes on at the new rate."""
    found, stretches = {}, recording.stretches
    # A jump in the counter is SigMF's own way to mark a gap, and no fault.
    gaps = [s for s in stretches if s.lost_samples > 0 and "core:global_index" not in s.fields]
    if gaps:
        found["gap"] = (
            f"core:datetime shows {len(gaps)} gap(s), the first of {gaps[0].lost_samples} "
            f"samples at sample {gaps[0].start}. No burst is estimated across one."
        )
    if back := [s for s in stretches if s.lost_samples < 0]:
        found["counter"] = (
            f"the sample counter goes back by {-back[0].lost_samples} at sample "
            f"{back[0].start}: the radio was restarted, or samples were recorded twice."
        )
    rates = [recording.stated_rate_hz, *(s.sample_rate_hz for s in stretches)]
    changes = zip(stretches, pairwise(rates), strict=True)
    if changed := [(s.start, old, new) for s, (old, new) in changes if old and new and old != new]:
        start, old, new = changed[0]
        found["rate"] = (
            f"the captures' fields show {len(changed)} change(s) of sample rate, the first "
            f"from {old:,.10g} to {new:,.10g} Hz at sample {start}. Each part is analysed at "
            "its own rate."
        )
    return [RecordingFault(*each) for each in found.items()] + _too_many_samples(recording)


def _too_many_samples(recording: Recording) -> list[RecordingFault]:
    for first, second in pairwise(recording.segments):
        if not (first.time and second.time and first.sample_rate_hz) or second.time <= first.time:
            continue
        passed_s = (second.time - first.time).total_seconds()
        slack_s = _LEAST_TIMED_S if first.time.microsecond or second.time.microsecond else 1.0
        is_counted = "core:global_index" in second.fields
        if not is_counted and first.samples / first.sample_rate_hz > (
            (1 + _RATE_MISMATCH) * passed_s + slack_s
        ):
            message = (
                f"by core:datetime, the {first.samples} samples from sample {first.start} took "
                f"{passed_s:.4g} s, which is a sample rate of {first.samples / passed_s:,.0f} Hz "
                f"and not {first.sample_rate_hz:,.10g}. Check the rate, and the host's clock."
            )
            return [RecordingFault("rate", message)]
    return []
