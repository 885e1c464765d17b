"""Spread VaR in a backtest: a monitor reads the files day by day, and each day's VaR meets the loss that followed.

A trading day is a day with quotes. A loss is that of the positions as they stood at the forecast, from spreads and
defaults alone.
"""

from collections import defaultdict, deque
from typing import NamedTuple

import msgspec
import numpy as np

from filters.base import PlainData
from filters.numerics.arrays import Flags, Floats
from monitor.backtest.scoring import Backtest
from monitor.domain.portfolio import MAIN, Portfolio, Row
from monitor.domain.results import SpreadResults, VarRecord
from monitor.domain.times import DAY, to_date
from monitor.engine.closings import DAYS_COUNTED, VAR_LEVEL
from monitor.engine.quotes import QuoteTable
from monitor.engine.replay import Replay, ReplayObserver, play_files
from monitor.engine.spread_results import scenario_pnl, spread_results
from monitor.engine.state import MarketState
from monitor.fit.calibration import coverage
from monitor.fit.history import History
from monitor.ingest.batch import Batch
from monitor.settings.setup import Setup

ZONES = ("green", "yellow", "red")
TRIAL_ROW = Row("", 1e6, 0.002, 0.6)._replace(spread_duration=4.5)
TRIAL_BOOKS = {"all quoted names, long": 1, "all quoted names, short": -1}
ROUNDING = 1e-6


class Window(NamedTuple):
    """A forecast for a book, and the loss over its horizon."""

    day: int
    var: dict[float, float]
    loss: float
    quoted_share: float


class _Close(NamedTuple):
    day: int
    state: MarketState
    results: dict[str, SpreadResults]
    """By book, for those with rows to value."""


def spread_var_results(backtest: Backtest) -> PlainData:
    """Give the tests of spread VaR, by book and horizon, for the books that have rows to value.

    With no book and no defaults, there is nothing else to test, so `TRIAL_BOOKS` hold the quoted names.
    """
    history = backtest.history
    first = backtest.periods[0]
    is_trial = not history.holdings.names and not history.has_defaults
    books = list(TRIAL_BOOKS) if is_trial else history.valued_books
    if not books or not history.spread_index:
        return {}
    if not is_trial and history.holdings.numbers.keys().isdisjoint(history.quoted_keys):
        return {book: {} for book in books}
    portfolio = _trial_portfolio(history.quotes.get(first.first, QuoteTable())) if is_trial else history.portfolio
    # A fit to no defaults knows nothing of them, so it must not take the place of the given settings.
    settings = first.fitted.settings if history.before(first.first).has_defaults else history.settings
    replay = Replay(Setup(msgspec.structs.replace(settings, start=to_date(history.start)), portfolio))
    closes = _Closes(replay, history, first.first)
    play_files(replay, history.inputs.event_files(quietly=True), history.end * DAY - 1, closes)
    closes.reach(history.end)
    horizons = settings.spread_horizons
    return {
        book: {horizon: _tests(windows, horizons[horizon]) for horizon, windows in closes.windows[book].items()}
        for book in sorted({*books, *closes.windows})
    }


def _trial_portfolio(quotes: QuoteTable) -> Portfolio:
    return Portfolio.of(
        [
            TRIAL_ROW._replace(name=name, book=book, exposure=sign * TRIAL_ROW.exposure)
            for book, sign in TRIAL_BOOKS.items()
            for name in quotes.names
        ]
    )


class _Closes(ReplayObserver):
    """Takes each book's VaR at the end of every scored day with quotes, and its loss once the horizon has passed."""

    def __init__(self, replay: Replay, history: History, first: int) -> None:
        self.windows: dict[str, dict[str, list[Window]]] = defaultdict(lambda: defaultdict(list))
        """By book and horizon."""
        self._replay = replay
        self._horizons = history.settings.spread_horizons
        self._due = deque(day for day in history.spread_index if day >= first)
        self._recent: deque[_Close] = deque(maxlen=max(self._horizons.values()))

    def will_apply(self, day: int, batch: Batch) -> None:
        self.reach(day)

    def reach(self, day: int) -> None:
        """Close the last day with quotes before this one, if it is still open."""
        ended = []
        while self._due and self._due[0] < day:
            ended.append(self._due.popleft())
        if ended:
            self._close(ended[-1], self._replay.state(MAIN))

    def _close(self, day: int, state: MarketState) -> None:
        for horizon, days in self._horizons.items():
            if len(self._recent) >= days and _is_unbroken((then := self._recent[-days]).day, day, days):
                for book, results in then.results.items():
                    if pnl := scenario_pnl(then.state, state, book, spreads_only=True):
                        window = Window(then.day, results.horizons[horizon].var, -pnl.total, results.quoted_share)
                        self.windows[book][horizon].append(window)
        # Without a fresh quote, a book's losses would be the model's own, and test nothing.
        quoted = [book for book in state.books.values() if state.spread_market.is_quoted[book.obligors].any()]
        valued = {book.name: found for book in quoted if (found := spread_results(state, book))}
        self._recent.append(_Close(day, state, valued))


def _is_unbroken(first: int, last: int, trading_days: int) -> bool:
    """Say whether so many days with quotes fill the weekdays between two days, but for holidays."""
    return bool(np.busday_count(to_date(first), to_date(last)) <= trading_days + 2 + trading_days // 10)


def _tests(windows: list[Window], days: int) -> PlainData:
    losses = np.array([window.loss for window in windows])
    by_level = {}
    for level in windows[0].var:
        var = np.array([window.var[level] for window in windows])
        exceeded = losses > var + ROUNDING
        by_level[str(level)] = coverage(exceeded, level, days) | {
            "quantile_loss": quantile_loss(losses, var, level),
            "quantile_loss_of_best_constant": quantile_loss(
                losses, np.quantile(losses, level, method="inverted_cdf"), level
            ),
            "traffic_light": traffic_light(exceeded) if (days, level) == (1, VAR_LEVEL) else None,
            "var": var.tolist(),
        }
    return {
        "dates": [str(to_date(window.day)) for window in windows],
        "loss": losses.tolist(),
        "quoted_share": float(np.mean([window.quoted_share for window in windows])),
        "levels": by_level,
    }


def quantile_loss(losses: Floats, var: Floats, level: float) -> float:
    """Give the mean pinball loss of a VaR, which the true quantile makes smallest.

    >>> round(quantile_loss(np.array([0.0, 30.0]), np.array([10.0, 10.0]), 0.9), 9)
    9.5
    """
    return float(((losses - var) * (level - (losses <= var))).mean())


def traffic_light(exceeded: Flags) -> PlainData:
    """Give Basel's zone for the `last` 250 days, and for the `worst` 250 with the number of their exceptions.

    >>> traffic_light(np.arange(600) < 5)
    {'last': 'green', 'worst': 'yellow', 'most_exceptions': 5}
    """
    days = min(len(exceeded), DAYS_COUNTED)
    counts = np.convolve(exceeded, np.ones(days, np.int64), "valid")
    last, worst = (ZONES[VarRecord(days, int(count)).zone] for count in (counts[-1], counts.max()))
    return {"last": last, "worst": worst, "most_exceptions": int(counts.max())}
