"""Simulated radios with their data sheets' faults."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from bench_helpers import BRIEF, edited_config
from hypothesis import assume, given
from hypothesis import strategies as st
from run_helpers import FREE_RUNNING, decibels, run, write_hardware, write_scenario

from anece_sdr import AneceWarning, open_recording
from anece_sdr._bundled import bundled
from anece_sdr._config import load_hardware
from anece_sdr._receiver.two_tone import read_faults
from anece_sdr._waveform import NOMINAL_POWER, Faults
from anece_sdr._waveform.two_tone import LISTENING_OFFSET, two_tones

pytestmark = pytest.mark.filterwarnings("ignore::anece_sdr.AneceWarning")

INDOORS = {"delay_spread_s": 30e-9, "motion": "placed"}


def datasheet(name):
    return bundled("hw_configs") / f"{name}-datasheet.toml"


@given(st.integers(0, 1000), st.integers(1, 2), st.floats(-0.1, 0.1), st.integers(0, 300))
def test_two_tones_give_each_fault_within_its_stated_error(seed, antennas, offset, delay):
    rng, count = np.random.default_rng(seed), 8192
    faults = Faults.draw(rng, antennas, -40, -50, -50)
    channel = rng.standard_normal((2, antennas, 2)) @ [1, 1j] + 2 * np.eye(2, antennas)
    assume(np.linalg.cond(channel) < 6)  # or one antenna drowns the other, and it gives no reading
    sent = faults.radiate(two_tones(antennas, count + 300).astype(complex))[
        :, delay : delay + count
    ]
    heard = channel @ sent * np.exp(2j * np.pi * (offset - LISTENING_OFFSET) * np.arange(count))
    heard += 0.003 * rng.standard_normal((2, count, 2)) @ [1, 1j]
    found = read_faults(heard.astype(np.complex64), antennas, 0.1)
    for reading, true in (
        (found.leakage, faults.leakage),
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
@pytest.mark.parametrize(
    ("name", "verdict", "cause"),
    [
        ("pluto", "exposed", "the receivers' oscillators"),
        ("b210", "protected", "the oscillators' offset"),
    ],
)
def test_a_datasheet_bench_is_as_its_dry_run_says(anece, tmp_path, name, verdict, cause):
    scenario = write_scenario(tmp_path, energy_db=5, eve={"antennas": 4})
    # Waiting is most of what is simulated, and only adds to what leaks.
    hardware = edited_config(f"{name}-datasheet", tmp_path, BRIEF if name == "pluto" else {})
    summary = run(tmp_path, scenario, hardware, keep="estimates").summary
    measured = anece("audit", tmp_path / "run", "--measured", "--json").json
    dry = anece("run", scenario, "--hw", hardware, "--dry-run", "--json").json
    assert {each["verdict"] for each in (summary["audit"], measured, dry["audit"])} == {verdict}
    assert summary["audit"]["learned"] <= measured["learned"]
    assert dry["limits"]["energy_limited_by"] == cause
    true = load_hardware(hardware).simulator
    for each in summary["faults"]:
        is_offset = name == "b210" and each["fault"] != "distortion_dbc"
        assert each["is_upper_bound"] == is_offset
        assert is_offset or abs(each["level_db"] - getattr(true, each["fault"])) < 1.5


QUICK = {"clock_error_ppm": [-5.0, 5.0], "start_skew_s": 1e-3, "lo_leakage_dbfs": -24.0}


def eves_lines(folder):
    """The energy in each frequency bin of her capture on the carrier, over her noise."""
    eve = open_recording(folder / "run/captures/eve.sigmf-meta")
    burst = next(each for each in eve.segments if each.centre_hz == 2.45e9)
    power = np.mean(np.abs(np.fft.fft(eve.read(burst.start, burst.samples))) ** 2, axis=0)
    return power / np.median(power)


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
    scenario = write_scenario(tmp_path, energy_db=5, eve={"antennas": 4})
    audit = run(tmp_path, scenario, hardware).summary["audit"]
    lines = eves_lines(tmp_path).max()
    assert (audit["verdict"], lines > 30) == (verdict, on_air != "never")
    if typed:
        assert "measured and nulled" in audit["causes"][0]["remedy"]


@pytest.mark.parametrize(
    ("ability", "verdict"),
    [
        ({}, "exposed"),
        ({"switch_latency_s": 0.001}, "exposed"),
        ({"max_oscillator_offset_hz": 12e6}, "protected"),
    ],
)
def test_the_audit_counts_the_receivers_oscillators(anece, tmp_path, ability, verdict):
    faults = FREE_RUNNING | QUICK | {"rx_lo_leakage_dbfs": -24.0} | ability
    del faults["lo_leakage_dbfs"]
    hardware = write_hardware(tmp_path, {"full_scale_snr_db": 0.0}, **faults)
    scenario = write_scenario(tmp_path, energy_db=5, eve={"antennas": 16})
    audit = run(tmp_path, scenario, hardware).summary["audit"]
    measured = anece("audit", tmp_path / "run", "--measured", "--json").json
    assert audit["verdict"] == measured["verdict"] == verdict
    lines = eves_lines(tmp_path)
    if verdict == "protected":
        assert lines.max() < 30
        return
    # Two tones of −24 dB for each sample, through 16 fades each.
    assert decibels(lines[lines > 5].sum() / (2 * len(lines))) == pytest.approx(-24, abs=2.5)
    cause = audit["causes"][0]
    assert cause["cause"] == "the receivers' oscillators"
    assert cause["leak"] >= np.log1p(10**-2.4 * len(lines))
    assert any(each["learned"] > 0.5 for each in audit["attacks"])


def test_leakage_in_dbc_vouches_for_no_faint_burst(anece, tmp_path):
    """At this link budget the burst leaves at −60 dBFS, and the leakage does not fall with it."""

    def verdicts(**stated):
        bench = {"full_scale_snr_db": 30.0, "iq_image_dbc": -90.0, "distortion_dbc": -70.0} | stated
        faults = FREE_RUNNING | QUICK | {"lo_leakage_dbfs": -80.0, "converter_bits": 16}
        hardware = write_hardware(tmp_path, bench, **faults)
        true = run(tmp_path, write_scenario(tmp_path, energy_db=5), hardware).summary["audit"]
        measured = anece("audit", tmp_path / "run", "--measured", "--json").json
        return true["verdict"], measured["verdict"], measured["causes"][0]["cause"]

    found = verdicts(lo_leakage_dbc=-65.0)
    assert found == verdicts(lo_leakage_dbfs=-80.0) and "protected" not in found
    assert found[2] == "oscillator leakage"


@pytest.mark.parametrize(
    ("stated", "mirror_hz"),
    [
        ({"rf_path": "cabled"}, 2.47e9),
        ({"rf_path": "may-radiate"}, None),
        ({"rf_path": "emulated"}, None),
        ({}, None),
        ({"rf_path": "may-radiate", "bands_hz": [[2.4e9, 2.4835e9]]}, 2.47e9),
    ],
)
def test_the_simulator_gets_no_third_carrier_that_antennas_would_not(tmp_path, stated, mirror_hz):
    hardware = load_hardware(write_hardware(tmp_path, stated))
    for each in (hardware, replace(hardware, is_simulated=True)):
        assert each.mirror_carrier_hz(2.45e9) == mirror_hz


def nulled_run(folder, bursts=1, seed=1, room=INDOORS, **faults):
    """Radios that must null a leakage of −32 dBFS, which turns by 35° up to the lock carrier."""
    faults |= {"lo_leakage_dbfs": -32.0, "fault_delay_s": 1e-9, "switch_latency_s": 0.001}
    bench = {"full_scale_snr_db": 0.0, "coherence_time_s": 1.0}
    hardware = write_hardware(folder, bench, None, room, **FREE_RUNNING | QUICK | faults)
    return run(folder, write_scenario(folder, energy_db=5), hardware, bursts, seed).summary


@pytest.mark.parametrize(("motion", "verdict"), [("placed", "protected"), ("still", "exposed")])
def test_a_far_lock_carrier_spoils_no_null_that_is_made_before_the_radios_are_placed(
    tmp_path, motion, verdict
):
    assert nulled_run(tmp_path, room=INDOORS | {"motion": motion})["audit"]["verdict"] == verdict


def test_a_null_that_drifts_is_counted_and_then_stops_the_bursts(anece, tmp_path):
    # The drift must outgrow the check's noise in one round, and the limit only in a later one.
    summary = nulled_run(tmp_path, 4, seed=2, fault_drift_deg_per_s=0.2)
    true = summary["audit"]["by_burst"]["learned"]
    measured = anece("audit", tmp_path / "run", "--measured", "--json").json["by_burst"]["learned"]
    assert summary["good_bursts"] == 3 and "null" in summary["problems"][0]["cause"]
    assert all(each <= bound for each, bound in zip(true, measured, strict=True))
    assert summary["audit"]["verdict"] == "protected"
    assert json.loads((tmp_path / "run/run.json").read_text())["rounds"][1]["drift"] > 1


def test_the_planner_protects_without_its_margin_rather_than_not_at_all(anece, tmp_path):
    # The B210s' oscillators alone take more than the 8.8 % that the planner aims at.
    scenario = write_scenario(tmp_path, energy_db=12, eve={"antennas": 4})
    audit = anece("run", scenario, "--hw", datasheet("b210"), "--dry-run", "--json").json["audit"]
    assert 0.089 < audit["learned"] <= 0.1


def test_the_energy_that_a_warning_advises_is_protected(tmp_path):
    def verdict(energy_db):
        scenario = write_scenario(tmp_path, energy_db=energy_db, eve={"antennas": 4})
        return run(tmp_path, scenario, datasheet("b210")).summary["audit"]["verdict"]

    with pytest.warns(AneceWarning, match="Lower energy_db") as caught:
        assert verdict(35) != "protected"
    advised_db = int(re.search(r"to (\d+) or less", str(caught[0].message))[1])
    assert advised_db >= 10
    assert verdict(advised_db) == "protected"
