"""A pilots folder: one SigMF recording for each antenna, and a collection that describes them."""

from contextlib import closing
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._config import check_names
from .._errors import InputError, reporting_damage
from .._files import read_json, require_format, write_text
from .._pilots import Network
from .._pilots.network import antenna_names
from .._plain import to_plain
from .._types import ComplexArray, StrPath
from .._waveform import MAX_BURST_SAMPLES, MAX_HOPS, MAX_SUBBANDS, PilotSet, ToneBasis
from .writer import EXTENSION, FORMAT_VERSION, RecordingWriter

COLLECTION_NAME = "pilots.sigmf-collection"
_COMB_FORMAT_VERSION = 2  # of the collection. Pilots on one sub-band are still written as 1


def save_pilots(pilots: PilotSet, folder: Path) -> None:
    """Write into an existing folder. The collection comes last, and marks the set as whole."""
    from sigmf.sigmffile import SigMFCollection  # slow to load

    meta_names = []
    for samples, stem in zip(pilots.samples, antenna_names(pilots.network), strict=True):
        name, _, antenna = stem.rpartition("-")
        fields = {
            "core:description": f"ANECE pilot of {name}, antenna {antenna}",
            "core:collection": Path(COLLECTION_NAME).stem,
            "anece:role": "pilot",
            "anece:user": name,
            "anece:antenna": int(antenna),
            "anece:scale": pilots.scale,
        }
        writer = RecordingWriter(folder / stem, pilots.sample_rate_hz, 1, fields=fields)
        with closing(writer):
            writer.start_segment({"core:frequency": pilots.hop(0).carrier_hz})
            writer.append(samples[np.newaxis])
            writer.annotate(0, pilots.burst_samples, "ANECE pilot")
            writer.commit()
        meta_names.append(writer.meta_path.name)
    collection = SigMFCollection(meta_names, base_path=folder)
    collection.set_collection_field("core:description", "ANECE pilots, to be sent all at once")
    collection.set_collection_field("core:extensions", [EXTENSION])
    version = _COMB_FORMAT_VERSION if pilots.subbands > 1 else FORMAT_VERSION
    collection.set_collection_field("anece:format_version", version)
    collection.set_collection_field("anece:pilots", describe_pilot_set(pilots))
    write_text(folder / COLLECTION_NAME, collection.dumps() + "\n")


def load_pilots(path: StrPath) -> PilotSet:
    """Read a pilots folder, given it, any file in it, or the run folder that holds it.

    Example:
        >>> result = run_experiment(Network([1, 1], 1000), "sent", bursts=3, report=False)
        >>> load_pilots("sent").samples.shape
        (2, 4096)
    """
    folder = _find_folder(Path(path))
    source = folder / COLLECTION_NAME
    with reporting_damage(
        source, "Export them with `anece design`.", "damaged, or not ANECE pilots"
    ):
        collection = read_json(source)["collection"]
        require_format(collection["anece:format_version"], _COMB_FORMAT_VERSION, source)
        description = collection["anece:pilots"]
        try:
            pilots = rebuild_pilots(description)
        except InputError as error:
            raise ValueError(str(error)) from None
    _check_samples(pilots, folder)
    return pilots


def _find_folder(path: Path) -> Path:
    if not path.exists():
        raise InputError(f"{path}: no such pilots folder. Make one with `anece design`.")
    folder = path if path.is_dir() else path.parent
    for candidate in (folder, folder / "pilots"):
        if (candidate / COLLECTION_NAME).is_file():
            return candidate
    raise InputError(
        f"{path}: not ANECE pilots. Give the folder that `anece design` wrote, which holds "
        f"{COLLECTION_NAME}."
    )


def _check_samples(pilots: PilotSet, folder: Path) -> None:
    """People transmit the data files and analyse by the description, so the two must agree."""
    for expected, stem in zip(pilots.samples, antenna_names(pilots.network), strict=True):
        path = folder / f"{stem}.sigmf-data"
        if not path.is_file():
            raise InputError(f"{path}: missing. Copy the whole pilots folder, or export it again.")
        whole = path.stat().st_size == 8 * len(expected)
        if not whole or not np.allclose(np.fromfile(path, "<c8"), expected, rtol=0, atol=1e-6):
            raise InputError(
                f"{path}: its samples are not those that {COLLECTION_NAME} describes. "
                "Export the pilots again with `anece design`."
            )


def _matrix(pairs: list[Any]) -> ComplexArray:
    parts = np.array(pairs, float)
    return parts[:, :, 0] + 1j * parts[:, :, 1]


def describe_pilot_set(pilots: PilotSet) -> dict[str, Any]:
    network, tones = pilots.network, asdict(pilots.basis)
    comb = {key: tones.pop(key) for key in ("subbands", "stride")}
    comb |= {"hops": pilots.hops, "hop_hz": pilots.hop_hz}
    return {
        "sample_rate_hz": pilots.sample_rate_hz,
        "carrier_hz": pilots.carrier_hz,
        "scale": pilots.scale,
        "tones": tones,
        **({"comb": comb} if pilots.subbands > 1 else {}),
        "design": pilots.design,
        "path_gain": network.path_gain.tolist(),
        "users": [
            {
                "name": name,
                "energy": float(network.energy[user]),
                "noise": float(network.noise[user]),
                "eve_gain": float(network.eve_gain[user]),
                "correlation": to_plain(network.correlation[user]),
                "amplitudes": to_plain(pilots.amplitudes[network.rows(user)].astype(complex)),
            }
            for user, name in enumerate(network.names)
        ],
    }


def rebuild_pilots(description: dict[str, Any]) -> PilotSet:
    users = description["users"]
    check_names([user["name"] for user in users])
    network = Network(
        [len(user["amplitudes"]) for user in users],
        [user["energy"] for user in users],
        [user["noise"] for user in users],
        [_matrix(user["correlation"]) for user in users],
        path_gain=description["path_gain"],
        eve_gain=[user["eve_gain"] for user in users],
        names=[user["name"] for user in users],
    )
    basis = ToneBasis(**{key: int(value) for key, value in description["tones"].items()})
    amplitudes = np.vstack([_matrix(user["amplitudes"]) for user in users])
    numbers = [float(description[key]) for key in ("scale", "sample_rate_hz", "carrier_hz")]
    if not 0 < basis.ramp <= basis.period < MAX_BURST_SAMPLES or amplitudes.shape[1] != basis.count:
        raise ValueError("the tones do not fit the amplitudes")
    if not all(0 < number < np.inf for number in numbers):
        raise ValueError("scale, sample_rate_hz and carrier_hz must be positive")
    scale, sample_rate_hz, carrier_hz = numbers
    design = dict(description["design"])
    pilots = PilotSet(network, amplitudes, basis, scale, sample_rate_hz, carrier_hz, design)
    return _with_comb(pilots, description["comb"]) if "comb" in description else pilots


def _with_comb(pilots: PilotSet, comb: dict[str, Any]) -> PilotSet:
    subbands, stride, hops = (int(comb[key]) for key in ("subbands", "stride", "hops"))
    hop_hz, basis = float(comb["hop_hz"]), replace(pilots.basis, subbands=subbands, stride=stride)
    is_apart = subbands == 1 or basis.count < stride < basis.period / (subbands - 1)
    if not (is_apart and 0 < hops <= MAX_HOPS and 0 < hops * subbands <= MAX_SUBBANDS):
        raise ValueError("the comb's sub-bands or hops are out of range")
    if hops > 1 and not 0 < (hops - 1) * hop_hz < 2 * pilots.carrier_hz:
        raise ValueError("the comb's hop_hz is out of range")
    return replace(pilots, basis=basis, hops=hops, hop_hz=hop_hz)
