"""What a fitter takes and gives."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pkgutil import resolve_name
from typing import Any, ClassVar, NamedTuple

import numpy as np

from filters.base import Parameters, PlainData
from filters.estimation.daily import DailyCounts
from filters.estimation.likelihood import Estimate
from filters.evidence import Context, Day
from filters.numerics.arrays import Floats, Ints
from filters.registry import MODELS

SIGNIFICANT = 0.05


class QuotedRates(NamedTuple):
    """The default rates that quotes imply, and the physical rate of the same names."""

    tenors: list[float]
    rates: Floats
    """The names' mean of spread over LGD, by month and tenor. NaN where there is no quote."""
    physical_rate: float
    physical_source: str
    """Where the physical rate comes from, in words."""


@dataclass(frozen=True, eq=False)
class Observations:
    """All that a fitter sees of a history."""

    context: Context
    days: list[Day]
    """Whole days with none left out, as the filters get them."""
    quoted_rates: QuotedRates | None = None

    @property
    def start(self) -> int:
        return self.days[0].day

    @property
    def end(self) -> int:
        """The day after the last."""
        return self.days[-1].day + 1

    @cached_property
    def daily(self) -> DailyCounts:
        return DailyCounts.of(self.days)

    def closes(self, index: str) -> tuple[Ints, Floats]:
        """Give the days on which the named index has a close, and those closes."""
        days = [day for day in self.days if index in day.closes]
        return np.array([day.day for day in days], dtype=np.int64), np.array([day.closes[index] for day in days])


@dataclass(frozen=True, eq=False)
class FittedTable:
    """One table of the settings as it was estimated, with what the user is told about it."""

    entries: PlainData | None
    """The keys that the fit decides. None: the table is not written."""
    estimate: Estimate | None = None
    warnings: list[str] = field(default_factory=list)
    """Beyond the estimate's own."""
    notes: list[str] = field(default_factory=list)
    findings: PlainData = field(default_factory=dict)
    """The numbers behind the notes."""
    result: Any = None
    """The fitter's own result, from which its next fit on a longer history starts."""

    @property
    def all_warnings(self) -> list[str]:
        return list(dict.fromkeys([*(self.estimate.warnings if self.estimate else []), *self.warnings]))

    def document(self) -> PlainData:
        """Give the estimates, findings and warnings as `--json` prints them."""
        estimate = estimate_document(self.estimate) if self.estimate else {}
        return {**estimate, **self.findings, "warnings": self.all_warnings}


class UnusableParameter(ValueError):
    """A given parameter does not suit the history. The message begins with its key."""


class Fitter(ABC):
    """Estimates one model's parameters. Only `fit` must be written."""

    needs_defaults: ClassVar[bool] = False
    """Whether the model is left out when the history has no default at all."""

    @abstractmethod
    def fit(self, observed: Observations, given: Parameters | None, earlier: FittedTable | None) -> FittedTable:
        """Estimate the model's table from a history that has enough days with defaults.

        `given` is the model's table in the user's settings, and `earlier` its fit on the start of the same history.
        """

    def fit_with_few_defaults(self, observed: Observations, shortage: str) -> FittedTable | None:
        """Estimate what can be without defaults, with `shortage` as a warning. None: the given parameters stand."""
        return None

    def is_usual(self, days: Sequence[Day]) -> bool:
        """Say whether to fit the model to these days when the user names no model."""
        return False

    def starting_values(self, fitted: FittedTable, summary: PlainData) -> PlainData:
        """Give the entries that start a filter where the one with this summary ended."""
        return {}

    def paths(self, fitted: FittedTable) -> PlainData:
        """Give the model's hidden series over the history of its fit, by their keys in `--json`."""
        return {}


def fitter_of(model: str) -> Fitter | None:
    """Import and make the fitter of the model with this name, if it has one."""
    name = MODELS[model].fitter
    return resolve_name(name)() if name else None


def estimate_document(estimate: Estimate) -> PlainData:
    """Give each parameter's value, error and interval, and the log-likelihood, as `--json` prints them."""
    estimates = {
        name: {
            "value": value,
            "standard_error": estimate.errors[name],
            "interval": None if estimate.errors[name] is None else list(estimate.interval(name)),
        }
        for name, value in estimate.values.items()
    }
    return {"estimates": estimates, "log_likelihood": estimate.log_likelihood, "converged": estimate.converged}
