"""The link budget in a lab's units. No test here opens a radio."""

import pytest
from bench_helpers import ON_ANTENNAS, edited_config
from run_helpers import FREE_RUNNING, run, write_hardware, write_scenario

from anece_sdr._bundled import bundled
from anece_sdr._config import load_hardware, load_scenario
from anece_sdr._config.transceivers import PLUTO

pytestmark = pytest.mark.filterwarnings("ignore::anece_sdr.AneceWarning")

CLOSED = {"<alice's Pluto>": "ip:127.0.0.1:1", "<bob's Pluto>": "ip:127.0.0.1:2"}
NO_LINK = {"[link]": "#", "model =": "#", "\ndistance_m": "\n#", "eve_distance_m": "#"} | {
    f"\n{key}": "\n#" for key in ("antenna_gain_dbi", "pad_db", "isolation_db", "rx_isolation_db")
}
TYPED = "full_scale_snr_db = 7\nlo_leakage_dbfs = -90\niq_image_dbc = -70\ndistortion_dbc = -45\n"


def dry_run(anece, folder, edits, scenario=ON_ANTENNAS):
    config = edited_config("two-plutos-antennas", folder, CLOSED | edits)
    return anece("run", scenario, "--hw", config, "--dry-run", "--json")


@pytest.fixture
def no_limits(monkeypatch):
    """The search for them takes most of a dry run's time."""
    monkeypatch.setattr("anece_sdr._experiment.bench_limits._REACH_DB", 0)
    monkeypatch.setattr("anece_sdr._experiment.bench_limits._MOST_ANTENNAS", 1)


def test_each_port_has_the_power_that_friis_gives(anece, tmp_path):
    plan = dry_run(anece, tmp_path, {}).json
    link = plan["link"]
    # 7 dBm less 15 dB. Free space at 2480 MHz: 32.45 + 20 log(MHz · km) is 49.88 and 60.34 dB.
    expected = [-8, -58, -78, -58 - 49.88 + 4, -58 - 60.34 + 4]
    assert [each["full_scale_dbm"] for each in link["ports"]] == pytest.approx(expected, abs=0.02)
    # 20 dB over the noise of −111 dBm, spread over the 3072 samples of a burst without its ramps.
    assert link["ports"][3]["burst_dbm"] == pytest.approx(-111 + 20 - 34.87, abs=0.05)
    assert plan["eve_gain_db"] == pytest.approx(49.88 - 60.34, abs=0.02)
    assert link["rx_leakage_dbfs"] == pytest.approx(-110 - 40 + 58)
    assert plan["audit"]["verdict"] != "protected"  # nothing has been measured


def test_a_low_tx_gain_is_advised_against(anece, tmp_path):
    edits = {"pad_db = 50.0": "pad_db = 5.0", "tx_gain_db = -15.0": "tx_gain_db = -60.0"}
    link = dry_run(anece, tmp_path, edits).json["link"]
    assert link["tx_leakage_dbfs"] == pytest.approx(-12, abs=0.2)
    assert link["advised"] == {"tx_gain_db": -15, "rx_gain_db": 71, "pad_db": 50}
    # The data sheet's two figures.
    assert [PLUTO.leakage_dbfs(each) for each in (0, -40)] == pytest.approx([-50, -32], abs=0.05)


def test_a_link_that_is_too_weak_is_refused_with_the_gains_to_use(anece, tmp_path):
    done = dry_run(anece, tmp_path, {"pad_db = 50.0": "pad_db = 120.0"})
    assert done.code == 2 and "rx_gain_db = 71 and pad_db = 50" in done.json["error"]


@pytest.mark.parametrize(
    ("rx_gain_db", "stated", "eve_db", "verdict"),
    [
        (71, "rx_lo_leakage_dbfs = -100\n", 0, "protected"),
        (20, "rx_lo_leakage_dbfs = -100\n", 20, "exposed"),
        (20, "rx_lo_leakage_dbfs = -100\nnoise_figure_db = 3\n", 0, "protected"),
        (71, "", 0, "unverified"),
        (71, "rx_lo_leakage_dbfs = -64\n", 0, "exposed"),
    ],
)
def test_eve_turns_her_radio_up_and_hears_the_receivers(
    anece, tmp_path, no_limits, rx_gain_db, stated, eve_db, verdict
):
    edits = {"rx_gain_db = 71.0": f"rx_gain_db = {rx_gain_db}", "[room]": TYPED + stated + "[room]"}
    scenario = write_scenario(tmp_path, energy_db=10, eve={"antennas": 4})
    plan = dry_run(anece, tmp_path, NO_LINK | edits, scenario).json
    assert (plan["eve_gain_db"], plan["audit"]["verdict"]) == (pytest.approx(eve_db), verdict)
    assert bool(plan["audit"]["unseen"]) == (not stated)


@pytest.mark.parametrize("name", ["pluto", "b210"])
def test_the_datasheet_benches_are_no_better_than_their_budget(name):
    hardware = load_hardware(bundled("hw_configs") / f"{name}-datasheet.toml")
    budget = hardware.link_budget(load_scenario(bundled("examples") / "two-users.toml").waveform)
    typed = hardware.bench.full_scale_snr_db, hardware.simulator.rx_lo_leakage_dbfs
    assert typed == pytest.approx((budget.full_scale_snr_db, budget.rx_leakage_dbfs), abs=0.1)


def test_the_announced_disk_space_and_time_are_a_runs(anece, tmp_path, no_limits):
    files = write_scenario(tmp_path), write_hardware(tmp_path, **FREE_RUNNING)
    options = "run", files[0], "--hw", files[1], "--dry-run", "--json", "--bursts"
    two, three = (anece(*options, bursts).json for bursts in (2, 3))
    run(tmp_path, *files, bursts=2)
    sizes = {
        path.stem: path.stat().st_size for path in (tmp_path / "run").glob("captures/*.sigmf-data")
    }
    sent = sum(path.stat().st_size for path in (tmp_path / "run").glob("sent/*.sigmf-data"))
    assert two["capture_bytes"] == pytest.approx(sum(sizes.values()) + sent, rel=0.01)
    # A round: Alice's 4-byte samples at 1 MS/s, three retunings, and a second for new channels.
    round_s = sizes["alice"] / 2 / 4e6 + 3 * 0.01 + 1
    assert three["duration_s"] - two["duration_s"] == pytest.approx(round_s, rel=0.01)


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        ({'model = "pluto"': 'model = "b210"'}, "does not go with"),
        ({'model = "pluto"': ""}, "model is missing"),
        ({"\ndistance_m = 3.0": ""}, "distance_m is missing"),
        ({"pad_db = 50.0": "pad_db = -50"}, "pad_db = -50 is out of range"),
    ],
)
def test_a_link_that_cannot_be_is_refused(anece, tmp_path, edits, message):
    done = dry_run(anece, tmp_path, edits)
    assert done.code == 2 and "[link]" in done.json["error"] and message in done.json["error"]
