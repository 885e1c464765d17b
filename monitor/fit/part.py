"""What one estimator hands back."""

from dataclasses import dataclass, field
from typing import Any

from filters.base import PlainData
from filters.estimation.likelihood import Estimate

FEWEST_EVENT_DAYS = 30
"""With fewer, nothing about the cycle is estimated, and the default models stand."""


@dataclass(frozen=True, eq=False)
class FittedTable:
    table: PlainData | None
    """The keys that it decides in one table of the settings. None: the table is not written."""
    estimate: Estimate | None = None
    warnings: list[str] = field(default_factory=list)
    """Beyond the estimate's own."""
    notes: list[str] = field(default_factory=list)
    findings: PlainData = field(default_factory=dict)
    """The figures behind the notes."""
    kept: Any = None
    """For the estimator's own next fit, on a longer history."""

    @property
    def all_warnings(self) -> list[str]:
        return list(dict.fromkeys([*(self.estimate.warnings if self.estimate else []), *self.warnings]))

    def document(self) -> PlainData:
        estimate = estimate_document(self.estimate) if self.estimate else {}
        return {**estimate, **self.findings, "warnings": self.all_warnings}


def estimate_document(estimate: Estimate) -> PlainData:
    estimates = {
        name: {
            "value": value,
            "standard_error": estimate.errors[name],
            "interval": None if estimate.errors[name] is None else list(estimate.interval(name)),
        }
        for name, value in estimate.values.items()
    }
    return {"estimates": estimates, "log_likelihood": estimate.log_likelihood, "converged": estimate.converged}
