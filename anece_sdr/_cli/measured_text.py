"""What a run's reference and data showed, as text."""

import math

from .._analysis.figures import DataFigures, ReferenceFigures
from .._audit import antennas_text
from .output import table, table_of


def reference_text(reference: ReferenceFigures) -> str:
    columns = {"user": "name", "MSE": "mse", "the reference's own": "reference_mse"}
    heading = "By the reference:"
    if reference.eve_bursts:
        columns |= {"Eve's MSE": "eve_mse", "±": "eve_mse_standard_error"}
        eve = f"{antennas_text(reference.eve_antennas)} in {reference.eve_bursts} bursts"
        heading = f"By the reference, with Eve's {eve}:"
    parts = [heading, table_of(columns, map(vars, reference.users))]
    if reference.room:
        rows = [
            [
                link.name,
                f"{link.gain_db:+.1f} ({link.assumed_gain_db:+.1f})",
                _beside(link.line_of_sight, link.assumed_line_of_sight),
                _beside(link.round_correlation, link.assumed_round_correlation),
                _beside(link.lock_correlation, link.assumed_lock_correlation),
            ]
            for link in reference.room.links
        ]
        header = ["Eve, from", "gain dB", "line of sight", "next round", "lock carrier"]
        parts += [
            "\nThe room as she saw it (and as assumed):",
            table(header, rows),
            f"The last two are correlations, ± {reference.room.links[0].correlation_error:.2f}.",
        ]
    return "\n".join(parts)


def data_text(data: DataFigures) -> str:
    columns = {"error rate": "symbol_error_rate", "predicted": "predicted_symbol_error_rate"}
    eves = {"Eve's error rate": "eve_symbol_error_rate"}
    if data.modulation == "gaussian":
        columns, eves = {"squared error": "symbol_mse"}, {"Eve's, if linear": "eve_symbol_mse"}
    columns = {"user": "name", **columns, "rate in bits": "rate_bits"} | (
        eves if data.eve_bursts else {}
    )
    heading = (
        f"Data: {data.symbols} {data.modulation} symbol(s) from each antenna in a round, at "
        f"{data.snr_db:g} dB. This is a measurement, and no secure link."
    )
    return f"{heading}\n{table_of(columns, map(vars, data.users))}"


def _beside(measured: float, assumed: float) -> str:
    seen, stated = ("–" if math.isnan(each) else f"{each:.2f}" for each in (measured, assumed))
    return f"{seen} ({stated})"
