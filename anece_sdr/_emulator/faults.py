"""What can be made to go wrong with an emulated Pluto."""

from collections.abc import Sequence
from dataclasses import dataclass

from .._config.tables import suggest
from .._errors import InputError

FAULTS = {
    "unreachable": "nothing listens on its port",
    "refused-frequency": "it rejects every change of frequency",
    "ignored-frequency": "it accepts a frequency and keeps the old one",
    "gain-reset": "a change of sample rate resets its gains",
    "gone": "it drops its connections and accepts no more",
    "disconnect": "it drops its connections, and can be reached again",
    "hang": "it stops answering",
    "overflow": "its RX stream loses samples",
    "unseen-overflow": "the same, and the kernel clears the flag, as it usually does",
    "underflow": "its TX stream runs dry",
    "unlocked-reference": "its PLL loses the reference for good",
    "one-context": "it admits one libiio context at a time, as on a usb: address",
    "slow-link": "its TX stream runs dry at rates above what USB carries both ways",
    "old-firmware": "it has firmware v0.33, which never reports a TX underflow",
}
_STANDING = (
    "unreachable",
    "refused-frequency",
    "ignored-frequency",
    "gain-reset",
    "one-context",
    "slow-link",
    "old-firmware",
)


@dataclass(frozen=True)
class Injection:
    """
    Attributes:
        burst: strike only as the radio begins this transmission on the scenario's carrier,
            counted from 1. By default it strikes at the first transmission of every round.
    """

    user: str
    kind: str
    burst: int | None = None


def parse_fault(text: str, names: Sequence[str]) -> Injection:
    """From USER:KIND or USER:KIND@BURST."""
    where = f"fault {text!r}"
    user, colon, rest = text.partition(":")
    kind, at, burst = rest.partition("@")
    if not colon:
        raise InputError(f"{where}: write USER:KIND or USER:KIND@BURST, as in {names[0]}:gone@2.")
    if user not in names:
        raise InputError(f"{where}: no user {user!r}. {suggest(user, names)}")
    if kind not in FAULTS:
        raise InputError(f"{where}: no fault {kind!r}. {suggest(kind, FAULTS)}")
    if not at:
        return Injection(user, kind)
    if kind in _STANDING:
        raise InputError(f"{where}: {kind} holds from the start. Drop the @{burst}.")
    if not (burst.isdecimal() and len(burst) < 10 and int(burst) > 0):
        raise InputError(f"{where}: after the @, give the number of a burst, from 1.")
    return Injection(user, kind, int(burst))
