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
    """The book's loss distribution in at most `bins` equal steps, after a first row for losing nothing."""
    losses = view.risk.losses
    survival = np.maximum(1 - np.cumsum(view.risk.probabilities), 0.0)
    beyond = TAIL_SHOWN * (1 - max(view.risk.measures.var))
    largest = losses[min(int(np.count_nonzero(survival > beyond)), len(losses) - 1)]
    edges = _edges(losses[losses <= largest], bins)
    exceedance = survival[np.searchsorted(losses, edges * (1 + ROUNDING), side="right") - 1]
    columns = {"loss": edges, "probability": 0.0 - np.diff(exceedance, prepend=1.0), "exceedance": exceedance}
    return {**view.heading(), "rows": rows_at(columns, np.arange(len(edges)))}


def _edges(losses: Floats, bins: int) -> Floats:
    """The edges of at most `bins` equal steps that cover `losses`, from 0.

    A step is a multiple of the spacing of `losses`. Otherwise steps would hold unequal numbers of them, and look
    ragged.
    """
    if len(losses) < 2:
        return losses
    spacing = np.quantile(np.diff(losses), 0.5, method="lower")
    step = spacing * np.ceil(losses[-1] / spacing / bins * (1 - ROUNDING))
    return step * np.arange(np.ceil(losses[-1] / step * (1 - ROUNDING)) + 1)
