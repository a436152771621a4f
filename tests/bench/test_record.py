"""What `anece validate` stored in each format version is still used. Never regenerate stored/."""

import shutil
from pathlib import Path

import pytest

from anece_sdr._bundled import bundled
from anece_sdr._config import load_hardware, load_scenario
from anece_sdr._experiment import prepare_pilots
from anece_sdr._experiment.preview import expected_bench
from anece_sdr._radios import make_radios

SCENARIO = bundled("examples") / "modest-energy.toml"


@pytest.fixture
def config(tmp_path):
    """Format 1 was measured on both sides of the carrier, as a cabled bench still is."""
    folder = shutil.copytree(Path(__file__).with_name("stored"), tmp_path / "stored")
    edit(folder / "bench.toml", 'rf_path = "emulated"', 'rf_path = "cabled"')
    return folder / "bench.toml"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def dry_run(anece, config):
    return anece("run", SCENARIO, "--hw", config, "--dry-run", "--json")


def test_a_forecast_goes_by_the_worst_antenna_of_the_stored_record(config):
    scenario = load_scenario(SCENARIO)
    radios = make_radios(None, scenario, load_hardware(config), 0)
    forecast, is_known = expected_bench(radios, scenario, prepare_pilots(scenario))
    bench = forecast.hardware.bench
    assert is_known and forecast.quality.drifts and bench.full_scale_snr_db == -5
    left_db = bench.lo_leakage_dbfs, bench.iq_image_dbc, bench.distortion_dbc
    assert left_db == pytest.approx((-68.28, -64.35, -43.71), abs=0.01)


def test_format_2_has_the_levels_fades_and_what_the_oscillators_reached(anece, config):
    config = config.with_name("b210s.toml")
    options = "run", bundled("examples") / "on-antennas.toml", "--hw", config, "--dry-run", "--json"
    plan = anece(*options).json
    assert (plan["audit"]["verdict"], plan["oscillator_offset_hz"]) == ("protected", 19.5e6)
    assert not any("places" in each["signal"] for each in plan["first_steps"])
    edit(config, "pad_db = 53.0", "pad_db = 50.0")
    assert "measured with another link" in anece(*options).json["warnings"][0]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [("tx_gain_db = -10.0", "tx_gain_db = -9.0", "radios"), ("2.439e9", "2.43e9", "lock_carrier")],
)
def test_it_vouches_for_no_other_settings(anece, config, old, new, cause):
    edit(config, old, new)
    plan = dry_run(anece, config).json
    assert f"measured with another {cause}" in plan["warnings"][0]
    assert plan["audit"]["verdict"] != "protected" and plan["limits"] is None


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 1', '"format_version": 3', "format"),
        ('"left_db"', '"other"', "damaged"),
        ('"gain": 1.0', '"gain": NaN', "damaged"),
        ('"user": "alice",\n      "antenna"', '"user": [],\n      "antenna"', "damaged"),
        ('"quality"', '"fades": 0, "quality"', "damaged"),
        ("{", "", "damaged"),
    ],
)
def test_a_damaged_record_is_refused_by_name(anece, config, old, new, message):
    edit(config.with_suffix(".measured.json"), old, new)
    done = dry_run(anece, config)
    assert done.code == 2
    assert "bench.measured.json" in done.json["error"] and message in done.json["error"]
