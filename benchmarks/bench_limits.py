"""The largest energy that each data-sheet bench protects, against the size of Eve's array.

python benchmarks/bench_limits.py [PICTURE]
"""

import sys
from dataclasses import replace

from runs import print_row, scenario  # isort: skip

from matplotlib.figure import Figure

from anece_sdr._bundled import bundled
from anece_sdr._config import load_hardware
from anece_sdr._experiment import prepare_pilots
from anece_sdr._experiment.bench_limits import largest_energy_db
from anece_sdr._experiment.planning import plan_run
from anece_sdr._experiment.survey import survey
from anece_sdr._radios import make_radios

ARRAYS = (1, 2, 4, 8, 16, 32, 64, 128)
BENCHES = {"pluto-datasheet": (4, 20), "b210-datasheet": (16, 30)}


def limits(bench):
    setting = scenario([1, 1])
    hardware, pilots = (
        load_hardware(bundled("hw_configs") / f"{bench}.toml"),
        prepare_pilots(setting),
    )
    forecast = survey(make_radios("sim", setting, hardware, 0), setting, pilots)

    def predict(pilots, antennas):
        other = replace(forecast, eve_antennas=antennas)
        return other.audit(*plan_run(setting, pilots, other, []))

    return [largest_energy_db(predict, pilots, antennas) for antennas in ARRAYS]


def main(picture=None):
    figure = Figure(figsize=(7.5, 3.8), layout="constrained")
    axes = figure.add_subplot()
    for bench, tested in BENCHES.items():
        found = limits(bench)
        print_row(bench, *(f"{each.value} ({each.cause})" for each in found))
        energies = [float("nan") if each.value is None else each.value for each in found]
        (line,) = axes.plot(ARRAYS, energies, "o-", label=f"{bench}.toml")
        axes.plot(*tested, "*", ms=13, color=line.get_color())
    axes.plot([], [], "k*", ms=10, label="run over 100 seeds")
    axes.set(
        xscale="log", xlabel="Eve's antennas", ylabel="largest protected energy_db", ylim=(0, 48)
    )
    axes.set_title("Simulated: two users with one antenna each", size=11)
    axes.set_xticks(ARRAYS, map(str, ARRAYS))
    axes.minorticks_off()
    axes.grid(alpha=0.3)
    axes.legend(loc="lower left")
    if picture:
        figure.savefig(picture, dpi=100)


if __name__ == "__main__":
    main(*sys.argv[1:])
