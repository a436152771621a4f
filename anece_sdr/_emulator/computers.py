"""Keeping radios in step that different computers drive.

In a real room time passes alike for all. The emulator's clock runs as fast as its quickest client,
so it must be told which radios share a computer, and then holds each computer to the others' time.
"""

from collections.abc import Sequence

from .pluto import EmulatedPluto
from .streams import Stream


class Computers:
    """Radios that name no computer count as one, and nobody waits for them here."""

    def __init__(self, radios: Sequence[EmulatedPluto], users: int) -> None:
        self._radios, self._users = radios, users

    def have_all_started(self) -> bool:
        named = (each for each in self._radios if each.computer)
        return all(each.rx and (each.tx or each.station >= self._users) for each in named)

    def present(self, radio: EmulatedPluto) -> float:
        """To a computer, that is the true time of the latest sample that it has read."""
        return max(each.read_time for each in self._radios if each.computer == radio.computer)

    def behind(self, radio: EmulatedPluto, time: float) -> list[Stream]:
        """The receivers of other computers that must read on before this one may from `time`."""
        others = [each for each in self._radios if each.computer not in (0, radio.computer)]
        return [
            each.rx
            for each in others * bool(radio.computer)
            if each.rx and not each.rx.stalled
            if time > self.present(each) + (1 if each.is_about_to_light else each.rx.depth / 2)
        ]
