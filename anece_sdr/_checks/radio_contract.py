"""The tests that the author of a `Radio` runs on it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._config import Scenario
from .._config.hardware import HardwareLike, as_hardware
from .._errors import BenchError, InputError
from .._planner.scenario_pilots import as_scenario
from .._radios import make_radios
from .._radios.own import OwnRadios, Radio
from .._receiver.observation import is_clipped
from .._types import StrPath
from .validation import default_scenario

_TONE_SAMPLES = 1 << 14
_AMPLITUDE = 0.25
_TONES = (0.1, 0.15)  # cycles per sample
_AUDIBLE = 100  # a bin's power over its neighbours' median; noise reaches about 20
_NEIGHBOURS = 512
_SLACK_SAMPLES = _TONE_SAMPLES // 16  # for timing a weak tone by its envelope


@dataclass(frozen=True)
class _Tone:
    frequency: float
    delay_samples: int


def check_radio(
    radio: type[Radio] | str, hardware: HardwareLike, scenario: Scenario | StrPath | None = None
) -> list[str]:
    """Test a `Radio` class against what a run relies on, and list what passed.

    Each user sends a few tones on the lock carrier, and the next user must hear them.

    Args:
        radio: the class, or the name of its entry point.
        hardware: a config, or its tables as a dict, with [[radios]] for two or more users.
        scenario: gives the carrier and the sample rate; by default 2.45 GHz and 1 MS/s.

    Raises:
        BenchError: at the first test that fails, with the method to look at.

    Example:
        >>> check_radio("no-such-radio", {"bench": {"driver": "own"}}, Network([1, 1], 100))
        Traceback (most recent call last):
        anece_sdr._errors.InputError: backend 'no-such-radio' is unknown...
    """
    bench = as_hardware(hardware)
    scenario = default_scenario(bench) if scenario is None else as_scenario(scenario)
    if not isinstance(radios := make_radios(radio, scenario, bench, 0), OwnRadios):
        raise InputError(f"{radio!r} is built in. Test its bench with `anece validate`.")
    with radios:
        links = (_Link(radios, scenario, user) for user in range(scenario.network.users))
        return [passed for link in links for passed in link.check()]


class _Link:
    """From one user to the next."""

    def __init__(self, radios: OwnRadios, scenario: Scenario, sender: int) -> None:
        self._radios, self._network, self._sender = radios, scenario.network, sender
        self._listener = (sender + 1) % scenario.network.users
        bench, waveform = radios.hardware.bench, scenario.waveform
        self._carrier_hz = waveform.carrier_hz
        self._lock_hz = radios.hardware.lock_carrier_hz(waveform.carrier_hz)
        self._skew = round(bench.start_skew_s * waveform.sample_rate_hz) + _SLACK_SAMPLES
        self._offset = 2e-6 * bench.clock_tolerance_ppm * self._lock_hz / waveform.sample_rate_hz

    def check(self) -> Iterator[str]:
        radios, names = self._radios, self._network.names
        who, whose = names[self._listener], f"{names[self._sender]}'s tone"
        radios.restart()
        radios.tune(self._lock_hz)
        first, second = map(self._hear, _TONES)
        if first is None or second is None:
            raise self._failure(f"{who} did not hear {whose}", "send, receive and the gains")
        yield f"{who} hears {whose}, without loss or clipping"

        step = (second.frequency - first.frequency - _TONES[1] + _TONES[0] + 0.5) % 1 - 0.5
        if abs(step) > 2 / _TONE_SAMPLES:
            raise self._failure(f"{whose} has the wrong pitch", "the sample rate, and I and Q")
        if abs((first.frequency - _TONES[0] + 0.5) % 1 - 0.5) > self._offset + 2 / _TONE_SAMPLES:
            raise self._failure(f"{whose} is off its carrier", "tune and clock_tolerance_ppm")
        yield f"{whose} has its frequency"

        if abs(first.delay_samples) > self._skew:
            late = f"{whose} came {first.delay_samples} samples late"
            raise self._failure(late, "the indices of send and receive, and start_skew_s")
        yield f"{whose} comes at its index"

        if self._hear(None, second):
            raise self._failure(f"{whose} went on", "send, whose samples must leave only once")
        yield f"{whose} ends"

        radios.devices[self._listener].tune(self._carrier_hz)
        if self._hear(_TONES[0], first):
            raise self._failure(f"{who} heard {whose} on another carrier", "tune")
        radios.tune(self._lock_hz)
        again = self._hear(_TONES[0])
        if again is None or abs(again.delay_samples - first.delay_samples) > _SLACK_SAMPLES:
            raise self._failure(f"{whose} moved after retuning", "tune, which must keep the count")
        yield f"{who} retunes, and keeps its count"
        radios.mute()
        radios.mute()

    def _hear(self, frequency: float | None, like: _Tone | None = None) -> _Tone | None:
        """Send a tone, or nothing. Find the strongest that comes and goes, or one `like` that."""
        guard = self._skew + _TONE_SAMPLES
        count = 2 * guard + _TONE_SAMPLES
        blocks = [np.zeros((n, count), np.complex64) for n in self._network.antennas]
        if frequency is not None:
            tone = np.exp(2j * np.pi * frequency * np.arange(_TONE_SAMPLES))
            blocks[self._sender][0, guard:-guard] = _AMPLITUDE * tone
        receptions = self._radios.exchange(self._radios.next_start(), blocks)
        for user in (self._sender, self._listener):
            heard, where = receptions[user], f"at {self._network.names[user]}"
            if heard.problem:
                raise self._failure(f"{heard.problem} {where}", "now and receive")
            if is_clipped(heard.samples):
                raise self._failure(f"clipping {where}", "the gains, and that full scale is 1")
        samples = heard.samples[0] - heard.samples[0].mean()
        power = np.abs(np.fft.fft(samples)) ** 2
        peak = int(power.argmax()) if like is None else round(like.frequency * count)
        around = power.take(peak + np.arange(-_NEIGHBOURS, _NEIGHBOURS), mode="wrap")
        if around[_NEIGHBOURS - 2 : _NEIGHBOURS + 3].max() <= _AUDIBLE * np.median(around):
            return None
        sums = np.cumsum(samples * np.exp(-2j * np.pi * peak / count * np.arange(count)))
        onset = int(np.abs(sums[_TONE_SAMPLES:] - sums[:-_TONE_SAMPLES]).argmax()) + 1
        return _Tone(peak / count, onset - guard)

    def _failure(self, what: str, suspects: str) -> BenchError:
        return BenchError(f"{type(self._radios.devices[0]).__name__}: {what}. Check {suspects}.")
