"""The one interface that every model implements."""

import copy
import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import msgspec
import numpy as np

from filters.evidence import DAYS_PER_YEAR, Context, Day
from filters.forecast import Forecast
from filters.numerics.arrays import Floats
from filters.numerics.count_laws import poisson_probabilities

PlainData = dict[str, Any]
"""Strings, numbers, None, and lists and dicts of them: what JSON can hold."""

SPREAD_TENOR = 5.0
"""The horizon, in years, of the model's own implied spread that the spread index reads."""


class Parameters(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A model's table in the settings. `__post_init__` refuses values outside the model's domain with `require`."""


def require(holds: bool, key: str, value: object, rule: str) -> None:
    """Raise a ValueError that names the setting `key`, its `rule` and its `value`, unless the rule `holds`."""
    if not holds:
        raise ValueError(f"{key} must be {rule}, not {value!r}")


def require_positive(key: str, value: float, *, or_zero: bool = False) -> None:
    """Raise a ValueError that names the setting `key`, unless its value is finite and above 0 (or is 0)."""
    holds = math.isfinite(value) and (value >= 0 if or_zero else value > 0)
    require(holds, key, value, "finite and at least 0" if or_zero else "finite and above 0")


class Filter(ABC):
    """Beliefs about the factor that multiplies every base hazard.

    Each day, in order and with none left out, a filter gets `advance(day)` and then `read(day)`. A day that is
    still running is given to a clone, so a filter never sees part of a day and then the rest.

    Methods rebind attributes and never write into the arrays or containers they hold: that makes `clone` a shallow
    copy, and lets several threads read one filter.
    """

    parameters_type: ClassVar[type[Parameters]]
    benchmark: ClassVar[bool] = False
    """A benchmark is reported beside the others, and gets no weight unless the settings give it one."""

    def __init__(self, parameters: Any, context: Context) -> None:
        self.parameters = parameters
        self.context = context

    @abstractmethod
    def advance(self, day: Day) -> None:
        """Move from `day.day` to `day.until`, learning from the defaults, the shocks and the survival of the rest."""

    @abstractmethod
    def read(self, day: Day) -> None:
        """Learn from the day's spread index and closes, `day.spread` and `day.closes`, as of `day.until`."""

    @abstractmethod
    def mean_factor(self, horizon: float) -> Floats:
        """The expected average factor over the horizon (0: the factor now), by segment or as one value for all.

        This runs several times a day of history, so it must take microseconds.
        """

    @abstractmethod
    def forecast(self, horizon: float, expected_defaults: float = 100.0) -> Forecast:
        """Scenarios close enough together for a book that expects so many defaults over the horizon at factor 1."""

    @abstractmethod
    def summary(self) -> PlainData:
        """The model's entry in the report: `factor`, and what else the model knows. Kept for every day, so cheap."""

    @abstractmethod
    def save(self) -> PlainData:
        """Everything that `restore` needs to go on with bit-identical results. Every number is finite."""

    @abstractmethod
    def restore(self, saved: PlainData) -> None:
        """Take on a saved state. The filter was built with the same parameters and context."""

    def clone(self) -> Self:
        """Give a copy that can be advanced without changing this filter."""
        return copy.copy(self)

    def meet(self, universe: Floats) -> None:  # noqa: B027
        """Adapt to the base hazard alive, by segment, as a day begins. Most models are the same in any universe."""

    def forget(self) -> None:  # noqa: B027
        """Make a new filter as unsure of its hidden state as it is in the long run, if it does not start so."""

    def event_day_chance(self, universe: Floats) -> float:
        """Give the chance of any default in the day about to begin, from the base hazard alive by segment.

        This runs every day, so it must take microseconds.
        """
        return -math.expm1(-sum((self.mean_factor(0.0) * universe).tolist()) / DAYS_PER_YEAR)

    def count_law(self, horizon: float, universe: Floats, most: int) -> Floats:
        """The probabilities of 0, 1, ... `most` defaults within the horizon, in a universe of these base hazards."""
        forecast = self.forecast(horizon, float(universe.sum()) * horizon)
        columns = [forecast.group_of(segment) for segment in range(len(universe))]
        means = (forecast.factors[:, columns] @ universe * horizon)[:, None]
        return forecast.weights @ poisson_probabilities(np.arange(most + 1), means)
