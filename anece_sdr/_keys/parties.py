"""The two parties. Each sees only its own estimates and the other's messages.

first                                   second
offer: its good bursts              →
                                    ←   sample: the bursts good for both, and a few whole
plan, the count, the finest planes  →
                                    ←   request: so many bits of each plane's code
parity bits, and a tag              →   (these two repeat until the tag fits)
                                    ←   confirm: the hash's seed, and a tag
    done                                →
"""

import math
import secrets
from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from .._types import BoolArray, ComplexArray, FloatArray, IntArray
from .budget import Budget, margin_bits
from .entropy import count_entropy
from .features import blur, shared_part, usable_bursts
from .hashing import check_bits, seed_bytes, shuffle, toeplitz_hash, unpack
from .messages import Message, NoKeyError, StoppedError, Transcript, require
from .planning import FEWEST_ROWS, NOISE_IN_STEPS, Plan, make_plan, sample_bursts, secret_rows
from .polar import Bits
from .reconciliation import (
    MOST_PLANES,
    NOMINAL_NOISE,
    OPEN_PLANES,
    Decoder,
    Noise,
    Syndromes,
    fit_noise,
    join_planes,
    needed_bits,
    split_planes,
)

MOST_BURSTS = 1 << 17
TAG_BITS = 32
_MOST_REQUESTS = 60
_SEED_BYTES = 16
_LOUDEST = 1e20
_REQUEST_BITS = 25  # typical, for the forecast
_DONE = Message("done")
_CLOSING_BITS = TAG_BITS + 2 * _DONE.size_bits

Talk = Generator[Message, Message, Message | None]


def _runs(good: BoolArray) -> list[int]:
    """How often good and bad bursts alternate, and after how many bursts each time."""
    edges = np.flatnonzero(np.diff(np.r_[True, good]))
    return [len(edges), *np.diff(edges, prepend=0).tolist()]


def _good_bursts(message: Message) -> BoolArray:
    bursts, numbers = message.shape[0], list(message.numbers)
    require(numbers and numbers[0] == len(numbers) - 1)
    require(sum(numbers[1:]) <= bursts <= MOST_BURSTS)
    return np.repeat(np.arange(len(numbers)) % 2 == 0, [*numbers[1:], bursts - sum(numbers[1:])])


def common_bursts(first: BoolArray, second: BoolArray) -> BoolArray:
    """Good at both ends. Where one end has more bursts, its last are left out."""
    good = first[: len(second)] & second[: len(first)]
    if good.sum() < FEWEST_ROWS:
        more = FEWEST_ROWS - int(good.sum())
        raise NoKeyError(
            f"only {good.sum()} bursts are good at both ends, too few to count their entropy. "
            f"At least {more} more bursts are needed.",
            more,
        )
    return good


def select(values: ComplexArray, good: BoolArray) -> ComplexArray:
    """Rescaled only where squares would overflow or vanish."""
    chosen = values[: len(good)][good]
    peak = np.abs(chosen).max()
    return chosen if 1 / _LOUDEST < peak < _LOUDEST else chosen / max(peak, 1e-300)


@dataclass(frozen=True)
class Material:
    """The first party's quantised values, (secret rows, columns), and what they are worth."""

    plan: Plan
    cells: IntArray
    planes: int
    budget: Budget
    finding: str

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
        fixed = Message("plan", self.numbers).size_bits + _REQUEST_BITS + 2 * TAG_BITS
        return replace(self.budget, message_bits=said_bits + fixed + noise, noise_bits=noise)


def prepare(own: ComplexArray, sample: ComplexArray, random: np.random.Generator) -> Material:
    plan, shared = make_plan(blur(own, random), sample)
    limit = 2 ** (MOST_PLANES - 1) - 1
    cells = np.clip(np.rint(plan.in_steps(shared)), -limit, limit).astype(np.int64)
    secret = secret_rows(len(own), own.shape[1], plan.layout.block)
    count = count_entropy(cells, plan, secret, random)
    budget = Budget(
        len(own),
        8 * int(count.entropy_bits / 8),
        margin_bits(*cells.shape),
        8 * math.ceil(count.sample_bits / 8),
    )
    planes = max(int(np.abs(cells).max()).bit_length() + 1, OPEN_PLANES + 2)
    return Material(plan, cells[secret], planes, budget, count.finding)


class Party:
    """One end. Send it each message that it hears; it returns its answer, if it has one.

    Attributes:
        is_done: it expects no more messages.
        key: empty until then, and if there is a `problem`.
        disagreement: see the function. Only the second party learns it.
    """

    def __init__(self, values: ComplexArray) -> None:
        self._values = values
        self._transcript = Transcript()
        self.budget = Budget()
        self.is_done = False
        self.key = b""
        self.problem = ""
        self.more_bursts: int | None = None
        self.disagreement = math.nan
        self._talk: Talk | None = None

    def respond(self, heard: Message | None) -> Message | None:
        """The first party starts with None."""
        try:
            if self._talk is None:
                self._talk = self._lead() if heard is None else self._follow(heard)
                return next(self._talk)
            assert heard is not None
            return self._talk.send(heard)
        except StopIteration as finished:
            self.is_done = True
            return finished.value
        except NoKeyError as error:
            return self.give_up(error)

    def give_up(self, error: NoKeyError) -> Message | None:
        self.is_done, self.key = True, b""
        self.problem, self.more_bursts = str(error) or "the other end stopped.", error.more_bursts
        if isinstance(error, StoppedError):
            return None
        return Message("stop", [error.more_bursts] if error.more_bursts else [], text=self.problem)

    def _account(self, still_to_say: int, noise_bits: int) -> None:
        """Stop before disclosing more than a key can bear."""
        self.budget.message_bits = self._transcript.size_bits + still_to_say
        self.budget.noise_bits = noise_bits
        self.budget.require_key()

    def _lead(self) -> Talk:
        record, entries = self._transcript, self._values.shape[1]
        usable = usable_bursts(self._values)
        offer = Message("offer", _runs(usable), shape=(len(usable), entries))
        reply = yield from record.ask(offer, "sample")
        good = common_bursts(usable, _good_bursts(reply))
        own = select(self._values, good)
        self.budget.bursts = len(own)
        require(reply.sample.size == len(sample_bursts(len(own), entries)) * entries)
        require(np.all(np.abs(reply.sample) < _LOUDEST))

        private = np.random.default_rng(secrets.randbits(128))
        material = prepare(own, reply.sample.reshape(-1, entries), private)
        self.budget = material.forecast(record.size_bits)
        self.budget.require_key(material.finding)
        seed, length = secrets.token_bytes(_SEED_BYTES), material.cells.size
        planes = split_planes(material.cells.ravel()[shuffle(seed, length)], material.planes)
        syndromes = Syndromes(length, material.planes, seed)
        message = Message("plan", material.numbers, planes[:OPEN_PLANES].ravel(), seed=seed)
        request = yield from record.ask(message, "request")

        tag = check_bits(planes.ravel(), record.digest, TAG_BITS)
        while request.kind == "request":
            more = syndromes.from_numbers(request.numbers)
            parity = record.add(Message("parity", bits=np.r_[syndromes.answer(planes, more), tag]))
            tag, before = tag[:0], record.digest
            request = record.hear((yield parity), "request", "confirm")

        self._account(_DONE.size_bits, sum(syndromes.counts))
        require(len(request.seed) == seed_bytes(planes.size, self.budget.key_bits))
        require(np.array_equal(request.bits, _final_tag(planes, before, request.seed)))
        self.key = toeplitz_hash(planes.ravel(), request.seed, self.budget.key_bits)
        return record.add(_DONE)

    def _follow(self, offer: Message) -> Talk:
        record, entries = self._transcript, self._values.shape[1]
        theirs = _good_bursts(record.hear(offer, "offer"))
        if offer.shape[1] != entries:
            raise NoKeyError(
                f"one end has {offer.shape[1]} entries in each burst and the other {entries}. "
                "Give both ends' estimates of one link, as (bursts, entries)."
            )
        good = common_bursts(theirs, usable_bursts(self._values))
        own = select(self._values, good)
        self.budget.bursts = len(own)
        sample = own[sample_bursts(len(own), entries)].ravel()
        message = Message("sample", _runs(good), sample=sample, shape=(len(good), entries))
        reply = yield from record.ask(message, "plan")

        require(len(reply.numbers) > 4 and len(reply.seed) == _SEED_BYTES)
        planes, entropy_bytes, sample_bytes, *rest = reply.numbers
        plan = Plan.from_numbers(rest, len(own), entries)
        entropy, sample_bits = 8 * entropy_bytes, 8 * sample_bytes
        margin = margin_bits(len(own) // plan.layout.block, len(plan.columns))
        self.budget = Budget(len(own), entropy, margin, sample_bits)
        guesses = expected_cells(own, plan)
        length = guesses.size
        require(OPEN_PLANES < planes <= MOST_PLANES and len(reply.bits) == OPEN_PLANES * length)
        require(entropy <= planes * length + sample_bits)
        order = shuffle(reply.seed, length)
        syndromes = Syndromes(length, planes, reply.seed)
        open_planes = reply.bits.reshape(OPEN_PLANES, length)
        decoder = Decoder(
            guesses.ravel()[order],
            order % len(plan.columns),
            open_planes,
            syndromes,
            plan.layout.has_uneven_noise,
        )

        tag, context = None, b""
        for _ in range(_MOST_REQUESTS):
            request = record.add(Message("request", syndromes.to_numbers(decoder.request())))
            more = syndromes.from_numbers(request.numbers)
            size = syndromes.size_bits(more) + TAG_BITS * (tag is None)
            self._account(1 + size + _CLOSING_BITS, sum(syndromes.counts) + sum(more))
            context = context or record.digest
            answer = record.hear((yield request), "parity").bits
            require(len(answer) == size)
            tag = answer[-TAG_BITS:] if tag is None else tag
            decoder.receive(more, answer)
            found = decoder.decode()
            if found is not None and np.array_equal(
                check_bits(found.ravel(), context, TAG_BITS), tag
            ):
                cells = join_planes(found)[np.argsort(order)].reshape(guesses.shape)
                self.disagreement = disagreement(cells, guesses)
                return (yield from self._confirm(found, sum(syndromes.counts)))
            if decoder.is_exhausted:
                break
        raise NoKeyError(
            "the two ends' values could not be reconciled. Check that both have the same bursts "
            "of one link, in the same order."
        )

    def _confirm(self, planes: Bits, noise_bits: int) -> Talk:
        self._account(_CLOSING_BITS, noise_bits)
        seed = secrets.token_bytes(seed_bytes(planes.size, self.budget.key_bits))
        tag = _final_tag(planes, self._transcript.digest, seed)
        yield from self._transcript.ask(Message("confirm", bits=tag, seed=seed), "done")
        self.key = toeplitz_hash(planes.ravel(), seed, self.budget.key_bits)
        return None


def _final_tag(planes: Bits, digest: bytes, seed: bytes) -> Bits:
    """It covers every message and the seed, so no change to them can leave two different keys."""
    covered = np.r_[planes.ravel(), unpack(seed, 8 * len(seed))]
    return check_bits(covered, digest, TAG_BITS)


def expected_cells(own: ComplexArray, plan: Plan) -> FloatArray:
    """The second party's guess at the first's secret rows: its own, less their share of noise."""
    values = plan.in_steps(shared_part(own, plan.layout))
    mean = values.mean(axis=0)
    kept = 1 - NOISE_IN_STEPS**2 / 2 / np.maximum(values.var(axis=0), NOISE_IN_STEPS**2)
    secret = secret_rows(len(own), own.shape[1], plan.layout.block)
    return (mean + kept * (values - mean))[secret]


def disagreement(cells: IntArray, guesses: FloatArray) -> float:
    """The bit disagreement rate that papers quote: one bit for each value, split at the mean."""
    middle = np.floor(cells.mean(axis=0)) + 0.5
    return float(np.mean((cells > middle) != (guesses > middle)))
