"""A book's loss distribution in equal steps, for charts and exports."""

import numpy as np

from monitor.desk.paging import rows_at
from monitor.desk.view import BookView
from monitor.report import Document

TAIL_SHOWN = 0.1


def loss_distribution(view: BookView, bins: int) -> Document:
    """The first row is the chance of losing nothing."""
    losses, survival = view.risk.losses, np.maximum(1 - np.cumsum(view.risk.probabilities), 0.0)
    beyond = TAIL_SHOWN * (1 - max(view.risk.measures.var))
    largest = losses[min(np.count_nonzero(survival > beyond), len(losses) - 1)]
    edges = np.linspace(0, largest, bins + 1 if largest else 1)
    exceedance = survival[np.searchsorted(losses, edges * (1 + 1e-12), side="right") - 1]
    columns = {"loss": edges, "probability": 0.0 - np.diff(exceedance, prepend=1.0), "exceedance": exceedance}
    return {**view.heading(), "rows": rows_at(columns, np.arange(len(edges)))}
