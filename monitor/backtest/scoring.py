"""Scoring the models on what followed their fit.

At each refit the models are fitted on all that came before, and a new ensemble replays the recent past with those
settings, as `run` does when its settings change. Its forecasts count until the next refit.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from filters.ensemble import CountScore, ScoredMonth, is_month_start
from filters.numerics.arrays import Ints
from monitor.backtest.baseline import ingarch_verdicts
from monitor.domain.errors import InputError
from monitor.domain.times import to_date
from monitor.fit.fitting import Fitted, fit_sample, models_for, with_priors
from monitor.fit.history import History
from monitor.fit.running import ForecastRecord, ensemble_for, run, verdicts_of
from monitor.fit.sample import EstimationSample
from monitor.fit.weights import reweighted

BASELINE = "ingarch"
MOST_FITS = 20
"""Refits are yearly, or as many whole years apart as keeps them to this number."""
REPLAYED_DAYS = 2922
"""Eight years. Replaying more would take longer and change next to nothing."""


class ScoringPeriod(NamedTuple):
    """From the day `first` until `end`, the forecasts are those of a monitor with these settings and this `start`."""

    start: int
    first: int
    end: int
    fitted: Fitted


@dataclass(frozen=True, eq=False)
class Backtest:
    history: History
    stretches: list[ScoringPeriod]
    in_sample: ForecastRecord
    """The first fit, on its own history."""
    scored: ForecastRecord
    without_refits: list[ScoredMonth]
    edges: list[int]
    """The first day of each of the history's whole months, and the day after the last."""
    counts: Ints

    def verdicts(self, *, refits: bool = True) -> dict[str, list[CountScore]]:
        """On each scored month: every model's, their average's and the baseline's."""
        models = verdicts_of(self.scored.months if refits else self.without_refits)
        spans = [(one.first, one.end) for one in self.stretches]
        if not refits:
            spans = [(spans[0][0], spans[-1][1])]
        if spans[0][0] == self.edges[0]:  # The baseline needs a whole month to learn from.
            return models
        places = [(self.edges.index(first), self.edges.index(end)) for first, end in spans]
        baseline = [one for first, end in places for one in ingarch_verdicts(self.counts[:end], first)]
        return models | {BASELINE: baseline}


def run_backtest(
    history: History,
    fit_until: int,
    models: Sequence[str] = (),
    *,
    refit: bool = True,
    on_fit: Callable[[int, int], None] = lambda done, total: None,
) -> Backtest:
    """The first fit sees the days before `fit_until`. Every whole calendar month from then on is scored."""
    edges = [day for day in range(history.start, history.end + 1) if is_month_start(day)]
    months = [day for day in edges if day >= fit_until]
    if fit_until <= history.start:
        raise InputError(
            f"--fit-until {to_date(fit_until)} leaves nothing to fit: the history starts {to_date(history.start)}"
        )
    if len(months) < 2:
        raise InputError(
            f"no whole month lies between --fit-until {to_date(fit_until)} and the history's last day, "
            f"{to_date(history.end - 1)}; --until says how far the history goes"
        )
    apart = 12 * math.ceil((len(months) - 1) / 12 / MOST_FITS) if refit else len(months)
    spans = list(pairwise([*months[:-1:apart], months[-1]]))
    stretches: list[ScoringPeriod] = []
    in_sample = ForecastRecord()
    scored = ForecastRecord()
    unrefitted = []
    for (first, end), (sample, fitted) in zip(spans, _fits(history, fit_until, spans, models), strict=True):
        start = _replay_start(history, first) if stretches else history.start
        ensemble = ensemble_for(fitted.settings, history.since(start))
        days = history.since(start).evidence(sample.unlisted_hazard, fitted.settings.spreads.noise)
        replayed = run(ensemble, islice(days, first - start))
        if not stretches:
            in_sample = replayed
        fitted, ensemble = with_priors(fitted, ensemble, in_sample.months + scored.months)
        scored.extend(run(ensemble, islice(days, end - first)))
        if not stretches:
            in_sample.months = reweighted(in_sample.months, ensemble.priors, history.settings.averaging.forgetting)
            unrefitted = scored.months + run(ensemble, days).months
        stretches.append(ScoringPeriod(start, first, end, fitted))
        on_fit(len(stretches), len(spans))
    passed = np.append(0, np.cumsum([len(day.defaults) for day in history.days]))
    counts = np.diff(passed[np.array(edges) - history.start])
    return Backtest(history, stretches, in_sample, scored, unrefitted, edges, counts)


def _replay_start(history: History, first: int) -> int:
    """The models tie the spread index to their beliefs on its first day, so they need a run-up to that day too."""
    return max(min(first, next(iter(history.spread_index), first)) - REPLAYED_DAYS, history.start)


def _fits(
    history: History, fit_until: int, spans: list[tuple[int, int]], models: Sequence[str]
) -> Iterator[tuple[EstimationSample, Fitted]]:
    names = models_for(history.before(fit_until), models)
    fitted = None
    for day in (fit_until, *(first for first, _ in spans[1:])):
        sample = EstimationSample(history.before(day))
        fitted = fit_sample(sample, names, fitted)
        yield sample, fitted
