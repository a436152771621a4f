"""The largest energy that each simulated bench protects, against the size of Eve's array, and
what a change of hardware does to the data-sheet benches. All are a dry run's forecasts.

python benchmarks/bench_limits.py [PICTURE]
"""

import sys
from dataclasses import replace
from types import SimpleNamespace

from runs import print_row, scenario  # isort: skip

from matplotlib.figure import Figure

from anece_sdr._bundled import bundled
from anece_sdr._config import load_hardware
from anece_sdr._experiment import prepare_pilots
from anece_sdr._experiment.bench_limits import largest_energy_db, predictor
from anece_sdr._experiment.survey import survey
from anece_sdr._radios import make_radios

ARRAYS = (1, 4, 16, 64, 256)
NOTHING_DB = -4  # where a bench that protects no energy is drawn
BAND_END_HZ = 2.48e9
# Each is a config, its changes by table, and the carrier if that is not the usual one.
BENCHES = {
    "phase-coherent, calibrated\nwhere Eve did not hear": (
        "phase-coherent",
        {"procedure": {"calibration": "saved"}},
    ),
    "two-b210s-antennas\n(Eve at 10 m)": ("two-b210s-antennas", {}, BAND_END_HZ),
    "two-plutos-antennas\n(Eve at 10 m)": ("two-plutos-antennas", {}, BAND_END_HZ),
    "shared-reference": ("shared-reference", {}),
    "free-running": ("free-running", {}),
    "b210-datasheet": ("b210-datasheet", {}),
    "pluto-datasheet": ("pluto-datasheet", {}),
}
CHANGES = {
    "Plutos, 40 dB before the RX port": (
        "pluto-datasheet",
        {"simulator": {"rx_lo_leakage_dbfs": -79.8}},
    ),
    "B210s, carrier at the band's end": ("b210-datasheet", {}, BAND_END_HZ),
    "B210s, oscillators 79.5 MHz away": (
        "b210-datasheet",
        {"simulator": {"max_oscillator_offset_hz": 79.5e6}},
    ),
    "B210s, both channels in use": (
        "b210-datasheet",
        {"simulator": {"max_oscillator_offset_hz": 13e6}},
    ),
    "B210s, a room of 10 ns": ("b210-datasheet", {"room": {"delay_spread_s": 10e-9}}),
}


def limits(arrays, config, changes, carrier_hz=2.45e9):
    setting = scenario([1, 1], 20)
    setting = replace(setting, waveform=replace(setting.waveform, carrier_hz=carrier_hz))
    hardware = load_hardware(bundled("hw_configs") / f"{config}.toml")
    tables = {name: replace(getattr(hardware, name), **keys) for name, keys in changes.items()}
    hardware, pilots = replace(hardware, **tables), prepare_pilots(setting)
    # The planner asks of a saved calibration only whether the lock carrier can check it.
    saved = [SimpleNamespace(reference=True)] * 2 * ("procedure" in changes)
    forecast = survey(make_radios("sim", setting, hardware, 0), setting, pilots)
    return [largest_energy_db(predictor(setting, forecast, saved), pilots, each) for each in arrays]


def main(picture=None):
    figure = Figure(figsize=(8.5, 4.4), layout="constrained")
    axes = figure.add_subplot()
    for (name, bench), marker in zip(BENCHES.items(), "o^vsxDo", strict=True):
        found = limits(ARRAYS, *bench)
        print_row(name.replace("\n", " "), *(f"{each.value} ({each.cause})" for each in found))
        energies = [NOTHING_DB if each.value is None else each.value for each in found]
        axes.plot(ARRAYS, energies, marker=marker, label=name, fillstyle="none")
    for name, bench in CHANGES.items():
        print_row(name, *(f"{each.value} ({each.cause})" for each in limits([4], *bench)))
    axes.set(xscale="log", xlabel="Eve's antennas", ylabel="largest protected energy_db")
    axes.set_title("Simulated: one burst, two single-antenna users, a room of 30 ns", size=11)
    axes.set_xticks(ARRAYS, map(str, ARRAYS))
    ticks = range(0, int(axes.get_ylim()[1]), 10)
    axes.set_yticks([NOTHING_DB, *ticks], ["none", *map(str, ticks)])
    axes.minorticks_off()
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right center", labelspacing=1, frameon=False)
    if picture:
        figure.savefig(picture, dpi=100)


if __name__ == "__main__":
    main(*sys.argv[1:])
