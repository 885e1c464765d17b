"""From figures to findings, with hysteresis, and without a flood."""

from collections.abc import Callable, Iterable, Iterator
from typing import Literal, NamedTuple

from storage.alerts import Finding, Open, Severity


class ThresholdCheck(NamedTuple):
    """A subject's value, with the thresholds at which it warns and breaches."""

    subject: str
    value: float
    warning: float
    breach: float

    def severity(self, was: Severity | None, kept: float) -> Literal["warning", "breach"] | None:
        """The severity now, given that of the open alert, if any.

        A threshold that has been reached holds until the value falls below the share `kept` of it.

        >>> [ThresholdCheck("VaR", 97, 80, 100).severity(was, 0.95) for was in (None, "warning", "breach")]
        ['warning', 'warning', 'breach']
        """
        if self.value >= self.breach * (kept if was == "breach" else 1):
            return "breach"
        return "warning" if self.value >= self.warning * (kept if was else 1) else None

    def threshold(self, severity: Severity) -> float:
        return self.breach if severity == "breach" else self.warning


class AlertGroup(NamedTuple):
    """Many subjects under one rule. The `most` worst get alerts of their own, and others share the subject `rest`."""

    kind: str
    rest: str
    describe_rest: str
    """What follows their number in the shared alert's message."""
    kept: float
    most: int

    def findings(
        self,
        checks: Iterable[ThresholdCheck],
        open_alerts: Open,
        describe: Callable[[ThresholdCheck, Severity], Finding],
    ) -> Iterator[Finding]:
        """The findings for `checks`, which come worst first. `describe` makes that of one subject.

        While the shared alert is open, only a breach is taken out of it.
        """
        shared = open_alerts.get((self.kind, self.rest))
        rest: list[Severity] = []
        for rank, check in enumerate(checks):
            was = open_alerts.get((self.kind, check.subject))
            severity = check.severity(was, self.kept)
            if severity and (was or (rank < self.most and (not shared or severity == "breach"))):
                yield describe(check, severity)
            elif not was and (severity := check.severity(shared, self.kept)):
                rest.append(severity)
        if rest:
            worst: Severity = "breach" if "breach" in rest else "warning"
            yield Finding(self.kind, self.rest, worst, f"{len(rest):,} more {self.describe_rest}", len(rest), 1)
