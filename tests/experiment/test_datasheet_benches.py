"""Simulated radios with their data sheets' faults. benchmarks/secrecy.py has 100 seeds of each."""

import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from run_helpers import FREE_RUNNING, run, write_hardware, write_scenario

from anece_sdr import AneceWarning, open_recording
from anece_sdr._bundled import bundled
from anece_sdr._config import load_hardware, load_scenario
from anece_sdr._receiver.two_tone import read_faults
from anece_sdr._waveform import NOMINAL_POWER, Transmitter
from anece_sdr._waveform.two_tone import LISTENING_OFFSET, two_tones

pytestmark = pytest.mark.filterwarnings("ignore::anece_sdr.AneceWarning")

BENCHES = {"pluto": "modest-energy.toml", "b210": "array-eve.toml"}


def files(name):
    return bundled("examples") / BENCHES[name], bundled("hw_configs") / f"{name}-datasheet.toml"


@given(st.integers(0, 1000), st.integers(1, 2), st.floats(-0.1, 0.1), st.integers(0, 300))
def test_two_tones_give_each_fault_within_its_stated_error(seed, antennas, offset, delay):
    rng, count = np.random.default_rng(seed), 8192
    faults = Transmitter.draw(rng, antennas, -40, -35, -50)
    channel = rng.standard_normal((2, antennas, 2)) @ [1, 1j] + 2 * np.eye(2, antennas)
    sent = faults.radiate(two_tones(antennas, count + 300).astype(complex))[
        :, delay : delay + count
    ]
    heard = channel @ sent * np.exp(2j * np.pi * (offset - LISTENING_OFFSET) * np.arange(count))
    heard += 0.003 * rng.standard_normal((2, count, 2)) @ [1, 1j]
    found = read_faults(heard.astype(np.complex64), antennas, 0.1)
    for reading, true in (
        (found.leakage, faults.leakage * np.sqrt(NOMINAL_POWER)),
        (found.image, faults.image),
        (found.cubic, faults.distortion / NOMINAL_POWER),
    ):
        # The tones compress the amplifier by 1 %, and nothing stays steady enough to show less.
        assert np.all(np.abs(reading.value - true) < 4 * reading.error + 0.03 * np.abs(true))
        assert np.all(reading.error < 0.2 * np.abs(true))


def test_noise_alone_gives_no_reading():
    noise = np.random.default_rng(0).standard_normal((1, 8192, 2)) @ [1, 1j]
    assert read_faults(noise.astype(np.complex64), 1, 0.1) is None


@pytest.mark.long
@pytest.mark.parametrize("name", BENCHES)
def test_a_datasheet_bench_is_protected_as_its_dry_run_says(anece, tmp_path, name):
    scenario, hardware = files(name)
    summary = run(tmp_path, scenario, hardware, 2, keep="estimates").summary
    measured = anece("audit", tmp_path / "run", "--measured", "--json").json
    dry = anece("run", scenario, "--hw", hardware, "--dry-run", "--json").json
    assert {each["verdict"] for each in (summary["audit"], measured, dry["audit"])} == {"protected"}
    assert summary["audit"]["learned"] < measured["learned"]
    assert dry["limits"]["max_eve_antennas"] >= measured["eve_antennas"]
    true = load_hardware(hardware).simulator
    for each in summary["faults"]:
        is_offset = name == "b210" and each["fault"] != "distortion_dbc"
        assert each["is_upper_bound"] == is_offset
        assert is_offset or abs(each["level_db"] - getattr(true, each["fault"])) < 1.5
    assert all(
        user["physical_error_variance"] < 2.5 * user["predicted_mse"] for user in summary["users"]
    )


QUICK = {"clock_error_ppm": [-5.0, 5.0], "start_skew_s": 1e-3, "lo_leakage_dbfs": -24.0}


@pytest.mark.parametrize(
    ("ability", "typed", "verdict", "on_air"),
    [
        ({}, False, "exposed", "always"),
        ({"switch_latency_s": 0.001}, True, "exposed", "briefly"),
        ({"switch_latency_s": 0.001}, False, "protected", "never"),
        ({"max_oscillator_offset_hz": 12e6}, False, "protected", "never"),
        ({"max_oscillator_offset_hz": 5e6}, False, "exposed", "always"),
    ],
)
def test_the_audit_counts_the_leakage_that_eve_hears(tmp_path, ability, typed, verdict, on_air):
    """Its energy in her capture, from the lines at the two oscillators."""
    bench = {"full_scale_snr_db": 0.0}
    if typed:
        bench |= {"lo_leakage_dbfs": -24.0, "iq_image_dbc": -90.0, "distortion_dbc": -45.0}
    faults = FREE_RUNNING | QUICK | ability
    hardware = write_hardware(tmp_path, bench, {"beacon_samples": 16384}, **faults)
    scenario = write_scenario(tmp_path, energy_db=15, eve={"antennas": 4})
    audit = run(tmp_path, scenario, hardware).summary["audit"]
    eve = open_recording(tmp_path / "run/captures/eve.sigmf-meta")
    burst = next(each for each in eve.segments if each.centre_hz == 2.45e9)
    power = np.mean(np.abs(np.fft.fft(eve.read(burst.start, burst.samples))) ** 2, axis=0)
    lines = np.sort(power / np.median(power))[-1]
    assert (audit["verdict"], lines > 30) == (verdict, on_air != "never")
    if typed:
        assert "measured and nulled" in audit["causes"][0]["remedy"]


def test_leakage_in_dbc_vouches_for_no_faint_burst(anece, tmp_path):
    """At this link budget the burst leaves at −35 dBFS, and the leakage does not fall with it."""

    def verdicts(**stated):
        bench = {"full_scale_snr_db": 30.0, "iq_image_dbc": -90.0, "distortion_dbc": -70.0} | stated
        faults = FREE_RUNNING | QUICK | {"lo_leakage_dbfs": -85.0, "distortion_dbc": -70.0}
        hardware = write_hardware(tmp_path, bench, **faults)
        true = run(tmp_path, write_scenario(tmp_path), hardware).summary["audit"]
        return true["verdict"], anece("audit", tmp_path / "run", "--measured", "--json").json[
            "verdict"
        ]

    assert (
        verdicts(lo_leakage_dbc=-70.0) == verdicts(lo_leakage_dbfs=-85.0) == ("weakened", "exposed")
    )


def test_nothing_is_radiated_on_a_third_carrier_unasked():
    hardware = load_hardware(files("pluto")[1])
    carrier_hz = load_scenario(files("pluto")[0]).waveform.carrier_hz
    assert hardware.mirror_carrier_hz(carrier_hz) == 2.461e9
    radiating = replace(hardware, bench=replace(hardware.bench, rf_path="may-radiate"))
    assert radiating.mirror_carrier_hz(carrier_hz) is None


def test_the_planner_protects_without_its_margin_rather_than_not_at_all(anece, tmp_path):
    # For this Eve no probe that the simulator has room for reaches the 7 % that is aimed at.
    scenario = write_scenario(tmp_path, eve={"antennas": 256})
    config = bundled("hw_configs") / "free-running.toml"
    audit = anece("run", scenario, "--hw", config, "--dry-run", "--json").json["audit"]
    assert 0.07 < audit["learned"] <= 0.1


def test_the_energy_that_a_warning_advises_is_protected(tmp_path):
    def verdict(energy_db):
        scenario = write_scenario(tmp_path, energy_db=energy_db, eve={"antennas": 4})
        return run(tmp_path, scenario, files("pluto")[1]).summary["audit"]["verdict"]

    with pytest.warns(AneceWarning, match="Lower energy_db") as caught:
        assert verdict(35) != "protected"
    advised_db = int(re.search(r"to (\d+) or less", str(caught[0].message))[1])
    assert advised_db >= 20
    assert verdict(advised_db) == "protected"
