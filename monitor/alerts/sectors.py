"""Alerts about sectors whose names default more than the cycle explains."""

import math
from collections.abc import Iterator

from monitor.alerts.grading import AlertGroup, ThresholdCheck
from monitor.engine.state import MarketState
from storage.alerts import Finding, Open, Severity

RATIO_KEPT = 0.8


def sector_findings(state: MarketState, open_alerts: Open) -> Iterator[Finding]:
    """A warning for each sector whose own factor has reached `sector_ratio`."""
    settings = state.setup.settings.alerts
    sectors = state.ensemble.sectors.summary() if state.ensemble.sectors else {}

    def describe(check: ThresholdCheck, severity: Severity) -> Finding:
        sector = sectors[check.subject]
        message = (
            f"Hazards in {check.subject} are {check.value:.1f} times what the cycle explains: it has lately had "
            f"{sector['defaults']:.1f} defaults where {sector['expected_defaults']:.1f} were expected"
        )
        return Finding("sector", check.subject, severity, message, check.value, check.warning)

    checks = [ThresholdCheck(name, one["factor"], settings.sector_ratio, math.inf) for name, one in sectors.items()]
    group = AlertGroup("sector", "(other sectors)", "sectors are in distress", RATIO_KEPT, settings.most_at_once)
    return group.findings(sorted(checks, key=lambda check: -check.value), open_alerts, describe)
