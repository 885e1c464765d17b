"""What the engine must note of valued books before new events overwrite it.

The quote table keeps no history. So before later quotes come, it is given those that stood when events priced rows. And
before a day with quotes ends, each book's P&L and VaR are noted, to count the exceptions.
"""

import logging
from bisect import bisect_left
from collections.abc import Mapping
from itertools import islice

import numpy as np

from filters.numerics.arrays import Records
from monitor.domain.events import BookHoldings, PositionChange, RareEvent
from monitor.domain.times import DAY
from monitor.engine.book_spreads import positions_of, priced_names
from monitor.engine.closings import Closing, index_members, with_closing
from monitor.engine.spread_market import instants_of
from monitor.engine.spread_results import day_end
from monitor.engine.state import MarketState
from monitor.engine.valued_defaults import valued_defaults
from monitor.ingest.batch import Batch
from monitor.settings.setup import Setup

log = logging.getLogger(__name__)


class SpreadRecords:
    """Follows one market's batches, each of which must lie within a day once `are_needed`."""

    def __init__(self, setup: Setup, market: str, state: MarketState | None) -> None:
        self.closings: Mapping[str, tuple[Closing, ...]] = state.facts.closings if state else {}
        if state is None:
            held = setup.listings[market].portfolio
            self._has_terms = bool(set(held.instrument) - {"loan"}) or not np.isnan(held.spread_duration).all()
        else:
            self._has_terms = bool(self.closings) or any(book.terms is not None for book in state.books.values())
        last_quoted = next(reversed(state.timeline.spread_index), None) if state else None
        self._day_is_open = last_quoted is not None and all(
            one[-1].day != last_quoted for one in self.closings.values()
        )
        # After a restart, some of today's prices may still be without their quotes.
        self._priced_at = {state.as_of} if state and self._has_terms else set()

    def are_needed(self, batch: Batch) -> bool:
        """Whether the market has, or with this batch may get, a row that can be valued."""
        self._has_terms = self._has_terms or any(_has_terms(item.event) for item in batch.events)
        return self._has_terms

    def are_due(self, batch: Batch, clock: int, newest_quote: int | None) -> bool:
        """Whether `note` must be called before this batch is applied, given the time and the newest quote's."""
        return self._ends_day(batch, clock, newest_quote) or self._outdates_prices(batch)

    def note(self, state: MarketState, batch: Batch) -> Records:
        """Notes what the batch would overwrite of this state. Returns the new `QuoteTable.price_quotes`."""
        if self._ends_day(batch, state.as_of, state.facts.newest.get("spread")):
            self.closings = _closings(state)
            self._day_is_open = False
        if not self._outdates_prices(batch):
            return state.facts.quotes.price_quotes
        before = int(batch.quotes["time"].max())
        self._priced_at = {time for time in self._priced_at if time >= before}
        return _price_quotes(state, before)

    def follow(self, batch: Batch) -> None:
        """Call it after each batch has been applied."""
        self._day_is_open |= bool(len(batch.quotes))
        self._priced_at |= {item.event.instant for item in batch.events if _has_terms(item.event)}

    def _ends_day(self, batch: Batch, clock: int, newest_quote: int | None) -> bool:
        if not self._day_is_open or newest_quote is None:
            return False
        later_quote = batch.quotes["time"].max(initial=newest_quote) // DAY > newest_quote // DAY
        return bool(later_quote) or any(item.event.instant // DAY > clock // DAY for item in batch.events)

    def _outdates_prices(self, batch: Batch) -> bool:
        return bool(self._priced_at and len(batch.quotes) and batch.quotes["time"].max() > min(self._priced_at))


def _has_terms(event: RareEvent) -> bool:
    rows = event.rows if isinstance(event, BookHoldings) else (event,) if isinstance(event, PositionChange) else ()
    return any(row.instrument or row.spread_duration is not None or row.price is not None for row in rows)


def _closings(state: MarketState) -> Mapping[str, tuple[Closing, ...]]:
    """Every book's closings, with that of the last day that had quotes."""
    days = list(islice(reversed(state.timeline.spread_index), 2))
    closings = {book: kept for book, kept in state.facts.closings.items() if book in state.books}
    for name, book in state.books.items() if days else ():
        since = (days[1] + 1 if days[1:] else days[0]) * DAY - 1
        try:
            kept = closings.get(name, ())
            if (end := day_end(state, book, since)) is not None:
                members = index_members(state.facts.quotes, days[0])
                kept = with_closing(kept, days[0], days[1] if days[1:] else None, members, *end)
            if kept:
                closings[name] = _with_defaults(kept, state, name, since)
        except (ArithmeticError, ValueError):  # It must not keep out the event that would mend the book.
            log.exception("a book's day cannot be closed", extra={"book": name})
    return closings


def _with_defaults(closings: tuple[Closing, ...], state: MarketState, book: str, since: int) -> tuple[Closing, ...]:
    """The closings, each with the defaults that now stand in its days. A new one is valued from the instant `since`."""
    days = [one.day for one in closings]
    lost: list[dict[str, float]] = [{} for _ in closings]
    for default in valued_defaults(state, book, days[0] * DAY - 1):
        if (place := bisect_left(days, default.time // DAY)) < len(days):
            known = closings[place].lost.get(default.name)
            lost[place][default.name] = default.loss(state, since) if known is None else known
    return tuple(one if one.lost == now else one._replace(lost=now) for one, now in zip(closings, lost, strict=True))


def _price_quotes(state: MarketState, before: int) -> Records:
    """What `QuoteTable.price_quotes` should be, for the rows that events priced before this instant."""
    market = state.spread_market
    wanted = [np.empty((0, 2), np.int64)]
    for name, book in state.books.items():
        if name not in state.setup.totals and (positions := positions_of(book, state.today)):
            names, days, _ = priced_names(positions)
            pairs = np.column_stack([instants_of(np.nan_to_num(days)), market.source[positions.obligors[names]]])
            wanted.append(pairs[~np.isnan(days) & (pairs[:, 0] < before) & (pairs[:, 1] >= 0)])
    instants, names = np.unique(np.concatenate(wanted), axis=0).T.copy()
    past, starts, ends = market.price_quotes(names, instants, np.zeros(len(names), np.bool_))
    counts = ends - starts
    return past[np.arange(counts.sum()) + np.repeat(starts - (np.cumsum(counts) - counts), counts)]
