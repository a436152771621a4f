"""How long a key may be."""

import math
from dataclasses import dataclass

from scipy.special import ndtri

from .cap import too_few
from .messages import NoKeyError

SECURITY_BITS = 24
SHORTEST_KEY_BITS = 128
_ONE_OFF_BITS = 30  # about what levelling and the checks take, however many bursts there are
_SPARE = 1.4  # the rate of a short run is rough, so ask for more bursts than it suggests
FAR_MORE = 5
_FEWEST_DEGREES = 16  # at 45 dB each gives 13 bits; a key, its margin and its checks take 300


def margin_bits(rows: int, columns: int) -> int:
    """From Shannon's entropy to the smooth min-entropy, and then the leftover hash lemma's toll.

    Each of the two may fail with a chance of 2^−SECURITY_BITS.
    """
    # A Gaussian's information has a variance of half a nat², and so has the estimate of its mean.
    variance = sum(rows / 2 + rows**2 / (2 * (rows - fitted - 1)) for fitted in range(columns))
    deviation_bits = math.sqrt(variance) / math.log(2)
    return math.ceil(-ndtri(2.0**-SECURITY_BITS) * deviation_bits) + 2 * SECURITY_BITS


def require_room(cap: float | None) -> None:
    """Stop before anything is given away, if no estimates at all could give a key."""
    if cap is not None and cap < _FEWEST_DEGREES:
        raise NoKeyError(too_few(cap))


@dataclass
class Budget:
    """One party's account, filled in as the exchange goes on.

    Attributes:
        bursts: those good at both ends.
        sample_bits: what the bursts given away are charged.
        message_bits: all other messages so far.
        noise_bits: the share of the messages that grows with the number of bursts.
        binding_cap: the stated degrees of freedom, if the estimates seem to hold more.
    """

    bursts: int = 0
    entropy_bits: int = 0
    margin_bits: int = 0
    sample_bits: int = 0
    message_bits: int = 0
    noise_bits: int = 0
    binding_cap: float | None = None

    @property
    def disclosed_bits(self) -> int:
        return self.sample_bits + self.message_bits

    @property
    def spare_bits(self) -> int:
        return self.entropy_bits - self.disclosed_bits - self.margin_bits

    @property
    def key_bits(self) -> int:
        return 8 * (self.spare_bits // 8) if self.spare_bits >= SHORTEST_KEY_BITS else 0

    def require_key(self, finding: str = "") -> None:
        if self.key_bits:
            return
        if self.binding_cap is not None and not finding:
            raise NoKeyError(too_few(self.binding_cap))
        cause = f" The count was lowered for {finding}." if finding else ""
        problem = (
            f"too little entropy: of {self.entropy_bits} bits, messages would disclose "
            f"{self.disclosed_bits} and the margin takes {self.margin_bits}, which leaves under "
            f"{SHORTEST_KEY_BITS}.{cause}"
        )
        gain = self.entropy_bits - self.noise_bits - self.sample_bits + _ONE_OFF_BITS
        if gain <= 0.02 * self.entropy_bits or not self.entropy_bits or self.binding_cap:
            raise NoKeyError(
                f"{problem} More bursts like these are unlikely to help: use a channel that "
                "changes more between bursts, or more energy."
            )
        # With x times the bursts, the gain grows as x and the margin as its root.
        fixed = self.message_bits - self.noise_bits + 2 * SECURITY_BITS + SHORTEST_KEY_BITS
        fixed += _ONE_OFF_BITS
        slope = self.margin_bits - 2 * SECURITY_BITS
        root = (slope + math.sqrt(slope**2 + 4 * gain * fixed)) / (2 * gain)
        more = math.ceil(self.bursts * (_SPARE * root**2 - 1))
        problem += f" About {more} more bursts are needed."
        if more > FAR_MORE * self.bursts:
            problem += (
                " Ends that share nothing can look like this too, so first check that both start "
                "at the same burst of one link."
            )
        raise NoKeyError(problem, more)
