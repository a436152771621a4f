"""The kinds of radio that a config may name."""

from importlib.metadata import EntryPoint, entry_points

OWN = "own"  # a `Radio` class that the caller passes
DRIVERS = ("sim", "pluto", "usrp", OWN)


def installed_drivers() -> dict[str, EntryPoint]:
    """Those that other packages offer, by name. None of them is imported."""
    return {each.name: each for each in entry_points(group="anece_sdr.radios")}
