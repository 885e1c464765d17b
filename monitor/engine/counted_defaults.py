"""The defaults that stand, with their recoveries and what they cost each book."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from filters.evidence import Segment
from monitor.domain.events import Default
from monitor.engine.book_fold import BookFold
from monitor.engine.book_state import DefaultRecord
from monitor.engine.credit_history import CreditHistory


class CountedDefault(NamedTuple):
    time: int
    name: str
    recovery: float | None
    segment: Segment
    base_hazard: float
    """0 for a name that was not in the universe."""
    losses: dict[str, float]
    """By book and total. A hedge that pays is a negative loss."""


class NameDefaults(NamedTuple):
    defaults: list[CountedDefault]
    repeats: int
    """Reports, with other details, of a default that was already counted."""
    source: tuple[object, ...]
    """What they were worked out from."""


def defaults_by_name(
    fold: BookFold, totals: Mapping[str, tuple[str, ...]], known: Mapping[str, NameDefaults]
) -> dict[str, NameDefaults]:
    """By name key, for each name that has a default or a credit event. Entries of `known` that still hold are kept."""
    state = fold.state
    keys = list(state.numbers) if state.defaults else []
    records = defaultdict(list)
    for record in state.defaults:
        records[keys[record.obligor]].append(record)
    tracked = state.obligors["tracked"]
    found = {}
    for key in {**records, **fold.credit}:
        history = fold.credit.get(key)
        own = records.get(key, [])
        is_tracked = key in state.numbers and bool(tracked[state.numbers[key]])
        source = (history, is_tracked, own, [(state.names[one.obligor], state.segments[one.segment]) for one in own])
        if key in known and known[key].source == source:
            found[key] = known[key]
        else:
            found[key] = NameDefaults(*_counted(fold, totals, own, history, is_tracked), source)
    return found


def _counted(
    fold: BookFold,
    totals: Mapping[str, tuple[str, ...]],
    records: list[DefaultRecord],
    history: CreditHistory | None,
    tracked: bool,
) -> tuple[list[CountedDefault], int]:
    reports = history.reports(tracked) if history else []
    repeats = history.retracted_repeats(tracked) if history else 0
    defaults = []
    for record, end in zip(records, [*(later.time for later in records[1:]), math.inf], strict=False):
        own = [(time, report) for time, report in reports if record.time <= time < end]
        repeats += sum(report.market is None for _, report in own[1:])
        defaults.append(_default(fold, totals, record, own))
    return defaults, repeats


def _default(
    fold: BookFold, totals: Mapping[str, tuple[str, ...]], record: DefaultRecord, reports: list[tuple[int, Default]]
) -> CountedDefault:
    """The latest report that has a recovery gives it. Of several at one time, the lowest counts."""
    recoveries = [(time, -report.recovery) for time, report in reports if report.recovery is not None]
    recovery = -max(recoveries)[1] if recoveries else None
    if recovery is None:
        losses = dict(record.losses_at_lgd)
    else:
        losses = {book: exposure * (1 - recovery) for book, exposure in record.exposures.items()}
    for total, books in totals.items():
        if parts := [losses[book] for book in books if book in losses]:
            losses[total] = math.fsum(parts)
    state = fold.state
    segment = state.segments[record.segment]
    if not record.was_listed:
        segment = Segment(max((report.sector or "" for _, report in reports), default="") or segment.sector)
    return CountedDefault(record.time, state.names[record.obligor], recovery, segment, record.base_hazard, losses)
