"""The route that tells which holdings are in force, by which `publish` confirms a load."""

from typing import Literal, TypedDict

from monitor.desk.paging import Rows
from monitor.domain.events import PositionChange
from monitor.domain.times import DAY, format_instant
from monitor.engine.holdings_columns import DIGEST_BYTES
from monitor.engine.report import Timestamp
from monitor.engine.state import MarketState
from monitor.web.api.endpoint import Endpoints
from monitor.web.api.resolver import MarketAt, Resolver

endpoints = Endpoints()


class LoadedBook(TypedDict):
    """A book's net exposure now, and the `time` and a `digest` of its newest holdings, if it has had any.

    `changes_that_day` counts the positions and trades of the holdings' own day that are played over them.
    """

    book: str
    market: str
    time: Timestamp | None
    digest: str | None
    exposure: float
    changes_that_day: int


class LoadedBooks(Rows[LoadedBook]):
    """`clock` is what moves the monitor's time, and `as_of` is the latest time of its markets."""

    clock: Literal["wall", "events"]
    as_of: Timestamp


@endpoints.get("/holdings")
def holdings(resolver: Resolver) -> LoadedBooks:
    """The newest holdings of each book that is no total."""
    states = [resolver.dated(MarketAt(market=market)).state for market in resolver.worker.setup.markets]
    totals = resolver.worker.setup.totals
    return {
        "clock": "wall" if resolver.worker.wall_clock else "events",
        "as_of": format_instant(max(state.as_of for state in states)),
        "rows": [_loaded_book(state, book) for state in states for book in state.books if book not in totals],
    }


def _loaded_book(state: MarketState, book: str) -> LoadedBook:
    log = state.facts.log
    last = state.holdings.fold.state.last_holdings.get(book)
    later = [entry.event for entry in log.standing(last.time // DAY) if entry.time >= last.time] if last else []
    return {
        "book": book,
        "market": state.market,
        "time": format_instant(last.time) if last else None,
        "digest": log.entry(last.number).rows[:DIGEST_BYTES].hex() if last else None,
        "exposure": float(state.books[book].exposures(state.today).sum()),
        "changes_that_day": sum(isinstance(event, PositionChange) and event.book == book for event in later),
    }
