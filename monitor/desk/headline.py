"""The names behind a change: who defaulted, what was dealt, and whose hazard moved most."""

import numpy as np

from filters.numerics.arrays import Floats
from monitor.domain.events import PositionChange
from monitor.domain.times import format_instant
from monitor.engine.report import Document
from monitor.engine.state import MarketState

MOST_LISTED = 20
MOST_MOVERS = 5
LEAST_MOVE = 1e-3
"""A smaller relative change in a hazard is the clock's doing, and no news."""


def headline(book: str, before: MarketState, after: MarketState) -> Document:
    """Each list holds its largest entries, and `counts` says how many there were."""
    lists = {
        "defaults": _defaults_only_in(after, before, book),
        "retractions": _defaults_only_in(before, after, book),
        "dealings": _dealings(book, before, after),
    }
    return {
        **{kind: entries[:MOST_LISTED] for kind, entries in lists.items()},
        "counts": {kind: len(entries) for kind, entries in lists.items()},
        "movers": _movers(book, before, after),
    }


def _defaults_only_in(state: MarketState, other: MarketState, book: str) -> list[Document]:
    """By a name's number of defaults, since a report with an earlier date moves a default and adds none."""
    if state.holdings is other.holdings:
        return []
    known = other.holdings.histories
    found: list[Document] = [
        {"name": default.name, "time": format_instant(default.time), "loss": default.losses.get(book, 0.0)}
        for key, history in state.holdings.histories.items()
        for default in history.defaults[len(known[key].defaults) if key in known else 0 :]
    ]
    return sorted(found, key=lambda entry: entry["loss"], reverse=True)


def _dealings(book: str, before: MarketState, after: MarketState) -> list[Document]:
    old = before.facts.named
    new = after.facts.named
    found = [
        event
        for key, events in (() if old is new else new.items())
        for event in events[len(old.get(key, ())) :]
        if isinstance(event, PositionChange) and event.book == book
    ]
    found.sort(key=lambda event: -event.exposure)
    return [{"name": one.name, "type": one.__struct_config__.tag, "exposure": one.exposure} for one in found]


def _movers(book: str, before: MarketState, after: MarketState) -> list[Document]:
    """By the change in hazard times the loss on default: what the name adds to expected loss a year."""
    held = after.books[book]
    old = _hazards_as_numbered_in(after, before)[held.obligors]
    new = after.hazard[held.obligors]
    effect = np.where(np.abs(new - old) > LEAST_MOVE * old, (new - old) * held.losses_on_default(after.today), 0.0)
    moved = np.flatnonzero(effect)
    largest = moved[np.argsort(-np.abs(effect[moved]), kind="stable")[:MOST_MOVERS]]
    return [
        {
            "name": after.holdings.names[held.obligors[at]],
            "hazard_before": float(old[at]),
            "hazard": float(new[at]),
            "loss_rate_change": float(effect[at]),
        }
        for at in largest
    ]


def _hazards_as_numbered_in(after: MarketState, before: MarketState) -> Floats:
    """NaN for a name that is new."""
    old = before.holdings
    new = after.holdings
    if old.names is new.names or old.names == new.names:
        return before.hazard
    numbers = np.full(len(new.names), -1)
    numbers[list(new.numbers.values())] = [old.numbers.get(key, -1) for key in new.numbers]
    return np.append(before.hazard, np.nan)[numbers]
