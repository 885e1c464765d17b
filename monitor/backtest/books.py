"""The books in a backtest: each quarter, their figures, and their loss VaR and PDs against what then happened.

A loss is that of the book as it stood at the forecast, so later trades do not blur the test. A short's gain is a
negative loss. A quarter that starts with an empty book tests nothing, and is left out.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import msgspec
import numpy as np

from filters.base import PlainData
from filters.evidence import DAYS_PER_YEAR
from filters.numerics.arrays import Flags, Floats
from monitor.backtest.scoring import Backtest
from monitor.domain.books import Book
from monitor.domain.figures import AVERAGE, NO_LEVEL, Figure, figures_of
from monitor.domain.portfolio import MAIN
from monitor.domain.times import DAY, parse_term, to_date
from monitor.engine.assessment import assess_book
from monitor.engine.state import MarketState, derive
from monitor.fit.calibration import coverage
from monitor.fit.history import History
from monitor.risk.assess import Assessor
from monitor.settings.setup import Setup

QUARTERS_A_YEAR = 4
CURVE_POINTS = 101
ROUNDING = 1e-9
UNKNOWN_AT_A_START = {"pnl", "pnl_by_cause", "backtest"}
"""Parts of a report's `spread_risk`. No day's P&L has begun, and the facts keep only the last year's exceptions."""


class BookQuarter(NamedTuple):
    """A book at a quarter's start."""

    date: str
    figures: list[Figure]
    """Those of the models' average."""
    losses: dict[str, float]
    """What the book then lost, by each horizon that ended within the history."""
    largest_row: float
    keys: set[str]
    """Those of the names that it held."""
    defaults: dict[str, tuple[int, float]]
    """By each horizon that ended: how many of those names defaulted, and how many were expected to."""

    def values(self, measure: str, horizon: str) -> dict[float, float]:
        """Give a measure's figures at one horizon, by level."""
        return {one.level: one.value for one in self.figures if (one.measure, one.horizon) == (measure, horizon)}


def book_results(backtest: Backtest) -> PlainData:
    """Give the backtest's `figures` and `names` by book, `loss_var` by book and horizon, and `ranking` by horizon."""
    history = backtest.history
    assessors = defaultdict[str, Assessor](Assessor)
    quarters: dict[str, list[BookQuarter]] = defaultdict(list)
    rankings: dict[str, list[tuple[Floats, Flags]]] = defaultdict(list)
    for state in _quarterly_states(backtest) if history.holdings.names else ():
        date = str(to_date(state.as_of // DAY))
        ended = [one for one in history.settings.risk.horizons if _last_day(state, one) <= history.end]
        outcomes = {horizon: _defaults_within(history, state, horizon) for horizon in ended}
        pds = {horizon: np.full(len(state.holdings.names), np.nan) for horizon in ended}
        keys = list(state.holdings.numbers)
        for name, book in state.books.items():
            is_open = (book.exposure != 0) & (book.maturity > state.today)
            if not is_open.any():
                continue
            held = np.unique(np.repeat(book.obligors, np.diff(book.first_row))[is_open])
            results = assess_book(state, book, assessors[name])
            figures = [
                figure
                for figure in figures_of(results)
                if figure.model == AVERAGE and UNKNOWN_AT_A_START.isdisjoint(figure.path)
            ]
            losses = {horizon: _loss(book, *outcomes[horizon]) for horizon in ended}
            defaults = {}
            for horizon in ended:
                pds[horizon][book.obligors] = results.horizons[horizon].default_probability()
                defaults[horizon] = int(np.isfinite(outcomes[horizon][0][held]).sum()), float(pds[horizon][held].sum())
            largest = float(np.abs(book.exposure).max())
            own_keys = {keys[obligor] for obligor in held.tolist()}
            quarters[name].append(BookQuarter(date, figures, losses, largest, own_keys, defaults))
        for horizon, by_name in pds.items():
            known = ~np.isnan(by_name)
            default_days, _ = outcomes[horizon]
            rankings[horizon].append((by_name[known], np.isfinite(default_days[known])))
    ranked = {horizon: ranking(dates[:: _overlap(horizon)]) for horizon, dates in rankings.items()}
    return {
        "figures": {name: _figure_series(series) for name, series in quarters.items()},
        "names": {name: _names(history, quarters.get(name, [])) for name in history.holdings.books},
        "loss_var": {
            name: {horizon: _loss_var(series, horizon) for horizon in series[0].losses}
            for name, series in quarters.items()
            if series[0].losses
        },
        "ranking": {horizon: found for horizon, found in ranked.items() if found},
    }


def _names(history: History, quarters: list[BookQuarter]) -> PlainData:
    """Count the names that a book held, those that the files know of, and their defaults at the shortest horizon."""
    keys = set().union(*(quarter.keys for quarter in quarters))
    horizon = min(history.settings.risk.horizons, key=parse_term)
    counts = [quarter.defaults[horizon] for quarter in quarters if horizon in quarter.defaults][:: _overlap(horizon)]
    return {
        "held": len(keys),
        "in_files": len(keys & history.followed_keys),
        "defaults": sum(came for came, _ in counts),
        "expected": math.fsum(expected for _, expected in counts),
    }


def _figure_series(quarters: list[BookQuarter]) -> PlainData:
    """Give the dates, and for each of the book's figures its value on each date, or None where it had none."""
    values: dict[tuple[str, str, str, float], list[float | None]] = defaultdict(lambda: [None] * len(quarters))
    for place, quarter in enumerate(quarters):
        for figure in quarter.figures:
            values[figure.risk, figure.measure, figure.horizon, figure.level][place] = figure.value
    series = [
        {"risk": risk, "measure": measure, "horizon": horizon or None, "level": level or None, "values": own}
        for (risk, measure, horizon, level), own in values.items()
    ]
    return {"dates": [quarter.date for quarter in quarters], "series": series}


def _loss_var(quarters: list[BookQuarter], horizon: str) -> PlainData:
    """Test a book's VaR at each level against its losses, in the quarters whose horizon has ended."""
    ended = [quarter for quarter in quarters if horizon in quarter.losses]
    losses = np.array([quarter.losses[horizon] for quarter in ended])
    by_level = {}
    for level in ended[0].values("var", horizon):
        var = np.array([quarter.values("var", horizon)[level] for quarter in ended])
        # A loss that is an atom of its law equals the VaR, but for rounding.
        exceeded = losses - var > ROUNDING * np.maximum(np.abs(var), [quarter.largest_row for quarter in ended])
        by_level[str(level)] = coverage(exceeded, level, _overlap(horizon)) | {"var": var.tolist()}
    return {
        "dates": [quarter.date for quarter in ended],
        "loss": losses.tolist(),
        "expected_loss": [quarter.values("expected_loss", horizon)[NO_LEVEL] for quarter in ended],
        "levels": by_level,
    }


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
    """Give the state that a monitor with each period's fit would have had at each quarter's start."""
    history = backtest.history
    quarters = list(backtest.scored.month_starts)[:: 12 // QUARTERS_A_YEAR]
    for period in backtest.periods:
        settings = msgspec.structs.replace(period.fitted.settings, start=to_date(period.replay_start))
        setup = Setup(settings, history.portfolio)
        state = None
        for day in (day for day in quarters if period.first <= day < period.end):
            state = derive(setup, MAIN, history.known_at(day), state)
            yield state


def _last_day(state: MarketState, horizon: str) -> int:
    return state.as_of // DAY + round(parse_term(horizon) * DAYS_PER_YEAR)


def _overlap(horizon: str) -> int:
    """Give the number of quarters from a window of this horizon to the next that does not overlap it."""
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
    """Give what the book lost, from each obligor's day of default and LGD. Rows that matured first lose nothing."""
    obligors = np.repeat(book.obligors, np.diff(book.first_row))
    lost = np.isfinite(days[obligors]) & (days[obligors] <= book.maturity)
    return float(book.exposure[lost] @ np.where(np.isnan(lgds[obligors]), book.lgd, lgds[obligors])[lost])
