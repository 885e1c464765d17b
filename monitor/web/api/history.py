"""Routes that read what has been recorded. Tables come newest first."""

from datetime import date, datetime
from typing import Annotated, Any, TypedDict

from aiohttp import web
from msgspec import Meta

from monitor.alerts import register
from monitor.alerts.undelivered import UndeliveredQuery, UndeliveredRow, list_undelivered
from monitor.desk import journal
from monitor.desk.paging import Page, Paged, Request, Text
from monitor.domain.errors import InputError
from monitor.domain.figures import AVERAGE
from monitor.engine.report import with_measures
from monitor.settings.alerts import chosen_figure
from monitor.web.api.endpoint import Endpoints
from monitor.web.api.resolver import HorizonAndLevel, InBook, InMarket, Period, Resolver
from storage.history import MarketTableName, RowPage, RowRange

endpoints = Endpoints()


class OfModel(Request, frozen=True, kw_only=True):
    model: Annotated[Text | None, Meta(description="One model alone.")] = None


class Between(Request, frozen=True, kw_only=True):
    from_snapshot: Annotated[int | None, Meta(description="With `snapshot`: two ids, in place of times.")] = None
    snapshot: int | None = None


class OneAlert(Request, frozen=True, kw_only=True):
    id: Text


@with_measures(lambda measure: float)
@with_measures(lambda measure: None if measure.horizon_kind == "tenor" else float, ["spread"])
class SnapshotRow(TypedDict):
    """`error` is the total relative numerical error of VaR and ES. Only a book with spread risk has its measures."""

    snapshot: int
    as_of: datetime | None
    created_at: datetime
    error: float
    settings_version: str
    portfolio_version: str


class BeliefRow(TypedDict):
    day: date
    model: str
    weight: float | None
    factor: float | None
    intensity: float | None
    summary: dict[str, Any]


class ScoreRow(TypedDict):
    month: date
    model: str
    defaults: int
    weight: float
    probability: float
    probability_below: float


class EvidenceRow(TypedDict):
    day: date
    defaults: int
    shocks: int
    universe_hazard: float
    spread_index: float | None
    index_level: float | None
    levels: dict[str, float]
    sector_factors: dict[str, float] | None


class DefaultRow(TypedDict):
    name: str
    time: datetime
    recovery: float | None
    sector: str | None


class RejectRow(TypedDict):
    id: int
    created_at: datetime
    source: str
    source_offset: int
    cause: str
    record: str


@endpoints.get("/snapshots", "sql")
def snapshots(
    resolver: Resolver, scope: InBook, figure: HorizonAndLevel, of: OfModel, period: Period, page: Page
) -> Paged[SnapshotRow]:
    """The book's figures as they were published: those of the average of the models, unless one is named."""
    try:
        horizon, level = chosen_figure(resolver.worker.settings.risk, figure.horizon, figure.level)
        spread_horizon = resolver.worker.settings.chosen_spread_horizon(figure.spread_horizon, "spread_horizon")
    except ValueError as error:
        raise InputError(str(error)) from None
    found = resolver.history.snapshots(
        resolver.recorded_book(scope), of.model or AVERAGE, horizon, level, _range(period, page), spread_horizon
    )
    for row in found.rows:
        row["error"] = sum(filter(None, row.pop("numerical_error")[horizon].values()))
    return _paged(found, page)


@endpoints.get("/explanations", "sql")
def explanations(resolver: Resolver, scope: InBook, query: journal.MoveQuery) -> journal.Moves[journal.Move]:
    """Each change in the book's figures, split by cause. For the next page, give the last `snapshot` as `before`."""
    return journal.moves(resolver.repository, resolver.recorded_book(scope), query)


@endpoints.get("/explanation")
def explanation(resolver: Resolver, scope: InBook, period: Period, between: Between) -> journal.SnapshotExplanation:
    """The change over a period, split by cause. Unset, the period runs from the start of the market's day until now."""
    book = resolver.recorded_book(scope)
    if between != Between():
        if between.from_snapshot is None or between.snapshot is None or period != Period():
            raise InputError("give both from_snapshot and snapshot, and neither since nor until")
        return journal.between(resolver.archive, book, between.from_snapshot, between.snapshot)
    if (found := journal.period(resolver.repository, book, *period.ends)) is None:
        raise web.HTTPNotFound(text=f"book {book!r} has no snapshot yet at that time")
    return found


@endpoints.get("/beliefs", "sql")
def beliefs(resolver: Resolver, scope: InMarket, of: OfModel, period: Period, page: Page) -> Paged[BeliefRow]:
    """What each model believed at the end of each day, given all that is now known of that day and earlier ones."""
    return _of_market(resolver, scope, "beliefs", period, page, of.model)


@endpoints.get("/scores", "sql")
def scores(resolver: Resolver, scope: InMarket, of: OfModel, period: Period, page: Page) -> Paged[ScoreRow]:
    """The probability that each model gave, at a month's start, to the count of defaults that the month then had."""
    return _of_market(resolver, scope, "scores", period, page, of.model)


@endpoints.get("/evidence", "sql")
def evidence(resolver: Resolver, scope: InMarket, period: Period, page: Page) -> Paged[EvidenceRow]:
    """What the models were told of each day."""
    return _of_market(resolver, scope, "evidence", period, page)


@endpoints.get("/defaults", "sql")
def defaults(resolver: Resolver, scope: InMarket, period: Period, page: Page) -> Paged[DefaultRow]:
    """The defaults that stand, whether or not their names are in a book."""
    return _of_market(resolver, scope, "defaults", period, page)


@endpoints.get("/rejects", "sql")
def rejects(resolver: Resolver, scope: InMarket, period: Period, page: Page) -> Paged[RejectRow]:
    """Records that were refused, each with its cause. The period is in wall-clock time."""
    return _of_market(resolver, scope, "rejects", period, page)


@endpoints.get("/alerts", "sql")
def alerts(resolver: Resolver, query: register.AlertQuery) -> Paged[register.AlertRow]:
    """Alerts of every market and book: the open ones, unless another status is asked for."""
    return register.list_alerts(resolver.repository, query)


@endpoints.get("/alerts/{id}", "sql")
def alert(resolver: Resolver, one: OneAlert) -> register.AlertDetail:
    """An alert, with every change to it."""
    try:
        return register.alert_history(resolver.repository, one.id)
    except InputError as error:
        raise web.HTTPNotFound(text=str(error)) from None


@endpoints.post("/alerts/{id}/acknowledge", "sql", writes=True)
def acknowledge(resolver: Resolver, one: OneAlert, body: register.Acknowledgement) -> register.AlertDetail:
    """Records that someone has seen the alert. The first acknowledgement stands until the alert escalates."""
    alert(resolver, one)
    return register.acknowledge(resolver.repository, one.id, body)


@endpoints.get("/undelivered", "sql")
def undelivered(resolver: Resolver, query: UndeliveredQuery) -> Paged[UndeliveredRow]:
    """Notices of alerts that have not reached a receiver, with the cause: those still tried, and those given up."""
    return list_undelivered(resolver.repository, query)


def _of_market(
    resolver: Resolver, scope: InMarket, table: MarketTableName, period: Period, page: Page, model: str | None = None
) -> Paged[Any]:
    found = resolver.history.market_rows(table, resolver.market(scope), _range(period, page), model)
    return _paged(found, page)


def _paged(found: RowPage, page: Page) -> Paged[Any]:
    return {"total": found.total, "offset": page.offset, "rows": found.rows}


def _range(period: Period, page: Page) -> RowRange:
    return RowRange(*period.ends, page.offset, page.limit)
