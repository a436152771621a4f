"""What UHD's source says of the B2xx, and how the backend meets it."""

import numpy as np
import pytest
from usrp_helpers import real_uhd, stand_in

from anece_sdr import InputError
from anece_sdr._checks import installation

BLOCKS = [np.full((1, 100), 0.5, np.complex64)] * 2


def bench_at(monkeypatch, folder, carrier_hz, layout="free-running", **stated):
    options = {"waveform": {"carrier_hz": carrier_hz}, "bench": stated, "simulator": {}}
    return stand_in(monkeypatch, folder, layout, **options)


def two_runs(bench):
    for _ in range(2):
        with bench.radios() as radios:
            radios.restart()
            carrier_hz, lock_hz = radios.carriers_hz.values()
            for each_hz in (lock_hz, carrier_hz, lock_hz):
                radios.tune(each_hz)
                radios.exchange(radios.next_start(), BLOCKS)


@pytest.mark.parametrize(
    ("carrier_hz", "lock_hz"),
    [
        (2.45e9, None),
        (2.45e9, 2.549e9),
        (2.45e9, 2.353e9),
        (2.45e9, 2.16e9),
        (2.45e9, 2.74e9),
        (2.45e9, 915e6),
        (915e6, 904.9e6),
        (855e6, None),
        (105e6, 130e6),
        (190e6, 210e6),
    ],
)
def test_no_calibration_tone_comes_near_a_burst(monkeypatch, tmp_path, carrier_hz, lock_hz):
    bench = bench_at(monkeypatch, tmp_path, carrier_hz, lock_carrier_hz=lock_hz)
    two_runs(bench)
    for unit in bench.units.values():
        bursts_s = np.array([each.time_s for each in unit.bursts if each.carrier_hz == carrier_hz])
        assert len(bursts_s) == 2 and unit.tones
        for time_s, oscillator_hz in unit.tones:
            # The tone is 2 MHz from the oscillator at the stand-in's master clock.
            assert abs(oscillator_hz - carrier_hz) > 12e6 or np.abs(bursts_s - time_s).min() > 1


@pytest.mark.parametrize("layout", ["free-running", "PPS"])
@pytest.mark.parametrize(
    ("carrier_hz", "stated", "remedy"),
    [
        (210e6, {}, "lock_carrier_hz above the carrier"),
        (855e6, {"coherence_time_s": None}, "Move the carrier"),
    ],
)
def test_a_tone_that_cannot_be_kept_off_is_refused(
    monkeypatch, tmp_path, layout, carrier_hz, stated, remedy
):
    bench = bench_at(monkeypatch, tmp_path, carrier_hz, layout, **stated)
    with pytest.raises(InputError, match=remedy):
        two_runs(bench)
    alice = bench.unit_of["alice"]
    assert not alice.tunings
    assert alice.opened == (layout == "PPS")  # an IP address does not tell the model


@pytest.mark.parametrize("lock_hz", [2.43e9, 2.353e9, 2.2e9, 2.7e9])
def test_the_plan_knows_how_near_and_how_often_a_tone_comes(monkeypatch, tmp_path, lock_hz):
    bench = bench_at(monkeypatch, tmp_path, 2.45e9, lock_carrier_hz=lock_hz)
    tones = bench.unit_of["alice"].tones
    with bench.radios() as radios:
        opening = len(tones)
        for each_hz in (2.45e9, lock_hz, 2.45e9):
            radios.tune(each_hz)
    nearest_hz = min(abs(oscillator_hz - 2.45e9) for _, oscillator_hz in tones)
    assert 10e6 < abs(radios.calibration_hz - 2.45e9) <= nearest_hz + 10
    assert radios.recalibrate == (len(tones) > opening) == (abs(lock_hz - 2.45e9) > 200e6)


def test_a_usrp_without_that_transceiver_may_hop_far(monkeypatch, tmp_path):
    bench = bench_at(monkeypatch, tmp_path, 2.45e9, "PPS", lock_carrier_hz=2.3e9)
    for unit in bench.units.values():
        unit.model = "X310"
    two_runs(bench)
    assert len(bench.unit_of["bob"].bursts) == 6


@pytest.mark.parametrize("has_images", [False, True])
def test_a_b210_that_is_not_found_for_want_of_images(anece, monkeypatch, tmp_path, has_images):
    monkeypatch.setattr(installation, "_PARTS", ())
    bench = stand_in(monkeypatch, tmp_path, "one B210")
    bench.has_images = has_images
    bench.unit_of["alice"].state = "unplugged" if has_images else "on"
    done = anece("doctor", "--hw", bench.files[1])
    assert (done.code, "uhd_images_downloader" in done.out) == (1, not has_images)


def test_doctor_asks_the_real_uhd_for_its_images(anece, monkeypatch, tmp_path):
    real_uhd()
    parts = [part for part in installation._PARTS if part.name == "UHD images"]
    monkeypatch.setattr(installation, "_PARTS", parts)
    monkeypatch.setenv("UHD_IMAGES_DIR", str(tmp_path))
    (tmp_path / "usrp_b200_fw.hex").touch()
    assert anece("doctor", "--json").json["checks"][-1]["status"] == "ok"
    # A name that no installation has, since this machine may hold the real images.
    absent = parts[0]._replace(code=parts[0].code.replace("b200", "none"))
    monkeypatch.setattr(installation, "_PARTS", [absent])
    done = anece("doctor")
    assert (done.code, "uhd_images_downloader" in done.out) == (0, True)
