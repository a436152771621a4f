"""What a key is made from: the first party's quantised values, and the second's guess at them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._types import BoolArray, ComplexArray, FloatArray, IntArray
from .budget import Budget, margin_bits, require_room
from .entropy import Count, count_entropy
from .features import Phase, blur, hints, shared_part
from .gaps import fill_gaps
from .messages import Message, NoKeyError
from .planning import (
    FEWEST_ROWS,
    MOST_COLUMNS,
    MOST_VALUES,
    NOISE_IN_STEPS,
    Plan,
    make_plan,
    secret_rows,
)
from .polar import Bits
from .reconciliation import (
    MOST_PLANES,
    NOMINAL_NOISE,
    OPEN_PLANES,
    Noise,
    Syndromes,
    fit_noise,
    needed_bits,
)
from .subbands import Comb

TAG_BITS = 32
LOUDEST = 1e20
_REQUEST_BITS = 25  # typical, for the forecast


def common_bursts(first: BoolArray, second: BoolArray, budget: Budget) -> BoolArray:
    """Good at both ends, as noted in `budget`. Where one end has more, its last are left out."""
    good = first[: len(second)] & second[: len(first)]
    budget.bursts = int(good.sum())
    if len(good) and not budget.bursts:
        raise NoKeyError(
            f"none of {len(good)} bursts is good at both ends, so more like these are unlikely to "
            "help. A burst is bad if any of its entries is NaN, or if its estimate has a problem."
        )
    if (more := FEWEST_ROWS - budget.bursts) > 0:
        raise NoKeyError(
            f"only {budget.bursts} bursts are good at both ends, too few to count their entropy. "
            f"At least {more} more good bursts are needed, and often a few hundred.",
            more,
        )
    return good


def most_key_bits(bursts: int, entries: int) -> int:
    """No key from so many estimates can be longer."""
    return MOST_PLANES * min(bursts * min(2 * entries, MOST_COLUMNS), MOST_VALUES)


def select(values: ComplexArray, good: BoolArray) -> ComplexArray:
    """Rescaled only where squares would overflow or vanish."""
    chosen = values[: len(good)][good]
    peak = np.abs(chosen).max()
    return chosen if 1 / LOUDEST < peak < LOUDEST else chosen / max(peak, 1e-300)


@dataclass(frozen=True)
class Material:
    """The first party's quantised values, (secret rows, columns), and what they are worth."""

    plan: Plan
    cells: IntArray
    planes: int
    budget: Budget
    finding: str
    hints: Bits

    @property
    def numbers(self) -> list[int]:
        account = self.budget
        head = [self.planes, account.entropy_bits // 8, account.sample_bits // 8]
        return head + self.plan.to_numbers()

    def measure_noise(self, guesses: FloatArray) -> Noise:
        """For one who has both ends' values, which no party has."""
        column = np.arange(guesses.size) % guesses.shape[1]
        return fit_noise((guesses - self.cells).ravel(), column, self.planes, uneven=False)

    def forecast(self, said_bits: int, model: Noise = NOMINAL_NOISE) -> Budget:
        """The final account, after `said_bits` of messages so far."""
        length = self.cells.size
        needs = needed_bits(length, self.planes, *model)
        noise = OPEN_PLANES * length + Syndromes(length, self.planes, b"").size_bits(needs)
        fixed = Message("plan", self.numbers).size_bits + self.hints.size
        fixed += _REQUEST_BITS + 2 * TAG_BITS
        return replace(self.budget, message_bits=said_bits + fixed + noise, noise_bits=noise)


def _quantised(shared: ComplexArray, plan: Plan) -> IntArray:
    limit = 2 ** (MOST_PLANES - 1) - 1
    return np.clip(np.rint(plan.in_steps(shared)), -limit, limit).astype(np.int64)


def _count_with_gaps(
    own: ComplexArray,
    shared: ComplexArray,
    places: IntArray,
    plan: Plan,
    random: np.random.Generator,
) -> Count:
    """For as many rows as `own` has, at the rate that it shows when its gaps are filled."""
    if plan.layout.phase == Phase.BETWEEN_SUBBANDS:
        filled = fill_gaps(shared_part(own, plan.layout), places, Phase.ALL, random)
    else:
        filled = fill_gaps(own, places, plan.layout.phase, random)
    turn = np.exp(1j * np.angle(np.sum(shared * shared_part(own, plan.layout).conj(), axis=0)))
    cells = _quantised(shared_part(filled, plan.layout) * turn, plan)
    count = count_entropy(filled, cells, plan, np.ones(len(cells), bool), random)
    share = len(own) // plan.layout.block / len(cells)
    return replace(count, entropy_bits=share * count.entropy_bits)


def prepare(
    own: ComplexArray,
    places: IntArray,
    sample: ComplexArray,
    random: np.random.Generator,
    cap: float | None,
    comb: Comb | None = None,
) -> Material:
    """
    Args:
        places: each burst's number among all that were sent.
        cap: the stated degrees of freedom, each of which is two real values.
    """
    require_room(cap)
    most_values = math.inf if cap is None else 2 * cap
    own = blur(own, random)
    plan, shared = make_plan(own, sample, most_values, comb)
    cells = _quantised(shared, plan)
    secret = secret_rows(len(own), own.shape[1], plan.layout.block)
    count = count_entropy(own, cells, plan, secret, random, most_values)
    if np.ptp(places) >= len(own):
        in_time = _count_with_gaps(own, shared, places, plan, random)
        if in_time.entropy_bits < count.entropy_bits:
            count = replace(in_time, sample_bits=count.sample_bits)
    budget = Budget(
        len(own),
        8 * int(count.entropy_bits / 8),
        margin_bits(*cells.shape),
        8 * math.ceil(count.sample_bits / 8),
        binding_cap=cap if len(own) * len(plan.columns) > most_values else None,
    )
    planes = max(int(np.abs(cells).max()).bit_length() + 1, OPEN_PLANES + 2)
    return Material(plan, cells[secret], planes, budget, count.finding, hints(own, plan.layout))


def expected_cells(own: ComplexArray, plan: Plan, told: Bits) -> FloatArray:
    """The second party's guess at the first's secret rows: its own, less their share of noise."""
    values = plan.in_steps(shared_part(own, plan.layout, told))
    mean = values.mean(axis=0)
    kept = 1 - NOISE_IN_STEPS**2 / 2 / np.maximum(values.var(axis=0), NOISE_IN_STEPS**2)
    secret = secret_rows(len(own), own.shape[1], plan.layout.block)
    return (mean + kept * (values - mean))[secret]


def disagreement(cells: IntArray, guesses: FloatArray) -> float:
    """The bit disagreement rate that papers quote: one bit for each value, split at the mean."""
    middle = np.floor(cells.mean(axis=0)) + 0.5
    return float(np.mean((cells > middle) != (guesses > middle)))
