"""Values of CDS and bonds against QuantLib's, and the time from new quotes to new spread figures."""

import statistics
import time
from collections.abc import Iterator
from datetime import date

import numpy as np

from benchmarks.harness import Row, ask_peer, duration, median_seconds, speed_row
from monitor.domain.figures import figures_of
from monitor.domain.results import BookResults
from monitor.domain.times import DAY, to_date
from monitor.engine.book_spreads import positions_of
from monitor.engine.long_run import LongRunRisk
from monitor.engine.spread_results import spread_results
from monitor.risk.assess import Assessor
from monitor.risk.spreads.valuation import Anchors, value_positions
from tests.support.monitors import START, fed, feed
from tests.support.spread_books import FIRST_DAY, bond, quotes, swap, varied_positions

POSITIONS = 10_000
PEER_POSITIONS = 1_000
TODAY = 42
"""Days after the start: a Wednesday within a coupon period."""
ROUNDS = 15


def _valued(positions: list, spreads: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Each position's value and CS01, and the seconds that one takes, with the fit of its curve.

    The time covers the day's opening value and the convexity too, which the monitor always works out with them.
    """
    state = fed(quotes(TODAY, {row.name: bp for row, bp in zip(positions, spreads, strict=True)}), positions).state()
    held = positions_of(state.books["main"], state.today)
    market = state.spread_market
    now = market.unstressed(held.obligors)
    no_anchors = Anchors(now.of(held.anchored), held.anchored)

    def value():
        return value_positions(held, state.as_of // DAY, market.discount, now, now.bp, no_anchors)

    order = np.argsort([int(state.holdings.names[obligor][1:]) for obligor in held.obligors[held.name]])
    return value().value[order], value().cs01[order], median_seconds(value) / len(held)


def value_rows() -> Iterator[Row]:
    random = np.random.default_rng(0)
    spreads = np.exp(random.uniform(3.5, 6.5, POSITIONS))
    # QuantLib's engine leaves out the protection beyond its curve's last quote.
    ends = [date(year, month, 20) - START for year in range(2021, 2025) for month in (6, 12)]
    # After the 28th, QuantLib's coupons are not even halves of a year.
    due = [day for day in range(FIRST_DAY + 100, FIRST_DAY + 11_000) if to_date(day).day <= 28]
    books = {
        "cds": [
            swap(f"N{place}", 1.0, float(random.choice([100, 500])), FIRST_DAY + random.choice(ends).days)
            for place in range(POSITIONS)
        ],
        "bond": [
            bond(f"N{place}", 1.0, float(random.integers(100, 900)), due[random.integers(len(due))])
            for place in range(POSITIONS)
        ],
    }
    request = {
        kind: [
            (to_date(row.maturity).isoformat(), row.coupon_bp, bp)
            for row, bp in zip(positions[:PEER_POSITIONS], spreads.tolist(), strict=False)
        ]
        for kind, positions in books.items()
    }
    peer = ask_peer("quantlib_values.py", {"today": to_date(FIRST_DAY + TODAY).isoformat(), "rate": 0.03, **request})
    for kind, positions in books.items():
        values, cs01, seconds = _valued(positions, spreads)
        theirs = peer[kind]
        gap = np.abs(values[:PEER_POSITIONS] - theirs["values"]).max()
        cs01_gap = np.abs(cs01[:PEER_POSITIONS] / theirs["cs01"] - 1).max()
        agreement = f"values agree within {gap:.0e} of notional, CS01 within {cs01_gap:.0e}"
        assert gap < 1e-6 and cs01_gap < 1e-4, agreement
        if kind == "cds":
            work = f"CDS value and CS01, with its curve ({agreement})"
            yield speed_row(work, seconds, "QuantLib", theirs["seconds"] / PEER_POSITIONS, 100)
        else:
            against = f"QuantLib: {duration(theirs['seconds'] / PEER_POSITIONS)}"
            yield Row("Bond value and CS01, with its curve", duration(seconds), against, agreement, "1e-06", True)


def requote_row() -> Row:
    """Every name is requoted. Both sides start from the new state, and neither works out contributions."""
    positions, spreads = varied_positions(POSITIONS)
    replay = fed(quotes(0, spreads), positions, models=None, risk=None)
    random = np.random.default_rng(1)
    assessor = Assessor()
    ours = []
    theirs = []
    for second in range(ROUNDS + 1):
        moved = {name: bp * random.uniform(0.99, 1.01) for name, bp in spreads.items()}
        assert not feed(replay, quotes(1, moved, f"09:00:{second:02}"))
        state = replay.state()
        book = state.books["main"]
        started = time.perf_counter()
        risk = assessor.assess(book, state.outlook)
        between = time.perf_counter()
        results = BookResults(book, state.today, 0.0, risk, LongRunRisk(state, book), spread_results(state, book))
        figures_of(results, lambda measure: measure.risk == "spread")
        ours.append(time.perf_counter() - between)
        theirs.append(between - started)
    spread, default = (statistics.median(times[1:]) for times in (ours, theirs))
    return Row(
        f"From new quotes to new spread figures, {POSITIONS:,} CDS and bonds",
        duration(spread),
        f"its default loss: {duration(default)}",
        f"{spread / default:.2f} times as long",
        "at most 1 times",
        spread <= default,
    )


def rows() -> Iterator[Row]:
    yield from value_rows()
    yield requote_row()
