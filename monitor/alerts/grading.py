"""From figures to findings, with hysteresis, and without a flood."""

from collections.abc import Callable, Iterable, Iterator
from typing import Literal, NamedTuple

from storage.alerts import Finding, Open, Severity


class Reading(NamedTuple):
    subject: str
    value: float
    warning: float
    breach: float

    def severity(self, was: Severity | None, kept: float) -> Literal["warning", "breach"] | None:
        """A level that has been reached holds until the value falls below the share `kept` of it.

        >>> [Reading("VaR", 97, 80, 100).severity(was, 0.95) for was in (None, "warning", "breach")]
        ['warning', 'warning', 'breach']
        """
        if self.value >= self.breach * (kept if was == "breach" else 1):
            return "breach"
        return "warning" if self.value >= self.warning * (kept if was else 1) else None

    def level(self, severity: Severity) -> float:
        return self.breach if severity == "breach" else self.warning


class AlertGroup(NamedTuple):
    """Many subjects under one rule. The worst get alerts of their own, and the rest share the subject `rest`."""

    kind: str
    rest: str
    describe_rest: str
    """What follows their number in the shared alert's message."""
    kept: float
    most: int

    def findings(
        self, readings: Iterable[Reading], open_: Open, describe: Callable[[Reading, Severity], Finding]
    ) -> Iterator[Finding]:
        """`readings` come worst first. While the shared alert is open, only a breach is taken out of it."""
        shared = open_.get((self.kind, self.rest))
        rest: list[Severity] = []
        for rank, reading in enumerate(readings):
            was = open_.get((self.kind, reading.subject))
            severity = reading.severity(was, self.kept)
            if severity and (was or (rank < self.most and (not shared or severity == "breach"))):
                yield describe(reading, severity)
            elif not was and (severity := reading.severity(shared, self.kept)):
                rest.append(severity)
        if rest:
            worst: Severity = "breach" if "breach" in rest else "warning"
            yield Finding(self.kind, self.rest, worst, f"{len(rest):,} more {self.describe_rest}", len(rest), 1)
