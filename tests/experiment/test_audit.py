"""The audit against (I + A Aᴴ)⁻¹ worked out here, and against the attacker."""

import numpy as np
import pytest
import scipy.linalg
import sigmf
from hypothesis import given
from hypothesis import strategies as st
from run_helpers import FREE_RUNNING, exported_samples, run, write_hardware, write_scenario

from anece_sdr import load_pilots
from anece_sdr._analysis.run_audit import audit_offsets
from anece_sdr._bound import Emission, Leak
from anece_sdr._bound.known_signals import doubt_on_top
from anece_sdr._cli.main import main
from anece_sdr._config import load_scenario
from anece_sdr._plain import to_plain
from anece_sdr._planner.scenario_pilots import prepare_pilots
from anece_sdr._waveform import Placement

pytestmark = pytest.mark.filterwarnings("ignore::anece_sdr.AneceWarning")

ANTENNAS = (1, 2, 3)


@pytest.fixture(scope="module")
def pilots(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pilots")
    scenario = write_scenario(folder, ANTENNAS, 40, (0.0, [0.3, 0.6], [0.5, -0.5]))
    assert main(["design", str(scenario), "-o", str(folder)]) == 0
    return folder


def separately(folder, skews, offsets_hz):
    """Delays by FFT and turns the exported samples, then inverts the dense matrix."""
    samples = np.pad(exported_samples(folder, ANTENNAS), ((0, 0), (2048, 2048)))
    owner = np.repeat(range(3), ANTENNAS)
    delays, offsets = np.array(skews)[owner, None], np.array(offsets_hz)[owner, None]
    frequencies, times = np.fft.fftfreq(samples.shape[1]), np.arange(samples.shape[1]) / 1e6
    emitted = np.fft.ifft(np.fft.fft(samples) * np.exp(-2j * np.pi * frequencies * delays))
    emitted *= np.exp(2j * np.pi * offsets * times)
    roots = [scipy.linalg.sqrtm(each) for each in load_pilots(folder).network.correlation]
    whitened = scipy.linalg.block_diag(*roots).T @ emitted
    errors = np.linalg.inv(np.eye(6) + whitened @ whitened.conj().T).diagonal().real
    return [errors[owner == user].mean() for user in range(3)]


def three(limit):
    return st.lists(st.floats(-limit, limit), min_size=3, max_size=3)


@given(three(3) | three(900), three(3) | three(3000))
def test_the_audit_equals_the_dense_formula(pilots, skews, offsets_hz):
    audit = to_plain(audit_offsets(load_pilots(pilots), skews, offsets_hz))
    expected = separately(pilots, skews, offsets_hz)
    assert [user["eve_mse"] for user in audit["users"]] == pytest.approx(expected, rel=0.002)


def test_the_command_takes_offsets_and_names_the_larger_cause(anece, pilots):
    done = anece("audit", pilots, "--skew-samples", "-1,0.5,0", "--cfo-hz", "0,15,-2", "--json")
    expected = separately(pilots, [-1, 0.5, 0], [0, 15, -2])
    assert [user["eve_mse"] for user in done.json["users"]] == pytest.approx(expected, rel=0.002)
    assert (done.code, done.json["verdict"]) == (0, "exposed")
    assert done.json["causes"][0]["cause"] == "carrier offset"
    assert anece("audit", pilots, "--cfo-hz", "0,15,0", "--check").code == 1


@pytest.mark.parametrize("values", ["0,2", "0,two,0", "0,nan,0", "0,1e12,0", ""])
def test_bad_offsets_are_refused(anece, pilots, values):
    done = anece("audit", pilots, "--skew-samples", values)
    assert done.code == 2
    assert "--skew-samples" in done.err


def test_pilots_alone_are_never_called_protected(anece, pilots):
    assert anece("audit", pilots, "--json").json["verdict"] == "unverified"


@pytest.mark.parametrize(
    ("procedure", "cause"),
    [
        ({"lock": False}, ("carrier offset", "start skew")),
        ({"preamble_samples": 256}, ("preamble",)),
    ],
)
def test_the_attacker_shows_that_a_leak_is_real(tmp_path, procedure, cause):
    scenario = write_scenario(tmp_path, eve={"antennas": 8})
    hardware = write_hardware(tmp_path, procedure=procedure, **FREE_RUNNING)
    summary = run(tmp_path, scenario, hardware, bursts=6).summary
    assert summary["audit"]["verdict"] == "exposed"
    assert summary["audit"]["causes"][0]["cause"] in cause
    for user in summary["users"]:
        assert user["eve_mse_source"] == "attacker"
        # 48 entries: three standard errors are 43 %.
        assert 0.57 * user["audited_eve_mse"] < user["eve_mse"] < 0.1 * user["ideal_eve_mse"]


@pytest.mark.long
def test_the_attacker_does_not_beat_the_audit_of_a_locked_run(tmp_path):
    scenario = write_scenario(tmp_path, energy_db=5, eve={"antennas": 24})
    summary = run(tmp_path, scenario, write_hardware(tmp_path, **FREE_RUNNING), bursts=5).summary
    for user in summary["users"]:
        assert user["eve_mse"] == pytest.approx(user["audited_eve_mse"], rel=3 / np.sqrt(120))


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"iq_image_dbc": -25.0}, "I/Q image"),
        ({"lo_leakage_dbc": -25.0}, "oscillator leakage"),
        ({"distortion_dbc": -15.0}, "amplifier distortion"),
    ],
)
def test_transmitter_faults_are_counted(tmp_path, fault, cause):
    scenario = write_scenario(tmp_path, (1, 1, 1), energy_db=40, waveform={"burst_samples": 4096})
    audit = run(tmp_path, scenario, write_hardware(tmp_path, **fault)).summary["audit"]
    assert audit["causes"][0]["cause"] == cause
    assert audit["verdict"] in ("weakened", "exposed")


def test_leakage_in_the_audit_is_the_leakage_on_the_air(tmp_path):
    """With 200 antennas, the second singular value of Eve's capture measures what strayed."""
    scenario = write_scenario(tmp_path, energy_db=60, eve={"antennas": 200})
    hardware = write_hardware(tmp_path, lo_leakage_dbc=-30.0, iq_image_dbc=-30.0)
    audit = run(tmp_path, scenario, hardware).summary["audit"]
    heard = sigmf.sigmffile.fromfile(str(tmp_path / "run/captures/eve")).read_samples()
    strengths = np.linalg.svd(heard, compute_uv=False) ** 2
    noise = strengths[2:].mean()
    strayed = 2e6 * (strengths[1] - noise) / strengths[0]
    assert audit["users"][0]["eve_mse"] == pytest.approx(0.5 / (1 + strayed), rel=0.3)


def test_repeats_in_a_static_room_add_up(tmp_path):
    hardware = write_hardware(tmp_path, retune_phase=True, fading="static")
    summary = run(tmp_path, write_scenario(tmp_path), hardware, bursts=4).summary
    assert summary["audit"]["verdict"] == "exposed"
    assert summary["audit"]["causes"][0]["cause"] == "repeated bursts"
    assert summary["audit"]["users"][0]["single_burst_eve_mse"] > 0.45
    assert summary["users"][0]["audited_eve_mse"] < summary["users"][0]["eve_mse"] < 0.01
    assert "a room in which nothing moves" in summary["audit"]["assumed"]


def test_without_the_truth_the_audit_says_what_it_could_not_see(anece, tmp_path):
    scenario = write_scenario(tmp_path, energy_db=10)

    def audits(bench=None, procedure=None):
        run(tmp_path, scenario, write_hardware(tmp_path, bench, procedure, **FREE_RUNNING))
        return [
            anece("audit", tmp_path / "run", "--json", *more).json for more in ([], ["--measured"])
        ]

    true, measured = audits()
    assert (true["verdict"], measured["verdict"]) == ("protected", "unverified")
    assert len(measured["unseen"]) == 3
    stated = {"distortion_dbc": -45.0, "iq_image_dbc": -80.0, "lo_leakage_dbc": -90.0}
    true, measured = audits(stated)
    assert measured["verdict"] == "protected"
    assert measured["learned"] == pytest.approx(true["learned"], abs=1e-3)  # nearly all the probe's
    assert audits(stated, {"lock": False})[1]["verdict"] == "exposed"


@pytest.mark.parametrize("measured_hz", [0.0, 0.3, -2.0])
def test_a_locks_doubt_costs_as_much_as_an_offset_that_much_larger(tmp_path, measured_hz):
    pilots = prepare_pilots(load_scenario(write_scenario(tmp_path)))
    measured, doubt = measured_hz / 1e6, 0.2 / 1e6

    def leak(apart, **doubts):
        placements = [Placement(), Placement(0.0, apart)]
        return Leak.of(pilots, Emission(placements, **doubts)).stray

    variance = doubt_on_top([0.0, measured], np.full(2, doubt**2 / 2))
    bound = leak(measured, start_variance=np.zeros(2), frequency_variance=variance)
    assert bound == pytest.approx(leak(abs(measured) + doubt), rel=0.02)


@pytest.mark.parametrize(("bob_db", "is_named"), [(15, True), (27, False)])
def test_a_user_whom_the_pilots_hide_poorly_is_named(tmp_path, bob_db, is_named):
    scenario = tmp_path / "unequal.toml"
    users = {"alice": 30, "bob": bob_db}
    scenario.write_text(
        "".join(f'[[users]]\nname="{k}"\nenergy_db={v}\n' for k, v in users.items())
    )
    audit = run(tmp_path, scenario).summary["audit"]
    # One waveform hides the direction (√E_bob, −√E_alice) of Eve's two channels.
    share = 1 / (1 + 10 ** ((30 - bob_db) / 10))
    expected = f"as little as {100 * share:.1f} % of Eve's channel from alice."
    assert audit["verdict"] == "protected"
    assert any(expected in note for note in audit["notes"]) == is_named


def test_a_lucky_attacker_does_not_seem_to_beat_the_bound(tmp_path):
    scenario, scores = write_scenario(tmp_path, waveform={"burst_samples": 256}), []
    for seed in range(40):
        alice = run(tmp_path, scenario, bursts=3, seed=seed, keep="estimates").summary["users"][0]
        scores.append(
            (alice["eve_mse"] - alice["audited_eve_mse"]) / alice["eve_mse_standard_error"]
        )
    assert min(scores) > -2.5
    assert 0.6 < np.std(scores) < 1.2
