import numpy as np
import pytest
import sigmf
from recording_helpers import noise, write_samples

from anece_sdr._offline.inspection import inspect_recording
from anece_sdr._recordings import open_recording
from anece_sdr._search.clipping import count_clipped


def test_levels_faults_and_gaps(anece, tmp_path):
    samples = 0.05 * noise(np.random.default_rng(0), 2, 200_000)
    samples[0] += 0.02 - 0.01j
    samples[0, 1000:1040] = 1.5
    samples[1, 5000:5500] = 0
    captures = [
        {"core:sample_start": 0, "core:frequency": 1e9},
        {"core:sample_start": 900, "core:global_index": 1000},
    ]
    meta = write_samples(tmp_path / "a", samples, "ci16_le", captures=captures)
    reference = sigmf.fromfile(meta).read_samples().astype(complex)

    found = anece("inspect", meta, "--json").json
    assert (found["sample_rate_hz"], found["channels"], found["samples"]) == (1e6, 2, 200_000)
    assert found["mean_power"] == pytest.approx(np.mean(np.abs(reference) ** 2), rel=1e-9)
    first, second = found["per_channel"]
    assert complex(*first["dc"]) == pytest.approx(reference[:, 0].mean())
    assert (first["clipped_samples"], second["clipped_samples"]) == (40, 0)
    assert (first["zero_samples"], second["zero_samples"]) == (0, 500)
    assert found["gaps"] == [{"sample": 900, "lost_samples": 100, "centre_hz": 1e9}]
    assert "gap at sample" in anece("inspect", meta).out


def test_nan_is_counted_and_left_out(anece, tmp_path):
    meta = write_samples(tmp_path / "a", [0.5, np.nan, 0.5j, np.inf])
    found = anece("inspect", meta, "--json").json
    assert (found["mean_power"], found["per_channel"][0]["non_finite_samples"]) == (0.25, 2)


@pytest.mark.parametrize("samples", [[0.0], [0.5], np.zeros(600)])
def test_next_to_nothing(anece, tmp_path, samples):
    meta = write_samples(tmp_path / "a", samples, fields={"core:sample_rate": None})
    finished = anece("inspect", meta)
    assert (finished.code, finished.err) == (0, "")
    assert "sample rate not stated" in finished.out


def test_the_spectrogram_places_a_tone(anece, tmp_path):
    times = np.arange(512 * 100)
    tone = 0.1 * np.exp(2j * np.pi * times / 4) * (times // 512 == 70)
    meta = write_samples(tmp_path / "a$x_^", tone)
    power = inspect_recording(open_recording(meta)).spectrogram
    assert np.unravel_index(power.argmax(), power.shape) == (256 + 128, 70)
    assert power.max() == pytest.approx(0.01, rel=1e-3)
    assert anece("inspect", meta, "--spectrogram", tmp_path / "a.png").code == 0
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert anece("inspect", meta, "--spectrogram", meta).code == 2


def test_a_wrong_checksum_is_refused_unless_skipped(anece, tmp_path):
    meta = write_samples(tmp_path / "a", np.ones(9), fields={"core:sha512": "0" * 128})
    refused = anece("inspect", meta)
    assert (refused.code, refused.out) == (2, "")
    assert "wrong checksum" in refused.err
    assert anece("inspect", meta, "--skip-checksum").code == 0


@pytest.mark.parametrize("amplitude", [3, 30, 300, 1500])
@pytest.mark.parametrize("noise_level", [0, 1, 50])
def test_clean_signals_are_not_clipped(amplitude, noise_level):
    tone = amplitude * np.exp(2j * np.pi * np.arange(4096) * 5 / 3072)
    tone += noise_level * noise(np.random.default_rng(1), 4096)
    assert count_clipped(tone.astype(np.complex64)) == count_clipped(np.round(tone)) == 0


def test_a_twelve_bit_rail_is_found():
    values = np.round(1000 * np.random.default_rng(2).standard_normal((5000, 2)))
    values = np.clip(values, -2048, 2047)
    on_rail = np.isin(values, [-2048, 2047]).any(axis=1).sum()
    assert count_clipped(values @ [1, 1j] / 32768) == on_rail > 0
