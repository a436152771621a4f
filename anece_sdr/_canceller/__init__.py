"""Digital cancellation of a radio's own transmission in what it receives."""

from .amplifier import Amplifier, fit_amplifier, fit_behind
from .canceller import Canceller, leverage
from .fit import fit_canceller
from .stream import CancellerStream

__all__ = [
    "Amplifier",
    "Canceller",
    "CancellerStream",
    "fit_amplifier",
    "fit_behind",
    "fit_canceller",
    "leverage",
]
