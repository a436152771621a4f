"""A sweep on emulated Plutos."""

import pytest
from pluto_helpers import TWO_USERS, emulated_bench, write_config

from anece_sdr import AneceWarning
from anece_sdr._campaign.sweep import plan_sweep

METHODS = "--vary", "design.method=auto,orthogonal"


@pytest.mark.long
def test_a_sweep_on_emulated_plutos(anece, tmp_path):
    with emulated_bench(tmp_path) as bench:
        words = "campaign", "sweep", bench.scenario_path, "--hw", bench.config_path, *METHODS
        words += "--vary", "users.energy_db=20", "--bursts", 1, "-o", tmp_path / "out", "--json"
        assert "one run at a time" in anece(*words, "--jobs", 2).json["error"]
        done = anece(*words)
        assert all(bench.is_muted)
    assert done.code == 0 and {row["seed"] for row in done.json["rows"]} == {None}
    optimal, orthogonal = done.json["points"]
    assert optimal["eve_mse"] > 0.4 and orthogonal["eve_mse"] < 0.01
    assert orthogonal["verdict"] == "exposed" and orthogonal["simulated"]


@pytest.mark.parametrize(
    ("variation", "cause"),
    [
        ("simulator.clock_error_ppm=1,2", "radios cannot be told"),
        ("users.bob.eve_gain_db=-20,0", "radios cannot be told"),
        ("bench.rf_path=may-radiate", "radios cannot be told"),
        ("radios.tx_gain_db=-20,-10", "full_scale_snr_db"),
        ("waveform.carrier_hz=2.45e9,9e9", "9e+09"),
    ],
)
def test_what_radios_cannot_vary_is_refused_before_any_is_opened(anece, tmp_path, variation, cause):
    with emulated_bench(tmp_path) as bench:
        words = "campaign", "sweep", TWO_USERS, "--hw", bench.config_path, "-o", tmp_path / "out"
        done = anece(*words, "--vary", variation)
    assert (done.code, (tmp_path / "out").exists()) == (2, False) and cause in done.err


def test_runs_on_radios_lie_a_coherence_time_apart_or_say_that_they_do_not(tmp_path):
    with emulated_bench(tmp_path) as bench:
        addresses = bench.emulator.addresses  # planning opens none
    config = write_config(tmp_path, addresses, rf_path="cabled", full_scale_snr_db=None)
    jobs = plan_sweep(TWO_USERS, config, ["radios.bob.rx_gain_db=10,30"]).jobs
    assert [job.get("wait_s") for job in jobs] == [None, 1.0]
    assert [job["texts"]["hardware"].count('"rx_gain_db" = 30') for job in jobs] == [0, 1]
    config = write_config(tmp_path, addresses, rf_path="cabled", coherence_time_s=None)
    with pytest.warns(AneceWarning, match="same in every run"):
        assert plan_sweep(TWO_USERS, config, ["design.method=auto,orthogonal"]).notes
