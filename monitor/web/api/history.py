"""Routes that read what has been recorded. Tables come newest first."""

from typing import Annotated, Any

from aiohttp import web
from msgspec import Meta
from sqlalchemy import Column, Date, Select, Table, func, select

from monitor.alerts import register
from monitor.desk import journal
from monitor.desk.paging import Page, Request, Text
from monitor.domain.errors import InputError
from monitor.engine.report import Document
from monitor.settings.alerts import chosen_figure
from monitor.web.api import shapes
from monitor.web.api.endpoint import Endpoints
from monitor.web.api.shapes import Paged
from monitor.web.api.source import HorizonAndLevel, InBook, InMarket, Period, Source
from storage import tables

endpoints = Endpoints()


class OfModel(Request, frozen=True, kw_only=True):
    model: Annotated[Text | None, Meta(description="One model alone.")] = None


class Between(Request, frozen=True, kw_only=True):
    from_snapshot: Annotated[int | None, Meta(description="With `snapshot`: two ids, in place of times.")] = None
    snapshot: int | None = None


class OneAlert(Request, frozen=True, kw_only=True):
    id: Text


@endpoints.get("/snapshots", Paged[shapes.SnapshotRow], "sql")
def snapshots(
    source: Source, scope: InBook, figure: HorizonAndLevel, of: OfModel, period: Period, page: Page
) -> Document:
    """The book's figures as they were published: those of the average of the models, unless one is named."""
    try:
        horizon, level = chosen_figure(source.worker.settings.risk, figure.horizon, figure.level)
    except ValueError as error:
        raise InputError(str(error)) from None
    kept = tables.snapshots.c
    figures = tables.risk_figures.c
    query = select(
        kept.id.label("snapshot"),
        kept.as_of,
        kept.created_at,
        kept.exposure,
        kept.realized_loss,
        figures.expected_loss,
        figures.var,
        figures.es,
        kept.numerical_error.label("error"),
        kept.settings_version,
        kept.portfolio_version,
    ).join(tables.risk_figures)
    wanted = figures.model == (of.model or tables.AVERAGE), figures.horizon == horizon, figures.level == level
    query = query.where(kept.book == source.recorded_book(scope), *wanted).order_by(kept.id.desc())
    found = _page(source, _within(query, kept.as_of, period), page)
    return {
        **found,
        "rows": [{**row, "error": sum(filter(None, row["error"][horizon].values()))} for row in found["rows"]],
    }


@endpoints.get("/explanations", shapes.Table[shapes.Move], "sql")
def explanations(source: Source, scope: InBook, query: journal.MoveQuery) -> Document:
    """Each change in the book's figures, split by cause. For the next page, give the last `snapshot` as `before`."""
    return journal.moves(source.repository, source.recorded_book(scope), query)


@endpoints.get("/explanation", shapes.Explanation)
def explanation(source: Source, scope: InBook, period: Period, between: Between) -> Document:
    """The change over a period, split by cause. Unset, the period runs from the start of the market's day until now."""
    book = source.recorded_book(scope)
    ids = (between.from_snapshot, between.snapshot)
    if ids != (None, None):
        if ids[0] is None or ids[1] is None or period != Period():
            raise InputError("give both from_snapshot and snapshot, and neither since nor until")
        return journal.between(source.archive, book, ids[0], ids[1])
    if (found := journal.period(source.repository, book, *period.ends)) is None:
        raise web.HTTPNotFound(text=f"book {book!r} has no snapshot yet at that time")
    return found


@endpoints.get("/beliefs", Paged[shapes.BeliefRow], "sql")
def beliefs(source: Source, scope: InMarket, of: OfModel, period: Period, page: Page) -> Document:
    """What each model believed at the end of each day, given all that is now known of that day and earlier ones."""
    return _of_market(source, scope, tables.beliefs, "day", period, page, of.model)


@endpoints.get("/scores", Paged[shapes.ScoreRow], "sql")
def scores(source: Source, scope: InMarket, of: OfModel, period: Period, page: Page) -> Document:
    """The probability that each model gave, at a month's start, to the count of defaults that the month then had."""
    return _of_market(source, scope, tables.scores, "month", period, page, of.model)


@endpoints.get("/evidence", Paged[shapes.EvidenceRow], "sql")
def evidence(source: Source, scope: InMarket, period: Period, page: Page) -> Document:
    """What the models were told of each day."""
    return _of_market(source, scope, tables.evidence, "day", period, page)


@endpoints.get("/defaults", Paged[shapes.DefaultRow], "sql")
def defaults(source: Source, scope: InMarket, period: Period, page: Page) -> Document:
    """The defaults that stand, whether or not their names are in a book."""
    return _of_market(source, scope, tables.defaults, "time", period, page)


@endpoints.get("/rejects", Paged[shapes.RejectRow], "sql")
def rejects(source: Source, scope: InMarket, period: Period, page: Page) -> Document:
    """Records that were refused, each with its cause. The period is in wall-clock time."""
    return _of_market(source, scope, tables.rejects, "created_at", period, page)


@endpoints.get("/alerts", Paged[shapes.AlertRow], "sql")
def alerts(source: Source, query: register.AlertQuery) -> Document:
    """Alerts of every market and book: the open ones, unless another status is asked for."""
    return register.list_alerts(source.repository, query)


@endpoints.get("/alerts/{id}", shapes.Alert, "sql")
def alert(source: Source, one: OneAlert) -> Document:
    """An alert, with every change to it."""
    try:
        return register.alert_history(source.repository, one.id)
    except InputError as error:
        raise web.HTTPNotFound(text=str(error)) from None


@endpoints.post("/alerts/{id}/acknowledge", shapes.Alert, "sql", writes=True)
def acknowledge(source: Source, one: OneAlert, body: register.Acknowledgement) -> Document:
    """Records that someone has seen the alert. The first acknowledgement stands until the alert escalates."""
    alert(source, one)
    return register.acknowledge(source.repository, one.id, body)


def _of_market(
    source: Source, scope: InMarket, table: Table, time: str, period: Period, page: Page, model: str | None = None
) -> Document:
    query = select(*(column for column in table.c if column.name != "market"))
    query = query.where(table.c.market == source.market(scope))
    if model is not None:
        query = query.where(table.c.model == model)
    order = [table.c.id.desc()] if "id" in table.c else [table.c[time].desc(), *table.primary_key]
    return _page(source, _within(query, table.c[time], period).order_by(*order), page)


def _within(query: Select[Any], column: Column[Any], period: Period) -> Select[Any]:
    since, until = (end.date() if end and isinstance(column.type, Date) else end for end in period.ends)
    query = query if since is None else query.where(column >= since)
    return query if until is None else query.where(column <= until)


def _page(source: Source, query: Select[Any], page: Page) -> Document:
    (count,) = source.repository.rows(select(func.count().label("rows")).select_from(query.order_by(None).subquery()))
    rows = source.repository.rows(query.offset(page.offset).limit(page.limit))
    return {"total": count["rows"], "offset": page.offset, "rows": rows}
