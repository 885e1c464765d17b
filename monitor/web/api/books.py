"""Routes about one book at one time."""

from typing import Annotated

from aiohttp import web
from msgspec import Meta

from monitor.alerts.limits import limit_use
from monitor.desk import names as name_tables
from monitor.desk import watchlist as watchlists
from monitor.desk.contagion import sector_contagion
from monitor.desk.contributions import by_group, quote_cover
from monitor.desk.distribution import loss_distribution
from monitor.desk.paging import Request, Text
from monitor.desk.ranking import MOST_RANKED
from monitor.desk.ranking import worst_defaults as ranked
from monitor.desk.view import Grouping
from monitor.domain.errors import InputError
from monitor.domain.times import format_instant
from monitor.engine.report import Document, book_report
from monitor.web.api import shapes
from monitor.web.api.endpoint import Endpoints
from monitor.web.api.shapes import BookTable, FigureTable, NamePage
from monitor.web.api.source import BookAt, HorizonAndLevel, Source

endpoints = Endpoints()


class Named(Request, frozen=True, kw_only=True):
    name: Annotated[Text, Meta(description="In any case and spacing, or an alias.")]


class Grouped(Request, frozen=True, kw_only=True):
    by: Grouping = "sector"


class Ranked(Request, frozen=True, kw_only=True):
    count: Annotated[int, Meta(ge=1, le=MOST_RANKED, description="How many names.")] = 10


class Bins(Request, frozen=True, kw_only=True):
    bins: Annotated[int, Meta(ge=2, le=10_000, description="The most steps of loss to give.")] = 100


@endpoints.get("/book", shapes.Book)
def book(source: Source, scope: BookAt) -> Document:
    """The book's entry of the report without its names, and the shares of its exposure by the state of their quotes."""
    committed = source.holding(scope)
    state = committed.state
    return {
        **_heading(committed.state.as_of, scope),
        "market": state.market,
        **book_report(state, committed.results(scope.book), names=False),
        "living_names": len(state.books[scope.book].obligors),
        "quoted_exposure": quote_cover(state, scope.book),
    }


@endpoints.get("/limits", BookTable[shapes.LimitRow])
def limits(source: Source, scope: BookAt) -> Document:
    """The use of each limit. One on each name, sector or rating shows the largest."""
    committed = source.holding(scope)
    rows = limit_use(committed.state, committed.results(scope.book))
    return {**_heading(committed.state.as_of, scope), "rows": rows}


@endpoints.get("/distribution", FigureTable[shapes.LossRow])
def distribution(source: Source, scope: BookAt, figure: HorizonAndLevel, bins: Bins) -> Document:
    """The physical distribution of loss, out to a tenth of the tail beyond the highest level."""
    return loss_distribution(source.view(scope, figure), bins.bins)


@endpoints.get("/names", NamePage[shapes.NameRow])
def names(source: Source, scope: BookAt, figure: HorizonAndLevel, query: name_tables.NameQuery) -> Document:
    """The book's living names, with their risk and their quotes."""
    return name_tables.name_table(source.view(scope, figure), query)


@endpoints.get("/name", shapes.Name)
def name(source: Source, named: Named, scope: BookAt, figure: HorizonAndLevel) -> Document:
    """All that is known of one name. It need not be alive, or in the book."""
    view = source.view(scope, figure)
    try:
        return name_tables.name_page(view, named.name)
    except InputError as error:
        raise web.HTTPNotFound(text=str(error)) from None


@endpoints.get("/contributions", FigureTable[shapes.GroupRow])
def contributions(source: Source, scope: BookAt, figure: HorizonAndLevel, grouped: Grouped) -> Document:
    """Exposure, expected loss and ES by sector or by rating, largest first. The rows sum to the book's."""
    table = by_group(source.view(scope, figure), grouped.by)
    return {**table, "rows": [{"group": row.pop(grouped.by), **row} for row in table["rows"]]}


@endpoints.get("/watchlist", NamePage[shapes.WatchRow])
def watchlist(source: Source, scope: BookAt, figure: HorizonAndLevel, query: watchlists.WatchQuery) -> Document:
    """Quoted names that trade wide of their peers (by level), or of their own usual spread (by change)."""
    return watchlists.watchlist(source.view(scope, figure), query)


@endpoints.get("/worst-defaults", FigureTable[shapes.HurtRow], "slow")
def worst_defaults(source: Source, scope: BookAt, figure: HorizonAndLevel, ranking: Ranked) -> Document:
    """The names whose default would hurt most: their own loss, plus the change in the ES of what is left."""
    return ranked(source.view(scope, figure), ranking.count)


@endpoints.get("/contagion", BookTable[shapes.ContagionRow], "slow")
def contagion(source: Source, scope: BookAt) -> Document:
    """How far a default in each sector would raise the physical hazards of the book's names in each sector."""
    state = source.holding(scope).state
    return {**_heading(state.as_of, scope), "rows": sector_contagion(state, scope.book)}


def _heading(as_of: int, scope: BookAt) -> Document:
    return {"book": scope.book, "as_of": format_instant(as_of)}
