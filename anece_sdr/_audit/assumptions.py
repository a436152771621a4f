"""What a verdict takes on trust, in words."""

from .._config import Room
from .._pilots import Network
from .._schedule import Burst, Data, Plan, Probe, Reference, Role, Schedule
from .._waveform import PilotSet

_OF_EVE = (
    "an Eve who hears no user better than the scenario's eve_gain_db says",
    "echoes that reach her from all sides, so that each user fades independently at each of her "
    "antennas, and she cannot tell the users apart by their directions",
)
NO_ROOM = (
    "the room. Nothing says how far Eve's channels on the lock carrier and in other rounds predict "
    "this one (state a [room] in the hardware config)"
)


def assumed_of_eve(network: Network) -> list[str]:
    same = "each user's antennas as correlated towards Eve as the scenario says, from any side"
    return [*_OF_EVE, *[same] * (max(network.antennas) > 1)]


def assumed_of_plan(plan: Plan) -> list[str]:
    room = plan.room
    assumed = [_echoes(room), _motion(room, plan.round_gap_s)]
    if room.motion == "still" or room.still_users:
        assumed.append("nothing sent before this run from where the radios now stand")
    if plan.calibration == "saved":
        assumed.append("a calibration that Eve did not hear, nor the run that made it")
    return assumed


def assumed_of_subbands(pilots: PilotSet) -> list[str]:
    if pilots.subbands == 1:
        return []
    low, high = pilots.subband_hz[[0, -1]] / 1e6
    return [
        f"that eve_gain_db holds on every sub-band, from {low:.6g} to {high:.6g} MHz",
        "sub-bands that are no more alike at Eve than the room's profile says. A few strong "
        "echoes of the same spread make them more alike",
        f"far more echoes than sub-bands: if she knows the delays of only L, the other "
        f"{pilots.subbands - 1} give her up to about {pilots.subbands - 1}/L of a channel more",
    ]


def uncounted_segments(pilots: PilotSet, plan: Plan) -> list[str]:
    """What is sent on the carrier, and has no place in an `Emission`.

    A reference has none on purpose: the audit then says that the run keeps no secret.
    """
    on_carrier = (slot.segment for slot in Schedule.of(pilots, plan)[Role.BURST].slots)
    return [each.words for each in on_carrier if type(each) not in (Burst, Probe, Data, Reference)]


def _echoes(room: Room) -> str:
    if room.delay_spread_s is None:
        return (
            f"the paper's room: channels that are independent {room.coherence_bandwidth_hz / 1e6:g}"
            " MHz apart, with no line of sight. No real room is like that"
        )
    sight = f"{room.steady_share:.0%} of the power in a" if room.steady_share else "no"
    return (
        f"echoes with a spread of at least {1e9 * room.delay_spread_s:.3g} ns ({room.profile}), "
        f"{sight} line of sight to Eve, and no user heard over {1e9 * room.longest_lag_s:.0f} ns "
        "after another"
    )


def _motion(room: Room, gap_s: float) -> str:
    who = f"every radio but {', '.join(room.still_users)}" if room.still_users else "every radio"
    return {
        "placed": f"independent rounds: {who} is moved to a new place before each",
        "moving": f"rounds {gap_s:.3g} s apart, while {who} moves with a coherence time of at "
        f"most {room.coherence_time_s:.3g} s (Clarke's fading)",
        "still": "a room in which nothing moves",
    }[room.motion]
