"""Where alerts are decided: a market's in the commit of its checkpoint, and a book's in that of its snapshot.

Both transactions are fenced, so each change of an alert happens once, together with its rows in the outbox.
"""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime

from monitor.alerts.limits import measure_limits
from monitor.alerts.market import data_findings, drift_findings, regime_findings, silence_findings
from monitor.alerts.sectors import sector_findings
from monitor.alerts.spreads import SpreadWatch
from monitor.domain.results import BookResults
from monitor.engine.state import MarketState
from storage.alerts import WHOLE_MARKET, Finding, Open, Review


def market_review(state: MarketState, receivers: Sequence[str] = ()) -> Review:
    """The review of a market's own alerts, to commit with its checkpoint. Changes are sent to `receivers`."""
    spreads = SpreadWatch(state)

    def judge(open_alerts: Open) -> Iterator[Finding]:
        yield from regime_findings(state, open_alerts)
        yield from sector_findings(state, open_alerts)
        yield from spreads.findings(open_alerts)
        yield from drift_findings(state, open_alerts)
        yield from silence_findings(state)
        yield from data_findings(state)

    return Review(state.market, WHOLE_MARKET, _time(state), judge, receivers, state.books)


def book_review(state: MarketState, results: BookResults, receivers: Sequence[str] = ()) -> Review:
    """The review of a book's limits, to commit with its snapshot. Changes are sent to `receivers`."""
    uses = measure_limits(state, results)

    def judge(open_alerts: Open) -> Iterator[Finding]:
        for use in uses:
            yield from use.findings(state.setup.settings.alerts, open_alerts)

    return Review(state.market, results.book.name, _time(state), judge, receivers)


def _time(state: MarketState) -> datetime:
    return state.moment or datetime.now(UTC)
