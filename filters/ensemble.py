"""Several models run side by side and averaged by how well each has forecast the monthly count of defaults.

At the start of a calendar month every model is frozen. At its end, each frozen model's log probability of the month's
count is added to its score, after older scores have faded by `forgetting`. Weights are proportional to the prior weight
times the exponential of the score: dynamic model averaging. Until a whole month has been scored they are the priors.

Sector factors ride on the average. The models do not see them, so they change no model's beliefs, score or weight.
"""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from typing import NamedTuple, Self

import numpy as np

from filters.base import SPREAD_TENOR, Filter, Parameters, PlainData
from filters.drift import Drift
from filters.evidence import DAYS_PER_YEAR, Context, Day
from filters.numerics.arrays import Floats
from filters.registry import filter_class
from filters.sectors import SectorFactors, Sectors

SMALLEST_PROBABILITY = 1e-12
"""Transforms cannot resolve less, and one freak month should not rule a model out for good."""
STEADY_RATIO = 1.5
SMALLEST_SCORED_UNIVERSE = 0.01


class Averaging(NamedTuple):
    """The settings that decide the models' weights."""

    forgetting: float
    """The share of a score that is kept from one month to the next."""
    priors: Mapping[str, float]
    """Prior weights; a model that is left out has 1, or 0 if it is a benchmark."""
    scores: Mapping[str, float] = {}
    """Those to start from. They fade with `Context.priors_age`, and a run that starts before their date has none."""
    steady_only: bool = False
    """Whether to skip a month in which the universe grew or shrank by over `STEADY_RATIO`, which no model foresaw."""


class CountScore(NamedTuple):
    """How one forecast met a month's count."""

    probability: float
    below: float
    """The probability that it gave to smaller counts."""


class ScoredMonth(NamedTuple):
    """A calendar month's count of defaults, and how each model's forecast met it."""

    first_day: int
    defaults: int
    weights: dict[str, float]
    """As they stood at the month's start."""
    verdicts: dict[str, CountScore]

    @property
    def average(self) -> CountScore:
        """How the weighted average of the forecasts met the count."""
        probability = sum(self.weights[name] * score.probability for name, score in self.verdicts.items())
        below = sum(self.weights[name] * score.below for name, score in self.verdicts.items())
        return CountScore(probability, below)


@dataclass(frozen=True)
class _OpenMonth:
    """The universe and the filters as they stood at the start of the month that is running."""

    first_day: int
    universe: Floats
    filters: dict[str, Filter]

    def is_like(self, universe: Floats) -> bool:
        """Whether the month's forecasts, made for the universe that it began with, also hold for this one."""
        first = sum(self.universe.tolist())
        is_steady = first / STEADY_RATIO <= sum(universe.tolist()) <= first * STEADY_RATIO
        return is_steady and first >= SMALLEST_SCORED_UNIVERSE


def is_month_start(day: int) -> bool:
    """Say whether a day, counted from 1970-01-01, is the first of a month."""
    return (date(1970, 1, 1) + timedelta(days=day)).day == 1


class Ensemble:
    """The filters of the given models, with their scores. Like a filter, it only ever rebinds its attributes."""

    def __init__(
        self, models: Mapping[str, Parameters], context: Context, averaging: Averaging, sectors: Sectors | None = None
    ) -> None:
        self.context = context
        self.sectors: SectorFactors | None = None
        """None if they are off, or if no listed name has a sector."""
        if sectors and math.isfinite(sectors.shape) and any(segment.sector for segment in context.segments):
            self.sectors = SectorFactors.prior(sectors.shape, sectors.forgetting, context.segments)
        self.filters = {name: filter_class(name)(parameters, context) for name, parameters in models.items()}
        priors = {name: averaging.priors.get(name, float(not model.benchmark)) for name, model in self.filters.items()}
        self._priors = priors if any(priors.values()) else dict.fromkeys(priors, 1.0)
        self._forgetting = averaging.forgetting
        self._steady_only = averaging.steady_only
        kept = averaging.forgetting ** (12 * context.priors_age) if context.priors_age >= 0 else 0.0
        self.scores = {name: kept * averaging.scores.get(name, 0.0) if kept else 0.0 for name in self.filters}
        self.drifts = dict.fromkeys(self.filters, Drift())
        self.chances: dict[str, float] = {}
        """The chance that each model gave, as the last day began, to its having any default."""
        self._month: _OpenMonth | None = None
        self._month_defaults = 0
        self.jump: Floats | None = None
        """How far the last day's defaults raised the log of the implied spread, by segment; None without defaults."""
        self.scored: ScoredMonth | None = None
        """The month that ended with the last day, if one did."""

    @property
    def priors(self) -> dict[str, float]:
        return self._priors

    def with_priors(self, priors: Mapping[str, float]) -> Self:
        """The ensemble as it would stand had it started with these priors. Some model must keep a weight."""
        twin = self.clone()
        twin._priors = {**self._priors, **priors}
        return twin

    @property
    def weights(self) -> dict[str, float]:
        """Each model's weight now. They sum to 1."""
        best = max(score for name, score in self.scores.items() if self._priors[name])
        odds = {name: prior * math.exp(min(self.scores[name] - best, 0.0)) for name, prior in self._priors.items()}
        total = sum(odds.values())
        return {name: value / total for name, value in odds.items()}

    def mean_factor(self, horizon: float) -> Floats:
        """The mean multiplier on base hazards over the horizon, by segment: the cycle's times the sector's."""
        cycle = self.cycle_factor(horizon)
        return cycle if self.sectors is None else cycle * self.sectors.mean_factor(horizon)

    def cycle_factor(self, horizon: float) -> Floats:
        """The models' weighted mean factor over the horizon, by segment."""
        mixed = np.zeros(len(self.context.segments))
        for name, weight in self.weights.items():
            if weight:
                mixed += weight * self.filters[name].mean_factor(horizon)
        return mixed

    def step(self, day: Day) -> None:
        """Give every filter the next day's evidence, and score the month if it ends with that day."""
        for model in self.filters.values():
            model.meet(day.universe)
        if is_month_start(day.day):
            self._month = _OpenMonth(day.day, day.universe, _cloned(self.filters))
            self._month_defaults = 0
        if self._steady_only and self._month is not None and not self._month.is_like(day.universe):
            self._month = None
        if day.until == day.day + 1:
            self._change_time(day)
        before = self.mean_factor(SPREAD_TENOR) if day.defaults else None
        if self.sectors is not None:
            self.sectors = self.sectors.after(day, self.cycle_factor(0.0))
        for model in self.filters.values():
            model.advance(day)
        self.jump = None if before is None else _log_rise(before, self.mean_factor(SPREAD_TENOR))
        for model in self.filters.values():
            model.read(day)
        self._month_defaults += len(day.defaults)
        self.scored = None
        if self._month is not None and day.until == day.day + 1 and is_month_start(day.day + 1):
            self._score(self._month, day.day + 1)

    def _change_time(self, day: Day) -> None:
        """Record each model's chance of a default in the day, and update its time-change test."""
        self.chances = {name: model.event_day_chance(day.universe) for name, model in self.filters.items()}
        self.drifts = {
            name: drift.after_day(day.day, self.chances[name], bool(day.defaults))
            for name, drift in self.drifts.items()
        }

    def _score(self, month: _OpenMonth, end: int) -> None:
        verdicts = {}
        for name, model in month.filters.items():
            law = model.count_law((end - month.first_day) / DAYS_PER_YEAR, month.universe, self._month_defaults)
            verdicts[name] = CountScore(max(float(law[-1]), SMALLEST_PROBABILITY), min(float(law[:-1].sum()), 1.0))
        self.scored = ScoredMonth(month.first_day, self._month_defaults, self.weights, verdicts)
        self.scores = {
            name: self._forgetting * score + math.log(verdicts[name].probability) for name, score in self.scores.items()
        }
        self.drifts = {
            name: drift.after_month(verdicts[name].below, verdicts[name].probability)
            for name, drift in self.drifts.items()
        }
        self._month = None

    def summary(self) -> dict[str, PlainData]:
        """Give each model's entry in the report, by its name."""
        weights = self.weights
        return {
            name: {
                "weight": weights[name],
                **model.summary(),
                "score": self.scores[name],
                **self.drifts[name].summary(),
            }
            for name, model in self.filters.items()
        }

    def clone(self) -> Self:
        """Give a copy that can be stepped without changing this ensemble."""
        twin = copy.copy(self)
        twin.filters = _cloned(self.filters)
        return twin

    def only(self, name: str) -> Self:
        """Give a copy in which the named model has all the weight."""
        twin = self.clone()
        twin._priors = {other: float(other == name) for other in self.filters}
        return twin

    def save(self) -> PlainData:
        """Give the state as plain data, for `restore`."""
        saved: PlainData = {"filters": _saved(self.filters), "scores": self.scores, "month": None}
        saved["drifts"] = {name: drift._asdict() | {"gaps": list(drift.gaps)} for name, drift in self.drifts.items()}
        if self.sectors is not None:
            saved["sectors"] = self.sectors.save()
        if self._month is not None:
            saved["month"] = {
                "first_day": self._month.first_day,
                "defaults": self._month_defaults,
                "universe": self._month.universe.tolist(),
                "filters": _saved(self._month.filters),
            }
        return saved

    def restore(self, saved: PlainData) -> None:
        """Take on a saved state. The ensemble was built with the same models and context."""
        self.filters = self._restored(saved["filters"])
        self.scores = saved["scores"]
        self.drifts = {name: Drift(**kept | {"gaps": tuple(kept["gaps"])}) for name, kept in saved["drifts"].items()}
        if self.sectors is not None:
            self.sectors = self.sectors.restored(saved["sectors"])
        self._month = None
        if (month := saved["month"]) is not None:
            self._month = _OpenMonth(month["first_day"], np.array(month["universe"]), self._restored(month["filters"]))
            self._month_defaults = month["defaults"]

    def _restored(self, saved: PlainData) -> dict[str, Filter]:
        filters = _cloned(self.filters)
        for name, model in filters.items():
            model.restore(saved[name])
        return filters


def _cloned(filters: dict[str, Filter]) -> dict[str, Filter]:
    return {name: model.clone() for name, model in filters.items()}


def _saved(filters: dict[str, Filter]) -> PlainData:
    return {name: model.save() for name, model in filters.items()}


def _log_rise(before: Floats, after: Floats) -> Floats:
    return np.log(np.maximum(np.divide(after, before, out=np.ones_like(after), where=before > 0), 1.0))
