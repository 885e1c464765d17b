"""A portfolio as `holdings` events, each of which fits in a record."""

import math
from collections import defaultdict
from collections.abc import Iterator
from secrets import token_hex

import msgspec

from monitor.domain.events import BookHoldings, HoldingsRow
from monitor.domain.portfolio import Portfolio, Row
from monitor.domain.times import DAY, format_instant

PART_BYTES = 400_000
"""Well within a broker's usual limit on a record, and within `input_limits.record_bytes`."""


def holdings_events(portfolio: Portfolio, instant: int) -> list[BookHoldings]:
    """The events that make each of the portfolio's books hold just its rows from this time on."""
    books = defaultdict(list)
    for row in portfolio.rows():
        books[row.book].append(_holdings_row(row))
    whole = (BookHoldings(time=format_instant(instant), book=book, rows=tuple(rows)) for book, rows in books.items())
    return [part for holdings in whole for part in in_parts(holdings)]


def in_parts(holdings: BookHoldings) -> list[BookHoldings]:
    """The event itself, or if it is too large for a record, its parts."""
    groups = list(_groups(holdings.rows))
    if len(groups) < 2:
        return [holdings]
    load = token_hex(8)
    return [holdings.replace(rows=rows, load=load, part=part, parts=len(groups)) for part, rows in enumerate(groups, 1)]


def _groups(rows: tuple[HoldingsRow, ...]) -> Iterator[tuple[HoldingsRow, ...]]:
    first = 0
    size = 0
    for place, encoded in enumerate(map(msgspec.json.encode, rows)):
        if size > PART_BYTES:
            yield rows[first:place]
            first = place
            size = 0
        size += len(encoded) + 1
    yield rows[first:]


def _holdings_row(row: Row) -> HoldingsRow:
    return HoldingsRow(
        name=row.name,
        exposure=row.exposure,
        pd=_given(row.pd),
        lgd=_given(row.lgd),
        sector=row.sector or None,
        rating=row.rating or None,
        maturity=format_instant(round(row.maturity * DAY)) if math.isfinite(row.maturity) else None,
        instrument=None if row.instrument == "loan" else row.instrument,
        coupon_bp=_given(row.coupon_bp),
        spread_duration=_given(row.spread_duration),
        price=_given(row.price),
        par_ratio=_given(row.par_ratio),
        identifiers=row.identifiers,
    )


def _given(number: float) -> float | None:
    return None if math.isnan(number) else number
