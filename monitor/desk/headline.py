"""The names behind a change: who defaulted, what was bought and sold, who was re-rated, and whose hazard moved."""

from collections.abc import Iterable, Mapping, Sequence
from heapq import nlargest
from itertools import chain
from typing import Any, TypedDict, cast

import numpy as np

from filters.numerics.arrays import Floats, Ints
from monitor.domain.books import Book
from monitor.domain.events import PositionChange
from monitor.domain.instruments import signed
from monitor.domain.ratings import rating_key
from monitor.domain.times import format_instant
from monitor.engine.event_log import standing
from monitor.engine.report import Timestamp
from monitor.engine.state import MarketState

MOST_LISTED = 20
MOST_MOVERS = 5
LEAST_MOVE = 1e-3
"""A smaller relative change in a hazard comes from the passing of time, and is not listed."""
LEAST_SECTOR_MOVE = 0.01
ROUNDING = 1e-9
LISTS = ("defaults", "retractions", "dealings", "bought", "sold", "rerated")


class ListedDefault(TypedDict):
    name: str
    time: Timestamp
    loss: float


class ListedPositionChange(TypedDict):
    name: str
    type: str
    exposure: float


class ExposureChange(TypedDict):
    """`change` is in the book's net exposure to the name, and `exposure` is what that became."""

    name: str
    change: float
    exposure: float


class Rerating(TypedDict):
    """A rating is empty where there was none. `exposure` is the book's to the name."""

    name: str
    rating_before: str
    rating: str
    exposure: float


class Mover(TypedDict):
    """`loss_rate_change` is the change in hazard times the loss on default, in money a year."""

    name: str
    hazard_before: float
    hazard: float
    loss_rate_change: float


class SectorMove(TypedDict):
    """A change in a sector's own factor. `exposure` is the book's to the sector."""

    sector: str
    factor_before: float
    factor: float
    exposure: float


class Headline(TypedDict):
    """Each list holds its largest entries, and `counts` says how many there were.

    `dealings` are the position changes as they were sent. `bought` and `sold` are what came of those, of holdings and
    of corrections: the names whose net exposure rose and fell.
    """

    defaults: list[ListedDefault]
    retractions: list[ListedDefault]
    dealings: list[ListedPositionChange]
    bought: list[ExposureChange]
    sold: list[ExposureChange]
    rerated: list[Rerating]
    counts: dict[str, int]
    movers: list[Mover]
    sectors: list[SectorMove]


def headline(book: str, before: MarketState, after: MarketState) -> Headline:
    """What happened to a book's names between two states."""
    earlier = numbers_before(before, after)
    changes = _exposure_changes(book, before, after, earlier)
    lists: dict[str, list[Any]] = {
        "defaults": _defaults_only_in(after, before, book),
        "retractions": _defaults_only_in(before, after, book),
        "dealings": _position_changes(book, before, after),
        "bought": [one for one in changes if one["change"] > 0],
        "sold": [one for one in changes if one["change"] < 0],
        "rerated": _reratings(book, before, after, earlier),
    }
    counts = {kind: len(entries) for kind, entries in lists.items()}
    shown = {kind: entries[:MOST_LISTED] for kind, entries in lists.items()}
    moves = {"movers": _movers(book, before, after, earlier), "sectors": _sector_moves(book, before, after)}
    return cast(Headline, {**shown, "counts": counts, **moves})


def completed(stored: Mapping[str, Any]) -> Headline:
    """A stored headline, with empty lists for those that its release did not make."""
    counts = dict.fromkeys(LISTS, 0) | stored["counts"]
    return cast(Headline, {**{kind: [] for kind in (*LISTS, "sectors")}, **stored, "counts": counts})


def merged_headline(headlines: Sequence[Headline]) -> Headline:
    """One headline for consecutive changes, from theirs, oldest first."""

    def largest(lists: Iterable[list[Any]], size: str) -> list[Any]:
        return nlargest(MOST_LISTED, chain.from_iterable(lists), key=lambda entry: abs(entry[size]))

    movers: dict[str, Mover] = {}
    for mover in chain.from_iterable(one["movers"] for one in headlines):
        merged = movers.setdefault(mover["name"], {**mover, "loss_rate_change": 0.0})
        merged["hazard"] = mover["hazard"]
        merged["loss_rate_change"] += mover["loss_rate_change"]
    sectors: dict[str, SectorMove] = {}
    for move in chain.from_iterable(one["sectors"] for one in headlines):
        sectors[move["sector"]] = {**move, "factor_before": sectors.get(move["sector"], move)["factor_before"]}
    return {
        "defaults": largest((one["defaults"] for one in headlines), "loss"),
        "retractions": largest((one["retractions"] for one in headlines), "loss"),
        "dealings": largest((one["dealings"] for one in headlines), "exposure"),
        "bought": largest((one["bought"] for one in headlines), "change"),
        "sold": largest((one["sold"] for one in headlines), "change"),
        "rerated": largest((one["rerated"] for one in headlines), "exposure"),
        "counts": {kind: sum(one["counts"][kind] for one in headlines) for kind in LISTS},
        "movers": nlargest(MOST_MOVERS, movers.values(), key=lambda mover: abs(mover["loss_rate_change"])),
        "sectors": _largest_moves(sectors.values()),
    }


def _defaults_only_in(state: MarketState, other: MarketState, book: str) -> list[ListedDefault]:
    """The defaults that `state` has and `other` lacks, largest loss or gain to the book first.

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
    return sorted(found, key=lambda entry: abs(entry["loss"]), reverse=True)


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


def _exposure_changes(book: str, before: MarketState, after: MarketState, earlier: Ints) -> list[ExposureChange]:
    """The names whose net exposure changed, largest first. Defaults and maturities are neither bought nor sold."""
    old_book = before.books.get(book)
    if old_book is after.books[book]:
        return []
    old = _net_exposures(before, old_book, after.today)
    new = _net_exposures(after, after.books[book], after.today)
    known = earlier >= 0
    living = after.holdings.alive & np.append(before.holdings.alive, True)[earlier]
    gone = np.setdiff1d(np.flatnonzero(old), earlier[known])
    names = [*after.holdings.names, *map(before.holdings.names.__getitem__, gone)]
    was = np.append(np.append(old, 0.0)[earlier], old[gone])
    now = np.append(new, np.zeros(len(gone)))
    change = np.where(np.append(living, np.ones(len(gone), dtype=np.bool_)), now - was, 0.0)
    moved = np.flatnonzero(np.abs(change) > ROUNDING * np.maximum(np.abs(was), np.abs(now)))
    return [
        {"name": names[at], "change": float(change[at]), "exposure": float(now[at])}
        for at in moved[np.argsort(-np.abs(change[moved]), kind="stable")]
    ]


def _net_exposures(state: MarketState, book: Book | None, today: float) -> Floats:
    """By obligor of the state."""
    exposures = np.zeros(len(state.holdings.names))
    if book is not None:
        exposures[book.obligors] = book.exposures(today)
    return exposures


def _reratings(book: str, before: MarketState, after: MarketState, earlier: Ints) -> list[Rerating]:
    """The book's names that have another rating than before, largest exposure first. A new spelling is no change."""
    if before.holdings is after.holdings:
        return []
    held = after.books[book]
    places = np.flatnonzero(earlier[held.obligors] >= 0)
    segments = (before.holdings.segment[earlier[held.obligors[places]]], held.segment[places])
    ratings = [[segment.rating for segment in state.holdings.segments] for state in (before, after)]
    old, new = (
        np.array(list(map(rating_key, own)), dtype=object)[at] for own, at in zip(ratings, segments, strict=True)
    )
    exposures = held.exposures(after.today)[places]
    found: list[Rerating] = [
        {
            "name": after.holdings.names[held.obligors[places[at]]],
            "rating_before": ratings[0][segments[0][at]],
            "rating": ratings[1][segments[1][at]],
            "exposure": float(exposures[at]),
        }
        for at in np.flatnonzero(old != new)
    ]
    return sorted(found, key=lambda one: -abs(one["exposure"]))


def _movers(book: str, before: MarketState, after: MarketState, earlier: Ints) -> list[Mover]:
    """The names whose change in hazard moves the book's expected loss a year most."""
    held = after.books[book]
    old = np.append(before.hazard, np.nan)[earlier[held.obligors]]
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


def _sector_moves(book: str, before: MarketState, after: MarketState) -> list[SectorMove]:
    """The sectors of the book whose own factors have moved."""
    if (sectors := after.ensemble.sectors) is None:
        return []
    old = before.ensemble.sectors.summary() if before.ensemble.sectors else {}
    held = after.books[book]
    places = sectors.of_segment[held.segment] + 1
    exposures = np.bincount(places, held.exposures(after.today), len(sectors.names) + 1)[1:].tolist()
    moves: list[SectorMove] = [
        {"sector": name, "factor_before": old.get(name, {}).get("factor", 1.0), "factor": factor, "exposure": exposure}
        for name, factor, exposure in zip(sectors.names, sectors.law(0.0).mean.tolist(), exposures, strict=True)
        if exposure
    ]
    return _largest_moves(moves)


def _largest_moves(moves: Iterable[SectorMove]) -> list[SectorMove]:
    listed = (move for move in moves if abs(move["factor"] / move["factor_before"] - 1) > LEAST_SECTOR_MOVE)
    return nlargest(
        MOST_MOVERS, listed, key=lambda move: abs((move["factor"] - move["factor_before"]) * move["exposure"])
    )


def numbers_before(before: MarketState, after: MarketState) -> Ints:
    """By obligor of `after`: its number in `before`, or -1 for a name that is new."""
    old = before.holdings
    new = after.holdings
    if old.names is new.names or old.names == new.names:
        return np.arange(len(new.names))
    numbers = np.full(len(new.names), -1)
    numbers[list(new.numbers.values())] = [old.numbers.get(key, -1) for key in new.numbers]
    return numbers
