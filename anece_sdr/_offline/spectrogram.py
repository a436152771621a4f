"""Drawing a spectrogram, as characters for a terminal or as a picture."""

from pathlib import Path

import numpy as np

from .._errors import InputError
from .._files import atomic_path
from .._recordings import Recording
from .._recordings.exports import check_output_path
from .._types import FloatArray

CREATOR = "anece inspect"  # by which a later command knows the picture as its own
_SHADES = " .:-=+*#%@"
_PICTURE_ENDINGS = (".png", ".svg", ".pdf")


def _decibels(power: FloatArray) -> FloatArray:
    power = np.nan_to_num(power, posinf=0)
    return 10 * np.log10(np.maximum(power, max(power.max() * 1e-12, 1e-30)))


def _shade_range_db(level_db: FloatArray) -> tuple[float, float]:
    floor_db = max(float(np.quantile(level_db, 0.3)), level_db.max() - 80)
    return floor_db, max(level_db.max(), floor_db + 20)


def _axes(recording: Recording) -> tuple[float, str, float, str]:
    """The bandwidth and the length, each with its unit."""
    if recording.stated_rate_hz is None:
        return 1.0, "cycles/sample", recording.samples, "samples"
    return recording.sample_rate_hz / 1e3, "kHz", recording.samples / recording.sample_rate_hz, "s"


def spectrogram_text(power: FloatArray, recording: Recording) -> str:
    """`power` is (bins, columns), lowest frequency first. Each character shows its cell's peak."""
    for axis, cells in enumerate((15, 64)):
        firsts = np.unique(np.arange(cells) * power.shape[axis] // cells)
        power = np.maximum.reduceat(power, firsts, axis=axis)
    level_db = _decibels(power)
    low_db, high_db = _shade_range_db(level_db)
    shades = np.clip((level_db - low_db) / (high_db - low_db) * len(_SHADES), 0, len(_SHADES) - 1)
    bandwidth, unit, length, length_unit = _axes(recording)
    lines = [f"{unit} from the centre; '{_SHADES}' runs from {low_db:.0f} to {high_db:.0f} dBFS"]
    for row in reversed(range(len(shades))):
        middle = bandwidth * ((row + 0.5) / len(shades) - 0.5)
        lines.append(f"{middle:8.4g} |{''.join(_SHADES[int(s)] for s in shades[row])}|")
    lines.append(f"{'0':>11}{f'{length:.4g} {length_unit}':>{power.shape[1]}}")
    return "\n".join(lines)


def check_picture_path(path: Path) -> None:
    if path.suffix.lower() not in _PICTURE_ENDINGS:
        raise InputError(f"{path}: a picture's name must end in {', '.join(_PICTURE_ENDINGS)}.")
    check_output_path(path)


def save_spectrogram(power: FloatArray, recording: Recording, path: Path) -> None:
    from matplotlib.figure import Figure

    level_db = _decibels(power)
    low_db, high_db = _shade_range_db(level_db)
    bandwidth, unit, length, length_unit = _axes(recording)
    figure = Figure(figsize=(9, 4.2), layout="constrained")
    axes = figure.subplots()
    image = axes.imshow(
        level_db,
        origin="lower",
        aspect="auto",
        extent=(0, length, -bandwidth / 2, bandwidth / 2),
        vmin=low_db,
        vmax=high_db,
    )
    for stretch in recording.stretches[1:1000]:
        axes.axvline(stretch.start / recording.samples * length, color="red", linewidth=0.7)
    axes.set(xlabel=f"recorded time ({length_unit})", ylabel=f"from the centre ({unit})")
    axes.set_title(Path(recording.name).name, parse_math=False)
    figure.colorbar(image, label="power per bin (dBFS)")
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=110, metadata={"Creator": CREATOR})
