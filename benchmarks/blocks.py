"""The GNU Radio blocks beside `corr_est_cc`, on one antenna.

    python benchmarks/blocks.py [--seconds 100] [--rounds 3]

Needs GNU Radio and Linux. The stream is simulated: noise at 1 MS/s with a 35 dB burst each second.
Contenders take turns, and the best time of each counts. Exits 1 if a target is missed.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from gnuradio import blocks as stock
from gnuradio import digital, gr
from offline import SECOND, best_seconds, capture, pilots_for

from anece_sdr import blocks, fit_canceller
from anece_sdr._recordings.pilot_files import save_pilots
from anece_sdr._waveform import ProbeShape

USB_RATE = 5  # MS/s that a Pluto's USB carries
LEAST_WITH_CANCELLER = 0.45  # of corr_est_cc


def prepare(folder, pilots=None, clean=None):
    """A second of each stream, and a canceller for a delayed, distorting self-interference."""
    rng = np.random.default_rng(0)
    if pilots is None:
        pilots = pilots_for((1, 1))
        clean = capture(pilots, [400_000], SECOND, 35, rng=rng)[0][0]
    save_pilots(pilots, folder)
    sent = 0.2 * ProbeShape.of(0, SECOND, 0.0, 0.8).draw(rng, 1)[0]
    amplified = np.fft.fft(sent - 0.05 * sent * np.abs(sent) ** 2)
    heard = clean + 0.5 * np.fft.ifft(
        amplified * np.exp(-2j * np.pi * 40.3 * np.fft.fftfreq(SECOND))
    )
    fit_canceller(sent[:200_000], heard[:200_000]).save(folder / "canceller.npz")
    for name, samples in (("clean", clean), ("sent", sent), ("heard", heard)):
        samples.astype(np.complex64).tofile(folder / name)


def play(graph, path, seconds, into):
    source = stock.file_source(gr.sizeof_gr_complex, str(path), True)
    head = stock.head(gr.sizeof_gr_complex, seconds * SECOND)
    for block in (source, head):  # with the usual buffers, these two would set the pace
        block.set_log_level("warn")
        block.set_min_output_buffer(1 << 17)
    graph.connect(source, head, into)


def correlate(folder, seconds):
    graph, symbols = gr.top_block(), 1j ** np.random.default_rng(1).integers(4, size=256)
    correlator = digital.corr_est_cc(symbols.tolist(), 1, 0, 0.9)
    play(graph, folder / "clean", seconds, correlator)
    graph.connect(correlator, stock.null_sink(gr.sizeof_gr_complex))
    graph.run()


def receive(folder, seconds, cancel=False):
    """Returns the process's peak memory in MB."""
    graph, export = gr.top_block(), folder / "estimates.npz"
    detector = blocks.burst_detector(folder, "alice")
    estimator = blocks.mmse_estimator(folder, "alice", export=export)
    estimator.set_log_level("warn")
    graph.msg_connect(detector, "bursts", estimator, "bursts")
    if cancel:
        canceller = blocks.canceller(folder / "canceller.npz")
        play(graph, folder / "sent", seconds, (canceller, 0))
        play(graph, folder / "heard", seconds, (canceller, 1))
        graph.connect(canceller, detector)
    else:
        play(graph, folder / "clean", seconds, detector)
    graph.run()
    if (found := np.isfinite(np.load(export)["mse"]).sum()) != seconds:
        raise SystemExit(f"{found} bursts were estimated, not {seconds}")
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=int, default=100)
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    seconds = args.seconds
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        in_new_process(prepare, folder)
        memory = [in_new_process(receive, folder, n, True) for n in (seconds // 2, 5 * seconds)]
        contenders = {
            "corr_est_cc": partial(correlate, folder, seconds),
            "detector and estimator": partial(receive, folder, seconds),
            "with the canceller": partial(receive, folder, seconds, True),
        }
        rates = {k: seconds / v[0] for k, v in best_seconds(contenders, args.rounds).items()}
    for name, rate in rates.items():
        print(f"{name:24} {rate:5.0f} MS/s  {rate / rates['corr_est_cc']:.2f} of corr_est_cc")
    print(f"peak memory: {memory[0]:.0f} MB, and {memory[1]:.0f} MB on a run ten times as long")
    met = rates["detector and estimator"] >= rates["corr_est_cc"]
    least = max(USB_RATE, LEAST_WITH_CANCELLER * rates["corr_est_cc"])
    met &= rates["with the canceller"] >= least and memory[1] < 1.1 * memory[0]
    print("targets:", "met" if met else "MISSED")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
