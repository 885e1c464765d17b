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
    """The book's loss distribution in about `bins` equal steps, whose edges are multiples of the step.

    The first row is for losing nothing. If the book can gain, it is instead for the largest gains, which are negative.
    """
    losses = view.risk.losses
    survival = np.maximum(1 - np.cumsum(view.risk.probabilities), 0.0)
    beyond = TAIL_SHOWN * (1 - max(view.risk.measures.var))
    first = min(int(np.count_nonzero(survival > 1 - beyond)), int(np.searchsorted(losses, 0.0)))
    last = min(int(np.count_nonzero(survival > beyond)), len(losses) - 1)
    edges = _edges(losses[first : last + 1], bins)
    exceedance = np.append(1.0, survival)[np.searchsorted(losses, edges + np.abs(edges) * ROUNDING, side="right")]
    columns = {"loss": edges, "probability": 0.0 - np.diff(exceedance, prepend=1.0), "exceedance": exceedance}
    return {**view.heading(), "rows": rows_at(columns, np.arange(len(edges)))}


def _edges(losses: Floats, bins: int) -> Floats:
    """The edges of about `bins` equal steps that cover `losses`.

    A step is a multiple of the spacing of `losses`. Otherwise steps would hold unequal numbers of them, and look
    ragged.
    """
    if len(losses) < 2:
        return losses
    spacing = np.quantile(np.diff(losses), 0.5, method="lower")
    step = spacing * np.ceil((losses[-1] - losses[0]) / spacing / bins * (1 - ROUNDING))
    return step * np.arange(np.floor(losses[0] / step + ROUNDING), np.ceil(losses[-1] / step - ROUNDING) + 1) + 0.0
