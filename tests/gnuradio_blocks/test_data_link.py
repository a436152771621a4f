"""A user's own symbols through the data link, on simulated free-running radios."""

import numpy as np
import pytest
from gnuradio_helpers import anece_blocks, drain, feed, gr, samples_of, stock
from run_helpers import FREE_RUNNING, write_hardware, write_scenario

from anece_sdr import InputError

pytestmark = pytest.mark.filterwarnings("ignore::anece_sdr.AneceWarning")


def psk(order, *shape):
    steps = np.random.default_rng(0).integers(order, size=shape)
    return np.exp(2j * np.pi * (steps + 0.5) / order)


def link_on(folder, sizes=(1, 1), faults=None, procedure=None, **options):
    faults = FREE_RUNNING | {"start_skew_s": 0.001} | (faults or {})
    procedure = procedure or {"probe_samples": 65536}
    hardware = write_hardware(folder, procedure=procedure, **faults)
    scenario = write_scenario(folder, sizes)
    return anece_blocks.data_link(scenario, hardware=hardware, **{"seed": 1} | options)


def through(link, sent, users=2):
    """The equalised symbols, and the last value of each float output."""
    graph, streams = gr.top_block(), (users - 1) * len(sent)
    feed(graph, sent, link)
    heard, rates = drain(graph, link, streams), [stock.vector_sink_f() for _ in range(users)]
    for port, sink in enumerate(rates, streams):
        graph.connect((link, port), sink)
    graph.run()
    return samples_of(heard), [sink.data()[-1] for sink in rates if sink.data()]


def test_qpsk_crosses_and_the_rate_is_that_of_a_slicer_on_the_outputs(tmp_path):
    sent, link = psk(4, 2, 6 * 128 + 5), link_on(tmp_path, symbols=128, snr_db=10.0)
    heard, rates = through(link, sent)
    assert heard.shape == (2, 6 * 128)
    sliced = (np.sign(heard.real) + 1j * np.sign(heard.imag)) / 2**0.5
    counted = np.mean(np.abs(sliced - sent[::-1, :-5]) > 0.1, axis=1)
    assert rates == pytest.approx(counted) == list(link.error_rates().values())
    assert counted.min() > 0 and counted.max() < 0.2  # 0.079 in Rayleigh fading; a guess has 0.75


def test_any_symbols_cross_between_users_with_two_antennas(tmp_path):
    link = link_on(tmp_path, (2, 2), modulation="gaussian", symbols=32, snr_db=25.0)
    sent = psk(8, 4, 3 * 32)
    heard, _ = through(link, sent)
    assert np.median(np.abs(heard - sent[[2, 3, 0, 1]]), axis=1).max() < 0.25


def test_a_bad_round_is_sent_again_so_that_the_streams_stay_in_step(tmp_path, capfd):
    sent, link = (
        psk(4, 2, 4 * 16),
        link_on(tmp_path, faults={"lost_samples_per_s": 2.0}, symbols=16),
    )
    heard, _ = through(link, sent)
    assert "a bad round" in "".join(capfd.readouterr())
    assert np.median(np.abs(heard - sent[::-1]).reshape(-1, 16), axis=1).max() < 0.7


def test_it_ends_when_no_round_is_good(tmp_path):
    link = link_on(tmp_path, procedure={"calibration": "none"}, symbols=4)
    assert not through(link, psk(4, 2, 8))[0].size
    assert "10 rounds in a row were bad. The last: self-interference" in str(link.error)


@pytest.mark.parametrize(("modulation", "scale"), [("qpsk", 2), ("gaussian", 6), ("16qam", np.nan)])
def test_unfit_symbols_are_refused(tmp_path, modulation, scale):
    link = link_on(tmp_path, modulation=modulation, symbols=4)
    assert not through(link, scale * psk(4, 2, 4))[0].size
    assert f'does not suit modulation = "{modulation}"' in str(link.error)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"users": 3}, "users = 3, but"),
        ({"antennas": 3}, "antennas = 3, but"),
        ({"symbols": 0}, "symbols = 0 is out of range"),
        ({"procedure": {"reference": True}}, "Set reference = false"),
    ],
)
def test_wrong_parameters_are_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=f"ANECE Data Link.*{message}"):
        link_on(tmp_path, **options)
