"""States and risk as the rows of the readable tables."""

import math
from collections.abc import Iterator, Mapping
from itertools import zip_longest
from typing import Any, TypeVar

from filters.evidence import MAIN_INDEX
from monitor.domain.figures import AVERAGE, figures_of
from monitor.domain.results import BookResults
from monitor.domain.times import to_date, to_datetime
from monitor.engine.report import errors_of
from monitor.engine.state import MarketState
from storage import tables
from storage.records import FigureRow, NewSnapshot, Replacement, Row

Item = TypeVar("Item")


def replacements(state: MarketState, stored: MarketState | None) -> list[Replacement]:
    """What turns the rows of `stored` into those of `state`. Without `stored`, all of the market's rows go."""
    found = [*_daily(state, stored), *_monthly(state, stored)]
    if (since := first_changed_default(state, stored)) is not None or stored is None:
        rows = [
            {
                "name": one.name,
                "time": to_datetime(one.time),
                "recovery": one.recovery,
                "sector": one.segment.sector or None,
            }
            for one in state.defaults
            if since is None or one.time >= since
        ]
        start = None if stored is None or since is None else to_datetime(since)
        found.append(Replacement(tables.defaults, "time", start, rows))
    return found


def first_changed_default(state: MarketState, stored: MarketState | None) -> int | None:
    before = stored.defaults if stored else []
    if before is not state.defaults:
        for pair in zip_longest(state.defaults, before):
            if pair[0] != pair[1]:
                return min(default.time for default in pair if default is not None)
    return None


def snapshot(results: BookResults, follows: int | None) -> NewSnapshot:
    errors = {horizon: errors_of(risk) for horizon, risk in results.horizons.items()}
    exposure = float(results.exposures.sum())
    figures = list(map(FigureRow._make, figures_of(results)))
    return NewSnapshot(results.book.name, follows, exposure, results.realized_loss, errors, figures)


def _rerun(now: Mapping[int, Item], before: Mapping[int, Item]) -> dict[int, Item]:
    """The days whose entries are new objects. The filters rerun from some day to the last, so look from the end."""
    rerun = {}
    for day in reversed(now.keys()):  # type: ignore[call-overload]
        if now[day] is before.get(day):
            break
        rerun[day] = now[day]
    return dict(reversed(rerun.items()))


def _daily(state: MarketState, stored: MarketState | None) -> Iterator[Replacement]:
    days = _rerun(state.fold.days, stored.fold.days if stored else {}) if state.moment else {}
    if not days and stored is not None:
        return
    since = None if stored is None or min(days) <= state.timeline.context.start else to_date(min(days))
    index = state.timeline.spread_index
    evidence = [
        {
            "day": to_date(day),
            "defaults": len(seen.defaults),
            "shocks": len(seen.shocks),
            "universe_hazard": float(seen.universe.sum()),
            "spread_index": math.exp(index[day].log_index) if day in index else None,
            "index_level": seen.closes.get(MAIN_INDEX),
            "levels": seen.closes,
            "sector_factors": sectors.factors() if sectors else {},
        }
        for day, (seen, _, sectors) in days.items()
    ]
    beliefs = [
        {"day": to_date(day), "model": model, "summary": summary, **_numbers(summary, "weight", "factor", "intensity")}
        for day, record in days.items()
        for model, summary in record.models.items()
    ]
    yield Replacement(tables.evidence, "day", since, evidence)
    yield Replacement(tables.beliefs, "day", since, beliefs)


def _monthly(state: MarketState, stored: MarketState | None) -> Iterator[Replacement]:
    months = list(_rerun(state.fold.months, stored.fold.months if stored else {}).values())
    if not months and stored is not None:
        return
    rows = [
        {
            "month": to_date(month.first_day),
            "model": model,
            "defaults": month.defaults,
            "weight": month.weights.get(model, 1.0),
            "probability": verdict.probability,
            "probability_below": verdict.below,
        }
        for month in months
        for model, verdict in {**month.verdicts, AVERAGE: month.average}.items()
    ]
    whole = len(months) == len(state.fold.months)
    yield Replacement(tables.scores, "month", None if whole else to_date(months[0].first_day), rows)


def _numbers(summary: Mapping[str, Any], *keys: str) -> Row:
    return {key: float(value) if isinstance(value := summary.get(key), int | float) else None for key in keys}
