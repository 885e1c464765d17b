"""A state as named parts of bytes: its facts, and enough of its fold to go on without refiltering.

Parts are JSON, except the quote series, which are little-endian records of `SERIES`. They are cut so that most of them
are the same from one checkpoint to the next.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from filters.base import PlainData
from filters.ensemble import ScoredMonth
from filters.spreads.series import SERIES
from monitor.domain.errors import InputError
from monitor.domain.events import NamedEvent, Shock
from monitor.engine.facts import Counts, Facts, IndexClose
from monitor.engine.fold import FilterState, Fold, refold
from monitor.engine.quoted_curves import JUMP_MEMORY_DAYS, match_quotes
from monitor.engine.quotes import QuoteBook, QuoteTable, Widening
from monitor.engine.state import MarketState, arrange, derive, first_saved
from monitor.engine.timeline import NEVER
from monitor.settings.setup import Setup

FORMAT = 1
SERIES_A_PART = 8192
DAYS_A_PART = 512
SAVED_STATES = 5


class _StoredHead(msgspec.Struct):
    format: int
    setup: str
    earliest: int | None
    latest: int | None
    newest: dict[str, int]
    counts: dict[str, int]
    sources: dict[str, int]


class _StoredFilters(msgspec.Struct):
    day: int
    ensemble: PlainData
    universe: list[float]


class _StoredFold(msgspec.Struct):
    saved: list[_StoredFilters]
    jumps: dict[int, list[float]]


def encode(state: MarketState) -> dict[str, bytes]:
    facts = state.facts
    quotes = state.facts.quotes
    fold = state.fold
    head = _StoredHead(
        FORMAT,
        state.setup.version,
        facts.earliest,
        facts.latest,
        dict(facts.newest),
        facts.counts._asdict(),
        dict(facts.sources),
    )
    saved = [_StoredFilters(one.day, one.ensemble.save(), one.universe.tolist()) for one in fold.saved[-SAVED_STATES:]]
    oldest = fold.now.day - JUMP_MEMORY_DAYS
    # Today's jump is provisional, and is found again with the rest of today.
    jumps = {day: jump.tolist() for day, jump in fold.jumps.items() if oldest <= day < fold.now.day}
    documents: dict[str, Any] = {
        "head": head,
        "named": [event for events in facts.named.values() for event in events],
        "shocks": facts.shocks,
        "quoted_names": quotes.names,
        "widenings": sorted(quotes.widenings),
        "fold": _StoredFold(saved, jumps),
        **_cut("levels", facts.closes),
        **_cut("spread_sums", quotes.sums),
        **_cut("months", fold.months),
    }
    parts = {name: msgspec.json.encode(document, enc_hook=float) for name, document in documents.items()}
    parts["quote_ids"] = quotes.recent_ids.astype("<i8").tobytes()
    for number, first in enumerate(range(0, len(quotes.series), SERIES_A_PART)):
        parts[f"series/{number:05}"] = quotes.series[first : first + SERIES_A_PART].view(np.uint8).tobytes()
    return parts


def decode(parts: Mapping[str, bytes], setup: Setup, market: str, *, refilter: bool = False) -> MarketState:
    """With other settings or another portfolio than the stored ones, the filters are run again from the start."""
    if (found := msgspec.json.decode(parts["head"])["format"]) > FORMAT:
        raise InputError(f"the stored checkpoint has format {found}, and this release reads up to {FORMAT}: upgrade")
    head = msgspec.json.decode(parts["head"], type=_StoredHead)
    facts = _facts(parts, head, setup)
    if refilter or head.setup != setup.version:
        return derive(setup, market, facts)
    holdings, timeline, as_of = arrange(setup, market, facts, None)
    stored = msgspec.json.decode(parts["fold"], type=_StoredFold)
    first = first_saved(setup, market, timeline)
    saved = [FilterState(one.day, first.ensemble.clone(), np.array(one.universe)) for one in stored.saved]
    for one, source in zip(saved, stored.saved, strict=True):
        one.ensemble.restore(source.ensemble)
    jumps = {day: np.array(jump) for day, jump in stored.jumps.items()}
    fold = refold(Fold(saved, {}, jumps, _joined(parts, "months", ScoredMonth), first), timeline, NEVER, as_of)
    return MarketState(setup, market, facts, as_of, holdings, timeline, fold, match_quotes(holdings, facts.quotes))


def _facts(parts: Mapping[str, bytes], head: _StoredHead, setup: Setup) -> Facts:
    named = defaultdict(list)
    for event in msgspec.json.decode(parts["named"], type=list[NamedEvent]):
        named[setup.name_key(event.name)].append(event)
    stored = QuoteTable(
        names=msgspec.json.decode(parts["quoted_names"], type=tuple[str, ...]),
        series=np.frombuffer(b"".join(_family(parts, "series")), SERIES),
        sums=_joined(parts, "spread_sums", dict[int, tuple[int, ...]]),
        widenings=msgspec.json.decode(parts["widenings"], type=frozenset[Widening]),
        recent_ids=np.frombuffer(parts["quote_ids"], "<i8"),
    )
    facts = Facts(head.earliest, head.latest, newest=head.newest, counts=Counts(**head.counts), sources=head.sources)
    return replace(
        facts,
        named={key: tuple(events) for key, events in named.items()},
        closes=_joined(parts, "levels", dict[str, IndexClose]),
        shocks=msgspec.json.decode(parts["shocks"], type=tuple[Shock, ...]),
        quotes=QuoteBook(stored, setup.settings.spreads, setup.name_key).table(),
    )


def _cut(family: str, by_day: Mapping[int, Any]) -> dict[str, dict[int, Any]]:
    parts: dict[int, dict[int, Any]] = defaultdict(dict)
    for day, item in by_day.items():
        parts[day // DAYS_A_PART][day] = item
    return {f"{family}/{number}": part for number, part in parts.items()}


def _family(parts: Mapping[str, bytes], family: str) -> list[bytes]:
    return [parts[name] for name in sorted(parts) if name.startswith(f"{family}/")]


def _joined(parts: Mapping[str, bytes], family: str, kind: Any) -> dict[int, Any]:
    decoder = msgspec.json.Decoder(dict[int, kind])
    return dict(sorted(item for part in _family(parts, family) for item in decoder.decode(part).items()))
