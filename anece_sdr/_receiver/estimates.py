"""One user's estimates over many bursts, as arrays."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from .._display import Record, Tabular, as_records
from .._pilots.network import antenna_names
from .._types import BoolArray, ComplexArray, FloatArray, IntArray
from .._waveform import PilotSet
from .estimator import Estimate

_MATRICES = ("channel", "variance", "ml_channel", "ml_variance")
_UNFINISHED = "no estimate: the run stopped before the burst's last hop"


@dataclass(frozen=True)
class BurstResult:
    """A burst's place in its recording, and its estimate or why it has none."""

    start_sample: int
    frequency_offset_hz: float
    estimate: Estimate | None
    problem: str = ""


@dataclass(frozen=True, repr=False)
class Estimates(Tabular):
    """A user's channels, one entry for each burst. A bad burst's numbers are NaN.

    Attributes:
        user: who received.
        columns: the sending antennas, such as "bob-0".
        start_sample: (bursts,), where each burst starts in the recording.
        frequency_offset_hz: (bursts,), how far above the exported waveform the burst was found.
            The phase of `channel` is that at the burst's centre.
        problem: why each burst is bad, or "".
        channel: (bursts, own antennas, others' antennas), the physical channel by MMSE, scaled
            so that received samples = `channel` @ the others' exported samples. With sub-bands it
            is (bursts, sub-bands, own antennas, others' antennas), and so are the next three.
        variance: the error variance of each entry of `channel`. Where bursts were found without
            a schedule, it leaves out one unknown phase for each burst, common to all its entries.
        ml_channel, ml_variance: the same by maximum likelihood, which needs no prior. Where the
            pilots do not tell an antenna's channel from the others', they are NaN and infinity.
        noise: (bursts,), the noise power for each sample.
        path_gain: (bursts, other users), the mean power of a whitened entry, measured so far.
        mse: (bursts,), the error variance for each whitened entry of unit power: the paper's MSE
            at the measured noise and gain, plus what an uncertain start and frequency add.
        subband_hz, subband_hop: (sub-bands,), the frequency of each, and the hop that sent it; None
            for one. On separate radios, each hop has a phase and a delay of its own.

    Example:
        >>> result = run_experiment(Network([1, 1], 1000), "estimated", bursts=3, report=False)
        >>> estimates = result.estimates["user0"]
        >>> estimates.columns, estimates.channel[estimates.good].shape
        (('user1-0',), (3, 1, 1))
    """

    user: str
    columns: tuple[str, ...]
    start_sample: IntArray
    frequency_offset_hz: FloatArray
    problem: tuple[str, ...]
    channel: ComplexArray
    variance: FloatArray
    ml_channel: ComplexArray
    ml_variance: FloatArray
    noise: FloatArray
    path_gain: FloatArray
    mse: FloatArray
    subband_hz: FloatArray | None = None
    subband_hop: IntArray | None = None

    @property
    def good(self) -> BoolArray:
        """(bursts,), true where the burst has an estimate."""
        return np.array([not problem for problem in self.problem], bool)

    def __len__(self) -> int:
        return len(self.start_sample)

    def records(self) -> list[Record]:
        """A row for each burst, sub-band, own antenna and sending antenna."""
        burst, *subband, antenna, column = (k.ravel() for k in np.indices(self.channel.shape))
        where = {} if self.subband_hz is None else {"subband_hz": self.subband_hz[subband[0]]}
        return as_records(
            user=[self.user] * len(burst),
            burst=burst,
            **where,
            antenna=antenna,
            sender=[self.columns[k] for k in column],
            start_sample=self.start_sample[burst],
            frequency_offset_hz=self.frequency_offset_hz[burst],
            real=self.channel.real.ravel(),
            imag=self.channel.imag.ravel(),
            variance=self.variance.ravel(),
            ml_real=self.ml_channel.real.ravel(),
            ml_imag=self.ml_channel.imag.ravel(),
            ml_variance=self.ml_variance.ravel(),
            noise=self.noise[burst],
            mse=self.mse[burst],
            problem=[self.problem[k] for k in burst],
        )

    def _title(self) -> str:
        return (
            f"Estimates of {self.user}: {self.good.sum()} of {len(self)} bursts are good; "
            f"channel has shape {self.channel.shape}"
        )

    def _shown(self) -> list[Record]:
        if not (good := self.good).any():
            return []
        axes = tuple(range(self.channel.ndim - 1))
        return as_records(
            sender=self.columns,
            mean_power=np.mean(np.abs(self.channel[good]) ** 2, axis=axes),
            mean_variance=self.variance[good].mean(axis=axes),
        )

    def _notes(self) -> list[str]:
        problems = Counter(filter(None, self.problem)).most_common(3)
        notes = [f"{count} bad: {problem}" for problem, count in problems]
        if unseen := int(np.isinf(self.ml_variance).reshape(-1, len(self.columns)).any(0).sum()):
            notes.append(
                f"{self.user} cannot see all its channels: {unseen} of {len(self.columns)} "
                "sending antennas have no ML estimate."
            )
        return notes


def _joined(hops: Sequence[BurstResult], count: int) -> BurstResult:
    """One burst from its `count` hops. It is placed by the first."""
    parts = [each.estimate for each in hops if each.estimate]
    if len(parts) < count:
        problem = next((each.problem for each in hops if each.problem), _UNFINISHED)
        return replace(hops[0], estimate=None, problem=problem)
    stacked = (np.array([getattr(each, name) for each in parts]) for name in _MATRICES)
    channel, variance, ml, ml_variance = (each.reshape(-1, *each.shape[-2:]) for each in stacked)
    noise, mse = np.mean([(each.noise, each.mse) for each in parts], axis=0)
    whole = Estimate(channel, variance, ml, ml_variance, noise, parts[-1].path_gain, mse)
    return replace(hops[0], estimate=whole)


def collect_estimates(pilots: PilotSet, user: int, bursts: Sequence[BurstResult]) -> Estimates:
    """Where the pilots hop, `bursts` has an entry for each hop."""
    network, hops, is_comb = pilots.network, pilots.hops, pilots.subbands > 1
    if hops > 1:
        bursts = [_joined(bursts[k : k + hops], hops) for k in range(0, len(bursts), hops)]
    names = antenna_names(network)
    columns = tuple(names[row] for row in network.other_rows(user))
    unknown = np.full((pilots.subbands,) * is_comb + (network.antennas[user], len(columns)), np.nan)
    nowhere = unknown * (1 + 1j)
    gains = np.full(network.users - 1, np.nan)
    missing = Estimate(nowhere, unknown, nowhere, unknown, np.nan, gains, np.nan)
    # The extra row gives an empty result its shapes and types.
    rows = [*(burst.estimate or missing for burst in bursts), missing]
    return Estimates(
        network.names[user],
        columns,
        np.array([burst.start_sample for burst in bursts], np.int64),
        np.array([burst.frequency_offset_hz for burst in bursts], float),
        tuple(burst.problem for burst in bursts),
        **{f.name: np.array([getattr(row, f.name) for row in rows])[:-1] for f in fields(Estimate)},
        subband_hz=pilots.subband_hz if is_comb else None,
        subband_hop=np.repeat(np.arange(hops), pilots.basis.subbands) if is_comb else None,
    )
