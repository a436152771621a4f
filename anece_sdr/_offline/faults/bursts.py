"""Faults that take the pilots to see: a mirrored spectrum, and antennas out of step or order."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from ..._recordings import Recording, Stream
from ..._search.burst_estimate import STRAY, start_error
from ..._search.classifier import BEYOND, UNSETTLED
from ..._types import FloatArray, no_progress
from ..scan import DEFAULT_SEARCH_HZ, Scan
from .companions import companion_faults
from .envelopes import layout_remedy
from .fault import RecordingFault

_TRIAL_VALUES = 1 << 22
_MOST_ANTENNAS = 8
_FALSE_LAGS = 1e-5  # the chance that noise alone shows a lag anywhere in a recording
_NOISE_FREEDOMS = 80  # with which one burst measures an antenna's noise
_LEAST_LAG = 1.5  # samples; no cable is that long
_ECHO_S = 500e-9  # over a comb, echoes can make one antenna seem so much later
_FAR_SPACINGS = 100
_SURE_DB = 25.0
_STRONG_DB = 35.0
_LEAST_IMAGE, _CLEAR_OF_NOISE = 1e-4, 20.0


def burst_faults(scan: Scan, search_hz: float | None) -> list[RecordingFault]:
    """Each check reads the recording again only where the scan gave it cause, and then in part."""
    search_hz = DEFAULT_SEARCH_HZ if search_hz is None else search_hz
    return (
        _beyond_the_search(scan)
        or companion_faults(scan)
        or _small_lags(scan)
        or _mirrored(scan, search_hz)
        or _large_lags(scan, search_hz)
        or _not_interleaved(scan, search_hz)
    )


def mirror_note(scan: Scan) -> list[str]:
    """With a carrier offset as well, a mirrored spectrum cannot be told from a larger offset."""
    offset_hz, mirrored_hz = _carrier_offsets(scan)
    if not abs(mirrored_hz) < abs(offset_hz) / 4:
        return []
    return [
        f"The bursts lie {offset_hz:+,.0f} Hz from their carrier, but only {mirrored_hz:+,.0f} Hz "
        "from it if the spectrum is mirrored. If the radios are closer than that, I and Q are "
        "swapped: give --swap-iq."
    ]


def _beyond_the_search(scan: Scan) -> list[RecordingFault]:
    """The few bursts whose outer sub-band has faded fit a whole sub-band away, and look good."""
    if sum(result.problem == BEYOND for result in scan.results) <= _good(scan):
        return []
    message = (
        "the comb lies a sub-band or more from where it was sought. Widen --carrier-search-hz, or "
        "check --centre-hz and the pilots."
    )
    return [RecordingFault("carrier", message, BEYOND)]


def _good(scan: Scan, least_db: float = 0.0) -> int:
    return sum(not each.result.problem and each.burst.snr_db > least_db for each in scan.seen)


def _trial_span(scan: Scan) -> range:
    first = scan.results[0].start_sample if scan.results else scan.first_misshapen or 0
    length = max(_TRIAL_VALUES // scan.recording.channels, 8 * scan.burst_samples)
    first = max(first - length // 4, 0)
    return range(first, first + length)


def _trial(scan: Scan, recording: Recording, search_hz: float, span: range) -> Scan:
    settings = scan.pilots, scan.user, scan.offset_hz, search_hz, scan.at_centre
    return Scan(recording, *settings, within=span).run(no_progress)


def _changed(recording: Recording, change: Callable[[Stream], Stream]) -> Recording:
    return Recording([change(stream) for stream in recording.streams], False)


def _carrier_offsets(scan: Scan) -> tuple[float, float]:
    """The bursts' usual offset in Hz, and what it would be with the spectrum mirrored."""
    whole = [each for each in scan.seen if each.result.problem in ("", STRAY)]
    found = [(each.result.frequency_offset_hz, each.expected_hz) for each in whole]
    if not found:
        return 0.0, np.inf
    offsets_hz, expected_hz = np.array(found).T
    return float(np.median(offsets_hz)), float(np.median(-2 * expected_hz - offsets_hz))


def _mirrored(scan: Scan, search_hz: float) -> list[RecordingFault]:
    offset_hz, mirrored_hz = _carrier_offsets(scan)
    # A recorder tuned well off centre puts the mirror where no crystal would, and leaves room.
    is_far = abs(offset_hz + mirrored_hz) > _FAR_SPACINGS * scan.spacing_hz
    reach_hz = abs(offset_hz) / 16 if is_far else scan.spacing_hz / 4
    is_at_mirror = abs(mirrored_hz) < reach_hz and abs(offset_hz) > scan.spacing_hz
    if not is_at_mirror and 2 * _good(scan) > len(scan.results):
        return []
    span = _trial_span(scan)
    swapped = _changed(scan.recording, Stream.swapped)
    good = sum(not r.problem and r.start_sample in span for r in scan.results)
    # A search can leave the offset ambiguous, which the known carrier does not.
    is_unsettled = any(result.problem not in ("", STRAY) for result in scan.results) and not good
    searches_hz = sorted({0.0, 0.0 if is_unsettled else search_hz})
    trials = (_trial(scan, swapped, reach_hz, span) for reach_hz in searches_hz)
    if not any(
        _good(trial, _SURE_DB) > 2 * good or (is_at_mirror and 2 * _good(trial) > good)
        for trial in trials
    ):
        return []
    remedy = "Leave out" if scan.recording.streams[0].swap_iq else "Give"
    message = (
        "the spectrum is mirrored, so I and Q may be swapped: the bursts "
        f"{'lie at the mirror of their tones' if is_at_mirror else 'fit the pilots only so'}. "
        f"{remedy} --swap-iq."
    )
    if good:
        message += f" If the carrier is truly {offset_hz:+,.0f} Hz off, give --carrier-offset-hz."
    return [RecordingFault("mirror", message, "the spectrum is mirrored")]


def _lag_fault(antenna: int, other: int, lag: float) -> RecordingFault:
    if antenna < other:
        antenna, other, lag = other, antenna, -lag
    message = (
        f"the antennas are out of step: bursts reach antenna {antenna} about {abs(lag):.0f} "
        f"samples {'after' if lag > 0 else 'before'} antenna {other}, which turns the phase "
        "between them. Start the receivers on one timed command, or trim the files."
    )
    return RecordingFault("lag", message, "the antennas are out of step")


def _sigmas(tests: int, freedoms: int) -> float:
    """Student's t, since an error is itself measured. Single and pooled lags share the chance."""
    return -float(special.stdtrit(freedoms, _FALSE_LAGS / 4 / tests))


def _small_lags(scan: Scan) -> list[RecordingFault]:
    if not (by_start := {each.span.start: each.lags for each in scan.seen if each.lags}):
        return []
    starts = np.array(list(by_start))
    late, variances = (np.array(each) for each in zip(*by_start.values(), strict=True))
    reference = int(np.median(variances, axis=0).argmin())
    spoilt, found = np.zeros(len(starts), bool), None
    pairs, echo_s = late.shape[1] - 1, _ECHO_S * (scan.pilots.basis.subbands > 1)
    least = max(_LEAST_LAG, echo_s * scan.recording.sample_rate_hz)
    sigmas = _sigmas(pairs * len(starts), _NOISE_FREEDOMS)
    pooled_sigmas = _sigmas(pairs, _NOISE_FREEDOMS * len(starts))
    for antenna in range(late.shape[1]):
        lags = late[:, antenna] - late[:, reference]
        errors = np.sqrt(variances[:, antenna] + variances[:, reference])
        is_late = np.abs(lags) > np.maximum(sigmas * errors, least)
        lag, error = _pooled(lags, errors)
        if abs(lag) > max(pooled_sigmas * error, least) and (
            is_late.sum() != 1
            or len(lags) < 4
            or _is_clear(*_pooled(lags[~is_late], errors[~is_late]))
        ):
            # A receiver can slip halfway: only bursts that show that they are in step are spared.
            lag, error = _pooled(lags[is_late], errors[is_late]) if is_late.any() else (lag, error)
            is_late |= (np.abs(lags) > 3 * errors) | (np.abs(lags - lag) <= sigmas * errors)
            is_late |= ~np.isfinite(errors)
        elif is_late.any():
            lag, error = _pooled(lags[is_late], errors[is_late])
        spoilt |= is_late
        if is_late.any() and found is None:
            found = _lag_fault(antenna, reference, _refined(scan, antenna, reference, lag))
    if found is None:
        return []
    in_step = set(starts[~spoilt].tolist())
    return [replace(found, spoils=lambda burst: burst.start not in in_step)]


def _refined(scan: Scan, antenna: int, reference: int, lag: float) -> float:
    """The lag from the starts that each antenna finds alone, which do not fall short."""
    late, early = (
        scan.antenna_bursts(each, _trial_span(scan), scan.search_hz)[:200, 0]
        for each in (antenna, reference)
    )
    ratios = (late[:, None] - early) / lag
    near = ratios[(ratios > 0.7) & (ratios < scan.burst_samples / abs(lag))]
    return lag * float(np.median(near)) if len(near) > min(len(late), len(early)) / 2 else lag


def _is_clear(lag: float, error: float) -> bool:
    return abs(lag) > max(3 * error, _LEAST_LAG)


def _pooled(lags: FloatArray, errors: FloatArray) -> tuple[float, float]:
    weights = errors**-2.0
    total = float(weights.sum())
    return (float(weights @ lags) / total, total**-0.5) if total > 0 else (0.0, np.inf)


def _large_lags(scan: Scan, search_hz: float) -> list[RecordingFault]:
    """Beyond a ramp's length no burst fits, or each is found twice, on one antenna at a time."""
    recording = scan.recording
    is_partial = [np.isinf(each.lags.variance).any() for each in scan.seen if each.lags]
    is_sound = (
        2 * _good(scan) > len(scan.results) + scan.misshapen and np.mean(is_partial or 0) < 0.8
    )
    if recording.channels == 1 or is_sound:
        return []
    span = _trial_span(scan)
    count = min(recording.channels, _MOST_ANTENNAS)
    reach_hz = scan.search_hz if scan.results else search_hz
    found = [scan.antenna_bursts(antenna, span, reach_hz) for antenna in range(count)]
    reference = max(range(count), key=lambda antenna: len(found[antenna]))
    stretch = scan.burst_samples / scan.pilots.burst_samples
    for antenna in range(count):
        if antenna == reference or not len(found[antenna]):
            continue
        (starts, snr_db), (others, others_db) = found[antenna][:200].T, found[reference][:200].T
        lags = (starts[:, None] - others).ravel()
        weaker_db = np.minimum(snr_db[:, None], others_db).ravel()
        slack = 2 + 9 * stretch * start_error(scan.pilots, 1, 0.0) * 10 ** (-weaker_db / 20)
        # Less than this leaves a burst whole, and distortion can move a start as far.
        if (np.abs(lags) <= np.maximum(slack, scan.burst_samples / 16)).any():
            continue
        nearest = np.argsort(np.abs(lags))[:400]
        agreeing = (np.abs(lags[nearest, None] - lags) <= slack[nearest, None] + slack).sum(axis=1)
        best = nearest[agreeing.argmax()]
        is_sure = agreeing.max() >= 3 or weaker_db[best] > _STRONG_DB
        if is_sure and 2 * agreeing.max() > len(starts):
            return [_lag_fault(antenna, reference, lags[best])]
    return []


def _not_interleaved(scan: Scan, search_hz: float) -> list[RecordingFault]:
    (stream, *others) = scan.recording.streams
    # A burst whose carrier is ambiguous has no estimate, but it fits the layout all the same.
    fitting = sum(result.problem in ("", *UNSETTLED) for result in scan.results)
    if others or stream.channels == 1 or 2 * scan.loose_fits < fitting:
        return []
    span = _trial_span(scan)
    flat = _changed(scan.recording, Stream.as_one_channel)
    span = range(span.start * stream.channels, span.stop * stream.channels)
    found = replace(scan, recording=flat).antenna_bursts(0, span, search_hz)
    usual_db = np.median([each.burst.snr_db for each in scan.seen] or 0)
    if not (found[:, 1] > max(_SURE_DB, usual_db - 3)).any():
        return []
    if _takes_turns(flat, int(found[found[:, 1].argmax(), 0]), scan.burst_samples, stream.channels):
        message = (
            f"its bursts fit only if {flat.sample_rate_hz:,.0f} Hz is the rate of all antennas "
            "together. Give that of one: --sample-rate-hz "
            f"{flat.sample_rate_hz / stream.channels:.12g}."
        )
        return [RecordingFault("rate", message, "the sample rate is wrong")]
    message = (
        f"its antennas are not interleaved: read as one, it holds bursts. {layout_remedy(stream)}"
    )
    return [RecordingFault("layout", message, "the antennas are not interleaved")]


def _takes_turns(flat: Recording, start: int, count: int, antennas: int) -> bool:
    """Whether a burst comes from interleaved antennas, whose differences repeat its spectrum."""
    size = min(count, flat.samples - start) // antennas * antennas
    power = np.abs(np.fft.fft(flat.read(start, size)[0] * np.hanning(size))) ** 2
    lines = power.reshape(antennas, -1)[:, 2:-1]  # each antenna has a DC offset of its own
    if not lines.size:
        return False
    image, burst = np.sort(lines[:, lines.max(axis=0).argmax()])[-2:]
    return bool(image > max(_LEAST_IMAGE * burst, _CLEAR_OF_NOISE * np.median(power)))
