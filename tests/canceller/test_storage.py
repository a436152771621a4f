"""Saved cancellers."""

from pathlib import Path

import numpy as np
import pytest
from canceller_helpers import Radio, burst, leverage, noise, probe
from hypothesis import example, given
from hypothesis import strategies as st

from anece_sdr import Canceller, InputError, fit_canceller

# Simulated: fitted to `every_branch` of white noise. Never regenerate it.
FORMAT_1 = Path(__file__).with_name("simulated-format-1.npz")


def every_branch(x):
    p, before, after = abs(x) ** 2, abs(np.roll(x, 1)) ** 2, abs(np.roll(x, -1)) ** 2
    weak = x * (before - 2j * after) + x.conj() * p + x**3 - x.conj() ** 3 + p + x**2
    odd = x * (1 - 0.02 * p + 2e-3 * p**2 - 1e-4 * p**3)
    return np.roll(odd + 0.05 * x.conj() + 0.01 * weak, 3) + 0.5j


def test_a_file_of_the_first_format_keeps_its_meaning():
    canceller = Canceller.load(FORMAT_1)
    x = np.pad(noise(np.random.default_rng(9), 500), 50)
    np.testing.assert_allclose(canceller.predict(x), every_branch(x), atol=1e-3)
    assert canceller.delay_samples == pytest.approx(3, abs=0.01)


@pytest.mark.parametrize("level_db", [40, -200])
def test_a_round_trip_changes_nothing(tmp_path, level_db):
    rng = np.random.default_rng(0)
    tx, tones = probe(rng, 2, 6000), burst(2)
    rx = Radio.draw(rng, 2, 3, level_db=level_db).records(rng, tx)
    fitted = fit_canceller(tx[:, :4000], rx[:, :4000])
    fitted.save(tmp_path / "bench calibration")
    assert [path.name for path in tmp_path.iterdir()] == ["bench calibration"]
    loaded = Canceller.load(str(tmp_path / "bench calibration"))
    assert repr(loaded) == repr(fitted)
    rest = tx[:, 4000:], rx[:, 4000:]
    np.testing.assert_array_equal(loaded.cancel(*rest), fitted.cancel(*rest))
    np.testing.assert_allclose(leverage(loaded, tones, tones), leverage(fitted, tones, tones))


@pytest.mark.parametrize(
    ("field", "change", "message"),
    [
        ("format_version", lambda old: 2, "Upgrade"),
        ("format", lambda old: "pilots", "another format"),
        ("dc", None, '"dc" is missing'),
        ("dc", lambda old: old * np.nan, "NaN"),
        ("dc", lambda old: old.astype(object), "wrong type"),
        ("term_gain", lambda old: old[1:], "does not match"),
        ("term_branch", lambda old: old + 99, '"term_branch" is out of range'),
        ("term_rx", lambda old: old - 1, '"term_rx" is out of range'),
        ("branch_kind", lambda old: np.full(len(old), "drift"), '"branch_kind" is out of range'),
        ("first_lag", lambda old: 10**12, '"first_lag" is out of range'),
        ("tx_scale", lambda old: 0 * old, '"tx_scale" is out of range'),
    ],
)
def test_a_wrong_field_is_named(tmp_path, field, change, message):
    with np.load(FORMAT_1) as archive:
        fields = dict(archive)
    old = fields.pop(field)
    np.savez(tmp_path / "bad.npz", **fields, **({field: change(old)} if change else {}))
    with pytest.raises(InputError, match=rf"bad\.npz.*{message}"):
        Canceller.load(tmp_path / "bad.npz")


@given(st.floats(0, 1, exclude_max=True), st.booleans())
@example(0.4140625, False)  # the length of an array's header
def test_a_damaged_file_is_refused_or_reads_the_same(tmp_path_factory, where, truncate):
    data = bytearray(FORMAT_1.read_bytes())
    at = int(where * len(data))
    data[at] ^= 0x55
    path = tmp_path_factory.mktemp("damaged") / "canceller.npz"
    path.write_bytes(data[:at] if truncate else data)
    try:
        loaded = Canceller.load(path)
    except InputError as error:
        assert str(path) in str(error)
    else:
        tone = burst(1)
        np.testing.assert_array_equal(loaded.predict(tone), Canceller.load(FORMAT_1).predict(tone))


def test_bad_paths_are_named(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        Canceller.load(tmp_path / "absent.npz")
    with pytest.raises(InputError, match="No such file"):
        Canceller.load(FORMAT_1).save(tmp_path / "absent" / "canceller.npz")
    with pytest.raises(InputError, match="is a folder"):
        Canceller.load(FORMAT_1).save(tmp_path)


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def fill_the_disk(file, **fields):
        file.write(b"PK")
        raise OSError(28, "No space left on device")

    path = tmp_path / "canceller.npz"
    path.write_bytes(old := FORMAT_1.read_bytes())
    monkeypatch.setattr(np, "savez_compressed", fill_the_disk)
    with pytest.raises(InputError, match="No space"):
        Canceller.load(FORMAT_1).save(path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [old]
