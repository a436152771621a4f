"""Free-running radios at 20 MS/s, where an ordinary room's echoes last for many samples."""

import numpy as np
import pytest
from echo_helpers import RATE_HZ, canceller_errors, echoing_bench, lock_errors
from run_helpers import decibels, run

from anece_sdr import Network, Scenario
from anece_sdr._canceller.fit import fit_training
from anece_sdr._canceller.training import Training
from anece_sdr._config.hardware import as_hardware
from anece_sdr._radios import SimulatedRadios
from anece_sdr._receiver.beacons import measure_beacon
from anece_sdr._simulator import Air
from anece_sdr._waveform import beacon

pytestmark = pytest.mark.filterwarnings("ignore::anece_sdr.AneceWarning")

PROMPT = {"start_skew_s": 1e-4}


@pytest.mark.parametrize(("spread_ns", "antennas"), [(30, (1, 1)), (300, (1, 1)), (100, (2, 2, 1))])
def test_the_lock_is_as_good_as_it_says(spread_ns, antennas):
    rounds = 40 if len(antennas) == 2 else 12
    errors, stated = lock_errors(echoing_bench(spread_ns, simulator=PROMPT), rounds, antennas)
    assert errors.shape[1] == rounds
    assert errors[0].mean() < stated[0].mean() < 0.1**2
    assert 0.4 < np.mean(errors[1] / stated[1]) < 1.8


def test_two_equal_paths_cost_a_beacon_no_frequency():
    """Either chirp may take either path for the stronger."""
    rng, length, times, errors = np.random.default_rng(0), 8192, np.arange(9000.0), []
    for _ in range(30):
        paths = [beacon(times - at, length) * np.exp(7j * rng.random()) for at in (300, 325.4)]
        heard = sum(paths) + rng.standard_normal((1, 18000)).view(complex) / np.sqrt(2)
        fix = measure_beacon(heard.astype(np.complex64), length, 120.0)
        errors.append(fix.arrival.frequency)
        assert fix.arrival.start == pytest.approx(312.7, abs=1.5)
        assert fix.sample_snr == pytest.approx(2 * 0.7**2, rel=0.1)
    # The Cramér-Rao bound of a tone with that energy.
    bound = np.sqrt(12 / (8 * np.pi**2 * 0.98 * length**3))
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(bound, rel=0.35)


@pytest.mark.parametrize(
    ("spread", "echo_snr", "bandwidth", "stated_spread"),
    [(6, 15, 0.8, 6), (6, 3000, 0.8, 0), (0.2, 3000, 0.8, 0.2), (6, 400, 0.1, 6)],
)
def test_the_cancellers_stated_error_holds_echoes_too_weak_to_see(
    spread, echo_snr, bandwidth, stated_spread
):
    tones = bandwidth * np.linspace(-0.4, 0.4, 9)
    true, stated = canceller_errors(spread, echo_snr, bandwidth, tones, 20, stated_spread)
    assert abs(decibels(true.mean() / stated.mean())) < 1


def test_rounding_is_no_echo_in_single_precision(monkeypatch):
    """Under a narrow probe each tap is nearly a sum of the others. A run's samples are single."""

    def fit(training, model):
        tx, rx = (each.astype(np.complex64) for each in (training.tx, training.rx))
        return fit_training(Training(tx, rx, 0.0, 6), model, np.complex64)

    monkeypatch.setattr("echo_helpers.fit_training", fit)
    true, stated = canceller_errors(6, 6e5, 0.1, np.linspace(-0.042, 0.042, 7), 40, count=16_384)
    assert np.max(true.mean(axis=1) / stated.mean(axis=1)) < 8


@pytest.mark.long
def test_bursts_are_good_in_a_hall_and_their_error_is_stated(tmp_path):
    bench = echoing_bench(300, simulator=PROMPT, procedure={"probe_samples": 30_000})
    comb = Scenario(
        Network([1, 1], 100), sample_rate_hz=RATE_HZ, subbands=7, subband_spacing_hz=2.5e6
    )
    summary = run(tmp_path, comb, bench, 10, keep="estimates").summary
    assert summary["good_bursts"] == 10
    ratios = [user["physical_mse"] / user["physical_error_variance"] for user in summary["users"]]
    assert abs(decibels(np.mean(ratios))) < 1


@pytest.mark.parametrize("lost", [0, 1, 700])
def test_echoes_hide_not_even_one_lost_sample(tmp_path, monkeypatch, lost):
    def tune(radios, carrier_hz):
        """Bob's receiver loses them, unreported, when the radios go to the burst's carrier."""
        if carrier_hz == radios.world.carrier_hz:
            radios.air.lost_from = radios.next_start()
        retune(radios, carrier_hz)

    def dropped(air, station, index):
        return lost * (station == 1 and index >= getattr(air, "lost_from", np.inf)), np.inf

    retune = SimulatedRadios.tune
    monkeypatch.setattr(SimulatedRadios, "tune", tune)
    monkeypatch.setattr(Air, "_dropped", dropped)
    quiet = PROMPT | {"report_lost_samples": False}
    bench = as_hardware(echoing_bench(300, simulator=quiet, procedure={"probe_samples": 8192}))
    summary = run(
        tmp_path, Scenario(Network([1, 1], 100), sample_rate_hz=RATE_HZ), bench, 3
    ).summary
    assert summary["good_bursts"] == (0 if lost else 3)
    assert all("lost samples: user1" in each["cause"] for each in summary["problems"])
