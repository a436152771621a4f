"""What a node tells of its user once a run has ended, in place of that user's estimates."""

import math
from dataclasses import dataclass, replace

from .._audit import Doubt
from .._config import EVE
from .._errors import reporting_damage
from .._plain import from_plain
from .._recordings.manifest import MANIFEST
from .._recordings.run_files import StoredRun
from .figures import Summary, UserFigures


@dataclass(frozen=True)
class NodeFigures:
    """Means over all `rounds`, to three digits. A round's own would tell its channel's size."""

    rounds: int
    error_variance: float
    mse_standard_error: float
    self_interference_db: float
    residual_self_interference_db: float
    doubts: list[Doubt]

    @classmethod
    def of(cls, summary: Summary, user: str, rounds: int) -> "NodeFigures":
        """Eve's has only doubts."""
        means = (math.nan,) * 4
        if own := next((each for each in summary.users if each.name == user), None):
            means = (
                own.error_variance,
                own.error_variance / max(own.good_bursts, 1) ** 0.5,
                own.self_interference_db,
                own.residual_self_interference_db,
            )
        variance, spread, heard_db, left_db = (float(f"{each:.3g}") for each in means)
        doubts = [
            replace(each, share=min(round(each.share + 5e-4, 3), 0.999))
            for each in summary.audit.doubts
        ]
        return cls(rounds, variance, spread, heard_db, left_db, doubts)

    def filled_in(self, figures: UserFigures) -> UserFigures:
        told = {key: each for key, each in vars(self).items() if key not in ("rounds", "doubts")}
        return replace(figures, mse=self.error_variance, **told)


def node_figures(run: StoredRun) -> dict[str, NodeFigures | None]:
    """For each user whose estimates are elsewhere, and such an Eve if a reference scores her.

    None if its node has not told them of this many rounds.
    """
    with reporting_damage(run.folder / MANIFEST):
        told = {k: from_plain(NodeFigures, v) for k, v in run.facts.get("node_figures", {}).items()}
    current = {name: each for name, each in told.items() if each.rounds == len(run)}
    names = [*run.pilots.network.names, *[EVE] * bool(run.plan.reference)]
    return {name: current.get(name) for name in names if name in run.elsewhere}
