"""Digital cancellation of a radio's own transmission in what it receives."""

from .amplifier import Amplifier, fit_amplifier, fit_behind
from .canceller import Canceller, antennas_of, prediction_errors
from .fit import fit_canceller
from .stream import CancellerStream
