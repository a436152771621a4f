"""The two parties. Each sees only its own estimates and the other's messages.

first                                   second
offer: its good bursts, its cap     →
                                    ←   sample: the bursts good for both, a few whole, its cap
plan, the count, the finest planes  →
                                    ←   request: so many bits of each plane's code
parity bits, and a tag              →   (these two repeat until the tag fits)
                                    ←   confirm: the hash's seed, and a tag
done                                →
"""

import math
import secrets
from collections.abc import Generator

import numpy as np

from .._types import BoolArray, ComplexArray, IntArray
from .budget import Budget, margin_bits, require_room
from .cap import lowest_cap
from .features import hints
from .hashing import check_bits, seed_bytes, shuffle, toeplitz_hash, unpack
from .material import (
    LOUDEST,
    TAG_BITS,
    common_bursts,
    disagreement,
    expected_cells,
    prepare,
    select,
)
from .messages import Message, NoKeyError, StoppedError, Transcript, require, runs
from .planning import Plan, sample_bursts
from .polar import Bits
from .reconciliation import (
    MOST_PLANES,
    OPEN_PLANES,
    Decoder,
    Syndromes,
    join_planes,
    split_planes,
)
from .screening import screen
from .subbands import Comb

MOST_BURSTS = 1 << 17
_MOST_REQUESTS = 60
_SEED_BYTES = 16
_DONE = Message("done")
_CLOSING_BITS = TAG_BITS + 2 * _DONE.size_bits

Talk = Generator[Message, Message, Message | None]


def _good_bursts(message: Message) -> BoolArray:
    bursts, numbers = message.shape[0], list(message.numbers)
    require(numbers and numbers[0] == len(numbers) - 1)
    require(sum(numbers[1:]) <= bursts <= MOST_BURSTS)
    return np.repeat(np.arange(len(numbers)) % 2 == 0, [*numbers[1:], bursts - sum(numbers[1:])])


class Party:
    """One end. Send it each message that it hears; it returns its answer, if it has one.

    Args:
        obstacle: a reason that this end already has to stop.
        cap: the degrees of freedom that this end states. The lower of the two ends' holds.
        told_bits: what Eve was told of the values before the exchange.
        places: each burst's number among all that were sent, if some were left out already.
        comb: which entries are sub-bands, if any are.
        context: a digest of what both ends were told beforehand, which must be the same.

    Attributes:
        is_done: it expects no more messages.
        key: empty until then, and if there is a `problem`.
        disagreement: see the function. Only the second party learns it.
        spikes: how many bursts this end left out as spikes.
    """

    def __init__(
        self,
        values: ComplexArray,
        obstacle: str = "",
        cap: float | None = None,
        told_bits: int = 0,
        places: IntArray | None = None,
        comb: Comb | None = None,
        context: bytes = b"",
    ) -> None:
        self._values, self._obstacle, self.cap, self._comb = values, obstacle, cap, comb
        self._places = np.arange(len(values)) if places is None else places
        self._transcript = Transcript(told_bits)
        self._transcript.digest = context
        self._usable, spiked = screen(values)
        self.spikes = int(spiked.sum())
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
            if self._obstacle and not (heard and heard.kind == "stop"):
                raise NoKeyError(self._obstacle)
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
            self.budget.bursts = self.budget.bursts or error.bursts
            return None
        return Message("stop", [error.more_bursts or 0, self.budget.bursts], text=self.problem)

    def _account(self, still_to_say: int, noise_bits: int) -> None:
        """Stop before disclosing more than a key can bear."""
        self.budget.message_bits = self._transcript.size_bits + still_to_say
        self.budget.noise_bits = noise_bits
        self.budget.require_key()

    def _lead(self) -> Talk:
        record, entries = self._transcript, self._values.shape[1]
        usable = self._usable
        offer = Message("offer", runs(usable), shape=(len(usable), entries), cap=self.cap)
        reply = yield from record.ask(offer, "sample")
        self.cap = lowest_cap(self.cap, reply.cap)
        good = common_bursts(usable, _good_bursts(reply), self.budget)
        own = select(self._values, good)
        require(reply.sample.size == len(sample_bursts(len(own), entries)) * entries)
        require(np.all(np.abs(reply.sample) < LOUDEST))

        private = np.random.default_rng(secrets.randbits(128))
        places = self._places[np.flatnonzero(good)]
        sample = reply.sample.reshape(-1, entries)
        material = prepare(own, places, sample, private, self.cap, self._comb)
        self.budget = material.forecast(record.size_bits)
        self.budget.require_key(material.finding)
        seed, length = secrets.token_bytes(_SEED_BYTES), material.cells.size
        planes = split_planes(material.cells.ravel()[shuffle(seed, length)], material.planes)
        syndromes = Syndromes(length, material.planes, seed)
        said = np.r_[material.hints.ravel(), planes[:OPEN_PLANES].ravel()]
        message = Message("plan", material.numbers, said, seed=seed)
        request = yield from record.ask(message, "request")

        tag = check_bits(planes.ravel(), record.digest, TAG_BITS)
        for _ in range(_MOST_REQUESTS):
            more = syndromes.from_numbers(request.numbers)
            size = syndromes.size_bits(more) + len(tag)
            self._account(1 + size + _CLOSING_BITS, sum(syndromes.counts) + sum(more))
            parity = record.add(Message("parity", bits=np.r_[syndromes.answer(planes, more), tag]))
            tag, before = tag[:0], record.digest
            request = record.hear((yield parity), "request", "confirm")
            if request.kind == "confirm":
                break

        require(request.kind == "confirm")
        self._account(_DONE.size_bits, sum(syndromes.counts))
        require(len(request.seed) == seed_bytes(planes.size, self.budget.key_bits))
        require(np.array_equal(request.bits, _final_tag(planes, before, request.seed)))
        self.key = toeplitz_hash(planes.ravel(), request.seed, self.budget.key_bits)
        return record.add(_DONE)

    def _follow(self, offer: Message) -> Talk:
        record, entries = self._transcript, self._values.shape[1]
        theirs = _good_bursts(record.hear(offer, "offer"))
        self.cap = lowest_cap(self.cap, offer.cap)
        if offer.shape[1] != entries:
            raise NoKeyError(
                f"one end has {offer.shape[1]} entries in each burst and the other {entries}. "
                "Give both ends' estimates of one link, as (bursts, entries)."
            )
        good = common_bursts(theirs, self._usable, self.budget)
        require_room(self.cap)
        own = select(self._values, good)
        sample = own[sample_bursts(len(own), entries)].ravel()
        shape = len(good), entries
        message = Message("sample", runs(good), sample=sample, shape=shape, cap=self.cap)
        reply = yield from record.ask(message, "plan")

        require(len(reply.numbers) > 4 and len(reply.seed) == _SEED_BYTES)
        planes, entropy_bytes, sample_bytes, *rest = reply.numbers
        plan = Plan.from_numbers(rest, len(own), entries, self._comb)
        entropy, sample_bits = 8 * entropy_bytes, 8 * sample_bytes
        margin = margin_bits(len(own) // plan.layout.block, len(plan.columns))
        self.budget = Budget(len(own), entropy, margin, sample_bits)
        told = hints(own, plan.layout)
        require(len(reply.bits) > told.size)
        told, said = reply.bits[: told.size].reshape(told.shape), reply.bits[told.size :]
        guesses = expected_cells(own, plan, told)
        length = guesses.size
        require(OPEN_PLANES < planes <= MOST_PLANES and len(said) == OPEN_PLANES * length)
        require(entropy <= planes * length + sample_bits)
        order = shuffle(reply.seed, length)
        syndromes = Syndromes(length, planes, reply.seed)
        open_planes = said.reshape(OPEN_PLANES, length)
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
