"""Names' survival curves, physical and risk-neutral, and the CDS spreads that they make fair.

A quoted name has both curves from its quotes. Any other has its physical curve from the models, and its risk-neutral
hazard is that times the premium that it would have if it were quoted.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from filters.base import SPREAD_TENOR, Filter
from filters.numerics.arrays import Floats, Ints
from filters.spreads.bootstrap import coupon_value, flat_annuity
from monitor.domain.books import Book
from monitor.engine.quoted_curves import default_premium
from monitor.engine.state import MarketState
from monitor.pricing.view import unit_book
from monitor.risk.forecasts import marginal_forecast
from monitor.risk.inputs import Outlook
from monitor.risk.margins import LARGEST_TARGET
from monitor.risk.simulation import SimulatedLaw
from monitor.risk.simulation.hazards import marginal_probability
from monitor.risk.simulation.links import links_into

KNOTS = (0.25, 0.5, 1.0, 2.0, 3.0, 4.0, 5.0, 7.0, 10.0, 15.0, 20.0, 30.0)
"""Hazards are flat between these and the tenors asked for."""


def knots_for(years: Sequence[float]) -> Floats:
    """Ascending times from 0: these tenors, and the standard knots before the last of them."""
    return np.array(sorted({0.0, *years, *(knot for knot in KNOTS if knot < max(years))}))


def cumulative(probability: Floats) -> Floats:
    """Hazard from probabilities of default along the last axis, which rounding or sampling may have left unsorted."""
    return -np.log1p(-np.clip(np.maximum.accumulate(probability, axis=-1), 0.0, -math.expm1(-LARGEST_TARGET)))


def fair_spread(knots: Floats, hazards: Floats, tenor: float, recovery: float, rate: float) -> float:
    """The par spread for these cumulative hazards, under the convention that quotes are read with."""
    protection = 0.0
    premium = 0.0
    for end in range(1, int(np.searchsorted(knots, tenor)) + 1):
        years = knots[end] - knots[end - 1]
        hazard = (hazards[end] - hazards[end - 1]) / years
        annuity = math.exp(-hazards[end - 1] - rate * knots[end - 1]) * flat_annuity(hazard + rate, years)
        protection += annuity * hazard
        premium += annuity * coupon_value(hazard, rate)
    return float((1 - recovery) * protection / premium)


@dataclass(frozen=True, eq=False)
class Curves:
    """Cumulative hazards, by name and knot."""

    obligors: Ints
    knots: Floats
    physical: Floats
    premium: Floats
    """By name: risk-neutral over physical hazard."""

    @classmethod
    def of(cls, state: MarketState, outlook: Outlook, obligors: Ints, years: Sequence[float]) -> Self:
        """The curves of these obligors, in ascending order, with a knot at each of `years`."""
        knots = knots_for([*years, SPREAD_TENOR])
        obligors = np.sort(obligors)
        physical = np.zeros((len(obligors), len(knots)))
        quoted = outlook.quoted[obligors]
        unquoted = unit_book(state, obligors[~quoted])
        for place, knot in enumerate(knots[1:].tolist(), 1):
            physical[quoted, place] = outlook.quoted_hazard(obligors[quoted], knot)
            for name, weight in outlook.weights.items() if len(unquoted.obligors) else ():
                physical[~quoted, place] += weight * _default_probability(
                    outlook.filters[name], unquoted, outlook, knot
                )
        physical[~quoted] = cumulative(physical[~quoted])
        premium = _premium(state, physical[:, np.searchsorted(knots, SPREAD_TENOR)] / SPREAD_TENOR)
        return cls(obligors, knots, physical, np.where(quoted, state.curves.premium[obligors], premium))

    @property
    def risk_neutral(self) -> Floats:
        return self.physical * self.premium[:, None]

    def as_quotes(self, outlook: Outlook) -> Outlook:
        """An outlook in which these names follow their risk-neutral curves, with the models' own dependence."""
        quoted = outlook.quoted.copy()
        quoted[self.obligors] = True
        curves = self.risk_neutral

        def hazard(obligors: Ints, years: Floats | float) -> Floats:
            years = np.broadcast_to(years, obligors.shape)
            own = np.isin(obligors, self.obligors)
            place = np.interp(years[own], self.knots, np.arange(len(self.knots)))
            rows = np.searchsorted(self.obligors, obligors[own])
            low = np.minimum(place, len(self.knots) - 2).astype(int)
            found = np.empty(len(obligors))
            found[own] = curves[rows, low] + (place - low) * (curves[rows, low + 1] - curves[rows, low])
            found[~own] = outlook.quoted_hazard(obligors[~own], years[~own])
            return found

        return replace(outlook, quoted=quoted, quoted_hazard=hazard)


def _default_probability(model: Filter, book: Book, outlook: Outlook, horizon: float) -> Floats:
    """The chance that each of the book's unquoted names defaults within `horizon` years, under one model."""
    if links_into(book, outlook.links) is not None:
        return SimulatedLaw(model, book, outlook, horizon).default_probability()
    forecast = marginal_forecast(model.forecast(horizon, float(book.base_hazard.max()) * horizon), outlook.sectors)
    groups = np.array([forecast.group_of(segment) for segment in range(book.segment.max() + 1)])[book.segment]
    return marginal_probability(forecast, book.base_hazard * horizon, groups)


def _premium(state: MarketState, physical: Floats) -> Floats:
    """The ratio of risk-neutral to physical hazard that names with these yearly hazards would have if quoted."""
    if (premium := state.setup.settings.spreads.premium) is not None:
        return np.full(len(physical), premium)
    implied = physical
    for _ in range(40):  # The premium depends on the hazard that it implies; each round cuts the gap threefold.
        implied = physical * default_premium(implied)
    return default_premium(implied)
