"""Discount curves. They are kept by term, so a curve that is not renewed moves along with the date."""

import math
from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from filters.numerics.arrays import Floats

CURVE_YEAR = 365.0
"""The days in a year of a rate or a hazard, in ISDA's standard model."""


class DiscountCurve(NamedTuple):
    """Continuous zero rates at ascending terms in days. The forward rate is flat between them and beyond the last."""

    days: tuple[float, ...]
    rates: tuple[float, ...]

    @classmethod
    def flat(cls, rate: float) -> Self:
        return cls((CURVE_YEAR,), (rate,))

    @classmethod
    def from_zero_rates(cls, rates: Mapping[float, float]) -> Self:
        """The curve with these continuous rates, by term in years."""
        terms = sorted(rates)
        return cls(tuple(term * CURVE_YEAR for term in terms), tuple(rates[term] for term in terms))

    @classmethod
    def from_par_yields(cls, yields: Mapping[float, float]) -> Self:
        """The curve on which bonds with half-yearly coupons stand at par, given their yields by term in years.

        Yields are interpolated to every half year. Raises ValueError if no positive discount factors give them.

        >>> round(DiscountCurve.from_par_yields({1: 0.04, 10: 0.04}).rates[-1], 6) == round(2 * math.log(1.02), 6)
        True
        """
        terms = sorted(yields)
        zeros = {term: math.log1p(yields[term] * term) / term for term in terms if term < 0.5}
        half_years = np.arange(1, math.ceil(2 * terms[-1]) + 1) / 2
        coupons = np.interp(half_years, terms, [yields[term] for term in terms]) / 2
        annuity = 0.0
        for term, coupon in zip(half_years.tolist(), coupons.tolist(), strict=True):
            factor = (1 - coupon * annuity) / (1 + coupon)
            if factor <= 0:
                raise ValueError(f"no discount factor gives these par yields at {term:g} years")
            annuity += factor
            zeros[term] = -math.log(factor) / term
        return cls.from_zero_rates(zeros)

    def log_discount(self, days: Floats) -> Floats:
        """The log of the discount factor so many days ahead."""
        knots = np.array([0.0, *self.days])
        logs = -knots * np.array([0.0, *self.rates]) / CURVE_YEAR
        last_slope = (logs[-1] - logs[-2]) / (knots[-1] - knots[-2])
        return np.interp(days, knots, logs) + last_slope * np.maximum(days - knots[-1], 0.0)
