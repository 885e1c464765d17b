"""Keeping the books up to date at a cost that follows the news, and not the history.

Events that come after all those which they could affect are played over the present state. For any other, the books are
played again from the last *opening* before it: a saved state of the books between two days. Older openings are kept
further and further apart, so a late event costs in proportion to how late it is.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any, NamedTuple

from monitor.domain.events import BookHoldings, Cancel, CreditEvent, Position, PositionChange, RareEvent, RatingChange
from monitor.domain.ratings import is_default_rating
from monitor.domain.times import DAY
from monitor.engine.book_player import BookPlayer
from monitor.engine.book_state import FIRST_DAY, BookState
from monitor.engine.credit_history import CreditHistory, CreditStep
from monitor.engine.event_log import LogEntry, standing
from monitor.engine.facts import Facts
from monitor.engine.holdings_columns import read_rows
from monitor.engine.openings import Opening, with_opening
from monitor.engine.universe_changes import Morning
from monitor.settings.setup import Setup

WORK_AN_OPENING = 1000
"""An opening is saved once so much work has been done since the last one. A position is 1."""
WORK_A_DAY = 10
WORK_A_HOLDINGS = 250
HOLDINGS_RANK, POSITION_RANK, RATING_RANK, CREDIT_RANK = range(4)

Order = tuple[Any, ...]


class _BookMove(NamedTuple):
    """Something to play. At one instant: holdings, positions and trades, ratings, defaults, and then emergences."""

    order: Order
    """It starts with the time."""
    key: str | None
    """The name that it is about. None if it may affect any."""
    event: RareEvent | CreditStep
    entry: LogEntry | None = None


@dataclass(frozen=True, eq=False)
class BookFold:
    """Never written to."""

    facts: Facts
    start: int
    key_of: Callable[[str], str]
    """From a name, in any spelling or by an identifier, to its key."""
    credit: Mapping[str, CreditHistory]
    first: BookState
    """The portfolio file."""
    state: BookState
    changes: Mapping[int, bytes]
    """The universe's, by day."""
    openings: tuple[Opening, ...] = ()
    work: int = 0
    """Since the last opening."""
    morning: Morning | None = None
    last_orders: Mapping[str | None, Order] = field(default_factory=dict)
    """For the state's day: the order of the last move with each key."""


def fold_books(setup: Setup, market: str, facts: Facts, start: int, previous: BookFold | None) -> BookFold:
    """The books that follow from the facts. `previous` only saves work, and must have the same setup."""
    if previous is None:
        return _replayed(setup, _unplayed(setup, market, facts, start), FIRST_DAY + 1)
    old = previous.facts
    same_names = old.identifiers is facts.identifiers or old.identifiers == facts.identifiers
    if same_names and start == previous.start and old.log == facts.log and old.credit_events is facts.credit_events:
        return previous
    key_of = previous.key_of if same_names else _key_function(setup, facts)
    fold = replace(previous, facts=facts, start=start, key_of=key_of)
    if start != previous.start or not (same_names and old.credit_events is facts.credit_events):
        fold = replace(fold, credit=_credit_histories(fold, previous.credit if start == previous.start else {}))
    renamed = not same_names and any(
        one.code in previous.state.numbers for one in {*facts.identifiers} ^ {*old.identifiers}
    )
    if renamed or (start != previous.start and previous.state.default_ratings):
        return _replayed(setup, fold, FIRST_DAY + 1)
    moves, undone = _news(setup, previous, fold)
    if undone or not _follow(previous, moves):
        return _replayed(setup, fold, min([*undone, *(move.order[0] for move in moves[:1])]) // DAY)
    return _played(setup, fold, moves) if moves else fold


def resume_books(
    setup: Setup, market: str, facts: Facts, start: int, openings: tuple[Opening, ...], changes: Mapping[int, bytes]
) -> BookFold:
    """The books of a checkpoint, from its last opening."""
    fold = _unplayed(setup, market, facts, start)
    fold = replace(fold, openings=openings, changes={**fold.changes, **changes})
    return _replayed(setup, fold, openings[-1].day + 1 if openings else FIRST_DAY + 1)


def _unplayed(setup: Setup, market: str, facts: Facts, start: int) -> BookFold:
    player = BookPlayer(setup, BookState(), setup.name_key, {})
    player.load_file(setup.listings[market].portfolio)
    first = player.state()
    fold = BookFold(facts, start, _key_function(setup, facts), {}, first, first, player.changes)
    return replace(fold, credit=_credit_histories(fold, {}))


def _key_function(setup: Setup, facts: Facts) -> Callable[[str], str]:
    if not facts.identifiers:
        return setup.name_key
    listed = [listing.numbers for listing in setup.listings.values()]
    names = {one.code: setup.name_key(one.name) for one in facts.identifiers}
    own_names = set(names.values())
    names = {
        code: key for code, key in names.items() if code not in own_names and not any(code in one for one in listed)
    }
    return lambda name: names.get(key := setup.name_key(name), key)


def _credit_histories(fold: BookFold, known: Mapping[str, CreditHistory]) -> dict[str, CreditHistory]:
    by_name: Mapping[str, tuple[CreditEvent | Cancel, ...]] = fold.facts.credit_events
    if fold.facts.identifiers:
        merged: dict[str, tuple[CreditEvent | Cancel, ...]] = defaultdict(tuple)
        for key, events in by_name.items():
            merged[fold.key_of(key)] += events
        by_name = merged
    return {
        key: old if (old := known.get(key)) and old.events == events else CreditHistory(events, fold.start)
        for key, events in by_name.items()
    }


def _news(setup: Setup, previous: BookFold, fold: BookFold) -> tuple[list[_BookMove], list[int]]:
    """The moves that are new, in order; and the times of earlier ones that no longer stand as they were played."""
    added, removed = fold.facts.log.differences(previous.facts.log)
    new_numbers = {entry.number for entry in added}
    marks = [entry for entry in added if entry.action != "add" and entry.refers_to not in new_numbers]
    undone = [entry.time for entry in (*removed, *marks) if entry.subject != "other"]
    moves = _logged_moves(setup, fold, standing(added))
    if fold.credit is not previous.credit:
        none = CreditHistory((), fold.start)
        for key in fold.credit.keys() | previous.credit.keys():
            if (old := previous.credit.get(key, none)) is not (new := fold.credit.get(key, none)):
                moves += (_credit_move(key, step) for step in new.steps - old.steps)
                undone += (step.time for step in old.steps - new.steps)
                rated = previous.state.default_ratings.get(previous.state.numbers.get(key, -1), ())
                undone += (
                    time for time in rated for one in (True, False) if old.stands(time, one) != new.stands(time, one)
                )
    return sorted(moves, key=lambda move: move.order), undone


def _follow(fold: BookFold, moves: list[_BookMove]) -> bool:
    """Whether each move comes after all that has been played and that it could affect."""
    if not moves or moves[0].order[0] // DAY != fold.state.day:
        return not moves or moves[0].order[0] // DAY > fold.state.day
    barrier = fold.last_orders.get(None, ())
    for move in moves:
        if move.key is not None:
            if move.order < max(barrier, fold.last_orders.get(move.key, ())):
                return False
        elif move.order < max(fold.last_orders.values(), default=()) or move.order[:2] == barrier[:2]:
            return False
    return True


def _replayed(setup: Setup, fold: BookFold, first_day: int) -> BookFold:
    """Plays everything again from the last opening before the day."""
    openings = tuple(opening for opening in fold.openings if opening.day < first_day)
    state = openings[-1].state() if openings else fold.first
    changes = {day: one for day, one in fold.changes.items() if day <= state.day}
    fold = replace(fold, state=state, changes=changes, openings=openings, work=0, morning=None, last_orders={})
    return _played(setup, fold, _moves_after(setup, fold, state.day))


def _moves_after(setup: Setup, fold: BookFold, last_day: int) -> Iterator[_BookMove]:
    """A day at a time, so that a long history is never in memory."""
    steps = defaultdict(list)
    for key, history in fold.credit.items():
        for step in history.steps:
            if step.time // DAY > last_day:
                steps[step.time // DAY].append(_credit_move(key, step))
    if (eve := fold.start // DAY - 1) > last_day and setup.rules > 1:
        for move in _file_defaults(setup, fold, eve * DAY):
            steps[eve].append(move)
    logged = set(fold.facts.log.days(last_day + 1))
    for day in sorted(logged | steps.keys()):
        moves = _logged_moves(setup, fold, fold.facts.log.standing(day)) if day in logged else []
        yield from sorted(moves + steps.get(day, []), key=lambda move: move.order)


def _file_defaults(setup: Setup, fold: BookFold, time: int) -> Iterator[_BookMove]:
    """The defaults of the names that the portfolio file rates D. Before the start, they are no evidence."""
    portfolio = setup.portfolio
    rated = (name for name, rating in zip(portfolio.name, portfolio.rating, strict=True) if is_default_rating(rating))
    for key, name in {fold.key_of(name): name for name in rated}.items():
        if key in fold.first.numbers:
            yield _BookMove((time, RATING_RANK, True, -1, key), key, RatingChange(time="", name=name, rating="D"))


def _logged_moves(setup: Setup, fold: BookFold, entries: Iterable[LogEntry]) -> list[_BookMove]:
    """Without holdings that others of the same book and time have corrected."""
    moves = []
    holdings: dict[tuple[str, int], _BookMove] = {}
    for entry in entries:
        if entry.subject == "other":
            continue
        event = entry.event
        if isinstance(event, BookHoldings):
            move = _BookMove((entry.time, HOLDINGS_RANK, event.book, event.revision, entry.number), None, event, entry)
            slot = event.book, entry.time
            holdings[slot] = max(move, holdings.get(slot, move), key=lambda one: one.order)
        elif isinstance(event, PositionChange | RatingChange):
            key = fold.key_of(event.name)
            moves.append(
                _BookMove((entry.time, *_rank(setup, fold, event, entry)), None if key in setup.indices else key, event)
            )
    return moves + list(holdings.values())


def _rank(setup: Setup, fold: BookFold, event: PositionChange | RatingChange, entry: LogEntry) -> Order:
    """The order within an instant. Only a position goes by arrival: it replaces what came before it."""
    if isinstance(event, RatingChange):
        pd = setup.rating_pd(event.rating) if event.pd is None else event.pd
        return RATING_RANK, entry.subject == "defaults", event.revision, pd or 0.0, entry.event_json
    if entry.number <= fold.facts.migrated_entries:
        return POSITION_RANK, "", event.name, entry.number
    if isinstance(event, Position):
        return POSITION_RANK, event.book, entry.number, False
    return POSITION_RANK, event.book, entry.refers_to or 0, True, event.exposure < 0, entry.event_json


def _credit_move(key: str, step: CreditStep) -> _BookMove:
    return _BookMove((step.time, CREDIT_RANK, *step[1:]), key, step)


def _played(setup: Setup, fold: BookFold, moves: Iterable[_BookMove]) -> BookFold:
    player = BookPlayer(setup, fold.state, fold.key_of, fold.credit, fold.morning)
    openings = fold.openings
    work = fold.work
    last_orders = dict(fold.last_orders)
    for day, todays in groupby(moves, lambda move: move.order[0] // DAY):
        if day > player.day:
            if work >= WORK_AN_OPENING:
                openings = with_opening(openings, player.state())
                work = 0
            player.begin_day(day)
            work += WORK_A_DAY
            last_orders = {}
        for (time, are_positions), together in groupby(
            todays, lambda move: (move.order[0], move.order[1] < RATING_RANK)
        ):
            for move in together:
                _play(player, fold, move)
                work += WORK_A_HOLDINGS if move.entry else 1
                last_orders[move.key] = max(move.order, last_orders.get(move.key, ()))
            if are_positions and player.end_instant(time):
                last_orders[None] = max((time, RATING_RANK), last_orders.get(None, ()))
    state = player.state()
    changes = {**fold.changes, **player.changes} if player.changes else fold.changes
    return replace(
        fold,
        state=state,
        changes=changes,
        openings=openings,
        work=work,
        morning=player.morning,
        last_orders=last_orders,
    )


def _play(player: BookPlayer, fold: BookFold, move: _BookMove) -> None:
    time = move.order[0]
    event = move.event
    if isinstance(event, PositionChange):
        player.change_position(time, event)
    elif isinstance(event, CreditStep):
        player.take_credit_step(event)
    elif isinstance(event, RatingChange):
        player.change_rating(time, event, fold.start, fold.first)
    elif isinstance(event, BookHoldings) and move.entry:
        player.replace_book(time, move.entry.number, event.book, read_rows(fold.facts.log, move.entry))
