"""The cap on a key: how many independent complex numbers the channel can have held.

No test on the data can show that they are random, so this number is stated, never measured.
"""

from numbers import Real

from .._config.room import LIGHT_M_PER_S
from .._errors import InputError

UNCAPPED = (
    "Nothing vouches for this key's length: no degrees of freedom were stated, and a channel that "
    "repeats itself can look fresh. The key may be many times longer than the channel's secret."
)
_MOST = 1e30
_LOWEST_CARRIER_HZ, _HIGHEST_CARRIER_HZ = 1e5, 1e12


def checked_cap(stated: object, name: str = "degrees_of_freedom") -> float | None:
    if stated is None:
        return None
    if isinstance(stated, bool) or not isinstance(stated, Real) or stated < 0 or not stated < _MOST:
        raise InputError(
            f"{name} = {stated!r:.40} is no count. Give the most independent complex numbers that "
            "the channel can have held, such as twice the path in wavelengths."
        )
    return float(stated)


def lowest_cap(*stated: float | None) -> float | None:
    return min((each for each in stated if each is not None), default=None)


def cap_of_path(distance_m: float, frequency_hz: float) -> float:
    """Along a line, the field holds no detail finer than half a wavelength."""
    if not 0 <= distance_m < 1e12:
        raise InputError(f"--distance-m {distance_m:g} is no distance. Give the path in metres.")
    if not _LOWEST_CARRIER_HZ <= frequency_hz <= _HIGHEST_CARRIER_HZ:
        raise InputError(
            f"--frequency-hz {frequency_hz:g} is no radio carrier. Give it in Hz, such as 2.45e9."
        )
    return 2 * distance_m * frequency_hz / LIGHT_M_PER_S


def too_few(cap: float) -> str:
    return (
        f"the stated {cap:.4g} degrees of freedom hold too little for a key. More bursts on the "
        "same path do not help: move further, or use more antennas."
    )
