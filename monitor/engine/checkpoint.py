"""A state as named parts of bytes: its facts, and enough of its fold to go on without refiltering.

Parts are JSON, except for the quote series (little-endian records of `SERIES`), the books' openings and the universe's
changes. They are cut so that most of them are the same from one checkpoint to the next. The event log is stored apart,
and a checkpoint has only its length.

Format 1 had no log: its part `named` held positions and trades beside the credit events.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import chain
from typing import Any

import msgspec
import numpy as np

from filters.base import PlainData
from filters.ensemble import ScoredMonth
from filters.numerics.arrays import read_records
from filters.spreads.series import SERIES
from monitor.domain.errors import InputError
from monitor.domain.events import BookHoldings, Cancel, CreditEvent, Position, PositionChange, Rates, Shock, Trade
from monitor.domain.times import DAY
from monitor.engine.book_fold import resume_books
from monitor.engine.book_state import FIRST_DAY
from monitor.engine.closings import Closing
from monitor.engine.event_log import EventLog, LogEntry, LogSource, MemoryLog, MigratedLog
from monitor.engine.facts import ChainEnd, Conflicts, Counts, Facts, FileWarning, Identifier, IndexClose
from monitor.engine.fold import FilterState, Fold, refold
from monitor.engine.intake import credit_key
from monitor.engine.journal import Journal
from monitor.engine.openings import Opening
from monitor.engine.quote_ids import CancelledId, SeenIds
from monitor.engine.quote_leaps import HeldQuote
from monitor.engine.quoted_curves import JUMP_MEMORY_DAYS, match_quotes
from monitor.engine.quotes import QuoteBook, QuoteTable, Widening
from monitor.engine.start import first_days, start_of
from monitor.engine.state import MarketState, arrange, derive, first_saved
from monitor.engine.timeline import NEVER
from monitor.ingest.batch import MissedRecords
from monitor.risk.spreads.pillars import PAST_QUOTE
from monitor.settings.setup import CURRENT_RULES, Setup

FORMAT = CURRENT_RULES
SERIES_A_PART = 8192
FORMAT_1_SERIES_FIELDS = 14
DAYS_A_PART = 512
RECENT_DAYS_A_PART = 16
IDENTIFIERS_A_DAY = 32
"""Identifiers are cut into parts as if each so many were a day's."""
SAVED_STATES = 5


class _StoredHead(msgspec.Struct):
    format: int
    setup: str
    latest: int | None
    newest: dict[str, int]
    counts: dict[str, int]
    first_days: tuple[int, ...] = ()
    missed: tuple[MissedRecords, ...] = ()


class _StoredFilters(msgspec.Struct):
    day: int
    ensemble: PlainData
    universe: list[float]


class _StoredFold(msgspec.Struct):
    saved: list[_StoredFilters]
    jumps: dict[int, list[float]]


class _StoredQuotes(msgspec.Struct):
    """The facts about quotes that are too small for parts of their own."""

    revisions: dict[int, int] = {}
    cancels: dict[int, CancelledId] = {}
    held: tuple[HeldQuote, ...] = ()
    rates: Rates | None = None
    file_priced_at: int | None = None


class _StoredBooks(msgspec.Struct):
    """The facts about the books that are too small for parts of their own."""

    log_length: int
    migrated_entries: int
    conflicts: Conflicts
    loads: dict[str, int]
    """How many parts of each have come."""
    chain_ends: dict[str, ChainEnd]
    file_warnings: tuple[FileWarning, ...]
    openings: list[tuple[int, int, str, int]]
    """Each one's day, ordinal, part that has `whole`, and `spent`."""


def format_of(parts: Mapping[str, bytes]) -> int:
    return msgspec.json.decode(parts["head"])["format"]


def encode(state: MarketState, *, with_log: bool = True) -> dict[str, bytes]:
    """Without `with_log`, the caller stores the event log, and gives it to `decode`."""
    facts = state.facts
    quotes = facts.quotes
    fold = state.fold
    head = _StoredHead(
        FORMAT,
        state.setup.version,
        facts.latest,
        dict(facts.newest),
        facts.counts._asdict(),
        facts.first_days,
        facts.missed,
    )
    saved = [_StoredFilters(one.day, one.ensemble.save(), one.universe.tolist()) for one in fold.saved[-SAVED_STATES:]]
    oldest = fold.now.day - JUMP_MEMORY_DAYS
    # Today's jump is provisional, and is found again with the rest of today.
    jumps = {day: jump.tolist() for day, jump in fold.jumps.items() if oldest <= day < fold.now.day}
    documents: dict[str, Any] = {
        "head": head,
        "shocks": facts.shocks,
        "quoted_names": quotes.names,
        "quotes": _StoredQuotes(*quotes.ids[1:], quotes.held, quotes.rates, quotes.file_priced_at),
        "closings": dict(facts.closings),
        "widenings": sorted(quotes.widenings),
        "fold": _StoredFold(saved, jumps),
        **_cut("levels", facts.closes),
        **_cut("spread_sums", quotes.sums),
        **_cut("months", fold.months),
    }
    parts = {name: msgspec.json.encode(document, enc_hook=float) for name, document in documents.items()}
    parts |= _book_parts(state)
    if with_log:
        parts["log"] = msgspec.msgpack.encode(facts.log.source.after(0, facts.log.length))
    parts["quote_ids"] = quotes.ids.marks.astype("<i8").tobytes()
    parts["price_quotes"] = quotes.price_quotes.tobytes()
    for number, first in enumerate(range(0, len(quotes.series), SERIES_A_PART)):
        parts[f"series/{number:05}"] = quotes.series[first : first + SERIES_A_PART].view(np.uint8).tobytes()
    return parts


def _book_parts(state: MarketState) -> dict[str, bytes]:
    facts = state.facts
    books = state.holdings.fold
    wholes = {opening.whole: f"opening_whole/{opening.ordinal}" for opening in reversed(books.openings)}
    openings = [(one.day, one.ordinal, wholes[one.whole], one.spent) for one in books.openings]
    loads = {load: len(parts) for load, parts in facts.loads.items()}
    credit_events = defaultdict(list)
    for history in books.credit.values():
        for time, event in history.timed:
            credit_events[time // DAY].append(event)
    starts = range(0, len(facts.identifiers), IDENTIFIERS_A_DAY)
    identifiers = {first // IDENTIFIERS_A_DAY: facts.identifiers[first : first + IDENTIFIERS_A_DAY] for first in starts}
    documents = {
        "books": _StoredBooks(
            facts.log.length,
            facts.migrated_entries,
            facts.conflicts,
            loads,
            dict(facts.chain_ends),
            facts.file_warnings,
            openings,
        ),
        **_cut("credit_events", credit_events),
        **_cut("identifiers", identifiers),
        **{f"load/{load}/{place}": one for load, parts in facts.loads.items() for place, one in enumerate(parts)},
    }
    # The days after the last opening are played again, and their changes found with them.
    last_day = books.openings[-1].day if books.openings else FIRST_DAY
    changes = {day: one for day, one in books.changes.items() if FIRST_DAY < day <= last_day and one}
    return {
        **{name: msgspec.json.encode(document) for name, document in documents.items()},
        **{name: msgspec.msgpack.encode(part) for name, part in _cut("universe", changes).items()},
        **{name: whole for whole, name in wholes.items()},
        **{f"opening/{opening.ordinal}": opening.delta for opening in books.openings},
    }


def decode(
    parts: Mapping[str, bytes], setup: Setup, market: str, log: LogSource | None = None, *, refilter: bool = False
) -> MarketState:
    """With another setup or format than the stored one, the books and the filters are run again from the start."""
    if (found := format_of(parts)) > FORMAT:
        raise InputError(f"the stored checkpoint has format {found}, and this release reads up to {FORMAT}: upgrade")
    head = msgspec.json.decode(parts["head"], type=_StoredHead)
    facts = _facts(parts, head, setup)
    if found == 1:
        return derive(setup, market, _with_format_1_events(facts, parts, setup))
    stored_books = msgspec.json.decode(parts["books"], type=_StoredBooks)
    facts = _with_book_facts(facts, parts, stored_books, setup, log)
    if refilter or head.setup != setup.version:
        return derive(setup, market, facts)
    openings = tuple(
        Opening(day, ordinal, parts[whole], parts[f"opening/{ordinal}"], spent)
        for day, ordinal, whole, spent in stored_books.openings
    )
    changes = (msgspec.msgpack.decode(part, type=dict[int, bytes]) for part in _family(parts, "universe"))
    by_day = dict(sorted(item for part in changes for item in part.items()))
    books = resume_books(setup, market, facts, start_of(setup, market, facts), openings, by_day)
    holdings, timeline, as_of = arrange(setup, market, facts, None, books)
    stored = msgspec.json.decode(parts["fold"], type=_StoredFold)
    first = first_saved(setup, market, timeline)
    saved = [FilterState(one.day, first.ensemble.clone(), np.array(one.universe)) for one in stored.saved]
    for one, source in zip(saved, stored.saved, strict=True):
        one.ensemble.restore(source.ensemble)
    jumps = {day: np.array(jump) for day, jump in stored.jumps.items()}
    fold = refold(Fold(saved, {}, jumps, _joined(parts, "months", ScoredMonth), first), timeline, NEVER, as_of)
    return MarketState(setup, market, facts, as_of, holdings, timeline, fold, match_quotes(holdings, facts.quotes))


def _facts(parts: Mapping[str, bytes], head: _StoredHead, setup: Setup) -> Facts:
    small = msgspec.json.decode(parts.get("quotes", b"{}"), type=_StoredQuotes)
    series = read_records(
        b"".join(_family(parts, "series")), SERIES, FORMAT_1_SERIES_FIELDS if head.format == 1 else None
    )
    if head.format == 1:
        series["close_time"] = np.where(series["close_bp"] > 0, series["close_day"], 0).astype(np.int64) * DAY
    stored = QuoteTable(
        names=msgspec.json.decode(parts["quoted_names"], type=tuple[str, ...]),
        series=series,
        sums=_joined(parts, "spread_sums", dict[int, tuple[int, ...]]),
        widenings=msgspec.json.decode(parts["widenings"], type=frozenset[Widening]),
        ids=SeenIds(np.frombuffer(parts["quote_ids"], "<i8"), small.revisions, small.cancels),
        held=small.held,
        rates=small.rates,
        price_quotes=np.frombuffer(parts.get("price_quotes", b""), PAST_QUOTE),
        file_priced_at=small.file_priced_at,
    )
    if head.latest is not None and (head.format == 1 or not head.setup.endswith(setup.portfolio.version)):
        stored = stored.repriced(head.latest)
    facts = Facts(head.first_days, head.latest, newest=head.newest, counts=Counts(**head.counts), missed=head.missed)
    return replace(
        facts,
        closes=_joined(parts, "levels", dict[str, IndexClose]),
        closings=msgspec.json.decode(parts.get("closings", b"{}"), type=dict[str, tuple[Closing, ...]]),
        shocks=msgspec.json.decode(parts["shocks"], type=tuple[Shock, ...]),
        quotes=QuoteBook(stored, setup.settings.spreads, setup.name_key).table(),
    )


def _with_book_facts(
    facts: Facts, parts: Mapping[str, bytes], stored: _StoredBooks, setup: Setup, log: LogSource | None
) -> Facts:
    if log is None:
        log = MemoryLog()
        for entry in msgspec.msgpack.decode(parts["log"], type=list[LogEntry]):
            log.append(entry)
    credit_events = _joined(parts, "credit_events", list[CreditEvent | Cancel]).values()
    return replace(
        facts,
        credit_events=_by_name(setup, chain.from_iterable(credit_events)),
        log=EventLog(log, stored.log_length),
        migrated_entries=stored.migrated_entries,
        identifiers=tuple(chain.from_iterable(_joined(parts, "identifiers", list[Identifier]).values())),
        conflicts=stored.conflicts,
        loads={
            load: tuple(msgspec.json.decode(parts[f"load/{load}/{place}"], type=BookHoldings) for place in range(count))
            for load, count in stored.loads.items()
        },
        chain_ends=stored.chain_ends,
        file_warnings=stored.file_warnings,
    )


def _with_format_1_events(facts: Facts, parts: Mapping[str, bytes], setup: Setup) -> Facts:
    """Positions and trades go into a log in memory, which the next commit stores."""
    events = msgspec.json.decode(parts["named"], type=list[CreditEvent | Position | Trade])
    journal = Journal(setup, EventLog())
    journal.prepare([*events, *facts.shocks])
    for event in [*events, *facts.shocks]:
        if isinstance(event, PositionChange) or event.id is not None:
            journal.record(event)
    log = MigratedLog()
    for entry in journal.log().source.after(0, journal.log().length):
        log.append(entry)
    credit_events = _by_name(setup, (event for event in events if not isinstance(event, PositionChange)))
    facts = replace(facts, credit_events=credit_events, log=EventLog(log, len(log)), migrated_entries=len(log))
    return replace(facts, first_days=_format_1_first_days(facts, msgspec.json.decode(parts["head"])["earliest"]))


def _format_1_first_days(facts: Facts, earliest: int | None) -> tuple[int, ...]:
    """Format 1 kept the time of the earliest event of any kind, and that is all that it kept of clock events."""
    days = {
        *facts.closes,
        *facts.quotes.sums,
        *facts.log.days(FIRST_DAY),
        *(one.instant // DAY for one in facts.shocks),
    }
    of_credit = {event.instant // DAY for events in facts.credit_events.values() for event in events}
    if earliest is not None and earliest // DAY not in of_credit:
        days.add(earliest // DAY)
    return first_days(days)


def _by_name(setup: Setup, events: Iterable[CreditEvent | Cancel]) -> dict[str, tuple[CreditEvent | Cancel, ...]]:
    by_name = defaultdict(list)
    for event in events:
        by_name[credit_key(setup, event)].append(event)
    return {key: tuple(own) for key, own in by_name.items()}


def _cut(family: str, by_day: Mapping[int, Any]) -> dict[str, dict[int, Any]]:
    """The latest days go in short parts, since only those are written again and again."""
    days = sorted(by_day)
    parts = {}
    first = 0
    while first < len(days):
        block, within = divmod(days[first], DAYS_A_PART)
        is_latest = block == days[-1] // DAYS_A_PART
        length = RECENT_DAYS_A_PART if is_latest else DAYS_A_PART
        end = bisect_left(days, (days[first] // length + 1) * length)
        name = f"{family}/{block}.{within // length}" if is_latest else f"{family}/{block}"
        parts[name] = {day: by_day[day] for day in days[first:end]}
        first = end
    return parts


def _family(parts: Mapping[str, bytes], family: str) -> list[bytes]:
    return [parts[name] for name in sorted(parts) if name.startswith(f"{family}/")]


def _joined(parts: Mapping[str, bytes], family: str, kind: Any) -> dict[int, Any]:
    decoder = msgspec.json.Decoder(dict[int, kind])
    return dict(sorted(item for part in _family(parts, family) for item in decoder.decode(part).items()))
