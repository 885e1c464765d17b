"""Scoring the models on what followed their fit.

At each refit the models are fitted on all that came before, and a new ensemble replays the recent past with those
settings, as `aftershock run` does when its settings change. Its forecasts count until the next refit.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from filters.ensemble import CountScore, ScoredMonth, is_month_start
from filters.numerics.arrays import Ints
from monitor.backtest.baseline import ingarch_scores
from monitor.domain.errors import InputError
from monitor.domain.times import to_date
from monitor.fit.fitting import FittedSettings, fit_sample, models_for, with_priors
from monitor.fit.history import History
from monitor.fit.running import ForecastRecord, count_scores, ensemble_for, run_ensemble
from monitor.fit.sample import EstimationSample
from monitor.fit.weights import reweighted
from monitor.settings.document import Settings

BASELINE = "ingarch"
MOST_FITS = 20
"""Refits are yearly, or as many whole years apart as keeps them to this number."""
REPLAYED_DAYS = 2922
"""Eight years. Replaying more would take longer and change next to nothing."""


class ScoringPeriod(NamedTuple):
    """The days whose forecasts come from one fit."""

    replay_start: int
    """The day from which the ensemble replayed the past."""
    first: int
    end: int
    """The day after the last."""
    fitted: FittedSettings


@dataclass(frozen=True, eq=False)
class Backtest:
    """The forecasts that a history's fits made, before any statistic is taken."""

    history: History
    periods: list[ScoringPeriod]
    in_sample: ForecastRecord
    """The first fit, on its own history."""
    scored: ForecastRecord
    without_refits: list[ScoredMonth]
    month_edges: list[int]
    """The first day of each of the history's whole months, and the day after the last."""
    counts: Ints
    """The defaults in each of those months."""

    def settings_on(self, day: int) -> Settings:
        """Give the settings behind the forecasts of a scored day."""
        return next(period for period in self.periods if day < period.end).fitted.settings

    def count_scores(self, *, refits: bool = True) -> dict[str, list[CountScore]]:
        """Give the score of each scored month's count: by model, for their average and for the baseline."""
        models = count_scores(self.scored.months if refits else self.without_refits)
        spans = [(one.first, one.end) for one in self.periods]
        if not refits:
            spans = [(spans[0][0], spans[-1][1])]
        if spans[0][0] == self.month_edges[0]:  # The baseline needs a whole month to learn from.
            return models
        places = [(self.month_edges.index(first), self.month_edges.index(end)) for first, end in spans]
        baseline = [one for first, end in places for one in ingarch_scores(self.counts[:end], first)]
        return models | {BASELINE: baseline}


def run_backtest(
    history: History,
    fit_until: int,
    models: Sequence[str] = (),
    *,
    refit: bool = True,
    on_fit: Callable[[int, int], None] = lambda done, total: None,
) -> Backtest:
    """Fit the models on the days before `fit_until`, and score every whole calendar month from then on.

    With no `models`, those of the settings or else the usual ones are fitted. `on_fit` is told after each period how
    many are done, and of how many.
    """
    month_edges = [day for day in range(history.start, history.end + 1) if is_month_start(day)]
    months = [day for day in month_edges if day >= fit_until]
    if fit_until <= history.start:
        raise InputError(
            f"--fit-until {to_date(fit_until)} leaves nothing to fit: the history starts {to_date(history.start)}"
        )
    if len(months) < 2:
        raise InputError(
            f"no whole month lies between --fit-until {to_date(fit_until)} and the history's last day, "
            f"{to_date(history.end - 1)}; --until says how far the history goes"
        )
    apart = 12 * math.ceil((len(months) - 1) / 12 / MOST_FITS) if refit and history.has_defaults else len(months)
    spans = list(pairwise([*months[:-1:apart], months[-1]]))
    periods: list[ScoringPeriod] = []
    in_sample = ForecastRecord()
    scored = ForecastRecord()
    unrefitted = []
    for (first, end), (sample, fitted) in zip(spans, _fits(history, fit_until, spans, models), strict=True):
        start = _replay_start(history, first) if periods else history.start
        ensemble = ensemble_for(fitted.settings, history.since(start))
        days = history.since(start).evidence(sample.unlisted_hazard, fitted.settings.spreads.noise)
        replayed = run_ensemble(ensemble, islice(days, first - start))
        if not periods:
            in_sample = replayed
        fitted, ensemble = with_priors(fitted, ensemble, in_sample.months + scored.months)
        scored.extend(run_ensemble(ensemble, islice(days, end - first)))
        if not periods:
            in_sample.months = reweighted(in_sample.months, ensemble.priors, history.settings.averaging.forgetting)
            unrefitted = scored.months + run_ensemble(ensemble, days).months
        periods.append(ScoringPeriod(start, first, end, fitted))
        on_fit(len(periods), len(spans))
    cumulative = np.append(0, np.cumsum([len(day.defaults) for day in history.days]))
    counts = np.diff(cumulative[np.array(month_edges) - history.start])
    return Backtest(history, periods, in_sample, scored, unrefitted, month_edges, counts)


def _replay_start(history: History, first: int) -> int:
    """Give the day from which to replay the past, for a period that is scored from the day `first`.

    The models tie the spread index to their beliefs on its first day, so they need a run-up to that day too.
    """
    return max(min(first, next(iter(history.spread_readings), first)) - REPLAYED_DAYS, history.start)


def _fits(
    history: History, fit_until: int, spans: list[tuple[int, int]], models: Sequence[str]
) -> Iterator[tuple[EstimationSample, FittedSettings]]:
    """Give a sample and its fit for each span of days. Each fit starts from the one before."""
    names = models_for(history.before(fit_until), models)
    fitted = None
    for day in (fit_until, *(first for first, _ in spans[1:])):
        sample = EstimationSample(history.before(day))
        fitted = fit_sample(sample, names, fitted)
        yield sample, fitted
