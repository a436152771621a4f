"""Writing SigMF recordings that stay whole whatever interrupts them."""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from .._files import close_to_others, open_unbuffered, write_all, write_text
from .._types import ComplexArray, Samples
from .._version import __version__

EXTENSION = {"name": "anece", "version": "1.0.0", "optional": True}
FORMAT_VERSION = 1
_INT16_FULL_SCALE = 32768


def _as_int16(samples: ComplexArray) -> np.ndarray:
    parts = np.ascontiguousarray(samples, np.complex64).view(np.float32) * _INT16_FULL_SCALE
    np.clip(np.rint(parts, out=parts), -_INT16_FULL_SCALE, _INT16_FULL_SCALE - 1, out=parts)
    return parts.astype("<i2")


class RecordingWriter:
    """Appends samples to `stem`.sigmf-data; the metadata covers what was last `commit`ted.

    `close` cuts off anything appended after the last commit. It never overwrites a recording.
    Pilots are public. Any other recording gives away a channel or a probe, and is for its owner.

    Args:
        kept_samples: go on after this many samples of the recording that is there.
    """

    def __init__(
        self,
        stem: Path,
        sample_rate_hz: float,
        channels: int,
        datatype: str = "cf32_le",
        fields: dict[str, Any] | None = None,
        kept_samples: int = 0,
    ) -> None:
        from sigmf import SigMFFile  # slow to load, and a command that only reads needs none

        self._document = SigMFFile
        self.meta_path = stem.with_name(f"{stem.name}.sigmf-meta")
        self.samples = 0
        self._datatype = datatype
        self._global = {
            "core:datatype": datatype,
            "core:sample_rate": float(sample_rate_hz),
            "core:num_channels": channels,
            "core:recorder": f"anece-sdr {__version__}",
            "core:extensions": [EXTENSION],
            "anece:format_version": FORMAT_VERSION,
            **(fields or {}),
        }
        self._captures: list[dict[str, Any]] = []
        self._annotations: list[dict[str, Any]] = []
        self._hash = hashlib.sha512()
        self._is_private = self._global.get("anece:role") != "pilot"
        data_path = stem.with_name(f"{stem.name}.sigmf-data")
        self._file = open_unbuffered(data_path, "r+b" if kept_samples else "xb", self._is_private)
        if self._is_private:
            close_to_others(data_path)
        if kept_samples:
            self._go_on(kept_samples, kept_samples * channels * (4 if datatype == "ci16_le" else 8))
        self.commit()
        self._told = len(self._captures), len(self._annotations)

    def _go_on(self, samples: int, size: int) -> None:
        metadata = json.loads(self.meta_path.read_text("utf-8"))
        self._captures, self._annotations = (
            [each for each in metadata[part] if each["core:sample_start"] < samples]
            for part in ("captures", "annotations")
        )
        self.commit()
        self.checkpoint()  # the stored checksum is about to become wrong
        self._file.truncate(size)
        while piece := self._file.read(1 << 20):
            self._hash.update(piece)
        self.samples = samples

    def start_segment(self, fields: dict[str, Any]) -> None:
        """Begin a capture segment, after a gap or a retune, at the next sample appended."""
        self._captures.append({"core:sample_start": self.samples, **fields})

    def append(self, samples: Samples) -> None:
        """Add (channels, count) samples, with full scale 1."""
        interleaved = np.ascontiguousarray(samples[:, :].T, "<c8")
        stored = _as_int16(interleaved) if self._datatype == "ci16_le" else interleaved
        data = stored.reshape(-1).view(np.uint8).data
        self._hash.update(data)
        write_all(self._file, data)
        self.samples += samples.shape[1]

    def annotate(self, start: int, count: int, label: str) -> None:
        self._annotations.append(
            {"core:sample_start": start, "core:sample_count": count, "core:label": label}
        )

    def commit(self) -> None:
        """Keep everything appended so far."""
        self._kept = (
            self._file.tell(),
            len(self._captures),
            len(self._annotations),
            self._hash.copy(),
        )

    def news(self) -> dict[str, Any]:
        """The committed size, and the metadata committed since this was last asked."""
        size, captures, annotations, _ = self._kept
        told, self._told = self._told, (captures, annotations)
        return {
            "bytes": size,
            "captures": self._captures[told[0] : captures],
            "annotations": self._annotations[told[1] : annotations],
        }

    def checkpoint(self) -> None:
        """Write metadata for what is committed, in case the process is killed."""
        self._write_metadata({})

    def close(self) -> None:
        size, _, _, digest = self._kept
        with self._file:
            self._file.truncate(size)
        if size:
            self._write_metadata({"core:sha512": digest.hexdigest()})
        else:
            Path(self._file.name).unlink()
            self.meta_path.unlink(missing_ok=True)

    def _write_metadata(self, extra: dict[str, Any]) -> None:
        _, captures, annotations, _ = self._kept
        metadata = {
            "global": self._global | extra,
            "captures": self._captures[:captures],
            "annotations": sorted(
                self._annotations[:annotations], key=lambda note: note["core:sample_start"]
            ),
        }
        write_text(
            self.meta_path, self._document(metadata=metadata).dumps() + "\n", self._is_private
        )
