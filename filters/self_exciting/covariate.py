"""An observed series that reveals the frailty's Brownian motion W: Azizpour and Giesecke (2008), section 6.2.2.

An index is a geometric Brownian motion (17). A rate is a Feller short rate (18), seen through the yield of a zero
coupon bond that is priced under (19). Either way, two closes in a row give the increment of W between them.
"""

import math
from typing import Any, Literal

import numpy as np

from filters.base import Parameters, require, require_positive
from filters.evidence import MAIN_INDEX
from filters.numerics.arrays import Floats

Values = Floats | float

LOWEST_RATE = 0.0025
"""A Feller rate stands still at 0 and real ones do not, so below this rate the volatility stops falling."""
LARGEST_SHOCK = 25.0
"""In standard deviations. October 1987 is within it; a misplaced decimal point is not."""


class IndexCovariate(Parameters, frozen=True, kw_only=True, tag="index", tag_field="kind"):
    """An index as the covariate. The defaults are the paper's estimates for the S&P 500."""

    series: str = MAIN_INDEX
    sign: Literal[-1, 1] = 1
    """1 if a rise in the series raises the intensity, -1 if it lowers it."""
    drift: float = 0.089
    volatility: float = 0.175

    def __post_init__(self) -> None:
        require(math.isfinite(self.drift), "drift", self.drift, "finite")
        require_positive("volatility", self.volatility)

    def accepts(self, close: Any) -> Any:
        """Whether a close, or each of an array of them, can be used."""
        return close > 0

    def increment(self, before: Values, after: Values, years: Values) -> Values:
        """Give the increment of W between two closes that are so many years apart."""
        growth = np.log(after) - np.log(before)
        return (growth - (self.drift - self.volatility**2 / 2) * years) / self.volatility

    def sensitivity(self, before: Values, after: Values) -> Values:
        """The derivative of the later close in the increment."""
        return self.volatility * after

    def path(self, increments: Floats, years: float) -> Floats:
        """Closes so many years apart that have these increments between them."""
        growth = (self.drift - self.volatility**2 / 2) * years + self.volatility * increments
        return 100 * np.exp(np.concatenate([[0.0], np.cumsum(growth)]))


class Rate(Parameters, frozen=True, kw_only=True, tag="rate", tag_field="kind"):
    """The series is a yield in percent. The defaults are the paper's estimates for the one-year Treasury bill."""

    series: str = "rate"
    sign: Literal[-1, 1] = 1
    reversion: float = 0.209
    level: float = 0.052
    """The short rate's long-run mean."""
    volatility: float = 0.059
    risk_price: float = -1.6
    maturity: float = 1.0
    """Of the yield, in years; 0 if the series is the short rate itself."""

    def __post_init__(self) -> None:
        require_positive("reversion", self.reversion, or_zero=True)
        require_positive("level", self.level, or_zero=True)
        require(1e-4 <= self.volatility <= 10, "volatility", self.volatility, "between 0.0001 and 10")
        require(abs(self.risk_price) <= 100, "risk_price", self.risk_price, "between -100 and 100")
        require(0 <= self.maturity <= 30, "maturity", self.maturity, "between 0 and 30")

    def accepts(self, close: Any) -> Any:
        return abs(close) < 1e6

    def yield_line(self) -> tuple[float, float]:
        """The yield in percent, as an intercept and a slope on the short rate: Cox, Ingersoll and Ross's bond."""
        if self.maturity == 0:
            return 0.0, 100.0
        speed = self.reversion + self.risk_price * self.volatility
        gamma = math.sqrt(speed**2 + 2 * self.volatility**2)
        kept = math.exp(-gamma * self.maturity)
        divisor = (gamma + speed) * (1 - kept) / (2 * gamma) + kept
        shape = 2 * self.reversion * self.level / self.volatility**2
        intercept = shape * ((gamma - speed) * self.maturity / 2 + math.log(divisor))
        return 100 * intercept / self.maturity, 100 * (1 - kept) / gamma / divisor / self.maturity

    def short_rate(self, percent: Values) -> Values:
        """Give the short rate at which the series shows this yield."""
        intercept, slope = self.yield_line()
        return (percent - intercept) / slope

    def step(self, rate: Values, years: Values) -> tuple[Values, Values]:
        """The short rate expected after so many years, and its move for each unit of W."""
        expected = self.level + (rate - self.level) * np.exp(-self.reversion * years)
        return expected, self.volatility * np.sqrt(np.maximum(rate, LOWEST_RATE))

    def increment(self, before: Values, after: Values, years: Values) -> Values:
        """Give the increment of W between two closes that are so many years apart."""
        expected, volatility = self.step(self.short_rate(before), years)
        return (self.short_rate(after) - expected) / volatility

    def sensitivity(self, before: Values, after: Values) -> Values:
        return self.yield_line()[1] * self.step(self.short_rate(before), 0.0)[1]

    def path(self, increments: Floats, years: float) -> Floats:
        rates: list[Values] = [self.level]
        for increment in increments:
            expected, volatility = self.step(rates[-1], years)
            rates.append(expected + volatility * increment)
        intercept, slope = self.yield_line()
        return intercept + slope * np.array(rates)


Covariate = IndexCovariate | Rate


def shock(covariate: Covariate, before: Values, after: Values, years: Values) -> Floats:
    """The frailty's move between two closes, in standard deviations."""
    moved = covariate.sign * covariate.increment(before, after, years) / np.sqrt(years)
    return np.minimum(np.maximum(moved, -LARGEST_SHOCK), LARGEST_SHOCK)
