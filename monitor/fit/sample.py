"""A history with its universe settled: what every estimator starts from."""

import math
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

    @property
    def other_defaults(self) -> float:
        """The base hazard at the end of all the names in no book, rated or not, unless the settings give it."""
        given = self.history.settings.universe.other_defaults_per_year
        return rounded(self._unrated_hazard + self.rated_hazard) if given is None else given

    @cached_property
    def rated_hazard(self) -> float:
        """The base hazard at the end of the rated names that are in no book."""
        last = self.history.end - 1
        return math.fsum(spell.base_hazard for spell in self.history.rated if spell.first <= last < spell.end)

    @cached_property
    def _unrated_hazard(self) -> float:
        """The base hazard at the end of the names that are neither listed nor rated: their average default rate.

        That makes the factor average 1 over the history, so that a `pd` is one through the cycle.
        """
        history = self.history
        given = history.settings.universe.other_defaults_per_year
        if given is not None and not history.rated:
            return given
        unlisted = sum(not default.hazard for day in history.days for default in day.defaults)
        if not unlisted and history.days[0].universe.any():
            return 0.0
        years = float(history.unlisted.sum() / history.unlisted[-1]) / DAYS_PER_YEAR
        return rounded(max(unlisted, 0.5) / max(years, SHORTEST_YEARS))

    @property
    def unlisted_hazard(self) -> float:
        """The base hazard of one unit of `History.unlisted`."""
        return self._unrated_hazard / float(self.history.unlisted[-1])

    @cached_property
    def observed(self) -> Observations:
        history = self.history
        days = list(history.evidence(self.unlisted_hazard, history.settings.spreads.noise))
        return Observations(Context(history.start, history.segments), days, quoted_rates(history))

    @property
    def size(self) -> float:
        """The defaults a year that the universe expects at factor 1, at the end."""
        return float(np.sum(self.observed.days[-1].universe))
