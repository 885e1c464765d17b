"""The books in a backtest: each quarter, the monitor's loss VaR and name PDs against what then happened.

A loss is that of the book as it stood at the forecast, so later trades do not blur the test.
"""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import msgspec
import numpy as np

from filters.base import PlainData
from filters.evidence import DAYS_PER_YEAR
from filters.numerics.arrays import Flags, Floats
from monitor.backtest.calibration import coverage
from monitor.backtest.scoring import Backtest
from monitor.domain.books import Book
from monitor.domain.portfolio import MAIN
from monitor.domain.times import DAY, parse_term, to_date
from monitor.engine.facts import Facts
from monitor.engine.quotes import QuoteTable
from monitor.engine.state import MarketState, derive
from monitor.fit.history import History
from monitor.risk.assess import Assessor
from monitor.settings.setup import Setup

QUARTERS_A_YEAR = 4
CURVE_POINTS = 101


class Window(NamedTuple):
    date: str
    loss: float
    expected_loss: float
    var: dict[float, float]


def book_results(backtest: Backtest) -> PlainData:
    """`loss_var` by book and horizon, and `ranking` of one-year PDs (or of the longest horizon that has ended)."""
    history = backtest.history
    assessors = defaultdict[str, Assessor](Assessor)
    windows: dict[tuple[str, str], list[Window]] = defaultdict(list)
    rankings: dict[str, list[tuple[Floats, Flags]]] = defaultdict(list)
    for state in _quarterly_states(backtest):
        ended = [one for one in history.settings.risk.horizons if _last_day(state, one) <= history.end]
        outcomes = {horizon: _defaults_within(history, state, horizon) for horizon in ended}
        pds = {horizon: np.full(len(state.holdings.names), np.nan) for horizon in ended}
        for name, book in state.books.items() if ended else ():
            for horizon, risk in assessors[name].assess(book, state.outlook).items():
                if horizon in ended:
                    loss = _loss(book, *outcomes[horizon])
                    date = str(to_date(state.as_of // DAY))
                    windows[name, horizon].append(Window(date, loss, risk.measures.expected_loss, risk.measures.var))
                    pds[horizon][book.obligors] = risk.default_probability()
        for horizon, by_name in pds.items():
            held = ~np.isnan(by_name)
            rankings[horizon].append((by_name[held], np.isfinite(outcomes[horizon][0][held])))
    loss_var: PlainData = defaultdict(dict)
    for (name, horizon), series in windows.items():
        loss_var[name][horizon] = _loss_var(series, _overlap(horizon))
    ranked = {horizon: ranking(dates[:: _overlap(horizon)]) for horizon, dates in rankings.items()}
    return {"loss_var": dict(loss_var), "ranking": {horizon: found for horizon, found in ranked.items() if found}}


def ranking(dates: list[tuple[Floats, Flags]]) -> PlainData | None:
    """How well PDs put the names that defaulted above the others, each date apart so that the cycle earns nothing.

    `auc` is the chance that a name that defaulted had a higher PD than one that survived, with ties as halves.
    `curve` is the share of defaults among the riskiest 0%, 1%, ... 100% of survivors.
    """
    spans = []
    for pds, defaulted in dates:
        rounded = pds.astype(np.float32)  # So that rounding error breaks no ties.
        if len(survivors := np.sort(rounded[~defaulted])):
            below, through = (np.searchsorted(survivors, rounded[defaulted], side) for side in ("left", "right"))
            spans += (1 - np.column_stack([through, below]) / len(survivors)).tolist()
    if not spans:
        return None
    above, tied = np.array(spans).T
    wins = 1 - (above + tied) / 2
    shares = np.linspace(0, 1, CURVE_POINTS)[:, None]
    found = np.where(shares >= tied, 1.0, np.clip((shares - above) / np.maximum(tied - above, 1e-12), 0, 1))
    return {
        "defaults": len(wins),
        "auc": float(wins.mean()),
        "standard_error": float(wins.std(ddof=1) / math.sqrt(len(wins))) if len(wins) > 1 else None,
        "accuracy_ratio": float(2 * wins.mean() - 1),
        "curve": found.mean(axis=1).tolist(),
    }


def _quarterly_states(backtest: Backtest) -> Iterator[MarketState]:
    history = backtest.history
    quarters = list(backtest.scored.openings)[:: 12 // QUARTERS_A_YEAR]
    for stretch in backtest.stretches:
        settings = msgspec.structs.replace(stretch.fitted.settings, start=to_date(stretch.start))
        setup = Setup(settings, history.portfolio)
        state = None
        for day in (day for day in quarters if stretch.first <= day < stretch.end):
            state = derive(setup, MAIN, _known_before(history, day), state)
            yield state


def _known_before(history: History, day: int) -> Facts:
    facts = history.facts
    instant = day * DAY
    named = {key: tuple(event for event in events if event.instant < instant) for key, events in facts.named.items()}
    return dataclasses.replace(
        facts,
        latest=instant,
        named={key: events for key, events in named.items() if events},
        closes={when: closes for when, closes in facts.closes.items() if when < day},
        shocks=tuple(shock for shock in facts.shocks if shock.instant < instant),
        quotes=history.quotes.get(day, QuoteTable()),
    )


def _last_day(state: MarketState, horizon: str) -> int:
    return state.as_of // DAY + round(parse_term(horizon) * DAYS_PER_YEAR)


def _overlap(horizon: str) -> int:
    return math.ceil(parse_term(horizon) * QUARTERS_A_YEAR)


def _defaults_within(history: History, state: MarketState, horizon: str) -> tuple[Floats, Floats]:
    """By obligor: the day of its first default within the horizon, or infinity; and the LGD if known, or NaN."""
    days = np.full(len(state.holdings.names), np.inf)
    lgds = np.full(len(state.holdings.names), np.nan)
    for one in reversed(history.holdings.defaults):
        within = state.as_of <= one.time < _last_day(state, horizon) * DAY
        if within and (number := state.obligor(one.name)) is not None:
            days[number] = one.time / DAY
            lgds[number] = np.nan if one.recovery is None else 1 - one.recovery
    return days, lgds


def _loss(book: Book, days: Floats, lgds: Floats) -> float:
    obligors = np.repeat(book.obligors, np.diff(book.first_row))
    lost = np.isfinite(days[obligors]) & (days[obligors] <= book.maturity)
    return float(book.exposure[lost] @ np.where(np.isnan(lgds[obligors]), book.lgd, lgds[obligors])[lost])


def _loss_var(series: list[Window], overlap: int) -> PlainData:
    losses = np.array([window.loss for window in series])
    by_level = {}
    for level in series[0].var:
        var = np.array([window.var[level] for window in series])
        # A loss that is an atom of its law equals the VaR, but for rounding.
        by_level[str(level)] = coverage(losses > var * (1 + 1e-9), level, overlap) | {"var": var.tolist()}
    dates, _, expected, _ = map(list, zip(*series, strict=True))
    return {"dates": dates, "loss": losses.tolist(), "expected_loss": expected, "levels": by_level}
