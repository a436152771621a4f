"""Sending the caller's own symbols after the burst, round by round. Nothing is stored."""

import secrets
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from .._config import Hardware, Scenario
from .._errors import BenchError, InputError
from .._planner.scenario_pilots import on_bench, prepare_pilots
from .._planner.survey import settle_plan
from .._protocol.conductor import Conductor
from .._radios import SimulatedRadios, make_radios
from .._receiver import ChannelEstimator, Heard, RoundReceiver
from .._receiver.symbols import Decoder
from .._schedule import Data
from .._types import ComplexArray
from .._waveform import PilotSet
from .._waveform.pulses import alphabet
from .run import saved_calibrations

_MOST_TRIES = 10  # in a row
_LARGEST_SYMBOL = 5.0  # the radios' usual level is 15 dB below full scale
_ROUNDING = 2e-3  # GNU Radio's own QPSK has 0.707


@dataclass(frozen=True, eq=False)
class _OwnData(Data):
    values: ComplexArray

    def sent(self, pilots: PilotSet, tag: str) -> ComplexArray:
        return self.values


@dataclass(frozen=True)
class Decoded:
    """What one user made of the others' symbols. Each is (their antennas, symbols).

    Attributes:
        points: equalised, as for a constellation.
        errors: 1 where it decided wrongly; the squared error for Gaussian symbols.
    """

    points: ComplexArray
    errors: np.ndarray


class SymbolExchange:
    """The radios are opened and surveyed at the first `send`.

    Args:
        scenario: one with data.
        seed: repeats simulated radios. Real ones always draw their probes from the system.
        log: told why a round is sent again.
    """

    def __init__(
        self, scenario: Scenario, hardware: Hardware, seed: int | None, log: Callable[[str], None]
    ) -> None:
        assert scenario.data is not None
        if hardware.procedure.reference:
            raise InputError(
                f"{hardware.source}: [procedure]: a reference gives every channel away, and only "
                "`anece run` scores it. Set reference = false."
            )
        self._scenario, self._log, self._modulation = scenario, log, scenario.data.modulation
        self._radios = make_radios(
            None, scenario, hardware, secrets.randbits(32) if seed is None else seed
        )
        self._pilots = on_bench(scenario, prepare_pilots(scenario), self._radios.hardware)
        self._saved = saved_calibrations(self._radios.hardware, self._pilots)
        is_simulated = isinstance(self._radios, SimulatedRadios)
        self._secrets = np.random.default_rng(seed if is_simulated else None)
        self._numbers = count()
        self._opened: ExitStack | None = None

    def send(self, symbols: ComplexArray) -> list[Decoded]:
        """(all antennas, the scenario's symbols), in the first round that is good for all users."""
        symbols = self._checked(symbols)
        if self._opened is None:
            self._open()
        for _ in range(_MOST_TRIES):
            heard = self._make_round(symbols)
            if not (problem := next((each.problem for each in heard if each.problem), "")):
                return [self._decode(user, each, symbols) for user, each in enumerate(heard)]
            self._log(f"a bad round: {problem}.")
        raise BenchError(f"{_MOST_TRIES} rounds in a row were bad. The last: {problem}.")

    def close(self) -> None:
        opened, self._opened = self._opened, None
        if opened is not None:
            opened.close()

    def _checked(self, symbols: ComplexArray) -> ComplexArray:
        """Each as its exact point of the alphabet, if there is one."""
        nearest, fits = symbols, np.abs(symbols) <= _LARGEST_SYMBOL
        remedy = f"Scale them to a mean power of 1, with none above {_LARGEST_SYMBOL:g}."
        if len(points := alphabet(self._modulation)):
            nearest = points[np.abs(symbols[..., np.newaxis] - points).argmin(axis=-1)]
            fits = np.abs(nearest - symbols) < _ROUNDING
            remedy = (
                f"Use its points at a mean power of 1, such as {points[-1]:.4f}, or set "
                'modulation = "gaussian" for any others.'
            )
        if not fits.all():
            raise InputError(
                f"the symbol {symbols[~fits][0]:.4f} does not suit modulation = "
                f'"{self._modulation}". {remedy}'
            )
        return nearest

    def _open(self) -> None:
        with ExitStack() as stack:
            radios = stack.enter_context(self._radios)
            self._pilots, self._plan = settle_plan(
                radios, self._scenario, self._pilots, 1, self._saved
            )
            users = range(self._pilots.network.users)
            self._estimators = [ChannelEstimator(self._pilots, k, self._plan.room) for k in users]
            self._opened = stack.pop_all()

    def _make_round(self, symbols: ComplexArray) -> list[Heard]:
        assert self._plan.data is not None
        plan = replace(self._plan, data=_OwnData(**vars(self._plan.data), values=symbols))
        if number := next(self._numbers):
            self._radios.wait(plan.round_gap_s)
        self._radios.number_next_round(number)
        conductor = Conductor(self._radios, self._pilots, plan)
        made = conductor.make_round(self._secrets)
        # The receiver gets the plan that does not hold the symbols.
        receiver = RoundReceiver(self._pilots, self._plan, self._saved)
        return list(receiver.receive(made, conductor.lock).users)

    def _decode(self, user: int, heard: Heard, symbols: ComplexArray) -> Decoded:
        assert heard.observation is not None and heard.data is not None
        added_noise = float(np.nan_to_num(heard.added_noise)) + heard.echo_noise
        estimate = self._estimators[user].estimate(heard.observation, added_noise)
        decoder = Decoder.of(heard.data, estimate.channel, estimate.variance, self._modulation)
        decided = decoder.decode(heard.data.values)
        missed = np.abs(decided - symbols[self._pilots.network.other_rows(user)]) ** 2
        errors = missed > 0 if len(alphabet(self._modulation)) else missed
        return Decoded(decoder.points(heard.data.values, decided), errors)
