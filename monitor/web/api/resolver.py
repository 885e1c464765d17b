"""From what a request names (a market, a book, a time) to the state that answers it."""

import re
from contextlib import suppress
from datetime import datetime
from functools import lru_cache
from typing import Annotated

from aiohttp import web
from msgspec import Meta

from monitor.archive.archive import Committed
from monitor.desk.paging import Request, Text
from monitor.desk.view import BookView
from monitor.domain.errors import InputError
from monitor.domain.portfolio import MAIN
from monitor.domain.times import parse_instant, to_datetime
from monitor.engine.replay import dated
from monitor.worker.worker import Worker
from storage.history import RecordedHistory

PAST_STATES_KEPT = 2
EARLIEST = parse_instant("0002-01-01")
LATEST = parse_instant("9998-01-01")
_LOST_PLUS = re.compile(r"(?<=:\d\d)(\.\d+)? (?=\d\d(:?\d\d)?$)")
"""In a URL, the + of a time zone reads as a space unless it was escaped."""

MarketName = Annotated[Text, Meta(description="The market.")]
BookName = Annotated[Text, Meta(description="The book. It decides the market.")]
AsOf = Annotated[Text | None, Meta(description="ISO 8601. The last kept state of this time or earlier. Unset: now.")]
Since = Annotated[Text | None, Meta(description="ISO 8601. The earliest time to include.")]
Until = Annotated[Text | None, Meta(description="ISO 8601. The latest time to include.")]


class InMarket(Request, frozen=True, kw_only=True):
    market: MarketName = MAIN


class InBook(Request, frozen=True, kw_only=True):
    book: BookName = MAIN


class At(Request, frozen=True, kw_only=True):
    as_of: AsOf = None


class MarketAt(InMarket, frozen=True, kw_only=True):
    as_of: AsOf = None


class BookAt(InBook, frozen=True, kw_only=True):
    as_of: AsOf = None


class HorizonAndLevel(Request, frozen=True, kw_only=True):
    horizon: Annotated[Text | None, Meta(description="One of `risk.horizons`. Unset: the longest.")] = None
    level: Annotated[float | None, Meta(description="One of `risk.levels`. Unset: the first.")] = None
    spread_horizon: Annotated[Text | None, Meta(description="Of spread risk, like `10d`. Unset: the shortest.")] = None


class Period(Request, frozen=True, kw_only=True):
    since: Since = None
    until: Until = None

    @property
    def ends(self) -> tuple[datetime | None, datetime | None]:
        return moment("since", self.since), moment("until", self.until)


def moment(field: str, text: str | None) -> datetime | None:
    """Parses the ISO 8601 time of the parameter `field`. None stays None."""
    try:
        instant = None if text is None else parse_instant(_LOST_PLUS.sub(r"\1+", text))
    except ValueError as error:
        raise InputError(f"{field}: {error}") from None
    return None if instant is None else to_datetime(min(max(instant, EARLIEST), LATEST))


def not_found(field: str, value: str, among: list[str]) -> web.HTTPNotFound:
    listed = ", ".join(among[:20]) + (", ..." if len(among) > 20 else "")
    return web.HTTPNotFound(
        text=f"{field}: {value[:200]!r} is not one of {listed}" if among else f"there is no {field}"
    )


class Resolver:
    """Finds the market, book and state that a request names, or raises a 404.

    Its methods block, and any thread may call them.
    """

    def __init__(self, worker: Worker) -> None:
        self.worker = worker
        self.archive = worker.archive
        self.repository = worker.repository
        self.history = RecordedHistory(self.repository.database)
        self._as_it_was = lru_cache(PAST_STATES_KEPT)(self.archive.as_it_was)

    def market(self, scope: InMarket) -> str:
        if scope.market not in self.worker.setup.markets:
            raise not_found("market", scope.market, list(self.worker.setup.markets))
        return scope.market

    def recorded_book(self, scope: InBook) -> str:
        """The book's name, if it is held now or has snapshots from when it was."""
        known = {*self.repository.books(), *(book for head in self.worker.heads.values() for book in head.books)}
        if scope.book not in known:
            raise not_found("book", scope.book, sorted(known))
        return scope.book

    def committed(self, scope: MarketAt) -> Committed:
        """The market's newest state, or its last kept one up to `as_of`. Before any event, it has no time."""
        market = self.market(scope)
        until = moment("as_of", scope.as_of)
        newest = self.worker.last_committed(market)
        if until is None or (newest.state.moment or until) <= until:
            return newest
        if (number := self.history.checkpoint_as_of(market, until)) and (found := self._as_it_was(number)):
            return found
        raise web.HTTPNotFound(text=f"as_of: market {market!r} has no state from {scope.as_of} or earlier")

    def dated(self, scope: MarketAt) -> Committed:
        """As `committed`, but a state that has no time yet is given one."""
        committed = self.committed(scope)
        return committed if committed.state.moment else Committed(dated(committed.state), committed.checkpoint)

    def every_market(self, at: At) -> list[Committed]:
        """The dated state of each market that has one by then."""
        found = []
        for market in self.worker.setup.markets:
            with suppress(web.HTTPNotFound):
                found.append(self.dated(MarketAt(market=market, as_of=at.as_of)))
        return found

    def of_book(self, scope: BookAt) -> Committed:
        """The dated state of the market that holds the book."""
        committed = self.dated(MarketAt(market=self.worker.setup.market_of_book(scope.book), as_of=scope.as_of))
        if scope.book not in committed.state.books:
            raise not_found("book", scope.book, list(committed.state.books))
        return committed

    def view(self, scope: BookAt, figure: HorizonAndLevel) -> BookView:
        committed = self.of_book(scope)
        results = committed.results(scope.book)
        return BookView(committed.state, results, figure.horizon, figure.level, figure.spread_horizon)
