"""Books, outlooks and a model with given scenarios, built without the engine."""

import math
from dataclasses import replace

import numpy as np

from filters.evidence import Segment
from filters.forecast import Forecast
from filters.sectors import SectorFactors
from monitor.domain.books import Book
from monitor.risk.inputs import Outlook
from monitor.settings.core import RiskSettings

TODAY = 18000.0
FIXED = {"lgd_concentration": math.inf, "lgd_cycle": 0.0}


class Scenarios:
    """As much of a filter as risk uses: a factor that takes one of the given values and keeps it."""

    def __init__(self, factors=(1.0,), weights=(1.0,), groups=None, residual=0.0):
        self.weights = np.array(weights, float) / np.sum(weights)
        self.factors = np.array(factors, float).reshape(len(self.weights), -1)
        self.groups = groups
        self.residual = residual

    def mean_factor(self, horizon):
        return (self.weights @ self.factors)[list(self.groups or [0])]

    def forecast(self, horizon, expected_defaults=100.0):
        return Forecast(horizon, self.weights, self.factors, self.factors.mean(axis=1), self.groups, self.residual)


def make_book(exposure, pd, lgd=1.0, years=math.inf, rows=None, segment=0):
    """`exposure`, `lgd` and `years` to maturity go by row; `pd`, `segment` and the number of `rows` by name."""
    exposure = np.array(exposure, float)
    first_row = np.arange(len(exposure) + 1) if rows is None else np.append(0, np.cumsum(rows))
    names = len(first_row) - 1
    return Book(
        "main",
        np.arange(names),
        -np.log1p(-np.zeros(names) - pd),
        np.zeros(names, np.int64) + segment,
        first_row,
        exposure,
        np.zeros(len(exposure)) + lgd,
        np.full(len(exposure), TODAY) + np.multiply(years, 365.25),
    )


def make_outlook(book, models=None, weights=None, quotes=None, today=TODAY, **settings):
    """`quotes` holds a yearly hazard by name, or NaN for a name without quotes."""
    models = models or Scenarios()
    models = models if isinstance(models, dict) else {"only": models}
    quotes = np.full(len(book.obligors), np.nan) if quotes is None else np.array(quotes, float)
    return Outlook(
        today=today,
        settings=RiskSettings(**{"horizons": ("1y",), **settings}),
        filters=models,
        weights=weights or dict.fromkeys(models, 1 / len(models)),
        universe=np.array([book.base_hazard.sum()]),
        quoted=~np.isnan(quotes),
        quoted_hazard=lambda obligors, years: quotes[obligors] * years,
        links=None,
        seed=0,
    )


def varied_book(names, seed=0, *, spread=1.0, maturities=True):
    """Every name with its own exposure, pd, LGD and maturity."""
    rng = np.random.default_rng(seed)
    pd = np.exp(rng.uniform(math.log(0.0005), math.log(0.08), names))
    years = rng.uniform(0.02, 8, names) if maturities else math.inf
    return make_book(1e6 * rng.lognormal(0, spread, names), pd, rng.uniform(0.2, 0.8, names), years)


def hedged_book(names, seed=0, *, one_lgd=True):
    """Every name has a bond, and protection on none, half, all or more of it. Either may mature within a year."""
    rng = np.random.default_rng(seed)
    bonds = rng.lognormal(12, 0.7, names)
    exposure = np.column_stack([bonds, -bonds * rng.choice([0.0, 0.5, 1.0, 1.0, 1.6], names)])
    lgd = rng.uniform(0.2, 0.8, (names, 1)).repeat(2, axis=1) if one_lgd else np.tile([0.45, 0.6], names)
    years = np.where(rng.random(2 * names) < 0.4, rng.uniform(0.1, 0.9, 2 * names), 3.0)
    return make_book(exposure.ravel(), np.exp(rng.uniform(-5, -2, names)), lgd.ravel(), years, np.full(names, 2))


def in_sectors(book, outlook, sectors, shape, *, learnt=True):
    """The book dealt out among so many sectors, and the outlook with their factors.

    If `learnt`, the factors differ, and as many names again as in one sector have none.
    """
    factors = SectorFactors.prior(shape, 0.0, [*(Segment(f"S{k:02}") for k in range(sectors)), Segment()])
    if learnt:
        factors = factors._replace(defaults=np.arange(sectors) % 3 * 0.7, expected=np.full(sectors, 0.4))
    segment = np.arange(len(book.obligors)) % (sectors + learnt)
    return replace(book, segment=segment), replace(outlook, sectors=factors)
