"""A history with its universe settled: what every estimator starts from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from filters.evidence import DAYS_PER_YEAR, Context
from filters.fitters.base import Observations
from monitor.fit.history import History
from monitor.fit.quoted_rates import quoted_rates
from monitor.settings.default_models import rounded

SHORTEST_YEARS = 1 / 12
"""A rate is never taken over less than this."""


@dataclass(frozen=True, eq=False)
class EstimationSample:
    history: History

    @cached_property
    def other_defaults(self) -> float:
        """The unlisted universe's base hazard at the end: as the settings give it, or else its average default rate.

        That makes the factor average 1 over the history, so that a `pd` is one through the cycle.
        """
        history = self.history
        if (given := history.settings.universe.other_defaults_per_year) is not None:
            return given
        unlisted = sum(not default.hazard for day in history.days for default in day.defaults)
        if not unlisted and history.days[0].universe.any():
            return 0.0
        years = float(history.unlisted.sum() / history.unlisted[-1]) / DAYS_PER_YEAR
        return rounded(max(unlisted, 0.5) / max(years, SHORTEST_YEARS))

    @property
    def unlisted_hazard(self) -> float:
        """The base hazard of one unit of `History.unlisted`."""
        return self.other_defaults / float(self.history.unlisted[-1])

    @cached_property
    def observed(self) -> Observations:
        history = self.history
        days = list(history.evidence(self.unlisted_hazard, history.settings.spreads.noise))
        return Observations(Context(history.start, history.holdings.segments), days, quoted_rates(history))

    @property
    def size(self) -> float:
        """The defaults a year that the universe expects at factor 1, at the end."""
        return float(np.sum(self.observed.days[-1].universe))
