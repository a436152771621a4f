"""Hopping on the stand-in: no oscillator and no calibration tone may fall among the sub-bands."""

import numpy as np
import pytest
from usrp_helpers import stand_in

from anece_sdr import InputError
from anece_sdr._experiment import run_on

pytestmark = pytest.mark.filterwarnings("ignore::anece_sdr.AneceWarning")


@pytest.mark.parametrize(("spacing_hz", "is_offset"), [(4e6, True), (40e6, False)])
def test_usrps_hop_with_their_flaws_clear_of_the_comb(monkeypatch, tmp_path, spacing_hz, is_offset):
    waveform = {"subbands": 2, "subband_spacing_hz": spacing_hz}
    bench = stand_in(monkeypatch, tmp_path, "free-running", waveform=waveform)
    options = {"bursts": 1, "probe_seed": 2, "report": False}
    summary = run_on(bench.radios(), bench.scenario, tmp_path / "run", **options).summary
    assert summary["good_bursts"] == 1
    assert all(user["mse"] < 6e-3 for user in summary["users"])
    alice, reach_hz = bench.unit_of["alice"], spacing_hz / 2 + 10e6
    on_comb = [each for each in alice.bursts if abs(each.carrier_hz - 2.45e9) < reach_hz]
    assert [each.carrier_hz for each in on_comb] == [
        2.45e9 - spacing_hz / 2,
        2.45e9 + spacing_hz / 2,
    ]
    for each in on_comb:
        assert (abs(each.oscillator_hz - 2.45e9) > reach_hz) == is_offset
    assert np.abs([hz - 2.45e9 for _, hz in alice.tones]).min() > reach_hz + 8e6


def test_a_comb_too_wide_for_one_calibration_is_refused(monkeypatch, tmp_path):
    waveform = {"subbands": 4, "subband_spacing_hz": 50e6}
    bench = stand_in(monkeypatch, tmp_path, "free-running", waveform=waveform)
    with pytest.raises(InputError, match="narrow the comb"), bench.radios():
        pass
    assert not bench.unit_of["alice"].bursts
