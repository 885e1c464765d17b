"""Square-root intensities by state: Collin-Dufresne, Goldstein and Helwege (2010), equations (69) to (72).

In state `s`, a name of base hazard `a` has the intensity `a X`, where `dX = kappa (long_run - X) dt + volatility
sqrt(X) dZ` starts at the state's value. Each name has its own `Z`, so given the state names are still independent, and
survival has the closed form of Cox, Ingersoll and Ross (1985). Nobody sees a name's `X`, so that is averaged over the
law of `X` today. The law ignores that the name has survived so far, which would let a worse name look safer.
"""

import math
from dataclasses import dataclass

import numpy as np

from filters.forecast import Forecast
from filters.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class SquareRoot:
    """The process `X`, with its first and its long-run value by state."""

    kappa: float
    volatility: float
    first: Floats
    long_run: Floats

    def drift(self, age: float, years: float) -> Floats:
        """By state, the mean of `X` over `years` from `age`, as a multiple of its first value."""
        decay = self.kappa * years
        kept = math.exp(-self.kappa * age) * (-math.expm1(-decay) / decay if decay > 0 else 1.0)
        return kept + (1 - kept) * self.long_run / self.first

    def integrated_hazard(self, first_hazards: Floats, age: float, years: float) -> Floats:
        """Minus the log of survival over `years` from `age`, for hazards at the start of shape (states, names)."""
        scale = first_hazards / self.first[:, None]
        first = self.first[:, None]
        long_run = self.long_run[:, None]
        # Given today's X, it is constant + slope X, arranged to keep its digits as volatility or hazard goes to 0.
        root = np.sqrt(self.kappa**2 + 2 * self.volatility**2 * scale)
        limit = 2 * scale / (root + self.kappa)
        span = -np.expm1(-root * years) / root
        bend = self.volatility**2 * limit * span / 2
        constant = self.kappa * long_run * limit * (years - span * _log1p_over(-bend))
        slope = scale * span / (1 - bend)
        # Today's X is a scaled non-central chi-square variable: take its Laplace transform at the slope.
        faded = -math.expm1(-self.kappa * age)
        spread = self.volatility**2 * faded / (2 * self.kappa) * slope
        return constant + slope * (long_run * faded * _log1p_over(spread) + first * (1 - faded) / (1 + spread))


def _log1p_over(x: Floats) -> Floats:
    return np.divide(np.log1p(x), x, out=np.ones_like(x), where=x != 0)


@dataclass(frozen=True, kw_only=True)
class SquareRootForecast(Forecast):
    """One scenario for each state. `factors` holds the means, which overstate the hazard of a risky name."""

    process: SquareRoot
    first_factors: Floats
    age: float

    def integrated_hazard(self, base: Floats, group: int = 0) -> Floats:
        hazards = np.multiply.outer(self.first_factors[:, group], base / self.horizon)
        return self.process.integrated_hazard(hazards, self.age, self.horizon)
