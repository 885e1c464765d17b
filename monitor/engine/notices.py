"""What a user should know about a market's data before trusting its figures."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from filters.numerics.arrays import Flags
from monitor.domain.events import Cancel
from monitor.domain.instruments import LOAN
from monitor.domain.money import format_money
from monitor.domain.times import DAY, format_instant
from monitor.engine.facts import Facts, FileWarning
from monitor.engine.holdings import Holdings
from monitor.engine.lots import UNKNOWN_INSTRUMENT, Origin
from monitor.ingest.scanner import text_hash
from monitor.settings.setup import Setup

NoticeKind = Literal[
    "empty",
    "matured",
    "unmatched_quotes",
    "portfolio_file",
    "missed_records",
    "exposure_jump",
    "waiting_for_pd",
    "unknown_rating",
    "incomplete_holdings",
    "missing_book",
    "conflict",
    "unmatched_cancel",
    "held_in_default",
    "unknown_instrument",
    "missing_terms",
    "quote_ahead",
    "dead_feed",
    "young_feed",
    "stray_date",
]
"""In the order in which they are shown."""
ALERTING: frozenset[NoticeKind] = frozenset(
    {
        "portfolio_file",
        "missed_records",
        "exposure_jump",
        "waiting_for_pd",
        "unknown_rating",
        "missing_book",
        "dead_feed",
    }
)
LARGE_CHANGE = 0.5
NAMES_SHOWN = 5
MISSED_SHOWN_DAYS = 30


class DataNotice(NamedTuple):
    kind: NoticeKind
    book: str
    """Empty for one about the whole market."""
    subject: str
    """It tells apart notices of one kind and book, for as long as each lasts."""
    message: str
    value: float = 1.0
    """How many names or events it is about, or else its amount."""


def data_notices(setup: Setup, facts: Facts, holdings: Holdings) -> list[DataNotice]:
    return [
        *_file_notices(facts, holdings),
        *_missed_records(facts),
        *_exposure_jumps(holdings),
        *_name_notices(holdings),
        *_incomplete_loads(facts, holdings),
        *_missing_books(setup, holdings),
        *_event_notices(facts, holdings),
        *_missing_terms(setup, holdings),
        *_quotes_ahead(facts),
    ]


def some(names: list[str]) -> str:
    more = len(names) - NAMES_SHOWN
    return ", ".join(names[:NAMES_SHOWN]) + (f" and {more:,} more" if more > 0 else "")


def standing_warnings(facts: Facts, holdings: Holdings) -> list[FileWarning]:
    """The warnings about a change of file that nothing has mended since."""
    state = holdings.fold.state

    def stands(warning: FileWarning) -> bool:
        last = state.last_holdings.get(warning.book)
        if warning.kind == "unused_file":
            return last is not None and last.number <= warning.log_length
        key = holdings.fold.key_of(warning.name)
        if warning.kind == "changed_loss":
            defaults = holdings.by_name[key].defaults if key in holdings.by_name else []
            return bool(defaults) and sum(one.losses.get(warning.book, 0.0) for one in defaults) == warning.after
        table = state.tables.get(warning.book)
        if table is None or key not in state.numbers:
            return False
        low = table["obligor"].searchsorted(state.numbers[key])
        first = table[["obligor", "origin"]][low : low + 1].tolist()
        return bool(first == [(state.numbers[key], Origin.FILE_AND_TRADES)])

    return list(filter(stands, facts.file_warnings))


def _file_notices(facts: Facts, holdings: Holdings) -> Iterator[DataNotice]:
    groups: dict[tuple[str, str], list[FileWarning]] = {}
    for warning in standing_warnings(facts, holdings):
        groups.setdefault((warning.book, warning.kind), []).append(warning)
    command = "`aftershock publish --portfolio FILE --as-of DATE`"
    for (book, kind), warnings in groups.items():
        changes = some([f"{one.name} ({format_money(one.before)} to {format_money(one.after)})" for one in warnings])
        message = {
            "doubled_trade": f"The new portfolio file is taken as book {book} at the start, and every trade is "
            f"played over it, so these exposures may count a trade twice: {changes}. If the file is today's book, "
            f"load it with {command}.",
            "changed_loss": f"The new portfolio file is taken as book {book} at the start, which changes past losses: "
            f"{changes}. If the file is today's book, restart with the earlier file and load this one with {command}.",
            "unused_file": f"The portfolio file has changed, but later holdings have replaced it in book {book}, so "
            f"its positions have no effect. Load it with {command}.",
        }[kind]
        yield DataNotice("portfolio_file", book, kind, message, len(warnings))


def _missed_records(facts: Facts) -> Iterator[DataNotice]:
    recent = [one for one in facts.missed if (facts.latest or 0) < one.noticed + MISSED_SHOWN_DAYS * DAY]
    if recent:
        sources = some(sorted(f"{one.source} ({one.offsets:,})" for one in recent))
        message = (
            "Kafka had deleted the first records of some partitions before this database read them, so the figures "
            f"may differ from those of the whole history: {sources}. "
            "Restore a backup, or publish the missing events again."
        )
        yield DataNotice("missed_records", "", "", message, sum(one.offsets for one in recent))


def _exposure_jumps(holdings: Holdings) -> Iterator[DataNotice]:
    for book, last in sorted(holdings.fold.state.last_holdings.items()):
        (old_long, old_short), (new_long, new_short) = last.before, last.after
        gross = old_long + old_short
        change = max(abs(new_long + new_short - gross), abs(new_long - new_short - old_long + old_short))
        if gross and change > LARGE_CHANGE * gross:
            time = format_instant(last.time)
            message = (
                f"The holdings of {time} changed the exposure of book {book} by more than half: from "
                f"{_sides(*last.before)} to {_sides(*last.after)}. They have been applied."
            )
            yield DataNotice("exposure_jump", book, time, message, change / gross)


def _sides(long: float, short: float) -> str:
    return f"{format_money(long)} long and {format_money(short)} short" if short else format_money(long)


def _name_notices(holdings: Holdings) -> Iterator[DataNotice]:
    state = holdings.fold.state
    obligors = state.obligors
    without_pd = np.isnan(obligors["pd"]) & obligors["alive"] & obligors["listed"]
    waiting = without_pd & (~obligors["is_index"] | (without_pd & ~obligors["is_index"]).any())
    rules: list[tuple[NoticeKind, Flags, str]] = [
        ("waiting_for_pd", waiting, "positions that wait for a pd or a rating, and are in no figure until then"),
        (
            "unknown_rating",
            obligors["unknown_rating"] & obligors["alive"] & ~without_pd,
            "names whose last rating is not in the rating table, so that their pd is an older one",
        ),
        (
            "held_in_default",
            ~obligors["alive"] & ~obligors["rated_default"] & obligors["ever_listed"],
            "positions in names that have defaulted, which carry no risk until an `emergence` event",
        ),
    ]
    rules = [rule for rule in rules if rule[1].any()]
    for book, table in sorted(state.tables.items()):
        found = [(kind, flags[table["obligor"]], what) for kind, flags, what in rules]
        found.append(
            ("unknown_instrument", table["instrument"] == UNKNOWN_INSTRUMENT, "instruments that are taken as loans")
        )
        for kind, rows, what in found:
            if rows.any() and len(named := np.unique(table["obligor"][rows & (table["exposure"] != 0)])):
                names = sorted(state.names[obligor] for obligor in named.tolist())
                yield DataNotice(kind, book, "", f"Book {book} has {what}: {some(names)}.", len(names))


def _incomplete_loads(facts: Facts, holdings: Holdings) -> Iterator[DataNotice]:
    for load, parts in facts.loads.items():
        last = holdings.fold.state.last_holdings.get(parts[0].book) if parts else None
        if parts and (last is None or last.time < parts[0].instant):
            message = (
                f"Only {len(parts)} of the {parts[0].parts} parts of the holdings of {parts[0].time} have come, so "
                f"book {parts[0].book} is as it was. If the load was cut off or a part was rejected, send it again."
            )
            yield DataNotice("incomplete_holdings", parts[0].book, load, message, parts[0].parts - len(parts))


def _missing_books(setup: Setup, holdings: Holdings) -> Iterator[DataNotice]:
    for total, books in setup.totals.items():
        if total in holdings.books and (missing := [book for book in books if book not in holdings.books]):
            message = f"Total {total} lists books that do not exist, and is without them: {some(missing)}."
            yield DataNotice("missing_book", total, "", message, len(missing))


def _event_notices(facts: Facts, holdings: Holdings) -> Iterator[DataNotice]:
    if total := facts.conflicts.total:
        last = facts.conflicts.latest[-1]
        message = (
            f"Events that came again with other content and no higher revision, and changed nothing: {total:,}. "
            f"The last was {last.ignored}. To correct an event, send it with a higher `revision`."
        )
        yield DataNotice("conflict", "", "", message, total)
    unmatched = [
        str(history.events[0].id)
        for key, history in holdings.fold.credit.items()
        if isinstance(history.events[0], Cancel)
        and all(isinstance(event, Cancel) for event in history.events)
        and holdings.fold.state.numbers.get(key) not in holdings.fold.state.default_ratings
        and not facts.quotes.ids.has_cancelled(text_hash(str(history.events[0].id)))
    ]
    if unmatched:
        message = f"Cancels that wait for an event with their id: {some(sorted(unmatched))}."
        yield DataNotice("unmatched_cancel", "", "", message, len(unmatched))


def _missing_terms(setup: Setup, holdings: Holdings) -> Iterator[DataNotice]:
    for name, book in holdings.books.items():
        if book.terms is None or name in setup.totals:
            continue
        terms = book.terms
        lacking = np.isnan(terms["coupon_bp"]) | np.isinf(book.maturity)
        rows = np.flatnonzero((terms["instrument"] > LOAN) & lacking & np.isnan(terms["spread_duration"]))
        if len(obligors := np.unique(book.obligors[np.searchsorted(book.first_row, rows, side="right") - 1])):
            message = (
                f"Book {name} has bonds or swaps that are left out of its spread risk, as they have neither a coupon "
                f"and a maturity nor a spread duration: {some(sorted(holdings.names[one] for one in obligors))}."
            )
            yield DataNotice("missing_terms", name, "", message, len(obligors))


def _quotes_ahead(facts: Facts) -> Iterator[DataNotice]:
    if held := facts.quotes.held:
        quotes = some(sorted({f"{one.name} at {format_instant(one.time)}" for one in held}))
        message = (
            f"Quotes that are dated far ahead of all else wait until time reaches them: {quotes}. "
            "If a date is wrong, send a `withdrawal`; if it is right, a `clock` event."
        )
        yield DataNotice("quote_ahead", "", "", message, len(held))
