"""Reading quotes of any spelling a column at a time, which is several times faster than parsing each.

A feed's quotes differ in name, time, level and id, and have few combinations of their other fields, the *terms*. One
quote of each combination goes through `parsing`, and the rest take their terms from it. Like the scanner, this rejects
nothing: whatever it leaves goes to `parsing`, which would give the same quotes for what it takes.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from filters.numerics.arrays import Flags, Floats, Ints
from monitor.domain.events import DEFAULT_RECOVERY, LARGEST_SPREAD, SMALLEST_SPREAD, Spread
from monitor.domain.names import check_text
from monitor.domain.tiers import tier_rank
from monitor.domain.times import DAY, LONGEST_TERM, parse_term
from monitor.ingest.batch import QUOTE
from monitor.ingest.envelopes import ENVELOPE_KEYS, unwrapped
from monitor.ingest.mapping import FeedMap, RowColumns
from monitor.ingest.parsing import Document, Fault, event_in
from monitor.ingest.scanner import FAILED, text_hash
from monitor.ingest.spellings import Fields, as_instant, as_number, as_text
from monitor.settings.feeds import Feed

FEWEST_DOCUMENTS = 12
"""Fewer are parsed sooner one by one."""
SAMPLES = 4
"""So many quotes are tried for a combination's terms, since one may have a fault of its own."""

_LEVELS = ("bp", "upfront", "price")
_TERMS = sorted({"type", *Spread.__struct_fields__} - {"name", "time", "id", *_LEVELS})
_OWN_FIELDS = FeedMap(Feed())


class QuoteColumns:
    """A place for the quote that each of some documents may hold."""

    def __init__(self, count: int, markets: Sequence[str]) -> None:
        self.quotes = np.zeros(count, QUOTE)
        self.names = [""] * count
        self.market_places = np.full(count, -1)
        """Each quote's place among the markets, or -1 if it names none."""
        self.is_quote = np.zeros(count, np.bool_)
        self._markets = markets

    def put(self, place: int, quote: Spread) -> None:
        """Fills a place with a quote that has been checked."""
        self._put_terms(place, quote)
        upfront = quote.quoted_upfront
        row = self.quotes[place]
        row["time"] = quote.instant
        row["bp"] = quote.bp if upfront is None else upfront
        row["id"] = _hashed_id(quote.id)
        self.names[place] = quote.name
        self.is_quote[place] = True

    def read(self, documents: Sequence[Document], feed: FeedMap | None, times: range) -> Flags:
        """Fills the places of the valid quotes that are dated within `times`. Returns which documents are done with."""
        done = np.zeros(len(documents), np.bool_)
        if len(documents) < FEWEST_DOCUMENTS:
            return done
        table = feed or _OWN_FIELDS
        rows: Sequence[Fields] = [document if isinstance(document, dict) else {} for document in documents]
        is_change: Sequence[bool] = [False]
        if any((columns := RowColumns(rows)).has(key) for key in ENVELOPE_KEYS):
            rows, is_change = zip(*map(_unwrapped, rows), strict=True)
            columns = RowColumns(rows)
        levels = {field: _levels(table, columns, field) for field in _LEVELS}
        terms = [*(table.column(columns, field) for field in _TERMS), *table.where_columns(columns)]
        given = [np.isnan(level).tolist() for level in levels.values()]
        for places in _combinations([*given, list(map(bool, rows)), *map(_as_keys, filter(None, terms))]):
            sample = self._sample([documents[place] for place in places[:SAMPLES] if rows[place]], feed)
            if sample is None:
                done[places] = True
            elif isinstance(sample, Spread):
                self._put_terms(chosen := np.array(places), sample)
                self.is_quote[chosen] = True
        if self.is_quote.any():
            self._put_levels(levels)
            self._put_times(table, columns, times)
            self._put_labels(table, columns, is_change)
        return done | self.is_quote

    def _sample(self, documents: Sequence[Document], feed: FeedMap | None) -> Spread | Fault | None:
        """The first valid quote among documents with the same terms. None if the feed passes them over."""
        for document in documents:
            found = event_in(document, feed)
            if found is None:
                return None
            if isinstance(found, Spread) and found.market in (None, *self._markets):
                try:
                    found.check()
                except Exception:
                    continue
                return found
        return Fault("no valid quote")

    def _put_terms(self, places: int | Ints, quote: Spread) -> None:
        quotes = self.quotes
        quotes["recovery"][places] = DEFAULT_RECOVERY if quote.recovery is None else quote.recovery
        quotes["tenor"][places] = parse_term(quote.term)
        quotes["maturity"][places] = quote.maturity_day or 0
        quotes["coupon_bp"][places] = 0.0 if quote.quoted_upfront is None else quote.coupon_bp
        quotes["revision"][places] = min(quote.revision, 2**31 - 1)
        quotes["tier"][places] = tier_rank(quote.tier)
        self.market_places[places] = -1 if quote.market is None else self._markets.index(quote.market)

    def _put_levels(self, levels: Mapping[str, Floats]) -> None:
        bp, upfront, price = (levels[field] for field in _LEVELS)
        by_upfront = self.quotes["coupon_bp"] > 0
        good_upfront = ~(np.abs(upfront) >= 1) & ~(price < 0) & ~(price > 200) & ~np.isinf(bp)
        good_spread = (bp >= SMALLEST_SPREAD) & (bp <= LARGEST_SPREAD) & ~(np.abs(upfront) > 0) & ~np.isinf(price)
        self.is_quote &= np.where(by_upfront, good_upfront, good_spread)
        self.quotes["bp"] = np.where(by_upfront, np.where(np.isnan(upfront), 1 - price / 100, upfront), bp)

    def _put_times(self, feed: FeedMap, columns: RowColumns, times: range) -> None:
        unit = feed.time_unit

        def read(value: Any) -> int:
            return as_instant(value, unit)

        found = _each(feed.column(columns, "time"), feed.converter("time", in_units=False), read, FAILED)
        instants: Ints = np.array(found, np.int64)
        self.quotes["time"] = instants
        days_left = self.quotes["maturity"] - instants // DAY
        self.is_quote &= (instants >= times.start) & (instants < times.stop)
        self.is_quote &= (self.quotes["maturity"] == 0) | ((days_left > 0) & (days_left <= 366 * LONGEST_TERM))

    def _put_labels(self, feed: FeedMap, columns: RowColumns, is_change: Sequence[bool]) -> None:
        self.names = _each(feed.column(columns, "name"), feed.converter("name"), _name, "")
        self.is_quote &= np.fromiter(map(bool, self.names), np.bool_)
        if ids := feed.column(columns, "id"):
            hashes = np.array(_each(ids, feed.converter("id"), _hashed_id, FAILED), np.int64)
            self.is_quote &= hashes != FAILED
            self.quotes["id"] = np.where(is_change, 0, hashes)


def _unwrapped(document: Fields) -> tuple[Fields, bool]:
    """The row in a document, and whether it is a change to a table. It is empty where only the parser can tell."""
    try:
        row, change = unwrapped(document)
    except Exception:
        return {}, False
    return {} if row is None or (change and change.action == "delete") else row, change is not None


def _as_keys(column: list[Any]) -> list[Any]:
    """The values in a form that can be hashed, and in which 1, 1.0 and true differ."""
    return column if set(map(type, column)) <= {str, type(None)} else list(map(repr, column))


def _combinations(columns: Sequence[Sequence[Any]]) -> list[list[int]]:
    """The places of the rows that have each combination of values."""
    varying = [column for column in columns if column.count(column[0]) < len(column)]
    places = defaultdict(list)
    for place, key in enumerate(zip(*varying or columns[:1], strict=True)):
        places[key].append(place)
    return list(places.values())


def _each(
    column: Sequence[Any], convert: Callable[[Any], Any] | None, read: Callable[[Any], Any], unreadable: Any
) -> list[Any]:
    found = []
    for value in column:
        try:
            found.append(read(convert(value) if convert else value))
        except Exception:
            found.append(unreadable)
    return found


def _levels(feed: FeedMap, columns: RowColumns, field: str) -> Floats:
    """A field's numbers: NaN where there is none, and infinity where it is anything else."""
    if column := feed.column(columns, field):
        return np.array(_each(column, feed.converter(field), _number, math.inf))
    return np.full(len(columns), math.nan)


def _number(value: Any) -> float:
    if (number := value if type(value) is float else as_number(value)) is None:
        return math.nan
    return float(number) if type(number) in (int, float) and abs(number) < 2**53 else math.inf


def _name(value: Any) -> str:
    check_text("name", name := value if type(value) is str else as_text(value))
    return name


def _hashed_id(value: Any) -> int:
    if value is None:
        return 0
    check_text("id", text := as_text(value), required=False)
    return text_hash(text)
