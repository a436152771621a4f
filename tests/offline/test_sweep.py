"""A sweep's curves, on the simulator."""

import csv
import math

import numpy as np
import pytest
from matplotlib.image import imread
from pilots_helpers import gaussian
from run_helpers import run, write_scenario

from anece_sdr._analysis import agreement
from anece_sdr._campaign.curves import curve_points, mi_standard_error, run_rows, spelled_out
from anece_sdr._campaign.figure import Chart

METHODS = "--vary", "design.method=auto,orthogonal"


def read_csv(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_optimal_against_orthogonal_pilots(anece, tmp_path):
    out = tmp_path / "out"
    scenario = write_scenario(tmp_path, design={"eve_floor": 0.4}, waveform={"burst_samples": 256})
    words = "campaign", "sweep", scenario, "-o", out, "--bursts", 40, "--jobs", 1, *METHODS
    done = anece(*words, "--vary", "users.energy_db=40,20", "--json")
    assert done.code == 0
    for point in read_csv(out / "curves.csv"):
        energy, hides = (
            10 ** (float(point["users.energy_db"]) / 10),
            point["design.method"] == "auto",
        )
        # One antenna each: Eve hears h₁ + h₂ with twice the energy, or each as a user does.
        error = 1 / (1 + energy)
        for key, bar, theory, expected in [
            ("mse", "mse", "predicted_mse", error),
            (
                "eve_mse",
                "eve_mse",
                "ideal_eve_mse",
                0.5 + 0.5 / (1 + 2 * energy) if hides else error,
            ),
            ("mi_bits", "mi", "predicted_mi_bits", -math.log2(1 - (1 - error) ** 2)),
        ]:
            assert float(point[theory]) == pytest.approx(expected)
            bar = float(point[f"{bar}_standard_error"])
            assert abs(float(point[key]) - expected) < 4 * bar < expected
        assert point["verdict"] == ("protected" if hides else "exposed")
    page = (out / "sweep.html").read_text(encoding="utf-8")
    assert "SIMULATED" in page and "Eve can see all" in page and page.count("<tr>") == 5
    assert imread(out / "curves.png").std() > 0.05
    assert (out / "curves.pdf").read_bytes().startswith(b"%PDF")

    points = done.json["points"]
    eve = Chart(points, ["design.method", "users.energy_db"]).draw("").axes[1]
    for drawn, line in zip(eve.containers, (points[1::-1], points[:1:-1]), strict=True):
        assert drawn[0].get_xydata().tolist() == [
            [p["users.energy_db"], p["eve_mse"]] for p in line
        ]
    points[0]["eve_mse_source"] = "audit"
    eve = Chart(points, ["design.method", "users.energy_db"]).draw("").axes[1]
    assert np.isnan(eve.containers[0][0].get_xydata()[:, 1]).tolist() == [False, True]


def test_own_pilots_beside_a_design_with_a_run_that_fails(anece, tmp_path):
    np.save(tmp_path / "mine.npy", [[1, 0], [0.6, 0.8]])
    scenario = write_scenario(tmp_path, design={"pilots": "mine.npy"})
    scenario = scenario.rename(tmp_path / "<b>$_{$.toml")
    out = tmp_path / "out"
    words = "campaign", "sweep", scenario, "-o", out, "--bursts", 2, "--jobs", 1, "--json"
    done = anece(
        *words, "--vary", "design.method=given,auto", "--vary", "waveform.burst_samples=8,256"
    )
    verdicts = [point["verdict"] for point in done.json["points"]]
    assert (done.code, verdicts) == (1, [None, "exposed", None, "protected"])
    page = (out / "sweep.html").read_text(encoding="utf-8")
    assert "too short" in page and "&lt;b&gt;$_{$" in page

    # A campaign that drew nothing, as every one of the first release, owns no curves.
    results = out / "campaign.json"
    results.write_text(results.read_text().replace('"drawings"', '"other"'))
    assert "--overwrite would delete it" in anece(*words, "--overwrite").json["error"]


def test_a_design_gets_the_energies_of_the_own_pilots_beside_it(anece, tmp_path):
    np.save(tmp_path / "mine.npy", [[10, 0], [6, 8]])
    scenario = write_scenario(tmp_path, design={"pilots": "mine.npy"})
    scenario.write_text(scenario.read_text().replace("energy_db = 30.0\n", ""))
    words = "campaign", "sweep", scenario, "-o", tmp_path / "out", "--bursts", 2, "--jobs", 1
    points = anece(*words, "--vary", "design.method=given,auto", "--json").json["points"]
    assert [point["predicted_mse"] for point in points] == pytest.approx([1 / 101] * 2)


def test_a_point_errs_towards_eve(tmp_path):
    template = run_rows(run(tmp_path, write_scenario(tmp_path)).summary)[0]
    keys = "run", "user", "mse", "eve_mse", "verdict", "max_eve_antennas"
    values = [
        (0, "a", 0.1, 0.5, "protected", None),
        (0, "b", 0.3, 0.1, "protected", None),
        (1, "a", 0.3, 0.5, "weakened", 1),
        (1, "b", 0.5, 0.3, "weakened", 1),
    ]
    fixed = {"mse_standard_error": 0.01, "eve_antennas": 2, "error": "", "simulated": True}
    rows = [template | fixed | dict(zip(keys, each, strict=True)) for each in values]
    (both,), (first,) = curve_points(rows, []), curve_points(rows[:2], [])
    assert (both["mse"], both["mse_standard_error"], both["eve_mse"]) == pytest.approx(
        (0.3, 0.1, 0.2)
    )
    assert (both["verdict"], both["max_eve_antennas"]) == ("weakened", 1)
    assert first["mse_standard_error"] == pytest.approx(0.01)
    assert spelled_out(first)["max_eve_antennas"] == "any"
    assert spelled_out(run_rows({})[0])["max_eve_antennas"] is None


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize(
    ("entries", "bursts", "noise"), [(1, 10, 0.03), (1, 100, 0.3), (4, 40, 0.1)]
)
def test_the_informations_error_bar_is_its_scatter(entries, bursts, noise, turned):
    rng, found, shared = np.random.default_rng(0), [], []
    for _ in range(150):
        ends = gaussian(rng, bursts, entries) + noise * gaussian(rng, 2, bursts, entries)
        aligned = *agreement.align(*ends, turned), turned
        found.append(agreement.usable_bits(*aligned))
        shared.append(agreement.mutual_information_bits(*aligned))
    stated = mi_standard_error(np.mean(shared), entries, bursts, turned)
    assert 0.85 < stated / np.std(found) < 1.25
