"""Defaults that breed defaults, and a frailty that they reveal: Azizpour and Giesecke (2008).

An event is a UTC day with defaults, placed at the first of them. Events arrive with the intensity of equation (1),

    d lambda = kappa (c - lambda) dt + sigma sqrt(lambda) dW + delta l(n) dN,      l(n) = n + w n^2,

where n is the day's count. The filtered intensity (10) jumps at an event for two reasons. Contagion adds delta l(n).
Learning adds the variance of the hidden intensity over its mean, since an event is likelier where it is high.

The spread index reads the five-year mean of the intensity. That mean has a floor, as the intensity cannot be negative,
and it barely moves when sigma is small. So a reading is shared between the hidden intensity and a `Tilt`, which scales
the intensity and its base rate c; each takes more as it is less sure. Defaults are then weighed against the tilted
intensity, so if those that spreads foretold do not come, it falls again. The log-likelihood (9) and the smoothed
intensity (11) are of the default dates alone.

A `scaled` model takes new parameters whenever the universe changes size, and keeps its beliefs about the factor.
"""

import math
from typing import NamedTuple

import numpy as np

from filters.base import SPREAD_TENOR, Filter, PlainData
from filters.evidence import DAYS_PER_YEAR, Context, Day, SpreadReading
from filters.forecast import Forecast
from filters.numerics.arrays import Floats
from filters.reading import Tilt, reading_log_likelihood
from filters.self_exciting.covariate import Covariate, shock
from filters.self_exciting.mixture import fit_mixture
from filters.self_exciting.parameters import SelfExcitingParameters, sized_parameters
from filters.self_exciting.posterior import Posterior, driven
from filters.self_exciting.scaling import rounded_size
from filters.self_exciting.track import Track
from filters.self_exciting.transform import CountTransform

SMOOTHING_LAG = 91
"""Every so many days, the intensity of that long ago is judged again with hindsight."""


class Jump(NamedTuple):
    """A rise in the filtered intensity, by cause."""

    contagion: float = 0.0
    learning: float = 0.0


class SelfExcitingFilter(Filter):
    """The filtered rate of days with defaults. Two defaults on one day are one event, with a larger jump.

    >>> from filters.evidence import ObservedDefault
    >>> model = SelfExcitingFilter(SelfExcitingParameters(sigma=0.0), Context(start=0))
    >>> model.advance(Day(0, 0.0, np.array([15.0]), defaults=(ObservedDefault(0.0), ObservedDefault(0.0))))
    >>> model.summary()["intensity"]  # 6.2 + 0.2 (2 + 0.5 * 2^2)
    7.0
    """

    parameters_type = SelfExcitingParameters
    parameters: SelfExcitingParameters

    def __init__(self, parameters: SelfExcitingParameters, context: Context) -> None:
        super().__init__(parameters, context)
        self._scaling = parameters.scaled
        self._take_size(1.0)
        self._now = float(context.start)
        first = self.parameters.intensity_after(context.priors_age)
        self._tracks = {"dates": Track.starting(self._now, Posterior.certain(first), 0.0)}
        """`dates` knows the default dates. `spreads`, once there are any, also knows the spread index. Where the
        intensity is hidden, `marked` has seen one more event, without contagion, on the day to be smoothed."""
        self._tilt = Tilt()
        self._compensator = 0.0
        self._event_days = 0
        self._last_jump = self._all_jumps = Jump()
        self._smoothed = (self._now, first)
        self._covariate: tuple[float, float] | None = None
        """The time and close of the covariate's last reading."""
        if self._scaling is not None:
            self.forget()

    def _take_size(self, size: float) -> None:
        """Take on the parameters for a universe of this size. Only those of a scaled model depend on it."""
        self._size = size
        if self._scaling is not None:
            self.parameters = sized_parameters(self._scaling, size)
        self._dynamics = self.parameters.dynamics
        self._stationary_mean = self.parameters.stationary_mean
        self._hidden_sigma = self._dynamics.sigma if self.parameters.covariate is None else 0.0

    def meet(self, universe: Floats) -> None:
        if self._scaling is None or (size := rounded_size(sum(universe.tolist()))) == self._size:
            return
        before = self._stationary_mean
        self._take_size(size)
        growth = self._stationary_mean / before
        self._tracks = {
            name: track.revised(self._now, Posterior(track.posterior.nodes * growth, track.posterior.weights))
            for name, track in self._tracks.items()
        }
        self._smoothed = (self._smoothed[0], self._smoothed[1] * growth)

    def forget(self) -> None:
        dynamics = self._dynamics
        if dynamics.explosive:
            return
        squared_jump = sum(share * jump**2 for share, jump in zip(dynamics.shares, dynamics.jumps, strict=True))
        scale = (dynamics.sigma**2 + squared_jump) / (2 * dynamics.net_decay)
        self._tracks = {"dates": Track.starting(self._now, Posterior.gamma(self._stationary_mean, scale), 0.0)}

    @property
    def _belief(self) -> Track:
        return self._tracks.get("spreads") or self._tracks["dates"]

    def _rates(self, track: str) -> tuple[float, float, float]:
        tilt = self._tilt.multiplier if track == "spreads" else 1.0
        return self._dynamics.kappa, tilt * self._dynamics.c, self._hidden_sigma

    def advance(self, day: Day) -> None:
        self.meet(day.universe)
        if self._hidden_sigma and (day.day - self.context.start) % SMOOTHING_LAG == 0:
            self._mark(day.day)
        if day.defaults:
            self._wait_until(day.defaults[0].time)
            self._take_event(len(day.defaults))
            if surprise := sum(default.weight - 1 for default in day.defaults) / len(day.defaults):
                self._take_surprise(surprise)
        self._wait_until(day.until)
        if "spreads" in self._tracks:
            self._retilt(self._belief.posterior, self._tilt.advanced(day.years))

    def _mark(self, day: int) -> None:
        """Smooth the intensity of the last marked day, and mark this one.

        Equation (11) is the likelihood with one more event on the marked day, over the likelihood without it.
        """
        dates = self._tracks["dates"]
        if marked := self._tracks.get("marked"):
            self._smoothed = (float(day - SMOOTHING_LAG), math.exp(marked.log_likelihood - dates.log_likelihood))
        self._tracks = {**self._tracks, "marked": dates.after_event(self._now, 0.0)}

    def _wait_until(self, time: float) -> None:
        before = self._belief.log_likelihood
        self._now = float(time)
        self._tracks = {name: track.quiet_until(self._now, self._rates(name)) for name, track in self._tracks.items()}
        self._compensator += before - self._belief.log_likelihood

    def _take_event(self, count: int) -> None:
        contagion = self.parameters.jump(count)
        before = self._belief.posterior
        learning = float(before.weights @ (before.nodes - before.mean) ** 2) / before.mean
        self._tracks = {name: track.after_event(self._now, contagion) for name, track in self._tracks.items()}
        self._event_days += 1
        self._last_jump = Jump(contagion, learning)
        self._all_jumps = Jump(self._all_jumps.contagion + contagion, self._all_jumps.learning + learning)

    def _take_surprise(self, power: float) -> None:
        """Learn from an event that was likelier than a usual one by this power of the intensity."""
        self._tracks = {
            name: track.revised(self._now, track.posterior.reweighted(power * np.log(track.posterior.nodes)))
            for name, track in self._tracks.items()
        }

    def read(self, day: Day) -> None:
        covariate = self.parameters.covariate
        if covariate is not None and (close := day.closes.get(covariate.series)) is not None:
            self._read_covariate(covariate, day.until, close)
        if day.spread is not None:
            self._read_spread(day.spread)

    def _read_covariate(self, covariate: Covariate, time: float, close: float) -> None:
        if not covariate.accepts(close):
            return
        if self._covariate is not None and (years := (time - self._covariate[0]) / DAYS_PER_YEAR) > 0:
            moved = float(shock(covariate, self._covariate[1], close, years))
            rates = self._dynamics[:3]
            self._tracks = {
                name: track.revised(self._now, Posterior.certain(driven(track.posterior.mean, moved, years, *rates)))
                for name, track in self._tracks.items()
            }
        self._covariate = (time, close)

    def _read_spread(self, reading: SpreadReading) -> None:
        intercept, slope = self._dynamics.mean_intensity(SPREAD_TENOR)
        posterior = self._belief.posterior
        tilt = self._tilt
        untilted = (intercept + slope * posterior.nodes / tilt.multiplier) / self._stationary_mean
        if self._hidden_sigma and tilt.anchor is not None:
            rest = SpreadReading(reading.log_index - tilt.log_mean, math.sqrt(reading.noise**2 + tilt.variance))
            posterior = posterior.reweighted(reading_log_likelihood(untilted, tilt.anchor, rest))
        self._retilt(posterior, tilt.informed(float(untilted.dot(posterior.weights)), reading))

    def _retilt(self, posterior: Posterior, tilt: Tilt) -> None:
        """Take on a new tilt, and this law of the intensity rescaled from the old tilt to it."""
        scaled = Posterior(posterior.nodes * (tilt.multiplier / self._tilt.multiplier), posterior.weights)
        self._tracks = {**self._tracks, "spreads": self._belief.revised(self._now, scaled)}
        self._tilt = tilt

    def mean_factor(self, horizon: float) -> Floats:
        intercept, slope = self._dynamics.mean_intensity(horizon)
        intensity = self._tilt.multiplier * intercept + slope * self._belief.posterior.mean
        return np.array([intensity / self._stationary_mean])

    def _counts(self, horizon: float) -> CountTransform:
        return CountTransform(self._dynamics, float(horizon), self._belief.posterior, self._tilt.multiplier)

    def forecast(self, horizon: float, expected_defaults: float = 100.0) -> Forecast:
        if horizon == 0:
            factors = self._belief.posterior.nodes / self._stationary_mean
            return Forecast(horizon, self._belief.posterior.weights, factors[:, None], factors)
        at_factor_one = self._stationary_mean * self._dynamics.mean_batch * horizon
        mixture = fit_mixture(self._counts(horizon), expected_defaults / at_factor_one)
        factors = mixture.defaults / at_factor_one
        return Forecast(horizon, mixture.weights, factors[:, None], factors, residual=mixture.residual)

    def event_day_chance(self, universe: Floats) -> float:
        return min(float(self.mean_factor(0.0)[0]) * self._stationary_mean / DAYS_PER_YEAR, 1.0)

    def count_law(self, horizon: float, universe: Floats, most: int) -> Floats:
        """The intensity is that of defaults anywhere, so their count does not depend on `universe`."""
        return self._counts(horizon).law(most)

    def summary(self) -> PlainData:
        intensity = self._belief.posterior.mean
        dates = self._tracks["dates"]
        smoothed_at, smoothed = self._smoothed if self._hidden_sigma else (self._now, dates.posterior.mean)
        return {
            "factor": intensity / self._stationary_mean,
            "intensity": intensity,
            "intensity_band": list(self._belief.posterior.band()),
            "log_likelihood": dates.log_likelihood,
            "compensator": self._compensator,
            "event_days": self._event_days,
            "last_jump": self._last_jump._asdict(),
            "all_jumps": self._all_jumps._asdict(),
            "smoothed_intensity": smoothed,
            "smoothed_days_ago": self._now - smoothed_at,
            "spread_tilt": self._tilt.multiplier,
            "explosive": self._dynamics.explosive,
        }

    def save(self) -> PlainData:
        return {
            "tracks": {name: track.save() for name, track in self._tracks.items()},
            "tilt": list(self._tilt),
            "now": self._now,
            "compensator": self._compensator,
            "event_days": self._event_days,
            "last_jump": list(self._last_jump),
            "all_jumps": list(self._all_jumps),
            "smoothed": list(self._smoothed),
            "covariate": None if self._covariate is None else list(self._covariate),
        } | ({} if self._scaling is None else {"size": self._size})

    def restore(self, saved: PlainData) -> None:
        self._take_size(saved.get("size", self._size))
        self._tilt = Tilt(*saved["tilt"])
        self._tracks = {
            name: Track.restored(track).quiet_until(saved["now"], self._rates(name))
            for name, track in saved["tracks"].items()
        }
        self._now = saved["now"]
        self._compensator = saved["compensator"]
        self._event_days = saved["event_days"]
        self._last_jump = Jump(*saved["last_jump"])
        self._all_jumps = Jump(*saved["all_jumps"])
        self._smoothed = tuple(saved["smoothed"])
        self._covariate = None if saved["covariate"] is None else tuple(saved["covariate"])
