"""The names behind a change: who defaulted, which positions changed, and whose hazard moved most."""

from collections.abc import Iterable, Sequence
from heapq import nlargest
from itertools import chain
from operator import itemgetter
from typing import Any, TypedDict

import numpy as np

from filters.numerics.arrays import Floats
from monitor.domain.events import PositionChange
from monitor.domain.instruments import signed
from monitor.domain.times import format_instant
from monitor.engine.event_log import standing
from monitor.engine.report import Timestamp
from monitor.engine.state import MarketState

MOST_LISTED = 20
MOST_MOVERS = 5
LEAST_MOVE = 1e-3
"""A smaller relative change in a hazard comes from the passing of time, and is not listed."""


class ListedDefault(TypedDict):
    name: str
    time: Timestamp
    loss: float


class ListedPositionChange(TypedDict):
    name: str
    type: str
    exposure: float


class Mover(TypedDict):
    """`loss_rate_change` is the change in hazard times the loss on default, in money a year."""

    name: str
    hazard_before: float
    hazard: float
    loss_rate_change: float


class Headline(TypedDict):
    """Each list holds its largest entries, and `counts` says how many there were. `dealings` are position changes."""

    defaults: list[ListedDefault]
    retractions: list[ListedDefault]
    dealings: list[ListedPositionChange]
    counts: dict[str, int]
    movers: list[Mover]


def headline(book: str, before: MarketState, after: MarketState) -> Headline:
    """What happened to a book's names between two states."""
    defaults = _defaults_only_in(after, before, book)
    retractions = _defaults_only_in(before, after, book)
    position_changes = _position_changes(book, before, after)
    return {
        "defaults": defaults[:MOST_LISTED],
        "retractions": retractions[:MOST_LISTED],
        "dealings": position_changes[:MOST_LISTED],
        "counts": {"defaults": len(defaults), "retractions": len(retractions), "dealings": len(position_changes)},
        "movers": _movers(book, before, after),
    }


def merged_headline(headlines: Sequence[Headline]) -> Headline:
    """One headline for consecutive changes, from theirs, oldest first."""

    def largest(lists: Iterable[list[Any]], size: str) -> list[Any]:
        return nlargest(MOST_LISTED, chain.from_iterable(lists), key=itemgetter(size))

    movers: dict[str, Mover] = {}
    for mover in chain.from_iterable(one["movers"] for one in headlines):
        merged = movers.setdefault(mover["name"], {**mover, "loss_rate_change": 0.0})
        merged["hazard"] = mover["hazard"]
        merged["loss_rate_change"] += mover["loss_rate_change"]
    kinds = ("defaults", "retractions", "dealings")
    return {
        "defaults": largest((one["defaults"] for one in headlines), "loss"),
        "retractions": largest((one["retractions"] for one in headlines), "loss"),
        "dealings": largest((one["dealings"] for one in headlines), "exposure"),
        "counts": {kind: sum(one["counts"][kind] for one in headlines) for kind in kinds},
        "movers": nlargest(MOST_MOVERS, movers.values(), key=lambda mover: abs(mover["loss_rate_change"])),
    }


def _defaults_only_in(state: MarketState, other: MarketState, book: str) -> list[ListedDefault]:
    """The defaults that `state` has and `other` lacks, largest loss to the book first.

    Each name's defaults are counted and not compared, since a report with an earlier date moves a default and adds
    none.
    """
    if state.holdings is other.holdings:
        return []
    known = other.holdings.by_name
    found: list[ListedDefault] = [
        {"name": default.name, "time": format_instant(default.time), "loss": default.losses.get(book, 0.0)}
        for key, history in state.holdings.by_name.items()
        for default in history.defaults[len(known[key].defaults) if key in known else 0 :]
    ]
    return sorted(found, key=lambda entry: entry["loss"], reverse=True)


def _position_changes(book: str, before: MarketState, after: MarketState) -> list[ListedPositionChange]:
    """The book's position changes that only `after` has, largest first."""
    added, _ = after.facts.log.differences(before.facts.log)
    books = after.setup.totals.get(book, (book,))
    events = (entry.event for entry in standing(added) if entry.subject == "positions")
    found = [event for event in events if isinstance(event, PositionChange) and event.book in books]
    found.sort(key=lambda event: -abs(event.exposure))
    return [
        {"name": one.name, "type": str(one.__struct_config__.tag), "exposure": signed(one.exposure, one.side)}
        for one in found
    ]


def _movers(book: str, before: MarketState, after: MarketState) -> list[Mover]:
    """The names whose change in hazard moves the book's expected loss a year most."""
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
    """The hazards of `before`, by obligor of `after`. NaN for a name that is new."""
    old = before.holdings
    new = after.holdings
    if old.names is new.names or old.names == new.names:
        return before.hazard
    numbers = np.full(len(new.names), -1)
    numbers[list(new.numbers.values())] = [old.numbers.get(key, -1) for key in new.numbers]
    return np.append(before.hazard, np.nan)[numbers]
