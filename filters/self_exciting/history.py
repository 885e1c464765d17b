"""A whole history at once: its likelihood (9), and its filtered (10) and smoothed (11) intensity.

The equations are those of Azizpour and Giesecke (2008), and the figures are those that the live filter reaches a day
at a time.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from filters.evidence import DAYS_PER_YEAR
from filters.numerics.arrays import Floats, Ints
from filters.self_exciting.covariate import Covariate, shock
from filters.self_exciting.parameters import SelfExcitingParameters
from filters.self_exciting.posterior import Posterior, driven, follow, follow_observed

FORGOTTEN = 16.0
"""Events this many of the filter's time constants ahead no longer change the smoothed intensity."""


class CovariateSeries(NamedTuple):
    """A covariate's last close on each day that has one, in order."""

    days: Ints
    closes: Floats


@dataclass(frozen=True, eq=False)
class EventDays:
    """The days with defaults, between `start` and `end`. Times are days since 1970-01-01."""

    start: int
    end: float
    times: Floats
    """Of each such day's first default, ascending."""
    counts: Ints
    covariate: CovariateSeries | None = None

    @classmethod
    def of_defaults(cls, times: Floats, start: int, end: float, covariate: CovariateSeries | None = None) -> Self:
        """Group defaults, in any order, by UTC day. Those before `start` or after `end` are left out."""
        inside = np.sort(times[(times >= start) & (times <= end)]).astype(float)
        _, first, counts = np.unique(np.floor(inside), return_index=True, return_counts=True)
        return cls(start, float(end), inside[first], counts, covariate)

    @property
    def years(self) -> float:
        return (self.end - self.start) / DAYS_PER_YEAR

    @property
    def gaps(self) -> Floats:
        """The years before each event, and after the last."""
        return _gaps(self.start, self.times, self.end)

    def shocks(self, covariate: Covariate) -> tuple[Floats, Floats, Floats]:
        """When the covariate moved the frailty, by how many standard deviations, and over how many years."""
        days, closes = self.covariate or CovariateSeries(np.zeros(0, dtype=np.int64), np.zeros(0))
        usable = (days >= self.start) & (days < self.end) & covariate.accepts(closes)
        times = np.minimum(days[usable] + 1.0, self.end)
        closes = closes[usable]
        spans = np.diff(times) / DAYS_PER_YEAR
        return times[1:], shock(covariate, closes[:-1], closes[1:], spans), spans


def _gaps(start: float, times: Floats, end: float) -> Floats:
    edges = np.concatenate(((start,), times, (end,)))
    return (edges[1:] - edges[:-1]) / DAYS_PER_YEAR


class MergedEvents(NamedTuple):
    """Events and the covariate's shocks, merged. A day's close is read at its end, before a default at midnight."""

    times: Floats
    counts: Floats
    """0 for a shock."""
    shocks: Floats
    spans: Floats
    """0 for an event."""

    @classmethod
    def of(cls, history: EventDays, covariate: Covariate | None) -> Self:
        none = np.zeros(len(history.times))
        merged = np.array([history.times, history.counts, none, none])
        if covariate is not None:
            times, shocks, spans = history.shocks(covariate)
            merged = np.hstack([[times, np.zeros(len(times)), shocks, spans], merged])
            merged = np.ascontiguousarray(merged[:, np.argsort(merged[0], kind="stable")])
        return cls(*merged)


def likelihood_of(history: EventDays, covariate: Covariate | None) -> Callable[..., float]:
    """The log-likelihood as a function of kappa, c, sigma, delta, w and lambda0, with the history prepared once.

    With a covariate, a negative sigma reverses its sign.
    """
    times, counts, shocks, spans = MergedEvents.of(history, covariate)
    gaps = _gaps(history.start, times, history.end)
    squares = counts**2

    def evaluate(kappa: float, c: float, sigma: float, delta: float, w: float, lambda0: float) -> float:
        jumps = delta * (counts + w * squares)
        rates = (float(kappa), float(c), float(abs(sigma)))
        if covariate is None:
            return follow(*Posterior.certain(lambda0), gaps, jumps, *rates)
        return follow_observed(float(lambda0), gaps, jumps, shocks if sigma >= 0 else -shocks, spans, *rates)

    return evaluate


def log_likelihood(parameters: SelfExcitingParameters, history: EventDays) -> float:
    p = parameters
    return likelihood_of(history, p.covariate)(p.kappa, p.c, p.sigma, p.delta, p.w, p.initial_intensity)


def filtered_intensity(parameters: SelfExcitingParameters, history: EventDays, times: Floats) -> Floats:
    """Give the filtered intensity (10) at ascending times, each just before any default at that very instant."""
    return np.array([posterior.mean for posterior in _posteriors(parameters, history, times)])


def smoothed_intensity(parameters: SelfExcitingParameters, history: EventDays, times: Floats) -> Floats:
    """Equation (11) at ascending times up to the history's end: the mean intensity given all of the history.

    Its numerator is the likelihood of the history with one more event at that time, which causes no contagion.
    """
    if parameters.sigma == 0 or parameters.covariate is not None:
        return filtered_intensity(parameters, history, times)
    rates = parameters.dynamics[:3]
    jumps = np.array([parameters.jump(count) for count in history.counts], dtype=float)
    memory = FORGOTTEN / math.hypot(parameters.kappa, parameters.sigma) * DAYS_PER_YEAR
    smoothed = np.empty(len(times))
    for k, (time, posterior) in enumerate(zip(times, _posteriors(parameters, history, times), strict=True)):
        end = max(min(time + memory, history.end), time)
        ahead = slice(np.searchsorted(history.times, time), np.searchsorted(history.times, end, side="right"))
        gaps = _gaps(time, history.times[ahead], end)
        marked, plain = (follow(*law, gaps, jumps[ahead], *rates) for law in (posterior.after_event(0.0), posterior))
        smoothed[k] = posterior.mean * math.exp(marked - plain)
    return smoothed


def _posteriors(parameters: SelfExcitingParameters, history: EventDays, times: Floats) -> list[Posterior]:
    kappa, c, sigma = parameters.dynamics[:3]
    hidden_sigma = sigma if parameters.covariate is None else 0.0
    marks = np.transpose(MergedEvents.of(history, parameters.covariate)).tolist()[::-1]
    posterior = Posterior.certain(parameters.initial_intensity)
    now = float(history.start)
    found = []
    for time in times.tolist():
        while marks and (marks[-1][0] < time or (marks[-1][0] == time and not marks[-1][1])):
            then, count, moved, span = marks.pop()
            posterior = posterior.after_quiet((then - now) / DAYS_PER_YEAR, kappa, c, hidden_sigma)[0]
            now = then
            if count:
                posterior = posterior.after_event(parameters.jump(count))
            else:
                posterior = Posterior.certain(driven(posterior.mean, moved, span, kappa, c, sigma))
        found.append(posterior.after_quiet((time - now) / DAYS_PER_YEAR, kappa, c, hidden_sigma)[0])
    return found
