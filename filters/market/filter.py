"""An equity index as the credit cycle: Gaspar and Slinko (2005), section 4.

With `m = trend / index`, every hazard is its base hazard times `m ** sensitivity` (section 4.2.1). The index has the
volatility `volatility * sqrt(m)`, equation (35), and against its trend no drift. A fall therefore raises hazards and
makes a further fall likelier. Nothing is hidden, so defaults teach the model nothing; spreads act through a `Tilt`.

>>> from filters.evidence import Context, Day
>>> model = MarketFilter(MarketParameters(trend=10_000, trend_growth=0), Context(start=0))
>>> model.read(Day(day=0, until=1.0, universe=np.zeros(1), closes={"index": 6400.0}))
>>> round(model.summary()["factor"], 6)
1.25
"""

import math

import numpy as np

from filters.base import SPREAD_TENOR, Filter, Parameters, PlainData, require, require_positive
from filters.evidence import DAYS_PER_YEAR, MAIN_INDEX, Context, Day
from filters.forecast import Forecast
from filters.market.average import mean_rise, rise_scenarios
from filters.numerics.arrays import Floats
from filters.reading import Tilt

LARGEST_LOG_RATIO = math.log(1e6)
"""An index that is further from its trend counts as this far."""


class MarketParameters(Parameters, frozen=True, kw_only=True):
    """The `[models.market]` table."""

    trend: float | None = None
    """The trend's value at the start. Unset: the trend passes through the index's first close."""
    trend_growth: float = 0.05
    """A year, continuously compounded."""
    volatility: float = 0.2
    sensitivity: float = 0.5

    def __post_init__(self) -> None:
        if self.trend is not None:
            require_positive("trend", self.trend)
        require(abs(self.trend_growth) <= 1, "trend_growth", self.trend_growth, "from -1 to 1")
        require(0 <= self.volatility <= 5, "volatility", self.volatility, "from 0 to 5")
        require(0 <= self.sensitivity <= 1, "sensitivity", self.sensitivity, "from 0 to 1")


class MarketFilter(Filter):
    """The market model. Its state is the index's last close, the trend, and the tilt of spreads."""

    parameters_type = MarketParameters
    parameters: MarketParameters

    def __init__(self, parameters: MarketParameters, context: Context) -> None:
        super().__init__(parameters, context)
        grown = parameters.trend_growth * context.priors_age
        self._log_first_trend = None if parameters.trend is None else math.log(parameters.trend) + grown
        self._log_index: float | None = None
        self._log_growth = 0.0
        self.tilt = Tilt()

    @property
    def depression(self) -> float:
        """The paper's `m`: the trend over the index's last close, or 1 before there is one."""
        if self._log_index is None or self._log_first_trend is None:
            return 1.0
        log_ratio = self._log_first_trend + self._log_growth - self._log_index
        return math.exp(min(max(log_ratio, -LARGEST_LOG_RATIO), LARGEST_LOG_RATIO))

    @property
    def factor(self) -> float:
        return self.depression**self.parameters.sensitivity * self.tilt.multiplier

    def advance(self, day: Day) -> None:
        self._log_growth = self.parameters.trend_growth * (day.until - self.context.start) / DAYS_PER_YEAR
        self.tilt = self.tilt.advanced(day.years)

    def read(self, day: Day) -> None:
        if (close := day.closes.get(MAIN_INDEX)) is not None:
            self._log_index = math.log(close)
            if self._log_first_trend is None:
                self._log_first_trend = self._log_index - self._log_growth
        if day.spread is not None:
            untilted = float(self.mean_factor(SPREAD_TENOR)[0]) / self.tilt.multiplier
            self.tilt = self.tilt.informed(untilted, day.spread)

    def _clock(self, horizon: float) -> float:
        return self.parameters.volatility**2 * self.depression * horizon

    def mean_factor(self, horizon: float) -> Floats:
        return np.array([self.factor * mean_rise(self.parameters.sensitivity, self._clock(horizon))])

    def forecast(self, horizon: float, expected_defaults: float = 100.0) -> Forecast:
        factor = self.factor
        rises, weights = rise_scenarios(self.parameters.sensitivity, self._clock(horizon), expected_defaults * factor)
        return Forecast(horizon, weights, factor * rises[:, None], factor * rises)

    def summary(self) -> PlainData:
        return {
            "factor": self.factor,
            "index_to_trend": 1 / self.depression,
            "index_volatility": math.sqrt(self._clock(1.0)),
            "spread_tilt": self.tilt.multiplier,
        }

    def save(self) -> PlainData:
        return {
            "log_first_trend": self._log_first_trend,
            "log_index": self._log_index,
            "log_growth": self._log_growth,
            "tilt": list(self.tilt),
        }

    def restore(self, saved: PlainData) -> None:
        self._log_first_trend = saved["log_first_trend"]
        self._log_index = saved["log_index"]
        self._log_growth = saved["log_growth"]
        self.tilt = Tilt(*saved["tilt"])
