"""What a restart with another portfolio file does to books that events have changed.

The file is the book at the start, and every event is played over it. A user who gives it today's book instead gets
trades twice and loses past losses, so those cases become warnings in the facts.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from monitor.engine.book_state import BookState
from monitor.engine.facts import FileWarning
from monitor.engine.lots import Origin
from monitor.engine.notices import standing_warnings
from monitor.engine.state import MarketState

MOST_WARNINGS = 200
"""Of each kind."""


def with_file_warnings(old: MarketState, new: MarketState) -> MarketState:
    """`new` is the state of the same events as `old`, over another portfolio file."""
    standing = standing_warnings(old.facts, old.holdings)
    if any(warning.earlier_portfolio == new.setup.portfolio.version for warning in standing):
        return replace(new, facts=replace(new.facts, file_warnings=()))
    found = {one[:3]: one for one in standing_warnings(new.facts, new.holdings)}
    for kind, changes in (
        ("doubled_trade", _doubled_trades(old, new)),
        ("changed_loss", _changed_losses(old, new)),
        ("unused_file", _unused_books(old, new)),
    ):
        for book, name, before, after in sorted(changes, key=lambda one: -abs(one[3] - one[2]))[:MOST_WARNINGS]:
            warning = FileWarning(kind, book, name, before, after, old.setup.portfolio.version, new.facts.log.length)  # type: ignore[arg-type]
            found[warning[:3]] = warning
    return replace(new, facts=replace(new.facts, file_warnings=tuple(found.values())))


def _exposures(state: BookState, book: str, origin: Origin | None = None) -> dict[str, float]:
    """By name key, of all the book's lots or of those with this origin."""
    if (table := state.tables.get(book)) is None:
        return {}
    lots = table if origin is None else table[table["origin"] == origin]
    sums = np.bincount(lots["obligor"], lots["exposure"])
    keys = list(state.numbers)
    return {keys[obligor]: float(sums[obligor]) for obligor in np.unique(lots["obligor"]).tolist()}


def _doubled_trades(old: MarketState, new: MarketState) -> Iterator[tuple[str, str, float, float]]:
    state = new.holdings.fold.state
    for book in state.tables:
        if traded := _exposures(state, book, Origin.FILE_AND_TRADES):
            before = _exposures(old.holdings.fold.state, book)
            files = [_exposures(one.holdings.fold.first, book) for one in (old, new)]
            for key, exposure in traded.items():
                if files[0].get(key, 0.0) != files[1].get(key, 0.0):
                    yield book, state.names[state.numbers[key]], before.get(key, 0.0), exposure


def _changed_losses(old: MarketState, new: MarketState) -> Iterator[tuple[str, str, float, float]]:
    losses: dict[tuple[str, str], list[float]] = defaultdict(lambda: [0.0, 0.0])
    names = {}
    for side, state in enumerate((old, new)):
        for key, one in state.holdings.by_name.items():
            for default in one.defaults:
                names[key] = default.name
                for book, loss in default.losses.items():
                    losses[book, key][side] += loss
    for (book, key), (before, after) in losses.items():
        if not np.isclose(before, after, rtol=1e-9, atol=0) and book not in new.setup.totals:
            yield book, names[key], before, after


def _unused_books(old: MarketState, new: MarketState) -> Iterator[tuple[str, str, float, float]]:
    fold = new.holdings.fold
    for book in fold.state.last_holdings:
        in_file = _exposures(fold.first, book)
        in_force = {key: exposure for key, exposure in _exposures(fold.state, book).items() if exposure}
        if in_file != _exposures(old.holdings.fold.first, book) and in_file != in_force:
            yield book, "", 0.0, 0.0
