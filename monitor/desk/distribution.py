"""A book's loss distribution in equal steps, for charts and exports."""

from typing import TypedDict

import numpy as np

from filters.numerics.arrays import Floats
from monitor.desk.paging import rows_at
from monitor.desk.view import BookView, FigureTable

TAIL_SHOWN = 0.1
ROUNDING = 1e-9


class LossRow(TypedDict):
    """`probability` is of a loss above the previous row's and up to `loss`; `exceedance` is of a greater one."""

    loss: float
    probability: float
    exceedance: float


def loss_distribution(view: BookView, bins: int) -> FigureTable[LossRow]:
    """At most `bins` steps, after a first row for the chance of losing nothing."""
    losses = view.risk.losses
    survival = np.maximum(1 - np.cumsum(view.risk.probabilities), 0.0)
    beyond = TAIL_SHOWN * (1 - max(view.risk.measures.var))
    largest = losses[min(int(np.count_nonzero(survival > beyond)), len(losses) - 1)]
    edges = _edges(losses[losses <= largest], bins)
    exceedance = survival[np.searchsorted(losses, edges * (1 + ROUNDING), side="right") - 1]
    columns = {"loss": edges, "probability": 0.0 - np.diff(exceedance, prepend=1.0), "exceedance": exceedance}
    return {**view.heading(), "rows": rows_at(columns, np.arange(len(edges)))}


def _edges(losses: Floats, bins: int) -> Floats:
    """A step is a whole number of the law's own, or steps would hold unequal numbers of those and look ragged."""
    if len(losses) < 2:
        return losses
    own = np.quantile(np.diff(losses), 0.5, method="lower")
    step = own * np.ceil(losses[-1] / own / bins * (1 - ROUNDING))
    return step * np.arange(np.ceil(losses[-1] / step * (1 - ROUNDING)) + 1)
