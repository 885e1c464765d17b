"""The route that shows every book and total side by side."""

from collections import Counter
from typing import Literal, TypedDict

import numpy as np

from monitor.alerts.limits import limit_use
from monitor.alerts.register import AlertQuery, list_alerts
from monitor.desk.basis import quote_cover
from monitor.desk.outline import outline
from monitor.desk.paging import LARGEST_PAGE, Page, Paged
from monitor.desk.view import BookView
from monitor.domain.figures import level_key
from monitor.domain.times import format_instant
from monitor.engine.report import Timestamp, Zone, book_figures
from monitor.web.api.endpoint import Endpoints
from monitor.web.api.resolver import At, HorizonAndLevel, Resolver

GRAVITY = ("ok", "warning", "breach")

endpoints = Endpoints()


class BookRow(TypedDict):
    """`depth` counts the totals above the row. The limit is the gravest, and of those the most used.

    `largest_name` adds most to ES. `fresh_quotes` is a share of exposure. `alerts` are open now.
    """

    book: str
    market: str
    as_of: Timestamp
    is_total: bool
    depth: int
    exposure: float
    expected_loss: float
    var: float
    es: float
    realized_loss: float
    value: float | None
    pnl: float | None
    cs01: float | None
    spread_var: float | None
    var_zone: Zone | None
    fresh_quotes: float
    largest_name: str | None
    limit: str | None
    limit_use: float | None
    limit_status: Literal["ok", "warning", "breach"] | None
    alerts: int


@endpoints.get("/books")
def books(resolver: Resolver, at: At, figure: HorizonAndLevel, page: Page) -> Paged[BookRow]:
    """Every total and book, with its main figures, limit use and open alerts. A total comes before its books."""
    listed = [(one, book, depth) for one in resolver.every_market(at) for book, depth in outline(one.state).items()]
    alerts = Counter(row["book"] for row in list_alerts(resolver.repository, AlertQuery(limit=LARGEST_PAGE))["rows"])
    rows = [
        _row(
            BookView(one.state, one.results(book), figure.horizon, figure.level, figure.spread_horizon),
            depth,
            alerts[book],
        )
        for one, book, depth in listed[page.offset : page.offset + page.limit]
    ]
    return {"total": len(listed), "offset": page.offset, "rows": rows}


def _row(view: BookView, depth: int, alerts: int) -> BookRow:
    state = view.state
    book = view.book.name
    spreads = book_figures(state, view.results).get("spread_risk")
    limits = limit_use(state, view.results)
    limit = max(limits, key=lambda row: (GRAVITY.index(row["status"]), row["use"]), default=None)
    return {
        "book": book,
        "market": state.market,
        "as_of": format_instant(state.as_of),
        "is_total": book in state.setup.totals,
        "depth": depth,
        "exposure": float(view.exposure.sum()),
        "expected_loss": float(view.risk.measures.expected_loss),
        "var": float(view.risk.measures.var[view.level]),
        "es": view.es,
        "realized_loss": view.results.realized_loss,
        "value": spreads["value"] if spreads else None,
        "pnl": spreads["pnl"] if spreads else None,
        "cs01": spreads["cs01"] if spreads else None,
        "spread_var": spreads["horizons"][view.spread_horizon]["var"][level_key(view.level)] if spreads else None,
        "var_zone": spreads["backtest"]["zone"] if spreads else None,
        "fresh_quotes": quote_cover(state, book)["fresh"],
        "largest_name": view.names[int(np.argmax(view.es_contribution))] if (view.es_contribution > 0).any() else None,
        "limit": limit["title"] + (f" of {limit['of']}" if limit["of"] else "") if limit else None,
        "limit_use": limit["use"] if limit else None,
        "limit_status": limit["status"] if limit else None,
        "alerts": alerts,
    }
