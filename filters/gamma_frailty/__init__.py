"""A gamma frailty learnt from defaults: Gagliardini and Gouriéroux (2003), section 3.1.

Every hazard is its base hazard times one hidden factor Z ~ Gamma(shape, shape). After d defaults and a total hazard E
survived at factor 1, Z is Gamma(shape + d, shape + E). So hazards drift down while nothing happens, and each default
lifts them by the posterior's variance over its mean (Proposition 9).

With an idiosyncratic share s, the factor of name i is (1 - s) Z + s Z_i, with a gamma frailty Z_i of its own (32).
A default then speaks of Z only as far as it was not the name's own doing, and the posterior is a mixture of gammas.

Forgetting is not in the paper: it lets the evidence, d and E alike, fade at a constant rate. Nor are spreads: a factor
that is fixed in time cannot explain their moves, so they inform a `Tilt` that multiplies it.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv

from filters.base import SPREAD_TENOR, Filter, Parameters, PlainData, require, require_positive
from filters.evidence import DAYS_PER_YEAR, Context, Day
from filters.forecast import Forecast
from filters.gamma_frailty.belief import Belief
from filters.numerics.arrays import Floats
from filters.numerics.count_laws import poisson_probabilities
from filters.numerics.gamma_rule import gamma_rule
from filters.reading import Tilt

_BAND = np.array([0.05, 0.95])


class GammaFrailtyParameters(Parameters, frozen=True, kw_only=True):
    """The `[models.gamma_frailty]` table."""

    shape: float = 2.0
    """One over the variance of the common frailty."""
    forgetting: float = 0.0
    """The rate a year at which evidence fades."""
    idiosyncratic: float = 0.0
    """The share of hazard that rests on each name's own frailty."""
    idiosyncratic_shape: float = 1.0

    def __post_init__(self) -> None:
        for key in ("shape", "idiosyncratic_shape"):
            require(1e-3 <= getattr(self, key) <= 1e8, key, getattr(self, key), "from 0.001 to 1e8")
        require_positive("forgetting", self.forgetting, or_zero=True)
        require(0 <= self.idiosyncratic < 1, "idiosyncratic", self.idiosyncratic, "at least 0 and below 1")


@dataclass(frozen=True, kw_only=True)
class OwnFrailtyForecast(Forecast):
    """Scenarios of the common frailty, with each name's own frailty integrated out."""

    own: float
    """The part of each factor that is the prior mean of the name's own frailty."""
    own_shape: float
    survived: float
    """The hazard that a name's own frailty has come through, for each unit that it faces over the horizon."""

    def integrated_hazard(self, base: Floats, group: int = 0) -> Floats:
        own = self.own_shape * np.log1p(self.own * base / (self.own_shape + self.survived * base))
        return np.multiply.outer(np.maximum(self.factors[:, 0] - self.own, 0.0), base) + own


class GammaFrailtyFilter(Filter):
    """A year in which two defaults were expected and none came halves the factor.

    >>> frailty = GammaFrailtyFilter(GammaFrailtyParameters(shape=2.0), Context(start=0))
    >>> for day in range(365):
    ...     frailty.advance(Day(day, day + 1, universe=np.array([2.0])))
    >>> round(frailty.summary()["factor"], 3)
    0.5
    """

    parameters_type = GammaFrailtyParameters
    parameters: GammaFrailtyParameters

    def __init__(self, parameters: GammaFrailtyParameters, context: Context) -> None:
        super().__init__(parameters, context)
        self.belief = Belief(parameters.shape, parameters.shape)
        self.tilt = Tilt()
        self.age = 0.0
        """The years that living names have survived, tilted and faded like the rest of the evidence."""
        self.log_likelihood = 0.0
        """Of the default times, but for the base hazards, which no parameter moves."""

    def advance(self, day: Day) -> None:
        alive = sum(day.universe.tolist())
        tilt = self.tilt.multiplier
        share = self.parameters.idiosyncratic
        exposure = alive * day.years
        for default in day.defaults:
            exposure -= default.hazard * (day.until - default.time) / DAYS_PER_YEAR
        exposure = tilt * max(exposure, 0.0)
        self.belief, log_survival = self.belief.survived((1 - share) * exposure)
        self.log_likelihood += log_survival - share * exposure
        for default in day.defaults:
            own = self._own_factor(default.hazard, self.age + tilt * (default.time - day.day) / DAYS_PER_YEAR)
            self.log_likelihood += math.log(tilt * ((1 - share) * self.belief.mean + own))
            self.belief = self.belief.defaulted(1 - share, own)
        self.age += tilt * day.years
        if self.parameters.forgetting:
            kept = math.exp(-self.parameters.forgetting * day.years)
            self.belief = self.belief.faded(self.parameters.shape, kept)
            self.age *= kept
        self.tilt = self.tilt.advanced(day.years)

    def _own_factor(self, hazard: float, age: float) -> float:
        """The mean part of a name's factor that is its own frailty, given its base hazard and the years survived."""
        share = self.parameters.idiosyncratic
        return share / (1 + share * hazard * age / self.parameters.idiosyncratic_shape)

    def read(self, day: Day) -> None:
        if day.spread is not None:
            self.tilt = self.tilt.informed(self._untilted(self._over(SPREAD_TENOR).mean), day.spread)

    def _over(self, horizon: float) -> Belief:
        """The belief with the evidence faded as far as it will be on average over the horizon."""
        fading = self.parameters.forgetting * horizon
        return self.belief.faded(self.parameters.shape, -math.expm1(-fading) / fading) if fading else self.belief

    def _untilted(self, frailty: float) -> float:
        """The mean factor at this common frailty, before the tilt of spreads."""
        return self.parameters.idiosyncratic + (1 - self.parameters.idiosyncratic) * frailty

    def mean_factor(self, horizon: float) -> Floats:
        return np.array([self.tilt.multiplier * self._untilted(self._over(horizon).mean)])

    def forecast(self, horizon: float, expected_defaults: float = 100.0) -> Forecast:
        shape, rate, mixture = self._over(horizon)
        own = self.tilt.multiplier * self.parameters.idiosyncratic
        common = self.tilt.multiplier - own
        nodes, weights = gamma_rule(shape, rate, common * expected_defaults, np.array(mixture))
        factors = own + common * nodes
        if not own:
            return Forecast(horizon, weights, factors[:, None], factors)
        survived = self.parameters.idiosyncratic * self.age / horizon if horizon else 0.0
        own_shape = self.parameters.idiosyncratic_shape
        return OwnFrailtyForecast(
            horizon, weights, factors[:, None], factors, own=own, own_shape=own_shape, survived=survived
        )

    def count_law(self, horizon: float, universe: Floats, most: int) -> Floats:
        exposure = self.tilt.multiplier * float(universe.sum()) * horizon
        own = self.parameters.idiosyncratic * exposure
        common = self._over(horizon).count_law(exposure - own, most)
        if not own:
            return common
        return np.convolve(common, poisson_probabilities(np.arange(most + 1), own))[: most + 1]

    def summary(self) -> PlainData:
        shape, rate, _ = self.belief.merged()
        tilt = self.tilt.multiplier
        return {
            "factor": tilt * self._untilted(shape / rate),
            "factor_band": [tilt * self._untilted(end / rate) for end in gammaincinv(shape, _BAND).tolist()],
            "shape": shape,
            "rate": rate,
            "spread_tilt": tilt,
            "log_likelihood": self.log_likelihood,
        }

    def save(self) -> PlainData:
        return {
            "shape": self.belief.shape,
            "rate": self.belief.rate,
            "mixture": list(self.belief.mixture),
            "tilt": list(self.tilt),
            "age": self.age,
            "log_likelihood": self.log_likelihood,
        }

    def restore(self, saved: PlainData) -> None:
        self.belief = Belief(saved["shape"], saved["rate"], tuple(saved["mixture"]))
        self.tilt = Tilt(*saved["tilt"])
        self.age = saved["age"]
        self.log_likelihood = saved["log_likelihood"]
