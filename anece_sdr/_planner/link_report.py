"""A bench's link budget as a dry run gives it: the power at each port, and the gains to use."""

import math
from dataclasses import dataclass, replace

from .._config import LinkBudget, Scenario
from .._schedule import Plan
from .._simulator.world import nominal_full_scale_snr
from .._waveform import PilotSet


@dataclass(frozen=True)
class Port:
    """What a full-scale signal and the burst amount to there."""

    port: str
    full_scale_dbm: float
    burst_dbm: float


@dataclass(frozen=True)
class Setting:
    tx_gain_db: float
    rx_gain_db: float
    pad_db: float


@dataclass(frozen=True)
class LinkReport:
    """docs/reference.md describes the fields."""

    model: str
    ports: list[Port]
    noise_dbm: float
    full_scale_snr_db: float
    self_interference_db: float | None
    tx_leakage_dbfs: float
    rx_leakage_dbfs: float
    eve_distance_m: float | None
    present: Setting
    advised: Setting

    @classmethod
    def of(
        cls, budget: LinkBudget, scenario: Scenario, pilots: PilotSet, plan: Plan
    ) -> "LinkReport":
        link = budget.link
        powers = {
            "TX port": budget.tx_port_dbm,
            "after the pad": budget.antenna_dbm,
            "its own RX port": budget.own_rx_port_dbm,
            "the other's RX port": budget.rx_port_dbm,
            "Eve's RX port": budget.eve_port_dbm,
        }
        burst_db = 10 * math.log10(pilots.burst_power(plan.level))
        return cls(
            budget.model.name,
            [Port(port, dbm, dbm + burst_db) for port, dbm in powers.items() if dbm is not None],
            budget.noise_dbm,
            budget.full_scale_snr_db,
            budget.self_interference_db,
            budget.tx_leakage_dbfs,
            budget.rx_leakage_dbfs,
            link.least_eve_distance_m,
            Setting(budget.tx_gain_db, budget.rx_gain_db, link.pad_db),
            advised_setting(budget, scenario),
        )


def advised_setting(budget: LinkBudget, scenario: Scenario) -> Setting:
    """The quietest receiver, the TX gain with the least leakage, and a pad for the rest."""
    model = budget.model
    best = replace(
        budget,
        link=replace(budget.link, pad_db=0.0),
        tx_gain_db=model.best_tx_gain_db,
        noise_figure_db=model.noise_figure_db(model.highest_rx_gain_db),
    )
    spare_db = math.floor(
        best.full_scale_snr_db - 10 * math.log10(nominal_full_scale_snr(scenario))
    )
    tx_gain_db = min(best.tx_gain_db - min(spare_db, 0), model.tx_gains_db[1])
    return Setting(tx_gain_db, model.highest_rx_gain_db, float(max(spare_db, 0)))
