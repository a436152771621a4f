"""A stored run's samples for an estimator or an attack of one's own, and its score."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from .._attacker.attack_score import hidden_part, score_estimates
from .._attacker.listening import eavesdrop
from .._bound import MOST_LEARNED
from .._config import EVE
from .._errors import InputError
from .._receiver import Observation, RoundReceiver
from .._receiver.awaited import Awaited
from .._recordings.run_files import StoredRun
from .._types import ComplexArray
from .._waveform import PilotSet, Placement
from .scoring import (
    eve_squared_errors,
    link_amplitudes,
    mean_and_error,
    true_channel,
    true_eve_gains,
    whiten,
)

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


class Listener:
    """A user or Eve in a stored run. Only `score` reads the truth."""

    def __init__(self, run: StoredRun, name: str) -> None:
        self._run, self._name, network = run, name, run.pilots.network
        self._is_eve = str(name).lower() == EVE and name not in network.names
        self._station = network.users if self._is_eve else run.pilots.user_index(name)
        self._senders = [user for user in range(network.users) if user != self._station]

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
        exchanges = self._run.round(number).exchanges()
        return {step: each.received[self._station] for step, each in exchanges.items()}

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

    def _require_room(self, shape: tuple[int, ...]) -> None:
        if math.prod(shape) > _MOST_SAMPLES:
            raise InputError(
                f"{self._run.folder}: {self._name}'s array would hold over {_MOST_SAMPLES} "
                "samples. Make shorter runs, or use fewer sub-bands."
            )

    def score(self, channels: ArrayLike) -> Score:
        run, station, network = self._run, self._station, self._run.pilots.network
        if not (truths := run.truths()):
            raise InputError(
                f"{run.folder}: has no truth to score against. Only the simulator stores one."
            )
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
        parts = [hidden_part(run.pilots, each, gains) for each in (guessed, true)]
        if not parts[0].size:  # orthogonal pilots hide nothing
            learned, spread = max(1 - score.mse, 0.0), score.standard_error
            wins = learned - 3 * spread > MOST_LEARNED
        else:
            row = score_estimates(*(each.reshape(bursts, -1, each.shape[-1]) for each in parts))
            learned, wins = row.learned, row.wins
            spread = (math.sqrt(learned) + row.standard_error) ** 2 - learned
        return replace(score, learned=learned, learned_error=spread, wins=bool(wins))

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
        if not (run.has_eve if self._is_eve else run.has_captures) or needs_sent > run.has_sent:
            raise InputError(
                f"{run.folder}: does not hold {self._name}'s samples. They are kept by a run with "
                'keep = "all" in which that station listens, and not by a published copy.'
            )

    def _antennas(self) -> int:
        self._require_captures()
        return self._run.capture_antennas(self._station)

    def _bursts(self) -> Iterator[_Burst]:
        """The good ones."""
        self._require_captures()
        run, cancelled = self._run, dict[int, tuple[ComplexArray, int]]()
        for number, made in enumerate(run.rounds()):
            pilots = run.pilots.hop(number)
            receiver = RoundReceiver(pilots, run.plan, run.calibrations, cancelled)
            if made.problem or made.burst is None:
                continue
            if self._is_eve:
                if found := eavesdrop(made, pilots, run.plan):
                    samples, first = made.burst.received[-1], made.burst.start
                    yield _Burst(number, samples, first, found.arrivals, found.observation)
            elif (heard := receiver.receive(made).users[self._station]).observation is not None:
                yield _Burst(number, *cancelled[self._station], heard.arrivals, heard.observation)


def _corrected(burst: _Burst, pilots: PilotSet, senders: list[int]) -> ComplexArray:
    """Without the receiver's DC offset, and on the first sender's clock and carrier."""
    from scipy.signal import czt  # slow to load

    first, stop = pilots.span([burst.arrivals[user] for user in senders])
    first, stop = max(first, burst.first), min(stop, burst.first + burst.samples.shape[1])
    samples = burst.samples[:, first - burst.first : stop - burst.first].astype(complex)
    count, arrival = stop - first, burst.arrivals[senders[0]]
    awaited = Awaited(pilots, senders, burst.arrivals, first, count)
    fit = burst.observation.correlation @ np.linalg.pinv(burst.observation.gram, 1e-13, True)
    samples -= np.mean(samples - awaited.through(fit), axis=1, keepdims=True)
    times = np.arange(first, stop) - arrival.centre(pilots.burst_samples)
    samples *= np.exp(-2j * np.pi * arrival.frequency * times)

    # The band-limited signal at start + n / rate, which leaves the noise white.
    size = scipy.fft.next_fast_len(count + 2)
    spectrum = scipy.fft.fftshift(scipy.fft.fft(samples, size), axes=1) / size
    turn, start = 2j * np.pi / size, arrival.start - first
    values = czt(spectrum, pilots.burst_samples, np.exp(turn / arrival.rate), np.exp(-turn * start))
    at = start + np.arange(pilots.burst_samples) / arrival.rate
    return values * np.exp(-turn * (size // 2) * at)


def _score_of(errors: np.ndarray, bursts: int) -> Score:
    return Score(*mean_and_error(errors.reshape(bursts, -1).mean(axis=1)), bursts)
