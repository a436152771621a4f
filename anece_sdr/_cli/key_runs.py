"""What `anece key` needs of a run: each user's estimates, and how they were made."""

from pathlib import Path

from .._errors import InputError, warn
from .._keys.origin import Origin, origin_in, stored_origin
from .._receiver import Estimates
from .._recordings.exports import read_estimates
from .._recordings.manifest import MANIFEST, read_manifest
from .._recordings.result_file import RESULT, is_mixed_up
from .._types import Progress


def _elsewhere(folder: Path) -> list[str]:
    has_manifest = (folder / MANIFEST).is_file()
    return list(read_manifest(folder)[0].get("elsewhere") or ()) if has_manifest else []


def load_run(folder: Path, progress: Progress) -> tuple[Origin, dict[str, Estimates]]:
    """With the estimates of the users on this computer."""
    if stored := stored_origin(folder):
        elsewhere = _elsewhere(folder)
        here = [name for name in stored.users if name not in elsewhere]
        paths = {name: folder / "estimates" / f"{name}.npz" for name in here}
        if all(path.is_file() for path in paths.values()):
            estimates = {name: read_estimates(path) for name, path in paths.items()}
            if (mixed := is_mixed_up(folder, estimates.values())) is False:
                return stored, estimates
            if mixed:
                message = f"estimates/ or {RESULT} belongs to another run, so neither is used."
                warn(f"{folder}: {message}")

    if _elsewhere(folder):
        raise InputError(
            f"{folder}: its {RESULT} or estimates are missing, and a part of the run is on other "
            "computers. Finish it with `anece run --resume`."
        )

    from .._experiment import analyze_run

    result = analyze_run(folder, progress=progress)
    return origin_in(result.summary), dict(result.estimates)


def origin_notes(origin: Origin) -> list[str]:
    if origin.verdict is None:
        return [
            "No run folder vouches for these estimates, so how they were made is unknown. If they "
            "were simulated, measured with --seed or published, the key is not secret."
        ]
    notes = []
    if not origin.secret:
        cause = "was simulated" if origin.simulated else "was made with --seed"
        cause = "has an open reference, and keeps no secret" if origin.has_reference else cause
        cause = "is a copy for publication" if origin.published else cause
        notes.append(
            f"This run {cause}, so its key is not secret. Do not protect anything with it."
        )
    else:
        notes.append(
            "Whoever has the run's captures, estimates, report or published copy can work out the "
            "key or a part of it. Keep the folder as secret as the key, and make only one key "
            "from it."
        )
    if origin.verdict != "protected":
        notes.append(
            f'This run\'s verdict is "{origin.verdict}", not "protected", so Eve may '
            "know her own channels well. The count assumes that they tell her nothing of the "
            "users' channel. If she is near a user, or can model the room, it is too high."
        )
    if not origin.shared_phase:
        notes.append(
            "Use this key only if people or the radios moved at random. These radios share no "
            "phase, so the count can mistake the steady motion of a fan or a stirrer for that."
        )
    if origin.has_comb:
        notes.append(
            "The count takes the room to have more echoes than sub-bands, unless the run shows "
            "fewer, which a short one may not. If they may be few, give --degrees-of-freedom as "
            "bursts times antenna pairs times echoes."
        )
    return notes
