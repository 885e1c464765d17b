"""Taking quotes, and the events about them, into the quote table."""

from typing import NamedTuple

import msgspec
import numpy as np

from filters.numerics.arrays import Records
from filters.spreads.series import copied
from monitor.domain.events import Cancel, Rates, Spread, Withdrawal
from monitor.domain.times import format_instant, format_term, parse_term, to_date, to_instant
from monitor.engine import quote_leaps
from monitor.engine.intake import RefusedEventError
from monitor.engine.quote_terms import NO_SPREAD, standardise
from monitor.engine.quotes import QuoteBook, QuoteTable, discount_curve
from monitor.ingest.batch import Batch, RejectedRecord
from monitor.ingest.scanner import text_hash
from monitor.settings.setup import Setup

_NEVER = -(2**62)


class TakenQuotes(NamedTuple):
    rejects: list[RejectedRecord]
    repeated: int
    late: int
    times: tuple[int, int] | None
    """The earliest and the latest of those that were applied."""


class QuoteIntake:
    def __init__(self, setup: Setup, table: QuoteTable) -> None:
        self._setup = setup
        self.book = QuoteBook(table, setup.settings.spreads, setup.name_key)
        start = setup.settings.start
        self._priced_until = _NEVER if start is None else to_instant(start)

    def take(self, batch: Batch, quotes: Records, clock: int | None) -> TakenQuotes:
        """Take some of a batch's quotes, and those held back that are now due. `clock` is the market's time."""
        book = self.book
        given = quotes
        quotes = copied(quotes)
        whole = len(quotes) == len(batch.names) and np.array_equal(quotes["name"], np.arange(len(quotes)))
        names = batch.names if whole else [batch.names[name] for name in quotes["name"].tolist()]
        standardise(quotes, discount_curve(book.rates, self._setup.settings.spreads))
        rejects = []
        if (unpriced := np.isnan(quotes["bp"])).any():
            rejects = [quote_reject(batch, batch.names[quote["name"]], quote, NO_SPREAD) for quote in given[unpriced]]
            names = [name for name, left in zip(names, unpriced.tolist(), strict=True) if not left]
            quotes = quotes[~unpriced]
        if clock is not None and self._must_sift(quotes, clock):
            names, quotes, book.held = quote_leaps.sift(
                names, quotes, book.held, clock, quote_leaps.longest_step(len(book))
            )
        limit = self._setup.settings.input_limits.names
        quotes["name"] = numbers = book.number(names, limit)
        if numbers.min(initial=0) < 0:
            cause = f"a new name, past input_limits.names = {limit:,}"
            refused = np.flatnonzero(numbers < 0).tolist()
            rejects += [quote_reject(batch, names[place], quotes[place], cause, as_spread=True) for place in refused]
            quotes = quotes[numbers >= 0]
        if not len(quotes):
            return TakenQuotes(rejects, 0, 0, None)
        counts = book.apply(quotes, self._priced_until)
        return TakenQuotes(rejects, *counts, (int(quotes["time"].min()), int(quotes["time"].max())))

    def has_due(self, clock: int | None) -> bool:
        """Whether the market's time has reached a quote that is held back."""
        return clock is not None and any(one.time <= clock for one in self.book.held)

    def _must_sift(self, quotes: Records, clock: int) -> bool:
        if not len(quotes):
            return self.has_due(clock)
        if self.has_due(max(clock, int(quotes["time"].max())) if self.book.held else None):
            return True
        return not quote_leaps.is_in_step(quotes, clock, quote_leaps.longest_step(len(self.book)))

    def take_rates(self, event: Rates) -> bool:
        """Returns whether the event is new. The newest curve stands, and of two with one time, the last to come."""
        event = event.replace(time=format_instant(event.instant), id=None, revision=0, market=None)
        known = self.book.rates
        if known is None or known.instant <= event.instant:
            self.book.rates = event
        return event != known

    def withdraw(self, event: Withdrawal) -> bool:
        """Returns whether the event is new. Raises `RefusedEventError` if it finds nothing to withdraw."""
        key = self._setup.name_key(event.name)
        held = self.book.held
        self.book.held = tuple(one for one in held if one.time < event.instant or self._setup.name_key(one.name) != key)
        tenor = None if event.tenor is None else parse_term(event.tenor)
        places = self.book.series_of(key, tenor, event.instant)
        mark = text_hash(repr((key, tenor, event.instant, event.id)))
        if not len(places) and len(held) == len(self.book.held) and not self.book.has_seen(mark):
            raise RefusedEventError(
                f"{event.name} has no {event.tenor + ' ' if event.tenor else ''}quote dated {event.time} or later; "
                "`time` is that of the first quote to withdraw"
            )
        # Sent again, it must not take away the quotes that have come since.
        return self.book.withdraw(places, event.instant, mark)

    def cancel(self, event: Cancel) -> bool:
        """Returns whether it took a quote away."""
        return self.book.cancel(text_hash(str(event.id)), event.revision)


def quote_reject(batch: Batch, name: str, quote: Records, cause: str, as_spread: bool = False) -> RejectedRecord:
    """A quote as a reject. With `as_spread`, its `bp` is a spread even if it came as an upfront."""
    by_upfront = quote["coupon_bp"] > 0 and not as_spread
    event = Spread(
        time=format_instant(int(quote["time"])),
        name=name,
        bp=None if by_upfront else float(quote["bp"]),
        upfront=float(quote["bp"]) if by_upfront else None,
        coupon_bp=float(quote["coupon_bp"]) if by_upfront else None,
        tenor=format_term(float(quote["tenor"])),
        maturity=to_date(int(quote["maturity"])).isoformat() if quote["maturity"] else None,
        recovery=float(quote["recovery"]),
    )
    return RejectedRecord(batch.source, int(quote["offset"]), cause, msgspec.json.encode(event).decode())
