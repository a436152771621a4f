"""Hopping, through the real pyadi-iio and libiio."""

import numpy as np
import pytest
from pluto_helpers import emulated_bench

from anece_sdr._experiment.run import run_on


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::anece_sdr.AneceWarning")
def test_plutos_hop_and_are_moved_only_between_bursts(tmp_path):
    # In the emulator's room, channels this near are 97 % alike.
    waveform = {"subbands": 2, "subband_spacing_hz": 1e6}
    with emulated_bench(tmp_path, waveform=waveform, bench={"full_scale_snr_db": 10.0}) as bench:
        options = {"bursts": 3, "probe_seed": 1, "report": False}
        result = run_on(bench.radios(), bench.scenario, bench.folder, **options)
        assert all(bench.is_muted)
        assert bench.emulator.radios["bob"].bursts == 6
    assert result.summary["good_bursts"] == 3
    assert all(user["mse"] < 3e-3 for user in result.summary["users"])
    sizes = np.abs(result.estimates["bob"].channel[:, :, 0, 0])
    assert np.abs(np.diff(sizes, axis=1)).max() < 0.25 * sizes.mean()
    assert np.ptp(sizes[:, 0]) > 0.25 * sizes.mean()
