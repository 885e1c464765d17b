"""Alerts about a whole market's models and feeds."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from filters.regime import RegimeFilter
from monitor.alerts.grading import ThresholdCheck
from monitor.domain.times import DAY, format_instant
from monitor.engine.notices import ALERTING
from monitor.engine.state import MarketState
from storage.alerts import Finding, Open, Severity

HOUR = DAY // 24
SILENT_HOURS = {"spread": 120.0, "index": 120.0}
"""Daily closes, dated at midnight and sent in the evening, stay within this over a long weekend."""
DRIFT_KEPT = 2 / 3


def regime_findings(state: MarketState, open_alerts: Open) -> Iterator[Finding]:
    """An alert is open while the regime is not the usual one, which is the median of the prior.

    The regime moves to a state once the belief in it, or in states beyond it, reaches `regime_belief`. As that is over
    a half in either direction, beliefs in between change nothing.
    """
    model = state.ensemble.filters.get("regime")
    needed = state.setup.settings.alerts.regime_belief
    if not isinstance(model, RegimeFilter) or needed > 1:
        return
    order = np.argsort(model.chain.values, kind="stable")
    names = [model.chain.names[place] for place in order]
    beliefs = model.beliefs[order]
    usual = int(np.searchsorted(model.chain.prior[order].cumsum(), 0.5))
    was = next((place for place, name in enumerate(names) if ("regime", name) in open_alerts), usual)
    at_most = beliefs.cumsum()
    at_least = beliefs[::-1].cumsum()[::-1]
    lowest = np.count_nonzero(at_least[1:] >= needed)
    highest = np.count_nonzero(at_most[:-1] < needed)
    if (now := int(np.clip(was, lowest, highest))) != usual:
        belief = at_least[now] if now > usual else at_most[now]
        side = " or worse" if now > usual else " or better"
        side = side if 0 < now < len(names) - 1 else ""
        message = (
            f"The credit cycle has moved from {names[usual]} to {names[now]}{side}, with a probability of {belief:.0%}"
        )
        severity: Severity = "info" if now < usual else "breach" if now == len(names) - 1 else "warning"
        yield Finding("regime", names[now], severity, message, float(belief), needed)


def drift_findings(state: MarketState, open_alerts: Open) -> Iterator[Finding]:
    """A warning for each model, benchmarks aside, whose recent forecasts of defaults have missed to one side."""
    threshold = state.setup.settings.alerts.drift
    for name, model in state.ensemble.filters.items():
        drift = state.ensemble.drifts[name].figure
        check = ThresholdCheck(name, abs(drift), threshold, math.inf)
        if not model.benchmark and check.severity(open_alerts.get(("drift", name)), DRIFT_KEPT):
            message = (
                f"Model {name} has drifted: recent months had {'more' if drift > 0 else 'fewer'} defaults than it "
                f"forecast, by {abs(drift):.1f} standard deviations"
            )
            yield Finding("drift", name, "warning", message, float(drift), threshold)


def silence_findings(state: MarketState) -> Iterator[Finding]:
    """A warning for each feed that has been silent too long, by the market's own time.

    A feed that the settings name is expected from the start, and any other once it has sent an event.
    """
    named = state.setup.settings.alerts.silent_hours
    newest = state.facts.newest
    thresholds: Mapping[str, float] = {feed: hours for feed, hours in SILENT_HOURS.items() if feed in newest}
    for feed, threshold in (thresholds if named is None else named).items():
        last = newest.get(feed, state.holdings.start)
        if (hours := (state.as_of - last) / HOUR) > threshold:
            message = f"No {feed} event has come since {format_instant(last)}"
            yield Finding("silent_feed", feed, "warning", message, hours, threshold)


def data_findings(state: MarketState) -> Iterator[Finding]:
    """The notices about the market's data that may mean a wrong figure."""
    for notice in state.notices:
        if notice.kind in ALERTING:
            subject = " ".join(filter(None, [notice.kind, notice.book, notice.subject]))
            yield Finding("data", subject, "warning", notice.message, notice.value, 0.0)
