"""A recompute with the default models and settings: by the size of the book, and after a few quotes."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.harness import Row, duration, fresh_outlook, median_seconds
from monitor.domain.portfolio import Row as Position
from monitor.engine.replay import Replay
from monitor.risk.assess import Assessor
from tests.support.books import TODAY, varied_book
from tests.support.monitors import START, event, fed, feed

REQUOTED = 100


def quoted_monitor(names: int) -> tuple[Replay, Callable[[], object]]:
    """A book whose names all differ and are all quoted, and a step that requotes some and recomputes."""
    book = varied_book(names)
    rng = np.random.default_rng(1)
    pd = -np.expm1(-book.base_hazard)
    spread = 1.2e4 * book.base_hazard
    maturity = book.maturity - TODAY + (START - START.replace(1970, 1, 1)).days
    columns = zip(book.exposure.tolist(), pd.tolist(), book.lgd.tolist(), maturity.tolist(), strict=True)
    positions = [Position(f"N{i}", *row[:3], maturity=row[3]) for i, row in enumerate(columns)]
    opening = [event("spread", 0, f"N{i}", bp=bp) for i, bp in enumerate(spread.tolist())]
    replay = fed(opening, positions, models=None, risk=None)
    seconds = itertools.count(1)

    def requote() -> object:
        second = next(seconds)
        chosen = rng.choice(names, REQUOTED, replace=False).tolist()
        clock = f"{second // 3600:02}:{second // 60 % 60:02}:{second % 60:02}"
        quotes = [event("spread", 1, f"N{i}", clock, bp=spread[i] * rng.uniform(0.99, 1.01)) for i in chosen]
        assert not feed(replay, quotes)
        return replay.assessed().all_results()

    return replay, requote


def rows() -> Iterator[Row]:
    requoting = {}
    for names in (25, 200, 10_000, 100_000):
        replay, requote = quoted_monitor(names)
        yield _recompute_row(replay, names)
        if names >= 10_000:
            requoting[names] = median_seconds(requote, budget=2.0)
    ratio = requoting[100_000] / requoting[10_000]
    yield Row(
        f"From {REQUOTED} quotes to new figures, 100,000 quoted names",
        duration(requoting[100_000]),
        f"10,000 names: {duration(requoting[10_000])}",
        f"{ratio:.1f} times as long",
        "at most 2 times",
        ratio <= 2,
    )


def _recompute_row(replay: Replay, names: int) -> Row:
    state = replay.state()
    kept = Assessor()
    book = state.books["main"]
    warm = median_seconds(lambda: kept.assess(book, fresh_outlook(state)))
    cold = median_seconds(lambda: Assessor().assess(book, fresh_outlook(state)))
    by_name = median_seconds(lambda: kept.assess(book, fresh_outlook(state))["1y"].es_contributions(0.99))
    result = f"{duration(cold)} with nothing kept; {duration(by_name)} with one set of ES contributions"
    return Row(f"Recompute, {names:,} names, two models, two horizons, two levels", duration(warm), "", result)
