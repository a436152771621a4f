"""One pass over a recording: its bursts, and what else it showed."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from .._receiver import BurstResult, ChannelEstimator
from .._recordings import Recording, Segment
from .._search.antenna_lags import Lags, measure_lags
from .._search.burst_estimate import STRAY, ObservedBurst, observe_burst
from .._search.classifier import AMBIGUOUS, UNSETTLED
from .._search.finder import FoundBurst, TonesOutOfBand
from .._search.look_alikes import Sighting, is_doubtful, look_alikes, quiet_power
from .._types import FloatArray, Progress
from .._waveform import PilotSet
from .landmarks import Landmarks, burst_landmarks
from .parallel_finder import RecordingFinder

# Two crystals 30 ppm off in opposite directions, at 2.45 GHz.
DEFAULT_SEARCH_HZ = 150e3

_CROWDED = (
    "Longer signals lie where the tones were sought: another transmitter, or bursts back to "
    "back, which need about 30 dB to be told apart."
)


class Seen(NamedTuple):
    """One burst of the recording, or one hop of it.

    Attributes:
        span: the samples that it takes up.
        expected_hz: the tones' centre in the recording, with no offset.
        hop: which of the pilots' carriers it is on.
    """

    result: BurstResult
    burst: FoundBurst
    span: range
    expected_hz: float
    rate_hz: float
    lags: Lags | None
    landmarks: list[Landmarks]
    hop: int


_Reduced = tuple[FoundBurst, ObservedBurst, Lags | None, list[Landmarks]]


def _without_samples(burst: FoundBurst) -> FoundBurst:
    return replace(burst, samples=np.empty((len(burst.samples), 0), np.complex64))


@dataclass
class Scan:
    """One reading of the recording, with one carrier search.

    With `at_centre`, the carrier is taken to be where the recorder was tuned, wherever that is.
    """

    recording: Recording
    pilots: PilotSet
    user: int
    offset_hz: float
    search_hz: float
    at_centre: bool = False
    left_out: set[int] = field(default_factory=set)  # the starts of look-alikes
    within: range | None = None  # the samples to read, if not all
    sightings: list[Sighting] = field(default_factory=list)
    seen: list[Seen] = field(default_factory=list)
    burst_samples: int = 0
    misshapen: int = 0
    first_misshapen: int | None = None
    other_signals: int = 0
    out_of_band: str = ""
    hops_in_band: set[int] = field(default_factory=set)
    looked_at_hz: tuple[float, float] | None = None

    @property
    def spacing_hz(self) -> float:
        return self.pilots.sample_rate_hz / self.pilots.basis.period

    @property
    def results(self) -> list[BurstResult]:
        return [each.result for each in self.seen]

    @property
    def loose_fits(self) -> int:
        return sum(each.burst.fits_loosely and not each.burst.problem for each in self.seen)

    @cached_property
    def _quiet_power(self) -> float:
        return quiet_power(self.recording)

    def run(self, progress: Progress) -> "Scan":
        self._read(progress)
        self.left_out = look_alikes(self.sightings, self.spacing_hz)
        if len(self.left_out) == len(self.seen):
            self.seen = []
        elif self.left_out:
            # They have gone into the path gain that each later estimate rests on.
            settings = self.user, self.offset_hz, self.search_hz, self.at_centre
            again = Scan(self.recording, self.pilots, *settings, self.left_out, self.within)
            return again._read(progress)
        return self

    def _read(self, progress: Progress) -> "Scan":
        recording = self.recording
        hops = [self.pilots.hop(number) for number in range(self.pilots.hops)]
        estimators = [ChannelEstimator(each, self.user) for each in hops]
        task = "searching for the carrier" if self.search_hz else "finding bursts"
        origin = recording.segments[0].global_index
        for stretch, hop, finder in self._stretches(recording.channels):
            clock = stretch.global_index - origin
            reduce = partial(self._reduced, stretch.start)
            for bursts, done in finder.find_in(recording, stretch, clock, reduce=reduce):
                self._keep(bursts, stretch, hop, sum(finder.tones_hz) / 2, estimators[hop])
                done = stretch.start + (hop * stretch.samples + done) // len(hops)
                progress(task, done, recording.samples)
            if finder.misshapen and self.first_misshapen is None:
                self.first_misshapen = stretch.start + finder.first_misshapen_sample
            self.misshapen += finder.misshapen
            self.other_signals += finder.other_signals
        self.seen.sort(key=lambda each: each.span.start)
        return self

    def antenna_bursts(self, antenna: int, within: range, search_hz: float) -> FloatArray:
        """(bursts, 2): the start and the SNR in dB of each that one antenna shows by itself."""
        alone = replace(self, within=within, search_hz=search_hz)
        found = [
            (stretch.start + burst.start_sample, burst.snr_db)
            for stretch, _, finder in alone._stretches(1)
            for bursts, _ in finder.find_in(self.recording, stretch, 0, antenna, _without_samples)
            for burst in bursts
            if burst.problem in ("", *UNSETTLED) and not burst.fits_loosely
        ]
        return np.array(found, float).reshape(-1, 2)

    def _stretches(self, channels: int) -> Iterator[tuple[Segment, int, RecordingFinder]]:
        """Each stretch with each hop that lies in its band."""
        finders: list[RecordingFinder | None] = []
        settings = None
        within = self.within or range(self.recording.samples)
        for stretch in self.recording.stretches:
            start = max(stretch.start, within.start)
            stop = min(stretch.start + stretch.samples, within.stop)
            if start >= stop:
                continue
            if (stretch.centre_hz, stretch.sample_rate_hz) != settings:
                settings = stretch.centre_hz, stretch.sample_rate_hz
                finders = [self._finder(*settings, channels, k) for k in range(self.pilots.hops)]
            index = stretch.global_index + start - stretch.start
            part = replace(stretch, start=start, samples=stop - start, global_index=index)
            yield from ((part, hop, finder) for hop, finder in enumerate(finders) if finder)

    def _finder(
        self, centre_hz: float | None, rate_hz: float | None, channels: int, hop: int
    ) -> RecordingFinder | None:
        # Tools that do not know the frequency often write 0.
        tuned_hz = centre_hz if centre_hz and not self.at_centre else self.pilots.carrier_hz
        tuning_hz = self.pilots.hop(hop).carrier_hz - tuned_hz
        try:
            finder = RecordingFinder(
                self.pilots,
                channels=channels,
                sample_rate_hz=rate_hz or self.recording.sample_rate_hz,
                carrier_offset_hz=tuning_hz + self.offset_hz,
                search_hz=self.search_hz,
            )
        except TonesOutOfBand as error:
            self.out_of_band = (
                f"It is tuned to {(centre_hz or self.pilots.carrier_hz) / 1e6:.12g} MHz and the "
                f"pilots' carrier is {self.pilots.carrier_hz / 1e6:.12g} MHz, so {error}. "
                "If the pilots were sent elsewhere, say where with --carrier-offset-hz."
            )
            return None
        self.hops_in_band.add(hop)
        self.burst_samples, self.looked_at_hz = finder.burst_samples, finder.tones_hz
        return finder

    def _reduced(self, first: int, burst: FoundBurst) -> _Reduced:
        lags, step = None, self.recording.streams[0].datatype.step
        if burst.problem in ("", *UNSETTLED):
            lags = measure_lags(burst, self.pilots, step)
        observed = observe_burst(burst, self.pilots, self.user)
        start = first + observed.start_sample
        marks = burst_landmarks(self.recording, range(start, start + self.burst_samples))
        return _without_samples(burst), observed, lags, marks

    def _keep(
        self,
        bursts: list[_Reduced],
        stretch: Segment,
        hop: int,
        expected_hz: float,
        estimator: ChannelEstimator,
    ) -> None:
        for burst, observed, lags, marks in bursts:
            start = stretch.start + burst.start_sample
            if start in self.left_out:
                continue
            is_wide = self.search_hz > 2 * self.spacing_hz
            doubtful = is_wide and is_doubtful(burst, self._quiet_power)
            self.sightings.append(Sighting(start, burst.frequency_offset_hz, doubtful))
            result = observed.estimate(estimator, stretch.start)
            span = range(result.start_sample, result.start_sample + self.burst_samples)
            rate_hz = stretch.sample_rate_hz or self.recording.sample_rate_hz
            self.seen.append(Seen(result, burst, span, expected_hz, rate_hz, lags, marks, hop))

    def bursts(self) -> list[list[Seen | None]]:
        """Each with all its hops, which are sent in order. One that was not found is None."""
        bursts: list[list[Seen | None]] = []
        for each in self.seen:
            if not bursts or any(bursts[-1][each.hop :]):
                bursts.append([None] * self.pilots.hops)
            bursts[-1][each.hop] = each
        return bursts

    def spoil(self, spoils: Callable[[range], bool], problem: str) -> None:
        """Take the estimate from each burst that a fault of the recording makes wrong."""
        for k, (result, _, span, *_) in enumerate(self.seen):
            if result.problem in ("", STRAY) and spoils(span):
                spoilt = replace(result, estimate=None, problem=problem)
                self.seen[k] = self.seen[k]._replace(result=spoilt)

    def merit(self) -> tuple[int, int]:
        """Bursts found, and then how few of them fit loosely."""
        whole = sum(result.problem in ("", *UNSETTLED, STRAY) for result in self.results)
        return whole, -self.loose_fits

    def search_worth_trying(self) -> float:
        whole = self.merit()[0]
        if whole == 0 or self.misshapen > whole / 2:
            return DEFAULT_SEARCH_HZ
        return self.spacing_hz / 5 if self.loose_fits > whole / 2 else 0.0

    def remarks(self, is_explained: bool) -> list[str]:
        """With `is_explained`, a fault is known, and guesses at other causes are left out."""
        total, faults = len(self.results), []
        if total and self.at_centre:
            faults.append(f"{self._elsewhere()} They were found around its centre instead.")
        if total and (unseen := self.pilots.hops - len(self.hops_in_band)):
            low, high = self.pilots.subband_hz[[0, -1]] / 1e6
            faults.append(
                f"{unseen} of the {self.pilots.hops} hops never lie in the recorded band. Record "
                f"{low:.9g} to {high:.9g} MHz, or note each retuning as a capture's core:frequency."
            )
        spacing_hz = self.spacing_hz
        for problem, count in Counter(r.problem for r in self.results if r.problem).items():
            if problem == AMBIGUOUS:
                problem += (
                    f" ({spacing_hz:.1f} Hz), as an outer tone has faded. Give the offset with "
                    f"--carrier-offset-hz, and --carrier-search-hz below {spacing_hz / 2:.0f}"
                )
            elif problem in UNSETTLED:
                half_hz = spacing_hz * self.pilots.basis.stride / 2
                problem += (
                    ", as an outer one has faded. Give the offset with --carrier-offset-hz, and "
                    f"--carrier-search-hz below {half_hz:.0f}"
                )
            faults.append(f"{count} of {total} bursts have no estimate: {problem}.")
        if is_explained:
            return faults
        if self.loose_fits > total / 100:
            faults.append(
                f"{self.loose_fits} of {total} bursts fit the waveform less well than noise "
                "explains (a carrier offset, distortion or interference). Their error variance "
                "is raised to match."
            )
        if total and self.misshapen:
            faults.append(f"{self._misshapen()} They are left out.")
        offsets_hz = [each.frequency_offset_hz for each in self.results if not each.problem]
        if np.abs(np.diff(offsets_hz)).max(initial=0) > 4 * spacing_hz:
            faults.append(
                f"the bursts' carriers jump about, from {min(offsets_hz):+,.0f} to "
                f"{max(offsets_hz):+,.0f} Hz. Unless the radios were retuned, some are not ours, "
                "or the datatype is wrong."
            )
        if total and self.left_out:
            faults.append(self._look_alikes())
        if total and self.other_signals > total / 4:
            faults.append(f"{_CROWDED} Some may be missing, and weak ones misplaced.")
        return faults

    def _elsewhere(self) -> str:
        return (
            f"It is tuned to {(self.recording.segments[0].centre_hz or 0) / 1e6:.12g} MHz, too far "
            f"to hold pilots at their carrier of {self.pilots.carrier_hz / 1e6:.12g} MHz."
        )

    def _misshapen(self) -> str:
        return (
            f"{self.misshapen} short signal(s) where the tones could lie, the first near sample "
            f"{self.first_misshapen}, do not have the burst's shape: other transmitters, other "
            "pilots, a wrong sample rate or carrier, or samples dropped by the recorder."
        )

    def _look_alikes(self) -> str:
        return (
            f"{len(self.left_out)} burst-like signal(s) amid a stronger transmission, the first "
            f"near sample {min(self.left_out)}, share no carrier with other bursts and were taken "
            "for its by-products. If they are not, give --carrier-offset-hz and a narrow search."
        )

    def reasons(self) -> list[str]:
        """Why there may be no burst, the likeliest first."""
        if self.looked_at_hz is None:
            return [self.out_of_band]
        longest = max(stretch.samples for stretch in self.recording.stretches)
        if longest < self.burst_samples:
            return [f"A burst lasts {self.burst_samples} samples, but only {longest} are unbroken."]
        reasons = [f"{self._elsewhere()} Its centre was searched instead."] * self.at_centre
        reasons += [self._misshapen()] if self.misshapen else []
        reasons += [self._look_alikes()] if self.left_out else []
        if self.other_signals:
            reasons.append(_CROWDED)
        low_hz, high_hz = self.looked_at_hz
        is_tuned = bool(self.recording.segments[0].centre_hz)
        search = f", give or take {self.search_hz:,.0f} Hz" if self.search_hz else ""
        place = f"{low_hz:+,.0f}" + f" to {high_hz:+,.0f}" * (high_hz > low_hz)
        return [
            *reasons,
            f"The tones were sought {place} Hz from the centre{search}; "
            "if the carrier is farther off, widen --carrier-search-hz"
            + ("." if is_tuned else ", or say where the recorder was tuned with --centre-hz."),
            "The bursts may be too weak (they need about 20 dB of energy over the noise), or "
            "absent, or the datatype, the sample rate or --num-channels may be wrong. "
            "`anece inspect` shows what is there.",
        ]
