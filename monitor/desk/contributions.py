"""A book's risk by sector and by rating."""

from typing import Any, Literal

import numpy as np

from monitor.desk.paging import rows_at
from monitor.desk.selection import Grouping
from monitor.desk.view import BookView, FigureTable

GroupOrder = Literal["es_contribution", "group"]


def by_group(view: BookView, by: Grouping, sort: GroupOrder = "es_contribution") -> FigureTable[Any]:
    """A row for each sector or rating, with its label under the key `by`.

    The largest ES contribution comes first, or with `sort` by `group`, the best rating or the first in the alphabet.
    Euler's contributions add up, so the rows sum to the book's figures, but for the P&L of names that defaulted today.
    """
    labels, group = view.groups(by)
    figures = {
        "exposure": view.exposure,
        "expected_loss": view.risk.expected_losses(),
        "es_contribution": view.es_contribution,
        "es_share": view.es_share,
        "ttc_var_contribution": view.results.long_run.contributions(view.horizon, view.level),
        "irb_capital": view.results.long_run.irb_capital,
        **{key: view.spread_columns[key] for key in ("value", "pnl", "cs01", "spread_es_contribution")},
    }
    sums = {key: np.bincount(group, column, len(labels)) for key, column in figures.items()}
    counts = np.bincount(group, minlength=len(labels))
    order = np.arange(len(labels)) if sort == "group" else np.argsort(-sums[sort], kind="stable")
    columns = {by: np.array(labels, dtype=object), "names": counts, **sums}
    return {**view.heading(), "rows": rows_at(columns, order[counts[order] > 0])}
