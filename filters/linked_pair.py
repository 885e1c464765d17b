"""Two names whose defaults move each other's hazard: Gagliardini and Gouriéroux (2003), section 2.4.

While both live their intensities are lambda_1 and lambda_2; once the second has defaulted, that of the first is
gamma_1. These fix the first name's survival curves (Proposition 3 and Corollary 6), and the first-to-default basket
pays at lambda_1 + lambda_2 whatever follows (section 2.5.1). Each method gives minus the log of a survival probability
from `now` over `years`, so that over `years` it is a spread.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from filters.base import require
from filters.numerics.arrays import Floats


@dataclass(frozen=True)
class ProportionalPair:
    """Example 2, with every intensity a multiple of (1 + t) ** -fading. Without fading it is Example 1.

    >>> pair = ProportionalPair(hazard=0.01, other=0.02, after=0.05)
    >>> (pair.both_alive(0.0, np.array([1e-6, 10.0])) / [1e-6, 10.0]).round(5)
    array([0.01   , 0.01334])
    """

    hazard: float
    other: float
    after: float
    fading: float = 0.0

    def _clock(self, now: float, years: Floats) -> Floats:
        growth = np.log1p(years / (1 + now))
        power = 1 - self.fading
        return (1 + now) ** power * growth * exprel(power * growth)

    def both_alive(self, now: float, years: Floats) -> Floats:
        """For the first name while both live. One formula serves the paper's two cases, without a division by 0."""
        clock = self._clock(now, years)
        both = self.hazard + self.other
        orphaned = self.other * clock * exprel(-abs(both - self.after) * clock)
        with np.errstate(divide="ignore"):
            return -np.logaddexp(-both * clock, np.log(orphaned) - min(both, self.after) * clock)

    def other_defaulted(self, now: float, years: Floats, ago: float) -> Floats:
        """For the first name, when the second defaulted `ago` years before `now`."""
        return self.after * self._clock(now, years)

    def first_to_default(self, now: float, years: Floats) -> Floats:
        """For the basket, which survives while both names do."""
        return (self.hazard + self.other) * self._clock(now, years)


@dataclass(frozen=True)
class FlatPair:
    """Example 3: intensities that grow as exp(growth t), with curves that stay flat because a default is good news."""

    hazard: float
    other: float
    growth: float
    other_growth: float

    def __post_init__(self) -> None:
        # Proposition 7. The intensities only grow, so it binds at t = 0.
        for key, growth, most in (
            ("growth", self.growth, self.other),
            ("other_growth", self.other_growth, self.hazard),
        ):
            require(0 <= growth <= most, key, growth, f"from 0 to the other name's hazard, {most:g}")

    def both_alive(self, now: float, years: Floats) -> Floats:
        """For the first name while both live."""
        return self.hazard * np.exp(self.growth * now) * years

    def other_defaulted(self, now: float, years: Floats, ago: float) -> Floats:
        """For the first name, when the second defaulted `ago` years before `now`."""
        own = self.hazard * np.exp(self.growth * (now - ago))
        other = self.other * np.exp(self.other_growth * (now - ago))
        slope = self.growth * own
        return own * years - np.log1p(slope * years / (slope * ago + other) if slope else 0.0)

    def first_to_default(self, now: float, years: Floats) -> Floats:
        """For the basket, which survives while both names do."""
        rates = np.array([self.hazard, self.other])
        growths = np.array([self.growth, self.other_growth])
        return years * (exprel(np.multiply.outer(years, growths)) @ (rates * np.exp(growths * now)))
