"""A book's risk by sector and by rating, and how much of the book rests on old quotes."""

from typing import Any

import numpy as np

from monitor.desk.paging import rows_at
from monitor.desk.view import BookView, FigureTable, Grouping
from monitor.engine.state import MarketState


def by_group(view: BookView, by: Grouping) -> FigureTable[Any]:
    """A row for each sector or rating, with its label under the key `by`, largest ES contribution first.

    Euler's contributions add up, so the rows sum to the book's ES and expected loss.
    """
    labels, group = view.groups(by)
    figures = {
        "exposure": view.exposure,
        "expected_loss": view.risk.expected_losses(),
        "es_contribution": view.es_contribution,
        "es_share": view.es_contribution / (view.es or 1.0),
    }
    sums = {key: np.bincount(group, column, len(labels)) for key, column in figures.items()}
    counts = np.bincount(group, minlength=len(labels))
    order = np.argsort(-sums["es_contribution"], kind="stable")
    columns = {by: np.array(labels, dtype=object), "names": counts, **sums}
    return {**view.heading(), "rows": rows_at(columns, order[counts[order] > 0])}


def quote_cover(state: MarketState, book: str) -> dict[str, float]:
    """The shares of exposure whose quotes are `fresh`, `stale` (older than `spreads.stale_days`) and `unquoted`."""
    held = state.books[book]
    exposure = held.exposures(state.today)
    quoted = state.curves.quoted[held.obligors]
    stale = state.curves.stale[held.obligors]
    kinds = {"fresh": quoted & ~stale, "stale": stale, "unquoted": ~quoted}
    total = exposure.sum() or 1.0
    return {kind: float(exposure[names].sum() / total) for kind, names in kinds.items()}
