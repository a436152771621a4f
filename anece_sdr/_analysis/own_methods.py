"""A stored run's samples for an estimator or an attack of one's own, and its score."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .._attacker.attack_score import hidden_part, score_estimates
from .._attacker.listening import Overheard, eavesdrop
from .._attacker.one_array import as_one_array
from .._attacker.symbol_attack import after_the_pilots
from .._bound import MOST_LEARNED
from .._config import EVE
from .._errors import InputError
from .._pilots.network import antenna_names
from .._receiver import Estimates, Observation, RoundReceiver
from .._receiver.awaited import Awaited
from .._recordings.joined_capture import joined_capture
from .._recordings.run_files import StoredRun
from .._schedule import Exchange, Round
from .._types import ComplexArray, FloatArray
from .._waveform import PilotSet, Placement
from .._waveform.resampling import resampled
from .reference_trial import Scored, eve_error, user_error
from .scoring import (
    eve_squared_errors,
    link_amplitudes,
    mean_and_error,
    true_channel,
    true_eve_gains,
    whiten,
)
from .sounding import Sounded, hear_reference

_MOST_SAMPLES = 1 << 27


@dataclass(frozen=True)
class Score:
    """What `RunResult.score` makes of channel estimates.

    Attributes:
        mse: for each whitened entry of unit power, as in the run's summary: 0 is perfect, and 1
            is blind. Eve's is the mean over the users.
        standard_error: of `mse`, from its scatter over the bursts.
        bursts: how many were scored.
        learned: for Eve, the share of the hidden part that she predicts; otherwise NaN. Where the
            pilots hide nothing, it is the share of her whole channel.
        learned_error: its standard error. Over a few bursts, luck can give her much.
        wins: whether she surely learned more than a protected run allows.

    Example:
        >>> result = run_experiment(Network([1, 1], 1000), "scored", bursts=8, report=False)
        >>> result.score("user0", result.estimates["user0"].channel).mse < 0.01
        True
    """

    mse: float
    standard_error: float
    bursts: int
    learned: float = math.nan
    learned_error: float = math.nan
    wins: bool = False


@dataclass(frozen=True)
class _Burst:
    """`samples` begin at index `first` of the stream that `arrivals` refer to."""

    number: int
    samples: ComplexArray
    first: int
    arrivals: Sequence[Placement]
    observation: Observation
    capture: Exchange
    overheard: Overheard | None = None


class Listener:
    """A user or Eve in a stored run. Only `score` reads the truth or the reference."""

    def __init__(self, run: StoredRun, name: str) -> None:
        self._run, self._name, network = run, name, run.pilots.network
        self._is_eve = str(name).lower() == EVE and name not in network.names
        self._station = network.users if self._is_eve else run.pilots.user_index(name)
        self._senders = [user for user in range(network.users) if user != self._station]
        self._joined = joined_capture(run) if self._is_eve else None

    def pilots(self) -> ComplexArray:
        pilots = self._run.pilots
        centre, length, at_once = pilots.one_subband, pilots.burst_samples, pilots.basis.subbands
        rows = np.vstack([centre.samples[pilots.network.rows(user)] for user in self._senders])
        if pilots.subbands == 1:
            return rows
        self._require_room((pilots.subbands, len(rows), pilots.hops * length))
        carriers = pilots.carriers(Placement(), 0, length).mix(np.eye(at_once, dtype=complex))
        return np.kron(np.eye(pilots.hops)[:, np.newaxis], carriers[:, np.newaxis] * rows)

    def captured(self, number: int) -> dict[str, ComplexArray]:
        self._require_captures()
        if not isinstance(number, int | np.integer) or not 0 <= number < len(self._run):
            raise InputError(f"burst = {number!r} is out of range. Use 0 to {len(self._run) - 1}.")
        made, station = self._round(number), -1 if self._is_eve else self._station
        return {k: e.received[station][:, :] for k, e in made.exchanges().items()} if made else {}

    def received(self) -> ComplexArray:
        run = self._run
        shape = run.bursts, self._antennas(), run.pilots.hops, run.pilots.burst_samples
        self._require_room(shape)
        received = np.full(shape, complex(math.nan, math.nan))
        for burst in self._bursts():
            row, hop = divmod(burst.number, run.pilots.hops)
            received[row, :, hop] = _corrected(burst, run.pilots, self._senders)
        received[np.isnan(received).any(axis=(1, 2, 3))] = complex(math.nan, math.nan)
        return received.reshape(*shape[:2], -1)

    def reference(self) -> tuple[ComplexArray, FloatArray]:
        shape = len(self._run), self._antennas(), len(self.pilots())
        channels, variances = np.full(shape, complex(math.nan, math.nan)), np.full(shape, math.nan)
        for number, each in self._sounded().items():
            channels[number], variances[number] = each.channel, each.variance
        return channels, variances

    def eve_estimates(self) -> Estimates:
        """Her MMSE estimates from the bursts alone. She has no ML estimate of what is hidden."""
        run, pilots, network = self._run, self._run.pilots, self._run.pilots.network
        if pilots.subbands > 1:
            raise InputError(
                f'{run.folder}: has sub-bands. Take Eve\'s from result.received("eve").'
            )
        heard = {each.number: each.overheard for each in self._bursts() if each.overheard}
        shape, rounds = (len(run), self._antennas(), len(self.pilots())), list(heard)
        unknown, missed = np.full(shape, math.nan), "Eve did not find this burst"
        channel, variance = unknown * (1 + 1j), unknown.copy()
        noise, offsets_hz = np.full((2, len(run)), math.nan)
        if heard:
            noise[rounds] = [each.observation.noise for each in heard.values()]
            offsets_hz[rounds] = [
                e.arrivals[0].frequency * pilots.sample_rate_hz for e in heard.values()
            ]
            level = float(np.nanmean(noise))
            mean, covariance = after_the_pilots(pilots, list(heard.values()), level)
            channel[rounds] = mean * math.sqrt(level)
            variance[rounds] = level * np.einsum("rii->ri", covariance).real[:, np.newaxis]
        return Estimates(
            EVE,
            tuple(antenna_names(network)),
            np.full(len(run), -1),
            offsets_hz,
            tuple(missed * (number not in heard) for number in range(len(run))),
            channel,
            variance,
            unknown * (1 + 1j),
            np.full(shape, math.inf),
            noise,
            np.full((len(run), network.users), math.nan),
            unknown[:, 0, 0],
        )

    def _require_room(self, shape: tuple[int, ...]) -> None:
        if math.prod(shape) > _MOST_SAMPLES:
            raise InputError(
                f"{self._run.folder}: {self._name}'s array would hold over {_MOST_SAMPLES} "
                "samples. Make shorter runs, or use fewer sub-bands."
            )

    def score(self, channels: ArrayLike) -> Score:
        run, station, network = self._run, self._station, self._run.pilots.network
        if self._joined or not (truths := run.truths()):
            return self._score_by_reference(channels)
        heard, hops = {each.number: each.arrivals for each in self._bursts()}, run.pilots.hops
        whole = Counter(number // hops for number in heard)
        if not (
            heard := {n: arrivals for n, arrivals in heard.items() if whole[n // hops] == hops}
        ):
            raise InputError(f"{run.folder}: {self._name} has no good burst to score.")
        # Each sub-band is a row of its own from here on.
        units = np.repeat([truths[n].unit[station] for n in heard], run.pilots.basis.subbands)
        guessed = self._checked(channels, [n // hops for n in heard][::hops]) / units[:, None, None]
        true = np.array([true_channel(truths[n], run.pilots, station, heard[n]) for n in heard])
        true, bursts = true.reshape(-1, *true.shape[-2:]), len(heard) // hops
        if not self._is_eve:
            error = guessed - true[..., network.other_rows(station)]
            error = whiten(network, station, error / link_amplitudes(network, station))
            return _score_of(np.mean(np.abs(error) ** 2, axis=(1, 2)), bursts)
        gains = true_eve_gains(truths[max(heard)], network)
        score = _score_of(eve_squared_errors(network, guessed - true, gains).mean(axis=1), bursts)
        return self._with_learned(score, guessed, true, gains)

    def _score_by_reference(self, channels: ArrayLike) -> Score:
        network, sounded = self._run.pilots.network, self._sounded()
        if not sounded:
            raise InputError(f"{self._run.folder}: {self._name} has no good burst to score.")
        guessed = self._checked(channels, list(sounded))
        rounds: Scored = list(zip(guessed, sounded.values(), strict=True))
        if not self._is_eve:
            return Score(*user_error(network, self._station, rounds)[:2], len(rounds))
        mse, spread, _ = np.mean([eve_error(network, k, rounds) for k in self._senders], axis=0)
        true = np.array([each.channel for each in sounded.values()])
        gains = eve_squared_errors(network, true, np.ones(network.users)).mean(axis=0)
        return self._with_learned(
            Score(float(mse), float(spread), len(rounds)), guessed, true, gains
        )

    def _with_learned(
        self, score: Score, guessed: ComplexArray, true: ComplexArray, gains: FloatArray
    ) -> Score:
        parts = [hidden_part(self._run.pilots, each, gains) for each in (guessed, true)]
        if not parts[0].size:  # orthogonal pilots hide nothing
            learned, spread = max(1 - score.mse, 0.0), score.standard_error
            wins = learned - 3 * spread > MOST_LEARNED
        else:
            row = score_estimates(*(e.reshape(score.bursts, -1, e.shape[-1]) for e in parts))
            learned, wins = row.learned, row.wins
            spread = (math.sqrt(learned) + row.standard_error) ** 2 - learned
        return replace(score, learned=learned, learned_error=spread, wins=bool(wins))

    def _sounded(self) -> dict[int, Sounded]:
        run, station = self._run, -1 if self._is_eve else self._station
        if run.plan.reference is None:
            raise InputError(
                f"{run.folder}: has no truth to score against, and no reference. On radios, set "
                "reference = true under [procedure]."
            )
        found = {
            each.number: hear_reference(
                each.capture,
                station,
                each.arrivals,
                run.pilots,
                run.plan,
                run.layouts[each.number].tag,
            )
            for each in self._bursts()
        }
        return {number: each for number, each in found.items() if each}

    def _checked(self, channels: ArrayLike, good: list[int]) -> ComplexArray:
        pilots = self._run.pilots
        matrix = self._antennas(), sum(pilots.network.antennas[user] for user in self._senders)
        shape = self._run.bursts, *[pilots.subbands] * (pilots.subbands > 1), *matrix
        try:
            values = np.asarray(getattr(channels, "channel", channels), complex)
        except (TypeError, ValueError):
            values = np.zeros((), complex)
        if values.shape != shape:
            raise InputError(
                f"the channels of {self._name} have shape {values.shape}. Give numbers of shape "
                f"{shape}: bursts, any sub-bands, own antennas and sending antennas."
            )
        if not np.isfinite(values[good]).all():
            raise InputError(
                f"the channels of {self._name} hold NaN or infinity in a good burst. Give 0 for "
                "what is not known."
            )
        return values[good].reshape(-1, *matrix)

    def _require_captures(self) -> None:
        run = self._run
        needs_sent = not self._is_eve and run.plan.calibration != "none"
        is_there = self._joined or run.has_eve if self._is_eve else run.has_captures
        if not is_there or needs_sent > run.has_sent:
            raise InputError(
                f"{run.folder}: does not hold {self._name}'s samples. They are kept by a run with "
                'keep = "all" in which that station listens, and not by a published copy.'
            )

    def _antennas(self) -> int:
        self._require_captures()
        return self._joined.antennas if self._joined else self._run.capture_antennas(self._station)

    def _round(self, number: int) -> Round | None:
        return self._joined.round(number) if self._joined else self._run.round(number)

    def _bursts(self) -> Iterator[_Burst]:
        """The good ones."""
        self._require_captures()
        run = self._run
        for number in range(len(run)):
            pilots, made = run.pilots.hop(number), self._round(number)
            if made and self._is_eve and not made.problem:
                made = as_one_array(made, pilots, run.plan)
            if not made or made.problem or (burst := made.burst) is None:
                continue
            if self._is_eve:
                if found := eavesdrop(made, pilots, run.plan):
                    samples = burst.received[-1][:, :], burst.start
                    yield _Burst(number, *samples, found.arrivals, found.observation, burst, found)
                continue
            receiver = RoundReceiver(pilots, run.plan, run.calibrations)
            if (heard := receiver.receive(made).users[self._station]).observation is not None:
                own = receiver.cancelled[self._station]
                yield _Burst(number, *own, heard.arrivals, heard.observation, burst)


def _corrected(burst: _Burst, pilots: PilotSet, senders: list[int]) -> ComplexArray:
    """Without the receiver's DC offset, and on the first sender's clock and carrier."""
    first, stop = pilots.span([burst.arrivals[user] for user in senders])
    first, stop = max(first, burst.first), min(stop, burst.first + burst.samples.shape[1])
    samples = burst.samples[:, first - burst.first : stop - burst.first].astype(complex)
    count, arrival = stop - first, burst.arrivals[senders[0]]
    awaited = Awaited(pilots, senders, burst.arrivals, first, count)
    fit = burst.observation.correlation @ np.linalg.pinv(burst.observation.gram, 1e-13, True)
    samples -= np.mean(samples - awaited.through(fit), axis=1, keepdims=True)
    times = np.arange(first, stop) - arrival.centre(pilots.burst_samples)
    samples *= np.exp(-2j * np.pi * arrival.frequency * times)
    return resampled(samples, arrival.start - first, 1 / arrival.rate, pilots.burst_samples)


def _score_of(errors: np.ndarray, bursts: int) -> Score:
    return Score(*mean_and_error(errors.reshape(bursts, -1).mean(axis=1)), bursts)
