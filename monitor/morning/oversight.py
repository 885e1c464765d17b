"""The report's tables of limits, alerts, names to watch, scenarios and data quality."""

from collections.abc import Sequence
from datetime import datetime

from monitor.alerts.limits import limit_use
from monitor.alerts.register import AlertRow
from monitor.desk.basis import basis, quote_cover
from monitor.desk.scenarios import scenario_rows
from monitor.desk.watchlist import WatchQuery, watchlist
from monitor.domain.times import to_datetime
from monitor.engine.report import Document, errors_of
from monitor.engine.state import MarketState
from monitor.morning.figures import BOOK, ReportedBook, figure_title
from monitor.morning.table import ReportColumn, ReportTable

_GRAVITY = ("breach", "warning", "info", "ok")
_MARKET = ReportColumn("market", "Market")
_STATUS = ReportColumn("status", "Status")
_MESSAGE = ReportColumn("message", "Message", "sentence")


def limits(books: Sequence[ReportedBook]) -> ReportTable:
    """The gravest come first."""
    rows: list[Document] = [
        {**row, "kind": "share" if row["share"] else "money"}
        for book in books
        for row in limit_use(book.view.state, book.view.results)
    ]
    columns = [
        BOOK,
        ReportColumn("title", "Limit on"),
        ReportColumn("of", "Of"),
        ReportColumn("value", "Now", "number"),
        ReportColumn("warning", "Warning at", "number"),
        ReportColumn("breach", "Limit", "number"),
        ReportColumn("use", "Use", "share"),
        _STATUS,
    ]
    rows.sort(key=lambda row: (_GRAVITY.index(row["status"]), -row["use"]))
    note = "A limit on each name, sector or rating shows the largest."
    return ReportTable("Limits", note, columns, rows, "The report's settings name none, so no limits were checked.")


def open_alerts(alerts: Sequence[AlertRow]) -> ReportTable:
    rows: list[Document] = [
        {
            "book": alert["book"] or f"Market {alert['market']}",
            "status": alert["severity"],
            "message": alert["message"],
            "opened_at": datetime.fromisoformat(alert["opened_at"]),
            "seen": alert["acknowledged_by"] or ("Yes" if alert["acknowledged_at"] else "No"),
        }
        for alert in sorted(alerts, key=lambda alert: _GRAVITY.index(alert["severity"]))
    ]
    columns = [
        BOOK,
        _STATUS,
        _MESSAGE,
        ReportColumn("opened_at", "Opened", "time"),
        ReportColumn("seen", "Acknowledged"),
    ]
    return ReportTable("Open alerts", "", columns, rows)


def names_to_watch(books: Sequence[ReportedBook], most: int) -> ReportTable:
    """For each book, at `most` so many names."""
    rows: list[Document] = [
        {**row, "book": book.name, "quote": "Stale" if row["stale"] else None}
        for book in books
        for row in watchlist(book.view, WatchQuery(limit=most))["rows"]
    ]
    columns = [
        BOOK,
        ReportColumn("name", "Name"),
        ReportColumn("sector", "Sector"),
        ReportColumn("rating", "Rating"),
        ReportColumn("exposure", "Exposure", "money"),
        ReportColumn("spread_bp", "Spread, bp", "count"),
        ReportColumn("usual_bp", "30-day average, bp", "count"),
        ReportColumn("pd", f"PD, {books[0].view.horizon}" if books else "PD", "probability"),
        ReportColumn("es_contribution", "ES contribution", "money"),
        ReportColumn("quote", "Quote"),
    ]
    note = f"Up to {most:,} names a book whose spreads stand furthest above their own average, for their volatility."
    return ReportTable("Watchlist", note, columns, rows, "No quoted name is above its average spread.")


def scenarios(books: Sequence[ReportedBook]) -> ReportTable:
    """Each scenario's notes are the same for every book, so they stand once, under the table."""
    rows: list[Document] = [
        {**row, **book.label, "notes": " ".join(filter(None, [row["error"], *row["notes"]]))}
        for book in books
        for row in scenario_rows(book.assessed, book.name)
    ]
    columns = [
        BOOK,
        ReportColumn("scenario", "Scenario"),
        ReportColumn("pnl", "P&L", "change"),
        ReportColumn("default_loss", "Loss on defaults", "money"),
    ]
    for view in [book.view for book in books[:1]]:
        for measure, level in (("expected_loss", None), ("var", view.level), ("es", view.level)):
            title = figure_title({"measure": measure, "horizon": view.horizon, "level": level})
            columns += [ReportColumn(measure, title, "money"), ReportColumn(f"{measure}_change", "Change", "change")]
    footnotes = list(dict.fromkeys(f"{row['scenario']}: {row['notes']}" for row in rows if row["notes"]))
    note = "The figures after each scenario, and their change from those of now."
    return ReportTable("Scenarios", note, columns, rows, "The report's settings name none.", footnotes)


def data_quality(books: Sequence[ReportedBook]) -> ReportTable:
    rows = [
        {
            **book.label,
            **quote_cover(book.view.state, book.name),
            "error": sum(errors_of(book.view.risk).values()),
            "cautions": " ".join(basis(book.view.state, book.name)["cautions"]),
        }
        for book in books
    ]
    columns = [
        BOOK,
        ReportColumn("fresh", "Fresh quotes", "share"),
        ReportColumn("stale", "Stale quotes", "share"),
        ReportColumn("unquoted", "No quotes", "share"),
        ReportColumn("error", "Numerical error", "probability"),
        ReportColumn("cautions", "What the figures rest on", "sentence"),
    ]
    note = "Quote cover is a share of gross exposure. Numerical error is the computation's only, not the models'."
    return ReportTable("Data quality", note, columns, rows)


def data_notices(states: Sequence[MarketState]) -> ReportTable:
    rows = [
        {"book": notice.book or f"Market {state.market}", "message": notice.message}
        for state in states
        for notice in state.notices
    ]
    return ReportTable("Data notices", "", [BOOK, _MESSAGE], rows)


def inputs(states: Sequence[MarketState]) -> ReportTable:
    rows = [
        {
            "market": state.market,
            "quoted_at": to_datetime(state.facts.newest["spread"]) if "spread" in state.facts.newest else None,
            "accepted": state.counts.accepted,
            "duplicate": state.counts.duplicate,
            "rejected": state.counts.rejected,
            "defaults": len(state.defaults),
            "settings": state.setup.settings_version,
            "portfolio": state.setup.portfolio.version,
        }
        for state in states
    ]
    columns = [
        _MARKET,
        ReportColumn("quoted_at", "Newest quote", "time"),
        *(ReportColumn(key, key.capitalize(), "count") for key in ("accepted", "duplicate", "rejected", "defaults")),
        *(ReportColumn(key, f"{key.capitalize()} version") for key in ("settings", "portfolio")),
    ]
    return ReportTable("Inputs", "Events are counted from the start.", columns, rows)
