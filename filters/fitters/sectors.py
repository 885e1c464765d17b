"""Estimating the sector factors' shape and forgetting, given the cycle.

The likelihood is that of each sector's count in each year, under the negative binomial law that the live filter gives
it at the year's start. By the month it would mistake a group's affiliates, which default together, for a sector's
trouble that is soon forgotten. A sector expects the share of the year's defaults that it had of the universe as the
year began, so downgrades within the year count as a surprise, as they do for a book's one-year VaR.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from filters.estimation.likelihood import Estimate, Unknown
from filters.estimation.penalty import distance, maximise_penalised
from filters.evidence import DAYS_PER_YEAR
from filters.fitters.base import Observations
from filters.numerics.arrays import Floats
from filters.numerics.count_laws import negative_binomial_logs
from filters.sectors import SectorFactors, Sectors

BLOCK = 365


class SectorCounts(NamedTuple):
    """By day and sector: the defaults of listed names, and those that the cycle alone expected of them."""

    defaults: Floats
    expected: Floats
    all_expected: Floats
    """By day: those that the cycle expected of the whole universe."""

    @classmethod
    def of(cls, observed: Observations, cycle: Floats) -> Self:
        """Gather the counts of a history, given the cycle's factor on each of its days."""
        sectors = SectorFactors.prior(1.0, 0.0, observed.context.segments)
        members = sectors.of_segment[:, None] == np.arange(len(sectors.names))
        expected = np.array([day.universe for day in observed.days]) * cycle[:, None] / DAYS_PER_YEAR
        defaults = np.zeros(expected.shape)
        for place, day in enumerate(observed.days):
            for default in day.defaults:
                defaults[place, default.segment] += default.hazard > 0
        return cls(defaults @ members, expected @ members, expected.sum(axis=1))

    @property
    def firsts(self) -> range:
        """The places of the days that begin a year."""
        return range(0, len(self.defaults), BLOCK)

    def by_year(self) -> tuple[Floats, Floats]:
        """Give, by year and sector, the defaults that came and those that were expected."""
        firsts = self.firsts
        shares = self.expected[firsts] / np.maximum(self.all_expected[firsts, None], 1e-300)
        return np.add.reduceat(self.defaults, firsts), shares * np.add.reduceat(self.all_expected, firsts)[:, None]


def log_likelihood(counts: SectorCounts, shape: float, forgetting: float) -> float:
    """Give the log-likelihood of the yearly counts. A sector that had no names as a year began is left out of it."""
    from scipy.signal import lfilter

    kept = math.exp(-forgetting / DAYS_PER_YEAR)
    firsts = counts.firsts
    fading = forgetting * np.diff(firsts, append=len(counts.defaults))[:, None] / DAYS_PER_YEAR
    evidence = lfilter([0.0, kept], [1.0, -kept], [counts.defaults, counts.expected], axis=1)[:, firsts]
    shapes, rates = shape - np.expm1(-fading) / fading * evidence
    defaults, expected = counts.by_year()
    held = expected > 1e-9
    return float(negative_binomial_logs(defaults[held], shapes[held], (expected / rates)[held]).sum())


def fit_sectors(counts: SectorCounts) -> Estimate:
    """Estimate `shape` and `forgetting`, with a weak pull towards their defaults."""
    usual = Sectors()
    return maximise_penalised(
        lambda values: log_likelihood(counts, **values),
        lambda values: distance(values["shape"] / usual.shape, values["forgetting"] / usual.forgetting),
        {"shape": Unknown(usual.shape, 0.1, 1e3), "forgetting": Unknown(usual.forgetting, 0.005, 50.0)},
        len(counts.firsts) * counts.defaults.shape[1],
    )
