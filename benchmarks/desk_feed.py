"""A desk's simulated days for the soak test: quotes, and among them every other kind of event."""

import json
import random
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

import msgspec

from monitor.domain.events import BookHoldings, HoldingsRow
from monitor.domain.holdings_events import in_parts
from tests.support.workers import BOOKS, START, simulated_history

BY_UPFRONT = 8
"""The names with the lowest numbers also have a three-year quote as an upfront."""


def every_kind_of_event(days: int, quotes_a_day: int, names: int, curve_days: int) -> Iterator[str]:
    """Lines in order of their days. A curve opens every `curve_days` days. Corrections reach up to a week back."""
    rng = random.Random(2)
    day = 0
    for line in simulated_history(days, quotes_a_day, names):
        if line.startswith('{"type": "index"'):
            yield from map(json.dumps, _morning(rng, day, names, curve_days))
            if day % 3 == 0:
                yield from _holdings(rng, day, names)
            day += 1
        yield line


def _morning(rng: random.Random, day: int, names: int, curve_days: int) -> Iterator[dict[str, Any]]:
    def event(kind: str, back: int = 0, **fields: Any) -> dict[str, Any]:
        return {"type": kind, "time": (START + timedelta(max(day - back, 0))).isoformat(), **fields}

    def trade(back: int, **fields: Any) -> dict[str, Any]:
        terms = {"name": f"N{rng.randrange(names)}", "exposure": rng.randrange(-40, 90), "book": rng.choice(BOOKS)}
        return event("trade", back, id=f"T{day - back}", pd=0.02, lgd=0.6, **terms, **fields)

    if day % curve_days == 0:
        yield event("rates", rates={"1y": rng.uniform(0.01, 0.03), "10y": rng.uniform(0.02, 0.05)})
    for name in range(BY_UPFRONT):
        yield event("spread", name=f"N{name}", upfront=round(rng.gauss(0, 0.001), 5), coupon_bp=100, tenor="3y")
    yield trade(0)
    yield event("position", name=f"N{rng.randrange(names)}", exposure=rng.randrange(99), book="late", pd=0.03)
    yield event("rating", name=f"N{day % names}", rating=rng.choice(["A", "BBB", "BB", "B"]))
    yield event("clock")
    match day % 8:
        case 1:
            yield trade(rng.randrange(min(day, 7)) + 1, revision=day)
        case 2:
            yield event("cancel", id=f"T{day - 2}", revision=day)
        case 3:
            yield event("default", name=f"DOUBTFUL {day}", recovery=0.04)
        case 4:
            yield event("default", 1, name=f"DOUBTFUL {day - 1}", recovery=0.4, revision=1)
        case 5:
            yield event("retraction" if day % 16 < 8 else "emergence", name=f"DOUBTFUL {day - 2}")
        case 6:
            yield event("spread", name="N9", bp=9000, tenor="7y")
            yield event("withdrawal", name="N9", tenor="7y")
        case 7:
            yield event("shock")


def _holdings(rng: random.Random, day: int, names: int) -> Iterator[str]:
    """One book afresh. The bonds and the swaps are valued, so they have spread risk."""
    number = day // 3 % len(BOOKS)
    book = BOOKS[number]
    terms = {"bonds": ("bond", 300), "swaps": ("cds", 100)}
    instrument, coupon = terms.get(book, (None, None))
    rows = tuple(
        HoldingsRow(
            name=f"N{name}",
            exposure=rng.randrange(100, 150),
            pd=0.02,
            lgd=0.6,
            instrument=instrument,
            coupon_bp=coupon,
            maturity="2029-06-20" if instrument else None,
        )
        for name in range(number, names, len(BOOKS))
    )
    holdings = BookHoldings(time=(START + timedelta(day)).isoformat(), book=book, rows=rows)
    return (msgspec.json.encode(part).decode() for part in in_parts(holdings))
