"""What to do about each cause of a leak, on this bench."""

from .._bound.emission import Cause
from .._schedule import Plan

_REMEDIES = {
    Cause.SKEW: "Lengthen the burst, or share a PPS.",
    Cause.CARRIER_OFFSET: "Shorten the burst, lengthen beacon_samples, or share a reference.",
    Cause.PREAMBLE: "Set preamble_samples = 0: no user may ever send a known signal alone.",
    Cause.DISTORTION: (
        "Lower energy_db. On real radios, more TX gain also helps: the same energy then needs "
        "weaker samples."
    ),
    Cause.IMAGE: "Lower energy_db, or use radios with a weaker image.",
    Cause.LEAKAGE: (
        "Put a pad on the TX port, and raise the TX gain to some 15 dB below its highest: the "
        "leakage has a floor. Then weaken the link, or keep Eve further away."
    ),
    Cause.RX_LEAKAGE: (
        "Put an isolator or an amplifier before each RX port, or keep Eve further away."
    ),
    Cause.TILT: "Lower energy_db, or lengthen the burst.",
    Cause.PHASE_NOISE: "Lower energy_db, or lengthen the burst.",
    Cause.ROUNDING: "Use a larger pad, so that the burst uses more of the converter.",
    Cause.LOCK_DOUBT: "Lengthen beacon_samples, or shorten the burst.",
    Cause.LAG: "Lengthen the burst, or lower energy_db.",
    Cause.DOPPLER: "Shorten the burst, or lower energy_db.",
    Cause.PROBE: "Lower energy_db, or reuse a calibration that Eve did not hear.",
    Cause.DATA: "Data tells the users apart. It is a measurement: leave it out to keep a secret.",
    Cause.BEACONS: (
        "Move the lock carrier further away, with lock_carrier_hz or more room in bands_hz."
    ),
    Cause.SUBBANDS: (
        'Space the sub-bands further apart, or let the planner choose with comb = "protected".'
    ),
    Cause.OFFSET: "Use radios that can move their oscillators further from the signal.",
    Cause.STEADY: "Put something between the users and wherever Eve may stand.",
    Cause.REPEATS: "Move every radio between bursts, or send one burst alone.",
    Cause.DOUBTED: "See the notes.",
    Cause.UNMEASURED: (
        "The finished bursts keep their own verdict if the channel changes between bursts."
    ),
}
_NEED_A_LOCK = (Cause.SKEW, Cause.CARRIER_OFFSET, Cause.LOCK_DOUBT)


def needs_the_lock(cause: Cause, plan: Plan) -> bool:
    return cause in _NEED_A_LOCK and not plan.correct


def remedy(cause: Cause, plan: Plan | None) -> str:
    """`plan` is None for pilots that were not sent by a run."""
    if plan is None:
        better = "Synchronise the radios better, as the lock of `anece run` does."
        if cause == Cause.SUBBANDS:
            return "Only a [room] can say how alike they are: use `anece run --dry-run` with one."
        return better if cause in _NEED_A_LOCK else _REMEDIES[cause]
    if needs_the_lock(cause, plan):
        return "Turn the lock on: set lock = true under [procedure]."
    if cause == Cause.SUBBANDS and plan.room.delay_spread_s is None:
        return "State a [room]: in the paper's, nearby sub-bands have one channel."
    if cause == Cause.REPEATS and plan.room.doppler_hz and not plan.room.still_users:
        return "Wait longer between rounds: leave round_gap_s to the planner."
    can_be_nulled = plan.oscillators.lit_margin_samples and not plan.survey.measured
    if cause in (Cause.IMAGE, Cause.LEAKAGE) and can_be_nulled:
        return "Remove the transmitters' faults from [bench], so that they are measured and nulled."
    return _REMEDIES[cause]
