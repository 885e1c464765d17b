"""Square-root intensities by state: Collin-Dufresne, Goldstein and Helwege (2010), equations (69) to (72).

In state `s`, a name of base hazard `a` has the intensity `a X`, where `dX = kappa (long_run - X) dt + volatility
sqrt(X) dZ` starts at the state's value. Each name has its own `Z`, so given the state names are still independent, and
survival has the closed form of Cox, Ingersoll and Ross (1985). Nobody sees a name's `X`, so its survival from today is
its survival from the start to the horizon over that from the start to today.
"""

import math
from dataclasses import dataclass

import numpy as np

from filters.compiled import Floats
from filters.forecast import Forecast


@dataclass(frozen=True, eq=False)
class SquareRoot:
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
        return self._from_start(scale, age + years) - self._from_start(scale, age)

    def _from_start(self, scale: Floats, years: float) -> Floats:
        """The usual formula, arranged to keep its digits as the volatility or the hazard goes to 0."""
        root = np.sqrt(self.kappa**2 + 2 * self.volatility**2 * scale)
        limit = 2 * scale / (root + self.kappa)
        span = -np.expm1(-root * years) / root
        bend = self.volatility**2 * limit * span / 2
        stretch = np.divide(-np.log1p(-bend), bend, out=np.ones_like(bend), where=bend > 0)
        from_first = scale * span / (1 - bend) * self.first[:, None]
        return from_first + self.kappa * self.long_run[:, None] * limit * (years - span * stretch)


@dataclass(frozen=True, kw_only=True)
class SquareRootForecast(Forecast):
    """One scenario for each state. `factors` holds the means, which overstate the hazard of a risky name."""

    process: SquareRoot
    first_factors: Floats
    age: float

    def integrated_hazard(self, base: Floats, group: int = 0) -> Floats:
        hazards = np.multiply.outer(self.first_factors[:, group], base / self.horizon)
        return self.process.integrated_hazard(hazards, self.age, self.horizon)
