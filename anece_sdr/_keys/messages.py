"""All that the two parties say in public, and its size."""

import base64
import hashlib
import json
import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .._files import require_format
from .._types import BoolArray, ComplexArray
from .hashing import unpack
from .polar import Bits

FORMAT_VERSION = 2  # only for a message with a cap, so that the rest reach ends that know none
_KINDS = ("offer", "sample", "plan", "request", "parity", "confirm", "done", "stop")
_KIND_BITS = 1  # at each turn a party has two kinds to choose from, unless it stops
_LARGEST_NUMBER = 1 << 40


class NoKeyError(Exception):
    """Why there is no key. `more_bursts` is about how many would mend that, if any would."""

    def __init__(self, problem: str, more_bursts: int | None = None) -> None:
        super().__init__(problem)
        self.more_bursts = more_bursts


def require(condition: object) -> None:
    if not condition:
        raise NoKeyError("a message was altered, lost or taken from another exchange.")


@dataclass(frozen=True)
class Message:
    """
    Attributes:
        numbers, bits: all that depends on the estimates, apart from `sample`.
        sample: a few bursts given away whole, which `Budget` charges at all that they can tell.
        shape: the bursts and entries at hand, which were settled before any was measured.
        seed: fresh random bytes, which tell nothing.
        text: why a party stops.
        digest: of this message and all before it.
        cap: the degrees of freedom that the sender states, which were not measured either.
    """

    kind: str
    numbers: Sequence[int] = ()
    bits: Bits = field(default_factory=lambda: np.zeros(0, np.uint8))
    sample: ComplexArray = field(default_factory=lambda: np.zeros(0, complex))
    shape: tuple[int, int] = (0, 0)
    seed: bytes = b""
    text: str = ""
    digest: bytes = b""
    cap: float | None = None

    @property
    def size_bits(self) -> int:
        """With each number in Elias's gamma code, so that its length tells nothing more."""
        lengths = (2 * (int(number) + 1).bit_length() - 1 for number in self.numbers)
        return _KIND_BITS + sum(lengths) + len(self.bits)

    def to_json(self) -> str:
        binary = {
            "bits": np.packbits(self.bits).tobytes(),
            "sample": self.sample.astype("<c16").tobytes(),
            "seed": self.seed,
            "digest": self.digest,
        }
        return json.dumps(
            {
                "format_version": 1 if self.cap is None else FORMAT_VERSION,
                "kind": self.kind,
                "numbers": [int(number) for number in self.numbers],
                "shape": self.shape,
                "text": self.text,
                "bit_count": len(self.bits),
                **{name: base64.b64encode(data).decode() for name, data in binary.items()},
                **({} if self.cap is None else {"degrees_of_freedom": float(self.cap)}),
            }
        )

    @classmethod
    def from_json(cls, text: str, source: object) -> "Message":
        try:
            found = json.loads(text)
            version, kind, numbers = (found[key] for key in ("format_version", "kind", "numbers"))
            bits, sample, seed, digest = (
                base64.b64decode(found[name], validate=True)
                for name in ("bits", "sample", "seed", "digest")
            )
            require(kind in _KINDS)
            bursts, entries = found["shape"]
            whole = [*numbers, bursts, entries]
            require(all(type(each) is int and 0 <= each < _LARGEST_NUMBER for each in whole))
            arrays = unpack(bits, found["bit_count"]), np.frombuffer(sample, "<c16")
            shape, reason = (bursts, entries), str(found["text"])
            cap = found.get("degrees_of_freedom")
            require(cap is None or (type(cap) is float and 0 <= cap < math.inf))
            message = cls(kind, list(numbers), *arrays, shape, seed, reason, digest, cap)
        except (KeyError, TypeError, ValueError, RecursionError):
            raise NoKeyError(f"{source} is damaged.") from None
        require_format(version, FORMAT_VERSION, source)
        return message


class Transcript:
    """One party's record of the exchange."""

    def __init__(self, size_bits: int = 0) -> None:
        self.digest = b""
        self.size_bits = size_bits

    def add(self, message: Message) -> Message:
        text = replace(message, digest=self.digest).to_json()
        self.digest = hashlib.sha256(text.encode()).digest()
        self.size_bits += message.size_bits
        return replace(message, digest=self.digest)

    def hear(self, message: Message, *kinds: str) -> Message:
        if message.kind == "stop":
            text = "".join(each for each in message.text[:500] if each.isprintable())
            more_bursts, bursts, *_ = *message.numbers, 0, 0
            raise StoppedError(text, more_bursts or None, bursts)
        require(self.add(message).digest == message.digest and message.kind in kinds)
        return message

    def ask(self, message: Message, *kinds: str) -> Generator[Message, Message, Message]:
        """Send `message`, and return the answer, which must be of one of `kinds`."""
        return self.hear((yield self.add(message)), *kinds)


class StoppedError(NoKeyError):
    """The other party gave up, having found so many `bursts` good at both ends."""

    def __init__(self, problem: str, more_bursts: int | None, bursts: int) -> None:
        super().__init__(problem, more_bursts)
        self.bursts = bursts


def runs(good: BoolArray) -> list[int]:
    """How often good and bad bursts alternate, and after how many bursts each time."""
    edges = np.flatnonzero(np.diff(np.r_[True, good]))
    return [len(edges), *np.diff(edges, prepend=0).tolist()]


def fold(numbers: Sequence[int]) -> list[int]:
    """Differences as whole numbers that are small, and so cheap, where the list changes little."""
    return [int(2 * abs(step) - (step < 0)) for step in np.diff(numbers, prepend=0)]


def unfold(folded: Sequence[int]) -> list[int]:
    return np.cumsum([-(each + 1) // 2 if each % 2 else each // 2 for each in folded]).tolist()
