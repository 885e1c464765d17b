"""Alerts on spreads: one for the market, and one for each name that has widened by more than the market has.

A spread is compared with its own 30-day exponential average, so a jump and a fast slide count alike, and an alert ends
by itself once the new spread has become usual. At 50% volatility a spread strays 10% from that average, which makes the
default ratio of 1.5 a move of four standard deviations. The common move is that of the median name.
"""

import math
from collections.abc import Iterator

import numpy as np

from filters.numerics.arrays import Floats
from monitor.alerts.grading import AlertGroup, ThresholdCheck
from monitor.desk.moves import SpreadMoves
from monitor.domain.times import DAY
from monitor.engine.state import MarketState
from storage.alerts import Finding, Open, Severity

FEWEST_NAMES = 5
"""With fewer quoted names there is no common move, and each is judged alone."""
KEPT = 0.5
"""An alert lasts until half of the move that raised it is gone. Twice that move is a breach."""


class SpreadWatch:
    """Watches the portfolio's living names, or every quoted name if the portfolio has none of them."""

    def __init__(self, state: MarketState) -> None:
        self._settings = state.setup.settings.alerts
        quotes = state.facts.quotes
        holdings = state.holdings
        self._state = state
        self._moves = SpreadMoves(quotes, np.arange(len(quotes.names)))
        fresh = state.as_of - quotes.quoted_at <= state.setup.settings.spreads.stale_days * DAY
        fresh[[quotes.numbers[key] for key in holdings.in_default if key in quotes.numbers]] = False
        self._obligor = np.full(len(quotes.names), -1)
        self._obligor[state.quote_number[state.quote_number >= 0]] = np.flatnonzero(state.quote_number >= 0)
        held = self._obligor >= 0
        self._watched = fresh & held if held.any() else fresh
        # While a day's quotes are still coming in, those that have come already show the common move.
        latest = fresh & (quotes.quoted_at // DAY == quotes.quoted_at.max(initial=0) // DAY)
        self._median_rise = _median_rise(self._moves.rise[fresh])
        self._common_rise = max(self._median_rise, _median_rise(self._moves.rise[latest]))

    def findings(self, open_alerts: Open) -> Iterator[Finding]:
        warning = math.log(self._settings.market_spread_ratio)
        check = ThresholdCheck("market", self._median_rise, warning, 2 * warning)
        if severity := check.severity(open_alerts.get(("market_spreads", check.subject)), KEPT):
            ratio = math.exp(self._median_rise)
            threshold = math.exp(check.threshold(severity))
            message = (
                f"Spreads have widened across the market: the median name is {ratio - 1:.0%} above its usual level"
            )
            yield Finding("market_spreads", check.subject, severity, message, ratio, threshold)
        yield from self._name_findings(open_alerts)

    def _name_findings(self, open_alerts: Open) -> Iterator[Finding]:
        settings = self._settings
        moves = self._moves
        expected = moves.usual_bp * math.exp(self._common_rise)
        size = np.log(moves.bp / expected) / math.log(settings.spread_ratio)
        if settings.spread_bp:
            size = np.minimum(size, (moves.bp - expected) / settings.spread_bp)
        near = np.flatnonzero(self._watched & (size >= KEPT))
        numbers = {self._name(number): number for number in near[np.argsort(-size[near], kind="stable")].tolist()}

        def describe(check: ThresholdCheck, severity: Severity) -> Finding:
            number = numbers[check.subject]
            bp = float(moves.bp[number])
            usual = float(moves.usual_bp[number])
            peers = float(expected[number])
            explained = f", and the market's move explains {peers:,.0f}" if peers > 1.05 * usual else ""
            message = f"{check.subject} has widened to {bp:,.0f} bp: its usual spread is {usual:,.0f}{explained}"
            threshold = settings.spread_ratio ** check.threshold(severity)
            return Finding("spread_jump", check.subject, severity, message, bp / peers, threshold)

        group = AlertGroup(
            "spread_jump", "", "names have widened by far more than the market", KEPT, settings.most_at_once
        )
        return group.findings(
            (ThresholdCheck(name, size[at], 1.0, 2.0) for name, at in numbers.items()), open_alerts, describe
        )

    def _name(self, number: int) -> str:
        obligor = self._obligor[number]
        return self._state.holdings.names[obligor] if obligor >= 0 else self._state.facts.quotes.names[number]


def _median_rise(rises: Floats) -> float:
    """The median of the names' rises in log spread. It is 0 if they fell, or if there are too few."""
    return max(float(np.median(rises)), 0.0) if len(rises) >= FEWEST_NAMES else 0.0
