"""Routes about one book at one time."""

from typing import Annotated, TypedDict

from aiohttp import web
from msgspec import Meta

from monitor.alerts.limits import LimitRow, limit_use
from monitor.desk import names as name_tables
from monitor.desk import watchlist as watchlists
from monitor.desk.basis import Basis, basis, quote_cover
from monitor.desk.contagion import ContagionRow, sector_contagion
from monitor.desk.contributions import GroupOrder, by_group
from monitor.desk.distribution import LossRow, loss_distribution
from monitor.desk.name_history import NameDay, name_days
from monitor.desk.paging import Request, Rows, Text
from monitor.desk.ranking import MOST_RANKED, DefaultImpact, ImpactOrder, WorstDefaults
from monitor.desk.ranking import worst_defaults as ranked
from monitor.desk.scenarios import ScenarioRow, scenario_rows
from monitor.desk.selection import Grouping
from monitor.desk.view import BookHeading, BookTable, FigurePage, FigureTable, book_heading
from monitor.domain.errors import InputError
from monitor.engine.report import BookFigures, book_figures
from monitor.web.api.endpoint import Endpoints
from monitor.web.api.resolver import At, BookAt, HorizonAndLevel, MarketAt, Resolver
from storage.name_history import NameHistory

endpoints = Endpoints()


class Named(Request, frozen=True, kw_only=True):
    name: Annotated[Text, Meta(description="In any case and spacing, or an alias.")]


class Grouped(Request, frozen=True, kw_only=True):
    by: Grouping = "sector"
    sort: Annotated[GroupOrder, Meta(description="By `group`, ratings are in credit order.")] = "es_contribution"


class Ranked(Request, frozen=True, kw_only=True):
    count: Annotated[int, Meta(ge=1, le=MOST_RANKED, description="How many names.")] = 10
    sort: Annotated[ImpactOrder, Meta(description="The losses of value need a book with spread risk.")] = "hurt"


class Bins(Request, frozen=True, kw_only=True):
    bins: Annotated[int, Meta(ge=2, le=10_000, description="The most steps of loss to give.")] = 100


class BookSummary(BookHeading, BookFigures):
    """`quoted_exposure` has the shares of exposure that are `fresh`, `stale` and `unquoted`."""

    market: str
    basis: Basis
    living_names: int
    quoted_exposure: dict[str, float]


class GroupRow(TypedDict):
    group: str
    names: int
    exposure: float
    expected_loss: float
    es_contribution: float
    es_share: float
    ttc_var_contribution: float
    irb_capital: float
    value: float | None
    pnl: float | None
    cs01: float | None
    spread_es_contribution: float | None


@endpoints.get("/book")
def book(resolver: Resolver, scope: BookAt) -> BookSummary:
    """The book's entry of the report without its names, and what its figures rest on."""
    committed = resolver.of_book(scope)
    state = committed.state
    return {
        **book_heading(committed.state, scope.book),
        "market": state.market,
        **book_figures(state, committed.results(scope.book)),
        "basis": basis(state, scope.book),
        "living_names": len(state.books[scope.book].obligors),
        "quoted_exposure": quote_cover(state, scope.book),
    }


@endpoints.get("/limits")
def limits(resolver: Resolver, scope: BookAt) -> BookTable[LimitRow]:
    """The use of each limit. One on each name, sector or rating shows the largest."""
    committed = resolver.of_book(scope)
    rows = limit_use(committed.state, committed.results(scope.book))
    return {**book_heading(committed.state, scope.book), "rows": rows}


@endpoints.get("/distribution")
def distribution(resolver: Resolver, scope: BookAt, figure: HorizonAndLevel, bins: Bins) -> FigureTable[LossRow]:
    """The physical distribution of loss, out to a tenth of the tail beyond the highest level."""
    return loss_distribution(resolver.view(scope, figure), bins.bins)


@endpoints.get("/names")
def names(
    resolver: Resolver, scope: BookAt, figure: HorizonAndLevel, query: name_tables.NameQuery
) -> FigurePage[name_tables.NameRow]:
    """The book's living names, with their risk and their quotes."""
    return name_tables.name_table(resolver.view(scope, figure), query)


@endpoints.get("/name")
def name(resolver: Resolver, named: Named, scope: BookAt, figure: HorizonAndLevel) -> name_tables.NameDetail:
    """All that is known of one name. It need not be alive, or in the book."""
    view = resolver.view(scope, figure)
    try:
        return name_tables.name_page(view, named.name)
    except InputError as error:
        raise web.HTTPNotFound(text=str(error)) from None


@endpoints.get("/name-books")
def name_books(resolver: Resolver, named: Named, at: At, figure: HorizonAndLevel) -> Rows[name_tables.NameInBook]:
    """The name's part in each book and total that holds it, or that lost by its default."""
    markets = resolver.every_market(at)
    return {
        "rows": [
            row for one in markets for row in name_tables.name_in_books(one, named.name, figure.horizon, figure.level)
        ]
    }


@endpoints.get("/name-history")
def name_history(resolver: Resolver, named: Named, scope: MarketAt) -> Rows[NameDay]:
    """A name's spread, PD and rating on each day on which one of them was new, newest first."""
    return {"rows": name_days(resolver.dated(scope).state, named.name, NameHistory(resolver.repository.database))}


@endpoints.get("/contributions")
def contributions(
    resolver: Resolver, scope: BookAt, figure: HorizonAndLevel, grouped: Grouped
) -> FigureTable[GroupRow]:
    """Exposure, expected loss and ES by sector or by rating. The rows sum to the book's."""
    table = by_group(resolver.view(scope, figure), grouped.by, grouped.sort)
    table["rows"] = [{"group": row.pop(grouped.by), **row} for row in table["rows"]]
    return table


@endpoints.get("/watchlist")
def watchlist(
    resolver: Resolver, scope: BookAt, figure: HorizonAndLevel, query: watchlists.WatchQuery
) -> watchlists.Watchlist[watchlists.WatchRow]:
    """Quoted names that trade wide of their peers (by level), or of their own usual spread (by change)."""
    return watchlists.watchlist(resolver.view(scope, figure), query)


@endpoints.get("/worst-defaults", "slow")
def worst_defaults(
    resolver: Resolver, scope: BookAt, figure: HorizonAndLevel, ranking: Ranked
) -> WorstDefaults[DefaultImpact]:
    """The names whose default would cost most: their own loss, plus the change in the ES of what is left."""
    return ranked(resolver.view(scope, figure), ranking.count, ranking.sort)


@endpoints.get("/scenarios", "slow")
def scenarios(resolver: Resolver, scope: BookAt, figure: HorizonAndLevel) -> FigureTable[ScenarioRow]:
    """The book's figures under each named scenario of the settings, and their change from the live ones."""
    view = resolver.view(scope, figure)
    rows = scenario_rows(resolver.of_book(scope), scope.book, view.horizon, view.level, resolver.worker.decoder)
    return {**view.heading(), "rows": rows}


@endpoints.get("/contagion", "slow")
def contagion(resolver: Resolver, scope: BookAt) -> BookTable[ContagionRow]:
    """How far a default in each sector would raise the physical hazards of the book's names in each sector."""
    state = resolver.of_book(scope).state
    return {**book_heading(state, scope.book), "rows": sector_contagion(state, scope.book)}
